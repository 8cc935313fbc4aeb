//! From a command with placeholders to the one that a run launches.

mod placeholders;
mod prepare;
mod quoting;

pub use prepare::{Preparer, Wanted};
