//! The state of a call that runs points. Each file of this folder adds the methods for one job.

mod event_loop;
mod events;
mod launching;
mod persistent;
mod reporting;
mod staging;
mod stopping;
mod storing;
mod waiting;
mod warmup;

use std::collections::HashSet;
use std::time::{Duration, Instant};

use indexmap::IndexMap;
use tracing::info;

use super::active::ActiveRun;
use super::finished::{FinishedRun, Finisher};
use super::forecast::Forecast;
use super::function_reads::FunctionReads;
use super::launcher::Launcher;
use super::limits::Limits;
use super::output_paths::OutputPaths;
use super::point_counter::PointCounter;
use super::pruning::Pruning;
use super::queue::Queue;
use super::stage_state::Staging;
use crate::model::error::{Error, Result};
use crate::model::experiment::Experiment;
use crate::model::ids::RunId;
use crate::model::point::{Point, PointKey};
use crate::request::RunOptions;
use crate::results::ledger::Ledger;
use crate::runner::artifacts::ArtifactCollector;
use crate::runner::backend::{Backend, BackendKind};
use crate::runner::dispatch::attempt::Attempt;
use crate::runner::event::Events;
use crate::runner::observer::{Observer, Stopped, Totals};
use crate::runner::pick::{Picker, SpaceStatus};
use crate::runner::session::Session;
use crate::runner::stages::Stages;
use crate::store::Store;

/// How often logs and steps are stored, and the progress is redrawn.
const TICK: Duration = Duration::from_millis(100);

/// What a call hands to its dispatcher.
pub struct DispatcherParts<'a> {
    pub session: &'a Session,
    pub store: &'a Store,
    pub experiment: &'a Experiment,
    pub options: &'a RunOptions,
    /// How many runs may be active at once.
    pub concurrency: usize,
    pub limits: Limits<'a>,
    /// The stages, followed by the call's own command.
    pub steps: Vec<StepParts<'a>>,
    pub stages: Option<Stages<'a>>,
    /// The variables that have one value in the whole call.
    pub constants: &'a Point,
    /// The values that an earlier run must have to be a peer in pruning.
    pub fixed: &'a Point,
}

/// The parts that run one stage, or the call's own command.
pub struct StepParts<'a> {
    pub options: &'a RunOptions,
    pub backend_kind: &'a dyn BackendKind,
    /// How many of its runs may be active at once.
    pub concurrency: usize,
    pub launcher: Launcher<'a>,
    pub finisher: Finisher<'a>,
    pub function_reads: FunctionReads<'a>,
}

/// Runs the points of one call. It alone owns their state: which runs are active, which wait, and which have ended.
pub struct Dispatcher<'a> {
    session: &'a Session,
    store: &'a Store,
    experiment: &'a Experiment,
    options: &'a RunOptions,
    ledger: &'a mut Ledger,
    observer: &'a mut dyn Observer,
    space_status: SpaceStatus,
    concurrency: usize,
    steps: Vec<StepParts<'a>>,
    /// The backend of each step.
    backends: Vec<Box<dyn Backend>>,
    staging: Option<Staging<'a>>,
    events: Events,
    queue: Queue<'a>,
    limits: Limits<'a>,
    forecast: Forecast<'a>,
    pruning: Pruning,
    artifacts: ArtifactCollector<'a>,
    output_paths: OutputPaths,
    active: IndexMap<RunId, ActiveRun>,
    /// The runs that have ended and wait to share a transaction with the next claim.
    finished: Vec<FinishedRun>,
    /// The runs that never reached the backend's queue, and are to be deleted.
    withdrawn: Vec<RunId>,
    /// The points that have had their warm-up, without their repeats.
    warmed: HashSet<PointKey>,
    flushed_at: Instant,
    has_unread_files: bool,
    /// Whether the user has been told that runs wait for each other's output paths.
    has_explained_waiting: bool,
    /// Whether the user has been told that the call waits for a slot or for GPUs.
    has_explained_line: bool,
    /// Whether a persistent command has yet to answer, and the user has not been told of that.
    awaits_first_answer: bool,
    /// Why the backend takes no more runs.
    halted_by: Option<Error>,
    points: PointCounter<'a>,
}

impl<'a> Dispatcher<'a> {
    pub fn new(
        parts: DispatcherParts<'a>,
        ledger: &'a mut Ledger,
        space_status: SpaceStatus,
        picker: &'a mut dyn Picker,
        observer: &'a mut dyn Observer,
    ) -> Result<Self> {
        let DispatcherParts {
            session,
            store,
            experiment,
            options,
            concurrency,
            limits,
            mut steps,
            stages,
            constants,
            fixed,
        } = parts;
        let jobs = concurrency.min(space_status.counts.to_run as usize);
        for step in &mut steps {
            if step.options.scheduling.persistent && !step.backend_kind.outlives_exp() {
                step.launcher.leases.most_kept = jobs.max(1);
            }
        }
        let open = |step: &StepParts| step.backend_kind.open(store.path(), step.options, jobs);
        Ok(Self {
            backends: steps.iter().map(open).collect::<Result<_>>()?,
            staging: stages.map(|stages| Staging::new(stages, constants)),
            events: Events::default(),
            queue: Queue::new(picker, options, concurrency),
            limits,
            forecast: Forecast::new(store, &experiment.id, &session.record.id, jobs)?,
            pruning: match space_status.forbids_pruning {
                true => Pruning::default(),
                false => Pruning::new(
                    store,
                    &experiment.id,
                    options,
                    fixed,
                    ledger,
                    jobs > 0 || !space_status.orphaned.is_empty(),
                )?,
            },
            artifacts: ArtifactCollector::new(store, &experiment.id, options.is_computed()),
            output_paths: OutputPaths::default(),
            active: IndexMap::new(),
            finished: Vec::new(),
            withdrawn: Vec::new(),
            warmed: HashSet::new(),
            flushed_at: Instant::now(),
            has_unread_files: false,
            has_explained_waiting: false,
            has_explained_line: false,
            awaits_first_answer: steps.iter().any(|step| step.options.scheduling.persistent),
            steps,
            halted_by: None,
            points: PointCounter::new(experiment, &session.totals),
            session,
            store,
            experiment,
            options,
            ledger,
            observer,
            space_status,
            concurrency,
        })
    }

    /// Returns the index of the step that an attempt belongs to.
    fn step_of(&self, attempt: &Attempt) -> usize {
        attempt.step(self.options)
    }

    /// Whether runs go on after exp has exited.
    fn outlives_exp(&self) -> bool {
        self.steps
            .iter()
            .any(|step| step.backend_kind.outlives_exp())
    }

    /// Runs the sweep to its end, or to its first error.
    pub fn run(mut self) -> Result<Totals> {
        info!(
            backend = self.steps[0].backend_kind.name(),
            concurrency = self.concurrency,
            to_run = self.space_status.counts.to_run,
            done = self.space_status.counts.done,
            taken = self.space_status.counts.taken,
            "dispatch begins"
        );
        let result = self.run_event_loop();
        if let Err(error) = &result {
            self.shut_down(error);
        }
        self.queue.drop_needless_retries();
        for (run, attempt, outcome) in self.queue.abandon_retries() {
            self.note_last_attempt(&run, &attempt, &outcome);
        }
        let result = result.and(self.conclude_stages());
        // If the picker needs no more runs, then other processes have run the points that it did not hand out.
        if self.queue.picker.is_satisfied() && !self.queue.is_halted {
            self.queue.skipped += self
                .space_status
                .counts
                .total()
                .saturating_sub(self.counts().total());
        }

        let last_check = self.limits.room().and(self.forecast.withdraw());
        let totals = self.totals();
        self.session.totals.runs.borrow_mut().add(&totals);
        info!(
            completed = totals.counts.completed,
            failed = totals.counts.failed,
            pruned = totals.counts.pruned,
            interrupted = totals.counts.interrupted,
            unlaunched = totals.unlaunched,
            stopped = totals.stopped.map(Stopped::name),
            "dispatch ends"
        );
        self.observer.end(&totals);
        result
            .and(last_check)
            .and(self.limits.conclude())
            .map(|()| totals)
    }
}
