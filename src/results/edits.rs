//! The edits that a script such as the template `improve` has judged, and noted in the journals of their runs.

use serde::{Deserialize, Serialize};

use crate::analysis::verdict::Verdict;
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::store::Store;

/// The variable that numbers the edits.
pub const VERSION: &str = "version";

/// The key `edit` of a run's journal.
#[derive(Serialize, Deserialize)]
pub struct Edit {
    /// The run whose journal has it.
    #[serde(skip_deserializing)]
    pub run: Option<RunId>,
    pub version: u64,
    pub note: Option<String>,
    /// The verdict, or `None` if the edit was not measured to the end.
    pub verdict: Option<String>,
    /// The reason for the verdict.
    pub summary: Option<String>,
    /// How good a kept version is.
    pub figure: Option<String>,
}

/// Lists the edits, oldest first. An `edit` of another shape is the user's own, and is passed over.
pub fn list(store: &Store, id: &ExperimentId) -> Result<Vec<Edit>> {
    let entries = store.journal_entries(id, "edit")?;
    let edit = |(run, json): (RunId, String)| {
        Some(Edit {
            run: Some(run),
            ..serde_json::from_str(&json).ok()?
        })
    };
    Ok(entries.into_iter().filter_map(edit).collect())
}

/// Tells whether each of the `names` is a version, as `4` or `version=4`, in an experiment that has edits.
pub fn are_versions(store: &Store, id: &ExperimentId, names: &[&str]) -> Result<bool> {
    let is_version = |name: &&str| {
        let value = name
            .strip_prefix(VERSION)
            .and_then(|rest| rest.strip_prefix('='));
        value.unwrap_or(name).parse::<u64>().is_ok()
    };
    Ok(names.iter().all(is_version) && !list(store, id)?.is_empty())
}

/// The last version that was kept.
pub fn best(edits: &[Edit]) -> Option<&Edit> {
    edits.iter().rfind(|edit| edit.figure.is_some())
}

/// Returns the verdict on the edits, once one is kept.
pub fn verdict(edits: &[Edit]) -> Option<Verdict> {
    let best = best(edits)?;
    Some(Verdict::KeptEdit {
        version: best.version,
        note: best.note.clone(),
        figure: best.figure.clone()?,
    })
}
