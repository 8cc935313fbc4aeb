//! The answer of `exp table`, with a file for each format. Those for people share the grid, the digits and the words.

pub mod csv;
mod digits;
pub mod grid;
pub mod json;
pub mod latex;
pub mod markdown;
pub mod text;
pub mod words;
