//! The runs that are under way: their output, their deadlines, and the reasons to stop them.

use std::time::Instant;

use indexmap::IndexMap;

use super::{Attempt, TICK};
use crate::analysis::pruning::Pruner;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::json::Object;
use crate::model::process;
use crate::model::run::{Failure, Outcome, RunStatus};
use crate::model::time::Timestamp;
use crate::ops::ledger::Ledger;
use crate::request::{Parse, Produced, RunOptions};
use crate::runner::backend::{Backend, Event, Sink, Stop, timed_out};
use crate::runner::capture::Capture;
use crate::runner::command::Wanted;
use crate::runner::observer::{Counts, Observer};
use crate::runner::signals;
use crate::store::{Ending, Scan, Store};

/// Something about a run that is not in the database yet.
enum News {
    /// Only a child that lasts is worth the write, since a later exec can also find one by its environment.
    Pid(i32),
    Job(String),
    Started {
        at: Timestamp,
        host: String,
    },
    Requeued,
}

pub struct Active {
    pub attempt: Attempt,
    pub slot: Option<usize>,
    pub artifacts: Vec<Wanted>,
    pub cwd: Option<String>,
    pub capture: Capture,
    /// What a script's function returned for it.
    pub produced: Option<Object>,
    /// How the run counts, whatever its exit status, once exp has decided to stop it.
    pub verdict: Option<Outcome>,
    is_running: bool,
    trails: bool,
    /// When its grace ends, once it is pruned or interrupted. The backend keeps the time of one that timed out.
    deadline: Option<Instant>,
    news: Vec<News>,
}

pub struct Watch<'a> {
    options: &'a RunOptions,
    pub observer: &'a mut dyn Observer,
    pub active: IndexMap<RunId, Active>,
    pub ended: std::collections::VecDeque<(RunId, Active, Ending)>,
    pub pruner: Option<Pruner>,
    withdrawn: Vec<RunId>,
    flushed_at: Instant,
}

impl Active {
    pub fn new(
        attempt: Attempt,
        slot: Option<usize>,
        artifacts: Vec<Wanted>,
        cwd: Option<String>,
        options: &RunOptions,
    ) -> Self {
        let capture = Capture::new(matches!(options.parse, Parse::With(_)));
        let (produced, verdict, deadline, news) = Default::default();
        Self {
            attempt,
            slot,
            artifacts,
            cwd,
            capture,
            produced,
            verdict,
            is_running: false,
            trails: false,
            deadline,
            news,
        }
    }

    /// Returns how the run failed, if it did, and the error that ends the whole sweep, if there was one.
    pub fn take_produced(&mut self, called: Result<Produced>) -> (Option<Outcome>, Result<()>) {
        match called {
            Ok(produced) => (produced.map(|output| self.produced = output).err(), Ok(())),
            Err(error) => (Some(Outcome::failed(Failure::Interrupted, error.to_string())), Err(error)),
        }
    }

    fn has_news(&self) -> bool {
        !self.news.is_empty() || !self.capture.is_flushed()
    }

    pub fn flush(&mut self, store: &Store, run: &RunId, is_over: bool) -> Result<()> {
        for news in self.news.drain(..) {
            match news {
                News::Pid(_) if is_over => {}
                News::Pid(pid) => {
                    process::identity(pid).map_or(Ok(()), |identity| store.set_process(run, &identity))?
                }
                News::Job(job) => store.set_slurm_job(run, &job)?,
                News::Started { at, host } => store.set_started(run, Some(&at), Some(&host))?,
                News::Requeued => store.set_started(run, None, None).and_then(|()| store.clear_streams(run))?,
            }
        }
        self.capture.flush(store, run)
    }
}

impl Sink for Watch<'_> {
    fn event(&mut self, run: &RunId, event: Event) {
        let Some(active) = self.active.get_mut(run) else { return };
        match event {
            Event::Spawned(pid) => {
                active.is_running = true;
                active.news.push(News::Pid(pid));
            }
            Event::Submitted { job } => active.news.push(News::Job(job)),
            Event::Started { at, host } => {
                active.is_running = true;
                active.news.push(News::Started { at, host });
            }
            Event::Requeued => {
                (active.is_running, active.capture) = (false, Capture::new(active.capture.whole_stdout.is_some()));
                active.news.push(News::Requeued);
                self.pruner.iter_mut().for_each(|pruner| pruner.forget(run));
            }
            Event::TimedOut => {
                active.verdict = active.verdict.take().or_else(|| self.options.scheduling.timeout.map(timed_out))
            }
            Event::Output(stream, bytes) => {
                self.observer.output(run, stream, bytes);
                active.capture.feed(stream, bytes, &mut |step| {
                    if let Some(pruner) = &mut self.pruner {
                        active.trails |= pruner.observe(run, step) && !active.trails && pruner.should_prune(run);
                    }
                });
            }
            Event::Ended(ending) => {
                self.ended.extend(self.active.swap_remove(run).map(|active| (run.clone(), active, ending)));
            }
            Event::Withdrawn => self.withdrawn.extend(self.active.swap_remove(run).map(|_| run.clone())),
        }
    }

    fn note(&mut self, text: String) {
        self.observer.note(&text);
    }
}

impl<'a> Watch<'a> {
    pub fn new(options: &'a RunOptions, observer: &'a mut dyn Observer) -> Result<Self> {
        let pruner =
            options.prune.map(|rule| options.goal().require().map(|goal| Pruner::new(rule, goal))).transpose()?;
        let (active, ended, withdrawn) = Default::default();
        Ok(Self { options, observer, active, ended, pruner, withdrawn, flushed_at: Instant::now() })
    }

    /// Gives the pruner the steps of the runs that are done already.
    pub fn learn_curves(&mut self, store: &Store, ledger: &mut Ledger) -> Result<()> {
        let Some(pruner) = &mut self.pruner else { return Ok(()) };
        store.scan(&ledger.experiment.clone(), Scan::WITHOUT_OUTPUT, |row| {
            if matches!(row.status, RunStatus::Completed | RunStatus::Pruned) && ledger.counts(store, row)? {
                let run = RunId(row.id.to_owned());
                store.steps(&run)?.iter().for_each(|step| _ = pruner.observe(&run, step));
                if row.status == RunStatus::Completed {
                    pruner.note_completed(&run);
                }
            }
            Ok(())
        })
    }

    pub fn show_progress(&mut self, counts: Counts) {
        self.observer.progress(counts, &|| self.active.values().filter(|active| active.is_running).count());
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.active.values().filter_map(|active| active.deadline).min()
    }

    /// Stops the runs that trail the others, and kills those whose grace is over.
    pub fn enforce(&mut self, backend: &mut dyn Backend) {
        let now = Instant::now();
        for (run, active) in &mut self.active {
            if active.trails && active.verdict.is_none() {
                (active.verdict, active.deadline) = (Some(Outcome::Pruned), Some(now + self.options.grace));
                backend.stop(run, Stop::Ask);
            } else if active.deadline.take_if(|deadline| *deadline <= now || signals::received_twice()).is_some() {
                backend.stop(run, Stop::Kill);
            }
        }
    }

    pub fn stop_all(&mut self, backend: &mut dyn Backend, verdict: &Outcome, how: Stop) {
        for (run, active) in self.active.iter_mut().filter(|(_, active)| active.verdict.is_none()) {
            (active.verdict, active.deadline) = (Some(verdict.clone()), Some(Instant::now() + self.options.grace));
            backend.stop(run, how);
        }
    }

    /// Stores the logs, steps and news that have gathered, if it is time.
    pub fn flush(&mut self, store: &Store) -> Result<()> {
        if !self.withdrawn.is_empty() {
            let withdrawn = std::mem::take(&mut self.withdrawn);
            store.write(|| store.delete_runs(&withdrawn))?;
        }
        if self.flushed_at.elapsed() < TICK && !self.active.values().any(|active| active.capture.needs_flush()) {
            return Ok(());
        }
        let mut unflushed = self.active.iter_mut().filter(|(_, active)| active.has_news()).peekable();
        let flushed = match unflushed.peek() {
            Some(_) => store.write(|| unflushed.try_for_each(|(run, active)| active.flush(store, run, false))),
            None => Ok(()),
        };
        self.flushed_at = Instant::now();
        flushed
    }
}
