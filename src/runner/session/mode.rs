//! What the command line sets for every sweep of a process.

use crate::model::error::Result;
use crate::request::Scheduling;
use crate::runner::backends;

/// How a process runs all of its sweeps.
pub struct Mode {
    /// Options that take the place of the script's.
    pub overrides: Scheduling,
    /// The description of the experiments that it opens.
    pub description: Option<String>,
    pub dry_run: bool,
    pub rerun: bool,
    /// The stage that is to be repeated, with all that depends on it.
    pub rerun_from: Option<String>,
    /// Whether a template is to race in place of its sweep.
    pub race: bool,
}

impl Mode {
    /// Refuses a bad flag, even if no sweep comes to use it.
    pub fn validate(&self) -> Result<()> {
        backends::find(self.overrides.backend.as_deref())?;
        self.overrides.validate()
    }
}
