//! Tells whether one process ran a whole round. For a timed goal, no other round counts.

use super::ledger::{Ledger, PointState};
use crate::analysis::race::{Contest, Schedule};
use crate::model::error::Result;
use crate::model::ids::ExecId;
use crate::model::point::PointKey;
use crate::store::{Scan, Store};

/// Returns the process that launched the finished run of a point, if the point has such a run.
pub fn exec_of(store: &Store, ledger: &Ledger, point: PointKey) -> Result<Option<ExecId>> {
    let mut exec = None;
    let entry = ledger
        .get(point)
        .filter(|entry| matches!(entry.state, PointState::Done | PointState::Failed));
    if let Some(entry) = entry.filter(|entry| !entry.was_cut_short) {
        store.scan(
            &ledger.validity.experiment,
            Scan {
                with_output: false,
                ..Scan::at(entry.seq)
            },
            |row| {
                exec = row.exec().map(|id| ExecId(id.to_owned()));
                Ok(())
            },
        )?;
    }
    Ok(exec)
}

/// Tells whether all these points have a finished run from one process.
pub fn is_whole(
    store: &Store,
    ledger: &Ledger,
    points: impl IntoIterator<Item = PointKey>,
) -> Result<bool> {
    let mut first = None;
    for point in points {
        let Some(exec) = exec_of(store, ledger, point)? else {
            return Ok(false);
        };
        if *first.get_or_insert_with(|| exec.clone()) != exec {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Returns the first round of a contest that was not run by one process, if there is one.
pub fn first_broken(
    store: &Store,
    ledger: &Ledger,
    schedule: &Schedule,
    contest: &Contest,
) -> Result<Option<u64>> {
    for round in 0..contest.rounds {
        let was_in = |&at: &usize| {
            contest.entrants[at]
                .dropped_at
                .is_none_or(|after| after > round)
        };
        let keys = (0..contest.entrants.len())
            .filter(was_in)
            .flat_map(|at| schedule.keys_in_round(round, at));
        if !is_whole(store, ledger, keys)? {
            return Ok(Some(round));
        }
    }
    Ok(None)
}
