//! This module exports a whole experiment as JSON, a run at a time.

use serde_json::value::RawValue;
use std::collections::BTreeMap;
use std::io::Write;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use base64::write::EncoderWriter;
use serde::{Deserialize, Serialize};

use super::validity::RunReader;
use super::{progress, run_details};
use crate::code::transfer;
use crate::model::code::{Code, Commit};
use crate::model::context::Tracked;
use crate::model::context::{Assumed, Context};
use crate::model::environment::Environment;
use crate::model::error::Result;
use crate::model::experiment::{
    Comment, Experiment, PlanPart, RaceTerms, Role, StoredGoal, Variable, VariableOrigin,
};
use crate::model::ids::RunId;
use crate::model::json::{Object, quote};
use crate::model::point::{Texts, Value, ValueKind};
use crate::model::run::{Exec, LogChunk, Run, Stream};
use crate::model::search::SearchTerms;
use crate::model::stage::{StageDetails, StageUse};
use crate::store::{Store, StoredCase};

/// This is the version of the export format.
pub const FORMAT: u32 = 1;

/// A head holds everything in an export except its runs.
#[derive(Serialize, Deserialize)]
pub struct Head {
    pub format: u32,
    pub experiment: Experiment,
    /// The salt of its hashes, unless that is the time of its creation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub salt: Option<String>,
    pub variables: Vec<ExportedVariable>,
    pub plan: Vec<PlanPart>,
    pub execs: Vec<Exec>,
    /// The environments of the runs, by their hashes.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub environments: BTreeMap<String, Environment>,
    pub comments: Vec<Comment>,
    #[serde(default)]
    pub goal: Option<StoredGoal>,
    #[serde(default)]
    pub defaults: Vec<(String, Value)>,
    /// The formulas of the derived columns, by their names.
    #[serde(default, skip_serializing_if = "Texts::is_empty")]
    pub derived: Texts,
    /// These are the hashes that the inputs had when they were last seen.
    #[serde(default)]
    pub inputs: Texts,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub cases: Vec<StoredCase>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub race: Option<RaceTerms>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub search: Option<SearchTerms>,
    /// The searches other than the last.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub other_searches: Vec<SearchTerms>,
    /// The stages of the last call.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stages: Option<Box<RawValue>>,
}

/// The fields of an exported run that decide whether it is current.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct RunOrigin {
    pub code: Option<Code>,
    pub env_hash: Option<String>,
    pub invocation: Option<i64>,
    /// The key of its environment in the head.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub environment_hash: Option<String>,
    #[serde(skip_serializing_if = "Assumed::is_empty")]
    pub assumed: Assumed,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tracked: Option<Tracked>,
    /// These are the runs that it redid.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub replaces: Vec<RunId>,
    /// These merged runs did the same work as it did.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub duplicates: Vec<RunId>,
    /// This is the id that it had where it was made, if that was another.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub origin_id: Option<RunId>,
    /// This tells which version of its case it had.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub case_hash: Option<String>,
    /// This is the commit of the git work tree in which its command started, if that was not its exec's work tree.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub work_tree_commit: Option<Commit>,
    /// These are the stage runs that it depends on.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub uses: Vec<StageUse>,
    /// Only a stage run has these.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stage_details: Option<StageDetails>,
}

/// This is a variable in an export, with its values and their types in parallel lists.
#[derive(Serialize, Deserialize)]
pub struct ExportedVariable {
    pub name: String,
    pub role: Role,
    pub origin: VariableOrigin,
    pub values: Vec<String>,
    pub types: Vec<ValueKind>,
}

/// This is a chunk of a log in an export.
#[derive(Serialize, Deserialize)]
pub struct ExportedLog {
    pub stream: Stream,
    pub start: u64,
    /// This holds the bytes if they are UTF-8; otherwise `base64` does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub text: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub base64: Option<String>,
}

/// This is a run in an export, without its artifacts and results per case, which are streamed after it.
#[derive(Serialize)]
struct ExportedRun {
    #[serde(flatten)]
    run: Run,
    #[serde(flatten)]
    origin: RunOrigin,
    steps: Vec<Object>,
    logs: Vec<ExportedLog>,
    #[serde(skip_serializing_if = "Option::is_none")]
    case_sums: Option<Object>,
}

fn variable(variable: &Variable) -> ExportedVariable {
    let (values, types) = variable
        .values
        .iter()
        .map(|value| (value.text.to_string(), value.kind))
        .unzip();
    ExportedVariable {
        name: variable.name.to_string(),
        role: variable.role,
        origin: variable.origin,
        values,
        types,
    }
}

fn log(
    LogChunk {
        stream,
        start,
        bytes,
    }: LogChunk,
) -> ExportedLog {
    match String::from_utf8(bytes) {
        Ok(text) => ExportedLog {
            stream,
            start,
            text: Some(text),
            base64: None,
        },
        Err(error) => ExportedLog {
            stream,
            start,
            text: None,
            base64: Some(STANDARD.encode(error.as_bytes())),
        },
    }
}

/// Writes an object up to the value of one more member, `key`, which the caller then streams.
fn open_object(out: &mut dyn Write, object: &impl Serialize, key: &str) -> Result<()> {
    let json = serde_json::to_string(object)?;
    Ok(write!(
        out,
        "{},\"{key}\":",
        json.strip_suffix('}').unwrap_or(&json)
    )?)
}

/// Writes the export of an experiment from one snapshot. Only `with_code` adds the content of its code and inputs.
pub fn write(
    store: &Store,
    mut experiment: Experiment,
    with_code: bool,
    out: &mut dyn Write,
) -> Result<()> {
    store.read(|| {
        let id = experiment.id.clone();
        experiment.status = progress::measure(store, &id, 0)?.status;
        let head = Head {
            format: FORMAT,
            salt: experiment.salt.clone(),
            experiment,
            variables: store.variables(&id)?.0.iter().map(variable).collect(),
            plan: store.plan_parts(&id)?,
            execs: store.execs_of(&id)?,
            environments: store
                .environments(&id)?
                .into_iter()
                .map(|known| (known.hash, known.environment))
                .collect(),
            comments: store.comments(&id)?,
            derived: store.derived(&id)?,
            goal: store.goal(&id)?,
            defaults: store
                .defaults(&id)?
                .0
                .into_iter()
                .map(|(name, value)| (name.to_string(), value))
                .collect(),
            inputs: store
                .inputs(&id)?
                .into_iter()
                .map(|(path, hash, _)| (path, hash))
                .collect(),
            cases: store.cases(&id)?,
            race: store.race(&id)?,
            search: store.search(&id)?.map(SearchTerms::for_sharing),
            other_searches: store
                .other_searches(&id)?
                .into_iter()
                .map(SearchTerms::for_sharing)
                .collect(),
            stages: store
                .stages_as_json(&id)?
                .map(RawValue::from_string)
                .transpose()?,
        };
        let reader = RunReader::new(store, &id)?;
        let write_runs = |runs: &[RunId], out: &mut dyn Write| {
            out.write_all(b"[")?;
            for (at, run) in runs.iter().enumerate() {
                out.write_all(if at == 0 { b"\n" } else { b",\n" })?;
                write_run(store, reader.read_as_stored(run)?, &head.execs, out)?;
            }
            Result::<()>::Ok(out.write_all(b"\n],")?)
        };
        open_object(out, &head, "runs")?;
        write_runs(&store.run_ids(&id, None)?, out)?;
        let stage_runs = store.stage_run_ids(&id)?;
        if !stage_runs.is_empty() {
            out.write_all(b"\"stage_runs\":")?;
            write_runs(&stage_runs, out)?;
        }
        transfer::write(store, &id, with_code, out)?;
        Ok(out.write_all(b"}\n")?)
    })
}

/// Writes one run with its steps, logs, artifacts and results per case.
fn write_run(store: &Store, mut run: Run, execs: &[Exec], out: &mut dyn Write) -> Result<()> {
    let id = &run.id.clone();
    let Context {
        code,
        env,
        assumed,
        tracked,
        ..
    } = std::mem::take(&mut run.context);
    let origin = RunOrigin {
        code,
        env_hash: env,
        invocation: run.invocation,
        environment_hash: store.environment_keys(id)?.map(|(_, hash)| hash),
        assumed,
        tracked,
        replaces: store.replacements_by(id, false)?,
        duplicates: store.replacements_by(id, true)?,
        origin_id: store.origin_id(id)?,
        work_tree_commit: store.work_tree_commit(id)?,
        uses: store.stage_uses(&id.0)?,
        stage_details: store.stage_details(id)?,
        // The head has the fields of each case, once.
        case_hash: run
            .case
            .take()
            .map(|_| store.case_of(id))
            .transpose()?
            .flatten()
            .map(|case| case.hash),
    };
    // An export holds no folders.
    run.dir = None;
    run_details::fill_place(&mut run, |id| execs.iter().find(|exec| exec.id == *id));
    let chunks = [
        store.log(id, Stream::Stdout, 0)?,
        store.log(id, Stream::Stderr, 0)?,
    ];
    let logs = chunks.into_iter().flatten().map(log).collect();
    open_object(
        out,
        &ExportedRun {
            run,
            origin,
            steps: store.steps(id)?,
            logs,
            case_sums: store.spent_on_cases(&id.0)?,
        },
        "artifacts",
    )?;
    out.write_all(b"[")?;
    for (at, artifact) in store.artifacts(id)?.iter().enumerate() {
        out.write_all(if at == 0 { b"" } else { b"," })?;
        open_object(out, artifact, "base64")?;
        out.write_all(b"\"")?;
        let mut encoder = EncoderWriter::new(&mut *out, &STANDARD);
        store.copy_artifact(artifact, &mut encoder)?;
        encoder.finish()?.write_all(b"\"}")?;
    }
    out.write_all(b"]")?;
    write_case_results(store, id, out)?;
    Ok(out.write_all(b"}")?)
}

/// Writes the member `case_results`, which maps the id of each case to its fields, if the run has any.
fn write_case_results(store: &Store, run: &RunId, out: &mut dyn Write) -> Result<()> {
    let mut is_open = false;
    store.each_case_result(&run.0, |id, fields| {
        let before = match std::mem::replace(&mut is_open, true) {
            true => ",",
            false => ",\"case_results\":{",
        };
        Ok(write!(out, "{before}{}:{fields}", quote(id))?)
    })?;
    Ok(out.write_all(if is_open { b"}" } else { b"" })?)
}
