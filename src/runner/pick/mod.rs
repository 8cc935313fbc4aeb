//! The ways to choose the next point.

mod backlog;
mod picker;
mod race;
mod reread;
mod results;
mod review;
mod review_inputs;
mod review_script;
mod run_numbers;
mod search;

pub use backlog::{Backlog, SpaceStatus};
pub use picker::Picker;
pub use race::{RacePicker, RaceSpec};
pub use reread::Rereader;
pub use results::RaceRuns;
pub use review::Review;
pub use review_inputs::InputReview;
pub use run_numbers::RunNumbers;
pub use search::SearchPicker;
