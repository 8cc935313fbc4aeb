//! Tells the observer about progress and finished runs, and adds up the totals.

use tracing::debug;

use super::Dispatcher;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::run::Outcome;
use crate::model::text::counted;
use crate::results::failures::Cause;
use crate::results::ledger::PointState;
use crate::runner::dispatch::attempt::Attempt;
use crate::runner::dispatch::finished::FinishedRun;
use crate::runner::observer::{Counts, Finished, Stopped, Totals};
use crate::runner::session::reported::ReportedRun;

impl Dispatcher<'_> {
    pub(super) fn totals(&self) -> Totals {
        let (counts, runs_left) = (self.counts(), self.queue.picker.runs_left());
        Totals {
            counts,
            unlaunched: runs_left.unwrap_or(
                self.space_status
                    .counts
                    .total()
                    .saturating_sub(counts.total()),
            ),
            stopped: self.queue.stopped.filter(|_| runs_left != Some(0)),
            spent: self.limits.spent(),
            stages: self
                .staging
                .iter()
                .flat_map(|staging| staging.counts.clone())
                .collect(),
            outlook: Vec::new(),
        }
    }

    pub(super) fn counts(&self) -> Counts {
        Counts {
            skipped: self.space_status.counts.done
                + self.space_status.counts.taken
                + self.queue.skipped,
            ..self.points.counts
        }
    }

    pub(super) fn show_progress(&mut self) -> Result<()> {
        let counts = self.counts();
        let stage_runs = self.show_stage_progress();
        let begun = counts.total() + (self.active.len() + self.finished.len() - stage_runs) as u64;
        let unlaunched = self
            .space_status
            .counts
            .total()
            .saturating_sub(begun)
            .min(self.limits.last_room as u64);
        let unlaunched = if self.queue.is_halted { 0 } else { unlaunched };
        let eta_s = match self.active.values().any(|run| run.is_queued()) {
            true => self
                .forecast
                .eta_by_pace_s(unlaunched + self.active.len() as u64),
            false => self
                .forecast
                .eta_s(self.active.values().map(|run| run.since), unlaunched),
        };
        let eta_s = eta_s
            .filter(|_| !self.space_status.counts.is_race && !self.space_status.counts.is_single);
        self.observer.progress(
            counts,
            &|| {
                self.active
                    .values()
                    .filter(|run| run.is_running && run.attempt.stage.is_none())
                    .count()
            },
            eta_s,
        );
        self.forecast.publish(eta_s)
    }

    /// Keeps count of the temporary failures, and stops the call if they go on for too long. Returns the cause if it does.
    fn note_temporary_failure(
        &mut self,
        attempt: &Attempt,
        outcome: &Outcome,
        has_retry_left: bool,
    ) -> Option<String> {
        let in_a_row = &self.session.totals.temporary_failures_in_a_row;
        if !outcome.is_temporary_failure() {
            in_a_row.set(0);
            return None;
        }
        if !attempt.is_wanted() {
            return None;
        }
        // After a real failure the point stays claimed, or a race would take that failure for its result.
        if let Some(key) = attempt.key.filter(|_| attempt.earlier_failures == 0) {
            self.ledger.finish(key, PointState::Void);
        }
        let is_needed = match &attempt.stage {
            Some(work) => self.queue.stages.is_awaited(&work.key),
            None => self.queue.picker.still_needs(&attempt.point),
        };
        if self.queue.is_halted || !is_needed {
            return None;
        }
        in_a_row.set(in_a_row.get() + 1);
        let most = self.options.max_failures.0;
        let cause = if most.is_some_and(|most| in_a_row.get() >= most.get() as u64) {
            let runs = counted(in_a_row.get(), "run");
            format!("{runs} in a row failed temporarily (max_failures)")
        } else if !has_retry_left {
            let times = attempt.temporary_failures + 1;
            format!("a point failed temporarily {times} times")
        } else {
            return None;
        };
        in_a_row.set(0);
        self.queue.is_halted = true;
        self.queue.stopped = Some(Stopped::TemporaryFailures);
        self.points.has_met_outage = true;
        Some(cause)
    }

    /// Reports a stored run. Then it queues a retry of the run's point, or counts the point as finished.
    pub(super) fn report(
        &mut self,
        FinishedRun {
            id,
            run,
            ending,
            warnings,
            output,
            ..
        }: FinishedRun,
    ) {
        let (attempt, outcome) = (run.attempt, ending.outcome);
        self.session.reported.add(&ReportedRun {
            experiment: &self.experiment.name,
            run: &id,
            status: outcome.status(),
            vars: attempt.point.texts(),
            output: output.as_ref(),
            duration_s: ending.duration_s,
        });
        let step = self.step_of(&attempt);
        self.halt_if_unstartable(step, &outcome, run.capture.stderr_tail());
        let retry_delay = attempt.retry_delay(&outcome, self.steps[step].options);
        let outage = self.note_temporary_failure(&attempt, &outcome, retry_delay.is_some());
        let retry_in = retry_delay.filter(|_| !self.queue.is_halted);
        debug!(
            run = %id.short(),
            status = outcome.status().name(),
            failure = outcome.failure().map(|(failure, _)| failure.name()),
            retry_in_s = retry_in.map(|delay| delay.as_secs_f64()),
            "run stored"
        );
        self.backends[step].release(&id);
        if attempt.follows_failed_stage {
            return self.note_last_attempt(&id, &attempt, &outcome);
        }
        self.observer.finished(&Finished {
            run: &id,
            stage: self.options.stages.get(step).map(|stage| &*stage.name),
            point: &attempt.point,
            outcome: &outcome,
            duration_s: ending.duration_s,
            stderr_tail: run.capture.stderr_tail(),
            has_stdout: run.capture.has_stdout(),
            cause: outcome
                .failure()
                .and_then(|_| Cause::of_run(self.store, &id).ok()),
            retry_in,
            was_abandoned: self.points.is_abandoned(&outcome),
        });
        // A run that failed early is not expected to have left its files.
        for warning in warnings.iter().filter(|_| outcome == Outcome::Completed) {
            self.observer
                .note(&format!("run {}: {warning}", id.short()));
        }
        self.check_stage_folders(&id, &attempt);
        if attempt.stage.is_none()
            && let Some(note) = self.pruning.note_outcome(self.store, &id, &outcome)
        {
            self.observer.note(&note);
        }
        if self
            .queue
            .note_outcome(&attempt, &outcome, retry_in.is_some())
        {
            let points = counted(self.queue.streak.length, "point");
            self.observer.note(&format!(
                "{points} failed in a row, so no more are launched (max_failures)"
            ));
        }
        if let Some(cause) = outage {
            self.observer.note(&format!(
                "{cause}, so no more are launched; run the same command again to go on"
            ));
        }
        match retry_in {
            Some(delay) => self.queue.retry(id, attempt, outcome, delay),
            None => self.note_last_attempt(&id, &attempt, &outcome),
        }
    }

    /// Counts a run after which its point, or its stage, is not tried again.
    pub(super) fn note_last_attempt(&mut self, run: &RunId, attempt: &Attempt, outcome: &Outcome) {
        match attempt.stage {
            Some(_) => self.note_end_of_stage(run, attempt, outcome),
            None => self.points.count(self.ledger, run, attempt, outcome),
        }
    }
}
