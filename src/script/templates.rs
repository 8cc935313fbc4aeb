//! Finding templates, and reading the table that one returns.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use indexmap::IndexMap;
use mlua::{Lua, Table};

use super::host::Host;
use super::source::Source;
use super::vm::Vm;
use super::{Arguments, values};
use crate::model::error::{Error, Result, refuse};
use crate::model::experiment::{Role, Variable, split_list};
use crate::model::point::{self, Texts};
use crate::model::text::suggest;
use crate::ops::experiments::{Setup, Suggestions};

macro_rules! built_in {
    ($($name:literal),+) => { [$(($name, include_str!(concat!("../../templates/", $name, ".lua")))),+] };
}
const BUILT_IN: [(&str, &str); 5] = built_in!("prompt-ab", "model-compare", "strategy-sweep", "param-sweep", "custom");
const FIELDS: [&str; 6] = ["description", "controls", "independents", "outputs", "example", "run"];

/// `maximize` or `minimize`, with its key.
type NamedGoal = HashMap<String, String>;

pub struct Template {
    pub name: String,
    pub description: String,
    pub variables: Vec<Variable>,
    /// Each key with a hint at its type.
    pub outputs: Texts,
    pub example: String,
}

/// The folders of the user's own templates; a later one wins.
fn folders() -> impl Iterator<Item = PathBuf> {
    let set = |name| std::env::var_os(name).filter(|folder| !folder.is_empty()).map(PathBuf::from);
    let config = set("XDG_CONFIG_HOME").or_else(|| Some(set("HOME")?.join(".config")));
    config.map(|config| config.join("exp/templates")).into_iter().chain([".exp/templates".into()])
}

/// Every template's name, with its file unless it is built in.
pub fn catalogue() -> IndexMap<String, Option<PathBuf>> {
    let mut found: IndexMap<_, _> = BUILT_IN.iter().map(|(name, _)| (name.to_string(), None)).collect();
    for folder in folders() {
        let mut files: Vec<_> = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()).collect();
        files.sort();
        for file in files.into_iter().filter(|file| file.extension().is_some_and(|extension| extension == "lua")) {
            found.insert(file.file_stem().unwrap_or_default().to_string_lossy().into_owned(), Some(file));
        }
    }
    found
}

pub fn find(name: &str) -> Result<Source> {
    let catalogue = catalogue();
    match (catalogue.get(name), BUILT_IN.iter().find(|(own, _)| *own == name)) {
        (Some(Some(file)), _) => Source::read(file),
        (_, Some((_, code))) => Source::new(&format!("{name}.lua"), Path::new(""), code.as_bytes()),
        _ => refuse!("unknown template '{name}'{}", suggest(name, catalogue.keys())),
    }
}

/// Runs a template only to look at it: without `io` and `os`, and within limits.
pub fn inspect(source: Source) -> Result<Template> {
    let host = Rc::new(Host::new(source, None));
    let vm = Vm::new(host.clone(), &Arguments::default())?;
    match vm.run_main(&[])? {
        mlua::Value::Table(table) => Template::read(&vm.lua, &host.source, &table),
        other => refuse!("{}: a template must return a table, not {}", host.source.name, other.type_name()),
    }
}

pub(super) fn is_template(table: &Table) -> bool {
    let has = |key: &str| table.raw_get::<mlua::Value>(key).is_ok_and(|value| !value.is_nil());
    !table.has_metatable() && (has("independents") || table.raw_get::<mlua::Function>("run").is_ok())
}

impl Template {
    pub(super) fn read(lua: &Lua, source: &Source, table: &Table) -> Result<Self> {
        let read = || {
            if let Some((name, _)) = values::named(lua, table)?.iter().find(|(name, _)| !FIELDS.contains(&&**name)) {
                refuse!("a template has no field '{name}'{}", suggest(name, FIELDS));
            }
            let text = |key: &str| Ok::<_, Error>(values::texts(lua, key, &table.get(key)?)?.join("\n"));
            let outputs = match table.get("outputs")? {
                mlua::Value::Table(hints) if hints.raw_len() == 0 => values::point(lua, &hints)?.texts(),
                keys => values::texts(lua, "outputs", &keys)?.into_iter().map(|key| (key, "any".into())).collect(),
            };
            let (description, example) = (text("description")?, text("example")?.trim_end().to_owned());
            Ok(Self { name: source.stem(), description, variables: values::variables(lua, table)?, outputs, example })
        };
        read().map_err(|error| Error::invalid(format!("{}: {error}", source.name)))
    }

    pub fn suggestions(self) -> Suggestions {
        Suggestions { template: self.name, variables: self.variables }
    }

    /// The experiment that `exp exec` makes of it with these `--set` pairs: its name, its set-up, and the goal if one
    /// was named.
    pub(super) fn instantiate(self, pairs: &Texts) -> Result<(String, Setup, Option<NamedGoal>)> {
        let (mut setup, mut name, mut goal) = (Setup::default(), self.name.clone(), None);
        for (key, text) in pairs {
            match key.as_str() {
                "name" => name.clone_from(text),
                "maximize" | "minimize" => _ = goal.get_or_insert_with(HashMap::new).insert(key.clone(), text.clone()),
                "repeats" if text.parse::<u64>().is_ok() => {}
                "repeats" => refuse!("--set repeats needs a whole number, not '{text}'"),
                _ => {
                    point::check_name(key)?;
                    let suggested =
                        self.variables.iter().find(|variable| *variable.name == **key).map(|variable| variable.role);
                    let values = split_list(text);
                    setup.replaces_suggestions |= suggested.is_none() && values.len() > 1;
                    setup.variables.push(match &values[..] {
                        [value] if suggested != Some(Role::Independent) => Variable::control(key, value.clone()),
                        _ => Variable::independent(key, values),
                    });
                }
            }
        }
        Ok((name, Setup { suggestions: Some(self.suggestions()), ..setup }, goal))
    }
}
