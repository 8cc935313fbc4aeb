//! Gaussian process regression.

use super::cholesky::{Cholesky, dot};
use super::cube::Position;
use super::kernel::{ConstantMean, Kernel};

/// The positions that a Gaussian process is fitted to, and the value at each.
pub struct TrainingSet {
    pub positions: Vec<Position>,
    pub targets: Vec<f64>,
}

impl FromIterator<(Position, f64)> for TrainingSet {
    fn from_iter<I: IntoIterator<Item = (Position, f64)>>(examples: I) -> Self {
        let (positions, targets) = examples.into_iter().unzip();
        Self { positions, targets }
    }
}

/// A Gaussian process that is conditioned on a training set.
pub struct GaussianProcess {
    kernel: Kernel,
    positions: Vec<Position>,
    factor: Cholesky,
    constant_mean: ConstantMean,
}

/// The posterior at one position.
pub struct Prediction {
    pub mean: f64,
    /// The standard deviation is that of the true value, without the noise. It is never zero.
    pub sd: f64,
}

impl GaussianProcess {
    pub fn fit(TrainingSet { positions, targets }: TrainingSet) -> Self {
        let kernel = Kernel::fit(&positions, &targets);
        let mut factor = Cholesky::default();
        for (row, position) in positions.iter().enumerate() {
            factor.push(
                kernel.correlations(position, &positions[..row]),
                1.0 + kernel.noise,
            );
        }
        let constant_mean = ConstantMean::fit(&factor, &targets);
        Self {
            kernel,
            positions,
            factor,
            constant_mean,
        }
    }

    pub fn predict(&self, position: &[f64]) -> Prediction {
        let whitened = self
            .factor
            .whiten(self.kernel.correlations(position, &self.positions));
        let unexplained = (1.0 - dot(&whitened, &whitened)).max(1e-12);
        Prediction {
            mean: self.constant_mean.mean + dot(&whitened, &self.constant_mean.residuals),
            sd: (self.constant_mean.variance * unexplained).sqrt(),
        }
    }

    /// Returns the lowest prediction at a known position. With noise, the lowest target is partly luck.
    pub fn lowest_mean(&self) -> f64 {
        self.positions
            .iter()
            .map(|position| self.predict(position).mean)
            .fold(f64::INFINITY, f64::min)
    }

    /// Takes the value at a pending `position` as known and no lower than `floor`, which leaves nothing to gain there.
    pub fn add_pending(&mut self, position: &[f64], floor: f64) {
        let shortfall = (floor - self.predict(position).mean).max(0.0);
        let correlations = self.kernel.correlations(position, &self.positions);
        let pivot = self
            .factor
            .push(correlations, 1.0 + self.kernel.noise.min(1e-4));
        self.constant_mean.residuals.push(shortfall / pivot);
        self.positions.push(position.to_vec());
    }
}
