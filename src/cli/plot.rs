//! The command `plot`.

use std::path::Path;

use clap::{Args, ValueEnum};

use super::context::{CliContext, print, print_line};
use super::flags::Flags;
use crate::model::error::Result;
use crate::report::tabulation::words;
use crate::report::{self, console, plot};
use crate::request;
use crate::results::plot::answer;

/// What `exp plot` prints.
#[derive(Clone, Copy, ValueEnum)]
enum PlotFormat {
    Text,
    Csv,
    Json,
}

#[derive(Args)]
#[command(
    after_help = "Example:\n  exp sweep sorts --independent n=10,100,1000 --repeats 3 -- echo '{\"ms\": {n}{rep}}'\n  exp plot sorts --x n --y ms --log x,y -o sorts.pdf"
)]
pub struct PlotCommand {
    /// Its name
    experiment: String,
    #[command(flatten)]
    request: Flags<request::Plot>,
    /// A chart for the terminal, or the plotted numbers
    #[arg(long, value_enum, default_value = "text")]
    format: PlotFormat,
}

impl PlotCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let (store, experiment) = context.experiment(&self.experiment)?;
        let request = &self.request.0;
        let answer = answer(&store, &experiment.id, request)?;
        console::notes(&answer.warnings);
        if let Some(tuning) = &answer.tuning {
            console::notes(&words::settings(&tuning.table));
        }
        if let Some(path) = &request.output {
            plot::save(&answer, Path::new(path))?;
            console::say(&format!("wrote {path}"));
        }
        match self.format {
            PlotFormat::Json => print(|out| report::write_json(out, &plot::json(&answer))),
            PlotFormat::Csv => {
                console::notes(&plot::notes(&answer));
                print(|out| plot::write_csv(out, &answer))
            }
            PlotFormat::Text if request.output.is_some() => Ok(()),
            PlotFormat::Text => {
                if request.no_notes {
                    console::notes(&plot::notes(&answer));
                }
                let size = console::width().map(|columns| (columns, console::size().1));
                let has_colour = size.is_some() && console::has_colour();
                print_line(
                    plot::chart(&answer, size.unwrap_or(plot::PLAIN_SIZE), has_colour)?.trim_end(),
                )
            }
        }
    }
}
