//! Children of this process, each in a process group of its own.

mod spawn;
mod strays;

use std::collections::HashSet;
use std::io::{PipeReader, Read};
use std::os::fd::AsFd;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGKILL, SIGTERM};
pub use spawn::{check_descriptors, run_in_foreground};
pub use strays::end_orphans;

use super::backend::{Backend, Event, Launch, Sink, Stop, ended_now, exited};
use super::signals;
use crate::model::error::{Result, describe_io};
use crate::model::ids::RunId;
use crate::model::run::{Failure, Outcome, Stream};
use crate::store::Ending;

const STREAMS: [Stream; 2] = [Stream::Stdout, Stream::Stderr];
const READ_BYTES: usize = 64 << 10;
/// Reading every process's environment costs more than a short run does, so short runs share one search.
const STRAY_SEARCH_GAP: Duration = Duration::from_millis(250);

struct Child {
    run: RunId,
    handle: duct::Handle,
    group: i32,
    pipes: [Option<PipeReader>; 2],
    started: Instant,
    ending: Option<Ending>,
    stop: Option<Stop>,
}

pub struct Local {
    database: PathBuf,
    grace: Duration,
    children: Vec<Child>,
    exits_seen: u64,
    buffer: Vec<u8>,
    /// Ended runs whose processes may have left their group.
    unsearched: HashSet<String>,
    search_at: Option<Instant>,
}

impl Child {
    fn read(&mut self, stream: usize, buffer: &mut [u8], sink: &mut dyn Sink) {
        match self.pipes[stream].as_mut().map(|pipe| pipe.read(buffer)) {
            Some(Ok(length @ 1..)) => sink.event(&self.run, Event::Output(STREAMS[stream], &buffer[..length])),
            Some(Err(error)) if error.kind() == std::io::ErrorKind::Interrupted => {}
            _ => self.pipes[stream] = None,
        }
    }

    /// Takes what is in the pipes now, and no more, since a stray process may keep writing.
    fn drain(&mut self, buffer: &mut [u8], sink: &mut dyn Sink) {
        const LARGEST_PIPE: usize = 1 << 20;
        for stream in 0..STREAMS.len() {
            for _ in 0..=LARGEST_PIPE / READ_BYTES {
                let waiting = self.pipes[stream].as_ref().map(rustix::io::ioctl_fionread);
                if !matches!(waiting, Some(Ok(1..))) {
                    break;
                }
                self.read(stream, buffer, sink);
            }
        }
    }

    fn check_exit(&mut self) {
        let duration = Some(self.started.elapsed());
        self.ending = match self.handle.try_wait() {
            Ok(output) => output.map(|output| exited(output.status.code(), output.status.signal(), duration)),
            Err(error) => Some(ended_now(Outcome::failed(Failure::Lost, describe_io(&error)), duration)),
        };
    }

    /// A group that was asked to stop keeps its grace even when its leader, often just a shell, is gone.
    fn is_over(&self) -> bool {
        let in_grace = self.stop.map_or(signals::received().is_some(), |stop| stop != Stop::Kill);
        self.ending.is_some() && !(in_grace && strays::group_lives(self.group))
    }
}

impl Local {
    pub fn new(database: &Path, grace: Duration) -> Self {
        let (children, unsearched) = Default::default();
        let (database, buffer) = (database.to_owned(), vec![0; READ_BYTES]);
        Self { database, grace, children, exits_seen: signals::child_exits(), buffer, unsearched, search_at: None }
    }

    fn read_pipes(&mut self, timeout: Duration, sink: &mut dyn Sink) {
        let open = self.children.iter().enumerate().flat_map(|(at, child)| {
            child
                .pipes
                .iter()
                .enumerate()
                .filter_map(move |(stream, pipe)| Some(((at, stream), pipe.as_ref()?.as_fd())))
        });
        let (places, pipes): (Vec<_>, Vec<_>) = open.unzip();
        let ready = signals::wait(&pipes, timeout);
        for ((at, stream), _) in places.into_iter().zip(ready).filter(|(_, ready)| *ready) {
            self.children[at].read(stream, &mut self.buffer, sink);
        }
    }

    fn finish(&mut self, mut child: Child, sink: &mut dyn Sink) {
        signals::send(child.group, SIGKILL);
        signals::untrack(child.group);
        child.drain(&mut self.buffer, sink);
        self.unsearched.insert(child.run.0.clone());
        let is_worth_a_search = child.started.elapsed() > STRAY_SEARCH_GAP;
        let search_at = self.search_at.get_or_insert(Instant::now() + STRAY_SEARCH_GAP);
        if is_worth_a_search {
            *search_at = Instant::now();
        }
        if let Some(ending) = child.ending {
            sink.event(&child.run, Event::Ended(ending));
        }
    }

    fn end_strays(&mut self) {
        if self.search_at.take().is_some() {
            strays::signal_all(&strays::find(&std::mem::take(&mut self.unsearched)), SIGKILL);
        }
    }
}

impl Backend for Local {
    fn room(&mut self) -> Result<usize> {
        Ok(1)
    }

    fn start(&mut self, launches: Vec<Launch>, sink: &mut dyn Sink) -> Result<()> {
        for launch in launches {
            let started = Instant::now();
            match spawn::spawn(&launch, &self.database) {
                Ok((handle, pipes)) => {
                    let group = handle.pids().first().map_or(0, |&pid| pid as i32);
                    signals::track(group, self.grace);
                    sink.event(&launch.run, Event::Spawned(group));
                    let (run, pipes) = (launch.run, pipes.map(Some));
                    self.children.push(Child { run, handle, group, pipes, started, ending: None, stop: None });
                }
                Err(reason) => {
                    sink.event(&launch.run, Event::Ended(ended_now(Outcome::failed(Failure::Spawn, reason), None)))
                }
            }
        }
        Ok(())
    }

    fn stop(&mut self, run: &RunId, how: Stop) {
        let Some(child) = self.children.iter_mut().find(|child| child.run == *run) else { return };
        child.stop = Some(how);
        match how {
            Stop::Ask => signals::send(child.group, SIGTERM),
            Stop::Signalled => {}
            Stop::Kill => signals::send(child.group, SIGKILL),
        }
    }

    fn wait(&mut self, deadline: Instant, sink: &mut dyn Sink) -> Result<()> {
        let mut timeout =
            self.search_at.map_or(deadline, |at| at.min(deadline)).saturating_duration_since(Instant::now());
        // A sweep inside a callback may have used up the wake-up that was meant for this one.
        if self.exits_seen != signals::child_exits() {
            timeout = Duration::ZERO;
        } else if self.children.iter().any(|child| child.ending.is_some()) {
            timeout = timeout.min(Duration::from_millis(20));
        }
        self.read_pipes(timeout, sink);
        let exits = signals::child_exits();
        if std::mem::replace(&mut self.exits_seen, exits) != exits {
            self.children.iter_mut().filter(|child| child.ending.is_none()).for_each(Child::check_exit);
        }
        for child in self.children.extract_if(.., |child| child.is_over()).collect::<Vec<_>>() {
            self.finish(child, sink);
        }
        if self.search_at.is_some_and(|at| at <= Instant::now()) {
            self.end_strays();
        }
        Ok(())
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        for child in &self.children {
            signals::send(child.group, SIGKILL);
            signals::untrack(child.group);
        }
        self.end_strays();
    }
}
