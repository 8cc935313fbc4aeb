//! Gaussian process regression.

use super::cholesky::{Cholesky, dot};
use super::cube::Position;
use super::kernel::{Kernel, Level};

pub struct Process {
    kernel: Kernel,
    positions: Vec<Position>,
    factor: Cholesky,
    level: Level,
}

pub struct Prediction {
    pub mean: f64,
    /// Of the true value, without the noise. Never zero.
    pub deviation: f64,
}

impl Process {
    pub fn fit(positions: Vec<Position>, targets: &[f64]) -> Self {
        let kernel = Kernel::fit(&positions, targets);
        let mut factor = Cholesky::default();
        for (row, position) in positions.iter().enumerate() {
            factor.push(kernel.correlations(position, &positions[..row]), 1.0 + kernel.noise);
        }
        let level = Level::fit(&factor, targets);
        Self { kernel, positions, factor, level }
    }

    pub fn predict(&self, position: &[f64]) -> Prediction {
        let whitened = self.factor.whiten(self.kernel.correlations(position, &self.positions));
        let unexplained = (1.0 - dot(&whitened, &whitened)).max(1e-12);
        Prediction {
            mean: self.level.mean + dot(&whitened, &self.level.residuals),
            deviation: (self.level.variance * unexplained).sqrt(),
        }
    }

    /// The lowest prediction at a known position: with noise, the lowest target is partly luck.
    pub fn lowest_mean(&self) -> f64 {
        self.positions.iter().map(|position| self.predict(position).mean).fold(f64::INFINITY, f64::min)
    }

    /// Takes the value at `position` as known, and as no lower than `floor`, which leaves nothing to gain there.
    pub fn write_off(&mut self, position: &[f64], floor: f64) {
        let shortfall = (floor - self.predict(position).mean).max(0.0);
        let correlations = self.kernel.correlations(position, &self.positions);
        let pivot = self.factor.push(correlations, 1.0 + self.kernel.noise.min(1e-4));
        self.level.residuals.push(shortfall / pivot);
        self.positions.push(position.to_vec());
    }
}
