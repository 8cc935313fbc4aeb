//! This module defines spaces, which are ordered sets of points that are indexed rather than listed.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::rc::Rc;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::error::{Result, refuse};
use super::number;
use super::point::{Point, PointKey, REP, Value};

/// One sweep has at most this many points.
pub const MAX_POINTS: u64 = 10_000_000;

/// A shape is the set of names that a point has, apart from `rep`.
pub type Shape = BTreeSet<Rc<str>>;

/// A space is an ordered set of points. A plan is stored in its JSON form.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Space {
    /// One variable takes each of its values in turn.
    Axis {
        name: Rc<str>,
        values: Vec<Value>,
    },
    /// The points are listed one by one.
    Points(Vec<Point>),
    /// This is the cross product of the factors, of which the last varies fastest.
    Product(Vec<Space>),
    Union(Union),
    /// These are the points of `of` at the indices `kept`.
    Subset {
        of: Box<Space>,
        kept: Vec<u32>,
    },
}

/// A union is a sequence of spaces. It records where each ends, so that a point is found by binary search.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "Vec<Space>", into = "Vec<Space>")]
pub struct Union {
    parts: Vec<Space>,
    ends: Vec<u64>,
}

impl From<Vec<Space>> for Union {
    fn from(parts: Vec<Space>) -> Self {
        let mut ends: Vec<u64> = Vec::with_capacity(parts.len());
        for part in &parts {
            ends.push(part.len().saturating_add(ends.last().copied().unwrap_or(0)));
        }
        Self { parts, ends }
    }
}

impl From<Union> for Vec<Space> {
    fn from(union: Union) -> Self {
        union.parts
    }
}

impl Space {
    /// Returns a space with the points of each part in turn.
    pub fn union(parts: Vec<Space>) -> Self {
        Self::Union(parts.into())
    }

    /// Returns the cross product of the axes, without their duplicate values.
    pub fn grid(axes: impl IntoIterator<Item = (Rc<str>, Vec<Value>)>) -> Self {
        Self::Product(
            axes.into_iter()
                .map(|(name, values)| Self::Axis {
                    name,
                    values: distinct(values),
                })
                .collect(),
        )
    }

    /// Returns a space with every point `repeats` times. All points get one repeat before any gets the next, so that
    /// drift over time and an early stop treat them alike.
    pub fn repeated(self, repeats: u64) -> Result<Self> {
        if repeats == 1 {
            return Ok(self);
        }
        if self.names().contains(REP) {
            refuse!("'repeats' sets the variable 'rep', which the points already have");
        }
        check_size(self.len().max(1).saturating_mul(repeats))?;
        let reps = Self::Axis {
            name: REP.into(),
            values: (1..=repeats as i64).map(Value::int).collect(),
        };
        Ok(Self::Product(vec![reps, self]))
    }

    /// Returns the points without one variable, such as the `rep` that [`Self::repeated`] adds.
    pub fn without(self, variable: &str) -> Self {
        let each = |parts: Vec<Self>| parts.into_iter().map(|part| part.without(variable));
        // Every call takes the plan apart and stores it again. Unwrapping single parts keeps it from nesting deeper
        // each time.
        let joined = |mut parts: Vec<Self>, join: fn(Vec<Self>) -> Self| match parts.len() {
            1 => parts.remove(0),
            _ => join(parts),
        };
        match self {
            Self::Axis { name, .. } if &*name == variable => Self::Product(Vec::new()),
            Self::Product(parts) => {
                let unit = Self::Product(Vec::new());
                joined(
                    each(parts).filter(|part| *part != unit).collect(),
                    Self::Product,
                )
            }
            Self::Union(Union { parts, .. }) => joined(each(parts).collect(), Self::union),
            _ if !self.names().contains(variable) => self,
            _ => {
                let mut seen = HashSet::new();
                let points = self.points().map(|point| point.without(variable));
                Self::Points(points.filter(|point| seen.insert(point.key())).collect())
            }
        }
    }

    /// Counts the points. The count saturates, so that an absurd grid is still refused for its size.
    pub fn len(&self) -> u64 {
        match self {
            Self::Axis { values, .. } => values.len() as u64,
            Self::Points(points) => points.len() as u64,
            Self::Product(factors) => factors.iter().map(Self::len).fold(1, u64::saturating_mul),
            Self::Union(union) => union.ends.last().copied().unwrap_or(0),
            Self::Subset { kept, .. } => kept.len() as u64,
        }
    }

    /// Returns the point at `index`. A leading `rep` is moved to the end.
    pub fn point(&self, index: u64) -> Point {
        let mut point = Point::default();
        self.fill(index, &mut point);
        if point.0.first().is_some_and(|(name, _)| &**name == REP) {
            point.0.rotate_left(1);
        }
        point
    }

    pub fn points(&self) -> impl Iterator<Item = Point> {
        (0..self.len()).map(|index| self.point(index))
    }

    /// Iterates over each point once, with its index and its key.
    pub fn distinct_points(&self) -> impl Iterator<Item = (u64, Point, PointKey)> {
        let mut seen = self.may_repeat().then(HashSet::new);
        self.points().zip(0..).filter_map(move |(point, index)| {
            let key = point.key();
            let is_new = seen.as_mut().is_none_or(|seen| seen.insert(key));
            is_new.then_some((index, point, key))
        })
    }

    /// Tells whether the same point could occur twice.
    fn may_repeat(&self) -> bool {
        match self {
            Self::Axis { .. } => false,
            Self::Points(points) => points.len() > 1,
            Self::Product(factors) => factors.iter().any(Self::may_repeat),
            Self::Union(Union { parts, .. }) => {
                parts.len() > 1 || parts.iter().any(Self::may_repeat)
            }
            Self::Subset { of, .. } => of.may_repeat(),
        }
    }

    /// Appends the values of the point at `index` to `point`.
    fn fill(&self, mut index: u64, point: &mut Point) {
        match self {
            Self::Axis { name, values } => {
                if let Some(value) = values.get(index as usize) {
                    point.0.push((name.clone(), value.clone()));
                }
            }
            Self::Points(points) => {
                if let Some(listed) = points.get(index as usize) {
                    point.0.extend_from_slice(&listed.0);
                }
            }
            Self::Product(factors) => {
                let mut stride = self.len();
                for factor in factors {
                    stride = (stride / factor.len().max(1)).max(1);
                    factor.fill(index / stride, point);
                    index %= stride;
                }
            }
            Self::Union(Union { parts, ends }) => {
                let at = ends.partition_point(|&end| end <= index);
                if let Some(part) = parts.get(at) {
                    part.fill(index - ends[..at].last().unwrap_or(&0), point);
                }
            }
            Self::Subset { of, kept } => {
                if let Some(&at) = kept.get(index as usize) {
                    of.fill(at.into(), point);
                }
            }
        }
    }

    /// Returns every name that a point may have.
    pub fn names(&self) -> BTreeSet<Rc<str>> {
        match self {
            Self::Axis { name, .. } => [name.clone()].into(),
            Self::Points(points) => points
                .iter()
                .flat_map(|point| &point.0)
                .map(|(name, _)| name.clone())
                .collect(),
            Self::Product(parts) | Self::Union(Union { parts, .. }) => {
                parts.iter().flat_map(Self::names).collect()
            }
            Self::Subset { of, .. } => of.names(),
        }
    }

    /// Returns the shapes of the points, and perhaps some that a filter removed.
    pub fn shapes(&self) -> BTreeSet<Shape> {
        match self {
            Self::Axis { name, .. } => [shape([name])].into(),
            Self::Points(points) => points
                .iter()
                .map(|point| shape(point.0.iter().map(|(name, _)| name)))
                .collect(),
            Self::Product(factors) => {
                factors
                    .iter()
                    .fold([Shape::new()].into(), |shapes, factor| {
                        factor
                            .shapes()
                            .iter()
                            .flat_map(|own| shapes.iter().map(move |other| own | other))
                            .collect()
                    })
            }
            Self::Union(Union { parts, .. }) => parts.iter().flat_map(Self::shapes).collect(),
            Self::Subset { of, .. } => of.shapes(),
        }
    }

    /// Returns each variable's distinct values, in order of first use.
    pub fn values(&self) -> IndexMap<Rc<str>, Vec<Value>> {
        let mut found = IndexMap::new();
        self.collect_values(&mut found);
        found
            .into_iter()
            .map(|(name, values)| (name, values.into_values().collect()))
            .collect()
    }

    fn collect_values(&self, found: &mut IndexMap<Rc<str>, IndexMap<Rc<str>, Value>>) {
        let mut add = |name: &Rc<str>, value: &Value| {
            found
                .entry(name.clone())
                .or_default()
                .entry(value.text.clone())
                .or_insert_with(|| value.clone());
        };
        match self {
            _ if self.len() == 0 => {}
            Self::Axis { name, values } => values.iter().for_each(|value| add(name, value)),
            Self::Product(parts) | Self::Union(Union { parts, .. }) => {
                parts.iter().for_each(|part| part.collect_values(found))
            }
            _ => {
                for point in self.points() {
                    for (name, value) in &point.0 {
                        add(name, value);
                    }
                }
            }
        }
    }

    /// Visits the values that the space is built from, without going through its points. A value may come more than
    /// once, and the values that a filter removed come too.
    pub fn each_value(&self, visit: &mut dyn FnMut(&Rc<str>, &Value)) {
        match self {
            Self::Axis { name, values } => values.iter().for_each(|value| visit(name, value)),
            Self::Points(points) => points
                .iter()
                .flat_map(|point| &point.0)
                .for_each(|(name, value)| visit(name, value)),
            Self::Product(parts) | Self::Union(Union { parts, .. }) => {
                parts.iter().for_each(|part| part.each_value(visit))
            }
            Self::Subset { of, .. } => of.each_value(visit),
        }
    }

    /// Rewrites every number in the spelling that the experiment already declares.
    pub fn respell(&mut self, spellings: &Spellings) {
        match self {
            Self::Axis { name, values } => values
                .iter_mut()
                .for_each(|value| spellings.apply(name, value)),
            Self::Points(points) => points
                .iter_mut()
                .for_each(|point| spellings.apply_to_point(point)),
            Self::Product(parts) | Self::Union(Union { parts, .. }) => {
                parts.iter_mut().for_each(|part| part.respell(spellings))
            }
            Self::Subset { of, .. } => of.respell(spellings),
        }
    }
}

fn shape<'a>(names: impl IntoIterator<Item = &'a Rc<str>>) -> Shape {
    names
        .into_iter()
        .filter(|name| &***name != REP)
        .cloned()
        .collect()
}

/// Keeps the first of the values that have the same text.
pub fn distinct(mut values: Vec<Value>) -> Vec<Value> {
    let mut seen = HashSet::new();
    values.retain(|value| seen.insert(value.text.clone()));
    values
}

/// Refuses more than [`MAX_POINTS`] points.
pub fn check_size(points: u64) -> Result<()> {
    if points > MAX_POINTS {
        let size = if points == u64::MAX {
            "more than 10^19".into()
        } else {
            number::grouped(points)
        };
        refuse!(
            "{size} points exceed the limit of 10 million in one sweep; use fewer values, or exp.random"
        );
    }
    Ok(())
}

/// How an experiment's declared numbers are written. Values are compared as text, so Lua's `1.0` must be rewritten to
/// match the runs that were made with `1.0` from a shell.
#[derive(Default)]
pub struct Spellings(HashMap<String, HashMap<String, Rc<str>>>);

impl Spellings {
    /// Records how each number among a variable's values is written. If there are several ways, the canonical one wins.
    pub fn declare<'a>(&mut self, name: &str, values: impl IntoIterator<Item = &'a Value>) {
        let known = self.0.entry(name.to_owned()).or_default();
        for value in values {
            let Some(plain) = number::canonical(&value.text) else {
                continue;
            };
            if plain == *value.text || !known.contains_key(&plain) {
                known.insert(plain, value.text.clone());
            }
        }
    }

    /// Returns the declared way to write the number in `text`, if the variable has that number.
    pub fn of(&self, name: &str, text: &str) -> Option<Rc<str>> {
        self.0.get(name)?.get(&number::canonical(text)?).cloned()
    }

    /// Gives a numeric value its declared spelling, if it has one.
    pub fn apply(&self, name: &str, value: &mut Value) {
        if let Some(spelling) = self.0.get(name).and_then(|known| known.get(&*value.text))
            && value.is_number()
        {
            value.text = spelling.clone();
        }
    }

    pub fn apply_to_point(&self, point: &mut Point) {
        point
            .0
            .iter_mut()
            .for_each(|(name, value)| self.apply(name, value));
    }
}
