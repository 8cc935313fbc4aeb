//! The runner decides what to launch, watches the runs in one event loop, and starts them through a backend.

mod artifacts;
mod attempts;
mod backend;
mod backends;
mod calls;
mod capture;
mod changes;
mod check;
pub mod clock;
mod code_tracking;
mod command;
mod contexts;
mod dispatch;
mod environment;
mod event;
#[cfg(test)]
mod fake;
mod gpus;
mod invoking;
mod local;
mod log;
mod observer;
mod pick;
mod provenance;
mod query;
mod reading;
pub mod requests;
mod reuse_warnings;
mod script_files;
mod session;
mod sharing;
pub mod signals;
mod slurm;
mod stages;
pub mod tracking;

pub use backend::{Launch, timed_out};
pub use calls::{Call, track};
pub use check::check_here;
pub use command::{Preparer, redirect_paths};
pub use local::run_in_foreground;
pub use observer::{
    ChildInput, Counts, FailedRun, Finished, InitialCounts, Observer, RemainingWork, Spent,
    StageCounts, Stopped, Totals,
};
pub use pick::RaceSpec;
pub use pick::RunNumbers;
pub use provenance::{ProcessOrigin, changes_here};
pub use reading::{Preview, preview};
pub use session::Session;
pub use session::mode::Mode;
pub use stages::outlook_here;
