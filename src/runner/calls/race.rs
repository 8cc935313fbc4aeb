//! A race launches only the runs that are needed to find the best point.

use std::collections::HashSet;

use super::call::Call;
use super::sweep::PointLayout;
use crate::analysis::figures::WhyUndecided;
use crate::analysis::race::{RaceResult, Schedule};
use crate::model::error::Result;
use crate::model::experiment::{PartKind, RaceTerms};
use crate::model::space::Space;
use crate::request::budget::RUNS;
use crate::results::ledger::Ledger;
use crate::results::{goal, races, units};
use crate::runner::observer::{Observer, Stopped, Totals};
use crate::runner::pick::{Picker, RacePicker, RaceSpec};

const DEFAULT_REPEATS: u64 = 100;
/// Even with a budget the number of repeats needs a limit, because all points are checked before the race starts.
const REPEATS_UNDER_A_BUDGET: u64 = 10_000;
const MOST_RUNS_UNDER_A_BUDGET: u64 = 1_000_000;

impl Call<'_> {
    fn repeats_of_a_race(&self, has_cases: bool, runs_per_repeat: u64) -> u64 {
        let budget = &self.options.scheduling.budget;
        self.options.repeats().unwrap_or(match budget.get(RUNS) {
            _ if has_cases => 1,
            _ if budget.0.is_empty() => DEFAULT_REPEATS,
            runs => (runs.unwrap_or(0.0) as u64)
                .max(REPEATS_UNDER_A_BUDGET)
                .min((MOST_RUNS_UNDER_A_BUDGET / runs_per_repeat).max(1)),
        })
    }

    fn lay_out_race(
        &self,
        over: Option<Space>,
        spec: &RaceSpec,
    ) -> Result<(PointLayout, Schedule)> {
        let layout = self.lay_out(over, true)?;
        let has_benchmarks = spec.baseline.is_some() && self.is_timed()?;
        let mut schedule = Schedule::new(layout.space.clone(), spec.seed, |cases, points| {
            self.repeats_of_a_race(cases > 0 && !has_benchmarks, points * cases.max(1))
        })?;
        if has_benchmarks {
            schedule.take_cases_as_benchmarks();
        }
        if let Some(name) = &spec.baseline {
            schedule.check_baseline(name)?;
        }
        Ok((layout, schedule))
    }

    /// Makes those checks of a race over the plan that need no stored runs.
    pub fn validate_race(&self, spec: &RaceSpec) -> Result<()> {
        goal::goal(&self.store, &self.experiment.id, &self.options.goal)?;
        self.check_placeholders(&self.lay_out_race(None, spec)?.1.space)
    }

    /// Races the points of `over`, or else those of the plan.
    pub fn race(
        &self,
        over: Option<Space>,
        spec: &RaceSpec,
        observer: &mut dyn Observer,
    ) -> Result<(RaceResult, Totals)> {
        let (store, id) = (&*self.store, &self.experiment.id);
        let RaceSpec {
            margin,
            confidence,
            seed,
            failed_as,
            ..
        } = *spec;
        let (layout, schedule) = self.lay_out_race(over, spec)?;
        let terms = RaceTerms {
            goal: goal::goal(store, id, &self.options.goal)?,
            margin,
            confidence,
            seed,
            failed_as,
            baseline: spec.baseline.clone(),
            repeats_cases: schedule.repeats_cases,
            is_timed: self.is_timed()?,
            execs: Vec::new(),
        };
        margin.map_or(Ok(()), |margin| margin.check(&terms.goal))?;
        self.record_cases(observer)?;
        let (mut part, mut abandoned) = (None, HashSet::new());
        loop {
            self.recover_lost_runs(observer)?;
            let (prepared, mut ledger) = self.prepare(
                &schedule.space,
                self.controls_for(&layout)?,
                layout.is_scripted,
            )?;
            let (mut status, _) = prepared.check_space(schedule.space.clone(), &mut ledger)?;
            let replay = |ledger: &mut Ledger| {
                let results = prepared.race_runs(&terms.goal.metric)?;
                RacePicker::replay(&terms, &schedule, results, self.concurrency(true), ledger)
            };
            let mut race = replay(&mut ledger)?;
            if terms.is_timed
                && self.reopen_later_rounds(&schedule, &race, &mut ledger, observer)?
            {
                race = replay(&mut ledger)?;
            }
            race.shuffled_by = self
                .options
                .scheduling
                .shuffle
                .unwrap_or(true)
                .then_some(terms.seed);
            if abandoned.is_empty() {
                part = self.declare(&layout, PartKind::Race, &schedule.space)?;
                self.store_terms(terms.clone())?;
                let advice = ledger
                    .advice_on_defaults()
                    .into_iter()
                    .chain(note_on_seeds(&schedule));
                status
                    .reuse_warnings
                    .notes()
                    .into_iter()
                    .chain(advice)
                    .for_each(|note| observer.note(&note));
            }
            status.counts.to_run = race.runs_left().unwrap_or(0);
            status.counts.is_race = true;
            observer.standings(0, &|| race.standings());
            let totals = prepared.dispatch(&mut ledger, status, &mut race, observer)?;
            // The process that had a run may have died since the space was checked. Checking it again frees that run's
            // point.
            if totals.stopped.is_none()
                && race.abandoned.is_some_and(|run| abandoned.insert(run))
                && !store.is_scratch()
            {
                store.mark_lost_runs()?;
                self.session.totals.runs.borrow_mut().unlaunched -= totals.unlaunched;
                continue;
            }
            let taken = race.taken(&ledger);
            self.outdate_the_rest(&ledger, &taken)?;
            if race.is_over() {
                race.results.metric.check(1)?;
                store.write(|| {
                    part.iter().try_for_each(|row| {
                        store.replace_plan_part(*row, &self.session.record.id, &taken)
                    })
                })?;
            }
            let why = self.why_no_verdict(&race, &schedule, totals.stopped);
            let mut result = races::result(store, id, &terms, &schedule, &race.contest, why)?;
            for caveat in race.results.metric.unit_caveats() {
                units::add_caveat(caveat, &mut result.summary, &mut result.notes);
            }
            self.session.totals.race.replace(Some(result.clone()));
            return Ok((result, totals));
        }
    }

    /// Stores the settings of this race, and adds this process to those that have raced, so that readers can recognize
    /// the race's runs.
    fn store_terms(&self, mut terms: RaceTerms) -> Result<()> {
        let (store, id) = (&self.store, &self.experiment.id);
        store.write(|| {
            terms.execs = store.race(id)?.map_or(Vec::new(), |earlier| earlier.execs);
            if !terms.execs.contains(&self.session.record.id) {
                terms.execs.push(self.session.record.id.clone());
            }
            store.set_race(id, &terms)
        })
    }

    /// Marks the runs that `refresh` would have redone, but that the race did not need, as replaced by the race's last
    /// run. Otherwise readers would pool the results of the old code with those of the new.
    fn outdate_the_rest(&self, ledger: &Ledger, taken: &Space) -> Result<()> {
        let store = &self.store;
        let Some(last) = taken
            .points()
            .filter_map(|point| Some(ledger.get(point.key())?.seq))
            .max()
        else {
            return Ok(());
        };
        store.write(|| {
            for seq in ledger.not_redone().filter(|seq| *seq < last) {
                if let Some((old, by)) = store.run_at(seq)?.zip(store.run_at(last)?) {
                    store.add_replacement(&old, &by)?;
                }
            }
            Ok(())
        })
    }

    fn why_no_verdict(
        &self,
        race: &RacePicker,
        schedule: &Schedule,
        stopped: Option<Stopped>,
    ) -> WhyUndecided {
        match stopped {
            _ if race.is_over() => schedule.why_over(),
            Some(Stopped::Budget) => WhyUndecided::Budget,
            Some(Stopped::Deadline) => WhyUndecided::Deadline,
            Some(Stopped::Drain) => WhyUndecided::Drain,
            Some(Stopped::OnResult) => WhyUndecided::OnResult,
            Some(Stopped::MaxFailures) => WhyUndecided::MaxFailures,
            Some(Stopped::TemporaryFailures) => WhyUndecided::TemporaryFailures,
            Some(Stopped::StageFailed) => WhyUndecided::StageFailed,
            None if self.session.mode.dry_run => WhyUndecided::DryRun,
            None => WhyUndecided::AbandonedRun,
        }
    }
}

fn note_on_seeds(schedule: &Schedule) -> Option<String> {
    let seeds: HashSet<_> = schedule
        .points
        .iter()
        .filter_map(|point| Some(&point.get("seed")?.text))
        .collect();
    (seeds.len() > 1).then(|| "each value of 'seed' races as a point of its own; to repeat a point, use {rep} as the seed".into())
}
