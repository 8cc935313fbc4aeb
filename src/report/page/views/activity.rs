//! The runs under way, the failures by their causes, and the comments.

use serde::Deserialize;
use serde_json::{Value as Json, json};

use crate::model::error::Result;
use crate::model::point::Texts;
use crate::model::text::{assignments, counted, excerpt};
use crate::report::live;
use crate::report::page::saved::SavedAnswers;
use crate::report::page::source::{Reply, Source};
use crate::results::activity::Activity;
use crate::results::failures::{self, Cause};
use crate::results::monitor::OpenRun;

const MOST_OPEN_RUNS: usize = 16;
const MOST_CAUSES: usize = 20;
const MOST_RUNS_OF_A_CAUSE: usize = 5;
const MOST_COMMENTS: usize = 200;
const LONGEST_LABEL: usize = 120;

#[derive(Deserialize)]
pub struct Question {
    experiment: String,
    r#where: Option<String>,
}

fn label(vars: &Texts) -> String {
    excerpt(&assignments(vars.iter()), LONGEST_LABEL)
}

fn open_run(open: &OpenRun) -> Json {
    json!({
        "run": open.run,
        "stage": open.stage,
        "label": label(&open.vars),
        "started_at": open.started_at,
        "latest": open.curve.as_ref().map(live::latest),
    })
}

/// Describes a cause by the runs with these sequence numbers.
fn failure(source: Source, numbers: &[i64]) -> Result<Json> {
    let store = source.store;
    let (mut cause, mut runs) = (None, Vec::new());
    for &seq in numbers.iter().take(MOST_RUNS_OF_A_CAUSE) {
        let Some(id) = store.run_at(seq)? else {
            continue;
        };
        let run = store.run(&id)?;
        if runs.is_empty() {
            cause = Some(match source.shows_logs() {
                false => failures::explain(store, &id, false)?,
                true => Cause::of_run(store, &id)?.text,
            });
        }
        runs.push(json!({ "run": id, "label": label(&run.vars) }));
    }
    Ok(json!({
        "cause": cause,
        "count": counted(numbers.len() as u64, "run"),
        "more": numbers.len() - runs.len(),
        "runs": runs,
    }))
}

pub fn answer(source: Source, question: Question) -> Result<Reply> {
    let store = source.store;
    let id = store.experiment(&question.experiment)?.id;
    let activity = Activity::read(store, &id, question.r#where.as_slice())?;
    let (open_runs, open_count) = activity.open_runs(MOST_OPEN_RUNS)?;
    let causes = activity.failures()?;
    let failures = causes
        .iter()
        .take(MOST_CAUSES)
        .map(|numbers| failure(source, numbers));
    let mut comments = store.comments(&id)?;
    let earlier_comments = comments
        .drain(..comments.len().saturating_sub(MOST_COMMENTS))
        .count();
    Reply::json(&json!({
        "open_runs": Vec::from_iter(open_runs.iter().map(open_run)),
        "more_open_runs": open_count - open_runs.len(),
        "failures": failures.collect::<Result<Vec<_>>>()?,
        "more_causes": causes.len().saturating_sub(MOST_CAUSES),
        "comments": comments,
        "earlier_comments": earlier_comments,
    }))
}

pub fn save(saved: &mut SavedAnswers) -> Result<()> {
    saved.ask("activity", json!({ "experiment": saved.experiment.id }))?;
    Ok(())
}
