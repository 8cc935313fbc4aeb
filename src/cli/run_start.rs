//! The command `run start`. Its flags are the user's own variables, so clap does not know them.

use clap::Args;

use super::context::{CliContext, print_line};
use super::help;
use crate::model::error::{Result, refuse};
use crate::model::point::{self, Point, Value};
use crate::ops::experiments::spelling;
use crate::ops::runs;
use crate::report::console;

/// Start a run by hand, and print its id
#[derive(Args)]
#[command(after_help = "Example:\n  RUN=$(exp run start cot-eval --strategy=cot --width 3)")]
pub struct RunStartCommand {
    /// The experiment's name, then the run's variables as --NAME=VALUE or --NAME VALUE. They need not be declared.
    /// After --, even db and help are names of variables
    #[arg(
        value_name = "EXPERIMENT",
        required = true,
        trailing_var_arg = true,
        allow_hyphen_values = true
    )]
    words: Vec<String>,
}

impl RunStartCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let mut words = self.words.iter().peekable();
        let mut point = Point::default();
        let mut experiment = None;
        let mut own_context = None;
        let mut takes_own_flags = true;
        while let Some(word) = words.next() {
            let flag = match word.strip_prefix("--") {
                Some("") => {
                    takes_own_flags = false;
                    continue;
                }
                Some("help") if takes_own_flags => return help::print((context.definition)()),
                Some(flag) => flag,
                None if word == "-h" => return help::print((context.definition)()),
                None if experiment.replace(word).is_none() => continue,
                None => refuse!("'{word}' is not a flag; give a variable as --NAME=VALUE"),
            };
            let next_word = || {
                Some((
                    flag,
                    words.next_if(|next| !next.starts_with("--"))?.as_str(),
                ))
            };
            let Some((name, value)) = flag.split_once('=').or_else(next_word) else {
                refuse!("--{flag} has no value; write --{flag}=VALUE");
            };
            point::check_name(name)?;
            match point.get(name) {
                _ if name == "db" && takes_own_flags => {
                    own_context = Some(CliContext {
                        flag: Some(value.into()),
                        ..context.clone()
                    })
                }
                Some(_) => refuse!("--{name} is given twice"),
                None => point.0.push((name.into(), Value::text(value))),
            }
        }
        let Some(experiment) = experiment else {
            refuse!("name the experiment: exp run start EXPERIMENT --NAME=VALUE")
        };
        let (store, experiment) = own_context
            .as_ref()
            .unwrap_or(context)
            .experiment(experiment)?;
        for warning in spelling::check_point(&store, &experiment.id, &point)? {
            console::note(&warning);
        }
        print_line(runs::start(&store, &experiment.id, point)?)
    }
}
