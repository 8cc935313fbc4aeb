//! Runs as rows and columns.

mod build;
mod cell;
mod column;
mod lookup;
mod naming;
mod table;

pub use build::Builder;
pub use cell::Cell;
pub use column::{Fact, Source};
pub use naming::Naming;
pub use table::Frame;
