//! Picks the best setting within each cell.

use std::collections::HashMap;

use indexmap::IndexMap;

use super::runs::TableRuns;
use super::table::{Key, Layout, Measure, Note, Place};
use crate::analysis::stats::measured;
use crate::model::error::Result;

/// One setting that has a value of the goal.
struct Candidate {
    setting: Key,
    /// Lower is better.
    loss: f64,
    results: usize,
}

/// Returns the setting with the best mean of the goal, for each cell that has one.
pub fn choose(
    runs: &TableRuns,
    layout: &Layout,
    goal: &Measure,
    notes: &mut Vec<Note>,
) -> Result<HashMap<Place, Key>> {
    runs.frame.find_metric(&goal.statistic.column)?;
    let by = [&layout.rows[..], &layout.tune].concat();
    let mut cells: IndexMap<Place, Vec<Candidate>> = IndexMap::new();
    for (column, rows) in runs.split(&runs.rows, &layout.across)? {
        for group in runs.grouped(rows, &by, goal, |_, grouping| {
            Ok(measured::of_grouping(&grouping))
        })? {
            let mut row: Key = group.key.into_values().collect();
            let setting = row.split_off(layout.rows.len());
            let value = goal.statistic.summary.of(&group.measurements).ok();
            cells
                .entry((column.clone(), row))
                .or_default()
                .extend(value.map(|value| Candidate {
                    setting,
                    loss: if goal.maximize == Some(true) {
                        -value
                    } else {
                        value
                    },
                    results: group.measurements.len(),
                }));
        }
    }
    let choose = |(place, candidates): (Place, Vec<Candidate>)| {
        let setting = best(&place, candidates, notes);
        notes.extend(
            setting
                .is_none()
                .then(|| Note::NothingToChoose(place.clone())),
        );
        Some((place, setting?))
    };
    Ok(cells.into_iter().filter_map(choose).collect())
}

/// Picks among the settings of one cell.
///
/// A mean of fewer results is more often extreme, and one that lacks its failures flatters. So a setting can win only
/// with as many results as the median setting, and more than half as many as the one with the most.
fn best(place: &Place, mut candidates: Vec<Candidate>, notes: &mut Vec<Note>) -> Option<Key> {
    let mut counts: Vec<usize> = candidates.iter().map(|it| it.results).collect();
    counts.sort_unstable();
    let most = *counts.last()?;
    let needed = counts[counts.len() / 2].max(most / 2 + 1);
    candidates.sort_by(|one, other| one.loss.total_cmp(&other.loss));
    let (leader, chosen) = (
        &candidates[0],
        candidates.iter().find(|it| it.results >= needed)?,
    );
    if leader.loss < chosen.loss {
        notes.push(Note::PassedOver(
            place.clone(),
            leader.setting.clone(),
            [leader.results, most],
        ));
    }
    if chosen.results < most {
        notes.push(Note::ChosenWithFewer(place.clone(), [chosen.results, most]));
    }
    Some(chosen.setting.clone())
}
