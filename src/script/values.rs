//! Lua's values as those of variables, points and lists.

use std::rc::Rc;

use mlua::{IntoLua, Lua, Table};

use super::json::{self, Key};
use crate::model::error::{Error, Result, refuse};
use crate::model::experiment::Variable;
use crate::model::number;
use crate::model::point::{self, Kind, Point, Value};
use crate::model::run::Goal;

/// What a table of the library is, such as a space or a distribution.
pub fn class_of(value: &mlua::Value) -> Option<String> {
    value.as_table()?.metatable()?.raw_get("__name").ok()
}

/// `name` says where the value stands, for a message.
pub fn value(lua: &Lua, name: &str, given: &mlua::Value) -> Result<Value> {
    Ok(match (given, class_of(given).as_deref()) {
        (_, Some("distribution")) => {
            refuse!("'{name}' is a distribution; put it in exp.random, or in the space of e:search")
        }
        (_, Some("space")) => refuse!("'{name}' is a space; join spaces with * or +"),
        (mlua::Value::String(text), _) => {
            Value::text(&text.to_str().map_err(|_| Error::invalid(format!("the value of '{name}' is not UTF-8")))?)
        }
        (mlua::Value::Integer(whole), _) => Value::int(*whole),
        (mlua::Value::Number(float), _) => Value::float(*float),
        (mlua::Value::Boolean(truth), _) => Value::new(&truth.to_string(), Kind::Bool),
        _ if given.is_table() || given.is_null() => Value::new(&json::encode(lua, given)?, Kind::Json),
        _ => refuse!("'{name}' must be a string, a number, a boolean or a table, not {}", given.type_name()),
    })
}

pub fn to_lua(lua: &Lua, value: &Value) -> Result<mlua::Value> {
    Ok(match (value.kind, number::parse(&value.text)) {
        (Kind::Int, Some(near)) => mlua::Value::Integer(value.text.parse().unwrap_or(near as i64)),
        (Kind::Float, Some(float)) => mlua::Value::Number(float),
        (Kind::Bool, _) => mlua::Value::Boolean(&*value.text == "true"),
        (Kind::Json, _) => json::decode(lua, &value.text)?,
        _ => (*value.text).into_lua(lua)?,
    })
}

/// The table, if it is a list. A gap is an error, since Lua would end the list there in silence.
pub fn as_list<'a>(name: &str, given: &'a mlua::Value) -> Result<Option<&'a Table>> {
    let Some(table) = given.as_table().filter(|_| class_of(given).is_none()) else { return Ok(None) };
    let keys = table.pairs::<mlua::Value, mlua::Value>().flatten();
    let (count, indexed) =
        keys.fold((0, 0), |(count, indexed), (key, _)| (count + 1, indexed + usize::from(key.is_integer())));
    match table.sequence_values::<mlua::Value>().count() {
        _ if indexed == 0 && count > 0 => Ok(None),
        length if length < indexed => refuse!("item {} of '{name}' is nil", length + 1),
        length if length < count => refuse!("'{name}' mixes a list with named fields"),
        _ => Ok(Some(table)),
    }
}

/// A lone value stands for a list of one.
pub fn list(lua: &Lua, name: &str, given: &mlua::Value) -> Result<Vec<Value>> {
    match as_list(name, given)? {
        Some(items) => items.sequence_values().map(|item| value(lua, name, &item?)).collect(),
        None => Ok(vec![value(lua, name, given)?]),
    }
}

pub fn texts(lua: &Lua, name: &str, given: &mlua::Value) -> Result<Vec<String>> {
    let text = |value: Value| match value.kind {
        Kind::Json | Kind::Bool => refuse!("'{name}' must hold strings, not {}", value.text),
        _ => Ok(value.text.to_string()),
    };
    if given.is_nil() { Ok(Vec::new()) } else { list(lua, name, given)?.into_iter().map(text).collect() }
}

/// The fields of a table that is keyed by names, in a fixed order.
pub fn named(lua: &Lua, table: &Table) -> Result<Vec<(Rc<str>, mlua::Value)>> {
    let field = |key: &Key| match key {
        Key::Name(name) => point::check_name(name).and(Ok((name.as_str().into(), table.raw_get(key)?))),
        Key::Index(_) => refuse!("expected names with values, as in {{lr = 0.1}}, but found a list"),
    };
    json::layout(lua, table)?.keys.iter().map(field).collect()
}

/// A null, as a row of a JSON file may have, is a variable that the point lacks.
pub fn point(lua: &Lua, table: &Table) -> Result<Point> {
    let fields = named(lua, table)?.into_iter().filter(|(_, given)| !given.is_null());
    fields.map(|(name, given)| value(lua, &name, &given).map(|value| (name, value))).collect::<Result<_>>().map(Point)
}

pub fn point_to_lua<'a>(lua: &Lua, pairs: impl IntoIterator<Item = &'a (Rc<str>, Value)>) -> Result<Table> {
    let table = lua.create_table()?;
    pairs.into_iter().try_for_each(|(name, value)| Ok::<_, Error>(table.raw_set(&**name, to_lua(lua, value)?)?))?;
    Ok(table)
}

/// The `controls` and `independents` of a table.
pub fn variables(lua: &Lua, table: &Table) -> Result<Vec<Variable>> {
    let fields = |key: &str| match table.get(key)? {
        mlua::Value::Nil => Ok(Vec::new()),
        mlua::Value::Table(fields) => named(lua, &fields),
        other => refuse!("'{key}' must be a table, not {}", other.type_name()),
    };
    let mut variables = Vec::new();
    for (name, given) in fields("controls")? {
        variables.push(Variable::control(&name, value(lua, &name, &given)?));
    }
    for (name, given) in fields("independents")? {
        match list(lua, &name, &given)? {
            values if values.is_empty() => refuse!("the independent '{name}' has no values"),
            values => variables.push(Variable::independent(&name, values)),
        }
    }
    Ok(variables)
}

pub fn goal(options: &Table) -> Result<Goal> {
    match (options.get("maximize")?, options.get("minimize")?) {
        (Some(metric), None) => Ok(Goal { metric, maximize: true }),
        (None, Some(metric)) => Ok(Goal { metric, maximize: false }),
        _ => refuse!("name one output key, as maximize = KEY or as minimize = KEY"),
    }
}
