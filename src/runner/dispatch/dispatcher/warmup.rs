//! The option `warmup`. The first run of a point keeps its job and its slot while its warm-ups go before it.

use super::Dispatcher;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::point::REP;
use crate::model::run::{Failure, Outcome};
use crate::request::RunContext;
use crate::runner::backend::{Launch, ended_now};
use crate::runner::dispatch::active::{PendingUpdate, Warmup};
use crate::runner::dispatch::attempt::Attempt;
use crate::runner::event::RunEvent;
use crate::runner::signals;

impl Dispatcher<'_> {
    /// Returns how many warm-ups go before a run, and notes that its point has had them.
    pub(super) fn warmups_for(&mut self, attempt: &Attempt) -> usize {
        let count = self.options.scheduling.warmup.unwrap_or(0);
        let is_first = count > 0
            && attempt.stage.is_none()
            && self.warmed.insert(attempt.point.clone().without(REP).key());
        if is_first { count } else { 0 }
    }

    /// Returns what to start next for a run: the first of `count` warm-ups, or else its own launch.
    pub(super) fn launch_after_warmups(
        &mut self,
        id: &RunId,
        launch: Launch,
        count: usize,
    ) -> Result<Launch> {
        let Some(run) = self.active.get_mut(id).filter(|_| count > 0) else {
            return Ok(launch);
        };
        let launcher = &self.steps[self.options.stages.len()].launcher;
        let (id, Some(mut warmup), paths) = launcher.prepare_warmup(run)? else {
            return Ok(launch);
        };
        warmup.process = launch.process;
        run.warmup = Some(
            Warmup {
                id,
                left: count - 1,
                launch,
                _paths: paths,
            }
            .into(),
        );
        Ok(warmup)
    }

    /// Calls the script's `fn` so many times for a run, and drops what it returns.
    pub(super) fn warm_up_function(&mut self, id: &RunId, count: usize) -> Result<()> {
        let (Some(function), Some(run)) = (&self.options.r#fn, self.active.get(id)) else {
            return Ok(());
        };
        let launcher = &self.steps[self.options.stages.len()].launcher;
        for _ in 0..count {
            let (id, _, paths) = launcher.prepare_warmup(run)?;
            let slot = run.slot(self.options);
            let context = RunContext {
                vars: &launcher.vars(&run.attempt),
                run: &id,
                slot,
                paths: &paths,
            };
            _ = signals::in_user_code(|| {
                function.output(&context, self.options.scheduling.timeout)
            })?;
        }
        Ok(())
    }

    /// Applies an event of a command that is no run. A warm-up may fail: the run will then show why.
    pub(super) fn handle_warmup_event(&mut self, warmup: &RunId, event: RunEvent) -> Result<()> {
        let Some((id, run)) = self
            .active
            .iter_mut()
            .find(|(id, run)| run.id_in_backend(id) == warmup)
        else {
            return Ok(());
        };
        let id = id.clone();
        if let RunEvent::Spawned(pid) = event {
            run.updates.push(PendingUpdate::Pid(pid));
            run.lease
                .iter()
                .for_each(|lease| lease.note_start(None, pid, false));
        }
        let Some(ended) = run.warmup.take_if(|_| matches!(event, RunEvent::Ended(_))) else {
            return Ok(());
        };
        // A signal may have ended the warm-up before the event loop has heard of it.
        if let (None, Err(signal)) = (&run.stopped_as, signals::check()) {
            run.stopped_as = Some(Outcome::failed(Failure::Interrupted, signal.to_string()));
        }
        if run.stopped_as.is_some() {
            self.events
                .push(&id, RunEvent::Ended(ended_now(Outcome::Completed, None)));
            return Ok(());
        }
        // What the warm-up has written to a shared path is not the run's.
        run.reading.note_existing_files();
        run.artifacts.note_existing_files();
        let next = self.launch_after_warmups(&id, ended.launch, ended.left)?;
        self.backends[self.options.stages.len()].start(vec![next], &mut self.events)
    }
}
