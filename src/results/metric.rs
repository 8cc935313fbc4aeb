//! Reading a goal's metric from run after run, and noticing when its name must be wrong.

use std::collections::{BTreeSet, HashSet};

use indexmap::{IndexMap, IndexSet};

use super::columns::ColumnReader;
use super::stage_columns;
use super::units;
use super::validity::CurrentSettings;
use crate::analysis::caveat::Caveat;
use crate::analysis::constraint::Constraint;
use crate::model::column::{ColumnRef, RunField};
use crate::model::error::{Result, refuse};
use crate::model::ids::ExperimentId;
use crate::model::json::Object;
use crate::model::point::{Point, REP};
use crate::model::text::{counted, suggest};
use crate::store::{RunRow, Store};

/// Returns a warning if a goal names nothing that a run with this point and output has.
pub fn goal_warning(goal: impl Into<ColumnRef>, point: &Point, output: &Object) -> Option<String> {
    let goal = &goal.into();
    let key = goal.printed_key();
    let is_known = output.get(goal).or_else(|| output.get(key)).is_some()
        || point.get(goal).is_some()
        || goal.field().is_some_and(RunField::is_measurement);
    (!is_known).then(|| {
        format!(
            "its output lacks the goal '{goal}'{}. The same line with the right name launches nothing again",
            suggest(key, output.leaves().into_iter().map(|(name, _)| name))
        )
    })
}

/// Tells whether the experiment's goal is a derived column.
pub fn has_derived_goal(store: &Store, id: &ExperimentId) -> Result<bool> {
    let formulas = store.derived(id)?;
    Ok(store
        .goal(id)?
        .is_some_and(|stored| formulas.contains_key(stored.goal.metric.trim())))
}

/// Returns a warning if the formula of the goal reads something that a run with this point and output lacks.
pub fn derived_goal_warning(
    store: &Store,
    id: &ExperimentId,
    point: &Point,
    output: &Object,
) -> Result<Option<String>> {
    let Some(stored) = store.goal(id)? else {
        return Ok(None);
    };
    let mut columns = ColumnReader::default();
    columns.load_formulas(store, id)?;
    let (goal, settings) = (
        ColumnRef::from(stored.goal.metric),
        CurrentSettings::load(store, id)?,
    );
    let is_lacking = |input: &ColumnRef| {
        let is_set = [&settings.controls, &settings.defaults]
            .iter()
            .any(|texts| texts.contains_key(input.as_str()));
        !is_set
            && input.as_str() != REP
            && input.field().is_none()
            && goal_warning(input, point, output).is_some()
    };
    Ok(columns.inputs(&goal).into_iter().find(is_lacking).map(|input| {
        format!(
            "it lacks '{input}', which the formula of the goal '{goal}' reads{}. Correcting the formula launches nothing again",
            suggest(&input, output.leaves().into_iter().map(|(name, _)| name))
        )
    }))
}

/// Reads a goal's metric from one run after another, and notices when its name must be wrong.
pub struct MetricReader {
    metric: ColumnRef,
    columns: ColumnReader,
    has_seen_metric: bool,
    /// The units in which the runs have printed the metric, or each input of its formula. A bare number has an empty one.
    printed_units: IndexMap<String, BTreeSet<String>>,
    /// The unit of a constraint's limit, if a run had the metric in none that it converts to.
    unmatched_unit: Option<String>,
    /// The completed runs that lack the metric, and the keys that they have.
    unmeasured: (HashSet<i64>, IndexSet<String>),
}

impl MetricReader {
    /// This many completed runs without the metric, and none with it, mean that its name is wrong.
    pub const RUNS_BEFORE_CHECK: usize = 5;

    pub fn new(metric: impl Into<ColumnRef>) -> Self {
        Self {
            metric: metric.into(),
            columns: ColumnReader::default(),
            has_seen_metric: false,
            printed_units: IndexMap::new(),
            unmatched_unit: None,
            unmeasured: Default::default(),
        }
    }

    /// The metric of a completed run.
    pub fn read(&mut self, store: &Store, row: &RunRow) -> Result<Option<f64>> {
        let value = self.columns.run(store, row).number(&self.metric)?;
        self.note(store, row, value.is_some())?;
        Ok(value)
    }

    /// Returns by how much a completed run is beyond a constraint on the metric, or NaN if it lacks the metric.
    pub fn distance(
        &mut self,
        store: &Store,
        row: &RunRow,
        constraint: &Constraint,
    ) -> Result<f64> {
        let text = self.columns.run(store, row).text(&self.metric)?;
        let distance = constraint.distance(text.as_deref(), self.columns.unit(&self.metric));
        if text.is_some() && distance.is_nan() {
            self.unmatched_unit = constraint.unit().map(str::to_owned);
        }
        self.note(store, row, !distance.is_nan())?;
        Ok(distance)
    }

    /// Takes in whether a completed run has the metric.
    fn note(&mut self, store: &Store, row: &RunRow, has_metric: bool) -> Result<()> {
        for input in self.columns.inputs(&self.metric) {
            if has_metric && let Some(unit) = self.columns.run(store, row).printed_unit(&input)? {
                self.printed_units
                    .entry(input.into())
                    .or_default()
                    .insert(unit);
            }
        }
        self.has_seen_metric |= has_metric;
        if !self.has_seen_metric {
            let output = row.output().map(Object::of).unwrap_or_default();
            let output = stage_columns::with_stages(store, row.id, &output)?;
            self.unmeasured.0.insert(row.seq);
            self.unmeasured
                .1
                .extend(output.leaves().into_iter().map(|(name, _)| name));
        }
        Ok(())
    }

    /// Returns the caveats on the units in which the runs so far have printed the metric, or the inputs of its formula.
    pub fn unit_caveats(&self) -> Vec<Caveat> {
        let caveat = |(input, printed)| {
            let input = ColumnRef::from(input);
            units::caveat(
                input.printed_key(),
                printed,
                self.columns.common_unit(&input)?,
            )
        };
        self.printed_units.iter().filter_map(caveat).collect()
    }

    /// A note on the runs so far, if some lack the metric and none has it.
    pub fn note_on_lack(&self) -> Option<String> {
        let (metric, (runs, keys)) = (&self.metric, &self.unmeasured);
        (!self.has_seen_metric && !runs.is_empty()).then(|| {
            format!(
                "{} had no '{metric}', and count as failed trials{}",
                counted(runs.len() as u64, "earlier run"),
                suggest(metric, keys)
            )
        })
    }

    /// Forgets the runs so far that lack the metric.
    pub fn forget(&mut self) {
        self.unmeasured = Default::default();
    }

    /// Fails if `enough` runs lack the metric, and none has it.
    pub fn check(&self, enough: usize) -> Result<()> {
        let (metric, (runs, keys)) = (&self.metric, &self.unmeasured);
        if !self.has_seen_metric && runs.len() >= enough {
            if let Some(warning) = self.columns.formula_warnings().pop() {
                refuse!("{warning}");
            }
            if let Some(unit) = &self.unmatched_unit {
                refuse!(
                    "the constraint on '{metric}' is in {unit}, but no run printed '{metric}' in a unit that converts to it"
                );
            }
            refuse!(
                "no run's output has a number under '{metric}'{}",
                suggest(metric, keys)
            );
        }
        Ok(())
    }
}
