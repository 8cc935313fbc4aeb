//! The values of the stage runs behind a run, which are its columns `NAME.KEY`.

use std::collections::HashMap;
use std::rc::Rc;

use indexmap::IndexMap;

use super::units::{Factors, UnitConverter};
use crate::analysis::frame::{Cell, KeyUnit};
use crate::model::column::RunField;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::json::{self, Object, quote};
use crate::model::point::Texts;
use crate::model::run::{Run, RunStatus};
use crate::model::stage::served_by;
use crate::model::{number, units};
use crate::store::Store;

/// At most this many stage runs are remembered. The runs that share one mostly follow each other.
const MOST_REMEMBERED: usize = 2000;

/// What one stage run gives to the runs that used it.
pub struct StageValues {
    pub run: RunId,
    /// The JSON of each key: its output, what exp measured of it, its folder and its id.
    members: IndexMap<String, String>,
    /// The members as one JSON object.
    pub json: String,
    /// The unit of each key that had one, if its log was read.
    pub units: Option<Texts>,
    pub factors: Factors,
}

impl StageValues {
    /// Returns the JSON at a path, as it was printed.
    pub fn get(&self, path: &str) -> Option<&str> {
        json::value_at(&json::output_members(&self.json), path)
    }

    /// Returns all values as one JSON object, with each number in its common unit.
    pub fn in_common_units(&self) -> String {
        let mut members = self.members.clone();
        for (key, &factor) in &self.factors {
            if let Some(json) = members.get_mut(key)
                && let Some(value) = Cell::of_json(json).number()
            {
                *json = number::to_json(units::scale(value, factor));
            }
        }
        object_of(&members)
    }
}

fn object_of(members: &IndexMap<String, String>) -> String {
    let member = |(key, json): (&String, &String)| format!("{}:{json}", quote(key));
    format!(
        "{{{}}}",
        Vec::from_iter(members.iter().map(member)).join(",")
    )
}

/// Lists the values of a stage run. As for any run, its output comes before what exp has measured.
fn members_of(run: &Run) -> IndexMap<String, String> {
    let output = run
        .output
        .iter()
        .filter(|_| run.status == RunStatus::Completed);
    let mut members: IndexMap<String, String> = output
        .flat_map(Object::iter)
        .map(|(key, json)| (key.to_owned(), json.to_owned()))
        .collect();
    let known = [
        (
            RunField::Duration.name(),
            run.duration_s.map(number::to_json),
        ),
        (RunField::Cpu.name(), run.cpu_s.map(number::to_json)),
        (RunField::MaxRss.name(), run.max_rss_mb.map(number::to_json)),
        ("dir", run.dir.as_deref().map(|dir| quote(dir).to_string())),
    ];
    for (key, json) in known {
        if let Some(json) = json {
            members.entry(key.to_owned()).or_insert(json);
        }
    }
    members.insert(
        RunField::Run.name().to_owned(),
        quote(&run.id.0).to_string(),
    );
    members
}

/// Reads the stage runs of one experiment, and remembers those that runs share.
#[derive(Default)]
pub struct StageReader {
    remembered: HashMap<String, Rc<StageValues>>,
    converters: IndexMap<String, UnitConverter>,
}

impl StageReader {
    /// Returns the values of the stage run that served a run, if there is one.
    pub fn of(&mut self, store: &Store, run: &str, stage: &str) -> Result<Option<Rc<StageValues>>> {
        let uses = store.stage_uses(run)?;
        let Some(id) = served_by(&uses, stage) else {
            return Ok(None);
        };
        if let Some(known) = self.remembered.get(&id.0) {
            return Ok(Some(known.clone()));
        }
        let run = store.run(id)?;
        let mut factors = Factors::new();
        if let Some(units) = &run.units {
            let converter = self.converters.entry(stage.to_owned());
            let converter = converter.or_insert_with(|| UnitConverter::of_stage(stage));
            let experiment = || Ok(store.run_state(id)?.experiment);
            let units = converter.of_json(store, &serde_json::to_string(units)?, experiment)?;
            factors.extend(units.into_iter().flat_map(|units| units.factors.clone()));
        }
        let members = members_of(&run);
        let values = Rc::new(StageValues {
            json: object_of(&members),
            members,
            run: run.id,
            units: run.units,
            factors,
        });
        if self.remembered.len() >= MOST_REMEMBERED {
            self.remembered.clear();
        }
        self.remembered.insert(id.0.clone(), values.clone());
        Ok(Some(values))
    }

    /// Returns the common unit of the column `NAME.KEY`, if the stage runs so far have printed one.
    pub fn unit(&self, name: &str) -> Option<&str> {
        let (stage, key) = name.split_once('.')?;
        self.converters
            .get(stage)?
            .common
            .get(key)
            .map(String::as_str)
    }

    /// Describes the common unit of each column `NAME.KEY`, for the stage runs that have been met.
    pub fn key_units(&self) -> impl Iterator<Item = (String, KeyUnit)> {
        self.converters.iter().flat_map(|(stage, converter)| {
            let units = converter.key_units().into_iter();
            units.map(move |(key, unit)| (format!("{stage}.{key}"), unit))
        })
    }
}

/// Returns a run's output together with the values of its stages, each under the name of its stage.
pub fn with_stages(store: &Store, run: &str, output: &Object) -> Result<Object> {
    let mut members = IndexMap::new();
    for used in store.serving_stages(run)? {
        if let Some(id) = &used.run {
            members.insert(
                used.stage.to_string(),
                object_of(&members_of(&store.run(id)?)),
            );
        }
    }
    let own = output.iter();
    members.extend(own.map(|(key, json)| (key.to_owned(), json.to_owned())));
    Ok(Object::of(&object_of(&members)))
}
