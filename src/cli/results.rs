//! compare, stats and report.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use clap::{ArgGroup, Args, ValueEnum};

use super::context::{Context, Shown, print, save};
use crate::analysis::comparison::Query;
use crate::analysis::stats::Question;
use crate::model::error::Result;
use crate::model::run::Goal;
use crate::ops::dossier::Dossier;
use crate::ops::results;
use crate::report::{self, console, rows};

#[derive(Args)]
pub struct Filters {
    /// Keep the runs that pass, as in tokens<2000; takes =, !=, <, >, <=, >= and ~ (contains), and may repeat
    #[arg(long = "where", value_name = "EXPR")]
    pub filters: Vec<String>,
}

#[derive(Clone, Copy, ValueEnum)]
enum RowFormat {
    #[value(alias = "text")]
    Table,
    Csv,
    Json,
}

#[derive(Args)]
#[command(after_help = "Example:\n  exp compare cot-eval --sort-by accuracy --desc --where 'accuracy>0.5'")]
pub struct Compare {
    /// Its name
    experiment: String,
    /// Sort by a column; missing and NaN cells come last
    #[arg(long, value_name = "KEY")]
    sort_by: Option<String>,
    /// Largest first
    #[arg(long)]
    desc: bool,
    /// Keep the runs that share a value together
    #[arg(long, value_name = "VAR")]
    group_by: Option<String>,
    #[command(flatten)]
    filters: Filters,
    /// The columns to show; duration_s and started_at are there on request
    #[arg(long, value_name = "A,B")]
    cols: Option<Vec<String>>,
    /// Keep the first N rows
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// For people, for spreadsheets, or for programs
    #[arg(long, value_enum, default_value = "table")]
    format: RowFormat,
    /// In CSV, put no ' before text that a spreadsheet would evaluate
    #[arg(long)]
    raw: bool,
}

impl Compare {
    pub fn run(self, context: &Context) -> Result<()> {
        let (store, experiment) = context.experiment(&self.experiment)?;
        let Self { sort_by, desc, group_by, filters: Filters { filters }, cols, limit, .. } = self;
        let query = Query { sort_by, descending: desc, filters, group_by, columns: cols, limit };
        let comparison = results::compare(&store, &experiment.id, &query)?;
        match self.format {
            RowFormat::Csv => print(|out| rows::write_csv(out, &comparison, self.raw))?,
            RowFormat::Json => print(|out| rows::write_json(out, &comparison))?,
            RowFormat::Table if comparison.rows.is_empty() => console::say(rows::why_empty(&comparison)),
            RowFormat::Table => print(|out| rows::write_table(out, &comparison))?,
        }
        Ok(())
    }
}

#[derive(Args)]
#[command(group(ArgGroup::new("goal").required(true)))]
#[command(after_help = "Example:\n  exp stats cot-eval --maximize accuracy --by strategy --baseline direct")]
pub struct Stats {
    /// Its name
    experiment: String,
    /// The output of which more is better
    #[arg(long, value_name = "KEY", group = "goal")]
    maximize: Option<String>,
    /// The output of which less is better
    #[arg(long, value_name = "KEY", group = "goal")]
    minimize: Option<String>,
    /// What makes a group [default: every variable and differing control but rep, seed and the --pair-by one]
    #[arg(long, value_name = "VARS")]
    by: Option<Vec<String>>,
    /// The group to test the others against, as cot or strategy=cot,width=3 [default: the best mean]
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
    baseline: Option<String>,
    /// The variable that names the cases which every group sees
    #[arg(long, value_name = "VAR")]
    pair_by: Option<String>,
    #[command(flatten)]
    filters: Filters,
    #[command(flatten)]
    shown: Shown,
}

impl Stats {
    pub fn run(self, context: &Context) -> Result<()> {
        let (store, experiment) = context.experiment(&self.experiment)?;
        let goal =
            Goal { maximize: self.maximize.is_some(), metric: self.maximize.or(self.minimize).unwrap_or_default() };
        let question = Question {
            goal,
            by: self.by,
            baseline: self.baseline,
            pair_by: self.pair_by,
            filters: self.filters.filters,
        };
        self.shown.print(&results::stats(&store, &experiment.id, &question)?, report::stats::write)
    }
}

#[derive(Args)]
#[command(after_help = "Example:\n  exp report cot-eval -o report.html")]
pub struct Report {
    /// Its name
    experiment: String,
    /// The file to write [default: stdout, or NAME.html if that is a terminal]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Report {
    pub fn run(self, context: &Context) -> Result<()> {
        let (store, experiment) = context.experiment(&self.experiment)?;
        let own_name =
            || format!("{}.html", experiment.name.replace(|letter: char| letter == '/' || letter.is_control(), "_"));
        let path =
            self.output.unwrap_or_else(|| if io::stdout().is_terminal() { own_name() } else { "-".into() }.into());
        save(&path, |out| Dossier::open(&store, experiment, |dossier| report::html::write(out, dossier)))?;
        if path.as_os_str() != "-" {
            console::say(&format!("wrote {}", path.display()));
        }
        Ok(())
    }
}
