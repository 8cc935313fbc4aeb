//! Writes logs, results and claims to the database.

use std::time::Instant;

use tracing::debug;

use super::{Dispatcher, TICK};
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::ops::folders::RunFiles;
use crate::runner::dispatch::finished::FinishedRun;
use crate::runner::dispatch::launcher::Prepared;
use crate::runner::observer::Stopped;
use crate::runner::signals;

impl Dispatcher<'_> {
    /// Stores the logs, steps and updates that have gathered, if it is time.
    pub(super) fn flush(&mut self) -> Result<()> {
        let store = self.store;
        let file_check = store.check_file_if_due();
        if !self.withdrawn.is_empty() {
            let withdrawn = std::mem::take(&mut self.withdrawn);
            let files = RunFiles::of(store, &withdrawn)?;
            store.write(|| store.delete_runs(&withdrawn))?;
            files.remove(store)?;
        }
        if self.flushed_at.elapsed() < TICK
            && !self.active.values().any(|run| run.reading.steps.is_full())
        {
            return file_check;
        }
        let mut unflushed = self
            .active
            .iter_mut()
            .filter(|(_, run)| !run.is_flushed())
            .peekable();
        let flushed = match unflushed.peek() {
            Some(_) => {
                store.write(|| unflushed.try_for_each(|(id, run)| run.flush(store, id, false)))
            }
            None => Ok(()),
        };
        self.flushed_at = Instant::now();
        file_check.and(flushed)
    }

    /// Whether the finished runs can be stored together with the next claim, which saves a transaction.
    ///
    /// They can if the next launch does not depend on their results, and preparing it cannot take long.
    pub(super) fn can_defer_commit(&self) -> bool {
        let options = self.options;
        options.on_result.is_none()
            && !options.has_inputs()
            && !options.is_computed()
            && !self.queue.picker.is_adaptive()
            && !self.limits.has_budget()
            && self.finished.iter().all(FinishedRun::has_succeeded)
    }

    /// Stores the runs that have ended and claims the points of `batch`, in one transaction. Only then are the runs reported.
    pub(super) fn commit_finished(&mut self, batch: &mut Vec<Prepared>) -> Result<()> {
        if self.finished.is_empty() && batch.is_empty() {
            return Ok(());
        }
        let mut finished = std::mem::take(&mut self.finished);
        let mut wanted = batch.len();
        self.store.write(|| {
            finished
                .iter_mut()
                .try_for_each(|run| self.finisher.store(run))?;
            if wanted > 0 && self.limits.has_budget() {
                wanted = wanted.min(self.limits.room()?);
                for Prepared { run, .. } in batch.drain(wanted..) {
                    self.launcher.release(&run);
                    self.output_paths.release(run.held_paths);
                    self.queue.put_back(run.attempt);
                }
            }
            if wanted == 0 {
                return Ok(());
            }
            self.ledger.catch_up(self.store)?;
            for Prepared { run, .. } in
                batch.extract_if(.., |it| !it.run.attempt.is_free(self.ledger))
            {
                self.launcher.release(&run);
                self.output_paths.release(run.held_paths);
            }
            self.launcher.claim(batch, self.ledger, &mut *self.backend)
        })?;
        let taken_by_others = wanted - batch.len();
        debug!(
            stored = finished.len(),
            claimed = batch.len(),
            taken_by_others,
            "transaction committed"
        );
        self.queue.skipped += taken_by_others as u64;
        let ids: Vec<RunId> = finished.iter().map(|run| run.id.clone()).collect();
        finished.into_iter().for_each(|run| self.report(run));
        if let Some(function) = self
            .options
            .on_result
            .as_ref()
            .filter(|_| !self.points.is_cancelling)
        {
            for id in &ids {
                if !signals::in_user_code(|| function.on_result(id))? {
                    self.queue.halt(Stopped::OnResult);
                }
            }
        }
        Ok(())
    }
}
