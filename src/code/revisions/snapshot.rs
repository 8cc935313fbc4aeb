//! Copies the working tree with its uncommitted edits.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs;
use std::io::{self, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use crate::code::git::{self, GitFailure};
use crate::code::kinds::{self, FileKind};
use crate::files;
use crate::model::error::{Doing, Error, Result};
use crate::model::text::hex;

/// Lists the files that git tracks, and the new source and configuration files that it does not ignore.
///
/// Other new files are left out, since a report or a log that is written into the folder is no edit of the code.
fn list(root: &Path) -> Result<BTreeSet<PathBuf>> {
    let failed = |GitFailure(why)| Error::invalid(format!("cannot list the working tree: {why}"));
    let tracked = git::tracked(root).map_err(failed)?;
    let others =
        git::output(root, &["ls-files", "-z", "--others", "--exclude-standard"]).map_err(failed)?;
    let is_code = |name: &&str| {
        let is_foreign = name.split('/').rev().skip(1).any(kinds::is_foreign_folder);
        let is_config = kinds::kind(name) == FileKind::Config && !kinds::is_named_like_output(name);
        !is_foreign && (is_config || kinds::kind(name) == FileKind::Source)
    };
    let tracked = tracked
        .split(|byte| *byte == 0)
        .filter(|name| !name.is_empty());
    let tracked = tracked.map(|name| PathBuf::from(OsStr::from_bytes(name)));
    Ok(tracked
        .chain(git::paths(&others).filter(is_code).map(PathBuf::from))
        .collect())
}

/// Returns a hash of the working tree. With a `copy`, it also writes there exactly the bytes that it has hashed.
pub fn take(root: &Path, copy: Option<&Path>) -> Result<String> {
    let mut hasher = Sha256::new();
    for name in list(root)? {
        let (source, target) = (root.join(&name), copy.map(|copy| copy.join(&name)));
        // A file may have been deleted, and a submodule that is not checked out is an empty folder.
        let Some(metadata) = source
            .symlink_metadata()
            .ok()
            .filter(|it| it.is_file() || it.is_symlink())
        else {
            continue;
        };
        // Where a link has taken the place of a tracked folder, writing below it would change the files that it leads to.
        let is_below_link = || {
            name.ancestors()
                .skip(1)
                .any(|folder| folder.parent().is_some() && root.join(folder).is_symlink())
        };
        if files::check(&source).is_ok() && !is_below_link() {
            let digest = take_file(&source, &metadata, target.as_deref())
                .doing(|| format!("copy {}", source.display()))?;
            hasher.update([name.as_os_str().as_bytes(), b"\0", &digest].concat());
        }
    }
    Ok(hex(&hasher.finalize()))
}

fn take_file(source: &Path, metadata: &fs::Metadata, target: Option<&Path>) -> io::Result<Vec<u8>> {
    target
        .and_then(Path::parent)
        .map_or(Ok(()), fs::create_dir_all)?;
    if metadata.is_symlink() {
        let text = source.read_link()?;
        target.map_or(Ok(()), |target| symlink(&text, target))?;
        return Ok(Sha256::digest([b"link ", text.as_os_str().as_bytes()].concat()).to_vec());
    }
    let mode = metadata.permissions().mode();
    let mut hasher = Sha256::new_with_prefix(if mode & 0o100 == 0 { "file " } else { "exec " });
    let (mut from, mut to) = (
        files::open(source)?,
        target.map(files::create_new).transpose()?,
    );
    let mut buffer = vec![0; 1 << 16];
    while let length @ 1.. = from.read(&mut buffer)? {
        hasher.update(&buffer[..length]);
        to.as_mut()
            .map_or(Ok(()), |to| to.write_all(&buffer[..length]))?;
    }
    to.map_or(Ok(()), |to| {
        to.set_permissions(fs::Permissions::from_mode(mode & 0o777))
    })?;
    Ok(hasher.finalize().to_vec())
}
