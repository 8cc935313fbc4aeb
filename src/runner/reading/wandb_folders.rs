//! Finds the folders of a run's W&B runs.
//!
//! They are in the run's folder, unless the program passes a `dir` of its own, as Lightning always does. Then their names
//! end with the run's id, and W&B prints their paths unless it is told to be silent.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::input::strip_escapes;
use crate::model::run::Stream;
use crate::request::RunContext;

/// What W&B prints before the path, when a run starts and when it ends.
const ANNOUNCEMENTS: [&str; 2] = ["wandb: Run data is saved locally in ", "wandb: wandb sync "];
const LONGEST_LINE: usize = 8 << 10;
/// A folder that nobody has announced is looked for this many levels under the child's.
const SEARCHED_LEVELS: usize = 3;

/// Where to look for them.
pub struct WandbFolders {
    run_id: String,
    run_dir: PathBuf,
    cwd: PathBuf,
    /// The folders that were announced or searched for.
    known: BTreeSet<PathBuf>,
    /// The end of the last line of each stream.
    open_lines: [Vec<u8>; 2],
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    entries.map(|entry| entry.path())
}

/// Lists the folders of the W&B runs whose `dir` is `root`, and whose names end with `suffix`.
fn runs_under(root: &Path, suffix: &str) -> Vec<PathBuf> {
    let is_run = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        name.trim_start_matches("offline-").starts_with("run-") && name.ends_with(suffix)
    };
    let all = ["wandb", ".wandb"]
        .into_iter()
        .flat_map(|name| entries(&root.join(name)));
    all.filter(is_run).collect()
}

fn file_in(folder: &Path) -> Option<PathBuf> {
    entries(folder).find(|path| path.extension().is_some_and(|it| it == "wandb"))
}

impl WandbFolders {
    pub fn new(run: &RunContext, cwd: &str) -> Self {
        Self {
            run_id: run.run.to_string(),
            run_dir: run.paths.dir.clone().into(),
            cwd: Path::new(".").join(cwd),
            known: BTreeSet::new(),
            open_lines: Default::default(),
        }
    }

    /// Takes the next bytes that the run has printed.
    pub fn feed(&mut self, stream: Stream, bytes: &[u8]) {
        let line = &mut self.open_lines[stream as usize];
        for piece in bytes.split_inclusive(|byte| *byte == b'\n') {
            line.extend(&piece[piece.len().saturating_sub(LONGEST_LINE)..]);
            line.drain(..line.len().saturating_sub(LONGEST_LINE));
            if !piece.ends_with(b"\n") {
                continue;
            }
            if memchr::memmem::find(line, b"run-").is_some() {
                let text = String::from_utf8_lossy(&strip_escapes(line)).into_owned();
                let path = ANNOUNCEMENTS
                    .iter()
                    .find_map(|start| text.split_once(start));
                self.known
                    .extend(path.map(|(_, path)| self.cwd.join(path.trim_end())));
            }
            line.clear();
        }
    }

    /// Searches under the child's folder, for a program that has changed its working directory or silenced W&B.
    pub fn search(&mut self) {
        let mut level = vec![self.cwd.clone()];
        for _ in 0..SEARCHED_LEVELS {
            let entries = level.iter().flat_map(std::fs::read_dir).flatten().flatten();
            let is_searched = |entry: &std::fs::DirEntry| {
                entry.file_type().is_ok_and(|kind| kind.is_dir())
                    && !entry.file_name().to_string_lossy().starts_with('.')
            };
            level = entries
                .filter(is_searched)
                .map(|entry| entry.path())
                .collect();
            self.known
                .extend(level.iter().flat_map(|root| runs_under(root, &self.run_id)));
        }
    }

    fn folders(&self) -> BTreeSet<PathBuf> {
        let found = [
            runs_under(&self.run_dir, ""),
            runs_under(&self.cwd, &self.run_id),
        ]
        .concat();
        found
            .iter()
            .chain(&self.known)
            .filter_map(|folder| folder.canonicalize().ok())
            .collect()
    }

    /// Lists the `.wandb` files. Their names make that the order of their start, to the second.
    pub fn files(&self) -> Vec<PathBuf> {
        self.folders()
            .iter()
            .filter_map(|folder| file_in(folder))
            .collect()
    }

    /// Returns the folder of a W&B run, if none of them has a `.wandb` file.
    pub fn folder_without_file(&self) -> Option<PathBuf> {
        self.folders()
            .pop_first()
            .filter(|_| self.files().is_empty())
    }
}
