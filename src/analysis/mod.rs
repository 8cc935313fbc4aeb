//! Pure functions over results: columns, filters, statistics, pruning and sampling.

pub mod caveat;
pub mod comparison;
pub mod constraint;
pub mod curves;
pub mod environment;
pub mod figures;
pub mod filter;
pub mod frame;
pub mod front;
pub mod gate;
pub mod gaussian;
pub mod importance;
pub mod pareto;
pub mod power_law;
pub mod pruning;
pub mod race;
pub mod requirement;
pub mod run_columns;
pub mod sampler;
pub mod search;
pub mod sequential;
pub mod skew;
pub mod stats;
pub mod tabulation;
pub mod verdict;
