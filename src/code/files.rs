//! Looks up the code files and inputs that a run started with.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use crate::code::revisions::content::revision_of;
use crate::model::code::{FileSet, FileState, SetRef, input_digest, normalize};
use crate::model::context::Context;
use crate::model::error::Result;
use crate::model::run::Run;
use crate::store::Store;

/// The location, within its project, of the process that launched a run.
pub struct CodeLocation {
    /// The working directory of the process, relative to the project's root.
    folder: PathBuf,
    root: Option<PathBuf>,
}

impl CodeLocation {
    /// `working_directory` is the absolute working directory of the process, if it is known.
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

    /// The absolute path that the project's root had, if that is known.
    pub fn root(&self) -> Option<&Path> {
        self.root.as_deref()
    }

    /// Converts a path that is relative to the working directory into a name relative to the project's root.
    pub fn name(&self, path: &str) -> PathBuf {
        let path = normalize(&self.folder.join(path));
        self.root
            .as_ref()
            .and_then(|root| path.strip_prefix(root).ok())
            .unwrap_or(&path)
            .to_owned()
    }
}

/// A code file in the version that a run started with.
pub struct CodeFile {
    pub name: Rc<str>,
    pub hash: Rc<str>,
}

/// Looks up single files in stored sets, and loads each set only once.
pub struct CodeFiles<'a> {
    store: &'a Store,
    sets: HashMap<String, FileSet>,
}

impl<'a> CodeFiles<'a> {
    pub fn new(store: &'a Store) -> Self {
        Self {
            store,
            sets: HashMap::new(),
        }
    }

    /// The hash that a file has in a set.
    pub fn hash_in(&mut self, set: &SetRef, name: &str) -> Result<Option<Rc<str>>> {
        if !self.sets.contains_key(&set.digest) {
            self.sets
                .insert(set.digest.clone(), self.store.file_set(&set.digest)?);
        }
        Ok(self.sets[&set.digest]
            .get(name)
            .map(|file| file.hash.clone()))
    }

    /// Returns the version of the file at `path` that was recorded in a context. `exec_folder` is the working directory
    /// of the process that launched its runs.
    pub fn recorded_file(
        &mut self,
        context: &Context,
        exec_folder: &str,
        path: &str,
    ) -> Result<Option<CodeFile>> {
        let name = CodeLocation::new(context, Some(exec_folder)).name(path);
        let name: Rc<str> = name.to_string_lossy().into();
        for set in context.code.iter().flat_map(|code| &code.sets) {
            if let Some(hash) = self.hash_in(set, &name)? {
                return Ok(Some(CodeFile { name, hash }));
            }
        }
        Ok(None)
    }
}

/// The code and the inputs of a run, by their names within the project.
pub fn of_run(store: &Store, run: &Run) -> Result<FileSet> {
    let mut files = FileSet::new();
    for set in run.context.any_code().iter().flat_map(|code| &code.sets) {
        files.extend(store.file_set(&set.digest)?);
    }
    let place = CodeLocation::of(store, run)?;
    for (path, hash) in run
        .context
        .all_inputs()
        .filter(|(path, _)| revision_of(path).is_none())
    {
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

/// Returns a note for the user if the run's code was not recorded.
pub fn note_on_code(run: &Run) -> Option<String> {
    let why = match (&run.context.code, &run.context.assumed.code) {
        (Some(_), _) => return None,
        (None, Some(_)) => "; these are the files as exp first saw them afterwards",
        (None, None) => "",
    };
    Some(format!(
        "the code of run {} was not recorded{why}",
        run.id.short()
    ))
}
