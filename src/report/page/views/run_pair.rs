//! What differs between two runs, as `run diff` has it.

use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::run_files::find_run;
use crate::model::error::Result;
use crate::report::code;
use crate::report::page::source::{Reply, Source};
use crate::results::run_diff::{self, RunDiff};

#[derive(Deserialize)]
pub struct Question {
    a: String,
    b: String,
}

pub fn answer(source: Source, question: Question) -> Result<Reply> {
    let diff = run_diff::between(
        source.store,
        &find_run(source, &question.a)?,
        &find_run(source, &question.b)?,
    )?;
    let (mut all_sections, mut notes) = (sections(&diff, ""), diff.notes.clone());
    for stage in &diff.stages {
        let [a, b] = [&stage.a, &stage.b].map(|run| run.as_ref().map(|run| run.short()));
        all_sections.push(json!({ "title": format!("Stage {}", stage.name), "changes": [{ "name": "run", "a": a, "b": b }] }));
        if let Some(inner) = &stage.diff {
            all_sections.extend(sections(inner, &format!(" of {}", stage.name)));
            notes.extend(
                inner
                    .notes
                    .iter()
                    .map(|note| format!("{}: {note}", stage.name)),
            );
        }
    }
    let files = code::changed_files(&diff).into_iter().map(|file| {
        json!({ "path": file.path, "text": file.diff.clone().unwrap_or_else(|| code::describe_without_lines(file)) })
    });
    Reply::json(
        &json!({ "sections": all_sections, "notes": notes, "files": Vec::from_iter(files) }),
    )
}

/// Lists the sections in which something differs. `owner` follows the title of each.
fn sections(diff: &RunDiff, owner: &str) -> Vec<Json> {
    let values = code::value_sections(diff).map(|(title, changes)| (title, json!(changes)));
    let all = values
        .into_iter()
        .chain([("Environment", json!(diff.environment))]);
    all.filter(|(_, changes)| *changes != json!([]))
        .map(|(title, changes)| json!({ "title": format!("{title}{owner}"), "changes": changes }))
        .collect()
}
