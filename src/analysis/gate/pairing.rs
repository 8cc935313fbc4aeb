//! Sorts the results of a group by round and case, and pairs them with the baseline's.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::test::Round;
use crate::analysis::frame::{ColumnSource, Frame};
use crate::analysis::stats::{Moments, Sample};
use crate::model::point::{REP, is_repeat_number};

/// With fewer repeats than this, the repeats alone could hardly decide a test.
const ENOUGH_REPEATS: u64 = 10;

/// Tells whether timed cases are benchmarks, so that a round is one repeat of them all. Many cases with few repeats are
/// a sample of inputs instead, and each is a round.
pub fn repeats_are_rounds(repeats: u64, cases: u64) -> bool {
    repeats >= cases.min(ENOUGH_REPEATS)
}

/// What the results of one repeat have in common. Repeats sort in the order in which they are tested.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Repeat<'a> {
    number: u64,
    values: Vec<Option<&'a str>>,
    /// The process that made the runs, if they are timed.
    exec: Option<&'a str>,
    /// This tells apart the runs that agree in all else.
    occurrence: usize,
}

/// The values of one group, by repeat and then by the number of the case.
#[derive(Default)]
pub struct Results<'a> {
    repeats: BTreeMap<Repeat<'a>, BTreeMap<usize, Vec<f64>>>,
    pub cases: BTreeSet<usize>,
}

/// How the rows of a frame are sorted into repeats and cases.
pub struct Layout<'a> {
    frame: &'a Frame,
    repeat_columns: Vec<usize>,
    has_cases: bool,
    /// The process of each run, if the goal is timed.
    execs: Option<&'a HashMap<String, String>>,
}

impl<'a> Layout<'a> {
    pub fn new(
        frame: &'a Frame,
        has_cases: bool,
        execs: Option<&'a HashMap<String, String>>,
    ) -> Self {
        let name = |column: usize| &frame.columns[column].name;
        let variables = frame.with_source(ColumnSource::Variable);
        let mut repeat_columns: Vec<usize> = variables
            .filter(|&column| is_repeat_number(name(column)))
            .collect();
        // The repeats of one seed share its luck, so they are averaged. A timing has luck of its own.
        let is_seed =
            |column: &usize| name(*column) != REP && frame.differs(*column, 0..frame.row_count());
        if execs.is_none() && repeat_columns.iter().any(is_seed) {
            repeat_columns.retain(is_seed);
        }
        Self {
            frame,
            repeat_columns,
            has_cases,
            execs,
        }
    }

    /// Sorts the values of a sample.
    pub fn results(&self, sample: &Sample) -> Results<'a> {
        let frame = self.frame;
        let (mut results, mut seen) = (Results::default(), HashMap::new());
        for observation in &sample.observations {
            let (row, Some(value)) = (observation.row, observation.value) else {
                continue;
            };
            let case = if self.has_cases { observation.unit } else { 0 };
            let text = |&column: &usize| {
                frame
                    .raw(row, column)
                    .or((frame.columns[column].name == REP).then_some("1"))
            };
            let values: Vec<_> = self.repeat_columns.iter().map(text).collect();
            let mut repeat = Repeat {
                number: values
                    .iter()
                    .find_map(|text| (*text)?.parse().ok())
                    .unwrap_or(0),
                values,
                exec: self
                    .execs
                    .and_then(|execs| Some(execs.get(frame.id(row))?.as_str())),
                occurrence: 0,
            };
            if self.execs.is_some() || self.repeat_columns.is_empty() {
                let count = seen.entry((repeat.clone(), case)).or_insert(0);
                *count += 1;
                repeat.occurrence = *count;
            }
            results.cases.insert(case);
            results
                .repeats
                .entry(repeat)
                .or_default()
                .entry(case)
                .or_default()
                .push(value);
        }
        results
    }
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    Some(Moments::of(values)?.mean)
}

impl Results<'_> {
    pub fn values(&self) -> impl Iterator<Item = f64> {
        self.repeats
            .values()
            .flat_map(BTreeMap::values)
            .flatten()
            .copied()
    }
}

/// The results of a group beside those of the baseline.
pub struct Pairs {
    /// The pairs of each case that both have, in the order of the repeats.
    pub by_case: BTreeMap<usize, Vec<[f64; 2]>>,
    /// The repeats in which both have all of those cases.
    pub whole_repeats: Vec<Round>,
    /// How many repeats the group has.
    pub repeats: usize,
}

impl Pairs {
    pub fn new(baseline: &Results, own: &Results) -> Self {
        let shared = baseline.cases.intersection(&own.cases);
        let mut pairs = Self {
            by_case: shared.map(|&case| (case, Vec::new())).collect(),
            whole_repeats: Vec::new(),
            repeats: own.repeats.len(),
        };
        for (repeat, cases) in &own.repeats {
            let mut round = Round::new();
            for (case, values) in cases {
                let pair = || {
                    let others = baseline.repeats.get(repeat)?.get(case)?;
                    Some([mean(others.iter().copied())?, mean(values.iter().copied())?])
                };
                round.extend(pair());
                pairs
                    .by_case
                    .entry(*case)
                    .and_modify(|all| all.extend(pair()));
            }
            if !round.is_empty() && round.len() == pairs.by_case.len() {
                pairs.whole_repeats.push(round);
            }
        }
        pairs
    }

    /// The means of both sides on one case.
    pub fn of_case(&self, case: usize) -> Option<[f64; 2]> {
        let side = |side: usize| mean(self.by_case[&case].iter().map(|pair| pair[side]));
        Some([side(0)?, side(1)?])
    }
}
