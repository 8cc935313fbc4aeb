//! Keeping the contents of code and inputs, but never a secret.

use std::collections::HashSet;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::project::Project;
use super::tree::Snapshot;
use super::{git, kinds};
use crate::files;
use crate::model::code::{Content, FileSet, FileState, Scope, SetRef, content_hash, input_digest};
use crate::model::error::Result;
use crate::model::text::a_few;
use crate::ops::inputs::Hashes;
use crate::ops::redact::Secrets;
use crate::store::Store;

const LARGEST_FILE: u64 = 1 << 20;
/// The most that is kept of one set.
const MOST_FILES: usize = 50_000;
const MOST_BYTES: u64 = 256 << 20;

/// Stores file sets and contents, each once.
#[derive(Default)]
pub struct Keeper {
    /// The sets and inputs that have been seen to, by digest or hash.
    done: HashSet<String>,
    /// How many secrets there were, and how many edits to the store, when that was done.
    done_at: (usize, u64),
    /// The files that were past a limit, until that has been told.
    too_large: Vec<String>,
    has_told_of_limits: bool,
    /// Why git has failed, until that has been told.
    pub git_failure: Option<git::Failure>,
    has_told_of_git: bool,
}

impl Keeper {
    /// Whether there is anything to do for this digest or hash.
    fn begins(&mut self, store: &Store, secrets: &Secrets, key: &str) -> bool {
        let now = (secrets.count(), store.edits());
        if std::mem::replace(&mut self.done_at, now) != now {
            self.done.clear();
        }
        !self.done.contains(key) && self.done.insert(key.to_owned())
    }

    /// Keeps a set of code files.
    pub fn keep_code(
        &mut self,
        store: &Store,
        project: &Project,
        secrets: &Secrets,
        snapshot: &Snapshot,
    ) -> Result<()> {
        if self.begins(store, secrets, &snapshot.set.digest) {
            self.keep_set(
                store,
                &project.root,
                secrets,
                &snapshot.set,
                &snapshot.files,
            )?;
        }
        Ok(())
    }

    /// Keeps an input that has this hash, as far as it is text.
    pub fn keep_input(
        &mut self,
        store: &Store,
        hashes: &Hashes,
        secrets: &Secrets,
        input: &str,
        hash: &str,
    ) -> Result<()> {
        if !self.begins(store, secrets, hash) || kinds::is_credential(input) {
            return Ok(());
        }
        let (path, set) = (
            Path::new(input),
            SetRef {
                scope: Scope::Input,
                digest: input_digest(hash),
            },
        );
        if !path.is_dir() {
            return keep_file(store, secrets, path, hash, true);
        }
        let files = match store.is_set_kept(&set.digest)? {
            Some(_) => store.file_set(&set.digest)?,
            None => hashes
                .files_in(path)
                .map(|(name, hash)| {
                    (
                        name.into(),
                        FileState {
                            hash: hash.into(),
                            is_executable: false,
                        },
                    )
                })
                .collect(),
        };
        self.keep_set(store, path, secrets, &set, &files)
    }

    fn keep_set(
        &mut self,
        store: &Store,
        root: &Path,
        secrets: &Secrets,
        set: &SetRef,
        files: &FileSet,
    ) -> Result<()> {
        let is_input = set.scope == Scope::Input;
        let new = match store.is_set_kept(&set.digest)? {
            None => Some(store.add_file_set(set, files)?),
            Some(false) => None,
            Some(true) => {
                let mut lua = files.iter().filter(|(name, _)| name.ends_with(".lua"));
                return lua.try_for_each(|(_, file)| mask_again(store, secrets, &file.hash));
            }
        };
        let mut wanted: Vec<(PathBuf, &str)> = Vec::new();
        let mut bytes = 0;
        for (at, (name, file)) in files
            .iter()
            .enumerate()
            .filter(|(_, (name, _))| !kinds::is_credential(name))
        {
            let path = root.join(&**name);
            let size = path.metadata().map_or(0, |metadata| metadata.len());
            if size <= LARGEST_FILE && at < MOST_FILES && bytes + size <= MOST_BYTES {
                bytes += size;
                wanted.push((path, &file.hash));
            } else if !is_input && new.as_ref().is_none_or(|new| new.contains_key(name)) {
                self.too_large.push(name.to_string());
            }
        }
        // git ignores nothing that it tracks, though a link that it tracks may lead anywhere.
        let may_be_ignored =
            |path: &&PathBuf| !is_input && (set.scope != Scope::Tracked || path.is_symlink());
        let mut unkept = Vec::new();
        for (path, hash) in &wanted {
            unkept.extend((!store.has_content(hash)?).then_some(path));
        }
        let (ignored, failure) = git::ignored(unkept.into_iter().filter(may_be_ignored).cloned());
        for (path, hash) in wanted.iter().filter(|(path, _)| !ignored.contains(path)) {
            keep_file(store, secrets, path, hash, is_input)?;
        }
        if failure.is_some() {
            // The set stays unkept, so that a later process tries again.
            self.git_failure = failure;
            return Ok(());
        }
        store.mark_set_kept(&set.digest)
    }

    /// A note on a failure of git, the first time that there is one.
    pub fn take_git_note(&mut self) -> Option<String> {
        let git::Failure(reason) = self.git_failure.take()?;
        (!std::mem::replace(&mut self.has_told_of_git, true)).then(|| {
            format!(
                "code is not kept and an edit may be missed, since git cannot say what it tracks and ignores ({reason})"
            )
        })
    }

    /// A note on the files that were past a limit, the first time that there are any.
    pub fn take_limits_note(&mut self) -> Option<String> {
        let names = std::mem::take(&mut self.too_large);
        (!names.is_empty() && !std::mem::replace(&mut self.has_told_of_limits, true)).then(|| {
            format!("hashed but not kept, being past 1 MiB a file or 50,000 files and 256 MiB in all: {}", a_few(names))
        })
    }
}

/// Keeps a file, unless it no longer has this hash.
fn keep_file(
    store: &Store,
    secrets: &Secrets,
    path: &Path,
    hash: &str,
    must_be_text: bool,
) -> Result<()> {
    let is_lua = path.extension().is_some_and(|extension| extension == "lua");
    if store.has_content(hash)? {
        return if is_lua {
            mask_again(store, secrets, hash)
        } else {
            Ok(())
        };
    }
    let leads_to_credential = path
        .read_link()
        .is_ok_and(|target| kinds::is_credential(&target.to_string_lossy()));
    let mut bytes = Vec::new();
    let is_read = files::open(path)
        .and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes))
        .is_ok();
    let is_unfit = bytes.len() as u64 > LARGEST_FILE
        || (must_be_text && bytes.contains(&0))
        || leads_to_credential;
    if !is_read || is_unfit || content_hash(&bytes) != hash {
        return Ok(());
    }
    let masked = secrets.mask_file(&bytes, is_lua);
    store.add_content(
        hash,
        &Content {
            is_masked: masked.is_some(),
            bytes: masked.unwrap_or(bytes),
        },
    )
}

/// Masks in a kept Lua file the secrets that have become known since.
fn mask_again(store: &Store, secrets: &Secrets, hash: &str) -> Result<()> {
    let kept = if secrets.count() > 0 {
        store.content(hash)?
    } else {
        None
    };
    kept.and_then(|kept| secrets.mask_file(&kept.bytes, true))
        .map_or(Ok(()), |masked| store.mask_content(hash, &masked))
}
