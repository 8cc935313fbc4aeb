//! Separates the failures that still stand from those whose retry succeeded.
//!
//! A failed run is *recovered* when a later run with the same variables and controls has completed or was pruned.

use std::collections::{BTreeMap, HashSet};

use indexmap::IndexSet;
use serde::{Deserialize, Serialize};

use super::failures::{Cause, FailureExample, FailureGroup};
use super::ledger::short_hash;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::point::{PointKey, Texts};
use crate::model::run::RunStatus;
use crate::store::{RunRow, Store};

/// The failed runs of an experiment, and the runs that came after them at the same points.
#[derive(Default, Serialize, Deserialize)]
pub struct FailureHistory {
    /// The key of each cause that has been met.
    causes: IndexSet<String>,
    /// For the sequence number of each failed run, the hash of its point and the index of its cause.
    failed: BTreeMap<i64, (u64, usize)>,
    /// The successful runs of each point that had a failed or an open run. An open run may fail after its retry has ended.
    successes: BTreeMap<u64, Vec<i64>>,
}

/// The failed runs of one cause, by their sequence numbers.
struct CauseCount {
    runs: u64,
    recovered: u64,
    first: i64,
    first_unrecovered: Option<i64>,
}

impl FailureHistory {
    /// Adds a run that started under `controls`. An open run may be added any number of times, but a finished run only
    /// once.
    pub fn add(&mut self, store: &Store, row: &RunRow, controls: &Texts) -> Result<()> {
        let point = || {
            let controls = controls.iter().filter(|(name, _)| row.var(name).is_none());
            let controls = controls.map(|(name, value)| (name.as_str(), value.as_str()));
            short_hash(PointKey::of(row.vars().chain(controls)))
        };
        match row.status {
            RunStatus::Completed | RunStatus::Pruned => {
                if !self.successes.is_empty()
                    && let Some(successes) = self.successes.get_mut(&point())
                {
                    successes.push(row.seq);
                }
            }
            RunStatus::Pending | RunStatus::Running => {
                self.successes.entry(point()).or_default();
            }
            RunStatus::Failed if row.has_failed_temporarily() => {}
            RunStatus::Failed => {
                let (cause, _) = self.causes.insert_full(Cause::of_row(store, row)?.key);
                self.failed.insert(row.seq, (point(), cause));
                self.successes.entry(point()).or_default();
            }
        }
        Ok(())
    }

    /// Forgets the deleted runs, for which `is_deleted` holds.
    pub fn remove(&mut self, is_deleted: impl Fn(i64) -> bool) {
        self.failed.retain(|seq, _| !is_deleted(*seq));
        for successes in self.successes.values_mut() {
            successes.retain(|seq| !is_deleted(*seq));
        }
    }

    fn is_recovered(&self, seq: i64, point: u64) -> bool {
        let mut successes = self.successes.get(&point).into_iter().flatten();
        successes.any(|success| *success > seq)
    }

    /// Lists the failed runs that no retry has made good.
    pub fn unrecovered_runs(&self, store: &Store) -> Result<HashSet<RunId>> {
        let failed = self.failed.iter();
        let unrecovered = failed.filter(|(seq, (point, _))| !self.is_recovered(**seq, *point));
        unrecovered
            .filter_map(|(seq, _)| store.run_at(*seq).transpose())
            .collect()
    }

    /// Lists the sequence numbers of the failed runs that no retry has made good, for each cause that has any.
    pub fn unrecovered_by_cause(&self) -> Vec<Vec<i64>> {
        let mut causes: BTreeMap<usize, Vec<i64>> = BTreeMap::new();
        for (&seq, &(point, cause)) in &self.failed {
            if !self.is_recovered(seq, point) {
                causes.entry(cause).or_default().push(seq);
            }
        }
        causes.into_values().collect()
    }

    /// Groups the failed runs by their causes, the commonest first.
    pub fn groups(&self, store: &Store) -> Result<Vec<FailureGroup>> {
        let mut counts = BTreeMap::new();
        for (&seq, (point, cause)) in &self.failed {
            let count = counts.entry(cause).or_insert(CauseCount {
                runs: 0,
                recovered: 0,
                first: seq,
                first_unrecovered: None,
            });
            count.runs += 1;
            if self.is_recovered(seq, *point) {
                count.recovered += 1;
            } else {
                count.first_unrecovered.get_or_insert(seq);
            }
        }
        let mut counts: Vec<_> = counts.into_values().collect();
        counts.sort_by_key(|count| (std::cmp::Reverse(count.runs), count.first));
        let groups = counts.iter().map(|count| count.group(store));
        groups.filter_map(Result::transpose).collect()
    }
}

impl CauseCount {
    /// Reads the runs that stand for the cause. Returns `None` if one has been deleted since it was counted.
    fn group(&self, store: &Store) -> Result<Option<FailureGroup>> {
        let shown = self.first_unrecovered.unwrap_or(self.first);
        let Some((first_run, run)) = store.run_at(self.first)?.zip(store.run_at(shown)?) else {
            return Ok(None);
        };
        let cause = Cause::of_run(store, &first_run)?;
        let text = if run == first_run {
            cause.text.clone()
        } else {
            Cause::of_run(store, &run)?.text
        };
        Ok(Some(FailureGroup {
            cause,
            runs: self.runs,
            recovered_runs: self.recovered,
            first_run,
            example: FailureExample { run, text },
        }))
    }
}
