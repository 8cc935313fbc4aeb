//! Spacing launches.

use std::cell::Cell;
use std::time::Instant;

use crate::request::Rate;

/// Holds a process to the option `rate`, across the calls of a loop too.
#[derive(Default)]
pub struct RateLimiter {
    last_launch: Cell<Option<Instant>>,
}

impl RateLimiter {
    pub fn note_launch(&self) {
        self.last_launch.set(Some(Instant::now()));
    }

    /// When the next launch may happen, if that is not yet.
    pub fn blocked_until(&self, rate: Option<Rate>) -> Option<Instant> {
        Some(self.last_launch.get()? + rate?.gap).filter(|at| *at > Instant::now())
    }
}
