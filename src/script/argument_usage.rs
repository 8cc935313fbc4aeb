//! Finds the keys of `--set` that nothing uses.
//!
//! This reads the source instead of watching `exp.args`. So that table stays a plain one, and the warning comes before
//! anything is launched. Where the source leaves a doubt, there is no warning.

use std::collections::BTreeSet;
use std::path::Path;

use super::source::ScriptSource;
use super::template_modules;
use super::templates::Template;
use super::vm::ScriptArguments;
use crate::code::imports::imports;
use crate::code::redact::lexer::{self, TokenKind};
use crate::model::experiment::{Role, Variable};
use crate::model::text::suggest;

/// A script that has one of these names may run code that is not among its modules.
const LOADERS: [&str; 5] = ["dofile", "loadfile", "load", "package", "template"];
/// With one of these, a command gets all the variables without naming them.
const PASS_ALL_VARIABLES: [&str; 3] = ["EXP_PARAMS", "params_file", "flags"];

/// What a script and its modules do with the values of `--set`.
#[derive(Default)]
pub struct ArgumentUsage {
    script: String,
    keys: Vec<String>,
    /// The keys that they read from `exp.args`.
    read: BTreeSet<String>,
    /// Whether they may read other keys too, as with `pairs(exp.args)`.
    may_read_any: bool,
    /// Whether they may use a variable without naming it.
    may_use_any_variable: bool,
    /// The names that they write after a dot.
    fields: BTreeSet<String>,
    /// Their strings, and the words after `--`.
    texts: Vec<String>,
    /// The modules that they require by name.
    required: BTreeSet<String>,
}

impl ArgumentUsage {
    pub fn of(source: &ScriptSource, arguments: &ScriptArguments) -> Self {
        let mut usage = Self {
            script: source.name.clone(),
            keys: arguments.pairs.keys().cloned().collect(),
            texts: arguments.words.clone(),
            ..Self::default()
        };
        if !usage.keys.is_empty() {
            usage.add_source(&source.text());
            for path in imports(Path::new(&source.name), Path::new("")) {
                if let Ok(module) = ScriptSource::read(&path) {
                    usage.add_source(&module.text());
                }
            }
        }
        usage
    }

    fn add_source(&mut self, source: &str) {
        let tokens = lexer::tokens(source);
        let text = |at: usize| tokens.get(at).map_or("", |token| token.text);
        let string = |at: usize| match &tokens.get(at)?.kind {
            TokenKind::Text(inside) => Some(&source[inside.clone()]),
            _ => None,
        };
        for at in 0..tokens.len() {
            let before = |back: usize| at.checked_sub(back).map_or("", text);
            self.texts.extend(string(at).map(str::to_owned));
            if before(1) == "." {
                self.fields.insert(text(at).to_owned());
            }
            match (text(at), text(at + 1)) {
                ("args", ".") => _ = self.read.insert(text(at + 2).to_owned()),
                ("args", "[") if string(at + 2).is_some() && text(at + 3) == "]" => {
                    self.read.extend(string(at + 2).map(str::to_owned))
                }
                // These are a template's own field, and both sides of `local args = exp.args`.
                ("args", "=") => {}
                ("args", _) if [5, 4, 3].map(before) == ["local", "args", "="] => {}
                ("args", _) => self.may_read_any = true,
                ("require", _)
                    if string(at + 1).or(string(at + 2)).is_none() || text(at + 3) == ".." =>
                {
                    self.may_read_any = true
                }
                ("require", _) => {
                    self.add_required(string(at + 1).or(string(at + 2)).unwrap_or_default())
                }
                (name, "(" | "." | ",") if LOADERS.contains(&name) => {
                    self.may_read_any |= before(1) != "." || before(2) == "exp"
                }
                ("vars", "[") => self.may_use_any_variable |= string(at + 2).is_none(),
                ("vars", ")" | ",") => {
                    let is_parameter = (1..=4).any(|back| before(back) == "function");
                    self.may_use_any_variable |= !is_parameter && before(1) != ".";
                }
                _ => {}
            }
        }
    }

    /// Reads a module that is built in. The user's own are found by `imports`.
    fn add_required(&mut self, name: &str) {
        if self.required.insert(name.to_owned())
            && let Some(source) = template_modules::source(name)
        {
            self.add_source(source);
        }
    }

    fn is_read(&self, key: &str) -> bool {
        self.may_read_any || self.read.contains(key)
    }

    fn warning_of_unread(&self, key: &str) -> String {
        format!(
            "--set {key} has no effect, since {} never reads exp.args.{key}{}",
            self.script,
            suggest(key, &self.read)
        )
    }

    /// The warnings that apply if the script is no template.
    pub fn warnings_for_script(&self) -> Vec<String> {
        let unread = self.keys.iter().filter(|key| !self.is_read(key));
        unread.map(|key| self.warning_of_unread(key)).collect()
    }

    fn may_use_variable(&self, name: &str) -> bool {
        let is_mentioned = |name: &str, written: &str| {
            self.fields.contains(name)
                || self
                    .texts
                    .iter()
                    .any(|text| text == name || text.contains(written))
        };
        self.is_read(name)
            || self.may_use_any_variable
            || is_mentioned(name, &format!("{{{name}}}"))
            || PASS_ALL_VARIABLES.iter().any(|way| is_mentioned(way, way))
    }

    /// The warnings for a template. `given` are the variables that `--set` has made.
    ///
    /// An unused independent needs none here, since the sweep notices that its points get the same command.
    pub fn warnings_for_template(
        &self,
        template: &Template,
        given: &[Variable],
        has_run: bool,
    ) -> Vec<String> {
        let mut warnings = Vec::new();
        if has_run && self.keys.iter().any(|key| key == "repeats") && !self.is_read("repeats") {
            warnings.push(self.warning_of_unread("repeats"));
        }
        let own = || template.variables.iter().map(|variable| &*variable.name);
        for Variable { name, role, .. } in given {
            if *role == Role::Control
                && own().all(|own| own != &**name)
                && !self.may_use_variable(name)
            {
                let known = own().chain(template.args.iter().map(|arg| arg.name.as_str()));
                warnings.push(format!(
                    "--set {name} only labels the runs, since neither {} nor the command uses '{name}'{}",
                    self.script,
                    suggest(name, known)
                ));
            }
        }
        warnings
    }
}
