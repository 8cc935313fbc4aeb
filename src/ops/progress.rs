//! How far an experiment has come with its plan.

use serde::Serialize;

use super::ledger::{Ledger, State};
use super::outdated::Judge;
use super::plan;
use crate::model::context::Outdated;
use crate::model::error::Result;
use crate::model::experiment::{Experiment, ExperimentStatus};
use crate::model::ids::ExperimentId;
use crate::model::point::Point;
use crate::model::run::RunStatus;
use crate::model::space::{MAX_POINTS, Space};
use crate::model::time::Timestamp;
use crate::store::{RunRow, Scan, Store};

/// How many runs have each status.
#[derive(Clone, Copy, Default, Serialize)]
pub struct RunCounts {
    pub total_runs: u64,
    pub completed_runs: u64,
    pub failed_runs: u64,
    pub running_runs: u64,
    pub pending_runs: u64,
    pub pruned_runs: u64,
}

/// An experiment's runs and its plan, in figures.
#[derive(Serialize)]
pub struct Progress {
    pub status: ExperimentStatus,
    #[serde(flatten)]
    pub runs: RunCounts,
    /// The number of points in the plan, if there is one.
    pub planned_runs: Option<u64>,
    pub remaining_runs: u64,
    /// The first of the points that remain.
    #[serde(skip)]
    pub remaining: Vec<Point>,
    pub outdated_runs: u64,
    /// Whether a live process works on the experiment.
    pub active: bool,
    /// Whether a sweep has left the plan unfinished, and nothing goes on with it.
    #[serde(skip)]
    pub is_stopped: bool,
}

impl RunCounts {
    fn count(&mut self, status: RunStatus) {
        self.total_runs += 1;
        *match status {
            RunStatus::Completed => &mut self.completed_runs,
            RunStatus::Failed => &mut self.failed_runs,
            RunStatus::Running => &mut self.running_runs,
            RunStatus::Pending => &mut self.pending_runs,
            RunStatus::Pruned => &mut self.pruned_runs,
        } += 1;
    }
}

/// Measures an experiment's progress, and lists up to `listed` of the points that remain.
pub fn measure(store: &Store, id: &ExperimentId, listed: usize) -> Result<Progress> {
    measure_visiting(store, id, listed, Scan::WITHOUT_OUTPUT, |_, _| Ok(()))
}

/// Like [`measure`], and shows each run to `visit` on the way.
pub fn measure_visiting(
    store: &Store,
    id: &ExperimentId,
    listed: usize,
    scan: Scan,
    mut visit: impl FnMut(&RunRow, Option<Outdated>) -> Result<()>,
) -> Result<Progress> {
    store.read(|| {
        let plan = plan::load(store, id)?;
        let shapes = plan.as_ref().map(Space::shapes).unwrap_or_default();
        let mut judge = Judge::new(store, id)?;
        let mut ledger = Ledger::for_replay(store, id, shapes, judge.present.clone())?;
        let mut runs = RunCounts::default();
        let (mut outdated_runs, mut is_swept, mut is_tended) = (0, false, false);
        store.scan(id, scan, |row| {
            runs.count(row.status);
            let outdated = judge.outdated(row)?;
            outdated_runs += u64::from(outdated.is_some());
            is_swept |= row.exec().is_some();
            is_tended |= row.exec().is_none() && row.status.is_open();
            visit(row, outdated)?;
            ledger.enter(store, row)?;
            Ok(())
        })?;
        let mut progress = Progress {
            status: ExperimentStatus::Running,
            runs,
            planned_runs: None,
            remaining_runs: 0,
            remaining: Vec::new(),
            outdated_runs,
            active: store.is_worked_on(id)?,
            is_stopped: false,
        };
        let was_cut_short = plan.is_some_and(|plan| progress.check_off(&plan, &ledger, listed));
        if runs.total_runs == 0 {
            progress.status = ExperimentStatus::Draft;
        }
        let is_unfinished = progress.status == ExperimentStatus::Running || was_cut_short;
        progress.is_stopped = is_unfinished && is_swept && !is_tended && !progress.active;
        Ok(progress)
    })
}

impl Progress {
    /// The status as people are told it.
    pub fn state(&self) -> &'static str {
        if self.is_stopped {
            "stopped"
        } else {
            self.status.name()
        }
    }

    /// Counts the points that remain, and returns whether one does because it was interrupted or lost.
    fn check_off(&mut self, plan: &Space, ledger: &Ledger, listed: usize) -> bool {
        let mut was_cut_short = false;
        // Only exp 0.1.2 lets a grid be declared that is too large to walk; what is not walked counts as remaining.
        let walked = if plan.len() > 10 * MAX_POINTS {
            MAX_POINTS as usize / 100
        } else {
            usize::MAX
        };
        let (mut planned, mut failed) = (plan.len().saturating_sub(walked as u64), 0);
        self.remaining_runs = planned;
        for (_, point, key) in plan.distinct_points().take(walked) {
            planned += 1;
            let entry = ledger.get(key);
            let state = entry.map(|entry| entry.state);
            if state != Some(State::Done) {
                self.remaining_runs += 1;
                was_cut_short |= entry.is_some_and(|entry| entry.was_cut_short);
                failed += u64::from(state == Some(State::Failed));
                if self.remaining.len() < listed {
                    self.remaining.push(point);
                }
            }
        }
        self.planned_runs = Some(planned);
        if self.remaining_runs == 0 {
            self.status = ExperimentStatus::Completed;
        } else if failed == self.remaining_runs
            && self.runs.running_runs + self.runs.pending_runs == 0
        {
            self.status = ExperimentStatus::Failed;
        }
        was_cut_short
    }
}

/// An experiment as `exp list` shows it.
#[derive(Serialize)]
pub struct Listing {
    pub name: String,
    pub id: ExperimentId,
    pub description: Option<String>,
    pub template: Option<String>,
    pub created_at: Timestamp,
    #[serde(flatten)]
    pub progress: Progress,
}

impl Listing {
    pub fn new(experiment: Experiment, progress: Progress) -> Self {
        let Experiment {
            id,
            name,
            description,
            template,
            created_at,
            ..
        } = experiment;
        Self {
            name,
            id,
            description,
            template,
            created_at,
            progress,
        }
    }
}

pub fn list(store: &Store, wanted: Option<ExperimentStatus>) -> Result<Vec<Listing>> {
    store.read(|| {
        let listing = |experiment: Experiment| {
            measure(store, &experiment.id, 0).map(|progress| Listing::new(experiment, progress))
        };
        let mut listings = store
            .experiments()?
            .into_iter()
            .map(listing)
            .collect::<Result<Vec<_>>>()?;
        listings.retain(|listing| wanted.is_none_or(|wanted| listing.progress.status == wanted));
        Ok(listings)
    })
}
