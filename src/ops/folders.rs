//! The folders of runs: finding them, measuring them, and removing them with their runs.

use std::fs;
use std::path::PathBuf;

use indexmap::IndexSet;

use crate::model::disk::size_of;
use crate::model::error::{Result, describe_io};
use crate::model::git_ignore;
use crate::model::ids::{self, RunId};
use crate::model::run_paths::{self, PARAMS_SUFFIX, RunPaths};
use crate::store::Store;

/// Returns the path of a run's folder. If the run has not ended, the folder is created when it is missing.
pub fn dir(store: &Store, run: &RunId) -> Result<Option<String>> {
    let stored = store.run(run)?;
    if stored.dir.is_some() || !stored.status.is_open() {
        return Ok(stored.dir);
    }
    let paths = match store.is_scratch() {
        true => RunPaths::unused(store.path(), run),
        false => RunPaths::new(store.path(), run, None),
    };
    let dir = paths.make_dir()?;
    paths.keep();
    Ok(Some(dir))
}

/// The files and folders that some runs have beside the database.
pub struct RunFiles {
    root: PathBuf,
    /// The names of the folders, and of the runs.
    names: IndexSet<String>,
}

impl RunFiles {
    pub fn of(store: &Store, runs: &[RunId]) -> Result<Self> {
        let root = run_paths::root(store.path());
        let mut names = IndexSet::new();
        for run in runs.iter().take(if root.exists() { usize::MAX } else { 0 }) {
            names.insert(run.0.clone());
            names.extend(store.inherited_dir(run)?);
        }
        // Only valid ids are used as names, so that a damaged database cannot make exp remove another path.
        names.retain(|name| ids::is_valid(name));
        Ok(Self { root, names })
    }

    /// The size of the folders in bytes, if there are any.
    pub fn size(&self) -> Option<u64> {
        let sizes = self
            .names
            .iter()
            .filter_map(|name| size_of(&self.root.join(name)));
        sizes.reduce(u64::saturating_add)
    }

    /// Removes the files and folders that no stored run uses any more. Returns a warning if one could not be removed.
    pub fn remove(&self, store: &Store) -> Result<Option<String>> {
        if store.is_scratch() {
            return Ok(None);
        }
        if self.root.is_symlink() {
            return Ok(self.size().map(|_| {
                format!(
                    "{} is a link, so the folders of the runs were left there",
                    self.root.display()
                )
            }));
        }
        let mut warning = None;
        for name in &self.names {
            if store.find_run_state(&RunId(name.clone()))?.is_none() {
                for suffix in [PARAMS_SUFFIX, run_paths::STDOUT_SUFFIX] {
                    _ = fs::remove_file(self.root.join(format!("{name}{suffix}")));
                }
            }
            let path = self.root.join(name);
            if path.symlink_metadata().is_ok()
                && !store.is_dir_in_use(name)?
                && let Err(error) = fs::remove_dir_all(&path)
            {
                warning = Some(format!(
                    "cannot remove {}: {}",
                    path.display(),
                    describe_io(&error)
                ));
            }
        }
        git_ignore::remove_if_unused(&self.root);
        Ok(warning)
    }
}
