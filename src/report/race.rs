//! A race in text: its standings while it runs, and its result.

use std::io::Write;

use indexmap::IndexSet;

use super::scale::{Estimate, EstimateTable, Precision, Scale};
use super::stats::direction;
use super::table::{self, Heading};
use super::verdict;
use crate::analysis::gate::GroupComparison;
use crate::analysis::race::{RaceResult, Standing};
use crate::model::error::Result;
use crate::model::number::{approximate, digits_to_tell_apart, grouped};
use crate::model::text::labels::ShortLabels;

const LONGEST_LABEL: usize = 30;
const WIDEST_LIVE_BAR: usize = 40;

/// The estimates of some points, and a scale on which different means look different.
fn measure(points: &[Standing]) -> (Vec<Estimate>, Scale) {
    let estimates: Vec<Estimate> = points
        .iter()
        .map(|point| (point.mean, point.interval))
        .collect();
    let tells_apart =
        |precision: Precision| match (points[0].mean, points.get(1).and_then(|next| next.mean)) {
            (Some(one), Some(next)) if (one - next).abs() > 1e-12 * one.abs() => {
                precision.format(one) != precision.format(next)
            }
            _ => true,
        };
    let scale = Scale::of(&estimates, tells_apart);
    (estimates, scale)
}

fn state(point: &Standing) -> String {
    let ended = if point.has_baseline { "done" } else { "out" };
    point
        .dropped_at
        .map_or("in".into(), |at| format!("{ended} at {}", grouped(at)))
}

/// Writes the table of the points, the verdict and its caveats.
pub fn write(out: &mut dyn Write, result: &RaceResult) -> Result<()> {
    let cells = match changes(result) {
        None => standings(result).map(EstimateTable::with_bars),
        changes => changes,
    };
    if let Some((headings, rows)) = cells {
        writeln!(out, "{}", direction(&result.metric, result.maximize))?;
        table::write(out, &headings, &rows)?;
        writeln!(out)?;
    }
    for line in verdict::lines(&result.summary, &result.notes) {
        writeln!(out, "{line}")?;
    }
    Ok(())
}

/// Returns the table of the points, if the race has a leader.
pub(super) fn standings(result: &RaceResult) -> Option<EstimateTable> {
    result.best.as_ref()?;
    let (estimates, scale) = measure(&result.groups);
    let names: IndexSet<&String> = result
        .groups
        .iter()
        .flat_map(|point| point.key.keys())
        .collect();
    let has_failures = result.groups.iter().any(|point| point.failed > 0);
    let mut headings: Vec<Heading> = names
        .iter()
        .map(|name| Heading::text(name).pinned())
        .collect();
    headings.push(Heading::numeric(&format!("{}s", result.unit)));
    headings.extend(has_failures.then(|| Heading::numeric("failed")));
    headings.extend([
        Heading::text("race").pinned(),
        Heading::numeric("mean").pinned(),
        Heading::numeric(&format!(
            "{}% interval",
            approximate(100.0 * result.confidence, 10)
        )),
    ]);
    let row = |point: &Standing| {
        let mut row: Vec<String> = names
            .iter()
            .map(|name| point.key.get(*name).cloned().unwrap_or_default())
            .collect();
        row.push(point.n.to_string());
        row.extend(has_failures.then(|| point.failed.to_string()));
        row.push(
            if point.dropped_at.is_some() {
                "out"
            } else {
                "in"
            }
            .into(),
        );
        row.extend([scale.figure(point.mean), scale.interval(point.interval)]);
        row
    };
    Some(EstimateTable {
        rows: result.groups.iter().map(row).collect(),
        headings,
        estimates,
        scale,
    })
}

/// Returns the headings and the rows of the table of a race against a baseline, if a round of it is over.
pub(super) fn changes(result: &RaceResult) -> Option<(Vec<Heading>, Vec<Vec<String>>)> {
    let gate = result
        .check
        .as_ref()
        .filter(|gate| !gate.groups.is_empty())?;
    let headings = vec![
        Heading::text("group").pinned(),
        Heading::numeric("rounds"),
        Heading::numeric("baseline"),
        Heading::numeric("value"),
        Heading::numeric("change").pinned(),
        Heading::numeric(&format!(
            "{}% interval",
            approximate(100.0 * gate.confidence, 10)
        )),
        Heading::text("verdict").pinned(),
    ];
    let row = |compared: &GroupComparison| {
        let overall = &compared.overall;
        let figure =
            |value: Option<f64>| value.map_or(String::new(), |value| approximate(value, 4));
        vec![
            compared.group.label.clone(),
            grouped(overall.rounds),
            figure(overall.baseline),
            figure(overall.estimate),
            verdict::gate::change(overall).unwrap_or_default(),
            verdict::gate::interval(overall).unwrap_or_default(),
            compared.verdict.name().into(),
        ]
    };
    Some((headings, gate.groups.iter().map(row).collect()))
}

/// Says that a point has been dropped.
pub fn dropped_line(point: &Standing, leader: &Standing) -> String {
    let digits = digits_to_tell_apart(point.mean.into_iter().chain(leader.mean), 3);
    let [own, best] =
        [point, leader].map(|point| approximate(point.mean.unwrap_or(f64::NAN), digits));
    format!(
        "{} at {}, with a mean of {own}; {} leads with {best}",
        point.label,
        grouped(point.n),
        leader.label
    )
}

/// A line for each point that fits in so many columns and rows, best first.
pub fn live_lines(points: &[Standing], columns: usize, rows: usize) -> Vec<String> {
    let shown = &points[..if points.len() > rows {
        rows.saturating_sub(1).max(1)
    } else {
        points.len()
    }];
    let (estimates, scale) = measure(shown);
    let labels = ShortLabels::new(points.iter().map(|point| &*point.label), LONGEST_LABEL);
    let cells = |point: &Standing| {
        [
            labels.get(&point.label).into_owned(),
            state(point),
            scale.figure(point.mean),
            scale.interval(point.interval),
        ]
    };
    let cells: Vec<_> = shown.iter().map(cells).collect();
    let widths: [usize; 4] = std::array::from_fn(|at| {
        cells
            .iter()
            .map(|row| row[at].chars().count())
            .max()
            .unwrap_or(0)
    });
    let room = columns
        .saturating_sub(widths.iter().sum::<usize>() + 11)
        .clamp(2, WIDEST_LIVE_BAR);
    let line = |([label, state, mean, interval], estimate): (&[String; 4], &Estimate)| {
        let [a, b, c, d] = widths;
        let line = format!(
            "  {label:a$}  {state:b$}  {mean:>c$}  {interval:>d$}  {}",
            scale.bar(*estimate, room)
        );
        line.trim_end().to_owned()
    };
    let rest =
        (shown.len() < points.len()).then(|| format!("  and {} more", points.len() - shown.len()));
    cells.iter().zip(&estimates).map(line).chain(rest).collect()
}
