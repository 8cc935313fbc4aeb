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
fn editable_installs(copies: &Copies) -> Vec<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let on_path = std::env::split_paths(&path).filter_map(|bin| Some(bin.parent()?.to_owned()));
    let mut files = Vec::new();
    for environment in on_path.chain(copies.shared.iter().cloned()) {
        let top = glob::Pattern::escape(&environment.to_string_lossy());
        for name in ["*.pth", "__editable__*.py"] {
            let found = glob::glob(&format!("{top}/lib/python*/*-packages/{name}"));
            files.extend(found.into_iter().flatten().flatten());
        }
    }
    files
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
            .chain(editable_installs(copies));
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
