//! Chooses the runs whose own curves are drawn, where there are too many to draw all.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hash, Hasher};

use indexmap::{IndexMap, IndexSet};

use super::frames::{self, RunScope, WantedColumns};
use super::step_series::StepKeys;
use crate::analysis::filter;
use crate::analysis::frame::{Frame, RunField};
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::run::{Goal, RunStatus};
use crate::store::Store;

const MOST_RUNS: usize = 60;
/// A variable with more numbers than this is split into ranges.
const MOST_VALUES: usize = 10;
const RANGES: usize = 6;

/// The runs that have curves and pass a filter.
pub struct CurveRuns {
    pub frame: Frame,
    pub rows: Vec<usize>,
    /// The stages whose runs have curves. An empty name stands for the results themselves.
    pub stages: Vec<String>,
    pub stage: String,
    pub goal: Option<Goal>,
}

/// The runs that share a value of a column, or a range of its numbers.
pub struct RunGroup {
    pub rows: Vec<usize>,
    pub range: Option<[f64; 2]>,
}

impl CurveRuns {
    /// Returns `None` if no run of the experiment has a curve.
    pub fn load(
        store: &Store,
        id: &ExperimentId,
        filters: &[String],
        stage: Option<&str>,
        only_current: bool,
    ) -> Result<Option<Self>> {
        let with_curves = store.runs_with_curves(id)?;
        let stages = with_curves
            .iter()
            .map(|(_, stage)| stage.as_deref().unwrap_or_default());
        let mut stages: IndexSet<&str> = stages.collect();
        stages.sort_by_key(|name| !name.is_empty());
        let Some(stage) = stage
            .filter(|name| stages.contains(name))
            .or(stages.first().copied())
        else {
            return Ok(None);
        };
        let goal = store
            .goal(id)?
            .map(|stored| stored.goal)
            .filter(|_| stage.is_empty());
        let mut wanted =
            WantedColumns::named_in(filters).with(goal.iter().map(|goal| &goal.metric));
        wanted.stage = (!stage.is_empty()).then(|| stage.to_owned());
        let frame = frames::load(store, id, RunScope::Every, only_current, wanted)?;
        let ids: HashSet<&str> = with_curves.iter().map(|(run, _)| run.as_str()).collect();
        let mut rows = frame.one_row_per_run(&filter::select(&frame, filters)?);
        rows.retain(|&row| ids.contains(frame.id(row)));
        Ok(Some(Self {
            frame,
            rows,
            stages: stages.iter().map(|&name| name.to_owned()).collect(),
            stage: stage.to_owned(),
            goal,
        }))
    }

    /// Returns the column to group by if none is named: a setting with few values, or any setting, or else the run.
    pub fn usual_grouping(&self) -> usize {
        let factors = self.frame.factors(&self.rows);
        let has_few_values = |&&column: &&usize| {
            let values = self.rows.iter().map(|&row| self.frame.raw(row, column));
            values.collect::<HashSet<_>>().len() <= MOST_VALUES
        };
        let chosen = factors.iter().find(has_few_values).or(factors.first());
        chosen.copied().unwrap_or(RunField::Run as usize)
    }

    /// Splits the runs by a column. Numbers come in their order, and texts as they first occur.
    pub fn groups(&self, column: usize) -> Vec<RunGroup> {
        let mut by_value = IndexMap::<_, Vec<usize>>::new();
        for &row in &self.rows {
            by_value
                .entry(self.frame.raw(row, column))
                .or_default()
                .push(row);
        }
        let number = |rows: &Vec<usize>| self.frame.cell(rows[0], column).number();
        let (mut numbers, texts): (Vec<_>, Vec<_>) = by_value
            .into_values()
            .partition(|rows| number(rows).is_some());
        let size = |rows: &Vec<usize>| number(rows).unwrap_or_default();
        numbers.sort_by(|one, other| size(one).total_cmp(&size(other)));
        let width = if numbers.len() > MOST_VALUES {
            numbers.len().div_ceil(RANGES)
        } else {
            1
        };
        let ranges = numbers.chunks(width).map(|part| RunGroup {
            rows: part.concat(),
            range: (width > 1).then(|| [size(&part[0]), size(&part[part.len() - 1])]),
        });
        ranges
            .chain(texts.into_iter().map(|rows| RunGroup { rows, range: None }))
            .collect()
    }

    /// Returns the completed run that has the most extreme value of the goal.
    pub fn furthest_in_goal(&self) -> Option<usize> {
        let goal = self.goal.as_ref()?;
        let column = self.frame.lookup_metric(&goal.metric)?;
        let completed = self
            .rows
            .iter()
            .filter(|&&row| self.frame.status(row) == RunStatus::Completed);
        let values =
            completed.filter_map(|&row| Some((row, self.frame.cell(row, column).metric()?)));
        let sign = if goal.maximize { -1.0 } else { 1.0 };
        let finite = values.filter(|(_, value)| value.is_finite());
        Some(
            finite
                .min_by(|one, other| (sign * one.1).total_cmp(&(sign * other.1)))?
                .0,
        )
    }

    /// Takes runs from each group in turn, and returns their rows in order.
    ///
    /// The run that is furthest in the goal and those under way come first. The others are ordered by a hash of their
    /// ids, which follows no pattern of a grid, and lets a new run displace at most one.
    pub fn sample(&self, groups: &[RunGroup]) -> Vec<usize> {
        let furthest = self.furthest_in_goal();
        let priority = |&row: &usize| {
            let mut hasher = DefaultHasher::new();
            self.frame.id(row).hash(&mut hasher);
            (
                Some(row) != furthest,
                !self.frame.status(row).is_open(),
                hasher.finish(),
            )
        };
        let mut turns = Vec::new();
        for group in groups {
            let mut rows = group.rows.clone();
            rows.sort_by_cached_key(priority);
            turns.extend(rows.into_iter().take(MOST_RUNS).enumerate());
        }
        turns.sort_by_cached_key(|(turn, row)| (*turn, priority(row)));
        let mut rows: Vec<usize> = turns
            .into_iter()
            .take(MOST_RUNS)
            .map(|(_, row)| row)
            .collect();
        rows.sort_unstable();
        rows
    }

    /// Returns the keys in the steps of some runs.
    pub fn keys(&self, store: &Store, rows: &[usize]) -> Result<StepKeys> {
        let mut keys = StepKeys::default();
        for &row in rows {
            keys.add(
                store,
                &store.original_of(&RunId(self.frame.id(row).to_owned()))?,
            )?;
        }
        Ok(keys)
    }
}
