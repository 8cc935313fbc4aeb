//! The primitives beneath spaces.

use std::rc::Rc;

use mlua::{AnyUserData, Function, Lua, Table};

use super::call;
use super::primitives::Primitives;
use super::values::{self, class_of};
use crate::model::error::{Result, refuse};
use crate::model::number;
use crate::model::point::{Point, Value};
use crate::model::random::{Dimension, Distribution, sample_points};
use crate::model::space::{Space, check_size, distinct};
use crate::runner::signals;

fn handle(lua: &Lua, space: Space) -> Result<AnyUserData> {
    Ok(lua.create_any_userdata(space)?)
}

pub fn space(handle: &AnyUserData) -> Result<Space> {
    Ok(handle.borrow::<Space>()?.clone())
}

fn lists(lua: &Lua, table: &Table) -> Result<Vec<(Rc<str>, Vec<Value>)>> {
    values::named(lua, table)?
        .into_iter()
        .map(|(name, given)| values::list(lua, &name, &given).map(|list| (name, list)))
        .collect()
}

fn zip(lua: &Lua, table: &Table) -> Result<Space> {
    let lists = lists(lua, table)?;
    let is_list =
        |(name, _): &&(Rc<str>, Vec<Value>)| table.get::<mlua::Value>(&**name).is_ok_and(|given| given.is_table());
    let mut lengths = lists.iter().filter(is_list).map(|(name, list)| (name, list.len()));
    let first = lengths.next();
    if let Some(((one, length), (other, other_length))) =
        first.and_then(|first| Some((first, lengths.find(|next| next.1 != first.1)?)))
    {
        refuse!("exp.zip needs lists of equal length, but '{one}' has {length} and '{other}' has {other_length}");
    }
    let point =
        |at: usize| Point(lists.iter().map(|(name, list)| (name.clone(), list[at % list.len()].clone())).collect());
    Ok(Space::Points((0..first.map_or(1, |first| first.1)).map(point).collect()))
}

/// A list stands for a choice among its values, and a lone value for a choice of one.
pub fn dimensions(lua: &Lua, table: &Table) -> Result<Vec<Dimension>> {
    let dimension = |(name, mut given): (Rc<str>, mlua::Value)| {
        if let Some(spec) = given.as_table().filter(|_| class_of(&given).as_deref() == Some("distribution")) {
            let distribution = match spec.get::<String>("kind")?.as_str() {
                "uniform" => Some(Distribution::Uniform { low: spec.get("low")?, high: spec.get("high")? }),
                "loguniform" => Some(Distribution::LogUniform { low: spec.get("low")?, high: spec.get("high")? }),
                "int" => Some(Distribution::Int { low: spec.get("low")?, high: spec.get("high")? }),
                _ => None,
            };
            match distribution {
                Some(distribution) => return Ok(Dimension { name, distribution, choices: Vec::new() }),
                None => given = spec.get("values")?,
            }
        }
        let choices = distinct(values::list(lua, &name, &given)?);
        if choices.is_empty() {
            refuse!("'{name}' has no values to choose from");
        }
        Ok(Dimension { name, distribution: Distribution::Choice { count: choices.len() }, choices })
    };
    values::named(lua, table)?.into_iter().map(dimension).collect()
}

pub fn add_primitives(primitives: &Primitives) -> Result<()> {
    primitives.add("grid", |lua, _, table: Table| handle(lua, Space::grid(lists(lua, &table)?)))?;
    primitives.add("zip", |lua, _, table: Table| handle(lua, zip(lua, &table)?))?;
    primitives.add("points", |lua, _, rows: Table| {
        let points = rows.sequence_values::<Table>().map(|row| values::point(lua, &row?));
        handle(lua, Space::Points(points.collect::<Result<_>>()?))
    })?;
    primitives.add("random", |lua, _, (table, count, seed): (Table, u64, i64)| {
        check_size(count)?;
        handle(lua, Space::Points(sample_points(&dimensions(lua, &table)?, count, seed as u64)))
    })?;
    primitives.add("product", |lua, _, (left, right): (AnyUserData, AnyUserData)| {
        let (left, right) = (space(&left)?, space(&right)?);
        if let Some(name) = left.names().intersection(&right.names()).next() {
            refuse!("both sides of * have the variable '{name}'; for the points of either, use +");
        }
        handle(lua, Space::Product(vec![left, right]))
    })?;
    primitives.add("union", |lua, _, handles: Table| {
        let mut parts = Vec::new();
        for part in handles.sequence_values() {
            // Kept flat, so that a space which a loop adds up does not nest as deep as the loop is long.
            match space(&part?)? {
                Space::Union(union) => parts.extend(Vec::from(union)),
                other => parts.push(other),
            }
        }
        handle(lua, Space::union(parts))
    })?;
    primitives.add("count_stored", |_, host, numbers: Vec<f64>| {
        let Ok(workspace) = host.workspace() else { return Ok(0) };
        if host.long_numbers.get().is_none() {
            _ = host.long_numbers.set(workspace.session.store()?.long_numbers()?);
        }
        let is_stored =
            |number: &&f64| host.long_numbers.get().is_some_and(|all| all.contains(&number::spell(**number)));
        Ok(numbers.iter().filter(is_stored).count())
    })?;
    primitives.add("subset", |lua, _, (of, keep): (AnyUserData, Function)| {
        let (of, mut kept) = (space(&of)?, Vec::new());
        check_size(of.len())?;
        for (point, index) in of.points().zip(0..) {
            let verdict = signals::unattended(|| call::call(lua, &keep, values::point_to_lua(lua, &point.0)?))?;
            kept.extend((!verdict.is_nil() && verdict.as_boolean() != Some(false)).then_some(index));
        }
        handle(lua, Space::Subset { of: Box::new(of), kept })
    })?;
    primitives.add("size", |_, _, of: AnyUserData| Ok(of.borrow::<Space>()?.len().min(i64::MAX as u64)))?;
    primitives.add("text", |lua, _, (name, given): (String, mlua::Value)| {
        Ok(values::value(lua, &name, &given)?.text.to_string())
    })
}
