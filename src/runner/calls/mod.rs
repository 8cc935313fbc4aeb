//! The ways to run points: a sweep, one run, a search and a race.

mod call;
mod other_processes;
mod prepared;
mod race;
mod revisions;
mod script_code;
mod search;
mod single;
mod sweep;
mod timing;
mod track;
mod tracked_runs;

pub use call::Call;
pub use track::track;
