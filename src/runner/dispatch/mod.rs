//! The event loop that runs the points of one call.
//!
//! No transaction is ever open while a script's function runs or a child starts, since either may write too.

mod active;
mod attempt;
mod dispatcher;
mod dry_run;
mod finished;
mod folder_watch;
mod forecast;
mod function_reads;
mod launcher;
mod limits;
mod outcome;
mod output_paths;
mod point_counter;
mod process_keys;
mod pruning;
mod queue;
mod stage_queue;
mod stage_state;
mod streak;
#[cfg(test)]
mod tests;

pub use dispatcher::{Dispatcher, DispatcherParts, StepParts};
pub use dry_run::DryRun;
pub use finished::Finisher;
pub use function_reads::FunctionReads;
pub use launcher::Launcher;
pub use limits::Limits;
