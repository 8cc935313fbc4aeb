//! export and import.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::context::{Context, print, print_from_store, print_line, read_input};
use crate::analysis::comparison::Comparison;
use crate::model::error::{Result, refuse};
use crate::model::text::counted;
use crate::ops::frames::{self, Scope, Wanted};
use crate::ops::{export, import, step_rows};
use crate::report::{console, rows};

#[derive(Clone, Copy, ValueEnum)]
enum ExportFormat {
    Json,
    Csv,
}

#[derive(Args)]
#[command(after_help = "Example:\n  exp export cot-eval --format json > cot-eval.json")]
pub struct Export {
    /// Its name
    experiment: String,
    /// JSON holds everything, for import; CSV has a row per run of any status
    #[arg(long, value_enum, default_value = "json")]
    format: ExportFormat,
    /// In CSV, put no ' before text that a spreadsheet would evaluate
    #[arg(long)]
    raw: bool,
    /// In JSON, add the kept files of the code and inputs, for `run restore` after an import
    #[arg(long)]
    code: bool,
    /// In CSV, write a row per step, with its run's id and variables
    #[arg(long)]
    steps: bool,
}

impl Export {
    pub fn run(self, context: &Context) -> Result<()> {
        let (store, experiment) = context.experiment(&self.experiment)?;
        match self.format {
            ExportFormat::Json if self.steps => {
                refuse!("--steps goes with --format csv; JSON has the steps already")
            }
            ExportFormat::Json => {
                print_from_store(|out| export::write(&store, experiment, self.code, out))
            }
            ExportFormat::Csv if self.code => {
                refuse!("--code goes with --format json; CSV holds no files")
            }
            ExportFormat::Csv if self.steps => print_from_store(|out| {
                let mut writer = rows::CsvWriter::new(out, self.raw);
                step_rows::each(&store, &experiment.id, |cells| {
                    writer.write_row(cells.into_iter())
                })?;
                writer.finish()
            }),
            ExportFormat::Csv => {
                let runs = Comparison::whole(
                    frames::load(
                        &store,
                        &experiment.id,
                        Scope::Every,
                        false,
                        Wanted::default(),
                    )?,
                    |_| true,
                );
                print(|out| rows::write_csv(out, &runs, self.raw))
            }
        }
    }
}

#[derive(Args)]
#[command(after_help = "Example:\n  exp import cot-eval.json --name cot-eval-copy")]
pub struct Import {
    /// The export, or - for stdin
    file: PathBuf,
    /// Another name for it; beside its original, it gets new ids too
    #[arg(long)]
    name: Option<String>,
}

impl Import {
    pub fn run(self, context: &Context) -> Result<()> {
        let export = import::Export::read(&read_input(&self.file, u64::MAX)?)?;
        let (experiment, runs) = export.store(&context.new_store()?, self.name.as_deref())?;
        console::say(&format!(
            "imported '{}' with {}",
            experiment.name,
            counted(runs as u64, "run")
        ));
        print_line(experiment.id)
    }
}
