//! How much a position is worth trying: the improvement expected there, times the chance that a run succeeds.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use super::evidence::Evidence;
use super::process::{Prediction, Process};
use crate::model::random::Rng;

/// With fewer, a model would chase its first accident.
const TRIALS_BEFORE_MODEL: usize = 10;
/// Each makes every prediction slower, so only the latest count.
const MOST_PENDING: usize = 64;

pub struct Promise {
    loss: Process,
    loss_to_beat: f64,
    /// Apart from the loss, so that a run that failed by chance does not make a good region look bad.
    success: Option<Process>,
}

impl Promise {
    /// `None` while there is too little to learn from.
    pub fn learn(evidence: &Evidence, rng: &mut Rng) -> Option<Self> {
        if evidence.ended() < TRIALS_BEFORE_MODEL {
            return None;
        }
        let (positions, losses) = evidence.losses(rng)?;
        let mut loss = Process::fit(positions, &losses);
        let loss_to_beat = loss.lowest_mean();
        for position in evidence.pending.iter().rev().take(MOST_PENDING) {
            loss.write_off(position, loss_to_beat);
        }
        let success = evidence.successes(rng).map(|(positions, labels)| Process::fit(positions, &labels));
        Some(Self { loss, loss_to_beat, success })
    }

    /// A logarithm, so that tiny promises can still be told apart.
    pub fn at(&self, position: &[f64]) -> f64 {
        let Prediction { mean, deviation } = self.loss.predict(position);
        let improvement = libm::log(deviation) + log_expected_excess((self.loss_to_beat - mean) / deviation);
        let chance = self.success.as_ref().map_or(1.0, |success| {
            let Prediction { mean, deviation } = success.predict(position);
            normal_below(mean / deviation).max(f64::MIN_POSITIVE)
        });
        improvement + libm::log(chance)
    }
}

/// The logarithm of the mean of `max(0, z + N)`, for a standard normal `N`.
fn log_expected_excess(z: f64) -> f64 {
    let log_density = -0.5 * (z * z + libm::log(TAU));
    // Far below zero the exact terms cancel and then underflow, so their limit stands in.
    if z < -20.0 { log_density - libm::log(z * z) } else { libm::log(libm::exp(log_density) + z * normal_below(z)) }
}

fn normal_below(z: f64) -> f64 {
    0.5 * libm::erfc(-z * FRAC_1_SQRT_2)
}
