//! Maximizes the acquisition function. Random steps stand in for gradients, which choices and integers lack.

use super::acquisition::AcquisitionFunction;
use super::cube::{Position, neighbour, random_position, values_at};
use super::observations::Observations;
use super::untried::Untried;
use crate::model::random::{Distribution, Rng};

const RANDOM_STARTS: usize = 100;
const BEST_TRIALS: usize = 5;
const STARTS_NEAR_BEST: usize = 100;
/// A wide, short round comes first, and then a long one from its winner.
const ROUNDS: [Round; 2] = [
    Round { kept: 4, steps: 40 },
    Round {
        kept: 1,
        steps: 120,
    },
];
const LARGEST_STEP: f64 = 0.3;
const SMALLEST_STEP: f64 = 0.002;

/// One round of local search, which takes `steps` steps from each of the `kept` best candidates.
struct Round {
    kept: usize,
    steps: usize,
}

/// A position with the score that the acquisition function gives it.
struct Candidate {
    position: Position,
    score: f64,
}

/// Returns the untried values with the highest score that a local search from many starts finds.
pub fn maximize(
    space: &[Distribution],
    acquisition: &AcquisitionFunction,
    observations: &Observations,
    untried: &Untried,
    rng: &mut Rng,
) -> Option<Vec<f64>> {
    let evaluate = |position: Position| Candidate {
        score: acquisition.score(&position),
        position,
    };
    let is_new = |candidate: &Candidate| untried.contains(&values_at(space, &candidate.position));
    let step_from = |position: &[f64], rng: &mut Rng| {
        let step_size = LARGEST_STEP * libm::pow(SMALLEST_STEP / LARGEST_STEP, rng.unit());
        evaluate(neighbour(space, position, step_size, rng))
    };

    let mut candidates: Vec<_> = (0..RANDOM_STARTS)
        .map(|_| evaluate(random_position(space, rng)))
        .collect();
    let best_trials = observations
        .scored
        .iter()
        .take(BEST_TRIALS)
        .cycle()
        .take(STARTS_NEAR_BEST);
    candidates.extend(best_trials.map(|(position, _)| step_from(position, rng)));

    for Round { kept, steps } in ROUNDS {
        candidates.sort_by(|a, b| b.score.total_cmp(&a.score));
        candidates = candidates.into_iter().filter(is_new).take(kept).collect();
        for candidate in &mut candidates {
            for _ in 0..steps {
                let next = step_from(&candidate.position, rng);
                if next.score > candidate.score && is_new(&next) {
                    *candidate = next;
                }
            }
        }
    }
    candidates
        .first()
        .map(|best| values_at(space, &best.position))
}
