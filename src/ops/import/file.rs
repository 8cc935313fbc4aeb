//! Reads the file of an export, and stores the parts of it that an import and a merge treat alike.

use serde::Deserialize;
use serde_json::value::RawValue;

use super::batches::BatchWriter;
use super::runs::parse;
use crate::code::transfer::{self, ExportedContent, ExportedSet};
use crate::input::document;
use crate::model::environment::StoredEnvironment;
use crate::model::error::{Result, refuse};
use crate::model::experiment::Variable;
use crate::model::ids::ExperimentId;
use crate::model::json::MAX_DEPTH;
use crate::model::point::{self, Value};
use crate::results::export::{ExportedVariable, FORMAT, Head};

/// The nesting depth at which a run's output appears in an export.
const OUTPUT_DEPTH: usize = 4;

/// An export's format version and its runs, which are not parsed yet.
#[derive(Deserialize)]
pub struct UnparsedExport<'a> {
    format: u32,
    #[serde(borrow)]
    pub runs: Vec<&'a RawValue>,
    #[serde(borrow, default)]
    pub stage_runs: Vec<&'a RawValue>,
}

/// These are the files of an export's code and inputs.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Files {
    file_sets: Vec<ExportedSet>,
    contents: Vec<ExportedContent>,
}

/// This is an export whose JSON is valid and whose head is in order.
pub struct Export {
    pub(super) json: String,
    pub(super) head: Head,
}

impl Export {
    /// Checks an export's JSON, its format version and its head.
    pub fn read(bytes: &[u8]) -> Result<Self> {
        let json = document::read(bytes, MAX_DEPTH + OUTPUT_DEPTH)?;
        if json.starts_with('[') {
            refuse!(
                "this is a list of rows, as `exp compare` writes; import takes the object of `exp export --format json`"
            );
        }
        let format = parse::<UnparsedExport>(&json, "the file")?.format;
        if format > FORMAT {
            refuse!("the export has format {format}, newer than this exp's {FORMAT}; upgrade exp");
        }
        let mut head: Head = parse(&json, "the experiment")?;
        head.experiment.salt = head.salt.take();
        Ok(Self { head, json })
    }
}

/// Deletes what a failed or killed import of an export has stored.
pub fn discard_unfinished(writer: &BatchWriter) -> Result<()> {
    let store = writer.store;
    let Some(id) = store.unfinished_import()? else {
        return Ok(());
    };
    writer.write_each(store.run_ids_with_stages(&id, None)?, |run| {
        store.delete_run(&run)
    })?;
    store.write(|| store.delete_experiment(&id))
}

/// Stores the cases and environments, which must come before the runs.
pub fn store_before_runs(writer: &BatchWriter, id: &ExperimentId, head: &Head) -> Result<()> {
    let store = writer.store;
    writer.write_each(&head.cases, |case| store.save_case(id, case).map(drop))?;
    writer.write_each(&head.environments, |(hash, environment)| {
        let stored = StoredEnvironment {
            hash: hash.clone(),
            ..StoredEnvironment::new(environment)
        };
        store.intern_environment(id, &stored).map(drop)
    })
}

/// Stores the code and the execs. Until runs refer to them, an `exp delete` would remove them as unused.
pub fn store_after_runs(writer: &BatchWriter, files: Files, head: &Head) -> Result<()> {
    let store = writer.store;
    writer.write_each(files.file_sets, |set| {
        transfer::store(store, vec![set], Vec::new())
    })?;
    writer.write_each(files.contents, |content| {
        transfer::store(store, Vec::new(), vec![content])
    })?;
    writer.write_each(&head.execs, |exec| store.add_exec(exec, None))
}

/// Checks an exported variable and converts it.
pub fn variable(
    ExportedVariable {
        name,
        role,
        origin,
        values,
        types,
    }: ExportedVariable,
) -> Result<Variable> {
    point::check_name(&name)?;
    if values.len() != types.len() {
        refuse!(
            "the variable '{name}' has {} values but {} types",
            values.len(),
            types.len()
        );
    }
    let values = values
        .iter()
        .zip(types)
        .map(|(text, kind)| Value::new(text, kind))
        .collect();
    Ok(Variable {
        name: name.into(),
        role,
        origin,
        values,
    })
}
