//! Notices when a later step writes into the folder of a stage run, which other points may read too.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Instant;

use crate::model::ids::RunId;
use crate::runner::stages::StageFolder;
use crate::runner::stages::folder::{self, FolderState};

/// Limits how often a large folder is looked at, so that this takes at most 1/N of the elapsed time.
const LOOK_SPACING: u32 = 50;
/// A folder with no more files than this is looked at after every run.
const FEW_FILES: u64 = 50;

struct WatchedFolder {
    stage: Rc<str>,
    state: Option<FolderState>,
    look_at: Instant,
    /// The last run that had the folder, unless the folder has been looked at since.
    unchecked_run: Option<RunId>,
}

/// The folders that the runs of one call have been given.
#[derive(Default)]
pub struct FolderWatch {
    folders: HashMap<PathBuf, WatchedFolder>,
    /// The stages that the user has been warned about.
    warned: HashSet<Rc<str>>,
}

impl FolderWatch {
    /// Remembers the folders that a run is about to get, as they are now.
    pub fn note_launch(&mut self, folders: &[StageFolder]) {
        for StageFolder { stage, path } in
            folders.iter().filter(|it| !self.warned.contains(&it.stage))
        {
            self.folders
                .entry(path.clone())
                .or_insert_with(|| WatchedFolder {
                    stage: stage.clone(),
                    state: folder::look(path),
                    look_at: Instant::now(),
                    unchecked_run: None,
                });
        }
    }

    /// Looks at the folders of a run that has ended, if that is due. Returns a warning for each that has changed.
    pub fn note_end(&mut self, run: &RunId, folders: &[StageFolder]) -> Vec<String> {
        let mut warnings = Vec::new();
        for StageFolder { path, .. } in folders {
            if let Some(watched) = self.folders.get_mut(path) {
                watched.unchecked_run = Some(run.clone());
                if watched.look_at <= Instant::now() {
                    warnings.extend(watched.check(path, &mut self.warned));
                }
            }
        }
        warnings
    }

    /// Looks at the folders for which that has been put off.
    pub fn finish(&mut self) -> Vec<String> {
        let folders = self.folders.iter_mut();
        folders
            .filter_map(|(path, watched)| watched.check(path, &mut self.warned))
            .collect()
    }
}

impl WatchedFolder {
    fn check(&mut self, path: &std::path::Path, warned: &mut HashSet<Rc<str>>) -> Option<String> {
        let run = self
            .unchecked_run
            .take()
            .filter(|_| !warned.contains(&self.stage))?;
        let started = Instant::now();
        let now = folder::look(path);
        if now
            .as_ref()
            .is_some_and(|now| now.listing.files > FEW_FILES)
        {
            self.look_at = started + started.elapsed() * LOOK_SPACING;
        }
        (now != self.state && warned.insert(self.stage.clone())).then(|| {
            format!(
                "the folder of the stage '{0}' was modified by run {1}, or by another that used it, and later runs see that; \
                 have the step write to its own {{run_dir}}, and restore the folder with --rerun-from {0}",
                self.stage,
                run.short()
            )
        })
    }
}
