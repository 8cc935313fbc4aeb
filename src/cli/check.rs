//! The command `check`, whose exit code is its verdict.

use clap::{Args, ValueEnum};

use super::context::{CliContext, print};
use super::flags::Flags;
use crate::analysis::gate::GateVerdict;
use crate::model::error::{Error, Result};
use crate::report::{self, console};
use crate::request;
use crate::runner;

/// A format of `exp check`. Each has its writer in `report::check`.
#[derive(Clone, Copy, ValueEnum)]
enum CheckFormat {
    #[value(alias = "table")]
    Text,
    Json,
    #[value(alias = "md")]
    Markdown,
    Junit,
}

#[derive(Args)]
#[command(
    after_help = "Example:\n  exp sweep api --repeats 5 -- echo '{\"latency\": 1.{rep}}'\n  exp check api --require 'p95(latency)<2' --format markdown\n\n\
                  It exits with 0 for pass, 7 for fail, and 8 if the data cannot tell yet."
)]
pub struct CheckCommand {
    /// Its name
    experiment: String,
    #[command(flatten)]
    request: Flags<request::Check>,
    /// Text for people, JSON for programs, Markdown for a pull request, or JUnit XML for a CI system
    #[arg(long, value_enum, default_value = "text")]
    format: CheckFormat,
}

impl CheckCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let (store, experiment) = context.experiment(&self.experiment)?;
        let answer = runner::check_here(&store, &experiment, &self.request.0, None)?;
        console::notes(&answer.warnings);
        let printed = print(|out| match self.format {
            CheckFormat::Text => report::check::text::write(out, &answer),
            CheckFormat::Json => report::write_json(out, &report::check::json::of(&answer)),
            CheckFormat::Markdown => report::check::markdown::write(out, &answer),
            CheckFormat::Junit => report::check::junit::write(out, &answer),
        });
        // A closed pipe must not turn a failure into a success.
        if !matches!(printed, Err(Error::Exit { code: 0 })) {
            printed?;
        }
        let code = match answer.verdict() {
            GateVerdict::Pass => return Ok(()),
            GateVerdict::Fail => Error::CHECK_FAILED,
            GateVerdict::Undecided => Error::CHECK_UNDECIDED,
        };
        Err(Error::Exit { code })
    }
}
