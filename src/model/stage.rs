//! Stages are the steps that come before a call's command. Runs that need the same step share one run of it.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::ids::RunId;

/// What a stage run has beside the fields of any run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StageDetails {
    /// Runs with the same key do the same work, apart from their code and inputs.
    pub key: String,
    /// What it left in its folder, if it made one.
    pub folder: Option<FolderListing>,
    /// The earlier run whose results it took over, in place of being launched.
    pub copy_of: Option<RunId>,
}

/// A summary of the files in a folder, which stays the same when the folder is copied.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FolderListing {
    pub files: u64,
    /// A hash of their paths and sizes.
    pub digest: String,
}

/// A stage run that another run depends on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StageUse {
    pub stage: Rc<str>,
    /// This is `None` once the stage run has been deleted.
    pub run: Option<RunId>,
}

/// Returns the run that served a stage. That is the first with its name; the others are those that earlier stages used.
pub fn served_by<'a>(uses: &'a [StageUse], stage: &str) -> Option<&'a RunId> {
    uses.iter().find(|it| &*it.stage == stage)?.run.as_ref()
}
