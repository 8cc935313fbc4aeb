//! Reads stored runs into a ledger, and works out which points each run counts for and in what state.

use std::collections::HashSet;

use super::entries::{Controls, EntryTable, LedgerEntry, PointState};
use super::points::Ledger;
use crate::model::context::Context;
use crate::model::error::Result;
use crate::model::ids::ExecId;
use crate::model::number;
use crate::model::point::{PointKey, REP};
use crate::model::run::RunStatus;
use crate::model::space::Shape;
use crate::results::cursor::{ChangeCursor, Revisit};
use crate::results::validity::CurrentSettings;
use crate::store::{RunRow, Scan, Store};

impl Ledger {
    /// Reads the runs that were added since the last call, and voids those that were deleted.
    ///
    /// A run keeps the state that it was read with, even if it ends or is edited. So a sweep never takes up a point that
    /// another process has just tried.
    pub fn catch_up(&mut self, store: &Store) -> Result<()> {
        store.read(|| {
            let experiment = self.validity.experiment.clone();
            let mut cursor = std::mem::take(&mut self.cursor);
            let changes = cursor.changes(store, &experiment)?;
            let own_edits = std::mem::take(&mut self.own_edits);
            self.has_missed_edits |= changes.edited.iter().any(|seq| !own_edits.contains(seq));
            if changes.needs_restart || cursor.seq().is_none() {
                cursor = ChangeCursor::default();
                self.is_loaded = false;
                (self.entries, self.checkpoint) = (EntryTable::default(), None);
                self.validity.note_replacements(store)?;
            } else if !changes.deleted.is_empty() {
                self.void_runs(&changes.deleted.iter().map(|run| run.seq).collect());
            }
            if changes.has_insertions {
                // A merge brings runs that are set aside from the start.
                self.validity.note_replacements(store)?;
            }
            cursor.read_runs(store, &experiment, &changes, false, |row| {
                if row.status.is_open() && row.owner().is_none() {
                    self.open_manual_runs.push(row.seq);
                }
                self.enter(store, row).map(|()| Revisit::No)
            })?;
            (self.cursor, self.is_loaded) = (cursor, true);
            Ok(())
        })
    }

    /// Catches up, and tells whether the ledger can serve another call. It cannot if a run that it has read was edited,
    /// ended by hand, or outdated by a stage.
    pub fn is_reusable(&mut self, store: &Store) -> Result<bool> {
        self.catch_up(store)?;
        Ok(!self.has_missed_edits && self.has_same_conditions(store)?)
    }

    /// Tells whether no run that it has read was ended by hand or set aside, which the cursor does not report.
    pub(super) fn has_same_conditions(&self, store: &Store) -> Result<bool> {
        let mut is_unchanged = self.validity.is_up_to_date(store)?;
        for &seq in &self.open_manual_runs {
            store.scan(&self.validity.experiment, Scan::at(seq), |row| {
                is_unchanged &= row.status.is_open();
                Ok(())
            })?;
        }
        Ok(is_unchanged)
    }

    /// Makes the runs with these sequence numbers count for nothing.
    fn void_runs(&mut self, deleted: &HashSet<i64>) {
        self.entries.update_all(|entry| {
            if deleted.contains(&entry.seq) {
                entry.state = PointState::Void;
            }
        });
        self.validity.replaced.retain(|seq| !deleted.contains(seq));
    }

    /// Takes in a run, which must be newer than all before it.
    pub fn enter(&mut self, store: &Store, row: &RunRow) -> Result<()> {
        self.validity.load_context(store, row.context, row.exec())?;
        if row.has_changed_case() {
            return Ok(());
        }
        let state = if self.is_replaced(row.seq) {
            None
        } else {
            self.state_of(store, row)?
        };
        self.depends_on_processes |=
            matches!(state, Some(PointState::Taken | PointState::Orphaned));
        let mut controls = self.validity.settings.controls.keys();
        self.has_control_as_variable |= controls.any(|name| row.var(name).is_some());
        let start = self.validity.start(row);
        let is_lacking =
            |name: &String| !start.controls.contains_key(name) && row.var(name).is_none();
        let entry = LedgerEntry {
            state: state.unwrap_or(PointState::Void),
            seq: row.seq,
            invocation: row.invocation().unwrap_or(0),
            lacks_control: row.context.is_some()
                && self.validity.settings.controls.keys().any(is_lacking),
            was_cut_short: row.was_cut_short(),
            context: row.context.unwrap_or(0) as u32,
        };
        for (key, has_changed_control) in self.keys(row) {
            let controls = match has_changed_control {
                true => Controls::Other,
                false => Controls::Current,
            };
            self.entries.push(key, entry, controls);
        }
        self.note_lacking(row, entry);
        Ok(())
    }

    fn note_lacking(&mut self, row: &RunRow, entry: LedgerEntry) {
        if self.lacking.values().all(Option::is_none) {
            return;
        }
        let is_earlier = entry.state == PointState::Done
            && row.exec() != self.policy.exec.as_ref().map(|exec| &*exec.0);
        let would_count = is_earlier
            && row
                .vars()
                .all(|(name, _)| name == REP || self.lacking.contains_key(name));
        let mut lacking = std::mem::take(&mut self.lacking);
        for (name, count) in &mut lacking {
            *count = count
                .filter(|_| self.value(row, name).is_none())
                .map(|count| count + u64::from(would_count));
        }
        self.lacking = lacking;
    }

    fn state_of(&mut self, store: &Store, row: &RunRow) -> Result<Option<PointState>> {
        let is_own = row.exec().is_some()
            && row.exec() == self.policy.exec.as_ref().map(|exec| exec.0.as_str());
        Ok(match (row.status, row.owner(), row.exec()) {
            (RunStatus::Failed, ..) if row.has_failed_temporarily() => None,
            (RunStatus::Pending | RunStatus::Running, None, _) => None,
            (RunStatus::Pending | RunStatus::Running, Some(owner), _) => {
                Some(if row.is_spooled() && !self.is_alive(store, owner)? {
                    PointState::Orphaned
                } else {
                    PointState::Taken
                })
            }
            (RunStatus::Completed | RunStatus::Pruned, ..) if !self.policy.rerun || is_own => {
                Some(PointState::Done)
            }
            (_, _, Some(exec))
                if self.policy.exec.is_some()
                    && !is_own
                    && !row.was_cut_short()
                    && (self.is_loaded || self.is_alive(store, exec)?) =>
            {
                Some(PointState::Taken)
            }
            (RunStatus::Failed, ..) => Some(PointState::Failed),
            _ => None,
        })
    }

    fn is_alive(&mut self, store: &Store, exec: &str) -> Result<bool> {
        if !self.alive.contains_key(exec) {
            self.alive
                .insert(exec.to_owned(), store.is_alive(&ExecId(exec.to_owned()))?);
        }
        Ok(self.alive[exec])
    }

    /// Tells whether the run is current, and stands for a point of one of the shapes.
    pub fn counts(&mut self, store: &Store, row: &RunRow) -> Result<bool> {
        self.validity.load_context(store, row.context, row.exec())?;
        Ok(self.shapes.iter().any(|shape| {
            let cause = self
                .validity
                .outdated_in_space(row, |name| shape.contains(name));
            cause.is_none() && self.key(row, shape).is_some()
        }))
    }

    /// Lists the points that a run stands for, whether it is current or not. With `ignores_repeat`, they are those of its
    /// first repeat.
    pub fn points_of(
        &mut self,
        store: &Store,
        row: &RunRow,
        ignores_repeat: bool,
    ) -> Result<Vec<PointKey>> {
        self.validity.load_context(store, row.context, row.exec())?;
        let rep = row.var(REP).filter(|_| !ignores_repeat);
        let shapes = self.shapes.iter();
        Ok(shapes
            .filter_map(|shape| self.key_of_repeat(row, shape, rep))
            .collect())
    }

    /// Returns what a run started under, if it is current whatever variables it had.
    pub fn context_if_current(&mut self, store: &Store, row: &RunRow) -> Result<Option<&Context>> {
        self.validity.load_context(store, row.context, row.exec())?;
        let is_varied = |name: &str| self.shapes.iter().any(|shape| shape.contains(name));
        let is_current = self.validity.outdated_in_space(row, is_varied).is_none();
        Ok((is_current && row.context.is_some()).then(|| &self.validity.start(row).context))
    }

    /// The value that a variable has for a run: its own, or else that of a control that it had, or else the default.
    pub fn value<'a>(&'a self, row: &RunRow<'a>, name: &str) -> Option<&'a str> {
        let kept = || self.validity.start_of(row.context?)?.controls.get(name);
        row.var(name).or_else(|| {
            kept()
                .or(self.validity.settings.defaults.get(name))
                .map(String::as_str)
        })
    }

    /// Lists the points that the run stands for, each with whether a control has changed since.
    fn keys(&self, row: &RunRow) -> Vec<(PointKey, bool)> {
        let start = self.validity.start(row);
        let key = |shape: &Shape| {
            let is_variable = |name: &str| shape.contains(name) || row.var(name).is_some();
            Some((
                self.key(row, shape)?,
                start.has_changed_control(is_variable),
            ))
        };
        self.shapes.iter().filter_map(key).collect()
    }

    /// Returns the point of a shape that has the run's values, if there is one.
    fn key(&self, row: &RunRow, shape: &Shape) -> Option<PointKey> {
        self.key_of_repeat(row, shape, row.var(REP))
    }

    fn key_of_repeat(&self, row: &RunRow, shape: &Shape, rep: Option<&str>) -> Option<PointKey> {
        let CurrentSettings {
            controls, defaults, ..
        } = &self.validity.settings;
        let is_accounted_for = |(name, value): (&str, &str)| {
            name == REP
                || shape.contains(name)
                || controls
                    .get(name)
                    .or(defaults.get(name))
                    .is_some_and(|now| now == value)
        };
        let contradicts_control = |(name, value): (&str, &str)| {
            let differs = |now: &String| now != value && !number::equal(now, value);
            !shape.contains(name) && controls.get(name).is_some_and(differs)
        };
        // A tracked run counts only once a sweep has taken it over.
        if self.validity.start(row).context.tracked.is_some()
            || (row.exec().is_some() && !row.vars().all(is_accounted_for))
            || (self.validity.start(row).context.is_imported && row.vars().any(contradicts_control))
        {
            return None;
        }
        let pairs = shape
            .iter()
            .map(|name| Some((&**name, self.value(row, name)?)));
        let rep = rep.map(|rep| (REP, rep));
        pairs
            .clone()
            .all(|pair| pair.is_some())
            .then(|| PointKey::of(pairs.flatten().chain(rep)))
    }
}
