//! The cases in which two groups differ, with their fields and outputs.

use serde::Serialize;

use super::case_answers::{self, AnsweredCase, CaseAnswer};
use super::{edits, frames, group_tests};
use crate::analysis::frame::Frame;
use crate::analysis::stats::wins::{self, CaseChange, ComparedGroup, Wins};
use crate::analysis::stats::{NamedValues, Question};
use crate::model::case::CASE;
use crate::model::error::{Result, refuse};
use crate::model::ids::ExperimentId;
use crate::model::json::Object;
use crate::request::{self, Selection};
use crate::store::Store;

/// How the group B does against the group A.
#[derive(Serialize)]
pub struct GroupDiff {
    pub metric: String,
    pub maximize: bool,
    pub a: NamedValues,
    pub b: NamedValues,
    pub losses: u64,
    pub wins: u64,
    pub ties: u64,
    /// The cases that only one of the two has.
    pub unpaired: u64,
    /// The ids of those that only A has, and of those that only B has.
    pub only_a: Vec<String>,
    pub only_b: Vec<String>,
    /// The losses and wins in which the repeats of A or of B disagree.
    pub varying: u64,
    /// The outdated runs that were left out.
    pub outdated: u64,
    /// Those that B loses and wins, worst first.
    pub cases: Vec<CaseDiff>,
    #[serde(skip)]
    pub labels: [String; 2],
    /// This many losses and wins come before the first of `cases`.
    #[serde(skip)]
    pub offset: usize,
    /// This is true if the answers are results per case. The `fields` of a case are then what all its answers agree on.
    #[serde(skip)]
    pub is_per_case: bool,
    /// The warnings about the request itself, such as a doubtful filter.
    #[serde(skip)]
    pub warnings: Vec<String>,
}

/// One case that B loses or wins.
#[derive(Serialize)]
pub struct CaseDiff {
    pub case: String,
    /// `loss` or `win`.
    pub result: &'static str,
    /// This is true if the repeats of A or of B disagree, so that the change may be luck.
    pub varies: bool,
    pub fields: Option<Object>,
    pub a: CaseAnswer,
    pub b: CaseAnswer,
}

/// Compares the current runs of the two groups that `names` select.
pub fn diff(
    store: &Store,
    id: &ExperimentId,
    request: request::Diff,
    names: [&str; 2],
) -> Result<GroupDiff> {
    let request::Diff {
        goal,
        r#where,
        by,
        pair_by,
        failed_as,
        limit,
        offset,
    } = request;
    // The phases in which `improve` ran a version do not split it.
    let by = match by {
        None if edits::are_versions(store, id, &names)? => Some(vec![edits::VERSION.into()]),
        by => by,
    };
    let asked = request::Stats {
        goal,
        selection: Selection {
            r#where,
            current: true,
            planned: false,
        },
        by,
        pair_by: pair_by.or(Some(CASE.into())),
        failed_as,
        ..Default::default()
    };
    store.read(|| {
        let (frame, question) = group_tests::prepare(store, id, &asked)?;
        if frame.row_count() > 0 && question.pair_by == Some(CASE) && frame.lookup(CASE).is_none() {
            refuse!("these runs have no cases; name the variable that both groups share with --pair-by, such as rep");
        }
        let found = wins::wins(&frame, &question, names)?;
        let mut diff = describe(store, &frame, &question, found, offset.unwrap_or(0), limit)?;
        diff.warnings = frames::warnings(store, id, &frame, &asked.selection.r#where, frame.lookup_metric(&diff.metric).as_slice())?;
        Ok(diff)
    })
}

/// Counts the changes, and loads the answers of `limit` of them from `offset` on.
fn describe(
    store: &Store,
    frame: &Frame,
    question: &Question,
    found: Wins,
    offset: usize,
    limit: Option<usize>,
) -> Result<GroupDiff> {
    let count = |is_counted: fn(&&CaseChange) -> bool| {
        found.changes.iter().filter(is_counted).count() as u64
    };
    let shown: Vec<&CaseChange> = found
        .changes
        .iter()
        .skip(offset)
        .take(limit.unwrap_or(usize::MAX))
        .collect();
    let sides: Vec<_> = shown
        .iter()
        .map(|change| (change.case, Vec::from_iter(&change.sides)))
        .collect();
    let case_diff = |(change, answered): (&&CaseChange, AnsweredCase)| {
        let [a, b] = answered.answers.try_into().ok()?;
        Some(CaseDiff {
            case: change.case.to_owned(),
            result: if change.loss > 0.0 { "loss" } else { "win" },
            varies: change.sides.iter().any(ComparedGroup::varies),
            fields: answered.fields,
            a,
            b,
        })
    };
    let cases = shown
        .iter()
        .zip(case_answers::load(store, frame, &sides)?)
        .filter_map(case_diff);
    let [only_a, only_b]: [Vec<String>; 2] = found
        .unpaired
        .map(|ids| ids.into_iter().map(str::to_owned).collect());
    let [(a, label_a), (b, label_b)] = found.groups;
    Ok(GroupDiff {
        metric: question.goal.metric.clone(),
        maximize: question.goal.maximize,
        a,
        b,
        losses: count(|change| change.loss > 0.0),
        wins: count(|change| change.loss < 0.0),
        ties: found.ties,
        unpaired: (only_a.len() + only_b.len()) as u64,
        only_a,
        only_b,
        varying: count(|change| change.sides.iter().any(ComparedGroup::varies)),
        outdated: frame.left_out,
        cases: cases.collect(),
        labels: [label_a, label_b],
        offset,
        is_per_case: frame.has_case_rows(),
        warnings: Vec::new(),
    })
}
