//! Hands runs to persistent processes, and starts and replaces those.

use std::path::Path;
use std::time::Duration;

use tracing::debug;

use super::channel::{Channel, Request};
use super::child::{Child, TimeLimits};
use super::spawn;
use crate::model::error::{Error, describe_io};
use crate::model::ids::{self, RunId};
use crate::model::run::{Failure, Outcome};
use crate::runner::backend::{MOST_STARTS, PROCESS_ID, ProcessMatch, died_at_start, ended_now};
use crate::runner::event::{Events, RunEvent};
use crate::runner::{clock, signals};

/// A command that stalls this often before its first answer ends the call.
const MOST_STALLS: u32 = 3;
/// The user gets a note when this many processes were replaced after only a run or two.
const MANY_SHORT_LIVES: u32 = 5;
/// The user gets a note when a process takes this long to load.
const LONG_LOAD: Duration = Duration::from_secs(30);

/// The runs that wait for a persistent process. The processes themselves are among the children.
#[derive(Default)]
pub struct Pool {
    /// The most processes at once.
    size: usize,
    waiting: Vec<Request>,
    /// The waiting runs that have been stopped, until that is reported.
    stopped: Vec<RunId>,
    pub has_had_answer: bool,
    stalls: u32,
    short_lives: u32,
}

fn channels(children: &[Child]) -> impl Iterator<Item = &Channel> {
    children.iter().filter_map(|child| child.channel.as_ref())
}

impl Pool {
    pub fn new(size: usize) -> Self {
        Self {
            size: size.max(1),
            ..Self::default()
        }
    }

    pub fn add(&mut self, request: Request) {
        self.waiting.push(request);
    }

    pub fn stop(&mut self, run: &RunId) {
        let stopped = self.waiting.extract_if(.., |it| it.launch.run == *run);
        self.stopped.extend(stopped.map(|it| it.launch.run));
    }

    /// Gives each waiting run an idle process or a new one. Where neither is to be had, it makes room for a new one.
    pub fn assign(
        &mut self,
        children: &mut Vec<Child>,
        database: &Path,
        limits: TimeLimits,
        events: &mut Events,
    ) {
        for run in self.stopped.drain(..) {
            events.push(&run, RunEvent::Ended(ended_now(Outcome::Completed, None)));
        }
        if signals::received().is_some() {
            return;
        }
        for request in std::mem::take(&mut self.waiting) {
            let fits = |channel: &Channel| channel.process == request.process;
            let lease = request.process.lease;
            if let Some(child) = children
                .iter_mut()
                .find(|child| child.idle_channel().is_some_and(fits))
            {
                child.serve(request, events);
            } else if channels(children).count() < self.size
                && !channels(children).any(|it| lease.is_some() && it.process.lease == lease)
            {
                children.extend(start(request, database, limits, events));
            } else {
                self.waiting.push(request);
            }
        }
        self.make_room(children, events);
        let is_slow = |channel: &Channel| {
            let exchange = channel.exchange.as_ref();
            channel.load_time.is_none()
                && exchange.is_some_and(|exchange| clock::since(exchange.sent_at) > LONG_LOAD)
        };
        if channels(children).any(is_slow) {
            events.note(format!(
                "the persistent command has not read its stdin after {} s; it counts as loading until it does, \
                 and 'timeout' does not limit that",
                LONG_LOAD.as_secs()
            ));
        }
    }

    /// Retires an idle process for each waiting run. The new one starts only when the old one has ended, since both may
    /// not fit into the memory.
    fn make_room(&mut self, children: &mut [Child], events: &mut Events) {
        let mut leaving = channels(children).filter(|it| !it.is_open()).count();
        for Request { process, .. } in &self.waiting {
            if process.lease.is_none() && leaving > 0 {
                leaving -= 1;
            } else if let Some((at, answers)) = to_replace(children, *process) {
                debug!(pid = children[at].pid(), "retiring a persistent process");
                children[at].retire();
                self.short_lives += u32::from(answers <= 2);
            }
        }
        if self.short_lives >= MANY_SHORT_LIVES {
            events.note(
                "persistent processes are replaced after only a run or two, since the points have different commands; \
                 raise 'jobs' to the number of commands, or read the values from the request instead of placeholders"
                    .into(),
            );
        }
    }

    /// Deals with the run of a persistent process that has ended, if it had one.
    pub fn note_end(&mut self, mut child: Child, events: &mut Events) {
        let was_stopped = child.is_stopped();
        let (Some(channel), Some(mut ending)) = (&mut child.channel, child.ending.take()) else {
            return;
        };
        channel.advance();
        let Some(exchange) = channel.exchange.take() else {
            return;
        };
        let failure = ending.outcome.failure().map(|(failure, _)| failure);
        if exchange.has_stalled {
            let reason = format!(
                "it waits for more input without having answered; {}",
                exchange.finder.advice()
            );
            self.stalls += 1;
            if self.stalls == MOST_STALLS && !self.has_had_answer {
                events.halt(Error::invalid(format!(
                    "the persistent command has never answered; {}",
                    exchange.finder.advice()
                )));
            }
            let duration = ending.duration_s.map(Duration::from_secs_f64);
            ending = ended_now(Outcome::failed(Failure::NoOutput, reason), duration);
        } else if !exchange.is_read
            && !was_stopped
            && !matches!(failure, Some(Failure::Interrupted | Failure::Temporary))
        {
            // The run is not to blame, so it gets another process.
            let mut request = exchange.request;
            request.failed_starts += u32::from(channel.load_time.is_none());
            if request.failed_starts < MOST_STARTS {
                return self.waiting.push(request);
            }
            ending.outcome = died_at_start(&ending.outcome);
        }
        events.push(&child.run, RunEvent::Ended(ending));
    }
}

/// Picks the idle process that is to make way for a run, and returns its index and how many runs it has served.
///
/// If a busy process could take the run, the idle one is kept for as long as it took to load. Otherwise the points of a
/// race, which take turns, would keep replacing each other's processes.
fn to_replace(children: &[Child], wanted: ProcessMatch) -> Option<(usize, u64)> {
    let idle = children
        .iter()
        .enumerate()
        .filter_map(|(at, child)| Some((at, child.idle_channel()?)));
    let (at, channel) = idle
        .filter(|(_, channel)| channel.process.lease == wanted.lease)
        .min_by_key(|(_, channel)| channel.idle_since)?;
    let can_wait = channels(children).any(|it| it.is_open() && it.process == wanted);
    let is_worth_keeping = Some(clock::since(channel.idle_since)) < channel.load_time;
    (!can_wait || !is_worth_keeping).then_some((at, channel.answers))
}

/// Starts a process for a run. If that fails, the run has ended.
fn start(
    mut request: Request,
    database: &Path,
    limits: TimeLimits,
    events: &mut Events,
) -> Option<Child> {
    let run = request.launch.run.clone();
    debug!(run = %run.short(), "starting a persistent process");
    let cannot = |error| format!("cannot start a process: {}", describe_io(&error));
    let launch = &mut request.launch;
    let mut start = || {
        let mut channel = Channel::new(ids::fresh(), request.process).map_err(cannot)?;
        let stdin = channel.reader.try_clone().map_err(cannot)?;
        let id = (PROCESS_ID.to_owned(), Some(channel.id.clone()));
        launch.env.push(id);
        let spawned = spawn::spawn(launch, database, Some(stdin))?;
        let mut child = Child::new(run.clone(), spawned, limits);
        if let Err(error) = channel.guard(child.pid()) {
            child.end_group();
            return Err(cannot(error));
        }
        child.channel = Some(channel);
        Ok(child)
    };
    match start() {
        Ok(mut child) => {
            child.serve(request, events);
            Some(child)
        }
        Err(reason) => {
            let ending = ended_now(Outcome::failed(Failure::Spawn, reason), None);
            events.push(&run, RunEvent::Ended(ending));
            None
        }
    }
}
