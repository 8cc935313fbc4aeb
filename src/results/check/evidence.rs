//! Finds what keeps the stored runs from speaking for the plan and the files of today.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::rc::Rc;

use indexmap::IndexMap;

use super::missing::Missing;
use super::terms::CheckTerms;
use crate::analysis::caveat::Caveat;
use crate::analysis::filter;
use crate::analysis::frame::{Builder, ColumnSource, Frame, Naming};
use crate::code::inputs::Hashes;
use crate::model::column::Mentions;
use crate::model::error::{Result, refuse};
use crate::model::ids::{ExecId, ExperimentId, RunId};
use crate::model::point::{CASE, Point, PointKey, REP, Value, VariableKind};
use crate::model::run::RunStatus;
use crate::model::space::MAX_POINTS;
use crate::model::stage::ValueSource;
use crate::model::text::assignments;
use crate::request::Selection;
use crate::results::failures::Cause;
use crate::results::frames::{self, RunScope, WantedColumns};
use crate::results::ledger::{Ledger, PointState, ResumePolicy};
use crate::results::validity::{CurrentSettings, InputSource, Validity};
use crate::results::{environments, planned, pooled_commands, races};
use crate::store::{Scan, Store};

/// The runs and the planned points that a check is about.
pub struct CheckedRuns<'a> {
    store: &'a Store,
    id: &'a ExperimentId,
    /// The current runs, of any status.
    frame: Frame,
    /// Those of them that pass the filters on variables. A filter on a result cannot rule out a run that has no result.
    rows: Vec<usize>,
    /// The planned points that pass those filters.
    points: Vec<Point>,
}

impl<'a> CheckedRuns<'a> {
    pub fn load(store: &'a Store, id: &'a ExperimentId, selection: &Selection) -> Result<Self> {
        let wanted = WantedColumns::named_in(&selection.r#where);
        let frame = frames::load_selected(store, id, RunScope::Every, selection, wanted)?;
        let is_on_variables = |text: &&String| {
            let columns = filter::columns(&frame, std::slice::from_ref(text));
            let is_given = |&at: &usize| {
                use ColumnSource::{Case, Control, Variable};
                matches!(frame.columns[at].source, Variable | Control | Case)
            };
            filter::is_understood(&frame, text) && columns.iter().all(is_given)
        };
        let filters = Vec::from_iter(selection.r#where.iter().filter(is_on_variables).cloned());
        let points = match planned::load(store, id)? {
            Some(plan) if plan.len() > 10 * MAX_POINTS => {
                refuse!("this experiment's plan is too large to check")
            }
            Some(plan) => plan.distinct_points().map(|it| it.1).collect(),
            None => Vec::new(),
        };
        Ok(Self {
            store,
            id,
            rows: filter::select(&frame, &filters)?,
            points: passing(points, &filters)?,
            frame,
        })
    }

    /// Lists what is missing, apart from edits of code. The work of the process `own` is no reason to wait.
    pub fn gaps(&self, own: Option<&ExecId>, scores_failures: bool) -> Result<Vec<Missing>> {
        let workers = self.store.workers(self.id)?;
        let is_at_work = workers
            .iter()
            .any(|it| it.is_alive && Some(&it.exec) != own);
        let mut missing = Vec::new();
        if is_at_work || self.has_open_manual_run()? {
            missing.push(Missing::StillRunning);
        }
        let mut failed = self.failed_points()?;
        failed.retain(|_| !scores_failures);
        let mut undone = self.undone_points()?;
        let lacking = undone.iter().map(|(point, _)| point);
        missing.extend(self.failed_stages(lacking.chain(failed.iter().map(|it| &it.0)))?);
        let mut failures: IndexMap<String, Vec<RunId>> = IndexMap::new();
        for (point, run) in failed {
            failures.entry(label(&point)).or_default().push(run);
        }
        for (group, runs) in failures {
            missing.push(Missing::FailedRuns {
                group,
                count: runs.len() as u64,
                cause: Cause::of_run(self.store, &runs[0])?.text,
                run: runs[0].clone(),
            });
        }
        // A race stops when it knows enough, so it needs only some run of each group.
        if races::is_planned(self.store, self.id)? {
            undone.retain(|(_, has_other_runs)| !has_other_runs);
        }
        let mut counts: IndexMap<String, Option<u64>> = IndexMap::new();
        for (point, has_other_runs) in undone {
            let count = counts.entry(label(&point)).or_default();
            *count = has_other_runs.then(|| count.unwrap_or(0) + 1);
        }
        let not_run = |(group, count)| Missing::NotRun { group, count };
        missing.extend(counts.into_iter().map(not_run));
        let is_pruned = |row: &&usize| self.frame.status(**row) == RunStatus::Pruned;
        let pruned = self.rows.iter().filter(is_pruned).count() as u64;
        missing.extend((pruned > 0).then_some(Missing::Pruned(pruned)));
        missing.extend(self.changed_inputs()?);
        Ok(missing)
    }

    /// Returns the warnings about doubtful filters and formulas that failed.
    pub fn warnings(&self, filters: &[String]) -> Result<Vec<String>> {
        frames::warnings(self.store, self.id, &self.frame, filters, &[])
    }

    /// Says whether the runs had different commands or environments, and how failures were scored.
    pub fn caveats(&self, terms: &CheckTerms) -> Result<Vec<Caveat>> {
        let commands = pooled_commands::note(self.store, self.id, &self.frame, self.completed())?;
        let failed = self.failed_points()?.len() as u64;
        let score = terms.failure_score.clone().filter(|_| failed > 0);
        let scored = score.map(|(metric, value)| Caveat::FailuresScored {
            failed,
            metric,
            value,
        });
        let environments =
            environments::caveat(self.store, self.id, &self.frame, self.completed())?;
        Ok(commands
            .into_iter()
            .chain(environments)
            .chain(scored)
            .collect())
    }

    pub fn has_results(&self) -> bool {
        self.completed().next().is_some()
    }

    /// Returns one run for each state of the code and the inputs that the completed runs and their stages had.
    pub fn one_run_per_context(&self) -> Result<Vec<RunId>> {
        let mut runs = BTreeMap::new();
        for row in self.completed() {
            runs.insert(i64::from(self.frame.contexts[row]), self.run(row));
        }
        let ids: HashSet<&str> = self.completed().map(|row| self.frame.id(row)).collect();
        self.store
            .each_stage_use(self.id, |run, _, used, context| {
                if ids.contains(run) {
                    runs.insert(context, RunId(used.to_owned()));
                }
            })?;
        Ok(runs.into_values().collect())
    }

    fn run(&self, row: usize) -> RunId {
        RunId(self.frame.id(row).to_owned())
    }

    fn completed(&self) -> impl Iterator<Item = usize> {
        let rows = self.rows.iter().copied();
        rows.filter(|&row| self.frame.status(row) == RunStatus::Completed)
    }

    /// A run that exp launched is open only while its process lives. After a kill, its point is one that has not run.
    fn has_open_manual_run(&self) -> Result<bool> {
        for &row in &self.rows {
            if self.frame.status(row).is_open() && self.store.run(&self.run(row))?.exec.is_none() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Lists the points whose last attempt has failed by itself, each with that run.
    fn failed_points(&self) -> Result<Vec<(Point, RunId)>> {
        let mut concluded = HashSet::new();
        self.store.scan(self.id, Scan::WITHOUT_OUTPUT, |row| {
            if !row.status.is_open() && !row.was_cut_short() {
                concluded.insert(row.id.to_owned());
            }
            Ok(())
        })?;
        let rows = self.rows.iter().copied();
        Ok(last_failures(
            &self.frame,
            rows.filter(|&row| concluded.contains(self.frame.id(row))),
        ))
    }

    /// Lists the planned points that have no current run, each with whether another point of its group has one.
    fn undone_points(&self) -> Result<Vec<(Point, bool)>> {
        let Some(plan) = planned::load(self.store, self.id)? else {
            return Ok(Vec::new());
        };
        let validity = self.validity(InputSource::Database)?;
        let mut ledger = Ledger::new(validity, plan.shapes(), ResumePolicy::default());
        ledger.catch_up(self.store)?;
        let (done, undone): (Vec<&Point>, Vec<&Point>) = self.points.iter().partition(|point| {
            ledger.entries(point.key()).any(|entry| {
                matches!(entry.state, PointState::Done | PointState::Failed) && !entry.was_cut_short
            })
        });
        let group = |point: &Point| PointKey::of(settings(point));
        let begun: HashSet<PointKey> = done.into_iter().map(group).collect();
        let with_flag = |point: &Point| (point.clone(), begun.contains(&group(point)));
        Ok(undone.into_iter().map(with_flag).collect())
    }

    /// Lists the failed stage runs that one of these points needs, or whose command has never worked.
    fn failed_stages<'p>(
        &self,
        lacking: impl Iterator<Item = &'p Point> + Clone,
    ) -> Result<Vec<Missing>> {
        let mut missing = Vec::new();
        for stage in self.store.stage_names(self.id)? {
            let wanted = WantedColumns {
                stage: Some(stage.clone()),
                ..Default::default()
            };
            let frame = frames::load(self.store, self.id, RunScope::Concluded, true, wanted)?;
            for (values, run) in last_failures(&frame, 0..frame.row_count()) {
                let needs_it = |point: &Point| {
                    let agrees = |(name, text)| point.get(name).is_none_or(|it| &*it.text == text);
                    values.pairs().all(agrees)
                };
                if lacking.clone().any(needs_it) || self.has_never_worked(&run)? {
                    missing.push(Missing::FailedStage {
                        stage: stage.clone(),
                        values: assignments(values.pairs()),
                        cause: Cause::of_run(self.store, &run)?.text,
                        run,
                    });
                }
            }
        }
        Ok(missing)
    }

    /// Tells whether a stage run had the command that its stage has today, and no run with that command has completed.
    /// The points may then still have the results of an older command.
    fn has_never_worked(&self, run: &RunId) -> Result<bool> {
        let (store, id) = (self.store, self.id);
        let Some((pipeline, details)) = store.pipeline(id)?.zip(store.stage_details(run)?) else {
            return Ok(false);
        };
        let controls = &store.variables(id)?.controls();
        let has_key = |point| {
            let keys = pipeline.keys(ValueSource {
                point,
                case: None,
                controls,
            });
            keys.iter().any(|key| **key == *details.key)
        };
        let attempts = store.stage_runs_with_key(id, &details.key)?;
        let mut groups = HashSet::new();
        let mut points = self
            .points
            .iter()
            .filter(|it| groups.insert(PointKey::of(settings(it))));
        Ok(attempts.iter().all(|it| it.status != RunStatus::Completed) && points.any(has_key))
    }

    /// Compares the inputs of the runs with the files and the revisions on disk.
    fn changed_inputs(&self) -> Result<Option<Missing>> {
        let hashes = Rc::new(Hashes::for_folder(&self.store.project_folder));
        let mut validity = self.validity(InputSource::Disk(hashes))?;
        let mut changed = BTreeSet::new();
        for id in self.one_run_per_context()? {
            let (context, exec) = (self.store.context_of(&id)?, self.store.run(&id)?.exec);
            validity.load_context(self.store, context, exec.as_ref().map(|exec| &*exec.0))?;
            changed.extend(validity.inputs_changed_on_disk(context.unwrap_or(0)));
        }
        Ok((!changed.is_empty()).then(|| Missing::ChangedInputs(Vec::from_iter(changed))))
    }

    fn validity(&self, inputs: InputSource) -> Result<Validity> {
        let settings = CurrentSettings::load(self.store, self.id)?;
        Validity::load(self.store, self.id, settings, inputs)
    }
}

/// Returns the values of a point that make its group.
fn settings(point: &Point) -> impl Iterator<Item = (&str, &str)> {
    point
        .pairs()
        .filter(|(name, _)| ![REP, CASE].contains(name))
}

fn label(point: &Point) -> String {
    let is_setting = |(name, _): &(&str, &str)| VariableKind::of(name) == VariableKind::Setting;
    assignments(point.pairs().filter(is_setting))
}

/// Lists the points whose last run among `rows` has failed, each with that run.
fn last_failures(frame: &Frame, rows: impl Iterator<Item = usize>) -> Vec<(Point, RunId)> {
    let variables = Vec::from_iter(frame.with_source(ColumnSource::Variable));
    let mut failed = IndexMap::new();
    for row in rows {
        let has_failed = frame.status(row) == RunStatus::Failed;
        if !has_failed && failed.is_empty() {
            continue;
        }
        let value = |&at: &usize| {
            let name = frame.columns[at].name.as_str();
            Some((name.into(), Value::text(frame.raw(row, at)?)))
        };
        let point = Point(variables.iter().filter_map(value).collect());
        match has_failed {
            true => failed.insert(point.key(), (point, RunId(frame.id(row).to_owned()))),
            false => failed.swap_remove(&point.key()),
        };
    }
    failed.into_values().collect()
}

/// Keeps the points that pass the filters. A filter that needs more than their variables lets them all pass.
fn passing(points: Vec<Point>, filters: &[String]) -> Result<Vec<Point>> {
    if filters.is_empty() || points.is_empty() {
        return Ok(points);
    }
    let builder = Builder::new(Mentions::default()).fill(None, |feed| {
        feed.add_context(0, Vec::new());
        for point in &points {
            feed.begin_row(0);
            point
                .pairs()
                .for_each(|(name, value)| feed.add_variable(name, value));
            feed.end_row(RunStatus::Pending, None);
        }
        Ok(())
    })?;
    let frame = builder.finish(&Naming {
        declared: Vec::new(),
        fields_first: false,
    });
    let is_known = |text: &&String| filter::is_understood(&frame, text);
    let known = Vec::from_iter(filters.iter().filter(is_known).cloned());
    let rows = filter::select(&frame, &known)?;
    Ok(rows.into_iter().map(|row| points[row].clone()).collect())
}
