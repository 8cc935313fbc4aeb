//! The values that each group has of one column, from which a statistic is worked out.

use super::observations::Observation;
use super::question::Question;
use super::sample::{NamedValues, Sample};
use super::statistic::Measurement;
use super::{baseline, grouping};
use crate::analysis::figures::UnitKind;
use crate::analysis::frame::Frame;
use crate::model::error::Result;

/// One group, with its values of the question's metric.
pub struct MeasuredGroup {
    pub key: NamedValues,
    pub label: String,
    /// There is one for each run, or for each case of a run. A value of a stage is there once for each stage run.
    pub measurements: Vec<Measurement>,
    /// The case of each completed result that has no finite value, and no score in its place.
    pub without_value: Vec<usize>,
    /// How many of its results failed or have no finite value, whether or not they were given a score.
    pub failures: usize,
}

/// Returns the index of the group that a user has named as the baseline.
pub fn find_baseline(groups: &[MeasuredGroup], wanted: &str) -> Result<usize> {
    let named = |group: &MeasuredGroup| Sample {
        key: group.key.clone(),
        label: group.label.clone(),
        ..Sample::default()
    };
    baseline::matching(
        &Vec::from_iter(groups.iter().map(named)),
        wanted,
        "baseline",
    )
}

/// Sorts the runs into the groups that `stats` would test.
pub fn measure_groups(frame: &Frame, question: &Question) -> Result<Vec<MeasuredGroup>> {
    Ok(of_grouping(&grouping::group_runs(frame, question)?))
}

/// Returns the values of runs that are already grouped.
pub fn of_grouping(grouping: &grouping::Grouping) -> Vec<MeasuredGroup> {
    let has_cases = grouping.design.unit == UnitKind::Case;
    let case = |it: &Observation| if has_cases { it.unit } else { 0 };
    let measurement = |it: &Observation| {
        Some(Measurement {
            unit: it.unit,
            case: case(it),
            value: it.value?,
        })
    };
    let lacks_value = |it: &&Observation| it.value.is_none() && it.failed_runs == 0;
    let groups = grouping.samples.iter().map(|sample| MeasuredGroup {
        measurements: sample.observations.iter().filter_map(measurement).collect(),
        without_value: sample
            .observations
            .iter()
            .filter(lacks_value)
            .map(case)
            .collect(),
        failures: sample.failures(),
        key: sample.key.clone(),
        label: sample.label.clone(),
    });
    groups.collect()
}
