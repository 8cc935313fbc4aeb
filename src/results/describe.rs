//! This module describes one experiment: what it declares, what has run and what remains.

use indexmap::IndexMap;
use serde::Serialize;

use super::failures::FailureGroup;
use super::handover::Handover;
use super::output_types::OutputType;
use super::progress::{self, ExperimentListing, Progress};
use super::searches::{self, SearchAnswer};
use super::summary::ExperimentSummary;
use super::validity::ValidityChecker;
use super::{edits, resume_command, workers};
use crate::code::versions::{self, Version};
use crate::model::context::Outdated;
use crate::model::error::Result;
use crate::model::experiment::{DeclaredVariables, Experiment, PartKind, Role, Variable};
use crate::model::ids::{ExperimentId, RunId};
use crate::model::point::{Point, Texts};
use crate::model::run::Goal;
use crate::model::stage::StepOutlook;
use crate::model::worker::StopRequest;
use crate::results::disk_usage::DiskUsage;
use crate::results::gpu_queue::GpuQueue;
use crate::store::{Scan, Store};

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
    pub output_types: IndexMap<String, OutputType>,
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
        let id = &experiment.id;
        let mut summary = ExperimentSummary::with_output_types(store, id, listed)?;
        let output_types = summary.output_types.take().unwrap_or_default().in_order();
        let open = list_runs(store, id, summary.open_run_numbers().take(listed))?;
        let count = summary.runs.completed_runs.min(listed as u64);
        let mut completed = list_runs(store, id, store.first_completed_runs(id, count)?)?;
        let (last_run, last_exec) = match summary.launched_runs {
            0 => (None, None),
            _ => store.last_launched_run(id)?.unzip(),
        };
        let last_exec = last_exec.map(|exec| store.exec(&exec)).transpose()?;
        let progress = progress::of_summary(store, id, summary)?;
        if store.has_tracked_runs(&experiment.id)? {
            drop_shared_variables(&mut completed);
        }
        let handover = Handover::read(store, &experiment.id)?;
        let best = edits::best(&handover.edits).and_then(|edit| edit.run.clone());
        Ok(Description {
            changed_files: None,
            reference: best.or(last_run),
            output_keys: output_types.keys().cloned().collect(),
            output_types,
            remaining_combinations: progress.remaining.iter().map(Point::texts).collect(),
            handover,
            completed,
            open,
            script: last_exec
                .flatten()
                .filter(|exec| exec.script.is_some())
                .map(|exec| exec.script_name),
            status: Status::new(store, experiment, progress)?,
        })
    })
}

/// Reads the runs with these sequence numbers. Their variables come in the order of their declaration.
fn list_runs(
    store: &Store,
    id: &ExperimentId,
    numbers: impl IntoIterator<Item = i64>,
) -> Result<Vec<ListedRun>> {
    let variables = store.variables(id)?;
    let place = |name: &String| {
        let mut declared = variables.0.iter();
        declared
            .position(|variable| *variable.name == **name)
            .unwrap_or(usize::MAX)
    };
    let mut validity = ValidityChecker::new(store, id)?;
    let mut runs = Vec::new();
    for seq in numbers {
        store.scan(
            id,
            Scan {
                with_output: false,
                ..Scan::at(seq)
            },
            |row| {
                let owned = |(name, value): (&str, &str)| (name.to_owned(), value.to_owned());
                let mut vars: Texts = row.vars().map(owned).collect();
                vars.sort_by_cached_key(|name, _| place(name));
                runs.push(ListedRun {
                    id: RunId(row.id.to_owned()),
                    vars,
                    outdated: validity.outdated(row)?,
                });
                Ok(())
            },
        )?;
    }
    Ok(runs)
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
