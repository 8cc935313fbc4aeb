//! One try at a point or at a stage, and whether another follows it.

use std::time::Duration;

use crate::model::ids::RunId;
use crate::model::point::{Point, PointKey};
use crate::model::run::{Failure, Outcome};
use crate::model::stage::StageKey;
use crate::model::time::FOREVER;
use crate::request::RunOptions;
use crate::results::ledger::{Ledger, PointState};
use crate::runner::stages::{FromStages, Predecessors};

/// One call tries a point again after at most this many temporary failures.
const MOST_TEMPORARY_RETRIES: u32 = 10;

/// One try at a point.
pub struct Attempt {
    pub point: Point,
    /// The point's key. It is `None` for a stage run, for a tracked run, and for a job that was taken over but whose
    /// point this sweep does not have.
    pub key: Option<PointKey>,
    /// How many earlier attempts of this call have failed and count against `retries`.
    pub earlier_failures: u32,
    /// How many have failed temporarily, which does not count against `retries`.
    pub temporary_failures: u32,
    /// Whether an earlier process launched it.
    pub is_adopted: bool,
    /// For a retry, the failed run before it and that run's outcome.
    pub after: Option<(RunId, Outcome)>,
    /// Whether it was stopped by hand, so that its point is not tried again.
    pub is_last: bool,
    /// What it is an attempt at, if that is a stage. Its point then has only the values that the stage depends on.
    pub stage: Option<Box<StageWork>>,
    pub from_stages: Box<FromStages>,
    /// Whether it only records that the point's own stage has failed, which has been reported already.
    pub follows_failed_stage: bool,
}

/// A run of a stage that has to be made.
pub struct StageWork {
    pub index: usize,
    pub key: StageKey,
    pub predecessors: Predecessors,
}

impl Attempt {
    /// Makes the first attempt at a point.
    pub fn new(point: Point, key: Option<PointKey>) -> Self {
        Self {
            point,
            key,
            earlier_failures: 0,
            temporary_failures: 0,
            is_adopted: false,
            after: None,
            is_last: false,
            stage: None,
            from_stages: Box::default(),
            follows_failed_stage: false,
        }
    }

    /// Returns the index of its step in a call with these options. The call's own command comes after the last stage.
    pub fn step(&self, call: &RunOptions) -> usize {
        self.stage
            .as_ref()
            .map_or(call.stages.len(), |work| work.index)
    }

    /// Whether it is work that this call has asked for, as opposed to a job that was only taken over.
    pub fn is_wanted(&self) -> bool {
        self.key.is_some() || (self.stage.is_some() && !self.is_adopted)
    }

    /// Whether no other process has done or claimed its point.
    pub fn is_free(&self, ledger: &Ledger) -> bool {
        let entry = self.key.and_then(|key| ledger.get(key));
        self.earlier_failures > 0 || entry.is_none_or(|entry| entry.state == PointState::Failed)
    }

    /// Returns how long to wait before the point is tried again after this outcome, or `None` if there is no retry.
    pub fn retry_delay(&self, outcome: &Outcome, options: &RunOptions) -> Option<Duration> {
        let doubled = |times: u32| {
            let delay = options.backoff.saturating_mul(2u32.saturating_pow(times));
            Some(delay.min(FOREVER))
        };
        match outcome.failure()?.0 {
            _ if !self.is_wanted() || self.is_last => None,
            Failure::Stage => None,
            // An adopted run that was lost or interrupted is run again at once, as any later sweep would do.
            Failure::Lost | Failure::Interrupted if self.is_adopted => Some(Duration::ZERO),
            Failure::Interrupted => None,
            Failure::Temporary if self.temporary_failures >= MOST_TEMPORARY_RETRIES => None,
            Failure::Temporary => doubled(self.temporary_failures),
            _ if self.earlier_failures as usize >= options.scheduling.retries.unwrap_or(0) => None,
            _ => doubled(self.earlier_failures),
        }
    }
}
