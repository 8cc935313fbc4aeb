//! The keys of the outputs of an experiment's completed runs, with the type of each.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::model::json::{View, members};
use crate::model::number;
use crate::model::text::named_enum;

named_enum!(
    /// The type that the values of a key have.
    OutputType, "type" {
        Null = "null", Bool = "bool", Int = "int", Float = "float", Text = "string", List = "list",
        Object = "object", Mixed = "mixed",
    }
);

impl OutputType {
    /// Names the type of a JSON value. The quoted spellings of NaN and infinity count as floats.
    fn of(json: &str) -> Self {
        let is_whole = |text: &str| {
            text.bytes()
                .all(|byte| byte.is_ascii_digit() || byte == b'-')
        };
        match json.as_bytes().first() {
            Some(b'{') => Self::Object,
            Some(b'[') => Self::List,
            _ => match View::of(json) {
                View::Number(text) if is_whole(text) => Self::Int,
                View::Number(_) => Self::Float,
                View::Text(text) if number::parse(&text).is_some_and(|it| !it.is_finite()) => {
                    Self::Float
                }
                View::Text(_) => Self::Text,
                View::Bool(_) => Self::Bool,
                _ => Self::Null,
            },
        }
    }

    /// Returns the type that covers both. The order in which types are joined does not matter.
    fn join(self, other: Self) -> Self {
        match (self, other) {
            _ if self == other => self,
            (Self::Null, known) | (known, Self::Null) => known,
            (Self::Int, Self::Float) | (Self::Float, Self::Int) => Self::Float,
            _ => Self::Mixed,
        }
    }
}

/// Where a key first appears: the sequence number of the run, and its place in that run's output.
type FirstUse = (i64, usize);

/// The top-level keys of some outputs. The runs may be added in any order.
#[derive(Default, Serialize, Deserialize)]
pub struct OutputTypes(IndexMap<String, (OutputType, FirstUse)>);

impl OutputTypes {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Adds the output of the run at `seq`.
    pub fn add(&mut self, seq: i64, json: &str) {
        match members(json) {
            Some(members) => {
                for (place, (key, value)) in members.iter().enumerate() {
                    self.add_key(key, OutputType::of(value.get()), (seq, place));
                }
            }
            None => self.add_key("value", OutputType::of(json), (seq, 0)),
        }
    }

    fn add_key(&mut self, key: &str, new: OutputType, now: FirstUse) {
        // Runs mostly list their keys in the same order, so try the position first and avoid hashing.
        let known = match self.0.get_index_mut(now.1) {
            Some((own, known)) if own == key => Some(known),
            _ => self.0.get_mut(key),
        };
        match known {
            Some((old, first)) => (*old, *first) = (old.join(new), now.min(*first)),
            None => _ = self.0.insert(key.to_owned(), (new, now)),
        }
    }

    /// Lists the keys with their types, in the order of their first use.
    pub fn in_order(mut self) -> IndexMap<String, OutputType> {
        self.0.sort_by_key(|_, (_, first)| *first);
        let keys = self.0.into_iter();
        keys.map(|(key, (kind, _))| (key, kind)).collect()
    }
}
