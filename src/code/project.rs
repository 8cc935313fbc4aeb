//! Finds the project's root. The names of code files are relative to it.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::git;
use crate::model::code::normalize;
use crate::store::DEFAULT_PATH;

const SYSTEM_FOLDERS: [&str; 11] = [
    "/usr", "/bin", "/sbin", "/lib", "/lib64", "/etc", "/dev", "/proc", "/sys", "/nix", "/System",
];

/// The root is the git repository around the working directory. Without one, it is the folder that holds the database,
/// or else the working directory.
pub struct Project {
    pub root: PathBuf,
    pub here: PathBuf,
    /// The folder that holds `.exp`, or else the working directory. In a repository it may lie below the root.
    pub home: PathBuf,
    pub is_repository: bool,
}

impl Project {
    pub fn find(database: &Path) -> Self {
        let here = std::env::current_dir().unwrap_or_default();
        let repository = git::repository_of(&here);
        let with_database = here
            .ancestors()
            .find(|folder| folder.join(DEFAULT_PATH) == database);
        let root = repository.or(with_database).unwrap_or(&here).to_owned();
        Self {
            is_repository: repository.is_some(),
            home: with_database.unwrap_or(&here).to_owned(),
            root,
            here,
        }
    }

    /// Converts a path that is relative to the working directory into its name in a file set.
    pub fn name(&self, path: &Path) -> Rc<str> {
        let path = normalize(&self.here.join(path));
        path.strip_prefix(&self.root)
            .unwrap_or(&path)
            .to_string_lossy()
            .into()
    }

    /// Returns the path of the file with this name.
    pub fn path(&self, name: &str) -> PathBuf {
        self.root.join(name)
    }
}

/// Whether a file comes with the system.
pub fn is_of_system(path: &Path) -> bool {
    SYSTEM_FOLDERS.iter().any(|folder| path.starts_with(folder))
}

/// Whether the file with this name comes with the system or with an installed package.
pub fn is_installed(name: &str) -> bool {
    let path = Path::new(name);
    let in_environment = || {
        path.parent()
            .is_some_and(|bin| bin.ends_with("bin") && name.contains("env"))
    };
    is_of_system(path)
        || name.contains("/site-packages/")
        || (in_environment()
            && path
                .extension()
                .is_none_or(|version| version.as_encoded_bytes().iter().all(u8::is_ascii_digit)))
}

/// Returns the user's folder for caches, which `XDG_CACHE_HOME` or `HOME` gives.
pub fn user_cache() -> Option<PathBuf> {
    let variable = |name| {
        std::env::var_os(name)
            .map(PathBuf::from)
            .filter(|path| path.is_absolute())
    };
    variable("XDG_CACHE_HOME").or_else(|| Some(variable("HOME")?.join(".cache")))
}
