//! Claiming points and starting their runs.

use std::time::Instant;

use super::watch::Active;
use super::{Attempt, Dispatcher};
use crate::model::error::Result;
use crate::model::experiment::ExperimentStatus;
use crate::model::ids::RunId;
use crate::model::point::{Point, Value};
use crate::model::run::{Context, Outcome};
use crate::model::text::counted;
use crate::model::time::Timestamp;
use crate::ops::ledger::State;
use crate::request::{RunContext, Work};
use crate::runner::backend::{Event, Launch, Sink, ended_now};
use crate::runner::session::mode::BackendKind;
use crate::runner::signals;
use crate::store::NewRun;

/// A run that is ready to start, if nobody else has its point.
struct Prepared {
    id: RunId,
    active: Active,
    context: Context,
    /// `None` when the work is a function.
    launch: Option<Launch>,
}

impl Dispatcher<'_, '_> {
    fn free_places(&self) -> usize {
        crate::runner::session::mode::concurrency(self.options, self.call.backend)
            .saturating_sub(self.watch.active.len())
    }

    fn rate_allows_at(&self) -> Option<Instant> {
        self.call.session.rate_limiter.blocked_until(self.options.rate)
    }

    fn takes_new_points(&self) -> bool {
        self.feed.has_more() && !self.streak.is_too_long()
    }

    /// When a launch that waits only for the clock can happen.
    pub(super) fn next_launch_at(&self) -> Option<Instant> {
        let retry_at = self.retries.first_key_value().filter(|_| !self.takes_new_points()).map(|((due, _), _)| *due);
        retry_at.max(self.rate_allows_at()).filter(|at| *at > Instant::now())
    }

    /// Returns whether there was anything to try.
    pub(super) fn launch_next(&mut self) -> Result<bool> {
        if !self.has_more() || self.free_places() == 0 || self.rate_allows_at().is_some_and(|at| at > Instant::now()) {
            return Ok(false);
        }
        let most = if self.options.rate.is_some() { 1 } else { self.free_places() }.min(self.backend.room()?);
        let mut batch = Vec::new();
        while batch.len() < most
            && let Some(attempt) = self.next_attempt()?
        {
            batch.push(self.prepare(attempt)?);
        }
        if batch.is_empty() {
            return Ok(false);
        }
        self.call.session.record.announce(self.store)?;
        signals::check()?;
        let claimed = self.settle(|this| this.claim(batch))?;
        self.start(claimed).map(|()| true)
    }

    fn next_attempt(&mut self) -> Result<Option<Attempt>> {
        if let Some(due) = self.retries.first_entry().filter(|first| first.key().0 <= Instant::now()) {
            let failed = due.remove().active.attempt;
            return Ok(Some(Attempt { earlier_failures: failed.earlier_failures + 1, is_adopted: false, ..failed }));
        }
        while self.takes_new_points()
            && let Some(point) = self.feed.next(self.store, self.ledger, self.call.session)?
        {
            let attempt = Attempt { key: Some(point.key()), point, earlier_failures: 0, is_adopted: false };
            if self.is_free(&attempt) {
                return Ok(Some(attempt));
            }
            self.counts.skipped += 1;
        }
        Ok(None)
    }

    fn is_free(&self, attempt: &Attempt) -> bool {
        let mark = attempt.key.and_then(|key| self.ledger.get(key));
        attempt.earlier_failures > 0 || mark.is_none_or(|mark| mark.state == State::Failed)
    }

    fn prepare(&mut self, attempt: Attempt) -> Result<Prepared> {
        let (id, slot) = (RunId::fresh(), self.free_slots.pop_first());
        let vars = self.preparer.vars(&attempt.point);
        let run = RunContext { vars: &vars, run: &id, slot: slot.map(|slot| &self.options.slots[slot]) };
        let launch = self.preparer.launch(&run)?;
        self.call.session.warnings.show(self.watch.observer);
        let context = self.preparer.context(&attempt.point, &self.call.session.ledgers.hashes)?;
        let cwd = launch.as_ref().and_then(|launch| launch.cwd.clone());
        let active = Active::new(attempt, slot, self.preparer.artifacts(&run), cwd, self.options);
        Ok(Prepared { id, active, context, launch })
    }

    /// Inserts the runs whose points are still free. The write lock makes the look and the insertion one step.
    fn claim(&mut self, mut batch: Vec<Prepared>) -> Result<Vec<Prepared>> {
        let (store, experiment, session) = (self.store, &self.call.experiment.id, self.call.session);
        store.write(|| {
            self.ledger.catch_up(store)?;
            for lost in batch.extract_if(.., |prepared| !self.is_free(&prepared.active.attempt)).collect::<Vec<_>>() {
                self.free_slots.extend(lost.active.slot);
                self.counts.skipped += 1;
            }
            session.record.save(store)?;
            if self.context.is_none() {
                store.set_experiment_status(experiment, ExperimentStatus::Running)?;
            }
            let (spools, now) = (self.backend.reserve(batch.len()), Timestamp::now());
            for (at, Prepared { id, active, context, launch }) in batch.iter().enumerate() {
                let cwd = active.cwd.as_ref().and_then(|cwd| std::path::absolute(cwd).ok());
                let context = self.context_id(context)?;
                let seq = store.insert_run(&NewRun {
                    id,
                    experiment,
                    point: &active.attempt.point,
                    context,
                    started_at: spools.is_empty().then_some(&now),
                    exec: Some(&session.record.id),
                    command: launch.as_ref().map(|launch| &launch.command),
                    cwd: cwd.as_ref().and_then(|cwd| cwd.to_str()),
                    spool: spools.get(at).map(String::as_str),
                })?;
                if let Some(key) = active.attempt.key {
                    self.ledger.claim(store, key, seq, id, context)?;
                }
            }
            Ok(batch)
        })
    }

    fn context_id(&mut self, context: &Context) -> Result<i64> {
        match &self.context {
            Some((known, id)) if known == context => Ok(*id),
            _ => Ok(self
                .context
                .insert((context.clone(), self.store.intern_context(&self.call.experiment.id, context)?))
                .1),
        }
    }

    fn start(&mut self, batch: Vec<Prepared>) -> Result<()> {
        let mut launches = Vec::new();
        for Prepared { id, active, launch, .. } in batch {
            self.call.session.rate_limiter.note_launch();
            self.watch.active.insert(id.clone(), active);
            match launch {
                Some(launch) => {
                    self.watch.observer.launched(&id, &|| launch.command.line());
                    launches.push(launch);
                }
                None => self.call_function(&id)?,
            }
        }
        self.backend.start(launches, &mut self.watch)
    }

    fn call_function(&mut self, id: &RunId) -> Result<()> {
        let (Work::Function(function), Some(active)) = (self.options.work()?, self.watch.active.get_mut(id)) else {
            return Ok(());
        };
        let (vars, started) = (self.preparer.vars(&active.attempt.point), Instant::now());
        let run = RunContext { vars: &vars, run: id, slot: active.slot.map(|slot| &self.options.slots[slot]) };
        let called = signals::in_user_code(|| function.output(&run, self.options.scheduling.timeout));
        let (outcome, result) = active.take_produced(called);
        self.watch.event(id, Event::Ended(ended_now(outcome.unwrap_or(Outcome::Completed), Some(started.elapsed()))));
        result
    }

    /// Takes over the cluster jobs of a process that is gone: those of this sweep's points, and those that the same
    /// command made for points which have since been edited out.
    pub(super) fn adopt_jobs(&mut self) -> Result<()> {
        let (store, session) = (self.store, self.call.session);
        let mut points = std::mem::take(&mut self.feed.unattended);
        if self.call.backend == BackendKind::Slurm && !store.orphaned_jobs(&self.call.experiment.id)?.is_empty() {
            session.record.announce(store)?;
            store.write(|| {
                session.record.save(store)?;
                for (seq, id, spool) in store.orphaned_jobs(&self.call.experiment.id)? {
                    let (run, point) = (store.run(&id)?, points.remove(&seq));
                    if point.is_none() && run.command_fingerprint.as_ref() != Some(&self.preparer.command_fingerprint) {
                        continue;
                    }
                    store.adopt(&id, &session.record.id)?;
                    store.clear_streams(&id)?;
                    self.backend.adopt(&run, &spool);
                    self.feed.initial.to_run += u64::from(point.is_some());
                    let stored = || {
                        Point(run.vars.iter().map(|(name, text)| (name.as_str().into(), Value::text(text))).collect())
                    };
                    let attempt = Attempt {
                        key: point.as_ref().map(Point::key),
                        point: point.unwrap_or_else(stored),
                        earlier_failures: 0,
                        is_adopted: true,
                    };
                    let vars = self.preparer.vars(&attempt.point);
                    let artifacts = self.preparer.artifacts(&RunContext { vars: &vars, run: &id, slot: None });
                    self.watch.active.insert(
                        id,
                        Active::new(attempt, self.free_slots.pop_first(), artifacts, run.cwd, self.options),
                    );
                }
                Ok(())
            })?;
        }
        if !self.watch.active.is_empty() {
            let jobs = counted(self.watch.active.len() as u64, "Slurm job");
            self.watch.observer.note(&format!("collecting {jobs} that an earlier exec submitted"));
        }
        self.feed.initial.taken += points.len() as u64;
        Ok(())
    }
}
