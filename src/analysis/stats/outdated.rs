//! Keeping the results of old inputs and old code apart from the others.

use std::collections::HashSet;

use crate::analysis::frame::Frame;
use crate::model::context::Outdated;
use crate::model::run::RunStatus;
use crate::model::text;

/// Returns whether a run is outdated by an input or code. One under an earlier control is not, since people loop over a
/// control to compare its values.
pub fn is_superseded(frame: &Frame, row: usize) -> bool {
    matches!(frame.outdated(row), Some(Outdated::Input | Outdated::Code))
}

/// Returns the note on outdated runs that were left out, if there are any. `why` follows their count.
pub fn left_out_note(count: u64, why: &str) -> Option<String> {
    text::left_out(count, "outdated run", why)
}

/// Returns the rows without the superseded ones that would share a group, by the columns `by`, with any other.
pub fn set_apart(
    frame: &Frame,
    mut rows: Vec<usize>,
    by: &[usize],
    notes: &mut Vec<String>,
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
    notes.extend(left_out_note(
        (before - rows.len()) as u64,
        " of an earlier input or code; --outdated pools them",
    ));
    if rows.iter().any(|&row| is_superseded(frame, row)) {
        notes
            .push("A group marked outdated has only runs of an earlier input or code; --current leaves it out.".into());
    }
    rows
}
