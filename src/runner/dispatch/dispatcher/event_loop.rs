//! The main loop, which launches what it can and then waits for events.

use std::time::{Duration, Instant};

use super::{Dispatcher, TICK};
use crate::model::error::Result;
use crate::runner::event::Event;
use crate::runner::{clock, signals};

/// How often exp looks for answers while the persistent processes of several steps are at work.
const ANSWER_POLL: Duration = Duration::from_millis(2);

impl Dispatcher<'_> {
    pub(super) fn run_event_loop(&mut self) -> Result<()> {
        self.store.expect_latest_stamp();
        self.adopt_jobs()?;
        self.observer.begin(self.space_status.counts);
        self.limits.room()?;
        self.limits
            .note()
            .iter()
            .for_each(|note| self.observer.note(note));
        loop {
            signals::check()?;
            if !self.can_defer_commit() {
                self.commit_finished(&mut Vec::new())?;
            }
            self.queue.picker.catch_up(self.ledger, self.observer)?;
            self.queue.drop_needless_retries();
            self.look_at_watched_stages()?;
            let launched = self.launch_next()?;
            self.show_progress()?;
            if launched {
                continue;
            }
            self.commit_finished(&mut Vec::new())?;
            // A limit is final only when no run is active, because an active run may cost less than its estimate.
            if let Some(limit) = self.limits.reached.filter(|_| self.active.is_empty()) {
                self.queue.halt(limit);
            }
            self.queue.is_halted |= self.limits.lacks_budget_key();
            if self.active.is_empty() && !self.queue.has_more() {
                return self.halted_by.take().map_or_else(signals::check, Err);
            }
            self.observer.under_way();
            self.wait()?;
        }
    }

    /// Waits for the backend or the clock, and handles what has happened.
    pub(super) fn wait(&mut self) -> Result<()> {
        let rate_at = self.session.rate_limiter.blocked_until(self.options.rate);
        let launch_at = self.queue.blocked_until().max(rate_at);
        let kill_times = self
            .active
            .values()
            .filter_map(|run| run.kill_at.map(clock::on_system_clock));
        let deadline = kill_times
            .chain(launch_at)
            .chain(
                self.steps
                    .iter()
                    .filter_map(|step| step.launcher.leases.ask_at()),
            )
            .chain(self.has_unread_files.then(Instant::now))
            .fold(Instant::now() + TICK, Instant::min);
        for (id, run) in &mut self.active {
            let time = std::mem::take(&mut run.reading_time);
            if !time.is_zero() {
                self.backends[run.attempt.step(self.options)].note_reading_time(id, time);
            }
        }
        let waited = self.wait_for_backends(deadline);
        self.handle_pending_events()?;
        self.handle_event(Event::Tick).and(waited)
    }

    /// Collects the events of all backends. If there are none, it waits for one until `deadline`.
    ///
    /// Only one backend can sleep. The exit of any child wakes it, but the answer of a persistent process does not.
    fn wait_for_backends(&mut self, mut deadline: Instant) -> Result<()> {
        if let [backend] = &mut self.backends[..] {
            return backend.wait(deadline, &mut self.events);
        }
        let mut is_busy = vec![false; self.steps.len()];
        self.active
            .values()
            .for_each(|run| is_busy[run.attempt.step(self.options)] = true);
        let answers = |step: &usize| {
            let parts = &self.steps[*step];
            is_busy[*step]
                && parts.options.scheduling.persistent
                && !parts.backend_kind.outlives_exp()
        };
        let answering: Vec<usize> = (0..self.steps.len()).filter(answers).collect();
        let sleeper = answering
            .first()
            .copied()
            .or(is_busy.iter().position(|&it| it))
            .unwrap_or(0);
        for (_, backend) in self
            .backends
            .iter_mut()
            .enumerate()
            .filter(|(step, _)| *step != sleeper)
        {
            backend.wait(Instant::now(), &mut self.events)?;
        }
        if !self.events.is_empty() {
            deadline = Instant::now();
        } else if answering.len() > 1 {
            deadline = deadline.min(Instant::now() + ANSWER_POLL);
        }
        self.backends[sleeper].wait(deadline, &mut self.events)
    }
}
