//! Tests an edit over the cases that its runs report, with the test of `exp stats`.

use std::collections::HashMap;

use serde::Serialize;

use super::edits::VERSION;
use super::group_tests;
use crate::analysis::stats::{self, GroupVerdict, Sample};
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::model::point::Value;
use crate::request::{self, GoalOptions};
use crate::store::Store;

/// What the cases show of one version, and of its difference from a baseline.
#[derive(Serialize)]
pub struct CaseEvidence {
    pub cases: usize,
    pub mean: Option<f64>,
    pub ci95: Option<[f64; 2]>,
    pub diff: Option<f64>,
    pub diff_ci95: Option<[f64; 2]>,
    pub verdict: GroupVerdict,
    /// This is true if, in each version, every run gave each case the same value.
    pub is_deterministic: bool,
}

/// Tells whether all runs of a sample have the same cases with the same values.
fn is_deterministic(sample: &Sample) -> bool {
    let mut first = HashMap::new();
    let agree = sample.observations.iter().all(|it| {
        let (value, count) = first.entry(it.unit).or_insert((it.value, 0));
        *count += 1;
        *value == it.value
    });
    let mut counts = first.values().map(|(_, count)| count);
    agree
        && counts
            .next()
            .is_some_and(|runs| *runs > 1 && counts.all(|count| count == runs))
}

/// Looks at these `runs`, which are of one version and perhaps of the version `baseline`. Returns `None` unless they
/// have the goal's metric for several cases.
pub fn evidence(
    store: &Store,
    id: &ExperimentId,
    goal: GoalOptions,
    runs: &[String],
    baseline: Option<u64>,
) -> Result<Option<CaseEvidence>> {
    let baseline = baseline.map(|version| version.to_string());
    let request = request::Stats {
        goal,
        by: Some(vec![VERSION.into()]),
        baseline: baseline.as_deref().map(Value::text),
        ..Default::default()
    };
    store.read(|| {
        if store
            .spent_on_cases(runs.first().map_or("", |run| run))?
            .is_none()
        {
            return Ok(None);
        }
        let (frame, question) = group_tests::prepare(store, id, &request)?;
        if !frame.has_case_rows() || question.pair_by.is_none() {
            return Ok(None);
        }
        let is_wanted = |row: &usize| runs.iter().any(|run| run == frame.id(*row));
        let rows = (0..frame.row_count()).filter(is_wanted).collect();
        let grouping = stats::group_rows(&frame, &question, rows)?;
        if grouping
            .samples
            .iter()
            .any(|sample| sample.values.len() < 2)
        {
            return Ok(None);
        }
        let is_deterministic = grouping.samples.iter().all(is_deterministic);
        let mut groups = stats::test_groups(&frame, &question, grouping)?
            .groups
            .into_iter();
        Ok(groups
            .find(|group| group.key[VERSION] != baseline)
            .map(|group| CaseEvidence {
                cases: group.n,
                mean: group.mean,
                ci95: group.ci95,
                diff: group.diff,
                diff_ci95: group.diff_ci95,
                verdict: group.verdict,
                is_deterministic,
            }))
    })
}
