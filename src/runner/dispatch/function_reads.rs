//! Adds the files that `fn` or `parse` has read to the code of its run.

use std::path::PathBuf;
use std::time::{Instant, SystemTime};

use crate::model::context::Context;
use crate::model::error::Result;
use crate::results::ledger::Ledger;
use crate::runner::code_tracking::CodeTracking;
use crate::runner::dispatch::attempt::Attempt;
use crate::runner::reading::FILE_CLOCK_STEP;

/// Records the reads of one call's runs. They are known only after the launch, when the rest of the code is stored.
pub struct FunctionReads<'a> {
    code: CodeTracking<'a>,
    /// If the runs may write files, those that have changed since this time are taken for theirs.
    outputs_since: Option<SystemTime>,
    has_read: bool,
}

impl<'a> FunctionReads<'a> {
    pub fn new(code: CodeTracking<'a>, has_children: bool, process_start: Instant) -> Self {
        // File times lag behind the clock, but what is older than this process is no output of it.
        let margin = FILE_CLOCK_STEP.min(process_start.elapsed());
        let may_write = has_children || code.script.result_function.writes_files;
        Self {
            code,
            outputs_since: may_write.then(|| SystemTime::now() - margin),
            has_read: false,
        }
    }

    /// Adds the files in `read` to the code of a run.
    pub fn record(
        &mut self,
        ledger: &mut Ledger,
        attempt: &Attempt,
        mut read: Vec<PathBuf>,
    ) -> Result<()> {
        let CodeTracking {
            store,
            provenance,
            hashes,
            script,
            ..
        } = self.code;
        read.retain(|path| {
            let modified = path.metadata().and_then(|metadata| metadata.modified());
            self.outputs_since
                .is_none_or(|since| modified.is_ok_and(|at| at < since))
        });
        // A function may have kept what it read for an earlier run. That is likely too if it has stopped reading.
        let all = provenance.script_files.with_function_reads(&read);
        self.has_read |= !read.is_empty();
        if script.result_function.keeps_values || (self.has_read && read.is_empty()) {
            read = all;
        }
        let Some((mut tracker, caller)) = self.code.tracker()?.filter(|_| !read.is_empty()) else {
            return Ok(());
        };
        let Some(found) = tracker.later_reads(caller, &read)? else {
            return Ok(());
        };
        let only_reads = Context {
            code: Some(found.code.clone()),
            ..Context::default()
        };
        let secrets = provenance.secrets.borrow();
        tracker.read_files(store, hashes, &secrets, &found, &only_reads)?;
        store.write(|| {
            tracker.store_files(store, &secrets, &only_reads)?;
            let add = |context: &mut Context| {
                context
                    .code
                    .iter_mut()
                    .for_each(|code| code.sets.extend(found.code.sets.clone()))
            };
            let latest = attempt
                .key
                .and_then(|key| Some((key, ledger.all_entries(key).next()?)));
            if let Some((key, entry)) = latest {
                return ledger.amend(store, key, entry, add);
            }
            let Some(work) = &attempt.stage else {
                return Ok(());
            };
            if let Some(run) = store
                .stage_runs_with_key(self.code.experiment, &work.key)?
                .first()
            {
                let mut context = store.context(run.context)?;
                add(&mut context);
                store.move_run(self.code.experiment, run.seq, &context)?;
            }
            Ok(())
        })
    }
}
