//! Lists the files that a path or glob matches, and remembers what they held before a run started.
//!
//! If each run adds a file to one folder, then looking at all of them for every run takes ever longer. So the next run
//! takes over a large listing, and on Linux a watcher tells it which files have been touched since. It is
//! not told of a write through `mmap`, or through a hard link that was made later in another folder. So a run that
//! seems to have written nothing gets a look at every file.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use glob::Pattern;

use super::event_files::sort_oldest_first;
use super::file::{FileStamp, Prefix};
use crate::code::watch::{FileWatcher, WatchEvent};
use crate::files::{self, Identity};
use crate::input::metrics::is_event_file;
use crate::runner::command::WantedPath;
use crate::store::is_on_network;

/// File times are this coarse, so a file this fresh could be written again and look the same.
pub const FILE_CLOCK_STEP: Duration = Duration::from_millis(12);
/// A listing is kept for the next run once it has this many files.
const KEPT_FROM: usize = 16;
const MOST_KEPT: usize = 8;

thread_local! {
    /// The listings of runs that have ended, each after its pattern.
    static KEPT: RefCell<Vec<(String, Listing)>> = const { RefCell::new(Vec::new()) };
}

/// Waits until a file that was last changed at `modified` would get a later time from another change.
pub fn wait_until_changes_show(modified: SystemTime) {
    let age = modified.elapsed().unwrap_or(FILE_CLOCK_STEP);
    std::thread::sleep(FILE_CLOCK_STEP.saturating_sub(age));
}

fn expand(pattern: &str) -> impl Iterator<Item = PathBuf> + use<> {
    glob::glob(pattern).into_iter().flatten().flatten()
}

/// The files at some paths, oldest first. A folder stands for the event files in it.
fn files_at(paths: impl IntoIterator<Item = PathBuf>) -> Vec<(PathBuf, Metadata)> {
    let with_metadata = |path: PathBuf| path.metadata().ok().map(|metadata| (path, metadata));
    let mut found = Vec::new();
    for (path, metadata) in paths.into_iter().filter_map(with_metadata) {
        if metadata.is_dir() {
            let inside = Pattern::escape(&path.to_string_lossy()) + "/**/*tfevents*";
            let event_files = expand(&inside).filter(|path| is_event_file(path));
            found.extend(event_files.filter_map(with_metadata));
        } else {
            found.push((path, metadata));
        }
    }
    found.retain(|(_, metadata)| metadata.is_file());
    sort_oldest_first(&mut found, |metadata| FileStamp::of(metadata).modified);
    found
}

/// All files that a path or glob matches, oldest first.
fn all_matches(wanted: &WantedPath) -> Vec<(PathBuf, Metadata)> {
    match Path::new(&wanted.path).exists() {
        true => files_at([PathBuf::from(&wanted.path)]),
        false => files_at(expand(&wanted.pattern)),
    }
}

/// Tells whether what is at a path can change unseen by the watcher of its folder, as a link or a folder can.
fn can_change_unseen(path: &Path) -> bool {
    let metadata = path.symlink_metadata();
    metadata.is_ok_and(|metadata| !metadata.is_file() || metadata.nlink() > 1)
}

/// Watches the one folder of a glob such as `out/*.json`.
struct FolderWatcher {
    watcher: FileWatcher,
    /// The folder as the glob's matches spell it.
    folder: PathBuf,
    identity: Identity,
    name: Pattern,
    /// The matching paths to which something was done since the run started.
    touched: BTreeSet<PathBuf>,
}

impl FolderWatcher {
    /// Starts to watch, if every change to the glob's matches will be seen.
    fn start(wanted: &WantedPath) -> Option<Self> {
        let pattern = Path::new(&wanted.pattern);
        let plain_folder = Path::new(&wanted.path).parent()?.to_str()?;
        let name = pattern.file_name()?.to_str().filter(|name| *name != "**")?;
        if pattern.parent()?.to_str()? != Pattern::escape(plain_folder) {
            return None;
        }
        let paths: Vec<PathBuf> = expand(&wanted.pattern).collect();
        let folder = paths.first()?.parent()?.to_owned();
        let watched = folder.join(".");
        if is_on_network(&watched) || paths.iter().any(|path| can_change_unseen(path)) {
            return None;
        }
        let identity = files::identity_at(&watched)?;
        let mut watcher = FileWatcher::new()?;
        watcher.add(&watched).then_some(Self {
            watcher,
            folder,
            identity,
            name: Pattern::new(name).ok()?,
            touched: BTreeSet::new(),
        })
    }

    /// Notes the latest changes. Returns false if some may have been missed.
    fn catch_up(&mut self) -> bool {
        for event in self.watcher.changes() {
            let (WatchEvent::File(path) | WatchEvent::Folder(path)) = event else {
                return false;
            };
            let name = path.file_name().and_then(|name| name.to_str());
            let matching = name.filter(|name| self.name.matches(name));
            self.touched
                .extend(matching.map(|name| self.folder.join(name)));
        }
        files::identity_at(&self.folder.join(".")) == Some(self.identity)
            && !self.touched.iter().any(|path| can_change_unseen(path))
    }
}

/// A file as it was before the run.
struct EarlierFile {
    prefix: Prefix,
    /// When its inode last changed. Unlike the time in its stamp, no program can set this back.
    changed: (i64, i64),
}

/// The files of one path or glob.
#[derive(Default)]
pub struct Listing {
    earlier: HashMap<PathBuf, EarlierFile>,
    watcher: Option<FolderWatcher>,
    /// Whether to look at every file although there is a watcher, until the next run starts.
    distrusts_watcher: bool,
}

impl Listing {
    /// Returns what a file held before the run.
    pub fn before(&self, path: &Path) -> Option<&Prefix> {
        self.earlier.get(path).map(|file| &file.prefix)
    }

    /// Returns the paths that were touched since the run started, if those are known.
    fn touched(&mut self, wanted: &WantedPath) -> Option<BTreeSet<PathBuf>> {
        self.watcher
            .take_if(|watcher| !watcher.catch_up() || Path::new(&wanted.path).exists());
        let watcher = self.watcher.as_ref().filter(|_| !self.distrusts_watcher);
        watcher.map(|watcher| watcher.touched.clone())
    }

    /// Lists the matching files, oldest first. It may leave out those that were not touched since the run started.
    pub fn candidates(&mut self, wanted: &WantedPath) -> Vec<(PathBuf, Metadata)> {
        self.touched(wanted)
            .map_or_else(|| all_matches(wanted), files_at)
    }

    /// Tells whether [`Self::candidates`] leaves files out.
    pub fn is_watched(&self) -> bool {
        self.watcher.is_some() && !self.distrusts_watcher
    }

    /// Makes [`Self::candidates`] list every file for the rest of this run. What the watcher has missed, those of the
    /// kept listings have missed too, so they start over as well.
    pub fn list_all(&mut self) {
        self.distrusts_watcher = true;
        KEPT.with_borrow_mut(|kept| {
            for (_, listing) in kept {
                listing.distrusts_watcher = true;
            }
        });
    }

    /// Remembers what the files hold, just before a run starts. All files in `own_dir` stay candidates.
    pub fn note_start(&mut self, wanted: &WantedPath, own_dir: &Path) {
        let kept = KEPT.with_borrow_mut(|kept| {
            let at = kept.iter().rposition(|(own, _)| *own == wanted.pattern)?;
            Some(kept.remove(at).1)
        });
        let is_reused = kept.is_some();
        if let Some(kept) = kept {
            *self = kept;
        }
        let touched = self.touched(wanted);
        if is_reused && self.watcher.is_none() {
            self.watcher = FolderWatcher::start(wanted);
        }
        if let Some(watcher) = &mut self.watcher {
            watcher.touched.clear();
            self.distrusts_watcher = watcher.folder.starts_with(own_dir);
        }
        let (mut known, found) = match touched {
            Some(paths) => {
                let stale = paths
                    .iter()
                    .filter_map(|path| self.earlier.remove_entry(path));
                (stale.collect(), files_at(paths))
            }
            None => (std::mem::take(&mut self.earlier), all_matches(wanted)),
        };
        for (path, metadata) in found {
            let stamp = FileStamp::of(&metadata);
            let changed = (metadata.ctime(), metadata.ctime_nsec());
            let is_same =
                |file: &EarlierFile| file.prefix.stamp == stamp && file.changed == changed;
            let file = known.remove(&path).filter(is_same).or_else(|| {
                wait_until_changes_show(stamp.modified);
                let prefix = files::open(&path).and_then(|file| Prefix::whole(&file));
                prefix.ok().map(|prefix| EarlierFile { prefix, changed })
            });
            self.earlier.extend(file.map(|file| (path, file)));
        }
    }

    /// Leaves a large listing to the next run with the same pattern.
    pub fn keep(self, wanted: &WantedPath) {
        if self.earlier.len() >= KEPT_FROM {
            KEPT.with_borrow_mut(|kept| {
                kept.push((wanted.pattern.clone(), self));
                kept.drain(..kept.len().saturating_sub(MOST_KEPT));
            });
        }
    }
}
