//! The tools that run in the server. Each fills in the struct of its command, and runs that as the command line does.

use std::time::Duration;

use clap::ValueEnum;
use serde_json::{Map, Value as Json};

use super::answer::{end_of, scratch_files};
use super::parameter::{self, Parameter, ToolArguments};
use crate::cli::context::{AllFlag, CliContext, FormatFlag, OutputFormat, print_line};
use crate::cli::experiments::{CommentCommand, ListCommand};
use crate::cli::flags::{self, Flags};
use crate::cli::guide::{GuideCommand, GuideFormat};
use crate::cli::results::{
    CompareCommand, DiffCommand, ImportanceCommand, RowFormat, StatsCommand,
};
use crate::cli::runs::{RunArgument, RunCommand, RunListCommand, RunLogsCommand};
use crate::cli::steering::{StopCommand, WaitCommand};
use crate::model::error::{Error, Result, refuse};
use crate::model::time::parse_duration;
use crate::request::{self, FlagKind, OptionSource, Request};

const LONGEST_WAIT: Duration = Duration::from_secs(40);
const AS_TEXT: FormatFlag = FormatFlag {
    format: OutputFormat::Text,
};

/// A call of a tool, with arguments that have been checked against its parameters.
pub struct ToolCall {
    pub tool: &'static str,
    pub arguments: ToolArguments,
    pub context: CliContext,
}

impl ToolCall {
    fn optional(&self, name: &str) -> Result<Option<String>> {
        parameter::optional_text(&self.arguments, name)
    }

    fn required(&self, name: &str) -> Result<String> {
        let missing = || Error::invalid(format!("{} needs '{name}'", self.tool));
        self.optional(name)?.ok_or_else(missing)
    }

    fn is_on(&self, name: &str) -> bool {
        self.arguments.get(name) == Some(&Json::Bool(true))
    }

    /// Refuses the arguments that mean nothing together with `chosen`. Those are all but `others` and the fields of `R`.
    fn allow_with<R: Request>(&self, chosen: &str, others: &[&str]) -> Result<()> {
        let fields = Parameter::of::<R>().into_iter().map(|field| field.name);
        self.allow_only(
            chosen,
            &Vec::from_iter(fields.chain(others.iter().copied())),
        )
    }

    /// Refuses every argument but `chosen` and `others`.
    fn allow_only(&self, chosen: &str, others: &[&str]) -> Result<()> {
        let is_stray = |name: &&String| *name != chosen && !others.contains(&name.as_str());
        match self.arguments.keys().find(is_stray) {
            Some(name) => refuse!("{} takes no '{name}' together with '{chosen}'", self.tool),
            None => Ok(()),
        }
    }

    fn format<F: ValueEnum>(&self, default: F) -> Result<F> {
        let Some(given) = self.optional("format")? else {
            return Ok(default);
        };
        F::from_str(&given, false).map_err(|_| {
            let known = F::value_variants().iter().filter_map(F::to_possible_value);
            let known: Vec<_> = known.map(|value| value.get_name().to_owned()).collect();
            Error::invalid(format!(
                "'format' must be one of {}, not '{given}'",
                known.join(", ")
            ))
        })
    }

    fn shown(&self) -> Result<FormatFlag> {
        self.format(OutputFormat::Text)
            .map(|format| FormatFlag { format })
    }

    /// Fills a request. Clients send numbers for text and text for numbers, so each value is first given its field's type.
    fn request<R: Request>(&self) -> Result<Flags<R>> {
        let mut fields = Map::new();
        for parameter in Parameter::of::<R>() {
            let Some(given) = self.arguments.get(parameter.name) else {
                continue;
            };
            let value = match parameter.kind {
                FlagKind::Text => parameter::text(parameter.name, given)?.into(),
                FlagKind::Number => flags::number(&parameter::text(parameter.name, given)?),
                FlagKind::Texts => parameter.values(given)?.into(),
                FlagKind::Switch | FlagKind::Values | FlagKind::Lists => given.clone(),
            };
            fields.insert(parameter.name.to_owned(), value);
        }
        request::read(&Json::from(fields), OptionSource::Call(self.tool)).map(Flags)
    }
}

pub fn list(call: &ToolCall) -> Result<()> {
    let (request, shown) = (call.request()?, call.shown()?);
    ListCommand { request, shown }.run(&call.context)
}

pub fn compare(call: &ToolCall) -> Result<()> {
    let command = CompareCommand {
        experiment: call.required("experiment")?,
        request: call.request()?,
        format: call.format(RowFormat::Csv)?,
        raw: true,
    };
    command.run(&call.context)
}

pub fn stats(call: &ToolCall) -> Result<()> {
    if call.is_on("importance") {
        return importance(call);
    }
    let command = StatsCommand {
        experiment: call.required("experiment")?,
        request: call.request()?,
        all: AllFlag {
            all: call.is_on("all"),
        },
        shown: call.shown()?,
    };
    command.run(&call.context)
}

fn importance(call: &ToolCall) -> Result<()> {
    call.allow_with::<request::Importance>("importance", &["experiment", "format"])?;
    let command = ImportanceCommand {
        experiment: call.required("experiment")?,
        request: call.request()?,
        shown: call.shown()?,
    };
    command.run(&call.context)
}

pub fn diff(call: &ToolCall) -> Result<()> {
    let command = DiffCommand {
        experiment: call.required("experiment")?,
        a: call.required("a")?,
        b: call.required("b")?,
        request: call.request()?,
        shown: call.shown()?,
    };
    command.run(&call.context)
}

/// Stands for `run list`, `run diff`, `run get`, `run logs` or `run show`, by the arguments that it is given.
pub fn run(call: &ToolCall) -> Result<()> {
    let Some(run) = call.optional("run")? else {
        return list_runs(call);
    };
    let handle = RunArgument { run: run.clone() };
    let command = if let Some(other) = call.optional("other")? {
        call.allow_only("other", &["run"])?;
        RunCommand::Diff {
            handle,
            other,
            shown: AS_TEXT,
        }
    } else if let Some(name) = call.optional("artifact")? {
        call.allow_only("artifact", &["run"])?;
        RunCommand::Get {
            handle,
            name,
            output: None,
        }
    } else if let Some(stream) = call.optional("log")? {
        call.allow_only("log", &["run"])?;
        log_command(&run, &stream)?
    } else {
        call.allow_only("run", &[])?;
        return show_run(call, &run);
    };
    command.run(&call.context)
}

fn list_runs(call: &ToolCall) -> Result<()> {
    let Some(experiment) = call.optional("experiment")? else {
        refuse!("run needs 'run', or else 'experiment' to list the runs")
    };
    call.allow_with::<request::Runs>("experiment", &[])?;
    let command = RunListCommand {
        experiment,
        request: call.request()?,
        shown: AS_TEXT,
    };
    RunCommand::List(command).run(&call.context)
}

fn log_command(run: &str, stream: &str) -> Result<RunCommand> {
    if !matches!(stream, "stdout" | "stderr") {
        refuse!("'log' must be \"stdout\" or \"stderr\", not \"{stream}\"");
    }
    Ok(RunCommand::Logs(RunLogsCommand {
        handle: RunArgument { run: run.into() },
        stderr: stream == "stderr",
        follow: false,
        shown: AS_TEXT,
    }))
}

/// Shows a run with the end of both its logs.
fn show_run(call: &ToolCall, run: &str) -> Result<()> {
    let (handle, shown) = (RunArgument { run: run.into() }, AS_TEXT);
    RunCommand::Show { handle, shown }.run(&call.context)?;
    for stream in ["stdout", "stderr"] {
        let (whole, logs) = (scratch_files()?, log_command(run, stream)?);
        whole.clone().apply(|| logs.run(&call.context))?;
        let end = end_of(&whole.stdout)?;
        if !end.is_empty() {
            print_line(format!("\nThe end of its {stream}:\n{end}"))?;
        }
    }
    Ok(())
}

pub fn guide(call: &ToolCall) -> Result<()> {
    let (topic, format) = (call.optional("topic")?, GuideFormat::Markdown);
    GuideCommand { topic, format }.run(&call.context)
}

pub fn wait(call: &ToolCall) -> Result<()> {
    let asked = call.optional("timeout")?.map(|text| parse_duration(&text));
    let asked = asked.transpose().map_err(Error::invalid)?;
    let command = WaitCommand {
        experiment: call.required("experiment")?,
        timeout: Some(asked.map_or(LONGEST_WAIT, |asked| asked.min(LONGEST_WAIT))),
        shown: call.shown()?,
    };
    command.run(&call.context)
}

pub fn stop(call: &ToolCall) -> Result<()> {
    let command = StopCommand {
        experiment: call.required("experiment")?,
        drain: call.is_on("drain"),
        shown: AS_TEXT,
    };
    command.run(&call.context)
}

pub fn comment(call: &ToolCall) -> Result<()> {
    let (experiment, text) = (call.required("experiment")?, call.required("text")?);
    CommentCommand { experiment, text }.run(&call.context)
}
