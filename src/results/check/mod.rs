//! Answers `exp check`: whether a change is as good as its baseline, meets its requirements, and has all of its evidence.

mod evidence;
mod missing;
mod requirements;
mod terms;

use std::collections::HashSet;

use self::evidence::CheckedRuns;
pub use self::missing::Missing;
pub use self::requirements::RequirementResult;
use self::terms::CheckTerms;
use super::gate::{self, GateTerms};
use super::statistic::{self, StatisticValues};
use crate::analysis::caveat::Caveat;
use crate::analysis::gate::{Gate, GateVerdict};
use crate::analysis::stats::measured::{MeasuredGroup, find_baseline};
use crate::model::error::Result;
use crate::model::experiment::Experiment;
use crate::model::ids::{ExecId, ExperimentId, RunId};
use crate::request::{self, Selection};
use crate::store::Store;

/// What `exp check` prints.
#[derive(Default)]
pub struct CheckAnswer {
    pub experiment: String,
    /// The comparison with the baseline, if one was asked for and could be made.
    pub comparison: Option<Gate>,
    pub requirements: Vec<RequirementResult>,
    pub missing: Vec<Missing>,
    pub notes: Vec<Caveat>,
    /// One run for each state of the code. The caller compares these with the files on disk.
    pub reference_runs: Vec<RunId>,
    /// Whether some runs were launched from another folder, so that edits of their code cannot be seen.
    pub has_unseen_code: bool,
    /// The warnings about the request itself, such as a doubtful filter.
    pub warnings: Vec<String>,
}

/// Checks the current runs. The work of the process `own` does not count as still going on.
pub fn answer(
    store: &Store,
    experiment: &Experiment,
    request: &request::Check,
    own: Option<&ExecId>,
) -> Result<CheckAnswer> {
    let id = &experiment.id;
    store.read(|| {
        let terms = CheckTerms::of(store, id, request)?;
        let runs = CheckedRuns::load(store, id, &terms.evidence)?;
        let mut answer = CheckAnswer {
            experiment: experiment.name.clone(),
            missing: runs.gaps(own, terms.failure_score.is_some())?,
            reference_runs: runs.one_run_per_context()?,
            warnings: runs.warnings(&terms.selection.r#where)?,
            ..Default::default()
        };
        if !runs.has_results() {
            answer.missing.push(Missing::NoResults);
            return Ok(answer);
        }
        if let Some(gate) = &terms.gate {
            answer.compare(store, id, &terms, gate)?;
        }
        for requirement in &terms.requirements {
            let Some(mut values) =
                answer.load(store, id, &terms, &terms.selection, &requirement.subject)?
            else {
                continue;
            };
            if let Some(comparison) = &answer.comparison {
                keep_compared(&mut values.groups, comparison);
            }
            let results = requirements::judge(requirement, values, &mut answer.missing);
            answer.requirements.extend(results);
        }
        answer.notes.extend(runs.caveats(&terms)?);
        Ok(answer)
    })
}

/// Leaves out the baseline, and the groups of earlier races. If the groups are not those of the comparison, all others stay.
fn keep_compared(groups: &mut Vec<MeasuredGroup>, comparison: &Gate) {
    let is_compared =
        |group: &MeasuredGroup| comparison.groups.iter().any(|it| it.group.key == group.key);
    let has_all = groups.iter().filter(|it| is_compared(it)).count() == comparison.groups.len();
    let baseline = comparison.baseline.as_ref().map(|baseline| &baseline.key);
    groups.retain(|group| is_compared(group) || (!has_all && Some(&group.key) != baseline));
}

impl CheckAnswer {
    /// Returns the worst verdict of all its parts. With nothing to judge, it is a failure.
    pub fn verdict(&self) -> GateVerdict {
        let of_requirements = self.requirements.iter().map(RequirementResult::verdict);
        let verdicts = of_requirements.chain(self.comparison.as_ref().map(|it| it.verdict));
        let worst = verdicts.max().filter(|_| self.missing.is_empty());
        worst.unwrap_or(GateVerdict::Fail)
    }

    /// Loads each group's values for a statistic, or notes why there are none.
    fn load(
        &mut self,
        store: &Store,
        id: &ExperimentId,
        terms: &CheckTerms,
        selection: &Selection,
        text: &str,
    ) -> Result<Option<StatisticValues>> {
        let score = |column: &str| terms.score_in(column);
        self.missing
            .push(match statistic::load(store, id, text, selection, score)? {
                Err(error) => Missing::Column(error.to_string()),
                Ok(values) if values.groups.is_empty() => Missing::NoResults,
                Ok(values) => match Missing::of_units(&values.caveats) {
                    Some(mixed) => mixed,
                    None => return Ok(Some(values)),
                },
            });
        Ok(None)
    }

    /// Compares the groups with the baseline, and notes what either side lacks.
    fn compare(
        &mut self,
        store: &Store,
        id: &ExperimentId,
        terms: &CheckTerms,
        gate: &GateTerms,
    ) -> Result<()> {
        let Some(values) = self.load(store, id, terms, &terms.evidence, &gate.goal.metric)? else {
            return Ok(());
        };
        let baseline = match find_baseline(&values.groups, &gate.baseline) {
            Ok(at) => &values.groups[at],
            Err(error) => {
                self.missing.push(Missing::NoBaseline(error.to_string()));
                return Ok(());
            }
        };
        let lacks_values = |group: &str, count: u64| {
            (count > 0).then(|| Missing::Values {
                group: group.to_owned(),
                column: gate.goal.metric.clone(),
                count,
            })
        };
        // A case without any value in the baseline, such as a skipped test, is no part of the comparison.
        let compared: HashSet<usize> = baseline.measurements.iter().map(|it| it.case).collect();
        let gap = |group: &MeasuredGroup| {
            let lacking = group.without_value.iter();
            let lacking = lacking.filter(|case| compared.is_empty() || compared.contains(case));
            lacks_values(&group.label, lacking.count() as u64)
        };
        self.missing.extend(values.groups.iter().filter_map(gap));
        let comparison = gate::compare(store, id, gate)?;
        if comparison.groups.is_empty() {
            self.missing.push(Missing::OnlyBaseline);
        }
        if self.missing.is_empty() {
            let others = comparison.groups.iter().map(|it| &it.group);
            let groups = comparison.baseline.iter().chain(others);
            self.missing
                .extend(groups.filter_map(|it| lacks_values(&it.label, it.failed)));
        }
        let incomplete = comparison
            .groups
            .iter()
            .filter(|it| !it.missing_cases.is_empty());
        self.missing.extend(incomplete.map(|it| Missing::Cases {
            group: it.group.label.clone(),
            ids: it.missing_cases.clone(),
        }));
        self.notes.extend(values.caveats);
        self.comparison = Some(comparison);
        Ok(())
    }
}
