//! Fills in what a request for a check leaves to the experiment and its last race.

use crate::analysis::requirement::Requirement;
use crate::model::error::{Result, refuse};
use crate::model::ids::ExperimentId;
use crate::request::{self, Selection};
use crate::results::gate::GateTerms;
use crate::results::{goal, races};
use crate::store::Store;

/// The confidence of a check that follows no race.
const CONFIDENCE: f64 = 0.95;

/// All that a check is to do.
pub struct CheckTerms {
    /// The comparison with a baseline, if there is one.
    pub gate: Option<GateTerms>,
    pub requirements: Vec<Requirement>,
    pub selection: Selection,
    /// The runs that must be complete and current.
    pub evidence: Selection,
    /// A column, and the value that a failed point has in it.
    pub failure_score: Option<(String, f64)>,
}

impl CheckTerms {
    pub fn of(store: &Store, id: &ExperimentId, request: &request::Check) -> Result<Self> {
        let requirements = request.require.iter().map(|text| Requirement::parse(text));
        let requirements = requirements.collect::<Result<Vec<_>>>()?;
        let race = store.race(id)?;
        let goal = match &race {
            Some(race) if request.goal.is_empty() && race.baseline.is_some() => {
                Some(race.goal.clone())
            }
            _ if request.goal.is_empty() => store.goal(id)?.map(|stored| stored.goal),
            _ => Some(request.goal.require()?),
        };
        let same_race = race
            .as_ref()
            .filter(|race| Some(&race.goal) == goal.as_ref());
        let failed_as = request
            .failed_as
            .or(same_race.and_then(|race| race.failed_as));
        let remembered = race.as_ref().and_then(|race| race.baseline.clone());
        // The groups of earlier races are not what the last one has asked about.
        let follows_race = remembered.is_some() && races::is_planned(store, id)?;
        let selection = || Selection {
            r#where: request.r#where.clone(),
            current: true,
            planned: request.planned,
        };
        let named = request.baseline.as_ref().map(|it| it.text.to_string());
        let gate = match named.or(remembered) {
            Some(baseline) => Some(GateTerms {
                goal: goal
                    .clone()
                    .map_or_else(|| goal::goal(store, id, &request.goal), Ok)?,
                baseline,
                margin: match (request.margin, race.as_ref().and_then(|race| race.margin)) {
                    (None, Some(margin)) if same_race.is_none() && !margin.is_relative() => {
                        refuse!(
                            "the race's margin of {margin} was meant for another goal; give a 'margin' for this one"
                        )
                    }
                    (given, remembered) => given.or(remembered),
                },
                confidence: race.as_ref().map_or(CONFIDENCE, |race| race.confidence),
                selection: selection(),
                failed_as,
                cluster_by: request.cluster_by.clone(),
                each_case: request.each_case,
            }),
            None if request.margin.is_some()
                || request.each_case
                || request.cluster_by.is_some() =>
            {
                refuse!(
                    "'margin', 'each_case' and 'cluster_by' are for a comparison, which needs a 'baseline'"
                )
            }
            None if requirements.is_empty() => refuse!(
                "there is nothing to check; give --baseline GROUP or --require EXPR, or run a race with a baseline"
            ),
            None => None,
        };
        let scored = goal
            .map(|goal| goal.metric)
            .or_else(|| sole_column(&requirements));
        if failed_as.is_some() && scored.is_none() {
            refuse!("'failed_as' is a value of one column; name that column as the goal");
        }
        Ok(Self {
            gate,
            requirements,
            selection: selection(),
            evidence: Selection {
                planned: request.planned || follows_race,
                ..selection()
            },
            failure_score: scored.zip(failed_as),
        })
    }

    /// Returns the value that a failed point has in a column. A score for accuracy would be nonsense as a latency.
    pub fn score_in(&self, column: &str) -> Option<f64> {
        let (scored, score) = self.failure_score.as_ref()?;
        (scored == column).then_some(*score)
    }
}

/// Returns the column that all the requirements are about, if there is just one.
fn sole_column(requirements: &[Requirement]) -> Option<String> {
    let first = &requirements.first()?.statistic.column;
    let is_sole = requirements.iter().all(|it| it.statistic.column == *first);
    is_sole.then(|| first.to_string())
}
