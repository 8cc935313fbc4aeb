//! From rows to one sample per group.

use indexmap::IndexMap;

use super::inference::Moments;
use super::{Question, cases, numbers_repeats, pooling};
use crate::analysis::filter;
use crate::analysis::frame::{Frame, Source};
use crate::model::error::{Result, refuse};
use crate::model::number;
use crate::model::run::RunStatus;
use crate::model::text::{assignments, counted, suggest};

pub struct Sample {
    pub key: IndexMap<String, Option<String>>,
    /// The part of the key that tells this group from the others.
    pub label: String,
    /// One per run or, when paired, one mean per case.
    pub values: Vec<f64>,
    /// When paired, the case of each value, in rising order.
    pub cases: Vec<usize>,
    pub moments: Option<Moments>,
    pub completed: usize,
    pub failed: usize,
}

#[derive(Default)]
struct Tally {
    by_case: Vec<(usize, f64)>,
    completed: usize,
    failed: usize,
}

/// The groups in order of first appearance, and notes on the runs that were left out.
pub fn samples(frame: &Frame, question: &Question) -> Result<(Vec<Sample>, Vec<String>)> {
    let rows = filter::select(frame, &question.filters)?;
    if !rows.iter().any(|&row| frame.status(row) == RunStatus::Completed) {
        return Ok(Default::default());
    }
    let metric = frame.find_leaf(&question.goal.metric)?;
    let pair_by = question.pair_by.as_ref().map(|name| frame.find_leaf(name)).transpose()?;
    let excluded: Vec<usize> = pair_by.into_iter().chain([metric]).collect();
    let mut candidates = candidate_columns(frame, &rows, &excluded);
    let by = match (&question.by, pair_by) {
        (Some(lists), _) => named_columns(frame, lists, pair_by)?,
        (None, Some(pair_by)) => cases::without_case_details(frame, &rows, candidates.clone(), pair_by),
        (None, None) => candidates.clone(),
    };
    if question.by.is_some() {
        candidates.retain(|column| !by.contains(column));
    }
    let duplicate_ids = pair_by.and_then(|pair_by| cases::duplicate_id_note(frame, &rows, &candidates, &by, pair_by));
    let (mut tallies, mut cases) = (IndexMap::<Vec<Option<&str>>, Tally>::new(), indexmap::IndexSet::new());
    let (mut unmeasured, mut caseless, mut pruned) = (0, 0, 0);
    for &row in &rows {
        if frame.status(row) == RunStatus::Pruned {
            pruned += 1;
            continue;
        }
        let tally = tallies.entry(by.iter().map(|&column| frame.raw(row, column)).collect()).or_default();
        if frame.status(row) == RunStatus::Failed {
            tally.failed += 1;
            continue;
        }
        tally.completed += 1;
        let case = pair_by.map_or(Some(row), |column| Some(cases.insert_full(frame.raw(row, column)?).0));
        match (frame.cell(row, metric).metric().filter(|value| value.is_finite()), case) {
            (None, _) => unmeasured += 1,
            (_, None) => caseless += 1,
            (Some(value), Some(case)) => tally.by_case.push((case, value)),
        }
    }
    let varying: Vec<bool> = (0..by.len())
        .map(|at| tallies.keys().any(|key| Some(key[at]) != tallies.keys().next().map(|first| first[at])))
        .collect();
    let sample = |(key, tally): (Vec<Option<&str>>, Tally)| {
        let columns = by.iter().map(|&column| &frame.columns[column]);
        let key = columns
            .zip(key)
            .map(|(column, raw)| (column.name.clone(), raw.map(|_| column.cell(raw).text().to_owned())));
        Sample::new(key.collect(), &varying, tally)
    };
    let samples: Vec<Sample> = tallies.into_iter().map(sample).collect();
    let left_out = |count: u64, why: String| (count > 0).then(|| format!("Left out {}: {why}.", counted(count, "run")));
    let pair_name = question.pair_by.as_deref().unwrap_or_default();
    let lopsided = pair_by.is_some() && samples.iter().any(|sample| sample.cases != samples[0].cases);
    let notes = [
        duplicate_ids,
        left_out(unmeasured, format!("{} is missing, NaN or not a finite number", question.goal.metric)),
        left_out(caseless, format!("{pair_name} is missing")),
        left_out(pruned, "pruned before the end, so the means flatter their groups".into()),
        lopsided
            .then(|| format!("Not every group has every {pair_name}; a difference uses those that both groups have.")),
    ];
    let completed: Vec<usize> = rows.into_iter().filter(|&row| frame.status(row) == RunStatus::Completed).collect();
    let pooling = [pooling::mixed_controls(frame, &completed, &by), pooling::reruns(frame, &completed)];
    Ok((samples, notes.into_iter().chain(pooling).flatten().collect()))
}

/// The variables and differing controls that could make a group: all but the repeat numbers and the `excluded`.
fn candidate_columns(frame: &Frame, rows: &[usize], excluded: &[usize]) -> Vec<usize> {
    let controls = frame.with_source(Source::Control).filter(|&column| frame.differs(column, rows.iter().copied()));
    let is_candidate = |column: &usize| !numbers_repeats(&frame.columns[*column].name) && !excluded.contains(column);
    frame.with_source(Source::Variable).chain(controls).filter(is_candidate).collect()
}

/// The columns that the user named to make a group.
fn named_columns(frame: &Frame, lists: &[String], pair_by: Option<usize>) -> Result<Vec<usize>> {
    let names = frame.split_names(lists);
    let columns = names.iter().map(|name| frame.find_leaf(name)).collect::<Result<Vec<_>>>()?;
    if let Some(both) = pair_by.filter(|pair_by| columns.contains(pair_by)) {
        refuse!("'{}' cannot both tell the groups apart and pair them", frame.columns[both].name);
    }
    Ok(columns)
}

impl Sample {
    fn new(key: IndexMap<String, Option<String>>, varying: &[bool], mut tally: Tally) -> Self {
        tally.by_case.sort_by_key(|(case, _)| *case);
        let per_case = tally.by_case.chunk_by(|one, next| one.0 == next.0);
        let mean =
            |runs: &[(usize, f64)]| Moments::of(runs.iter().map(|run| run.1)).map(|moments| (runs[0].0, moments.mean));
        let (cases, values): (Vec<_>, Vec<_>) = per_case.filter_map(mean).unzip();
        let telling = key.iter().zip(varying).filter(|(_, varies)| **varies || !varying.contains(&true));
        let label = assignments(telling.filter_map(|((name, value), _)| Some((name, value.as_ref()?))));
        let label = if label.is_empty() { "the group without variables".into() } else { label };
        let moments = Moments::of(values.iter().copied());
        Self { key, label, values, cases, moments, completed: tally.completed, failed: tally.failed }
    }
}

/// `wanted` is one of a group's values, or several as `cot,0.7` or `strategy=cot,temperature=0.7`.
pub fn find_baseline(samples: &[Sample], wanted: &str) -> Result<usize> {
    let matching = |parts: &[&str], same: fn(&str, &str) -> bool| -> Vec<usize> {
        let fits = |sample: &Sample| {
            let mut pairs: Vec<_> =
                sample.key.iter().filter_map(|(name, value)| Some((name, value.as_ref()?))).collect();
            parts.iter().all(|part| {
                let named = |name: &str| part.strip_prefix(name)?.strip_prefix('=');
                let is_part = |(name, value): &(&String, &String)| {
                    same(value, part) || named(name).is_some_and(|part| same(value, part))
                };
                pairs.iter().position(is_part).map(|at| pairs.remove(at)).is_some()
            })
        };
        (0..samples.len()).filter(|&at| fits(&samples[at])).collect()
    };
    let parts: Vec<&str> = wanted.split([',', ' ']).filter(|part| !part.is_empty()).collect();
    let in_order = |sample: &Sample| sample.key.values().flatten().map(String::as_str).eq(parts.iter().copied());
    let readings = [
        matching(&[wanted], |a, b| a == b),
        samples.iter().position(in_order).into_iter().collect(),
        matching(&parts, |a, b| a == b || number::equal(a, b)),
    ];
    let labels = || samples.iter().map(|sample| &sample.label);
    match readings.iter().find(|found| !found.is_empty()).map(Vec::as_slice) {
        Some(&[only]) if samples[only].moments.is_some() => Ok(only),
        Some(&[only]) => refuse!("the baseline {} has no completed run with the metric", samples[only].label),
        Some(&[one, other, ..]) => {
            let (one, other) = (&samples[one].label, &samples[other].label);
            refuse!("the baseline '{wanted}' fits several groups, such as '{one}' and '{other}'; give every value")
        }
        _ => refuse!("no group fits the baseline '{wanted}'{}", suggest(wanted, labels())),
    }
}
