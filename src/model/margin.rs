//! How much worse a result may be and still count as good enough.

use std::fmt::{self, Display, Formatter};
use std::str::FromStr;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::error::{Error, Result, refuse};
use super::number::{round_to_digits, spell};
use super::run::Goal;

/// A margin. Its JSON is a number, or text such as `"3%"`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Margin {
    /// A difference, in the unit of the metric.
    Absolute(f64),
    /// A share of the other side's value, such as 0.03.
    Relative(f64),
}

impl Margin {
    pub fn size(self) -> f64 {
        let (Self::Absolute(size) | Self::Relative(size)) = self;
        size
    }

    pub fn is_relative(self) -> bool {
        matches!(self, Self::Relative(_))
    }

    /// Refuses a margin that means nothing for this goal.
    pub fn check(self, goal: &Goal) -> Result<()> {
        if self.size() < 0.0 {
            refuse!("'margin' cannot be negative");
        }
        if self.is_relative() && goal.maximize && self.size() >= 1.0 {
            refuse!(
                "a 'margin' of {self} would let '{}' fall to 0; give less than 100%",
                goal.metric
            );
        }
        Ok(())
    }

    /// The largest loss that it allows: a difference, or the logarithm of a ratio.
    pub fn allowed_loss(self, goal: &Goal) -> f64 {
        match self {
            Self::Absolute(size) => size,
            Self::Relative(share) if goal.maximize => -(-share).ln_1p(),
            Self::Relative(share) => share.ln_1p(),
        }
    }

    /// Refuses a value that has no ratio to another, if this margin is relative.
    pub fn check_value(self, goal: &Goal, value: f64) -> Result<()> {
        if self.is_relative() && value <= 0.0 {
            refuse!(
                "a margin of {self} compares ratios, so '{}' must be above 0, but one result is {}; give the margin as a plain number",
                goal.metric,
                spell(value)
            );
        }
        Ok(())
    }
}

impl Display for Margin {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        match *self {
            Self::Absolute(size) => write!(out, "{}", spell(size)),
            Self::Relative(share) => write!(out, "{}%", round_to_digits(100.0 * share, 12)),
        }
    }
}

impl FromStr for Margin {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let percent = text.trim().strip_suffix('%');
        match percent.unwrap_or(text).trim().parse::<f64>() {
            Ok(size) if size.is_finite() && percent.is_some() => Ok(Self::Relative(size / 100.0)),
            Ok(size) if size.is_finite() => Ok(Self::Absolute(size)),
            _ => refuse!("'margin' must be a number, or a percentage such as 3%, not '{text}'"),
        }
    }
}

impl Serialize for Margin {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        match self {
            Self::Absolute(size) => size.serialize(serializer),
            Self::Relative(_) => serializer.collect_str(self),
        }
    }
}

impl<'de> Deserialize<'de> for Margin {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        match serde_json::Value::deserialize(deserializer)? {
            serde_json::Value::String(text) => text.parse(),
            other => other.to_string().parse(),
        }
        .map_err(D::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_margin_is_stored_as_it_was_given() {
        for json in ["0.5", "\"3%\"", "\"7%\"", "\"0.1%\""] {
            let margin: Margin = serde_json::from_str(json).unwrap();
            assert_eq!(serde_json::to_string(&margin).unwrap(), json);
        }
        for text in ["%", "3%%", "nan%", "inf", ""] {
            assert!(text.parse::<Margin>().is_err(), "{text}");
        }
    }
}
