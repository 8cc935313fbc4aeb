//! Races: dropping points as soon as they are shown to be worse.

mod contest;
mod result;
mod standing;
#[cfg(test)]
mod tests;
mod wording;

pub use contest::{Contest, Rules};
pub use result::RaceResult;
pub use standing::Standing;
