//! The reference of the commands, made from their definitions.

use std::io::Write;

use clap::{Arg, Command};
use indexmap::IndexMap;
use serde::Serialize;

use crate::model::error::Result;

/// The entry of one command in the reference.
#[derive(Serialize)]
pub struct Reference {
    pub usage: String,
    pub purpose: String,
    arguments: IndexMap<String, String>,
    example: String,
}

/// The line that shows how a command is called.
pub fn usage(command: &mut Command) -> String {
    command
        .render_usage()
        .to_string()
        .replacen("Usage: ", "", 1)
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
            usage: usage(command),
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

/// Describes every command.
pub fn references(mut cli: Command) -> Vec<Reference> {
    let mut references = Vec::new();
    cli.build();
    collect(&mut cli, &mut references);
    references
}

/// Writes the page `docs/commands.md`.
pub fn write_references(out: &mut dyn Write, references: Vec<Reference>) -> Result<()> {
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
