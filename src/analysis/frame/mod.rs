//! Runs as rows and columns.

mod build;
mod cell;
mod column;
mod feed;
mod lookup;
mod naming;
mod shrink;
mod table;

pub use build::Builder;
pub use cell::Cell;
pub use column::{Column, Fact, Source};
pub use feed::{Feed, Picker};
pub use naming::Naming;
pub use table::Frame;
