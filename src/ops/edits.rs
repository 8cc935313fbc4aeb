//! The edits that a script such as the template `improve` has judged, and noted in the journals of their runs.

use serde::{Deserialize, Serialize};

use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::store::Store;

/// The key `edit` of a run's journal.
#[derive(Serialize, Deserialize)]
pub struct Edit {
    pub version: u64,
    pub note: Option<String>,
    /// One that was not measured to the end has none.
    pub verdict: Option<String>,
    /// The reason for the verdict.
    pub summary: Option<String>,
    /// How good a kept version is.
    pub figure: Option<String>,
}

/// Lists the edits, oldest first. An `edit` of another shape is the user's own, and is passed over.
pub fn list(store: &Store, id: &ExperimentId) -> Result<Vec<Edit>> {
    let entries = store.journal_entries(id, "edit")?;
    let edit = |json: &String| serde_json::from_str(json).ok();
    Ok(entries.iter().filter_map(edit).collect())
}

impl Edit {
    /// Names the version, as in `version 3 (wider layers)`.
    pub fn name(&self) -> String {
        match &self.note {
            Some(note) => format!("version {} ({note})", self.version),
            None => format!("version {}", self.version),
        }
    }
}
