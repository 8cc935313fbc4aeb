//! The figure of `exp plot`.

use std::path::Path;

use serde::Deserialize;
use serde_json::json;

use super::copies::{self, Goals};
use crate::model::error::{Result, refuse};
use crate::model::figure::Figure;
use crate::report::figure::{FigureFormat, render};
use crate::report::page::source::{Reply, Source};
use crate::report::plot;
use crate::request::{self, PlotKind};
use crate::results::{self, searches};

/// A figure with more points than this is shown as a PNG, which is then smaller and quicker than an SVG.
const MOST_SVG_POINTS: usize = 1_500;

#[derive(Deserialize)]
pub struct Question {
    experiment: String,
    r#where: Option<String>,
    #[serde(flatten)]
    goals: Goals,
    #[serde(default)]
    y: Vec<String>,
    x: Option<String>,
    by: Option<Vec<String>>,
    #[serde(default)]
    facet: Vec<String>,
    kind: Option<String>,
    log: Option<String>,
    /// The extension of the file that is wanted, in place of what the page shows.
    format: Option<String>,
}

pub fn answer(source: Source, question: Question) -> Result<Reply> {
    let experiment = source.store.experiment(&question.experiment)?;
    let request = request::Plot {
        goal: question.goals.options(),
        y: question.y,
        x: question.x,
        by: question.by,
        facet: question.facet,
        kind: question.kind.as_deref().map(str::parse).transpose()?,
        log: Vec::from_iter(question.log),
        r#where: Vec::from_iter(question.r#where),
        ..Default::default()
    };
    let answer = results::plot::answer(source.store, &experiment.id, &request)?;
    if let Some(extension) = question.format {
        let mut bytes = Vec::new();
        match plot::format_of(Path::new(&format!("figure.{extension}"))) {
            Some(format) => bytes = render(&plot::figure(&answer)?, format)?,
            None if extension == "csv" => plot::write_csv(&mut bytes, &answer)?,
            None => refuse!("a figure has no format '{extension}'"),
        }
        return copies::file(source, &experiment.name, &extension, &bytes);
    }

    let mut figure = plot::figure(&answer)?;
    // The page has the notes as text, which wraps to its width.
    figure.notes.clear();
    let mut notes = [answer.warnings.clone(), plot::notes(&answer)].concat();
    if answer.kind == PlotKind::Front
        && !request.goal.is_empty()
        && let Some(spec) = searches::spec(source.store, &experiment.id)?
        && !spec.constraints.is_empty()
    {
        let constraints = spec.constraints.join(" and ");
        notes.insert(0, format!("This front takes no account of the search's constraints. To keep them, filter by {constraints}."));
    }
    let series = figure.panels.iter().flat_map(|panel| &panel.series);
    let (format, media_type) = match series.map(|series| series.points.len()).sum() {
        0..=MOST_SVG_POINTS => (FigureFormat::Svg, "image/svg+xml"),
        _ => (FigureFormat::Png, "image/png"),
    };
    let flags = [
        ("y", &request.y[..]),
        ("x", request.x.as_slice()),
        ("by", request.by.as_deref().unwrap_or_default()),
        ("facet", &request.facet),
        ("kind", question.kind.as_slice()),
        ("log", &request.log),
        ("where", &request.r#where),
    ];
    Reply::json(&json!({
        "image": format!("data:{media_type};base64,{}", copies::encoded(source, &render(&figure, format)?)?),
        "description": description(&figure),
        "notes": notes,
        "command": copies::command(source, "plot", &experiment.name, &question.goals, &flags) + " -o figure.svg",
    }))
}

/// Says what a figure shows, for a reader who cannot see it.
fn description(figure: &Figure) -> String {
    let mut axes: Vec<String> = figure
        .panels
        .iter()
        .map(|panel| match &panel.heat_map {
            Some(map) => format!(
                "{} by {} and {}",
                map.scale.label, panel.x.label, panel.y.label
            ),
            None if panel.x.label.is_empty() => panel.y.label.clone(),
            None => format!("{} against {}", panel.y.label, panel.x.label),
        })
        .collect();
    axes.dedup();
    match figure.legend_title.as_str() {
        "" => axes.join("; "),
        title => format!("{}, by {title}", axes.join("; ")),
    }
}
