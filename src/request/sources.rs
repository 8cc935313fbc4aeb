//! The options of the functions that need no experiment: reading a file, random points and flags.

use std::num::NonZero;

use super::field::{field, parsed, text};
use super::schema::request;
use crate::model::text::named_enum;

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

request! {
    /// The options of `exp.flags`.
    pub struct FlagStyle as "exp.FlagsOptions" {
        /// What comes before each name; "" gives name=value
        prefix: String = "--".into(),
        /// How true and false are written [default: bare, or value without a prefix]
        booleans: Option<Booleans>,
    }
}

named_enum!(
    /// How a boolean becomes a flag: `--x` or nothing, `--x` or `--no-x`, or `--x=true` or `--x=false`.
    Booleans, "style of booleans" { Bare = "bare", Negated = "negated", Value = "value" }
);

field!(
    Booleans,
    "a string",
    "\"bare\"|\"negated\"|\"value\"",
    Text,
    |_, given| parsed(given)?
);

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
