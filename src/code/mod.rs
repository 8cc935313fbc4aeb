//! The code and the inputs of runs. This module finds the files, notices edits, stores copies and restores them.

pub mod activity;
mod database_in_git;
mod edits;
pub mod files;
mod git;
pub mod imports;
pub mod inputs;
mod kinds;
mod listing;
mod mentions;
mod modules;
pub mod point_files;
pub mod project;
mod reach;
pub mod redact;
pub mod redirects;
pub mod relocation;
pub mod restore;
mod restored_fill;
mod restored_script;
mod saver;
mod scanner;
pub mod script_edits;
pub mod script_needs;
pub mod tracker;
pub mod transfer;
mod tree;
pub mod versions;
mod watch;

pub use activity::Activity;
pub use database_in_git::git_warning;
pub use git::{commit_at, repository_of};
pub use point_files::PointFiles;
pub use relocation::{MovedFolder, moved_folders};
pub use scanner::hash_of_file;
pub use tracker::{Caller, CodeTracker, LaunchedWork};
