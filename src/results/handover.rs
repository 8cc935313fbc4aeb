//! The parts of `exp describe` that go beyond the status: the conclusion, the comments and the edits.

use serde::Serialize;

use super::conclusion::{self, Conclusion};
use super::edits::{self, Edit};
use super::workers;
use crate::model::error::Result;
use crate::model::experiment::Comment;
use crate::model::ids::ExperimentId;
use crate::model::json::Object;
use crate::store::Store;

/// What has been found and said so far.
#[derive(Serialize)]
pub struct Handover {
    /// What the runs show, by the goal.
    pub finding: Option<Conclusion>,
    /// What the last script gave to `exp.answer`.
    pub answer: Option<Object>,
    pub comments: Vec<Comment>,
    pub edits: Vec<Edit>,
}

impl Handover {
    pub fn read(store: &Store, id: &ExperimentId) -> Result<Self> {
        Ok(Self {
            finding: conclusion::of_experiment(store, id),
            answer: script_answer(store, id)?,
            comments: store.comments(id)?,
            edits: edits::list(store, id)?,
        })
    }
}

/// Returns what the last script gave to `exp.answer`.
pub fn script_answer(store: &Store, id: &ExperimentId) -> Result<Option<Object>> {
    let workers = store.workers(id)?;
    let ending = workers::last_to_end(&workers).and_then(|worker| worker.ending.as_ref());
    Ok(ending.and_then(|ending| ending.summary.member("answer").map(Object::of)))
}
