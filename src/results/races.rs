//! Replays an experiment's last race from its stored runs.

use std::collections::HashMap;

use super::columns::ColumnReader;
use super::ledger::PointState;
use super::race_cases;
use super::replay::each_run;
use super::validity::ValidityChecker;
use crate::analysis::figures::WhyUndecided;
use crate::analysis::race::{Contest, RaceResult, Schedule};
use crate::model::error::Result;
use crate::model::experiment::{PartKind, RaceTerms};
use crate::model::ids::ExperimentId;
use crate::model::point::REP;
use crate::model::run::RunStatus;
use crate::model::space::Space;
use crate::results::rounds;
use crate::store::{Scan, Store};

/// Tells whether the experiment's plan is a race. A later sweep replaces that plan.
pub fn is_planned(store: &Store, id: &ExperimentId) -> Result<bool> {
    store.has_plan_part(id, PartKind::Race)
}

/// Returns the terms of the last race, for as long as it bears on the current runs.
///
/// A race decides from the results how many runs each point gets, so its runs need a sequential test even after a sweep
/// has added to them. Once all of them are outdated or deleted, the race no longer matters.
pub fn behind_current_runs(store: &Store, id: &ExperimentId) -> Result<Option<RaceTerms>> {
    let Some(terms) = store.race(id)? else {
        return Ok(None);
    };
    // The runs of a race from before format 5 cannot be told from others.
    if terms.execs.is_empty() || is_planned(store, id)? {
        return Ok(Some(terms));
    }
    let mut validity = ValidityChecker::new(store, id)?;
    let mut has_current_run = false;
    store.scan(id, Scan::WITHOUT_OUTPUT, |row| {
        let is_raced = terms.execs.iter().any(|exec| row.exec() == Some(&exec.0));
        has_current_run |= is_raced && !row.was_cut_short() && validity.outdated(row)?.is_none();
        Ok(())
    })?;
    Ok(has_current_run.then_some(terms))
}

/// Replays the race in the plan, if there is one, as far as the stored runs allow.
pub fn replay(store: &Store, id: &ExperimentId) -> Result<Option<(Contest, RaceResult)>> {
    let Some(terms) = store.race(id)? else {
        return Ok(None);
    };
    let Some(part) = store
        .plan_parts(id)?
        .into_iter()
        .rfind(|part| part.kind == PartKind::Race)
    else {
        return Ok(None);
    };
    let space = match part.space {
        Space::Subset { of, .. } => *of,
        whole => whole,
    };
    let repeats = space.values().get(REP).map_or(1, Vec::len) as u64;
    let schedule = Schedule::new(space.without(REP), terms.seed, |_, _| repeats)?;
    let (mut columns, metric) = (ColumnReader::default(), terms.goal.metric.as_str().into());
    let mut values = HashMap::new();
    let ledger = each_run(store, id, schedule.space.shapes(), |row, ledger| {
        if row.status == RunStatus::Completed {
            let value = columns.run(store, row).number(&metric)?;
            values.extend(
                value
                    .filter(|value| value.is_finite())
                    .map(|value| (row.seq, value)),
            );
        }
        ledger.enter(store, row)
    })?;
    let play = |rounds: u64| {
        let (mut contest, mut round) = (schedule.contest(&terms), Vec::new());
        while !schedule.is_over(&contest) && contest.rounds < rounds {
            match schedule
                .run_at(&contest, round.len())
                .map(|point| ledger.get(point.key()))
            {
                None => contest.add_round(&std::mem::take(&mut round))?,
                Some(Some(entry))
                    if matches!(entry.state, PointState::Done | PointState::Failed)
                        && !entry.was_cut_short =>
                {
                    round.push(values.get(&entry.seq).copied())
                }
                Some(_) => break,
            }
        }
        Result::<_>::Ok(contest)
    };
    let mut contest = play(u64::MAX)?;
    if terms.is_timed
        && let Some(broken) = rounds::first_broken(store, &ledger, &schedule, &contest)?
    {
        contest = play(broken)?;
    }
    let why = if schedule.is_over(&contest) {
        schedule.why_over()
    } else {
        WhyUndecided::NotOver
    };
    let mut result = RaceResult::new(&contest, &schedule.points, why);
    race_cases::confirm(store, id, &terms, &mut result)?;
    Ok(Some((contest, result)))
}
