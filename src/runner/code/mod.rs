//! The code of runs: which files it is made of, what state they are in, and keeping them.

mod activity;
mod git;
mod imports;
mod keeper;
mod kinds;
mod listing;
mod mentions;
mod project;
mod scanner;
mod tracker;
mod tree;
mod watch;

pub use activity::Activity;
pub use tracker::{Caller, Tracker, Version};
