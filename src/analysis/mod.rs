//! Pure functions over results: columns, filters, statistics, pruning and sampling.

pub mod comparison;
pub mod filter;
pub mod frame;
pub mod pruning;
pub mod race;
pub mod sampler;
pub mod sequential;
pub mod stats;
