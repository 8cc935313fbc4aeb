//! The values and the provenance of one run, as `run show` has them.

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::run_files;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::json::Object;
use crate::model::number::grouped;
use crate::model::point::Texts;
use crate::model::run::RunStatus;
use crate::model::text::first_bytes;
use crate::report::page::saved::SavedAnswers;
use crate::report::page::source::{Medium, Reply, Source};
use crate::report::{diff, environment, run};
use crate::results::failures;
use crate::results::run_details::{self, Details};

/// The facts that the panel shows in places of their own.
const SHOWN_APART: [&str; 5] = ["Run", "Status", "Reason", "Command", "Copy of"];
/// The facts that a report holds. The others name files or machines.
const SHARED_FACTS: [&str; 9] = [
    "Stage",
    "Outdated",
    "Started",
    "Finished",
    "Duration",
    "Exit status",
    "CPU time",
    "Peak memory",
    "Git commit",
];
/// A report holds this many values of each section, and this many bytes of each value.
const MOST_SHARED_VALUES: usize = 200;
const LONGEST_SHARED_VALUE: usize = 2000;

#[derive(Deserialize)]
pub struct Question {
    run: String,
}

/// Some values with their names.
#[derive(Serialize)]
struct Section {
    title: String,
    values: Vec<(String, String)>,
    /// Whether it is closed until the reader opens it.
    is_folded: bool,
}

fn section(title: &str, values: Vec<(String, String)>) -> Section {
    Section {
        title: title.into(),
        values,
        is_folded: false,
    }
}

pub fn answer(source: Source, question: Question) -> Result<Reply> {
    let id = run_files::find_run(source, &question.run)?;
    let details = run_details::details(source.store, &id)?;
    let is_live = source.medium == Medium::Live;
    let facts = run::facts(&details);
    let fact = |label| {
        facts
            .iter()
            .find(|(own, _)| *own == label)
            .map(|(_, text)| text.clone())
    };
    let reason = match details.run.status {
        RunStatus::Failed => Some(failures::explain(source.store, &id, source.shows_logs())?),
        _ => fact("Reason"),
    };
    let is_listed = |label: &&str| {
        if is_live {
            !SHOWN_APART.contains(label)
        } else {
            SHARED_FACTS.contains(label)
        }
    };
    let listed = facts.iter().filter(|(label, _)| is_listed(label));
    let mut provenance = vec![section(
        "Details",
        listed
            .map(|(label, text)| (label.to_string(), text.clone()))
            .collect(),
    )];
    let mut values = value_sections(&details);
    match is_live {
        true => provenance.extend(private_sections(&details)),
        false => values.iter_mut().for_each(shorten),
    }
    for sections in [&mut values, &mut provenance] {
        sections.retain(|section| !section.values.is_empty());
    }
    let stages = details.stages.iter().map(|stage| {
        json!({ "name": stage.name, "run": stage.run.as_ref().map(|run| &run.id), "text": run::describe_stage(stage) })
    });
    let comments = details.comments.iter().map(
        |comment| json!({ "id": comment.id, "at": comment.added_at.brief(), "text": comment.body }),
    );
    let exec = details.provenance.as_ref().filter(|_| is_live);
    Reply::json(&json!({
        "id": id,
        "status": details.run.status,
        "status_text": fact("Status"),
        "is_outdated": details.run.outdated.is_some(),
        "reason": reason,
        "command": fact("Command").filter(|_| is_live),
        "copy_of": details.copy_of,
        "values": values,
        "provenance": provenance,
        "stages": Vec::from_iter(stages),
        "comments": Vec::from_iter(comments),
        "script": exec.and_then(|exec| Some(json!({ "name": exec.script_name, "text": exec.script.as_ref()? }))),
    }))
}

fn texts(texts: &Texts) -> Vec<(String, String)> {
    texts
        .iter()
        .map(|(name, text)| (name.clone(), text.clone()))
        .collect()
}

fn members(object: &Option<Object>) -> Vec<(String, String)> {
    diff::values(object.as_ref())
        .into_iter()
        .map(|value| (value.name, value.text))
        .collect()
}

fn value_sections(details: &Details) -> Vec<Section> {
    let mut output = members(&details.run.output);
    for (name, text) in &mut output {
        if let Some(unit) = details.run.units.as_ref().and_then(|units| units.get(name)) {
            *text += &format!(" {unit}");
        }
    }
    vec![
        section("Variables", texts(&details.run.vars)),
        section("Case", members(&details.run.case)),
        section("Controls", texts(&details.run.controls)),
        section("Output", output),
        section(
            &format!("Steps ({})", grouped(details.steps.len() as u64)),
            run::series_lines(details),
        ),
    ]
}

/// Returns the sections that may name files, which a report leaves out.
fn private_sections(details: &Details) -> Vec<Section> {
    let mut parts = details
        .environment
        .as_ref()
        .map(environment::parts)
        .unwrap_or_default();
    parts.retain(|(name, _)| name != "packages");
    let packages = details
        .environment
        .iter()
        .flat_map(|found| found.packages.iter().flatten());
    let packages = packages
        .map(|(name, version)| (name.to_string(), version.to_string()))
        .collect();
    vec![
        section("Journal", members(&details.run.journal)),
        section("Environment", parts),
        Section {
            is_folded: true,
            ..section("Packages", packages)
        },
        Section {
            is_folded: true,
            ..section("Inputs (SHA-256)", texts(&details.run.inputs))
        },
    ]
}

fn shorten(section: &mut Section) {
    for (_, text) in section
        .values
        .iter_mut()
        .filter(|(_, text)| text.len() > LONGEST_SHARED_VALUE)
    {
        text.truncate(first_bytes(text, LONGEST_SHARED_VALUE).len());
        *text += "… (the live page has all of it)";
    }
    if let more @ 1.. = section.values.len().saturating_sub(MOST_SHARED_VALUES) {
        section.values.truncate(MOST_SHARED_VALUES);
        section.values.push((
            "…".into(),
            format!("the live page has {} more", grouped(more as u64)),
        ));
    }
}

/// Saves the values of a run, and returns how many bytes they take.
pub fn save(saved: &mut SavedAnswers, run: &RunId) -> Result<usize> {
    Ok(saved.ask("run", json!({ "run": run }))?.map_or(0, str::len))
}
