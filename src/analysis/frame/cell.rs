//! One value of a table.

use std::borrow::Cow;

use crate::model::json::View;
use crate::model::number;

/// One value of a frame, read from its stored text.
#[derive(Clone, Debug, PartialEq)]
pub enum Cell<'a> {
    /// The run has no value here, or a null, or an object whose members have columns of their own.
    Missing,
    Text(Cow<'a, str>),
    Number(&'a str),
    Bool(bool),
    /// The value is a list, or an empty object.
    Json(&'a str),
}

impl<'a> Cell<'a> {
    pub fn of_json(json: &'a str) -> Self {
        if json.starts_with('[') || json == "{}" {
            return Self::Json(json);
        }
        if json.starts_with('{') {
            return Self::Missing;
        }
        match View::of(json) {
            View::Bool(truth) => Self::Bool(truth),
            View::Number(text) => Self::Number(text),
            View::Text(text) => Self::Text(text),
            _ => Self::Missing,
        }
    }

    pub fn text(&self) -> &str {
        match self {
            Self::Missing => "",
            Self::Text(text) => text,
            Self::Number(text) | Self::Json(text) => text,
            Self::Bool(truth) => {
                if *truth {
                    "true"
                } else {
                    "false"
                }
            }
        }
    }

    pub fn into_text(self) -> Cow<'a, str> {
        match self {
            Self::Text(text) => text,
            Self::Number(text) | Self::Json(text) => text.into(),
            other => other.text().to_owned().into(),
        }
    }

    /// Returns whether the cell is missing or an empty text.
    pub fn is_blank(&self) -> bool {
        self.text().is_empty()
    }

    /// Returns the number that the cell spells, also if it is stored as text.
    pub fn number(&self) -> Option<f64> {
        number::parse(self.text())
    }

    /// Does what [`Self::number`] does, with a boolean as 0 or 1.
    pub fn metric(&self) -> Option<f64> {
        if let Self::Bool(truth) = self {
            Some(f64::from(*truth))
        } else {
            self.number()
        }
    }
}
