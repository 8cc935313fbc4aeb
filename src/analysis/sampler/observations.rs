//! Sorts the trials by what they tell, and picks the ones that a model is fitted to.

use super::cube::{Position, index_below, position_of};
use super::gaussian_process::TrainingSet;
use super::trial::{Outcome, Trial};
use crate::model::random::{Distribution, Rng};

/// A model is fitted to at most this many trials, because fitting takes cubic time.
const MOST_TRAINING_POINTS: usize = 64;
/// A pruned run is taken to have ended behind this share of the runs that finished.
const PRUNED_RANK: f64 = 0.9;
/// The scale turns logarithmic at this many times the median distance from the best loss.
const LINEAR_SPAN: f64 = 3.0;
/// Warped losses approach this bound.
const HIGHEST_WARPED: f64 = 4.0;

/// The positions of the trials, sorted by how they ended.
#[derive(Default)]
pub struct Observations {
    /// These trials gave a finite loss, which is beside each. The best comes first.
    pub scored: Vec<(Position, f64)>,
    pub pruned: Vec<Position>,
    pub failed: Vec<Position>,
    pub pending: Vec<Position>,
}

impl Observations {
    pub fn new(space: &[Distribution], trials: &[Trial]) -> Self {
        let mut observations = Self::default();
        for trial in trials {
            let position = position_of(space, &trial.values);
            match trial.outcome {
                Outcome::Loss(loss) if loss.is_finite() => {
                    observations.scored.push((position, loss))
                }
                Outcome::Loss(_) | Outcome::Failed => observations.failed.push(position),
                Outcome::Pruned => observations.pruned.push(position),
                Outcome::Pending => observations.pending.push(position),
            }
        }
        observations.scored.sort_by(|a, b| a.1.total_cmp(&b.1));
        observations
    }

    pub fn finished_count(&self) -> usize {
        self.scored.len() + self.pruned.len() + self.failed.len()
    }

    /// Returns the losses on a scale that suits the model, or `None` while no trial has done better than another.
    pub fn losses(&self, rng: &mut Rng) -> Option<TrainingSet> {
        let warped = warp(
            &self
                .scored
                .iter()
                .map(|(_, loss)| *loss)
                .collect::<Vec<_>>(),
        );
        let pruned_loss = *warped.get((warped.len() as f64 * PRUNED_RANK) as usize)?;
        // Even when the finished runs tie, a pruned one is worse.
        let pruned_loss = if pruned_loss > 0.0 { pruned_loss } else { 1.0 };
        let scored = self.scored.iter().map(|(position, _)| position).zip(warped);
        let all = scored
            .chain(self.pruned.iter().map(|position| (position, pruned_loss)))
            .collect();
        let examples: TrainingSet = subsample(all, MOST_TRAINING_POINTS, rng)
            .into_iter()
            .map(|(at, loss)| (at.clone(), loss))
            .collect();
        examples
            .targets
            .iter()
            .any(|&loss| loss > 0.0)
            .then_some(examples)
    }

    /// Returns 1 where a trial ran and -1 where one failed, or `None` while none has failed.
    pub fn successes(&self, rng: &mut Rng) -> Option<TrainingSet> {
        if self.failed.is_empty() {
            return None;
        }
        let failed = subsample(
            self.failed.iter().rev().collect(),
            MOST_TRAINING_POINTS / 2,
            rng,
        );
        let ran = self
            .scored
            .iter()
            .map(|(position, _)| position)
            .chain(&self.pruned)
            .collect();
        let ran = subsample(ran, MOST_TRAINING_POINTS / 2, rng)
            .into_iter()
            .map(|position| (position.clone(), 1.0));
        Some(
            ran.chain(failed.into_iter().map(|position| (position.clone(), -1.0)))
                .collect(),
        )
    }
}

/// Keeps at most `count` items: half from the front, and the others at random, so that no region is left out for good.
fn subsample<T>(mut items: Vec<T>, count: usize, rng: &mut Rng) -> Vec<T> {
    if items.len() > count {
        for slot in count / 2..count {
            let drawn = slot + index_below(items.len() - slot, rng);
            items.swap(slot, drawn);
        }
        items.truncate(count);
    }
    items
}

/// Maps ascending losses to 0 and up: nearly linear among the good ones, then logarithmic, then flat, so that a run
/// that diverged does not drown the differences that matter. The unit and offset of the loss have no effect.
fn warp(losses: &[f64]) -> Vec<f64> {
    let Some(&best) = losses.first() else {
        return Vec::new();
    };
    // Halved, because a difference can overflow.
    let excesses: Vec<_> = losses.iter().map(|loss| loss / 2.0 - best / 2.0).collect();
    let worse = &excesses[excesses.partition_point(|&excess| excess <= 0.0)..];
    let median = worse
        .get(worse.len().saturating_sub(1) / 2)
        .copied()
        .unwrap_or(1.0);
    let logarithms = excesses
        .iter()
        .map(|excess| libm::log1p(excess / median / LINEAR_SPAN));
    logarithms
        .map(|logarithm| HIGHEST_WARPED * libm::tanh(logarithm / HIGHEST_WARPED))
        .collect()
}
