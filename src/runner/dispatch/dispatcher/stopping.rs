//! Stops single runs, and shuts the whole call down after an error or a signal.

use std::time::Duration;

use signal_hook::consts::SIGHUP;
use tracing::{debug, info};

use super::Dispatcher;
use crate::model::error::Error;
use crate::model::run::{Failure, Outcome};
use crate::model::text::counted;
use crate::runner::backend::Stop;
use crate::runner::event::{CancelReason, Event};
use crate::runner::{clock, signals};

/// How long to wait for a killed command. A hung device or a silent cluster can keep it alive forever.
const WAIT_AFTER_KILL: Duration = Duration::from_secs(3);

impl Dispatcher<'_> {
    /// Stops the runs that are pruned or that `exp run stop` named, and kills those whose grace period is over.
    pub(super) fn enforce_stops(&mut self) {
        let now = clock::now();
        for (id, run) in &mut self.active {
            self.pruning.note_running(id);
            let is_pruned = std::mem::take(&mut run.should_prune)
                && run.stopped_as.is_none()
                && !self.pruning.is_at_end(id);
            if run.takes_stop(id) || is_pruned {
                debug!(
                    run = %id.short(),
                    pruned = run.stopped_as.is_none(),
                    "asking the run to stop"
                );
                run.stopped_as.get_or_insert(Outcome::Pruned);
                run.kill_at = Some(now + self.options.grace);
                self.backends[run.attempt.step(self.options)]
                    .stop(run.id_in_backend(id), Stop::Ask);
            } else if run
                .kill_at
                .is_some_and(|at| at <= now || signals::received_twice())
            {
                debug!(run = %id.short(), "killing the run");
                run.kill_at = None;
                self.backends[run.attempt.step(self.options)]
                    .stop(run.id_in_backend(id), Stop::Kill);
            }
        }
    }

    pub(super) fn stop_all(&mut self, reason: CancelReason) {
        info!(?reason, active = self.active.len(), "stopping all runs");
        let (why, how) = match reason {
            CancelReason::Signal(signal) => {
                (Error::Interrupted { signal }.to_string(), Stop::Signalled)
            }
            CancelReason::Error => ("the sweep was stopped by an error".to_owned(), Stop::Ask),
        };
        // After a fault of exp, a tracked program goes on.
        if !self.active.is_empty() && self.steps[0].launcher.preparer.tracked.is_none() {
            let runs = counted(self.active.len() as u64, "run");
            self.observer.note(&format!(
                "stopping {runs}; a second signal ends them at once"
            ));
        }
        for (id, run) in self
            .active
            .iter_mut()
            .filter(|(_, run)| run.stopped_as.is_none())
        {
            run.stopped_as = Some(Outcome::failed(Failure::Interrupted, &why));
            run.kill_at = Some(clock::now() + self.options.grace);
            self.backends[run.attempt.step(self.options)].stop(run.id_in_backend(id), how);
        }
    }

    /// Stops every command after an error or a signal, and stores what can still be stored. Later errors are ignored,
    /// because the first is the one to report.
    pub(super) fn shut_down(&mut self, error: &Error) {
        self.points.is_cancelling = true;
        self.queue.is_halted = true;
        // Commands that have ended already keep their results, and do not count as interrupted.
        self.backends
            .iter_mut()
            .for_each(|backend| backend.report_ended(&mut self.events));
        while self.handle_pending_events().is_err() {}
        let is_hangup = matches!(error, Error::Interrupted { signal: SIGHUP });
        if !(is_hangup && self.outlives_exp()) {
            _ = self.handle_event(Event::Cancel(
                signals::received().map_or(CancelReason::Error, CancelReason::Signal),
            ));
            let mut give_up_at = clock::now() + self.options.grace + WAIT_AFTER_KILL;
            while !self.active.is_empty() && clock::now() < give_up_at {
                if signals::received_twice() {
                    give_up_at = give_up_at.min(clock::now() + WAIT_AFTER_KILL);
                }
                _ = self.wait();
                self.store_remaining();
            }
        }
        self.store_remaining();
        if !self.active.is_empty() {
            let runs = counted(self.active.len() as u64, "run");
            self.observer.note(&format!(
                "left {runs} under way; the next sweep takes them over"
            ));
        }
    }

    /// Handles the pending events and stores the finished runs, ignoring errors.
    fn store_remaining(&mut self) {
        while self.handle_pending_events().is_err() {}
        _ = self.handle_event(Event::Tick);
        _ = self.commit_finished(&mut Vec::new());
    }
}
