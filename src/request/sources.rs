//! The requests for points that come from a file or from chance.

use std::num::NonZero;

use super::field::{field, text};
use super::schema::request;

request! {
    /// A request for the rows of a file.
    pub struct Read as "exp.ReadOptions" {
        /// The number of the line that holds the names, from 1; the lines above it are skipped
        header: Option<NonZero<usize>>,
        /// The character between the cells; a space stands for any run of spaces
        separator: Option<Separator>,
    }
}

request! {
    /// A request for random points.
    pub struct Random as "exp.RandomOptions" {
        /// How many; required
        n: Option<usize>,
        /// What makes them repeatable
        seed: i64,
    }
}

/// The character between the cells of a table.
#[derive(Clone, Copy)]
pub struct Separator(pub u8);

field!(
    Separator,
    "one ASCII character other than a quote or a line break",
    "string",
    Text,
    |_, given| {
        match text(given).unwrap_or_default().as_bytes() {
            [byte] if !b"\0\r\n\"".contains(byte) => Some(Separator(*byte)),
            _ => None,
        }
    }
);
