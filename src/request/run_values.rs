//! The values of run options that have a type of their own, and how each is read.

use std::num::NonZero;
use std::rc::Rc;
use std::time::Duration;

use super::field::{field, parsed, text};
use super::given::{Given, GivenKind};
use super::values;
use super::work::Function;
use crate::model::case::CASE;
use crate::model::case_key::CaseKey;
use crate::model::error::{Result, refuse};
use crate::model::library::Library;
use crate::model::point::Point;
use crate::model::run::PruningRule;
use crate::model::time::{FOREVER, parse_duration};

/// The value of the option `cases`.
#[derive(Clone)]
pub enum CaseSource {
    File(String),
    Rows(Rc<[Point]>),
}

/// A table as a row, or any other value as the id of one.
fn case_row(given: &dyn Given) -> Result<Point> {
    match given.kind() {
        GivenKind::Table => values::point(given),
        _ => Ok(Point(vec![(CASE.into(), given.value("cases")?)])),
    }
}

field!(
    CaseSource,
    "the path of a file, or a list of rows",
    "string|any[]",
    Text,
    |name, given| {
        match (text(given), given.items(name)?) {
            (Some(path), _) => Some(CaseSource::File(path)),
            (_, Some(rows)) => Some(CaseSource::Rows(
                rows.map(|row| case_row(&*row?)).collect::<Result<_>>()?,
            )),
            _ => None,
        }
    }
);

field!(
    CaseKey,
    "the name of a field or a list of them",
    "string|string[]",
    Texts,
    |name, given| Vec::read(name, given)?
        .map(|names: Vec<String>| CaseKey::new(&names))
        .transpose()?
);

/// A count that can be turned off.
#[derive(Clone, Copy)]
pub struct Limit(pub Option<NonZero<usize>>);

field!(
    Limit,
    "a whole number, 1 or more, or false",
    "integer|false",
    Number,
    |name, given| match given.kind() {
        GivenKind::Bool(false) => Some(Limit(None)),
        GivenKind::Text(text) if text == "false" => Some(Limit(None)),
        _ => NonZero::read(name, given)?.map(|most| Limit(Some(most))),
    }
);

/// The value of the option `code`, which replaces exp's own rule for which files are code.
#[derive(Clone, PartialEq)]
pub enum CodeRule {
    /// No code is tracked, and no input is kept.
    Off,
    Listed(Vec<String>),
    /// Only the files that the command names, and those that they import. A stage without `code` has this rule.
    Named,
}

field!(
    CodeRule,
    "a list of globs, or false",
    "string|string[]|false",
    Texts,
    |name, given| match given.kind() {
        GivenKind::Bool(false) => Some(CodeRule::Off),
        _ => Vec::read(name, given)?.map(CodeRule::Listed),
    }
);

/// Where a run's output comes from.
#[derive(Default)]
pub enum Parse {
    /// The objects that the child prints.
    #[default]
    Json,
    /// None is expected.
    Nothing,
    With(Rc<dyn Function>),
}

field!(
    Parse,
    "a function or false",
    "false|fun(stdout: string, vars: exp.Vars, ctx: exp.Context): table?, table[]?",
    Text,
    |_, given| {
        match given.kind() {
            GivenKind::Bool(false) => Some(Parse::Nothing),
            GivenKind::Function(function) => Some(Parse::With(function)),
            _ => None,
        }
    }
);

field!(
    PruningRule,
    "\"median\" or \"halving\"",
    "\"median\"|\"halving\"",
    Text,
    |_, given| parsed(given)?
);

field!(
    Library,
    "\"mlflow\" or \"wandb\"",
    "\"mlflow\"|\"wandb\"",
    Text,
    |_, given| parsed(given)?
);

/// A limit on the rate of launches. They are spaced evenly, because a service that limits requests per minute usually
/// limits bursts too.
#[derive(Clone, Copy)]
pub struct Rate {
    pub gap: Duration,
}

impl Rate {
    fn parse(text: &str) -> Result<Self> {
        let gap = text.split_once('/').and_then(|(count, period)| {
            let count = count
                .trim()
                .parse::<f64>()
                .ok()
                .filter(|count| *count > 0.0)?;
            let period = parse_duration(period)
                .or_else(|_| parse_duration(&format!("1{}", period.trim())))
                .ok()?;
            Some(
                Duration::try_from_secs_f64(period.as_secs_f64() / count)
                    .map_or(FOREVER, |gap| gap.min(FOREVER)),
            )
        });
        let Some(gap) = gap else {
            refuse!(
                "'{text}' is not a rate; write launches per period, as in \"60/min\" or \"5/s\""
            )
        };
        Ok(Self { gap })
    }
}

field!(
    Rate,
    "text such as \"60/min\"",
    "string",
    Text,
    |_, given| { text(given).as_deref().map(Rate::parse).transpose()? }
);
