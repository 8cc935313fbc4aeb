//! Lets a sweep take over the tracked runs that did exactly what it would do.
//!
//! A tracked run has other variables than a sweep's runs, so it counts for no point. Taking it over gives it the
//! variables and the context of the point, which puts it in one group with the point's other repeats.

use super::call::Call;
use crate::model::context::Context;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::library::add_parameters;
use crate::model::point::Point;
use crate::model::run::Run;
use crate::model::run_paths::RunPaths;
use crate::model::space::Space;
use crate::model::text::counted;
use crate::request::{Parse, RunContext, Work};
use crate::results::ledger::{Ledger, PointState};
use crate::results::metric;
use crate::runner::command::Preparer;
use crate::runner::observer::Observer;
use crate::runner::provenance::was_launched_here;
use crate::runner::tracking::{as_parameters, config_hash};

impl Call<'_> {
    /// Takes over tracked runs for the points that are not done. Returns whether there were any.
    pub(super) fn take_over_tracked_runs(
        &self,
        space: &Space,
        preparer: &Preparer,
        ledger: &Ledger,
        observer: &mut dyn Observer,
    ) -> Result<bool> {
        let store = &*self.store;
        let mut candidates = self.tracked_candidates()?;
        if candidates.is_empty() {
            return Ok(false);
        }
        preparer.check_space(space)?;
        let id = RunId::fresh();
        let paths = RunPaths::unused(store.path(), &id).into();
        let mut taken = 0;
        for (_, point, key) in space.distinct_points() {
            if candidates.is_empty() {
                break;
            } else if ledger
                .get(key)
                .is_some_and(|entry| entry.state > PointState::Failed)
            {
                continue;
            }
            let vars = preparer.vars(&point);
            let slot = self.options.slots.first();
            let (launch, invocation) = preparer.invoke(&RunContext {
                vars: &vars,
                run: &id,
                slot,
                paths: &paths,
            })?;
            let line = launch.map(|launch| launch.command.line());
            let Some(at) = candidates.iter().rposition(|(_, run)| {
                run.command.as_ref().map(|command| command.line()) == line
                    && agrees_with(run, &vars)
            }) else {
                continue;
            };
            let today =
                preparer.context(&point, &self.session.ledgers.hashes, &Default::default())?;
            let then = &candidates[at].1.context.inputs;
            if today
                .inputs
                .iter()
                .any(|(path, hash)| then.get(path) != Some(hash))
            {
                continue;
            }
            let (seq, run) = candidates.remove(at);
            let mut output = run
                .output
                .clone()
                .filter(|_| self.options.scheduling.capture.is_some());
            output
                .iter_mut()
                .for_each(|output| add_parameters(output, &as_parameters(&run)));
            let context = Context {
                controls: today.controls,
                command_fingerprint: today.command_fingerprint,
                env: today.env,
                tracked: None,
                ..run.context
            };
            let experiment = &self.experiment.id;
            let take = || {
                let is_taken = store.take_over_tracked_run(
                    experiment,
                    seq,
                    &point,
                    &context,
                    invocation.hash(),
                )?;
                if let Some(output) = output.as_ref().filter(|_| is_taken) {
                    store.set_output(&run.id, Some(output), None)?;
                }
                Ok(is_taken)
            };
            taken += u64::from(store.write(take)?);
        }
        if taken > 0 {
            let runs = counted(taken, "tracked run");
            observer.note(&format!(
                "took over {runs} with the same command and code, in place of new runs"
            ));
        }
        Ok(taken > 0)
    }

    /// Lists the tracked runs that have a result, and were made here with today's files, oldest first.
    fn tracked_candidates(&self) -> Result<Vec<(i64, Run)>> {
        let (store, options) = (&*self.store, &self.options);
        let gives_only_a_command = matches!(options.work()?, Work::Command(_))
            && options.stages.is_empty()
            && options.revisions.is_empty()
            && options.env.values.0.is_empty()
            && options.fill.is_empty()
            && options.cwd.is_none()
            && options.stdin.is_none()
            && !options.scheduling.persistent
            && !matches!(options.parse, Parse::With(_));
        let mut candidates = Vec::new();
        if self.session.mode.rerun || !gives_only_a_command {
            return Ok(candidates);
        }
        let (goals, code) = (self.goals()?, self.code_tracking());
        let runs = store.completed_tracked_runs(&self.experiment.id)?;
        if !runs.is_empty()
            && let Some((mut tracker, _)) = code.tracker()?
        {
            tracker.begin_call(store)?;
        }
        for (seq, id) in runs {
            let run = crate::results::validity::read_run(store, &id)?;
            let (Some(output), Some(tracked)) = (&run.output, &run.context.tracked) else {
                continue;
            };
            let has_goals = match metric::has_derived_goal(store, &self.experiment.id)? {
                true => metric::derived_goal_warning(
                    store,
                    &self.experiment.id,
                    &Point::default(),
                    output,
                )?
                .is_none(),
                false => goals.iter().all(|goal| {
                    metric::goal_warning(&goal.metric, &Point::default(), output).is_none()
                }),
            };
            let has_same_config =
                |(path, hash): (&String, &String)| config_hash(path).as_ref() == Some(hash);
            if has_goals
                && run.outdated.is_none()
                && options.scheduling.per_case.is_some() == output.member("cases").is_some()
                && tracked.configs.iter().all(has_same_config)
                && was_launched_here(store, &id)?
                && (run.context.code.is_some() || code.script_code().is_none())
                && code.edits_since(&run.context)?.is_empty()
            {
                candidates.push((seq, run));
            }
        }
        Ok(candidates)
    }
}

/// Tells whether a point has every value that the user gave a tracked run by `--var`.
fn agrees_with(run: &Run, vars: &Point) -> bool {
    let mut given = run
        .context
        .tracked
        .iter()
        .flat_map(|tracked| &tracked.given);
    given.all(|(name, value)| vars.get(name).is_some_and(|own| *own.text == **value))
}
