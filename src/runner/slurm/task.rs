//! One job, as the spool and the queue show it, and how it ended.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant, SystemTime};

use super::spool::{Exit, Place};
use super::tools::Listed;
use crate::model::ids::RunId;
use crate::model::run::{Failure, Outcome, Stream};
use crate::model::text::excerpt;
use crate::model::time::Timestamp;
use crate::runner::backend::{Stop, ended_now, exited, timed_out};
use crate::runner::event::{Events, RunEvent};
use crate::store::Ending;

/// How long a shared file system may take to show a file: NFS remembers a folder for up to a minute.
const LATE_FILES: Duration = Duration::from_secs(75);
/// How long to wait for the last words of a job that Slurm has ended.
const LAST_WORDS: Duration = Duration::from_secs(2);
/// A job that leaves the queue while it waits was cancelled, unless it ran between two looks and was forgotten.
const VANISHED: Duration = Duration::from_secs(15);

/// How far a task has come on its way to Slurm.
#[derive(Clone, PartialEq)]
pub enum Stage {
    Unsent,
    /// sbatch may have submitted it or not.
    Unsure {
        since: Instant,
    },
    Sent {
        job: String,
    },
}

/// One command in a job array.
pub struct Task {
    pub place: Place,
    pub stage: Stage,
    /// What exp wants of it, and what Slurm has been asked so far.
    pub stop: Option<Stop>,
    pub stop_sent: Option<Stop>,
    /// Slurm counts a job's starts from 0. Those before this one were cut off by a requeue.
    pub start: u32,
    started_at: Option<SystemTime>,
    exit: Option<Exit>,
    read: [u64; 2],
    has_backlog: bool,
    last_state: String,
    over_since: Option<Instant>,
}

impl Task {
    pub fn new(place: Place, stage: Stage) -> Self {
        Self {
            place,
            stage,
            stop: None,
            stop_sent: None,
            start: 0,
            started_at: None,
            exit: None,
            read: [0; 2],
            has_backlog: false,
            last_state: String::new(),
            over_since: None,
        }
    }

    pub fn has_started(&self) -> bool {
        self.started_at.is_some()
    }

    pub fn has_backlog(&self) -> bool {
        self.has_backlog
    }

    /// Whether nothing but the queue can say how it stands.
    pub fn awaits_listing(&self) -> bool {
        matches!(self.stage, Stage::Unsure { .. })
            || (self.exit.is_some() && self.over_since.is_none())
    }

    fn restart(&mut self, start: u32, run: &RunId, events: &mut Events) {
        if self.has_started() {
            events.push(run, RunEvent::Requeued);
        }
        self.start = start;
        self.started_at = None;
        self.exit = None;
        self.read = [0; 2];
    }

    /// Reads what the job has left in the spool since the last look, with at most `reads` reads of each log.
    /// `latest` is the task's entry in the survey of its batch.
    pub fn look(
        &mut self,
        latest: Option<(u32, bool)>,
        run: &RunId,
        buffer: &mut [u8],
        reads: usize,
        events: &mut Events,
    ) {
        let Some((start, has_exit)) = latest.filter(|latest| latest.0 >= self.start) else {
            return;
        };
        if start > self.start {
            self.restart(start, run, events);
        }
        if !self.has_started() {
            let Some(seen) = self.place.start(start) else {
                return;
            };
            self.started_at = Some(seen.at);
            events.push(
                run,
                RunEvent::Started {
                    at: Timestamp::from(seen.at),
                    host: seen.host,
                },
            );
        }
        if has_exit && self.exit.is_none() {
            self.exit = self.place.exit(start);
        }
        self.has_backlog = false;
        for (at, (stream, kind)) in [(Stream::Stdout, "out"), (Stream::Stderr, "err")]
            .into_iter()
            .enumerate()
        {
            // Opened anew each time, since only that makes NFS ask the server.
            let Ok(file) = File::open(self.place.file(&format!("{start}.{kind}"))) else {
                continue;
            };
            for turn in 1..=reads {
                let Ok(length @ 1..) = file.read_at(buffer, self.read[at]) else {
                    break;
                };
                self.read[at] += length as u64;
                self.has_backlog |= turn == reads && length == buffer.len();
                events.push(run, RunEvent::Output(stream, buffer[..length].to_vec()));
            }
        }
    }

    /// Takes in what a fresh listing says of it.
    pub fn listed_as(&mut self, listed: Option<&Listed>, run: &RunId, events: &mut Events) {
        if let (Stage::Unsure { .. }, Some(listed)) = (&self.stage, listed) {
            self.stage = Stage::Sent {
                job: listed.job.clone(),
            };
            events.push(
                run,
                RunEvent::Submitted {
                    job: listed.job.clone(),
                },
            );
        }
        match (&self.stage, listed) {
            (Stage::Unsent, _) => {}
            (Stage::Unsure { since }, _)
                if !self.has_started() && self.place.file("sh").exists() =>
            {
                // An sbatch that has outlived its exp may still be on its way.
                if since.elapsed() > LAST_WORDS {
                    self.stage = Stage::Unsent;
                }
            }
            (_, Some(listed)) if !listed.is_over() => {
                self.over_since = None;
                if listed.state == "PENDING" && self.has_started() {
                    self.restart(self.start + 1, run, events);
                }
            }
            _ => _ = self.over_since.get_or_insert_with(Instant::now),
        }
        if let Some(listed) = listed {
            self.last_state.clone_from(&listed.state);
        }
    }

    /// Whether it was to be stopped, but succeeded before Slurm told it.
    pub fn ended_before_stop(&self) -> bool {
        self.stop.is_some()
            && self
                .exit
                .as_ref()
                .is_some_and(|exit| exit.status == 0 && !exit.was_told && !exit.was_overdue)
    }

    /// How the job ended, or `None` while there is more to wait for.
    pub fn ending(&self, timeout: Option<Duration>) -> Option<Ending> {
        let exit = self.exit.as_ref().filter(|exit| {
            exit.sizes
                .iter()
                .zip(self.read)
                .all(|(size, read)| read >= *size)
        });
        let is_stopped = self
            .stop_sent
            .is_some_and(|sent| sent == Stop::Kill || exit.is_some() || !self.has_started());
        let speaks_for_itself =
            exit.is_some_and(|exit| exit.was_overdue || (exit.status == 0 && !exit.was_told));
        if is_stopped || speaks_for_itself {
            return Some(self.ending_as(exit, None, timeout));
        }
        let (waited, cause) = (
            self.over_since.filter(|_| !self.has_backlog)?.elapsed(),
            self.cause(),
        );
        let cancelled = || Outcome::failed(Failure::Interrupted, "cancelled in Slurm, not by exp");
        let outcome = match (exit, cause) {
            (Some(exit), cause) => cause.or_else(|| exit.was_told.then(cancelled)),
            (None, Some(cause)) if waited > LAST_WORDS => Some(cause),
            (None, None)
                if self.last_state == "PENDING" && !self.has_started() && waited > VANISHED =>
            {
                Some(cancelled())
            }
            (None, None) if !self.has_started() && !self.place.file("sh").exists() => Some(
                Outcome::failed(Failure::Lost, "its command is not in the spool folder"),
            ),
            (None, None) if waited > LATE_FILES => {
                let (folder, log) = (
                    self.place.batch.display(),
                    excerpt(self.place.read("log").trim(), 200),
                );
                Some(Outcome::failed(
                    Failure::Lost,
                    format!(
                        "the job ended but left no result in {folder}; do the nodes share it? {log}"
                    ),
                ))
            }
            (None, _) => return None,
        };
        Some(self.ending_as(exit, outcome, timeout))
    }

    fn ending_as(
        &self,
        exit: Option<&Exit>,
        outcome: Option<Outcome>,
        timeout: Option<Duration>,
    ) -> Ending {
        let ended_at = exit.map_or_else(SystemTime::now, |exit| exit.at);
        let duration = self
            .started_at
            .map(|started| ended_at.duration_since(started).unwrap_or_default());
        let Some(exit) = exit else {
            return ended_now(outcome.unwrap_or(Outcome::Completed), duration);
        };
        // A shell reports death by signal n as the status 128 + n.
        let signal = Some(exit.status - 128).filter(|signal| (1..32).contains(signal));
        let mut ending = exited(signal.is_none().then_some(exit.status), signal, duration);
        let unstarted = Some(exit.status)
            .filter(|&status| status == 127)
            .map(|_| self.place.read(&format!("{}.unstarted", self.start)));
        let unstarted = unstarted
            .filter(|why| !why.is_empty())
            .map(|why| Outcome::failed(Failure::Spawn, why));
        let overdue = exit
            .was_overdue
            .then(|| timed_out(timeout.or(duration).unwrap_or_default()));
        ending.outcome = overdue.or(outcome).or(unstarted).unwrap_or(ending.outcome);
        ending.finished_at = Timestamp::from(exit.at);
        ending.usage.cpu_s = exit.cpu_s;
        ending
    }

    /// Why Slurm ended it. The job's log still says so when the controller has long forgotten.
    fn cause(&self) -> Option<Outcome> {
        const CAUSES: [(&[&str], Failure, &str); 6] = [
            (
                &["OUT_OF_MEMORY", "oom-kill", "oom_kill", "memory limit"],
                Failure::Signal,
                "ran out of memory",
            ),
            (
                &["TIMEOUT", "DEADLINE", "TIME LIMIT"],
                Failure::Timeout,
                "reached its time limit in Slurm",
            ),
            (
                &["NODE_FAIL", "BOOT_FAIL", "NODE FAILURE"],
                Failure::Lost,
                "its node failed",
            ),
            (&["PREEMPT"], Failure::Lost, "preempted by another job"),
            (
                &["JOB REQUEUE"],
                Failure::Lost,
                "requeued, and never started again",
            ),
            (
                &["CANCELLED"],
                Failure::Interrupted,
                "cancelled in Slurm, not by exp",
            ),
        ];
        let log = self.place.read("log");
        // Slurm may append to the log of an earlier start, whose end is not this one's.
        let log = if self.start > 0 {
            log.rsplit_once("REQUEUE").map_or(&*log, |(_, later)| later)
        } else {
            &log
        };
        let evidence = format!("{} {log}", self.last_state);
        let (_, failure, reason) = CAUSES
            .iter()
            .find(|(signs, ..)| signs.iter().any(|sign| evidence.contains(sign)))?;
        Some(Outcome::failed(*failure, *reason))
    }
}
