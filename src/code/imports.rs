//! Finds the files that a program loads, by reading its source. This catches modules that git does not track yet.

use std::collections::HashSet;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::modules::{PythonModules, top_module};
use crate::files;
use crate::model::code::{is_name_character, normalize};

const MOST_FILES: usize = 300;
const LONGEST_TEXT: u64 = 256 << 10;
const KEYWORDS: [&str; 6] = ["source", "require", "include", "dofile", "import", "from"];

/// Returns the files that `program` imports, directly or indirectly. Modules are looked for beside it and in `cwd`.
pub fn imports(program: &Path, cwd: &Path) -> Vec<PathBuf> {
    imports_among(program, cwd, &PythonModules::default())
}

/// Does the same as [`imports`], and also looks among `modules` for what is not found nearby.
pub fn imports_among(program: &Path, cwd: &Path, modules: &PythonModules) -> Vec<PathBuf> {
    let mut found = vec![program.to_owned()];
    let mut tried = HashSet::from([program.to_owned()]);
    let mut next = 0;
    while let Some(file) = found.get(next).filter(|_| next < MOST_FILES).cloned() {
        next += 1;
        let (text, language) = (source_text(&file), language(&file));
        // Python looks for the modules of a linked program beside the link's target.
        let target = file
            .is_symlink()
            .then(|| file.canonicalize().ok())
            .flatten();
        let beside_target = target.as_deref().and_then(Path::parent);
        let nearby = [file.parent(), program.parent(), Some(cwd), beside_target];
        let is_nearby = |name: &str| {
            let top = top_module(name);
            let files = [format!("{top}.py"), format!("{top}/__init__.py")];
            let mut folders = nearby.iter().flatten();
            folders.any(|folder| files.iter().any(|file| folder.join(file).is_file()))
        };
        let statements = match &*language {
            "py" => python_statements(&text),
            _ => text.lines().map(str::to_owned).collect(),
        };
        for name in statements.iter().flat_map(|it| names(it.trim(), &language)) {
            let elsewhere = modules
                .folders_for(&name)
                .filter(|_| language == "py" && !is_nearby(&name));
            for folder in nearby.into_iter().flatten().chain(elsewhere) {
                let path = normalize(&folder.join(&name));
                if tried.insert(path.clone()) && path.is_file() {
                    found.push(path);
                }
            }
        }
    }
    found.split_off(1)
}

/// Returns the start of a source file. It is empty if the file is binary or cannot be read.
pub fn source_text(path: &Path) -> String {
    let bytes = first_bytes(path, LONGEST_TEXT);
    let text = String::from_utf8_lossy(if bytes.contains(&0) { b"" } else { &bytes });
    text.trim_start_matches('\u{feff}').to_owned()
}

fn first_bytes(path: &Path, most: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    _ = files::open(path).and_then(|file| file.take(most).read_to_end(&mut bytes));
    bytes
}

/// Returns a file's extension. For a script without one, it returns the extension that suits its `#!` line.
pub fn language(path: &Path) -> String {
    if let Some(extension) = path.extension() {
        return extension.to_string_lossy().into_owned();
    }
    let start = first_bytes(path, 200);
    let start = String::from_utf8_lossy(start.strip_prefix(b"#!").unwrap_or_default());
    let mut words = start.lines().take(1).flat_map(|it| it.split(['/', ' ']));
    let extension = words.find_map(|word| match word {
        "sh" | "bash" | "dash" | "zsh" => Some("sh"),
        _ if word.starts_with("python") => Some("py"),
        _ if word.starts_with("lua") => Some("lua"),
        _ => None,
    });
    extension.unwrap_or_default().to_owned()
}

/// Splits Python source into statements, well enough for imports. One that has several lines comes out as one.
fn python_statements(text: &str) -> Vec<String> {
    let (mut statements, mut pending) = (Vec::new(), String::new());
    for line in text.lines() {
        let code = line.split('#').next().unwrap_or(line).trim();
        // What began like an import may have been a sentence in a string.
        if is_import(code) && !pending.is_empty() && !pending.ends_with("\\ ") {
            statements.push(std::mem::take(&mut pending));
        }
        pending.push_str(code);
        pending.push(' ');
        let is_open = pending.contains('(') && !code.contains(')');
        if !(is_import(&pending) && (is_open || code.ends_with('\\'))) {
            let parts = pending.split([';', ':']).filter(|it| is_import(it.trim()));
            statements.extend(parts.map(|part| part.replace('\\', " ")));
            statements.extend(import_by_call(code));
            pending.clear();
        }
    }
    statements
}

fn is_import(code: &str) -> bool {
    code.starts_with("import ") || code.starts_with("from ")
}

/// Rewrites `importlib.import_module("a.b")` as a statement.
fn import_by_call(code: &str) -> Option<String> {
    let (_, arguments) = code.split_once("import_module(")?;
    Some(format!("import {}", arguments.split(['"', '\'']).nth(1)?))
}

/// Returns the files that a configuration file includes, directly or indirectly. These are the files in its folder that
/// have the same extension and whose names it mentions.
///
/// The mention may leave out the extension, as in Hydra's `defaults: [base]`.
pub fn included_configs(config: &Path) -> Vec<PathBuf> {
    let (Some(folder), Some(extension)) = (config.parent(), config.extension()) else {
        return Vec::new();
    };
    let suffix = format!(".{}", extension.to_string_lossy());
    let mut found = vec![config.to_owned()];
    let mut next = 0;
    while let Some(file) = found.get(next).filter(|_| next < MOST_FILES).cloned() {
        next += 1;
        for word in words_in(&file) {
            let path = folder.join(format!("{}{suffix}", word.trim_end_matches(&suffix)));
            if path.is_file() && !found.contains(&path) {
                found.push(path);
            }
        }
    }
    found.split_off(1)
}

/// The words in a file that could be file names. A file that cannot be read has none.
pub fn words_in(path: &Path) -> HashSet<String> {
    let bytes = match path.is_file() {
        true => first_bytes(path, LONGEST_TEXT),
        false => Vec::new(),
    };
    String::from_utf8_lossy(&bytes)
        .split(|character| !is_name_character(character))
        .filter(|word| !word.is_empty())
        .map(str::to_owned)
        .collect()
}

/// The relative paths that one line of a file with this extension may load.
fn names(line: &str, extension: &str) -> Vec<String> {
    let words = line.split(|letter: char| letter.is_whitespace() || "\"'(),;<>#".contains(letter));
    let words: Vec<&str> = words.filter(|word| !word.is_empty()).collect();
    if extension == "py" {
        return match words[..] {
            ["import", ref modules @ ..] => modules
                .iter()
                .flat_map(|module| python_files(module))
                .collect(),
            ["from", module, "import", ref members @ ..] => {
                let dot = if module.ends_with('.') { "" } else { "." };
                let inner = members
                    .iter()
                    .flat_map(|member| python_files(&format!("{module}{dot}{member}")));
                python_files(module).into_iter().chain(inner).collect()
            }
            _ => Vec::new(),
        };
    }
    let loaded = words
        .windows(2)
        .filter(|pair| pair[0] == "." || KEYWORDS.contains(&pair[0]))
        .map(|pair| pair[1]);
    let spellings = |name: &str| match extension {
        "lua" if !name.ends_with(".lua") => {
            [".lua", "/init.lua"].map(|end| name.replace('.', "/") + end)
        }
        _ => [name.to_owned(), format!("{name}.{extension}")],
    };
    loaded
        .flat_map(spellings)
        .filter(|name| !name.starts_with('/'))
        .collect()
}

/// The files of a Python module and of the packages that it is in.
fn python_files(module: &str) -> Vec<String> {
    let absolute = module.trim_start_matches('.');
    let mut path = "../".repeat((module.len() - absolute.len()).saturating_sub(1));
    let mut files = Vec::new();
    for part in absolute.split('.').filter(|part| !part.is_empty()) {
        files.extend([
            format!("{path}{part}.py"),
            format!("{path}{part}/__init__.py"),
        ]);
        path = format!("{path}{part}/");
    }
    files
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn python_imports_are_followed_across_lines_and_folders() {
        let program = "#!/usr/bin/env python3\nfrom p import (  # (two)\n    a,\n    b,\n)\nfrom p import \\\n c\n\
            import os; import d\nif True: import e\nm = importlib.import_module('f')\nimport far  # not grade\n";
        let imported = "p/a.py p/b.py p/c.py d.py e.py f.py lib/far.py";
        let names: HashSet<&str> = imported
            .split(' ')
            .chain(["grade.py", "old/d.py"])
            .collect();
        let modules = names.iter().map(|name| (*name, ""));
        let folder = files::sample_folder(modules.chain([("fit", program)]));
        let root = folder.path();
        let found = imports_among(&root.join("fit"), root, &PythonModules::among(root, names));
        let expected: Vec<_> = imported.split(' ').map(|name| root.join(name)).collect();
        assert_eq!(found, expected);
    }

    #[test]
    fn a_line_names_what_it_loads() {
        let cases = [
            ("import os, lib.model as m", "py", "lib/model.py"),
            ("from lib import model", "py", "lib/model.py"),
            ("from lib import model", "py", "lib/__init__.py"),
            ("from ..util import f", "py", "../util.py"),
            ("from . import data", "py", "data.py"),
            (". ./lib.sh", "sh", "./lib.sh"),
            ("local m = require('lib.model')", "lua", "lib/model.lua"),
            ("source(\"fit.R\")", "R", "fit.R"),
            ("import {f} from './util'", "js", "./util.js"),
        ];
        for (line, extension, file) in cases {
            assert!(
                names(line, extension).contains(&file.to_owned()),
                "{line}: {:?}",
                names(line, extension)
            );
        }
    }
}
