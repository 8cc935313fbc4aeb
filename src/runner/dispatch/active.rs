//! A run that is under way.

use std::path::Path;
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::attempt::Attempt;
use super::output_paths::{HeldPath, OutputPath};
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::point::Value;
use crate::model::process;
use crate::model::run::{Failure, Outcome};
use crate::model::run_paths::RunPaths;
use crate::model::time::Timestamp;
use crate::model::worker::StopRequest;
use crate::ops::steering::STOPPED_BY_HAND;
use crate::request::{Produced, RunContext, RunOptions};
use crate::runner::artifacts::{ArtifactCollector, RunArtifacts};
use crate::runner::backend::Launch;
use crate::runner::capture::Capture;
use crate::runner::capture::StdoutCopy;
use crate::runner::command::Preparer;
use crate::runner::reading::{FileAttribution, Reading};
use crate::runner::requests;
use crate::runner::sharing::Lease;
use crate::store::Store;

/// A change to a run that has not been stored yet.
pub enum PendingUpdate {
    /// The pid is stored only for a child that keeps running. A later process can also find a child by its environment.
    Pid(i32),
    Job(String),
    Started {
        at: Timestamp,
        host: String,
    },
    Requeued,
}

/// An unrecorded launch that goes before a run. It has an id of its own, so that nothing it does is taken for the run's.
pub struct Warmup {
    pub id: RunId,
    /// How many more follow it.
    pub left: usize,
    /// The run's own launch, which comes last.
    pub launch: Launch,
    /// Dropping these removes what it has written.
    pub _paths: Rc<RunPaths>,
}

/// What the dispatcher knows of a run between its claim and its end.
pub struct ActiveRun {
    pub attempt: Attempt,
    /// Its slot and its GPUs, until it has ended.
    pub lease: Option<Rc<Lease>>,
    pub artifacts: RunArtifacts,
    /// The paths of its metrics and artifacts, which other runs must not write to meanwhile.
    pub held_paths: Vec<HeldPath>,
    pub cwd: Option<String>,
    pub paths: Rc<RunPaths>,
    pub warmup: Option<Box<Warmup>>,
    pub capture: Capture,
    /// For a stage run, the file that `{NAME.stdout}` names.
    pub stdout_copy: Option<StdoutCopy>,
    pub reading: Reading,
    /// What `fn` returned for it.
    pub returned: Option<Produced>,
    /// The outcome that the run gets, whatever its exit status, once exp has decided to stop it.
    pub stopped_as: Option<Outcome>,
    /// Whether it has started, as opposed to waiting in a queue.
    pub is_running: bool,
    /// When its new persistent process read the request. In a scheduler's job, when the run started.
    pub asked_at: Option<Instant>,
    pub should_prune: bool,
    /// When to kill the run, after it was pruned or interrupted. For a run that timed out, the backend does this.
    pub kill_at: Option<Instant>,
    pub updates: Vec<PendingUpdate>,
    pub since: Instant,
    /// The time that exp has spent on its output since the backend was last told.
    pub reading_time: Duration,
}

impl ActiveRun {
    pub fn new(
        options: &RunOptions,
        preparer: &Preparer,
        attempt: Attempt,
        run: &RunContext,
        lease: Option<Rc<Lease>>,
        cwd: Option<String>,
        origin: FileAttribution,
    ) -> Self {
        Self {
            attempt,
            lease,
            artifacts: RunArtifacts::new(preparer.artifacts(run), cwd.clone(), &run.paths.dir),
            held_paths: Vec::new(),
            cwd,
            paths: run.paths.clone(),
            capture: Capture::default(),
            stdout_copy: None,
            warmup: None,
            reading: Reading::new(options, preparer, run, origin),
            returned: None,
            stopped_as: None,
            is_running: false,
            asked_at: None,
            should_prune: false,
            kill_at: None,
            updates: Vec::new(),
            since: Instant::now(),
            reading_time: Duration::ZERO,
        }
    }

    /// Returns the value of its slot.
    pub fn slot<'a>(&self, options: &'a RunOptions) -> Option<&'a Value> {
        options.slots.get(self.lease.as_ref()?.slot?)
    }

    /// Lists the paths of its metrics and artifacts that another run could have too.
    pub fn output_paths(
        &self,
        id: &RunId,
        collector: &ArtifactCollector,
    ) -> Result<Vec<OutputPath>> {
        let if_not_own = |place: &Path| {
            let is_own =
                place.starts_with(&self.paths.dir) || place.to_string_lossy().contains(&id.0);
            std::path::absolute(place).ok().filter(|_| !is_own)
        };
        let mut paths = Vec::new();
        for path in self.reading.paths() {
            paths.extend(if_not_own(Path::new(path)).map(|absolute| OutputPath {
                shown: path.to_owned(),
                absolute,
                is_written: true,
            }));
        }
        for wanted in &self.artifacts.wanted {
            if let Some(absolute) = if_not_own(&self.artifacts.place_of(wanted)) {
                paths.push(OutputPath {
                    shown: wanted.path.clone(),
                    absolute,
                    is_written: collector.is_written(&self.artifacts, wanted)?,
                });
            }
        }
        Ok(paths)
    }

    /// Returns the id under which the backend has the run's command, which is another during a warm-up.
    pub fn id_in_backend<'a>(&'a self, own: &'a RunId) -> &'a RunId {
        self.warmup.as_ref().map_or(own, |warmup| &warmup.id)
    }

    /// Whether it waits for a scheduler, and is not merely about to start.
    pub fn is_queued(&self) -> bool {
        !self.is_running && self.since.elapsed().as_secs() > 0
    }

    /// Forgets what the run has printed, since it will start again.
    pub fn requeue(&mut self, options: &RunOptions) {
        self.is_running = false;
        self.asked_at = None;
        self.capture = Capture::default();
        self.stdout_copy
            .take()
            .into_iter()
            .for_each(StdoutCopy::discard);
        self.reading.restart(options);
        self.should_prune = false;
        self.updates.push(PendingUpdate::Requeued);
    }

    /// Marks the run as failed if `exp run stop` has asked for that. Returns true the first time.
    pub fn takes_stop(&mut self, id: &RunId) -> bool {
        let is_new = self.stopped_as.is_none() && requests::has(&StopRequest::StopRun(id.clone()));
        if is_new {
            self.stopped_as = Some(Outcome::failed(Failure::Manual, STOPPED_BY_HAND));
            self.attempt.is_last = true;
        }
        is_new
    }

    pub fn is_flushed(&self) -> bool {
        self.updates.is_empty() && self.capture.is_flushed() && self.reading.steps.is_empty()
    }

    /// Stores the updates, logs and steps that have gathered.
    pub fn flush(&mut self, store: &Store, run: &RunId, is_over: bool) -> Result<()> {
        for update in self.updates.drain(..) {
            match update {
                PendingUpdate::Pid(_) if is_over => {}
                PendingUpdate::Pid(pid) => {
                    if let Some(identity) = process::identity(pid) {
                        store.set_process(run, &identity)?;
                    }
                }
                PendingUpdate::Job(job) => store.set_slurm_job(run, &job)?,
                PendingUpdate::Started { at, host } => {
                    store.set_started(run, Some(&at), Some(&host))?
                }
                PendingUpdate::Requeued => {
                    store.set_started(run, None, None)?;
                    store.clear_streams(run)?;
                }
            }
        }
        let started = Instant::now();
        self.reading.steps.flush(store, run)?;
        self.capture.flush(store, run)?;
        self.reading_time += started.elapsed();
        Ok(())
    }
}
