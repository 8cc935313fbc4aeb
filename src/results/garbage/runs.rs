//! Decides which runs of an experiment can do without their files.

use std::collections::{BTreeSet, HashMap, HashSet};

use serde::Serialize;

use super::best;
use crate::model::case::is_repeat_or_case;
use crate::model::error::Result;
use crate::model::ids::{ExecId, ExperimentId, RunId};
use crate::model::point::PointKey;
use crate::model::run::RunStatus;
use crate::results::validity::ValidityChecker;
use crate::results::{planned, progress, races};
use crate::store::{RunRow, Scan, Store};

/// What to free besides the files of failed and deleted runs.
#[derive(Clone, Copy)]
pub struct GcRules {
    pub outdated: bool,
    pub keep_best: Option<usize>,
}

/// Why something can be freed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum GarbageCause {
    Failed,
    Deleted,
    Outdated,
    NotBest,
    Killed,
}

/// Why some files stay although a user may expect them to go.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum KeptBecause {
    /// The next sweep takes the folder over, or reads the run's results from it.
    Resumable,
    /// The run is outdated, and only the best were to be kept.
    Outdated,
    /// A running sweep may use them, or may change which points are the best.
    Sweeping,
    /// Nothing says which runs are the best.
    Unranked,
}

/// Who works on an experiment, and with which stages. The decisions hold until another process or other stages come.
#[derive(PartialEq)]
pub struct Activity {
    workers: BTreeSet<ExecId>,
    stages: Option<String>,
}

impl Activity {
    fn of(store: &Store, id: &ExperimentId) -> Result<Self> {
        let live = store
            .workers(id)?
            .into_iter()
            .filter(|worker| worker.is_alive);
        Ok(Self {
            workers: live.map(|worker| worker.exec).collect(),
            stages: store.stages_as_json(id)?,
        })
    }

    pub fn still_holds(&self, store: &Store, id: &ExperimentId) -> Result<bool> {
        let now = Self::of(store, id)?;
        Ok(now.workers.is_subset(&self.workers) && now.stages == self.stages)
    }
}

/// The decisions about the runs of one experiment. A run that is in neither map simply keeps its files.
pub struct RunDecisions {
    pub activity: Activity,
    pub freed: HashMap<RunId, GarbageCause>,
    pub kept: HashMap<RunId, KeptBecause>,
}

/// Tells whether a later sweep can get something out of the folder of a failed run: a checkpoint, or results that could
/// not be read.
fn can_resume(store: &Store, row: &RunRow) -> Result<bool> {
    Ok(match row.failure().filter(|_| row.stage().is_none()) {
        Some("interrupted" | "lost" | "timeout") => true,
        Some("no-output" | "error") => store.run(&RunId(row.id.to_owned()))?.exit_code == Some(0),
        _ => false,
    })
}

/// Tells whether further runs can change the figure of a point that already has one.
fn pools_runs(store: &Store, id: &ExperimentId) -> Result<bool> {
    let mut specs = store
        .searches(id)?
        .into_iter()
        .filter_map(|terms| terms.spec);
    let plan = planned::load(store, id)?;
    Ok(races::is_planned(store, id)?
        || specs.any(|spec| spec.confirm > 0 || spec.repeats > 1 || spec.has_cases)
        || plan.is_some_and(|plan| plan.values().keys().any(|name| is_repeat_or_case(name))))
}

/// Decides about every run of an experiment. The caller holds a snapshot.
pub fn decide(store: &Store, id: &ExperimentId, rules: GcRules) -> Result<RunDecisions> {
    let activity = Activity::of(store, id)?;
    let is_live = !activity.workers.is_empty();
    let behind = match rules.keep_best {
        None => Ok(HashSet::new()),
        Some(1..) if is_live && pools_runs(store, id)? => Err(KeptBecause::Sweeping),
        Some(count) => best::runs_behind(store, id, count)?.ok_or(KeptBecause::Unranked),
    };
    // A running sweep may let one of these stand in for a stage, with its folder.
    let mut stand_ins = HashSet::new();
    if let Some(pipeline) = store.pipeline(id)?.filter(|_| is_live) {
        let names: Vec<&str> = pipeline.stages.iter().map(|stage| &*stage.name).collect();
        let runs = store.runs_apart_from_stages(id, &names)?;
        stand_ins.extend(runs.into_iter().map(|(_, run)| run));
    }

    let (mut freed, mut kept) = (HashMap::new(), HashMap::new());
    let mut last_attempts = HashMap::new();
    let mut checker = ValidityChecker::new(store, id)?;
    store.scan(id, Scan::WITHOUT_OUTPUT.with_stages(), |row| {
        let (run, is_stage) = (RunId(row.id.to_owned()), row.stage().is_some());
        let point = || (PointKey::of(row.vars()), row.context);
        if !last_attempts.is_empty() {
            last_attempts.remove(&point());
        }
        if row.status.is_open() || row.owner().is_some() {
            if row.status == RunStatus::Failed && !is_stage {
                kept.insert(run, KeptBecause::Resumable);
            }
            return Ok(());
        }
        let is_outdated = checker.outdated(row)?.is_some();
        let decision = if row.status == RunStatus::Failed {
            if can_resume(store, row)? && (is_live || !(is_outdated && rules.outdated)) {
                last_attempts.insert(point(), run.clone());
            }
            Ok(GarbageCause::Failed)
        } else if is_outdated && rules.outdated {
            Ok(GarbageCause::Outdated)
        } else if is_stage || rules.keep_best.is_none() {
            return Ok(());
        } else if is_outdated {
            Err(KeptBecause::Outdated)
        } else {
            match &behind {
                Ok(behind) if behind.contains(&run) => Ok(GarbageCause::NotBest),
                Ok(_) => return Ok(()),
                Err(why) => Err(*why),
            }
        };
        // A sweep goes by the inputs on disk, so it may have chosen a stage run that the database calls outdated.
        let may_serve =
            is_live && row.status == RunStatus::Completed && (is_stage || stand_ins.contains(&run));
        match decision {
            _ if may_serve => _ = kept.insert(run, KeptBecause::Sweeping),
            Ok(cause) => _ = freed.insert(run, cause),
            Err(why) => _ = kept.insert(run, why),
        }
        Ok(())
    })?;

    if !last_attempts.is_empty() {
        let unrecovered = progress::unrecovered_runs(store, id)?;
        for run in last_attempts
            .into_values()
            .filter(|run| is_live || unrecovered.contains(run))
        {
            freed.remove(&run);
            kept.insert(run, KeptBecause::Resumable);
        }
    }
    // The uses include the indirect ones, so one pass finds all that the kept runs need.
    let mut needed = HashSet::new();
    store.each_stage_use(id, |user, _, used, _| {
        if !freed.contains_key(&RunId(user.to_owned())) {
            needed.insert(RunId(used.to_owned()));
        }
    })?;
    freed.retain(|run, _| !needed.contains(run));
    Ok(RunDecisions {
        activity,
        freed,
        kept,
    })
}
