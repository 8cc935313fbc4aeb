//! From a command with placeholders to the one that a run launches.

mod arithmetic;
mod layout;
mod params;
mod placeholders;
mod prepare;
mod quoting;
mod reader;
mod second_shell;
mod template;
#[cfg(test)]
mod tests;
mod warnings;

pub use prepare::{Preparer, Wanted};
pub use warnings::Warnings;
