//! Notes on runs that share a group though they may not be draws of the same thing.

use std::collections::HashSet;

use super::sample::Sample;
use crate::analysis::caveat::Caveat;
use crate::analysis::frame::{ColumnSource, Frame};
use crate::model::point::is_repeat_number;

/// Returns a note if the runs differ in a control that is not among the `by` columns.
pub fn mixed_controls(frame: &Frame, rows: &[usize], by: &[usize]) -> Option<Caveat> {
    let is_mixed =
        |column: &usize| !by.contains(column) && frame.differs(*column, rows.iter().copied());
    let name = &frame.columns[frame.with_source(ColumnSource::Control).find(is_mixed)?].name;
    Some(Caveat::MixedControl(name.clone()))
}

/// Returns a note if a point ran twice with one `rep` or `seed`. Without those, a second run is an ordinary repeat.
pub fn reruns(frame: &Frame, rows: &[usize]) -> Option<Caveat> {
    let given: Vec<usize> = frame
        .with_source(ColumnSource::Variable)
        .chain(frame.with_source(ColumnSource::Control))
        .filter(|&column| !frame.columns[column].is_per_case)
        .collect();
    let names = frame
        .with_source(ColumnSource::Variable)
        .map(|column| &*frame.columns[column].name);
    let numbering = names.filter(|name| is_repeat_number(name)).max()?;
    let point = |&row: &usize| {
        given
            .iter()
            .map(|&column| frame.raw(row, column))
            .chain([frame.own_case(row)])
            .collect::<Vec<_>>()
    };
    let again = rows.len() - rows.iter().map(point).collect::<HashSet<_>>().len();
    (again > 0).then(|| Caveat::Reruns {
        count: again as u64,
        variable: numbering.to_owned(),
    })
}

/// Returns a caveat if some of the runs are of points that the plan no longer has, or never had.
pub fn unplanned_runs(frame: &Frame, rows: &[usize], samples: &[Sample]) -> Option<Caveat> {
    if frame.unplanned_runs.is_empty() {
        return None;
    }
    let count = rows.iter().filter(|&&row| frame.is_unplanned(row)).count() as u64;
    let is_unplanned = |sample: &Sample| {
        sample
            .observations
            .iter()
            .all(|it| frame.is_unplanned(it.row))
    };
    (count > 0).then(|| Caveat::Unplanned {
        count,
        is_whole_group: samples.iter().any(is_unplanned),
    })
}
