//! The commands `compare`, `stats`, `diff`, `importance` and `report`.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::context::{AllFlag, CliContext, FormatFlag, OutputFormat, print, save};
use super::flags::Flags;
use crate::model::error::{Result, refuse};
use crate::model::text::pasteable_word;
use crate::report::page;
use crate::report::{self, console, rows};
use crate::request;
use crate::results::{case_diff, queries, stats};

/// A format of `exp compare`. Each has its writer in `report::rows`.
#[derive(Clone, Copy, ValueEnum)]
pub enum RowFormat {
    #[value(alias = "text")]
    Table,
    Csv,
    Json,
}

#[derive(Args)]
#[command(
    after_help = "Example:\n  exp compare cot-eval --sort-by accuracy --desc --where 'accuracy>0.5'"
)]
pub struct CompareCommand {
    /// Its name
    pub experiment: String,
    #[command(flatten)]
    pub request: Flags<request::Compare>,
    /// How to print the rows
    #[arg(long, value_enum, default_value = "table")]
    pub format: RowFormat,
    /// In CSV, put no ' before text that a spreadsheet would evaluate
    #[arg(long)]
    pub raw: bool,
}

impl CompareCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let (store, experiment) = context.experiment(&self.experiment)?;
        let mut comparison = queries::compare(&store, &experiment.id, &self.request.0)?;
        console::notes(&comparison.notes);
        if !matches!(self.format, RowFormat::Table) {
            comparison.mark_outdated();
            console::notes(rows::outdated_warning(comparison.outdated_runs()).as_slice());
        }
        match self.format {
            RowFormat::Csv => print(|out| rows::write_csv(out, &comparison, self.raw))?,
            RowFormat::Json => print(|out| rows::write_json(out, &comparison))?,
            RowFormat::Table if comparison.rows.is_empty() => {
                console::say(rows::why_empty(&comparison))
            }
            RowFormat::Table => print(|out| rows::write_table(out, &comparison))?,
        }
        Ok(())
    }
}

#[derive(Args)]
#[command(
    after_help = "Example:\n  exp stats cot-eval --maximize accuracy --by strategy --baseline direct"
)]
pub struct StatsCommand {
    /// Its name
    pub experiment: String,
    #[command(flatten)]
    pub request: Flags<request::Stats>,
    #[command(flatten)]
    pub all: AllFlag,
    #[command(flatten)]
    pub shown: FormatFlag,
}

impl StatsCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let (store, experiment) = context.experiment(&self.experiment)?;
        let answer = stats::answer(&store, &experiment.id, &self.request.0)?;
        console::notes(&answer.warnings);
        self.shown.print(&answer, |out, answer| {
            report::stats::write(out, &answer.tests, self.all.length())
        })
    }
}

#[derive(Args)]
#[command(
    after_help = "Example:\n  exp sweep doses --independent dose=1,2 --repeats 3 -- echo '{\"score\": {dose}{rep}}'\n  exp diff doses 1 2 --maximize score --pair-by rep"
)]
pub struct DiffCommand {
    /// Its name
    pub experiment: String,
    /// The group to compare with, as direct or strategy=direct,width=3
    #[arg(allow_negative_numbers = true)]
    pub a: String,
    /// The group whose wins and losses are shown
    #[arg(allow_negative_numbers = true)]
    pub b: String,
    #[command(flatten)]
    pub request: Flags<request::Diff>,
    #[command(flatten)]
    pub shown: FormatFlag,
}

impl DiffCommand {
    const CASES_IN_TEXT: usize = 20;

    pub fn run(self, context: &CliContext) -> Result<()> {
        let (store, experiment) = context.experiment(&self.experiment)?;
        let mut request = self.request.0;
        request.limit = request
            .limit
            .or((self.shown.format == OutputFormat::Text).then_some(Self::CASES_IN_TEXT));
        let diff = case_diff::diff(&store, &experiment.id, request, [&self.a, &self.b])?;
        console::notes(&diff.warnings);
        self.shown.print(&diff, report::diff::write)
    }
}

#[derive(Args)]
#[command(after_help = "Example:\n  exp importance cot-eval --maximize accuracy")]
pub struct ImportanceCommand {
    /// Its name
    pub experiment: String,
    #[command(flatten)]
    pub request: Flags<request::Importance>,
    #[command(flatten)]
    pub shown: FormatFlag,
}

impl ImportanceCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let (store, experiment) = context.experiment(&self.experiment)?;
        let (importance, warnings) = queries::importance(&store, &experiment.id, &self.request.0)?;
        console::notes(&warnings);
        self.shown.print(&importance, report::importance::write)
    }
}

#[derive(Args)]
#[command(after_help = "Example:\n  exp report cot-eval -o report.html")]
pub struct ReportCommand {
    /// Its name
    experiment: String,
    /// The file to write [default: stdout, or NAME.html if that is a terminal]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Leave out the logs and artifacts of the runs
    #[arg(long)]
    no_logs: bool,
}

impl ReportCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        if let Some(path) = &self.output
            && report::plot::format_of(path).is_some()
        {
            refuse!(
                "a report is an HTML page; for a figure, use: {} plot {} -o {}",
                context.exp(),
                pasteable_word(&self.experiment),
                pasteable_word(&path.to_string_lossy())
            );
        }
        let (store, experiment) = context.experiment(&self.experiment)?;
        let own_name = || {
            format!(
                "{}.html",
                experiment
                    .name
                    .replace(|letter: char| letter == '/' || letter.is_control(), "_")
            )
        };
        let path = self.output.unwrap_or_else(|| {
            if io::stdout().is_terminal() {
                own_name()
            } else {
                "-".into()
            }
            .into()
        });
        let source = page::Source {
            store: &store,
            medium: page::Medium::File {
                with_logs: !self.no_logs,
            },
            // The path of the database is not for sharing.
            exp: "exp",
        };
        save(&path, |out| page::write_report(out, source, &experiment))?;
        if path.as_os_str() != "-" {
            console::say(&format!("wrote {}", path.display()));
        }
        Ok(())
    }
}
