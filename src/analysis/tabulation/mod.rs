//! A table of results. Its figures and tests are those of `stats`; this only decides which runs go into which cell.

pub mod cells;
pub mod layout;
pub mod runs;
pub mod summary;
pub mod table;
pub mod tuning;
