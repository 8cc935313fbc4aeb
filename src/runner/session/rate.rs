//! Limits the rate of launches.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use crate::model::error::Result;
use crate::model::ids::{ExecId, ExperimentId, RunId};
use crate::model::time::Timestamp;
use crate::request::Rate;
use crate::store::Store;

/// Enforces the option `rate` for the whole process, so it also holds across the calls of a loop. It learns of the launches
/// of other processes from the database.
#[derive(Default)]
pub struct RateLimiter {
    last_launch: Cell<Option<Instant>>,
    /// The run of another process that was counted last.
    last_seen: RefCell<Option<RunId>>,
}

impl RateLimiter {
    pub fn note_launch(&self) {
        self.last_launch.set(Some(Instant::now()));
    }

    /// Tells whether a run may be launched now. If the caller holds the write lock, the answer stays true until its claim.
    pub fn allows_launch(
        &self,
        rate: Option<Rate>,
        store: &Store,
        experiment: &ExperimentId,
        own: &ExecId,
    ) -> Result<bool> {
        if rate.is_some()
            && let Some((run, at)) = store.last_launch_by_another(experiment, own)?
            && self.last_seen.replace(Some(run.clone())) != Some(run)
        {
            // The clock of another host may be ahead.
            let age = at.seconds_until(&Timestamp::now()).unwrap_or(0.0).max(0.0);
            let at = Instant::now().checked_sub(Duration::from_secs_f64(age));
            self.last_launch.update(|last| last.max(at));
        }
        Ok(self.blocked_until(rate).is_none())
    }

    /// Returns the time of the next allowed launch, or `None` if one is allowed as far as this process knows.
    pub fn blocked_until(&self, rate: Option<Rate>) -> Option<Instant> {
        Some(self.last_launch.get()? + rate?.gap).filter(|at| *at > Instant::now())
    }
}
