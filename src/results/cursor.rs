//! The change cursor is the only code that finds out which runs are new, changed or deleted since a reader last looked.
//!
//! Runs and changes to runs take their numbers from one sequence that only grows, so one number says how far a reader
//! has come. A reader calls [`ChangeCursor::changes`] and updates its own state. Then it calls
//! [`ChangeCursor::read_runs`], in the same snapshot.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::store::{DeletedRun, RunChange, RunRow, Scan, Store, Watermark};

/// A reader's position in the runs of one experiment. The default is before the first run.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ChangeCursor {
    watermark: Option<Watermark>,
    /// The runs at or below the watermark that the next read visits.
    revisited: BTreeSet<i64>,
    #[serde(skip)]
    with_stages: bool,
}

/// The changes to runs that a reader has already read, and did not ask to revisit.
pub struct RunChanges {
    now: Watermark,
    /// This is set when the changes cannot be listed, as after `VACUUM`. The reader has to start again with a new cursor.
    pub needs_restart: bool,
    /// This is set when runs were merged in, or inserted by another program.
    pub has_insertions: bool,
    /// The sequence numbers of the runs that were edited after they had ended.
    pub edited: Vec<i64>,
    pub deleted: Vec<DeletedRun>,
}

/// A reader's answer to each run that it is shown.
#[derive(PartialEq)]
pub enum Revisit {
    No,
    /// The next read shows the run again. Changes to open runs are not recorded, so this is how a reader sees them end.
    NextTime,
}

impl Revisit {
    pub fn when(condition: bool) -> Self {
        if condition { Self::NextTime } else { Self::No }
    }
}

impl ChangeCursor {
    /// Returns a cursor before the first run that shows stage runs too.
    pub fn with_stages() -> Self {
        Self {
            with_stages: true,
            ..Self::default()
        }
    }

    /// Lists what has changed since the last read.
    pub fn changes(&mut self, store: &Store, id: &ExperimentId) -> Result<RunChanges> {
        let now = store.watermark()?;
        let mut changes = RunChanges {
            now,
            needs_restart: false,
            has_insertions: false,
            edited: Vec::new(),
            deleted: Vec::new(),
        };
        let Some(then) = self.watermark.filter(|then| *then != now) else {
            return Ok(changes);
        };
        changes.needs_restart = then.schema_version != now.schema_version || then.seq > now.seq;
        for change in store.changes_after(id, then.seq)? {
            changes.has_insertions |= matches!(change, RunChange::Inserted(_));
            match change {
                RunChange::Cleared => changes.needs_restart = true,
                RunChange::Inserted(seq) if seq <= then.seq => _ = self.revisited.insert(seq),
                RunChange::Edited(seq) if seq <= then.seq => {
                    if !self.revisited.contains(&seq) {
                        changes.edited.push(seq);
                    }
                }
                RunChange::Deleted(run) if run.seq <= then.seq => {
                    if !self.revisited.remove(&run.seq) {
                        changes.deleted.push(run);
                    }
                }
                // The run is above the watermark, so the reader has yet to see it.
                RunChange::Inserted(_) | RunChange::Edited(_) | RunChange::Deleted(_) => {}
            }
        }
        Ok(changes)
    }

    /// Tells whether a run has been edited since the last read, and leaves the cursor as it is.
    pub fn has_edits(&self, store: &Store, id: &ExperimentId) -> Result<bool> {
        Ok(!self.clone().changes(store, id)?.edited.is_empty())
    }

    /// Lists the runs that the next read shows again, oldest first.
    pub fn revisited(&self) -> impl Iterator<Item = i64> {
        self.revisited.iter().copied()
    }

    /// Makes the next read show these runs again.
    pub fn revisit(&mut self, runs: &[i64]) {
        self.revisited.extend(runs);
    }

    /// Visits the runs that are to be revisited and then the new ones, oldest first, and moves past `changes`.
    pub fn read_runs(
        &mut self,
        store: &Store,
        id: &ExperimentId,
        changes: &RunChanges,
        with_output: bool,
        mut visit: impl FnMut(&RunRow) -> Result<Revisit>,
    ) -> Result<()> {
        let with_stages = self.with_stages;
        let new_runs = Scan {
            after: self.seq().unwrap_or(i64::MIN),
            until: changes.now.seq,
            with_output,
            with_stages,
        };
        let old_runs = std::mem::take(&mut self.revisited).into_iter();
        let old_runs = old_runs.map(|seq| Scan {
            with_output,
            with_stages,
            ..Scan::at(seq)
        });
        for scan in old_runs.chain((new_runs.after < new_runs.until).then_some(new_runs)) {
            store.scan(id, scan, |row| {
                if visit(row)? == Revisit::NextTime {
                    self.revisited.insert(row.seq);
                }
                Ok(())
            })?;
        }
        self.watermark = Some(changes.now);
        Ok(())
    }

    /// Moves past a run that the reader has itself inserted, in the transaction of its last read.
    pub fn skip_own_run(&mut self, seq: i64) {
        if let Some(watermark) = &mut self.watermark {
            watermark.seq = seq;
        }
    }

    /// Returns the sequence number that the cursor has reached, or `None` before the first read.
    pub fn seq(&self) -> Option<i64> {
        self.watermark.map(|watermark| watermark.seq)
    }
}
