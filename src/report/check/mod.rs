//! The answer of `exp check`, with a file for each format. All formats share the sentences and the tables.

pub mod json;
pub mod junit;
pub mod markdown;
mod missing;
mod tables;
pub mod text;
mod words;
