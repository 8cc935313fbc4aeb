//! The course of each search, trial by trial, and what it has found among the trials that pass a filter.
//!
//! A trial passes if any of its runs does, and is then judged whole. So a filter can neither pick the lucky repeats of
//! a point, nor lift a constraint.

use std::collections::HashSet;

use serde::Serialize;

use super::caveats::Caveats;
use super::frames::{self, RunScope, WantedColumns};
use super::searches::{self, SearchAnswer};
use crate::analysis::caveat::Caveat;
use crate::analysis::filter;
use crate::analysis::sampler::TrialOutcome;
use crate::analysis::search::{SearchResult, TrialEntry, Trials};
use crate::analysis::verdict::Verdict;
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::point::Point;
use crate::model::run::RunStatus;
use crate::model::search::SearchSpec;
use crate::store::Store;

/// What has become of a trial.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum TrialState {
    Feasible,
    /// It has a value, but breaks a constraint.
    Infeasible,
    Pruned,
    Failed,
    Unfinished,
}

/// One trial in the course of a search.
pub struct CourseTrial {
    /// Its place among all trials of the search, from 1.
    pub number: usize,
    /// A run that stands for it.
    pub run: RunId,
    pub point: Point,
    /// Its place on each dimension: the number itself, or the index of a choice.
    pub coordinates: Vec<f64>,
    pub state: TrialState,
    /// Its mean of each goal. A pruned trial has only the best value of the first goal that it reported.
    pub values: Vec<f64>,
    /// The best value of the first goal among the feasible trials up to this one.
    pub best_so_far: Option<f64>,
    /// Whether the search returns it, as its best point or as a point of its front.
    pub is_chosen: bool,
}

/// One search with its trials, oldest first.
pub struct SearchCourse {
    pub answer: SearchAnswer,
    pub spec: SearchSpec,
    pub trials: Vec<CourseTrial>,
}

/// The searches of an experiment under some filters.
#[derive(Default)]
pub struct SearchCourses {
    /// Those that have a trial that passes.
    pub courses: Vec<SearchCourse>,
    /// What they have found together. It is worked out only under a filter, since `stats` says it otherwise.
    pub verdict: Option<(Verdict, Vec<Caveat>)>,
    pub warnings: Vec<String>,
}

/// Replays the searches, and narrows each to the trials that pass the filters.
pub fn read(store: &Store, id: &ExperimentId, filters: &[String]) -> Result<SearchCourses> {
    let searches = searches::replay_with_trials(store, id)?;
    let Some((_, last)) = searches.last() else {
        return Ok(SearchCourses::default());
    };
    if filters.is_empty() {
        let whole = |(answer, trials)| SearchCourse::new(answer, trials, |_| true);
        return Ok(SearchCourses {
            courses: searches.into_iter().map(whole).collect(),
            ..SearchCourses::default()
        });
    }
    let metric = last.spec.goals[0].metric.clone();
    let wanted = WantedColumns::named_in(filters).with([&metric]);
    let frame = frames::load(store, id, RunScope::Every, true, wanted)?;
    let mut rows = filter::select(&frame, filters)?;
    let passing: HashSet<&str> = rows.iter().map(|&row| frame.id(row)).collect();
    let passes = |entry: &TrialEntry| entry.runs.values().any(|run| passing.contains(&*run.id.0));
    let narrowed = |(answer, trials)| SearchCourse::new(answer, trials, passes);
    let mut courses: Vec<SearchCourse> = searches.into_iter().map(narrowed).collect();
    courses.retain(|course| !course.trials.is_empty());

    let answers: Vec<SearchAnswer> = courses.iter().map(|course| course.answer.clone()).collect();
    let (mut summary, mut notes) = match answers.is_empty() {
        true => (
            Verdict::NoResults {
                metric: metric.clone(),
            },
            Vec::new(),
        ),
        false => searches::verdict(&answers),
    };
    rows.retain(|&row| frame.status(row) == RunStatus::Completed);
    Caveats::find(store, id, &frame, &rows, Some(&metric))?.apply(&mut summary, &mut notes, true);
    Ok(SearchCourses {
        courses,
        verdict: Some((summary, notes)),
        warnings: frames::warnings(store, id, &frame, filters, &[])?,
    })
}

impl SearchCourse {
    fn new(
        mut answer: SearchAnswer,
        mut trials: Trials,
        passes: impl Fn(&TrialEntry) -> bool,
    ) -> Self {
        let spec = trials.spec.clone();
        let numbered = trials.iter().zip(1..).filter(|(entry, _)| passes(entry));
        let mut course: Vec<CourseTrial> = numbered
            .filter_map(|(entry, number)| CourseTrial::new(&trials, entry, number))
            .collect();
        let is_winner = |trial: &CourseTrial| {
            answer
                .result
                .best
                .iter()
                .any(|best| best.vars == trial.point.texts())
        };
        // A confirmed winner is also the best of any part that holds it, and its fresh runs give the fairer figure.
        let keeps_winner = answer.result.confirmed.is_some() && course.iter().any(is_winner);
        if !keeps_winner && !trials.iter().all(&passes) {
            trials.narrow(&passes);
            answer = SearchAnswer::new(answer.terms, SearchResult::of(&trials));
        }
        let (goal, mut best) = (&spec.goals[0], None);
        for trial in &mut course {
            if trial.state == TrialState::Feasible
                && best.is_none_or(|best| goal.loss(trial.values[0]) < goal.loss(best))
            {
                best = Some(trial.values[0]);
            }
            trial.best_so_far = best;
            let vars = trial.point.texts();
            if let Some(chosen) = answer.result.best.iter().find(|best| best.vars == vars) {
                (trial.is_chosen, trial.run) = (true, chosen.run.clone());
            }
        }
        Self {
            answer,
            spec,
            trials: course,
        }
    }

    /// Lists the feasible trials, the best by the first goal first.
    pub fn ranked(&self) -> Vec<&CourseTrial> {
        let mut ranked: Vec<_> = self
            .trials
            .iter()
            .filter(|trial| trial.state == TrialState::Feasible)
            .collect();
        let loss = |trial: &CourseTrial| self.spec.goals[0].loss(trial.values[0]);
        ranked.sort_by(|one, other| loss(one).total_cmp(&loss(other)));
        ranked
    }
}

impl CourseTrial {
    fn new(trials: &Trials, entry: &TrialEntry, number: usize) -> Option<Self> {
        let runs = trials.runs(entry);
        let outcome = trials.outcome(&runs);
        let (state, losses) = match (outcome.measurement(), &outcome) {
            (Some(of), _) if of.is_feasible() => (TrialState::Feasible, of.losses.clone()),
            (Some(of), _) => (TrialState::Infeasible, of.losses.clone()),
            (_, TrialOutcome::Pruned(progress)) => (
                TrialState::Pruned,
                Vec::from_iter(Some(progress.loss).filter(|loss| loss.is_finite())),
            ),
            (_, TrialOutcome::Pending) => (TrialState::Unfinished, Vec::new()),
            _ => (TrialState::Failed, Vec::new()),
        };
        let run = runs
            .iter()
            .find(|run| run.measurement().is_some())
            .or(runs.last())?;
        let goals = trials.spec.goals.iter();
        Some(Self {
            number,
            run: run.id.clone(),
            point: entry.point.clone(),
            coordinates: entry.values.clone(),
            state,
            values: goals
                .zip(losses)
                .map(|(goal, loss)| goal.loss(loss))
                .collect(),
            best_so_far: None,
            is_chosen: false,
        })
    }
}
