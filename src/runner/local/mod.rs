//! Children of this process, each in a process group of its own.

mod child;
mod orphans;
mod spawn;
mod watchdog;

use std::collections::HashSet;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, Once, PoisonError};
use std::time::{Duration, Instant};

pub use orphans::recover_lost_runs;
use signal_hook::consts::SIGKILL;
pub use spawn::{check_descriptors, run_in_foreground};

use self::child::Child;
use self::watchdog::Children;
use super::backend::{Backend, Event, Launch, Sink, Stop, ended_now};
use super::signals;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::run::{Failure, Outcome};
use crate::request::RunOptions;

/// Reading every process's environment costs more than a short run does, so short runs share one search.
const ORPHAN_SEARCH_GAP: Duration = Duration::from_millis(250);

pub struct Local {
    database: PathBuf,
    timeout: Option<Duration>,
    grace: Duration,
    children: Arc<Mutex<Children>>,
    watchdog: Once,
    /// Ended runs whose processes may have left their group.
    unsearched: HashSet<String>,
    search_at: Option<Instant>,
}

fn read_pipes(Children { running: children, buffer, .. }: &mut Children, timeout: Duration) {
    let open = children.iter().enumerate().flat_map(|(at, child)| {
        child.pipes.iter().enumerate().filter_map(move |(stream, pipe)| Some(((at, stream), pipe.as_ref()?.as_fd())))
    });
    let (places, pipes): (Vec<_>, Vec<_>) = open.unzip();
    let ready = signals::wait(&pipes, timeout);
    for ((at, stream), _) in places.into_iter().zip(ready).filter(|(_, ready)| *ready) {
        children[at].read(stream, buffer);
    }
}

impl Local {
    pub fn new(database: &Path, options: &RunOptions) -> Self {
        Self {
            database: database.to_owned(),
            timeout: options.scheduling.timeout,
            grace: options.grace,
            children: Arc::new(Mutex::new(Children::new())),
            watchdog: Once::new(),
            unsearched: HashSet::new(),
            search_at: None,
        }
    }

    fn children(&self) -> MutexGuard<'_, Children> {
        self.children.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits for news and tells it. Returns the children that are over.
    fn poll(&self, deadline: Instant, sink: &mut dyn Sink) -> Vec<Child> {
        let children = &mut *self.children();
        let deadlines = children.running.iter().filter_map(|child| child.deadline).chain(self.search_at);
        let mut timeout = deadlines.fold(deadline, Instant::min).saturating_duration_since(Instant::now());
        // A sweep inside a callback may have used up the wake-up that was meant for this one.
        if std::mem::take(&mut children.watchdog_has_run) || children.has_unseen_exit() {
            timeout = Duration::ZERO;
        } else if children.running.iter().any(|child| child.ending.is_some()) {
            timeout = timeout.min(Duration::from_millis(20));
        }
        read_pipes(children, timeout);
        children.inspect();
        for child in &mut children.running {
            if child.is_over() {
                child.drain(&mut children.buffer);
            }
            child.tell(sink);
        }
        children.polled_at = Instant::now();
        children.running.extract_if(.., |child| child.is_over()).collect()
    }

    fn finish(&mut self, child: Child, sink: &mut dyn Sink) {
        self.unsearched.insert(child.run.0.clone());
        let is_worth_a_search = child.started.elapsed() > ORPHAN_SEARCH_GAP;
        let search_at = self.search_at.get_or_insert(Instant::now() + ORPHAN_SEARCH_GAP);
        if is_worth_a_search {
            *search_at = Instant::now();
        }
        if let Some(ending) = child.ending {
            sink.event(&child.run, Event::Ended(ending));
        }
    }

    fn end_orphans(&mut self) {
        if self.search_at.take().is_some() {
            orphans::signal_all(&orphans::find(&std::mem::take(&mut self.unsearched)), SIGKILL);
        }
    }
}

impl Backend for Local {
    fn room(&mut self) -> Result<usize> {
        Ok(1)
    }

    fn start(&mut self, launches: Vec<Launch>, sink: &mut dyn Sink) -> Result<()> {
        for launch in launches {
            self.watchdog.call_once(|| watchdog::start(&self.children));
            // Held from before the spawn, so that the watchdog cannot see the exit of a child that it does not know yet.
            let (mut children, started) = (self.children(), Instant::now());
            match spawn::spawn(&launch, &self.database) {
                Ok((handle, pipes)) => {
                    let mut child = Child::new(launch.run, handle, pipes, started, self.grace);
                    child.deadline = self.timeout.map(|limit| Instant::now() + limit);
                    sink.event(&child.run, Event::Spawned(child.pid()));
                    children.running.push(child);
                }
                Err(reason) => {
                    sink.event(&launch.run, Event::Ended(ended_now(Outcome::failed(Failure::Spawn, reason), None)))
                }
            }
        }
        Ok(())
    }

    fn stop(&mut self, run: &RunId, how: Stop) {
        self.children().running.iter_mut().filter(|child| child.run == *run).for_each(|child| child.stop(how));
    }

    fn wait(&mut self, deadline: Instant, sink: &mut dyn Sink) -> Result<()> {
        for child in self.poll(deadline, sink) {
            self.finish(child, sink);
        }
        if self.search_at.is_some_and(|at| at <= Instant::now()) {
            self.end_orphans();
        }
        Ok(())
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        self.children().running.iter_mut().for_each(Child::end_group);
        self.end_orphans();
    }
}
