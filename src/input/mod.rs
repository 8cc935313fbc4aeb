//! This module holds the readers of all input: one grammar for JSON, and one reader for tables.

pub mod arguments;
pub mod cells;
pub mod config;
pub mod document;
pub mod encoding;
pub mod error_line;
mod escapes;
pub mod formula;
mod grammar;
pub mod history;
mod layout;
pub mod metrics;
mod midline;
pub mod per_case;
mod records;
pub mod rows;
pub mod scanner;
mod table;

pub use escapes::strip_escapes;
pub use table::Options as TableOptions;
