//! The ledger itself: the runs of each point, and what this process does to them.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::hash::BuildHasher;
use std::rc::Rc;

use xxhash_rust::xxh3::Xxh3DefaultBuilder;

use super::entries::{Controls, EntryTable, LedgerEntry, PointState};
use crate::model::code::Code;
use crate::model::context::{Assumed, Context};
use crate::model::error::Result;
use crate::model::ids::ExecId;
use crate::model::point::{PointKey, Texts};
use crate::model::space::Shape;
use crate::model::text::counted;
use crate::results::cursor::ChangeCursor;
use crate::results::validity::Validity;
use crate::store::{NewRun, Store};

/// Returns a hash of a point that is short enough to store in a summary.
pub fn short_hash(key: PointKey) -> u64 {
    Xxh3DefaultBuilder.hash_one(key)
}

/// Decides which earlier runs let a process skip their points.
#[derive(Clone, Default, PartialEq)]
pub struct ResumePolicy {
    /// The process that is going to launch runs, if any is.
    pub exec: Option<ExecId>,
    /// Whether to ignore the runs that had ended before that process started.
    pub rerun: bool,
}

/// The runs of an experiment by their points.
///
/// Inputs are compared only when a point is looked up. So a ledger stays true when a file changes, and a loop of
/// `e:run` need not read every run again.
pub struct Ledger {
    pub validity: Validity,
    pub shapes: BTreeSet<Shape>,
    pub(super) policy: ResumePolicy,
    pub(super) entries: EntryTable,
    /// The points that this process is to do again, each with a run that it had.
    pub(super) reopened: Vec<(PointKey, i64)>,
    pub(super) alive: HashMap<String, bool>,
    /// For each variable of the shapes, how many finished runs of other processes lack it. This becomes `None` once a
    /// run has it.
    pub(super) lacking: BTreeMap<Rc<str>, Option<u64>>,
    pub(super) cursor: ChangeCursor,
    /// The runs that the ledger has itself edited since its last read.
    pub(super) own_edits: HashSet<i64>,
    /// Whether anything else has edited a run that the ledger has read.
    pub(super) has_missed_edits: bool,
    /// The runs that were started by hand, and were open when they were read.
    pub(super) open_manual_runs: Vec<i64>,
    /// Whether the runs that were there at the start have been read.
    pub(super) is_loaded: bool,
    /// Whether it has read a run whose state can change when a process goes on or dies.
    pub(super) depends_on_processes: bool,
    /// Whether it has read a run with a variable that has the name of a control.
    pub(super) has_control_as_variable: bool,
    pub(super) checkpoint: Option<Checkpoint>,
}

/// The state of a ledger just after it has read the runs.
pub(super) struct Checkpoint {
    /// SQLite's count of what other processes have written, from before the runs were read.
    pub data_version: i64,
    pub cursor: ChangeCursor,
    pub entries: usize,
    pub open_manual_runs: usize,
    pub lacking: BTreeMap<Rc<str>, Option<u64>>,
}

impl Ledger {
    pub fn new(validity: Validity, shapes: BTreeSet<Shape>, policy: ResumePolicy) -> Self {
        Self {
            lacking: shapes
                .iter()
                .flatten()
                .map(|name| (name.clone(), Some(0)))
                .collect(),
            validity,
            shapes,
            policy,
            entries: EntryTable::default(),
            reopened: Vec::new(),
            alive: HashMap::new(),
            cursor: ChangeCursor::default(),
            own_edits: HashSet::new(),
            has_missed_edits: false,
            open_manual_runs: Vec::new(),
            is_loaded: false,
            depends_on_processes: false,
            has_control_as_variable: false,
            checkpoint: None,
        }
    }

    /// The runs of a point under today's controls, whatever their inputs, newest first.
    pub fn all_entries(&self, key: PointKey) -> impl Iterator<Item = LedgerEntry> {
        self.entries.of_point(key, Controls::Current)
    }

    /// The runs of a point under other controls than today's, each with those that it had.
    pub fn entries_under_other_controls(
        &self,
        key: PointKey,
    ) -> impl Iterator<Item = (LedgerEntry, &Texts)> {
        let entries = self.entries.of_point(key, Controls::Other);
        entries.filter_map(|entry| {
            Some((
                entry,
                &self.validity.start_of(entry.context.into())?.controls,
            ))
        })
    }

    /// The runs of a point under today's controls and inputs, newest first.
    pub fn entries(&self, key: PointKey) -> impl Iterator<Item = LedgerEntry> {
        self.all_entries(key)
            .filter(|entry| !self.validity.has_changed_input(entry.context.into()))
    }

    /// The run that decides the state of a point: the newest of those with the highest state.
    pub fn get(&self, key: PointKey) -> Option<LedgerEntry> {
        self.entries(key)
            .filter(|entry| entry.state != PointState::Void)
            .max_by_key(|entry| (entry.state, entry.seq))
    }

    /// What a run started under.
    pub fn context(&self, entry: LedgerEntry) -> Option<&Context> {
        Some(&self.validity.start_of(entry.context.into())?.context)
    }

    /// Iterates over the points that have a run under today's controls, in no order.
    pub fn points(&self) -> impl Iterator<Item = PointKey> {
        self.entries.points(|_| true)
    }

    /// Like [`Self::points`], but only those that have a failed run.
    pub fn points_with_failures(&self) -> impl Iterator<Item = PointKey> {
        self.entries
            .points(|entry| entry.state == PointState::Failed)
    }

    /// Whether the run at `seq` has been replaced, or is to be by this process.
    pub fn is_replaced(&self, seq: i64) -> bool {
        self.validity.replaced.contains(&seq)
    }

    fn update(&mut self, key: PointKey, change: impl FnMut(&mut LedgerEntry)) {
        self.entries.update_point(key, Controls::Current, change);
    }

    /// Marks a finished point as to be done again. Its next run replaces its existing ones.
    pub fn reopen(&mut self, key: PointKey) {
        let is_over = |entry: &LedgerEntry| {
            matches!(
                entry.state,
                PointState::Done | PointState::Failed | PointState::Void
            )
        };
        let over: Vec<i64> = self
            .entries(key)
            .filter(is_over)
            .map(|entry| entry.seq)
            .collect();
        self.update(key, |entry| {
            if over.contains(&entry.seq) {
                entry.state = PointState::Void;
            }
        });
        self.reopened.extend(over.iter().map(|seq| (key, *seq)));
        self.validity.replaced.extend(over);
    }

    /// The sequence numbers of the runs whose points were reopened, and have had no run since.
    pub fn not_redone(&self) -> impl Iterator<Item = i64> {
        self.reopened
            .iter()
            .filter(|(key, _)| self.get(*key).is_none())
            .map(|(_, seq)| *seq)
    }

    /// Notes that the failed run at `seq` has been completed after all.
    pub fn complete(&mut self, key: PointKey, seq: i64) {
        self.update(key, |entry| {
            if entry.seq == seq {
                entry.state = PointState::Done;
            }
        });
    }

    /// Changes what is assumed of one run of a point, within the caller's transaction.
    pub fn assume(
        &mut self,
        store: &Store,
        key: PointKey,
        entry: LedgerEntry,
        change: impl FnOnce(&mut Assumed),
    ) -> Result<()> {
        self.amend(store, key, entry, |context| change(&mut context.assumed))
    }

    /// Changes the context of one run of a point, within the caller's transaction.
    pub fn amend(
        &mut self,
        store: &Store,
        key: PointKey,
        entry: LedgerEntry,
        change: impl FnOnce(&mut Context),
    ) -> Result<()> {
        // The run's context is looked up again, since `exp accept` or another sweep may have changed it meanwhile.
        let Some(launch) = store.launch_at(entry.seq)? else {
            return Ok(());
        };
        let mut context = store.context(launch.context)?;
        change(&mut context);
        let id = store.move_run(&self.validity.experiment, entry.seq, &context)?;
        self.own_edits.insert(entry.seq);
        self.validity.load_context(store, Some(id), None)?;
        let repoint = |own: &mut LedgerEntry| {
            if own.seq == entry.seq {
                own.context = id as u32;
            }
        };
        self.update(key, repoint);
        self.entries.update_point(key, Controls::Other, repoint);
        Ok(())
    }

    /// Assumes that all runs of the context of `entry` had `code`.
    pub fn assume_code(&mut self, store: &Store, entry: LedgerEntry, code: Code) -> Result<()> {
        let id = entry.context.into();
        store.write(|| {
            let assumed = Assumed {
                code: Some(code),
                ..store.context(id)?.assumed
            };
            store.set_assumed(id, &assumed)?;
            self.validity.set_assumed(id, assumed);
            Ok(())
        })
    }

    /// Returns a note if a variable is new, so that the finished runs count for no point.
    pub fn advice_on_defaults(&self) -> Option<String> {
        let (name, count) = self
            .lacking
            .iter()
            .find_map(|(name, count)| Some((name, count.filter(|count| *count > 0)?)))?;
        let runs = counted(count, "earlier run");
        Some(format!(
            "'{name}' is new to {runs}; to reuse those, give the value that they had in 'defaults', or as --default {name}=VALUE"
        ))
    }

    /// Notes a run that this process has just inserted, in the transaction of a [`Self::catch_up`].
    pub fn claim(&mut self, store: &Store, key: PointKey, seq: i64, run: &NewRun) -> Result<()> {
        self.validity.load_context(store, Some(run.context), None)?;
        let entry = LedgerEntry {
            state: PointState::Taken,
            seq,
            lacks_control: false,
            was_cut_short: false,
            invocation: run.invocation.unwrap_or(0),
            context: run.context as u32,
        };
        self.entries.push(key, entry, Controls::Current);
        self.cursor.skip_own_run(seq);
        Ok(())
    }

    /// Notes how the last attempt at a point ended, which also ends the claim of those before it.
    pub fn finish(&mut self, key: PointKey, state: PointState) {
        // A checkpoint relies on the entries before it staying as they were read.
        let latest = self.all_entries(key).next().map(|entry| entry.seq);
        self.checkpoint
            .take_if(|it| latest.is_some() && latest <= it.cursor.seq());
        let (mut is_latest, mut is_claimed) = (true, true);
        self.update(key, |entry| {
            if std::mem::take(&mut is_latest) {
                entry.state = state;
                return;
            }
            is_claimed &= entry.state == PointState::Taken;
            if is_claimed {
                entry.state = PointState::Failed;
            }
        });
    }
}
