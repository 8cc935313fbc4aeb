//! Finds the project's Python modules by name, wherever they are.
//!
//! A program can reach them through `PYTHONPATH`, `sys.path` or an editable install, none of which exp sees.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::listing::FileListing;
use super::project::Project;
use crate::model::code::Scope;

/// For each name that an `import` can begin with, the folders that have such a module or package.
#[derive(Default)]
pub struct PythonModules(HashMap<String, BTreeSet<PathBuf>>);

impl PythonModules {
    pub fn of(project: &Project) -> Self {
        let listing = FileListing::of(&Scope::Beside(String::new()), project);
        let names = listing.files.iter().map(|(name, _)| &**name);
        Self::among(&project.root, names.collect())
    }

    /// `files` are relative to `root`.
    pub fn among(root: &Path, files: HashSet<&str>) -> Self {
        let mut modules = Self::default();
        for file in files.iter().filter_map(|file| file.strip_suffix(".py")) {
            let mut folder = String::new();
            for part in file.split('/') {
                // What lies inside a package is imported through the package's name.
                if !folder.is_empty() && files.contains(&*format!("{folder}__init__.py")) {
                    break;
                }
                let folders = modules.0.entry(part.to_owned()).or_default();
                folders.insert(root.join(&folder));
                folder = format!("{folder}{part}/");
            }
        }
        modules
    }

    /// Lists the folders from which a path such as `package/module.py` may be imported.
    pub fn folders_for(&self, path: &str) -> impl Iterator<Item = &Path> {
        let folders = self.0.get(top_module(path)).into_iter().flatten();
        folders.map(PathBuf::as_path)
    }
}

/// The first name in a path such as `package/module.py`.
pub fn top_module(path: &str) -> &str {
    path.split(['/', '.']).next().unwrap_or(path)
}
