//! Replays an experiment's last race from its stored runs.

use std::collections::HashMap;

use super::columns::ColumnReader;
use super::environments;
use super::gate::{self, GateTerms};
use super::last_race;
use super::ledger::PointState;
use super::race_cases;
use super::race_gate::RaceGate;
use super::replay::each_run;
use crate::analysis::figures::WhyUndecided;
use crate::analysis::race::{Contest, RaceResult, Schedule};
use crate::model::error::Result;
use crate::model::experiment::{PartKind, RaceTerms};
use crate::model::ids::ExperimentId;
use crate::model::point::REP;
use crate::model::run::RunStatus;
use crate::results::rounds;
use crate::store::Store;

/// Tells whether the experiment's plan is a race. A later sweep replaces that plan.
pub fn is_planned(store: &Store, id: &ExperimentId) -> Result<bool> {
    store.has_plan_part(id, PartKind::Race)
}

/// Replays the race in the plan, if there is one, as far as the stored runs allow.
pub fn replay(store: &Store, id: &ExperimentId) -> Result<Option<(Contest, RaceResult)>> {
    let Some(terms) = store.race(id)? else {
        return Ok(None);
    };
    let Some(space) = last_race::space(store, id)? else {
        return Ok(None);
    };
    let repeats = space.values().get(REP).map_or(1, Vec::len) as u64;
    let mut schedule = Schedule::new(space.without(REP), terms.seed, |_, _| repeats)?;
    schedule.repeats_cases = terms.repeats_cases;
    let (mut columns, metric) = (ColumnReader::default(), terms.goal.metric.as_str().into());
    let mut values = HashMap::new();
    let ledger = each_run(
        store,
        id,
        schedule.space.shapes(),
        Default::default(),
        |row, ledger| {
            if row.status == RunStatus::Completed {
                let value = columns.run(store, row).number(&metric)?;
                values.extend(
                    value
                        .filter(|value| value.is_finite())
                        .map(|value| (row.seq, value)),
                );
            }
            ledger.enter(store, row)
        },
    )?;
    let play = |rounds: u64| {
        let (mut contest, mut round) = (schedule.contest(&terms), Vec::new());
        let mut gate = RaceGate::new(store, id, &terms, &schedule);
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
                Some(_) if gate.settle(&mut contest)? => round.clear(),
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
    let result = result(store, id, &terms, &schedule, &contest, why)?;
    Ok(Some((contest, result)))
}

/// Sums up a race. `why` says what kept it from going on, if it has no verdict.
pub fn result(
    store: &Store,
    id: &ExperimentId,
    terms: &RaceTerms,
    schedule: &Schedule,
    contest: &Contest,
    why: WhyUndecided,
) -> Result<RaceResult> {
    let mut result = RaceResult::new(contest, &schedule.points, why);
    match GateTerms::of_race(terms) {
        Some(terms) => {
            let gate = (contest.rounds > 0).then(|| gate::compare(store, id, &terms));
            result.take_check(gate.transpose()?, why);
        }
        None => race_cases::confirm(store, id, terms, &mut result)?,
    }
    result
        .notes
        .extend(environments::caveat_on_current_runs(store, id)?);
    Ok(result)
}
