//! Making runs of attempts: preparing them, claiming their points, and taking over those of a dead process.

use std::collections::{BTreeSet, HashMap};

use super::active::ActiveRun;
use super::queue::Attempt;
use crate::model::context::Context;
use crate::model::error::Result;
use crate::model::experiment::ExperimentStatus;
use crate::model::ids::{self, RunId};
use crate::model::point::{Point, PointKey, Value};
use crate::model::run::{Failure, RunStatus};
use crate::model::run_paths::RunPaths;
use crate::model::time::{FOREVER, Timestamp};
use crate::ops::inputs;
use crate::ops::ledger::Ledger;
use crate::request::RunContext;
use crate::runner::backend::{Backend, Launch};
use crate::runner::code::Version;
use crate::runner::reading::{FILE_CLOCK_STEP, Origin};
use crate::runner::setting::Setting;
use crate::store::NewRun;

/// A run that is ready to start, if nobody else has its point.
pub struct Prepared {
    pub id: RunId,
    pub run: ActiveRun,
    /// The command, or `None` when the work is a function.
    pub launch: Option<Launch>,
    /// What to tell the user once it is launched.
    pub note: Option<String>,
    context: Context,
    version: Option<Version>,
    invocation: i64,
}

/// Hands out slots and inserts runs.
pub struct Launcher<'a> {
    setting: &'a Setting<'a>,
    free_slots: BTreeSet<usize>,
    /// The context of the last run and its id, which the next one most likely shares.
    last_context: Option<(Context, i64)>,
}

impl<'a> Launcher<'a> {
    pub fn new(setting: &'a Setting<'a>) -> Self {
        Self {
            setting,
            free_slots: (0..setting.options.slots.len()).collect(),
            last_context: None,
        }
    }

    /// Takes back the slot of a run that is over.
    pub fn release(&mut self, run: &ActiveRun) {
        self.free_slots.extend(run.slot);
    }

    /// Gives an attempt an id and a slot, and fills in its command. This may call the script.
    pub fn prepare(&mut self, attempt: Attempt, ledger: &Ledger) -> Result<Prepared> {
        let Setting {
            session,
            options,
            preparer,
            ..
        } = self.setting;
        let id = RunId::fresh();
        let slot = self.free_slots.pop_first();
        let vars = preparer.vars(&attempt.point);
        let (inherited, earlier_invocation) = self.folder_to_take_over(&attempt, ledger)?.unzip();
        let run = RunContext {
            vars: &vars,
            run: &id,
            slot: slot.map(|slot| &options.slots[slot]),
            paths: &RunPaths::new(self.setting.store.path(), &id, inherited).into(),
        };
        let (launch, invocation) = self.setting.invoke(&run)?;
        let note = earlier_invocation
            .filter(|earlier| *earlier != invocation)
            .map(|_| {
                format!(
                    "run {} takes over {} from an attempt with another command",
                    id.short(),
                    run.paths.dir
                )
            });
        let mut context = preparer.context(&attempt.point, &session.ledgers.hashes)?;
        let cwd = launch.as_ref().and_then(|launch| launch.cwd.clone());
        let mut version = None;
        if let Some((mut tracker, caller)) = self.setting.code()? {
            let found = tracker.version(
                caller,
                launch.as_ref().map(|launch| &launch.command),
                cwd.as_deref(),
            )?;
            tracker.note_launch(caller.experiment);
            context.code = Some(found.code.clone());
            version = Some(found);
        }
        let run = ActiveRun::new(self.setting, attempt, &run, slot, cwd, Origin::Now);
        Ok(Prepared {
            id,
            run,
            launch,
            note,
            context,
            version,
            invocation,
        })
    }

    /// The name of the folder, and the invocation, of the last attempt if that was cut short and is over for good.
    fn folder_to_take_over(
        &self,
        attempt: &Attempt,
        ledger: &Ledger,
    ) -> Result<Option<(String, i64)>> {
        let store = self.setting.store;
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
            && self.setting.code_changes(then)?.is_empty();
        Ok(is_free.then_some((store.inherited_dir(&id)?.unwrap_or(id.0), entry.invocation)))
    }

    /// Inserts the runs whose points are still free, and drops the others from the batch. The write lock makes the look
    /// and the insertion one step.
    pub fn claim(
        &mut self,
        batch: &mut Vec<Prepared>,
        ledger: &mut Ledger,
        backend: &mut dyn Backend,
    ) -> Result<()> {
        let Setting {
            session,
            store,
            experiment,
            ..
        } = *self.setting;
        store.write(|| {
            ledger.catch_up(store)?;
            for taken in batch.extract_if(.., |prepared| !prepared.run.attempt.is_free(ledger)) {
                self.release(&taken.run);
            }
            session.record.save(store)?;
            if self.last_context.is_none() {
                store.set_experiment_status(&experiment.id, ExperimentStatus::Running)?;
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
                    experiment: &experiment.id,
                    point: &run.attempt.point,
                    context: self.store_context(prepared, &now)?,
                    started_at: spools.is_empty().then_some(&now),
                    exec: Some(&session.record.id),
                    command: launch.as_ref().map(|launch| &launch.command),
                    cwd: cwd.as_ref().and_then(|cwd| cwd.to_str()),
                    spool: spools.get(at).map(String::as_str),
                    invocation: Some(*invocation),
                    step_key: self.setting.options.step_key.as_deref(),
                    inherited_dir: run.paths.inherited.as_deref(),
                    case: self
                        .setting
                        .preparer
                        .cases
                        .of(&run.attempt.point)
                        .and_then(|case| case.stored_as.get()),
                };
                let seq = store.insert_run(&new)?;
                if let Some(key) = run.attempt.key {
                    self.store_replacements(ledger, key, prepared)?;
                    ledger.claim(store, key, seq, &new)?;
                }
            }
            Ok(())
        })
    }

    /// Stores what a run starts under, with its files, and returns the id of that.
    fn store_context(
        &mut self,
        Prepared {
            context, version, ..
        }: &Prepared,
        now: &Timestamp,
    ) -> Result<i64> {
        let Setting {
            session,
            store,
            experiment,
            ..
        } = *self.setting;
        if let Some((last, id)) = &self.last_context
            && last == context
        {
            return Ok(*id);
        }
        inputs::record(
            store,
            &experiment.id,
            context.inputs.iter().map(|(path, hash)| (&**path, &**hash)),
        )?;
        if let (Some(version), Some((mut tracker, _))) = (version, self.setting.code()?) {
            let secrets = session.provenance.secrets.borrow();
            tracker.keep(store, &secrets, version)?;
            for (path, hash) in &context.inputs {
                tracker
                    .keeper
                    .keep_input(store, &session.ledgers.hashes, &secrets, path, hash)?;
            }
        }
        let id = store.intern_context(&experiment.id, context, Some(now))?;
        self.last_context = Some((context.clone(), id));
        Ok(id)
    }

    /// Records that the run `by` redoes those of its point that are being refreshed or had other code.
    fn store_replacements(&self, ledger: &Ledger, key: PointKey, by: &Prepared) -> Result<()> {
        let store = self.setting.store;
        for entry in ledger.entries(key) {
            let changes = ledger
                .context(entry)
                .map(|then| self.setting.code_changes(then))
                .transpose()?;
            let had_other_code = changes.is_some_and(|changes| !changes.is_empty());
            if (had_other_code || ledger.is_replaced(entry.seq))
                && let Some(run) = store.run_at(entry.seq)?
            {
                // A failure of today's code and command still counts against them.
                let is_alike = !had_other_code && entry.invocation == by.invocation;
                if !is_alike || store.run_state(&run)?.status != RunStatus::Failed {
                    store.add_replacement(&run, &by.id)?;
                }
            }
        }
        Ok(())
    }

    /// Takes over the jobs of a process that is gone: those of `points`, which it takes out, and those that the same
    /// command made for points which have since been edited out.
    pub fn adopt(
        &mut self,
        points: &mut HashMap<i64, Point>,
        backend: &mut dyn Backend,
    ) -> Result<Vec<(RunId, ActiveRun)>> {
        let Setting {
            session,
            store,
            experiment,
            preparer,
            ..
        } = self.setting;
        let mut adopted = Vec::new();
        if !self.setting.backend.outlives_exp() || store.orphaned_jobs(&experiment.id)?.is_empty() {
            return Ok(adopted);
        }
        session.record.prepare();
        store.write(|| {
            session.record.save(store)?;
            for (seq, id, spool) in store.orphaned_jobs(&experiment.id)? {
                let run = store.run(&id)?;
                let point = points.remove(&seq);
                if point.is_none()
                    && run.command_fingerprint.as_ref() != Some(&preparer.command_fingerprint)
                {
                    continue;
                }
                store.adopt(&id, &session.record.id)?;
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
                    is_adopted: true,
                    after: None,
                    is_last: false,
                };
                let vars = preparer.vars(&attempt.point);
                let context = RunContext {
                    vars: &vars,
                    run: &id,
                    slot: None,
                    paths: &self.setting.stored_paths(&id)?.into(),
                };
                let since = ids::time(&id.0) - FILE_CLOCK_STEP;
                let active = ActiveRun::new(
                    self.setting,
                    attempt,
                    &context,
                    self.free_slots.pop_first(),
                    run.cwd,
                    Origin::Changed(since..since + FOREVER),
                );
                adopted.push((id, active));
            }
            Ok(adopted)
        })
    }
}
