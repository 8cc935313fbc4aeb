//! This module imports what `exp export --format json` writes.

mod batches;
mod runs;

use serde::Deserialize;
use serde_json::value::RawValue;

pub use self::batches::BatchWriter;
use self::runs::{NewIds, RunImporter, parse};
use crate::code::transfer::{self, ExportedContent, ExportedSet};
use crate::input::document;
use crate::model::environment::StoredEnvironment;
use crate::model::error::{Result, refuse};
use crate::model::experiment::{Comment, Experiment, Variable};
use crate::model::ids::ExperimentId;
use crate::model::json::MAX_DEPTH;
use crate::model::point::{self, Value};
use crate::results::export::{ExportedVariable, FORMAT, Head};
use crate::store::Store;

/// The nesting depth at which a run's output appears in an export.
const OUTPUT_DEPTH: usize = 4;

/// An export's format version and its runs, which are not parsed yet.
#[derive(Deserialize)]
struct UnparsedExport<'a> {
    format: u32,
    #[serde(borrow)]
    runs: Vec<&'a RawValue>,
    #[serde(borrow, default)]
    stage_runs: Vec<&'a RawValue>,
}

/// These are the files of an export's code and inputs.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Files {
    file_sets: Vec<ExportedSet>,
    contents: Vec<ExportedContent>,
}

/// This is an export whose JSON is valid and whose head is in order.
pub struct Export {
    json: String,
    head: Head,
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
        Ok(Self {
            head: parse(&json, "the experiment")?,
            json,
        })
    }

    /// Imports the experiment, and returns it with its number of runs. With a new `name`, it may be imported beside its
    /// original, and then gets new ids.
    ///
    /// The experiment is hidden while it is stored, so other processes see either all of it or nothing.
    pub fn store(self, writer: &BatchWriter, name: Option<&str>) -> Result<(Experiment, usize)> {
        let store = writer.store;
        let files: Files = parse(&self.json, "its code")?;
        let unparsed: UnparsedExport = parse(&self.json, "the file")?;
        let mut head = self.head;
        if let Some(name) = name {
            head.experiment.name = name.to_owned();
        }
        super::experiments::check_name(&head.experiment.name)?;
        check_name_is_free(store, &head.experiment.name)?;
        let original = store.find_experiment(&head.experiment.id.0)?;
        if let Some(original) = original.as_ref().filter(|_| name.is_none()) {
            refuse!(
                "this experiment is already here as '{}'; import a copy with --name",
                original.name
            );
        }
        let mut new_ids = NewIds::new(original.is_some());
        new_ids.apply(&mut head.experiment.id.0);
        let experiment = head.experiment.clone();

        discard_unfinished(writer)?;
        if let Err(error) = store_experiment(writer, head, files, &unparsed, new_ids) {
            // If this fails too, the remains stay hidden until the next import discards them.
            _ = discard_unfinished(writer);
            return Err(error);
        }
        Ok((experiment, unparsed.runs.len()))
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

fn check_name_is_free(store: &Store, name: &str) -> Result<()> {
    if store.find_experiment(name)?.is_some() {
        refuse!("an experiment named '{name}' already exists; import under another with --name");
    }
    Ok(())
}

/// Stores all of an export as a hidden experiment, and then gives that its name.
fn store_experiment(
    writer: &BatchWriter,
    head: Head,
    files: Files,
    unparsed: &UnparsedExport,
    mut new_ids: NewIds,
) -> Result<()> {
    let store = writer.store;
    let Experiment { id, name, .. } = &head.experiment;
    store.write(|| store_settings(store, &head))?;
    writer.write_each(head.variables, |exported| {
        store.save_variable(id, &variable(exported)?)
    })?;
    writer.write_each(&head.plan, |part| {
        store
            .add_part_of_search(id, None, part.kind, &part.space, part.search)
            .map(drop)
    })?;
    writer.write_each(&head.cases, |case| store.save_case(id, case).map(drop))?;

    writer.write_each(head.environments, |(hash, environment)| {
        let stored = StoredEnvironment {
            hash,
            ..StoredEnvironment::new(&environment)
        };
        store.intern_environment(id, &stored).map(drop)
    })?;
    let mut last_inputs =
        RunImporter::new(id, &mut new_ids).store_all(writer, &unparsed.stage_runs, "stage run")?;
    last_inputs.extend(RunImporter::new(id, &mut new_ids).store_all(
        writer,
        &unparsed.runs,
        "run",
    )?);
    last_inputs.extend(head.inputs);
    writer.write_each(&last_inputs, |(path, hash)| {
        store.add_input_version(id, path, hash, "")
    })?;
    writer.write_each(head.comments, |comment| {
        store_comment(store, id, comment, &mut new_ids)
    })?;

    // Code and execs follow the runs that refer to them. Until then, an `exp delete` would remove them as unused.
    writer.write_each(files.file_sets, |set| {
        transfer::store(store, vec![set], Vec::new())
    })?;
    writer.write_each(files.contents, |content| {
        transfer::store(store, Vec::new(), vec![content])
    })?;
    writer.write_each(&head.execs, |exec| store.add_exec(exec, None))?;
    store.write(|| {
        check_name_is_free(store, name)?;
        store.rename_experiment(id, name)
    })
}

/// Creates the hidden experiment with its goal, its defaults, and the terms of its race and its searches.
fn store_settings(store: &Store, head: &Head) -> Result<()> {
    let id = &head.experiment.id;
    store.save_unfinished_import(&head.experiment)?;
    if let Some(goal) = &head.goal {
        store.set_goal(id, goal)?;
    }
    if let Some(terms) = &head.race {
        store.set_race(id, terms)?;
    }
    let searches = head.other_searches.iter().chain(&head.search);
    // A command from a file must never be offered as the one to run.
    store.set_searches(
        id,
        &Vec::from_iter(searches.map(|terms| terms.clone().for_sharing())),
    )?;
    if let Some(stages) = &head.stages {
        store.restore_stages(id, stages.get())?;
    }
    for (name, value) in &head.defaults {
        point::check_name(name)?;
        store.set_default(id, name, value)?;
    }
    super::experiments::add_derived(store, id, head.derived.clone())
}

fn store_comment(
    store: &Store,
    experiment: &ExperimentId,
    mut comment: Comment,
    new_ids: &mut NewIds,
) -> Result<()> {
    new_ids.apply(&mut comment.id);
    if let Some(run) = &mut comment.run {
        new_ids.apply(&mut run.0);
        if store
            .find_run_state(run)?
            .is_none_or(|state| state.experiment != *experiment)
        {
            refuse!("a comment belongs to the run {run}, which the export does not have");
        }
    }
    store.add_comment(experiment, &comment)
}

/// Checks an exported variable and converts it.
fn variable(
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
