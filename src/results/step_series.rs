//! The series in the steps of runs: which there are, and their values.

use indexmap::{IndexMap, IndexSet};

use crate::analysis::frame::Frame;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::json::{self, View};
use crate::model::steps::{KeyTrend, StepKey};
use crate::store::Store;

/// So many runs are asked which keys their steps have.
const RUNS_SAMPLED: usize = 200;

/// The keys that the runs have in their steps.
#[derive(Default)]
pub struct StepKeys {
    pub metrics: IndexSet<String>,
    pub numbering: IndexSet<String>,
}

impl StepKeys {
    pub fn sample(store: &Store, frame: &Frame, rows: &[usize]) -> Result<Self> {
        let (rows, mut keys) = (frame.one_row_per_run(rows), Self::default());
        for &row in rows.iter().step_by(rows.len() / RUNS_SAMPLED + 1) {
            keys.add(store, &RunId(frame.id(row).to_owned()))?;
        }
        Ok(keys)
    }

    /// Adds the keys of one run, if it has several steps.
    pub fn add(&mut self, store: &Store, run: &RunId) -> Result<()> {
        if store.last_step_seq(run)? < 2 {
            return Ok(());
        }
        let step_key = StepKey::stored(store.step_key(run)?.as_deref());
        for key in store.extremes(run)?.keys() {
            match step_key.names().any(|name| name == key) {
                true => self.numbering.insert(key.to_owned()),
                false => self.metrics.insert(key.to_owned()),
            };
        }
        Ok(())
    }

    pub fn has(&self, key: &String) -> bool {
        self.metrics.contains(key) || self.numbering.contains(key)
    }
}

/// A run's pairs of step and value, under each key that may number its steps.
pub type Candidates = IndexMap<String, Vec<(f64, f64)>>;

/// Reads one key of a run's steps. `x` is the key that numbers them, if it is not to be the run's own.
pub fn read(store: &Store, run: &RunId, x: Option<&str>, metric: &str) -> Result<Candidates> {
    let step_key = match x {
        Some(x) => StepKey::Named(x.to_owned()),
        None => StepKey::stored(store.step_key(run)?.as_deref()),
    };
    let mut found: Candidates = step_key
        .names()
        .map(|name| (name.to_owned(), Vec::new()))
        .collect();
    store.each_step_text(run, |text| {
        let members = json::members(text).unwrap_or_default();
        let number = |key: &str| View::of(json::value_at(&members, key)?).metric();
        let Some(value) = number(metric) else { return };
        for (name, points) in &mut found {
            points.extend(
                number(name)
                    .filter(|step| step.is_finite())
                    .map(|step| (step, value)),
            );
        }
    })?;
    Ok(found)
}

/// Returns the key that numbers the steps, by the rule for a single run.
pub fn choose_step_key(all: &[Candidates]) -> Option<String> {
    let mut trends = IndexMap::<&String, KeyTrend>::new();
    for (name, points) in all.iter().flatten() {
        let trend = trends.entry(name).or_default();
        trend.steps += points.len();
        trend.rises |= points.windows(2).any(|pair| pair[0].0 < pair[1].0);
        trend.goes_back |= points.windows(2).any(|pair| pair[0].0 > pair[1].0);
    }
    let at = KeyTrend::choose(&Vec::from_iter(trends.values().copied()))?;
    Some(trends.get_index(at)?.0.to_string())
}
