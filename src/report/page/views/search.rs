//! One search as the answer shows it: its trials, its dimensions, and its best points.

use std::collections::HashSet;

use serde_json::{Value as Json, json};

use crate::model::number::{approximate, digits_to_tell_apart, grouped};
use crate::model::text::{assignments, counted, excerpt};
use crate::results::search_course::{CourseTrial, SearchCourse, TrialState};

/// The searches of an experiment together show about this many trials.
const MOST_TRIALS: usize = 2000;
const MOST_BEST_TRIALS: usize = 5;
const MOST_POINTS_OF_A_FRONT: usize = 200;
const LONGEST_VALUE: usize = 60;

/// Counts the trials that have no value to rank them by, and says what the charts leave out.
fn caption(course: &SearchCourse, shown: usize) -> String {
    let states = [
        (TrialState::Infeasible, "infeasible"),
        (TrialState::Pruned, "pruned"),
        (TrialState::Failed, "failed"),
        (TrialState::Unfinished, "unfinished"),
    ];
    let mut parts = vec![counted(course.trials.len() as u64, "trial")];
    for (state, word) in states {
        let count = course
            .trials
            .iter()
            .filter(|trial| trial.state == state)
            .count();
        parts.extend((count > 0).then(|| format!("{} {word}", grouped(count as u64))));
    }
    let mut caption = parts.join(", ") + ".";
    if shown < course.trials.len() {
        caption += &format!(
            " The charts show {}: the best, and an even sample.",
            grouped(shown as u64)
        );
    }
    caption
}

/// Describes one of so many searches.
pub fn describe(course: &SearchCourse, searches: usize) -> Json {
    let SearchCourse {
        answer,
        spec,
        trials,
    } = course;
    let ranked = course.ranked();
    let listed = ranked
        .iter()
        .enumerate()
        .filter(|(rank, trial)| match spec.goals.len() {
            1 => trial.is_chosen || *rank < MOST_BEST_TRIALS,
            _ => trial.is_chosen,
        });
    let listed: Vec<usize> = listed
        .map(|(_, trial)| trial.number)
        .take(MOST_POINTS_OF_A_FRONT)
        .collect();
    let leading: HashSet<usize> = match spec.goals.len() {
        1 => ranked
            .iter()
            .take(ranked.len().div_ceil(10))
            .map(|trial| trial.number)
            .collect(),
        _ => HashSet::new(),
    };
    let digits: Vec<usize> = (0..spec.goals.len())
        .map(|goal| digits_to_tell_apart(ranked.iter().take(2).map(|trial| trial.values[goal]), 4))
        .collect();

    let varied: Vec<usize> = (0..spec.dimensions.len())
        .filter(|&at| spec.dimensions[at].distribution.size() > 1)
        .collect();
    let dimension = |&at: &usize| {
        let of = &spec.dimensions[at];
        json!({
            "name": &*of.name,
            "is_logarithmic": of.distribution.is_logarithmic(),
            "is_whole": of.distribution.size() < u64::MAX,
            "choices": Vec::from_iter(of.choices.iter().map(|choice| excerpt(&choice.text, LONGEST_VALUE))),
        })
    };
    let shown_trial = |trial: &CourseTrial| {
        let texts: Vec<&str> = trial.point.pairs().map(|(_, value)| value).collect();
        json!({
            "number": trial.number,
            "run": trial.run,
            "state": trial.state,
            "coordinates": Vec::from_iter(varied.iter().map(|&at| trial.coordinates[at])),
            "settings": Vec::from_iter(varied.iter().map(|&at| excerpt(texts[at], LONGEST_VALUE))),
            "values": trial.values,
            "figures": Vec::from_iter(trial.values.iter().zip(&digits).map(|(&value, &digits)| approximate(value, digits))),
            "best_so_far": trial.best_so_far,
            "is_chosen": trial.is_chosen,
            "is_leading": trial.is_chosen || leading.contains(&trial.number),
        })
    };
    let stride = (trials.len() * searches).div_ceil(MOST_TRIALS).max(1);
    let is_shown = |&at: &usize| {
        at % stride == 0
            || listed.contains(&trials[at].number)
            || trials[at].best_so_far != trials[at - 1].best_so_far
    };
    let shown: Vec<Json> = (0..trials.len())
        .filter(is_shown)
        .map(|at| shown_trial(&trials[at]))
        .collect();
    json!({
        "label": assignments(answer.fixed.iter()),
        "summary": answer.summary,
        "notes": answer.notes,
        "is_confirmed": answer.result.confirmed.is_some(),
        "goals": spec.goals,
        "constraints": spec.constraints,
        "dimensions": Vec::from_iter(varied.iter().map(dimension)),
        "caption": caption(course, shown.len()),
        "trials": shown,
        "listed": listed,
        "unlisted": answer.result.best.len().saturating_sub(MOST_POINTS_OF_A_FRONT),
    })
}
