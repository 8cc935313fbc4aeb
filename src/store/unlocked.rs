//! This module reads a database without taking its locks.
//!
//! To lock a database in WAL mode, SQLite creates two files beside it. A reader without write permission either cannot,
//! or leaves files that the owner cannot use. While no other process has made them, it reads without locks, and makes
//! sure afterwards that nobody wrote meanwhile.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::files::sibling;
use crate::model::error::{Error, Result};

/// This is the offset of the byte of SQLite's header that is 2 in WAL mode.
const READ_VERSION_OFFSET: u64 = 19;

/// This is a database file that is read without locks, and its state when it was opened.
pub struct Unlocked {
    path: PathBuf,
    modified: SystemTime,
}

impl Unlocked {
    /// Records the file's state, or returns `None` where SQLite can lock as usual. It opens the file, so it must come
    /// before the connection.
    pub fn if_needed(path: &Path) -> io::Result<Option<Self>> {
        let file = File::open(path)?;
        let modified = file.metadata()?.modified()?;
        let mut version = [0];
        file.read_at(&mut version, READ_VERSION_OFFSET)?;
        let is_needed = version == [2] && !sibling(path, "-wal").exists();
        Ok(is_needed.then(|| Self {
            path: path.to_owned(),
            modified,
        }))
    }

    /// Fails if what was read so far may be a mix of two states of the file.
    pub fn check(&self) -> Result<()> {
        if self
            .path
            .metadata()
            .and_then(|file| file.modified())
            .is_ok_and(|now| now == self.modified)
        {
            return Ok(());
        }
        let message =
            "another process wrote to the database while it was being read; try again".into();
        Err(Error::Database { message })
    }
}
