//! From a command that has ended to a stored, counted and reported run.

use std::time::{Duration, Instant};

use super::watch::Active;
use super::{Attempt, Dispatcher};
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::json::MAX_BYTES;
use crate::model::run::{Failure, Outcome, RunStatus};
use crate::model::text::counted;
use crate::model::time::FOREVER;
use crate::ops::ledger::State;
use crate::ops::runs::merged;
use crate::request::{Parse, Work};
use crate::runner::capture::Loss;
use crate::runner::observer::{FailedRun, Finished};
use crate::runner::{artifacts, signals};
use crate::store::Ending;

pub struct Concluded {
    id: RunId,
    pub active: Active,
    ending: Ending,
    warnings: Vec<String>,
}

impl Dispatcher<'_, '_> {
    /// Works out the outcome and the output of each ended run, as far as that needs no database.
    pub(super) fn judge_ended(&mut self) -> Result<()> {
        while let Some((id, mut active, mut ending)) = self.watch.ended.pop_front() {
            self.free_slots.extend(active.slot);
            ending.outcome = active.verdict.take().unwrap_or(ending.outcome);
            let (failure, result) = self.read_output(&mut active, ending.outcome == Outcome::Completed);
            ending.outcome = failure.unwrap_or(ending.outcome);
            self.unstored.push(Concluded { id, active, ending, warnings: Vec::new() });
            result?;
        }
        Ok(())
    }

    fn read_output(&self, active: &mut Active, succeeded: bool) -> (Option<Outcome>, Result<()>) {
        let past_limit = |limit: &str| (succeeded.then(|| Outcome::failed(Failure::NoOutput, limit)), Ok(()));
        match (&self.options.parse, active.capture.finish(), active.capture.whole_stdout.take()) {
            (Parse::Json, Ok(Some(output)), _) => active.produced = Some(output),
            (Parse::Json, Err(limit), _) => return past_limit(&limit),
            (Parse::With(_), _, Some(stdout)) if stdout.len() > MAX_BYTES => {
                return past_limit("stdout exceeds the limit of 64 MiB for 'parse'");
            }
            (Parse::With(parse), _, Some(stdout)) if succeeded => {
                let vars = self.preparer.vars(&active.attempt.point);
                return active.take_produced(signals::in_user_code(|| parse.parse(&stdout, &vars)));
            }
            _ => {}
        }
        (None, Ok(()))
    }

    /// Whether the next launch is sure not to depend on the runs that have just ended, nor to keep them waiting.
    pub(super) fn can_put_off_storing(&self) -> bool {
        let succeeded = |run: &Concluded| run.ending.outcome == Outcome::Completed && run.active.produced.is_some();
        self.options.on_result.is_none()
            && self.options.inputs.is_empty()
            && !matches!(self.options.work(), Ok(Work::Computed(_)))
            && self.feed.search.is_none()
            && self.unstored.iter().all(succeeded)
    }

    /// Stores the runs that have ended, in one transaction with `also`, and only then reports them.
    pub(super) fn settle<T>(&mut self, also: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.unstored.is_empty() {
            return also(self);
        }
        let (store, mut runs) = (self.store, std::mem::take(&mut self.unstored));
        let value =
            store.write(|| runs.iter_mut().try_for_each(|run| self.store_run(run)).and_then(|()| also(self)))?;
        let ids: Vec<RunId> = runs.iter().map(|run| run.id.clone()).collect();
        runs.into_iter().for_each(|run| self.report(run));
        if let Some(on_result) = self.options.on_result.as_ref().filter(|_| !self.is_winding_down) {
            for id in &ids {
                self.is_halted |= !signals::in_user_code(|| on_result.on_result(id))?;
            }
        }
        Ok(value)
    }

    fn store_run(&self, Concluded { id, active, ending, warnings }: &mut Concluded) -> Result<()> {
        // The child may have recorded on its own run, or failed it.
        let Some(state) = self.store.find_run_state(id)? else { return Ok(()) };
        let mut dropped = Vec::new();
        let output = merged(state.output, active.produced.take(), &mut dropped).unwrap_or_else(|limit| {
            ending.outcome = Outcome::failed(Failure::NoOutput, limit.to_string());
            None
        });
        let ended_by_itself =
            matches!(ending.outcome, Outcome::Completed | Outcome::Failed { failure: Failure::Exit, .. });
        if state.status == RunStatus::Failed && ended_by_itself {
            ending.outcome = Outcome::failed(Failure::Manual, state.reason.unwrap_or_default());
        } else if ending.outcome == Outcome::Completed && output.is_none() {
            let reason = match (self.options.work()?, &self.options.parse) {
                (_, Parse::Nothing) => None,
                (Work::Function(_), _) => Some("'fn' returned nothing".into()),
                (_, Parse::With(_)) => Some("'parse' returned nothing".into()),
                (_, Parse::Json) => Some(active.capture.why_no_output()),
            };
            ending.outcome = reason.map_or(Outcome::Completed, |reason| Outcome::failed(Failure::NoOutput, reason));
        }
        active.flush(self.store, id, true)?;
        if ending.duration_s.is_some() {
            *warnings = artifacts::collect(self.store, id, &active.artifacts, active.cwd.as_deref())?;
        }
        if let (Outcome::Completed, Some(output)) = (&ending.outcome, &output) {
            let is_scanned = matches!(self.options.parse, Parse::Json);
            let mut losses = if is_scanned { active.capture.losses(output) } else { Vec::new() };
            losses.extend(dropped.into_iter().map(|warning| (Loss::DroppedValues, warning)));
            for (loss, warning) in losses {
                if self.call.session.tally.note_loss(&self.call.experiment.id, loss) {
                    warnings.push(format!("{warning} (not repeated for later runs)"));
                }
            }
        }
        self.store.finish_run(id, ending, output.as_ref())
    }

    fn retry_delay(&self, run: &Concluded) -> Option<Duration> {
        let (failure, attempt) = (run.ending.outcome.failure()?.0, &run.active.attempt);
        match failure {
            _ if attempt.key.is_none() || self.is_halted || self.is_winding_down => None,
            // This is the next exec, which does such runs again.
            Failure::Lost | Failure::Interrupted if attempt.is_adopted => Some(Duration::ZERO),
            Failure::Interrupted => None,
            _ if attempt.earlier_failures as usize >= self.options.scheduling.retries.unwrap_or(0) => None,
            _ => Some(self.options.backoff.saturating_mul(2u32.saturating_pow(attempt.earlier_failures)).min(FOREVER)),
        }
    }

    fn is_abandoned(&self, run: &Concluded) -> bool {
        self.is_winding_down && matches!(run.ending.outcome.failure(), Some((Failure::Interrupted, _)))
    }

    fn report(&mut self, run: Concluded) {
        let (Concluded { id, active, ending, warnings }, retry_in) = (&run, self.retry_delay(&run));
        self.backend.release(id);
        match (&mut self.watch.pruner, &ending.outcome) {
            (Some(pruner), Outcome::Completed) => pruner.note_completed(id),
            (Some(pruner), Outcome::Failed { .. }) => pruner.forget(id),
            _ => {}
        }
        let finished = Finished {
            run: id,
            point: &active.attempt.point,
            outcome: &ending.outcome,
            duration_s: ending.duration_s,
            stderr_tail: &active.capture.stderr_tail,
            has_stdout: active.capture.has_stdout(),
            retry_in,
            was_abandoned: self.is_abandoned(&run),
        };
        self.watch.observer.finished(&finished);
        // A run that failed early is not expected to have left its files.
        for warning in warnings.iter().filter(|_| ending.outcome == Outcome::Completed) {
            self.watch.observer.note(&format!("run {}: {warning}", id.short()));
        }
        self.extend_streak(&active.attempt, &ending.outcome, retry_in.is_some());
        match retry_in {
            Some(delay) => _ = self.retries.insert((Instant::now() + delay, run.id.0.clone()), run),
            None => self.count(&run),
        }
    }

    /// The last attempt at a point is over.
    pub(super) fn count(&mut self, run: &Concluded) {
        let Some(key) = run.active.attempt.key else { return };
        let (experiment, failure) = (self.call.experiment, run.ending.outcome.failure());
        self.ledger.finish(key, if failure.is_some() { State::Failed } else { State::Done });
        let mut failures = self.call.session.tally.failures.borrow_mut();
        match failure {
            Some(_) if self.is_abandoned(run) => self.counts.interrupted += 1,
            Some((failure, reason)) => {
                let (vars, reason) = (run.active.attempt.point.texts(), reason.to_owned());
                let failed =
                    FailedRun { run: run.id.clone(), experiment: experiment.name.clone(), vars, failure, reason };
                failures.insert((experiment.id.clone(), key), failed);
                self.counts.failed += 1;
            }
            None => {
                failures.shift_remove(&(experiment.id.clone(), key));
                *if run.ending.outcome == Outcome::Pruned {
                    &mut self.counts.pruned
                } else {
                    &mut self.counts.completed
                } += 1;
                let unseen = self.watch.pruner.as_ref().and_then(|pruner| pruner.unseen_metric());
                if let Some(metric) = unseen.filter(|_| self.counts.completed == 1) {
                    let note =
                        format!("nothing can be pruned: the run printed no line with both 'step' and '{metric}'");
                    self.watch.observer.note(&note);
                }
            }
        }
    }

    fn extend_streak(&mut self, attempt: &Attempt, outcome: &Outcome, is_retried: bool) {
        self.streak.note_attempt(attempt.earlier_failures > 0, is_retried);
        let is_news = attempt.earlier_failures == 0 && attempt.key.is_some_and(|key| !self.feed.is_known_to_fail(key));
        match outcome.failure() {
            None => self.streak.note_success(),
            Some(_) if is_news && !self.is_winding_down => self.streak.note_first_failure(),
            Some(_) => {}
        }
        if self.streak.is_fatal() && self.has_more() {
            self.is_halted = true;
            let points = counted(self.streak.length, "point");
            self.watch.observer.note(&format!("{points} failed in a row, so no more are launched (max_failures)"));
        }
    }
}
