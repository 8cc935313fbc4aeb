//! Cases are the rows of data, such as the questions of a test set, on which every point of a sweep is run.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::rc::Rc;

use indexmap::IndexMap;
use serde_json::Value as Json;
use sha2::{Digest, Sha256};

use super::column::CASE_PREFIX;
use super::error::{Result, refuse};
use super::json::{View, members, quote, value_at};
use super::number;
pub use super::point::CASE;
use super::point::{self, Point, Value, ValueKind, VariableKind};
use super::space::Space;
use super::text::hex;

/// The field that gives a case its id, if it has no field `case`.
pub const ID: &str = "id";
/// The number of hex digits in an id that is made from a row's hash. About one in 500 files of a million rows has a
/// collision, and such a file is refused.
const SHORT_HASH: usize = 12;

/// Returns whether a variable is `case`, `rep` or `seed`. These distinguish the runs of one variant, not variants.
pub fn is_repeat_or_case(name: &str) -> bool {
    VariableKind::of(name) != VariableKind::Setting
}

/// One row of the cases.
#[derive(Clone)]
pub struct Case {
    pub id: Value,
    /// The fields of the row, except `case`.
    pub fields: Point,
    /// A hash of the fields, whatever their order.
    pub hash: String,
    /// Whether the row has an id of its own. Otherwise the id is made from the hash.
    pub is_named: bool,
    /// Its row in the database, once it is stored.
    pub stored_as: Cell<Option<i64>>,
}

/// The cases of one call, by their ids.
#[derive(Default)]
pub struct Cases {
    all: IndexMap<Rc<str>, Case>,
    /// The path of the file that the cases came from. It is empty if a script gave the rows.
    pub source: String,
}

impl Case {
    /// Makes a case from a row. Error messages refer to the row by `number`.
    fn of(row: Point, number: usize) -> Result<Self> {
        let given = row.get(CASE).or(row.get(ID)).cloned();
        let fields = row.without(CASE);
        let hash = hash(&fields);
        match &given {
            Some(id) if id.text.trim().is_empty() => {
                refuse!("the case in row {number} has an empty id")
            }
            Some(id) if id.kind == ValueKind::Json && id.text.starts_with(['{', '[']) => {
                refuse!("the id of the case in row {number} must be a string or a number")
            }
            None if fields.0.is_empty() => refuse!("the case in row {number} is empty"),
            _ => {}
        }
        Ok(Self {
            is_named: given.is_some(),
            id: given.unwrap_or_else(|| Value::text(&hash[..SHORT_HASH])),
            fields,
            hash,
            stored_as: Cell::new(None),
        })
    }

    /// Returns the value that a name such as `case.topic` or `case.meta.lang` stands for.
    pub fn value_at(&self, name: &str) -> Option<Value> {
        let path = name.strip_prefix(CASE_PREFIX)?;
        if let Some(whole) = self.fields.get(name).or(self.fields.get(path)) {
            return Some(whole.clone());
        }
        let json = fields_to_json(&self.fields);
        let fields = members(&json)?;
        value_of_json(value_at(&fields, name).or(value_at(&fields, path))?)
    }
}

impl Cases {
    pub fn new(rows: impl IntoIterator<Item = Point>, source: &str) -> Result<Self> {
        let mut all = IndexMap::new();
        for (row, number) in rows.into_iter().zip(1..) {
            let case = Case::of(row, number)?;
            match all.get_index_of(&case.id.text).map(|at| at + 1) {
                Some(first) if case.is_named => {
                    refuse!(
                        "the cases in rows {first} and {number} have the same id, '{}'; --case-key names the fields that identify a case",
                        case.id.text
                    )
                }
                Some(first) => refuse!(
                    "the cases in rows {first} and {number} are the same; remove one, or give each an 'id'"
                ),
                None => all.insert(case.id.text.clone(), case),
            };
        }
        if all.is_empty() {
            refuse!("there are no cases");
        }
        Ok(Self {
            all,
            source: source.to_owned(),
        })
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Case> {
        self.all.values()
    }

    pub fn get(&self, id: &str) -> Option<&Case> {
        self.all.get(id)
    }

    /// The case that a point names.
    pub fn of(&self, point: &Point) -> Option<&Case> {
        self.get(&point.get(CASE)?.text)
    }

    /// Every name that a field of a case has.
    pub fn field_names(&self) -> BTreeSet<Rc<str>> {
        self.iter()
            .flat_map(|case| &case.fields.0)
            .map(|(name, _)| name.clone())
            .collect()
    }

    /// Returns these cases with `case.` before the name of each field that `is_taken` by a variable.
    pub fn with_prefix(&self, is_taken: impl Fn(&str) -> bool) -> Self {
        let field = |(name, value): &(Rc<str>, Value)| match is_taken(name) {
            true => (format!("{CASE_PREFIX}{name}").into(), value.clone()),
            false => (name.clone(), value.clone()),
        };
        let case = |case: &Case| Case {
            fields: Point(case.fields.0.iter().map(field).collect()),
            ..case.clone()
        };
        Self {
            source: self.source.clone(),
            ..self.iter().map(case).collect()
        }
    }

    /// Returns the cases whose ids pass a test.
    pub fn only(mut self, is_kept: impl Fn(&str) -> bool) -> Self {
        self.all.retain(|id, _| is_kept(id));
        self
    }

    /// Combines every point of `space` with every case. All points get the first case before any gets the second.
    pub fn cross(&self, space: Space) -> Space {
        let values = self.iter().map(|case| case.id.clone()).collect();
        Space::Product(vec![
            Space::Axis {
                name: CASE.into(),
                values,
            },
            space,
        ])
    }
}

impl FromIterator<Case> for Cases {
    fn from_iter<I: IntoIterator<Item = Case>>(cases: I) -> Self {
        let all = cases
            .into_iter()
            .map(|case| (case.id.text.clone(), case))
            .collect();
        Self {
            all,
            source: String::new(),
        }
    }
}

/// Reads a row from JSON. A null is a field that the row lacks, and a lone string or number is the id of a case.
pub fn row_of_json(json: &str) -> Result<Point> {
    let Some(members) = members(json) else {
        return Ok(Point(
            value_of_json(json)
                .map(|id| (CASE.into(), id))
                .into_iter()
                .collect(),
        ));
    };
    // If two members have the same name, the last one counts, as in most JSON readers.
    let members: IndexMap<_, _> = members.into_iter().collect();
    let mut row = Point::default();
    for (name, json) in members {
        point::check_name(&name)?;
        row.0
            .extend(value_of_json(json.get()).map(|value| ((*name).into(), value)));
    }
    Ok(row)
}

/// Converts a JSON value to the value of a variable. A null has none.
pub fn value_of_json(json: &str) -> Option<Value> {
    Some(match View::of(json) {
        View::Null => return None,
        View::Text(text) => Value::text(&text),
        View::Bool(_) => Value::new(json, ValueKind::Bool),
        View::Number(_) if json.parse::<i64>().is_ok() => Value::new(json, ValueKind::Int),
        View::Number(_) if number::parse(json).map(number::spell).as_deref() == Some(json) => {
            Value::new(json, ValueKind::Float)
        }
        // Any other number stays JSON text, so that it loses no digit.
        View::Number(_) | View::List(_) | View::Object(_) => Value::new(json, ValueKind::Json),
    })
}

/// Fields as a JSON object, which [`row_of_json`] reads back.
pub fn fields_to_json(fields: &Point) -> String {
    let member = |(name, value): &(Rc<str>, Value)| format!("{}:{}", quote(name), value.to_json());
    format!(
        "{{{}}}",
        fields.0.iter().map(member).collect::<Vec<_>>().join(",")
    )
}

fn hash(fields: &Point) -> String {
    let mut sorted: Vec<_> = fields.0.iter().collect();
    sorted.sort_by_key(|(name, _)| name);
    let mut hasher = Sha256::new();
    for (name, value) in sorted {
        let text = match value.kind {
            ValueKind::Json => canonical(&value.text),
            _ => value.text.to_string(),
        };
        hasher.update(Json::from([name, &*text].as_slice()).to_string());
    }
    hex(&hasher.finalize()[..16])
}

/// Sorts the keys of JSON and formats its numbers in one way, so that a row has the same hash from a file as from Lua.
fn canonical(json: &str) -> String {
    match View::of(json) {
        View::Object(members) => {
            let mut members: Vec<_> = members
                .iter()
                .map(|(name, value)| format!("{}:{}", quote(name), canonical(value.get())))
                .collect();
            members.sort();
            format!("{{{}}}", members.join(","))
        }
        View::List(items) => {
            format!(
                "[{}]",
                items
                    .iter()
                    .map(|item| canonical(item.get()))
                    .collect::<Vec<_>>()
                    .join(",")
            )
        }
        View::Text(text) => quote(&text),
        View::Number(text) if text.contains(['.', 'e', 'E']) => {
            number::parse(text).map_or(text.into(), number::spell)
        }
        _ => json.to_owned(),
    }
}
