//! Reads the results of a stored run again, with today's `metrics`, `pattern`, `per_case` and `parse`.

use std::ops::Range;
use std::path::Path;
use std::rc::Rc;
use std::time::SystemTime;

use super::review::Review;
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::model::json::Object;
use crate::model::point::Point;
use crate::model::run::{Failure, LogChunk, Run, RunStatus, Stream};
use crate::model::script_code::METRICS;
use crate::model::text::a_few;
use crate::model::time::Timestamp;
use crate::ops::resumed_steps;
use crate::ops::runs::merged;
use crate::request::{Parse, RunContext, RunOptions};
use crate::results::ledger::{Ledger, LedgerEntry, PointState};
use crate::runner::attempts::earlier_attempts;
use crate::runner::code_tracking::CodeTracking;
use crate::runner::command::Preparer;
use crate::runner::invoking::stored_paths;
use crate::runner::invoking::vars_of_stored_run;
use crate::runner::reading::{
    FILE_CLOCK_STEP, FileAttribution, Reading, final_exception, traceback_warning,
};
use crate::runner::reuse_warnings::ReuseWarnings;
use crate::runner::stages::Stages;
use crate::store::Store;

/// Reads stored runs again with the current options.
pub struct Rereader<'a> {
    pub store: &'a Store,
    pub experiment: &'a ExperimentId,
    pub options: &'a RunOptions,
    pub preparer: &'a Preparer<'a>,
    pub code: CodeTracking<'a>,
    pub stages: Option<Stages<'a>>,
}

/// What a run's stored logs and remaining files give.
enum Reread {
    Results(Box<Results>),
    /// They give no output, for this reason. A new run would give none either.
    NoOutput(String),
    /// Something that the run printed or wrote is gone, so only a new run can tell.
    Incomplete,
}

struct Results {
    reading: Reading,
    output: Option<Object>,
    warnings: Vec<String>,
}

fn has_gap(log: &[LogChunk]) -> bool {
    log.len() > 1
}

fn time_of(stamp: &Option<Timestamp>) -> SystemTime {
    let time = stamp.as_ref().and_then(Timestamp::time);
    time.unwrap_or(SystemTime::UNIX_EPOCH)
}

impl Rereader<'_> {
    /// Marks the failed run `entry` as completed if the current options find its results. Returns the warnings in that
    /// case.
    pub fn reread(
        &self,
        review: &mut Review,
        ledger: &mut Ledger,
        point: &Point,
        entry: LedgerEntry,
    ) -> Result<Option<Vec<String>>> {
        let store = self.store;
        let Some(reader) = self.preparer.reader_fingerprint.as_ref() else {
            return Ok(None);
        };
        let Some(id) = store.run_at(entry.seq)? else {
            return Ok(None);
        };
        let run = store.run(&id)?;
        let is_unread = match run.failure {
            Some(Failure::NoOutput) => true,
            Some(Failure::Error) => run.reader.is_some(),
            _ => false,
        };
        if !is_unread
            || run.exit_code != Some(0)
            || (run.reader.as_ref() == Some(reader) && !self.was_read_otherwise(&run))
            || !review.has_current_code_and_command(point, entry, ledger)?
        {
            return Ok(None);
        }
        match self.read(&run, point, entry.seq)? {
            Reread::Results(results) if results.output.is_some() => {
                self.store(run, *results, ledger, point, entry).map(Some)
            }
            _ => Ok(None),
        }
    }

    /// Reads the finished runs of a point again, where they were read in another way. Returns `false` if the point has
    /// to run again instead.
    pub fn refresh(
        &self,
        notes: &mut ReuseWarnings,
        ledger: &mut Ledger,
        point: &Point,
    ) -> Result<bool> {
        let entries: Vec<_> = ledger.entries(point.key()).collect();
        for entry in entries
            .into_iter()
            .filter(|it| it.state == PointState::Done)
        {
            let Some(id) = self.store.run_at(entry.seq)? else {
                continue;
            };
            let run = self.store.run(&id)?;
            if !self.was_read_otherwise(&run) {
                continue;
            }
            match self.read(&run, point, entry.seq)? {
                Reread::Results(results) => {
                    notes
                        .warnings
                        .extend(self.store(run, *results, ledger, point, entry)?);
                    notes.refreshed += 1;
                }
                Reread::NoOutput(why) => {
                    notes.warnings.push(format!("run {}: {why}", id.short()));
                    notes.unreadable += 1;
                }
                Reread::Incomplete => return Ok(false),
            }
        }
        Ok(true)
    }

    fn was_read_otherwise(&self, run: &Run) -> bool {
        !self
            .code
            .script_edits_since(&run.context)
            .of_reading
            .is_empty()
    }

    /// Reads a run's results, and stores nothing.
    fn read(&self, run: &Run, point: &Point, seq: i64) -> Result<Reread> {
        let Self {
            store,
            options,
            preparer,
            code,
            ..
        } = *self;
        let logs = [
            store.log(&run.id, Stream::Stderr, 0)?,
            store.log(&run.id, Stream::Stdout, 0)?,
        ];
        let [in_stderr, in_stdout] = logs.each_ref().map(|log| has_gap(log));
        // The end of a log is better than no result, but it must not replace what was read from the whole.
        let lacks_log = match run.status {
            RunStatus::Failed => {
                in_stdout && (matches!(options.parse, Parse::With(_)) || options.prints_cases())
            }
            _ => in_stdout || (in_stderr && options.reads_log()),
        };
        // What a program that `parse` starts would read cannot be told.
        if lacks_log || code.script.result_function.runs_programs {
            return Ok(Reread::Incomplete);
        }
        let vars = vars_of_stored_run(preparer, self.stages, point, seq)?;
        let context = RunContext {
            vars: &vars,
            run: &run.id,
            slot: None,
            paths: &Rc::new(stored_paths(store, &run.id)?),
        };
        let time = self.time_of_own_files(run, preparer.has_fixed_metrics_path())?;
        let mut reading = Reading::new(options, preparer, &context, FileAttribution::Changed(time));
        reading.steps.are_held = true;
        for chunk in logs.iter().flatten() {
            // The first line after a gap has lost its start.
            let first_break = memchr::memchr(b'\n', &chunk.bytes).filter(|_| chunk.start > 0);
            for bytes in chunk.bytes[first_break.unwrap_or(0)..].chunks(1 << 20) {
                reading.feed(chunk.stream, bytes, &mut |_| {});
            }
        }
        let is_pruned = run.status == RunStatus::Pruned;
        let (produced, files) = code
            .provenance
            .script_files
            .during(|| reading.conclude(store, options, &context, !is_pruned, &mut |_| {}));
        let mut lacks_file = !files.missing.is_empty() || reading.lacks_file();
        for path in &files.read {
            lacks_file |= !self.is_as_the_run_left_it(path, run, point, &context)?;
        }
        let output = match produced? {
            _ if lacks_file => return Ok(Reread::Incomplete),
            Err(failure) => {
                let why = failure.failure().map(|(_, why)| why.to_owned());
                return Ok(Reread::NoOutput(why.unwrap_or_default()));
            }
            Ok(output) => output,
        };
        let expects_none = is_pruned
            || matches!(options.parse, Parse::Nothing)
            || store.recorded(&run.id)?.is_some();
        let is_silent = run.status == RunStatus::Failed && !reading.silences.is_empty();
        if is_silent || (output.is_none() && !expects_none) {
            return Ok(Reread::NoOutput(match options.parse {
                Parse::With(_) => "'parse' returned nothing".into(),
                _ => reading.why_no_output(),
            }));
        }
        let losses = output
            .iter()
            .flat_map(|output| reading.take_losses(options, output));
        let mut warnings: Vec<String> = losses.map(|(_, words)| words).collect();
        warnings.append(&mut reading.silences);
        if in_stderr || in_stdout {
            warnings.push("the middle of its log was not kept, so its steps have a gap".into());
        }
        let tail = logs.iter().find_map(|chunks| chunks.last());
        let exception = tail.and_then(|tail| final_exception(&tail.bytes));
        warnings.extend(exception.map(|exception| traceback_warning(&exception)));
        Ok(Reread::Results(Box::new(Results {
            reading,
            output,
            warnings,
        })))
    }

    /// Replaces a run's output and steps, and notes how they were read. Returns the warnings.
    fn store(
        &self,
        run: Run,
        results: Results,
        ledger: &mut Ledger,
        point: &Point,
        entry: LedgerEntry,
    ) -> Result<Vec<String>> {
        let Self {
            store,
            options,
            code,
            ..
        } = *self;
        let Results {
            mut reading,
            output,
            mut warnings,
        } = results;
        let (id, key, today) = (&run.id, point.key(), &code.script.code);
        // If only `parse` has changed, the other steps stay. They may include those of earlier attempts.
        let keeps_steps = !run.context.is_imported
            && run.status != RunStatus::Failed
            && run
                .context
                .scripts()
                .next()
                .is_some_and(|then| then.parts.get(METRICS) == today.parts.get(METRICS));
        let is_latest = ledger
            .entries(key)
            .next()
            .is_some_and(|it| it.seq == entry.seq);
        let earlier = match is_latest && !keeps_steps {
            true => earlier_attempts(store, ledger, key, id)?,
            false => Vec::new(),
        };
        store.write(|| {
            let output = self.with_recorded(&run, output, &mut warnings)?;
            match keeps_steps {
                true => reading.steps.keep_only_parsed(),
                false => store.delete_steps(id, None)?,
            }
            reading.steps.flush(store, id)?;
            store.delete_case_results(id)?;
            reading.store_cases(store, id, run.status != RunStatus::Pruned)?;
            store.replace_output(id, output.as_ref(), options.step_key.as_deref())?;
            let has_parse = matches!(options.parse, Parse::With(_));
            if let Some(units) = reading.units().named().filter(|_| !has_parse) {
                store.set_units(id, &units)?;
            }
            if run.status == RunStatus::Failed {
                store.complete_unread_run(id)?;
            }
            if code.script_code().is_none() {
                return Ok(());
            }
            ledger.amend(store, key, entry, |context| {
                let own = context.code.iter_mut().flat_map(|code| &mut code.script);
                own.chain(&mut context.assumed.scripts)
                    .for_each(|script| script.take_reading_of(today));
            })
        })?;
        if !earlier.is_empty() {
            resumed_steps::complete(store, id, &earlier, &options.step_key())?;
        }
        let named = |warning: &String| format!("run {}: {warning}", id.short());
        Ok(warnings.iter().map(named).collect())
    }

    /// Adds to a run's new output what `exp run record` gave it, within the caller's transaction.
    fn with_recorded(
        &self,
        run: &Run,
        new: Option<Object>,
        warnings: &mut Vec<String>,
    ) -> Result<Option<Object>> {
        let old = self.store.run_state(&run.id)?.output;
        if run.context.is_imported || run.context.own_script().is_none() {
            // For these runs it is not known which values were recorded, so none is dropped.
            let is_kept = |key: &&str| new.as_ref().is_none_or(|new| new.member(key).is_none());
            let kept: Vec<_> = old
                .iter()
                .flat_map(Object::iter)
                .map(|(key, _)| key)
                .filter(is_kept)
                .collect();
            if !kept.is_empty() && run.status != RunStatus::Failed {
                warnings.push(format!(
                    "{} was not read again, and keeps its old value",
                    a_few(kept)
                ));
            }
            return merged(old, new, warnings);
        }
        let recorded = self.store.recorded(&run.id)?;
        // A value that has replaced a printed one, as a correction by hand does, replaces the new one too.
        let corrections = recorded
            .clone()
            .filter(|_| run.status != RunStatus::Failed)
            .map(|mut corrections| {
                let both = old.as_ref().zip(recorded.as_ref());
                corrections.retain(|key| {
                    both.is_some_and(|(old, recorded)| old.member(key) == recorded.member(key))
                });
                corrections
            });
        merged(
            merged(recorded, new, warnings)?,
            corrections,
            &mut Vec::new(),
        )
    }

    /// Whether a file that `parse` has read is as it was when the run ended.
    fn is_as_the_run_left_it(
        &self,
        path: &Path,
        run: &Run,
        point: &Point,
        context: &RunContext,
    ) -> Result<bool> {
        let Ok(modified) = path.metadata().and_then(|metadata| metadata.modified()) else {
            return Ok(false);
        };
        let name = path.to_string_lossy();
        let relative = path
            .is_relative()
            .then_some(&*name)
            .or(path.file_name().and_then(|name| name.to_str()));
        let is_named_for_run = name.contains(&run.id.0)
            || point
                .pairs()
                .any(|(_, value)| relative.is_some_and(|name| name.contains(value)));
        Ok(path.starts_with(&context.paths.dir)
            || modified < time_of(&run.started_at) - FILE_CLOCK_STEP
            || self
                .time_of_own_files(run, !is_named_for_run)?
                .contains(&modified))
    }

    /// Returns the range of modification times in which a file belongs to this stored run and to no other. `is_shared`
    /// says whether other runs write to the same path.
    fn time_of_own_files(&self, run: &Run, is_shared: bool) -> Result<Range<SystemTime>> {
        let (start, end) = (time_of(&run.started_at), time_of(&run.finished_at));
        let has_other_runs = || {
            self.store
                .run_ids_with_stages(self.experiment, None)
                .map(|runs| runs.len() > 1)
        };
        Ok(if !is_shared || !has_other_runs()? {
            start - FILE_CLOCK_STEP..end + FILE_CLOCK_STEP
        } else if self.store.has_overlapping_run(&run.id)? {
            start..start
        } else {
            start..end - FILE_CLOCK_STEP
        })
    }
}
