//! The arguments of a tool: their JSON Schema, and the words of the command line that they stand for.

use std::collections::HashSet;

use serde_json::{Map, Value as Json, json};

use crate::model::error::{Result, refuse};
use crate::model::experiment::split_list;
use crate::model::text::suggest;
use crate::request::{FlagKind, Given, Request};

pub type ToolArguments = Map<String, Json>;

/// The name and the help of each argument that the list of tools has described so far.
#[derive(Default)]
pub struct Described(HashSet<(&'static str, &'static str)>);

/// Where an argument goes.
#[derive(Clone, PartialEq)]
enum ArgumentPlace {
    Flag(String),
    /// After the flags. It must be given.
    Operand,
    /// The tool handles the argument itself, and does not pass it on.
    Own,
}

/// One argument that a tool takes.
#[derive(Clone)]
pub struct Parameter {
    pub name: &'static str,
    help: &'static str,
    pub kind: FlagKind,
    place: ArgumentPlace,
}

impl Parameter {
    /// Those of a request's fields that are flags. The list of tools has no room for their help.
    pub fn of<R: Request>() -> Vec<Self> {
        let fields = R::SCHEMA.all_fields().into_iter();
        fields
            .filter(|field| field.flag.is_some())
            .map(|field| Self {
                name: field.name(),
                help: "",
                kind: field.flag_kind,
                place: ArgumentPlace::Flag(field.long()),
            })
            .collect()
    }

    /// A flag that is in no request.
    pub fn flag(name: &'static str, kind: FlagKind, help: &'static str) -> Self {
        Self {
            place: ArgumentPlace::Flag(name.replace('_', "-")),
            ..Self::own(name, kind, help)
        }
    }

    pub fn operand(name: &'static str, help: &'static str) -> Self {
        Self {
            place: ArgumentPlace::Operand,
            ..Self::own(name, FlagKind::Text, help)
        }
    }

    pub fn own(name: &'static str, kind: FlagKind, help: &'static str) -> Self {
        Self {
            name,
            help,
            kind,
            place: ArgumentPlace::Own,
        }
    }

    /// Gives it a description in the list of tools.
    pub fn explain(&mut self, help: &'static str) {
        self.help = help;
    }

    fn schema(&self, described: &mut Described) -> Json {
        // Strict clients need one type for every value, at any depth. Values reach the command line as text, so that
        // type is string. A number or a boolean in its place is accepted all the same.
        let string = json!({ "type": "string" });
        let strings = json!({ "type": "array", "items": string });
        let mut schema = match self.kind {
            FlagKind::Switch => json!({ "type": "boolean" }),
            FlagKind::Text => string,
            FlagKind::Number => json!({ "type": "number" }),
            FlagKind::Texts => strings,
            FlagKind::Values => json!({ "type": "object", "additionalProperties": string }),
            FlagKind::Lists => json!({ "type": "object", "additionalProperties": strings }),
        };
        // The whole list takes room in an agent's context, so an argument that tools share is described only once.
        if !self.help.is_empty() && described.0.insert((self.name, self.help)) {
            schema["description"] = self.help.into();
        }
        schema
    }

    /// The values of its flag, one for each time that the flag is given.
    pub fn values(&self, given: &Json) -> Result<Vec<String>> {
        let name = self.name;
        match (self.kind, given) {
            (FlagKind::Switch, Json::Bool(true)) => Ok(Vec::new()),
            (FlagKind::Switch, _) => refuse!("'{name}' must be true or false"),
            (FlagKind::Values | FlagKind::Lists, Json::Object(members)) => {
                let pair = |(key, value): (&String, &Json)| match self.kind {
                    _ if key.contains('=') => refuse!("a name in '{name}' cannot hold '='"),
                    FlagKind::Lists if !value.is_array() => {
                        refuse!("'{key}' in '{name}' must be a list, as in [1, 2]")
                    }
                    FlagKind::Lists => Ok(format!("{key}={}", list(key, value)?)),
                    _ => Ok(format!("{key}={}", value.value(key)?.text)),
                };
                members.iter().map(pair).collect()
            }
            (FlagKind::Values, _) => refuse!("'{name}' must be an object, as in {{\"NAME\": 1}}"),
            (FlagKind::Lists, _) => {
                refuse!("'{name}' must be an object, as in {{\"NAME\": [1, 2]}}")
            }
            (FlagKind::Texts, Json::Array(items)) => {
                items.iter().map(|item| text(name, item)).collect()
            }
            _ => Ok(vec![text(name, given)?]),
        }
    }
}

/// A string, or a number or boolean as it is spelled.
pub fn text(name: &str, given: &Json) -> Result<String> {
    match given {
        Json::Array(_) | Json::Object(_) | Json::Null => {
            refuse!("'{name}' takes strings or numbers, not {given}")
        }
        _ => Ok(given.value(name)?.text.to_string()),
    }
}

/// The text of an argument that may be left out.
pub fn optional_text(arguments: &ToolArguments, name: &str) -> Result<Option<String>> {
    let given = arguments.get(name);
    given.map(|given| text(name, given)).transpose()
}

/// The values of a variable, as `--independent` takes them.
pub fn list(name: &str, given: &Json) -> Result<String> {
    let items = given
        .as_array()
        .map_or(std::slice::from_ref(given), Vec::as_slice);
    let values = items.iter().map(|item| Ok(item.value(name)?.text));
    let values = values.collect::<Result<Vec<_>>>()?;
    let escaped: Vec<_> = values
        .iter()
        .map(|value| value.replace(',', r"\,"))
        .collect();
    let joined = escaped.join(",");
    if !split_list(&joined)
        .into_iter()
        .map(|value| value.text)
        .eq(values)
    {
        refuse!(
            "'{name}' needs a value or more, with no white space around one and no \\ at its end; \
             for such values, pass a script as 'lua'"
        );
    }
    Ok(joined)
}

/// The JSON Schema of a tool's arguments.
pub fn schema(parameters: &[Parameter], described: &mut Described) -> Map<String, Json> {
    let properties = parameters
        .iter()
        .map(|each| (each.name.to_owned(), each.schema(described)));
    let required = parameters
        .iter()
        .filter(|each| each.place == ArgumentPlace::Operand);
    Map::from_iter([
        ("type".into(), "object".into()),
        ("properties".into(), Map::from_iter(properties).into()),
        ("required".into(), required.map(|each| each.name).collect()),
        ("additionalProperties".into(), false.into()),
    ])
}

/// Drops what clients send for an argument that they do not use: `null`, `""`, `[]`, `{}`, or `false` for a switch.
pub fn drop_unset(parameters: &[Parameter], arguments: &mut ToolArguments) {
    let is_switch = |name: &str| {
        parameters
            .iter()
            .any(|each| each.name == name && each.kind == FlagKind::Switch)
    };
    arguments.retain(|name, value| match value {
        Json::Null => false,
        Json::Bool(is_on) => *is_on || !is_switch(name),
        Json::Number(_) => true,
        Json::String(text) => !text.is_empty(),
        Json::Array(items) => !items.is_empty(),
        Json::Object(members) => !members.is_empty(),
    });
}

/// Refuses an argument that the tool lacks, is of the wrong shape, or is missing.
pub fn check(tool: &str, parameters: &[Parameter], arguments: &ToolArguments) -> Result<()> {
    for (name, given) in arguments {
        let Some(parameter) = parameters.iter().find(|each| each.name == name) else {
            let known = parameters.iter().map(|each| each.name);
            refuse!("{tool} has no argument '{name}'{}", suggest(name, known));
        };
        parameter.values(given)?;
    }
    let is_missing = |each: &&Parameter| {
        each.place == ArgumentPlace::Operand && !arguments.contains_key(each.name)
    };
    match parameters.iter().find(is_missing) {
        Some(missing) => refuse!("{tool} needs '{}': {}", missing.name, missing.help),
        None => Ok(()),
    }
}

/// Returns the flags for the arguments, then `--`, then the operands. The `--` keeps an operand from being read as a
/// flag.
pub fn words(parameters: &[Parameter], arguments: &ToolArguments) -> Result<Vec<String>> {
    let (mut flags, mut operands) = (Vec::new(), Vec::new());
    for parameter in parameters {
        let Some(given) = arguments.get(parameter.name) else {
            continue;
        };
        let values = parameter.values(given)?;
        match &parameter.place {
            ArgumentPlace::Flag(long) if parameter.kind == FlagKind::Switch => {
                flags.push(format!("--{long}"))
            }
            ArgumentPlace::Flag(long) => {
                flags.extend(values.iter().map(|value| format!("--{long}={value}")))
            }
            ArgumentPlace::Operand => operands.extend(values),
            ArgumentPlace::Own => {}
        }
    }
    flags.extend((!operands.is_empty()).then(|| "--".into()));
    Ok([flags, operands].concat())
}
