//! The top of an experiment's page: what it asks, and how far it has come. It is cheap at any size.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::model::number::grouped;
use crate::model::run::RunStatus;
use crate::model::text::{counted, excerpt};
use crate::model::time::show_seconds;
use crate::model::worker::StopRequest;
use crate::report::page::saved::SavedAnswers;
use crate::report::page::source::{Medium, Reply, Source};
use crate::report::stats::direction;
use crate::results::progress::{self, Progress};
use crate::results::{describe, races, searches, workers};
use crate::store::Store;

const LONGEST_CONTROL: usize = 2000;

#[derive(Deserialize)]
pub struct Question {
    experiment: String,
}

/// How far an experiment has come, as the header and the list show it.
#[derive(Serialize)]
pub struct ShownProgress {
    state: &'static str,
    pub is_active: bool,
    /// The points that are done, and those that are planned. A race has none, since its plan is only an upper limit.
    points: Option<[u64; 2]>,
    /// The runs of each status, in words.
    counts: String,
}

impl ShownProgress {
    pub fn new(store: &Store, id: &ExperimentId, progress: &Progress) -> Result<Self> {
        let runs = &progress.runs;
        let counts = [
            (runs.completed_runs, "completed"),
            (runs.unrecovered_runs(), "failed"),
            (runs.recovered_runs, "retried successfully"),
            (runs.postponed_runs, "postponed"),
            (runs.pruned_runs, "pruned"),
            (runs.running_runs, "running"),
            (runs.pending_runs, "pending"),
        ];
        let is_race = races::is_planned(store, id)?;
        let planned = progress
            .planned_runs
            .filter(|&planned| planned > 0 && !is_race);
        let at_least = match progress.active || progress.is_stopped {
            true => searches::runs_at_the_end(store, id)?,
            false => 0,
        };
        Ok(Self {
            state: if progress.active {
                "running"
            } else {
                progress.state()
            },
            is_active: progress.active,
            points: planned
                .map(|planned| [planned - progress.remaining_runs, planned.max(at_least)]),
            counts: in_words(counts),
        })
    }
}

/// Words the counts that are above zero, as in `5 completed, 1 failed`.
fn in_words<'a>(counts: impl IntoIterator<Item = (u64, &'a str)>) -> String {
    let counts = counts.into_iter().filter(|(count, _)| *count > 0);
    let parts: Vec<String> = counts
        .map(|(count, what)| format!("{} {what}", grouped(count)))
        .collect();
    parts.join(", ")
}

/// Counts the runs of each stage, as in `train: 2 completed, 1 running`.
fn stage_lines(store: &Store, id: &ExperimentId) -> Result<Vec<String>> {
    let mut stages: IndexMap<String, Vec<RunStatus>> = IndexMap::new();
    for (stage, status) in store.few_stage_runs(id)? {
        stages.entry(stage).or_default().push(status);
    }
    let line = |(stage, statuses): (String, Vec<RunStatus>)| {
        let count = |status: RunStatus| {
            (
                statuses.iter().filter(|own| **own == status).count() as u64,
                status.name(),
            )
        };
        let shown = [
            RunStatus::Completed,
            RunStatus::Failed,
            RunStatus::Running,
            RunStatus::Pending,
        ];
        format!("{stage}: {}", in_words(shown.map(count)))
    };
    Ok(stages.into_iter().map(line).collect())
}

/// Says how much time is left, or how the last sweep ended if that is worth a word.
fn news(source: Source, id: &ExperimentId, progress: &Progress) -> Result<Option<String>> {
    let workers = source.store.workers(id)?;
    if progress.active {
        let is_draining = workers
            .iter()
            .any(|worker| source.store.is_asked(&worker.exec, &StopRequest::Drain));
        let left = workers::eta_s(&workers)
            .map(|left| format!("About {} left.", show_seconds(left.ceil())));
        return Ok(is_draining
            .then(|| "It launches no more runs.".into())
            .or(left));
    }
    let last = workers::last_to_end(&workers).and_then(|worker| worker.ending.as_ref());
    let is_shown = last.is_none_or(|ending| match ending.summary.member("error") {
        // An error may name commands and paths.
        Some(_) => source.medium == Medium::Live,
        // The answer has the verdict of a sweep that has finished.
        None => progress.is_stopped,
    });
    let shown = workers::notable_ending(&workers, progress.is_stopped).filter(|_| is_shown);
    Ok(shown.map(|ending| format!("Last sweep: {ending}")))
}

pub fn answer(source: Source, question: Question) -> Result<Reply> {
    let store = source.store;
    let experiment = store.experiment(&question.experiment)?;
    let id = &experiment.id;
    let progress = progress::measure(store, id, 0)?;
    let goal = store.goal(id)?.map(|stored| stored.goal);
    let search =
        searches::spec(store, id)?.filter(|spec| goal.iter().all(|goal| spec.goals.contains(goal)));
    let (goals, constraints) = search.map_or((Vec::from_iter(goal), Vec::new()), |spec| {
        (spec.goals, spec.constraints)
    });
    let controls = describe::declared(store, id)?.controls.into_iter();
    let outdated = progress.outdated_runs;
    Reply::json(&json!({
        "id": id,
        "name": experiment.name,
        "description": experiment.description,
        "goals": Vec::from_iter(goals.iter().map(|goal| direction(&goal.metric, goal.maximize))),
        "constraints": constraints,
        "controls": Vec::from_iter(controls.map(|control| (control.name, excerpt(&control.value, LONGEST_CONTROL)))),
        "progress": ShownProgress::new(store, id, &progress)?,
        "news": news(source, id, &progress)?,
        "stages": stage_lines(store, id)?,
        "outdated_runs": outdated,
        "left_out": (outdated > 0).then(|| format!("Left out {}.", counted(outdated, "outdated run"))),
        "has": {
            "results": progress.runs.completed_runs > 0,
            "steps": store.may_have_steps(id)?,
            "cases": store.may_have_cases(id)?,
        },
    }))
}

pub fn save(saved: &mut SavedAnswers) -> Result<()> {
    saved.ask("header", json!({ "experiment": saved.experiment.id }))?;
    Ok(())
}
