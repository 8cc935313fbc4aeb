//! All code that opens a user's file by name goes through this module, which refuses the database's own files.
//!
//! SQLite's locks belong to the process, and closing any descriptor of a file drops all of them. Another process would
//! then think that the database is unused, and delete its write-ahead log with the results in it ("How To Corrupt An
//! SQLite Database File", 2.2). So the database's files are never opened here, whatever name or link leads to them.

use std::fs::{File, Metadata, OpenOptions};
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The lock file that shows a process to be alive is named `DATABASE-exec-ID`.
pub const LOCK_INFIX: &str = "-exec-";
/// Cluster jobs report through the folder `DATABASE-spool`.
pub const SPOOL_SUFFIX: &str = "-spool";
/// The folders of the runs are in `DATABASE-runs`.
pub const RUNS_SUFFIX: &str = "-runs";
const SQLITE_SUFFIXES: [&str; 4] = ["", "-wal", "-shm", "-journal"];

/// A file's device and inode, which are the same under all of its names.
pub type Identity = (u64, u64);

/// A database that this process uses.
struct ProtectedDatabase {
    path: PathBuf,
    /// The identity of the file that was opened. The file may have been moved since.
    opened: Option<Identity>,
}

static DATABASES: Mutex<Vec<ProtectedDatabase>> = Mutex::new(Vec::new());

fn databases() -> MutexGuard<'static, Vec<ProtectedDatabase>> {
    DATABASES.lock().unwrap_or_else(PoisonError::into_inner)
}

fn identity(metadata: &Metadata) -> Identity {
    (metadata.dev(), metadata.ino())
}

/// The identity of the file that has this path now, if there is one.
pub fn identity_at(path: &Path) -> Option<Identity> {
    path.metadata().ok().as_ref().map(identity)
}

/// The path with `suffix` added to its last part.
pub fn sibling(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// The absolute path with its links resolved, as far as the file or its folder exists.
pub fn resolve(path: &Path) -> io::Result<PathBuf> {
    let path = std::path::absolute(path)?;
    let in_real_folder = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    Ok(path
        .canonicalize()
        .ok()
        .or_else(in_real_folder)
        .unwrap_or(path))
}

/// Makes this module refuse to open a database and the files beside it. The database need not exist yet.
pub fn protect(database: &Path) {
    let Ok(path) = resolve(database) else { return };
    let mut databases = databases();
    databases.retain(|known| known.path != path);
    databases.push(ProtectedDatabase {
        opened: identity_at(&path),
        path,
    });
}

/// A snapshot of the identities and paths of the protected databases, for checking many paths at once.
pub struct DatabaseFiles {
    identities: Vec<Identity>,
    paths: Vec<PathBuf>,
}

impl DatabaseFiles {
    pub fn now() -> Self {
        let mut files = Self {
            identities: Vec::new(),
            paths: Vec::new(),
        };
        for ProtectedDatabase { path, opened } in databases().iter() {
            files.identities.extend(opened);
            files.identities.extend(
                SQLITE_SUFFIXES
                    .iter()
                    .filter_map(|suffix| identity_at(&sibling(path, suffix))),
            );
            files.paths.push(path.clone());
        }
        files
    }

    /// Whether the path is one of SQLite's files, or one that exp keeps beside them. `metadata` is that of its file.
    pub fn contains(&self, path: &Path, metadata: Option<&Metadata>) -> bool {
        metadata.is_some_and(|metadata| self.identities.contains(&identity(metadata)))
            || self
                .paths
                .iter()
                .any(|database| path.ancestors().any(|part| is_named_after(part, database)))
    }
}

/// Whether the path is, or lies in, the folder that holds the folders of runs. Those are neither code nor input.
pub fn is_among_runs(path: &Path) -> bool {
    let is_named_so = |part: &&Path| {
        part.as_os_str()
            .as_bytes()
            .ends_with(RUNS_SUFFIX.as_bytes())
    };
    path.ancestors().filter(is_named_so).any(|part| {
        let is_own = |database: &ProtectedDatabase| {
            identity_at(&sibling(&database.path, RUNS_SUFFIX)) == identity_at(part)
        };
        part.exists() && databases().iter().any(is_own)
    })
}

/// Whether the path has one of the names that are reserved beside the database, even if no file has it yet.
fn is_named_after(path: &Path, database: &Path) -> bool {
    let (Some(name), Some(stem)) = (path.file_name(), database.file_name()) else {
        return false;
    };
    let Some(suffix) = name.as_bytes().strip_prefix(stem.as_bytes()) else {
        return false;
    };
    let is_reserved = suffix.starts_with(LOCK_INFIX.as_bytes())
        || SQLITE_SUFFIXES
            .iter()
            .chain([&SPOOL_SUFFIX])
            .any(|own| own.as_bytes() == suffix);
    is_reserved && resolve(path).is_ok_and(|path| path.parent() == database.parent())
}

fn refusal() -> io::Error {
    io::Error::other(
        "it is the database, or one of its files; `exp export` makes a copy of an experiment",
    )
}

/// Fails for a file of the database. This is for code that opens the file by other means, such as Lua's `io`.
pub fn check(path: &Path) -> io::Result<()> {
    if DatabaseFiles::now().contains(path, path.metadata().ok().as_ref()) {
        Err(refusal())
    } else {
        Ok(())
    }
}

fn open_with(path: &Path, options: &OpenOptions) -> io::Result<File> {
    let protected = DatabaseFiles::now();
    if protected.contains(path, path.metadata().ok().as_ref()) {
        return Err(refusal());
    }
    let file = options.open(path)?;
    if protected.identities.contains(&identity(&file.metadata()?)) {
        // A link was changed after the check above, and this is the database. Closing it would drop SQLite's locks, so
        // it stays open.
        std::mem::forget(file);
        return Err(refusal());
    }
    Ok(file)
}

/// Opens a file for reading.
pub fn open(path: &Path) -> io::Result<File> {
    open_with(path, File::options().read(true))
}

/// Opens a file for writing, and empties it.
pub fn create(path: &Path) -> io::Result<File> {
    let file = open_with(
        path,
        File::options().write(true).create(true).truncate(false),
    )?;
    if file.metadata()?.is_file() {
        file.set_len(0)?;
    }
    Ok(file)
}

/// Creates a file of exp's own, also in the spool folder. It fails if the name is taken, so it cannot open a database.
pub fn create_new(path: &Path) -> io::Result<File> {
    File::create_new(path)
}

/// The whole content of a file.
pub fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    open(path)?.read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Closes every descriptor but the standard streams and `kept`, in a process that has just been forked.
pub fn close_inherited(kept: i32) {
    let listed = std::fs::read_dir("/dev/fd").map(|entries| {
        entries
            .flatten()
            .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
            .collect::<Vec<i32>>()
    });
    for descriptor in listed.unwrap_or_else(|_| (0..1024).collect()) {
        if descriptor > 2 && descriptor != kept {
            // SAFETY: nothing in this process owns it.
            unsafe { libc::close(descriptor) };
        }
    }
}

/// Makes a temporary folder that holds these files.
#[cfg(test)]
pub fn sample_folder<'a>(files: impl IntoIterator<Item = (&'a str, &'a str)>) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text).unwrap();
    }
    folder
}
