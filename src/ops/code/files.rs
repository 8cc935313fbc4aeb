//! The files that one run had.

use std::path::{Path, PathBuf};

use crate::model::code::{FileSet, FileState, input_digest, normalize};
use crate::model::context::Context;
use crate::model::error::Result;
use crate::model::run::Run;
use crate::store::Store;

/// Where the process that launched a run stood in its project.
pub struct Place {
    /// Its working directory, from the project's root.
    folder: PathBuf,
    root: Option<PathBuf>,
}

impl Place {
    /// `working_directory` is the absolute one of the process, if that is known.
    pub fn new(context: &Context, working_directory: Option<&str>) -> Self {
        let folder = PathBuf::from(context.any_code().map_or("", |code| &code.folder));
        let root = working_directory
            .and_then(|here| Path::new(here).ancestors().nth(folder.components().count()));
        Self {
            root: root.map(Path::to_owned),
            folder,
        }
    }

    pub fn of(store: &Store, run: &Run) -> Result<Self> {
        let exec = run
            .exec
            .as_ref()
            .map(|exec| store.exec(exec))
            .transpose()?
            .flatten();
        Ok(Self::new(
            &run.context,
            exec.as_ref().map(|exec| exec.folder.as_str()),
        ))
    }

    /// The name within the project of a path that was given from the working directory.
    pub fn name(&self, path: &str) -> PathBuf {
        let path = normalize(&self.folder.join(path));
        self.root
            .as_ref()
            .and_then(|root| path.strip_prefix(root).ok())
            .unwrap_or(&path)
            .to_owned()
    }
}

/// The code and the inputs of a run, by their names within the project.
pub fn of_run(store: &Store, run: &Run) -> Result<FileSet> {
    let mut files = FileSet::new();
    for set in run.context.any_code().iter().flat_map(|code| &code.sets) {
        files.extend(store.file_set(&set.digest)?);
    }
    let place = Place::of(store, run)?;
    for (path, hash) in run.context.all_inputs() {
        let mut add = |name: &Path, hash: &str| {
            let name = name.to_string_lossy();
            let is_executable = files.get(&*name).is_some_and(|file| file.is_executable);
            files.insert(
                name.into(),
                FileState {
                    hash: hash.into(),
                    is_executable,
                },
            );
        };
        let (name, digest) = (place.name(path), input_digest(hash));
        if store.is_set_kept(&digest)?.is_none() {
            add(&name, hash);
        }
        store
            .file_set(&digest)?
            .iter()
            .for_each(|(inside, file)| add(&name.join(&**inside), &file.hash));
    }
    Ok(files)
}
