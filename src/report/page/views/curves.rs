//! The points of one key in each of some runs.

use std::collections::HashMap;

use serde::Deserialize;
use serde_json::{Value as Json, json};

use crate::analysis::curves::smooth;
use crate::model::error::{Result, refuse};
use crate::model::ids::RunId;
use crate::model::number::{round_to_digits, spell};
use crate::report::page::source::{Medium, Reply, Source};
use crate::results::run_curves::{self, OwnCurve};

/// The curves of one answer share about this many buckets when they are thinned.
const LIVE_BUCKETS: usize = 15_000;
const SAVED_BUCKETS: usize = 4_000;
const MOST_BUCKETS_EACH: usize = 600;
/// A curve is marked at so many of the places where it is not finite. Zooming shows the others.
const MOST_BREAKS: usize = 20;
const DIGITS: usize = 7;

#[derive(Deserialize)]
pub struct Question {
    experiment: String,
    #[serde(default)]
    runs: Vec<String>,
    key: String,
    /// The key that numbers the steps.
    x: Option<String>,
    /// The range to show, for each key that may number the steps.
    #[serde(default)]
    zooms: HashMap<String, [f64; 2]>,
    smoothing: Option<f64>,
}

pub fn answer(source: Source, question: Question) -> Result<Reply> {
    if question
        .smoothing
        .is_some_and(|weight| !(0.0..1.0).contains(&weight))
    {
        refuse!("the weight of smoothing must be at least 0 and below 1");
    }
    let id = source.store.experiment(&question.experiment)?.id;
    let runs: Vec<RunId> = question.runs.into_iter().map(RunId).collect();
    let found = run_curves::read(
        source.store,
        &id,
        &runs,
        &question.key,
        question.x.as_deref(),
    )?;
    let zoom = found
        .step_key
        .as_ref()
        .and_then(|key| question.zooms.get(key));
    let range = zoom.copied().unwrap_or([f64::MIN, f64::MAX]);
    let shared = if source.medium == Medium::Live {
        LIVE_BUCKETS
    } else {
        SAVED_BUCKETS
    };
    let buckets = (shared / found.curves.len().max(1)).clamp(1, MOST_BUCKETS_EACH);
    let curves = found
        .curves
        .iter()
        .map(|curve| shown(curve, range, buckets, question.smoothing));
    Reply::json(&json!({
        "key": question.key,
        "x": found.step_key,
        "unit": found.unit,
        "smoothing": question.smoothing,
        "notes": Vec::from_iter(found.caveat.as_ref().map(ToString::to_string)),
        "curves": Vec::from_iter(curves),
    }))
}

fn shown(curve: &OwnCurve, range: [f64; 2], buckets: usize, smoothing: Option<f64>) -> Json {
    let in_range = curve
        .breaks
        .iter()
        .filter(|point| (range[0]..=range[1]).contains(&point.0));
    let breaks = Vec::from_iter(
        in_range
            .clone()
            .step_by(in_range.count() / MOST_BREAKS + 1)
            .copied(),
    );
    let line = |points: &[(f64, f64)]| {
        let (mut points, is_thinned) = run_curves::thinned(points, range, buckets);
        // JSON has null for a value that is not finite, which leaves a gap in the line.
        points.extend(&breaks);
        points.sort_by(|one, next| one.0.total_cmp(&next.0));
        let rounded = |value: f64| value.is_finite().then(|| round_to_digits(value, DIGITS));
        let (x, y): (Vec<_>, Vec<_>) = points.into_iter().map(|(x, y)| (x, rounded(y))).unzip();
        json!({ "x": x, "y": y, "is_thinned": is_thinned })
    };
    let smoothed = smoothing.map(|weight| smooth(&curve.finite, weight));
    let drawn = smoothed.as_ref().unwrap_or(&curve.finite);
    // A mark sits at the height of the last finite value before it.
    let mark = |&(x, value): &(f64, f64)| {
        let before = drawn[..drawn.partition_point(|point| point.0 <= x)].last();
        json!({ "x": x, "y": before.map(|point| point.1), "value": spell(value) })
    };
    let last_break = curve.breaks.last().map(|point| point.0);
    json!({
        "run": curve.run,
        "status": curve.status,
        "has_known_units": curve.has_known_units,
        "raw": line(&curve.finite),
        "smoothed": smoothed.as_deref().map(line),
        "breaks": Vec::from_iter(breaks.iter().map(mark)),
        "first_break": curve.breaks.first().map(mark),
        "has_diverged": last_break >= curve.finite.last().map(|point| point.0),
        "end": drawn.last(),
    })
}
