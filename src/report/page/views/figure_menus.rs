//! What the reader can choose for a table or a figure, and the figures that are one choice away.

use serde::Deserialize;
use serde_json::{Value as Json, json};

use crate::model::error::Result;
use crate::report::page::saved::SavedAnswers;
use crate::report::page::source::{Reply, Source};
use crate::results::plottable::{self, Plottable};
use crate::results::searches;

const MOST_STEP_KEYS: usize = 200;
/// The ready figures cover so many variables, other metrics and keys of the steps.
const READY_VARIABLES: usize = 8;
const READY_METRICS: usize = 3;
/// A report saves no more tables and figures once they take this much.
const SAVED_BYTES: usize = 1_200_000;
/// Each table or figure reads all runs. Those of a report together read about this many.
const SAVED_RUNS_READ: usize = 150_000;

#[derive(Deserialize)]
pub struct Question {
    experiment: String,
}

pub fn answer(source: Source, question: Question) -> Result<Reply> {
    let id = source.store.experiment(&question.experiment)?.id;
    let found = plottable::find(source.store, &id)?;
    // A search with several goals has a front of its own, which keeps to its constraints.
    let has_own_front = searches::spec(source.store, &id)?.is_some_and(|spec| spec.goals.len() > 1);
    Reply::json(&json!({
        "metrics": Vec::from_iter(&found.metrics),
        "extremes": found.extremes,
        "series": Vec::from_iter(found.step_keys.metrics.iter().take(MOST_STEP_KEYS)),
        "step_keys": Vec::from_iter(&found.step_keys.numbering),
        "variables": Vec::from_iter(found.variables.keys()),
        "has_goal": found.goal.is_some(),
        "run_count": found.run_count,
        "ready": ready_figures(&found, has_own_front),
    }))
}

/// Returns the main metric against each variable and against other metrics, their fronts, and the mean curves.
fn ready_figures(found: &Plottable, has_own_front: bool) -> Vec<Json> {
    let mut figures = Vec::new();
    let mut add =
        |label: String, choices: Json| figures.push(json!({ "label": label, "choices": choices }));
    let Some(main) = found.metrics.first() else {
        return Vec::new();
    };
    let others = || found.metrics.iter().skip(1).take(READY_METRICS);
    for x in found.variables.keys().take(READY_VARIABLES).chain(others()) {
        let log = (found.variables.get(x) == Some(&true)).then_some("x");
        add(
            format!("{main} against {x}"),
            json!({ "y": [main], "x": x, "log": log }),
        );
    }
    // The reader says which way is better, wherever the goal does not.
    let known = found.goal.as_ref().map(|goal| goal.maximize);
    for other in others().filter(|_| !has_own_front) {
        for (is_main_high, is_other_high) in
            [(true, false), (true, true), (false, false), (false, true)]
        {
            if known == Some(!is_main_high) {
                continue;
            }
            let goals = [(main, is_main_high), (other, is_other_high)];
            let [one, two] = goals
                .map(|(name, is_high)| format!("{} {name}", if is_high { "high" } else { "low" }));
            let with = |wanted| {
                Vec::from_iter(
                    goals
                        .iter()
                        .filter(|goal| goal.1 == wanted)
                        .map(|goal| goal.0),
                )
            };
            add(
                format!("front of {one} and {two}"),
                json!({ "y": [main], "kind": "front", "maximize": with(true), "minimize": with(false) }),
            );
        }
    }
    for key in found.step_keys.metrics.iter().take(READY_METRICS) {
        add(
            format!("mean curve of {key}"),
            json!({ "y": [key], "kind": "line" }),
        );
    }
    figures
}

/// Saves the usual table and figure, those that are one choice away, and then their files, as far as there is room.
pub fn save(saved: &mut SavedAnswers) -> Result<()> {
    let plain = json!({ "experiment": saved.experiment.id });
    let Some(text) = saved.ask("figure_menus", plain.clone())? else {
        return Ok(());
    };
    let menus: Json = serde_json::from_str(text)?;
    let list = |name: &str| menus[name].as_array().into_iter().flatten();
    let with = |question: &Json, choices: &Json| {
        let pairs = [question, choices]
            .into_iter()
            .filter_map(Json::as_object)
            .flatten();
        Json::from_iter(pairs.map(|(name, value)| (name.clone(), value.clone())))
    };
    let table = match list("metrics")
        .next()
        .filter(|_| menus["has_goal"] == false)
    {
        Some(first) => with(&plain, &json!({ "value": [first] })),
        None => plain.clone(),
    };
    let ready: Vec<Json> = list("ready")
        .map(|figure| with(&plain, &figure["choices"]))
        .collect();
    let file =
        |view, question: &Json, format: &str| (view, with(question, &json!({ "format": format })));

    let mut questions = vec![("result_table", table.clone()), ("figure", plain.clone())];
    questions.extend(ready.iter().map(|question| ("figure", question.clone())));
    let values = list("metrics")
        .take(1 + READY_METRICS)
        .map(|name| json!({ "value": [name] }));
    let across = list("variables")
        .take(READY_METRICS)
        .map(|name| json!({ "across": [name] }));
    questions.extend(
        values
            .chain(across)
            .map(|choice| ("result_table", with(&table, &choice))),
    );
    questions.extend(["tex", "md", "csv"].map(|format| file("result_table", &table, format)));
    questions.extend(["svg", "pdf", "csv", "png"].map(|format| file("figure", &plain, format)));
    questions.extend(ready.iter().map(|question| file("figure", question, "svg")));

    let runs = menus["run_count"].as_u64().unwrap_or(0) as usize;
    let mut bytes = 0;
    for (view, question) in questions
        .into_iter()
        .take((SAVED_RUNS_READ / runs.max(1)).max(2))
    {
        if bytes < SAVED_BYTES {
            bytes += saved.ask(view, question)?.map_or(0, str::len);
        }
    }
    Ok(())
}
