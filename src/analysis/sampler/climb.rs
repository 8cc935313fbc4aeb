//! Looks for the most promising untried point. Random steps stand in for gradients, which choices and integers lack.

use super::cube::{Position, neighbour, random_position, values_at};
use super::evidence::Evidence;
use super::promise::Promise;
use super::untried::Untried;
use crate::model::random::{Distribution, Rng};

const RANDOM_STARTS: usize = 100;
const LEADING_TRIALS: usize = 5;
const STARTS_NEAR_LEADERS: usize = 100;
/// In each round, how many of the best candidates climb, and for how many steps.
const ROUNDS: [(usize, usize); 2] = [(4, 40), (1, 120)];
const LONGEST_REACH: f64 = 0.3;
const SHORTEST_REACH: f64 = 0.002;

struct Candidate {
    position: Position,
    promise: f64,
}

pub fn most_promising(
    space: &[Distribution],
    promise: &Promise,
    evidence: &Evidence,
    untried: &Untried,
    rng: &mut Rng,
) -> Option<Vec<f64>> {
    let rate = |position: Position| Candidate { promise: promise.at(&position), position };
    let is_new = |candidate: &Candidate| untried.contains(&values_at(space, &candidate.position));
    let step_from = |position: &[f64], rng: &mut Rng| {
        let reach = LONGEST_REACH * libm::pow(SHORTEST_REACH / LONGEST_REACH, rng.unit());
        rate(neighbour(space, position, reach, rng))
    };

    let mut candidates: Vec<_> = (0..RANDOM_STARTS).map(|_| rate(random_position(space, rng))).collect();
    let leaders = evidence.scored.iter().take(LEADING_TRIALS).cycle().take(STARTS_NEAR_LEADERS);
    candidates.extend(leaders.map(|(position, _)| step_from(position, rng)));

    for (climbers, steps) in ROUNDS {
        candidates.sort_by(|a, b| b.promise.total_cmp(&a.promise));
        candidates = candidates.into_iter().filter(is_new).take(climbers).collect();
        for candidate in &mut candidates {
            for _ in 0..steps {
                let next = step_from(&candidate.position, rng);
                if next.promise > candidate.promise && is_new(&next) {
                    *candidate = next;
                }
            }
        }
    }
    candidates.first().map(|best| values_at(space, &best.position))
}
