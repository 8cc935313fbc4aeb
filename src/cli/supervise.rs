//! The steps that `exec`, `sweep`, `race` and `search` share: opening the session, printing the summary, and moving to
//! the background.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::rc::Rc;

use clap::Args;
use serde::Serialize;

use super::context::{CliContext, OutputFormat, print};
use super::detach::{self, CallerPipe, DetachedStart, ForkSide, StartMessage};
use crate::analysis::race::RaceResult;
use crate::files;
use crate::model::error::{Doing, Error, Result};
use crate::model::ids::ExecId;
use crate::model::json::Object;
use crate::model::text::pasteable_word;
use crate::model::time::Timestamp;
use crate::model::worker::{StopRequest, WorkerEnding};
use crate::report::progress::{Reporter, Verbosity};
use crate::report::{self, console};
use crate::request::{CodeRule, Scheduling};
use crate::results::searches::{self, SearchAnswer};
use crate::runner::{
    Counts, FailedRun, Mode, ProcessOrigin, RemainingWork, Session, requests, signals,
};
use crate::store::workers::Messages;

#[derive(Args)]
pub struct ExecFlags {
    /// The question that the experiment asks
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    description: Option<String>,
    /// List the commands, and store nothing
    #[arg(long)]
    dry_run: bool,
    /// Continue in the background once the first run is launched; exp wait shows how it ended
    #[arg(long, conflicts_with = "dry_run")]
    detach: bool,
    /// Also run the points that are done; earlier runs are kept
    #[arg(long)]
    rerun: bool,
    /// Run this stage again, and all that depends on it
    #[arg(long, value_name = "STAGE", conflicts_with = "rerun")]
    rerun_from: Option<String>,
    /// Track no code, and keep no inputs
    #[arg(long, conflicts_with = "code")]
    no_code: bool,
    /// Run the points of every round in the order of the space
    #[arg(long, conflicts_with = "shuffle")]
    no_shuffle: bool,
    /// Show each command, and its output as it comes; in a dry run, its env and stdin
    #[arg(long, short, conflicts_with = "quiet")]
    verbose: bool,
    /// Show only failures and warnings
    #[arg(long, short)]
    quiet: bool,
    /// With json, stdout has one object with the counts and failures, and print goes to stderr
    #[arg(long, value_enum, default_value = "text")]
    format: OutputFormat,
}

/// What `--format json` prints.
#[derive(Serialize)]
struct ExecSummary<'a> {
    #[serde(flatten)]
    counts: Counts,
    #[serde(flatten)]
    remaining_work: RemainingWork,
    failures: Vec<&'a FailedRun>,
    #[serde(flatten)]
    race: Option<RaceResult>,
    /// The last search of `exp search`.
    #[serde(skip_serializing_if = "Option::is_none")]
    search: Option<SearchAnswer>,
    #[serde(skip_serializing_if = "searches::is_at_most_one")]
    searches: Vec<SearchAnswer>,
    #[serde(skip_serializing_if = "Option::is_none")]
    answer: Option<Object>,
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

/// Returns the arguments that would resume this work. They leave out the database, and flags such as `--rerun` that
/// apply only once.
pub fn resume_arguments() -> Vec<String> {
    let mut given = std::env::args_os()
        .skip(1)
        .map(|word| word.to_string_lossy().into_owned());
    let mut words = Vec::new();
    while let Some(word) = given.next() {
        match word.as_str() {
            "--" => words.extend([word].into_iter().chain(given.by_ref())),
            "--db" | "--rerun-from" => _ = given.next(),
            "--dry-run" | "--rerun" | "--refresh" => {}
            _ if word.starts_with("--db=") || word.starts_with("--rerun-from=") => {}
            _ => words.push(word),
        }
    }
    words
}

impl ExecFlags {
    /// Whether stdout is for people. That of a detached process is, since `exp wait` shows it.
    pub fn shows_results(&self) -> bool {
        (self.format == OutputFormat::Text || self.detach) && !self.dry_run
    }

    fn verbosity(&self) -> Verbosity {
        match self {
            Self { quiet: true, .. } => Verbosity::Quiet,
            Self { verbose: true, .. } => Verbosity::Verbose,
            _ => Verbosity::Normal,
        }
    }

    /// Runs `work` in a new session, and reports how it ended.
    pub fn supervise(
        &self,
        context: &CliContext,
        mut overrides: Scheduling,
        race: bool,
        origin: ProcessOrigin,
        work: impl FnOnce(Rc<Session>, Rc<Reporter>) -> Result<()>,
    ) -> Result<()> {
        let (dry_run, id) = (self.dry_run, ExecId::fresh());
        overrides.code = self.no_code.then_some(CodeRule::Off).or(overrides.code);
        overrides.shuffle = self.no_shuffle.then_some(false).or(overrides.shuffle);
        let mode = Mode {
            overrides,
            description: self.description.clone(),
            dry_run,
            rerun: self.rerun,
            rerun_from: self.rerun_from.clone(),
            race,
        };
        mode.validate()?;
        let caller = match self
            .detach
            .then(|| detach::fork(&context.path(), &id))
            .transpose()?
        {
            Some(ForkSide::Caller(start)) => return self.report_start(context, start),
            Some(ForkSide::Background(line)) => Some(line),
            None => None,
        };
        let stdout = (self.format == OutputFormat::Json && !self.detach)
            .then(divert_stdout)
            .transpose()?;
        let reporter = Rc::new(Reporter::new(
            self.verbosity(),
            context.exp(),
            dry_run,
            dry_run && stdout.is_some(),
        ));
        let caller = Rc::new(Cell::new(caller));
        let waiting = caller.clone();
        reporter.when_under_way.set(Some(Box::new(move |name| {
            tell(&waiting, &StartMessage::UnderWay(name.into()))
        })));
        let session = Rc::new(Session::new(id, &context.path(), mode, origin));
        // A script may open files before it opens the database.
        files::protect(&context.path());
        signals::install()?;
        let result = work(session.clone(), reporter.clone());
        let (mut result, ending) = conclude(&session, &reporter, result)?;
        if let Some(stdout) = stdout {
            result = result.and(report::write_json(
                &mut io::BufWriter::new(stdout),
                &ending.summary,
            ));
        }
        if self.detach {
            // All output must be in the files before `exp wait` sees that this process has exited.
            result = result.map_err(console::print_error);
            // SAFETY: a null pointer asks for all of C's streams, which Lua's `io.write` uses.
            unsafe { libc::fflush(std::ptr::null_mut()) };
        }
        let store = session.database.opened();
        let has_worked = store.map_or(Ok(false), |store| session.record.end_work(&store, &ending));
        if self.detach && matches!(has_worked, Ok(false)) {
            Messages::of(&context.path(), &session.record.id).remove();
        }
        tell(&caller, &StartMessage::Ended(ending.summary));
        result.and(has_worked.map(drop))
    }

    /// Shows the caller of `--detach` how the process in the background has started, or ended.
    fn report_start(&self, context: &CliContext, start: DetachedStart) -> Result<()> {
        let is_json = self.format == OutputFormat::Json;
        _ = io::stderr().write_all(&start.stderr);
        if is_json {
            _ = io::stderr().write_all(&start.stdout);
        }
        print(|out| match &start.word {
            Some(StartMessage::UnderWay(name)) if is_json => report::write_json(
                out,
                &serde_json::json!({ "detached": true, "experiment": name, "pid": start.pid }),
            ),
            Some(StartMessage::Ended(summary)) if is_json => report::write_json(out, summary),
            _ if is_json => Ok(()),
            _ => Ok(out.write_all(&start.stdout)?),
        })?;
        if let (Some(StartMessage::UnderWay(name)), false) = (&start.word, self.quiet) {
            let (exp, name) = (context.exp(), pasteable_word(name));
            console::say(&format!(
                "it continues in the background: {exp} watch {name}, {exp} wait {name}, {exp} stop {name}"
            ));
        }
        start
            .exit_code
            .filter(|code| *code > 0)
            .map_or(Ok(()), |code| Err(Error::Exit { code }))
    }
}

fn tell(caller: &Cell<Option<CallerPipe>>, word: &StartMessage) {
    if let Some(line) = caller.take() {
        line.tell(word);
    }
}

/// Prints the last notes. Returns the result of the process, and the record of its ending.
fn conclude(
    session: &Session,
    reporter: &Reporter,
    result: Result<()>,
) -> Result<(Result<()>, WorkerEnding)> {
    reporter.finish();
    let concluded = session.conclude();
    if let (Ok(()), Ok(notes)) = (&result, &concluded) {
        notes.iter().for_each(|note| console::note(note));
    }
    let failures = session.totals.failures.borrow();
    let failed = (!failures.is_empty()).then_some(Error::Exit {
        code: Error::POINTS_FAILED,
    });
    // The loss of the database comes first, since it explains any other error and a script may have caught it.
    let result = session
        .check_database()
        .and(result)
        .and(concluded)
        .and(signals::check())
        .and(failed.map_or(Ok(()), Err))
        .map_err(|error| match error {
            Error::Interrupted { .. } if requests::has(&StopRequest::Stop) => Error::Script {
                code: error.exit_code(),
                message: "stopped by exp stop".into(),
            },
            other => other,
        });
    let error = result
        .as_ref()
        .err()
        .filter(|error| !matches!(error, Error::Exit { .. }))
        .map(ToString::to_string);
    let (totals, race) = (session.totals.runs.take(), session.totals.race.take());
    let mut line = reporter.line(&totals, race.is_some());
    line.extend(
        race.iter()
            .map(|race| format!("; verdict: {}", race.verdict))
            .chain(error.iter().map(|error| format!("; {error}"))),
    );
    if let several @ 2.. = session.experiments_swept() {
        line += &format!(" (the whole script, with its {several} experiments)");
    }
    let searches = session.totals.searches.take();
    let summary = ExecSummary {
        search: searches.last().cloned(),
        searches,
        counts: totals.counts,
        remaining_work: totals.remaining_work(),
        race,
        answer: session.totals.answer.take(),
        failures: failures.values().collect(),
        commands: reporter.commands.as_ref().map(|commands| commands.take()),
        error,
    };
    let ending = WorkerEnding {
        at: Timestamp::now(),
        exit_code: result.as_ref().map_or_else(Error::exit_code, |()| 0),
        line,
        summary: Object::of(&serde_json::to_string_pretty(&summary)?),
    };
    Ok((result, ending))
}
