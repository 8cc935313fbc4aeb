//! The commands `export` and `import`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::context::{
    CliContext, FormatFlag, OutputFormat, print, print_from_store, print_line, read_input,
};
use super::flags::Flags;
use crate::analysis::comparison::Comparison;
use crate::input::TableOptions;
use crate::input::history::{Choice, RunHistory};
use crate::input::rows::{RowsContent, decode, extension};
use crate::model::error::{Result, refuse};
use crate::model::text::counted;
use crate::ops::experiments::check_name;
use crate::ops::{history, import};
use crate::report::{self, console, rows};
use crate::request;
use crate::results::export;
use crate::results::frames::{self, RunScope, WantedColumns};
use crate::results::long_rows::{self, RowKind};
use crate::store::{Access, Store};

#[derive(Clone, Copy, ValueEnum)]
enum ExportFormat {
    Json,
    Csv,
}

#[derive(Args)]
#[command(after_help = "Example:\n  exp export cot-eval --format json > cot-eval.json")]
pub struct ExportCommand {
    /// Its name
    experiment: String,
    /// JSON holds everything, for import; CSV has a row per run of any status
    #[arg(
        long,
        value_enum,
        default_value = "json",
        default_value_if("per_case", "true", "csv")
    )]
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
    /// Write CSV with a row for each case of each run
    #[arg(long, conflicts_with = "steps")]
    per_case: bool,
    /// In CSV, leave out the outdated runs
    #[arg(long)]
    current: bool,
}

impl ExportCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let (store, experiment) = context.experiment(&self.experiment)?;
        match self.format {
            ExportFormat::Json if self.steps => {
                refuse!("--steps goes with --format csv; JSON has the steps already")
            }
            ExportFormat::Json if self.per_case => {
                refuse!(
                    "--per-case goes with --format csv; JSON has each run's case_results already"
                )
            }
            ExportFormat::Json if self.current => {
                refuse!("--current goes with --format csv; JSON holds every run, for import")
            }
            ExportFormat::Json => {
                print_from_store(|out| export::write(&store, experiment, self.code, out))
            }
            ExportFormat::Csv if self.code => {
                refuse!("--code goes with --format json; CSV holds no files")
            }
            ExportFormat::Csv if self.steps || self.per_case => {
                let kind = if self.steps {
                    RowKind::Step
                } else {
                    RowKind::Case
                };
                let mut outdated = 0;
                print_from_store(|out| {
                    let mut writer = rows::CsvWriter::new(out, self.raw);
                    outdated =
                        long_rows::each(&store, &experiment.id, kind, self.current, |cells| {
                            writer.write_row(cells.into_iter())
                        })?;
                    writer.finish()
                })?;
                console::notes(rows::outdated_warning(outdated).as_slice());
                Ok(())
            }
            ExportFormat::Csv => {
                let mut runs = Comparison::whole(
                    frames::load(
                        &store,
                        &experiment.id,
                        RunScope::Every,
                        self.current,
                        WantedColumns {
                            all_formulas: true,
                            ..Default::default()
                        },
                    )?,
                    |_| true,
                );
                runs.mark_outdated();
                console::notes(rows::outdated_warning(runs.outdated_runs()).as_slice());
                print(|out| rows::write_csv(out, &runs, self.raw))
            }
        }
    }
}

#[derive(Args)]
#[command(
    after_help = "Example:\n  exp import cot-eval.json --name cot-eval-copy\n  exp import cot-eval.json --into cot-eval --dry-run\n  printf 'lr,loss\\n0.1,2.5\\n' > runs.csv\n  exp import runs.csv --name old --vars lr"
)]
pub struct ImportCommand {
    /// The export or the CSV, or - for stdin
    file: PathBuf,
    /// For a table, the experiment to add its runs to; for an export, a new name for a copy
    #[arg(long)]
    name: Option<String>,
    /// Merge an export into this experiment; doing it twice adds nothing
    #[arg(long, value_name = "EXPERIMENT", conflicts_with = "name")]
    into: Option<String>,
    /// With --into, print the report and change nothing
    #[arg(long, requires = "into", conflicts_with = "name")]
    dry_run: bool,
    #[command(flatten)]
    format: FormatFlag,
    #[command(flatten)]
    table: Flags<request::ImportTable>,
}

impl ImportCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let bytes = read_input(&self.file, u64::MAX)?;
        if let Some(name) = &self.into {
            return self.merge(context, name, bytes);
        }
        if self.format.format == OutputFormat::Json {
            refuse!("--format json goes with --into");
        }
        if self.is_table(&bytes) {
            return self.import_table(context, bytes);
        }
        let export = import::Export::read(&bytes)?;
        let store = context.new_store()?;
        let writer = import::BatchWriter::acquire(&store, console::note)?;
        let (experiment, runs) = export.store(&writer, self.name.as_deref())?;
        console::say(&format!(
            "imported '{}' with {}",
            experiment.name,
            counted(runs as u64, "run")
        ));
        print_line(experiment.id)
    }

    fn merge(&self, context: &CliContext, name: &str, bytes: Vec<u8>) -> Result<()> {
        if self.is_table(&bytes) {
            refuse!(
                "--into takes the JSON of `exp export`; to add the rows of a table to an experiment, use --name"
            );
        }
        let export = import::Export::read(&bytes)?;
        drop(bytes);
        let access = if self.dry_run {
            Access::DryRun
        } else {
            Access::Existing
        };
        let store = Store::open(&context.path(), access)?;
        let target = store.experiment(name)?;
        let writer = import::BatchWriter::acquire(&store, console::note)?;
        let merged = import::merge::merge(&writer, export, &target)?;
        if self.dry_run {
            console::say("this is a dry run, so nothing is changed");
        }
        self.format.print(&merged, |out, merged| {
            Ok(writeln!(out, "{}", report::import::merge_summary(merged))?)
        })
    }

    /// Whether the file is a table rather than an export. The flags and the file's name decide, or else the first line:
    /// a table has a header there, and an export has a brace.
    fn is_table(&self, bytes: &[u8]) -> bool {
        let request = &self.table.0;
        let has_flags = !request.vars.is_empty()
            || !request.rename.0.is_empty()
            || request.read.table_options() != TableOptions::default();
        let first_line = bytes
            .trim_ascii_start()
            .split(|byte| matches!(byte, b'\n' | b'\r'))
            .next()
            .unwrap_or_default();
        let holds = |signs: &[u8]| first_line.iter().any(|byte| signs.contains(byte));
        has_flags
            || (!holds(b"{")
                && match &*extension(&self.file).0 {
                    "csv" | "tsv" => true,
                    "json" => false,
                    _ => holds(b",;\t") && !holds(b"["),
                })
    }

    fn import_table(self, context: &CliContext, bytes: Vec<u8>) -> Result<()> {
        let request = &self.table.0;
        let Some(name) = &self.name else {
            refuse!("name the experiment that gets the table's runs, with --name")
        };
        check_name(name)?;
        let (RowsContent::Table(table), warnings) =
            decode(&self.file, bytes, request.read.table_options())?
        else {
            refuse!("this is JSON, but --vars and --rename are for CSV and TSV")
        };
        warnings.iter().for_each(|warning| console::note(warning));
        if table.row_count() == 0 {
            refuse!("{} has no rows; nothing was imported", self.file.display());
        }
        let choice = Choice {
            vars: &request.vars,
            rename: &request.rename,
        };
        let past = RunHistory::read(table, &choice)?;
        let store = context.new_store()?;
        let writer = import::BatchWriter::acquire(&store, console::note)?;
        import::discard_unfinished(&writer)?;
        let imported = history::import(&writer, name, &past)?;
        past.warnings
            .iter()
            .chain(&imported.notes)
            .for_each(|note| console::note(note));
        console::say(&report::import::summary(&past.columns, &imported));
        print_line(imported.experiment.id)
    }
}
