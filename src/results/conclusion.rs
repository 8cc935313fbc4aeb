//! What an experiment has found. This is the one answer that `describe`, `stats`, `watch` and the page all give.

use std::collections::HashSet;

use serde::Serialize;

use super::caveats::Caveats;
use super::frames::{self, RunScope, WantedColumns};
use super::leader::Leader;
use super::searches::SearchAnswer;
use super::{edits, group_tests, races, searches};
use crate::analysis::caveat::Caveat;
use crate::analysis::comparison;
use crate::analysis::frame::{ColumnSource, Frame};
use crate::analysis::race::{RaceResult, RaceVerdict};
use crate::analysis::stats::{GroupStats, GroupVerdict};
use crate::analysis::verdict::Verdict;
use crate::model::case::is_repeat_or_case;
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::point::PointKey;
use crate::model::run::{Goal, RunStatus};
use crate::store::Store;

/// What a conclusion rests on. Of those that an experiment has, the first in this list is used.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Basis {
    /// The edits that the template `improve` has judged.
    Edits,
    Race,
    Search,
    /// The tests of `exp stats`, which need repeats or cases.
    Groups,
    /// Nothing but single runs.
    Runs,
}

/// How sure it is that the leader is the best.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Certainty {
    /// A test shows that it is better than every other.
    Shown,
    /// A race shows that no other is better by more than the margin.
    Equivalent,
    /// A race has decided the check against its baseline. It names no leader.
    Checked,
    /// Its value was measured again on fresh runs, but it was not tested against all others.
    Confirmed,
    /// It was tested, and the data cannot tell.
    Undecided,
    Untested,
}

/// Who leads, how sure that is, and what the reader should know before relying on it.
#[derive(Serialize)]
pub struct Conclusion {
    pub basis: Basis,
    pub certainty: Certainty,
    pub leader: Option<Leader>,
    pub summary: Verdict,
    pub notes: Vec<Caveat>,
    /// The runs that a search returns, or the best single run.
    pub runs: Vec<RunId>,
    /// What each search has found, if that is the basis. Several searches have no leader between them.
    #[serde(skip_serializing_if = "searches::is_at_most_one")]
    pub searches: Vec<SearchAnswer>,
}

/// What a caller has already read, so that it is not read twice.
pub struct Evidence<'a> {
    /// The experiment's current runs, with the goal's column.
    pub frame: &'a Frame,
    /// The race in the plan, if there is one.
    pub race: Option<&'a RaceResult>,
    /// The tests of the groups of `frame` by the goal, if the caller has made them.
    pub tests: Option<&'a GroupStats>,
}

/// Works out an experiment's conclusion. There is none without a goal, or before a run has a result.
///
/// An error becomes the summary, because the rest of a description is still worth having.
pub fn of_experiment(store: &Store, id: &ExperimentId) -> Option<Conclusion> {
    let read = || {
        let goal = store.goal(id)?.map(|stored| stored.goal);
        if goal.is_none() && store.search(id)?.is_none() && !store.has_several_commands(id)? {
            return Ok(None);
        }
        let specs = store
            .several_searches(id)?
            .into_iter()
            .filter_map(|terms| terms.spec);
        let goals: Vec<Goal> = specs.flat_map(|spec| spec.goals).chain(goal).collect();
        let wanted = WantedColumns::named_in(goals.iter().map(|goal| &goal.metric));
        let race = races::replay(store, id)?.map(|(_, result)| result);
        let evidence = Evidence {
            frame: &frames::load(store, id, RunScope::Completed, true, wanted)?,
            race: race.as_ref(),
            tests: None,
        };
        from_evidence(store, id, &evidence)
    };
    store.read(read).unwrap_or_else(|error| {
        let summary = Verdict::Unreadable(error.to_string());
        Some(Conclusion::new(Basis::Runs, Certainty::Untested, summary))
    })
}

/// Like [`of_experiment`], for a caller that has read the runs.
pub fn from_evidence(
    store: &Store,
    id: &ExperimentId,
    evidence: &Evidence,
) -> Result<Option<Conclusion>> {
    let frame = evidence.frame;
    let goal = store.goal(id)?.map(|stored| stored.goal);
    let is_completed = |row: &usize| frame.status(*row) == RunStatus::Completed;
    let rows: Vec<usize> = (0..frame.row_count()).filter(is_completed).collect();
    let metric = goal.as_ref().map(|goal| goal.metric.as_str());
    let caveats = Caveats::find(store, id, frame, &rows, metric)?;

    let mut conclusion = if let Some(summary) = edits::verdict(&edits::list(store, id)?) {
        Conclusion::new(Basis::Edits, Certainty::Confirmed, summary)
    } else if let Some(race) = evidence.race {
        Conclusion::of_race(race, frame, &rows)
    } else if let searches = searches::replay(store, id)?
        && !searches.is_empty()
    {
        Conclusion::of_searches(searches, frame, &rows, metric)
    } else if let Some(found) = of_sweep(store, id, evidence, &rows, goal.as_ref())? {
        found
    } else if caveats.pooled_commands.is_some() {
        Conclusion::new(Basis::Runs, Certainty::Untested, Verdict::None)
    } else {
        return Ok(None);
    };

    // Edits have different code by their nature.
    let mentions_code = conclusion.basis != Basis::Edits;
    caveats.apply(
        &mut conclusion.summary,
        &mut conclusion.notes,
        mentions_code,
    );
    if caveats.voids_the_test() && conclusion.certainty != Certainty::Untested {
        conclusion.certainty = Certainty::Undecided;
    }
    Ok(Some(conclusion))
}

/// Tests the groups if they have repeats or cases, and otherwise names the best single run.
fn of_sweep(
    store: &Store,
    id: &ExperimentId,
    Evidence { frame, tests, .. }: &Evidence,
    rows: &[usize],
    goal: Option<&Goal>,
) -> Result<Option<Conclusion>> {
    let Some(goal) = goal else { return Ok(None) };
    if frame.lookup_metric(&goal.metric).is_some() && has_groups_to_test(frame, rows) {
        if let Some(tests) = tests {
            return Ok(Some(Conclusion::of_groups(tests, frame, rows)));
        }
        if let Ok(tests) = group_tests::of_current_runs(store, id) {
            return Ok(Some(Conclusion::of_groups(&tests, frame, rows)));
        }
    }
    Conclusion::of_best_run(frame, rows, goal)
}

/// Tells whether there are several groups, and one of them has more than one run or has results per case.
fn has_groups_to_test(frame: &Frame, rows: &[usize]) -> bool {
    let variables = frame.with_source(ColumnSource::Variable);
    let columns: Vec<usize> = variables
        .filter(|&column| !is_repeat_or_case(&frame.columns[column].name))
        .collect();
    let mut groups = HashSet::new();
    rows.iter().zip(1..).any(|(&row, runs_so_far)| {
        let pair = |&column: &usize| Some((&*frame.columns[column].name, frame.raw(row, column)?));
        groups.insert(PointKey::of(columns.iter().filter_map(pair)));
        groups.len() > 1 && (runs_so_far > groups.len() || frame.hides_case_results)
    })
}

impl Conclusion {
    fn new(basis: Basis, certainty: Certainty, summary: Verdict) -> Self {
        Self {
            basis,
            certainty,
            leader: None,
            summary,
            notes: Vec::new(),
            runs: Vec::new(),
            searches: Vec::new(),
        }
    }

    fn of_race(race: &RaceResult, frame: &Frame, rows: &[usize]) -> Self {
        let certainty = match race.verdict {
            RaceVerdict::Winner => Certainty::Shown,
            RaceVerdict::Equivalent => Certainty::Equivalent,
            RaceVerdict::Undecided => Certainty::Undecided,
            RaceVerdict::Pass | RaceVerdict::Fail => Certainty::Checked,
        };
        let leader = race
            .groups
            .first()
            .filter(|_| race.best.is_some())
            .and_then(|best| {
                let key = best
                    .key
                    .iter()
                    .map(|(name, value)| (&**name, Some(&**value)));
                let leader = Leader::find(frame, rows, key, &race.metric)?;
                Some(leader.with_estimate(best.mean?, best.interval))
            });
        Self {
            leader,
            notes: race.notes.clone(),
            ..Self::new(Basis::Race, certainty, race.summary.clone())
        }
    }

    fn of_searches(
        mut searches: Vec<SearchAnswer>,
        frame: &Frame,
        rows: &[usize],
        metric: Option<&str>,
    ) -> Self {
        let is_single = searches.len() == 1;
        for SearchAnswer {
            result,
            leader,
            terms,
            ..
        } in &mut searches
        {
            let own_goal = terms.spec.iter().flat_map(|spec| spec.goals.first()).next();
            let metric = own_goal
                .filter(|_| !is_single)
                .map(|goal| &*goal.metric)
                .or(metric);
            *leader = result.best.first().and_then(|best| {
                let leader = Leader::of_run(frame, rows, &best.run, metric?)?;
                Some(match &result.confirmed {
                    Some(fresh) => leader.with_estimate(fresh.mean, fresh.ci95),
                    None => leader,
                })
            });
        }
        let only = searches.first().filter(|_| is_single);
        let certainty = match only.and_then(|only| only.result.confirmed.as_ref()) {
            Some(_) => Certainty::Confirmed,
            None => Certainty::Untested,
        };
        let (summary, notes) = searches::verdict(&searches);
        let best = searches.iter().flat_map(|search| &search.result.best);
        Self {
            leader: only.and_then(|only| only.leader.clone()),
            notes,
            runs: best.map(|best| best.run.clone()).collect(),
            searches,
            ..Self::new(Basis::Search, certainty, summary)
        }
    }

    /// What the tests of `exp stats` show, when they compare every group with the best one.
    pub fn of_groups(tests: &GroupStats, frame: &Frame, rows: &[usize]) -> Self {
        let measured = || tests.groups.iter().filter(|group| group.n > 0);
        let count = |verdict| measured().filter(|group| group.verdict == verdict).count();
        let certainty = match measured().count() {
            0 | 1 => Certainty::Untested,
            _ if tests.summary.is_qualified() => Certainty::Undecided,
            all if count(GroupVerdict::Worse) == all - 1 => Certainty::Shown,
            _ => Certainty::Undecided,
        };
        // The group with the best mean can lose on the cases that it shares with another.
        let first_with = |verdict| measured().find(|group| group.verdict == verdict);
        let best = first_with(GroupVerdict::Better).or(first_with(GroupVerdict::Baseline));
        let leader = best.and_then(|best| {
            let key = best
                .key
                .iter()
                .map(|(name, value)| (&**name, value.as_deref()));
            let leader = Leader::find(frame, rows, key, &tests.metric)?;
            Some(leader.with_estimate(best.mean?, best.ci95))
        });
        Self {
            leader,
            notes: tests.notes.clone(),
            ..Self::new(Basis::Groups, certainty, tests.summary.clone())
        }
    }

    fn of_best_run(frame: &Frame, rows: &[usize], goal: &Goal) -> Result<Option<Self>> {
        let Some(best) = comparison::best(frame, rows, goal)? else {
            return Ok(None);
        };
        let run = RunId(frame.id(best).to_owned());
        let leader = Leader::of_run(frame, rows, &run, &goal.metric);
        let label = leader
            .as_ref()
            .map_or(String::new(), |leader| leader.label(frame, rows));
        let value = frame.cell(best, frame.find_metric(&goal.metric)?);
        let summary = Verdict::BestRun {
            run: run.clone(),
            label,
            metric: goal.metric.clone(),
            value: value.text().to_owned(),
        };
        Ok(Some(Self {
            leader,
            runs: vec![run],
            ..Self::new(Basis::Runs, Certainty::Untested, summary)
        }))
    }

    /// Tells whether two conclusions name the same leader with the same certainty.
    pub fn agrees_with(&self, other: &Self) -> bool {
        let [own, others] = [self, other].map(|it| it.leader.as_ref().map(|leader| &leader.vars));
        self.certainty == other.certainty && own == others
    }
}
