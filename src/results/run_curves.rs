//! The curve of one key in each of some runs.

use std::collections::BTreeSet;

use super::step_series;
use super::units::{self, UnitConverter};
use crate::analysis::caveat::Caveat;
use crate::analysis::curves;
use crate::model::error::Result;
use crate::model::figure::FigurePoint;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::run::RunStatus;
use crate::model::units::scale;
use crate::store::Store;

/// The curves of one key.
#[derive(Default)]
pub struct RunCurves {
    /// The key that numbers the steps. There is none if no run has the key in its steps.
    pub step_key: Option<String>,
    /// The unit to which the values are converted.
    pub unit: Option<String>,
    pub caveat: Option<Caveat>,
    pub curves: Vec<OwnCurve>,
}

/// The values of one run, in the order of their steps. Several at one step are all kept.
pub struct OwnCurve {
    pub run: RunId,
    pub status: RunStatus,
    /// The units of a run are only known, and its values converted, once it has ended.
    pub has_known_units: bool,
    pub finite: Vec<(f64, f64)>,
    /// The first point of each stretch of values that are NaN or infinite.
    pub breaks: Vec<(f64, f64)>,
}

/// Reads the curves of those runs that still exist and have the key.
pub fn read(
    store: &Store,
    id: &ExperimentId,
    runs: &[RunId],
    key: &str,
    x: Option<&str>,
) -> Result<RunCurves> {
    let (mut found, mut candidates) = (Vec::new(), Vec::new());
    for run in runs {
        if store
            .find_run_state(run)?
            .is_some_and(|state| state.experiment == *id)
        {
            let original = store.original_of(run)?;
            candidates.push(step_series::read(store, &original, x, key)?);
            found.push((run, store.run(&original)?));
        }
    }
    let Some(step_key) = step_series::choose_step_key(&candidates) else {
        return Ok(RunCurves::default());
    };
    let stage = found.first().and_then(|(_, run)| run.stage.as_deref());
    let mut converter = stage.map(UnitConverter::of_stage).unwrap_or_default();
    let (mut curves, mut printed) = (Vec::new(), BTreeSet::new());
    for ((own_id, run), mut candidates) in found.into_iter().zip(candidates) {
        let Some(mut points) = candidates
            .swap_remove(&step_key)
            .filter(|points| !points.is_empty())
        else {
            continue;
        };
        if let Some(own) = &run.units {
            printed.insert(own.get(key).cloned().unwrap_or_default());
            let units =
                converter.of_json(store, &serde_json::to_string(own)?, || Ok(id.clone()))?;
            if let Some(&factor) = units.and_then(|units| units.factors.get(key)) {
                points
                    .iter_mut()
                    .for_each(|point| point.1 = scale(point.1, factor));
            }
        }
        points.sort_by(|one, next| one.0.total_cmp(&next.0));
        let stretches = points.chunk_by(|one, next| one.1.is_finite() == next.1.is_finite());
        let breaks = stretches
            .map(|stretch| stretch[0])
            .filter(|point| !point.1.is_finite())
            .collect();
        points.retain(|point| point.1.is_finite());
        curves.push(OwnCurve {
            run: own_id.clone(),
            status: run.status,
            has_known_units: run.units.is_some(),
            finite: points,
            breaks,
        });
    }
    let unit = converter
        .common
        .swap_remove(key)
        .filter(|unit| !unit.is_empty());
    Ok(RunCurves {
        step_key: Some(step_key),
        caveat: units::caveat(key, &printed, unit.as_deref().unwrap_or_default()),
        unit,
        curves,
    })
}

/// Returns the points within a range of steps and one beyond each end, thinned so that their spikes stay.
pub fn thinned(
    points: &[(f64, f64)],
    [from, to]: [f64; 2],
    buckets: usize,
) -> (Vec<(f64, f64)>, bool) {
    let first = points.partition_point(|point| point.0 < from);
    let end = first + points[first..].partition_point(|point| point.0 <= to);
    let within = points[first..end].iter().map(|&(x, y)| FigurePoint {
        x,
        y,
        ..FigurePoint::default()
    });
    let kept = curves::thin(&Vec::from_iter(within), buckets, false);
    let is_thinned = kept.len() < end - first;
    let before = points[..first].last().copied().into_iter();
    let all = before
        .chain(kept.iter().map(|point| (point.x, point.y)))
        .chain(points.get(end).copied());
    (all.collect(), is_thinned)
}
