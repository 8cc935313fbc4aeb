//! The constraints of a search: conditions on outputs, in the language of `--where`.

use std::cmp::Ordering;

use super::filter::{self, Condition, Expression, Operator};
use crate::model::column::ColumnRef;
use crate::model::error::{Result, refuse};
use crate::model::{number, units};

/// One condition, such as `latency<200`.
pub struct Constraint {
    pub key: ColumnRef,
    test: ConstraintTest,
}

enum ConstraintTest {
    /// The mean of some runs must lie on one side of a limit: below it for a `sign` of 1, and above it for -1.
    Bound {
        limit: f64,
        /// The unit that was given with the limit, if any.
        unit: Option<String>,
        sign: f64,
        or_equal: bool,
    },
    /// Every run must have one of these values, or none may.
    Equals {
        values: Vec<String>,
        wanted: bool,
    },
    Contains(String),
}

impl Constraint {
    pub fn parse(text: &str) -> Result<Self> {
        let Condition {
            column,
            operator,
            values,
        } = match filter::parse(text, &|_| false) {
            Ok(Expression::Condition(condition)) => condition,
            Ok(_) => refuse!(
                "the constraint '{text}' must be one condition, without 'and', 'or' or 'not'; give a list of constraints, or use 'in', '!=' or a derived column"
            ),
            Err(error) => Condition::split(text, |_| false).map_err(|_| error)?,
        };
        let value = values[0].trimmed();
        let test = match operator {
            Operator::Order { wanted, or_equal } => match read_limit(value) {
                Some((limit, unit)) if limit.is_finite() => ConstraintTest::Bound {
                    limit,
                    unit: unit.map(str::to_owned),
                    sign: if wanted == Ordering::Less { 1.0 } else { -1.0 },
                    or_equal,
                },
                _ => refuse!(
                    "the constraint '{text}' needs a number as its limit, and '{value}' is not one"
                ),
            },
            Operator::Contains => ConstraintTest::Contains(value.to_owned()),
            Operator::Equal | Operator::Unequal => ConstraintTest::Equals {
                values: values
                    .iter()
                    .map(|value| value.unquoted().to_owned())
                    .collect(),
                wanted: operator == Operator::Equal,
            },
        };
        Ok(Self {
            key: column.trim().into(),
            test,
        })
    }

    /// Returns the unit that was given with its limit, as in `latency<2ms`.
    pub fn unit(&self) -> Option<&str> {
        match &self.test {
            ConstraintTest::Bound { unit, .. } => unit.as_deref(),
            _ => None,
        }
    }

    pub fn parse_all(texts: &[String]) -> Result<Vec<Self>> {
        texts.iter().map(|text| Self::parse(text)).collect()
    }

    /// Returns how far one run's value is beyond the constraint. For a limit that is the distance from it, and
    /// otherwise 1 or -1. It is NaN if the run has no such value.
    pub fn distance(&self, text: Option<&str>, column_unit: Option<&str>) -> f64 {
        let verdict = |holds| if holds { -1.0 } else { 1.0 };
        match (&self.test, text) {
            (_, None) => f64::NAN,
            (
                ConstraintTest::Bound {
                    limit, unit, sign, ..
                },
                Some(text),
            ) => {
                let limit = match unit {
                    Some(unit) => column_unit
                        .and_then(|to| units::convert(*limit, unit, to))
                        .unwrap_or(f64::NAN),
                    None => *limit,
                };
                let flag = || text.parse::<bool>().ok().map(f64::from);
                sign * (number::parse(text).or_else(flag).unwrap_or(f64::NAN) - limit)
            }
            (ConstraintTest::Equals { values, wanted }, Some(text)) => {
                let is_equal = |value: &String| {
                    let converted = column_unit.and_then(|unit| filter::quantity_in(value, unit));
                    text == value
                        || number::equal(text, value)
                        || (converted.is_some() && converted == number::parse(text))
                };
                verdict(values.iter().any(is_equal) == *wanted)
            }
            (ConstraintTest::Contains(part), Some(text)) => verdict(text.contains(part)),
        }
    }

    /// Combines the distances of several runs into one excess, which is at most 0 if the constraint holds.
    pub fn excess(&self, distances: impl Iterator<Item = f64> + Clone) -> f64 {
        let mean = distances.clone().sum::<f64>() / distances.clone().count() as f64;
        match self.test {
            ConstraintTest::Bound {
                or_equal: false, ..
            } if mean == 0.0 => f64::MIN_POSITIVE,
            ConstraintTest::Bound { .. } => mean,
            _ if mean.is_nan() => mean,
            _ => distances.fold(-1.0, f64::max),
        }
    }
}

/// Reads a number that may have a unit.
pub(super) fn read_limit(text: &str) -> Option<(f64, Option<&str>)> {
    let with_unit = || units::parse_quantity(text).map(|(limit, unit)| (limit, Some(unit)));
    number::parse(text)
        .map(|limit| (limit, None))
        .or_else(with_unit)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_limit_binds_the_mean_and_other_tests_every_run() {
        for (text, values, holds) in [
            ("ms<200", &["150", "240"][..], true),
            ("ms < 200", &["160", "240"], false),
            ("ms<=200", &["160", "240"], true),
            ("ok>=0.5", &["true", "false"], true),
            ("ms>1", &["5", "NaN"], false),
            ("ms>1", &["slow"], false),
            ("ms<0.2s", &["150", "240"], true),
            ("ms<1GB", &["150"], false),
            ("errors==0", &["0", "0.0"], true),
            ("errors=0", &["0", "0", "1"], false),
            ("stop!='length'", &["end", "length"], false),
            ("stop~end", &["the end"], true),
            ("stop in (end, 'a, b')", &["end", "a, b"], true),
            ("code not in (1, 2)", &["0", "2.0"], false),
        ] {
            let constraint = Constraint::parse(text).unwrap();
            let distances = values
                .iter()
                .map(|value| constraint.distance(Some(value), Some("ms")));
            assert_eq!(
                constraint.excess(distances) <= 0.0,
                holds,
                "{text} on {values:?}"
            );
            assert!(
                constraint
                    .excess([-1.0, constraint.distance(None, None)].into_iter())
                    .is_nan()
            );
        }
    }
}
