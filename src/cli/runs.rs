//! The subcommands of `run`, except `start`, `stop` and `rm`.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, Subcommand};

use super::context::{
    CliContext, FormatFlag, OutputFormat, print, print_from_store, read_input, save,
};
use super::deleting::RunRemoveCommand;
use super::flags::Flags;
use super::run_start::RunStartCommand;
use super::steering::RunStopCommand;
use crate::code::restore;
use crate::input::document;
use crate::model::error::{Error, Result, refuse};
use crate::model::json::{MAX_BYTES, Object};
use crate::model::run::{LogChunk, Stream};
use crate::ops::{artifacts, runs};
use crate::report::run_list::RunList;
use crate::report::{self, console};
use crate::request;
use crate::results::{queries, run_details, run_diff, validity};
use crate::runner;

#[derive(Args)]
pub struct RunArgument {
    /// The run's id, or 6 or more characters from its start or end
    pub run: String,
}

#[derive(Subcommand)]
pub enum RunCommand {
    Start(RunStartCommand),
    /// Merge JSON into a run's output, and complete the run
    #[command(after_help = "Example:\n  exp run record \"$RUN\" --output '{\"accuracy\": 0.92}'")]
    Record {
        #[command(flatten)]
        handle: RunArgument,
        /// The results: JSON, a file, or - for stdin
        #[arg(
            long,
            value_name = "JSON|FILE|-",
            allow_hyphen_values = true,
            required_unless_present = "journal"
        )]
        output: Option<String>,
        /// Extra JSON about the run; it is merged like the output, but compare does not show it
        #[arg(long, value_name = "JSON|FILE|-", allow_hyphen_values = true)]
        journal: Option<String>,
    },
    /// Mark a run as failed; it keeps its output
    #[command(after_help = "Example:\n  exp run fail \"$RUN\" --reason 'out of memory'")]
    Fail {
        #[command(flatten)]
        handle: RunArgument,
        /// What went wrong
        #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
        reason: Option<String>,
    },
    /// Add a note to a run
    #[command(after_help = "Example:\n  exp run comment \"$RUN\" 'twice the tokens'")]
    Comment {
        #[command(flatten)]
        handle: RunArgument,
        /// The note
        #[arg(allow_hyphen_values = true)]
        text: String,
    },
    /// Store a copy of a file with a run
    #[command(after_help = "Example:\n  exp run artifact \"$RUN\" prompt.txt")]
    Artifact {
        #[command(flatten)]
        handle: RunArgument,
        /// Up to 900 MiB
        file: PathBuf,
    },
    List(RunListCommand),
    /// Show all that is stored of a run
    #[command(after_help = "Example:\n  exp run show \"$RUN\" --format json")]
    Show {
        #[command(flatten)]
        handle: RunArgument,
        #[command(flatten)]
        shown: FormatFlag,
    },
    Logs(RunLogsCommand),
    /// Write out an artifact
    #[command(after_help = "Example:\n  exp run get \"$RUN\" prompt.txt -o copy.txt")]
    Get {
        #[command(flatten)]
        handle: RunArgument,
        /// Its name, or the path that it had; if several match, the newest is used
        name: String,
        /// The file to write [default: stdout]
        #[arg(long, short, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    /// Show what differs between two runs: variables, controls, command, outputs, code and inputs
    #[command(after_help = "Example:\n  exp run diff \"$BEST\" \"$RUN\"")]
    Diff {
        #[command(flatten)]
        handle: RunArgument,
        /// The run to compare it with
        other: String,
        #[command(flatten)]
        shown: FormatFlag,
    },
    /// Write a run's script, code and inputs into a folder, and print its command
    #[command(after_help = "Example:\n  exp run restore \"$BEST\" best")]
    Restore {
        #[command(flatten)]
        handle: RunArgument,
        /// A new or empty folder
        dir: PathBuf,
    },
    Stop(RunStopCommand),
    Rm(RunRemoveCommand),
}

impl RunCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        match self {
            Self::Start(start) => start.run(context),
            Self::List(list) => list.run(context),
            Self::Logs(logs) => logs.run(context),
            Self::Record {
                output: Some(output),
                journal: Some(journal),
                ..
            } if output == "-" && journal == "-" => {
                refuse!("--output and --journal cannot both read stdin")
            }
            Self::Record {
                handle,
                output,
                journal,
            } => {
                let (store, id) = context.run(&handle.run)?;
                let output = output.as_deref().map(read_json).transpose()?;
                let journal = journal.as_deref().map(read_json).transpose()?;
                for warning in runs::record(&store, &id, output, journal)? {
                    console::note(&warning);
                }
                Ok(())
            }
            Self::Fail { handle, reason } => {
                let (store, id) = context.run(&handle.run)?;
                let goes_on = runs::is_under_way(&store, &id)? && !id.is_own();
                runs::fail(&store, &id, reason.as_deref())?;
                if goes_on {
                    console::note(&format!(
                        "its command is still running; {} run stop {} stops it",
                        context.exp(),
                        id.short()
                    ));
                }
                Ok(())
            }
            Self::Comment { handle, text } => context
                .run(&handle.run)
                .and_then(|(store, id)| runs::comment(&store, &id, &text)),
            Self::Artifact { handle, file } => context
                .run(&handle.run)
                .and_then(|(store, id)| artifacts::attach(&store, &id, &file)),
            Self::Stop(stop) => stop.run(context),
            Self::Rm(remove) => remove.run(context),
            Self::Show { handle, shown } => {
                let (store, id) = context.run(&handle.run)?;
                shown.print(
                    &run_details::details(&store, &id)?,
                    report::run::write_details,
                )
            }
            Self::Get {
                handle,
                name,
                output,
            } => get(context, &handle, &name, output.as_deref()),
            Self::Diff {
                handle,
                other,
                shown,
            } => {
                let (store, id) = context.run(&handle.run)?;
                shown.print(
                    &run_diff::between(&store, &id, &store.resolve_run(&other)?)?,
                    report::code::write_diff,
                )
            }
            Self::Restore { handle, dir } => {
                let (store, id) = context.run(&handle.run)?;
                let run = validity::read_run(&store, &id)?;
                let mut restored = restore::restore(&store, &run, &dir)?;
                restored.stages.iter_mut().try_for_each(redirect_command)?;
                redirect_command(&mut restored)?;
                print(|out| report::code::write_restored(out, &restored))
            }
        }
    }
}

/// Makes the paths in a restored command lead to the restored files.
fn redirect_command(restored: &mut restore::Restored) -> Result<()> {
    if let Some(command) = &mut restored.command {
        *command = runner::redirect_paths(command, &restored.redirects)?;
    }
    Ok(())
}

/// Inline JSON comes first, so that a stray file named `1` cannot change what `--output 1` means.
fn read_json(argument: &str) -> Result<Object> {
    let (inline, path) = (
        document::read_output(argument.as_bytes()),
        Path::new(argument),
    );
    let looks_like_a_path = !argument.contains(['{', '[', '"', '\'', '\n'])
        && (argument.contains('/')
            || path.extension().is_some_and(|end| {
                end.as_encoded_bytes()
                    .first()
                    .is_some_and(u8::is_ascii_alphabetic)
            }));
    if inline.is_ok() || !(argument == "-" || path.exists() || looks_like_a_path) {
        return inline;
    }
    document::read_output(&read_input(path, MAX_BYTES as u64 + 1)?).map_err(|error| match error {
        Error::InvalidJson { message } if argument != "-" => Error::InvalidJson {
            message: format!("{argument}: {message}"),
        },
        other => other,
    })
}

fn get(
    context: &CliContext,
    handle: &RunArgument,
    name: &str,
    output: Option<&Path>,
) -> Result<()> {
    const LARGEST_SHOWN: u64 = 4 << 20;
    let (store, id) = context.run(&handle.run)?;
    let artifact = artifacts::find(&store, &id, name)?;
    if output.is_some() || !io::stdout().is_terminal() {
        return save(output.unwrap_or(Path::new("-")), |out| {
            store.copy_artifact(&artifact, out)
        });
    }
    if artifact.size > LARGEST_SHOWN {
        refuse!("{name} is too large for a terminal; pass -o FILE, or pipe it");
    }
    let mut bytes = Vec::new();
    store.copy_artifact(&artifact, &mut bytes)?;
    print(|out| {
        report::run::write_log(
            out,
            &[LogChunk {
                stream: Stream::Stdout,
                start: 0,
                bytes,
            }],
            0,
            true,
        )
        .map(drop)
    })
}

/// List the runs of an experiment, of every status
#[derive(Args)]
#[command(after_help = "Example:\n  exp run list cot-eval --status failed")]
pub struct RunListCommand {
    /// The experiment's name
    pub experiment: String,
    #[command(flatten)]
    pub request: Flags<request::Runs>,
    #[command(flatten)]
    pub shown: FormatFlag,
}

impl RunListCommand {
    fn run(self, context: &CliContext) -> Result<()> {
        let (store, experiment) = context.experiment(&self.experiment)?;
        let mut warnings = Vec::new();
        if self.shown.format == OutputFormat::Json {
            let printed = print_from_store(|out| {
                store.read(|| {
                    report::write_json_list(
                        out,
                        queries::matching_runs(
                            &store,
                            &experiment.id,
                            &self.request.0,
                            &mut warnings,
                        )?,
                    )
                })
            });
            console::notes(&warnings);
            return printed;
        }
        let (frame, rows) =
            queries::matching_rows(&store, &experiment.id, &self.request.0, &mut warnings)?;
        console::notes(&warnings);
        if rows.is_empty() {
            console::say("no runs");
            return Ok(());
        }
        let goal = store.goal(&experiment.id)?.map(|stored| stored.goal);
        let list = RunList::new(&store, &experiment.id, frame, rows, goal.as_ref())?;
        print(|out| list.write(out))
    }
}

/// Print what a run's command printed
#[derive(Args)]
#[command(after_help = "Example:\n  exp run logs \"$RUN\" --stderr")]
pub struct RunLogsCommand {
    #[command(flatten)]
    pub handle: RunArgument,
    /// Print its stderr instead of its stdout
    #[arg(long)]
    pub stderr: bool,
    /// Keep printing until the run ends
    #[arg(long, short, conflicts_with = "format")]
    pub follow: bool,
    #[command(flatten)]
    pub shown: FormatFlag,
}

impl RunLogsCommand {
    fn run(self, context: &CliContext) -> Result<()> {
        let (store, id) = context.run(&self.handle.run)?;
        let source = store.original_of(&id)?;
        let (stream, mut offset) = (
            if self.stderr {
                Stream::Stderr
            } else {
                Stream::Stdout
            },
            0,
        );
        if self.shown.format == OutputFormat::Json {
            let mut bytes = Vec::new();
            report::run::write_log(&mut bytes, &store.log(&source, stream, 0)?, 0, false)?;
            let log = serde_json::json!({ "run": id, "stream": stream, "text": String::from_utf8_lossy(&bytes) });
            return print(|out| report::write_json(out, &log));
        }
        loop {
            // Check this before reading the log, so that its last lines are not missed.
            let state = store.run_state(&id)?;
            let goes_on = self.follow
                && state.status.is_open()
                && state
                    .owner
                    .map_or(Ok(false), |owner| store.is_alive(&owner))?;
            let chunks = store.log(&source, stream, offset)?;
            print(|out| {
                report::run::write_log(out, &chunks, offset, console::width().is_some())
                    .map(|end| offset = end)
            })?;
            if !goes_on {
                return Ok(());
            }
            std::thread::sleep(Duration::from_millis(100));
        }
    }
}
