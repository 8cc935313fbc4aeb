//! The runs behind a figure, in the groups of `stats`.

use std::collections::HashSet;

use indexmap::IndexMap;

use super::data::{PlotNote, Trouble};
use crate::analysis::caveat::Caveat;
use crate::analysis::figures::UnitKind;
use crate::analysis::filter;
use crate::analysis::frame::Frame;
use crate::analysis::stats::{self, Group, Grouping, NamedValues, Question};
use crate::model::case::CASE;
use crate::model::error::Result;
use crate::model::figure::{Axis, FigurePoint, MarkKind};
use crate::model::ids::ExperimentId;
use crate::model::run::{Goal, RunStatus};
use crate::request::{self, GoalOptions};
use crate::results::caveats::Caveats;
use crate::results::{group_tests, units};
use crate::store::Store;

/// A request, with the experiment that it is about.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub store: &'a Store,
    pub id: &'a ExperimentId,
    pub request: &'a request::Plot,
    /// The ids of the runs of the settings that tuning chose, once it has.
    pub kept: Option<&'a HashSet<String>>,
}

/// The stored or shown text that a group has in each of its columns.
pub type Key = Vec<Option<String>>;

/// The current runs, as `stats` loads them for one metric.
pub struct Runs {
    pub frame: Frame,
    /// The rows that pass the filters.
    pub rows: Vec<usize>,
    /// The ids of the runs that tuning chose.
    kept: Option<HashSet<String>>,
    goal: Goal,
    request: request::Stats,
    is_paired_by_case: bool,
    race_seed: Option<i64>,
    failed_as: Option<f64>,
}

/// The mean of one group, and what went wrong in it.
#[derive(Default)]
pub struct Estimate {
    pub group: Option<Group>,
    pub marks: Vec<MarkKind>,
}

impl Estimate {
    pub fn mean(&self) -> Option<f64> {
        self.group.as_ref()?.mean
    }

    pub fn point(&self, x: f64) -> FigurePoint {
        FigurePoint {
            x,
            y: self.mean().unwrap_or(f64::NAN),
            interval: self.group.as_ref().and_then(|group| group.ci95),
            n: self.group.as_ref().map_or(0, |group| group.n as u64),
            label: None,
        }
    }

    fn mark(&mut self, kind: MarkKind) {
        if !self.marks.contains(&kind) {
            self.marks.push(kind);
        }
    }
}

/// The estimates of one metric, by the keys of their groups.
pub struct Estimates {
    pub groups: IndexMap<Key, Estimate>,
    pub unit: UnitKind,
    pub trouble: Trouble,
}

/// Returns the values that a row has in some columns, as people are shown them.
pub fn key_of(frame: &Frame, row: usize, columns: &[usize]) -> Key {
    let shown = |&at: &usize| {
        let raw = frame.raw(row, at)?;
        Some(frame.columns[at].shown(Some(raw)).into_owned())
    };
    columns.iter().map(shown).collect()
}

pub fn named(names: &[String], values: &[Option<String>]) -> NamedValues {
    names.iter().cloned().zip(values.iter().cloned()).collect()
}

pub fn columns(frame: &Frame, names: &[String]) -> Result<Vec<usize>> {
    names.iter().map(|name| frame.find_leaf(name)).collect()
}

/// Returns the axis of a column, whose unit is that of the column `at`.
pub fn axis(frame: &Frame, name: &str, at: Option<usize>, is_log: bool) -> Axis {
    Axis {
        label: match at
            .and_then(|at| frame.unit(at))
            .filter(|unit| !unit.is_empty())
        {
            Some(unit) => format!("{name} ({unit})"),
            None => name.to_owned(),
        },
        is_log,
        categories: Vec::new(),
    }
}

impl Runs {
    pub fn load(source: Source, metric: &str) -> Result<Self> {
        let Source {
            store, id, request, ..
        } = source;
        // A mean is the same in either direction, but a race scores its failures only for its own goal.
        let stored = store.goal(id)?.map(|stored| stored.goal);
        let mut goal = GoalOptions::default();
        match stored.is_some_and(|goal| goal.metric == metric && !goal.maximize) {
            true => goal.minimize.push(metric.to_owned()),
            false => goal.maximize.push(metric.to_owned()),
        }
        let names = request
            .by
            .iter()
            .flatten()
            .chain(&request.facet)
            .chain(&request.tune)
            .chain(&request.x);
        let asked = request::Stats {
            goal,
            selection: request.selection(),
            by: Some(names.chain(&request.y).cloned().collect()),
            ..Default::default()
        };
        let (frame, question) = group_tests::prepare(store, id, &asked)?;
        let mut runs = Self {
            kept: None,
            rows: match frame.row_count() {
                0 => Vec::new(),
                _ => filter::select(&frame, &request.r#where)?,
            },
            frame,
            is_paired_by_case: question.pair_by.is_some(),
            race_seed: question.race_seed,
            failed_as: question.failed_as,
            goal: question.goal,
            request: asked,
        };
        runs.narrow(source);
        Ok(runs)
    }

    /// Keeps only the runs that tuning chose, if it has.
    pub fn narrow(&mut self, source: Source) {
        if let Some(kept) = source.kept {
            self.rows.retain(|&row| kept.contains(self.frame.id(row)));
            self.kept = Some(kept.clone());
        }
    }

    pub fn metric(&self) -> &str {
        &self.goal.metric
    }

    /// Groups the runs by these columns, as `stats --by` does.
    pub fn group(&mut self, by: &[String]) -> Result<Grouping> {
        self.request.by = Some(by.to_vec());
        let question = Question {
            goal: self.goal.clone(),
            request: &self.request,
            pair_by: self.is_paired_by_case.then_some(CASE),
            race_seed: self.race_seed,
            failed_as: self.failed_as,
        };
        let mut rows = stats::selected_rows(&self.frame, &self.request.selection.r#where)?;
        if let Some(kept) = &self.kept {
            rows.retain(|&row| kept.contains(self.frame.id(row)));
        }
        stats::group_rows(&self.frame, &question, rows)
    }

    pub fn with_status(&self, status: RunStatus) -> Vec<usize> {
        let mut runs = self.frame.one_row_per_run(&self.rows);
        runs.retain(|&row| self.frame.status(row) == status);
        runs
    }

    /// Returns the reasons why the runs may not be comparable. The columns `series` name their groups.
    pub fn caveats(&self, source: Source, series: &[String]) -> Result<Vec<Caveat>> {
        let (Source { store, id, .. }, frame) = (source, &self.frame);
        let rows = self.with_status(RunStatus::Completed);
        let found = Caveats::of_groups(store, id, frame, &rows, None, series)?;
        let mut caveats = Vec::from_iter(found.mixed_code(true));
        caveats.extend(found.pooled_commands);
        caveats.extend(found.environments);
        if let Some(column) = frame.lookup_metric(self.metric()) {
            caveats.extend(units::caveats(store, id, frame, &rows, column)?);
        }
        Ok(caveats)
    }

    /// Works out the mean and the interval of each group.
    pub fn estimate(
        &mut self,
        source: Source,
        by: &[String],
        series: &[String],
        notes: &mut Vec<PlotNote>,
    ) -> Result<Estimates> {
        let grouping = self.group(by)?;
        let frame = &self.frame;
        let (columns, metric) = (columns(frame, by)?, frame.find_metric(self.metric())?);
        let mut values = grouping.samples.iter().flat_map(|sample| &sample.values);
        let is_binary = values.all(|&value| value == 0.0 || value == 1.0);
        let (mut groups, mut trouble) = (IndexMap::<Key, Estimate>::new(), Trouble::default());
        for sample in &grouping.samples {
            let estimate = groups
                .entry(sample.shown.values().cloned().collect())
                .or_default();
            estimate.group = Some(Group::of(sample, is_binary));
            let failures = sample.observations.iter().filter(|it| it.is_failure);
            let rows: Vec<usize> = failures.map(|it| it.row).collect();
            for run in rows.chunk_by(|&one, &next| frame.run_of(one) == frame.run_of(next)) {
                if frame.status(run[0]) == RunStatus::Failed {
                    trouble.failed += 1;
                    estimate.mark(MarkKind::Failed);
                } else if run
                    .iter()
                    .any(|&row| frame.cell(row, metric).metric().is_some())
                {
                    trouble.diverged += 1;
                    estimate.mark(MarkKind::Diverged);
                }
            }
        }
        for row in self.with_status(RunStatus::Pruned) {
            groups
                .entry(key_of(frame, row, &columns))
                .or_default()
                .mark(MarkKind::Ended);
        }
        let scored = self
            .failed_as
            .filter(|_| trouble.failed + trouble.diverged > 0);
        let scored = scored.map(|value| Caveat::FailuresScored {
            failed: trouble.failed + trouble.diverged,
            metric: self.metric().to_owned(),
            value,
        });
        let caveats = grouping
            .notes
            .into_iter()
            .chain(scored)
            .chain(self.caveats(source, series)?);
        notes.extend(caveats.map(PlotNote::Caveat));
        Ok(Estimates {
            groups,
            unit: grouping.design.unit,
            trouble,
        })
    }
}
