//! exec, sweep and race.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use clap::Args;
use serde::Serialize;

use super::context::{Context, Format, print};
use super::flags::Flags;
use super::variables::noting_growth;
use crate::analysis::race::RaceResult;
use crate::files;
use crate::model::error::{Doing, Error, Result, refuse};
use crate::model::text::suggest;
use crate::ops::experiments::{Setup, check_name, has_independent};
use crate::report::progress::{Reporter, Verbosity};
use crate::report::{self, console};
use crate::request::{self, Cmd, CodeRule, Draft, RunOptions, Scheduling};
use crate::runner::{
    Call, Counts, FailedRun, Mode, Observer, Origin, Outlook, RaceSpec, Session, signals,
};
use crate::script::{self, Arguments, Source, catalogue};

#[derive(Args)]
struct Running {
    /// List the commands, and store nothing
    #[arg(long)]
    dry_run: bool,
    /// Run the points that are done too; earlier runs are kept
    #[arg(long)]
    rerun: bool,
    /// Track no code, and keep no inputs
    #[arg(long, conflicts_with = "code")]
    no_code: bool,
    /// Show each command, and its output as it comes
    #[arg(long, short, conflicts_with = "quiet")]
    verbose: bool,
    /// Show only failures and warnings
    #[arg(long, short)]
    quiet: bool,
    /// With json, stdout has one object with the counts and failures, and print goes to stderr
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
}

/// What `--format json` prints.
#[derive(Serialize)]
struct Summary<'a> {
    #[serde(flatten)]
    counts: Counts,
    #[serde(flatten)]
    outlook: Outlook,
    failures: Vec<&'a FailedRun>,
    #[serde(flatten)]
    race: Option<RaceResult>,
    #[serde(skip_serializing_if = "Option::is_none")]
    commands: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

/// Sends to stderr whatever this process and its script's commands print, and returns the real stdout.
fn divert_stdout() -> Result<File> {
    let divert = || {
        let stdout = io::stdout().as_fd().try_clone_to_owned()?;
        rustix::stdio::dup2_stdout(io::stderr())?;
        io::Result::Ok(stdout.into())
    };
    divert().doing(|| "set stdout aside".into())
}

/// The arguments of this process, without the database and the flags that are meant for one time.
fn words_to_go_on() -> Vec<String> {
    let mut given = std::env::args_os()
        .skip(1)
        .map(|word| word.to_string_lossy().into_owned());
    let mut words = Vec::new();
    while let Some(word) = given.next() {
        match word.as_str() {
            "--" => words.extend([word].into_iter().chain(given.by_ref())),
            "--db" => _ = given.next(),
            "--dry-run" | "--rerun" | "--refresh" => {}
            _ if word.starts_with("--db=") => {}
            _ => words.push(word),
        }
    }
    words
}

impl Running {
    fn supervise(
        &self,
        context: &Context,
        mut overrides: Scheduling,
        race: bool,
        origin: Origin,
        work: impl FnOnce(Rc<Session>, Rc<Reporter>) -> Result<()>,
    ) -> Result<()> {
        let dry_run = self.dry_run;
        overrides.code = self.no_code.then_some(CodeRule::Off).or(overrides.code);
        let mode = Mode {
            overrides,
            dry_run,
            rerun: self.rerun,
            race,
        };
        mode.validate()?;
        let stdout = (self.format == Format::Json)
            .then(divert_stdout)
            .transpose()?;
        let verbosity = match self {
            Self { quiet: true, .. } => Verbosity::Quiet,
            Self { verbose: true, .. } => Verbosity::Verbose,
            _ => Verbosity::Normal,
        };
        let reporter = Rc::new(Reporter::new(
            verbosity,
            context.exp(),
            dry_run,
            dry_run && stdout.is_some(),
        ));
        let session = Rc::new(Session::new(&context.path(), mode, origin));
        // A script may open files before it opens the database.
        files::protect(&context.path());
        signals::install()?;
        let result = work(session.clone(), reporter.clone());
        reporter.finish();
        let concluded = session.conclude();
        if let (Ok(()), Ok(notes)) = (&result, &concluded) {
            notes.iter().for_each(|note| console::note(note));
        }
        let result = result.and(concluded);
        let failures = session.tally.failures.borrow();
        if let Some(stdout) = stdout {
            let error = result
                .as_ref()
                .err()
                .filter(|error| !matches!(error, Error::Exit { .. }))
                .map(ToString::to_string);
            let commands = reporter.commands.as_ref().map(|commands| commands.take());
            let totals = session.tally.totals.take();
            let summary = Summary {
                counts: totals.counts,
                outlook: totals.outlook(),
                race: session.tally.race.take(),
                failures: failures.values().collect(),
                commands,
                error,
            };
            let written = report::write_json(&mut io::BufWriter::new(stdout), &summary);
            result.as_ref().map_or(Ok(()), |_| written)?;
        }
        result.and(signals::check())?;
        if failures.is_empty() {
            Ok(())
        } else {
            Err(Error::Exit {
                code: Error::POINTS_FAILED,
            })
        }
    }
}

#[derive(Args)]
#[command(
    after_help = "Example:\n  exp exec custom --set name=demo --set size=1,2 --jobs 2 -- echo '{\"bytes\": {size}}'"
)]
pub struct Exec {
    /// A file, - for stdin, or the name of a template
    script: String,
    /// A value for exp.args. For a template: a variable, or name, repeats, maximize or minimize
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Make a template race its points, in place of running them all
    #[arg(long)]
    race: bool,
    #[command(flatten)]
    overrides: Flags<Scheduling>,
    #[command(flatten)]
    running: Running,
    /// Words for the script's arg. For a template: the command, run by sh if it is one word
    #[arg(last = true)]
    words: Vec<String>,
}

impl Exec {
    fn source(&self) -> Result<Source> {
        let (path, catalogue) = (Path::new(&self.script), catalogue::list());
        match self.script.as_str() {
            "-" => Source::read_stdin(),
            name if catalogue.contains_key(name) && !path.is_file() => catalogue::find(name),
            name if path.exists() || name.contains('/') => Source::read(path),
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

    pub fn run(self, context: &Context) -> Result<()> {
        let pair = |text: &String| match text.split_once('=') {
            Some((key, value)) => Ok((key.to_owned(), value.to_owned())),
            None => refuse!("--set '{text}' has no '='; write --set {text}=VALUE"),
        };
        let arguments = Arguments {
            pairs: self.set.iter().map(pair).collect::<Result<_>>()?,
            words: self.words.clone(),
        };
        let source = self.source()?;
        let path = Some(PathBuf::from(&self.script)).filter(|path| path.is_file());
        // A pipe cannot be read a second time.
        let is_repeatable = self.script != "-" && (path.is_some() || !self.script.contains('/'));
        let words = is_repeatable.then(words_to_go_on);
        let origin = Origin {
            name: source.name.clone(),
            script: Some(script::provenance(&source)),
            path,
            words,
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
struct Scriptless {
    /// The experiment's name; it is created if need be
    experiment: String,
    #[command(flatten)]
    variables: Flags<request::Variables>,
    #[command(flatten)]
    running: Running,
    /// The command, with {name} for each value; one word is run by sh
    #[arg(last = true, required = true, value_name = "CMD")]
    command: Vec<String>,
}

impl Scriptless {
    /// Sets up the experiment and does `work` on it. If `validate` refuses the call, nothing is stored.
    fn run(
        self,
        context: &Context,
        name: &str,
        options: RunOptions,
        validate: impl FnOnce(&Call) -> Result<()>,
        work: impl FnOnce(&Call, &mut dyn Observer) -> Result<()>,
    ) -> Result<()> {
        let setup = Setup {
            replaces_suggestions: true,
            ..Setup::declaring(&self.variables.0)?
        };
        let replans = has_independent(&setup.variables);
        check_name(&self.experiment)?;
        let options = RunOptions {
            cmd: Some(Cmd::Plain(Draft::from_arguments(&self.command))),
            ..options
        };
        // As overrides, the flags are checked before anything is stored.
        let overrides = options.scheduling.over(&Scheduling::default());
        let origin = Origin {
            name: name.into(),
            words: Some(words_to_go_on()),
            ..Origin::default()
        };
        self.running
            .supervise(context, overrides, false, origin, |session, reporter| {
                let store = &*session.database.created()?;
                let (call, title, note) = store.write(|| {
                    let (experiment, note) =
                        noting_growth(store, &self.experiment, replans, || {
                            session.experiment(&self.experiment, setup)
                        })?;
                    let call = Call::new(&session, experiment.clone(), options)?;
                    validate(&call)?;
                    Ok((call, experiment.name, note))
                })?;
                note.iter().for_each(|note| console::note(note));
                work(&call, &mut reporter.display(Some(&title)))
            })
    }
}

#[derive(Args)]
#[command(
    after_help = "Example:\n  exp sweep sizes --independent size=1,2,3 --repeats 2 -- echo '{\"bytes\": {size}}'"
)]
pub struct Sweep {
    #[command(flatten)]
    scriptless: Scriptless,
    #[command(flatten)]
    options: Flags<RunOptions>,
}

impl Sweep {
    pub fn run(self, context: &Context) -> Result<()> {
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
pub struct Race {
    #[command(flatten)]
    scriptless: Scriptless,
    #[command(flatten)]
    request: Flags<request::Race>,
}

impl Race {
    pub fn run(self, context: &Context) -> Result<()> {
        let mut request = self.request.0;
        let spec = RaceSpec::of(&request)?;
        let shows_result =
            self.scriptless.running.format == Format::Text && !self.scriptless.running.dry_run;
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
