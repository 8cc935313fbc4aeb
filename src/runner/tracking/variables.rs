//! Works out the variables of a tracked run, from its command, its config files and `--var`.

use std::cmp::Ordering;
use std::path::Path;

use indexmap::IndexMap;
use serde_json::Value as Json;
use sha2::{Digest, Sha256};

use crate::files;
use crate::input::arguments::Arguments;
use crate::input::config::{self, ConfigFormat};
use crate::model::context::Tracked;
use crate::model::error::{Result, refuse};
use crate::model::ids::RunId;
use crate::model::json::Object;
use crate::model::library::PARAMETER_KEYS;
use crate::model::number;
use crate::model::point::{CASE, Point, REV, Value, check_name};
use crate::model::run::{Command, Run};
use crate::model::secrets::{MASK, SecretValues, is_secret};
use crate::model::text::hex;

/// The variable that holds the program, the script and the positional words.
const COMMAND: &str = "command";
/// A config with more keys than this is more likely to be data.
const MOST_KEYS: usize = 1_000;
/// A flag or a file that has one of these in its name is taken for a config.
const CONFIG_WORDS: [&str; 6] = ["conf", "cfg", "param", "setting", "args", "recipe"];

/// All that is stored of a tracked command.
#[derive(Default)]
pub struct TrackedCommand {
    /// Its words, with the secrets masked.
    pub words: Vec<String>,
    pub secrets: SecretValues,
    pub details: Tracked,
    /// The id that its run must get, if that was settled before the program could start.
    pub run: Option<RunId>,
    pub warnings: Vec<String>,
    variables: IndexMap<String, String>,
}

/// Returns the hash by which a later sweep tells whether a config has changed.
pub fn config_hash(path: &str) -> Option<String> {
    Some(hex(&Sha256::digest(files::read(Path::new(path)).ok()?)))
}

/// Gives `--batch-size` the name that a config or argparse would, and moves the names that exp acts on out of the way.
fn variable_name(name: &str) -> String {
    match name {
        COMMAND | CASE | REV | "" => format!("arg.{name}"),
        _ => name.replace(['-', '=', '\0'], "_"),
    }
}

/// Writes `1e-3` and `0.001` alike. Other numbers stay as they are, since `3.10` and `007` may be names.
fn spelled(value: &str) -> String {
    let is_fraction = value.contains("e-") || value.contains("E-") || value.contains("0.000");
    match number::parse(value) {
        Some(number) if is_fraction && number.is_normal() => number::spell(number),
        _ if value == "True" || value == "False" => value.to_lowercase(),
        _ => value.to_owned(),
    }
}

/// Tells whether a file that a command names is its config, and not its data or its results.
fn is_config(flag: Option<&str>, path: &str) -> bool {
    let suggests = |name: &str| {
        CONFIG_WORDS
            .iter()
            .any(|word| name.to_lowercase().contains(word))
    };
    let is_written = |flag: &str| {
        flag == "o"
            || ["out", "save", "dump"]
                .iter()
                .any(|it| flag.starts_with(it))
    };
    let is_named_so = match (flag, ConfigFormat::of(path)) {
        (_, None) => false,
        (Some(flag), _) => !is_written(flag) && (flag == "c" || suggests(flag) || suggests(path)),
        (None, Some(format)) => format != ConfigFormat::Json || suggests(path),
    };
    is_named_so && Path::new(path).is_file()
}

impl TrackedCommand {
    /// Reads a command. `configs` and `given` are the values of `--config` and `--var`.
    pub fn read(words: &[String], configs: &[String], given: &Point) -> Result<Self> {
        let mut command = Self::default();
        // A key that the shell has filled in is a secret under any flag.
        for (name, value) in std::env::vars_os() {
            if let (Some(name), Some(value)) = (name.to_str(), value.to_str())
                && value.len() >= 8
                && is_secret(name, value)
                && words.iter().any(|word| word.contains(value))
            {
                command.secrets.add(value);
            }
        }
        let arguments = Arguments::read(words, &mut command.secrets);
        let program = Command::Words(arguments.others.clone()).line();
        command.variables.insert(COMMAND.into(), program);

        let positional = arguments.others.iter().filter(|path| is_config(None, path));
        let named = arguments
            .settings
            .iter()
            .filter(|(flag, path)| is_config(Some(flag), path));
        for path in positional
            .chain(named.map(|(_, path)| path))
            .filter(|it| !configs.contains(it))
        {
            if let Err(error) = command.add_config(path) {
                command
                    .warnings
                    .push(format!("{error}; its keys are not recorded"));
            }
        }
        configs
            .iter()
            .try_for_each(|path| command.add_config(path))?;

        let mut flags: IndexMap<String, Vec<String>> = IndexMap::new();
        for (name, value) in &arguments.settings {
            flags
                .entry(variable_name(name))
                .or_default()
                .push(spelled(value));
        }
        for (name, values) in flags {
            let items: Vec<_> = values
                .iter()
                .map(|value| Value::inferred(value).to_json())
                .collect();
            let value = match &values[..] {
                [value] => value.clone(),
                _ => format!("[{}]", items.join(",")),
            };
            command.variables.insert(name, value);
        }
        for (name, value) in given.pairs() {
            check_name(name)?;
            let Some(value) = command.secrets.screen(name, value) else {
                refuse!(
                    "--var {name} looks like a secret, which exp does not store; give it another name"
                );
            };
            command.variables.insert(name.into(), value.clone());
            command.details.given.insert(name.into(), value);
        }
        command.words = arguments
            .words
            .iter()
            .map(|word| command.secrets.mask_text(word))
            .collect();
        Ok(command)
    }

    /// Adds a setting of the program, unless it is a secret or the run has that variable already.
    pub fn add(&mut self, name: &str, value: &str) {
        if let Some(value) = self.secrets.screen(name, value) {
            self.variables
                .entry(variable_name(name))
                .or_insert(spelled(&value));
        }
    }

    /// Returns the run's variables.
    pub fn point(&self) -> Point {
        let value = |text: &str| Value::inferred(&self.secrets.mask_text(text));
        Point(
            self.variables
                .iter()
                .map(|(name, text)| (name.as_str().into(), value(text)))
                .collect(),
        )
    }

    fn add_config(&mut self, path: &str) -> Result<()> {
        if self.details.configs.contains_key(path) {
            return Ok(());
        }
        let read = config::read(path);
        // No file has the empty hash, so a run whose config could not be read never stands in for another.
        let hash = read.as_ref().ok().and_then(|_| config_hash(path));
        self.details
            .configs
            .insert(path.into(), hash.unwrap_or_default());
        if read.is_err() {
            // The file may still be kept as code.
            let text = config::text(path).unwrap_or_default();
            self.secrets.screen("", &text);
        }
        let mut keys = Vec::new();
        for (key, value) in read? {
            self.flatten(key, value, &mut keys);
        }
        if keys.len() > MOST_KEYS {
            refuse!("the config {path} has more than {MOST_KEYS} keys");
        }
        let stem = Path::new(path)
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy();
        for (key, value) in keys {
            // exp cannot know which of two configs the program prefers, so it keeps both values.
            match self.variables.get(&variable_name(&key)) {
                Some(other) if *other != spelled(&value) => {
                    self.add(&format!("{stem}.{key}"), &value)
                }
                _ => self.add(&key, &value),
            }
        }
        Ok(())
    }

    /// Lists the values under a key, each with its dotted name. A list is one value.
    fn flatten(&mut self, name: String, mut value: Json, keys: &mut Vec<(String, String)>) {
        if let Json::Object(members) = value {
            for (key, value) in members {
                self.flatten(format!("{name}.{key}"), value, keys);
            }
            return;
        }
        self.mask_secrets(&name, &mut value);
        match value {
            Json::String(text) if text == MASK => {}
            Json::String(text) => keys.push((name, text)),
            Json::Number(number) if number.is_f64() => {
                keys.push((name, format!("{:?}", number.as_f64().unwrap_or_default())))
            }
            other => keys.push((name, other.to_string())),
        }
    }

    fn mask_secrets(&mut self, name: &str, value: &mut Json) {
        match value {
            Json::Array(items) => items
                .iter_mut()
                .for_each(|item| self.mask_secrets(name, item)),
            Json::Object(members) => members
                .iter_mut()
                .for_each(|(key, it)| self.mask_secrets(key, it)),
            Json::String(text) => *text = self.secrets.screen(name, text).unwrap_or(MASK.into()),
            other if self.secrets.screen(name, &other.to_string()).is_none() => {
                *other = MASK.into()
            }
            _ => {}
        }
    }
}

/// Adds the parameters that a library has logged to the variables of a tracked run. If the run has another value under a
/// parameter's name, as when the program scales `--lr`, the parameter becomes `params.NAME`.
pub fn with_parameters(point: &Point, parameters: &Object) -> Point {
    let mut all = point.clone();
    for (name, json) in parameters.iter().filter(|(_, json)| *json != "null") {
        let text =
            spelled(&serde_json::from_str::<String>(json).unwrap_or_else(|_| json.to_owned()));
        let is_same = |own: &Value| {
            own.text.replace(' ', "") == text.replace(' ', "")
                || number::compare(&own.text, &text) == Some(Ordering::Equal)
        };
        let name = variable_name(name);
        let name = match all.get(&name) {
            Some(own) if is_same(own) => continue,
            Some(_) => format!("{}.{name}", PARAMETER_KEYS[0]),
            None => name,
        };
        if all.get(&name).is_none() && check_name(&name).is_ok() {
            all.0.push((name.into(), Value::inferred(&text)));
        }
    }
    all
}

/// Returns the variables of a tracked run as logged parameters, for a sweep that gives it other variables.
pub fn as_parameters(run: &Run) -> Object {
    let (mut parameters, prefix) = (Object::default(), format!("{}.", PARAMETER_KEYS[0]));
    for (name, text) in run.vars.iter().filter(|(name, _)| *name != COMMAND) {
        parameters.insert(
            name.strip_prefix(&prefix).unwrap_or(name),
            Value::inferred(text).to_json(),
        );
    }
    parameters
}
