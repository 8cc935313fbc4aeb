//! The runs whose curves the page draws, and their groups. `curves` has the points, which change more often.

use serde::Deserialize;
use serde_json::{Value as Json, json};

use crate::analysis::frame::ColumnSource;
use crate::analysis::frame::{Frame, RunField};
use crate::model::case::is_repeat_or_case;
use crate::model::column::ColumnRef;
use crate::model::error::Result;
use crate::model::number::{approximate, digits_to_tell_apart, grouped};
use crate::model::text::labels::VariableLabels;
use crate::model::text::{counted, left_out};
use crate::report::page::saved::SavedAnswers;
use crate::report::page::source::{Medium, Reply, Source};
use crate::results::curve_sample::{CurveRuns, RunGroup};
use crate::results::frames;

const MOST_KEYS: usize = 500;
/// So many variables name a run, and are offered as its colour.
const MOST_VARIABLES: usize = 12;
/// So many keys are drawn unless the reader picks others.
const USUAL_KEYS: usize = 4;
const SAVED_KEYS: usize = 8;
/// The only weight of smoothing that a report holds.
const SAVED_SMOOTHING: f64 = 0.9;

#[derive(Deserialize)]
pub struct Question {
    experiment: String,
    r#where: Option<String>,
    stage: Option<String>,
    colour: Option<String>,
    #[serde(default)]
    with_outdated: bool,
}

pub fn answer(source: Source, question: Question) -> Result<Reply> {
    let (store, filters) = (source.store, question.r#where.as_slice());
    let id = store.experiment(&question.experiment)?.id;
    let Some(runs) = CurveRuns::load(
        store,
        &id,
        filters,
        question.stage.as_deref(),
        !question.with_outdated,
    )?
    else {
        return Reply::json(&json!({ "runs": [], "stages": [] }));
    };
    let frame = &runs.frame;
    let name = |column: usize| frame.columns[column].name.as_str();
    // A filter can leave a frame without the variable that was chosen before.
    let named = question.colour.and_then(|colour| frame.lookup(&colour));
    let colour = named.unwrap_or_else(|| runs.usual_grouping());
    let groups = runs.groups(colour);
    // A report holds the points of one sample, whatever its colours.
    let (sampled_by, rows) = match source.medium {
        Medium::Live => (colour, runs.sample(&groups)),
        Medium::File { .. } => (
            runs.usual_grouping(),
            runs.sample(&runs.groups(runs.usual_grouping())),
        ),
    };

    let mut variables = frame.factors(&runs.rows);
    let repeats = frame
        .with_source(ColumnSource::Variable)
        .filter(|&at| is_repeat_or_case(name(at)));
    variables.extend(repeats.filter(|&at| frame.differs(at, runs.rows.iter().copied())));
    variables.truncate(MOST_VARIABLES);
    let pairs = |row: usize| {
        variables
            .iter()
            .filter_map(move |&at| Some((name(at), frame.raw(row, at)?)))
    };
    let labels = VariableLabels::new(rows.iter().flat_map(|&row| pairs(row)));
    let (mut shown_groups, mut shown_runs) = (Vec::new(), Vec::new());
    for group in &groups {
        let own: Vec<usize> = rows
            .iter()
            .copied()
            .filter(|row| group.rows.contains(row))
            .collect();
        let Some(&first) = own.first() else { continue };
        shown_runs.extend(own.iter().map(|&row| {
            json!({
                "id": frame.id(row),
                "label": labels.point(pairs(row)),
                "group": shown_groups.len(),
                "status": frame.status(row),
                "is_open": frame.status(row).is_open(),
                "is_outdated": frame.outdated(row).is_some(),
            })
        }));
        shown_groups.push(json!({
            "label": group_label(frame, &labels, colour, group, first),
            "is_range": group.range.is_some(),
            "shown": own.len(),
            "count": group.rows.len(),
        }));
    }

    let mut keys = runs.keys(store, &rows)?;
    if let Some(goal) = &runs.goal {
        let goal = ColumnRef::parse(&goal.metric);
        keys.metrics.sort_by_key(|key| key != goal.printed_key());
    }
    keys.metrics.truncate(MOST_KEYS);
    let mut notes = frames::warnings(store, &id, frame, filters, &[])?;
    if rows.len() < runs.rows.len() {
        let evenly = (sampled_by != RunField::Run as usize)
            .then(|| format!(", evenly across {}", name(sampled_by)));
        let also = runs.furthest_in_goal().and(runs.goal.as_ref()).map(|goal| {
            let end = if goal.maximize { "highest" } else { "lowest" };
            format!(" and the one with the {end} {}", goal.metric)
        });
        notes.push(format!(
            "Showing {} of {}{}. Runs under way{} come first, and the rest are picked at random.",
            grouped(rows.len() as u64),
            counted(runs.rows.len() as u64, "run"),
            evenly.unwrap_or_default(),
            also.unwrap_or_default(),
        ));
    }
    notes.extend(left_out(frame.left_out, "outdated run", ""));
    let fields = [RunField::Status as usize, RunField::Run as usize];
    Reply::json(&json!({
        "runs": shown_runs,
        "groups": shown_groups,
        "colour": name(colour),
        "colours": Vec::from_iter(variables.iter().chain(&fields).map(|&at| name(at))),
        "keys": Vec::from_iter(&keys.metrics),
        "usual_keys": Vec::from_iter(keys.metrics.iter().take(USUAL_KEYS)),
        "step_keys": Vec::from_iter(&keys.numbering),
        "stages": runs.stages,
        "stage": runs.stage,
        "has_outdated": frame.left_out > 0,
        "notes": notes,
    }))
}

fn group_label(
    frame: &Frame,
    labels: &VariableLabels,
    column: usize,
    group: &RunGroup,
    row: usize,
) -> String {
    let name = &frame.columns[column].name;
    match (group.range, frame.raw(row, column)) {
        (Some(ends), _) => {
            let [low, high] = ends.map(|end| approximate(end, digits_to_tell_apart(ends, 3)));
            format!("{name} {low} to {high}")
        }
        (_, Some(id)) if column == RunField::Run as usize => {
            crate::model::ids::short(id).to_owned()
        }
        (_, Some(value)) => labels.point([(name.as_str(), value)]),
        (_, None) => format!("no {name}"),
    }
}

/// Saves the runs under each colour, and their points.
pub fn save(saved: &mut SavedAnswers) -> Result<()> {
    let experiment = saved.experiment.id.clone();
    let Some(text) = saved.ask("curve_runs", json!({ "experiment": experiment }))? else {
        return Ok(());
    };
    let answer: Json = serde_json::from_str(text)?;
    let list = |name: &str| answer[name].as_array().into_iter().flatten();
    for colour in list("colours") {
        saved.ask(
            "curve_runs",
            json!({ "experiment": experiment, "colour": colour }),
        )?;
    }
    let mut runs: Vec<&str> = list("runs").filter_map(|run| run["id"].as_str()).collect();
    runs.sort_unstable();
    for (at, key) in list("keys").take(SAVED_KEYS).enumerate() {
        let mut question = json!({ "experiment": experiment, "runs": runs, "key": key });
        saved.ask("curves", question.clone())?;
        if at < USUAL_KEYS {
            question["smoothing"] = json!(SAVED_SMOOTHING);
            saved.ask("curves", question)?;
        }
    }
    Ok(())
}
