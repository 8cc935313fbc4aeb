//! What the runs of a search come to: its trials, the confirming of its leaders, and its result.

mod confirmation;
mod result;
mod trials;

pub use self::confirmation::{Confirmation, FEWEST_FINAL_REPEATS};
pub use self::result::SearchResult;
pub use self::trials::{RunRelation, TrialEntry, TrialRun, Trials};
