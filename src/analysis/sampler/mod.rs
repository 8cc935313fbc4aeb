//! Chooses the next point of a search: a Gaussian process is fitted to the trials so far, and the point with the
//! highest expected improvement wins. Nothing is kept between calls, so a stopped search goes on from its runs alone.

mod cholesky;
mod climb;
mod cube;
mod evidence;
mod kernel;
mod process;
mod promise;
#[cfg(test)]
mod tests;
mod untried;

use crate::model::random::{Distribution, Rng};
use evidence::Evidence;
use promise::Promise;
use untried::Untried;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    /// Lower is better. A loss that is NaN or infinite counts as [`Outcome::Failed`].
    Loss(f64),
    Pruned,
    Failed,
    Pending,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Trial {
    /// One for each dimension, inside the space: the value itself, or the index of a choice.
    pub values: Vec<f64>,
    pub outcome: Outcome,
}

/// Values that no trial has, or `None` once the space is used up. The same arguments give the same answer.
pub fn suggest(space: &[Distribution], trials: &[Trial], seed: u64) -> Option<Vec<f64>> {
    if space.contains(&Distribution::Choice { count: 0 }) {
        return None;
    }
    let mut rng = Rng::new(Rng::new(seed).next_u64() ^ Rng::new(!(trials.len() as u64)).next_u64());
    let untried = Untried::new(space, trials);
    let evidence = Evidence::new(space, trials);
    Promise::learn(&evidence, &mut rng)
        .and_then(|promise| climb::most_promising(space, &promise, &evidence, &untried, &mut rng))
        .or_else(|| untried.spread_out(&mut rng))
}
