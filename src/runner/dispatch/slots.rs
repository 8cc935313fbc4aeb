//! The slots of a call, which the runs of all its steps take turns with.

use std::cell::RefCell;
use std::collections::BTreeSet;

/// The indexes of the slots that no run holds.
pub struct Slots(RefCell<BTreeSet<usize>>);

impl Slots {
    pub fn new(count: usize) -> Self {
        Self(RefCell::new((0..count).collect()))
    }

    /// Takes the free slot with the lowest rank, and among those the first.
    pub fn take<R: Ord>(&self, rank: impl Fn(usize) -> R) -> Option<usize> {
        let free = &mut *self.0.borrow_mut();
        let slot = *free.iter().min_by_key(|&&slot| rank(slot))?;
        free.take(&slot)
    }

    pub fn release(&self, slot: Option<usize>) {
        self.0.borrow_mut().extend(slot);
    }
}
