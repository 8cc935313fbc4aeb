//! Converts the numbers that runs printed in different units, and notices those that cannot be converted.

use std::collections::{BTreeSet, HashMap};

use indexmap::IndexMap;

use crate::analysis::caveat::Caveat;
use crate::analysis::frame::{ColumnSource, Frame, KeyUnit};
use crate::analysis::verdict::Verdict;
use crate::input::metrics::Units;
use crate::model::column::ColumnRef;
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::model::point::Texts;
use crate::model::units;
use crate::store::{RunRow, Store};

/// The units of the latest run whose log was read.
pub fn latest(store: &Store, id: &ExperimentId) -> Result<Units> {
    let Some(run) = store.latest_with_units(id)? else {
        return Ok(Units::default());
    };
    let run = store.run(&run)?;
    let keys = run.output.iter().flat_map(|output| output.iter());
    let bare = keys.map(|(key, _)| (key.to_owned(), String::new()));
    Ok(bare.chain(run.units.into_iter().flatten()).collect())
}

/// The factor for each key that a run did not print in its common unit.
pub type Factors = IndexMap<String, f64>;

/// The units in which a run printed its keys, and the factors that convert them.
pub struct RunUnits {
    pub printed: Texts,
    pub factors: Factors,
}

/// Converts the numbers of an experiment's runs to one unit for each key, its common unit.
///
/// That is the unit of the first run to finish with the latest code, controls and inputs. So it does not change while a
/// sweep adds runs, and it follows an edit that makes the program print another.
#[derive(Default)]
pub struct UnitConverter {
    /// The stage whose runs it converts. Each stage has common units of its own.
    stage: Option<String>,
    /// The common units. They are looked up when the first run with a unit is met, so that other experiments pay nothing.
    pub common: Texts,
    /// Whether the first unit that is met serves as the common one, which saves reading the units of all runs.
    pub takes_first_met: bool,
    /// The units that have been met, by their stored JSON. Most runs share one.
    met: IndexMap<String, RunUnits>,
}

impl UnitConverter {
    pub fn of_stage(stage: &str) -> Self {
        Self {
            stage: Some(stage.to_owned()),
            ..Self::default()
        }
    }

    /// Returns the units of a run, if its log was read.
    pub fn of_run(&mut self, store: &Store, row: &RunRow) -> Result<Option<&RunUnits>> {
        match row.units() {
            Some(json) => self.of_json(store, json, || row.experiment(store)),
            None => Ok(None),
        }
    }

    /// Returns the units of a run from the JSON in which they are stored.
    pub fn of_json(
        &mut self,
        store: &Store,
        json: &str,
        experiment: impl FnOnce() -> Result<ExperimentId>,
    ) -> Result<Option<&RunUnits>> {
        if !self.met.contains_key(json) {
            let printed = parse(json);
            if printed.keys().any(|key| !self.common.contains_key(key)) {
                let common = match self.takes_first_met {
                    true => printed.clone(),
                    false => common_units(store, &experiment()?, self.stage.as_deref())?,
                };
                for (key, unit) in common {
                    self.common.entry(key).or_insert(unit);
                }
            }
            let factor = |(key, unit): (&String, &String)| {
                let common = self.common.get(key).filter(|common| *common != unit)?;
                Some((key.clone(), units::factor(unit, common)?))
            };
            let factors = printed.iter().filter_map(factor).collect();
            self.met
                .insert(json.to_owned(), RunUnits { printed, factors });
        }
        Ok(self.met.get(json))
    }

    /// Describes the common unit of each key, for the runs that have been met.
    pub fn key_units(&self) -> IndexMap<String, KeyUnit> {
        let describe = |(key, common): (&String, &String)| {
            let unit = KeyUnit {
                name: common.clone(),
                is_converted: self.met.values().any(|run| run.factors.contains_key(key)),
                is_uniform: self
                    .met
                    .values()
                    .all(|run| run.printed.get(key) == Some(common)),
            };
            (key.clone(), unit)
        };
        self.common.iter().map(describe).collect()
    }
}

fn parse(json: &str) -> Texts {
    serde_json::from_str(json).unwrap_or_default()
}

/// Works out the common unit of each key, as [`UnitConverter`] describes it.
fn common_units(store: &Store, id: &ExperimentId, stage: Option<&str>) -> Result<Texts> {
    // For each context, from the oldest to the latest: when each set of units was first printed.
    let mut contexts: IndexMap<Option<i64>, (u64, HashMap<String, String>)> = IndexMap::new();
    let mut place = 0;
    store.each_run_with_units(id, stage, |context, finished_at, json| {
        place += 1;
        let (latest, first_ends) = contexts.entry(context).or_default();
        *latest = place;
        if first_ends
            .get(json)
            .is_none_or(|first| finished_at < first.as_str())
        {
            first_ends.insert(json.to_owned(), finished_at.to_owned());
        }
    })?;
    contexts.sort_by_cached_key(|_, (latest, _)| *latest);
    let mut common = Texts::new();
    for (_, first_ends) in contexts.into_values().rev() {
        let by_time: BTreeSet<_> = first_ends
            .into_iter()
            .map(|(json, end)| (end, json))
            .collect();
        for (key, unit) in by_time.into_iter().flat_map(|(_, json)| parse(&json)) {
            common.entry(key).or_insert(unit);
        }
    }
    Ok(common)
}

/// Returns what there is to say about a key whose numbers were `printed` in these units. A bare number has an empty one.
pub fn caveat(key: &str, printed: &BTreeSet<String>, common: &str) -> Option<Caveat> {
    let (key, units) = (key.to_owned(), Vec::from_iter(printed.iter().cloned()));
    if units
        .iter()
        .any(|unit| units::factor(unit, common).is_none())
    {
        return (units.len() > 1).then_some(Caveat::MixedUnits { key, units });
    }
    let common = common.to_owned();
    units
        .iter()
        .any(|unit| *unit != common)
        .then_some(Caveat::ConvertedUnits { key, units, common })
}

/// Returns the caveats on the units that the runs in `rows` printed for a column.
pub fn caveats(
    store: &Store,
    id: &ExperimentId,
    frame: &Frame,
    rows: &[usize],
    column: usize,
) -> Result<Vec<Caveat>> {
    if frame.columns[column].source == ColumnSource::Formula {
        let inputs = frame.columns[column]
            .inputs
            .iter()
            .filter_map(|input| frame.resolve(&input.printed_key().into()));
        let stored = inputs.filter(|&input| frame.columns[input].source != ColumnSource::Formula);
        return Ok(stored
            .map(|input| caveats(store, id, frame, rows, input))
            .collect::<Result<Vec<_>>>()?
            .concat());
    }
    let Some(unit) = frame.printed_unit(column).filter(|unit| !unit.is_uniform) else {
        return Ok(Vec::new());
    };
    let name = ColumnRef::parse(&frame.columns[column].name);
    let by_run = match frame.stage_of(column) {
        Some(stage) => store.stage_units_of(id, stage, &name.printed_key()[stage.len() + 1..])?,
        None => store.units_of(id, name.printed_key())?,
    };
    let measured = rows
        .iter()
        .filter(|&&row| frame.cell(row, column).number().is_some());
    let printed = measured
        .filter_map(|&row| by_run.get(frame.id(row)).cloned())
        .collect();
    Ok(caveat(name.printed_key(), &printed, &unit.name)
        .into_iter()
        .collect())
}

/// Adds a caveat on units to a verdict. Units that do not convert make it meaningless, so that warning goes before it.
pub fn add_caveat(caveat: Caveat, verdict: &mut Verdict, notes: &mut Vec<Caveat>) {
    match caveat {
        Caveat::MixedUnits { .. } => verdict.qualify(caveat),
        _ => notes.push(caveat),
    }
}

/// Words a caveat on units for a reader that shows single runs, whose JSON and CSV are not converted.
pub fn warning(caveat: Caveat) -> String {
    match caveat {
        Caveat::ConvertedUnits { .. } => {
            format!("{caveat} JSON and CSV keep the numbers as they were printed.")
        }
        other => other.to_string(),
    }
}
