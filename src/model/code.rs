//! The files that a run's code is made of.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::{Component, Path, PathBuf};
use std::rc::Rc;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::script_code::ScriptCode;
use super::text::{hex, named_enum};

/// One file as it was at some time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FileState {
    /// The SHA-256 of its content.
    pub hash: Rc<str>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_executable: bool,
}

/// Files by their paths, which are relative to the project's root, or absolute for those outside it.
pub type FileSet = BTreeMap<Rc<str>, FileState>;

/// The difference between two file sets: each changed path with its new state, or `None` if the file is gone.
pub type Delta = BTreeMap<Rc<str>, Option<FileState>>;

/// The rule by which the files of a set were chosen.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scope {
    /// The source and configuration files that git tracks.
    Tracked,
    /// What the option `code` lists.
    Listed(Vec<String>),
    /// The source files in this folder and below.
    Beside(String),
    /// The source and configuration files in the folder that this symbolic link leads to, and below.
    Linked(String),
    /// The files that the command names and that no other set contains.
    Named,
    /// The files that a function of the script read when it was called for the run.
    Read,
    /// The files of an input that is a folder. Their paths are relative to that folder.
    Input,
}

impl Scope {
    /// Whether the files were chosen by one command. Such a set cannot be listed again later, and may differ between
    /// points.
    pub fn is_of_one_command(&self) -> bool {
        matches!(self, Self::Named | Self::Read)
    }
}

/// The placeholder hash of a file that does not exist.
pub const NO_FILE: &str = "";

/// The size of the largest code file that is hashed. Reading a larger one, such as a model's weights, would delay a
/// launch, so exp uses its size and modification time instead.
pub const LARGEST_HASHED: u64 = 64 << 20;

/// The commit that a git work tree has checked out.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Commit {
    pub id: String,
    /// Whether a tracked file differs from the commit.
    pub is_dirty: bool,
}

/// A reference to a stored file set.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SetRef {
    pub scope: Scope,
    pub digest: String,
}

/// The files that a run's script loaded before it launched anything. They are kept for `exp run restore` alone, and an
/// edit of one is no change of the run's code.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ScriptNeeds {
    pub kept: Option<SetRef>,
    /// The names of those that exp may not keep.
    pub unkept: BTreeSet<Rc<str>>,
}

impl ScriptNeeds {
    fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

/// The code that a run started with.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Code {
    /// The working directory of exp, relative to the project's root.
    pub folder: String,
    pub sets: Vec<SetRef>,
    /// The files that the command uses but that are not in `sets`, because at the launch exp assumed they were outputs.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub presumed_outputs: BTreeSet<Rc<str>>,
    /// The script's functions and the options that read results. Runs of earlier releases have none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub script: Option<ScriptCode>,
    #[serde(default, skip_serializing_if = "ScriptNeeds::is_empty")]
    pub script_needs: ScriptNeeds,
    /// The inputs that `fill` copied into the run's folder.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub filled: Vec<String>,
}

impl Code {
    /// Every set that is stored for this code.
    pub fn stored_sets(&self) -> impl Iterator<Item = &SetRef> {
        self.sets.iter().chain(&self.script_needs.kept)
    }
}

named_enum!(
    /// How exp has classified a file of the project.
    FileRole, "file role" {
        Code = "code", Script = "script", LikelyOutput = "likely-output", Output = "output",
    }
);

/// The last known state of a file on disk. While the stamp stays the same, the file need not be read again.
#[derive(Clone, Debug, PartialEq)]
pub struct FileRecord {
    /// A hash of the file's inode, size and times. It is 0 if the file was so new that a later edit might not change
    /// them.
    pub stamp: i64,
    pub hash: Rc<str>,
    pub role: FileRole,
}

/// The stored copy of a file.
pub struct Content {
    pub bytes: Vec<u8>,
    /// Whether secrets were taken out, so that the bytes no longer have the file's hash.
    pub is_masked: bool,
}

/// The SHA-256 of some bytes.
pub fn content_hash(bytes: &[u8]) -> String {
    hex(&Sha256::digest(bytes))
}

/// A path without `.`, and without `..` after a name.
pub fn normalize(path: &Path) -> PathBuf {
    let mut normal = PathBuf::new();
    for part in path.components() {
        match part {
            Component::CurDir => {}
            Component::ParentDir if normal.file_name().is_some() => _ = normal.pop(),
            _ => normal.push(part),
        }
    }
    normal
}

/// Whether a character is one that file names usually consist of.
pub fn is_name_character(character: char) -> bool {
    character.is_alphanumeric() || "_-.".contains(character)
}

/// Finds an absolute path in the text of a command, also as the start of a longer path.
///
/// `/a/b` is found in `--out=/a/b/c` and `-I/a/b`, but not in `/a/bc` or `/x/a/b`.
pub fn find_path<'a>(text: &'a str, path: &'a str) -> impl Iterator<Item = Range<usize>> + 'a {
    let starts_a_path = |at: usize| {
        let before = &text[..at];
        let word_start = before
            .trim_end_matches(|it| is_name_character(it) || it == '/')
            .len();
        let prefix = before[word_start..].trim_end_matches('/');
        prefix.is_empty() || (prefix.starts_with('-') && !prefix.contains('/'))
    };
    text.match_indices(path)
        .map(|(at, found)| at..at + found.len())
        .filter(move |range| {
            starts_a_path(range.start) && !text[range.end..].starts_with(is_name_character)
        })
}

/// The hash that names a file set.
pub fn digest(files: &FileSet) -> String {
    let mut hasher = Sha256::new();
    for (path, file) in files {
        hasher.update(path.as_bytes());
        hasher.update([0, u8::from(file.is_executable)]);
        hasher.update(file.hash.as_bytes());
    }
    hex(&hasher.finalize())
}

/// Returns the digest under which the files of an input folder with this hash are stored.
pub fn input_digest(hash: &str) -> String {
    format!("input:{hash}")
}

/// Returns the changes that turn `old` into `new`.
pub fn delta(old: &FileSet, new: &FileSet) -> Delta {
    let gone = old
        .keys()
        .filter(|path| !new.contains_key(*path))
        .map(|path| (path.clone(), None));
    let changed = new
        .iter()
        .filter(|(path, file)| old.get(*path) != Some(file));
    gone.chain(changed.map(|(path, file)| (path.clone(), Some(file.clone()))))
        .collect()
}

/// Changes `files` as `delta` says.
pub fn apply(files: &mut FileSet, delta: impl IntoIterator<Item = (Rc<str>, Option<FileState>)>) {
    for (path, file) in delta {
        match file {
            Some(file) => files.insert(path, file),
            None => files.remove(&path),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_is_found_only_where_it_starts_and_ends_as_one() {
        for text in ["/a/b", "--out=/a/b/c", "cc -I/a/b", "'/a/b'", "file:///a/b"] {
            assert_eq!(find_path(text, "/a/b").count(), 1, "{text}");
        }
        for text in ["/a/bc", "/a/b.txt", "/x/a/b", "x/a/b"] {
            assert_eq!(find_path(text, "/a/b").count(), 0, "{text}");
        }
    }
}
