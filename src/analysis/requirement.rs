//! A requirement of `exp check`: a limit on a statistic, such as `p95(latency)<2s`.

use std::cmp::Ordering;

use super::constraint::read_limit;
use super::filter::{self, Condition, Expression, Operator};
use super::stats::statistic::Statistic;
use crate::model::error::{Result, refuse};
use crate::model::units;

/// A fraction this close to its limit, relatively, differs from it only by rounding. Nine of ten must meet `>=0.9`.
const ROUNDING_ERROR: f64 = 1e-12;

/// One comparison of a statistic with a number.
pub struct Requirement {
    pub text: String,
    /// The part before the operator.
    pub subject: String,
    pub statistic: Statistic,
    operator: Operator,
    limit: f64,
    /// The unit that was given with the limit, if any.
    unit: Option<String>,
}

impl Requirement {
    pub fn parse(text: &str) -> Result<Self> {
        let misshapen = || {
            refuse!(
                "the requirement '{text}' must compare one value with one number, as in 'p95(latency)<2'; give \
                 several requirements for more"
            )
        };
        let condition = match filter::parse(text, &|_| false) {
            Ok(Expression::Condition(condition)) => Ok(condition),
            Ok(_) => return misshapen(),
            Err(_) => Condition::split(text, |_| false),
        };
        let Ok(Condition {
            column,
            operator,
            values,
        }) = condition
        else {
            return misshapen();
        };
        let limit = match (&values[..], values[0].after_equals()) {
            ([_], "true") => Some((1.0, None)),
            ([_], "false") => Some((0.0, None)),
            ([_], value) => read_limit(value),
            _ => None,
        };
        match limit {
            Some((limit, unit)) if limit.is_finite() && operator != Operator::Contains => {
                Ok(Self {
                    text: text.trim().to_owned(),
                    subject: column.trim().to_owned(),
                    statistic: Statistic::parse(&column)?,
                    operator,
                    limit,
                    unit: unit.map(str::to_owned),
                })
            }
            _ => misshapen(),
        }
    }

    /// Returns the limit in the unit of the values, or `None` if it does not convert to that.
    pub fn limit_in(&self, unit: Option<&str>) -> Option<f64> {
        match &self.unit {
            Some(own) => units::convert(self.limit, own, unit?),
            None => Some(self.limit),
        }
    }

    /// Tells whether a finite value meets the limit that [`Self::limit_in`] has given.
    pub fn is_met(&self, value: f64, limit: f64) -> bool {
        let is_rounded =
            value.fract() != 0.0 && (value - limit).abs() <= ROUNDING_ERROR * limit.abs();
        let order = match is_rounded {
            true => Ordering::Equal,
            false => value.partial_cmp(&limit).unwrap_or(Ordering::Equal),
        };
        match self.operator {
            Operator::Order { wanted, or_equal } => order == wanted || (or_equal && order.is_eq()),
            Operator::Unequal => order.is_ne(),
            Operator::Equal | Operator::Contains => order.is_eq(),
        }
    }
}
