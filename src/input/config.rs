//! Reads a program's config file, which is JSON, YAML or TOML.

use std::collections::HashMap;
use std::io::Read;
use std::path::Path;

use serde_json::{Map, Value as Json};
use yaml_rust2::parser::{Event, Parser};
use yaml_rust2::{Yaml, YamlLoader};

use super::{document, encoding};
use crate::files;
use crate::model::error::{Error, Result, describe_io};

const MOST_BYTES: u64 = 1 << 20;
const MOST_DEPTH: usize = 64;
/// The most values that a YAML file may have once its aliases are expanded.
const MOST_YAML_VALUES: usize = 100_000;

/// The format of a config file.
#[derive(Clone, Copy, PartialEq)]
pub enum ConfigFormat {
    Json,
    Yaml,
    Toml,
}

impl ConfigFormat {
    /// Tells the format by the file's extension.
    pub fn of(path: &str) -> Option<Self> {
        match &*Path::new(path).extension()?.to_str()?.to_lowercase() {
            "json" => Some(Self::Json),
            "yaml" | "yml" => Some(Self::Yaml),
            "toml" => Some(Self::Toml),
            _ => None,
        }
    }
}

/// Returns the keys of a config file with their values.
pub fn read(path: &str) -> Result<Map<String, Json>> {
    parse(path).map_err(|why| Error::invalid(format!("cannot read the config {path}: {why}")))
}

/// Returns the text of a config file, or why it has none.
pub fn text(path: &str) -> Result<String, String> {
    // Reading a pipe would take its content away from the program.
    if Path::new(path).metadata().is_ok_and(|it| !it.is_file()) {
        return Err("it is not a regular file".into());
    }
    let mut bytes = Vec::new();
    files::open(Path::new(path))
        .and_then(|file| file.take(MOST_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| describe_io(&error))?;
    if bytes.len() as u64 > MOST_BYTES {
        return Err("it is larger than 1 MiB".into());
    }
    let text = encoding::unicode(&bytes).or_else(|why| encoding::western(&bytes).ok_or(why));
    text.map(String::from)
}

fn parse(path: &str) -> Result<Map<String, Json>, String> {
    let format =
        ConfigFormat::of(path).ok_or("its name must end in .json, .yaml, .yml or .toml")?;
    let text = text(path)?;
    let value = match format {
        ConfigFormat::Json => {
            let standard =
                document::read_text(&text, 1, MOST_DEPTH).map_err(|it| it.to_string())?;
            serde_json::from_str(&standard).map_err(|it| it.to_string())?
        }
        ConfigFormat::Yaml => read_yaml(&text)?,
        ConfigFormat::Toml => from_toml(toml::Value::Table(text.parse().map_err(
            |error: toml::de::Error| {
                let before = text.bytes().take(error.span().map_or(0, |span| span.start));
                let line = before.filter(|&byte| byte == b'\n').count() + 1;
                format!("{} at line {line}", error.message())
            },
        )?)),
    };
    match value {
        Json::Object(keys) => Ok(keys),
        Json::Null => Ok(Map::new()),
        _ => Err("it does not consist of keys with values".into()),
    }
}

fn float(number: f64) -> Json {
    match number.is_finite() {
        true => number.into(),
        false => crate::model::number::spell(number).into(),
    }
}

fn from_toml(value: toml::Value) -> Json {
    match value {
        toml::Value::String(text) => text.into(),
        toml::Value::Integer(whole) => whole.into(),
        toml::Value::Float(number) => float(number),
        toml::Value::Boolean(truth) => truth.into(),
        toml::Value::Datetime(time) => time.to_string().into(),
        toml::Value::Array(items) => items.into_iter().map(from_toml).collect(),
        toml::Value::Table(keys) => keys
            .into_iter()
            .map(|(key, value)| (key, from_toml(value)))
            .collect(),
    }
}

fn read_yaml(text: &str) -> Result<Json, String> {
    check_yaml_size(text)?;
    let mut documents = YamlLoader::load_from_str(text).map_err(|error| error.to_string())?;
    documents.retain(|document| !document.is_null() && !document.is_badvalue());
    match documents.len() {
        0 | 1 => Ok(documents.pop().map_or(Json::Null, from_yaml)),
        _ => Err("it holds several documents".into()),
    }
}

/// Refuses a file that would not fit in memory, as a few lines of nested aliases can be made to.
fn check_yaml_size(text: &str) -> Result<(), String> {
    let mut parser = Parser::new_from_str(text);
    let (mut count, mut open, mut size_of_anchor) = (0, Vec::new(), HashMap::new());
    while count <= MOST_YAML_VALUES && open.len() <= MOST_DEPTH {
        match parser.next_token().map_err(|error| error.to_string())?.0 {
            Event::StreamEnd => return Ok(()),
            Event::SequenceStart(anchor, _) | Event::MappingStart(anchor, _) => {
                open.push((anchor, count));
                count += 1;
            }
            Event::SequenceEnd | Event::MappingEnd => {
                size_of_anchor.extend(open.pop().map(|(anchor, before)| (anchor, count - before)));
            }
            Event::Scalar(text, _, anchor, _) => {
                let size = 1 + text.len() / 100;
                size_of_anchor.insert(anchor, size);
                count += size;
            }
            Event::Alias(anchor) => count += size_of_anchor.get(&anchor).unwrap_or(&1),
            _ => {}
        }
    }
    Err(format!(
        "it has more than {MOST_YAML_VALUES} values, or more than {MOST_DEPTH} levels"
    ))
}

fn from_yaml(value: Yaml) -> Json {
    match value {
        Yaml::Real(ref text) if text.parse::<i128>().is_ok() => text.as_str().into(),
        Yaml::Real(_) => value.as_f64().map_or(Json::Null, float),
        Yaml::Integer(whole) => whole.into(),
        Yaml::String(text) => text.into(),
        Yaml::Boolean(truth) => truth.into(),
        Yaml::Array(items) => items.into_iter().map(from_yaml).collect(),
        Yaml::Hash(pairs) => {
            let mut keys = Map::new();
            for (key, value) in pairs {
                match (from_yaml(key), from_yaml(value)) {
                    (Json::String(key), merged) if key == "<<" => merge(&mut keys, merged),
                    (Json::String(key), value) => _ = keys.insert(key, value),
                    (key, value) => _ = keys.insert(key.to_string(), value),
                }
            }
            keys.into()
        }
        Yaml::Alias(_) | Yaml::Null | Yaml::BadValue => Json::Null,
    }
}

/// Applies YAML's merge key, which adds the keys that a mapping lacks.
fn merge(keys: &mut Map<String, Json>, merged: Json) {
    match merged {
        Json::Array(several) => several.into_iter().for_each(|one| merge(keys, one)),
        Json::Object(others) => {
            for (key, value) in others {
                keys.entry(key).or_insert(value);
            }
        }
        _ => {}
    }
}
