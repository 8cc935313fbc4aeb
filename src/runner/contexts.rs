//! Completes the context that a run starts under, and stores it.

use super::code_tracking::CodeTracking;
use super::invoking::Invoked;
use crate::code::tracker::FoundCode;
use crate::code::{LaunchedWork, inputs};
use crate::model::code::Code;
use crate::model::context::Context;
use crate::model::error::Result;
use crate::model::run::Command;
use crate::model::time::Timestamp;
use crate::request::CodeRule;

/// Finds the code of a launch for its context, and reads the files that [`store`] is going to keep.
pub fn add_code(
    code: CodeTracking,
    context: &mut Context,
    invoked: &Invoked,
) -> Result<Option<FoundCode>> {
    let Invoked { launch, files, .. } = invoked;
    let Some((mut tracker, mut caller)) = code.tracker()? else {
        return Ok(None);
    };
    let outside = launch
        .as_ref()
        .filter(|_| invoked.is_in_checkout)
        .map(|launch| absolute_paths(&launch.command));
    let mut work = LaunchedWork {
        command: launch.as_ref().map(|launch| &launch.command),
        cwd: launch.as_ref().and_then(|launch| launch.cwd.as_deref()),
        read: &files.read,
    };
    // The revision stands for all the code in its checkout, and an edit of the work tree changes none of that.
    if invoked.is_in_checkout {
        (work.command, work.cwd) = (outside.as_ref(), None);
        caller.rule = caller.rule.or(Some(&CodeRule::Named));
    }
    let version = tracker.version(caller, &work)?;
    let has_declared_files = caller.declares_files() || !context.inputs.is_empty();
    if !files.written.is_empty() && files.read.is_empty() && !has_declared_files {
        tracker.note_earlier_reads(&code.provenance.script_files.earlier_reads(), &version);
    }
    tracker.note_launch(caller.experiment);
    context.code = Some(Code {
        script: code.script_code().cloned(),
        filled: invoked.invocation.filled.clone(),
        ..version.code.clone()
    });
    let secrets = code.provenance.secrets.borrow();
    tracker.read_files(code.store, code.hashes, &secrets, &version, context)?;
    Ok(Some(version))
}

/// Returns a command that names only those files of another which lie outside its folder.
fn absolute_paths(command: &Command) -> Command {
    let words = shlex::split(&command.line())
        .unwrap_or_default()
        .into_iter();
    let paths = words.filter(|word| word.starts_with('/') || word.contains("=/"));
    Command::Words(["true".to_owned()].into_iter().chain(paths).collect())
}

/// Stores a context with its files, within the caller's transaction, and returns its id.
pub fn store(code: CodeTracking, context: &Context, now: &Timestamp) -> Result<i64> {
    let CodeTracking {
        store, experiment, ..
    } = code;
    inputs::record(
        store,
        experiment,
        context.inputs.iter().map(|(path, hash)| (&**path, &**hash)),
    )?;
    if let Some((mut tracker, _)) = code.tracker()? {
        tracker.store_files(store, &code.provenance.secrets.borrow(), context)?;
    }
    store.intern_context(experiment, context, Some(now))
}
