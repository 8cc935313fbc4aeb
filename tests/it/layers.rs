//! The source keeps to the layers of `docs/architecture.md`.

use std::fs;
use std::path::{Path, PathBuf};

use crate::harness::repository;

/// From the top down, each with the crates that only it may use.
const LAYERS: [(&str, &[&str]); 10] = [
    ("cli", &["clap"]),
    ("script", &["mlua"]),
    ("report", &["comfy_table"]),
    ("runner", &["duct"]),
    ("ops", &[]),
    ("analysis", &["statrs"]),
    ("store", &["rusqlite"]),
    ("request", &[]),
    ("input", &["flate2", "encoding_rs"]),
    ("model", &[]),
];

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

#[test]
fn imports_point_down_and_each_crate_stays_in_its_layer() {
    for (at, (layer, _)) in LAYERS.iter().enumerate() {
        let above = LAYERS[..at].iter().map(|(above, _)| format!("crate::{above}"));
        let others = LAYERS.iter().filter(|(other, _)| other != layer).flat_map(|(_, crates)| *crates);
        let forbidden: Vec<_> =
            above.chain(others.map(|name| format!("{name}::"))).chain(["crate::{".into()]).collect();
        for path in sources(&repository(&format!("src/{layer}"))) {
            let text = fs::read_to_string(&path).unwrap();
            assert_eq!(forbidden.iter().find(|import| text.contains(*import)), None, "{}", path.display());
        }
    }
}

#[test]
fn files_are_opened_through_one_door() {
    // These open only `/proc`, the spool, or the files that exp keeps beside the database.
    let exempt =
        ["src/files.rs", "src/store", "src/runner/slurm", "src/model/process.rs", "src/runner/local/orphans.rs"];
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
        if !exempt.iter().any(|exempt| path.starts_with(repository(exempt))) {
            let text = fs::read_to_string(&path).unwrap();
            assert_eq!(calls.iter().find(|call| text.contains(*call)), None, "{}", path.display());
        }
    }
}
