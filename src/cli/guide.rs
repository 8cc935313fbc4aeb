//! guide: `docs/guide.md` and `docs/lua.md`, with a command reference made from the definitions.
//!
//! The JSON form is read off the same Markdown, so that there is one text to keep true.

use std::io::Write;

use clap::{Arg, Args, Command, ValueEnum};
use indexmap::IndexMap;
use serde::Serialize;
use serde_json::json;

use super::context::{Context, print};
use crate::model::error::Result;
use crate::report;

const GUIDE: &str = include_str!("../../docs/guide.md");
const LUA_API: &str = include_str!("../../docs/lua.md");

#[derive(Clone, Copy, ValueEnum)]
enum GuideFormat {
    #[value(aliases = ["md", "text"])]
    Markdown,
    Json,
}

#[derive(Args)]
#[command(after_help = "Example:\n  exp guide --format json")]
pub struct Guide {
    /// For people, or for programs
    #[arg(long, value_enum, default_value = "markdown")]
    format: GuideFormat,
}

/// The entry of one command in the reference.
#[derive(Serialize)]
struct Reference {
    usage: String,
    purpose: String,
    arguments: IndexMap<String, String>,
    example: String,
}

fn argument(argument: &Arg) -> (String, String) {
    let short = argument
        .get_short()
        .map(|short| format!("-{short}, "))
        .unwrap_or_default();
    let values: Vec<_> = argument
        .get_possible_values()
        .iter()
        .map(|value| value.get_name().to_owned())
        .collect();
    let values = if argument.get_action().takes_values() && !values.is_empty() {
        format!(" ({})", values.join(", "))
    } else {
        String::new()
    };
    (
        format!("{short}{argument}"),
        format!("{}{values}", argument.get_help().unwrap_or_default()),
    )
}

fn collect(command: &mut Command, references: &mut Vec<Reference>) {
    if !command.is_subcommand_required_set() {
        let example = command.get_after_help().unwrap_or_default().to_string();
        references.push(Reference {
            usage: command
                .render_usage()
                .to_string()
                .replacen("Usage: ", "", 1),
            purpose: command.get_about().unwrap_or_default().to_string(),
            arguments: command
                .get_arguments()
                .filter(|own| !matches!(own.get_id().as_str(), "db" | "help"))
                .map(argument)
                .collect(),
            example: example
                .lines()
                .skip(1)
                .map(str::trim)
                .collect::<Vec<_>>()
                .join("\n"),
        });
    }
    command
        .get_subcommands_mut()
        .filter(|inner| inner.get_name() != "help")
        .for_each(|inner| collect(inner, references));
}

fn references(mut cli: Command) -> Vec<Reference> {
    let mut references = Vec::new();
    cli.build();
    collect(&mut cli, &mut references);
    references
}

fn write_references(out: &mut dyn Write, references: Vec<Reference>) -> Result<()> {
    writeln!(
        out,
        "# Commands\n\nEvery command takes `--db PATH`. Without it, the database is `$EXP_DB`, or else `.exp/experiments.db`."
    )?;
    for Reference {
        usage,
        purpose,
        arguments,
        example,
    } in references
    {
        writeln!(out, "\n## `{usage}`\n\n{purpose}.\n")?;
        arguments
            .iter()
            .try_for_each(|(name, help)| writeln!(out, "- `{name}`: {help}"))?;
        writeln!(
            out,
            "{}```sh\n{example}\n```",
            if arguments.is_empty() { "" } else { "\n" }
        )?;
    }
    Ok(())
}

fn section(title: &str) -> &'static str {
    GUIDE
        .split("\n## ")
        .find_map(|section| section.strip_prefix(title)?.strip_prefix('\n'))
        .unwrap_or_default()
}

fn on_one_line(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// The rows of a section's table of two columns.
fn table(title: &str) -> IndexMap<&'static str, &'static str> {
    section(title)
        .lines()
        .filter_map(|line| {
            line.strip_prefix("| ")?
                .strip_suffix(" |")?
                .split_once(" | ")
        })
        .skip(1)
        .collect()
}

/// Each shell block of a section, with the paragraph before it.
fn blocks(title: &str) -> impl Iterator<Item = (String, &'static str)> {
    let block = |text: &'static str| {
        text.split_once("\n```sh\n").map(|(before, code)| {
            (
                on_one_line(before.trim().rsplit("\n\n").next().unwrap_or("")),
                code,
            )
        })
    };
    section(title).split("\n```\n").filter_map(block)
}

fn steps(title: &str) -> Vec<serde_json::Value> {
    blocks(title)
        .zip(1..)
        .map(|((purpose, command), order)| json!({ "order": order, "command": command, "purpose": purpose }))
        .collect()
}

impl Guide {
    pub fn run(self, context: &Context) -> Result<()> {
        let references = references((context.definition)());
        print(|out| match self.format {
            GuideFormat::Markdown => {
                write!(out, "{GUIDE}\n{LUA_API}\n")?;
                write_references(out, references)
            }
            GuideFormat::Json => {
                let guide = json!({
                    "workflow_steps": steps("Workflow"),
                    "manual_workflow_steps": steps("By hand"),
                    "concepts": table("Concepts"),
                    "output_schema": {
                        "description": on_one_line(section("Output")),
                        "example": { "accuracy": 0.92, "tokens": 1240, "latency_s": 3.2 },
                    },
                    "examples": blocks("Examples").map(|(description, command)| json!({ "description": description, "command": command })).collect::<Vec<_>>(),
                    "reading_results": section("Reading results").trim(),
                    "exit_codes": table("Exit codes"),
                    "lua_api": LUA_API,
                    "commands": references,
                });
                report::write_json(out, &guide)
            }
        })
    }
}
