//! One path or glob of the option `metrics` or `per_case`: the files that it matches, and which of them the run has written.

use std::collections::HashMap;
use std::fs::{self, Metadata};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use indexmap::IndexMap;

use super::event_files::sort_oldest_first;
use super::file::{FileStamp, FollowedFile};
use super::listing::{FILE_CLOCK_STEP, Listing};
use super::objects::OutputWarning;
use super::steps::{OnStep, PendingSteps};
use crate::files;
use crate::input::metrics::{FileFormat, ParsedMetrics, ReadRules, ReadWarning, is_event_file};
use crate::model::error::describe_io;
use crate::runner::command::WantedPath;

/// One look reads this much of a file at most, so that a flood does not hold up the sweep.
const BYTES_PER_LOOK: usize = 4 << 20;

/// How the files of a run are told from those that were there before.
#[derive(Clone)]
pub enum FileAttribution {
    /// The run is about to start, so they are those that change after [`MetricsSource::note_existing_files`].
    Now,
    /// Nobody looked before it started, so they are those that were last changed in this time.
    Changed(Range<SystemTime>),
}

/// A source of one run.
pub struct MetricsSource {
    wanted: WantedPath,
    origin: FileAttribution,
    /// The run's folder, in which what earlier attempts wrote is the run's too.
    own_dir: PathBuf,
    listing: Listing,
    followed: IndexMap<PathBuf, FollowedFile>,
    /// Why the last file that could not be read could not.
    fault: Option<String>,
    has_stale_match: bool,
    may_hold_other_runs: bool,
}

impl Drop for MetricsSource {
    fn drop(&mut self) {
        std::mem::take(&mut self.listing).keep(&self.wanted);
    }
}

impl MetricsSource {
    pub fn new(wanted: WantedPath, origin: FileAttribution, own_dir: &str) -> Self {
        Self {
            wanted,
            origin,
            own_dir: own_dir.into(),
            listing: Listing::default(),
            followed: IndexMap::new(),
            fault: None,
            has_stale_match: false,
            may_hold_other_runs: false,
        }
    }

    pub fn path(&self) -> &str {
        &self.wanted.path
    }

    /// Whether it has found a file of the run.
    pub fn has_file(&self) -> bool {
        !self.followed.is_empty()
    }

    /// Remembers the files that are there before the run starts.
    pub fn note_existing_files(&mut self) {
        self.listing.note_start(&self.wanted, &self.own_dir);
    }

    /// Forgets what has been read, for a run that starts afresh.
    pub fn restart(&mut self) {
        self.followed.clear();
    }

    /// Prepares the last look, once the run has ended.
    pub fn revalidate(&mut self) {
        if self.listing.is_watched() {
            let found = self.listing.candidates(&self.wanted);
            if self.own_files(found).is_empty() {
                self.listing.list_all();
            }
            return;
        }
        // Listing the folder makes a network file system drop what it remembers of missing files.
        _ = Path::new(&self.wanted.path)
            .parent()
            .map(|folder| fs::read_dir(folder).map(Iterator::count));
    }

    /// The files that the run has written so far.
    pub fn files(&mut self) -> impl Iterator<Item = (&PathBuf, &mut FollowedFile)> {
        self.followed.iter_mut()
    }

    fn is_written(&self, path: &Path, now: FileStamp) -> bool {
        match &self.origin {
            _ if self.followed.contains_key(path) => true,
            FileAttribution::Now => self
                .listing
                .before(path)
                .is_none_or(|before| before.stamp != now),
            FileAttribution::Changed(time) => time.contains(&now.modified),
        }
    }

    /// Keeps the files that the run has written. If there is any, it also keeps the others in the run's folder.
    fn own_files(&self, mut found: Vec<(PathBuf, Metadata)>) -> Vec<(PathBuf, Metadata)> {
        let is_written =
            |(path, metadata): &(PathBuf, Metadata)| self.is_written(path, FileStamp::of(metadata));
        let has_written = found.iter().any(is_written);
        found.retain(|file| has_written && (is_written(file) || file.0.starts_with(&self.own_dir)));
        found
    }

    /// Lists the run's files by their names, without reading them. An error says why there is none.
    pub fn written_files(&mut self) -> Result<Vec<PathBuf>, String> {
        self.revalidate();
        let found = self.listing.candidates(&self.wanted);
        let has_match = !found.is_empty();
        let mut paths: Vec<_> = self
            .own_files(found)
            .into_iter()
            .map(|(path, _)| path)
            .collect();
        paths.sort();
        match paths.is_empty() {
            true => Err(self.why_no_file(has_match)),
            false => Ok(paths),
        }
    }

    /// Reads what is new in the run's files. Returns whether there is more to read at once.
    pub fn look(&mut self, rules: &ReadRules, steps: &mut PendingSteps, on_step: OnStep) -> bool {
        let found = self.listing.candidates(&self.wanted);
        self.has_stale_match = !found.is_empty();
        for (path, metadata) in self.own_files(found) {
            let now = FileStamp::of(&metadata);
            let is_in_own_dir = path.starts_with(&self.own_dir);
            if let FileAttribution::Changed(time) = &self.origin {
                let is_older = metadata
                    .created()
                    .is_ok_and(|at| at + FILE_CLOCK_STEP < time.start);
                self.may_hold_other_runs |= is_older && !is_in_own_dir;
            }
            let followed = self.followed.entry(path.clone()).or_insert_with(|| {
                let foreign = self
                    .listing
                    .before(&path)
                    .filter(|_| !is_in_own_dir)
                    .cloned();
                FollowedFile::new(&path, now, foreign, rules, steps)
            });
            if followed.is_read_up_to(now) {
                continue;
            }
            // Opened anew each time, since only that makes NFS ask the server.
            match files::open(&path)
                .and_then(|file| followed.read(&path, &file, BYTES_PER_LOOK, steps, on_step))
            {
                Ok(true) => return true,
                Ok(false) => {}
                Err(error) => {
                    self.fault = Some(format!(
                        "cannot read {}: {}",
                        path.display(),
                        describe_io(&error)
                    ))
                }
            }
        }
        false
    }

    /// Ends its files, and adds their last values to `all`, the newest file's last. An error says why it gave none.
    pub fn finish(
        &mut self,
        is_whole: bool,
        all: &mut ParsedMetrics,
        losses: &mut Vec<(OutputWarning, String)>,
        (steps, on_step): (&mut PendingSteps, OnStep),
    ) -> Result<(), String> {
        let mut followed: Vec<_> = self.followed.drain(..).collect();
        sort_oldest_first(&mut followed, |file| file.stamp().modified);
        self.followed.extend(followed);
        let mut file_of_key = HashMap::new();
        let mut why_none = self.fault.take();
        for (path, file) in &mut self.followed {
            let said = |words: &str| format!("{}: {words}", path.display());
            let results = file.finish(is_whole, steps, on_step);
            let output = results.take_output();
            let units = std::mem::take(&mut results.units);
            losses.extend(
                results
                    .warnings
                    .iter()
                    .map(|(warning, words)| (OutputWarning::Reader(*warning), said(words))),
            );
            let Some(mut output) = output else {
                let warning = results.warnings.values().next();
                why_none = why_none.or(Some(said(
                    warning.map_or("it holds no metric", |words| words),
                )));
                continue;
            };
            losses.extend(file.losses.iter().map(|(loss, words)| (*loss, said(words))));
            // A program that goes on from a checkpoint begins a new event file beside the old one.
            let first_file = if is_event_file(path) {
                path.parent().unwrap_or(path)
            } else {
                path
            };
            for (key, _) in output
                .iter()
                .filter(|(key, _)| all.step_key.names().all(|name| name != *key))
            {
                if let Some(other) = file_of_key
                    .insert(key.to_owned(), first_file)
                    .filter(|other| *other != first_file)
                {
                    let words = format!(
                        "'{key}' is in {} too, and the newer file counts",
                        other.display()
                    );
                    losses.push((OutputWarning::Reader(ReadWarning::SharedName), said(&words)));
                }
            }
            if FileFormat::of(path) != FileFormat::Text {
                output.retain(|key| !all.patterns.has_key(key));
            }
            all.note_output(&output, &units);
        }
        if self.may_hold_other_runs {
            let words =
                "it is older than the run, and may hold the steps of others; put it in {run_dir}";
            losses.push((
                OutputWarning::SharedFile,
                format!("{}: {words}", self.wanted.path),
            ));
        }
        match file_of_key.is_empty() {
            true => Err(why_none.unwrap_or_else(|| self.why_no_file(self.has_stale_match))),
            false => Ok(()),
        }
    }

    fn why_no_file(&self, has_stale_match: bool) -> String {
        let path = &self.wanted.path;
        match has_stale_match {
            true => format!("{path} is from before the run, which did not write to it"),
            false => format!("it wrote no file that matches {path}"),
        }
    }
}
