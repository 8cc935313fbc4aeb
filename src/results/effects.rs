//! Works out the mean and the interval of each metric at each value of each variable, for the page to draw.

use std::collections::HashSet;

use indexmap::IndexMap;
use serde::Serialize;

use super::group_tests;
use crate::analysis::stats::{self, Question};
use crate::model::case_results::COUNT;
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::model::run::Goal;
use crate::request::{self, GoalOptions, Selection};
use crate::store::Store;

/// A variable with more values than this gets no intervals. Most of its values have one run each.
const MOST_VALUES: usize = 200;
/// Further metrics get no intervals once this many values have been read, so that a large report stays quick.
const MOST_VALUES_READ: usize = 2_000_000;

/// One group of `exp stats --current --by VARIABLE`.
#[derive(Serialize)]
pub struct Level {
    /// This is `None` for the runs that lack the variable.
    value: Option<String>,
    n: usize,
    mean: f64,
    ci95: Option<[f64; 2]>,
}

/// The levels by the name of their metric, and then by that of their variable.
pub type Effects = IndexMap<String, IndexMap<String, Vec<Level>>>;

/// Tests the current runs by each of `metrics`, the most important first.
pub fn of_metrics(store: &Store, id: &ExperimentId, metrics: &[&str]) -> Result<Effects> {
    let Some(first) = metrics.first() else {
        return Ok(Effects::new());
    };
    // Naming the metrics in the request makes it load those that are derived from steps.
    let everything = request::Stats {
        goal: GoalOptions {
            maximize: vec![first.to_string()],
            ..Default::default()
        },
        selection: Selection {
            current: true,
            ..Default::default()
        },
        by: Some(metrics.iter().map(|name| name.to_string()).collect()),
        ..Default::default()
    };
    let (frame, shared) = group_tests::prepare(store, id, &everything)?;
    // A metric of each case and one of a whole run need different frames.
    if metrics.len() > 1 && (frame.has_case_rows() || frame.hides_case_results) {
        let results: f64 = match frame.has_case_rows() {
            true => frame.row_count() as f64,
            false => (0..frame.row_count())
                .filter_map(|row| frame.cell(row, frame.lookup(COUNT)?).number())
                .sum(),
        };
        drop(frame);
        let mut effects = Effects::new();
        for metric in metrics
            .iter()
            .take((MOST_VALUES_READ / (results as usize).max(1)).max(1))
        {
            effects.extend(of_metrics(store, id, &[metric])?);
        }
        return Ok(effects);
    }
    let rows: Vec<usize> = (0..frame.row_count()).collect();
    let runs = frame.one_row_per_run(&rows);
    let mut variables = frame.factors(&runs);
    variables.retain(|&column| {
        let mut values = HashSet::new();
        runs.iter()
            .all(|&row| !values.insert(frame.raw(row, column)) || values.len() <= MOST_VALUES)
    });
    let levels = |metric: &str, variable: &str| {
        let request = request::Stats {
            by: Some(vec![variable.to_owned()]),
            ..Default::default()
        };
        // An interval is the same whichever direction is better.
        let goal = Goal {
            metric: metric.to_owned(),
            maximize: true,
        };
        let question = Question {
            goal,
            request: &request,
            ..shared
        };
        // Where `exp stats` refuses the question, the page has no intervals either.
        let groups = stats::analyse(&frame, &question).map_or(Vec::new(), |tests| tests.groups);
        let level = |group: stats::Group| {
            let value = group
                .key
                .into_values()
                .next()
                .filter(|value| value.is_some() || frame.has_tracked_runs)?;
            Some(Level {
                value,
                n: group.n,
                mean: group.mean?,
                ci95: group.ci95,
            })
        };
        groups.into_iter().filter_map(level).collect()
    };
    let of_metric = |metric: &&str| {
        let names = variables.iter().map(|&column| &frame.columns[column].name);
        (
            metric.to_string(),
            names
                .map(|name| (name.clone(), levels(metric, name)))
                .collect(),
        )
    };
    let most_metrics = MOST_VALUES_READ / (rows.len() * variables.len()).max(1);
    Ok(metrics
        .iter()
        .take(most_metrics.max(1))
        .map(of_metric)
        .collect())
}
