//! Allows for the runs that have used one and the same stage run, and so are not independent.

use std::collections::{HashMap, HashSet};

use indexmap::IndexSet;

use super::design::texts;
use super::observations::Observation;
use super::run_luck::RunLuck;
use super::sample::{Sample, means_by_key};
use crate::analysis::caveat::Caveat;
use crate::analysis::frame::{ColumnSource, Frame};

/// If the metric is a value of a stage, keeps one observation of each stage run in each group. Returns a caveat if runs
/// share a stage run, within a group or across groups.
pub fn count_once<'a>(
    frame: &Frame,
    metric: usize,
    groups: impl Iterator<Item = &'a mut Vec<Observation>>,
) -> Option<Caveat> {
    let origin = frame.stage_origin(metric)?;
    let source = |it: &Observation| texts(frame, it.row, &origin.columns);
    let variables = Vec::from_iter(frame.with_source(ColumnSource::Variable));
    // The choice does not depend on the order of the runs, so every group keeps the same cases and repeats.
    let rank = |row: usize| {
        let values = texts(frame, row, &variables).into_iter();
        Vec::from_iter(values.map(|text| text.map(|text| (text.len(), text))))
    };
    let (mut seen, mut is_shared) = (HashSet::new(), false);
    for group in groups {
        let mut kept = HashMap::new();
        for observation in group.iter().filter(|it| !it.is_failure) {
            is_shared |= !seen.insert(source(observation));
            let row = kept.entry(source(observation)).or_insert(observation.row);
            if rank(observation.row) < rank(*row) {
                *row = observation.row;
            }
        }
        group.retain(|it| it.is_failure || kept[&source(it)] == it.row);
    }
    is_shared.then(|| Caveat::SharedStage {
        stage: origin.stage,
        metric: frame.columns[metric].name.clone(),
    })
}

/// Measures the luck that all cases take from a seeded stage, such as the training of the model that answers them. The
/// units of the sample must be cases.
pub fn luck(frame: &Frame, sample: &Sample) -> Option<RunLuck> {
    let mut seeds = IndexSet::new();
    let value = |it: &Observation| {
        let value = it.value?;
        let (seed, _) = seeds.insert_full(texts(frame, it.row, &frame.stage_seeds));
        Some(((it.unit, seed), value))
    };
    let values = means_by_key(sample.observations.iter().filter_map(value).collect());
    RunLuck::of(&values, seeds.len())
}
