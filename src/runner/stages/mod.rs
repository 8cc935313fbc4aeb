//! Decides which run of each stage serves a point, and which stages still have to run for it.
//!
//! A stage's key follows from the point alone, so nothing has to run to know it. The runs with that key are the
//! candidates, and their inputs and code decide among them.

mod advice;
mod earlier_runs;
mod finder;
pub mod folder;
mod handover;
mod outlook;
mod review;
mod route;
mod tally;

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::Path;
use std::rc::Rc;

pub use handover::{FromStages, StageFolder};
pub use outlook::outlook_here;
pub use route::{Predecessors, Route, StageState, Why};

use super::code_tracking::{CodeTracking, CurrentScript};
use super::command::Preparer;
use super::session::record::ExecRecord;
use crate::code::inputs::fingerprint;
use crate::model::case::Cases;
use crate::model::column::CASE_PREFIX;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::point::Point;
use crate::model::script_code::PartRole;
use crate::model::stage::{Pipeline, StageKey, StageRecipe, ValueSource};
use crate::request::RunOptions;
use crate::store::{DEFAULT_PATH, StageRun, Store};

/// Which earlier stage runs a call does not accept.
#[derive(Default)]
pub struct StagePolicy {
    /// Whether it redoes those that had other code or another command.
    pub refresh: bool,
    /// The stage that it repeats, and the id of this process. Runs with a later id are the repeats.
    pub rerun: Option<(usize, String)>,
}

/// The stages of one call, and what has been found out about their runs.
pub struct StageBook {
    pub pipeline: Pipeline,
    cases: Rc<Cases>,
    controls: Point,
    policy: StagePolicy,
    /// The last sequence number before the call. A later stage run serves the call whatever is edited meanwhile.
    start: i64,
    findings: RefCell<Findings>,
    /// What is reused and what is to do, if the caller is going to show that.
    outlook: Option<RefCell<tally::Outlook>>,
}

/// What a call remembers, so that it looks at nothing twice.
#[derive(Default)]
struct Findings {
    /// The run that serves each key.
    chosen: HashMap<StageKey, Rc<StageRun>>,
    /// For today's key of a stage whose command has changed, the runs that finished points have used in its place.
    with_old_command: HashMap<StageKey, Vec<StageRun>>,
    contexts: HashMap<i64, Rc<route::ContextChanges>>,
    /// Whether the folder of each stage run had all of its files when it was first needed.
    has_files: HashMap<i64, bool>,
    /// The failed runs that this call has waited for. It does not try their keys again.
    failed: HashSet<RunId>,
    /// The runs that could stand in for a stage, by the hashes of their invocations.
    earlier_runs: Option<HashMap<i64, Vec<RunId>>>,
    changed_folders: BTreeSet<String>,
}

impl StageBook {
    pub fn new(
        store: &Store,
        pipeline: Pipeline,
        cases: Rc<Cases>,
        controls: Point,
        policy: StagePolicy,
    ) -> Result<Self> {
        Ok(Self {
            pipeline,
            cases,
            controls,
            policy,
            start: store.watermark()?.seq,
            findings: RefCell::default(),
            outlook: None,
        })
    }

    /// Makes the book count what is reused and what is to do.
    pub fn with_outlook(self) -> Self {
        let outlook = tally::Outlook::new(self.pipeline.stages.len() + 1);
        Self {
            outlook: Some(outlook.into()),
            ..self
        }
    }

    fn source<'a>(&'a self, point: &'a Point) -> ValueSource<'a> {
        ValueSource {
            point,
            case: self.cases.of(point),
            controls: &self.controls,
        }
    }

    /// Returns the variables that a run of a stage gets for a point.
    pub fn values_behind(&self, stage: usize, point: &Point) -> Point {
        self.pipeline.values_behind(stage, self.source(point))
    }

    /// Tells whether the call has seen a stage run fail.
    pub fn has_given_up(&self) -> bool {
        !self.findings.borrow().failed.is_empty()
    }

    /// Notes that the call has seen a stage run fail, and must not try it again.
    pub fn give_up(&self, run: &RunId) {
        self.findings.borrow_mut().failed.insert(run.clone());
    }
}

/// Describes the stages of a call. `scripts` has the version of each stage's functions.
pub fn pipeline_of(
    preparer: &Preparer,
    options: &RunOptions,
    scripts: &[CurrentScript],
    database: &Path,
) -> Result<Pipeline> {
    // Moving the folder that holds `.exp` changes the paths from `exp.script_dir`, but is no change of a stage.
    let mut folders = database.ancestors();
    let home = folders.find(|folder| folder.join(DEFAULT_PATH) == database);
    let named_by = |step: &Preparer| step.needs.iter().map(|need| need.stage).collect();
    let mut stages = Vec::new();
    for ((stage, own), script) in options.stages.iter().zip(&preparer.stages).zip(scripts) {
        let parts = &script.code.parts;
        // The text of a function has its comments and lacks the values that it uses, so its hash is better.
        let has_function =
            script.code.has(PartRole::Function) || script.code.has(PartRole::Command);
        let (command, env) = own.movable_fingerprints(home)?;
        let described = (
            (!has_function).then_some(command),
            parts.is_empty().then_some(&own.reader_fingerprint),
            parts,
            env,
        );
        stages.push(StageRecipe {
            name: stage.name.clone(),
            command: fingerprint(&serde_json::to_string(&described)?),
            values: own.values.iter().cloned().collect(),
            stages: named_by(own),
        });
    }
    let fields = preparer.cases.field_names();
    let prefixed = fields
        .iter()
        .filter_map(|name| name.strip_prefix(CASE_PREFIX));
    Ok(Pipeline {
        stages,
        named_by_command: named_by(preparer),
        prefixed_fields: prefixed.map(Rc::from).collect(),
    })
}

/// What only a running call has, and `exp status` lacks.
#[derive(Clone, Copy)]
pub struct LiveCall<'a> {
    pub options: &'a RunOptions,
    pub preparer: &'a Preparer<'a>,
    pub scripts: &'a [CurrentScript],
    pub record: &'a ExecRecord,
}

/// A book of stages, with the means to read the database and the files.
#[derive(Clone, Copy)]
pub struct Stages<'a> {
    pub book: &'a StageBook,
    /// The tracking of the code of `cmd`.
    pub code: CodeTracking<'a>,
    pub call: Option<LiveCall<'a>>,
}

impl<'a> Stages<'a> {
    pub fn count(&self) -> usize {
        self.book.pipeline.stages.len()
    }

    pub fn name(&self, stage: usize) -> &'a Rc<str> {
        &self.book.pipeline.stages[stage].name
    }

    /// Returns the tracking of a step's code.
    pub fn code_of(&self, step: usize) -> CodeTracking<'a> {
        match self.call.filter(|_| step < self.count()) {
            Some(call) => CodeTracking {
                rule: call.options.of_step(step).scheduling.code.as_ref(),
                script: &call.scripts[step],
                ..self.code
            },
            None => self.code,
        }
    }
}
