//! This module imports the runs of an export, with their steps, logs and artifacts.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::batches::BatchWriter;
use crate::model::case::CASE;
use crate::model::case_results::CaseResults;
use crate::model::code::Commit;
use crate::model::context::Context;
use crate::model::error::{Error, Result, refuse};
use crate::model::ids::{self, ExperimentId, RunId};
use crate::model::json::{Object, members};
use crate::model::point::Texts;
use crate::model::run::{Artifact, Failure, LogChunk, Run, RunStatus};
use crate::model::stage::{StageDetails, StageUse};
use crate::model::text::excerpt;
use crate::results::export::{ExportedLog, RunOrigin};
use crate::store::{ARTIFACT_PART_BYTES, Store, check_artifact_size};

/// Runs are parsed, without the write lock, until this many bytes of JSON wait to be stored.
const PARSED_AHEAD_BYTES: usize = 4 << 20;
/// The steps of a long run are stored this many at a time.
const STEPS_PER_PART: usize = 2000;

/// These are the steps, logs, artifacts and results per case of an exported run.
#[derive(Deserialize)]
struct ExportedAttachments<'a> {
    steps: Vec<Object>,
    logs: Vec<ExportedLog>,
    #[serde(borrow)]
    artifacts: Vec<&'a RawValue>,
    #[serde(borrow)]
    case_results: Option<&'a RawValue>,
    case_sums: Option<Object>,
}

/// This is the encoded content of an exported artifact.
#[derive(Deserialize)]
struct EncodedContent<'a> {
    #[serde(borrow)]
    base64: Cow<'a, str>,
}

/// Parses one part of an export, which an error calls `what`.
pub fn parse<'a, T: Deserialize<'a>>(json: &'a str, what: &str) -> Result<T> {
    serde_json::from_str(json).map_err(|error| {
        // The position would be one in the compacted text, which the user never saw.
        let why = error.to_string();
        let why = why.rsplit_once(" at line").map_or(&*why, |(why, _)| why);
        Error::invalid(format!(
            "this is not what `exp export --format json` writes: {what}: {why}"
        ))
    })
}

/// Maps the ids of an experiment to the new ids of its copy. An import that is not a copy keeps its ids.
pub struct NewIds(Option<HashMap<String, String>>);

impl NewIds {
    pub fn new(is_copy: bool) -> Self {
        Self(is_copy.then(HashMap::new))
    }

    /// Maps the ids of runs as they are given, and all others to new ones.
    pub fn with_runs(runs: HashMap<String, String>) -> Self {
        Self(Some(runs))
    }

    /// Replaces an id of the export with the one that it gets in this database.
    pub fn apply(&mut self, id: &mut String) {
        if let Some(known) = &mut self.0 {
            *id = known.entry(id.clone()).or_insert_with(ids::fresh).clone();
        }
    }
}

/// A part is a piece of a run that is ready to be stored. A large run may take several transactions.
enum ImportPart {
    Run(Box<CheckedRun>),
    Steps(RunId, Vec<Object>),
    Log(RunId, LogChunk),
    Cases(RunId, CaseResults),
    /// A piece of a large artifact, with the artifact's id and the offset of the piece.
    ArtifactPiece(RunId, String, usize, Vec<u8>),
    /// An artifact with its content, which is empty if that came in pieces.
    Artifact(RunId, Artifact, Vec<u8>),
}

/// This is a run that has passed the checks which need no database.
struct CheckedRun {
    /// How error messages refer to the run, such as `run 3`.
    what: String,
    run: Run,
    case_hash: Option<String>,
    environment_hash: Option<String>,
    /// The id that it had where it was made.
    origin_id: RunId,
    work_tree_commit: Option<Commit>,
    uses: Vec<StageUse>,
    stage_details: Option<StageDetails>,
}

/// A link says that one run counts in place of another.
pub struct Link {
    pub run: RunId,
    pub by: RunId,
    pub is_duplicate: bool,
}

/// What a merge does otherwise than an import.
pub struct MergeRules<'a> {
    /// The experiment whose stage runs the new runs may have used.
    pub target: &'a ExperimentId,
    /// The runs that the target has, by their ids there. One that brings something new is stored under a second id.
    pub known: &'a HashMap<RunId, Option<RunId>>,
    /// Whether the salted hashes are dropped, because the target has another salt.
    pub drops_hashes: bool,
    /// The export's defaults for variables that have another default in the target, or none.
    pub defaults: Texts,
}

/// An importer stores the runs of one export.
pub struct RunImporter<'a> {
    experiment: &'a ExperimentId,
    new_ids: &'a mut NewIds,
    merge: Option<MergeRules<'a>>,
    /// These parts have been parsed and wait to be stored.
    parts: Vec<ImportPart>,
    /// The hash that each input had in the last run that used it.
    pub last_inputs: Texts,
    /// The caller stores these, since a link may lead to a run that comes later in the file.
    pub links: Vec<Link>,
}

impl<'a> RunImporter<'a> {
    pub fn new(
        experiment: &'a ExperimentId,
        new_ids: &'a mut NewIds,
        merge: Option<MergeRules<'a>>,
    ) -> Self {
        Self {
            experiment,
            new_ids,
            merge,
            parts: Vec::new(),
            last_inputs: Texts::new(),
            links: Vec::new(),
        }
    }

    /// Stores the runs in order. Errors call each of them `noun`.
    pub fn store_all(
        &mut self,
        writer: &BatchWriter,
        runs: &[&RawValue],
        noun: &str,
    ) -> Result<()> {
        let homes = [
            self.experiment,
            self.merge
                .as_ref()
                .map_or(self.experiment, |merge| merge.target),
        ];
        let mut parsed_bytes = 0;
        for (json, number) in runs.iter().zip(1..) {
            self.add_run(json.get(), &format!("{noun} {number}"))?;
            parsed_bytes += json.get().len();
            if parsed_bytes >= PARSED_AHEAD_BYTES || number == runs.len() {
                writer.write_each(self.parts.drain(..), |part| {
                    store_part(writer.store, homes, part)
                })?;
                parsed_bytes = 0;
            }
        }
        Ok(())
    }

    /// Parses one run and its attachments into parts.
    fn add_run(&mut self, json: &str, what: &str) -> Result<()> {
        let mut checked = self.check_run(json, what)?;
        let known = self
            .merge
            .as_ref()
            .and_then(|merge| merge.known.get(&checked.run.id));
        if let Some(Some(second_id)) = known {
            checked.run.id = second_id.clone();
        }
        let parts_before = self.parts.len();
        let id = checked.run.id.clone();
        self.last_inputs.extend(checked.run.inputs.clone());
        self.parts.push(ImportPart::Run(Box::new(checked)));

        let attachments: ExportedAttachments = parse(json, what)?;
        let mut steps = attachments.steps.into_iter().peekable();
        while steps.peek().is_some() {
            let some_steps = steps.by_ref().take(STEPS_PER_PART).collect();
            self.parts.push(ImportPart::Steps(id.clone(), some_steps));
        }
        if let Some(sums) = attachments.case_sums {
            let cases = decode_cases(attachments.case_results, sums, what)?;
            self.parts.push(ImportPart::Cases(id.clone(), cases));
        } else if attachments.case_results.is_some() {
            refuse!("{what} has 'case_results' but no 'case_sums'");
        }
        for log in attachments.logs {
            self.parts
                .push(ImportPart::Log(id.clone(), decode_log(log, what)?));
        }
        for json in attachments.artifacts {
            let (mut artifact, mut content) = decode_artifact(json.get(), what)?;
            check_artifact_size(&artifact)?;
            self.new_ids.apply(&mut artifact.id);
            if content.len() > ARTIFACT_PART_BYTES {
                for (at, piece) in std::mem::take(&mut content)
                    .chunks(ARTIFACT_PART_BYTES)
                    .enumerate()
                {
                    let start = at * ARTIFACT_PART_BYTES;
                    self.parts.push(ImportPart::ArtifactPiece(
                        id.clone(),
                        artifact.id.clone(),
                        start,
                        piece.to_vec(),
                    ));
                }
            }
            self.parts
                .push(ImportPart::Artifact(id.clone(), artifact, content));
        }
        if known == Some(&None) {
            self.parts.truncate(parts_before);
        }
        Ok(())
    }

    fn check_run(&mut self, json: &str, what: &str) -> Result<CheckedRun> {
        let mut run: Run = parse(json, what)?;
        if !ids::is_valid(&run.id.0) {
            refuse!("{what} has the id '{}', which is not a ULID", run.id);
        }
        let exported_id = run.id.clone();
        self.new_ids.apply(&mut run.id.0);
        if run.exec.is_some() && run.status.is_open() {
            run.status = RunStatus::Failed;
            run.failure = Some(Failure::Lost);
            run.reason = Some("it was still under way when it was exported".into());
        }
        // Merging checks the limit on size.
        for object in [&run.output, &run.journal].into_iter().flatten() {
            Object::default().merge(object.clone())?;
        }
        let RunOrigin {
            code,
            env_hash,
            invocation,
            assumed,
            tracked,
            replaces,
            duplicates,
            origin_id,
            case_hash,
            environment_hash,
            work_tree_commit,
            mut uses,
            mut stage_details,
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
            stage: run.stage.clone(),
            tracked,
        };
        if run.stage.is_some() != stage_details.is_some() {
            refuse!("{what} must have both 'stage' and 'stage_details', or neither");
        }
        let used = uses.iter_mut().flat_map(|used| &mut used.run);
        let original = stage_details
            .iter_mut()
            .flat_map(|stage| &mut stage.copy_of);
        for earlier in used.chain(original) {
            self.new_ids.apply(&mut earlier.0);
        }
        for (others, is_duplicate) in [(replaces, false), (duplicates, true)] {
            for mut other in others {
                self.new_ids.apply(&mut other.0);
                self.links.push(Link {
                    run: other,
                    by: run.id.clone(),
                    is_duplicate,
                });
            }
        }
        if let Some(merge) = &self.merge {
            merge.adapt(&mut run);
        }
        Ok(CheckedRun {
            what: what.to_owned(),
            run,
            case_hash,
            environment_hash,
            origin_id: origin_id.unwrap_or(exported_id),
            work_tree_commit,
            uses,
            stage_details,
        })
    }
}

impl MergeRules<'_> {
    /// Makes a run mean in the target what it meant in the export.
    fn adapt(&self, run: &mut Run) {
        if self.drops_hashes {
            let Context {
                env, code, assumed, ..
            } = &mut run.context;
            (run.invocation, *env) = (None, None);
            code.iter_mut()
                .chain(&mut assumed.code)
                .for_each(|code| code.script = None);
            assumed.scripts.clear();
        }
        for (name, value) in self.defaults.iter().filter(|_| run.stage.is_none()) {
            if run.context.assumed.controls.shift_remove(name).is_some() {
                run.context.controls.insert(name.clone(), value.clone());
            } else if !run.controls.contains_key(name) {
                run.vars
                    .entry(name.clone())
                    .or_insert_with(|| value.clone());
            }
        }
    }
}

impl Link {
    /// Refuses a link to a run that none of these experiments has.
    pub fn check(&self, store: &Store, homes: [&ExperimentId; 2]) -> Result<()> {
        if self.run == self.by || !is_in(store, homes, &self.run)? {
            refuse!(
                "the run {} replaces the run {}, which the export does not have",
                self.by,
                self.run
            );
        }
        Ok(())
    }
}

fn is_in(store: &Store, homes: [&ExperimentId; 2], run: &RunId) -> Result<bool> {
    Ok(store
        .find_run_state(run)?
        .is_some_and(|state| homes.contains(&&state.experiment)))
}

fn decode_cases(results: Option<&RawValue>, sums: Object, what: &str) -> Result<CaseResults> {
    let Some(results) = members(results.map_or("{}", RawValue::get)) else {
        refuse!("the 'case_results' of {what} are no object");
    };
    let mut cases = CaseResults::default();
    cases.sums = sums;
    let mut ids = HashSet::new();
    for (id, fields) in &results {
        if !ids.insert(id) || !fields.get().starts_with('{') {
            refuse!(
                "{what} must have one object of fields for the case '{}'",
                excerpt(id, 80)
            );
        }
        cases.push(id, fields.get());
    }
    Ok(cases)
}

fn decode_log(log: ExportedLog, what: &str) -> Result<LogChunk> {
    let decoded = STANDARD
        .decode(log.base64.unwrap_or_default())
        .map_err(|error| Error::invalid(format!("{what} has a damaged log: {error}")))?;
    Ok(LogChunk {
        stream: log.stream,
        start: log.start,
        bytes: log.text.map_or(decoded, String::into_bytes),
    })
}

/// Returns an artifact with its content, after checking its size.
fn decode_artifact(json: &str, what: &str) -> Result<(Artifact, Vec<u8>)> {
    let artifact: Artifact = parse(json, what)?;
    let EncodedContent { base64 } = parse(json, what)?;
    let fault = match STANDARD.decode(&*base64) {
        Ok(content) if content.len() as u64 == artifact.size => return Ok((artifact, content)),
        Ok(_) => "its content does not match its size".to_owned(),
        Err(error) => error.to_string(),
    };
    refuse!(
        "the artifact {} of {what} is damaged: {fault}",
        artifact.name
    )
}

fn store_part(store: &Store, homes: [&ExperimentId; 2], part: ImportPart) -> Result<()> {
    match part {
        ImportPart::Run(checked) => store_run(store, homes, *checked),
        ImportPart::Steps(run, steps) => store.append_steps(&run, None, &steps),
        ImportPart::Log(run, chunk) => store.append_log(&run, &chunk),
        ImportPart::Cases(run, cases) => store.insert_case_results(&run, &cases),
        ImportPart::ArtifactPiece(run, id, start, piece) => {
            store.add_artifact_part(&run, &id, start, &piece)
        }
        ImportPart::Artifact(run, artifact, content) => {
            store.add_artifact_row(&run, &artifact, &content)
        }
    }
}

/// Stores a run in the first of `homes`, and links it to its case and to its stage runs, which may be in either.
fn store_run(store: &Store, homes: [&ExperimentId; 2], checked: CheckedRun) -> Result<()> {
    let experiment = homes[0];
    let CheckedRun {
        what,
        run,
        case_hash,
        environment_hash,
        origin_id,
        work_tree_commit,
        uses,
        stage_details,
    } = checked;
    if store.find_run_state(&run.id)?.is_some() {
        refuse!(
            "the run {} is already in this database; nothing was imported",
            run.id
        );
    }
    store.restore_run(experiment, &run)?;
    if origin_id != run.id {
        store.set_origin_id(&run.id, &origin_id)?;
    }
    if let Some(hash) = environment_hash {
        let Some(environment) = store.find_environment(experiment, &hash)? else {
            refuse!("{what} has an environment that the export does not have");
        };
        store.set_environment(&run.id, environment)?;
    }
    if let Some(commit) = &work_tree_commit {
        store.set_work_tree_commit(&run.id, commit)?;
    }
    if let Some((name, hash)) = run.vars.get(CASE).zip(case_hash)
        && !store.set_case(&run.id, name, &hash)?
    {
        refuse!("{what} has the case '{name}', which the export does not have");
    }
    if let Some((stage, details)) = run.stage.as_ref().zip(stage_details) {
        store.set_stage(&run.id, stage, &details)?;
    }
    for used in uses.iter().flat_map(|used| &used.run) {
        if *used == run.id || !is_in(store, homes, used)? || store.stage_details(used)?.is_none() {
            refuse!("{what} uses the stage run {used}, which the export does not have before it");
        }
    }
    store.add_stage_uses(&run.id, &uses)
}
