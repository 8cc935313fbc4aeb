//! The ways to choose the next point.

mod backlog;
mod picker;
mod reread;
mod review;
mod search;

pub use backlog::Survey;
pub use picker::Picker;
pub use search::{Search, SearchSpec};
