//! The views of the page. Each takes a question as JSON, and answers with all that one part of the page shows.

mod activity;
mod answer;
mod cases;
mod copies;
mod curve_runs;
mod curves;
mod figure;
mod figure_menus;
mod header;
mod list;
mod result_table;
mod run;
mod run_files;
mod run_pair;
mod runs;
mod search;
mod standings;

use serde::de::DeserializeOwned;
use serde_json::Value as Json;

use super::saved::SavedAnswers;
use super::source::{Reply, Source};
use crate::model::error::{Result, refuse};

/// Answers a question from one snapshot of the database.
pub fn answer(source: Source, view: &str, question: Json) -> Result<Reply> {
    source.store.read(|| match view {
        "cases" => ask(cases::answer, source, question),
        "header" => ask(header::answer, source, question),
        "list" => ask(list::answer, source, question),
        "verdict" => ask(list::verdict, source, question),
        "answer" => ask(answer::answer, source, question),
        "names" => ask(answer::names, source, question),
        "importance" => ask(answer::importance, source, question),
        "activity" => ask(activity::answer, source, question),
        "curve_runs" => ask(curve_runs::answer, source, question),
        "curves" => ask(curves::answer, source, question),
        "figure_menus" => ask(figure_menus::answer, source, question),
        "figure" => ask(figure::answer, source, question),
        "result_table" => ask(result_table::answer, source, question),
        "runs" => ask(runs::answer, source, question),
        "held_runs" => ask(runs::answer_held, source, question),
        "run" => ask(run::answer, source, question),
        "run_pair" => ask(run_pair::answer, source, question),
        "run_files" => ask(run_files::answer, source, question),
        "artifact_preview" => ask(run_files::preview, source, question),
        "artifact_file" => ask(run_files::download_artifact, source, question),
        "log_file" => ask(run_files::download_log, source, question),
        _ => refuse!("the page has no view named '{view}'"),
    })
}

/// Saves the answers that a report holds.
pub(super) fn save(saved: &mut SavedAnswers) -> Result<()> {
    cases::save(saved)?;
    header::save(saved)?;
    answer::save(saved)?;
    activity::save(saved)?;
    curve_runs::save(saved)?;
    figure_menus::save(saved)?;
    runs::save(saved)
}

fn ask<Question: DeserializeOwned>(
    view: fn(Source, Question) -> Result<Reply>,
    source: Source,
    question: Json,
) -> Result<Reply> {
    view(source, serde_json::from_value(question)?)
}
