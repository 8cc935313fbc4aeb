//! Answers `exp stats`: the tests of the groups, in agreement with the experiment's conclusion.

use serde::Serialize;

use super::caveats::Caveats;
use super::conclusion::{self, Basis, Conclusion, Evidence};
use super::frames::{self, RunScope, WantedColumns};
use super::searches::SearchAnswer;
use super::{edits, group_tests, races, searches};
use crate::analysis::caveat::Caveat;
use crate::analysis::filter;
use crate::analysis::frame::Frame;
use crate::analysis::stats::{self, GroupStats};
use crate::model::error::{Result, refuse};
use crate::model::ids::ExperimentId;
use crate::model::run::RunStatus;
use crate::model::search::SearchTerms;
use crate::request;
use crate::store::Store;

/// What `exp stats` prints.
#[derive(Serialize)]
pub struct StatsAnswer {
    #[serde(flatten)]
    pub tests: GroupStats,
    /// The experiment's conclusion. It is left out when the request asks another question than the experiment does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub finding: Option<Conclusion>,
    /// What each of several searches has found.
    #[serde(skip_serializing_if = "searches::is_at_most_one")]
    pub searches: Vec<SearchAnswer>,
    /// The warnings about the request itself, such as a doubtful filter.
    #[serde(skip)]
    pub warnings: Vec<String>,
}

/// Tests whether the groups of an experiment differ.
pub fn answer(store: &Store, id: &ExperimentId, request: &request::Stats) -> Result<StatsAnswer> {
    if request.outdated && request.selection.current {
        refuse!(
            "'outdated' pools the outdated runs and 'current' leaves them out; give one of the two"
        );
    }
    if request.pool
        && (request.by.is_some() || request.baseline.is_some() || request.pair_by.is_some())
    {
        refuse!(
            "'pool' makes one group of all the runs, so it takes no 'by', 'baseline' or 'pair_by'"
        );
    }
    store.read(|| {
        let (frame, question) = group_tests::prepare(store, id, request)?;
        let mut tests = stats::analyse(&frame, &question)?;
        if frame.has_tracked_runs {
            show_only_differences(&mut tests);
        }
        let mut rows = frame.one_row_per_run(&filter::select(&frame, &request.selection.r#where)?);
        rows.retain(|&row| {
            frame.status(row) == RunStatus::Completed && !stats::is_superseded(&frame, row)
        });
        let is_plain = request.by.is_none()
            && request.baseline.is_none()
            && request.pair_by.is_none()
            && request.cluster_by.is_none()
            && request.selection.r#where.is_empty()
            && request.failed_as.is_none()
            && !request.pool
            && !request.outdated
            && frame.unplanned_left_out == 0
            && question.is_sequential() == question.race_seed.is_some();
        let has_own_goal = store
            .goal(id)?
            .is_some_and(|stored| stored.goal == question.goal);
        let finding = match is_plain && has_own_goal {
            true => conclude(store, id, &frame, &tests)?,
            false => None,
        };

        let has_the_goal = |terms: &SearchTerms| {
            terms
                .spec
                .iter()
                .any(|spec| spec.goals.contains(&question.goal))
        };
        let searches = match &finding {
            Some(finding) => finding.searches.clone(),
            // A search with several goals answers for each of them.
            None if is_plain
                && !question.is_sequential()
                && store.searches(id)?.iter().any(has_the_goal) =>
            {
                searches::replay(store, id)?
            }
            None => Vec::new(),
        };
        match searches.iter().max_by_key(|search| search.is_last) {
            Some(last) => {
                (tests.summary, tests.notes) = searches::verdict(&searches);
                tests.search = Some(last.result.clone());
            }
            None => {
                if let Some(caveat) = searches::across(store, id, &frame, &rows)? {
                    tests.summary.qualify(caveat);
                }
            }
        }

        let by = tests
            .groups
            .iter()
            .take(1)
            .flat_map(|group| group.key.keys());
        let by: Vec<String> = by.cloned().collect();
        let caveats =
            Caveats::of_groups(store, id, &frame, &rows, Some(&question.goal.metric), &by)?;
        let of_edits = caveats
            .mixed_code(false)
            .zip(edits::verdict(&edits::list(store, id)?));
        let has_edits = of_edits.is_some();
        match of_edits {
            Some((_, summary)) if is_plain => {
                (tests.summary, tests.notes) = (summary, vec![Caveat::VerdictOfEdits]);
            }
            Some((mixed_code, _)) => tests.notes.push(mixed_code),
            None => {}
        }
        caveats.apply(&mut tests.summary, &mut tests.notes, !has_edits);

        // A race has its own confidence and margin, and counts only whole rounds. Its verdict is the one that holds.
        if let Some(race) = finding.as_ref().filter(|it| it.basis == Basis::Race) {
            let agrees = race.agrees_with(&Conclusion::of_groups(&tests, &frame, &rows));
            if !agrees || race.summary.is_qualified() {
                (tests.summary, tests.notes) = (race.summary.clone(), race.notes.clone());
                tests
                    .notes
                    .extend((!agrees).then_some(Caveat::VerdictOfRace));
            }
        }
        let filters = &request.selection.r#where;
        let mut warnings = frames::warnings(store, id, &frame, filters, &[])?;
        if tests.search.is_none() {
            warnings.extend(searches::unapplied_constraints(store, id, filters)?);
        }
        Ok(StatsAnswer {
            tests,
            finding,
            searches,
            warnings,
        })
    })
}

/// Works out the experiment's conclusion, from the runs that have been read if all of those are current.
fn conclude(
    store: &Store,
    id: &ExperimentId,
    frame: &Frame,
    tests: &GroupStats,
) -> Result<Option<Conclusion>> {
    if (0..frame.row_count()).any(|row| frame.outdated(row).is_some()) {
        return Ok(conclusion::of_experiment(store, id));
    }
    let race = races::replay(store, id)?.map(|(_, result)| result);
    // A leader is described by its whole runs.
    let load_runs = || {
        let wanted = WantedColumns::named_in([&tests.metric]);
        frames::load(store, id, RunScope::Completed, true, wanted)
    };
    let runs = frame.has_case_rows().then(load_runs).transpose()?;
    let evidence = Evidence {
        frame: runs.as_ref().unwrap_or(frame),
        race: race.as_ref(),
        tests: Some(tests),
    };
    conclusion::from_evidence(store, id, &evidence)
}

/// Shows each group by the variables in which the groups differ, or else by the first, and marks those that it lacks.
fn show_only_differences(tests: &mut GroupStats) {
    let Some(first) = tests.groups.first().map(|group| group.key.clone()) else {
        return;
    };
    let differs = |name: &&String| {
        tests
            .groups
            .iter()
            .any(|group| group.key[*name] != first[*name])
    };
    let mut kept: Vec<&String> = first.keys().filter(differs).collect();
    if kept.is_empty() {
        kept.extend(first.keys().next());
    }
    for group in &mut tests.groups {
        group.shown.retain(|name, _| kept.contains(&name));
        group
            .shown
            .values_mut()
            .for_each(|value| _ = value.get_or_insert("–".into()));
    }
}
