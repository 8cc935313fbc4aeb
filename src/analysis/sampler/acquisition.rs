//! The acquisition function, which scores how much a position is worth trying.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use super::gaussian_process::{GaussianProcess, Prediction};
use super::observations::Observations;
use crate::model::random::Rng;

/// The model is used once this many trials have finished. With fewer, it would chase its first accident.
const TRIALS_BEFORE_MODEL: usize = 10;
/// Only this many of the latest pending trials count, because each makes every prediction slower.
const MOST_PENDING: usize = 64;

/// The expected improvement at a position, times the probability that a run succeeds there.
pub struct AcquisitionFunction {
    loss: GaussianProcess,
    /// The incumbent is the lowest predicted loss among the trials, which a new one must improve on.
    incumbent: f64,
    /// Failures have a model of their own, so that one by chance does not make a good region look bad.
    success: Option<GaussianProcess>,
}

impl AcquisitionFunction {
    /// Fits the models, or returns `None` while there is too little to learn from.
    pub fn fit(observations: &Observations, rng: &mut Rng) -> Option<Self> {
        if observations.finished_count() < TRIALS_BEFORE_MODEL {
            return None;
        }
        let mut loss = GaussianProcess::fit(observations.losses(rng)?);
        let incumbent = loss.lowest_mean();
        for position in observations.pending.iter().rev().take(MOST_PENDING) {
            loss.add_pending(position, incumbent);
        }
        let success = observations.successes(rng).map(GaussianProcess::fit);
        Some(Self {
            loss,
            incumbent,
            success,
        })
    }

    /// Returns the logarithm of the function's value, so that tiny values can still be told apart.
    pub fn score(&self, position: &[f64]) -> f64 {
        let Prediction { mean, sd } = self.loss.predict(position);
        let log_improvement =
            libm::log(sd) + log_expected_improvement((self.incumbent - mean) / sd);
        let chance = self.success.as_ref().map_or(1.0, |success| {
            let Prediction { mean, sd } = success.predict(position);
            normal_cdf(mean / sd).max(f64::MIN_POSITIVE)
        });
        log_improvement + libm::log(chance)
    }
}

/// Returns the logarithm of the mean of `max(0, z + N)`, for a standard normal `N`.
fn log_expected_improvement(z: f64) -> f64 {
    let log_density = -0.5 * (z * z + libm::log(TAU));
    // Far below zero the exact terms cancel and then underflow, so their limit stands in.
    if z < -20.0 {
        log_density - libm::log(z * z)
    } else {
        libm::log(libm::exp(log_density) + z * normal_cdf(z))
    }
}

fn normal_cdf(z: f64) -> f64 {
    0.5 * libm::erfc(-z * FRAC_1_SQRT_2)
}
