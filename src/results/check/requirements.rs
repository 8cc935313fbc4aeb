//! Holds the groups of an experiment to one requirement.

use serde::Serialize;

use super::missing::Missing;
use crate::analysis::gate::GateVerdict;
use crate::analysis::requirement::Requirement;
use crate::analysis::stats::NamedValues;
use crate::analysis::stats::measured::MeasuredGroup;
use crate::results::statistic::StatisticValues;

/// How one group fares against one requirement.
#[derive(Serialize)]
pub struct RequirementResult {
    pub requirement: String,
    pub group: String,
    pub key: NamedValues,
    pub value: f64,
    /// The limit, in the unit of the value.
    pub limit: f64,
    pub unit: Option<String>,
    /// How many runs, or results per case, the value is worked out from.
    pub n: usize,
    pub holds: bool,
}

impl RequirementResult {
    pub fn verdict(&self) -> GateVerdict {
        match self.holds {
            true => GateVerdict::Pass,
            false => GateVerdict::Fail,
        }
    }
}

/// Returns a result for each group that has all of its values, and adds to `missing` why the others have none.
pub fn judge(
    requirement: &Requirement,
    values: StatisticValues,
    missing: &mut Vec<Missing>,
) -> Vec<RequirementResult> {
    let StatisticValues {
        statistic,
        groups,
        unit,
        ..
    } = values;
    let judge = |group: MeasuredGroup| {
        if !group.without_value.is_empty() {
            return Err(Missing::Values {
                group: group.label,
                column: statistic.column.to_string(),
                count: group.without_value.len() as u64,
            });
        }
        let value = statistic.summary.of(&group.measurements);
        let value = value.map_err(|why| Missing::Statistic {
            group: group.label.clone(),
            name: requirement.subject.clone(),
            why,
        })?;
        let limit = requirement.limit_in(unit.as_deref());
        let limit = limit.ok_or_else(|| Missing::Unit {
            requirement: requirement.text.clone(),
            unit: unit.clone(),
        })?;
        Ok(RequirementResult {
            requirement: requirement.text.clone(),
            group: group.label,
            key: group.key,
            value,
            unit: unit.clone(),
            n: group.measurements.len(),
            limit,
            holds: requirement.is_met(value, limit),
        })
    };
    let results = groups.into_iter().map(judge);
    results
        .filter_map(|result| result.map_err(|gap| missing.push(gap)).ok())
        .collect()
}
