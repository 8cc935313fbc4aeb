//! What the command line sets for every sweep of a process.

use crate::model::error::{Result, refuse};
use crate::model::text::named_enum;
use crate::request::{RunOptions, Scheduling};

named_enum!(BackendKind, "backend" { Local = "local", Slurm = "slurm" });

/// How a process runs all of its sweeps.
pub struct Mode {
    /// Options that take the place of the script's.
    pub overrides: Scheduling,
    pub dry_run: bool,
    pub rerun: bool,
}

impl Mode {
    pub fn validate(&self) -> Result<()> {
        self.overrides.backend.as_deref().map(str::parse::<BackendKind>).transpose()?;
        self.overrides.validate()
    }

    pub fn override_in(&self, options: &mut RunOptions) -> Result<BackendKind> {
        options.scheduling = self.overrides.over(&options.scheduling);
        options.validate()?;
        let backend = options.scheduling.backend.as_deref().unwrap_or("local").parse()?;
        if options.r#fn.is_some() && backend == BackendKind::Slurm {
            refuse!("'fn' runs inside exp, so it cannot run on Slurm; use 'cmd'");
        }
        Ok(backend)
    }
}

/// How many runs may be under way at once.
pub fn concurrency(options: &RunOptions, backend: BackendKind) -> usize {
    let slots = if options.slots.is_empty() { usize::MAX } else { options.slots.len() };
    match (&options.r#fn, options.scheduling.jobs, backend) {
        (Some(_), ..) => 1,
        (_, None, BackendKind::Local) if options.slots.is_empty() => 1,
        (_, jobs, _) => jobs.map_or(usize::MAX, usize::from).min(slots),
    }
}
