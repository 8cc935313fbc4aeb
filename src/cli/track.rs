//! The command `track`.

use std::ffi::OsString;
use std::os::unix::net::UnixStream;
use std::path::Path;

use clap::Args;
use serde_json::json;

use super::context::{CliContext, OutputFormat};
use super::flags::{FlagChoice, SomeFlags};
use crate::input::arguments::assignment;
use crate::model::error::{Error, Result, refuse};
use crate::model::ids::{ExecId, RunId};
use crate::model::json::Object;
use crate::model::point::{Point, Value};
use crate::model::run::Stream;
use crate::model::text::a_few;
use crate::model::time::Timestamp;
use crate::model::worker::{StopRequest, WorkerEnding};
use crate::ops::experiments::{Setup, check_name};
use crate::report::{self, console};
use crate::request::{Cmd, CodeRule, Draft, RunOptions, Scheduling};
use crate::runner::tracking::{self, CaptureTarget, Program, RecorderLink, Side, TrackedCommand};
use crate::runner::{self, Finished, Mode, Observer, ProcessOrigin, Session, requests, signals};

/// The options of a sweep that mean something for one run in the foreground.
struct TrackOptions;

impl FlagChoice for TrackOptions {
    type Request = RunOptions;
    const NAMES: &[&str] = &[
        "maximize",
        "minimize",
        "metrics",
        "capture",
        "pattern",
        "step_key",
        "per_case",
        "case_key",
        "artifacts",
        "inputs",
        "code",
        "gpus",
        "timeout",
        "grace",
    ];
}

#[derive(Args)]
#[command(after_help = "Example:\n  exp track tuning -- sh -c 'echo loss=0.3' train --lr 0.1")]
pub struct TrackCommand {
    /// The experiment's name; it is created if it does not exist
    experiment: String,
    /// A variable besides those of the command; the flag may repeat
    #[arg(long, value_name = "NAME=VALUE")]
    var: Vec<String>,
    /// A JSON, YAML or TOML file whose keys are variables; the flag may repeat
    #[arg(long, value_name = "FILE")]
    config: Vec<String>,
    #[command(flatten)]
    options: SomeFlags<TrackOptions>,
    /// Track no code, and keep no inputs
    #[arg(long, conflicts_with = "code")]
    no_code: bool,
    /// The question that the experiment asks
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    description: Option<String>,
    /// Print only warnings besides the program's own output
    #[arg(long, short)]
    quiet: bool,
    /// With json, the last line on stderr is the stored run
    #[arg(long, value_enum, default_value = "text")]
    format: OutputFormat,
    /// The command, as you would type it
    #[arg(last = true, required = true, value_name = "CMD")]
    command: Vec<OsString>,
}

impl TrackCommand {
    pub fn run(mut self, context: &CliContext) -> Result<()> {
        self.settle()?;
        let program = Program {
            words: self.command.clone(),
            timeout: self.options.0.scheduling.timeout,
            grace: self.options.0.grace,
            needs_gpus: self.options.0.gpus().is_some(),
            capture: self
                .options
                .0
                .scheduling
                .capture
                .map(|library| CaptureTarget {
                    library,
                    run: RunId::fresh(),
                    database: context.path(),
                }),
        };
        match tracking::split() {
            Ok(Side::Foreground(link)) => tracking::run_program(&program, Some(link)),
            Ok(Side::Recorder(socket)) => {
                self.record(context, socket, program.capture.map(|it| it.run))
            }
            Err(error) => {
                console::note(&format!(
                    "the run is not recorded, since exp cannot start a process: {error}"
                ));
                tracking::run_program(&program, None)
            }
        }
    }

    /// Fills in the defaults, and refuses wrong options before anything has started.
    fn settle(&mut self) -> Result<()> {
        check_name(&self.experiment)?;
        // A shell takes `NAME=VALUE` before the program as a change of its environment.
        if assignment(&self.command[0].to_string_lossy()).is_some()
            && !Path::new(&self.command[0]).exists()
        {
            self.command.insert(0, "env".into());
        }
        let options = &mut self.options.0;
        if options.scheduling.metrics.is_empty() && options.scheduling.per_case.is_none() {
            options.scheduling.metrics.push("log".into());
        }
        if self.no_code {
            options.scheduling.code = Some(CodeRule::Off);
        }
        let is_missing = |path: &&String| !path.contains('{') && !Path::new(path).exists();
        if let Some(path) = options.inputs.iter().find(is_missing) {
            refuse!("the input {path} does not exist");
        }
        options.cmd = Some(Cmd::Plain(Draft::Words(Vec::new())));
        options.goal.all()?;
        options.validate()
    }

    fn read_command(&self) -> Result<TrackedCommand> {
        let mut given = Point::default();
        for word in &self.var {
            match word.split_once('=') {
                Some((name, _)) if given.get(name).is_some() => {
                    refuse!("the variable '{name}' is given twice")
                }
                Some((name, value)) => given.0.push((name.into(), Value::text(value))),
                None => refuse!("--var '{word}' has no '='; write --var {word}=VALUE"),
            }
        }
        let words: Vec<String> = self
            .command
            .iter()
            .map(|word| word.to_string_lossy().into())
            .collect();
        TrackedCommand::read(&words, &self.config, &given)
    }

    /// Does the work of the recorder. The program does not depend on it, so its faults are only warnings.
    fn record(self, context: &CliContext, socket: UnixStream, run: Option<RunId>) -> Result<()> {
        let link = RecorderLink::open(socket)?;
        match self.read_command() {
            Err(error) => _ = link.refuse(&error),
            Ok(mut command) => {
                command.run = run;
                console::notes(&command.warnings);
                if !command.secrets.names.is_empty() && !self.quiet {
                    console::note(&format!(
                        "taken for secrets, and not stored: {}",
                        a_few(&command.secrets.names)
                    ));
                }
                let needs_gpus = self.options.0.gpus().is_some();
                match self.store_run(context, &command, &link) {
                    Err(Error::Interrupted { .. }) if requests::has(&StopRequest::Stop) => {
                        link.refuse(&Error::invalid("stopped by exp stop"));
                    }
                    Err(error) if needs_gpus && link.refuse(&error) => {}
                    Err(error) => console::note(&format!("the run is not fully recorded: {error}")),
                    Ok(()) => _ = link.refuse(&Error::invalid("stopped by exp stop")),
                }
            }
        }
        link.close();
        Ok(())
    }

    fn store_run(
        self,
        context: &CliContext,
        command: &TrackedCommand,
        link: &RecorderLink,
    ) -> Result<()> {
        let mode = Mode {
            overrides: Scheduling::default(),
            description: self.description,
            dry_run: false,
            rerun: false,
            rerun_from: None,
            race: false,
        };
        let origin = ProcessOrigin {
            name: "exp track".into(),
            ..ProcessOrigin::default()
        };
        let database = context.path();
        let session = Session::new(ExecId::fresh(), &database, mode, origin);
        crate::files::protect(&database);
        signals::install()?;
        let is_new = !database.exists();
        let experiment = session.experiment(&self.experiment, Setup::default())?;
        console::notes(crate::code::git_warning(&database, is_new).as_slice());

        let mut observer = NoteShower(None);
        let tracked = runner::track(
            &session,
            experiment.clone(),
            self.options.0,
            command,
            link,
            &mut observer,
        );
        let result = session.check_database().and(tracked);
        let store = session.database.existing()?;
        let Some(id) = observer.0 else {
            let ending = WorkerEnding {
                at: Timestamp::now(),
                exit_code: result.as_ref().map_or_else(Error::exit_code, |()| 0),
                line: "exp track ended without a run".into(),
                summary: Object::of(r#"{"completed":0,"failed":0}"#),
            };
            return result.and(session.record.end_work(&store, &ending).map(drop));
        };
        console::notes(&session.conclude()?);
        let run = store.run(&id)?;
        let goal = store.goal(&experiment.id)?.map(|stored| stored.goal);
        let line = report::tracked::summary(&run, &experiment.name, goal.as_ref());
        let has_failed = run.failure.is_some();
        let counts = json!({ "completed": u8::from(!has_failed), "failed": u8::from(has_failed), "run": id });
        let ending = WorkerEnding {
            at: Timestamp::now(),
            exit_code: if has_failed { Error::POINTS_FAILED } else { 0 },
            line: line.clone(),
            summary: Object::of(&counts.to_string()),
        };
        session.record.end_work(&store, &ending)?;
        match self.format {
            OutputFormat::Json => console::say(&serde_json::to_string(&run)?),
            OutputFormat::Text if self.quiet => {}
            OutputFormat::Text => console::say_as("exp:", &line),
        }
        result
    }
}

/// Shows only notes, since the terminal is the program's. It holds the run once that is stored.
struct NoteShower(Option<RunId>);

impl Observer for NoteShower {
    fn finished(&mut self, finished: &Finished) {
        self.0 = Some(finished.run.clone());
    }

    fn note(&mut self, text: &str) {
        console::note(text);
    }

    fn begin(&mut self, _: runner::InitialCounts) {}
    fn would_run(&mut self, _: &Point, _: Option<String>, _: &dyn Fn() -> runner::ChildInput) {}
    fn launched(&mut self, _: &RunId, _: &dyn Fn() -> String) {}
    fn output(&mut self, _: &RunId, _: Stream, _: &[u8]) {}
    fn under_way(&mut self) {}
    fn progress(&mut self, _: runner::Counts, _: &dyn Fn() -> usize, _: Option<f64>) {}
    fn standings(&mut self, _: usize, _: &dyn Fn() -> Vec<crate::analysis::race::Standing>) {}
    fn end(&mut self, _: &runner::Totals) {}
}
