//! What to launch next: a retry that is due, or the picker's next point.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use tracing::info;

use super::attempt::Attempt;
use super::streak::Streak;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::run::Outcome;
use crate::request::RunOptions;
use crate::results::ledger::Ledger;
use crate::runner::dispatch::stage_queue::StageQueue;
use crate::runner::observer::Stopped;
use crate::runner::pick::Picker;

/// The attempts that are yet to be made.
pub struct Queue<'a> {
    pub picker: &'a mut dyn Picker,
    pub streak: Streak,
    /// The failed attempts that wait for a retry, with their outcomes. The key is the time of the retry and the failed
    /// run.
    retries: BTreeMap<(Instant, RunId), (Attempt, Outcome)>,
    /// How many of `retries` follow a temporary failure.
    postponed: usize,
    /// How many runs may be active at once.
    concurrency: usize,
    /// The attempts that were ready when another process took the last of the budget.
    returned: VecDeque<Attempt>,
    /// Whether nothing more is launched.
    pub is_halted: bool,
    /// Why the queue halted before it was empty, unless the cause was an error.
    pub stopped: Option<Stopped>,
    /// How many of the picker's points another process had already taken.
    pub skipped: u64,
    pub stages: StageQueue,
}

impl<'a> Queue<'a> {
    pub fn new(picker: &'a mut dyn Picker, options: &RunOptions, concurrency: usize) -> Self {
        let streak = Streak::new(options.max_failures.0.map(|most| most.get() as u64));
        Self {
            picker,
            streak,
            retries: BTreeMap::new(),
            postponed: 0,
            concurrency,
            returned: VecDeque::new(),
            is_halted: false,
            stopped: None,
            skipped: 0,
            stages: StageQueue::new(options.stages.len()),
        }
    }

    pub fn has_more(&self) -> bool {
        !self.is_halted
            && (self.picker.has_more()
                || !self.retries.is_empty()
                || !self.returned.is_empty()
                || !self.stages.is_empty())
    }

    /// Stops launching runs.
    pub fn halt(&mut self, cause: Stopped) {
        if self.has_more() {
            info!(%cause, "no more runs are launched");
            self.stopped = Some(cause);
        }
        self.is_halted = true;
    }

    /// Takes back an attempt that could not be made yet.
    pub fn put_back(&mut self, attempt: Attempt) {
        self.returned.push_back(attempt);
    }

    /// New points wait while more points are postponed than can run at once. Otherwise a short outage would fail
    /// point after point, and reach `max_failures` before the first retry was due.
    fn takes_new_points(&self) -> bool {
        self.picker.has_more() && !self.streak.is_too_long() && self.postponed <= self.concurrency
    }

    /// Whether the next attempt may be at a point that has yet to be chosen.
    pub fn is_about_to_choose(&self) -> bool {
        self.takes_new_points() && self.picker.is_about_to_choose()
    }

    /// Gives up the postponed points that the picker no longer needs, so that a decided race does not wait for them.
    pub fn drop_needless_retries(&mut self) {
        let has_dropped = self.picker.needs_every_result()
            && self
                .stages
                .drop_points(|point| !self.picker.still_needs(point));
        if self.postponed == 0 && !has_dropped {
            return;
        }
        self.retries
            .retain(|_, (attempt, outcome)| match &attempt.stage {
                Some(work) => self.stages.is_awaited(&work.key),
                None => {
                    !outcome.is_temporary_failure()
                        || attempt.earlier_failures > 0
                        || self.picker.still_needs(&attempt.point)
                }
            });
        self.postponed = self
            .retries
            .values()
            .filter(|(_, outcome)| outcome.is_temporary_failure())
            .count();
    }

    /// When the next retry is due, if there is nothing else to launch.
    pub fn blocked_until(&self) -> Option<Instant> {
        let ((due, _), _) = self.retries.first_key_value()?;
        Some(*due).filter(|due| *due > Instant::now() && !self.takes_new_points())
    }

    /// An attempt that can be made now.
    pub fn next(&mut self, ledger: &mut Ledger) -> Result<Option<Attempt>> {
        match self.next_repeated() {
            Some(attempt) => Ok(Some(attempt)),
            None => self.next_new(ledger),
        }
    }

    /// An attempt that was taken back, or a retry that is due.
    pub fn next_repeated(&mut self) -> Option<Attempt> {
        if let Some(attempt) = self.returned.pop_front() {
            return Some(attempt);
        }
        if let Some(due) = self
            .retries
            .first_entry()
            .filter(|first| first.key().0 <= Instant::now())
        {
            let ((_, run), (failed, outcome)) = due.remove_entry();
            let is_temporary = outcome.is_temporary_failure();
            self.postponed -= usize::from(is_temporary);
            return Some(Attempt {
                earlier_failures: failed.earlier_failures + u32::from(!is_temporary),
                temporary_failures: failed.temporary_failures + u32::from(is_temporary),
                is_adopted: false,
                after: Some((run, outcome)),
                ..failed
            });
        }
        None
    }

    /// The first attempt at the picker's next point.
    pub fn next_new(&mut self, ledger: &mut Ledger) -> Result<Option<Attempt>> {
        while self.takes_new_points()
            && let Some(point) = self.picker.next(ledger)?
        {
            let key = (!self.picker.takes_done_points()).then(|| point.key());
            let attempt = Attempt::new(point, key);
            if attempt.is_free(ledger) {
                return Ok(Some(attempt));
            }
            self.skipped += 1;
        }
        Ok(None)
    }

    /// Notes how an attempt ended. Returns whether that halts the sweep, for too many failures in a row.
    pub fn note_outcome(&mut self, attempt: &Attempt, outcome: &Outcome, is_retried: bool) -> bool {
        if outcome.is_temporary_failure() || attempt.follows_failed_stage {
            return false;
        }
        let is_first = attempt.earlier_failures == 0;
        self.streak.note_attempt(!is_first, is_retried);
        if outcome.failure().is_none() {
            // A stage that works says nothing about the steps after it, unless it has just made good its own failure.
            if attempt.stage.is_none() || !is_first {
                self.streak.note_success();
            }
        } else if is_first
            && attempt.is_wanted()
            && attempt
                .key
                .is_none_or(|key| !self.picker.expects_failure(key))
        {
            self.streak.note_first_failure();
        }
        let halts = self.streak.is_fatal() && self.has_more();
        if halts {
            self.halt(Stopped::MaxFailures);
        }
        halts
    }

    /// Schedules a retry of a failed run's point after `delay`.
    pub fn retry(&mut self, run: RunId, attempt: Attempt, outcome: Outcome, delay: Duration) {
        self.postponed += usize::from(outcome.is_temporary_failure());
        self.retries
            .insert((Instant::now() + delay, run), (attempt, outcome));
    }

    /// Removes and returns the failed runs that were still waiting for a retry.
    pub fn abandon_retries(&mut self) -> impl Iterator<Item = (RunId, Attempt, Outcome)> + use<> {
        self.postponed = 0;
        let returned = std::mem::take(&mut self.returned)
            .into_iter()
            .chain(self.stages.take_retries());
        let ready = returned.filter_map(|mut attempt| {
            attempt
                .after
                .take()
                .map(|(run, outcome)| (run, attempt, outcome))
        });
        std::mem::take(&mut self.retries)
            .into_iter()
            .map(|((_, run), (attempt, outcome))| (run, attempt, outcome))
            .chain(ready)
    }
}
