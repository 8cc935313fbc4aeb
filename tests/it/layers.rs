//! The source keeps to the layers of `docs/architecture.md`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use crate::harness::repository;

/// From the top down, each with the crates that it may use and the layers without them may not.
const LAYERS: [(&str, &[&str]); 13] = [
    ("cli", &["clap", "oxhttp", "rmcp", "tokio"]),
    ("script", &["mlua"]),
    (
        "report",
        &[
            "comfy_table",
            "flate2",
            "pdf_writer",
            "subsetter",
            "tiny_skia",
            "ttf_parser",
        ],
    ),
    ("runner", &["duct"]),
    ("ops", &[]),
    ("results", &[]),
    ("code", &["duct"]),
    ("analysis", &["statrs"]),
    ("formula", &["mlua"]),
    ("store", &["rusqlite"]),
    ("request", &[]),
    (
        "input",
        &[
            "flate2",
            "encoding_rs",
            "prost",
            "quick_xml",
            "toml",
            "yaml_rust2",
        ],
    ),
    ("model", &[]),
];

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .flat_map(|entry| sources(&entry.unwrap().path()))
            .collect(),
        Err(_) => vec![path.to_owned()],
    }
}

#[test]
fn imports_point_down_and_each_crate_stays_in_its_layer() {
    for (at, (layer, own_crates)) in LAYERS.iter().enumerate() {
        let above = LAYERS[..at]
            .iter()
            .map(|(above, _)| format!("crate::{above}"));
        let others = LAYERS
            .iter()
            .flat_map(|(_, crates)| *crates)
            .filter(|name| !own_crates.contains(name));
        let forbidden: Vec<_> = above
            .chain(others.map(|name| format!("{name}::")))
            .chain(["crate::{".into()])
            .collect();
        for path in sources(&repository(&format!("src/{layer}"))) {
            let text = fs::read_to_string(&path).unwrap();
            assert_eq!(
                forbidden.iter().find(|import| text.contains(*import)),
                None,
                "{}",
                path.display()
            );
        }
    }
}

#[test]
fn files_are_opened_through_one_door() {
    // These open only `/proc`, the spool, or the files that exp keeps beside the database.
    let exempt = [
        "src/files.rs",
        "src/store",
        "src/runner/slurm",
        "src/model/process.rs",
        "src/runner/local/stall.rs",
    ];
    let calls = [
        "File::open",
        "File::create",
        "File::options",
        "OpenOptions",
        "fs::read(",
        "fs::read_to",
        "fs::write",
        "fs::copy",
    ];
    for path in sources(&repository("src")) {
        if !exempt
            .iter()
            .any(|exempt| path.starts_with(repository(exempt)))
        {
            let text = fs::read_to_string(&path).unwrap();
            assert_eq!(
                calls.iter().find(|call| text.contains(*call)),
                None,
                "{}",
                path.display()
            );
        }
    }
}

/// The paths in a `use` item, with its braces opened: `a::{b, c::d}` gives `a::b` and `a::c::d`.
fn paths_in(tree: &str) -> Vec<String> {
    let Some((prefix, rest)) = tree.split_once('{') else {
        return vec![tree.trim().to_owned()];
    };
    let mut depth = 0;
    let is_separator = |letter| {
        depth += i32::from(letter == '{') - i32::from(letter == '}');
        letter == ',' && depth == 0
    };
    let items: Vec<&str> = rest
        .trim_end()
        .strip_suffix('}')
        .unwrap()
        .split(is_separator)
        .collect();
    let inner = items
        .into_iter()
        .filter(|item| !item.trim().is_empty())
        .flat_map(paths_in);
    inner
        .map(|path| format!("{}{path}", prefix.trim()))
        .collect()
}

/// The names from the root of the crate down to a module or an item.
type ModulePath = Vec<String>;

/// What one file names in others, and what it re-exports.
#[derive(Default)]
struct Module {
    uses: Vec<ModulePath>,
    exports: Vec<ModulePath>,
}

fn modules() -> BTreeMap<ModulePath, Module> {
    let name = |path: &Path| -> ModulePath {
        let parts = path
            .strip_prefix(repository("src"))
            .unwrap()
            .with_extension("");
        parts
            .iter()
            .map(|part| part.to_str().unwrap().to_owned())
            .filter(|part| part != "mod")
            .collect()
    };
    let is_code = |path: &PathBuf| path.extension().unwrap() == "rs" && !path.ends_with("tests.rs");
    let files: Vec<PathBuf> = sources(&repository("src"))
        .into_iter()
        .filter(is_code)
        .collect();
    let mut modules = BTreeMap::new();
    for path in &files {
        let own = name(path);
        let absolute = |written: &str| {
            let mut path = own.clone();
            for part in written.split("::") {
                match part {
                    "crate" => path.clear(),
                    "super" => _ = path.pop(),
                    "self" => {}
                    name => path.push(name.split(' ').next().unwrap().to_owned()),
                }
            }
            // A path into another crate begins with no module of this one.
            let is_child = files
                .iter()
                .any(|file| path.len() > own.len() && name(file) == path[..=own.len()]);
            (is_child
                || ["crate::", "super::"]
                    .iter()
                    .any(|start| written.starts_with(start)))
            .then_some(path)
        };
        let text = fs::read_to_string(path).unwrap();
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
        let code: Vec<&str> = code
            .lines()
            .filter(|line| !line.trim_start().starts_with("//"))
            .collect();
        let mut module = Module::default();
        for statement in (code.join("\n") + "\n").split(";\n").map(str::trim) {
            if let Some(tree) = statement.strip_prefix("pub use ") {
                module
                    .exports
                    .extend(paths_in(tree).iter().filter_map(|path| absolute(path)));
            } else if let Some(tree) = statement.strip_prefix("use ") {
                module
                    .uses
                    .extend(paths_in(tree).iter().filter_map(|path| absolute(path)));
            } else {
                let words = statement
                    .split(|letter: char| !letter.is_alphanumeric() && !"_:".contains(letter));
                module.uses.extend(
                    words
                        .filter(|word| word.contains("::"))
                        .filter_map(absolute),
                );
            }
        }
        modules.insert(own, module);
    }
    modules
}

/// The module that defines an item, behind any re-exports.
fn home(modules: &BTreeMap<ModulePath, Module>, item: &[String]) -> Option<ModulePath> {
    let length = (1..=item.len())
        .rev()
        .find(|&length| modules.contains_key(&item[..length]))?;
    let mut exports = modules[&item[..length]].exports.iter();
    match exports.find(|export| export.last() == item.get(length)) {
        Some(export) => home(modules, export),
        None => Some(item[..length].to_vec()),
    }
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let modules = modules();
    let imports = |(own, module): (&ModulePath, &Module)| {
        let homes = module.uses.iter().filter_map(|item| home(&modules, item));
        (
            own.join("/"),
            homes
                .filter(|home| home != own)
                .map(|home| home.join("/"))
                .collect(),
        )
    };
    let mut left: BTreeMap<String, BTreeSet<String>> = modules.iter().map(imports).collect();
    assert!(
        left["results/ledger/reading"].contains("store/scan"),
        "imports are not being found"
    );
    // A file that imports none of the rest, or that none of the rest imports, is on no circle.
    loop {
        let before = left.clone();
        let imported: BTreeSet<&String> = before.values().flatten().collect();
        left.retain(|own, imports| !imports.is_empty() && imported.contains(own));
        left.values_mut()
            .for_each(|imports| imports.retain(|import| before.contains_key(import)));
        if left == before {
            break;
        }
    }
    assert!(left.is_empty(), "{left:#?}");
}

#[test]
fn only_the_list_of_backends_knows_slurm() {
    for (path, module) in modules() {
        let is_inside = path.starts_with(&["runner".into(), "slurm".into()]);
        let imports_it = module
            .uses
            .iter()
            .any(|item| item.starts_with(&["runner".into(), "slurm".into()]));
        assert_eq!(
            imports_it && !is_inside,
            path == ["runner", "backends"],
            "{path:?}"
        );
    }
}
