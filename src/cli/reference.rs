//! The reference of the commands, made from their definitions.

use std::io::Write;

use clap::{Arg, Command};
use indexmap::IndexMap;
use serde::Serialize;

use super::flag_groups::place;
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

/// The long name in a flag's usage, as `jobs` in `-j, --jobs <N>`.
fn long_name(usage: &str) -> Option<&str> {
    usage.split(' ').find_map(|word| word.strip_prefix("--"))
}

/// The usage and help of each flag that several commands share, by its long name. Where a name has several
/// meanings, the most frequent one is the shared one.
fn shared_flags(references: &[Reference]) -> IndexMap<&str, (&String, &String)> {
    let mut uses: IndexMap<_, usize> = IndexMap::new();
    for argument in references.iter().flat_map(|command| &command.arguments) {
        *uses.entry(argument).or_default() += 1;
    }
    uses.retain(|_, count| *count > 1);
    uses.sort_by(|_, a, _, b| b.cmp(a));
    let mut shared = IndexMap::new();
    for (usage, help) in uses.into_keys() {
        if let Some(name) = long_name(usage) {
            shared.entry(name).or_insert((usage, help));
        }
    }
    shared.sort_by_cached_key(|name, _| place(name));
    shared
}

/// Writes the page `docs/commands.md`.
pub fn write_references(out: &mut dyn Write, references: Vec<Reference>) -> Result<()> {
    writeln!(
        out,
        "# Commands\n\nEvery command takes `--db PATH`. Without it, the database is `$EXP_DB`, or else `.exp/experiments.db`.\n\
         The options that several commands share are explained once, [at the end](#shared-options)."
    )?;
    let shared = shared_flags(&references);
    for command in &references {
        writeln!(out, "\n## `{}`\n\n{}.\n", command.usage, command.purpose)?;
        let (example, remark) =
            (command.example.split_once("\n\n")).unwrap_or((&command.example, ""));
        writeln!(out, "```sh\n{example}\n```")?;
        if !remark.is_empty() {
            writeln!(out, "\n{remark}")?;
        }
        if !command.arguments.is_empty() {
            writeln!(out)?;
        }
        for argument @ (usage, help) in &command.arguments {
            if !shared.values().any(|flag| *flag == argument) {
                writeln!(out, "- `{usage}`: {help}")?;
            }
        }
        let names: Vec<_> = shared
            .iter()
            .filter(|(_, (usage, help))| command.arguments.get(*usage) == Some(*help))
            .map(|(name, _)| format!("`--{name}`"))
            .collect();
        if !names.is_empty() {
            writeln!(out, "- Shared options: {}", names.join(", "))?;
        }
    }
    writeln!(out, "\n## Shared options")?;
    let mut last_heading = "";
    for (name, (usage, help)) in shared {
        let heading = place(name).heading;
        if heading != last_heading {
            writeln!(out, "\n### {heading}\n")?;
            last_heading = heading;
        }
        writeln!(out, "- `{usage}`: {help}")?;
    }
    Ok(())
}
