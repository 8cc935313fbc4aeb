//! Hashing the files that results depend on.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::fs;
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::{Duration, Instant, SystemTime};

use sha2::{Digest, Sha256};

use crate::code::revisions::content;
use crate::files::{self, DatabaseFiles};
use crate::model::error::{Doing, Result};
use crate::model::ids::ExperimentId;
use crate::model::text::hex;
use crate::store::Store;

/// File times are coarse, so a file that is newer than this could change again without getting a new time.
const SETTLED: Duration = Duration::from_millis(50);

/// These folders change whenever a sweep runs, so they are not part of an input.
const BY_PRODUCTS: [&str; 3] = [".exp", ".git", "__pycache__"];

/// A folder that takes less than this to walk is walked for every launch.
const QUICK_WALK: Duration = Duration::from_micros(500);
/// A larger folder is walked again only after this many times the duration of its last walk.
const WALK_SPACING: u32 = 50;
const LONGEST_SPACING: Duration = Duration::from_secs(60);

/// A file's inode, size and time of last change. At least one of them changes when the content does.
type InputStamp = (u64, u64, i64, i64);

/// What a walk through an input found, besides its hash.
#[derive(Default)]
struct Walk {
    /// The latest time at which one of its files or folders was changed, as seconds and nanoseconds.
    changed_at: (i64, i64),
    /// Its symbolic links to folders, whose contents are no part of the hash.
    linked_folders: Vec<PathBuf>,
}

/// A file or folder as it was last seen.
struct HashedInput {
    hash: Rc<str>,
    walk: Walk,
    /// After this time, a launch must check the input again.
    expires_at: Instant,
    /// The value of [`Hashes::generation`] when it was seen.
    generation: u64,
}

/// The SHA-256 hashes of files and folders. A file is read again only when it has changed.
#[derive(Default)]
pub struct Hashes {
    by_stamp: RefCell<HashMap<PathBuf, (InputStamp, String)>>,
    seen: RefCell<HashMap<PathBuf, HashedInput>>,
    /// The number of calls of [`Self::forget`].
    generation: Cell<u64>,
    is_reading_stopped: Cell<bool>,
    /// The hash of each revision that has been looked up. It stays, so that an edit during a call changes nothing.
    revisions: RefCell<HashMap<String, Option<Rc<str>>>>,
    /// The folder in which [`Self::seen_from`] looks first. If it is empty, that is the working directory.
    here: PathBuf,
}

/// While this guard exists, no file is read to compute a hash.
pub struct ReadingStopped<'a>(&'a Hashes);

impl Drop for ReadingStopped<'_> {
    fn drop(&mut self) {
        self.0.is_reading_stopped.set(false);
    }
}

impl Hashes {
    /// Makes hashes for a caller in another folder than the working directory.
    pub fn for_folder(here: &Path) -> Self {
        Self {
            here: here.to_owned(),
            ..Self::default()
        }
    }

    /// Makes [`Self::of`] look at the files again.
    pub fn forget(&self) {
        self.generation.set(self.generation.get() + 1);
    }

    /// Makes [`Self::of`] return only cached hashes. Use it while the write lock is held.
    pub fn stop_reading(&self) -> ReadingStopped<'_> {
        self.is_reading_stopped.set(true);
        ReadingStopped(self)
    }

    /// Returns the hash of a file, or of the names and hashes of everything in a folder. The result is cached.
    pub fn of(&self, path: &Path) -> io::Result<Rc<str>> {
        if let Some(seen) = self.seen.borrow().get(path)
            && (seen.generation == self.generation.get() || self.is_reading_stopped.get())
        {
            return Ok(seen.hash.clone());
        }
        if self.is_reading_stopped.get() {
            return Err(io::Error::other("it has not been hashed yet"));
        }
        self.seen.borrow_mut().remove(path);
        let started = Instant::now();
        let mut walk = Walk::default();
        let hash: Rc<str> = self.compute(path, &mut walk)?.into();
        let took = started.elapsed();
        let lifetime = if took > QUICK_WALK && path.is_dir() {
            took * WALK_SPACING
        } else {
            Duration::ZERO
        };
        let hashed = HashedInput {
            hash: hash.clone(),
            walk,
            expires_at: Instant::now() + lifetime.min(LONGEST_SPACING),
            generation: self.generation.get(),
        };
        self.seen.borrow_mut().insert(path.to_owned(), hashed);
        Ok(hash)
    }

    /// Whether an input, or anything in it, was modified after `time`. Returns false if it cannot be read.
    pub fn is_modified_after(&self, path: &str, time: SystemTime) -> bool {
        let path = Path::new(path);
        if self.of(path).is_err() {
            return false;
        }
        let mut changed_at = self
            .seen
            .borrow()
            .get(path)
            .map_or((0, 0), |seen| seen.walk.changed_at);
        // A link may have been pointed at an older file.
        if let Ok(link) = path.symlink_metadata() {
            changed_at = changed_at.max((link.ctime(), link.ctime_nsec()));
        }
        let (seconds, nanoseconds) = changed_at;
        SystemTime::UNIX_EPOCH + Duration::new(seconds.max(0) as u64, nanoseconds as u32) > time
    }

    /// Adds to a list of inputs the symbolic links to other folders that they contain, at any depth.
    ///
    /// Each such link becomes a separate input. Hashing it as part of its folder would change the hashes that existing
    /// databases have stored.
    pub fn with_linked_folders(&self, mut inputs: Vec<String>) -> Vec<String> {
        let mut targets = HashSet::new();
        let mut next = 0;
        while let Some(folder) = inputs.get(next).map(PathBuf::from) {
            next += 1;
            if self.of(&folder).is_err() {
                continue;
            }
            let links = self
                .seen
                .borrow()
                .get(&folder)
                .map(|seen| seen.walk.linked_folders.clone());
            for link in links.into_iter().flatten() {
                if let (Ok(target), Ok(folder)) = (link.canonicalize(), folder.canonicalize())
                    && !target.starts_with(&folder)
                    && !folder.starts_with(&target)
                    && !files::is_among_runs(&target)
                    && targets.insert(target)
                    && self.of(&link).is_ok()
                {
                    inputs.push(link.to_string_lossy().into_owned());
                }
            }
        }
        inputs
    }

    /// The hash of an input, looked for here and then in `folder`, or `None` if it is in neither.
    pub fn seen_from(&self, folder: &str, path: &str) -> Option<Rc<str>> {
        if let Some(name) = content::revision_of(path) {
            return self.of_revision(name, folder);
        }
        self.of(&self.here.join(path))
            .or_else(|_| self.of(&Path::new(folder).join(path)))
            .ok()
    }

    /// Returns the hash of a revision in the repository around `folder`, or else around the caller's folder.
    fn of_revision(&self, name: &str, folder: &str) -> Option<Rc<str>> {
        if let Some(known) = self.revisions.borrow().get(name) {
            return known.clone();
        } else if self.is_reading_stopped.get() {
            return None;
        }
        let here = std::env::current_dir().unwrap_or_default().join(&self.here);
        let folder = Some(here.join(folder))
            .filter(|folder| folder.is_dir())
            .unwrap_or(here);
        let found = content::repository(&folder).and_then(|root| content::resolve(root, name));
        let hash = found.ok().map(|content| content.hash);
        self.revisions
            .borrow_mut()
            .insert(name.to_owned(), hash.clone());
        hash
    }

    /// Sets the hash of a revision to that of its checkout.
    pub fn set_revision(&self, name: &str, hash: Rc<str>) {
        self.revisions
            .borrow_mut()
            .insert(name.to_owned(), Some(hash));
    }

    /// Like [`Self::of`], with an error that names the input.
    pub fn of_input(&self, path: &str) -> Result<Rc<str>> {
        if let Some(hash) = content::revision_of(path).and_then(|name| self.of_revision(name, "")) {
            return Ok(hash);
        }
        self.of(Path::new(path))
            .doing(|| format!("read the input {path}"))
    }

    /// Returns the hash of an input for a run that is about to start. An edit to a large folder may be noticed a little
    /// late. At worst, a run is then repeated.
    pub fn at_launch(&self, path: &str) -> Result<Rc<str>> {
        if self
            .seen
            .borrow()
            .get(Path::new(path))
            .is_some_and(|seen| seen.expires_at <= Instant::now())
        {
            self.seen.borrow_mut().remove(Path::new(path));
        }
        self.of_input(path)
    }

    fn compute(&self, path: &Path, walk: &mut Walk) -> io::Result<String> {
        let metadata = path.metadata()?;
        walk.changed_at = walk
            .changed_at
            .max((metadata.ctime(), metadata.ctime_nsec()));
        if metadata.is_dir() {
            return self.of_folder(path, walk);
        }
        if !metadata.is_file() {
            return Err(io::Error::other("it is neither a file nor a folder"));
        }
        let stamp = (
            metadata.ino(),
            metadata.len(),
            metadata.ctime(),
            metadata.ctime_nsec(),
        );
        if let Some((_, hash)) = self
            .by_stamp
            .borrow()
            .get(path)
            .filter(|(known, _)| *known == stamp)
        {
            return Ok(hash.clone());
        }
        let is_settled = metadata.modified().is_ok_and(|at| {
            SystemTime::now()
                .duration_since(at)
                .map_or(true, |age| age > SETTLED)
        });
        let (mut file, mut hasher, mut buffer) =
            (files::open(path)?, Sha256::new(), vec![0; 1 << 16]);
        while let length @ 1.. = file.read(&mut buffer)? {
            hasher.update(&buffer[..length]);
        }
        let hash = hex(&hasher.finalize());
        if is_settled {
            self.by_stamp
                .borrow_mut()
                .insert(path.to_owned(), (stamp, hash.clone()));
        }
        Ok(hash)
    }

    fn of_folder(&self, folder: &Path, walk: &mut Walk) -> io::Result<String> {
        let mut hasher = Sha256::new();
        for entry in entries(folder)? {
            let hash = if is_link_to_non_file(&entry) {
                walk.linked_folders
                    .extend(Some(entry.path()).filter(|path| path.is_dir()));
                String::new()
            } else {
                self.compute(&entry.path(), walk)?
            };
            hasher.update(
                [
                    entry.file_name().as_encoded_bytes(),
                    b"\0",
                    hash.as_bytes(),
                    b"\0",
                ]
                .concat(),
            );
        }
        Ok(hex(&hasher.finalize()))
    }

    /// The files in a folder and below that can be read, by their paths within it, with their hashes.
    pub fn files_in(&self, top: &Path) -> impl Iterator<Item = (String, String)> {
        let (mut folders, mut files) = (vec![top.to_owned()], Vec::new());
        while let Some(folder) = folders.pop() {
            for entry in entries(&folder)
                .into_iter()
                .flatten()
                .filter(|entry| !is_link_to_non_file(entry))
            {
                let path = entry.path();
                if path.is_dir() {
                    folders.push(path);
                } else if let (Ok(inside), Ok(hash)) = (
                    path.strip_prefix(top),
                    self.compute(&path, &mut Walk::default()),
                ) {
                    files.push((inside.to_string_lossy().into_owned(), hash));
                }
            }
        }
        files.into_iter()
    }
}

/// Returns the sorted entries of a folder that count as input.
pub fn entries(folder: &Path) -> io::Result<Vec<fs::DirEntry>> {
    let mut entries = fs::read_dir(folder)?.collect::<io::Result<Vec<_>>>()?;
    entries.retain(|entry| !BY_PRODUCTS.iter().any(|name| entry.file_name() == *name));
    let database = DatabaseFiles::now();
    entries
        .retain(|entry| !database.contains(&entry.path(), entry.path().metadata().ok().as_ref()));
    entries.retain(|entry| !files::is_among_runs(&entry.path()) || files::is_among_runs(folder));
    entries.sort_by_key(fs::DirEntry::file_name);
    Ok(entries)
}

/// Whether the entry is a link to anything but a file. A link to a folder could form a cycle.
fn is_link_to_non_file(entry: &fs::DirEntry) -> bool {
    entry.file_type().is_ok_and(|kind| kind.is_symlink()) && !entry.path().is_file()
}

/// Returns a short hash of a text.
pub fn fingerprint(text: &str) -> String {
    hex(&Sha256::digest(text)[..8])
}

/// Records the hashes of the inputs that have changed since they were last recorded.
pub fn record<'a>(
    store: &Store,
    id: &ExperimentId,
    seen: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> Result<()> {
    let mut changed = Vec::new();
    for (path, hash) in seen {
        if store.input_hash(id, path, i64::MAX)?.as_deref() != Some(hash) {
            changed.push((path, hash));
        }
    }
    if changed.is_empty() {
        return Ok(());
    }
    let here = std::env::current_dir().unwrap_or_default();
    store.write(|| {
        changed.iter().try_for_each(|(path, hash)| {
            store.add_input_version(id, path, hash, &here.to_string_lossy())
        })
    })
}

/// Looks at every input that an experiment has ever had, and records those that have changed.
pub fn look_at_all(store: &Store, id: &ExperimentId, hashes: &Hashes) -> Result<()> {
    for (path, last, folder) in store.inputs(id)? {
        if let Some(now) = hashes.seen_from(&folder, &path).filter(|now| **now != last) {
            store.write(|| store.add_input_version(id, &path, &now, &folder))?;
        }
    }
    Ok(())
}
