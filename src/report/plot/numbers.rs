//! The numbers of a plot as CSV and as JSON. No curve is thinned here.

use std::io::Write;

use serde::Serialize;

use super::notes::notes;
use crate::analysis::frame::Cell;
use crate::analysis::power_law::PowerLaw;
use crate::analysis::stats::NamedValues;
use crate::model::error::Result;
use crate::model::figure::{MarkKind, SeriesStyle};
use crate::model::number;
use crate::report::rows::CsvWriter;
use crate::request::PlotKind;
use crate::results::plot::{Plot, Trace};

const FIGURES: [&str; 5] = ["x", "y", "low", "high", "n"];

/// The JSON form of a plot.
#[derive(Serialize)]
pub struct PlotJson<'a> {
    kind: PlotKind,
    x: &'a str,
    series: Vec<SeriesJson<'a>>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct SeriesJson<'a> {
    y: &'a str,
    facet: &'a NamedValues,
    by: &'a NamedValues,
    #[serde(skip_serializing_if = "Option::is_none")]
    front: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    fit: Option<PowerLaw>,
    points: Vec<PointJson<'a>>,
    marks: Vec<MarkJson<'a>>,
}

#[derive(Serialize)]
struct PointJson<'a> {
    x: Place<'a>,
    y: Option<f64>,
    ci95: Option<[f64; 2]>,
    n: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    setting: Option<&'a NamedValues>,
}

#[derive(Serialize)]
struct MarkJson<'a> {
    kind: MarkKind,
    x: Place<'a>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Place<'a> {
    Number(f64),
    Name(&'a str),
}

fn place(plot: &Plot, x: f64) -> Place<'_> {
    plot.x
        .categories
        .get(x as usize)
        .map_or(Place::Number(x), |name| Place::Name(name))
}

fn series<'a>(plot: &'a Plot, y: &'a str, trace: &'a Trace) -> SeriesJson<'a> {
    let points = trace
        .points
        .iter()
        .enumerate()
        .map(|(at, point)| PointJson {
            x: place(plot, point.x),
            y: Some(point.y).filter(|y| y.is_finite()),
            ci95: point.interval,
            n: point.n,
            setting: trace.settings.get(at),
        });
    let marks = trace.marks.iter().map(|mark| MarkJson {
        kind: mark.kind,
        x: place(plot, mark.x),
    });
    SeriesJson {
        y,
        facet: &trace.facet,
        by: &trace.series,
        front: (plot.kind == PlotKind::Front).then_some(trace.style != SeriesStyle::Faint),
        fit: trace.fit,
        points: points.collect(),
        marks: marks.collect(),
    }
}

fn all_series(plot: &Plot) -> impl Iterator<Item = SeriesJson<'_>> {
    let metrics = plot.metrics.iter();
    metrics.flat_map(move |metric| {
        metric
            .traces
            .iter()
            .map(move |trace| series(plot, &metric.name, trace))
    })
}

pub fn json(plot: &Plot) -> PlotJson<'_> {
    PlotJson {
        kind: plot.kind,
        x: &plot.x.label,
        series: all_series(plot).collect(),
        notes: notes(plot),
    }
}

/// Writes a row for each point: its variables, and then its figures.
pub fn write_csv(out: &mut dyn Write, plot: &Plot) -> Result<()> {
    let mut csv = CsvWriter::new(out, false);
    let mut write = |texts: &[String]| {
        csv.write_row(texts.iter().map(|text| match number::parse(text) {
            Some(_) => Cell::Number(text),
            None => Cell::Text(text.into()),
        }))
    };
    let has_several = plot.metrics.len() > 1;
    let mut extras = Vec::from_iter(has_several.then_some("metric"));
    extras.extend((plot.kind == PlotKind::Front).then_some("front"));
    let own_names = [&FIGURES[..], &extras].concat();
    let mut has_header = false;
    for series in all_series(plot) {
        for point in &series.points {
            let variables = || {
                series
                    .facet
                    .iter()
                    .chain(series.by)
                    .chain(point.setting.into_iter().flatten())
            };
            if !std::mem::replace(&mut has_header, true) {
                let names = variables().map(|(name, _)| match own_names.contains(&name.as_str()) {
                    true => format!("var.{name}"),
                    false => name.clone(),
                });
                write(&Vec::from_iter(
                    names.chain(own_names.iter().map(|name| name.to_string())),
                ))?;
            }
            let mut row: Vec<String> = variables()
                .map(|(_, value)| value.clone().unwrap_or_default())
                .collect();
            row.push(match point.x {
                Place::Number(x) => number::spell(x),
                Place::Name(name) => name.to_owned(),
            });
            let [low, high] = [0, 1].map(|end| point.ci95.map(|ends| ends[end]));
            row.extend(
                [point.y, low, high].map(|value| value.map(number::spell).unwrap_or_default()),
            );
            row.push(point.n.to_string());
            row.extend(has_several.then(|| series.y.to_owned()));
            row.extend(series.front.map(|is_on| is_on.to_string()));
            write(&row)?;
        }
    }
    csv.finish()
}
