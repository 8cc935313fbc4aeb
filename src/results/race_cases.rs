//! Checks the verdict of a race against sources of noise that its rounds do not measure.
//!
//! A race over repeats sees only the mean of each run. Repeats average out the luck of the runs, but not that of the
//! choice of cases, and two means may not even be of the same cases. So its verdict stands only if a test paired by
//! case agrees.
//!
//! A race over cases has the opposite gap if a seeded stage serves all cases. More cases do not average out the luck of
//! that stage, so the same test, which allows for it, must agree.

use indexmap::IndexSet;

use super::case_rows::WantedCases;
use super::frames::{self, RunScope, WantedColumns};
use super::stage_caveats;
use crate::analysis::caveat::Caveat;
use crate::analysis::figures::{UnitKind, WhyUndecided};
use crate::analysis::race::{RaceResult, RaceVerdict};
use crate::analysis::stats::Question;
use crate::analysis::stats::lead::{self, Claim};
use crate::analysis::verdict::Verdict;
use crate::model::case::CASE;
use crate::model::error::Result;
use crate::model::experiment::RaceTerms;
use crate::model::ids::ExperimentId;
use crate::model::margin::Margin;
use crate::request;
use crate::store::Store;

/// Withdraws the verdict of a race if the cases of its runs do not confirm it, or if it rests on copies of one result.
pub fn confirm(
    store: &Store,
    id: &ExperimentId,
    terms: &RaceTerms,
    result: &mut RaceResult,
) -> Result<()> {
    stage_caveats::confirm_race(store, id, result)?;
    if result.verdict == RaceVerdict::Undecided {
        return Ok(());
    }
    let is_over_repeats = result.unit == UnitKind::Repeat;
    let may_need_test = match is_over_repeats {
        true => !store.all_case_sums(id)?.is_empty(),
        false => store.pipeline(id)?.is_some(),
    };
    if !may_need_test {
        return Ok(());
    }
    let wanted = WantedColumns {
        cases: WantedCases::WithMetric(terms.goal.metric.as_str().into()),
        ..WantedColumns::named_in([&terms.goal.metric])
    };
    let frame = frames::load(store, id, RunScope::Concluded, true, wanted)?;
    let differs = |column: usize| frame.differs(column, 0..frame.row_count());
    let needs_test = match is_over_repeats {
        true => frame.case_column().is_some_and(differs),
        false => frame.stage_seeds.iter().copied().any(differs),
    };
    if !needs_test {
        return Ok(());
    }
    let names = result
        .groups
        .iter()
        .flat_map(|group| group.key.keys().cloned());
    let request = request::Stats {
        by: Some(IndexSet::<String>::from_iter(names).into_iter().collect()),
        ..Default::default()
    };
    let question = Question {
        goal: terms.goal.clone(),
        request: &request,
        pair_by: Some(CASE),
        race_seed: None,
        failed_as: terms.failed_as,
    };
    let claim = Claim {
        confidence: result.confidence,
        margin: result
            .margin
            .filter(|_| result.verdict == RaceVerdict::Equivalent)
            .map(|margin| match margin {
                Margin::Absolute(size) => size,
                Margin::Relative(share) => share * result.groups[0].mean.unwrap_or_default(),
            }),
    };
    let points: Vec<_> = result.groups.iter().map(|group| &group.key).collect();
    let open = lead::open_rivals(&frame, &question, &points, &claim)?;
    if open.is_empty() {
        return Ok(());
    }
    let dropped = open.iter().filter(|&&at| at >= result.contenders.len());
    let dropped: Vec<_> = dropped.map(|&at| points[at].clone()).collect();
    result.contenders.extend(dropped);
    result.verdict = RaceVerdict::Undecided;
    result.summary = Verdict::RaceUndecided {
        why: match is_over_repeats {
            true => WhyUndecided::Cases,
            false => WhyUndecided::StageLuck,
        },
        length: Some(result.length()),
    };
    let labels = open.iter().map(|&at| result.groups[at].label.clone());
    result.notes = vec![match is_over_repeats {
        true => Caveat::CasesLeaveOpen(labels.collect()),
        false => Caveat::StageLuckLeavesOpen(labels.collect()),
    }];
    Ok(())
}
