//! One number that sums up a group's observations, such as `p95(latency)` or `pass@3(correct)`.

use super::moments::Moments;
use super::sample::means_by_key;
use crate::model::column::ColumnRef;
use crate::model::error::{Result, refuse};

/// How the observations become one number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Summary {
    /// The mean of the units' means, as `stats` shows it.
    Mean,
    Sum,
    /// A percentile from 0 to 100, interpolated linearly between the two nearest values.
    Percentile(f64),
    GeometricMean,
    /// The chance that at least one of so many tries at a case passes.
    AnyPasses(usize),
    /// The chance that all of so many tries at a case pass.
    AllPass(usize),
}

/// A summary of one column.
#[derive(Clone, Debug, PartialEq)]
pub struct Statistic {
    pub summary: Summary,
    pub column: ColumnRef,
}

/// One observed value.
#[derive(Clone, Copy)]
pub struct Measurement {
    /// The values of one unit are not independent of each other.
    pub unit: usize,
    /// The values of one case are tries at it. Without cases, all values have the same number here.
    pub case: usize,
    pub value: f64,
}

/// Why some values have no summary.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Undefined {
    NoValues,
    Overflow,
    /// A geometric mean has met this value.
    NotPositive(f64),
    /// A chance to pass has met this value, which is neither 0 nor 1.
    NotBinary(f64),
    TooFewTries {
        found: usize,
        needed: usize,
    },
}

impl Statistic {
    /// Reads a summary such as `sum(x)`. Any other text, such as `max(loss)`, is a column whose mean is meant.
    pub fn parse(text: &str) -> Result<Self> {
        let call = text.trim().strip_suffix(')');
        let Some((name, column)) = call.and_then(|call| call.split_once('(')) else {
            return Ok(Self::mean_of(text));
        };
        let tries = |count: &str| match count.parse() {
            Ok(tries @ 1..) => Ok(tries),
            _ => refuse!("'{text}' needs a number of tries that is 1 or more, as in pass@3(x)"),
        };
        let is_digits = |rank: &&str| rank.chars().all(|it| it.is_ascii_digit() || it == '.');
        let rank = name.strip_prefix('p').filter(is_digits);
        let summary = match (name, rank.and_then(|rank| rank.parse::<f64>().ok())) {
            ("sum", _) => Summary::Sum,
            ("median", _) => Summary::Percentile(50.0),
            ("geomean", _) => Summary::GeometricMean,
            (_, Some(rank)) if rank <= 100.0 => Summary::Percentile(rank),
            (_, Some(_)) => refuse!("'{text}' needs a percentile from 0 to 100, as in p99.9(x)"),
            _ => match name.split_at_checked("pass@".len()) {
                Some(("pass@", count)) => Summary::AnyPasses(tries(count)?),
                Some(("pass^", count)) => Summary::AllPass(tries(count)?),
                _ => return Ok(Self::mean_of(text)),
            },
        };
        Ok(Self {
            summary,
            column: column.trim().into(),
        })
    }

    /// Takes all of the text as the name of a column.
    pub fn mean_of(column: &str) -> Self {
        Self {
            summary: Summary::Mean,
            column: column.trim().into(),
        }
    }
}

impl Summary {
    /// Tells whether the result is in the unit of the column.
    pub fn keeps_unit(self) -> bool {
        !matches!(self, Self::AnyPasses(_) | Self::AllPass(_))
    }

    /// Works the summary out from finite values.
    pub fn of(self, measurements: &[Measurement]) -> Result<f64, Undefined> {
        if measurements.is_empty() {
            return Err(Undefined::NoValues);
        }
        let values = measurements.iter().map(|it| it.value);
        let result = match self {
            Self::Mean => mean_of_units(measurements, |value| value),
            Self::Sum => Some(values.sum()),
            Self::Percentile(rank) => Some(percentile(values.collect(), rank)),
            Self::GeometricMean => match values.clone().find(|&value| value <= 0.0) {
                Some(value) => return Err(Undefined::NotPositive(value)),
                None => mean_of_units(measurements, f64::ln).map(f64::exp),
            },
            Self::AnyPasses(tries) => Some(1.0 - chance_of_only(0.0, tries, measurements)?),
            Self::AllPass(tries) => Some(chance_of_only(1.0, tries, measurements)?),
        };
        result
            .filter(|result| result.is_finite())
            .ok_or(Undefined::Overflow)
    }
}

fn mean_of_units(measurements: &[Measurement], scale: fn(f64) -> f64) -> Option<f64> {
    let values = measurements.iter().map(|it| (it.unit, scale(it.value)));
    let means = means_by_key(values.collect());
    Some(Moments::of(means.into_iter().map(|(_, mean)| mean))?.mean)
}

fn percentile(mut values: Vec<f64>, rank: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    let place = rank * (values.len() - 1) as f64 / 100.0;
    let (below, above) = (place.floor() as usize, place.ceil() as usize);
    values[below] + (values[above] - values[below]) * place.fract()
}

/// Returns the chance that so many `tries` at a case all have this outcome, averaged over the cases.
///
/// The tries are drawn without replacement from those that were made, which makes the estimate unbiased.
fn chance_of_only(
    outcome: f64,
    tries: usize,
    measurements: &[Measurement],
) -> Result<f64, Undefined> {
    let mut sorted = measurements.to_vec();
    if let Some(other) = sorted.iter().find(|it| it.value != 0.0 && it.value != 1.0) {
        return Err(Undefined::NotBinary(other.value));
    }
    sorted.sort_by_key(|it| it.case);
    let (mut total, mut cases) = (0.0, 0.0);
    for case in sorted.chunk_by(|one, next| one.case == next.case) {
        if case.len() < tries {
            return Err(Undefined::TooFewTries {
                found: case.len(),
                needed: tries,
            });
        }
        let matching = case.iter().filter(|it| it.value == outcome).count();
        let draw = |drawn| matching.saturating_sub(drawn) as f64 / (case.len() - drawn) as f64;
        let chance: f64 = (0..tries).map(draw).product();
        total += chance;
        cases += 1.0;
    }
    Ok(total / cases)
}
