//! Counts, for each step of a call, the runs that are reused and those that are to do.

use std::path::Path;
use std::rc::Rc;

use super::tally::{Outlook, StepTally};
use super::{Route, StageBook, StagePolicy, StageState, Stages, Why};
use crate::code::inputs::Hashes;
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::model::point::Point;
use crate::model::stage::StepOutlook;
use crate::request::CodeRule;
use crate::results::ledger::{Ledger, PointState, ResumePolicy};
use crate::results::validity::{CurrentSettings, InputSource, Validity};
use crate::results::{planned, stored_cases};
use crate::runner::changes::ChangeFinder;
use crate::runner::code_tracking::{CodeTracking, CurrentScript};
use crate::runner::provenance::{ProcessOrigin, Provenance};
use crate::store::Store;

/// `exp status` has to look at every point for this, so it leaves it out for a larger plan.
const MOST_POINTS: u64 = 200_000;
impl Stages<'_> {
    /// Counts a point that stays done.
    pub fn count_done(&self, point: &Point) {
        if let Some(outlook) = &self.book.outlook {
            let outlook = &mut *outlook.borrow_mut();
            outlook.done_points += 1;
            for (tally, key) in outlook
                .steps
                .iter_mut()
                .zip(self.book.pipeline.keys(self.book.source(point)))
            {
                tally.reused.insert(key);
            }
        }
    }

    /// Counts a point that is to run. Returns the stages that have to run for it, and for no point before it.
    fn count_to_do(&self, point: &Point, route: &Route, ledger: &Ledger) -> Result<Vec<usize>> {
        let Some(outlook) = &self.book.outlook else {
            return Ok(Vec::new());
        };
        let outlook = &mut *outlook.borrow_mut();
        outlook.points_to_do += 1;
        outlook.steps[self.count()].add_reason(&self.why_command_runs(point, route, ledger)?);
        let mut new = Vec::new();
        for (stage, (key, state)) in route.keys.iter().zip(&route.states).enumerate() {
            let tally = &mut outlook.steps[stage];
            match state {
                StageState::Done(_) => _ = tally.reused.insert(key.clone()),
                _ if !tally.to_do.insert(key.clone()) => {}
                StageState::Open(_) => tally.add_reason(&Why::New),
                StageState::Failed(run) => tally.add_reason(&Why::Failed(run.clone())),
                StageState::ToDo(why) => {
                    tally.add_reason(why);
                    new.push(stage);
                }
            }
        }
        Ok(new)
    }

    /// Counts a point of a dry run, and lists the steps to show for it. Each has its variables and the values of its stages.
    /// A function gets no such values before its stages have run, so it cannot be called.
    pub fn steps_to_show(
        &self,
        point: &Point,
        ledger: &Ledger,
    ) -> Result<Vec<(usize, Point, Option<Point>)>> {
        let route = self.route(point)?;
        let mut steps = Vec::new();
        for step in self
            .count_to_do(point, &route, ledger)?
            .into_iter()
            .chain([self.count()])
        {
            let lacks_stage = self
                .book
                .pipeline
                .named_by(step)
                .iter()
                .any(|&stage| route.run_of(stage).is_none());
            let is_computed = self
                .call
                .is_some_and(|call| call.options.of_step(step).is_computed());
            let given =
                self.values_for(step, |stage| route.run_of(stage).map(|run| &**run), false)?;
            let vars = if step < self.count() {
                self.book.values_behind(step, point)
            } else {
                point.clone()
            };
            steps.push((
                step,
                vars,
                Some(given.values).filter(|_| !(lacks_stage && is_computed)),
            ));
        }
        Ok(steps)
    }

    fn why_command_runs(&self, point: &Point, route: &Route, ledger: &Ledger) -> Result<Why> {
        let last = ledger
            .all_entries(point.key())
            .find(|entry| !entry.was_cut_short);
        let Some((last, then)) = last.and_then(|entry| Some((entry, ledger.context(entry)?)))
        else {
            return Ok(Why::New);
        };
        let is_redone = |state: &StageState| {
            !matches!(
                state,
                StageState::Done(_) | StageState::ToDo(Why::FolderGone)
            )
        };
        if let Some(stage) = route.states.iter().rposition(is_redone) {
            return Ok(Why::After(self.name(stage).clone()));
        }
        let mut changed = self.changed_inputs(then);
        changed.extend(
            ChangeFinder::new(self.code)
                .since(last, then)?
                .code
                .iter()
                .cloned(),
        );
        let fingerprint = self.call.map(|call| &call.preparer.command_fingerprint);
        Ok(match self.code.store.run_at(last.seq)? {
            _ if !changed.is_empty() => Why::Changed(changed),
            Some(run) if last.state == PointState::Failed => Why::Failed(run),
            _ if fingerprint.is_some_and(|now| then.command_fingerprint.as_ref() != Some(now)) => {
                Why::Command
            }
            _ if last.state == PointState::Taken => Why::New,
            _ => Why::Outdated,
        })
    }

    /// Returns what has been counted of each stage, and then of `cmd`. Counting starts again afterwards.
    pub fn take_outlook(&self) -> Vec<StepOutlook> {
        let Some(outlook) = &self.book.outlook else {
            return Vec::new();
        };
        let outlook = outlook.replace(Outlook::new(self.count() + 1));
        let describe = |(step, tally): (usize, &StepTally)| {
            let (name, reused, to_do) = match step < self.count() {
                true => (
                    self.name(step).to_string(),
                    tally.reused.difference(&tally.to_do).count() as u64,
                    tally.to_do.len() as u64,
                ),
                false => ("cmd".into(), outlook.done_points, outlook.points_to_do),
            };
            StepOutlook {
                name,
                reused,
                to_do,
                why: tally.why(),
            }
        };
        outlook.steps.iter().enumerate().map(describe).collect()
    }
}

/// Returns what the experiment's last call would reuse and run if it were repeated with `refresh`.
///
/// No script is run for this, so a changed command is not noticed. Edits of code are, in the folder of that call.
pub fn outlook_here(store: &Store, id: &ExperimentId) -> Result<Vec<StepOutlook>> {
    let Some(pipeline) = store.pipeline(id)? else {
        return Ok(Vec::new());
    };
    let Some(plan) = planned::load(store, id)?.filter(|plan| plan.len() <= MOST_POINTS) else {
        return Ok(Vec::new());
    };
    let here = std::env::current_dir().unwrap_or_default();
    let execs = store.execs_of(id)?;
    let folder = execs
        .last()
        .map_or(here.as_path(), |exec| Path::new(&exec.folder));
    let is_here = folder == here || !folder.exists();
    let hashes = Rc::new(Hashes::for_folder(if is_here { &here } else { folder }));
    let is_prefixed = |name: &str| {
        pipeline
            .prefixed_fields
            .iter()
            .any(|field| &**field == name)
    };
    let cases = stored_cases::stored(store, id)?.with_prefix(is_prefixed);
    let policy = StagePolicy {
        refresh: true,
        rerun: None,
    };
    let book = StageBook::new(
        store,
        pipeline,
        cases.into(),
        store.variables(id)?.controls(),
        policy,
    )?
    .with_outlook();
    let code = CodeTracking {
        store,
        experiment: id,
        rule: (!is_here).then_some(&CodeRule::Off),
        provenance: &Provenance::new(&ProcessOrigin::default()),
        hashes: &hashes,
        script: &CurrentScript::default(),
    };
    let stages = Stages {
        book: &book,
        code,
        call: None,
    };
    let validity = Validity::load(
        store,
        id,
        CurrentSettings::load(store, id)?,
        InputSource::Disk(hashes.clone()),
    )?;
    let mut ledger = Ledger::new(validity, plan.shapes(), ResumePolicy::default());
    ledger.catch_up(store)?;
    let mut finder = ChangeFinder::new(code);
    for (_, point, key) in plan.distinct_points() {
        let is_done = match ledger
            .get(key)
            .filter(|entry| entry.state == PointState::Done)
        {
            Some(entry) => {
                let changes = ledger
                    .context(entry)
                    .map(|then| finder.since(entry, then))
                    .transpose()?;
                stages
                    .review(&point, entry.seq, entry.invocation)?
                    .code
                    .is_empty()
                    && changes.is_none_or(|it| !it.affect_run())
            }
            None => false,
        };
        match is_done {
            true => stages.count_done(&point),
            false => _ = stages.count_to_do(&point, &stages.route(&point)?, &ledger)?,
        }
    }
    Ok(stages.take_outlook())
}
