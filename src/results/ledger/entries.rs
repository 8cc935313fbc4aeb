//! The table that finds the ledger's entries by their points.
//!
//! A sweep holds an entry for each run, so the table is built to be small: 41 bytes for an entry, and at most 4 more
//! for the index. A `HashMap` takes up to 150, since it leaves room free and holds two copies while it grows.

use crate::model::point::PointKey;

/// What a run means for its point. A point takes the highest state among its runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PointState {
    /// The run does not count for its point, because it was replaced, is being redone, or was never finished.
    Void,
    Failed,
    /// A live process is running it, or has just tried to.
    Taken,
    /// It is a cluster job that nobody is collecting.
    Orphaned,
    Done,
}

/// What the ledger keeps of one run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LedgerEntry {
    pub state: PointState,
    /// The run's sequence number.
    pub seq: i64,
    /// Whether the run started before one of the current controls was set.
    pub lacks_control: bool,
    pub was_cut_short: bool,
    /// The salted hash of all that the child was given, or 0 if that is not known.
    pub invocation: i64,
    /// The id of its context, or 0 if it has none.
    pub context: u32,
}

/// Whether a run had today's controls.
#[derive(Clone, Copy, PartialEq)]
pub enum Controls {
    Current,
    Other,
}

/// The end of a chain.
const NONE: u32 = u32::MAX;

const STATE_BITS: u8 = 0b111;
const LACKS_CONTROL: u8 = 1 << 3;
const WAS_CUT_SHORT: u8 = 1 << 4;
const OTHER_CONTROLS: u8 = 1 << 5;

/// An entry with its point, without padding.
#[derive(Clone, Copy)]
#[repr(C, packed)]
struct Slot {
    key: PointKey,
    seq: i64,
    invocation: i64,
    context: u32,
    /// The next older slot in the same bucket.
    next: u32,
    flags: u8,
}

impl Slot {
    fn new(key: PointKey, entry: LedgerEntry, controls: Controls, next: u32) -> Self {
        let flag = |bit: u8, is_set: bool| if is_set { bit } else { 0 };
        Self {
            key,
            seq: entry.seq,
            invocation: entry.invocation,
            context: entry.context,
            next,
            flags: entry.state as u8
                | flag(LACKS_CONTROL, entry.lacks_control)
                | flag(WAS_CUT_SHORT, entry.was_cut_short)
                | flag(OTHER_CONTROLS, controls == Controls::Other),
        }
    }

    fn key(&self) -> PointKey {
        self.key
    }

    fn controls(&self) -> Controls {
        match self.flags & OTHER_CONTROLS {
            0 => Controls::Current,
            _ => Controls::Other,
        }
    }

    fn entry(&self) -> LedgerEntry {
        use PointState::{Done, Failed, Orphaned, Taken, Void};
        LedgerEntry {
            state: [Void, Failed, Taken, Orphaned, Done][usize::from(self.flags & STATE_BITS)],
            seq: self.seq,
            lacks_control: self.flags & LACKS_CONTROL != 0,
            was_cut_short: self.flags & WAS_CUT_SHORT != 0,
            invocation: self.invocation,
            context: self.context,
        }
    }

    fn update(&mut self, change: impl FnOnce(&mut LedgerEntry)) {
        let mut entry = self.entry();
        change(&mut entry);
        *self = Self::new(self.key, entry, self.controls(), self.next);
    }
}

/// The entries in the order of their arrival, with a chained hash index.
pub struct EntryTable {
    slots: Vec<Slot>,
    /// The newest slot of each bucket. Their number is a power of two.
    buckets: Vec<u32>,
}

impl Default for EntryTable {
    fn default() -> Self {
        Self {
            slots: Vec::new(),
            buckets: vec![NONE; 2],
        }
    }
}

impl EntryTable {
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    /// A point's runs under other controls have a bucket of their own, since there may be very many of them.
    fn bucket(&self, key: PointKey, controls: Controls) -> usize {
        (key.low_bits() as usize ^ controls as usize) & (self.buckets.len() - 1)
    }

    fn link(&mut self, at: usize) {
        let bucket = self.bucket(self.slots[at].key(), self.slots[at].controls());
        self.slots[at].next = std::mem::replace(&mut self.buckets[bucket], at as u32);
    }

    fn rebuild_index(&mut self, buckets: usize) {
        self.buckets.clear();
        self.buckets.resize(buckets, NONE);
        (0..self.slots.len()).for_each(|at| self.link(at));
    }

    pub fn push(&mut self, key: PointKey, entry: LedgerEntry, controls: Controls) {
        if self.slots.len() >= 2 * self.buckets.len() {
            self.rebuild_index(2 * self.buckets.len());
        }
        self.slots.push(Slot::new(key, entry, controls, NONE));
        self.link(self.slots.len() - 1);
    }

    /// Removes the newest entries, until `length` are left.
    pub fn truncate(&mut self, length: usize) {
        while self.slots.len() > length
            && let Some(slot) = self.slots.pop()
        {
            let bucket = self.bucket(slot.key(), slot.controls());
            self.buckets[bucket] = slot.next;
        }
    }

    /// Returns the first slot of a point in the chain that begins at `at`.
    fn find(&self, mut at: u32, key: PointKey) -> Option<usize> {
        while at != NONE && self.slots[at as usize].key() != key {
            at = self.slots[at as usize].next;
        }
        (at != NONE).then_some(at as usize)
    }

    fn newest(&self, key: PointKey, controls: Controls) -> Option<usize> {
        self.find(self.buckets[self.bucket(key, controls)], key)
    }

    /// Iterates over the entries of a point, newest first.
    pub fn of_point(&self, key: PointKey, controls: Controls) -> impl Iterator<Item = LedgerEntry> {
        let older = move |&at: &usize| self.find(self.slots[at].next, key);
        std::iter::successors(self.newest(key, controls), older).map(|at| self.slots[at].entry())
    }

    /// Changes the entries of a point, newest first.
    pub fn update_point(
        &mut self,
        key: PointKey,
        controls: Controls,
        mut change: impl FnMut(&mut LedgerEntry),
    ) {
        let mut found = self.newest(key, controls);
        while let Some(at) = found {
            self.slots[at].update(&mut change);
            found = self.find(self.slots[at].next, key);
        }
    }

    pub fn update_all(&mut self, mut change: impl FnMut(&mut LedgerEntry)) {
        for slot in &mut self.slots {
            slot.update(&mut change);
        }
    }

    /// Lists once each point that has an entry under today's controls for which `is_wanted` returns true.
    pub fn points(&self, is_wanted: fn(&LedgerEntry) -> bool) -> impl Iterator<Item = PointKey> {
        let is_first_wanted = move |slot: &&Slot| {
            let older = |&at: &usize| self.find(self.slots[at].next, slot.key());
            slot.controls() == Controls::Current
                && is_wanted(&slot.entry())
                && !std::iter::successors(self.find(slot.next, slot.key()), older)
                    .any(|at| is_wanted(&self.slots[at].entry()))
        };
        self.slots.iter().filter(is_first_wanted).map(Slot::key)
    }

    /// Sorts the entries anew by their contexts, after a control has changed.
    pub fn reclassify(&mut self, mut controls_of: impl FnMut(u32) -> Controls) {
        for slot in &mut self.slots {
            *slot = Slot::new(slot.key, slot.entry(), controls_of(slot.context), NONE);
        }
        self.rebuild_index(self.buckets.len());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(number: i64) -> PointKey {
        PointKey::of([("n", &*number.to_string())])
    }

    fn entry(seq: i64) -> LedgerEntry {
        use PointState::{Done, Failed, Orphaned, Taken, Void};
        LedgerEntry {
            state: [Done, Failed, Orphaned, Taken, Void][seq as usize % 5],
            seq,
            lacks_control: seq % 2 == 0,
            was_cut_short: seq % 7 == 0,
            invocation: -seq,
            context: seq as u32 % 3,
        }
    }

    #[test]
    fn it_agrees_with_a_plain_list_as_it_grows_shrinks_and_is_reclassified() {
        let controls = |current: u32, context: u32| match context == current {
            true => Controls::Current,
            false => Controls::Other,
        };
        let check = |table: &EntryTable, length: i64, current: u32| {
            let of_point = |point: i64, wanted: Controls| {
                let own = (0..length)
                    .rev()
                    .filter(|seq| seq % 101 == point)
                    .map(entry);
                Vec::from_iter(own.filter(|it| controls(current, it.context) == wanted))
            };
            let has_failed = |entry: &LedgerEntry| entry.state == PointState::Failed;
            let failed = Vec::from_iter(table.points(has_failed));
            for point in 0..102 {
                for wanted in [Controls::Current, Controls::Other] {
                    let found = Vec::from_iter(table.of_point(key(point), wanted));
                    assert_eq!(found, of_point(point, wanted));
                }
                let is_listed = of_point(point, Controls::Current).iter().any(has_failed);
                let listings = failed.iter().filter(|own| **own == key(point)).count();
                assert_eq!(listings, usize::from(is_listed));
            }
        };
        let mut table = EntryTable::default();
        for seq in 0..4000 {
            table.push(key(seq % 101), entry(seq), controls(0, entry(seq).context));
        }
        check(&table, 4000, 0);
        table.reclassify(|context| controls(2, context));
        check(&table, 4000, 2);
        table.truncate(700);
        check(&table, 700, 2);
    }
}
