//! The points of a plan that are not done. This is the part of an experiment's summary that depends on its plan.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::ledger::{Ledger, PointState, short_hash};
use crate::model::point::{Point, PointKey};
use crate::model::space::{MAX_POINTS, Space};

/// Beyond this many points with several done runs, the checklist stops tracking them, so that it stays quick to load.
const MOST_DUPLICATED_POINTS: usize = 20_000;

/// The undone points of a plan, and what is needed to correct them when runs are added or deleted.
#[derive(Default, Serialize, Deserialize)]
pub struct Checklist {
    pub planned: u64,
    /// How many points were never looked at, and count as remaining.
    unwalked: u64,
    /// The indices of the undone points in the plan.
    undone: Vec<Range<u64>>,
    /// The current failed runs of each point: their sequence numbers, and whether each was interrupted or lost.
    failed_runs: BTreeMap<u64, Vec<(i64, bool)>>,
    /// How many done runs a point has beside its first. This is `None` if too many points have any.
    duplicates: Option<BTreeMap<u64, usize>>,
    /// How many undone points have a failed run and none under way.
    pub failed_points: u64,
    /// Whether the latest failure of one of those points was an interruption or a loss.
    pub was_cut_short: bool,
}

fn done_runs(ledger: &Ledger, key: PointKey) -> usize {
    let entries = ledger.entries(key);
    entries
        .filter(|entry| entry.state == PointState::Done)
        .count()
}

/// Iterates over the distinct points of a plan. Only exp 0.1.2 lets a grid be declared that is too large to walk whole.
fn walk(plan: &Space) -> impl Iterator<Item = (u64, PointKey)> {
    let points = plan.distinct_points().take(walked_points(plan) as usize);
    points.map(|(index, _, key)| (index, key))
}

fn walked_points(plan: &Space) -> u64 {
    if plan.len() > 10 * MAX_POINTS {
        MAX_POINTS / 100
    } else {
        plan.len()
    }
}

impl Checklist {
    /// Checks a plan against a ledger that has every run.
    pub fn new(plan: &Space, ledger: &Ledger) -> Self {
        let unwalked = plan.len() - walked_points(plan);
        let mut checklist = Self {
            planned: unwalked,
            unwalked,
            duplicates: Some(BTreeMap::new()),
            ..Self::default()
        };
        checklist.add_failed_runs(ledger);
        for (index, key) in walk(plan) {
            checklist.planned += 1;
            match done_runs(ledger, key) {
                0 => checklist.add_undone(index, key, ledger),
                done => checklist.add_duplicates(key, done - 1),
            }
        }
        checklist
    }

    /// Marks the points that the runs of `ledger` have done. The ledger must hold the runs that are open, new, or have
    /// just ended.
    pub fn add_runs(&mut self, plan: &Space, ledger: &Ledger) {
        self.add_failed_runs(ledger);
        (self.failed_points, self.was_cut_short) = (0, false);
        let mut newly_done = HashSet::new();
        for index in std::mem::take(&mut self.undone).into_iter().flatten() {
            let key = plan.point(index).key();
            if done_runs(ledger, key) == 0 {
                self.add_undone(index, key, ledger);
            } else {
                newly_done.insert(key);
            }
        }
        for key in ledger.points() {
            let first_run = usize::from(newly_done.contains(&key));
            self.add_duplicates(key, done_runs(ledger, key) - first_run);
        }
    }

    /// Marks the points that the runs of `deleted` had done as undone. [`Self::add_runs`] must follow, to count the
    /// failed points again. Returns `None` if the checklist cannot tell whether another run has done the same point.
    pub fn remove_runs(&mut self, plan: &Space, deleted: &Ledger) -> Option<()> {
        let mut reopened = HashSet::new();
        for key in deleted.points() {
            let point = short_hash(key);
            if let Some(failed) = self.failed_runs.get_mut(&point) {
                failed.retain(|(seq, _)| deleted.entries(key).all(|entry| entry.seq != *seq));
            }
            let done = done_runs(deleted, key);
            if done == 0 {
                continue;
            }
            let duplicates = self.duplicates.as_mut()?;
            match duplicates.remove(&point).unwrap_or(0).checked_sub(done) {
                None => _ = reopened.insert(key),
                Some(0) => {}
                Some(left) => _ = duplicates.insert(point, left),
            }
        }
        let found = walk(plan).filter(|(_, key)| reopened.contains(key));
        let found = found.take(reopened.len());
        self.undone.extend(found.map(|(index, _)| index..index + 1));
        self.undone.sort_by_key(|range| range.start);
        Some(())
    }

    fn add_failed_runs(&mut self, ledger: &Ledger) {
        for key in ledger.points_with_failures() {
            for entry in ledger.entries(key) {
                if entry.state == PointState::Failed {
                    let failed = self.failed_runs.entry(short_hash(key)).or_default();
                    failed.push((entry.seq, entry.was_cut_short));
                }
            }
        }
    }

    fn add_duplicates(&mut self, key: PointKey, count: usize) {
        if let Some(duplicates) = self.duplicates.as_mut().filter(|_| count > 0) {
            *duplicates.entry(short_hash(key)).or_default() += count;
            if duplicates.len() > MOST_DUPLICATED_POINTS {
                self.duplicates = None;
            }
        }
    }

    fn add_undone(&mut self, index: u64, key: PointKey, ledger: &Ledger) {
        match self.undone.last_mut() {
            Some(last) if last.end == index => last.end += 1,
            _ => self.undone.push(index..index + 1),
        }
        if self.failed_runs.is_empty() {
            return;
        }
        let is_under_way = ledger
            .entries(key)
            .any(|entry| matches!(entry.state, PointState::Taken | PointState::Orphaned));
        let failed = self.failed_runs.get(&short_hash(key));
        if !is_under_way && let Some((_, was_cut_short)) = failed.into_iter().flatten().max() {
            self.failed_points += 1;
            self.was_cut_short |= was_cut_short;
        }
    }

    pub fn remaining(&self) -> u64 {
        let lengths = self.undone.iter().map(|range| range.end - range.start);
        self.unwalked + lengths.sum::<u64>()
    }

    /// Lists the first `count` undone points.
    pub fn first_undone(&self, plan: &Space, count: usize) -> Vec<Point> {
        let undone = self.undone.iter().cloned().flatten();
        undone.take(count).map(|index| plan.point(index)).collect()
    }
}
