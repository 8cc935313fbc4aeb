//! Builds the invocation that a run would get now, and compares it with that of a stored run.

use super::backend::Launch;
use super::code_tracking::CodeTracking;
use super::command::{Invocation, Preparer};
use super::script_files::FileUse;
use crate::code::moved_folders;
use crate::model::context::Context;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::point::Point;
use crate::model::run_paths::RunPaths;
use crate::model::script_code::PartRole;
use crate::request::RunContext;
use crate::results::ledger::LedgerEntry;
use crate::runner::stages::Stages;
use crate::store::Store;

/// A command with its placeholders filled.
pub struct Invoked {
    /// The command, or `None` when the work is a function.
    pub launch: Option<Launch>,
    pub invocation: Invocation,
    /// The files that the script's functions used while they made the command.
    pub files: FileUse,
    /// Whether the command starts in the checkout of a revision.
    pub is_in_checkout: bool,
}

/// Fills in the command of a run. This may call the script, and the files that the script uses are noted.
pub fn invoke(preparer: &Preparer, code: CodeTracking, run: &RunContext) -> Result<Invoked> {
    let (invoked, files) = code.provenance.script_files.during(|| preparer.invoke(run));
    if let Some((mut tracker, _)) = code.tracker()? {
        tracker.note_written(&files.written);
    }
    let (launch, invocation) = invoked?;
    Ok(Invoked {
        launch,
        invocation,
        files,
        is_in_checkout: preparer.checkout(run.vars).is_some(),
    })
}

/// Tells whether an earlier run had the invocation `today`. A move of the project's folder does not count as a
/// difference.
pub fn had_invocation(
    code: CodeTracking,
    run: LedgerEntry,
    then: &Context,
    today: &Invocation,
) -> Result<bool> {
    // The invocation of `fn` is only its text. Where its code was recorded, that is compared instead.
    let was_function = || then.scripts().any(|script| script.has(PartRole::Function));
    if today.had_hash(run.invocation, &[])
        || (today.is_of_function && code.script_code().is_some() && was_function())
    {
        return Ok(true);
    }
    let store = code.store;
    let Some(launch) = store.launch_at(run.seq)? else {
        return Ok(false);
    };
    let moves = moved_folders(store.path(), &launch.exec_folder, then.any_code());
    Ok(!moves.is_empty() && today.had_hash(run.invocation, &moves))
}

/// Returns the paths that a stored run was given.
pub fn stored_paths(store: &Store, run: &RunId) -> Result<RunPaths> {
    let paths = RunPaths::new(store.path(), run, store.inherited_dir(run)?);
    paths.keep();
    Ok(paths)
}

/// Returns the values that the stored run of a point was given, with those of the stage runs that it used.
pub fn vars_of_stored_run(
    preparer: &Preparer,
    stages: Option<Stages>,
    point: &Point,
    seq: i64,
) -> Result<Point> {
    let of_stages = stages.map(|stages| stages.values_of_run(stages.count(), seq));
    Ok(preparer.run_vars(point, &of_stages.transpose()?.unwrap_or_default()))
}
