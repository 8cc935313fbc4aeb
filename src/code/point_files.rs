//! Finds the code files that only some points use, such as `prompts/{p}.txt`.
//!
//! It works from the stored commands. Runs of the same command text differ only in their values. So if some of them
//! name a file and others do not, a value selects that file, and its edits do not affect the runs that do not name it.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::imports::words_in;
use super::kinds::{self, FileKind};
use super::mentions::mentions;
use super::project::Project;
use super::relocation::{Renaming, root_then};
use super::scanner::FileScanner;
use super::tracker::{Caller, CodeTracker, Edits};
use crate::files;
use crate::model::code::{Code, Scope, normalize};
use crate::model::context::Context;
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::model::run::Command;
use crate::store::Store;

type FileNames = HashSet<Rc<str>>;

/// The files that the runs of one command text name.
#[derive(Default)]
struct FileUsage {
    /// The sequence number of the last run that was included.
    newest: i64,
    by_any: FileNames,
    /// This is `None` until there is a run.
    by_all: Option<FileNames>,
}

/// Converts the paths in the commands of one context into current file names.
struct FileNamer {
    folder: String,
    renaming: Renaming,
    /// The files that the script's functions read for them.
    read: Vec<Rc<str>>,
}

impl FileNamer {
    fn new(store: &Store, project: &Project, code: Option<&Code>) -> Result<Self> {
        let unknown = Code::default();
        let code = code.unwrap_or(&unknown);
        let renaming = Renaming::since(code, project);
        let mut read = Vec::new();
        for set in code.sets.iter().filter(|set| set.scope == Scope::Read) {
            read.extend(
                store
                    .file_set(&set.digest)?
                    .keys()
                    .map(|name| renaming.name(name)),
            );
        }
        read.extend(code.presumed_outputs.iter().map(|name| renaming.name(name)));
        Ok(Self {
            folder: code.folder.clone(),
            renaming,
            read,
        })
    }

    /// Returns the current name of a path that a process in `exec_folder` used.
    fn name(&self, exec_folder: &str, path: &Path) -> Rc<str> {
        let path = normalize(&Path::new(exec_folder).join(path));
        let inside =
            root_then(exec_folder, &self.folder).and_then(|root| path.strip_prefix(root).ok());
        self.renaming
            .name(&inside.unwrap_or(&path).to_string_lossy())
    }

    /// Returns the current names of everything that a run names or has read. Some of them may not be files.
    fn names(&self, exec_folder: &str, command: Option<&Command>, cwd: &Path) -> FileNames {
        command
            .into_iter()
            .flat_map(|command| mentions(command, cwd))
            .filter(|(path, _)| !files::is_among_runs(path))
            .map(|(path, _)| self.name(exec_folder, &path))
            .chain(self.read.iter().cloned())
            .collect()
    }
}

/// Knows which files the commands of each experiment name.
#[derive(Default)]
pub struct PointFiles {
    /// The usage of each experiment and command fingerprint.
    usages: HashMap<(ExperimentId, String), FileUsage>,
    /// The namer for each context, by its id.
    namers: HashMap<i64, FileNamer>,
    /// The words in each file that has been searched since [`Self::begin_call`].
    words: HashMap<Rc<str>, HashSet<String>>,
    /// The configuration files that each word may stand for. This is filled when it is first needed.
    configs_by_word: Option<HashMap<String, Vec<Rc<str>>>>,
}

impl PointFiles {
    /// Forgets the contents of files, since the script may have changed any of them.
    pub fn begin_call(&mut self) {
        self.words.clear();
        self.configs_by_word = None;
    }

    /// Adds the command of a point that has not run yet.
    pub fn add_planned(
        &mut self,
        tracker: &CodeTracker,
        caller: Caller,
        fingerprint: &str,
        command: &Command,
        cwd: Option<&str>,
    ) {
        let key = (caller.experiment.clone(), fingerprint.to_owned());
        let paths = mentions(command, Path::new(cwd.unwrap_or("")));
        let names = paths
            .iter()
            .map(|(path, _)| tracker.scanner.project.name(path));
        self.usages.entry(key).or_default().by_any.extend(names);
    }

    /// Returns the files in `changed` that some, but not all, runs of the context's command text name.
    pub fn named_by_some(
        &mut self,
        tracker: &CodeTracker,
        caller: Caller,
        then: &Context,
        changed: &BTreeSet<Rc<str>>,
    ) -> Result<BTreeSet<Rc<str>>> {
        let Some(usage) = self.usage(tracker, caller, then)? else {
            return Ok(BTreeSet::new());
        };
        let is_named_by_some = |name: &&Rc<str>| {
            usage.by_any.contains(*name)
                && usage
                    .by_all
                    .as_ref()
                    .is_some_and(|all| !all.contains(*name))
        };
        Ok(changed.iter().filter(is_named_by_some).cloned().collect())
    }

    /// Returns the changed presumed outputs that runs of the context's command text name. These may be the user's
    /// edits.
    pub fn edited_presumed_outputs(
        &mut self,
        tracker: &mut CodeTracker,
        caller: Caller,
        then: &Context,
    ) -> Result<Edits> {
        let mut edits = tracker.uncounted_edits_since(caller, then)?;
        if !edits.is_empty() {
            let usage = self.usage(tracker, caller, then)?;
            edits.retain(|name, _| usage.is_some_and(|usage| usage.by_any.contains(name)));
        }
        Ok(edits)
    }

    /// Returns the files that the runs of the context's command text name, up to the latest run. Returns `None` for a
    /// manual run, which has no command.
    fn usage(
        &mut self,
        tracker: &CodeTracker,
        caller: Caller,
        then: &Context,
    ) -> Result<Option<&FileUsage>> {
        let Some(fingerprint) = &then.command_fingerprint else {
            return Ok(None);
        };
        let key = (caller.experiment.clone(), fingerprint.clone());
        let usage = self.usages.entry(key).or_default();
        let (store, project) = (caller.store, &tracker.scanner.project);
        store.each_launch(caller.experiment, fingerprint, usage.newest, |launch| {
            let namer = file_namer_of(&mut self.namers, store, project, launch.context)?;
            let cwd = Path::new(launch.cwd.as_deref().unwrap_or(""));
            let names = namer.names(&launch.exec_folder, launch.command.as_ref(), cwd);
            usage
                .by_all
                .get_or_insert_with(|| names.clone())
                .retain(|name| names.contains(name));
            usage.by_any.extend(names);
            usage.newest = launch.seq;
            Ok(())
        })?;
        Ok(Some(usage))
    }

    /// Returns the `candidates` that the run at `seq` does not use.
    ///
    /// A run uses the files that it names, the files that those import, and the files whose names appear in any of
    /// them, as in `include: base.yaml`. A configuration file may leave out the extension, as in Hydra's `defaults:
    /// [base]`, and includes may be nested.
    pub fn unused_by_run(
        &mut self,
        tracker: &mut CodeTracker,
        store: &Store,
        seq: i64,
        candidates: &BTreeSet<Rc<str>>,
    ) -> Result<BTreeSet<Rc<str>>> {
        let Some(launch) = store.launch_at(seq)? else {
            return Ok(BTreeSet::new());
        };
        let namer = file_namer_of(
            &mut self.namers,
            store,
            &tracker.scanner.project,
            launch.context,
        )?;
        let cwd = Path::new(launch.cwd.as_deref().unwrap_or(""));
        let named = namer.names(&launch.exec_folder, launch.command.as_ref(), cwd);
        let cwd_today: PathBuf = tracker
            .scanner
            .project
            .path(&namer.name(&launch.exec_folder, cwd));
        let mut used = named.clone();
        for program in named
            .iter()
            .filter(|name| kinds::kind(name) == FileKind::Source)
        {
            used.extend(tracker.imports(program, &cwd_today, false).iter().cloned());
        }
        let mut unused = candidates.clone();
        unused.retain(|name| !used.contains(name));
        let scanner = &tracker.scanner;
        let configs = self
            .configs_by_word
            .get_or_insert_with(|| configs_by_word(scanner));
        let mut unread: Vec<Rc<str>> = used
            .iter()
            .filter(|name| scanner.knows(name))
            .cloned()
            .collect();
        while let Some(file) = unread.pop() {
            let words = self
                .words
                .entry(file.clone())
                .or_insert_with(|| words_in(&scanner.project.path(&file)));
            unused.retain(|name| !words.contains(file_name(name)));
            if is_config(&file) {
                unused.retain(|name| !words.contains(file_stem(name)));
                for included in words.iter().filter_map(|word| configs.get(word)).flatten() {
                    if used.insert(included.clone()) {
                        unread.push(included.clone());
                    }
                }
            }
        }
        Ok(unused)
    }
}

fn file_namer_of<'a>(
    namers: &'a mut HashMap<i64, FileNamer>,
    store: &Store,
    project: &Project,
    context: i64,
) -> Result<&'a FileNamer> {
    Ok(match namers.entry(context) {
        Entry::Occupied(known) => known.into_mut(),
        Entry::Vacant(new) => new.insert(FileNamer::new(
            store,
            project,
            store.context(context)?.any_code(),
        )?),
    })
}

fn is_config(name: &str) -> bool {
    matches!(kinds::kind(name), FileKind::Config | FileKind::Structured)
}

fn file_name(name: &str) -> &str {
    name.rsplit('/').next().unwrap_or(name)
}

fn file_stem(name: &str) -> &str {
    let file_name = file_name(name);
    file_name
        .rsplit_once('.')
        .map_or(file_name, |(stem, _)| stem)
}

/// Lists the known configuration files under their file names, both with the extension and without.
fn configs_by_word(scanner: &FileScanner) -> HashMap<String, Vec<Rc<str>>> {
    let mut configs: HashMap<String, Vec<Rc<str>>> = HashMap::new();
    for name in scanner.code_files().filter(|name| is_config(name)) {
        for word in [file_name(name), file_stem(name)] {
            configs
                .entry(word.to_owned())
                .or_default()
                .push(name.clone());
        }
    }
    configs
}
