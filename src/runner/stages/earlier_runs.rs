//! Lets an earlier run with the same command, inputs and code stand in for a stage.
//!
//! The stage gets a run of its own, which is a copy that shares the original's folder. The original can then be
//! replaced as a result of its point, without outdating what depends on the stage.

use std::collections::HashMap;
use std::path::Path;

use super::{LiveCall, Route, StageState, Stages, Why, folder};
use crate::model::case::value_of_json;
use crate::model::error::Result;
use crate::model::ids::{self, RunId};
use crate::model::point::{Point, REP};
use crate::model::run::{Outcome, Run};
use crate::model::run_paths::RunPaths;
use crate::model::script_code::PartRole;
use crate::model::stage::StageDetails;
use crate::model::time::Timestamp;
use crate::request::RunContext;
use crate::results::validity::read_run;
use crate::runner::backend::ended_now;
use crate::runner::contexts;
use crate::runner::invoking::{Invoked, invoke};
use crate::store::NewRun;

impl Stages<'_> {
    /// Fills in the command that a stage would get at a point. Returns `None` while a stage that it names is not done.
    fn invoke(&self, stage: usize, point: &Point, route: &Route) -> Result<Option<Invoked>> {
        let named = self.book.pipeline.named_by(stage);
        let Some(call) = self
            .call
            .filter(|_| named.iter().all(|&earlier| route.run_of(earlier).is_some()))
        else {
            return Ok(None);
        };
        let given = self.values_for(
            stage,
            |earlier| route.run_of(earlier).map(|run| &**run),
            false,
        )?;
        if given.fault.is_some() {
            return Ok(None);
        }
        let (preparer, run) = (call.preparer.of_step(stage), RunId::fresh());
        let context = RunContext {
            vars: &preparer.run_vars(&self.book.values_behind(stage, point), &given.values),
            run: &run,
            slot: call.options.slots.first(),
            paths: &RunPaths::unused(self.code.store.path(), &run).into(),
        };
        invoke(preparer, self.code_of(stage), &context).map(Some)
    }

    /// Lists the hashes that the invocation of a run with the stage's command can have.
    pub(super) fn invocations(
        &self,
        stage: usize,
        point: &Point,
        route: &Route,
    ) -> Result<Vec<i64>> {
        let invoked = self.invoke(stage, point, route)?;
        Ok(invoked
            .map(|invoked| invoked.invocation.hashes_in_either_form())
            .unwrap_or_default())
    }

    /// Lists the earlier runs that had one of these invocations, newest first. `None` asks for any one of them.
    fn earlier_runs(&self, hashes: Option<&[i64]>) -> Result<Vec<RunId>> {
        let findings = &mut *self.book.findings.borrow_mut();
        if findings.earlier_runs.is_none() {
            let names: Vec<&str> = (0..self.count()).map(|stage| &**self.name(stage)).collect();
            let mut runs: HashMap<i64, Vec<RunId>> = HashMap::new();
            for (hash, run) in self
                .code
                .store
                .runs_apart_from_stages(self.code.experiment, &names)?
            {
                runs.entry(hash).or_default().push(run);
            }
            findings.earlier_runs = Some(runs);
        }
        let all = findings.earlier_runs.get_or_insert_default();
        Ok(match hashes {
            Some(hashes) => hashes
                .iter()
                .filter_map(|hash| all.get(hash))
                .flatten()
                .rev()
                .cloned()
                .collect(),
            None => all.values().flatten().take(1).cloned().collect(),
        })
    }

    /// Copies an earlier run for the next step of a route, if that is a stage which has never run. Returns whether it
    /// has.
    pub(super) fn take_over_earlier_run(&self, point: &Point, route: &Route) -> Result<bool> {
        let (store, stage) = (self.code.store, route.next_step());
        let (Some(call), Some(StageState::ToDo(Why::New))) = (self.call, route.states.get(stage))
        else {
            return Ok(false);
        };
        if call.preparer.checkout(point).is_some() || self.earlier_runs(None)?.is_empty() {
            return Ok(false);
        }
        let Some(invoked) = self.invoke(stage, point, route)? else {
            return Ok(false);
        };
        let values = self.book.values_behind(stage, point);
        for id in self.earlier_runs(Some(&invoked.invocation.hashes_in_either_form()))? {
            if store.find_run_state(&id)?.is_some()
                && !store.is_replaced(&id)?
                && !self.is_to_be_repeated(stage, &id)
            {
                let run = read_run(store, &id)?;
                if self.has_values_and_inputs(stage, point, &run)?
                    && self.copy(call, stage, route, &values, &invoked, run)?
                {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// Tells whether a run had the values, the inputs and the functions of a stage. Its command does not show those.
    fn has_values_and_inputs(&self, stage: usize, point: &Point, run: &Run) -> Result<bool> {
        let had_value = |(name, value): (&str, &str)| {
            let field = || {
                Some(
                    value_of_json(run.case.as_ref()?.member(name)?)?
                        .text
                        .to_string(),
                )
            };
            let then = run
                .vars
                .get(name)
                .or(run.controls.get(name))
                .cloned()
                .or_else(field);
            // A value that the run lacks, such as a part of a field, is in the command.
            then.map_or(name != REP || value == "1", |then| then == value)
        };
        let today = self.code_of(stage).script_code();
        let then = run.context.scripts().last().cloned().unwrap_or_default();
        let has_functions = today.is_none_or(|today| {
            then.agrees_with(today, PartRole::Function)
                && then.agrees_with(today, PartRole::Reading)
        });
        Ok(has_functions
            && self.book.values_behind(stage, point).pairs().all(had_value)
            && self.changed_inputs(&run.context).is_empty()
            && self.input_paths(stage, point).iter().all(|path| {
                run.context.has_input(path)
                    || !self
                        .code
                        .hashes
                        .is_modified_after(path, ids::time(&run.id.0))
            }))
    }

    /// Stores a copy of a run as a run of a stage, unless a file of the stage's code has changed since it ran.
    fn copy(
        &self,
        call: LiveCall,
        stage: usize,
        route: &Route,
        values: &Point,
        invoked: &Invoked,
        run: Run,
    ) -> Result<bool> {
        let (store, code, name) = (self.code.store, self.code_of(stage), self.name(stage));
        let given = self.handover(stage, route)?;
        let mut context =
            call.preparer
                .of_step(stage)
                .context(values, code.hashes, &given.inputs)?;
        let own_files = contexts::add_code(code, &mut context, invoked)?;
        let edits = self.code.edits_since(&run.context)?;
        if own_files.is_some_and(|found| edits.iter().any(|name| found.watches(name))) {
            return Ok(false);
        }
        let folder = run
            .dir
            .as_ref()
            .and_then(|dir| folder::look(Path::new(dir)));
        let inherited = store
            .inherited_dir(&run.id)?
            .unwrap_or_else(|| run.id.0.clone());
        let names_folder = |text: &str| text.contains(&format!("/{inherited}"));
        let had_folder = run.command.iter().any(|it| names_folder(&it.line()))
            || run.cwd.as_deref().is_some_and(names_folder);
        if folder.is_none() && (had_folder || call.preparer.of_step(stage).uses_run_dir()) {
            return Ok(false);
        }
        let original = store
            .stage_details(&run.id)?
            .and_then(|details| details.copy_of);
        let details = StageDetails {
            key: route.keys[stage].to_string(),
            folder: folder.map(|folder| folder.listing),
            copy_of: Some(original.unwrap_or(run.id)),
        };
        let (id, now) = (RunId::fresh(), Timestamp::now());
        call.record.prepare();
        let _no_reading = code.hashes.stop_reading();
        store.write(|| {
            call.record.save(store)?;
            store.insert_run(&NewRun {
                exec: Some(&call.record.id),
                command: run.command.as_ref(),
                cwd: run.cwd.as_deref(),
                invocation: Some(invoked.invocation.hash()),
                inherited_dir: Some(&inherited),
                ..NewRun::by_hand(
                    &id,
                    code.experiment,
                    values,
                    contexts::store(code, &context, &now)?,
                    Some(&now),
                )
            })?;
            store.set_stage(&id, name, &details)?;
            store.add_stage_uses(&id, &given.uses)?;
            if let Some(units) = &run.units {
                store.set_units(&id, units)?;
            }
            let mut ending = ended_now(Outcome::Completed, None);
            ending.duration_s = run.duration_s;
            store.finish_run(&id, &ending, run.output.as_ref())
        })?;
        Ok(true)
    }
}
