//! The command `exec`.

use std::path::{Path, PathBuf};

use clap::Args;
use indexmap::IndexMap;

use super::context::CliContext;
use super::flags::Flags;
use super::supervise::{ExecFlags, resume_arguments};
use crate::model::error::{Result, refuse};
use crate::model::point::Texts;
use crate::model::text::{shell_word, suggest};
use crate::report::console;
use crate::request::Scheduling;
use crate::runner::ProcessOrigin;
use crate::script::{self, ScriptArguments, ScriptSource, catalogue};

#[derive(Args)]
#[command(
    after_help = "Example:\n  exp exec custom --set name=demo --set size=1,2 --jobs 2 -- echo '{\"bytes\": {size}}'"
)]
pub struct ExecCommand {
    /// A file, - for stdin, or the name of a template
    script: String,
    /// Pass a value to the script (exp.args.KEY). A template takes variables, name, repeats, maximize or minimize
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Make a template race its points instead of running them all
    #[arg(long)]
    race: bool,
    #[command(flatten)]
    overrides: Flags<Scheduling>,
    #[command(flatten)]
    running: ExecFlags,
    /// Arguments for the script (arg). For a template, the command; one word is run by sh
    #[arg(last = true)]
    words: Vec<String>,
}

impl ExecCommand {
    fn source(&self) -> Result<ScriptSource> {
        let (path, catalogue) = (Path::new(&self.script), catalogue::list());
        match self.script.as_str() {
            "-" => ScriptSource::read_stdin(),
            name if catalogue.contains_key(name) && !path.is_file() => catalogue::find(name),
            name if path.exists() || name.contains('/') => ScriptSource::read(path),
            name => {
                let files = glob::glob("*.lua")
                    .into_iter()
                    .flatten()
                    .flatten()
                    .map(|file| file.to_string_lossy().into_owned());
                refuse!(
                    "there is no script or template '{name}'{}",
                    suggest(name, files.chain(catalogue.into_keys()))
                )
            }
        }
    }

    /// Reads the `--set` pairs. The last value of a key counts, with a warning if that drops another.
    fn pairs(&self) -> Result<Texts> {
        let mut given: IndexMap<&str, Vec<&str>> = IndexMap::new();
        for text in &self.set {
            let Some((key, value)) = text.split_once('=') else {
                refuse!("--set '{text}' has no '='; write --set {text}=VALUE")
            };
            given.entry(key).or_default().push(value);
        }
        let mut pairs = Texts::new();
        for (key, values) in given {
            let last = values[values.len() - 1];
            if values.iter().any(|value| *value != last) {
                let advice = match key {
                    "name" | "repeats" | "maximize" | "minimize" => "give it once".to_owned(),
                    _ => format!(
                        "for all the values, write --set {}",
                        shell_word(&format!("{key}={}", values.join(",")))
                    ),
                };
                console::note(&format!(
                    "--set gives '{key}' more than once, and only the last, {key}={last}, counts; {advice}"
                ));
            }
            pairs.insert(key.to_owned(), last.to_owned());
        }
        Ok(pairs)
    }

    pub fn run(self, context: &CliContext) -> Result<()> {
        let arguments = ScriptArguments {
            pairs: self.pairs()?,
            words: self.words.clone(),
        };
        let source = self.source()?;
        let path = Some(PathBuf::from(&self.script)).filter(|path| path.is_file());
        // A pipe cannot be read a second time.
        let is_repeatable = self.script != "-" && (path.is_some() || !self.script.contains('/'));
        let words = is_repeatable.then(resume_arguments);
        let origin = ProcessOrigin {
            name: source.name.clone(),
            script: Some(script::provenance(&source)),
            path,
            words,
            arguments: serde_json::to_string(&(&arguments.pairs, &arguments.words))?,
        };
        self.running.supervise(
            context,
            self.overrides.0,
            self.race,
            origin,
            |session, reporter| script::execute(source, &arguments, session, reporter),
        )
    }
}
