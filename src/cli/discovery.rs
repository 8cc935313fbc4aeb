//! The commands `plan`, `templates`, `completions` and `lua-types`.

use std::io::Write;
use std::path::PathBuf;

use clap::{Args, Subcommand};
use serde::Serialize;

use super::context::{CliContext, OutputFormat, print};
use crate::model::error::{Result, refuse};
use crate::model::experiment::DeclaredVariables;
use crate::model::point::{Point, Texts};
use crate::model::run_paths::RunPaths;
use crate::model::space::Space;
use crate::model::text::{printable, printable_lines};
use crate::report::plan::{self, PlannedCommand};
use crate::report::{self, console, experiment, table};
use crate::request::{Cmd, Draft, RunContext, RunOptions};
use crate::results::describe::Declared;
use crate::results::progress;
use crate::runner::Preparer;
use crate::script::{self, TemplateArg, catalogue, templates};

#[derive(Args)]
#[command(
    after_help = "Example:\n  exp plan cot-eval -- echo '{\"accuracy\": 0.5}' > plan.lua\n  exp exec plan.lua"
)]
pub struct PlanCommand {
    /// Its name
    experiment: String,
    /// Print a script for this shell instead of Lua
    #[arg(long, value_parser = ["bash", "zsh", "sh"])]
    shell: Option<String>,
    /// With json, list the remaining points instead of a script
    #[arg(long, value_enum, default_value = "text", conflicts_with_all = ["shell", "command"])]
    format: OutputFormat,
    /// The command, with {name} for each value; one word is run by sh
    #[arg(last = true, value_name = "CMD")]
    command: Vec<String>,
}

impl PlanCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let (store, experiment) = context.experiment(&self.experiment)?;
        let points = progress::measure(&store, &experiment.id, usize::MAX)?.remaining;
        if self.format == OutputFormat::Json {
            return print(|out| {
                report::write_json_list(out, points.iter().map(|point| Ok(point.texts())))
            });
        }
        let draft = (!self.command.is_empty()).then(|| Draft::from_arguments(&self.command));
        let options = draft.clone().map(|draft| RunOptions {
            cmd: Some(Cmd::Plain(draft)),
            ..RunOptions::default()
        });
        let controls = store.variables(&experiment.id)?.controls();
        let space = Space::Points(points.clone());
        let cases = crate::results::stored_cases::stored(&store, &experiment.id)?.into();
        let preparer = options
            .as_ref()
            .map(|options| Preparer::new(options, &experiment, controls, cases, &space))
            .transpose()?;
        preparer
            .iter()
            .try_for_each(|preparer| points.iter().try_for_each(|point| preparer.check(point)))?;
        if self.shell.is_some() && preparer.as_ref().is_some_and(Preparer::uses_run_paths) {
            refuse!(
                "a shell script cannot make {{run_dir}} or {{params_file}}; leave out --shell for a Lua plan"
            );
        }
        let invocation = PlannedCommand::new(context.exp(), &experiment);
        print(|out| match &self.shell {
            None => plan::write_lua(
                out,
                &experiment.name,
                &invocation.exp,
                &points,
                draft.as_ref(),
            ),
            Some(shell) => plan::write_shell(
                out,
                shell,
                (&experiment.name, &invocation),
                &points,
                |point, run| match &preparer {
                    Some(preparer) => preparer.launch(&RunContext {
                        vars: &preparer.vars(point),
                        run,
                        slot: None,
                        paths: &RunPaths::unused(store.path(), run).into(),
                    }),
                    None => Ok(None),
                },
            ),
        })
    }
}

#[derive(Args)]
#[command(after_help = "Example:\n  exp templates\n  exp templates show prompt-ab")]
pub struct TemplatesCommand {
    #[command(subcommand)]
    show: Option<TemplateShowCommand>,
    /// Text for people, or JSON for programs
    #[arg(long, value_enum, default_value = "text", global = true)]
    format: OutputFormat,
}

#[derive(Subcommand)]
enum TemplateShowCommand {
    /// Show a template's variables, outputs and example
    #[command(after_help = "Example:\n  exp templates show prompt-ab --source > mine.lua")]
    Show {
        /// Its name
        name: String,
        /// Print its Lua, to copy and change
        #[arg(long)]
        source: bool,
    },
}

#[derive(Serialize)]
struct TemplateEntry {
    name: String,
    description: String,
    /// `None` for a built-in one.
    file: Option<String>,
    #[serde(flatten)]
    declared: Declared,
    outputs: Texts,
    args: Vec<TemplateArg>,
    example: String,
}

impl TemplateEntry {
    fn read(name: &str, file: Option<&PathBuf>) -> Result<Self> {
        let templates::Template {
            name,
            description,
            variables,
            outputs,
            args,
            example,
        } = templates::inspect(catalogue::find(name)?)?;
        let file = file.map(|file| file.to_string_lossy().into_owned());
        Ok(Self {
            name,
            description,
            file,
            declared: Declared::of(&DeclaredVariables(variables), &Point::default()),
            outputs,
            args,
            example,
        })
    }

    fn write(&self, out: &mut dyn Write) -> Result<()> {
        writeln!(
            out,
            "Template: {}\n{}",
            printable(&self.name),
            printable_lines(&self.description)
        )?;
        experiment::write_variables(out, &self.declared)?;
        let args = self.args.iter().map(|arg| {
            let need = match &arg.default {
                Some(default) => format!("default {default}"),
                None if arg.required => "required".into(),
                None => "optional".into(),
            };
            let text = arg
                .help
                .as_ref()
                .map_or(need.clone(), |help| format!("{help} ({need})"));
            (arg.name.as_str(), printable(&text).into_owned())
        });
        experiment::write_pairs(out, "Arguments (--set)", &args.collect::<Vec<_>>())?;
        let outputs = self
            .outputs
            .iter()
            .map(|(key, kind)| (key.as_str(), printable(kind).into_owned()));
        experiment::write_pairs(out, "Expected output keys", &outputs.collect::<Vec<_>>())?;
        if !self.example.is_empty() {
            writeln!(
                out,
                "\nExample:\n  {}",
                printable_lines(&self.example).replace('\n', "\n  ")
            )?;
        }
        Ok(())
    }
}

impl TemplatesCommand {
    pub fn run(self) -> Result<()> {
        let catalogue = catalogue::list();
        match self.show {
            Some(TemplateShowCommand::Show { name, source: true }) => {
                print(|out| Ok(out.write_all(catalogue::find(&name)?.text().as_bytes())?))
            }
            Some(TemplateShowCommand::Show { name, .. }) => {
                let entry =
                    TemplateEntry::read(&name, catalogue.get(&name).and_then(Option::as_ref))?;
                print(|out| {
                    if self.format == OutputFormat::Json {
                        report::write_json(out, &entry)
                    } else {
                        entry.write(out)
                    }
                })
            }
            None => {
                let read = |(name, file): (&String, &Option<PathBuf>)| {
                    TemplateEntry::read(name, file.as_ref())
                        .inspect_err(|why| {
                            console::note(&format!("the template '{name}' is broken: {why}"))
                        })
                        .ok()
                };
                let entries: Vec<TemplateEntry> = catalogue.iter().filter_map(read).collect();
                let row = |entry: &TemplateEntry| {
                    vec![
                        entry.name.clone(),
                        entry.description.clone(),
                        entry.file.clone().unwrap_or("built in".into()),
                    ]
                };
                print(|out| match self.format {
                    OutputFormat::Json => report::write_json(out, &entries),
                    OutputFormat::Text => table::write(
                        out,
                        &["name", "description", "from"].map(table::Heading::text),
                        &entries.iter().map(row).collect::<Vec<_>>(),
                    ),
                })
            }
        }
    }
}

#[derive(Args)]
#[command(after_help = "Example:\n  exp completions bash > exp.bash")]
pub struct CompletionsCommand {
    /// The shell
    shell: clap_complete::Shell,
}

impl CompletionsCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        // clap_complete panics on a closed pipe, so it writes to memory.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut (context.definition)(), "exp", &mut script);
        print(|out| Ok(out.write_all(&script)?))
    }
}

#[derive(Args)]
#[command(after_help = "Example:\n  exp lua-types > exp.d.lua")]
pub struct LuaTypesCommand {}

impl LuaTypesCommand {
    pub fn run(self) -> Result<()> {
        print(|out| Ok(out.write_all(script::types::definitions().as_bytes())?))
    }
}
