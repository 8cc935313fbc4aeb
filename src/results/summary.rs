//! Counts an experiment's runs and the points that they leave undone.
//!
//! The summary of a large experiment is stored. The next reader starts from it, and reads only what has changed since.

use std::collections::{BTreeSet, HashSet};
use std::rc::Rc;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use super::checklist::Checklist;
use super::cursor::{ChangeCursor, Revisit, RunChanges};
use super::ledger::{Ledger, ResumePolicy};
use super::output_types::OutputTypes;
use super::planned;
use super::recovery::FailureHistory;
use super::validity::{InputSource, Validity, ValidityChecker};
use crate::code::inputs::Hashes;
use crate::model::error::Result;
use crate::model::ids::{ExecId, ExperimentId};
use crate::model::point::Point;
use crate::model::run::RunStatus;
use crate::model::search::SearchTerms;
use crate::model::space::Space;
use crate::store::{DeletedRun, NewSummary, RunRow, Store};

/// A summary is worth storing once a reader has had to read this many runs that have ended.
const STORED_FROM: u64 = 2000;
/// A summary holds the types of at most this many output keys, so that it stays quick to load.
const MOST_KEYS: usize = 2000;

/// How many runs have each status.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct RunCounts {
    pub total_runs: u64,
    pub completed_runs: u64,
    pub failed_runs: u64,
    /// How many of the failed runs were followed by a successful retry.
    pub recovered_runs: u64,
    pub running_runs: u64,
    pub pending_runs: u64,
    pub pruned_runs: u64,
    /// The runs that failed temporarily. They are not among the failed runs, since their points are not at fault.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub postponed_runs: u64,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

impl RunCounts {
    /// Counts the runs that people are shown as failed.
    pub fn unrecovered_runs(&self) -> u64 {
        self.failed_runs - self.recovered_runs
    }

    /// Returns the count that a run belongs to.
    fn count_of(&mut self, row: &RunRow) -> &mut u64 {
        match row.status {
            RunStatus::Failed if row.has_failed_temporarily() => &mut self.postponed_runs,
            RunStatus::Completed => &mut self.completed_runs,
            RunStatus::Failed => &mut self.failed_runs,
            RunStatus::Running => &mut self.running_runs,
            RunStatus::Pending => &mut self.pending_runs,
            RunStatus::Pruned => &mut self.pruned_runs,
        }
    }
}

/// The counts of an experiment's runs, its failures and its undone points.
#[derive(Default, Serialize, Deserialize)]
pub struct ExperimentSummary {
    /// The hash of the plan and of the [`basis`] that the summary was made under.
    basis: u128,
    /// The hash of each input on disk, with the folder that it was seen from and its path.
    inputs: BTreeSet<(String, String, Option<String>)>,
    cursor: ChangeCursor,
    /// These leave `recovered_runs` at 0, since [`Self::failures`] works that out.
    pub runs: RunCounts,
    pub outdated_runs: u64,
    pub failures: FailureHistory,
    /// How many of the runs exp has launched.
    pub launched_runs: u64,
    /// How many of those were open.
    open_launched_runs: u64,
    #[serde(skip)]
    pub has_open_manual_run: bool,
    /// This is `None` if there are too many keys, or if a run was deleted since they were collected.
    pub output_types: Option<OutputTypes>,
    pub checklist: Option<Checklist>,
    #[serde(skip)]
    pub first_undone: Vec<Point>,
}

/// Returns a hash of everything in the database that decides which of an experiment's runs are current.
pub fn basis(store: &Store, id: &ExperimentId, validity: &ValidityChecker) -> Result<u128> {
    let replaced: BTreeSet<_> = validity.replaced.iter().collect();
    let all = (
        env!("CARGO_PKG_VERSION"),
        store.validity_stamp(id)?,
        &validity.settings.controls,
        &validity.settings.defaults,
        replaced,
        Vec::from_iter(
            store
                .several_searches(id)?
                .iter()
                .map(SearchTerms::fixed_controls),
        ),
    );
    Ok(xxh3_128(&serde_json::to_vec(&all)?))
}

/// Brings the summary of one experiment up to date, within one snapshot.
struct SummaryReader<'a> {
    store: &'a Store,
    id: &'a ExperimentId,
    plan: Option<Space>,
    validity: ValidityChecker<'a>,
    /// The inputs on disk. They decide which points remain, as they will for the next sweep.
    hashes: Rc<Hashes>,
}

impl SummaryReader<'_> {
    fn empty_ledger(&self) -> Result<Ledger> {
        let shapes = self.plan.as_ref().map(Space::shapes).unwrap_or_default();
        let (settings, inputs) = (
            self.validity.settings.clone(),
            InputSource::Disk(self.hashes.clone()),
        );
        let validity = Validity::load(self.store, self.id, settings, inputs)?;
        Ok(Ledger::new(validity, shapes, ResumePolicy::default()))
    }

    /// Loads the stored summary without the runs that were deleted since. Returns `None` if it cannot be used.
    fn resume(&mut self, basis: u128) -> Result<Option<(ExperimentSummary, RunChanges)>> {
        let json = self.store.summary(self.id)?;
        let stored = json.and_then(|json| serde_json::from_str::<ExperimentSummary>(&json).ok());
        let is_unchanged = |(folder, path, hash): &(String, String, Option<String>)| {
            self.hashes.seen_from(folder, path).as_deref() == hash.as_deref()
        };
        let Some(mut summary) =
            stored.filter(|it| it.basis == basis && it.inputs.iter().all(is_unchanged))
        else {
            return Ok(None);
        };
        let changes = summary.cursor.changes(self.store, self.id)?;
        let is_usable = !changes.needs_restart
            && changes.edited.is_empty()
            && self.subtract(&mut summary, &changes.deleted)?;
        Ok(is_usable.then_some((summary, changes)))
    }

    /// Takes deleted runs out of a summary, and tells whether enough was known of them to do so.
    fn subtract(
        &mut self,
        summary: &mut ExperimentSummary,
        deleted: &[DeletedRun],
    ) -> Result<bool> {
        if deleted.is_empty() {
            return Ok(true);
        }
        let (store, mut ledger) = (self.store, self.empty_ledger()?);
        for run in deleted {
            let is_known = store.visit_deleted(run, |row| {
                let is_outdated = self.validity.outdated(row)?.is_some();
                summary.remove_run(row, is_outdated);
                ledger.enter(store, row)?;
                // Inputs are looked for in the folder of the run's exec, whose record is deleted with its last run.
                let has_inputs = self
                    .validity
                    .start(row)
                    .context
                    .all_inputs()
                    .next()
                    .is_some();
                match row.exec().filter(|_| has_inputs) {
                    Some(exec) => Ok(store.exec(&ExecId(exec.to_owned()))?.is_some()),
                    None => Ok(true),
                }
            })?;
            if is_known != Some(true) {
                return Ok(false);
            }
        }
        let numbers: HashSet<i64> = deleted.iter().map(|run| run.seq).collect();
        summary.failures.remove(|seq| numbers.contains(&seq));
        Ok(match (&mut summary.checklist, &self.plan) {
            (Some(checklist), Some(plan)) => checklist.remove_runs(plan, &ledger).is_some(),
            _ => true,
        })
    }

    /// Adds the runs that the summary's cursor has yet to show, to the summary and to `ledger`. Returns how many have ended.
    fn add_runs(
        &mut self,
        summary: &mut ExperimentSummary,
        changes: &RunChanges,
        ledger: &mut Ledger,
    ) -> Result<u64> {
        let (store, mut ended) = (self.store, 0);
        let mut cursor = std::mem::take(&mut summary.cursor);
        let with_output = summary.output_types.is_some();
        cursor.read_runs(store, self.id, changes, with_output, |row| {
            let outdated = self.validity.outdated(row)?;
            summary.add_run(row, outdated.is_some());
            summary
                .failures
                .add(store, row, &self.validity.start(row).controls)?;
            ledger.enter(store, row)?;
            ended += u64::from(!row.status.is_open());
            Ok(Revisit::when(row.status.is_open()))
        })?;
        summary.cursor = cursor;
        Ok(ended)
    }
}

impl ExperimentSummary {
    /// Counts the runs, and lists up to `listed` of the points that remain.
    pub fn take(store: &Store, id: &ExperimentId, listed: usize) -> Result<Self> {
        Self::read(store, id, listed, false)
    }

    /// Like [`Self::take`], but always with the types of the outputs.
    pub fn with_output_types(store: &Store, id: &ExperimentId, listed: usize) -> Result<Self> {
        Self::read(store, id, listed, true)
    }

    fn read(store: &Store, id: &ExperimentId, listed: usize, needs_types: bool) -> Result<Self> {
        store.read(|| {
            let mut reader = SummaryReader {
                store,
                id,
                plan: planned::load(store, id)?,
                validity: ValidityChecker::new(store, id)?,
                hashes: Rc::new(Hashes::for_folder(&store.project_folder)),
            };
            let mut ledger = reader.empty_ledger()?;
            let basis =
                basis(store, id, &reader.validity)? ^ xxh3_128(&serde_json::to_vec(&reader.plan)?);
            let stored = reader.resume(basis)?;
            let has_deletions = stored
                .as_ref()
                .is_some_and(|(_, changes)| !changes.deleted.is_empty());
            // A summary that could not be used is replaced even by a small one, or every reader would try it again.
            let needs_replacing =
                has_deletions || (stored.is_none() && store.summary(id)?.is_some());
            let is_enough =
                |(summary, _): &(Self, _)| !needs_types || summary.output_types.is_some();
            let (mut summary, changes) = match stored.filter(is_enough) {
                Some(resumed) => resumed,
                None => {
                    let mut summary = Self {
                        basis,
                        output_types: Some(OutputTypes::default()),
                        ..Self::default()
                    };
                    let changes = summary.cursor.changes(store, id)?;
                    (summary, changes)
                }
            };
            let had_open_runs = summary.open_runs() > 0;
            summary.remove_open_runs();
            let ended = reader.add_runs(&mut summary, &changes, &mut ledger)?;
            let has_changed = has_deletions || had_open_runs || ended + summary.open_runs() > 0;
            if let Some(plan) = &reader.plan {
                match &mut summary.checklist {
                    Some(checklist) if has_changed => checklist.add_runs(plan, &ledger),
                    Some(_) => {}
                    None => summary.checklist = Some(Checklist::new(plan, &ledger)),
                }
                let first_undone = summary
                    .checklist
                    .as_ref()
                    .map(|it| it.first_undone(plan, listed));
                summary.first_undone = first_undone.unwrap_or_default();
            }
            if needs_replacing || ended >= STORED_FROM {
                let too_many_types = summary.output_types.take_if(|it| it.len() > MOST_KEYS);
                summary
                    .inputs
                    .extend(ledger.validity.inputs().map(|(folder, path)| {
                        let hash = reader.hashes.seen_from(folder, path);
                        (
                            folder.clone(),
                            path.clone(),
                            hash.map(|hash| hash.to_string()),
                        )
                    }));
                store.queue_summary(NewSummary {
                    experiment: id.clone(),
                    json: serde_json::to_string(&summary)?,
                    seq: summary.cursor.seq().unwrap_or(0),
                });
                summary.output_types = summary.output_types.or(too_many_types);
            }
            Ok(summary)
        })
    }

    /// Lists the sequence numbers of the runs that have not ended.
    pub fn open_run_numbers(&self) -> impl Iterator<Item = i64> {
        self.cursor.revisited()
    }

    fn open_runs(&self) -> u64 {
        self.runs.running_runs + self.runs.pending_runs
    }

    /// Subtracts the runs that were open, since the cursor shows them again.
    fn remove_open_runs(&mut self) {
        self.runs.total_runs = self.runs.completed_runs
            + self.runs.failed_runs
            + self.runs.pruned_runs
            + self.runs.postponed_runs;
        (self.runs.running_runs, self.runs.pending_runs) = (0, 0);
        self.launched_runs = self.launched_runs.saturating_sub(self.open_launched_runs);
        self.open_launched_runs = 0;
    }

    fn add_run(&mut self, row: &RunRow, is_outdated: bool) {
        let (is_launched, is_open) = (row.exec().is_some(), row.status.is_open());
        self.runs.total_runs += 1;
        *self.runs.count_of(row) += 1;
        self.outdated_runs += u64::from(is_outdated);
        self.launched_runs += u64::from(is_launched);
        self.open_launched_runs += u64::from(is_launched && is_open);
        self.has_open_manual_run |= is_open && !is_launched;
        if let (RunStatus::Completed, Some(types), Some(json)) =
            (row.status, &mut self.output_types, row.output())
        {
            types.add(row.seq, json);
        }
    }

    /// Subtracts a run that had ended. [`Self::remove_open_runs`] then corrects the total.
    fn remove_run(&mut self, row: &RunRow, is_outdated: bool) {
        let subtract =
            |count: &mut u64, applies: bool| *count = count.saturating_sub(applies.into());
        self.output_types
            .take_if(|_| row.status == RunStatus::Completed);
        subtract(self.runs.count_of(row), true);
        subtract(&mut self.outdated_runs, is_outdated);
        subtract(&mut self.launched_runs, row.exec().is_some());
    }
}
