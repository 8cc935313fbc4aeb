//! Measures and removes trees of files. No link is ever followed.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

/// What `exp gc` adds to the name of a folder that it is removing. A kill may leave such a folder behind.
pub const FREED_SUFFIX: &str = ".freed";

/// Returns the bytes in a file or below a folder, if it exists.
pub fn size_of(top: &Path) -> Option<u64> {
    size_within(top, &mut { u64::MAX })
}

/// Like [`size_of`], but takes one from `budget` for each file, and stops when none is left.
pub fn size_within(top: &Path, budget: &mut u64) -> Option<u64> {
    *budget = budget.saturating_sub(1);
    let metadata = top.symlink_metadata().ok()?;
    if !metadata.is_dir() {
        return Some(metadata.len());
    }
    let (mut pending, mut size) = (vec![top.to_owned()], 0_u64);
    while let Some(folder) = pending.pop() {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            if *budget == 0 {
                return Some(size);
            }
            *budget -= 1;
            match entry.metadata() {
                Ok(metadata) if metadata.is_dir() => pending.push(entry.path()),
                Ok(metadata) => size = size.saturating_add(metadata.len()),
                Err(_) => {}
            }
        }
    }
    Some(size)
}

/// Lists the names in a folder, apart from those that are not UTF-8.
pub fn names_in(folder: &Path) -> impl Iterator<Item = String> + use<> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().into_string().ok())
}

/// Removes a file, a link or a folder with all that is in it. It is no error if there is none.
pub fn remove(top: &Path) -> io::Result<()> {
    let attempt = || match top.symlink_metadata()?.is_dir() {
        true => fs::remove_dir_all(top),
        false => fs::remove_file(top),
    };
    let result = attempt().or_else(|error| match error.kind() {
        ErrorKind::PermissionDenied => {
            make_writable(top);
            attempt()
        }
        _ => Err(error),
    });
    result.or_else(|error| match error.kind() {
        ErrorKind::NotFound => Ok(()),
        _ => Err(error),
    })
}

/// Lets the owner empty each folder of a tree. Some programs, such as Go's, leave read-only folders.
fn make_writable(top: &Path) {
    let mut pending: Vec<PathBuf> = vec![top.to_owned()];
    while let Some(path) = pending.pop() {
        if path.symlink_metadata().is_ok_and(|it| it.is_dir()) {
            _ = fs::set_permissions(&path, Permissions::from_mode(0o700));
            let entries = fs::read_dir(&path).into_iter().flatten().flatten();
            pending.extend(entries.map(|entry| entry.path()));
        }
    }
}

/// Gives a folder another name, so that no process finds it while it is removed. Returns what is left to remove.
pub fn set_aside(path: &Path) -> io::Result<PathBuf> {
    let aside = path.with_file_name(crate::model::ids::fresh() + FREED_SUFFIX);
    match fs::rename(path, &aside) {
        // Even a new name can need room.
        Err(error)
            if matches!(
                error.kind(),
                ErrorKind::StorageFull | ErrorKind::QuotaExceeded
            ) =>
        {
            remove(path)?
        }
        Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
        _ => {}
    }
    Ok(aside)
}
