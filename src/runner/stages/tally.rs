//! The counts of the runs that each step reuses and has to make, with the reasons in words.

use std::collections::{BTreeSet, HashSet};
use std::rc::Rc;

use super::route::Why;
use crate::model::stage::StageKey;
use crate::model::text::a_few;

const MOST_REASONS: usize = 4;

/// What has been counted of one step.
#[derive(Default)]
pub struct StepTally {
    pub reused: HashSet<StageKey>,
    pub to_do: HashSet<StageKey>,
    changed: BTreeSet<Rc<str>>,
    reasons: Vec<Why>,
}

impl StepTally {
    pub fn add_reason(&mut self, why: &Why) {
        let is_alike =
            |known: &Why| known == why || matches!((known, why), (Why::Failed(_), Why::Failed(_)));
        match why {
            Why::Changed(files) => self.changed.extend(files.iter().cloned()),
            _ if !self.reasons.iter().any(is_alike) => self.reasons.push(why.clone()),
            _ => {}
        }
    }

    pub fn why(&self) -> Vec<String> {
        let changed = (!self.changed.is_empty()).then(|| Why::Changed(self.changed.clone()));
        changed
            .iter()
            .chain(&self.reasons)
            .take(MOST_REASONS)
            .map(explain)
            .collect()
    }
}

fn explain(why: &Why) -> String {
    match why {
        Why::New => "not run yet".into(),
        Why::Changed(files) => format!("{} changed", a_few(files)),
        Why::Command => "its command changed".into(),
        Why::Requested => "--rerun-from asks for it".into(),
        Why::FolderGone => "its folder is gone".into(),
        Why::Failed(run) => format!("run {} failed", run.short()),
        Why::After(stage) => format!("it depends on {stage}"),
        Why::Outdated => "its last run is outdated".into(),
    }
}

/// The tallies of the stages, followed by that of `cmd`.
pub struct Outlook {
    pub steps: Vec<StepTally>,
    pub done_points: u64,
    pub points_to_do: u64,
}

impl Outlook {
    pub fn new(steps: usize) -> Self {
        Self {
            steps: (0..steps).map(|_| StepTally::default()).collect(),
            done_points: 0,
            points_to_do: 0,
        }
    }
}
