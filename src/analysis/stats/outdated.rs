//! Keeping the results of old inputs and old code apart from the others.

use std::collections::HashSet;

use crate::analysis::caveat::{Caveat, LeftOut};
use crate::analysis::frame::Frame;
use crate::model::context::Outdated;
use crate::model::run::RunStatus;

/// Returns whether a run is outdated by an input, its code or a stage, or is a duplicate.
pub fn is_superseded(frame: &Frame, row: usize) -> bool {
    frame.outdated(row).is_some_and(Outdated::supersedes)
}

/// Returns the rows without the superseded ones that would share a group, by the columns `by`, with any other. With
/// `pools_outdated`, that goes only for duplicates, which are never further repeats.
pub fn set_apart(
    frame: &Frame,
    rows: Vec<usize>,
    by: &[usize],
    pools_outdated: bool,
    notes: &mut Vec<Caveat>,
) -> Vec<usize> {
    let is_duplicate = |row| frame.outdated(row) == Some(Outdated::Duplicate);
    let rows = leave_out(frame, rows, by, is_duplicate, LeftOut::Duplicate, notes);
    if pools_outdated {
        return rows;
    }
    let is_superseded = |row| is_superseded(frame, row);
    let rows = leave_out(frame, rows, by, is_superseded, LeftOut::Superseded, notes);
    if rows.iter().any(|&row| is_superseded(row)) {
        notes.push(Caveat::OutdatedGroup);
    }
    rows
}

/// Leaves out the rows that are marked, where their group has one that is not.
fn leave_out(
    frame: &Frame,
    mut rows: Vec<usize>,
    by: &[usize],
    is_marked: impl Fn(usize) -> bool,
    why: LeftOut,
    notes: &mut Vec<Caveat>,
) -> Vec<usize> {
    if !rows.iter().any(|&row| is_marked(row)) {
        return rows;
    }
    let key = |row: usize| {
        by.iter()
            .map(|&column| frame.raw(row, column))
            .collect::<Vec<_>>()
    };
    let others = rows
        .iter()
        .filter(|&&row| !is_marked(row) && frame.status(row) != RunStatus::Pruned);
    let taken: HashSet<_> = others.map(|&row| key(row)).collect();
    let before = rows.len();
    rows.retain(|&row| !is_marked(row) || !taken.contains(&key(row)));
    notes.extend(Caveat::left_out(before - rows.len(), why));
    rows
}
