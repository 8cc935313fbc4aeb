//! How alike the losses at two positions are expected to be, and how that is learnt from the trials.

use super::cholesky::{Cholesky, add_scaled, dot};
use super::cube::{Position, squared_gap};

const FITTING_STEPS: usize = 12;

/// Matérn 5/2, with a length scale for each dimension, so that one without effect is ignored.
pub struct Kernel {
    /// For each dimension, one over the square of its length scale.
    relevances: Vec<f64>,
    /// The variance of the noise, as a share of the signal's.
    pub noise: f64,
}

/// What is assumed about the logarithm of a parameter before any trial is seen.
#[derive(Clone, Copy)]
struct Prior {
    centre: f64,
    spread: f64,
    lowest: f64,
    highest: f64,
    first_step: f64,
}

const NOISE_PRIOR: Prior = Prior { centre: -6.0, spread: 4.0, lowest: -16.0, highest: 2.0, first_step: 1.5 };

/// Distances grow with the number of dimensions, so each is expected to matter less.
fn relevance_prior(dimensions: usize) -> Prior {
    let centre = libm::log(25.0 / dimensions as f64);
    Prior { centre, spread: 2.0, lowest: -7.0, highest: 8.0, first_step: 0.7 }
}

impl Kernel {
    /// The most probable kernel. Steps follow only the sign of the slope (Rprop), which needs no line search.
    pub fn fit(positions: &[Position], targets: &[f64]) -> Self {
        let dimensions = positions.first().map_or(0, Vec::len);
        let mut priors = vec![relevance_prior(dimensions); dimensions];
        priors.push(NOISE_PRIOR);
        let mut logs: Vec<_> = priors.iter().map(|prior| prior.centre).collect();
        let mut steps = vec![0.0; priors.len()];
        let gaps = squared_gaps(positions, dimensions);
        for _ in 0..FITTING_STEPS {
            let slopes = Self::from_logs(&logs).likelihood_slopes(&gaps, targets);
            for (((log, step), prior), slope) in logs.iter_mut().zip(&mut steps).zip(&priors).zip(slopes) {
                let slope = slope - (*log - prior.centre) / (prior.spread * prior.spread);
                *step = match *step * slope {
                    agreement if agreement > 0.0 => *step * 1.2,
                    agreement if agreement < 0.0 => *step * -0.5,
                    _ => prior.first_step.copysign(slope),
                };
                *log = (*log + *step).clamp(prior.lowest, prior.highest);
            }
        }
        Self::from_logs(&logs)
    }

    pub fn correlations(&self, position: &[f64], others: &[Position]) -> Vec<f64> {
        others.iter().map(|other| matern(self.squared_distance(position, other)).0).collect()
    }

    fn squared_distance(&self, a: &[f64], b: &[f64]) -> f64 {
        a.iter().zip(b).zip(&self.relevances).map(|((&a, &b), relevance)| relevance * squared_gap(a, b)).sum()
    }

    /// The noise comes last.
    fn from_logs(logs: &[f64]) -> Self {
        let mut relevances: Vec<_> = logs.iter().map(|&log| libm::exp(log)).collect();
        let noise = relevances.pop().unwrap_or(1.0);
        Self { relevances, noise }
    }

    /// The slope of the log likelihood along the logarithm of each parameter.
    fn likelihood_slopes(&self, gaps: &[Vec<f64>], targets: &[f64]) -> Vec<f64> {
        let mut distances = vec![0.0; gaps.first().map_or(0, Vec::len)];
        gaps.iter().zip(&self.relevances).for_each(|(gaps, &relevance)| add_scaled(&mut distances, relevance, gaps));
        let (correlations, mut pulls): (Vec<_>, Vec<_>) = distances.into_iter().map(matern).unzip();

        let mut factor = Cholesky::default();
        let mut pairs = correlations.into_iter();
        for row in 0..targets.len() {
            factor.push(pairs.by_ref().take(row).collect(), 1.0 + self.noise);
        }
        let Level { residuals, variance, .. } = Level::fit(&factor, targets);
        let weights = factor.finish_solving(residuals);
        let inverse = factor.inverse();
        let misfit = |i: usize, j: usize| weights[i] * weights[j] / variance - inverse[i][j];

        let pairs = (0..targets.len()).flat_map(|i| (0..i).map(move |j| (i, j)));
        pairs.zip(&mut pulls).for_each(|((i, j), pull)| *pull *= misfit(i, j));
        let noise_slope = 0.5 * self.noise * (0..targets.len()).map(|i| misfit(i, i)).sum::<f64>();
        let slopes = gaps.iter().zip(&self.relevances).map(|(gaps, relevance)| relevance * dot(gaps, &pulls));
        slopes.chain([noise_slope]).collect()
    }
}

/// The mean and variance of the targets far from any trial. A cluster of trials counts about as one.
pub struct Level {
    pub mean: f64,
    pub variance: f64,
    /// The targets less the mean, whitened.
    pub residuals: Vec<f64>,
}

impl Level {
    pub fn fit(factor: &Cholesky, targets: &[f64]) -> Self {
        let ones = factor.whiten(vec![1.0; targets.len()]);
        let mut residuals = factor.whiten(targets.to_vec());
        let mean = dot(&ones, &residuals) / dot(&ones, &ones);
        add_scaled(&mut residuals, -mean, &ones);
        let variance = (dot(&residuals, &residuals) / targets.len() as f64).max(1e-12);
        Self { mean, variance, residuals }
    }
}

/// For each dimension, the gap of every pair, in the order of a lower triangle without its diagonal.
fn squared_gaps(positions: &[Position], dimensions: usize) -> Vec<Vec<f64>> {
    let pairs = || positions.iter().enumerate().flat_map(|(i, a)| positions[..i].iter().map(move |b| (a, b)));
    (0..dimensions).map(|axis| pairs().map(|(a, b)| squared_gap(a[axis], b[axis])).collect()).collect()
}

/// The correlation, and its slope along the squared distance.
fn matern(squared_distance: f64) -> (f64, f64) {
    let scaled = (5.0 * squared_distance).sqrt();
    let decay = libm::exp(-scaled);
    ((1.0 + scaled + scaled * scaled * (1.0 / 3.0)) * decay, -5.0 / 6.0 * (1.0 + scaled) * decay)
}
