//! Turns a command that has ended into a stored run.

use std::collections::hash_map::Entry;

use super::active::ActiveRun;
use super::outcome::{self, Observed, Output};
use super::output_paths::OutputPaths;
use crate::input::metrics::ReadWarning;
use crate::model::error::Result;
use crate::model::experiment::StoredGoal;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::json::Object;
use crate::model::run::{Failure, Outcome, RunStatus};
use crate::model::stage::FolderListing;
use crate::model::text::excerpt;
use crate::ops::resumed_steps;
use crate::ops::runs::merged;
use crate::request::{Parse, Produced, RunContext, RunOptions};
use crate::results::ledger::Ledger;
use crate::results::stage_columns;
use crate::results::{metric, units};
use crate::runner::artifacts::{ArtifactCollector, Ownership};
use crate::runner::attempts::earlier_attempts;
use crate::runner::command::Preparer;
use crate::runner::reading::{
    HIDDEN_STATUS, OnStep, OutputWarning, how_to_read, library_to_capture, traceback_warning,
    what_a_log_gives,
};
use crate::runner::session::totals::SessionTotals;
use crate::runner::stages::folder;
use crate::runner::tracking::with_parameters;
use crate::store::{RunEnding, Store};

/// A run that has ended.
pub struct FinishedRun {
    pub id: RunId,
    pub run: ActiveRun,
    /// Before the run is stored, this has the outcome of the command. Afterwards it has the final outcome of the run.
    pub ending: RunEnding,
    pub warnings: Vec<String>,
    /// The output that was stored for it.
    pub output: Option<Object>,
    produced: Produced,
    /// The stamps of the artifacts that it wrote.
    written_files: Vec<i64>,
    /// What a stage run has left in its folder.
    folder: Option<FolderListing>,
}

/// Splits the result of a script's function into what it produced, and an error that ends the whole sweep. With such an
/// error, the run counts as interrupted.
pub fn or_interrupted(called: Result<Produced>) -> (Produced, Result<()>) {
    match called {
        Ok(produced) => (produced, Ok(())),
        Err(error) => (
            Err(Outcome::failed(Failure::Interrupted, error.to_string())),
            Err(error),
        ),
    }
}

/// For the run of a persistent command, lets its answer or the lack of one decide how it ended.
fn apply_answer(run: &mut ActiveRun, ending: &mut RunEnding) {
    let Some(finder) = &mut run.reading.answers else {
        return;
    };
    let advice = finder.advice();
    finder.end_line();
    // What the process has used belongs to all of its runs.
    ending.usage = Default::default();
    match (
        run.stopped_as.as_mut().unwrap_or(&mut ending.outcome),
        &finder.answer,
    ) {
        (outcome @ Outcome::Completed, Some(answer)) => *outcome = answer.outcome(),
        (outcome @ Outcome::Completed, None) => {
            let reason = format!("exited with status 0 without having answered; {advice}");
            *outcome = Outcome::failed(Failure::NoOutput, reason);
        }
        (
            Outcome::Failed {
                failure: Failure::Timeout,
                reason,
            },
            None,
        ) => *reason += &format!("; unless it was still working, {advice}"),
        _ => {}
    }
    // Only a run with exit status 0 is ever read again, and no other reader could turn this one into a success.
    if ending.outcome != Outcome::Completed {
        ending.exit_code.take_if(|code| *code == 0);
    }
}

impl FinishedRun {
    /// Whether it has all that a completed run needs.
    pub fn has_succeeded(&self) -> bool {
        self.run.stopped_as.is_none()
            && self.ending.outcome == Outcome::Completed
            && matches!(self.produced, Ok(Some(_)))
    }
}

/// Reads the output of a run that has ended, decides its outcome, and stores it.
pub struct Finisher<'a> {
    pub store: &'a Store,
    pub experiment: &'a ExperimentId,
    pub options: &'a RunOptions,
    pub preparer: &'a Preparer<'a>,
    /// The session remembers which warnings have already been given.
    pub session_totals: &'a SessionTotals,
    /// Whether a run that reports no output fails.
    pub needs_output: bool,
    /// Whether the backend may start a run more than once.
    pub may_requeue: bool,
    pub is_stage: bool,
}

impl Finisher<'_> {
    /// Reads the run's output, which may call the script. An error from the script ends the sweep, but the run must
    /// still be stored.
    pub fn finish(
        &self,
        id: RunId,
        mut run: ActiveRun,
        mut ending: RunEnding,
        on_step: OnStep,
    ) -> (FinishedRun, Result<()>) {
        if let Some(report) = run.reading.read_cases(self.options, on_step)
            && ending.exit_code == Some(1)
            && !self.options.scheduling.persistent
            && run.capture.final_exception().is_none()
        {
            ending.outcome = outcome::of_harness(ending.outcome, report);
        }
        apply_answer(&mut run, &mut ending);
        let succeeded = run.stopped_as.is_none() && ending.outcome == Outcome::Completed;
        let (produced, result) =
            or_interrupted(self.read_output(&id, &mut run, succeeded, on_step));
        let folder = (self.is_stage && succeeded)
            .then(|| folder::look(run.paths.dir.as_ref()))
            .flatten();
        (
            FinishedRun {
                id,
                folder: folder.map(|folder| folder.listing),
                run,
                ending,
                warnings: Vec::new(),
                output: None,
                written_files: Vec::new(),
                produced,
            },
            result,
        )
    }

    /// Stores the run's artifacts and the steps of its earlier attempts. Both can be large, so they are written in
    /// transactions of their own, before the run's result.
    pub fn store_attachments(
        &self,
        finished: &mut FinishedRun,
        ledger: &Ledger,
        collector: &mut ArtifactCollector,
        paths: &OutputPaths,
    ) -> Result<()> {
        let earlier = match finished.run.attempt.key {
            Some(key) => earlier_attempts(self.store, ledger, key, &finished.id)?,
            None => Vec::new(),
        };
        self.store_artifacts(finished, &earlier, collector, paths)?;
        self.add_earlier_steps(finished, &earlier)
    }

    fn store_artifacts(
        &self,
        finished: &mut FinishedRun,
        earlier_attempts: &[RunId],
        collector: &mut ArtifactCollector,
        paths: &OutputPaths,
    ) -> Result<()> {
        let run = &finished.run;
        let has_started = finished.ending.duration_s.is_some();
        if run.artifacts.wanted.is_empty() || !has_started {
            return Ok(());
        }
        // The child may have deleted its run, or a process on another host may have collected it.
        let state = self.store.find_run_state(&finished.id)?;
        if state.is_none_or(|state| state.owner.is_none() && state.status == RunStatus::Completed) {
            return Ok(());
        }
        let shared = run.held_paths.iter().filter(|path| paths.was_shared(path));
        let ownership = Ownership {
            shared_paths: shared.map(|path| path.shown.clone()).collect(),
            inputs: self.preparer.input_paths(&run.attempt.point),
            earlier_attempts,
        };
        let collected = collector.collect(&finished.id, &run.artifacts, &ownership)?;
        finished.warnings.extend(collected.warnings);
        finished.written_files = collected.written;
        Ok(())
    }

    /// Adds the steps that earlier attempts printed to the run. A failed run gets none, because the next attempt reads
    /// all earlier ones anyway.
    fn add_earlier_steps(&self, finished: &mut FinishedRun, earlier: &[RunId]) -> Result<()> {
        let store = self.store;
        let outcome = finished
            .run
            .stopped_as
            .as_ref()
            .unwrap_or(&finished.ending.outcome);
        let earlier = if outcome.failure().is_some() {
            &[]
        } else {
            earlier
        };
        if earlier.is_empty() && !self.may_requeue {
            return Ok(());
        }
        if !finished.run.is_flushed() && store.find_run_state(&finished.id)?.is_some() {
            store.write(|| finished.run.flush(store, &finished.id, true))?;
        }
        resumed_steps::complete(store, &finished.id, earlier, &self.options.step_key())
    }

    /// Decides the outcome and stores the run, within the caller's transaction.
    pub fn store(&self, finished: &mut FinishedRun) -> Result<()> {
        let store = self.store;
        // The child may have recorded on its own run, failed it, or even deleted it.
        let state = store.find_run_state(&finished.id)?;
        // A process on another host has collected the job, while this one was silent for too long.
        if state
            .as_ref()
            .is_some_and(|state| state.owner.is_none() && state.status == RunStatus::Completed)
        {
            finished.ending.outcome = Outcome::Completed;
            return Ok(());
        }
        let exists = state.is_some();
        let failed = state
            .as_ref()
            .filter(|state| state.status == RunStatus::Failed);
        let failed_by_hand = failed.map(|state| state.reason.clone().unwrap_or_default());
        let mut dropped = Vec::new();
        let (output, condition) =
            self.merge_output(finished, state.and_then(|state| state.output), &mut dropped);
        finished.ending.outcome = outcome::decide(Observed {
            exit: &finished.ending.outcome,
            stopped_as: finished.run.stopped_as.as_ref(),
            output: &condition,
            failed_by_hand: failed_by_hand.as_deref(),
        });
        if !exists {
            return Ok(());
        }
        finished.run.flush(store, &finished.id, true)?;
        store.add_written_files(&finished.id, &finished.written_files)?;
        if let Some(folder) = &finished.folder {
            store.set_stage_folder(&finished.id, folder)?;
        }
        // A stage may print any data, of which its output is only a by-product.
        let is_result = !self.is_stage || self.needs_output;
        if let (Outcome::Completed, Some(output), true) =
            (&finished.ending.outcome, &output, is_result)
        {
            self.warn_of_losses(finished, output, dropped)?;
            if !self.is_stage {
                self.warn_of_goal(finished, output)?;
            }
        }
        self.note_unread(finished, &condition)?;
        if self.preparer.tracked.is_some() {
            self.complete_tracked(finished, output.is_some())?;
        }
        finished.output = output;
        let is_completed = finished.ending.outcome == Outcome::Completed;
        finished
            .run
            .reading
            .store_cases(store, &finished.id, is_completed)?;
        store.finish_run(&finished.id, &finished.ending, finished.output.as_ref())
    }

    /// Makes variables of a tracked run's logged parameters. Such a run may complete without an output, so what would
    /// otherwise be the reason of its failure is a warning.
    fn complete_tracked(&self, finished: &mut FinishedRun, has_output: bool) -> Result<()> {
        let ActiveRun {
            reading, attempt, ..
        } = &mut finished.run;
        if !reading.parameters.is_empty() {
            let mut point = with_parameters(&attempt.point, &reading.parameters);
            self.store
                .variables(self.experiment)?
                .spellings()
                .apply_to_point(&mut point);
            self.store.set_run_variables(&finished.id, &point)?;
        }
        if !has_output && finished.ending.outcome == Outcome::Completed {
            finished.warnings.append(&mut reading.silences);
            if self.options.scheduling.capture.is_none() {
                finished
                    .warnings
                    .extend(library_to_capture(self.store, &finished.id)?);
            }
        }
        Ok(())
    }

    /// Merges what the run produced over what it has `recorded` itself.
    fn merge_output(
        &self,
        finished: &mut FinishedRun,
        recorded: Option<Object>,
        dropped: &mut Vec<String>,
    ) -> (Option<Object>, Output) {
        let produced = match std::mem::replace(&mut finished.produced, Ok(None)) {
            Ok(produced) => produced,
            // Only its size can be wrong with what a stage prints by default, and a later step may read just the text.
            Err(Outcome::Failed {
                failure: Failure::NoOutput,
                ..
            }) if self.is_stage && !self.needs_output => None,
            Err(failure) => return (recorded, Output::Unusable(failure)),
        };
        match (merged(recorded, produced, dropped), &self.options.parse) {
            (Err(limit), _) => (None, Output::Unstorable(limit.to_string())),
            (Ok(Some(output)), _) => (Some(output), Output::Fine),
            (Ok(None), Parse::Nothing) => (None, Output::Fine),
            (Ok(None), _) if !self.needs_output => (None, Output::Fine),
            (Ok(None), _) if self.options.r#fn.is_some() => {
                (None, Output::Missing("'fn' returned nothing".into()))
            }
            (Ok(None), Parse::With(_)) => {
                (None, Output::Missing("'parse' returned nothing".into()))
            }
            (Ok(None), Parse::Json) => (
                None,
                Output::Missing(format!(
                    "exited with status 0 but {}",
                    finished.run.reading.why_no_output()
                )),
            ),
        }
    }

    /// For a run without an output, adds any exception from its logs to the reason, and records how the run was read.
    fn note_unread(&self, finished: &mut FinishedRun, condition: &Output) -> Result<()> {
        let Outcome::Failed {
            failure: Failure::NoOutput | Failure::Error,
            reason,
        } = &mut finished.ending.outcome
        else {
            return Ok(());
        };
        if self.options.scheduling.persistent {
            // The answer, or the lack of one, has given the reason.
        } else if let Some(exception) = finished.run.capture.final_exception() {
            *reason = format!(
                "exited with status 0 and no output, after a traceback: {}; {HIDDEN_STATUS}",
                excerpt(&exception, 200)
            );
        } else if matches!(condition, Output::Missing(_))
            && !self.options.reads_log()
            && let Some(found) = what_a_log_gives(self.store, &finished.id)?
        {
            *reason += &format!(
                "; --metrics log (in Lua, metrics = \"log\") would read {found}, with no new run"
            );
        } else if matches!(condition, Output::Missing(_)) && self.options.reads_log() {
            let goal = self.store.goal(self.experiment)?;
            let metric = goal.as_ref().map(|stored| stored.goal.metric.as_str());
            if let Some(hint) = how_to_read(self.store, &finished.id, metric)? {
                *reason += &format!(". {hint}");
            }
        }
        if matches!(condition, Output::Missing(_))
            && self.options.scheduling.capture.is_none()
            && self.options.r#fn.is_none()
            && !self.options.scheduling.persistent
            && let Some(hint) = library_to_capture(self.store, &finished.id)?
        {
            *reason += &format!("; {hint}");
        }
        let reader = self.preparer.reader_fingerprint.as_ref();
        reader.map_or(Ok(()), |reader| self.store.set_reader(&finished.id, reader))
    }

    /// Looks for the goal in the first output, so that a wrong name is noticed before the whole sweep has run.
    fn warn_of_goal(&self, finished: &mut FinishedRun, output: &Object) -> Result<()> {
        let id = self.experiment;
        let mut checked = self.session_totals.checked_goals.borrow_mut();
        if !checked.contains(id) {
            checked.insert(id.clone());
            let point = &finished.run.attempt.point;
            let output = &stage_columns::with_stages(self.store, &finished.id.0, output)?;
            if metric::has_derived_goal(self.store, id)? {
                let warning = metric::derived_goal_warning(self.store, id, point, output)?;
                finished.warnings.extend(warning);
            } else if let Some(StoredGoal { goal, .. }) = self.store.goal(id)?
                && let Some(mut warning) = metric::goal_warning(&goal.metric, point, output)
            {
                if let Some(hint) = how_to_read(self.store, &finished.id, Some(&goal.metric))? {
                    warning +=
                        &format!(". {hint}. Completed runs get a new pattern only with --rerun");
                }
                finished.warnings.push(warning);
            }
        }
        Ok(())
    }

    fn warn_of_losses(
        &self,
        finished: &mut FinishedRun,
        output: &Object,
        dropped: Vec<String>,
    ) -> Result<()> {
        let reading = &mut finished.run.reading;
        finished.warnings.append(&mut reading.silences);
        finished.warnings.extend(
            finished
                .run
                .capture
                .final_exception()
                .map(|exception| traceback_warning(&exception)),
        );
        let mut losses = reading.take_losses(self.options, output);
        if let Some(named) = reading
            .units()
            .named()
            .filter(|_| !matches!(self.options.parse, Parse::With(_)))
        {
            let id = self.experiment;
            let mut all = self.session_totals.units.borrow_mut();
            let known = match all.entry(id.clone()) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => new.insert(units::latest(self.store, id)?),
            };
            losses.extend(
                known
                    .add(reading.units())
                    .map(|warning| (OutputWarning::Reader(ReadWarning::Units), warning)),
            );
            self.store.set_units(&finished.id, &named)?;
        }
        losses.extend(
            dropped
                .into_iter()
                .map(|warning| (OutputWarning::DroppedValues, warning)),
        );
        for (loss, warning) in losses {
            if self.session_totals.note_loss(self.experiment, loss) {
                finished
                    .warnings
                    .push(format!("{warning} (not repeated for later runs)"));
            }
        }
        Ok(())
    }

    fn read_output(
        &self,
        id: &RunId,
        run: &mut ActiveRun,
        succeeded: bool,
        on_step: OnStep,
    ) -> Result<Produced> {
        if let Some(returned) = run.returned.take() {
            return Ok(returned);
        }
        let context = RunContext {
            vars: &self
                .preparer
                .run_vars(&run.attempt.point, &run.attempt.from_stages.values),
            run: id,
            slot: None,
            paths: &run.paths,
        };
        run.reading
            .conclude(self.store, self.options, &context, succeeded, on_step)
    }
}
