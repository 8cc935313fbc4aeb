//! Which columns a table of runs shows when its room is limited, and how it ranks runs that have not all completed.

use std::cmp::Reverse;

use super::comparison;
use super::frame::{ColumnSource, Frame, RunField};
use crate::model::run::RunStatus;

/// A table shows at most this many settings, and as many results, besides those that are asked for.
const MOST_OF_A_KIND: usize = 12;
/// Where there are too many, a column that fewer than one run in this many have is left out.
const SPARSE: usize = 10;

/// How some rows use a column.
#[derive(Clone, Copy, Default)]
struct Usage<'a> {
    rows: usize,
    first: Option<&'a str>,
    differs: bool,
}

/// The columns for a table of some rows.
pub struct RunColumns {
    pub shown: Vec<usize>,
    /// The other columns that the rows have, the best filled first.
    pub left_out: Vec<usize>,
}

/// Tells whether a column says how a run turned out, and not what it was given.
pub fn is_result(source: ColumnSource) -> bool {
    source.is_printed() || source.is_measurement() || source == ColumnSource::Formula
}

/// Picks the variables, the controls that differ and the outputs, as `compare` does. Where those are too many, it leaves
/// out the constant and the sparse ones. The columns in `asked` are always shown.
pub fn pick(frame: &Frame, rows: &[usize], asked: &[usize]) -> RunColumns {
    let usage = usage(frame, rows);
    let source = |at: usize| frame.columns[at].source;
    let mut present = frame.order.clone();
    present.retain(|&at| usage[at].rows > 0 && frame.columns[at].has_leaves);
    // Among tracked runs, lacking a flag is a difference.
    let differs = |at: usize| {
        usage[at].differs || (frame.is_tracked_variable(at) && usage[at].rows < rows.len())
    };
    let is_usual = |at: usize| match source(at) {
        ColumnSource::Variable => !frame.has_tracked_runs || rows.len() == 1 || differs(at),
        ColumnSource::Control => differs(at),
        ColumnSource::Output | ColumnSource::Formula => true,
        _ => false,
    };
    let mut shown = Vec::new();
    for wants_results in [false, true] {
        let is_of_kind = |&at: &usize| {
            !matches!(source(at), ColumnSource::Field(_)) && is_result(source(at)) == wants_results
        };
        let mut usual: Vec<usize> = present
            .iter()
            .copied()
            .filter(|at| is_of_kind(at) && is_usual(*at))
            .collect();
        if usual.len() > MOST_OF_A_KIND {
            let fullest = usual.iter().map(|&at| usage[at].rows).max().unwrap_or(0);
            usual.retain(|&at| (differs(at) || fullest == 1) && usage[at].rows * SPARSE >= fullest);
            // Half of the runs is enough, so that the choice does not change with each new run.
            usual.sort_by_key(|&at| usage[at].rows * 2 < fullest);
            usual.truncate(MOST_OF_A_KIND);
        }
        let named = asked.iter().copied().filter(is_of_kind);
        shown.extend(named.filter(|at| !usual.contains(at)));
        shown.extend(usual);
    }
    let times = [RunField::Duration as usize, RunField::StartedAt as usize];
    let has_own_place = |at: usize| {
        [RunField::Run, RunField::Status, RunField::Reason]
            .iter()
            .any(|&field| field as usize == at)
    };
    shown.extend(
        asked
            .iter()
            .copied()
            .chain(times)
            .filter(|&at| !has_own_place(at)),
    );
    let shown: Vec<usize> = indexmap::IndexSet::<usize>::from_iter(shown)
        .into_iter()
        .collect();
    present.retain(|&at| !shown.contains(&at) && !has_own_place(at));
    present.sort_by_key(|&at| Reverse(usage[at].rows));
    RunColumns {
        shown,
        left_out: present,
    }
}

fn usage<'a>(frame: &'a Frame, rows: &[usize]) -> Vec<Usage<'a>> {
    let mut usage = vec![Usage::default(); frame.columns.len()];
    for (column, text) in rows.iter().flat_map(|&row| frame.own_cells(row)) {
        let usage = &mut usage[column];
        usage.rows += 1;
        usage.differs |= *usage.first.get_or_insert(text) != text;
    }
    usage
}

/// Sorts rows as `compare` does. By a result, the runs that have not completed come after those that have.
pub fn rank(frame: &Frame, rows: &mut [usize], column: usize, descending: bool) {
    comparison::sort(frame, rows, column, descending);
    if is_result(frame.columns[column].source) {
        rows.sort_by_cached_key(|&row| {
            (
                frame.cell(row, column).is_blank(),
                frame.status(row) != RunStatus::Completed,
            )
        });
    }
}
