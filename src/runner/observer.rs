//! The interface through which the runner reports its progress.

use std::time::Duration;

use indexmap::IndexMap;
use serde::Serialize;

use crate::analysis::race::Standing;
use crate::model::ids::RunId;
use crate::model::number::round_to_digits;
use crate::model::point::{Point, Texts};
use crate::model::run::{Failure, Outcome, Stream};
use crate::model::stage::StepOutlook;
use crate::model::text::named_enum;
use crate::results::failures::Cause;

/// How many points ended in each way. A point counts once, however often it was tried.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Counts {
    pub completed: u64,
    pub failed: u64,
    pub skipped: u64,
    #[serde(skip_serializing_if = "is_zero")]
    pub pruned: u64,
    #[serde(skip_serializing_if = "is_zero")]
    pub interrupted: u64,
    /// The points whose last attempt failed temporarily, and that are left to the next call.
    #[serde(skip_serializing_if = "is_zero")]
    pub postponed: u64,
    /// The points that were not launched, because a stage that they share with others has failed.
    #[serde(skip_serializing_if = "is_zero")]
    pub blocked: u64,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

impl Counts {
    pub fn add(&mut self, other: Self) {
        self.completed += other.completed;
        self.failed += other.failed;
        self.skipped += other.skipped;
        self.pruned += other.pruned;
        self.interrupted += other.interrupted;
        self.postponed += other.postponed;
        self.blocked += other.blocked;
    }

    pub fn total(&self) -> u64 {
        self.completed
            + self.failed
            + self.skipped
            + self.pruned
            + self.interrupted
            + self.postponed
            + self.blocked
    }
}

named_enum!(
    /// Why a call ended with points that it had not tried.
    Stopped, "cause" {
        Budget = "budget", Deadline = "deadline", OnResult = "on_result", MaxFailures = "max_failures", Drain = "drain",
        TemporaryFailures = "temporary_failures",
        StageFailed = "stage_failed",
    }
);

impl Stopped {
    /// Whether the cause also stops the script's later calls. Only the summary reports such a cause.
    pub fn is_a_limit(self) -> bool {
        matches!(self, Self::Budget | Self::Deadline | Self::Drain)
    }
}

/// What an experiment has used of one key of its budget.
#[derive(Clone)]
pub struct Spent {
    pub key: String,
    pub used: f64,
    pub most: f64,
    /// Whether some runs ended before they could report their use. Those are counted at the mean of the others.
    pub is_estimate: bool,
}

/// How one call ended, or several.
#[derive(Clone, Default)]
pub struct Totals {
    pub counts: Counts,
    /// The points that were not launched. For a race, this is the most runs that it could still need.
    pub unlaunched: u64,
    pub stopped: Option<Stopped>,
    pub spent: Vec<Spent>,
    pub stages: Vec<StageCounts>,
    /// In a dry run with stages, what each step would reuse and run.
    pub outlook: Vec<StepOutlook>,
}

/// The runs that a call has launched for one stage.
#[derive(Clone, Default, Serialize)]
pub struct StageCounts {
    pub name: String,
    pub completed: u64,
    pub failed: u64,
    #[serde(skip)]
    pub running: u64,
}

/// The parts of [`Totals`] that JSON and Lua get besides the counts.
#[derive(Serialize)]
pub struct RemainingWork {
    remaining: u64,
    stopped: Option<Stopped>,
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    spent: IndexMap<String, f64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    stages: Vec<StageReport>,
}

/// What JSON and Lua get for each stage.
#[derive(Serialize)]
#[serde(untagged)]
enum StageReport {
    Launched(StageCounts),
    Planned(StepOutlook),
}

impl Totals {
    pub fn add(&mut self, later: &Self) {
        self.counts.add(later.counts);
        self.unlaunched += later.unlaunched;
        for stage in &later.stages {
            match self
                .stages
                .iter_mut()
                .find(|known| known.name == stage.name)
            {
                Some(known) => {
                    (known.completed, known.failed) = (
                        known.completed + stage.completed,
                        known.failed + stage.failed,
                    )
                }
                None => self.stages.push(stage.clone()),
            }
        }
        self.outlook.extend(later.outlook.iter().cloned());
        self.stopped = later.stopped.or(self.stopped);
        if !later.spent.is_empty() {
            self.spent.clone_from(&later.spent);
        }
    }

    pub fn remaining_work(&self) -> RemainingWork {
        RemainingWork {
            remaining: self.unlaunched
                + self.counts.failed
                + self.counts.interrupted
                + self.counts.postponed
                + self.counts.blocked,
            stopped: self.stopped,
            stages: (self.stages.iter().cloned().map(StageReport::Launched))
                .chain(self.outlook.iter().cloned().map(StageReport::Planned))
                .collect(),
            spent: self
                .spent
                .iter()
                .map(|spent| (spent.key.clone(), round_to_digits(spent.used, 12)))
                .collect(),
        }
    }
}

/// The last attempt at a point that remains failed.
#[derive(Serialize)]
pub struct FailedRun {
    pub run: RunId,
    pub experiment: String,
    /// The name of its stage, if it is a stage run that other points wait for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stage: Option<String>,
    pub vars: Texts,
    pub failure: Failure,
    pub reason: String,
}

/// What a sweep finds before it launches anything.
#[derive(Clone, Copy, Default)]
pub struct InitialCounts {
    pub to_run: u64,
    pub done: u64,
    /// The points that are left to another process.
    pub taken: u64,
    /// Whether it is a race, which launches only as many as it needs.
    pub is_race: bool,
    /// Whether it is a call of `e:run`, which any number of others may follow.
    pub is_single: bool,
}

impl InitialCounts {
    /// All the points of the sweep.
    pub fn total(&self) -> u64 {
        self.to_run + self.done + self.taken
    }
}

/// A run that has ended and is stored.
pub struct Finished<'a> {
    pub run: &'a RunId,
    /// The name of its stage, if it is a stage run.
    pub stage: Option<&'a str>,
    pub point: &'a Point,
    pub outcome: &'a Outcome,
    pub duration_s: Option<f64>,
    pub stderr_tail: &'a [u8],
    pub has_stdout: bool,
    /// Why it failed, if it did.
    pub cause: Option<Cause>,
    pub retry_in: Option<Duration>,
    /// Whether exp itself interrupted the run while it was shutting down.
    pub was_abandoned: bool,
}

/// What a child is given besides its command, with secrets masked.
#[derive(Default)]
pub struct ChildInput {
    /// The variables of the option `env`.
    pub env: Texts,
    pub stdin: Option<String>,
}

/// An observer shows the progress of a sweep.
pub trait Observer {
    fn begin(&mut self, initial: InitialCounts);
    /// Called in a dry run, with a point and what its child would get.
    fn would_run(&mut self, point: &Point, command: Option<String>, input: &dyn Fn() -> ChildInput);
    fn launched(&mut self, run: &RunId, command: &dyn Fn() -> String);
    fn output(&mut self, run: &RunId, stream: Stream, bytes: &[u8]);
    /// Called once the run is stored.
    fn finished(&mut self, finished: &Finished);
    /// Called when there is nothing to do but wait for a run, and before a call of `fn`.
    fn under_way(&mut self);
    /// Called often. `eta_s` is the estimated time left, if there is an estimate.
    fn progress(&mut self, counts: Counts, running: &dyn Fn() -> usize, eta_s: Option<f64>);
    /// Called before `progress`, in a call with stages.
    fn stages(&mut self, _counts: &[StageCounts]) {}
    fn note(&mut self, text: &str);
    /// Called when a race has finished a round. Of the eliminated points in `standings`, the first `dropped` were
    /// eliminated in this round.
    fn standings(&mut self, dropped: usize, standings: &dyn Fn() -> Vec<Standing>);
    fn end(&mut self, totals: &Totals);
}
