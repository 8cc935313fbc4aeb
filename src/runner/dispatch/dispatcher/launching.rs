//! Starts new runs, and adopts those of an earlier process.

use std::ops::Range;

use tracing::debug;

use super::{Dispatcher, StepParts};
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::run::{Failure, Outcome};
use crate::model::text::counted;
use crate::request::RunContext;
use crate::runner::backend::ended_now;
use crate::runner::dispatch::finished::or_interrupted;
use crate::runner::dispatch::launcher::Prepared;
use crate::runner::event::RunEvent;
use crate::runner::{clock, signals};

impl Dispatcher<'_> {
    /// Takes over the jobs of dead processes, and returns how many there are.
    pub(super) fn adopt_orphans(&mut self, steps: Range<usize>) -> Result<usize> {
        let before = self.active.len();
        for step in steps {
            let parts = &mut self.steps[step];
            if parts.backend_kind.outlives_exp() {
                self.active.extend(
                    parts
                        .launcher
                        .adopt(&mut self.space_status.orphaned, &mut *self.backends[step])?,
                );
            }
        }
        Ok(self.active.len() - before)
    }

    pub(super) fn adopt_jobs(&mut self) -> Result<()> {
        self.adopt_orphans(0..self.steps.len())?;
        self.space_status.counts.to_run += self
            .active
            .values()
            .filter(|run| run.attempt.key.is_some())
            .count() as u64;
        self.space_status.counts.taken += self.space_status.orphaned.len() as u64;
        if let Some(run) = self.active.values().next() {
            let StepParts {
                backend_kind,
                options,
                ..
            } = self.steps[self.step_of(&run.attempt)];
            let noun = match backend_kind.runs_per_job(options) {
                1 => backend_kind.job_noun(),
                _ => "run",
            };
            let jobs = counted(self.active.len() as u64, noun);
            self.observer.note(&format!(
                "collecting {jobs} that an earlier exp process submitted"
            ));
        }
        Ok(())
    }

    /// Launches as many runs as a backend takes at once. Returns whether there was anything to try.
    pub(super) fn launch_next(&mut self) -> Result<bool> {
        self.begin_turn_in_lines()?;
        let has_tried = self.launch_within_limits()?;
        if !has_tried {
            self.end_turn_in_lines();
        }
        Ok(has_tried)
    }

    /// Tells whether `rate` allows a launch now, counting those of other processes.
    pub(super) fn is_within_rate(&self) -> Result<bool> {
        let Self {
            session,
            store,
            experiment,
            options,
            ..
        } = *self;
        session
            .rate_limiter
            .allows_launch(options.rate, store, &experiment.id, &session.record.id)
    }

    fn launch_within_limits(&mut self) -> Result<bool> {
        let free = self.concurrency.saturating_sub(self.active.len());
        if !self.queue.has_more() || free == 0 || self.output_paths.is_blocked() {
            return Ok(false);
        }
        let free = free.min(self.limits.room()?);
        if free == 0 || !self.is_within_rate()? {
            return Ok(false);
        }
        let most = if self.options.rate.is_some() { 1 } else { free };
        match self.staging {
            None => self.launch_step(0, most),
            Some(_) => self.launch_any_step(most),
        }
    }

    /// Launches up to `most` runs of one step. Returns whether there was anything to try.
    pub(super) fn launch_step(&mut self, step: usize, most: usize) -> Result<bool> {
        let session = self.session;
        let most = most.min(self.backends[step].room(self.steps[step].concurrency)?);
        let mut batch = Vec::new();
        while batch.len() < most && !self.output_paths.is_blocked() {
            let (leases, mut lease) = (&mut self.steps[step].launcher.leases, None);
            // A trial that is chosen before the wait learns nothing from it, and other processes do not count it.
            if leases.are_needed() && self.staging.is_none() && self.queue.is_about_to_choose() {
                let Some(taken) = leases.take(|| 0)? else {
                    break;
                };
                lease = Some(taken);
            }
            let next = match self.staging {
                None => self.queue.next(self.ledger)?,
                Some(_) => self.queue.stages.ready[step].pop_front(),
            };
            let Some(attempt) = next else { break };
            let launcher = &mut self.steps[step].launcher;
            if lease.is_none() && launcher.needs_lease(&attempt) {
                lease = launcher.take_lease(&attempt.point)?;
                if lease.is_none() {
                    match self.hold_back(step, attempt)? {
                        true => break,
                        false => continue,
                    }
                }
            }
            let prepared = launcher.prepare(attempt, lease, self.ledger)?;
            batch.extend(self.take_output_paths(prepared)?);
            session.show_notes(self.observer);
        }
        if batch.is_empty() {
            return Ok(false);
        }
        session.record.prepare();
        signals::check()?;
        self.commit_finished(&mut batch)?;
        session.show_notes(self.observer);
        self.start(step, batch)?;
        self.handle_pending_events().map(|()| true)
    }

    /// Gives a run the paths of its metrics and artifacts. If another run is using one, its point has to wait.
    fn take_output_paths(&mut self, mut prepared: Prepared) -> Result<Option<Prepared>> {
        let (store, run) = (self.store, &mut prepared.run);
        let paths = run.output_paths(&prepared.id, &self.artifacts)?;
        let note = match self.output_paths.take(store, paths) {
            Ok(held) => {
                run.held_paths = held;
                run.reading.note_existing_files();
                run.artifacts.note_existing_files();
                return Ok(Some(prepared));
            }
            Err(note) => note,
        };
        // The other run may belong to this same point. In that case the point needs no second run.
        self.ledger.catch_up(store)?;
        if run.attempt.is_free(self.ledger) {
            if !std::mem::replace(&mut self.has_explained_waiting, true) {
                self.observer.note(&note);
            }
            debug!("a point waits for an output path that another run uses");
            self.queue.put_back(prepared.run.attempt);
        } else {
            self.output_paths.stop_waiting();
            self.queue.skipped += 1;
        }
        Ok(None)
    }

    fn start(&mut self, step: usize, batch: Vec<Prepared>) -> Result<()> {
        let mut launches = Vec::new();
        for Prepared {
            id,
            mut run,
            launch,
            note,
            ..
        } in batch
        {
            if let Some(fault) = run.attempt.from_stages.fault.clone() {
                run.returned = Some(Ok(None));
                self.events.push(
                    &id,
                    RunEvent::Ended(ended_now(Outcome::failed(Failure::Stage, fault), None)),
                );
                self.active.insert(id, run);
                continue;
            }
            self.note_launch_among_stages(&id, &mut run);
            self.session.rate_limiter.note_launch();
            run.paths.keep();
            note.iter().for_each(|note| self.observer.note(note));
            let warmups = self.warmups_for(&run.attempt);
            self.active.insert(id.clone(), run);
            match launch {
                Some(launch) => {
                    self.observer.launched(&id, &|| launch.command.line());
                    launches.push(self.launch_after_warmups(&id, launch, warmups)?);
                }
                None => {
                    self.warm_up_function(&id, warmups)?;
                    self.call_function(step, &id)?
                }
            }
        }
        self.backends[step].start(launches, &mut self.events)
    }

    /// Calls the script's `fn` for a run, and queues the event that ends the run.
    fn call_function(&mut self, step: usize, id: &RunId) -> Result<()> {
        let step = &mut self.steps[step];
        let options = step.options;
        let (Some(function), Some(run)) = (&options.r#fn, self.active.get_mut(id)) else {
            return Ok(());
        };
        let vars = step.launcher.vars(&run.attempt);
        let context = RunContext {
            vars: &vars,
            run: id,
            slot: run.slot(options),
            paths: &run.paths,
        };
        self.observer.under_way();
        let started = clock::now();
        let (called, files) = self.session.provenance.script_files.during(|| {
            signals::in_user_code(|| function.output(&context, options.scheduling.timeout))
        });
        let (produced, result) = or_interrupted(called);
        run.returned = Some(produced);
        run.takes_stop(id);
        self.events.push(
            id,
            RunEvent::Ended(ended_now(Outcome::Completed, Some(clock::since(started)))),
        );
        step.function_reads
            .record(self.ledger, &run.attempt, files.read)?;
        result
    }
}
