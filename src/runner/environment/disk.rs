//! Reads files and remembers their state, so that a few calls of `stat` tell whether what was read still holds.

use std::collections::HashMap;
use std::fs::{self, File, Metadata};
use std::io::{Read, Seek, SeekFrom};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, Mutex};

use rustix::fs::Access;
use xxhash_rust::xxh3::Xxh3;

use crate::files;

const LONGEST_TEXT: u64 = 64 << 10;
/// Of a larger program, only the size and this many bytes at each end are hashed.
const HASHED_AT_EACH_END: u64 = 4 << 20;

/// The inode, the size and the time of the last change of any kind.
type Stamp = (u64, u64, i64, i64);

static HASHES: LazyLock<Mutex<HashMap<Stamp, String>>> = LazyLock::new(Mutex::default);

fn stamp(file: &Metadata) -> Stamp {
    (file.ino(), file.size(), file.ctime(), file.ctime_nsec())
}

/// The paths that were looked at, including those that did not exist.
#[derive(Default)]
pub struct Disk(HashMap<PathBuf, Option<Stamp>>);

impl Disk {
    pub fn has_changed(&self) -> bool {
        self.0
            .iter()
            .any(|(path, then)| fs::metadata(path).ok().as_ref().map(stamp) != *then)
    }

    fn look(&mut self, path: &Path) -> Option<Metadata> {
        let found = fs::metadata(path).ok();
        self.0
            .entry(path.to_owned())
            .or_insert(found.as_ref().map(stamp));
        found
    }

    pub fn is_file(&mut self, path: &Path) -> bool {
        self.look(path).is_some_and(|found| found.is_file())
    }

    pub fn is_dir(&mut self, path: &Path) -> bool {
        self.look(path).is_some_and(|found| found.is_dir())
    }

    pub fn is_program(&mut self, path: &Path) -> bool {
        self.is_file(path) && rustix::fs::access(path, Access::EXEC_OK).is_ok()
    }

    /// Opens only a regular file, since opening a pipe could wait forever.
    fn open(&mut self, path: &Path) -> Option<File> {
        self.is_file(path).then(|| files::open(path).ok())?
    }

    fn start_of(&mut self, path: &Path, length: u64) -> Option<String> {
        let mut bytes = Vec::new();
        self.open(path)?.take(length).read_to_end(&mut bytes).ok()?;
        Some(
            String::from_utf8_lossy(&bytes)
                .trim_start_matches('\u{feff}')
                .to_owned(),
        )
    }

    /// Reads a text file, or the start of a long one.
    pub fn text(&mut self, path: &Path) -> Option<String> {
        self.start_of(path, LONGEST_TEXT)
    }

    /// Returns the first lines of a script after its `#!`, or `None` for any other file.
    pub fn script(&mut self, path: &Path) -> Option<String> {
        Some(self.start_of(path, 2048)?.strip_prefix("#!")?.to_owned())
    }

    /// Lists the names in a folder, in order.
    pub fn names(&mut self, folder: &Path) -> Vec<String> {
        self.look(folder);
        let entries = fs::read_dir(folder)
            .into_iter()
            .flatten()
            .map_while(Result::ok);
        let mut names: Vec<_> = entries
            .filter_map(|entry| entry.file_name().into_string().ok())
            .collect();
        names.sort();
        names
    }

    /// Hashes a program from the byte `start` on.
    pub fn hash(&mut self, path: &Path, start: u64) -> Option<String> {
        let mut file = self.open(path)?;
        let metadata = file.metadata().ok()?;
        if let Some(hash) = HASHES.lock().ok()?.get(&stamp(&metadata)) {
            return Some(hash.clone());
        }
        let (mut hasher, mut buffer) = (Xxh3::new(), vec![0; 64 << 10]);
        hasher.update(&metadata.size().saturating_sub(start).to_le_bytes());
        let tail = metadata.size().saturating_sub(HASHED_AT_EACH_END);
        for offset in [start, tail.max(start + HASHED_AT_EACH_END)] {
            file.seek(SeekFrom::Start(offset)).ok()?;
            let mut part = (&file).take(HASHED_AT_EACH_END);
            while let count @ 1.. = part.read(&mut buffer).ok()? {
                hasher.update(&buffer[..count]);
            }
        }
        let hash = format!("{:016x}", hasher.digest());
        HASHES.lock().ok()?.insert(stamp(&metadata), hash.clone());
        Some(hash)
    }
}
