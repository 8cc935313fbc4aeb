//! What an experiment has found, by its goal.

use std::collections::HashSet;

use serde::Serialize;

use super::{results, searches};
use crate::analysis::frame::{Frame, Source};
use crate::analysis::race::RaceResult;
use crate::model::case::is_a_draw;
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::run::RunStatus;
use crate::request::{self, Selection};
use crate::store::Store;

/// With more groups, no test of all pairs is of use, or quick.
const MOST_GROUPS: usize = 100;

/// A verdict in a sentence, with the doubts about it.
#[derive(Serialize)]
pub struct Answer {
    pub summary: String,
    pub notes: Vec<String>,
    /// The runs that a search returns.
    pub runs: Vec<RunId>,
}

/// The verdict of the race, of the search, or else of `exp stats`, if the current runs in `frame` allow one.
pub fn verdict(
    store: &Store,
    id: &ExperimentId,
    frame: &Frame,
    race: Option<&RaceResult>,
) -> Result<Option<Answer>> {
    if let Some(race) = race {
        return Ok(Some(Answer {
            summary: race.summary.clone(),
            notes: race.notes.clone(),
            runs: Vec::new(),
        }));
    }
    if let Some(search) = searches::replay(store, id)? {
        return Ok(Some(Answer {
            summary: search.summary,
            notes: search.notes,
            runs: search.best.into_iter().map(|found| found.run).collect(),
        }));
    }
    let Some(goal) = store.goal(id)? else {
        return Ok(None);
    };
    // The runs that picked the points of a search cannot also test them.
    if frame.lookup(&goal.goal.metric).is_none()
        || store.search(id)?.is_some()
        || !has_repeated_groups(frame)
    {
        return Ok(None);
    }
    let request = request::Stats {
        selection: Selection {
            current: true,
            ..Default::default()
        },
        ..Default::default()
    };
    Ok(results::stats(store, id, &request)
        .ok()
        .map(|stats| Answer {
            summary: stats.summary,
            notes: stats.notes,
            runs: Vec::new(),
        }))
}

fn has_repeated_groups(frame: &Frame) -> bool {
    let makes_groups = |at: &usize| !is_a_draw(&frame.columns[*at].name);
    let columns: Vec<usize> = frame
        .with_source(Source::Variable)
        .filter(makes_groups)
        .collect();
    let (mut groups, mut runs) = (HashSet::new(), 0);
    for row in (0..frame.row_count()).filter(|&row| frame.status(row) == RunStatus::Completed) {
        runs += 1;
        groups.insert(
            columns
                .iter()
                .map(|&column| frame.raw(row, column))
                .collect::<Vec<_>>(),
        );
        if groups.len() > MOST_GROUPS {
            return false;
        }
    }
    groups.len() > 1 && runs > groups.len()
}
