//! Reads the stored runs of a point as results for a race.

use std::collections::HashSet;

use super::review::Review;
use crate::model::error::Result;
use crate::model::ids::{ExecId, ExperimentId};
use crate::model::point::Point;
use crate::model::run::RunStatus;
use crate::results::ledger::{Ledger, LedgerEntry, PointState};
use crate::results::metric::MetricReader;
use crate::store::{RunRow, Scan, Store};

/// Where one run of a race stands.
#[derive(Clone, Copy, PartialEq)]
pub enum RaceRunState {
    Missing,
    /// This process or a live one is at work on it.
    Pending,
    /// The run with this sequence number was left unfinished, and this call cannot take it over.
    Abandoned(i64),
    /// It is over, with this value of the metric or with none.
    Over(Option<f64>),
}

/// Reads the result of each run of a race.
pub struct RaceRuns<'a> {
    pub store: &'a Store,
    pub experiment: &'a ExperimentId,
    /// The id of this process.
    exec: &'a ExecId,
    retries: usize,
    /// Tells whether an earlier failure had the current code and command. Without it, every earlier failure is run
    /// again.
    review: Option<Review<'a>>,
    pub metric: MetricReader,
    /// The sequence number of the last run that existed before the call.
    newest: i64,
    /// The sequence numbers of the earlier failures that are to be tried again.
    retried: HashSet<i64>,
    /// The failures since the last success. They may come from an outage, and say nothing about their points.
    trailing: Vec<i64>,
}

impl<'a> RaceRuns<'a> {
    pub fn new(
        store: &'a Store,
        experiment: &'a ExperimentId,
        exec: &'a ExecId,
        metric: &str,
        retries: usize,
        review: Option<Review<'a>>,
    ) -> Result<Self> {
        let (mut newest, mut trailing) = (0, Vec::new());
        store.scan(experiment, Scan::WITHOUT_OUTPUT, |row| {
            newest = row.seq;
            match row.status {
                RunStatus::Completed => trailing.clear(),
                RunStatus::Failed => trailing.push(row.seq),
                _ => {}
            }
            Ok(())
        })?;
        Ok(Self {
            store,
            experiment,
            exec,
            retries,
            review,
            metric: MetricReader::new(metric),
            newest,
            retried: HashSet::new(),
            trailing,
        })
    }

    /// Schedules the failures since the last success to be tried again. Returns whether there are any.
    pub fn retry_trailing(&mut self) -> bool {
        self.retried.extend(&self.trailing);
        !std::mem::take(&mut self.trailing).is_empty()
    }

    pub fn state_of(&mut self, ledger: &mut Ledger, point: &Point) -> Result<RaceRunState> {
        let key = point.key();
        let Some(entry) = ledger.get(key) else {
            return Ok(RaceRunState::Missing);
        };
        let attempts = ledger
            .entries(key)
            .filter(|entry| entry.state != PointState::Void && !entry.was_cut_short)
            .count();
        let is_last_attempt = attempts > self.retries;
        if entry.state == PointState::Failed {
            let failure_counts = entry.seq > self.newest
                || (is_last_attempt && self.failure_counts(ledger, point, entry)?);
            return Ok(if failure_counts && !entry.was_cut_short {
                RaceRunState::Over(None)
            } else {
                RaceRunState::Missing
            });
        }
        let mut slot = RaceRunState::Over(None);
        self.store
            .scan(self.experiment, Scan::at(entry.seq), |row| {
                slot = self.read(entry, row, is_last_attempt)?;
                Ok(())
            })?;
        Ok(slot)
    }

    /// Whether an earlier failure counts as its point's result. If failures never counted, a point could be retried
    /// until it passed.
    fn failure_counts(
        &self,
        ledger: &mut Ledger,
        point: &Point,
        entry: LedgerEntry,
    ) -> Result<bool> {
        let Some(review) = &self.review else {
            return Ok(false);
        };
        let is_launched = ledger
            .context(entry)
            .is_some_and(|then| then.command_fingerprint.is_some());
        Ok(is_launched
            && !self.retried.contains(&entry.seq)
            && review
                .fresh()
                .has_current_code_and_command(point, entry, ledger)?)
    }

    fn read(
        &mut self,
        entry: LedgerEntry,
        row: &RunRow,
        is_last_attempt: bool,
    ) -> Result<RaceRunState> {
        let worker = row.owner().or(row.exec()).unwrap_or_default();
        let is_own = worker == self.exec.0;
        let is_over = !row.status.is_open() && row.owner().is_none();
        Ok(match row.status {
            RunStatus::Completed if is_over || entry.state == PointState::Done => {
                RaceRunState::Over(
                    self.metric
                        .read(self.store, row)?
                        .filter(|value| value.is_finite()),
                )
            }
            RunStatus::Pruned => RaceRunState::Over(None),
            // A run that an outer call of this process has started cannot end while this call waits for it.
            _ if is_own && entry.state == PointState::Taken && entry.seq <= self.newest => {
                RaceRunState::Abandoned(entry.seq)
            }
            _ if is_own => RaceRunState::Pending,
            _ if is_over && row.was_cut_short() => RaceRunState::Abandoned(entry.seq),
            _ if is_over && is_last_attempt => RaceRunState::Over(None),
            _ if self.store.is_alive(&ExecId(worker.to_owned()))? => RaceRunState::Pending,
            _ => RaceRunState::Abandoned(entry.seq),
        })
    }
}
