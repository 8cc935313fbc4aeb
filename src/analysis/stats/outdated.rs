//! Keeping the results of old inputs and old code apart from the others.

use std::collections::HashSet;

use crate::analysis::caveat::{Caveat, LeftOut};
use crate::analysis::frame::Frame;
use crate::model::context::Outdated;
use crate::model::run::RunStatus;

/// Returns whether a run is outdated by an input, its code or a stage.
pub fn is_superseded(frame: &Frame, row: usize) -> bool {
    frame.outdated(row).is_some_and(Outdated::supersedes)
}

/// Returns the rows without the superseded ones that would share a group, by the columns `by`, with any other.
pub fn set_apart(
    frame: &Frame,
    mut rows: Vec<usize>,
    by: &[usize],
    notes: &mut Vec<Caveat>,
) -> Vec<usize> {
    if !rows.iter().any(|&row| is_superseded(frame, row)) {
        return rows;
    }
    let key = |row: usize| {
        by.iter()
            .map(|&column| frame.raw(row, column))
            .collect::<Vec<_>>()
    };
    let others = rows
        .iter()
        .filter(|&&row| !is_superseded(frame, row) && frame.status(row) != RunStatus::Pruned);
    let taken: HashSet<_> = others.map(|&row| key(row)).collect();
    let before = rows.len();
    rows.retain(|&row| !is_superseded(frame, row) || !taken.contains(&key(row)));
    notes.extend(Caveat::left_out(before - rows.len(), LeftOut::Superseded));
    if rows.iter().any(|&row| is_superseded(frame, row)) {
        notes.push(Caveat::OutdatedGroup);
    }
    rows
}
