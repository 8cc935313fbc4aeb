//! The table of `exp run list`, with how far the open runs are and why the others failed.

use std::collections::HashSet;
use std::io::Write;

use super::{failures, live, rows};
use crate::analysis::comparison::Comparison;
use crate::analysis::frame::{ColumnSource, Frame, RunField};
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::number::spell;
use crate::model::run::{Goal, RunStatus};
use crate::model::text::counted;
use crate::model::time::Timestamp;
use crate::results::failures::{Cause, Failures};
use crate::results::monitor::{LiveCurve, seconds_since};
use crate::results::progress;
use crate::store::Store;

/// Some runs, ready to be written without the database.
pub struct RunList {
    runs: Comparison,
    failures: Failures,
    /// How many of the failed runs are not among the failures, because they were retried or postponed.
    other_failed_runs: u64,
}

impl RunList {
    pub fn new(
        store: &Store,
        experiment: &ExperimentId,
        mut frame: Frame,
        rows: Vec<usize>,
        goal: Option<&Goal>,
    ) -> Result<Self> {
        let has_failures = rows
            .iter()
            .any(|&row| frame.status(row) == RunStatus::Failed);
        let unrecovered = match has_failures {
            true => progress::unrecovered_runs(store, experiment)?,
            false => HashSet::new(),
        };
        let mut other_failed_runs = 0;
        let (mut failures, mut has_steps) = (Failures::default(), false);
        for &row in &rows {
            let id = RunId(frame.id(row).to_owned());
            if frame.status(row) == RunStatus::Failed {
                let cause = Cause::of_run(store, &id)?;
                if frame
                    .raw(row, RunField::Reason as usize)
                    .is_some_and(|reason| cause.text.starts_with(reason))
                {
                    frame.set_field(row, RunField::Reason, &cause.text);
                }
                if unrecovered.contains(&id) || store.stage_details(&id)?.is_some() {
                    failures.add(&id, cause);
                } else {
                    other_failed_runs += 1;
                }
            } else if frame.status(row).is_open() {
                let started = frame
                    .raw(row, RunField::StartedAt as usize)
                    .map(Timestamp::from_stored);
                if let Some(elapsed) = started.as_ref().and_then(seconds_since) {
                    frame.set_field(row, RunField::Duration, &spell(elapsed));
                }
                if let Some(curve) = LiveCurve::of(store, &id, goal)? {
                    frame.set_field(row, RunField::Latest, &live::latest(&curve));
                    has_steps = true;
                }
            }
        }
        let is_listed = |source| match source {
            ColumnSource::Field(RunField::Failure | RunField::Reason) => has_failures,
            _ => matches!(
                source,
                ColumnSource::Variable
                    | ColumnSource::Field(RunField::Run | RunField::Status | RunField::Duration)
            ),
        };
        let mut runs = Comparison {
            rows,
            ..Comparison::whole(frame, is_listed)
        };
        let after_duration = runs
            .fields
            .iter()
            .position(|&at| at == RunField::Duration as usize)
            .map(|at| at + 1);
        if let Some(at) = after_duration.filter(|_| has_steps) {
            runs.fields.insert(at, RunField::Latest as usize);
        }
        Ok(Self {
            runs,
            failures,
            other_failed_runs,
        })
    }

    pub fn write(&self, out: &mut dyn Write) -> Result<()> {
        rows::write_table(out, &self.runs)?;
        write!(out, "{}", failures::section(&self.failures.groups()))?;
        if self.other_failed_runs > 0 {
            let runs = counted(self.other_failed_runs, "failed run");
            writeln!(
                out,
                "\nRetried successfully or postponed, and so not counted as failures: {runs}."
            )?;
        }
        Ok(())
    }
}
