//! The tools, and the commands that each stands for.

use super::commands::{self, ToolCall};
use super::parameter::{self, Parameter, ToolArguments};
use super::process::{Exp, ProcessStep};
use super::project::{PROJECT, ToolProject};
use super::{save, start};
use crate::model::error::Result;
use crate::request::{self, FlagKind};

pub const CURSOR: &str = "cursor";

/// What a tool does besides answering.
#[derive(Clone, Copy, PartialEq)]
pub enum Effect {
    Reads,
    Adds,
    Stops,
    Launches,
}

/// How a tool does its work, from arguments that have been checked.
#[derive(Clone, Copy)]
pub enum Handler {
    InProcess(fn(&ToolCall) -> Result<()>),
    /// The function gives a command line, which runs in the project's folder.
    Process(fn(&Tool, ToolArguments, &Exp, &ToolProject) -> Result<ProcessStep>),
}

#[derive(Clone)]
pub struct Tool {
    pub name: &'static str,
    pub about: &'static str,
    pub effect: Effect,
    pub parameters: Vec<Parameter>,
    /// Whether its answer in text ends with the paths of the database and the project.
    pub shows_project: bool,
    pub handler: Handler,
}

impl Tool {
    /// Makes a tool that only reads.
    fn new(
        name: &'static str,
        handler: Handler,
        about: &'static str,
        parameters: &[&[Parameter]],
    ) -> Self {
        let mut parameters = parameters.concat();
        parameters.push(Parameter::own(
            PROJECT,
            FlagKind::Text,
            "The project's absolute path, if not the server's",
        ));
        Self {
            name,
            about,
            effect: Effect::Reads,
            parameters,
            shows_project: false,
            handler,
        }
    }

    fn with_effect(self, effect: Effect) -> Self {
        Self { effect, ..self }
    }

    /// Describes some parameters. The list of tools must stay small, so one whose name says enough gets no description.
    fn explaining(mut self, helps: &[(&str, &'static str)]) -> Self {
        for (name, help) in helps {
            let parameter = self.parameters.iter_mut().find(|each| each.name == *name);
            debug_assert!(parameter.is_some(), "{} has no '{name}'", self.name);
            if let Some(parameter) = parameter {
                parameter.explain(help);
            }
        }
        self
    }

    fn showing_project(mut self) -> Self {
        self.shows_project = true;
        self
    }

    /// Adds the cursor for an answer that can be long.
    fn paged(mut self) -> Self {
        self.parameters
            .push(Parameter::own(CURSOR, FlagKind::Text, ""));
        self
    }
}

/// Runs the command that has the tool's name.
fn command(tool: &Tool, arguments: ToolArguments, _: &Exp, _: &ToolProject) -> Result<ProcessStep> {
    let words = parameter::words(&tool.parameters, &arguments)?;
    Ok(ProcessStep::new(&[tool.name], words))
}

fn save(_: &Tool, arguments: ToolArguments, _: &Exp, project: &ToolProject) -> Result<ProcessStep> {
    save::step(arguments, project)
}

fn start(
    _: &Tool,
    arguments: ToolArguments,
    exp: &Exp,
    project: &ToolProject,
) -> Result<ProcessStep> {
    start::step(arguments, exp, project)
}

/// Only lists. Freeing files needs the user's consent, so that is left to the command line.
fn gc(tool: &Tool, arguments: ToolArguments, _: &Exp, _: &ToolProject) -> Result<ProcessStep> {
    let experiment = parameter::optional_text(&arguments, "experiment")?;
    let mut words = parameter::words(&tool.parameters, &arguments)?;
    words.push("--".into());
    words.extend(experiment);
    Ok(ProcessStep::new(&["gc", "--dry-run"], words))
}

fn accept(tool: &Tool, arguments: ToolArguments, _: &Exp, _: &ToolProject) -> Result<ProcessStep> {
    // The words end with the experiment, after `--`, so no path is taken for a flag.
    let mut words = parameter::words(&tool.parameters, &arguments)?;
    if let Some(given) = arguments.get("paths") {
        words.extend(accepted_paths().values(given)?);
    }
    Ok(ProcessStep::new(&["accept"], words))
}

fn accepted_paths() -> Parameter {
    Parameter::own("paths", FlagKind::Texts, "The edited files [default: all]")
}

fn experiment() -> Parameter {
    Parameter::operand("experiment", "Its name")
}

fn format(choices: &'static str) -> Parameter {
    Parameter::flag("format", FlagKind::Text, choices)
}

fn text_or_json() -> Parameter {
    format("text or json")
}

fn show_all() -> Parameter {
    Parameter::flag("all", FlagKind::Switch, "Leave nothing out, even past 6 KB")
}

pub fn all() -> Vec<Tool> {
    let readers = [result_readers(), other_readers()].concat();
    let readers = readers.into_iter().map(Tool::paged);
    readers.chain(writers()).collect()
}

/// The tools that show experiments and their results.
fn result_readers() -> Vec<Tool> {
    let groups = [
        Parameter::operand("a", "A group, as direct or strategy=direct,width=3"),
        Parameter::operand("b", "Another"),
    ];
    vec![
        Tool::new(
            "list",
            Handler::InProcess(commands::list),
            "List the experiments.",
            &[&Parameter::of::<request::List>(), &[text_or_json()]],
        )
        .showing_project(),
        Tool::new(
            "describe",
            Handler::Process(command),
            "Pick an experiment up: its question, the answer so far and how sure that is, comments, \
             what is running, failed or outdated, and how to resume.",
            &[&[experiment(), show_all(), text_or_json()]],
        )
        .showing_project(),
        Tool::new(
            "compare",
            Handler::InProcess(commands::compare),
            "Show the completed runs as rows. The top row may be luck; stats tests that.",
            &[&[experiment()], &Parameter::of::<request::Compare>(), &[format("csv (default) or json")]],
        )
        .explaining(&[
            ("front", "Only the variants that no other beats on every goal"),
            ("where", "As 'n<2 and m in (a, b)'; also !=, ~ (contains), or, not"),
            ("current", "Leave out outdated runs"),
            ("planned", "Only the points of today's plan"),
        ]),
        Tool::new(
            "stats",
            Handler::InProcess(commands::stats),
            "Test whether the variants really differ. Do not add repeats and ask again until one wins; \
             start a race for that.",
            &[
                &[experiment()],
                &Parameter::of::<request::Stats>(),
                &[
                    Parameter::own("importance", FlagKind::Switch, "Show instead how much each variable matters"),
                    show_all(),
                    text_or_json(),
                ],
            ],
        )
        .explaining(&[
            ("by", "The variables that make a group"),
            ("baseline", "A group, as cot or strategy=cot,width=3"),
            ("cluster_by", "Marks cases that are not independent, as case.passage"),
            ("failed_as", "The score of a failed point"),
        ]),
        Tool::new(
            "check",
            Handler::Process(command),
            "Pass or fail a change against its baseline and requirements.",
            &[&[experiment()], &Parameter::of::<request::Check>(), &[format("text, json or markdown")]],
        )
        .explaining(&[
            ("margin", "How much worse still passes, as 0.02 or 3%"),
            ("require", "Limits, as 'p95(latency)<2'"),
        ]),
        Tool::new(
            "table",
            Handler::Process(command),
            "Make a table for a report. rows and across are variables.",
            &[&[experiment()], &Parameter::of::<request::Table>(), &[format("text, markdown, latex, csv or json")]],
        )
        .explaining(&[
            ("value", "A column, or sum(x), median(x), p95(x), geomean(x), pass@3(x)"),
            ("tune", "Each cell keeps the best setting of these"),
            ("summary", "A last column: mean, geomean or rank"),
        ]),
        Tool::new(
            "plot",
            Handler::Process(command),
            "Chart y against x. kind is line, points, heatmap or front; log is x, y or x,y.",
            &[&[experiment()], &save::plot_parameters(), &[format("text, csv or json")]],
        ),
        Tool::new(
            "diff",
            Handler::InProcess(commands::diff),
            "Show the cases that group b wins and loses against group a, worst first.",
            &[&[experiment()], &groups, &Parameter::of::<request::Diff>(), &[text_or_json()]],
        ),
    ]
}

/// The tools that show runs, files, the manual or the end of some work.
fn other_readers() -> Vec<Tool> {
    let text = |name, help| Parameter::own(name, FlagKind::Text, help);
    vec![
        Tool::new(
            "run",
            Handler::InProcess(commands::run),
            "Show one run and the end of its logs, or list an experiment's runs of any status. It launches nothing.",
            &[
                &[
                    text("run", "Its id, or the last 8 characters"),
                    text("log", "stdout or stderr, to get all of it"),
                    text("artifact", "The name of one to read"),
                    text("other", "A run, to see what differs, code included"),
                    text("experiment", ""),
                ],
                &Parameter::of::<request::Runs>(),
            ],
        ),
        Tool::new(
            "read",
            Handler::Process(command),
            "Show what a run would record from a saved log or file.",
            &[
                &[Parameter::operand("file", "A path or a glob")],
                &Parameter::of::<request::ReadMetrics>(),
                &[text_or_json()],
            ],
        )
        .explaining(&[("pattern", "Regular expressions whose named groups are keys")]),
        Tool::new(
            "gc",
            Handler::Process(gc),
            "List the files that exp gc would free in a shell.",
            &[&[
                text("experiment", ""),
                Parameter::flag("outdated", FlagKind::Switch, ""),
                Parameter::flag("keep_best", FlagKind::Number, ""),
            ]],
        ),
        Tool::new(
            "guide",
            Handler::InProcess(commands::guide),
            "Read a page of the manual.",
            &[&[Parameter::operand(
                "topic",
                "Such as lua, programs, races, search, stages or tables",
            )]],
        ),
        Tool::new(
            "wait",
            Handler::InProcess(commands::wait),
            "Wait for an experiment's work to end, and get what it printed. If it is still running, call again.",
            &[&[
                experiment(),
                Parameter::flag("timeout", FlagKind::Number, "Seconds; 40 at most"),
                text_or_json(),
            ]],
        ),
    ]
}

/// The tools that `--read-only` leaves out. None of them deletes anything.
fn writers() -> Vec<Tool> {
    let import = [
        Parameter::operand("file", "A path"),
        Parameter::flag("name", FlagKind::Text, ""),
        Parameter::flag("into", FlagKind::Text, ""),
        Parameter::flag("dry_run", FlagKind::Switch, ""),
    ];
    vec![
        Tool::new("start", Handler::Process(start), start::ABOUT, &[&start::parameters()])
            .explaining(start::HELP)
            .paged()
            .showing_project()
            .with_effect(Effect::Launches),
        Tool::new(
            "stop",
            Handler::InProcess(commands::stop),
            "Interrupt an experiment's work. Finished runs are kept, and start resumes it.",
            &[&[experiment(), Parameter::flag("drain", FlagKind::Switch, "Let the active runs finish")]],
        )
        .with_effect(Effect::Stops),
        Tool::new(
            "comment",
            Handler::InProcess(commands::comment),
            "Note what you concluded and what is next. describe shows it.",
            &[&[experiment(), Parameter::operand("text", "The note")]],
        )
        .with_effect(Effect::Adds),
        Tool::new(
            "accept",
            Handler::Process(accept),
            "Declare that the edits of code so far do not affect results, so that refresh keeps the runs.",
            &[&[experiment(), accepted_paths(), text_or_json()]],
        )
        .with_effect(Effect::Adds),
        Tool::new("save", Handler::Process(save), save::ABOUT, &[&save::parameters()]).with_effect(Effect::Adds),
        Tool::new(
            "import",
            Handler::Process(command),
            "Add a table of runs to the experiment name; vars are the columns that are variables. \
             Or read a JSON export, and with into merge it into an experiment.",
            &[&import, &Parameter::of::<request::ImportTable>()],
        )
        .with_effect(Effect::Adds),
    ]
}
