//! The vocabulary that every other layer shares, and the readers that turn bytes into it.

pub mod error;
pub mod experiment;
pub mod ids;
pub mod input;
pub mod json;
pub mod number;
pub mod point;
pub mod process;
pub mod random;
pub mod run;
pub mod space;
pub mod text;
pub mod time;
