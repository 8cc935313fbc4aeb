//! Gaussian process regression, which the sampler and the importance of variables both rest on.

mod cholesky;
mod kernel;
mod process;

pub use self::kernel::{Position, squared_gap};
pub use self::process::{GaussianProcess, Prediction, TrainingSet};
