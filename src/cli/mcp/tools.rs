//! The tools, and the commands that each stands for.

use super::commands::{self, ToolCall};
use super::parameter::{self, Parameter, ToolArguments};
use super::process::{Exp, ProcessStep};
use super::project::{PROJECT, ToolProject};
use super::start;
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

    fn showing_project(mut self) -> Self {
        self.shows_project = true;
        self
    }

    /// Adds the cursor for an answer that can be long.
    fn paged(mut self) -> Self {
        let help = "For the next page of a long answer";
        self.parameters
            .push(Parameter::own(CURSOR, FlagKind::Text, help));
        self
    }
}

/// Runs the command that has the tool's name.
fn command(tool: &Tool, arguments: ToolArguments, _: &Exp, _: &ToolProject) -> Result<ProcessStep> {
    let words = parameter::words(&tool.parameters, &arguments)?;
    Ok(ProcessStep::new(&[tool.name], words))
}

/// The tool `plot` only reads, so it takes no file to write.
fn plot_parameters() -> Vec<Parameter> {
    let parameters = Parameter::of::<request::Plot>().into_iter();
    let readers = parameters.filter(|parameter| parameter.name != "output");
    readers.map(Parameter::without_help).collect()
}

fn start(
    _: &Tool,
    arguments: ToolArguments,
    exp: &Exp,
    project: &ToolProject,
) -> Result<ProcessStep> {
    start::step(arguments, exp, project)
}

/// The list of tools has no room for the help of the options that are rarely needed, or whose names say enough.
fn start_parameters() -> Vec<Parameter> {
    const IN_THE_GUIDE: &str = "artifacts backend backoff case_key code confidence confirm constraints cwd deadline defaults \
                                derived env fill gpus grace jobs max_failures persistent rate retries seed shuffle slots slurm \
                                stdin step_key trials warmup";
    let shorten =
        |parameter: Parameter| match IN_THE_GUIDE.split(' ').any(|name| name == parameter.name) {
            true => parameter.without_help(),
            false => parameter,
        };
    start::parameters().into_iter().map(shorten).collect()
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
    Parameter::own(
        "paths",
        FlagKind::Texts,
        "The edited files or folders [default: all]",
    )
}

pub fn all() -> Vec<Tool> {
    let experiment = &[Parameter::operand("experiment", "Its name")];
    let format = &[Parameter::flag("format", FlagKind::Text, "text or json")];
    let all = &[Parameter::flag(
        "all",
        FlagKind::Switch,
        "Leave nothing out, even past 6 KB",
    )];
    let groups = &[
        Parameter::operand(
            "a",
            "The group to compare with, as direct or strategy=direct,width=3",
        ),
        Parameter::operand("b", "The group whose wins and losses are shown"),
    ];
    vec![
        Tool::new("list", Handler::InProcess(commands::list), "List the experiments.", &[&Parameter::of::<request::List>(), format]).paged().showing_project(),
        Tool::new(
            "describe",
            Handler::Process(command),
            "Pick an experiment up: its question, the answer so far and how sure that is, the latest comments, \
             what is running, failed or outdated, and the command that resumes it.",
            &[experiment, all, format],
        ).paged().showing_project(),
        Tool::new(
            "compare",
            Handler::InProcess(commands::compare),
            "Show the completed runs as rows. \
             The top row may be luck; stats tests that.",
            &[
                experiment,
                &Parameter::of::<request::Compare>(),
                &[Parameter::flag("format", FlagKind::Text, "csv (default) or json")],
            ],
        ).paged(),
        Tool::new(
            "stats",
            Handler::InProcess(commands::stats),
            "Test whether the variants really differ. The verdict follows the tables. Do not add repeats and \
             ask again until one wins; start a race for that.",
            &[experiment, &Parameter::of::<request::Stats>(), all, format],
        ).paged(),
        Tool::new(
            "check",
            Handler::Process(command),
            "Pass or fail a change against its baseline and requirements.",
            &[experiment, &Parameter::of::<request::Check>(), &[Parameter::flag("format", FlagKind::Text, "text, json or markdown")]],
        ).paged(),
        Tool::new(
            "table",
            Handler::Process(command),
            "Make a table for a report.",
            &[experiment, &Parameter::of::<request::Table>(), &[Parameter::flag("format", FlagKind::Text, "text, markdown, latex, csv or json")]],
        ).paged(),
        Tool::new(
            "plot",
            Handler::Process(command),
            "Chart y against x. kind is line, points, heatmap or front; log is x, y or x,y.",
            &[experiment, &plot_parameters(), &[Parameter::flag("format", FlagKind::Text, "text, csv or json")]],
        ).paged(),
        Tool::new(
            "diff",
            Handler::InProcess(commands::diff),
            "Show the cases that group b wins and loses against group a, worst first.",
            &[experiment, groups, &Parameter::of::<request::Diff>(), format],
        ).paged(),
        Tool::new(
            "run",
            Handler::InProcess(commands::run),
            "Show one run: its values, command, output or failure, and the end of its logs. It launches nothing.",
            &[&[
                Parameter::operand("run", "The run's id, or its last 8 characters"),
                Parameter::own("log", FlagKind::Text, "stdout or stderr, for all of that log alone"),
            ]],
        ).paged(),
        Tool::new(
            "read",
            Handler::Process(command),
            "Show what a run would record from a saved log or file.",
            &[&[Parameter::operand("file", "A path or a glob")], &Parameter::of::<request::ReadMetrics>(), format],
        ).paged(),
        Tool::new(
            "guide",
            Handler::InProcess(commands::guide),
            "Read a page of the manual.",
            &[&[Parameter::operand("topic", "Such as lua, programs, races, check, search or editing")]],
        ).paged(),
        Tool::new(
            "wait",
            Handler::InProcess(commands::wait),
            "Wait for an experiment's work to end, and get what it printed, with a race's verdict. \
             If it is still running, call again.",
            &[
                experiment,
                &[Parameter::flag("timeout", FlagKind::Number, "Seconds; 40 at most, and by default")],
                format,
            ],
        ).paged(),
        Tool {
            effect: Effect::Launches,
            ..Tool::new("start", Handler::Process(start), start::ABOUT, &[&start_parameters()]).paged().showing_project()
        },
        Tool {
            effect: Effect::Stops,
            ..Tool::new(
                "stop",
                Handler::InProcess(commands::stop),
                "Interrupt an experiment's work. Finished runs are kept, and the same start resumes from there.",
                &[
                    experiment,
                    &[Parameter::flag("drain", FlagKind::Switch, "Let the runs that are under way finish")],
                ],
            )
        },
        Tool {
            effect: Effect::Adds,
            ..Tool::new(
                "comment",
                Handler::InProcess(commands::comment),
                "Add a note to an experiment, such as what you concluded and what is next. describe shows it.",
                &[experiment, &[Parameter::operand("text", "The note")]],
            )
        },
        Tool {
            effect: Effect::Adds,
            ..Tool::new(
                "accept",
                Handler::Process(accept),
                "Declare that the edits of code so far do not affect results, so that refresh keeps the runs.",
                &[experiment, &[accepted_paths()], format],
            )
        },
    ]
}
