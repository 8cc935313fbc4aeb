//! What the event loop asks of a place that runs commands: to start, watch and stop them.

use std::time::{Duration, Instant};

use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::process::signal_name;
use crate::model::run::{Command, Failure, Outcome, Run, Stream};
use crate::model::time::{self, Timestamp};
use crate::store::Ending;

pub const TOO_LONG_AN_ARGUMENT: &str = "an argument is too long for the system; pass it by 'stdin'";
pub const NUL_IN_ARGUMENT: &str = "an argument holds a NUL byte; pass it by 'stdin'";

pub struct Launch {
    pub run: RunId,
    pub command: Command,
    /// `None` removes the variable.
    pub env: Vec<(String, Option<String>)>,
    pub cwd: Option<String>,
    pub stdin: Option<String>,
}

pub enum Event<'a> {
    /// A local child, with its pid.
    Spawned(i32),
    Submitted {
        job: String,
    },
    Started {
        at: Timestamp,
        host: String,
    },
    Requeued,
    /// It has been asked to stop, and will be killed when its grace is over.
    TimedOut,
    Output(Stream, &'a [u8]),
    /// Its outcome is `Completed` for any exit with status 0.
    Ended(Ending),
    /// It never reached the queue, so there is no run to keep.
    Withdrawn,
}

pub trait Sink {
    fn event(&mut self, run: &RunId, event: Event);
    fn note(&mut self, text: String);
}

#[derive(Clone, Copy, PartialEq)]
pub enum Stop {
    /// The command is to be told, and given its grace.
    Ask,
    /// As `Ask`, after exp itself got a signal, which local children have been sent already.
    Signalled,
    Kill,
}

pub trait Backend {
    /// How many commands one call of [`Self::start`] can take now.
    fn room(&mut self) -> Result<usize>;

    /// Where the next `count` commands will leave their output, if they go on when this process does not.
    fn reserve(&mut self, _count: usize) -> Vec<String> {
        Vec::new()
    }

    fn start(&mut self, launches: Vec<Launch>, sink: &mut dyn Sink) -> Result<()>;

    /// Takes over a command that an earlier process started.
    fn adopt(&mut self, _run: &Run, _spool: &str) {}

    fn stop(&mut self, run: &RunId, how: Stop);

    /// Reports what has happened, waiting until `deadline` at most for something to.
    fn wait(&mut self, deadline: Instant, sink: &mut dyn Sink) -> Result<()>;

    /// The run's result is in the database.
    fn release(&mut self, _run: &RunId) {}
}

pub fn ended_now(outcome: Outcome, duration: Option<Duration>) -> Ending {
    let duration_s = duration.map(|duration| duration.as_micros() as f64 / 1e6);
    Ending { outcome, finished_at: Timestamp::now(), duration_s, exit_code: None, signal: None }
}

pub fn exited(exit_code: Option<i32>, signal: Option<i32>, duration: Option<Duration>) -> Ending {
    let outcome = match (exit_code, signal) {
        (_, Some(signal)) => Outcome::failed(Failure::Signal, format!("killed by {}", signal_name(signal))),
        (Some(0) | None, None) => Outcome::Completed,
        (Some(code), None) => Outcome::failed(Failure::Exit, format!("exited with status {code}")),
    };
    Ending { exit_code, signal, ..ended_now(outcome, duration) }
}

pub fn timed_out(limit: Duration) -> Outcome {
    Outcome::failed(Failure::Timeout, format!("timed out after {}", time::show_seconds(limit.as_secs_f64())))
}
