//! The straight line through points on log-log axes.

use serde::Serialize;

use super::stats::{Moments, t_quantile};

/// The fit `y = factor * x ^ slope`.
#[derive(Clone, Copy, Serialize)]
pub struct PowerLaw {
    pub slope: f64,
    /// The 95% interval of the slope comes from the scatter of the points around the line, so it takes three.
    pub ci95: Option<[f64; 2]>,
    pub factor: f64,
}

impl PowerLaw {
    /// Fits the logarithms of the positive points by least squares.
    pub fn fit(points: impl Iterator<Item = (f64, f64)>) -> Option<Self> {
        let logs = points.map(|(x, y)| (x.ln(), y.ln()));
        let logs: Vec<_> = logs
            .filter(|(x, y)| x.is_finite() && y.is_finite())
            .collect();
        let of_x = Moments::of(logs.iter().map(|point| point.0))?;
        let mean_y = Moments::of(logs.iter().map(|point| point.1))?.mean;
        let spread = of_x.variance.filter(|variance| *variance > 0.0)? * (of_x.n - 1.0);
        let centred = || logs.iter().map(|(x, y)| (x - of_x.mean, y - mean_y));
        let slope = centred().map(|(x, y)| x * y).sum::<f64>() / spread;
        let residuals: f64 = centred().map(|(x, y)| (y - slope * x).powi(2)).sum();
        let freedom = of_x.n - 2.0;
        let half =
            (freedom > 0.0).then(|| t_quantile(freedom) * (residuals / freedom / spread).sqrt());
        Some(Self {
            slope,
            ci95: half.map(|half| [slope - half, slope + half]),
            factor: (mean_y - slope * of_x.mean).exp(),
        })
    }

    pub fn at(&self, x: f64) -> f64 {
        self.factor * x.powf(self.slope)
    }
}
