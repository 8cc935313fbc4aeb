//! How far an experiment has come with its plan.

use std::collections::HashSet;

use serde::Serialize;

use super::failures::FailureGroup;
use super::summary::{ExperimentSummary, RunCounts};
use crate::model::error::Result;
use crate::model::experiment::{Experiment, ExperimentStatus};
use crate::model::ids::{ExperimentId, RunId};
use crate::model::point::Point;
use crate::model::time::Timestamp;
use crate::request::{self, ListedStatus};
use crate::store::Store;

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
    /// Whether a sweep has left the plan unfinished, and no process is working on it.
    #[serde(skip)]
    pub is_stopped: bool,
    #[serde(skip)]
    pub failure_causes: Vec<FailureGroup>,
}

/// Measures an experiment's progress, and lists up to `listed` of the points that remain.
pub fn measure(store: &Store, id: &ExperimentId, listed: usize) -> Result<Progress> {
    store.read(|| of_summary(store, id, ExperimentSummary::take(store, id, listed)?))
}

/// Like [`measure`], for a caller that has taken the summary in the same snapshot.
pub fn of_summary(
    store: &Store,
    id: &ExperimentId,
    summary: ExperimentSummary,
) -> Result<Progress> {
    let failure_causes = summary.failures.groups(store)?;
    let recovered_runs = failure_causes
        .iter()
        .map(|group| group.recovered_runs)
        .sum();
    let runs = RunCounts {
        recovered_runs,
        ..summary.runs
    };
    let active = store.is_worked_on(id)?;
    let planned_runs = summary
        .checklist
        .as_ref()
        .map(|checklist| checklist.planned);
    let checklist = summary.checklist.unwrap_or_default();
    let remaining_runs = checklist.remaining();
    let is_idle = runs.running_runs + runs.pending_runs == 0;
    let status = match planned_runs {
        _ if runs.total_runs == 0 => ExperimentStatus::Draft,
        Some(_) if remaining_runs == 0 => ExperimentStatus::Completed,
        Some(_) if is_idle && checklist.failed_points == remaining_runs => ExperimentStatus::Failed,
        // Tracking leaves nothing to do.
        None if is_idle && store.has_tracked_runs(id)? => ExperimentStatus::Completed,
        _ => ExperimentStatus::Running,
    };
    let is_unfinished = status == ExperimentStatus::Running || checklist.was_cut_short;
    Ok(Progress {
        status,
        runs,
        planned_runs,
        remaining_runs,
        remaining: summary.first_undone,
        outdated_runs: summary.outdated_runs,
        active,
        is_stopped: is_unfinished
            && summary.launched_runs > 0
            && !summary.has_open_manual_run
            && !active,
        failure_causes,
    })
}

/// Lists the runs that `status` counts as failed, which leaves out those that a retry has made good.
pub fn unrecovered_runs(store: &Store, id: &ExperimentId) -> Result<HashSet<RunId>> {
    store.read(|| {
        ExperimentSummary::take(store, id, 0)?
            .failures
            .unrecovered_runs(store)
    })
}

impl Progress {
    /// Returns the status as people are shown it. A plan is called failed only if none of its points is done.
    pub fn state(&self) -> &'static str {
        let has_done_points = self
            .planned_runs
            .is_some_and(|planned| planned > self.remaining_runs);
        match self.status {
            _ if self.is_stopped => "stopped",
            ExperimentStatus::Failed if has_done_points => "finished with failures",
            status => status.name(),
        }
    }
}

/// An experiment as `exp list` shows it.
#[derive(Serialize)]
pub struct ExperimentListing {
    pub name: String,
    pub id: ExperimentId,
    pub description: Option<String>,
    pub template: Option<String>,
    pub created_at: Timestamp,
    #[serde(flatten)]
    pub progress: Progress,
}

impl ExperimentListing {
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

pub fn list_with_status(
    store: &Store,
    wanted: Option<ExperimentStatus>,
) -> Result<Vec<ExperimentListing>> {
    store.read(|| {
        let listing = |experiment: Experiment| {
            measure(store, &experiment.id, 0)
                .map(|progress| ExperimentListing::new(experiment, progress))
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

/// Lists the experiments that a request asks for. A stopped one is also found by the status that its JSON has.
pub fn list(store: &Store, request: &request::List) -> Result<Vec<ExperimentListing>> {
    let status = match request.status {
        None | Some(ListedStatus::Stopped | ListedStatus::FinishedWithFailures) => None,
        Some(ListedStatus::Draft) => Some(ExperimentStatus::Draft),
        Some(ListedStatus::Running) => Some(ExperimentStatus::Running),
        Some(ListedStatus::Completed) => Some(ExperimentStatus::Completed),
        Some(ListedStatus::Failed) => Some(ExperimentStatus::Failed),
    };
    let mut listings = list_with_status(store, status)?;
    // The other words are shown only in text, where they say more than the status does.
    if let (Some(word), None) = (request.status, status) {
        listings.retain(|listing| listing.progress.state() == word.name());
    }
    Ok(listings)
}
