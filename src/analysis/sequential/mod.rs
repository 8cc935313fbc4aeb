//! Tests and intervals that hold however often one looks, and whenever one stops.

mod centre;
mod differences;
mod intervals;
mod order;
mod scores;

pub use centre::CentreTest;
pub use differences::Differences;
pub use intervals::mean_interval;
pub use order::draw;
pub use scores::Scores;
