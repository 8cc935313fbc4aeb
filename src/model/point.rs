//! This module defines values and points.

use std::rc::Rc;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128_with_seed};

use super::error::{Result, refuse};
use super::number;
use super::text::named_enum;

/// This is the name of the variable that tells repeats apart.
pub const REP: &str = "rep";

/// This is the name of the variable that the option `revisions` adds.
pub const REV: &str = "rev";
/// This is the name of the variable that holds the id of a case.
pub const CASE: &str = "case";

named_enum!(
    /// What the values of a variable tell apart.
    VariableKind, "kind of variable" { Repeat = "repeat", Case = "case", Setting = "setting" }
);

impl VariableKind {
    /// Decides the kind of a variable by its name. No other code does.
    pub fn of(name: &str) -> Self {
        match name {
            REP | "seed" => Self::Repeat,
            CASE => Self::Case,
            _ => Self::Setting,
        }
    }
}

/// Returns whether a variable distinguishes the repeats of one variant.
pub fn is_repeat_number(name: &str) -> bool {
    VariableKind::of(name) == VariableKind::Repeat
}

/// This maps names to their stored text, in order.
pub type Texts = IndexMap<String, String>;

/// A kind is the type that a script gave a value. It plays no part in the identity of a point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ValueKind {
    Text,
    Int,
    Float,
    Bool,
    Json,
}

/// A value is the text of a variable, with the type that it had in the script.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "(Rc<str>, ValueKind)", into = "(Rc<str>, ValueKind)")]
pub struct Value {
    pub text: Rc<str>,
    pub kind: ValueKind,
}

impl From<(Rc<str>, ValueKind)> for Value {
    fn from((text, kind): (Rc<str>, ValueKind)) -> Self {
        Self { text, kind }
    }
}

impl From<Value> for (Rc<str>, ValueKind) {
    fn from(value: Value) -> Self {
        (value.text, value.kind)
    }
}

impl AsRef<str> for Value {
    fn as_ref(&self) -> &str {
        &self.text
    }
}

impl Value {
    pub fn new(text: &str, kind: ValueKind) -> Self {
        Self {
            text: text.into(),
            kind,
        }
    }

    pub fn text(text: &str) -> Self {
        Self::new(text, ValueKind::Text)
    }

    pub fn int(number: i64) -> Self {
        Self::new(&number.to_string(), ValueKind::Int)
    }

    pub fn float(number: f64) -> Self {
        Self::new(&number::spell(number), ValueKind::Float)
    }

    /// Gives stored text the type that it spells. Digits that a number would not keep stay text, such as those of `007`
    /// or of an id that is too long for an integer.
    pub fn inferred(text: &str) -> Self {
        let unsigned = text.strip_prefix('-').unwrap_or(text).as_bytes();
        let kind = match number::parse(text) {
            None if matches!(text, "true" | "false") => ValueKind::Bool,
            None => ValueKind::Text,
            Some(_) if matches!(unsigned, [b'0', b'0'..=b'9', ..]) => ValueKind::Text,
            Some(_) if text.parse::<i64>().is_ok() => ValueKind::Int,
            Some(_) if unsigned.iter().all(u8::is_ascii_digit) => ValueKind::Text,
            Some(number) if number.is_finite() || number::spell(number) == text => ValueKind::Float,
            Some(_) => ValueKind::Text,
        };
        Self::new(text, kind)
    }

    pub fn is_number(&self) -> bool {
        matches!(self.kind, ValueKind::Int | ValueKind::Float)
    }

    /// Tells whether the text spells a finite number that is not whole.
    pub fn has_fraction(&self) -> bool {
        number::parse(&self.text).is_some_and(|number| number.is_finite() && number.fract() != 0.0)
    }

    /// Returns the value as JSON of its own type. Numbers are formatted anew, since a declared spelling such as `007`
    /// or `.5` is not JSON.
    pub fn to_json(&self) -> String {
        let quoted = || super::json::quote(&self.text);
        match (
            self.kind,
            self.text.parse::<i64>(),
            number::parse(&self.text),
        ) {
            (ValueKind::Bool | ValueKind::Json, ..) => self.text.to_string(),
            (ValueKind::Int | ValueKind::Float, Ok(whole), _) => whole.to_string(),
            (ValueKind::Int | ValueKind::Float, _, Some(number)) if number.is_finite() => {
                number::spell(number)
            }
            _ => quoted(),
        }
    }
}

/// A point holds the named values of one run, in order.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Point(pub Vec<(Rc<str>, Value)>);

impl Point {
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.0
            .iter()
            .find(|(own, _)| &**own == name)
            .map(|(_, value)| value)
    }

    /// Iterates over the names and the text of their values.
    pub fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (&**name, &*value.text))
    }

    pub fn texts(&self) -> Texts {
        self.pairs()
            .map(|(name, text)| (name.to_owned(), text.to_owned()))
            .collect()
    }

    /// Returns [`Self::texts`] without the names that `other` has.
    pub fn texts_beside(&self, other: &Point) -> Texts {
        let own = self.pairs().filter(|(name, _)| other.get(name).is_none());
        own.map(|(name, text)| (name.to_owned(), text.to_owned()))
            .collect()
    }

    /// Returns the number of the repeat, which is 1 for a point without `rep`.
    pub fn rep(&self) -> &str {
        self.get(REP).map_or("1", |value| &value.text)
    }

    pub fn key(&self) -> PointKey {
        PointKey::of(self.pairs())
    }

    pub fn without(mut self, name: &str) -> Self {
        self.0.retain(|(own, _)| &**own != name);
        self
    }

    /// Returns this point, followed by the values of `defaults` that it lacks.
    pub fn over(&self, defaults: &Point) -> Point {
        let missing = defaults
            .0
            .iter()
            .filter(|(name, _)| self.get(name).is_none());
        Point(self.0.iter().chain(missing).cloned().collect())
    }
}

/// A key is a 128-bit hash that identifies a point, small enough to hold millions of. It is never stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PointKey(u64, u64);

impl PointKey {
    /// Returns half of the hash, by which a table can place the point.
    pub fn low_bits(self) -> u64 {
        self.1
    }

    /// Returns the number by which the point is sorted when its round is shuffled. The repeat and the case are part of
    /// the point, so each round gets another order.
    pub fn place(self, seed: i64) -> u64 {
        xxh3_64(
            [self.0, self.1, seed as u64]
                .map(u64::to_le_bytes)
                .as_flattened(),
        )
    }

    /// Sums the hashes of the pairs, so that their order does not matter. `rep=1` adds nothing, since a run without
    /// `rep` is repeat 1.
    pub fn of<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        Self(0, 0).with(pairs)
    }

    /// Returns the key of this point with further pairs.
    pub fn with<'a>(self, pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let hashes = pairs
            .into_iter()
            .filter(|pair| *pair != (REP, "1"))
            .map(|(name, text)| xxh3_128_with_seed(text.as_bytes(), xxh3_64(name.as_bytes())));
        let sum = hashes.fold(
            u128::from(self.0) << 64 | u128::from(self.1),
            u128::wrapping_add,
        );
        Self((sum >> 64) as u64, sum as u64)
    }
}

/// Refuses a variable name that could not be passed as `--name=value`.
pub fn check_name(name: &str) -> Result<()> {
    if name.is_empty() {
        refuse!("a variable needs a name");
    }
    if name.contains(['=', '\0']) {
        refuse!("the variable name '{name}' cannot hold '=' or a NUL byte");
    }
    Ok(())
}
