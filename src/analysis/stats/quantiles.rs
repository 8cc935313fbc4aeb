//! The significance level, and the quantiles that intervals are built from.

use std::cell::Cell;

use statrs::distribution::{ContinuousCDF, Normal, StudentsT};

/// A difference counts as real if its adjusted p is under this significance level.
pub const ALPHA: f64 = 0.05;

/// Returns a quantile of the standard normal distribution.
pub fn z_quantile(probability: f64) -> f64 {
    Normal::standard().inverse_cdf(probability)
}

/// Returns the multiple of the standard error that spans half a 95% interval, for these degrees of freedom.
pub fn t_quantile(freedom: f64) -> f64 {
    thread_local! {
        /// The last degrees of freedom and their quantile. Finding one is slow, and a curve needs it at every step.
        static LAST: Cell<(f64, f64)> = const { Cell::new((f64::NAN, 0.0)) };
    }
    if LAST.get().0 != freedom {
        LAST.set((freedom, student_quantile(1.0 - ALPHA / 2.0, freedom)));
    }
    LAST.get().1
}

/// Returns the value that Student's t stays below with this probability, which must be between 0 and 1.
pub fn student_quantile(probability: f64, freedom: f64) -> f64 {
    let z = z_quantile(probability);
    match StudentsT::new(0.0, 1.0, freedom) {
        Ok(t) if freedom < 1e4 => t.inverse_cdf(probability),
        // With many degrees of freedom the inverse loses digits, and the first term of its expansion is more exact.
        _ => z + (z.powi(3) + z) / (4.0 * freedom),
    }
}
