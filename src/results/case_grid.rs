//! Loads the grid of an experiment's cases and groups.

use super::{frames, group_tests};
use crate::analysis::frame::Frame;
use crate::analysis::stats::case_grid::CaseGrid;
use crate::model::case::CASE;
use crate::model::error::{Result, refuse};
use crate::model::ids::ExperimentId;
use crate::request::{self, GoalOptions, Selection};
use crate::store::Store;

/// A grid, with the frame that its rows are in.
pub struct LoadedGrid<'a> {
    pub frame: &'a Frame,
    pub grid: CaseGrid<'a>,
    /// The warnings about the request itself, such as a doubtful filter.
    pub warnings: Vec<String>,
}

/// Makes the grid of the current runs that pass the filters, and passes it to `read`.
pub fn with_grid<T>(
    store: &Store,
    id: &ExperimentId,
    goal: GoalOptions,
    filters: Vec<String>,
    read: impl FnOnce(&LoadedGrid) -> Result<T>,
) -> Result<T> {
    let request = request::Stats {
        goal,
        selection: Selection {
            r#where: filters,
            current: true,
            planned: false,
        },
        pair_by: Some(CASE.into()),
        ..Default::default()
    };
    let (frame, question) = group_tests::prepare(store, id, &request)?;
    if frame.lookup(CASE).is_none() {
        refuse!(
            "no current run has a result for a case with '{}'",
            question.goal.metric
        );
    }
    let metric = frame.lookup_metric(&question.goal.metric);
    read(&LoadedGrid {
        frame: &frame,
        grid: CaseGrid::of(&frame, &question)?,
        warnings: frames::warnings(
            store,
            id,
            &frame,
            &request.selection.r#where,
            metric.as_slice(),
        )?,
    })
}

/// Tells whether an experiment has a file of cases, a variable `case`, or results per case.
pub fn has_cases(store: &Store, id: &ExperimentId) -> Result<bool> {
    let is_declared = store
        .variables(id)?
        .0
        .iter()
        .any(|variable| &*variable.name == CASE);
    Ok(is_declared || store.count_cases(id)? > 0 || !store.all_case_sums(id)?.is_empty())
}
