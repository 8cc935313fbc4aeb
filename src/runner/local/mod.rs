//! Children of this process, each in a process group of its own.

mod channel;
mod child;
mod exit_time;
mod orphans;
mod pool;
mod spawn;
mod stall;
mod usage;
mod watchdog;

use std::cell::OnceCell;
use std::collections::HashSet;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

pub use orphans::processes_of_run;
use signal_hook::consts::SIGKILL;
pub use spawn::run_in_foreground;
use tracing::debug;

use self::channel::{Channel, Request};
use self::child::{Child, EXIT_TIME, TimeLimits};
use self::pool::Pool;
use self::watchdog::{Children, Watchdog};
use super::backend::{Backend, BackendKind, Launch, Stop, ended_now};
use super::event::{Events, RunEvent};
use super::{clock, signals};
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::run::{Failure, Outcome};
use crate::request::RunOptions;
use crate::store::Store;

/// Reading every process's environment costs more than a short run does, so short runs share one search.
const ORPHAN_SEARCH_GAP: Duration = Duration::from_millis(250);

/// How often exp looks whether a persistent process has read its request.
const REQUEST_POLL: Duration = Duration::from_millis(2);

/// The backend `local`.
pub struct LocalKind;

impl BackendKind for LocalKind {
    fn name(&self) -> &'static str {
        "local"
    }

    fn job_noun(&self) -> &'static str {
        "command"
    }

    fn outlives_exp(&self) -> bool {
        false
    }

    fn default_jobs(&self, _is_adaptive: bool) -> usize {
        1
    }

    fn recover_lost_runs(&self, store: &Store, grace: Duration) -> Result<usize> {
        orphans::recover_lost_runs(store, grace)
    }

    fn open(&self, database: &Path, options: &RunOptions, jobs: usize) -> Result<Box<dyn Backend>> {
        debug!(jobs, "opening the local backend");
        spawn::check_descriptors(jobs, options)?;
        Ok(Box::new(Local::new(database, options, jobs)))
    }
}

/// The children of one sweep.
struct Local {
    database: PathBuf,
    limits: TimeLimits,
    pool: Pool,
    children: Arc<Mutex<Children>>,
    watchdog: OnceCell<Watchdog>,
    /// The ids of the ended runs and persistent processes that have not yet been checked for processes that left their group.
    unsearched: HashSet<String>,
    search_at: Option<Instant>,
}

fn lock(children: &Mutex<Children>) -> MutexGuard<'_, Children> {
    children.lock().unwrap_or_else(PoisonError::into_inner)
}

fn read_pipes(
    Children {
        running: children,
        buffer,
        ..
    }: &mut Children,
    timeout: Duration,
) {
    let open = children.iter().enumerate().flat_map(|(at, child)| {
        child
            .pipes
            .iter()
            .enumerate()
            .filter_map(move |(stream, pipe)| Some(((at, stream), pipe.as_ref()?.as_fd())))
    });
    let (places, pipes): (Vec<_>, Vec<_>) = open.unzip();
    let ready = signals::wait(&pipes, timeout);
    for ((at, stream), _) in places.into_iter().zip(ready).filter(|(_, ready)| *ready) {
        children[at].read(stream, buffer);
    }
}

impl Local {
    fn new(database: &Path, options: &RunOptions, jobs: usize) -> Self {
        Self {
            database: database.to_owned(),
            limits: TimeLimits {
                timeout: options.scheduling.timeout,
                grace: options.grace,
            },
            pool: Pool::new(jobs),
            children: Arc::new(Mutex::new(Children::new())),
            watchdog: OnceCell::new(),
            unsearched: HashSet::new(),
            search_at: None,
        }
    }

    fn children(&self) -> MutexGuard<'_, Children> {
        lock(&self.children)
    }

    /// Waits for output or an exit, and reports it. Returns the children that are over.
    fn poll(&mut self, deadline: Instant, events: &mut Events) -> Vec<Child> {
        let children = &mut *lock(&self.children);
        let deadlines = children
            .running
            .iter()
            .filter_map(|child| child.deadline.map(clock::on_system_clock))
            .chain(self.search_at);
        let mut timeout = deadlines
            .fold(deadline, Instant::min)
            .saturating_duration_since(Instant::now());
        // A sweep inside a callback may have used up the wake-up that was meant for this one.
        if std::mem::take(&mut children.watchdog_has_run)
            || children.has_unseen_exit()
            || children.running.iter().any(Child::is_over)
        {
            timeout = Duration::ZERO;
        } else if children.running.iter().any(|child| child.ending.is_some()) {
            timeout = timeout.min(Duration::from_millis(20));
        }
        let mut channels = children.running.iter().flat_map(|child| &child.channel);
        if channels.any(Channel::needs_polling) {
            timeout = timeout.min(REQUEST_POLL);
        }
        read_pipes(children, timeout);
        children.inspect();
        for child in &mut children.running {
            if child.is_over() {
                child.drain(&mut children.buffer);
            }
            child.stop_if_stalled(&mut children.buffer);
            self.pool.has_had_answer |= child.report_answer(&mut children.buffer, events);
            child.report(events);
        }
        children.polled_at = Instant::now();
        children
            .running
            .extract_if(.., |child| child.is_over())
            .collect()
    }

    fn finish(&mut self, child: Child, events: &mut Events) {
        let id = child.channel.as_ref().map_or(&child.run.0, |it| &it.id);
        self.unsearched.insert(id.clone());
        let is_worth_a_search = clock::since(child.started) > ORPHAN_SEARCH_GAP;
        let search_at = self
            .search_at
            .get_or_insert(Instant::now() + ORPHAN_SEARCH_GAP);
        if is_worth_a_search {
            *search_at = Instant::now();
        }
        if child.channel.is_some() {
            self.pool.note_end(child, events);
        } else if let Some(ending) = child.ending {
            events.push(&child.run, RunEvent::Ended(ending));
        }
    }

    /// Gives the runs that wait for a persistent process to one.
    fn assign(&mut self, events: &mut Events) {
        let children = &mut lock(&self.children).running;
        self.pool
            .assign(children, &self.database, self.limits, events);
    }

    /// Lets the idle persistent processes exit by themselves, so that they can save their caches or release a device.
    fn retire_idle(&mut self) {
        let give_up_at = clock::now() + EXIT_TIME + self.limits.grace;
        let mut children = self.children();
        let idle = children
            .running
            .iter_mut()
            .filter(|it| it.is_between_runs());
        idle.for_each(Child::retire);
        drop(children);
        while self.children().running.iter().any(Child::is_between_runs)
            && clock::now() < give_up_at
            && !signals::received_twice()
        {
            let events = &mut Events::default();
            for child in self.poll(Instant::now() + ORPHAN_SEARCH_GAP, events) {
                self.finish(child, events);
            }
            self.end_orphans();
        }
    }

    fn end_orphans(&mut self) {
        if self.search_at.take().is_some() {
            let leftovers = orphans::find(&std::mem::take(&mut self.unsearched));
            debug!(
                found = leftovers.len(),
                "searched for processes that ended runs left behind"
            );
            orphans::signal_all(&leftovers, SIGKILL);
        }
    }
}

impl Backend for Local {
    fn room(&mut self, _concurrency: usize) -> Result<usize> {
        Ok(1)
    }

    fn start(&mut self, launches: Vec<Launch>, events: &mut Events) -> Result<()> {
        for launch in launches {
            debug!(
                run = %launch.run.short(),
                env_changes = launch.env.len(),
                has_stdin = launch.stdin.is_some(),
                "starting a run"
            );
            self.watchdog
                .get_or_init(|| Watchdog::start(&self.children))
                .note_launch();
            if let Some(process) = launch.process {
                self.pool.add(Request {
                    launch,
                    process,
                    failed_starts: 0,
                });
                self.assign(events);
                continue;
            }
            // Held from before the spawn, so that the watchdog cannot see the exit of a child that it does not know yet.
            let mut children = self.children();
            match spawn::spawn(&launch, &self.database, None) {
                Ok(spawned) => {
                    let child = Child::new(launch.run, spawned, self.limits);
                    events.push(&child.run, RunEvent::Spawned(child.pid()));
                    children.running.push(child);
                }
                Err(reason) => events.push(
                    &launch.run,
                    RunEvent::Ended(ended_now(Outcome::failed(Failure::Spawn, reason), None)),
                ),
            }
        }
        Ok(())
    }

    fn stop(&mut self, run: &RunId, how: Stop) {
        debug!(run = %run.short(), ?how, "stopping a process group");
        self.pool.stop(run);
        self.children()
            .running
            .iter_mut()
            .filter(|child| child.run == *run && !child.is_between_runs())
            .for_each(|child| child.stop_if_running(how));
    }

    fn retire(&mut self, lease: usize) {
        let has_it = |channel: &Channel| channel.process.lease == Some(lease);
        self.children()
            .running
            .iter_mut()
            .filter(|child| child.idle_channel().is_some_and(has_it))
            .for_each(Child::retire);
    }

    fn note_reading_time(&mut self, run: &RunId, time: Duration) {
        self.children()
            .running
            .iter_mut()
            .filter(|child| child.run == *run)
            .for_each(|child| child.charge(time));
    }

    fn wait(&mut self, deadline: Instant, events: &mut Events) -> Result<()> {
        for child in self.poll(deadline, events) {
            self.finish(child, events);
        }
        self.assign(events);
        if self.search_at.is_some_and(|at| at <= Instant::now()) {
            self.end_orphans();
        }
        Ok(())
    }

    fn report_ended(&mut self, events: &mut Events) {
        _ = self.wait(Instant::now(), events);
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        self.retire_idle();
        let children = std::mem::take(&mut self.children().running);
        for mut child in children {
            child.end_group();
            self.finish(child, &mut Events::default());
        }
        self.end_orphans();
    }
}
