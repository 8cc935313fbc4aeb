//! This module describes one experiment: what it declares, what has run and what remains.

use indexmap::IndexMap;
use serde::Serialize;

use super::failures::FailureGroup;
use super::handover::Handover;
use super::progress::{self, ExperimentListing, Progress};
use super::searches::{self, SearchAnswer};
use super::{edits, resume_command, workers};
use crate::code::versions::{self, Version};
use crate::model::context::Outdated;
use crate::model::error::Result;
use crate::model::experiment::{DeclaredVariables, Experiment, PartKind, Role, Variable};
use crate::model::ids::{ExecId, ExperimentId, RunId};
use crate::model::json::{View, members};
use crate::model::number;
use crate::model::point::{Point, Texts};
use crate::model::run::{Goal, RunStatus};
use crate::model::stage::StepOutlook;
use crate::model::worker::StopRequest;
use crate::results::disk_usage::DiskUsage;
use crate::results::gpu_queue::GpuQueue;
use crate::store::{RunRow, Store};

/// The JSON form lists this many remaining points unless all are asked for.
pub const LISTED: usize = 1000;

/// This is a control or a default as it is reported.
#[derive(Serialize)]
pub struct Control {
    pub name: String,
    pub value: String,
}

/// This is an independent variable as it is reported.
#[derive(Serialize)]
pub struct Independent {
    pub name: String,
    /// These are the values separated by commas, as `--independent` takes them.
    pub values: String,
    #[serde(skip)]
    pub list: Vec<String>,
}

/// These are an experiment's variables, grouped by role.
#[derive(Serialize)]
pub struct Declared {
    pub controls: Vec<Control>,
    pub independents: Vec<Independent>,
    pub defaults: Vec<Control>,
    /// The formulas of the derived columns, by their names.
    #[serde(skip_serializing_if = "Texts::is_empty")]
    pub derived: Texts,
}

/// A status holds an experiment's progress and its variables.
#[derive(Serialize)]
pub struct Status {
    #[serde(flatten)]
    pub listing: ExperimentListing,
    #[serde(flatten)]
    pub declared: Declared,
    pub goal: Option<Goal>,
    /// This counts its cases.
    pub cases: u64,
    /// This is the command that last ran the plan, for a shell in the working directory.
    pub resume_command: Option<String>,
    /// What each search has found, if there are several.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub searches: Vec<SearchAnswer>,
    pub versions: Vec<Version>,
    /// The seconds until the running sweeps expect to end.
    pub eta_s: Option<f64>,
    pub failure_causes: Vec<FailureGroup>,
    /// What each stage and `cmd` would reuse and run with `refresh`. A command fills this in, since it looks at files.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub stages: Vec<StepOutlook>,
    /// A command fills this in too.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub disk: Option<DiskUsage>,
    /// How the last process that worked on the experiment ended, if that is worth reporting.
    #[serde(skip)]
    pub last_ending: Option<String>,
    #[serde(skip)]
    pub is_draining: bool,
    #[serde(skip_serializing_if = "GpuQueue::is_empty")]
    pub gpus: GpuQueue,
    /// Whether the plan is a race. A race's plan is only an upper limit on its runs, so it is no measure of progress.
    #[serde(skip)]
    pub is_race: bool,
}

/// A run as a description lists it.
pub struct ListedRun {
    pub id: RunId,
    pub vars: Texts,
    pub outdated: Option<Outdated>,
}

/// A description adds to a status what has been found, the keys of the outputs and the points that remain.
#[derive(Serialize)]
pub struct Description {
    #[serde(flatten)]
    pub status: Status,
    pub output_keys: Vec<String>,
    pub output_types: IndexMap<String, &'static str>,
    pub remaining_combinations: Vec<Texts>,
    #[serde(flatten)]
    pub handover: Handover,
    /// These are the earliest completed runs.
    #[serde(skip)]
    pub completed: Vec<ListedRun>,
    /// These are the earliest runs that are pending or running.
    #[serde(skip)]
    pub open: Vec<ListedRun>,
    /// The files that now differ from the code of [`Self::reference`]. Only a caller in the run's folder can know this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub changed_files: Option<Vec<String>>,
    /// This is the run of the best kept version, or else the latest that exp launched.
    #[serde(skip)]
    pub reference: Option<RunId>,
    /// This names the script that launched the latest run, if a script did.
    #[serde(skip)]
    pub script: Option<String>,
}

impl Declared {
    pub fn of(variables: &DeclaredVariables, defaults: &Point) -> Self {
        let control = |variable: &Variable| Control {
            name: variable.name.to_string(),
            value: variable.list(),
        };
        let independent = |variable: &Variable| Independent {
            name: variable.name.to_string(),
            values: variable.list(),
            list: variable
                .values
                .iter()
                .map(|value| value.text.to_string())
                .collect(),
        };
        Self {
            controls: variables.with_role(Role::Control).map(control).collect(),
            derived: Texts::new(),
            independents: variables
                .with_role(Role::Independent)
                .map(independent)
                .collect(),
            defaults: defaults
                .pairs()
                .map(|(name, value)| Control {
                    name: name.into(),
                    value: value.into(),
                })
                .collect(),
        }
    }
}

/// Reads what an experiment declares.
pub fn declared(store: &Store, id: &ExperimentId) -> Result<Declared> {
    Ok(Declared {
        derived: store.derived(id)?,
        ..Declared::of(&store.variables(id)?, &store.defaults(id)?)
    })
}

impl Status {
    fn new(store: &Store, experiment: Experiment, progress: Progress) -> Result<Self> {
        let id = &experiment.id;
        let workers = store.workers(id)?;
        Ok(Self {
            declared: declared(store, id)?,
            goal: store.goal(id)?.map(|stored| stored.goal),
            cases: store.count_cases(id)?,
            resume_command: resume_command::command(store, id)?,
            // The conclusion reports a search that cannot be read, and the status is still worth having.
            searches: searches::with_commands(store, id).unwrap_or_default(),
            versions: versions::list(store, id)?,
            eta_s: workers::eta_s(&workers),
            stages: Vec::new(),
            disk: None,
            failure_causes: progress.failure_causes.clone(),
            last_ending: workers::notable_ending(&workers, progress.is_stopped),
            gpus: GpuQueue::now(),
            is_draining: workers
                .iter()
                .any(|worker| store.is_asked(&worker.exec, &StopRequest::Drain)),
            is_race: store.has_plan_part(id, PartKind::Race)?,
            listing: ExperimentListing::new(experiment, progress),
        })
    }
}

/// Reads an experiment's status from one snapshot.
pub fn status(store: &Store, experiment: Experiment) -> Result<Status> {
    store.read(|| {
        let progress = progress::measure(store, &experiment.id, 0)?;
        Status::new(store, experiment, progress)
    })
}

/// Describes an experiment, with up to `listed` completed runs and as many remaining points.
pub fn describe(store: &Store, experiment: Experiment, listed: usize) -> Result<Description> {
    store.read(|| {
        let variables = store.variables(&experiment.id)?;
        let place = |name: &String| {
            variables
                .0
                .iter()
                .position(|variable| *variable.name == **name)
                .unwrap_or(usize::MAX)
        };
        let mut output_types = IndexMap::new();
        let (mut completed, mut open) = (Vec::new(), Vec::new());
        let (mut last_exec, mut last_run) = (ExecId(String::new()), String::new());
        let progress = progress::measure_visiting(
            store,
            &experiment.id,
            listed,
            Some(&mut |row: &RunRow, outdated| {
                if let Some(exec) = row.exec() {
                    exec.clone_into(&mut last_exec.0);
                    row.id.clone_into(&mut last_run);
                }
                let list = match row.status {
                    RunStatus::Completed => &mut completed,
                    RunStatus::Pending | RunStatus::Running => &mut open,
                    RunStatus::Failed | RunStatus::Pruned => return Ok(()),
                };
                if let Some(json) = row.output().filter(|_| !row.status.is_open()) {
                    note_types(json, &mut output_types);
                }
                if list.len() < listed {
                    let mut vars: Texts = row
                        .vars()
                        .map(|(name, value)| (name.to_owned(), value.to_owned()))
                        .collect();
                    vars.sort_by_cached_key(|name, _| place(name));
                    let id = RunId(row.id.to_owned());
                    list.push(ListedRun { id, vars, outdated });
                }
                Ok(())
            }),
        )?;
        if store.has_tracked_runs(&experiment.id)? {
            drop_shared_variables(&mut completed);
        }
        let handover = Handover::read(store, &experiment.id)?;
        let best = edits::best(&handover.edits).and_then(|edit| edit.run.clone());
        Ok(Description {
            changed_files: None,
            reference: best.or((!last_run.is_empty()).then_some(RunId(last_run))),
            output_keys: output_types.keys().cloned().collect(),
            output_types,
            remaining_combinations: progress.remaining.iter().map(Point::texts).collect(),
            handover,
            completed,
            open,
            script: store
                .exec(&last_exec)?
                .filter(|exec| exec.script.is_some())
                .map(|exec| exec.script_name),
            status: Status::new(store, experiment, progress)?,
        })
    })
}

/// Leaves out the variables in which several runs all agree, which may be a whole config.
fn drop_shared_variables(runs: &mut [ListedRun]) {
    let [first, others @ ..] = &*runs else { return };
    let mut shared = first.vars.clone();
    shared.retain(|name, value| {
        !others.is_empty() && others.iter().all(|run| run.vars.get(name) == Some(value))
    });
    for run in runs {
        run.vars.retain(|name, _| !shared.contains_key(name));
    }
}

/// Merges the types of an output's top-level keys into `types`.
fn note_types(json: &str, types: &mut IndexMap<String, &'static str>) {
    let mut note = |at: usize, key: &str, json: &str| {
        let new = type_of(json);
        // Runs mostly list their keys in the same order, so try the position first and avoid hashing.
        let at = if types.get_index(at).is_some_and(|(known, _)| known == key) {
            Some(at)
        } else {
            types.get_index_of(key)
        };
        let Some(at) = at else {
            types.insert(key.to_owned(), new);
            return;
        };
        types[at] = match (types[at], new) {
            (old, new) if old == new => old,
            ("null", other) | (other, "null") => other,
            ("int", "float") | ("float", "int") => "float",
            _ => "mixed",
        };
    };
    match members(json) {
        Some(members) => members
            .iter()
            .enumerate()
            .for_each(|(at, (key, value))| note(at, key, value.get())),
        None => note(0, "value", json),
    }
}

/// Names the type of a JSON value. The quoted spellings of NaN and infinity count as floats.
fn type_of(json: &str) -> &'static str {
    match json.as_bytes().first() {
        Some(b'{') => "object",
        Some(b'[') => "list",
        _ => match View::of(json) {
            View::Number(text)
                if text
                    .bytes()
                    .all(|byte| byte.is_ascii_digit() || byte == b'-') =>
            {
                "int"
            }
            View::Number(_) => "float",
            View::Text(text) if number::parse(&text).is_some_and(|number| !number.is_finite()) => {
                "float"
            }
            View::Text(_) => "string",
            View::Bool(_) => "bool",
            _ => "null",
        },
    }
}
