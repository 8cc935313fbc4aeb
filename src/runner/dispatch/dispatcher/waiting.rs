//! Keeps the steps of a call in their lines for slots and GPUs. A point that waits there has no run yet.

use super::Dispatcher;
use crate::model::error::Result;
use crate::runner::dispatch::attempt::Attempt;

impl Dispatcher<'_> {
    /// Ends the persistent processes that have to make way for others.
    pub(super) fn begin_turn_in_lines(&mut self) -> Result<()> {
        for (step, backend) in self.steps.iter_mut().zip(&mut self.backends) {
            let leases = &mut step.launcher.leases;
            leases
                .begin_turn()?
                .into_iter()
                .for_each(|lease| backend.retire(lease));
            leases
                .take_warning()
                .iter()
                .for_each(|text| self.observer.note(text));
        }
        Ok(())
    }

    /// Leaves the lines in which the call has nothing to launch, and says so the first time that it can only wait.
    pub(super) fn end_turn_in_lines(&mut self) {
        for step in &mut self.steps {
            step.launcher.leases.end_turn();
            if self.active.is_empty()
                && !self.has_explained_line
                && let Some(note) = step.launcher.leases.explain_wait()
            {
                self.has_explained_line = true;
                self.observer.note(&note);
            }
        }
    }

    /// Keeps an attempt that has to wait for a lease. Returns `false` if it is dropped, since it needs no run any more.
    pub(super) fn hold_back(&mut self, step: usize, attempt: Attempt) -> Result<bool> {
        self.ledger.catch_up(self.store)?;
        if !attempt.is_free(self.ledger) {
            self.queue.skipped += 1;
            return Ok(false);
        }
        if self.staging.is_some() {
            self.queue.stages.ready[step].push_front(attempt);
        } else if attempt.after.is_some() || self.queue.picker.still_needs(&attempt.point) {
            self.queue.put_back(attempt);
        } else {
            return Ok(false);
        }
        Ok(true)
    }
}
