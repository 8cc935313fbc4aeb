//! Gives each run its environment, without reading anything twice and without holding up a launch.
//!
//! A part that is not known when a run is claimed is added later: the answer of `nvidia-smi`, what a slow disk has yet
//! to give, and the packages that `uv run` installs before it starts Python.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::{BTreeSet, HashMap};
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::rc::Rc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use tracing::debug;

use super::commands::Starts;
use super::disk::Disk;
use super::software;
use crate::files;
use crate::model::environment::{Cpu, Environment, Gpu, StoredEnvironment};
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::runner::backend::Launch;
use crate::runner::gpus::GpuQuery;
use crate::store::Store;

/// A launch waits this long for the files, and the end of a run waits until `nvidia-smi` has had this long.
const SHORT_WAIT: Duration = Duration::from_millis(80);
/// The end of a run waits until a slow disk has had this long.
const LONG_WAIT: Duration = Duration::from_secs(2);
/// Within a call, the files are checked for changes at most this often.
const CHECK_INTERVAL: Duration = Duration::from_millis(100);
const MOST_REMEMBERED: usize = 256;

/// When the files that were read for an earlier run are checked for changes.
#[derive(Clone, Copy, PartialEq)]
pub enum Freshness {
    Now,
    Recent,
    /// A persistent process keeps the packages that it has loaded.
    Unchecked,
}

/// One reading of a command's software. It has a thread of its own, since a network disk may never answer.
struct Reading {
    started: Instant,
    checked: Cell<Instant>,
    receiver: Receiver<(Environment, Disk)>,
    result: OnceCell<(Environment, Disk)>,
    /// The whole environment, once no part of it is missing.
    stored: OnceCell<Rc<StoredEnvironment>>,
}

impl Reading {
    fn start(starts: &Starts) -> Self {
        let ((sender, receiver), starts) = (mpsc::channel(), starts.clone());
        let started = Instant::now();
        // If there is no thread, the sender is dropped and the software stays unknown.
        _ = std::thread::Builder::new().spawn(move || {
            let mut disk = Disk::default();
            let software = software::describe(&mut disk, &starts);
            debug!(
                microseconds = started.elapsed().as_micros() as u64,
                "environment read"
            );
            _ = sender.send((software, disk));
        });
        Self {
            started,
            checked: started.into(),
            receiver,
            result: OnceCell::new(),
            stored: OnceCell::new(),
        }
    }

    /// Returns the result, after waiting until the reading has had the time `patience`.
    fn result(&self, patience: Duration) -> Option<&(Environment, Disk)> {
        if self.result.get().is_none() {
            _ = self.result.set(
                match self
                    .receiver
                    .recv_timeout(patience.saturating_sub(self.started.elapsed()))
                {
                    Ok(result) => result,
                    Err(RecvTimeoutError::Disconnected) => Default::default(),
                    Err(RecvTimeoutError::Timeout) => return None,
                },
            );
        }
        self.result.get()
    }

    fn is_stale(&self, since: Instant) -> bool {
        let disk = self
            .result
            .get()
            .filter(|_| self.checked.get() < since)
            .map(|(_, disk)| disk);
        disk.inspect(|_| self.checked.set(Instant::now()))
            .is_some_and(Disk::has_changed)
    }
}

/// The hardware of this machine.
struct Machine {
    cpu: Option<Cpu>,
    gpus: Option<Vec<Gpu>>,
    query: Option<GpuQuery>,
    asked: Instant,
}

impl Machine {
    fn new() -> Self {
        Self {
            cpu: cpu(),
            gpus: None,
            query: GpuQuery::start().ok(),
            asked: Instant::now(),
        }
    }

    /// Tells whether `nvidia-smi` has answered or failed, after waiting until it has had the time `patience`.
    fn is_known(&mut self, patience: Duration) -> bool {
        if let Some(answer) = self
            .query
            .as_mut()
            .and_then(|query| query.gpus_by(self.asked + patience).transpose())
        {
            (self.gpus, self.query) = (answer.ok(), None);
        }
        self.query.is_none()
    }
}

fn cpu() -> Option<Cpu> {
    let mut lines = BufReader::new(files::open(Path::new("/proc/cpuinfo")).ok()?)
        .lines()
        .map_while(|line| line.ok());
    let model = lines.find_map(|line| {
        Some(
            line.strip_prefix("model name")?
                .split_once(':')?
                .1
                .trim()
                .to_owned(),
        )
    })?;
    // SAFETY: `sysconf` takes no pointer, and any thread may call it.
    let count = unsafe { libc::sysconf(libc::_SC_NPROCESSORS_ONLN) };
    Some(Cpu {
        model,
        count: count.try_into().ok()?,
    })
}

/// The environment of one run, as far as it is known.
#[derive(Clone)]
pub struct RunEnvironment {
    starts: Rc<Starts>,
    /// This is `None` until the run has ended, if the command installs packages.
    reading: Option<Rc<Reading>>,
    stored: Rc<StoredEnvironment>,
    is_whole: bool,
}

/// What one process knows of the environments of its runs.
#[derive(Default)]
pub struct Recorder {
    readings: RefCell<HashMap<Rc<Starts>, Rc<Reading>>>,
    /// When the last call, or its last stage, began to launch.
    call_began: Cell<Option<Instant>>,
    machine: OnceCell<RefCell<Machine>>,
    /// The runs that were stored with a part of their environment missing.
    incomplete: RefCell<Vec<(RunId, RunEnvironment)>>,
}

impl Recorder {
    /// Finds the environment of a launch, or of a function. It reads files, so no transaction may be open.
    pub fn find(
        &self,
        launch: Option<&Launch>,
        is_remote: bool,
        freshness: Freshness,
    ) -> RunEnvironment {
        let (starts, now) = (Rc::new(Starts::of(launch, is_remote)), Instant::now());
        if freshness == Freshness::Now {
            self.call_began.set(Some(now));
        }
        let began = self.call_began.get().unwrap_or(now);
        let recently = now
            .checked_sub(CHECK_INTERVAL)
            .filter(|_| freshness == Freshness::Recent);
        let since = recently.map_or(began, |recently| recently.max(began));
        let reading = (!starts.installs_packages).then(|| self.reading(&starts, since));
        self.assemble(starts, reading, SHORT_WAIT, Duration::ZERO)
    }

    /// Returns a reading that was known to hold at the time `since`.
    fn reading(&self, starts: &Rc<Starts>, since: Instant) -> Rc<Reading> {
        let mut readings = self.readings.borrow_mut();
        if let Some(known) = readings.get(starts).filter(|known| !known.is_stale(since)) {
            return known.clone();
        }
        if readings.len() >= MOST_REMEMBERED {
            readings.clear();
        }
        let reading = Rc::new(Reading::start(starts));
        readings.insert(starts.clone(), reading.clone());
        reading
    }

    /// Puts together the parts that are known after waiting for the files and for `nvidia-smi`.
    fn assemble(
        &self,
        starts: Rc<Starts>,
        reading: Option<Rc<Reading>>,
        for_files: Duration,
        for_gpus: Duration,
    ) -> RunEnvironment {
        if let Some(stored) = reading
            .as_ref()
            .and_then(|reading| reading.stored.get().cloned())
        {
            return RunEnvironment {
                starts,
                reading,
                stored,
                is_whole: true,
            };
        }
        let is_here = !starts.is_remote && !starts.sends_work_away;
        let machine = is_here.then(|| self.machine.get_or_init(|| Machine::new().into()));
        let software = reading
            .as_ref()
            .and_then(|reading| reading.result(for_files));
        let mut is_whole = software.is_some();
        let mut environment = software
            .map(|(software, _)| software.clone())
            .unwrap_or_default();
        if let Some(mut machine) = machine.map(RefCell::borrow_mut) {
            is_whole &= machine.is_known(for_gpus);
            (environment.cpu, environment.gpus) = (machine.cpu.clone(), machine.gpus.clone());
        }
        let stored = Rc::new(StoredEnvironment::new(&environment));
        if let Some(reading) = reading.as_ref().filter(|_| is_whole) {
            _ = reading.stored.set(stored.clone());
        }
        RunEnvironment {
            starts,
            reading,
            stored,
            is_whole,
        }
    }

    /// Notes that a run is being claimed, and returns what to store with it.
    pub fn claim<'a>(&self, run: &RunId, environment: &'a RunEnvironment) -> &'a StoredEnvironment {
        if !environment.is_whole {
            self.incomplete
                .borrow_mut()
                .push((run.clone(), environment.clone()));
        }
        &environment.stored
    }

    /// Stores the parts that have become known since their runs were claimed. No transaction may be open.
    pub fn complete(&self, store: &Store, has_ended: impl Fn(&RunId) -> bool) -> Result<()> {
        let mut incomplete = self.incomplete.borrow_mut();
        if incomplete.is_empty() {
            return Ok(());
        }
        let machine = self.machine.get();
        let knows_machine =
            |patience| machine.is_none_or(|machine| machine.borrow_mut().is_known(patience));
        let (mut changed, now, knew_machine) =
            (Vec::new(), Instant::now(), knows_machine(Duration::ZERO));
        incomplete.retain_mut(|(run, known)| {
            let (for_files, for_gpus) = match has_ended(run) {
                true => (LONG_WAIT, SHORT_WAIT),
                false if knew_machine && known.reading.is_some() => {
                    (Duration::ZERO, Duration::ZERO)
                }
                false => return true,
            };
            let reading = known
                .reading
                .clone()
                .unwrap_or_else(|| self.reading(&known.starts, now));
            let found = self.assemble(known.starts.clone(), Some(reading), for_files, for_gpus);
            if found.stored.hash != known.stored.hash {
                changed.push((run.clone(), found.stored.clone()));
            }
            *known = found;
            !known.is_whole
        });
        if changed.is_empty() {
            return Ok(());
        }
        store.write(|| replace(store, &changed))
    }

    /// Stores what is known by now, and ends an `nvidia-smi` that is still running.
    pub fn conclude(&self, store: &Store) -> Result<()> {
        let completed = self.complete(store, |_| false);
        self.machine
            .get()
            .into_iter()
            .for_each(|machine| machine.borrow_mut().query = None);
        completed
    }
}

fn replace(store: &Store, changed: &[(RunId, Rc<StoredEnvironment>)]) -> Result<()> {
    let mut earlier = BTreeSet::new();
    for (run, environment) in changed {
        // Another process may have deleted the run.
        if let Some(state) = store.find_run_state(run)? {
            earlier.extend(store.environment_keys(run)?.map(|(id, _)| id));
            store.set_environment(
                run,
                store.intern_environment(&state.experiment, environment)?,
            )?;
        }
    }
    earlier
        .into_iter()
        .try_for_each(|id| store.delete_environment_if_unused(id))
}
