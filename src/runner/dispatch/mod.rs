//! The event loop. It alone owns the state of a sweep: what is under way, what waits for a retry, and what has ended.
//!
//! No transaction is ever open while a script's function runs or a child starts, since either may write too.

mod conclude;
mod launch;
mod streak;
mod watch;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use signal_hook::consts::SIGHUP;

use self::conclude::Concluded;
use self::streak::Streak;
use self::watch::Watch;
use super::backend::{Backend, Stop};
use super::calls::Call;
use super::command::Preparer;
use super::feed::Feed;
use super::local::{self, Local};
use super::observer::{Counts, Observer};
use super::session::mode::BackendKind;
use super::signals;
use super::slurm::Slurm;
use crate::model::error::{Error, Result};
use crate::model::point::{Point, PointKey};
use crate::model::run::{Context, Failure, Outcome};
use crate::model::text::counted;
use crate::ops::ledger::Ledger;
use crate::request::RunOptions;
use crate::store::Store;

/// How often logs and steps are stored, and the progress is redrawn.
const TICK: Duration = Duration::from_millis(100);
/// How long to wait for a killed command, which a hung device or a silent cluster can hold for ever.
const LAST_WAIT: Duration = Duration::from_secs(3);

struct Attempt {
    point: Point,
    /// `None` for a job that was taken over, but whose point this sweep does not have.
    key: Option<PointKey>,
    earlier_failures: u32,
    /// Whether an earlier process launched it.
    is_adopted: bool,
}

pub struct Dispatcher<'a, 'search> {
    call: &'a Call<'a>,
    store: &'a Store,
    options: &'a RunOptions,
    preparer: &'a Preparer<'a>,
    ledger: &'a mut Ledger,
    feed: Feed<'search>,
    backend: Box<dyn Backend>,
    watch: Watch<'a>,
    free_slots: BTreeSet<usize>,
    /// By when each is due, with the run that failed.
    retries: BTreeMap<(Instant, String), Concluded>,
    /// Judged, and waiting to share a transaction with the next claim.
    unstored: Vec<Concluded>,
    context: Option<(Context, i64)>,
    counts: Counts,
    streak: Streak,
    is_halted: bool,
    is_winding_down: bool,
}

impl<'a, 'search> Dispatcher<'a, 'search> {
    pub fn new(
        call: &'a Call<'a>,
        preparer: &'a Preparer<'a>,
        ledger: &'a mut Ledger,
        feed: Feed<'search>,
        observer: &'a mut dyn Observer,
    ) -> Result<Self> {
        let (store, options) = (&*call.store, &call.options);
        let backend: Box<dyn Backend> = match call.backend {
            BackendKind::Local => {
                local::check_descriptors(
                    super::session::mode::concurrency(options, call.backend).min(feed.initial.to_run as usize),
                )?;
                Box::new(Local::new(store.path(), options))
            }
            BackendKind::Slurm => Box::new(Slurm::new(store.path(), options)?),
        };
        Ok(Self {
            watch: Watch::new(options, observer)?,
            free_slots: (0..options.slots.len()).collect(),
            retries: BTreeMap::new(),
            unstored: Vec::new(),
            context: None,
            counts: Counts::default(),
            streak: Streak::new(options.max_failures.0.map(|most| most.get() as u64)),
            is_halted: false,
            is_winding_down: false,
            call,
            store,
            options,
            preparer,
            ledger,
            feed,
            backend,
        })
    }

    pub fn run(mut self) -> Result<Counts> {
        let result = self.drive();
        if let Err(error) = &result {
            self.wind_down(error);
        }
        // What a search was going to try and did not, another process has.
        if self.feed.search.as_ref().is_some_and(|search| search.has_all_trials()) && result.is_ok() && !self.is_halted
        {
            let initial = self.feed.initial;
            self.counts.skipped += (initial.to_run + initial.done + initial.taken).saturating_sub(self.counts.total());
        }
        std::mem::take(&mut self.retries).into_values().for_each(|failed| self.count(&failed));
        self.call.session.tally.add(self.counts);
        self.watch.observer.end(self.counts);
        result.map(|()| self.counts)
    }

    fn drive(&mut self) -> Result<()> {
        self.adopt_jobs()?;
        self.watch.learn_curves(self.store, self.ledger)?;
        self.counts.skipped = self.feed.initial.done + self.feed.initial.taken;
        self.watch.observer.begin(self.feed.initial);
        loop {
            signals::check()?;
            self.judge_ended()?;
            if !self.can_put_off_storing() {
                self.settle(|_| Ok(()))?;
            }
            let launched = self.launch_next()?;
            self.watch.show_progress(self.counts);
            if launched {
                continue;
            }
            self.settle(|_| Ok(()))?;
            if self.watch.active.is_empty() && !self.has_more() {
                return signals::check();
            }
            self.wait(self.next_launch_at())?;
        }
    }

    fn has_more(&self) -> bool {
        !self.is_halted && (self.feed.has_more() || !self.retries.is_empty())
    }

    fn wait(&mut self, until: Option<Instant>) -> Result<()> {
        let deadline = until.into_iter().chain(self.watch.next_deadline()).fold(Instant::now() + TICK, Instant::min);
        let waited = self.backend.wait(deadline, &mut self.watch);
        self.watch.enforce(&mut *self.backend);
        self.watch.flush(self.store).and(waited)
    }

    /// Ends every command and stores what can still be stored. Further errors are passed over, since the first is the
    /// one to report.
    fn wind_down(&mut self, error: &Error) {
        self.is_winding_down = true;
        // Those that ended while the loop was elsewhere keep their results.
        if self.call.backend == BackendKind::Local {
            _ = self.backend.wait(Instant::now(), &mut self.watch);
        }
        let is_hangup = matches!(error, Error::Interrupted { signal: SIGHUP });
        if !(is_hangup && self.call.backend == BackendKind::Slurm) {
            let (reason, how) = match signals::check() {
                Err(signal) => (signal.to_string(), Stop::Signalled),
                Ok(()) => ("the sweep was stopped by an error".to_owned(), Stop::Ask),
            };
            if !self.watch.active.is_empty() {
                let runs = counted(self.watch.active.len() as u64, "run");
                self.watch.observer.note(&format!("stopping {runs}; a second signal ends them at once"));
            }
            self.watch.stop_all(&mut *self.backend, &Outcome::failed(Failure::Interrupted, reason), how);
            let mut give_up_at = Instant::now() + self.options.grace + LAST_WAIT;
            while !self.watch.active.is_empty() && Instant::now() < give_up_at {
                if signals::received_twice() {
                    give_up_at = give_up_at.min(Instant::now() + LAST_WAIT);
                }
                _ = self.wait(None);
                self.salvage();
            }
        }
        self.salvage();
        if !self.watch.active.is_empty() {
            let runs = counted(self.watch.active.len() as u64, "run");
            self.watch.observer.note(&format!("left {runs} under way; the next exec takes care of them"));
        }
    }

    fn salvage(&mut self) {
        while self.judge_ended().is_err() {}
        _ = self.settle(|_| Ok(()));
    }
}
