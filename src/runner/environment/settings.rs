//! The folder and the variables that decide which program a name means, and which packages Python finds.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use crate::model::code::normalize;

const RELEVANT: [&str; 12] = [
    "PATH",
    "HOME",
    "PYTHONPATH",
    "PYTHONHOME",
    "PYTHONUSERBASE",
    "PYTHONNOUSERSITE",
    "PYENV_VERSION",
    "VIRTUAL_ENV",
    "UV_PROJECT",
    "UV_PROJECT_ENVIRONMENT",
    "MAMBA_ROOT_PREFIX",
    "CONDA_EXE",
];

/// How a command differs from exp itself. The default is no difference.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Settings {
    pub cwd: PathBuf,
    /// The variables that the command sets. One that it removes is empty.
    pub variables: BTreeMap<String, String>,
    /// The name of the conda environment that the command activates.
    pub conda_name: Option<String>,
}

impl Settings {
    pub fn is_relevant(variable: &str) -> bool {
        RELEVANT.contains(&variable)
    }

    /// Returns a variable, unless it is empty.
    pub fn get(&self, name: &str) -> Option<String> {
        let value = self
            .variables
            .get(name)
            .cloned()
            .or_else(|| std::env::var(name).ok());
        value.filter(|value| !value.is_empty())
    }

    /// Makes a path absolute as the command would, without following links.
    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        let joined = Path::new(".").join(&self.cwd).join(path);
        normalize(&std::path::absolute(&joined).unwrap_or(joined))
    }

    /// Lists the folders in a variable such as `PATH`.
    pub fn folders(&self, variable: &str) -> Vec<PathBuf> {
        let list = self.get(variable);
        list.iter()
            .flat_map(|list| list.split(':'))
            .map(|folder| self.path(folder))
            .collect()
    }

    /// Puts a folder at the front of `PATH`.
    pub fn prefer(&mut self, folder: &Path) {
        let search = format!(
            "{}:{}",
            self.path(folder).display(),
            self.get("PATH").unwrap_or_default()
        );
        self.variables.insert("PATH".into(), search);
    }

    /// Fills in `~`, `$NAME` and `${NAME}` as a shell would. Anything else after a `$` gives `None`.
    pub fn expand(&self, word: &str) -> Option<String> {
        let word = word
            .strip_prefix("~/")
            .map_or(word.into(), |rest| format!("$HOME/{rest}"));
        let mut pieces = word.split('$');
        let mut text = pieces.next()?.to_owned();
        for piece in pieces {
            let length = piece
                .find(|letter| !is_name_letter(letter))
                .unwrap_or(piece.len());
            let (name, rest) = match piece.strip_prefix('{') {
                Some(inner) => inner.split_once('}')?,
                None => piece.split_at(length),
            };
            match name {
                "PWD" => text += self.path("").to_str()?,
                _ if is_name(name) => text += &self.get(name).unwrap_or_default(),
                _ => return None,
            }
            text += rest;
        }
        Some(text)
    }
}

fn is_name_letter(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || letter == '_'
}

/// Tells whether a word can name a variable of the shell.
pub fn is_name(word: &str) -> bool {
    word.starts_with(|first: char| !first.is_ascii_digit()) && word.chars().all(is_name_letter)
}
