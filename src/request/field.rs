//! The types that a field of a request can have.

use std::num::NonZero;
use std::rc::Rc;
use std::time::Duration;

use super::given::{Given, GivenKind};
use super::values;
use super::work::{Cmd, Env, Function, Stdin};
use crate::model::column::ColumnRef;
use crate::model::error::{Error, Result};
use crate::model::margin::Margin;
use crate::model::point::{Point, Value};
use crate::model::random::Dimension;
use crate::model::space::Space;
use crate::model::ticket::Amount;
use crate::model::time::parse_duration;

/// How the words of a flag become a value.
#[derive(Clone, Copy, PartialEq)]
pub enum FlagKind {
    /// It takes no word, and stands for `true`.
    Switch,
    Text,
    Number,
    /// It may repeat, and gives a list.
    Texts,
    /// It may repeat, and each word is `NAME=VALUE`.
    Values,
    /// It may repeat, and each word is `NAME=A,B`.
    Lists,
}

/// The type of a field: how it is read and checked, and how it is described.
pub trait Field: Sized {
    /// How an error message describes a valid value, such as "true or false".
    const WANTED: &'static str;
    /// The type in LuaLS's notation.
    const LUA_TYPE: &'static str;
    const FLAG: FlagKind = FlagKind::Text;

    /// Returns `None` for a value that is not what is [`Self::WANTED`].
    fn read(name: &str, given: &dyn Given) -> Result<Option<Self>>;
}

impl<T: Field> Field for Option<T> {
    const WANTED: &'static str = T::WANTED;
    const LUA_TYPE: &'static str = T::LUA_TYPE;
    const FLAG: FlagKind = T::FLAG;

    fn read(name: &str, given: &dyn Given) -> Result<Option<Self>> {
        Ok(T::read(name, given)?.map(Some))
    }
}

/// Implements [`Field`] from its three constants and the body of `read`.
macro_rules! field {
    ($type:ty, $wanted:literal, $lua_type:literal, $flag:ident, |$name:pat_param, $given:ident| $read:expr) => {
        impl $crate::request::field::Field for $type {
            const WANTED: &'static str = $wanted;
            const LUA_TYPE: &'static str = $lua_type;
            const FLAG: $crate::request::field::FlagKind = $crate::request::field::FlagKind::$flag;

            fn read(
                $name: &str,
                $given: &dyn $crate::request::given::Given,
            ) -> $crate::model::error::Result<Option<Self>> {
                // The value is bound first, because braces that rustfmt adds around a long argument of `Ok` would cause
                // a warning.
                let value = $read;
                Ok(value)
            }
        }
    };
}
pub(super) use field;

/// The text of a string.
pub fn text(given: &dyn Given) -> Option<String> {
    if let GivenKind::Text(text) = given.kind() {
        Some(text)
    } else {
        None
    }
}

/// Parses a string with the type's `FromStr`.
pub fn parsed<T: std::str::FromStr<Err = Error>>(given: &dyn Given) -> Result<Option<T>> {
    text(given).map(|text| text.parse()).transpose()
}

/// Reads a table with `read`.
pub fn table<T>(
    given: &dyn Given,
    read: impl FnOnce(&dyn Given) -> Result<T>,
) -> Result<Option<T>> {
    if let GivenKind::Table = given.kind() {
        read(given).map(Some)
    } else {
        Ok(None)
    }
}

field!(
    bool,
    "true or false",
    "boolean",
    Switch,
    |_, given| match given.kind() {
        GivenKind::Bool(truth) => Some(truth),
        _ => None,
    }
);

field!(String, "a string", "string", Text, |_, given| text(given));

field!(ColumnRef, "a string", "string", Text, |_, given| text(
    given
)
.map(ColumnRef::from));

field!(i64, "a whole number", "integer", Number, |_, given| given
    .kind()
    .whole());

field!(
    f64,
    "a number",
    "number",
    Number,
    |_, given| match given.kind() {
        GivenKind::Int(whole) => Some(whole as f64),
        GivenKind::Float(float) => Some(float).filter(|float| float.is_finite()),
        _ => None,
    }
);

field!(
    Amount,
    "a whole number, or a fraction from 0.001 to 1",
    "number",
    Number,
    |name, given| f64::read(name, given)?.and_then(Amount::new)
);
field!(
    Margin,
    "a number, or a percentage such as \"3%\"",
    "number|string",
    Number,
    |name, given| match f64::read(name, given)? {
        Some(size) => Some(Margin::Absolute(size)),
        None => parsed(given)?,
    }
);

field!(
    usize,
    "a whole number, 0 or more",
    "integer",
    Number,
    |_, given| { given.kind().whole().and_then(|whole| whole.try_into().ok()) }
);

field!(
    NonZero<usize>,
    "a whole number, 1 or more",
    "integer",
    Number,
    |name, given| { usize::read(name, given)?.and_then(NonZero::new) }
);

field!(
    Vec<String>,
    "a string or a list of strings",
    "string|string[]",
    Texts,
    |name, given| match given.kind() {
        GivenKind::Text(_) | GivenKind::Table => Some(values::texts(name, given)?),
        _ => None,
    }
);

field!(
    Duration,
    "seconds, or text such as \"10m\"",
    "exp.Duration",
    Text,
    |name, given| match given.kind() {
        GivenKind::Int(_) | GivenKind::Float(_) | GivenKind::Text(_) => {
            Some(
                parse_duration(&given.value(name)?.text)
                    .map_err(|why| Error::invalid(format!("'{name}': {why}")))?,
            )
        }
        _ => None,
    }
);

field!(
    Value,
    "a value of a variable",
    "string|number|boolean",
    Text,
    |name, given| match given.kind() {
        GivenKind::Bool(_) | GivenKind::Int(_) | GivenKind::Float(_) | GivenKind::Text(_) =>
            Some(given.value(name)?),
        _ => None,
    }
);

field!(
    Vec<Value>,
    "a list of one value or more",
    "exp.Value[]",
    Texts,
    |name, given| {
        given
            .items(name)?
            .map(|_| values::list(name, given))
            .transpose()?
            .filter(|values| !values.is_empty())
    }
);

field!(
    Point,
    "a table",
    "table<string, any>",
    Values,
    |_, given| table(given, values::point)?
);

field!(Space, "a table", "exp.Space|table", Lists, |name, given| {
    table(given, |given| values::space(name, given))?
});

field!(
    Vec<Dimension>,
    "a plain table of distributions",
    "exp.Dimensions",
    Text,
    |_, given| { table(given, values::dimensions)? }
);

field!(
    Rc<dyn Function>,
    "a function",
    "function",
    Text,
    |_, given| match given.kind() {
        GivenKind::Function(function) => Some(function),
        _ => None,
    }
);

field!(
    Cmd,
    "a list, a string or a function",
    "exp.Command|fun(vars: exp.Vars, ctx: exp.Context): exp.Command",
    Text,
    |_, given| match given.kind() {
        GivenKind::Function(function) => Some(Cmd::Computed(function)),
        _ => values::draft(given)?.map(Cmd::Plain),
    }
);

field!(
    Stdin,
    "a string or a function",
    "string|exp.Literal|fun(vars: exp.Vars, ctx: exp.Context): string",
    Text,
    |_, given| match given.kind() {
        GivenKind::Function(function) => Some(Stdin::Computed(function)),
        _ => values::word(given).map(Stdin::Plain),
    }
);

field!(Env, "a table", "table<string, any>", Values, |_, given| {
    table(given, |given| {
        let literal = values::named(given)?
            .into_iter()
            .filter(|(_, value)| value.literal().is_some());
        Ok(Env {
            values: values::point(given)?,
            literal: literal.map(|(name, _)| name).collect(),
        })
    })?
});
