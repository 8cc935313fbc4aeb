//! Running points: what to launch, one event loop that watches it, and the two backends.

mod artifacts;
mod backend;
mod calls;
mod capture;
mod command;
mod dispatch;
mod feed;
mod local;
mod log;
mod observer;
mod search;
mod session;
pub mod signals;
mod slurm;

pub use backend::{Launch, timed_out};
pub use calls::Call;
pub use command::Preparer;
pub use local::run_in_foreground;
pub use observer::{Counts, FailedRun, Finished, InitialCounts, Observer};
pub use search::SearchSpec;
pub use session::Session;
pub use session::mode::Mode;
