//! Whether a group is worse than a baseline by more than a margin.

mod disturbance;
mod groups;
mod outlook;
mod pairing;
mod result;
mod test;

pub use groups::{GateQuestion, compare};
pub use pairing::repeats_are_rounds;
pub use result::{Comparison, Gate, GateVerdict, GroupComparison};
