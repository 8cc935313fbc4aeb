//! Hashing the files that results depend on.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fs;
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use sha2::{Digest, Sha256};

use crate::files::{self, DatabaseFiles};
use crate::model::error::{Doing, Result};

/// File times are coarse, so a file this fresh could change again and look the same.
const SETTLED: Duration = Duration::from_millis(50);

/// These change by the mere running of a sweep.
const BY_PRODUCTS: [&str; 3] = [".exp", ".git", "__pycache__"];

type Stamp = (u64, u64, i64, i64);

/// Reads a file again only when it has changed.
#[derive(Default)]
pub struct Hashes(RefCell<HashMap<PathBuf, (Stamp, String)>>);

impl Hashes {
    pub fn of_input(&self, path: &str) -> Result<String> {
        self.of(Path::new(path)).doing(|| format!("read the input {path}"))
    }

    /// SHA-256 of a file, or of the names and hashes of all that a folder holds.
    pub fn of(&self, path: &Path) -> io::Result<String> {
        let metadata = path.metadata()?;
        if metadata.is_dir() {
            return self.of_folder(path);
        }
        if !metadata.is_file() {
            return Err(io::Error::other("it is neither a file nor a folder"));
        }
        let stamp = (metadata.ino(), metadata.len(), metadata.ctime(), metadata.ctime_nsec());
        if let Some((_, hash)) = self.0.borrow().get(path).filter(|(known, _)| *known == stamp) {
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
            self.0.borrow_mut().insert(path.to_owned(), (stamp, hash.clone()));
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
            let hash = if is_loose_link { String::new() } else { self.of(&entry.path())? };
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
