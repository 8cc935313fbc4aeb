//! From a command that has ended to a stored run.

use super::active::ActiveRun;
use super::outcome::{self, Observed, Output};
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::json::{MAX_BYTES, Object};
use crate::model::run::{Failure, Outcome, RunStatus};
use crate::ops::runs::merged;
use crate::request::{Parse, Produced};
use crate::runner::capture::Loss;
use crate::runner::setting::Setting;
use crate::runner::{artifacts, signals};
use crate::store::Ending;

/// A run that has ended.
pub struct FinishedRun {
    pub id: RunId,
    pub run: ActiveRun,
    /// Its outcome is the command's own until the run is stored, and then the run's.
    pub ending: Ending,
    pub warnings: Vec<String>,
    produced: Produced,
}

/// What a script's function gave, with the error that ends the whole sweep if it met one. That interrupts its run.
pub fn or_interrupted(called: Result<Produced>) -> (Produced, Result<()>) {
    match called {
        Ok(produced) => (produced, Ok(())),
        Err(error) => (
            Err(Outcome::failed(Failure::Interrupted, error.to_string())),
            Err(error),
        ),
    }
}

impl FinishedRun {
    /// Reads the run's output, which may call the script. An error in that ends the sweep, but the run is still to be stored.
    pub fn new(
        setting: &Setting,
        id: RunId,
        mut run: ActiveRun,
        ending: Ending,
    ) -> (Self, Result<()>) {
        let succeeded = run.stopped_as.is_none() && ending.outcome == Outcome::Completed;
        let (produced, result) = or_interrupted(read_output(setting, &mut run, succeeded));
        (
            Self {
                id,
                run,
                ending,
                warnings: Vec::new(),
                produced,
            },
            result,
        )
    }

    /// Whether it has all that a completed run needs.
    pub fn has_succeeded(&self) -> bool {
        self.run.stopped_as.is_none()
            && self.ending.outcome == Outcome::Completed
            && matches!(self.produced, Ok(Some(_)))
    }

    /// Decides the outcome and stores the run, within the caller's transaction.
    pub fn store(&mut self, setting: &Setting) -> Result<()> {
        let store = setting.store;
        // The child may have recorded on its own run, failed it, or even deleted it.
        let state = store.find_run_state(&self.id)?;
        let exists = state.is_some();
        let failed = state
            .as_ref()
            .filter(|state| state.status == RunStatus::Failed);
        let failed_by_hand = failed.map(|state| state.reason.clone().unwrap_or_default());
        let mut dropped = Vec::new();
        let (output, condition) =
            self.merge_output(setting, state.and_then(|state| state.output), &mut dropped);
        self.ending.outcome = outcome::decide(Observed {
            exit: &self.ending.outcome,
            stopped_as: self.run.stopped_as.as_ref(),
            output: &condition,
            failed_by_hand: failed_by_hand.as_deref(),
        });
        if !exists {
            return Ok(());
        }
        self.run.flush(store, &self.id, true)?;
        if self.ending.duration_s.is_some() {
            self.warnings = artifacts::collect(
                store,
                &self.id,
                &self.run.artifacts,
                self.run.cwd.as_deref(),
            )?;
        }
        if let (Outcome::Completed, Some(output)) = (&self.ending.outcome, &output) {
            self.warn_of_losses(setting, output, dropped);
        }
        store.finish_run(&self.id, &self.ending, output.as_ref())
    }

    /// Merges what the run produced over what it has `recorded` itself.
    fn merge_output(
        &mut self,
        setting: &Setting,
        recorded: Option<Object>,
        dropped: &mut Vec<String>,
    ) -> (Option<Object>, Output) {
        let produced = match std::mem::replace(&mut self.produced, Ok(None)) {
            Ok(produced) => produced,
            Err(failure) => return (recorded, Output::Unusable(failure)),
        };
        match (merged(recorded, produced, dropped), &setting.options.parse) {
            (Err(limit), _) => (None, Output::Unstorable(limit.to_string())),
            (Ok(Some(output)), _) => (Some(output), Output::Fine),
            (Ok(None), Parse::Nothing) => (None, Output::Fine),
            (Ok(None), _) if setting.options.r#fn.is_some() => {
                (None, Output::Missing("'fn' returned nothing".into()))
            }
            (Ok(None), Parse::With(_)) => {
                (None, Output::Missing("'parse' returned nothing".into()))
            }
            (Ok(None), Parse::Json) => (None, Output::Missing(self.run.capture.why_no_output())),
        }
    }

    fn warn_of_losses(&mut self, setting: &Setting, output: &Object, dropped: Vec<String>) {
        let is_scanned = matches!(setting.options.parse, Parse::Json);
        let mut losses = if is_scanned {
            self.run.capture.losses(output)
        } else {
            Vec::new()
        };
        losses.extend(
            dropped
                .into_iter()
                .map(|warning| (Loss::DroppedValues, warning)),
        );
        for (loss, warning) in losses {
            if setting
                .session
                .tally
                .note_loss(&setting.experiment.id, loss)
            {
                self.warnings
                    .push(format!("{warning} (not repeated for later runs)"));
            }
        }
    }
}

fn read_output(setting: &Setting, run: &mut ActiveRun, succeeded: bool) -> Result<Produced> {
    if let Some(returned) = run.returned.take() {
        return Ok(returned);
    }
    let past_limit = |limit: &str| Outcome::failed(Failure::NoOutput, limit);
    let scanned = run.capture.finish();
    match (&setting.options.parse, run.capture.whole_stdout.take()) {
        (Parse::Json, _) => Ok(scanned.map_err(|limit| past_limit(&limit))),
        (Parse::With(_), Some(stdout)) if stdout.len() > MAX_BYTES => Ok(Err(past_limit(
            "stdout exceeds the limit of 64 MiB for 'parse'",
        ))),
        (Parse::With(function), Some(stdout)) if succeeded => {
            let vars = setting.preparer.vars(&run.attempt.point);
            signals::in_user_code(|| function.parse(&stdout, &vars))
        }
        _ => Ok(Ok(None)),
    }
}
