//! The command `table`.

use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};

use super::context::{CliContext, save};
use super::flags::Flags;
use crate::model::error::{Result, refuse};
use crate::report::tabulation::{csv, json, latex, markdown, text, words};
use crate::report::{self, console};
use crate::request;
use crate::results::tabulation;

/// A format of `exp table`. Each has its writer in `report::tabulation`, and its extension as a name.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum TableFormat {
    #[value(aliases = ["txt", "table"])]
    Text,
    #[value(alias = "md")]
    Markdown,
    #[value(alias = "tex")]
    Latex,
    Csv,
    Json,
}

impl TableFormat {
    fn of_file(path: &Path) -> Result<Self> {
        let Some(extension) = path.extension() else {
            return Ok(Self::Text);
        };
        Self::from_str(&extension.to_string_lossy(), true).or_else(|_| {
            refuse!("cannot tell the format of {}; end its name in .txt, .md, .tex, .csv or .json, or give --format", path.display())
        })
    }
}

#[derive(Args)]
#[command(
    after_help = "Example:\n  exp sweep sorts --independent size=1,2 --independent way=3,4 --repeats 3 -- echo '{\"ms\": {size}{way}.{rep}}'\n  exp table sorts --rows way --across size --minimize ms --summary rank -o sorts.tex"
)]
pub struct TableCommand {
    /// Its name
    experiment: String,
    #[command(flatten)]
    request: Flags<request::Table>,
    /// The file to write [default: stdout]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// How to write the table [default: by the file's extension, or text]
    #[arg(long, value_enum)]
    format: Option<TableFormat>,
}

impl TableCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let path = self.output.unwrap_or_else(|| "-".into());
        let is_file = path.as_os_str() != "-";
        let format = self
            .format
            .map_or_else(|| TableFormat::of_file(&path), Ok)?;
        let (store, experiment) = context.experiment(&self.experiment)?;
        let table = tabulation::answer(&store, &experiment, &self.request.0)?;
        console::notes(&table.warnings);
        console::notes(words::flattery(&table).as_slice());
        if is_file || matches!(format, TableFormat::Latex | TableFormat::Csv) {
            console::notes(&words::notes(&table));
        }
        if format == TableFormat::Csv {
            console::notes(&words::partial_summaries(&table));
        }
        save(&path, |out| match format {
            TableFormat::Text => text::write(out, &table),
            TableFormat::Markdown => markdown::write(out, &table),
            TableFormat::Latex => latex::write(out, &table),
            TableFormat::Csv => csv::write(out, &table),
            TableFormat::Json => report::write_json(out, &json::of(&table)),
        })?;
        if is_file {
            console::say(&format!("wrote {}", path.display()));
        }
        Ok(())
    }
}
