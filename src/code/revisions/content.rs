//! What the name of a revision stands for now.

use std::path::Path;
use std::rc::Rc;

use super::{commit, snapshot};
use crate::code::git::repository_of;
use crate::model::code::Commit;
use crate::model::error::{Result, refuse};

/// The name of the working tree with its uncommitted edits.
pub const WORKING_TREE: &str = ".";
/// A run has its revision as an input with this prefix, so that it is outdated when the name leads to other content.
const INPUT_PREFIX: &str = "rev:";

pub fn input_name(revision: &str) -> String {
    format!("{INPUT_PREFIX}{revision}")
}

/// Returns the revision that an input stands for, unless it is a file.
pub fn revision_of(input: &str) -> Option<&str> {
    input
        .strip_prefix(INPUT_PREFIX)
        .filter(|_| !Path::new(input).exists())
}

/// The content of a revision.
pub struct Content {
    /// It depends only on the files, so an amended message or a rebase without changes redoes nothing.
    pub hash: Rc<str>,
    /// The commit, unless it is the working tree.
    pub commit: Option<Commit>,
}

/// Returns the top folder of the repository around a folder.
pub fn repository(folder: &Path) -> Result<&Path> {
    match repository_of(folder) {
        Some(root) => Ok(root),
        None => refuse!(
            "revisions need a git repository, and {} is in none",
            folder.display()
        ),
    }
}

/// Looks a revision up in the repository at `root`.
pub fn resolve(root: &Path, name: &str) -> Result<Content> {
    if name == WORKING_TREE {
        return Ok(Content {
            hash: snapshot::take(root, None)?.into(),
            commit: None,
        });
    }
    let (id, tree) = commit::resolve(root, name)?;
    Ok(Content {
        hash: tree.into(),
        commit: Some(Commit {
            id,
            is_dirty: false,
        }),
    })
}

/// Refuses the names that the repository around the working directory does not have.
pub fn check_names(names: &[String]) -> Result<()> {
    let here = std::env::current_dir().unwrap_or_default();
    for name in names {
        let root = repository(&here)?;
        if name != WORKING_TREE {
            commit::resolve(root, name)?;
        }
    }
    Ok(())
}
