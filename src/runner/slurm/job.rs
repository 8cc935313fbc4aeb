//! The state of one job in the queue, and how its commands end.
//!
//! A job learns through the spool that one of its commands is to stop, and goes on with the others. A network file
//! system can delay that by a minute.

use std::time::{Duration, Instant};

use indexmap::IndexMap;

use super::causes;
use super::records::EndCause;
use super::spool::JobPlace;
use super::task::Task;
use super::tools::QueuedJob;
use crate::model::ids::RunId;
use crate::model::run::{Failure, Outcome};
use crate::model::text::excerpt;
use crate::runner::backend::Stop;
use crate::runner::event::{Events, RunEvent};

/// How long a shared file system may take to show a file: NFS remembers a folder for up to a minute.
const LATE_FILE_WAIT: Duration = Duration::from_secs(75);
/// How long to wait for the last log lines of a job that Slurm has ended.
const FINAL_LOG_WAIT: Duration = Duration::from_secs(2);
/// A waiting job that disappears from the queue was cancelled, unless it ran between two polls and Slurm has forgotten
/// it. This is how long to wait before assuming that.
const VANISHED_JOB_WAIT: Duration = Duration::from_secs(15);

/// How far the submission of a job has come.
#[derive(Clone, PartialEq)]
pub enum Stage {
    Unsent,
    /// sbatch may have submitted it or not.
    Unsure {
        since: Instant,
    },
    Sent {
        id: String,
    },
}

/// One task of a job array, with its commands that have not ended.
pub struct Job {
    pub stage: Stage,
    pub tasks: IndexMap<RunId, Task>,
    /// Whether a command of this submission has run. Only then are the others submitted again, so resubmitting cannot
    /// go on forever.
    pub has_made_progress: bool,
    /// The id under which it was submitted before, which the queue may still list.
    superseded: Option<String>,
    last_state: String,
    over_since: Option<Instant>,
}

impl Job {
    pub fn new(stage: Stage) -> Self {
        Self {
            stage,
            tasks: IndexMap::new(),
            has_made_progress: false,
            superseded: None,
            last_state: String::new(),
            over_since: None,
        }
    }

    pub fn id(&self) -> Option<&str> {
        match &self.stage {
            Stage::Sent { id } => Some(id),
            _ => None,
        }
    }

    /// Whether one of its commands is under way, or has ended and is not reported yet.
    pub fn is_running(&self) -> bool {
        self.tasks.values().any(Task::has_started)
    }

    /// Whether only a listing of the queue can tell the job's state.
    pub fn awaits_listing(&self) -> bool {
        matches!(self.stage, Stage::Unsure { .. })
            || (self.over_since.is_none() && self.tasks.values().any(Task::has_exited))
    }

    pub fn sent_as(&mut self, id: &str, events: &mut Events) {
        self.stage = Stage::Sent { id: id.into() };
        for run in self.tasks.keys() {
            events.push(run, RunEvent::Submitted { job: id.into() });
        }
    }

    /// Returns the next way to cancel the job, if none of its commands is wanted any more.
    pub fn cancellation(&self) -> Option<Stop> {
        let tasks = || self.tasks.values();
        if !tasks().all(|task| task.stop.is_some()) {
            None
        } else if tasks().any(|task| task.stop_sent.is_none()) {
            Some(Stop::Ask)
        } else {
            tasks()
                .any(|task| task.stop != task.stop_sent)
                .then_some(Stop::Kill)
        }
    }

    /// Stops the commands that are no longer wanted, in a job that has to continue with others.
    pub fn withdraw_stopped(&mut self) {
        if self.tasks.values().all(|task| task.stop.is_some()) {
            return;
        }
        for task in self
            .tasks
            .values_mut()
            .filter(|task| task.stop != task.stop_sent)
        {
            task.place.remove_command();
            task.stop_sent = task.stop;
        }
    }

    /// Updates the job from a new listing of the queue.
    pub fn listed_as(&mut self, listed: Option<&QueuedJob>, events: &mut Events) {
        let listed = listed.filter(|listed| Some(&listed.job) != self.superseded.as_ref());
        if self.stage == Stage::Unsent {
            return;
        }
        if let Some(listed) = listed {
            if self.id() != Some(&listed.job) {
                self.sent_as(&listed.job, events);
            }
            self.last_state.clone_from(&listed.state);
        }
        match (&self.stage, listed) {
            (Stage::Unsure { since }, _)
                if !self.is_running()
                    && self.tasks.values().any(|task| task.place.has_command()) =>
            {
                // An sbatch that has outlived its exp may still be on its way.
                if since.elapsed() > FINAL_LOG_WAIT {
                    self.stage = Stage::Unsent;
                }
            }
            (_, Some(listed)) if !listed.is_over() => {
                self.over_since = None;
                if listed.state == "PENDING" {
                    for (run, task) in self.tasks.iter_mut().filter(|(_, task)| task.has_started())
                    {
                        task.restart(task.start + 1, run, events);
                    }
                }
            }
            _ => _ = self.over_since.get_or_insert_with(Instant::now),
        }
    }

    /// Reports the commands that have ended, and returns them. When the job is over, the commands that it did not reach
    /// are submitted again. So is a command that ran out of time after earlier commands had used part of the job's
    /// time.
    pub fn conclude(
        &mut self,
        place: &JobPlace,
        timeout: Option<Duration>,
        events: &mut Events,
    ) -> Vec<(RunId, Task)> {
        let goes_on = self.has_made_progress || self.is_running();
        let log = self.over_since.map(|_| place.log()).unwrap_or_default();
        let mut ended = Vec::new();
        let mut cut_off = Vec::new();
        for (run, task) in &self.tasks {
            if let Some(outcome) = self.outcome(task, goes_on, &log) {
                if task.should_resubmit(outcome.as_ref()) {
                    cut_off.push(run.clone());
                    continue;
                }
                if task.ended_before_stop() {
                    events.push(run, RunEvent::EndedBeforeStop);
                }
                if outcome.is_none()
                    && task
                        .exit()
                        .is_some_and(|exit| exit.end_cause == EndCause::Warned)
                    && task.stop.is_none()
                {
                    events.note(format!(
                        "run {}: it exited with status 0 after a signal from Slurm, and counts as completed; \
                         have it fail if it stops early",
                        run.short()
                    ));
                }
                events.push(run, RunEvent::Ended(task.ending(outcome, timeout)));
                ended.push(run.clone());
            }
        }
        for run in &cut_off {
            events.note(
                "a job's time ran out during a run that was not its first; that run starts again in a new job".into(),
            );
            self.tasks[run].start_over(run, events);
            self.has_made_progress = true;
        }
        let mut next = ended.iter().peekable();
        let ended: Vec<_> = self
            .tasks
            .extract_if(.., |run, _| next.next_if_eq(&run).is_some())
            .collect();
        self.has_made_progress |= ended.iter().any(|(_, task)| task.has_started());
        let is_over = self
            .over_since
            .is_some_and(|since| since.elapsed() > FINAL_LOG_WAIT);
        if is_over && self.has_made_progress && !self.tasks.is_empty() && !self.is_running() {
            self.take_back(place, events);
        }
        ended
    }

    fn take_back(&mut self, place: &JobPlace, events: &mut Events) {
        events.note(
            "a job has ended before it reached all of its runs; the rest are submitted again"
                .into(),
        );
        place.remove_log();
        let mut tasks = std::mem::take(&mut self.tasks);
        for task in tasks.values_mut() {
            task.place.remove_starts(0..std::mem::take(&mut task.start));
        }
        *self = Self {
            tasks,
            superseded: self.id().map(String::from),
            ..Self::new(Stage::Unsent)
        };
    }

    /// Returns `None` while the outcome is not known yet. Otherwise the inner value overrides the command's exit
    /// status, if there is one.
    fn outcome(&self, task: &Task, goes_on: bool, log: &str) -> Option<Option<Outcome>> {
        let exit = task.exit();
        if task.is_stopped() {
            return Some(None);
        }
        if let Some(exit) =
            exit.filter(|exit| matches!(exit.end_cause, EndCause::Own | EndCause::Withdrawn))
        {
            return Some(causes::of_exit(exit));
        }
        let waited = self.over_since.filter(|_| !task.has_backlog())?.elapsed();
        if goes_on && !task.has_started() && task.place.has_command() {
            return None;
        }
        let cause = causes::of_job(&self.last_state, log, task.start > 0);
        // After a warning by SIGTERM, Slurm does not log why it ends the job. Its state may be forgotten too.
        let was_ended_by_slurm = exit.map_or(waited > LATE_FILE_WAIT, |exit| exit.got_sigterm);
        let cause = cause.or_else(|| causes::of_term_warning(log).filter(|_| was_ended_by_slurm));
        let lost = |why: &str| Some(Outcome::failed(Failure::Lost, why));
        Some(match (exit, cause) {
            // A preempted job that has used up its grace time looks as if it had reached its time limit.
            (Some(exit), _) if exit.end_cause == EndCause::Preempted => causes::of_exit(exit),
            (Some(exit), cause) => cause.or_else(|| causes::of_exit(exit)),
            (None, Some(cause)) if waited > FINAL_LOG_WAIT => Some(cause),
            (None, None)
                if self.last_state == "PENDING"
                    && !task.has_started()
                    && waited > VANISHED_JOB_WAIT =>
            {
                Some(causes::cancelled())
            }
            (None, None) if !task.has_started() && !task.place.has_command() => {
                lost("its command is not in the spool folder")
            }
            (None, None) if waited > LATE_FILE_WAIT => lost(&format!(
                "the job ended but left no result in {}; do the nodes share it? {}",
                task.place.job.batch.display(),
                excerpt(log.trim(), 200)
            )),
            (None, _) => return None,
        })
    }
}
