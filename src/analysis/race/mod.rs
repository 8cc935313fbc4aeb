//! Races: dropping points as soon as they are shown to be worse.

mod contest;
mod influence;
mod result;
mod schedule;
mod standing;
mod summary;
#[cfg(test)]
mod tests;

pub use contest::{Contest, RaceVerdict};
pub use result::RaceResult;
pub use schedule::Schedule;
pub use standing::{Standing, histories};
