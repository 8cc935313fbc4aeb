//! Finds the ways by which a copy of the project would run the code of the work tree instead of its own.

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::copies::Copies;
use crate::model::code::{find_path, is_name_character};

/// Finds the absolute paths in a text that lead to a file in which the versions differ, or to a folder around one.
/// Each range covers the part that is the project's root.
fn leading_to_edits(text: &str, root: &Path, copies: &Copies) -> Vec<Range<usize>> {
    let root = root.to_string_lossy();
    let leads_to_edit = |found: &Range<usize>| {
        let mut rest = text[found.end..].split(|it| !is_name_character(it) && it != '/');
        let inside = rest.next().unwrap_or("").trim_start_matches('/');
        copies.differing.iter().any(|name| name.starts_with(inside))
    };
    find_path(text, &root).filter(leads_to_edit).collect()
}

/// Makes the absolute paths of edited files in a word of a command lead into the copy `top`.
pub fn redirect(word: &str, root: &Path, copies: &Copies, top: &Path) -> String {
    let (mut word, top) = (word.to_owned(), top.to_string_lossy());
    // Any other path would need quotes. The word then stays as it is, and `find` reports it.
    if top.chars().all(|it| is_name_character(it) || it == '/') {
        for found in leading_to_edits(&word, root, copies).into_iter().rev() {
            word.replace_range(found, &top);
        }
    }
    word
}

/// The files by which the Python environments in reach import a project that was installed as editable.
fn editable_installs(environments: &[PathBuf]) -> Vec<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let on_path = std::env::split_paths(&path).filter_map(|bin| Some(bin.parent()?.to_owned()));
    let mut files = Vec::new();
    for environment in on_path.chain(environments.iter().cloned()) {
        let top = glob::Pattern::escape(&environment.to_string_lossy());
        for name in ["*.pth", "__editable__*.py"] {
            let found = glob::glob(&format!("{top}/lib/python*/*-packages/{name}"));
            files.extend(found.into_iter().flatten().flatten());
        }
    }
    files
}

/// Finds a link in a shared folder that leads back to an edited file, as a workspace's package in `node_modules` does.
fn link_to_edits(root: &Path, copies: &Copies) -> Option<PathBuf> {
    let places = ["*", "@*/*", ".bin/*", "bin/*", "lib/python*/*-packages/*"];
    let patterns = copies.shared.iter().flat_map(|folder| {
        let top = glob::Pattern::escape(&folder.to_string_lossy());
        places.map(|place| format!("{top}/{place}"))
    });
    let leads_to_edit = |link: &PathBuf| {
        let real = link.canonicalize().unwrap_or_default();
        real.starts_with(root)
            && copies
                .differing
                .iter()
                .any(|name| root.join(name).starts_with(&real))
    };
    patterns
        .flat_map(|pattern| glob::glob(&pattern).into_iter().flatten().flatten())
        .find(|path| path.is_symlink() && leads_to_edit(path))
}

/// Names a search path or an editable install that leads to a place in the work tree for which `is_code` holds.
pub fn search_path_into(root: &Path, is_code: impl Fn(&Path) -> bool) -> Option<String> {
    let top = root.to_string_lossy();
    let leaks = |text: &str| {
        find_path(text, &top).any(|found| {
            let mut rest = text[found.end..].split(|it| !is_name_character(it) && it != '/');
            is_code(Path::new(rest.next().unwrap_or("").trim_start_matches('/')))
        })
    };
    let variable = std::env::vars_os().find(|(name, value)| {
        name.to_string_lossy().ends_with("PATH") && leaks(&value.to_string_lossy())
    });
    if let Some((name, _)) = variable {
        return Some(format!("${}", name.to_string_lossy()));
    }
    let mut installs = editable_installs(&[root.join(".venv"), root.join("venv")]).into_iter();
    let install = installs.find(|file| {
        crate::files::read(file).is_ok_and(|bytes| leaks(&String::from_utf8_lossy(&bytes)))
    })?;
    Some(format!("the editable install {}", install.display()))
}

/// Says why both copies might run the same code. `texts` are the commands and the controls, and `edited` are the names
/// of the code files that have changed.
pub fn find(root: &Path, copies: &Copies, texts: &[String], edited: &[String]) -> Option<String> {
    let is_apart = |name: &&String| {
        let real = root.join(name).canonicalize().unwrap_or(root.join(name));
        let [kept, edit] =
            [&copies.kept, &copies.edit].map(|top| top.join(name).canonicalize().ok());
        real.starts_with(root) && (kept != edit || kept.is_none())
    };
    if let Some(name) = edited.iter().find(|name| !is_apart(name)) {
        return Some(format!(
            "{name} has changed, and is not among the files that can be copied"
        ));
    }
    if let Some(link) = link_to_edits(root, copies) {
        let name = link.strip_prefix(root).unwrap_or(&link);
        return Some(format!(
            "the link {} leads to the edited code",
            name.display()
        ));
    }
    let leaks = |text: &str| !leading_to_edits(text, root, copies).is_empty();
    let is_for_paths = |name: &str| {
        name != "TMPDIR"
            && ["PATH", "ROOT", "DIR"]
                .iter()
                .any(|end| name.ends_with(end))
    };
    let in_variable = || {
        let (name, _) = std::env::vars_os().find(|(name, value)| {
            is_for_paths(&name.to_string_lossy()) && leaks(&value.to_string_lossy())
        })?;
        Some(format!("${}", name.to_string_lossy()))
    };
    let in_file = || {
        let mut files = copies
            .sources
            .iter()
            .cloned()
            .chain(editable_installs(&copies.shared));
        let file = files.find(|file| {
            crate::files::read(file).is_ok_and(|bytes| leaks(&String::from_utf8_lossy(&bytes)))
        })?;
        let name = file
            .strip_prefix(&copies.kept)
            .or(file.strip_prefix(&copies.edit));
        Some(name.unwrap_or(&file).display().to_string())
    };
    let in_text = texts
        .iter()
        .any(|text| leaks(text))
        .then(|| "the command or a control".to_owned());
    let place = in_text.or_else(in_variable).or_else(in_file)?;
    Some(format!(
        "{place} leads to the edited code by an absolute path"
    ))
}
