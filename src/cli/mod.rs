//! The command line: its definition, and a thin handler per command.

mod accept;
mod check;
mod context;
mod deleting;
mod detach;
mod discovery;
mod exec;
mod experiments;
mod flag_groups;
mod flags;
mod gc;
mod guide;
mod help;
mod man;
mod mcp;
mod plot;
mod read;
mod reference;
mod results;
mod run_start;
mod runs;
mod scriptless;
mod search;
mod steering;
mod supervise;
mod table;
mod track;
mod transfer;
mod ui;
mod variables;
mod watch;

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser, Subcommand};

use self::context::CliContext;
use crate::code;
use crate::model::error::{Error, Result};
use crate::report::console;

/// Runs your program with different settings, stores the results, and tells you which setting won.
#[derive(Parser)]
#[command(name = "exp", version, arg_required_else_help = true)]
#[command(after_help = "Example:
  exp sweep sizes --independent size=1,2,3 -- echo '{\"bytes\": {size}}'
  exp compare sizes

New here? `exp guide` gets you started, and lists the tutorials and the manual.")]
struct Cli {
    /// The database [default: $EXP_DB, or .exp/experiments.db]
    #[arg(long, global = true, value_name = "PATH", display_order = 100)]
    db: Option<PathBuf>,
    #[command(subcommand)]
    command: CliCommand,
}

// Building the flags of every command would take a fifth of the work of `run start`.
#[derive(Subcommand)]
#[command(defer = true)]
enum CliCommand {
    /// Run a Lua script or a template; only what is not done yet is launched
    Exec(exec::ExecCommand),
    /// Run a command for each combination of values, and skip what is already done
    Sweep(Box<scriptless::SweepCommand>),
    /// Repeat a command for each combination of values, only until the best one is known
    Race(Box<scriptless::RaceCommand>),
    /// Tune a command, by picking the next values from the results so far
    Search(Box<search::SearchCommand>),
    /// Run one command as if it were typed without exp, and record it with its flags as variables
    Track(Box<track::TrackCommand>),
    /// Follow an experiment in the terminal while it runs
    Watch(watch::WatchCommand),
    /// Wait until no process works on an experiment, and show how it ended
    Wait(steering::WaitCommand),
    /// Interrupt the sweeps of an experiment
    Stop(steering::StopCommand),
    /// Show the completed runs side by side
    Compare(results::CompareCommand),
    /// Test whether the groups of an experiment really differ
    Stats(results::StatsCommand),
    /// Make a table of results for a paper or a report, with tuning, intervals and the best in bold
    Table(table::TableCommand),
    /// Pass or fail a change against its baseline and some requirements, as a gate for CI
    Check(check::CheckCommand),
    /// Show the cases that one group wins and loses against another
    Diff(results::DiffCommand),
    /// Show how much of the variation of a metric is due to each variable
    Importance(results::ImportanceCommand),
    /// Draw learning curves, a metric against a variable, a heat map or a front
    Plot(plot::PlotCommand),
    /// Show what a run would record from a log or a file, and store nothing
    Read(read::ReadCommand),
    /// Write one HTML page with the results, which works offline
    Report(results::ReportCommand),
    /// Serve the report of every experiment, live, to this machine's browser
    Ui(ui::UiCommand),
    /// Create an experiment, and print its id
    Create(experiments::CreateCommand),
    /// List the experiments
    List(experiments::ListCommand),
    /// Show an experiment's variables and progress
    Status(experiments::StatusCommand),
    /// Summarize an experiment: the question, the conclusion so far, comments, and the command that resumes it
    Describe(experiments::DescribeCommand),
    /// Declare that the edits made so far do not affect results, so that --refresh skips the runs
    Accept(accept::AcceptCommand),
    /// Give an experiment another name
    Rename(experiments::RenameCommand),
    /// Delete an experiment with its runs, artifacts and comments
    Delete(experiments::DeleteCommand),
    /// Free the folders, checkouts and artifacts of failed and deleted runs; no result is removed
    Gc(gc::GcCommand),
    /// Declare the variables of an experiment
    #[command(
        subcommand,
        after_help = "Example:\n  exp var set cot-eval --independent strategy=direct,cot"
    )]
    Var(variables::VarCommand),
    /// Start, record and inspect single runs
    #[command(subcommand, after_help = "Example:\n  exp run list cot-eval")]
    Run(runs::RunCommand),
    /// Add a note to an experiment
    Comment(experiments::CommentCommand),
    /// List the notes on an experiment and on its runs
    Comments(experiments::CommentsCommand),
    /// Print a whole experiment
    Export(transfer::ExportCommand),
    /// Read a JSON export, or a table of runs such as Optuna's, MLflow's or W&B's; print the experiment's id
    Import(transfer::ImportCommand),
    /// Print a script that runs what remains of an experiment
    Plan(discovery::PlanCommand),
    /// List the templates: the built-in ones, and yours from .exp/templates and ~/.config/exp/templates
    Templates(discovery::TemplatesCommand),
    /// Print the guide, a topic of the manual, or a skill for an agent
    Guide(guide::GuideCommand),
    /// Serve the Model Context Protocol on stdin and stdout, for an agent
    Mcp(mcp::McpCommand),
    /// Print a completion script for a shell
    Completions(discovery::CompletionsCommand),
    /// Write a manual page for each command
    Man(man::ManCommand),
    /// Print LuaLS definitions of the Lua API, for an editor to complete and check scripts with
    LuaTypes(discovery::LuaTypesCommand),
}

/// Returns clap's error message, without the usage block that follows it.
fn usage_error(error: &clap::Error) -> Error {
    let text = error.render().to_string();
    let complaint = text.trim_start_matches("error: ").lines().map(str::trim);
    let lines: Vec<_> = complaint
        .take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"))
        .collect();
    Error::invalid(format!(
        "{} (see --help)",
        lines.join(" ").trim().replace("  tip:", "\ntip:")
    ))
}

/// Prints the help or the version that was asked for, or returns what is wrong with the arguments.
fn answer_without_running(error: &clap::Error) -> Result<()> {
    match error.kind() {
        ErrorKind::DisplayVersion => Ok(error.print()?),
        ErrorKind::DisplayHelp => help::print(Cli::command()),
        ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => {
            write!(std::io::stderr(), "{}", help::text(Cli::command()))?;
            Err(Error::Exit { code: 1 })
        }
        _ => Err(usage_error(error)),
    }
}

pub fn run() -> Result<()> {
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(error) => return answer_without_running(&error),
    };
    let context = CliContext {
        flag: cli.db,
        project_folder: PathBuf::new(),
        definition: Cli::command,
    };
    let checks_git = cli.command.checks_git();
    let database = context.path();
    let was_there = checks_git && database.exists();
    if was_there {
        warn_of_git(&database, false);
    }
    let result = run_command(cli.command, context);
    if checks_git && !was_there && database.exists() {
        warn_of_git(&database, true);
    }
    result
}

fn warn_of_git(database: &Path, is_new: bool) {
    if let Some(warning) = code::git_warning(database, is_new) {
        console::note(&warning);
    }
}

impl CliCommand {
    /// Whether the command asks git about the database. That takes a few milliseconds, which is too much for
    /// `exp run`, since scripts call that in loops. `track` leaves it to its recorder.
    fn checks_git(&self) -> bool {
        !matches!(
            self,
            Self::Run(_)
                | Self::Track(_)
                | Self::Read(_)
                | Self::Templates(_)
                | Self::Guide(_)
                | Self::Mcp(_)
                | Self::Completions(_)
                | Self::Man(_)
                | Self::LuaTypes(_)
        )
    }
}

fn run_command(command: CliCommand, context: CliContext) -> Result<()> {
    match command {
        CliCommand::Exec(command) => command.run(&context),
        CliCommand::Sweep(command) => command.run(&context),
        CliCommand::Race(command) => command.run(&context),
        CliCommand::Search(command) => command.run(&context),
        CliCommand::Track(command) => command.run(&context),
        CliCommand::Watch(command) => command.run(&context),
        CliCommand::Wait(command) => command.run(&context),
        CliCommand::Stop(command) => command.run(&context),
        CliCommand::Accept(command) => command.run(&context),
        CliCommand::Read(command) => command.run(),
        CliCommand::Rename(command) => command.run(&context),
        CliCommand::Plot(command) => command.run(&context),
        CliCommand::Ui(command) => command.run(&context),
        CliCommand::Table(command) => command.run(&context),
        CliCommand::Check(command) => command.run(&context),
        CliCommand::Diff(command) => command.run(&context),
        CliCommand::Importance(command) => command.run(&context),
        CliCommand::Compare(command) => command.run(&context),
        CliCommand::Stats(command) => command.run(&context),
        CliCommand::Report(command) => command.run(&context),
        CliCommand::Create(command) => command.run(&context),
        CliCommand::List(command) => command.run(&context),
        CliCommand::Status(command) => command.run(&context),
        CliCommand::Describe(command) => command.run(&context),
        CliCommand::Delete(command) => command.run(&context),
        CliCommand::Gc(command) => command.run(&context),
        CliCommand::Var(command) => command.run(&context),
        CliCommand::Run(command) => command.run(&context),
        CliCommand::Comment(command) => command.run(&context),
        CliCommand::Comments(command) => command.run(&context),
        CliCommand::Export(command) => command.run(&context),
        CliCommand::Import(command) => command.run(&context),
        CliCommand::Plan(command) => command.run(&context),
        CliCommand::Templates(command) => command.run(),
        CliCommand::Guide(command) => command.run(&context),
        CliCommand::Mcp(command) => command.run(&context),
        CliCommand::Completions(command) => command.run(&context),
        CliCommand::Man(command) => command.run(&context),
        CliCommand::LuaTypes(command) => command.run(),
    }
}
