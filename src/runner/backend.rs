//! The interface through which the event loop starts, watches and stops runs.
//!
//! A backend takes a [`Launch`] and reports the end of its run. Whether it starts a process for that is its own affair.

use std::path::Path;
use std::time::{Duration, Instant};

use super::event::Events;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::process::signal_name;
use crate::model::run::{Command, Failure, Outcome, Run};
use crate::model::time::{self, Timestamp};
use crate::request::RunOptions;
use crate::store::{RunEnding, Store};

pub const TOO_LONG_AN_ARGUMENT: &str = "an argument is too long for the system; pass it by 'stdin'";
pub const NUL_IN_ARGUMENT: &str = "an argument holds a NUL byte; pass it by 'stdin'";

/// The exit status by which a command reports a temporary failure. It is `EX_TEMPFAIL` of `sysexits.h`.
const TEMPORARY_FAILURE: i32 = 75;

/// The variable that identifies a local persistent process and all that it starts.
pub const PROCESS_ID: &str = "EXP_PROCESS_ID";
/// How often a persistent process is started for one run, if it keeps dying before it reads the request. `job.sh` has
/// the same number.
pub const MOST_STARTS: u32 = 3;

/// The work of one run: a command with all that it needs to start.
pub struct Launch {
    pub run: RunId,
    pub command: Command,
    /// Changes to the environment, in which `None` removes the variable.
    pub env: Vec<(String, Option<String>)>,
    pub cwd: Option<String>,
    pub stdin: Option<String>,
    /// For a persistent command, the processes that may do the run. Then `stdin` is the line of its request, and the
    /// answer ends the run with exit status 0. Without this, the run is a process of its own.
    pub process: Option<ProcessMatch>,
}

/// Runs may share a persistent process if they agree in this.
#[derive(Clone, Copy, PartialEq)]
pub struct ProcessMatch {
    /// A hash of the command, which also changes with any edit of the code or the inputs.
    pub key: u64,
    /// The number of the run's slot and GPUs. A process keeps those between runs, so they have one process at most.
    pub lease: Option<usize>,
}

/// How a command is to be ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stop {
    /// Signal the command, and give it its grace period.
    Ask,
    /// Like `Ask`, but exp itself got the signal, and has already passed it on to local children.
    Signalled,
    Kill,
}

/// A value of the option `backend`. It describes the backend, and opens it for a sweep.
pub trait BackendKind: Sync {
    fn name(&self) -> &'static str;

    /// The noun that messages use for one of its commands, such as "Slurm job".
    fn job_noun(&self) -> &'static str;

    /// Whether its commands keep running after exp has exited, so that a later process can collect them.
    fn outlives_exp(&self) -> bool;

    /// The default for the option `jobs`. `is_adaptive` is true if results decide the next points.
    fn default_jobs(&self, is_adaptive: bool) -> usize;

    /// How many runs one job executes, one after another.
    fn runs_per_job(&self, _options: &RunOptions) -> usize {
        1
    }

    /// Refuses options that this backend does not support.
    fn validate(&self, _options: &RunOptions) -> Result<()> {
        Ok(())
    }

    /// Ends what killed exp processes have left running, and returns how many commands that was.
    fn recover_lost_runs(&self, _store: &Store, _grace: Duration) -> Result<usize> {
        Ok(0)
    }

    /// Opens the backend for a sweep that runs at most `jobs` commands at once.
    fn open(&self, database: &Path, options: &RunOptions, jobs: usize) -> Result<Box<dyn Backend>>;
}

/// The commands of one sweep. It starts, watches and stops them, and reports what happens as events.
pub trait Backend {
    /// How many commands one call of [`Self::start`] can take now, in a sweep that has at most `concurrency` under way.
    fn room(&mut self, concurrency: usize) -> Result<usize>;

    /// Returns where the next `count` commands will leave their output. Only a backend whose commands outlive exp needs
    /// this.
    fn reserve(&mut self, _count: usize) -> Vec<String> {
        Vec::new()
    }

    fn start(&mut self, launches: Vec<Launch>, events: &mut Events) -> Result<()>;

    /// Takes over a command that an earlier process started.
    fn adopt(&mut self, _run: &Run, _spool: &str) -> Result<()> {
        Ok(())
    }

    fn stop(&mut self, run: &RunId, how: Stop);

    /// Ends the idle persistent process that has this lease, so that another program can have its slot and GPUs.
    fn retire(&mut self, _lease: usize) {}

    /// Tells the backend how long exp has just spent reading a run's output. If the run had to wait for that, the wait
    /// counts towards its duration.
    fn note_reading_time(&mut self, _run: &RunId, _time: Duration) {}

    /// Reports new events. If there are none, it waits for one until `deadline`.
    fn wait(&mut self, deadline: Instant, events: &mut Events) -> Result<()>;

    /// Reports the commands that are known to have ended, without waiting.
    fn report_ended(&mut self, _events: &mut Events) {}

    /// Cleans up after a command whose result is in the database.
    fn release(&mut self, _run: &RunId) {}
}

/// The ending of a run that is over at this moment.
pub fn ended_now(outcome: Outcome, duration: Option<Duration>) -> RunEnding {
    let duration_s = duration.map(|duration| duration.as_micros() as f64 / 1e6);
    RunEnding {
        outcome,
        finished_at: Timestamp::now(),
        duration_s,
        exit_code: None,
        signal: None,
        usage: Default::default(),
    }
}

/// The ending of a command that has just exited or been killed.
pub fn exited(
    exit_code: Option<i32>,
    signal: Option<i32>,
    duration: Option<Duration>,
) -> RunEnding {
    let outcome = match (exit_code, signal) {
        (_, Some(signal)) => Outcome::failed(
            Failure::Signal,
            format!("killed by {}", signal_name(signal)),
        ),
        (Some(0) | None, None) => Outcome::Completed,
        (Some(TEMPORARY_FAILURE), None) => Outcome::failed(
            Failure::Temporary,
            format!("exited with status {TEMPORARY_FAILURE} (temporary failure)"),
        ),
        (Some(code), None) => Outcome::failed(Failure::Exit, format!("exited with status {code}")),
    };
    RunEnding {
        exit_code,
        signal,
        ..ended_now(outcome, duration)
    }
}

/// The outcome of a run whose persistent process died at every start, the last time with the outcome `last`.
pub fn died_at_start(last: &Outcome) -> Outcome {
    let how = last
        .failure()
        .map_or("exited with status 0", |(_, how)| how);
    let reason = format!("it ended {MOST_STARTS} times before it read a request ({how})");
    Outcome::failed(Failure::Spawn, reason)
}

/// The outcome of a run that was stopped at its time limit.
pub fn timed_out(limit: Duration) -> Outcome {
    Outcome::failed(
        Failure::Timeout,
        format!(
            "timed out after {}",
            time::show_seconds(limit.as_secs_f64())
        ),
    )
}
