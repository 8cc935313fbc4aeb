//! What the dispatcher keeps track of in a call with stages.

use std::time::Instant;

use indexmap::IndexMap;

use super::folder_watch::FolderWatch;
use crate::model::point::Point;
use crate::model::run::Run;
use crate::model::stage::StageKey;
use crate::runner::observer::StageCounts;
use crate::runner::stages::Stages;

/// The state of a call's stages.
pub struct Staging<'a> {
    pub stages: Stages<'a>,
    pub constants: &'a Point,
    pub counts: Vec<StageCounts>,
    /// The failed runs of shared stages, each with the number of points that it blocks.
    pub failures: IndexMap<StageKey, (Run, u64)>,
    pub folders: FolderWatch,
    pub look_at: Instant,
    pub has_explained_waiting: bool,
}

impl<'a> Staging<'a> {
    pub fn new(stages: Stages<'a>, constants: &'a Point) -> Self {
        let counts = |stage| StageCounts {
            name: stages.name(stage).to_string(),
            ..StageCounts::default()
        };
        Self {
            stages,
            constants,
            counts: (0..stages.count()).map(counts).collect(),
            failures: IndexMap::new(),
            folders: FolderWatch::default(),
            look_at: Instant::now(),
            has_explained_waiting: false,
        }
    }
}
