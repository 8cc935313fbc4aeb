//! This module defines experiments, their variables, their plans and their comments.

use super::margin::Margin;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::ids::{ExecId, ExperimentId, RunId};
use super::number;
use super::point::{Point, Value};
use super::run::Goal;
use super::space::{Space, Spellings, distinct};
use super::text::{named_enum, shell_word};
use super::time::Timestamp;

named_enum!(
    /// A status says how far an experiment has come.
    ExperimentStatus, "status" { Draft = "draft", Running = "running", Completed = "completed", Failed = "failed" }
);
named_enum!(
    /// A role says whether a variable is held constant or varied.
    Role, "role" { Control = "control", Independent = "independent" }
);
named_enum!(
    /// Who declared a variable. This decides whether a sweep may replace it.
    VariableOrigin, "origin" { User = "user", Template = "template", Sweep = "sweep" }
);

/// An experiment is a named collection of variables and runs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Experiment {
    pub id: ExperimentId,
    pub name: String,
    pub description: Option<String>,
    pub template: Option<String>,
    pub status: ExperimentStatus,
    pub created_at: Timestamp,
    /// The name that it was created with. It is `None` for an experiment from before format 8.
    #[serde(skip)]
    pub salt: Option<String>,
}

impl Experiment {
    /// Returns the salt of the hashes that may cover a secret. Experiments that were created under one name share it, so
    /// their runs can be compared after a merge.
    pub fn salt(&self) -> &str {
        self.salt.as_deref().unwrap_or(self.created_at.as_str())
    }
}

/// A variable is a name that an experiment declares, with the values that it takes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Variable {
    pub name: Rc<str>,
    pub role: Role,
    pub origin: VariableOrigin,
    /// These are the declared values. A control has exactly one.
    pub values: Vec<Value>,
}

impl Variable {
    pub fn control(name: &str, value: Value) -> Self {
        Self {
            name: name.into(),
            role: Role::Control,
            origin: VariableOrigin::User,
            values: vec![value],
        }
    }

    pub fn independent(name: &str, values: Vec<Value>) -> Self {
        Self {
            name: name.into(),
            role: Role::Independent,
            origin: VariableOrigin::User,
            values: distinct(values),
        }
    }

    /// Joins the values into the text of the `val_list` column.
    pub fn list(&self) -> String {
        let mut list = String::new();
        for (at, value) in self.values.iter().enumerate() {
            list.extend((at > 0).then_some(','));
            self.role.append_to_list(&mut list, &value.text);
        }
        list
    }
}

impl Role {
    /// Appends a value to the text of the `val_list` column, where an independent's commas are escaped.
    pub fn append_to_list(self, list: &mut String, text: &str) {
        match self {
            Self::Independent if text.bytes().any(|byte| byte == b',') => {
                list.push_str(&text.replace(',', r"\,"))
            }
            _ => list.push_str(text),
        }
    }
}

/// Splits at commas. `\,` is a literal comma, and spaces around a value are dropped.
pub fn split_list(text: &str) -> Vec<Value> {
    let mut items: Vec<String> = Vec::new();
    for piece in text.split(',') {
        match items.last_mut() {
            Some(item) if item.ends_with('\\') => {
                item.replace_range(item.len() - 1.., &format!(",{piece}"))
            }
            _ => items.push(piece.to_owned()),
        }
    }
    items.iter().map(|item| Value::text(item.trim())).collect()
}

/// Returns a warning if [`split_list`] cuts the text of `FLAG NAME=TEXT` inside brackets or quotes, as in `[64,64],[8,8]`.
pub fn warn_of_split(flag: &str, name: &str, text: &str) -> Option<String> {
    let escaped = escape_inner_commas(text).filter(|escaped| escaped != text)?;
    Some(format!(
        "{flag} splits the value of '{name}' at every comma, also inside brackets or quotes, which makes {} pieces; \
         to keep such a comma, write {flag} {}",
        split_list(text).len(),
        shell_word(&format!("{name}={escaped}"))
    ))
}

/// Escapes the commas of a list that stand inside brackets or quotes. Returns `None` if those do not pair up.
fn escape_inner_commas(text: &str) -> Option<String> {
    let mut escaped = String::new();
    let mut depth = 0usize;
    let mut open_quote = None;
    for letter in text.chars() {
        // A quote opens only at the start of a value, so that an apostrophe is no quote.
        let starts_value = || {
            escaped
                .trim_end()
                .chars()
                .next_back()
                .is_none_or(|last| last == ',')
        };
        match (letter, open_quote) {
            (',', _) if (depth > 0 || open_quote.is_some()) && !escaped.ends_with('\\') => {
                escaped.push('\\')
            }
            (_, Some(quote)) if letter == quote => open_quote = None,
            ('"' | '\'', None) if depth == 0 && starts_value() => open_quote = Some(letter),
            ('(' | '[' | '{', None) => depth += 1,
            (')' | ']' | '}', None) => depth = depth.checked_sub(1)?,
            _ => {}
        }
        escaped.push(letter);
    }
    (depth == 0 && open_quote.is_none()).then_some(escaped)
}

/// These are all the variables of an experiment, in the order of their declaration.
#[derive(Clone, Debug, Default)]
pub struct DeclaredVariables(pub Vec<Variable>);

impl DeclaredVariables {
    pub fn with_role(&self, role: Role) -> impl Iterator<Item = &Variable> {
        self.0.iter().filter(move |variable| variable.role == role)
    }

    pub fn get(&self, name: &str) -> Option<&Variable> {
        self.0.iter().find(|variable| &*variable.name == name)
    }

    /// Returns the controls and their values as one point.
    pub fn controls(&self) -> Point {
        let pair =
            |variable: &Variable| Some((variable.name.clone(), variable.values.first()?.clone()));
        Point(self.with_role(Role::Control).filter_map(pair).collect())
    }

    /// Returns the cross product of the independents, if there are any.
    pub fn grid(&self) -> Option<Space> {
        self.with_role(Role::Independent).next()?;
        Some(Space::grid(
            self.with_role(Role::Independent)
                .map(|each| (each.name.clone(), each.values.clone())),
        ))
    }

    /// Collects the way in which each declared number is written, such as `1.0` or `1`.
    pub fn spellings(&self) -> Spellings {
        let mut spellings = Spellings::default();
        self.0
            .iter()
            .for_each(|variable| spellings.declare(&variable.name, &variable.values));
        spellings
    }

    /// Like [`Self::spellings`], but only for the numbers that a space has. This is quicker if that has few of them.
    pub fn spellings_for(&self, space: &Space) -> Spellings {
        // Adding zero makes one number of 0 and -0.
        let bits = |value: &Value| Some((number::parse(&value.text)? + 0.0).to_bits());
        let mut wanted = Vec::new();
        space.each_value(&mut |_, value| wanted.extend(bits(value)));
        wanted.sort_unstable();
        let is_wanted =
            |value: &&Value| bits(value).is_some_and(|it| wanted.binary_search(&it).is_ok());
        let mut spellings = Spellings::default();
        for variable in &self.0 {
            spellings.declare(&variable.name, variable.values.iter().filter(is_wanted));
        }
        spellings
    }
}

named_enum!(
    /// How a part changes the plan. The points of a `Sweep` replace the cross product of the independents. `Added`
    /// points come on top of either. A `Race` is like a sweep, but when it ends its part shrinks to the points that it
    /// ran.
    PartKind, "plan kind" { Sweep = "sweep", Added = "added", Race = "race" }
);

/// A plan part is one set of points that was declared for an experiment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PlanPart {
    pub kind: PartKind,
    pub space: Space,
    /// The number of the search whose trials these are.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub search: Option<u64>,
}

/// A comment is a note on an experiment or on one of its runs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Comment {
    pub id: String,
    /// This is the run that the comment is about, or `None` for the experiment itself.
    pub run: Option<RunId>,
    pub body: String,
    pub added_at: Timestamp,
}

/// The goal that an experiment remembers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StoredGoal {
    #[serde(flatten)]
    pub goal: Goal,
    /// Whether the goal was given to `exp.experiment`. If so, the goal of a sweep does not replace it.
    pub is_declared: bool,
}

/// The command that last ran an experiment's plan.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Resume {
    /// The working directory of the command.
    pub folder: String,
    /// The database's path relative to `folder`, if it was inside. exp uses it to find the folder after the project has
    /// moved.
    pub database: Option<String>,
    /// Its arguments, without `--db`.
    pub words: Vec<String>,
}

/// The settings of an experiment's last race. With them, the race can be replayed from the stored runs.
#[derive(Clone, Serialize, Deserialize)]
pub struct RaceTerms {
    pub goal: Goal,
    pub margin: Option<Margin>,
    /// The group that the others are checked against, as the user named it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub baseline: Option<String>,
    /// Whether each round runs every case once, as it does for benchmarks. Otherwise a round is one case.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub repeats_cases: bool,
    pub confidence: f64,
    /// The score of a failed run, if the user gave one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failed_as: Option<f64>,
    pub seed: i64,
    /// Whether it measures time, so that a round counts only if one process ran all of it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_timed: bool,
    /// The processes that have raced in this experiment. Races from before format 5 have none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub execs: Vec<ExecId>,
}
