//! Applies the events of the backend and the clock to the active runs.

use std::time::Instant;

use tracing::{debug, info, trace};

use super::Dispatcher;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::json::Object;
use crate::model::run::Outcome;
use crate::model::run::Stream;
use crate::request::Parse;
use crate::runner::backend::timed_out;
use crate::runner::clock;
use crate::runner::dispatch::active::PendingUpdate;
use crate::runner::dispatch::pruning::Pruning;
use crate::runner::event::{Event, RunEvent};
use crate::runner::sharing::Lease;

impl Dispatcher<'_> {
    pub(super) fn handle_pending_events(&mut self) -> Result<()> {
        while let Some(event) = self.events.pop() {
            self.handle_event(event)?;
        }
        Ok(())
    }

    /// Applies an event. Everything that happens to an active run passes through here.
    pub(super) fn handle_event(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Run(id, event) => return self.handle_run_event(id, event),
            Event::Note(text) => self.observer.note(&text),
            Event::Tick => {
                self.follow_files();
                self.note_silence();
                self.enforce_stops();
                return self.flush();
            }
            Event::Halt(error) => {
                info!("the backend takes no more runs");
                self.observer.note(&format!(
                    "{error}; the runs under way go on, and no more are launched"
                ));
                self.queue.is_halted = true;
                self.halted_by = Some(error);
            }
            Event::Cancel(reason) => self.stop_all(reason),
        }
        Ok(())
    }

    fn handle_run_event(&mut self, id: RunId, event: RunEvent) -> Result<()> {
        let indexmap::map::Entry::Occupied(mut entry) = self.active.entry(id.clone()) else {
            return self.handle_warmup_event(&id, event);
        };
        let run = entry.get_mut();
        let step = &mut self.steps[run.attempt.step(self.options)];
        // The steps of a stage are not those of the runs that are pruned.
        let mut no_pruning = Pruning::default();
        let pruning = if run.attempt.stage.is_some() {
            &mut no_pruning
        } else {
            &mut self.pruning
        };
        match event {
            RunEvent::Spawned(pid) => {
                debug!(run = %id.short(), pid, "process started");
                run.is_running = true;
                run.updates.push(PendingUpdate::Pid(pid));
                if let Some(lease) = &run.lease {
                    let is_own = !step.options.scheduling.persistent;
                    lease.note_start(is_own.then_some(&id), pid, is_own);
                }
            }
            RunEvent::SpawnedElsewhere(pid) => {
                run.lease
                    .iter()
                    .for_each(|lease| lease.note_start(Some(&id), pid, true));
            }
            RunEvent::Loaded => {
                run.asked_at = Some(clock::now());
                run.lease
                    .iter()
                    .for_each(|lease| lease.note_load(run.since.elapsed()));
            }
            RunEvent::Submitted { job } => {
                debug!(run = %id.short(), job, "job submitted");
                run.updates.push(PendingUpdate::Job(job));
            }
            RunEvent::Started { at, host } => {
                debug!(run = %id.short(), host, "job started");
                run.is_running = true;
                run.asked_at = Some(clock::now());
                run.updates.push(PendingUpdate::Started { at, host });
            }
            RunEvent::Requeued => {
                debug!(run = %id.short(), "job requeued");
                run.requeue(step.options);
                pruning.forget(&id);
            }
            RunEvent::TimedOut if run.stopped_as.is_some() => {}
            RunEvent::TimedOut => {
                debug!(run = %id.short(), "run timed out");
                run.stopped_as = step.options.scheduling.timeout.map(timed_out)
            }
            RunEvent::EndedBeforeStop => {
                _ = run
                    .stopped_as
                    .take_if(|outcome| *outcome == Outcome::Pruned)
            }
            RunEvent::Output(stream, bytes) => {
                trace!(run = %id.short(), ?stream, bytes = bytes.len(), "output received");
                self.observer.output(&id, stream, &bytes);
                let started = Instant::now();
                run.capture.feed(stream, &bytes);
                if let (Stream::Stdout, Some(copy)) = (stream, &mut run.stdout_copy) {
                    copy.write(&bytes);
                }
                run.reading.feed(stream, &bytes, &mut |step| {
                    pruning.observe(&id, step, &mut run.should_prune)
                });
                run.reading_time += started.elapsed();
            }
            RunEvent::Ended(ending) => {
                debug!(
                    run = %id.short(),
                    exit_code = ending.exit_code,
                    signal = ending.signal,
                    duration_s = ending.duration_s,
                    "run ended"
                );
                run.lease.take().into_iter().for_each(Lease::release);
                self.awaits_first_answer &= run.reading.answer().is_none();
                let on_step = &mut |step: &Object| pruning.observe(&id, step, &mut false);
                let is_stage = run.attempt.stage.is_some();
                let ((mut finished, mut result), files) =
                    self.session.provenance.script_files.during(|| {
                        step.finisher
                            .finish(id.clone(), entry.swap_remove(), ending, on_step)
                    });
                if matches!(step.options.parse, Parse::With(_)) {
                    result = result.and(step.function_reads.record(
                        self.ledger,
                        &finished.run.attempt,
                        files.read,
                    ));
                }
                let result = result.and(step.finisher.store_attachments(
                    &mut finished,
                    self.ledger,
                    &mut self.artifacts,
                    &self.output_paths,
                ));
                self.output_paths
                    .release(std::mem::take(&mut finished.run.held_paths));
                self.finished.push(finished);
                if !is_stage {
                    self.forecast.note_end(
                        self.active.values().map(|run| run.since),
                        self.queue.has_more(),
                    );
                }
                return result;
            }
            RunEvent::Withdrawn => {
                debug!(run = %id.short(), "run withdrawn");
                self.output_paths.release(entry.swap_remove().held_paths);
                self.withdrawn.push(id);
            }
        }
        Ok(())
    }

    /// Reads what the running commands have added to their metrics files.
    fn follow_files(&mut self) {
        self.has_unread_files = false;
        for (id, run) in self.active.iter_mut().filter(|(_, run)| run.is_running) {
            let on_step = &mut |step: &Object| {
                if run.attempt.stage.is_none() {
                    self.pruning.observe(id, step, &mut run.should_prune)
                }
            };
            self.has_unread_files |= run.reading.follow(on_step);
        }
    }
}
