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
        let completed = self
            .session
            .provenance
            .environments
            .complete(store, |_| false);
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
        file_check.and(flushed).and(completed)
    }

    /// Whether the finished runs can be stored together with the next claim, which saves a transaction.
    ///
    /// They can if the next launch does not depend on their results, and preparing it cannot take long.
    pub(super) fn can_defer_commit(&self) -> bool {
        let options = self.options;
        options.on_result.is_none()
            && options.stages.is_empty()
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
        let has_ended = |id: &RunId| self.finished.iter().any(|run| run.id == *id);
        // The results matter more, and their own write reports any trouble with the database.
        _ = self
            .session
            .provenance
            .environments
            .complete(self.store, has_ended);
        let mut finished = std::mem::take(&mut self.finished);
        let mut wanted = batch.len();
        let step = batch
            .first()
            .map_or(0, |first| self.step_of(&first.run.attempt));
        let mut taken_stages = Vec::new();
        self.store.write(|| {
            finished.iter_mut().try_for_each(|run| {
                self.steps[run.run.attempt.step(self.options)]
                    .finisher
                    .store(run)
            })?;
            if wanted > 0 && self.limits.has_budget() {
                wanted = wanted
                    .min(self.limits.room()?)
                    .min(self.limits.room_of_step(step)?);
            }
            if wanted > 0 && !self.is_within_rate()? {
                wanted = 0;
            }
            for Prepared { run, .. } in batch.drain(wanted..) {
                self.output_paths.release(run.held_paths);
                self.queue.put_back(run.attempt);
            }
            if wanted == 0 {
                return Ok(());
            }
            self.ledger.catch_up(self.store)?;
            for work in batch.iter().filter_map(|it| it.run.attempt.stage.as_ref()) {
                let newest = self
                    .store
                    .stage_runs_with_key(&self.experiment.id, &work.key)?
                    .into_iter()
                    .next();
                // A retry follows this process's own run. Any other run that is new has been made by another process.
                let is_own = |run: &RunId| {
                    batch.iter().any(|it| {
                        it.run
                            .attempt
                            .after
                            .as_ref()
                            .is_some_and(|(last, _)| last == run)
                    })
                };
                if newest
                    .is_some_and(|run| Some(run.seq) > work.predecessors.newest && !is_own(&run.id))
                {
                    taken_stages.push(work.key.clone());
                }
            }
            let is_taken = |it: &mut Prepared| match &it.run.attempt.stage {
                Some(work) => taken_stages.contains(&work.key),
                None => !it.run.attempt.is_free(self.ledger),
            };
            for Prepared { run, .. } in batch.extract_if(.., is_taken) {
                self.output_paths.release(run.held_paths);
            }
            self.steps[step]
                .launcher
                .claim(batch, self.ledger, &mut *self.backends[step])
        })?;
        let taken_by_others = wanted - batch.len() - taken_stages.len();
        taken_stages
            .iter()
            .for_each(|key| self.queue.stages.wake(key));
        debug!(
            stored = finished.len(),
            claimed = batch.len(),
            taken_by_others,
            "transaction committed"
        );
        self.queue.skipped += taken_by_others as u64;
        let ids: Vec<RunId> = finished
            .iter()
            .filter(|it| it.run.attempt.stage.is_none())
            .map(|run| run.id.clone())
            .collect();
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
