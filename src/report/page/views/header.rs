//! The top of an experiment's page: its name and how far it has come.

use serde::Deserialize;
use serde_json::json;

use crate::model::error::Result;
use crate::report::page::saved::SavedAnswers;
use crate::report::page::source::{Reply, Source};
use crate::results::progress;

#[derive(Deserialize)]
pub struct Question {
    experiment: String,
}

pub fn answer(source: Source, question: Question) -> Result<Reply> {
    let experiment = source.store.experiment(&question.experiment)?;
    let progress = progress::measure(source.store, &experiment.id, 0)?;
    Reply::json(&json!({
        "id": experiment.id,
        "name": experiment.name,
        "description": experiment.description,
        "state": progress.state(),
    }))
}

pub fn save(saved: &mut SavedAnswers) -> Result<()> {
    saved.ask("header", json!({ "experiment": saved.experiment.id }))?;
    Ok(())
}
