//! This module imports what `exp export --format json` writes.

use std::borrow::Cow;
use std::collections::HashMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use base64::read::DecoderReader;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::code::transfer::{self, ExportedContent, ExportedSet};
use super::export::{ExportedLog, ExportedVariable, FORMAT, Head, Lineage};
use crate::input::document;
use crate::model::case::CASE;
use crate::model::context::Context;
use crate::model::error::{Error, Result, refuse};
use crate::model::experiment::{Experiment, Variable};
use crate::model::ids::{self, ExperimentId, RunId};
use crate::model::json::{MAX_DEPTH, Object};
use crate::model::point::{self, Texts, Value};
use crate::model::run::{Artifact, Failure, LogChunk, Run, RunStatus};
use crate::store::Store;

/// An output lies this deep in an export.
const OUTPUT_DEPTH: usize = 4;

/// An outline holds an export's format version and its runs, still unparsed.
#[derive(Deserialize)]
struct Outline<'a> {
    format: u32,
    #[serde(borrow)]
    runs: Vec<&'a RawValue>,
}

/// These are the files of an export's code and inputs.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Files {
    file_sets: Vec<ExportedSet>,
    contents: Vec<ExportedContent>,
}

/// These are the steps, logs and artifacts of an exported run.
#[derive(Deserialize)]
struct Attachments<'a> {
    steps: Vec<Object>,
    logs: Vec<ExportedLog>,
    #[serde(borrow)]
    artifacts: Vec<&'a RawValue>,
}

/// This is the encoded content of an exported artifact.
#[derive(Deserialize)]
struct Content<'a> {
    #[serde(borrow)]
    base64: Cow<'a, str>,
}

/// This is an export whose JSON is valid and whose head is in order.
pub struct Export {
    json: String,
    head: Head,
}

/// Parses one part of an export, which an error calls `what`.
fn parse<'a, T: Deserialize<'a>>(json: &'a str, what: &str) -> Result<T> {
    serde_json::from_str(json).map_err(|error| {
        // The position would be one in the compacted text, which the user never saw.
        let why = error.to_string();
        let why = why.rsplit_once(" at line").map_or(&*why, |(why, _)| why);
        Error::invalid(format!(
            "this is not what `exp export --format json` writes: {what}: {why}"
        ))
    })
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
        let format = parse::<Outline>(&json, "the file")?.format;
        if format > FORMAT {
            refuse!("the export has format {format}, newer than this exp's {FORMAT}; upgrade exp");
        }
        Ok(Self {
            head: parse(&json, "the experiment")?,
            json,
        })
    }

    /// Imports the experiment in one transaction, and returns it with its number of runs. Under a new `name` it may
    /// stand beside its original, and then gets new ids.
    pub fn store(self, store: &Store, name: Option<&str>) -> Result<(Experiment, usize)> {
        let Head {
            mut experiment,
            variables,
            plan,
            execs,
            comments,
            goal,
            defaults,
            inputs,
            cases,
            race,
            search,
            ..
        } = self.head;
        let files: Files = parse(&self.json, "its code")?;
        let runs = parse::<Outline>(&self.json, "the file")?.runs;
        experiment.name = name.map_or(experiment.name, str::to_owned);
        super::experiments::check_name(&experiment.name)?;
        store.write(|| {
            if store.find_experiment(&experiment.name)?.is_some() {
                refuse!(
                    "an experiment named '{}' already exists; import under another with --name",
                    experiment.name
                );
            }
            let original = store.find_experiment(&experiment.id.0)?;
            if let Some(original) = original.as_ref().filter(|_| name.is_none()) {
                refuse!(
                    "this experiment is already here as '{}'; import a copy with --name",
                    original.name
                );
            }
            let mut fresh = HashMap::new();
            let mut rename = |id: &mut String| {
                if original.is_some() {
                    *id = fresh.entry(id.clone()).or_insert_with(ids::fresh).clone();
                }
            };
            rename(&mut experiment.id.0);
            let id = &experiment.id;
            store.save_experiment(&experiment)?;
            variables
                .into_iter()
                .try_for_each(|exported| store.save_variable(id, &variable(exported)?))?;
            plan.iter().try_for_each(|part| {
                store
                    .add_plan_part(id, None, part.kind, &part.space)
                    .map(drop)
            })?;
            execs
                .iter()
                .try_for_each(|exec| store.add_exec(exec, None))?;
            goal.iter().try_for_each(|goal| store.set_goal(id, goal))?;
            race.iter()
                .try_for_each(|terms| store.set_race(id, terms))?;
            search
                .iter()
                .try_for_each(|terms| store.set_search(id, terms))?;
            cases
                .iter()
                .try_for_each(|case| store.save_case(id, case).map(drop))?;
            for (name, value) in &defaults {
                point::check_name(name)?;
                store.set_default(id, name, value)?;
            }
            transfer::store(store, files.file_sets, files.contents)?;
            let mut last_inputs = Texts::new();
            for (json, number) in runs.iter().zip(1..) {
                last_inputs.extend(store_run(
                    store,
                    id,
                    json.get(),
                    &format!("run {number}"),
                    &mut rename,
                )?);
            }
            last_inputs.extend(inputs);
            last_inputs
                .iter()
                .try_for_each(|(path, hash)| store.add_input_version(id, path, hash, ""))?;
            for mut comment in comments {
                rename(&mut comment.id);
                if let Some(run) = &mut comment.run {
                    rename(&mut run.0);
                    if store
                        .find_run_state(run)?
                        .is_none_or(|state| state.experiment != *id)
                    {
                        refuse!(
                            "a comment belongs to the run {run}, which the export does not have"
                        );
                    }
                }
                store.add_comment(id, &comment)?;
            }
            Ok((experiment, runs.len()))
        })
    }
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

/// Imports one run with its attachments, and returns its inputs. `rename` replaces the ids in a copy.
fn store_run(
    store: &Store,
    experiment: &ExperimentId,
    json: &str,
    what: &str,
    rename: &mut dyn FnMut(&mut String),
) -> Result<Texts> {
    let mut run: Run = parse(json, what)?;
    let attachments: Attachments = parse(json, what)?;
    if !ids::is_valid(&run.id.0) {
        refuse!("{what} has the id '{}', which is no ULID", run.id);
    }
    rename(&mut run.id.0);
    if store.find_run_state(&run.id)?.is_some() {
        refuse!(
            "the run {} is already in this database; nothing was imported",
            run.id
        );
    }
    if run.exec.is_some() && run.status.is_open() {
        run.status = RunStatus::Failed;
        run.failure = Some(Failure::Lost);
        run.reason = Some("it was still under way when it was exported".into());
    }
    // Merging checks the limit on size.
    for object in [&run.output, &run.journal].into_iter().flatten() {
        Object::default().merge(object.clone())?;
    }
    let Lineage {
        code,
        env_hash,
        invocation,
        assumed,
        replaces,
        case_hash,
    } = parse(json, what)?;
    run.invocation = invocation;
    run.context = Context {
        controls: run.controls.clone(),
        inputs: run.inputs.clone(),
        command_fingerprint: run.command_fingerprint.clone(),
        env: env_hash,
        code,
        assumed,
        is_imported: true,
    };
    store.restore_run(experiment, &run)?;
    if let Some((name, hash)) = run.vars.get(CASE).zip(case_hash)
        && !store.set_case(&run.id, name, &hash)?
    {
        refuse!("{what} has the case '{name}', which the export does not have");
    }
    for mut earlier in replaces {
        rename(&mut earlier.0);
        if earlier == run.id
            || store
                .find_run_state(&earlier)?
                .is_none_or(|state| state.experiment != *experiment)
        {
            refuse!("{what} replaces the run {earlier}, which the export does not have before it");
        }
        store.add_replacement(&earlier, &run.id)?;
    }
    store.append_steps(&run.id, None, &attachments.steps)?;
    for ExportedLog {
        stream,
        start,
        text,
        base64,
    } in attachments.logs
    {
        let decoded = STANDARD.decode(base64.unwrap_or_default());
        let decoded = decoded
            .map_err(|error| Error::invalid(format!("{what} has a damaged log: {error}")))?;
        store.append_log(
            &run.id,
            &LogChunk {
                stream,
                start,
                bytes: text.map_or(decoded, String::into_bytes),
            },
        )?;
    }
    attachments
        .artifacts
        .iter()
        .try_for_each(|json| store_artifact(store, &run.id, json.get(), what, rename))?;
    Ok(run.inputs)
}

/// Imports one artifact, after checking its size.
fn store_artifact(
    store: &Store,
    run: &RunId,
    json: &str,
    what: &str,
    rename: &mut dyn FnMut(&mut String),
) -> Result<()> {
    let mut artifact: Artifact = parse(json, what)?;
    let Content { base64 } = parse(json, what)?;
    if base64.trim_end_matches('=').len() as u64 * 3 / 4 != artifact.size {
        refuse!(
            "the artifact {} of {what} is damaged: its content does not have its size",
            artifact.name
        );
    }
    rename(&mut artifact.id);
    store.add_artifact(
        run,
        &artifact,
        &mut DecoderReader::new(base64.as_bytes(), &STANDARD),
    )
}
