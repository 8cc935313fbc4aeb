//! The metrics and the variables that an experiment's runs can be compared by.

use super::frames::{self, RunScope, WantedColumns};
use crate::analysis::frame::ColumnSource;
use crate::model::case_results::COUNT;
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::store::Store;

/// Each run may have keys of its own, so only this many columns of each kind are looked at.
const MOST_COLUMNS: usize = 100;

/// The names that a reader can pick from.
pub struct MetricNames {
    /// The columns with numbers. The outputs come first.
    pub metrics: Vec<String>,
    /// The variables and controls in which the runs differ.
    pub variables: Vec<String>,
    /// How many results a test would read: one for each run, or for each case that it reported.
    pub results: usize,
}

/// Reads the names from the current completed runs.
pub fn read(store: &Store, id: &ExperimentId) -> Result<MetricNames> {
    let wanted = WantedColumns {
        all_extremes: true,
        all_formulas: true,
        ..WantedColumns::default()
    };
    let frame = frames::load(store, id, RunScope::Completed, true, wanted)?;
    let rows: Vec<usize> = (0..frame.row_count()).collect();
    let is_metric = |&column: &usize| {
        !frame.columns[column].is_echo
            && rows
                .iter()
                .any(|&row| frame.cell(row, column).metric().is_some())
    };
    let sources = [
        ColumnSource::Output,
        ColumnSource::Formula,
        ColumnSource::Derived,
    ];
    let printed = sources
        .into_iter()
        .flat_map(|source| frame.with_source(source).take(MOST_COLUMNS));
    let name = |column: usize| frame.columns[column].name.clone();
    let count = frame.lookup(COUNT).filter(|_| frame.hides_case_results);
    let cases = |&row: &usize| {
        count
            .and_then(|count| frame.cell(row, count).number())
            .unwrap_or(1.0) as usize
    };
    Ok(MetricNames {
        metrics: printed
            .chain(frame.lookup("duration_s"))
            .filter(is_metric)
            .map(name)
            .collect(),
        variables: frame
            .factors(&rows)
            .into_iter()
            .take(MOST_COLUMNS)
            .map(name)
            .collect(),
        results: rows.iter().map(cases).sum(),
    })
}
