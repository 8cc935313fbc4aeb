//! Loads the fields of cases, and the whole answers that some groups gave to them.

use std::collections::{BTreeMap, HashMap};

use serde::Serialize;

use crate::analysis::frame::Frame;
use crate::analysis::stats::wins::ComparedGroup;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::json::Object;
use crate::model::run::RunStatus;
use crate::store::Store;

/// The id of a case, with the results of the groups whose answers are wanted.
pub type WantedCase<'a> = (&'a str, Vec<&'a ComparedGroup>);

/// A case with the answer of each of those groups.
pub struct AnsweredCase {
    /// For results per case, these are the fields on which all the answers agree.
    pub fields: Option<Object>,
    pub answers: Vec<CaseAnswer>,
}

/// One group's result for a case.
#[derive(Serialize)]
pub struct CaseAnswer {
    /// The mean of the metric, unless every run failed.
    pub value: Option<f64>,
    pub runs: Vec<AnswerRun>,
}

/// One of the runs behind an answer.
#[derive(Serialize)]
pub struct AnswerRun {
    pub id: RunId,
    pub status: RunStatus,
    /// The metric, unless it failed.
    pub value: Option<f64>,
    /// Its output or, if it has results per case, its result for this case.
    pub output: Option<Object>,
    pub reason: Option<String>,
}

/// Loads the answers to some cases.
pub fn load(store: &Store, frame: &Frame, cases: &[WantedCase]) -> Result<Vec<AnsweredCase>> {
    let results = case_results(store, frame, cases)?;
    cases
        .iter()
        .map(|case| answered(store, frame, case, &results))
        .collect()
}

/// Loads the whole result of each row behind the `cases` that is a result per case. It reads each run once.
fn case_results(
    store: &Store,
    frame: &Frame,
    cases: &[WantedCase],
) -> Result<HashMap<usize, Object>> {
    let mut wanted: BTreeMap<&str, HashMap<&str, usize>> = BTreeMap::new();
    for &(row, _) in cases
        .iter()
        .flat_map(|(_, groups)| groups)
        .flat_map(|group| &group.runs)
    {
        if let Some(case) = frame.reported_case(row) {
            wanted.entry(frame.id(row)).or_default().insert(case, row);
        }
    }
    let mut results = HashMap::new();
    for (run, rows) in wanted {
        store.each_case_result(run, |case, fields| {
            results.extend(rows.get(case).map(|&row| (row, Object::of(fields))));
            Ok(())
        })?;
    }
    Ok(results)
}

fn answered(
    store: &Store,
    frame: &Frame,
    (name, groups): &WantedCase,
    results: &HashMap<usize, Object>,
) -> Result<AnsweredCase> {
    let run = |&(row, value): &(usize, Option<f64>)| {
        let id = RunId(frame.id(row).to_owned());
        let (output, reason) = match results.get(&row) {
            Some(result) => (Some(result.clone()), None),
            None => store.run(&id).map(|run| (run.output, run.reason))?,
        };
        Ok(AnswerRun {
            id,
            status: frame.status(row),
            value,
            output,
            reason,
        })
    };
    let answer = |group: &&ComparedGroup| {
        Ok(CaseAnswer {
            value: group.value,
            runs: group.runs.iter().map(run).collect::<Result<_>>()?,
        })
    };
    let answers: Vec<CaseAnswer> = groups.iter().map(answer).collect::<Result<_>>()?;
    let fields = match answers.last().and_then(|answer| answer.runs.first()) {
        _ if frame.has_case_rows() => {
            common_members(answers.iter().flat_map(|answer| &answer.runs))
        }
        Some(run) => store
            .case_of(&run.id)?
            .filter(|case| case.name == *name)
            .map(|case| case.fields),
        None => None,
    };
    Ok(AnsweredCase { fields, answers })
}

/// Returns the members on which the outputs of all these runs agree, such as the question.
fn common_members<'a>(runs: impl Iterator<Item = &'a AnswerRun>) -> Option<Object> {
    let outputs: Vec<&Object> = runs.filter_map(|run| run.output.as_ref()).collect();
    let mut common = Object::clone(outputs.first()?);
    common.retain(|key| {
        outputs
            .iter()
            .all(|output| output.member(key) == outputs[0].member(key))
    });
    Some(common)
}
