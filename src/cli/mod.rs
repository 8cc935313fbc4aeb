//! The command line: its definition, and a thin handler per command.

mod context;
mod discovery;
mod exec;
mod experiments;
mod guide;
mod results;
mod run_start;
mod runs;
mod transfer;
mod variables;

use std::path::PathBuf;

use clap::{Parser, Subcommand};

use self::context::Context;
use crate::model::error::{Error, Result};

/// Runs and tracks experiments: sweeps of real commands, resumable, in one SQLite file.
#[derive(Parser)]
#[command(name = "exp", version, arg_required_else_help = true, max_term_width = 110)]
#[command(after_help = "Example:
  exp sweep sizes --independent size=1,2,3 -- echo '{\"bytes\": {size}}'
  exp compare sizes

New here? `exp guide` is the whole manual.")]
struct Cli {
    /// The database [default: $EXP_DB, or .exp/experiments.db]
    #[arg(long, global = true, value_name = "PATH", display_order = 100)]
    db: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Exec(exec::Exec),
    Sweep(exec::Sweep),
    Compare(results::Compare),
    Stats(results::Stats),
    Report(results::Report),
    Create(experiments::Create),
    List(experiments::List),
    Status(experiments::Status),
    Describe(experiments::Describe),
    Delete(experiments::Delete),
    /// Declare the variables of an experiment
    #[command(subcommand, after_help = "Example:\n  exp var set cot-eval --independent strategy=direct,cot")]
    Var(variables::Var),
    /// Start, record and inspect single runs
    #[command(subcommand, after_help = "Example:\n  exp run list cot-eval")]
    Run(runs::Run),
    Comment(experiments::Comment),
    Comments(experiments::Comments),
    Export(transfer::Export),
    Import(transfer::Import),
    Plan(discovery::Plan),
    Templates(discovery::Templates),
    Guide(guide::Guide),
    Completions(discovery::Completions),
    LuaTypes(discovery::LuaTypes),
}

/// clap's own complaint, without the usage block that follows it.
fn usage_error(error: &clap::Error) -> Error {
    let text = error.render().to_string();
    let complaint = text.trim_start_matches("error: ").lines().map(str::trim);
    let lines: Vec<_> =
        complaint.take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more")).collect();
    Error::invalid(format!("{} (see --help)", lines.join(" ").trim().replace("  tip:", "\ntip:")))
}

pub fn run() -> Result<()> {
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(error)
            if error.use_stderr()
                && error.kind() != clap::error::ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand =>
        {
            return Err(usage_error(&error));
        }
        Err(help) => {
            help.print()?;
            return Err(Error::Exit { code: help.use_stderr().into() });
        }
    };
    let context = Context::new(cli.db);
    match cli.command {
        Command::Exec(command) => command.run(&context),
        Command::Sweep(command) => command.run(&context),
        Command::Compare(command) => command.run(&context),
        Command::Stats(command) => command.run(&context),
        Command::Report(command) => command.run(&context),
        Command::Create(command) => command.run(&context),
        Command::List(command) => command.run(&context),
        Command::Status(command) => command.run(&context),
        Command::Describe(command) => command.run(&context),
        Command::Delete(command) => command.run(&context),
        Command::Var(command) => command.run(&context),
        Command::Run(command) => command.run(&context),
        Command::Comment(command) => command.run(&context),
        Command::Comments(command) => command.run(&context),
        Command::Export(command) => command.run(&context),
        Command::Import(command) => command.run(&context),
        Command::Plan(command) => command.run(&context),
        Command::Templates(command) => command.run(),
        Command::Guide(command) => command.run(),
        Command::Completions(command) => command.run(),
        Command::LuaTypes(command) => command.run(),
    }
}
