//! Hashing the files that results depend on.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fs;
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::{Duration, Instant, SystemTime};

use sha2::{Digest, Sha256};

use crate::files::{self, DatabaseFiles};
use crate::model::error::{Doing, Result};

/// File times are coarse, so a file this fresh could change again and look the same.
const SETTLED: Duration = Duration::from_millis(50);

/// These change by the mere running of a sweep.
const BY_PRODUCTS: [&str; 3] = [".exp", ".git", "__pycache__"];

/// A folder that takes less than this to walk is walked for every launch.
const QUICK_WALK: Duration = Duration::from_micros(500);
/// A larger one is walked again once this many times the length of the last walk have passed.
const WALK_SPACING: u32 = 50;
const LONGEST_SPACING: Duration = Duration::from_secs(60);

/// A file's inode, size and time of last change, of which one differs once its content does.
type Stamp = (u64, u64, i64, i64);

/// The hash of a file or folder as it was last seen.
struct Sighting {
    hash: Rc<str>,
    /// When a launch has to look again.
    expires_at: Instant,
}

/// The SHA-256 hashes of files and folders. A file is read again only when it has changed.
#[derive(Default)]
pub struct Hashes {
    by_stamp: RefCell<HashMap<PathBuf, (Stamp, String)>>,
    seen: RefCell<HashMap<PathBuf, Sighting>>,
}

impl Hashes {
    /// Makes [`Self::of`] look at the files again.
    pub fn forget(&self) {
        self.seen.take();
    }

    /// The hash of a file, or of the names and hashes of all that a folder holds, as last seen.
    pub fn of(&self, path: &Path) -> io::Result<Rc<str>> {
        if let Some(seen) = self.seen.borrow().get(path) {
            return Ok(seen.hash.clone());
        }
        let started = Instant::now();
        let hash: Rc<str> = self.compute(path)?.into();
        let took = started.elapsed();
        let lifetime = if took > QUICK_WALK && path.is_dir() { took * WALK_SPACING } else { Duration::ZERO };
        let sighting = Sighting { hash: hash.clone(), expires_at: Instant::now() + lifetime.min(LONGEST_SPACING) };
        self.seen.borrow_mut().insert(path.to_owned(), sighting);
        Ok(hash)
    }

    /// Like [`Self::of`], with an error that names the input.
    pub fn of_input(&self, path: &str) -> Result<Rc<str>> {
        self.of(Path::new(path)).doing(|| format!("read the input {path}"))
    }

    /// The hash of an input for a run that is about to start. An edit to a large folder may be seen a little late,
    /// which at worst has a run done again.
    pub fn at_launch(&self, path: &str) -> Result<Rc<str>> {
        if self.seen.borrow().get(Path::new(path)).is_some_and(|seen| seen.expires_at <= Instant::now()) {
            self.seen.borrow_mut().remove(Path::new(path));
        }
        self.of_input(path)
    }

    fn compute(&self, path: &Path) -> io::Result<String> {
        let metadata = path.metadata()?;
        if metadata.is_dir() {
            return self.of_folder(path);
        }
        if !metadata.is_file() {
            return Err(io::Error::other("it is neither a file nor a folder"));
        }
        let stamp = (metadata.ino(), metadata.len(), metadata.ctime(), metadata.ctime_nsec());
        if let Some((_, hash)) = self.by_stamp.borrow().get(path).filter(|(known, _)| *known == stamp) {
            return Ok(hash.clone());
        }
        let is_settled =
            metadata.modified().is_ok_and(|at| SystemTime::now().duration_since(at).map_or(true, |age| age > SETTLED));
        let (mut file, mut hasher, mut buffer) = (files::open(path)?, Sha256::new(), vec![0; 1 << 16]);
        while let length @ 1.. = file.read(&mut buffer)? {
            hasher.update(&buffer[..length]);
        }
        let hash = hex(&hasher.finalize());
        if is_settled {
            self.by_stamp.borrow_mut().insert(path.to_owned(), (stamp, hash.clone()));
        }
        Ok(hash)
    }

    fn of_folder(&self, folder: &Path) -> io::Result<String> {
        let mut entries = fs::read_dir(folder)?.collect::<io::Result<Vec<_>>>()?;
        entries.retain(|entry| !BY_PRODUCTS.iter().any(|name| entry.file_name() == *name));
        let database = DatabaseFiles::now();
        entries.retain(|entry| !database.contains(&entry.path(), entry.path().metadata().ok().as_ref()));
        entries.sort_by_key(fs::DirEntry::file_name);
        let mut hasher = Sha256::new();
        for entry in entries {
            // A link to a folder could lead in a circle.
            let is_loose_link = entry.file_type()?.is_symlink() && !entry.path().is_file();
            let hash = if is_loose_link { String::new() } else { self.compute(&entry.path())? };
            hasher.update([entry.file_name().as_encoded_bytes(), b"\0", hash.as_bytes(), b"\0"].concat());
        }
        Ok(hex(&hasher.finalize()))
    }
}

/// Enough of a hash to tell texts apart.
pub fn fingerprint(text: &str) -> String {
    hex(&Sha256::digest(text)[..8])
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
