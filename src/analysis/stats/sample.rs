//! The values of one group that are tested.

use std::collections::HashMap;
use std::rc::Rc;

use indexmap::{IndexMap, IndexSet};

use super::design::{self, Design, Texts};
use super::moments::Moments;
use super::observations::Observation;
use super::run_luck::RunLuck;
use crate::analysis::frame::Frame;

/// The columns that make a group, each with its value unless the group's runs lack it.
pub type NamedValues = IndexMap<String, Option<String>>;

/// The number of each unit's cluster, by the number of the unit.
pub type Clusters = HashMap<usize, usize>;

/// The values of the metric in one group, and the observations behind them.
#[derive(Clone, Default)]
pub struct Sample {
    pub key: NamedValues,
    /// This is the key as people are shown it.
    pub shown: NamedValues,
    /// This is true if all of its runs are outdated by an input or code.
    pub is_outdated: bool,
    /// The label is the part of the key that tells this group from the others.
    pub label: String,
    pub observations: Vec<Observation>,
    /// There is one value for each unit: a run, or the mean of the runs of a case, a repeat or a setting.
    pub values: Vec<f64>,
    /// These are the numbers of the values' units, in rising order. A unit has the same number in every group.
    pub units: Vec<usize>,
    /// If the design matches settings, this has the mean of each setting within each unit, in rising order of the two.
    pub cells: Vec<(Cell, f64)>,
    /// This is true if the test is paired by cases, and the group has been run on every case that any group has.
    pub has_every_case: bool,
    pub moments: Option<Moments>,
    pub clusters: Option<Rc<Clusters>>,
    /// If the observations are results per case, this is the sample of their runs.
    pub runs: Option<Rc<Sample>>,
    /// The luck of those runs, if there are repeats to measure it by.
    pub luck: Option<RunLuck>,
}

/// The numbers of a unit and of a setting.
type Cell = (usize, usize);

/// Gives each unit and each setting one number for all groups.
#[derive(Default)]
pub struct Numbering<'a> {
    units: IndexSet<Texts<'a>>,
    settings: IndexSet<Texts<'a>>,
}

/// Averages the values that share a key, and returns the means in the order of the keys.
pub fn means_by_key<K: Ord + Copy>(mut values: Vec<(K, f64)>) -> Vec<(K, f64)> {
    values.sort_by_key(|(key, _)| *key);
    let mean = |same: &[(K, f64)]| Some((same[0].0, Moments::of(same.iter().map(|it| it.1))?.mean));
    values
        .chunk_by(|one, next| one.0 == next.0)
        .filter_map(mean)
        .collect()
}

impl Sample {
    /// Gives each observation the number of its unit.
    pub fn number_units<'a>(
        &mut self,
        frame: &'a Frame,
        design: &Design,
        numbering: &mut Numbering<'a>,
    ) {
        let is_case = frame
            .case_column()
            .is_some_and(|column| design.unit_columns == [column]);
        for observation in &mut self.observations {
            if is_case {
                observation.unit = frame.case_of(observation.row).unwrap_or(usize::MAX);
            } else if !design.unit_columns.is_empty() {
                let unit = design::texts(frame, observation.row, &design.unit_columns);
                observation.unit = numbering.units.insert_full(unit).0;
            }
        }
    }

    /// Works out the values from the observations, once those have their units.
    pub fn average<'a>(
        &mut self,
        frame: &'a Frame,
        design: &Design,
        numbering: &mut Numbering<'a>,
    ) {
        let (mut by_unit, mut by_cell) = (Vec::new(), Vec::new());
        for observation in &self.observations {
            let (unit, Some(value)) = (observation.unit, observation.value) else {
                continue;
            };
            by_unit.push((unit, value));
            if design.matches_settings {
                let setting = design::texts(frame, observation.row, &design.settings);
                by_cell.push(((unit, numbering.settings.insert_full(setting).0), value));
            }
        }
        (self.units, self.values) = means_by_key(by_unit).into_iter().unzip();
        self.cells = means_by_key(by_cell);
        self.moments = Moments::of(self.values.iter().copied());
    }

    /// Returns each unit that both samples have, in rising order, with this sample's value and the other's.
    pub fn pairs_with(&self, other: &Self) -> Vec<(usize, [f64; 2])> {
        if self.cells.is_empty() && self.units == other.units {
            let pairs = self
                .values
                .iter()
                .zip(&other.values)
                .map(|(&own, &others)| [own, others]);
            return self.units.iter().copied().zip(pairs).collect();
        }
        if self.cells.is_empty() {
            let pair = |(&unit, &value): (&usize, &f64)| {
                Some((
                    unit,
                    [value, other.values[other.units.binary_search(&unit).ok()?]],
                ))
            };
            return self
                .units
                .iter()
                .zip(&self.values)
                .filter_map(pair)
                .collect();
        }
        let shared_means = |one: &Self, other: &Self| {
            let is_shared =
                |it: &&(Cell, f64)| other.cells.binary_search_by_key(&it.0, |own| own.0).is_ok();
            let shared = one.cells.iter().filter(is_shared);
            means_by_key(shared.map(|&((unit, _), value)| (unit, value)).collect())
        };
        let both = shared_means(self, other)
            .into_iter()
            .zip(shared_means(other, self));
        both.map(|((unit, own), (_, others))| (unit, [own, others]))
            .collect()
    }

    /// Returns this sample as if it had never had one of its units.
    pub fn without(&self, unit: usize) -> Self {
        let mut smaller = self.clone();
        if let Ok(at) = self.units.binary_search(&unit) {
            smaller.units.remove(at);
            smaller.values.remove(at);
        }
        smaller.cells.retain(|((own, _), _)| *own != unit);
        smaller.moments = Moments::of(smaller.values.iter().copied());
        smaller
    }

    /// Tells whether two samples have values for the same units and, if those are matched, for the same settings in each.
    pub fn covers_same_as(&self, other: &Self) -> bool {
        let [own, others] = [self, other].map(|sample| sample.cells.iter().map(|(cell, _)| cell));
        self.units == other.units && own.eq(others)
    }

    pub fn mean(&self) -> Option<f64> {
        Some(self.moments?.mean)
    }

    /// Tells whether it has results per case, but no repeats that show how its runs vary.
    pub fn has_one_run(&self) -> bool {
        self.runs.is_some() && self.luck.is_none() && !self.values.is_empty()
    }

    /// Tells whether each of its values is a mean of results that are 0 or 1.
    pub fn has_pass_rates(&self) -> bool {
        let mut results = self.observations.iter().filter_map(|it| it.value);
        !self.observations.is_empty() && results.all(|value| value == 0.0 || value == 1.0)
    }

    /// Counts the observations that are failures.
    pub fn failures(&self) -> usize {
        self.observations.iter().filter(|it| it.is_failure).count()
    }
}
