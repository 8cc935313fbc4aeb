//! The mean and variance of a sample, and the intervals of its mean.

use super::quantiles::{ALPHA, t_quantile, z_quantile};
use crate::analysis::skew::{added_powers, skewness};

/// The size, mean, variance and skewness of a sample.
#[derive(Clone, Copy)]
pub struct Moments {
    pub n: f64,
    pub mean: f64,
    /// A single value has no variance.
    pub variance: Option<f64>,
    /// This is 0 where the values are equal, or too large to cube.
    pub skewness: f64,
}

impl Moments {
    /// Computes them by Welford's method, under which equal values have a variance of exactly 0.
    pub fn of(values: impl Iterator<Item = f64>) -> Option<Self> {
        let mut n = 0.0;
        let mut mean = 0.0;
        let mut squares = 0.0;
        let mut cubes = 0.0;
        for value in values {
            n += 1.0;
            let deviation = value - mean;
            cubes += added_powers(deviation, n, squares)[1];
            mean += deviation / n;
            squares += deviation * (value - mean);
        }
        let variance = Some(squares / (n - 1.0)).filter(|variance: &f64| variance.is_finite());
        let skewness = Some(skewness(n, squares, cubes)).filter(|skewness| skewness.is_finite());
        (n > 0.0 && mean.is_finite()).then_some(Self {
            n,
            mean,
            variance,
            skewness: skewness.unwrap_or(0.0),
        })
    }

    /// Returns the mean of the squared deviations, which is the variance without Bessel's correction.
    pub fn plain_variance(&self) -> f64 {
        self.variance.unwrap_or(0.0) * (self.n - 1.0) / self.n
    }

    /// Returns the 95% interval of the mean, which is a proportion if all values are 0 or 1.
    pub fn interval(&self, is_binary: bool) -> Option<[f64; 2]> {
        match is_binary {
            true => Some(self.wilson_interval()),
            false => self.t_interval(),
        }
    }

    /// Returns the 95% interval of the mean by Student's t.
    pub fn t_interval(&self) -> Option<[f64; 2]> {
        let half = (self.variance? / self.n).sqrt() * t_quantile(self.n - 1.0);
        Some([self.mean - half, self.mean + half])
    }

    /// Returns Wilson's 95% interval of a proportion, for values that are all 0 or 1.
    pub fn wilson_interval(&self) -> [f64; 2] {
        let Self { n, mean: share, .. } = *self;
        let z = z_quantile(1.0 - ALPHA / 2.0);
        let centre = share + z * z / (2.0 * n);
        let half = z * (share * (1.0 - share) / n + z * z / (4.0 * n * n)).sqrt();
        let end = |end: f64| (end / (1.0 + z * z / n)).clamp(0.0, 1.0);
        [
            if share == 0.0 {
                0.0
            } else {
                end(centre - half)
            },
            if share == 1.0 {
                1.0
            } else {
                end(centre + half)
            },
        ]
    }
}
