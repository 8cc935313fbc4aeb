//! Runs as rows and columns.

mod build;
mod build_cases;
mod case_rows;
mod cell;
mod column;
mod feed;
mod lookup;
mod naming;
mod shrink;
mod stages;
mod table;

pub use crate::model::column::RunField;
pub use build::Builder;
pub use cell::Cell;
pub use column::{Column, ColumnSource, KeyUnit};
pub use feed::{Feed, RowSelector};
pub use naming::Naming;
pub use table::Frame;
