//! Every case of an experiment against every group.

use indexmap::IndexMap;

use super::grouping::{self, Grouping};
use super::question::Question;
use super::units::units;
use super::wins::ComparedGroup;
use crate::analysis::caveat::Caveat;
use crate::analysis::frame::Frame;
use crate::model::case::CASE;
use crate::model::error::Result;
use crate::model::run::Goal;

/// The results of the groups of `stats`, case by case. Groups and cases are in the order of their first runs.
pub struct CaseGrid<'a> {
    pub goal: Goal,
    /// The label and the mean of each group.
    pub groups: Vec<(String, Option<f64>)>,
    pub cases: Vec<CaseRow<'a>>,
    /// The value that means a wrong answer. There is one if all values are between 0 and 1.
    pub wrong_value: Option<f64>,
    pub notes: Vec<Caveat>,
}

/// One case.
pub struct CaseRow<'a> {
    pub id: &'a str,
    /// The results of the groups that have had it, by the numbers of those groups.
    pub results: IndexMap<usize, ComparedGroup>,
}

impl<'a> CaseGrid<'a> {
    pub fn of(frame: &'a Frame, question: &Question) -> Result<Self> {
        let Grouping { samples, notes, .. } = grouping::group_runs(frame, question)?;
        let mut by_id = IndexMap::<&str, IndexMap<usize, ComparedGroup>>::new();
        for (group, sample) in samples.iter().enumerate() {
            for (id, unit) in units(frame, &sample.observations, Some(frame.find_leaf(CASE)?)) {
                by_id
                    .entry(id)
                    .or_default()
                    .insert(group, ComparedGroup::of(&unit));
            }
        }
        by_id.sort_by_cached_key(|_, results| {
            results
                .values()
                .flat_map(|result| &result.runs)
                .map(|run| run.0)
                .min()
        });
        let mut values = by_id
            .values()
            .flat_map(IndexMap::values)
            .filter_map(|result| result.value);
        let is_share = values.all(|value| (0.0..=1.0).contains(&value));
        Ok(Self {
            goal: question.goal.clone(),
            groups: samples
                .iter()
                .map(|sample| (sample.label.clone(), sample.mean()))
                .collect(),
            cases: by_id
                .into_iter()
                .map(|(id, results)| CaseRow { id, results })
                .collect(),
            wrong_value: is_share.then_some(if question.goal.maximize { 0.0 } else { 1.0 }),
            notes,
        })
    }

    /// Returns the numbers of the groups, the one with the best mean first.
    pub fn ranking(&self) -> Vec<usize> {
        let loss = |group: usize| {
            self.groups[group]
                .1
                .map_or(f64::INFINITY, |mean| self.goal.loss(mean))
        };
        let mut ranking = Vec::from_iter(0..self.groups.len());
        ranking.sort_by(|&one, &other| loss(one).total_cmp(&loss(other)));
        ranking
    }

    /// Returns by how much a group is worse than the baseline in a case, if both have had it.
    pub fn loss(&self, case: &CaseRow, baseline: usize, group: usize) -> Option<f64> {
        Some(
            case.results
                .get(&baseline)?
                .loss_of(case.results.get(&group)?, &self.goal),
        )
    }

    pub fn has_disagreement(&self, case: &CaseRow) -> bool {
        let first = &case.results[0];
        case.results
            .values()
            .any(|result| first.loss_of(result, &self.goal) != 0.0)
    }

    /// Tells whether a result is missing because its runs failed, or is a wrong answer.
    pub fn fails(&self, result: &ComparedGroup) -> bool {
        result.value.is_none() || result.value == self.wrong_value
    }

    /// Tells whether every group has had a case and has failed it.
    pub fn all_fail(&self, case: &CaseRow) -> bool {
        case.results.len() == self.groups.len()
            && case.results.values().all(|result| self.fails(result))
    }
}
