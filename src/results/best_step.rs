//! The value of one key at the step where another is lowest or highest, as in `test_acc@max(val_acc)`.

use std::cmp::Ordering;

use crate::model::column::BestStep;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::json::{Object, View};
use crate::model::number;
use crate::model::steps::{End, StepKey};
use crate::store::Store;

/// Returns the JSON of the column in one run. If the run has no such steps, it looks at two lists in its output, whose
/// JSON `output` gives.
pub fn value<'a>(
    store: &Store,
    run: &RunId,
    column: &BestStep,
    mut output: impl FnMut(&str) -> Option<&'a str>,
) -> Result<Option<String>> {
    let extremes = store.extremes(run)?;
    let is_in_steps = |key| extremes.get(column.end, key).is_some();
    let value = if is_in_steps(&column.key) && is_in_steps(&column.chosen_by) {
        let step_key = StepKey::stored(store.step_key(run)?.as_deref());
        let mut steps = Vec::new();
        store.each_step(run, |step| {
            if step.metric(&column.key).is_some() || step.metric(&column.chosen_by).is_some() {
                steps.push(step);
            }
            Ok(())
        })?;
        in_steps(&steps, &step_key, column)
    } else {
        let lists = output(&column.key).zip(output(&column.chosen_by));
        lists.and_then(|(values, scores)| in_lists(values, scores, column.end))
    };
    Ok(value.map(number::to_json))
}

/// Returns the position of the best score. Of several equal ones it takes the first, as early stopping does.
fn best_position(scores: impl Iterator<Item = Option<f64>>, end: End) -> Option<usize> {
    let is_better = |score: f64, best: f64| match end {
        End::Min => score < best,
        End::Max => score > best,
    };
    scores
        .enumerate()
        .filter_map(|(at, score)| Some((at, score.filter(|score| !score.is_nan())?)))
        .reduce(|best, next| match is_better(next.1, best.1) {
            true => next,
            false => best,
        })
        .map(|(at, _)| at)
}

fn in_steps(steps: &[Object], step_key: &StepKey, column: &BestStep) -> Option<f64> {
    let score = |step: &Object| step.metric(&column.chosen_by);
    let best = best_position(steps.iter().map(score), column.end)?;
    if let Some(value) = steps[best].metric(&column.key) {
        return Some(value);
    }
    // Many programs log each key on a line of its own, under the same step number.
    let same_step = || {
        let is_same = |step: &Object| step_key.compare(step, &steps[best]) == Some(Ordering::Equal);
        (steps.iter().enumerate()).filter(move |(_, step)| is_same(step))
    };
    let values: Vec<f64> = same_step()
        .filter_map(|(_, step)| step.metric(&column.key))
        .collect();
    let scored: Vec<usize> = same_step()
        .filter_map(|(at, step)| score(step).map(|_| at))
        .collect();
    match scored.len() {
        // A key that is logged several times in an epoch counts with its last value there.
        1 => values.last().copied(),
        // A program that has gone through this step several times has logged both keys each time.
        times if times == values.len() => Some(values[scored.iter().position(|&at| at == best)?]),
        _ => None,
    }
}

fn in_lists(values: &str, scores: &str, end: End) -> Option<f64> {
    let (View::List(values), View::List(scores)) = (View::of(values), View::of(scores)) else {
        return None;
    };
    // Lists of different lengths were not measured at the same steps.
    if values.len() != scores.len() {
        return None;
    }
    let scores = scores.iter().map(|item| View::of(item.get()).metric());
    View::of(values[best_position(scores, end)?].get()).metric()
}
