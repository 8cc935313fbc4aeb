//! Finding a run's output and steps in what it prints and in the files that it writes.

mod answer;
mod captured;
mod cases;
mod event_files;
mod file;
mod hints;
mod listing;
mod objects;
mod preview;
mod reader;
mod sharing;
mod source;
mod steps;
mod traceback;
mod wandb_folders;

pub use answer::AnswerFinder;
pub use file::FileStamp;
pub use hints::{how_to_read, library_to_capture, what_a_log_gives};
pub use listing::{FILE_CLOCK_STEP, wait_until_changes_show};
pub use objects::OutputWarning;
pub use preview::{Preview, preview};
pub use reader::Reading;
pub use sharing::Sharing;
pub use source::FileAttribution;
pub use steps::OnStep;
pub use traceback::{HIDDEN_STATUS, final_exception, traceback_warning};
