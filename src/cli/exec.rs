//! The commands `exec`, `sweep` and `race`.

use std::path::{Path, PathBuf};

use clap::Args;
use indexmap::IndexMap;

use super::context::{CliContext, print};
use super::flags::Flags;
use super::supervise::{ExecFlags, resume_arguments};
use super::variables::with_plan_growth_note;
use crate::code::revisions::content;
use crate::model::error::{Result, refuse};
use crate::model::point::Texts;
use crate::model::text::{shell_word, suggest};
use crate::ops::experiments::{Setup, check_name, has_independent, spelling};
use crate::report::{self, console};
use crate::request::{self, Cmd, Draft, RunOptions, Scheduling};
use crate::runner::{Call, Observer, ProcessOrigin, RaceSpec};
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

// What `sweep` and `race` take besides the options of their requests.
#[derive(Args)]
struct SweepArguments {
    /// The experiment's name; it is created if it does not exist
    experiment: String,
    #[command(flatten)]
    variables: Flags<request::Variables>,
    #[command(flatten)]
    running: ExecFlags,
    /// The command, with {name} for each value; one word is run by sh
    #[arg(last = true, required = true, value_name = "CMD")]
    command: Vec<String>,
}

impl SweepArguments {
    /// Sets up the experiment and does `work` on it. If `validate` refuses the call, nothing is stored.
    fn run(
        self,
        context: &CliContext,
        name: &str,
        options: RunOptions,
        validate: impl FnOnce(&Call) -> Result<()>,
        work: impl FnOnce(&Call, &mut dyn Observer) -> Result<()>,
    ) -> Result<()> {
        let setup = Setup {
            replaces_suggestions: true,
            ..Setup::declaring(&self.variables.0)?
        };
        let changes_plan = has_independent(&setup.variables);
        check_name(&self.experiment)?;
        content::check_names(&options.revisions)?;
        let options = RunOptions {
            cmd: Some(Cmd::Plain(Draft::from_arguments(&self.command))),
            ..options
        };
        // As overrides, the flags are checked before anything is stored.
        let overrides = options.scheduling.over(&Scheduling::default());
        let origin = ProcessOrigin {
            name: name.into(),
            words: Some(resume_arguments()),
            ..ProcessOrigin::default()
        };
        self.running
            .supervise(context, overrides, false, origin, |session, reporter| {
                let store = &session.database.created()?;
                let warnings =
                    spelling::check_declaration(store, &self.experiment, &setup.variables)?;
                let (call, experiment, note) = store.write(|| {
                    let (experiment, note) =
                        with_plan_growth_note(store, &self.experiment, changes_plan, || {
                            session.experiment(&self.experiment, setup)
                        })?;
                    let call = Call::new(&session, experiment.clone(), options)?;
                    validate(&call)?;
                    Ok((call, experiment, note))
                })?;
                warnings
                    .iter()
                    .chain(&note)
                    .for_each(|note| console::note(note));
                work(
                    &call,
                    &mut reporter.display(store.clone(), &experiment, Some(&experiment.name)),
                )
            })
    }
}

#[derive(Args)]
#[command(
    after_help = "Example:\n  exp sweep sizes --independent size=1,2,3 --repeats 2 -- echo '{\"bytes\": {size}}'"
)]
pub struct SweepCommand {
    #[command(flatten)]
    scriptless: SweepArguments,
    #[command(flatten)]
    options: Flags<RunOptions>,
}

impl SweepCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        self.scriptless.run(
            context,
            "exp sweep",
            self.options.0,
            |call| call.validate_sweep(),
            |call, display| call.sweep(None, false, display).map(drop),
        )
    }
}

#[derive(Args)]
#[command(
    after_help = "Example:\n  exp race speeds --independent size=1,2,3 --minimize ms -- echo '{\"ms\": {size}.{rep}}'"
)]
pub struct RaceCommand {
    #[command(flatten)]
    scriptless: SweepArguments,
    #[command(flatten)]
    request: Flags<request::Race>,
}

impl RaceCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let mut request = self.request.0;
        let spec = RaceSpec::of(&request)?;
        let shows_result = self.scriptless.running.shows_results();
        self.scriptless.run(
            context,
            "exp race",
            std::mem::take(&mut request.options),
            |call| call.validate_race(&spec),
            |call, display| {
                let (result, _) = call.race(None, &spec, display)?;
                print(|out| {
                    if shows_result {
                        report::race::write(out, &result)
                    } else {
                        Ok(())
                    }
                })
            },
        )
    }
}
