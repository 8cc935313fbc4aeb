//! Turns attempts into runs. It prepares them, claims their points, and takes over the runs of dead processes.

use std::collections::{BTreeSet, HashMap};

use tracing::debug;

use super::active::ActiveRun;
use super::process_keys::ProcessKeys;
use super::queue::Attempt;
use crate::code::{LaunchedWork, inputs};
use crate::model::code::{Code, Commit};
use crate::model::context::Context;
use crate::model::error::Result;
use crate::model::experiment::ExperimentStatus;
use crate::model::ids::{self, ExperimentId, RunId};
use crate::model::point::{Point, PointKey, Value};
use crate::model::run::{Failure, RunStatus};
use crate::model::run_paths::RunPaths;
use crate::model::time::{FOREVER, Timestamp};
use crate::request::{RunContext, RunOptions};
use crate::results::ledger::{Ledger, LedgerEntry};
use crate::runner::backend::{Backend, Launch, ProcessMatch};
use crate::runner::changes::ChangeFinder;
use crate::runner::code_tracking::CodeTracking;
use crate::runner::command::Preparer;
use crate::runner::invoking::{Invoked, had_invocation, invoke, stored_paths};
use crate::runner::reading::{FILE_CLOCK_STEP, FileAttribution};
use crate::runner::session::record::ExecRecord;
use crate::store::{NewRun, Store};

/// A run that is ready to start, unless another process claims its point first.
pub struct Prepared {
    pub id: RunId,
    pub run: ActiveRun,
    /// The command, or `None` when the work is a function.
    pub launch: Option<Launch>,
    /// What to tell the user once it is launched.
    pub note: Option<String>,
    context: Context,
    invocation: i64,
    /// The commit of the work tree in which the command starts, if that is not the one of this process.
    commit: Option<Commit>,
    /// The earlier runs of its point, which it replaces unless it fails.
    replaces: Vec<RunId>,
}

/// Hands out slots and inserts runs.
pub struct Launcher<'a> {
    store: &'a Store,
    experiment: &'a ExperimentId,
    record: &'a ExecRecord,
    options: &'a RunOptions,
    preparer: &'a Preparer<'a>,
    code: CodeTracking<'a>,
    free_slots: BTreeSet<usize>,
    /// For a persistent command, the group of commands that each slot had last.
    group_in_slot: HashMap<usize, u64>,
    process_keys: ProcessKeys,
    /// The context of the last run and its id, which the next one most likely shares.
    last_context: Option<(Context, i64)>,
}

impl<'a> Launcher<'a> {
    pub fn new(
        store: &'a Store,
        experiment: &'a ExperimentId,
        record: &'a ExecRecord,
        options: &'a RunOptions,
        preparer: &'a Preparer<'a>,
        code: CodeTracking<'a>,
    ) -> Self {
        Self {
            store,
            experiment,
            record,
            options,
            preparer,
            code,
            free_slots: (0..options.slots.len()).collect(),
            group_in_slot: HashMap::new(),
            process_keys: ProcessKeys::default(),
            last_context: None,
        }
    }

    /// Returns the variables that a script's `fn` gets for a run.
    pub fn vars(&self, run: &ActiveRun) -> Point {
        self.preparer.vars(&run.attempt.point)
    }

    /// Takes back the slot of a run that is over.
    pub fn release(&mut self, run: &ActiveRun) {
        self.free_slots.extend(run.slot);
    }

    /// Takes a free slot. For a persistent command it prefers one that is likely to have the point's process, and then one
    /// that has no process.
    fn take_slot(&mut self, point: &Point) -> Option<usize> {
        if !self.options.scheduling.persistent || self.free_slots.is_empty() {
            return self.free_slots.pop_first();
        }
        let group = self.preparer.command_group(point);
        let slot = *self.free_slots.iter().min_by_key(|slot| {
            let last = self.group_in_slot.get(slot);
            (last != Some(&group), last.is_some())
        })?;
        self.group_in_slot.insert(slot, group);
        self.free_slots.take(&slot)
    }

    /// Gives an attempt an id and a slot, and fills in its command. This may call the script.
    ///
    /// All work with git and with the project's files is done here, so that [`Self::claim`] holds the lock only briefly.
    pub fn prepare(&mut self, attempt: Attempt, ledger: &Ledger) -> Result<Prepared> {
        let Self {
            store,
            record,
            options,
            preparer,
            code,
            ..
        } = *self;
        let id = RunId::fresh();
        let slot = self.take_slot(&attempt.point);
        let vars = preparer.vars(&attempt.point);
        let (inherited, earlier_attempt) = self.folder_to_take_over(&attempt, ledger)?.unzip();
        let run = RunContext {
            vars: &vars,
            run: &id,
            slot: slot.map(|slot| &options.slots[slot]),
            paths: &RunPaths::new(store.path(), &id, inherited).into(),
        };
        // Files are hashed before they are filled, so that an edit in between outdates the run.
        let before_filling =
            (!options.fill.is_empty()).then(|| preparer.context(&attempt.point, code.hashes));
        let mut invoked = invoke(preparer, code, &run)?;
        let mut note = None;
        if let Some(earlier) = earlier_attempt
            && let Some(then) = ledger.context(earlier)
            && !had_invocation(code, earlier, then, &invoked.invocation)?
        {
            note = Some(format!(
                "run {} takes over {} from an attempt with another command",
                id.short(),
                run.paths.dir
            ));
        }
        let is_persistent = options.scheduling.persistent;
        if is_persistent {
            let inputs = preparer.input_paths(&attempt.point);
            self.process_keys.note_inputs(inputs, code.hashes);
        }
        let mut context =
            before_filling.unwrap_or_else(|| preparer.context(&attempt.point, code.hashes))?;
        self.add_code(&mut context, &invoked)?;
        if let Some(launch) = invoked.launch.as_mut().filter(|_| is_persistent) {
            let key = self.process_keys.key(launch, &context);
            launch.process = Some(ProcessMatch { key, slot });
        }
        let replaces = match attempt.key {
            Some(key) => self.runs_to_replace(ledger, key, &invoked)?,
            None => Vec::new(),
        };
        let cwd = invoked
            .launch
            .as_ref()
            .and_then(|launch| launch.cwd.clone());
        let commit = cwd
            .as_deref()
            .and_then(|cwd| record.commit_of_other_work_tree(cwd));
        debug!(
            run = %id.short(),
            attempt = attempt.earlier_failures + attempt.temporary_failures + 1,
            slot,
            replaces = replaces.len(),
            takes_over_folder = earlier_attempt.is_some(),
            "run prepared"
        );
        Ok(Prepared {
            run: ActiveRun::new(
                options,
                preparer,
                attempt,
                &run,
                slot,
                cwd,
                FileAttribution::Now,
            ),
            id,
            invocation: invoked.invocation.hash(),
            launch: invoked.launch,
            note,
            context,
            commit,
            replaces,
        })
    }

    /// Finds the code of a launch for its context, and reads the files that the claim is going to store.
    fn add_code(
        &self,
        context: &mut Context,
        Invoked { launch, files, .. }: &Invoked,
    ) -> Result<()> {
        let Self { store, code, .. } = *self;
        let Some((mut tracker, caller)) = code.tracker()? else {
            return Ok(());
        };
        let work = LaunchedWork {
            command: launch.as_ref().map(|launch| &launch.command),
            cwd: launch.as_ref().and_then(|launch| launch.cwd.as_deref()),
            read: &files.read,
        };
        let version = tracker.version(caller, &work)?;
        let has_declared_files = caller.declares_files() || !context.inputs.is_empty();
        if !files.written.is_empty() && files.read.is_empty() && !has_declared_files {
            tracker.note_earlier_reads(&code.provenance.script_files.earlier_reads(), &version);
        }
        tracker.note_launch(caller.experiment);
        context.code = Some(Code {
            script: code.script_code().cloned(),
            ..version.code.clone()
        });
        let secrets = code.provenance.secrets.borrow();
        tracker.read_files(store, code.hashes, &secrets, &version, context)
    }

    /// The runs of a point that a new one redoes: those that are being refreshed, and those that had other files.
    fn runs_to_replace(&self, ledger: &Ledger, key: PointKey, new: &Invoked) -> Result<Vec<RunId>> {
        let store = self.store;
        let mut finder = ChangeFinder::new(self.code);
        let mut replaced = Vec::new();
        for entry in ledger.entries(key) {
            let (had_other_files, had_same_command) = match ledger.context(entry) {
                Some(then) => (
                    finder.since(entry, then)?.affect_result(),
                    had_invocation(self.code, entry, then, &new.invocation)?,
                ),
                None => (false, false),
            };
            if (had_other_files || ledger.is_replaced(entry.seq))
                && let Some(run) = store.run_at(entry.seq)?
            {
                // A failed run with the same code and command is not replaced, because its failure still counts.
                let is_alike = !had_other_files && had_same_command;
                if !is_alike || store.run_state(&run)?.status != RunStatus::Failed {
                    replaced.push(run);
                }
            }
        }
        Ok(replaced)
    }

    /// If the point's last attempt was cut short and has really ended, returns the name of its folder and the attempt.
    fn folder_to_take_over(
        &self,
        attempt: &Attempt,
        ledger: &Ledger,
    ) -> Result<Option<(String, LedgerEntry)>> {
        let store = self.store;
        let Some(entry) = attempt.key.and_then(|key| ledger.entries(key).next()) else {
            return Ok(None);
        };
        let (Some(id), Some(then)) = (store.run_at(entry.seq)?, ledger.context(entry)) else {
            return Ok(None);
        };
        let run = store.run(&id)?;
        let is_free = run.dir.is_some()
            && matches!(
                run.failure,
                Some(Failure::Interrupted | Failure::Lost | Failure::Timeout)
            )
            && store.run_state(&id)?.owner.is_none()
            && !ChangeFinder::new(self.code)
                .since(entry, then)?
                .affect_run();
        Ok(is_free.then_some((store.inherited_dir(&id)?.unwrap_or(id.0), entry)))
    }

    /// Inserts the runs of a batch. The caller has just found their points free, under the same write lock, and that is
    /// why each point is launched once.
    pub fn claim(
        &mut self,
        batch: &[Prepared],
        ledger: &mut Ledger,
        backend: &mut dyn Backend,
    ) -> Result<()> {
        let Self {
            store,
            experiment,
            record,
            code,
            ..
        } = *self;
        let _no_reading = code.hashes.stop_reading();
        store.write(|| {
            record.save(store)?;
            if self.last_context.is_none() {
                store.set_experiment_status(experiment, ExperimentStatus::Running)?;
            }
            let spools = backend.reserve(batch.len());
            let now = Timestamp::now();
            for (at, prepared) in batch.iter().enumerate() {
                let Prepared {
                    id,
                    run,
                    launch,
                    invocation,
                    ..
                } = prepared;
                let cwd = run
                    .cwd
                    .as_ref()
                    .and_then(|cwd| std::path::absolute(cwd).ok());
                let new = NewRun {
                    id,
                    experiment,
                    point: &run.attempt.point,
                    context: self.store_context(&prepared.context, &now)?,
                    started_at: spools.is_empty().then_some(&now),
                    exec: Some(&record.id),
                    command: launch.as_ref().map(|launch| &launch.command),
                    cwd: cwd.as_ref().and_then(|cwd| cwd.to_str()),
                    spool: spools.get(at).map(String::as_str),
                    invocation: Some(*invocation),
                    step_key: self.options.step_key.as_deref(),
                    inherited_dir: run.paths.inherited.as_deref(),
                    case: self
                        .preparer
                        .cases
                        .of(&run.attempt.point)
                        .and_then(|case| case.stored_as.get()),
                };
                let seq = store.insert_run(&new)?;
                if let Some(commit) = &prepared.commit {
                    store.set_work_tree_commit(id, commit)?;
                }
                for earlier in &prepared.replaces {
                    // Another process may have deleted it since the run was prepared.
                    if store.find_run_state(earlier)?.is_some() {
                        store.add_replacement(earlier, id)?;
                    }
                }
                if let Some(key) = run.attempt.key {
                    ledger.claim(store, key, seq, &new)?;
                }
            }
            Ok(())
        })
    }

    /// Stores a run's context with its files, and returns the id of the context.
    fn store_context(&mut self, context: &Context, now: &Timestamp) -> Result<i64> {
        let Self {
            store,
            experiment,
            code,
            ..
        } = *self;
        if let Some((last, id)) = &self.last_context
            && last == context
        {
            return Ok(*id);
        }
        inputs::record(
            store,
            experiment,
            context.inputs.iter().map(|(path, hash)| (&**path, &**hash)),
        )?;
        if let Some((mut tracker, _)) = code.tracker()? {
            tracker.store_files(store, &code.provenance.secrets.borrow(), context)?;
        }
        let id = store.intern_context(experiment, context, Some(now))?;
        self.last_context = Some((context.clone(), id));
        Ok(id)
    }

    /// Takes over the jobs of a dead process. These are the jobs of `points`, which are removed from that map, and jobs
    /// of the same command whose points are no longer in the sweep.
    pub fn adopt(
        &mut self,
        points: &mut HashMap<i64, Point>,
        backend: &mut dyn Backend,
    ) -> Result<Vec<(RunId, ActiveRun)>> {
        let Self {
            store,
            experiment,
            record,
            options,
            preparer,
            ..
        } = *self;
        let mut adopted = Vec::new();
        if store.orphaned_jobs(experiment)?.is_empty() {
            return Ok(adopted);
        }
        record.prepare();
        store.write(|| {
            record.save(store)?;
            for (seq, id, spool) in store.orphaned_jobs(experiment)? {
                let run = store.run(&id)?;
                let point = points.remove(&seq);
                if point.is_none()
                    && run.command_fingerprint.as_ref() != Some(&preparer.command_fingerprint)
                {
                    continue;
                }
                store.adopt(&id, &record.id)?;
                store.clear_streams(&id)?;
                backend.adopt(&run, &spool)?;
                let stored = || {
                    Point(
                        run.vars
                            .iter()
                            .map(|(name, text)| (name.as_str().into(), Value::text(text)))
                            .collect(),
                    )
                };
                let key = point.as_ref().map(Point::key);
                let attempt = Attempt {
                    key,
                    point: point.unwrap_or_else(stored),
                    earlier_failures: 0,
                    temporary_failures: 0,
                    is_adopted: true,
                    after: None,
                    is_last: false,
                };
                let vars = preparer.vars(&attempt.point);
                let context = RunContext {
                    vars: &vars,
                    run: &id,
                    slot: None,
                    paths: &stored_paths(store, &id)?.into(),
                };
                let since = ids::time(&id.0) - FILE_CLOCK_STEP;
                let active = ActiveRun::new(
                    options,
                    preparer,
                    attempt,
                    &context,
                    self.free_slots.pop_first(),
                    run.cwd,
                    FileAttribution::Changed(since..since + FOREVER),
                );
                adopted.push((id, active));
            }
            Ok(())
        })?;
        debug!(
            runs = adopted.len(),
            "adopted the runs of an earlier process"
        );
        Ok(adopted)
    }
}
