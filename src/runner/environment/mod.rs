//! Finds out which software and hardware a run has, mostly by reading files. What it cannot be sure of, it leaves out.

mod commands;
mod disk;
mod lookup;
mod packages;
mod python;
mod recorder;
mod settings;
mod software;

pub use recorder::{Freshness, Recorder, RunEnvironment};
