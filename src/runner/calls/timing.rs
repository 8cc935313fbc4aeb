//! Keeps timed runs comparable. A machine's speed drifts, so only runs that were made together may be paired.

use std::collections::HashMap;

use super::call::Call;
use crate::analysis::race::Schedule;
use crate::model::error::Result;
use crate::model::ids::ExecId;
use crate::model::point::{PointKey, REV};
use crate::model::run::Goal;
use crate::model::space::Space;
use crate::model::text::counted;
use crate::results::ledger::Ledger;
use crate::results::rounds;
use crate::runner::observer::Observer;
use crate::runner::pick::RacePicker;

impl Call<'_> {
    pub(super) fn has_timed_goal(&self) -> Result<bool> {
        Ok(self.goals()?.iter().any(Goal::is_timed))
    }

    /// Tells whether the call measures time. A warm-up shows that it does, whatever the goal is called.
    pub(super) fn is_timed(&self) -> Result<bool> {
        Ok(self.has_timed_goal()?
            || self
                .options
                .scheduling
                .warmup
                .is_some_and(|launches| launches > 0))
    }

    /// Warns if timed runs are going to compete for the machine.
    pub(super) fn warn_of_competing_runs(&self, concurrency: usize, to_run: u64) -> Result<()> {
        if concurrency > 1 && to_run > 1 && !self.backend.outlives_exp() && self.is_timed()? {
            self.session.warnings.once(format!(
                "up to {concurrency} timed runs go at once and compete for this machine, which distorts their times; --jobs 1 avoids that"
            ));
        }
        Ok(())
    }

    /// Reopens the runs of a sweep that have no partner of every other revision from the same process. Returns whether
    /// there were any.
    pub(super) fn reopen_broken_rounds(
        &self,
        space: &Space,
        ledger: &mut Ledger,
        observer: &mut dyn Observer,
    ) -> Result<bool> {
        let mut rounds: HashMap<PointKey, Vec<PointKey>> = HashMap::new();
        for (_, point, key) in space.distinct_points() {
            rounds
                .entry(point.without(REV).key())
                .or_default()
                .push(key);
        }
        let mut broken = Vec::new();
        for round in rounds.into_values() {
            if !rounds::is_whole(&self.store, ledger, round.iter().copied())? {
                broken.extend(round);
            }
        }
        self.time_again(broken, ledger, observer)
    }

    /// Reopens the runs of a race from its first round on that one process has not run whole. Returns whether there were
    /// any.
    pub(super) fn reopen_later_rounds(
        &self,
        schedule: &Schedule,
        race: &RacePicker,
        ledger: &mut Ledger,
        observer: &mut dyn Observer,
    ) -> Result<bool> {
        let broken = rounds::first_broken(&self.store, ledger, schedule, &race.contest)?;
        let Some(first) = broken.or((!race.is_over()).then_some(race.contest.rounds)) else {
            return Ok(false);
        };
        let of_round = |round| {
            (0..schedule.points.len()).flat_map(move |point| schedule.keys_in_round(round, point))
        };
        self.time_again(
            (first..schedule.rounds()).flat_map(of_round),
            ledger,
            observer,
        )
    }

    /// Reopens the finished runs of these points, unless another process is still at work on their rounds. Returns
    /// whether there were any.
    fn time_again(
        &self,
        points: impl IntoIterator<Item = PointKey>,
        ledger: &mut Ledger,
        observer: &mut dyn Observer,
    ) -> Result<bool> {
        let mut is_at_work: HashMap<ExecId, bool> = HashMap::new();
        let mut reopened = 0;
        for key in points {
            let Some(exec) = rounds::exec_of(&self.store, ledger, key)? else {
                continue;
            };
            if !is_at_work.contains_key(&exec) {
                is_at_work.insert(exec.clone(), self.store.is_alive(&exec)?);
            }
            if !is_at_work[&exec] {
                ledger.reopen(key);
                reopened += 1;
            }
        }
        if reopened > 0 {
            observer.note(&format!(
                "setting aside {} of an earlier call, since times are compared only within a round that one call ran",
                counted(reopened, "run")
            ));
        }
        Ok(reopened > 0)
    }
}
