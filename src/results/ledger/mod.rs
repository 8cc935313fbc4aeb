//! Decides which points are done, and which another process has. [`super::validity`] says which runs count for that.

mod checkpoint;
mod entries;
mod points;
mod reading;

pub use entries::{LedgerEntry, PointState};
pub use points::{Ledger, ResumePolicy, short_hash};
