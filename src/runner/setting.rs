//! What stays the same throughout one call.

use super::backend::BackendKind;
use super::command::Preparer;
use super::session::Session;
use crate::model::experiment::Experiment;
use crate::request::RunOptions;
use crate::store::Store;

/// What the parts of a sweep read and none of them changes.
pub struct Setting<'a> {
    pub session: &'a Session,
    pub store: &'a Store,
    pub experiment: &'a Experiment,
    pub options: &'a RunOptions,
    pub backend: &'static dyn BackendKind,
    pub preparer: Preparer<'a>,
}

impl Setting<'_> {
    /// How many runs may be under way at once. `is_adaptive` tells that results decide the next points.
    pub fn concurrency(&self, is_adaptive: bool) -> usize {
        let jobs = self.options.scheduling.jobs.map(usize::from);
        match self.options.slots.len() {
            _ if self.options.r#fn.is_some() => 1,
            0 => jobs.unwrap_or(self.backend.default_jobs(is_adaptive)),
            slots => jobs.unwrap_or(slots).min(slots),
        }
    }
}
