//! The folder and the file of parameters that a run may have beside the database.

use std::cell::{Cell, OnceCell};
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::error::{Doing, Result};
use super::git_ignore;
use super::ids::RunId;
use crate::files;

/// A run's `{params_file}` is named with its id and this suffix.
pub const PARAMS_SUFFIX: &str = ".params.json";
/// The file with what a stage run printed is named with its id and this suffix.
pub const STDOUT_SUFFIX: &str = ".stdout";

/// The template `improve` saves its best version under this name in the folder of a run.
pub const KEPT_VERSION: &str = "kept-version";

/// Returns the folder that holds the folders of all runs of a database.
pub fn root(database: &Path) -> PathBuf {
    files::sibling(database, files::RUNS_SUFFIX)
}

/// Returns the file that holds what a stage run has printed, for `{NAME.stdout}`.
pub fn stdout_file(database: &Path, run: &RunId) -> PathBuf {
    root(database).join(format!("{run}{STDOUT_SUFFIX}"))
}

/// Returns where `fill` puts a file or folder within a run's folder. For `deck/.` that is the run's folder itself.
pub fn fill_target(path: &str) -> &Path {
    let is_contents = path.trim_end_matches('/').ends_with("/.");
    let name = Path::new(path).file_name().filter(|_| !is_contents);
    Path::new(name.unwrap_or_default())
}

/// The paths of one run. Dropping this removes the files that were made, unless [`Self::keep`] was called.
pub struct RunPaths {
    pub dir: String,
    pub params_file: String,
    /// The name of the folder of an earlier attempt, if the run has taken that over.
    pub inherited: Option<String>,
    /// A temporary folder that replaces the run's folder when no run is launched, since a script's function may write
    /// there.
    scratch: Option<OnceCell<TempDir>>,
    has_files: Cell<bool>,
    is_kept: Cell<bool>,
}

impl RunPaths {
    pub fn new(database: &Path, run: &RunId, inherited: Option<String>) -> Self {
        let root = root(database);
        let root = root.to_string_lossy();
        Self {
            dir: format!("{root}/{}", inherited.as_ref().unwrap_or(&run.0)),
            params_file: format!("{root}/{run}{PARAMS_SUFFIX}"),
            inherited,
            scratch: None,
            has_files: Cell::new(false),
            is_kept: Cell::new(false),
        }
    }

    /// Returns the paths for a run that will not be launched, as in a dry run.
    pub fn unused(database: &Path, run: &RunId) -> Self {
        let mut paths = Self::new(database, run, None);
        paths.scratch = Some(OnceCell::new());
        paths
    }

    pub fn is_unused(&self) -> bool {
        self.scratch.is_some()
    }

    /// Makes the folder that holds the folders of all runs.
    fn make_root(&self) -> std::io::Result<()> {
        let root = Path::new(&self.params_file).parent();
        root.map_or(Ok(()), git_ignore::create_ignored_folder)
    }

    /// Makes the folder, and returns its path.
    pub fn make_dir(&self) -> Result<String> {
        let making = || format!("create the folder {}", self.dir);
        let Some(scratch) = &self.scratch else {
            self.has_files.set(true);
            return self
                .make_root()
                .and_then(|()| fs::create_dir_all(&self.dir))
                .doing(making)
                .map(|()| self.dir.clone());
        };
        let fresh = tempfile::tempdir().doing(making)?;
        Ok(scratch
            .get_or_init(|| fresh)
            .path()
            .to_string_lossy()
            .into_owned())
    }

    pub fn write_params(&self, text: &str) -> Result<()> {
        let path = Path::new(&self.params_file);
        self.has_files.set(true);
        let write = || {
            self.make_root()?;
            files::create(path)?.write_all(text.as_bytes())
        };
        write().doing(|| format!("write {}", self.params_file))
    }

    /// Keeps what has been made, since the run is stored.
    pub fn keep(&self) {
        self.is_kept.set(true);
    }

    /// Replaces the run's paths in `text` with its id, so that the result does not depend on where the database is.
    pub fn abstracted(&self, text: &str, run: &RunId) -> String {
        let scratch = self.scratch.as_ref().and_then(OnceCell::get);
        let text = text.replace(&self.params_file, &format!("{run}{PARAMS_SUFFIX}"));
        let text = text.replace(&self.dir, &format!("{run}/"));
        match scratch {
            Some(scratch) => text.replace(&*scratch.path().to_string_lossy(), &format!("{run}/")),
            None => text,
        }
    }
}

impl Drop for RunPaths {
    fn drop(&mut self) {
        if self.has_files.get() && !self.is_kept.get() {
            _ = fs::remove_file(&self.params_file);
            if self.inherited.is_none() {
                _ = fs::remove_dir_all(&self.dir);
            }
        }
    }
}
