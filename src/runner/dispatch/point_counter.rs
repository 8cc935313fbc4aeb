//! Counting the points whose last attempt is over.

use super::attempt::Attempt;
use crate::model::experiment::Experiment;
use crate::model::ids::RunId;
use crate::model::point::PointKey;
use crate::model::run::Run;
use crate::model::run::{Failure, Outcome};
use crate::results::ledger::{Ledger, PointState};
use crate::runner::observer::{Counts, FailedRun};
use crate::runner::session::totals::SessionTotals;

/// How the points that one call has launched have ended.
pub struct PointCounter<'a> {
    experiment: &'a Experiment,
    session_totals: &'a SessionTotals,
    pub counts: Counts,
    /// Whether the sweep is shutting down after an error or a signal.
    pub is_cancelling: bool,
    /// Whether temporary failures have stopped the call. Only then does a postponed point make exp exit with 5.
    pub has_met_outage: bool,
}

impl<'a> PointCounter<'a> {
    pub fn new(experiment: &'a Experiment, session_totals: &'a SessionTotals) -> Self {
        Self {
            experiment,
            session_totals,
            counts: Counts::default(),
            is_cancelling: false,
            has_met_outage: false,
        }
    }

    /// Whether exp itself interrupted a run with this outcome. Such a run says nothing about its point.
    pub fn is_abandoned(&self, outcome: &Outcome) -> bool {
        self.is_cancelling && matches!(outcome.failure(), Some((Failure::Interrupted, _)))
    }

    /// Counts a point that a failed stage run keeps from being launched, and lists that run among the failures.
    pub fn count_blocked(&mut self, stage_run: &Run) {
        self.counts.blocked += 1;
        let key = PointKey::of([("stage run", &*stage_run.id.0)]);
        let mut failures = self.session_totals.failures.borrow_mut();
        failures
            .entry((self.experiment.id.clone(), key))
            .or_insert_with(|| FailedRun {
                run: stage_run.id.clone(),
                experiment: self.experiment.name.clone(),
                stage: stage_run.stage.clone(),
                vars: stage_run.vars.clone(),
                failure: stage_run.failure.unwrap_or(Failure::Manual),
                reason: stage_run.reason.clone().unwrap_or_default(),
            });
    }

    /// Counts the last attempt at a point, and records it in the ledger and in the session's list of failures.
    pub fn count(
        &mut self,
        ledger: &mut Ledger,
        run: &RunId,
        attempt: &Attempt,
        outcome: &Outcome,
    ) {
        let Some(key) = attempt.key else { return };
        match outcome {
            // The dispatcher has dealt with the ledger, in which a postponed point has no result.
            _ if outcome.is_temporary_failure() => {}
            Outcome::Failed { .. } => ledger.finish(key, PointState::Failed),
            Outcome::Completed | Outcome::Pruned => ledger.finish(key, PointState::Done),
        }
        let mut failures = self.session_totals.failures.borrow_mut();
        let point = (self.experiment.id.clone(), key);
        match outcome {
            _ if self.is_abandoned(outcome) => self.counts.interrupted += 1,
            Outcome::Failed { failure, reason } => {
                let is_postponed = outcome.is_temporary_failure();
                if !is_postponed || self.has_met_outage {
                    let failed = FailedRun {
                        run: run.clone(),
                        experiment: self.experiment.name.clone(),
                        stage: None,
                        vars: attempt.point.texts(),
                        failure: *failure,
                        reason: reason.clone(),
                    };
                    failures.insert(point, failed);
                }
                self.counts.postponed += u64::from(is_postponed);
                self.counts.failed += u64::from(!is_postponed);
            }
            Outcome::Pruned => {
                failures.shift_remove(&point);
                self.counts.pruned += 1;
            }
            Outcome::Completed => {
                failures.shift_remove(&point);
                self.counts.completed += 1;
            }
        }
    }
}
