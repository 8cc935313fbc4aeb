//! Turns attempts into runs. It prepares them, claims their points, and takes over the runs of dead processes.

use std::collections::HashMap;
use std::rc::Rc;

use tracing::debug;

use super::active::ActiveRun;
use super::attempt::Attempt;
use super::process_keys::ProcessKeys;
use crate::model::code::Commit;
use crate::model::context::Context;
use crate::model::error::Result;
use crate::model::experiment::ExperimentStatus;
use crate::model::ids::{self, ExperimentId, RunId};
use crate::model::point::{Point, PointKey, Value};
use crate::model::run::{Failure, RunStatus};
use crate::model::run_paths::RunPaths;
use crate::model::run_paths::stdout_file;
use crate::model::stage::StageDetails;
use crate::model::ticket::VISIBLE_DEVICES;
use crate::model::time::{FOREVER, Timestamp};
use crate::request::CodeRule;
use crate::request::{RunContext, RunOptions};
use crate::results::ledger::{Ledger, LedgerEntry};
use crate::runner::backend::{Backend, Launch, ProcessMatch};
use crate::runner::changes::ChangeFinder;
use crate::runner::code_tracking::CodeTracking;
use crate::runner::command::Preparer;
use crate::runner::contexts;
use crate::runner::dispatch::attempt::StageWork;
use crate::runner::environment::{Freshness, RunEnvironment};
use crate::runner::invoking::{Invoked, had_invocation, invoke, stored_paths};
use crate::runner::reading::{FILE_CLOCK_STEP, FileAttribution};
use crate::runner::session::record::ExecRecord;
use crate::runner::sharing::{Lease, Leases};
use crate::runner::stages::Stages;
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
    invocation: Option<i64>,
    environment: Option<RunEnvironment>,
    /// The commit of the work tree in which the command starts, if that is not the one of this process.
    commit: Option<Commit>,
    /// The earlier runs of its point, which it replaces unless it fails.
    replaces: Vec<RunId>,
}

/// Prepares and inserts the runs of one step.
pub struct Launcher<'a> {
    pub store: &'a Store,
    pub experiment: &'a ExperimentId,
    pub record: &'a ExecRecord,
    pub options: &'a RunOptions,
    pub preparer: &'a Preparer<'a>,
    pub code: CodeTracking<'a>,
    pub stages: Option<Stages<'a>>,
    /// The index of the step among the stages. The call's own command comes after the last.
    pub step: usize,
    pub leases: Leases,
    /// Whether its commands run on other machines.
    pub is_remote: bool,
    pub memory: LauncherMemory,
}

/// What a launcher remembers from one run to the next.
#[derive(Default)]
pub struct LauncherMemory {
    process_keys: ProcessKeys,
    /// The context of the last run and its id, which the next one most likely shares.
    last_context: Option<(Context, i64)>,
    has_named_watched_files: bool,
    has_checked_environment: bool,
}

impl Launcher<'_> {
    /// Returns the name of the step, if it is a stage.
    fn stage_name(&self) -> Option<&str> {
        let stages = self.stages.filter(|stages| self.step < stages.count())?;
        Some(stages.name(self.step))
    }

    /// Returns the values that a run is given.
    pub fn vars(&self, attempt: &Attempt) -> Point {
        self.preparer
            .run_vars(&attempt.point, &attempt.from_stages.values)
    }

    /// Prepares a launch like that of a run, under another id and with a folder of its own.
    pub fn prepare_warmup(&self, run: &ActiveRun) -> Result<(RunId, Option<Launch>, Rc<RunPaths>)> {
        let id = RunId::fresh();
        let paths = RunPaths::new(self.store.path(), &id, None).into();
        let context = RunContext {
            vars: &self.vars(&run.attempt),
            run: &id,
            slot: run.slot(self.options),
            paths: &paths,
        };
        let mut launch = invoke(self.preparer, self.code, &context)?.launch;
        self.add_lease(launch.as_mut(), run.lease.as_deref());
        Ok((id, launch, paths))
    }

    /// Tells a command which GPUs it has. That is no part of its invocation, since any GPU would do.
    fn add_lease(&self, launch: Option<&mut Launch>, lease: Option<&Lease>) {
        let Some(launch) = launch.filter(|_| !self.is_remote) else {
            return;
        };
        if self
            .options
            .scheduling
            .gpus
            .is_some_and(|gpus| gpus.count == 0)
        {
            launch
                .env
                .push((VISIBLE_DEVICES.into(), Some(String::new())));
        }
        launch
            .env
            .extend(lease.iter().flat_map(|lease| lease.env.clone()));
    }

    /// Whether an attempt has to get a slot or GPUs before it is prepared.
    pub fn needs_lease(&self, attempt: &Attempt) -> bool {
        self.leases.are_needed() && attempt.from_stages.fault.is_none()
    }

    /// Takes a slot and GPUs for a point, unless it has to wait for them.
    pub fn take_lease(&mut self, point: &Point) -> Result<Option<Rc<Lease>>> {
        self.leases.take(|| self.preparer.command_group(point))
    }

    /// Prepares a run that only records why it cannot be launched.
    fn prepare_failure(&self, attempt: Attempt) -> Result<Prepared> {
        let id = RunId::fresh();
        let run = RunContext {
            vars: &self.vars(&attempt),
            run: &id,
            slot: None,
            paths: &RunPaths::new(self.store.path(), &id, None).into(),
        };
        Ok(Prepared {
            context: self.preparer.context(
                &attempt.point,
                self.code.hashes,
                &attempt.from_stages.inputs,
            )?,
            run: ActiveRun::new(
                self.options,
                self.preparer,
                attempt,
                &run,
                None,
                None,
                FileAttribution::Now,
            ),
            id,
            launch: None,
            note: None,
            invocation: None,
            environment: None,
            commit: None,
            replaces: Vec::new(),
        })
    }

    /// Gives an attempt an id, and fills in its command. This may call the script.
    ///
    /// All work with git and with the project's files is done here, so that [`Self::claim`] holds the lock only briefly.
    pub fn prepare(
        &mut self,
        attempt: Attempt,
        lease: Option<Rc<Lease>>,
        ledger: &Ledger,
    ) -> Result<Prepared> {
        let Self {
            store,
            record,
            options,
            preparer,
            code,
            ..
        } = *self;
        if attempt.from_stages.fault.is_some() {
            return self.prepare_failure(attempt);
        }
        let id = preparer.fixed_id.clone().unwrap_or_else(RunId::fresh);
        let slot = lease.as_ref().and_then(|lease| lease.slot);
        let vars = self.vars(&attempt);
        let (inherited, earlier_attempt) = self.folder_to_take_over(&attempt, ledger)?.unzip();
        let run = RunContext {
            vars: &vars,
            run: &id,
            slot: slot.map(|slot| &options.slots[slot]),
            paths: &RunPaths::new(store.path(), &id, inherited).into(),
        };
        if preparer.fixed_id.is_some() {
            run.paths.keep();
        }
        // Files are hashed before they are filled, so that an edit in between outdates the run.
        let hash_inputs =
            || preparer.context(&attempt.point, code.hashes, &attempt.from_stages.inputs);
        let before_filling = (!options.fill.is_empty()).then(hash_inputs);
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
            self.memory.process_keys.note_inputs(inputs, code.hashes);
        }
        let mut context = before_filling.unwrap_or_else(hash_inputs)?;
        let found = contexts::add_code(code, &mut context, &invoked)?;
        if !std::mem::replace(&mut self.memory.has_named_watched_files, true)
            && options.scheduling.code == Some(CodeRule::Named)
            && !invoked.is_in_checkout
            && let Some((stage, watched)) = self
                .stage_name()
                .zip(found.and_then(|found| found.watched_note()))
        {
            let inputs = if options.has_inputs() {
                " besides its inputs"
            } else {
                ""
            };
            note = Some(format!(
                "to notice edits of the stage '{stage}', exp {watched}{inputs}; if it runs other code of yours, list that in the stage's Lua option 'code'"
            ));
        }

        if let Some(launch) = invoked.launch.as_mut().filter(|_| is_persistent) {
            let key = self.memory.process_keys.key(launch, &context);
            let number = lease.as_ref().map(|lease| lease.number);
            launch.process = Some(ProcessMatch {
                key,
                lease: if self.is_remote { slot } else { number },
            });
        }
        let replaces = match attempt.key {
            Some(key) => self.runs_to_replace(ledger, key, &invoked)?,
            None => attempt
                .stage
                .iter()
                .flat_map(|work| work.predecessors.replaced.clone())
                .collect(),
        };
        let cwd = invoked
            .launch
            .as_ref()
            .and_then(|launch| launch.cwd.clone());
        let commit = match preparer.checkout(&vars) {
            Some(checkout) => checkout.content.commit.clone(),
            None => cwd
                .as_deref()
                .and_then(|cwd| record.commit_of_other_work_tree(cwd)),
        };
        debug!(
            run = %id.short(),
            attempt = attempt.earlier_failures + attempt.temporary_failures + 1,
            slot,
            replaces = replaces.len(),
            takes_over_folder = earlier_attempt.is_some(),
            "run prepared"
        );
        let environment = self.environment(invoked.launch.as_ref());
        self.add_lease(invoked.launch.as_mut(), lease.as_deref());
        Ok(Prepared {
            run: ActiveRun::new(
                options,
                preparer,
                attempt,
                &run,
                lease,
                cwd,
                FileAttribution::Now,
            ),
            id,
            invocation: Some(invoked.invocation.hash()),
            environment: Some(environment),
            launch: invoked.launch,
            note,
            context,
            commit,
            replaces,
        })
    }

    /// Finds the environment of a launch. A script may have installed packages since its last call.
    fn environment(&mut self, launch: Option<&Launch>) -> RunEnvironment {
        let freshness = match std::mem::replace(&mut self.memory.has_checked_environment, true) {
            false => Freshness::Now,
            true if self.options.scheduling.persistent => Freshness::Unchecked,
            true => Freshness::Recent,
        };
        self.code
            .provenance
            .environments
            .find(launch, self.is_remote, freshness)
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
            if self.memory.last_context.is_none() {
                store.set_experiment_status(experiment, ExperimentStatus::Running)?;
            }
            let launches = batch.iter().filter(|prepared| prepared.launch.is_some());
            let mut spools = backend.reserve(launches.count()).into_iter();
            let now = Timestamp::now();
            for prepared in batch {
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
                let spool = launch.as_ref().and_then(|_| spools.next());
                let environment = prepared.environment.as_ref().map(|found| {
                    store.intern_environment(
                        experiment,
                        code.provenance.environments.claim(id, found),
                    )
                });
                let new = NewRun {
                    environment: environment.transpose()?,
                    id,
                    experiment,
                    point: &run.attempt.point,
                    context: self.store_context(&prepared.context, &now)?,
                    started_at: spool.is_none().then_some(&now),
                    exec: Some(&record.id),
                    command: launch.as_ref().map(|launch| &launch.command),
                    cwd: cwd.as_ref().and_then(|cwd| cwd.to_str()),
                    spool: spool.as_deref(),
                    invocation: *invocation,
                    step_key: self.options.step_key.as_deref(),
                    inherited_dir: run.paths.inherited.as_deref(),
                    case: self
                        .preparer
                        .cases
                        .of(&run.attempt.point)
                        .filter(|_| run.attempt.stage.is_none())
                        .and_then(|case| case.stored_as.get()),
                };
                let seq = store.insert_run(&new)?;
                if let Some((name, work)) = self.stage_name().zip(run.attempt.stage.as_ref()) {
                    let details = StageDetails {
                        key: work.key.to_string(),
                        folder: None,
                        copy_of: None,
                    };
                    store.set_stage(id, name, &details)?;
                }
                store.add_stage_uses(id, &run.attempt.from_stages.uses)?;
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
        if let Some((last, id)) = &self.memory.last_context
            && last == context
        {
            return Ok(*id);
        }
        let id = contexts::store(self.code, context, now)?;
        self.memory.last_context = Some((context.clone(), id));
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
                if run.stage.as_deref() != self.stage_name() {
                    continue;
                }
                let point = points.remove(&seq);
                if point.is_none()
                    && run.stage.is_none()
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
                let mut attempt = Attempt {
                    is_adopted: true,
                    ..Attempt::new(point.unwrap_or_else(stored), key)
                };
                if let Some(stages) = self.stages {
                    attempt.from_stages.values = stages.values_of_run(self.step, seq)?;
                }
                if let Some(details) = store.stage_details(&id)? {
                    // The earlier process may have written only a part of it.
                    _ = std::fs::remove_file(stdout_file(store.path(), &id));
                    let work = StageWork {
                        index: self.step,
                        key: details.key.into(),
                        predecessors: Default::default(),
                    };
                    attempt.stage = Some(work.into());
                }
                let vars = self.vars(&attempt);
                let context = RunContext {
                    vars: &vars,
                    run: &id,
                    slot: None,
                    paths: &stored_paths(store, &id)?.into(),
                };
                let since = ids::time(&id.0) - FILE_CLOCK_STEP;
                let lease = match self.leases.are_needed() {
                    true => self.leases.take(|| 0)?,
                    false => None,
                };
                let active = ActiveRun::new(
                    options,
                    preparer,
                    attempt,
                    &context,
                    lease,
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
