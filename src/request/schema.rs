//! Declaring a request once, for its checks, its flags and its LuaLS class.

use super::field::FlagKind;
use super::given::Given;
use crate::model::error::{Result, refuse};
use crate::model::text::suggest;

/// How a field is given on the command line.
pub struct Flag {
    /// The flag's name, where that is not the field's with `-` for `_`.
    pub long: &'static str,
    /// A second name, which the help does not show.
    pub alias: Option<&'static str>,
    pub short: Option<char>,
    /// What the help calls its value.
    pub value: &'static str,
    /// Whether its value may begin with `-`.
    pub any_text: bool,
}

impl Flag {
    pub const PLAIN: Self = Self {
        long: "",
        alias: None,
        short: None,
        value: "VALUE",
        any_text: false,
    };
}

/// The description of one field.
pub struct FieldInfo {
    identifier: &'static str,
    doc: &'static str,
    pub wanted: &'static str,
    pub lua_type: &'static str,
    pub flag_kind: FlagKind,
    pub flag: Option<Flag>,
}

impl FieldInfo {
    /// Describes a field of type `T` with this identifier and doc comment.
    pub const fn new<T: super::field::Field>(
        identifier: &'static str,
        doc: &'static str,
        lua_types: &[&'static str],
        flag: Option<Flag>,
    ) -> Self {
        let lua_type = if let [own] = lua_types {
            *own
        } else {
            T::LUA_TYPE
        };
        Self {
            identifier,
            doc,
            wanted: T::WANTED,
            lua_type,
            flag_kind: T::FLAG,
            flag,
        }
    }

    /// The name in Lua and JSON.
    pub fn name(&self) -> &'static str {
        self.identifier.trim_start_matches("r#")
    }

    /// The name of its flag, without the dashes before it.
    pub fn long(&self) -> String {
        let own = self
            .flag
            .as_ref()
            .map(|flag| flag.long)
            .filter(|long| !long.is_empty());
        own.unwrap_or(self.name()).replace('_', "-")
    }

    /// The doc comment on one line.
    pub fn help(&self) -> &'static str {
        self.doc.trim()
    }
}

/// The description of a request.
pub struct Schema {
    /// Its class in LuaLS.
    pub class: &'static str,
    pub fields: &'static [FieldInfo],
    /// The other requests whose fields it includes.
    pub parts: &'static [&'static Schema],
}

impl Schema {
    /// Its own fields, then those of its parts.
    pub fn all_fields(&self) -> Vec<&'static FieldInfo> {
        self.fields
            .iter()
            .chain(self.parts.iter().flat_map(|part| part.all_fields()))
            .collect()
    }
}

/// The options of an operation. [`request!`] implements this.
pub trait Request: Default {
    const SCHEMA: &'static Schema;

    /// Sets a field. Returns `false` if there is none of that name, or the value is not of its type.
    fn set(&mut self, name: &str, given: &dyn Given) -> Result<bool>;
}

/// Where a request comes from, which decides how a message names its fields.
#[derive(Clone, Copy)]
pub enum OptionSource<'a> {
    /// The options of a call, such as `e:sweep`.
    Call(&'a str),
    Flags,
}

/// Fills a request from a table.
pub fn read<R: Request>(given: &dyn Given, origin: OptionSource) -> Result<R> {
    let call = if let OptionSource::Call(call) = origin {
        call
    } else {
        "the command"
    };
    let Some(mut fields) = given.fields()? else {
        refuse!(
            "{call} takes a table of named options, but {} is none or one has no name",
            given.kind().describe()
        );
    };
    let known = R::SCHEMA.all_fields();
    for field in &known {
        fields.extend(
            given
                .inherited(field.name())?
                .map(|value| (field.name().into(), value)),
        );
    }
    let mut request = R::default();
    for (name, value) in fields {
        let Some(field) = known.iter().find(|field| field.name() == &*name) else {
            let mut names: Vec<_> = known.iter().map(|field| field.name()).collect();
            names.sort_unstable();
            refuse!("{call} has no option '{name}'{}", suggest(&name, names));
        };
        if !request.set(&name, &*value)? {
            let label = match origin {
                OptionSource::Call(_) => format!("the option '{name}'"),
                OptionSource::Flags => format!("--{}", field.long()),
            };
            refuse!(
                "{label} must be {}, not {}",
                field.wanted,
                value.kind().describe()
            );
        }
    }
    Ok(request)
}

/// Declares a request: a struct, with its LuaLS class after `as` and the requests that it includes after `with`.
///
/// A field's doc comment is its help. `#[flag(...)]` makes it a flag too, with any members of [`Flag`]; `#[lua("...")]`
/// narrows its LuaLS type; and `= value` after its type is its default. A field that no code reads fails the build.
macro_rules! request {
    (
        $(#[doc = $about:literal])+
        pub struct $name:ident as $class:literal $(with $($part:ident: $part_type:ty),+)? {$(
            $(#[doc = $doc:literal])+
            $(#[flag($($key:ident = $setting:expr),*)])?
            $(#[lua($lua_type:literal)])?
            $field:ident: $type:ty $(= $default:expr)?,
        )*}
    ) => {
        $(#[doc = $about])+
        #[deny(dead_code)]
        pub struct $name {
            $($(pub $part: $part_type,)+)?
            $($(#[doc = $doc])+ pub $field: $type,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($($part: Default::default(),)+)? $($field: request!(@default $($default)?),)* }
            }
        }

        impl $crate::request::schema::Request for $name {
            const SCHEMA: &'static $crate::request::schema::Schema = &$crate::request::schema::Schema {
                class: $class,
                fields: &[$($crate::request::schema::FieldInfo::new::<$type>(
                    stringify!($field),
                    concat!($($doc),+),
                    &[$($lua_type)?],
                    request!(@flag $(($($key = $setting),*))?),
                )),*],
                parts: &[$($(<$part_type as $crate::request::schema::Request>::SCHEMA),+)?],
            };

            fn set(&mut self, name: &str, given: &dyn $crate::request::given::Given) -> $crate::model::error::Result<bool> {
                $(if name == stringify!($field).trim_start_matches("r#") {
                    let value = <$type as $crate::request::field::Field>::read(name, given)?;
                    return Ok(value.map(|value| self.$field = value).is_some());
                })*
                $($(if $crate::request::schema::Request::set(&mut self.$part, name, given)? {
                    return Ok(true);
                })+)?
                Ok(false)
            }
        }
    };
    (@default) => { Default::default() };
    (@default $default:expr) => { $default };
    (@flag) => { None };
    (@flag ($($key:ident = $setting:expr),*)) => {
        Some($crate::request::schema::Flag { $($key: $setting,)* ..$crate::request::schema::Flag::PLAIN })
    };
}
pub(super) use request;
