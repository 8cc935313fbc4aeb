//! The columns that a table or a figure of an experiment can show.

use indexmap::{IndexMap, IndexSet};

use super::frames::{self, RunScope, WantedColumns};
use super::step_series::StepKeys;
use crate::analysis::frame::{ColumnSource, Frame, RunField};
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::model::run::Goal;
use crate::model::steps::End;
use crate::store::Store;

/// So many columns of each kind are looked at, in about so many runs.
const MOST_COLUMNS: usize = 200;
const RUNS_SAMPLED: usize = 2_000;
/// A variable whose values span this factor gets a logarithmic axis, if exp chose it.
const WIDE_RANGE: f64 = 100.0;

/// The names that are worth offering. Any other column can still be named.
pub struct Plottable {
    pub goal: Option<Goal>,
    /// The results that have numbers, with the goal first and the duration last.
    pub metrics: IndexSet<String>,
    /// The lowest and the highest value of each key in the steps.
    pub extremes: Vec<String>,
    pub step_keys: StepKeys,
    /// The settings that differ, each with whether it spans a wide range.
    pub variables: IndexMap<String, bool>,
    pub run_count: usize,
}

pub fn find(store: &Store, id: &ExperimentId) -> Result<Plottable> {
    let wanted = WantedColumns {
        all_formulas: true,
        ..WantedColumns::default()
    };
    let frame = frames::load(store, id, RunScope::Concluded, true, wanted)?;
    let rows = Vec::from_iter(0..frame.row_count());
    let step_keys = StepKeys::sample(store, &frame, &rows)?;
    let goal = store.goal(id)?.map(|stored| stored.goal);
    let mut metrics: IndexSet<String> = goal.iter().map(|goal| goal.metric.clone()).collect();
    metrics.extend(numeric_results(&frame).filter(|name| !step_keys.numbering.contains(name)));
    let series = step_keys.metrics.iter().take(MOST_COLUMNS);
    let factors = frame.factors(&rows).into_iter().take(MOST_COLUMNS);
    Ok(Plottable {
        goal,
        metrics,
        extremes: series
            .flat_map(|key| [End::Min, End::Max].map(|end| end.column(key)))
            .collect(),
        variables: factors
            .map(|at| {
                (
                    frame.columns[at].name.clone(),
                    spans_a_wide_range(&frame, &rows, at),
                )
            })
            .collect(),
        step_keys,
        run_count: rows.len(),
    })
}

fn numeric_results(frame: &Frame) -> impl Iterator<Item = String> {
    let outputs = frame
        .with_source(ColumnSource::Output)
        .filter(|&at| !frame.columns[at].is_echo && !frame.is_logged_parameter(at));
    let has_numbers = |&at: &usize| {
        let mut rows = (0..frame.row_count()).step_by(frame.row_count() / RUNS_SAMPLED + 1);
        rows.any(|row| frame.cell(row, at).metric().is_some())
    };
    outputs
        .take(MOST_COLUMNS)
        .chain(frame.with_source(ColumnSource::Formula))
        .chain(frame.with_source(ColumnSource::Field(RunField::Duration)))
        .filter(has_numbers)
        .map(|at| frame.columns[at].name.clone())
}

/// Tells whether a column has only numbers, and these are best shown on a logarithmic axis.
pub fn spans_a_wide_range(frame: &Frame, rows: &[usize], column: usize) -> bool {
    let values = || {
        rows.iter()
            .filter_map(|&row| frame.cell(row, column).number())
    };
    let least = values().fold(f64::INFINITY, f64::min);
    least > 0.0
        && values().any(|value| value >= WIDE_RANGE * least)
        && frame.is_numeric(column, rows)
}
