//! Turns a command with placeholders into the command that a run launches.

mod arithmetic;
pub mod fill;
mod layout;
mod params;
mod placeholders;
mod prepare;
mod quoting;
mod reader;
mod redirect;
mod second_shell;
mod stage_names;
mod template;
#[cfg(test)]
mod tests;
mod warnings;

pub use prepare::{Invocation, Preparer, WantedPath};
pub use redirect::redirect_paths;
pub use stage_names::StageNeed;
pub use warnings::Warnings;
