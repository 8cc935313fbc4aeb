//! The command `guide`, which prints the pages of `docs/` or the agent skill.
//!
//! The JSON form is extracted from the same Markdown, so that there is only one text to maintain.

use clap::{Args, ValueEnum};
use indexmap::IndexMap;
use serde_json::json;

use super::context::{CliContext, print};
use super::reference::{Reference, references, write_references};
use crate::model::error::{Result, refuse};
use crate::model::text::suggest;
use crate::report;

const GUIDE: &str = include_str!("../../docs/guide.md");
const GLOSSARY: &str = include_str!("../../docs/glossary.md");
const OUTPUT: &str = include_str!("../../docs/output.md");
const SKILL: &str = include_str!("../../docs/skill.md");

macro_rules! pages {
    ($($name:literal),+) => { &[$(($name, include_str!(concat!("../../docs/", $name, ".md")))),+] };
}
const PAGES: &[(&str, &str)] = pages!(
    "tutorials/tuning",
    "tutorials/prompts",
    "tutorials/simulation",
    "tutorials/improving",
    "alternatives",
    "lua",
    "tracking",
    "programs",
    "editing",
    "stages",
    "columns",
    "statistics",
    "plots",
    "races",
    "revisions",
    "check",
    "tables",
    "harnesses",
    "search",
    "watching",
    "agents",
    "sharing",
    "slurm",
    "history",
    "input",
    "database",
    "performance",
    "output",
    "glossary"
);

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum GuideFormat {
    #[value(aliases = ["md", "text"])]
    Markdown,
    Json,
    Skill,
}

#[derive(Args)]
#[command(after_help = "Example:\n  exp guide races\n  exp guide --format skill > SKILL.md")]
pub struct GuideCommand {
    /// A topic from the list at the start of the guide, or all
    pub topic: Option<String>,
    /// For people, for programs, or as an Agent Skills file
    #[arg(long, value_enum, default_value = "markdown")]
    pub format: GuideFormat,
}

fn topic(name: &str, commands: Vec<Reference>) -> Result<String> {
    let mut reference = Vec::new();
    write_references(&mut reference, commands)?;
    let reference = String::from_utf8_lossy(&reference);
    let pages = [&[("guide", GUIDE)], PAGES, &[("commands", &*reference)]].concat();
    // The pages link to each other by their files' names.
    let wanted = name.trim_start_matches("../");
    let wanted = wanted.split(".md").next().unwrap_or(wanted);
    let is_wanted = |own: &str| own == wanted || own.strip_prefix("tutorials/") == Some(wanted);
    match pages.iter().find(|(own, _)| is_wanted(own)) {
        Some((_, text)) => Ok(text.to_string()),
        None if name == "all" => Ok(pages
            .iter()
            .map(|page| page.1)
            .collect::<Vec<_>>()
            .join("\n")),
        None => {
            let known = pages.iter().map(|page| page.0).chain(["all"]);
            refuse!("the manual has no topic '{name}'{}", suggest(name, known))
        }
    }
}

/// The guide, with a line for each command.
fn overview(commands: &[Reference]) -> String {
    let line = |command: &Reference| {
        let usage = command.usage.replace(" [OPTIONS]", "");
        format!("- `{usage}`: {}\n", command.purpose)
    };
    let lines: String = commands.iter().map(line).collect();
    format!("{GUIDE}\n## Commands\n\nEach has `--help`.\n\n{lines}")
}

/// The text under a heading of the pages that the JSON guide is made from.
fn section(title: &str) -> &'static str {
    [GUIDE, GLOSSARY, OUTPUT]
        .into_iter()
        .flat_map(|page| page.split("\n## "))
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

fn as_json(commands: Vec<Reference>) -> Result<serde_json::Value> {
    let example =
        |(description, command)| json!({ "description": description, "command": command });
    Ok(json!({
        "tasks": blocks("Tasks").map(example).collect::<Vec<_>>(),
        "workflow_steps": steps("Workflow"),
        "manual_workflow_steps": steps("By hand"),
        "concepts": table("Concepts"),
        "output_schema": {
            "description": on_one_line(section("Output")),
            "example": { "accuracy": 0.92, "tokens": 1240, "latency_s": 3.2 },
        },
        "examples": blocks("Examples").map(example).collect::<Vec<_>>(),
        "reading_results": section("Reading results").trim(),
        "exit_codes": table("Exit codes"),
        "lua_api": topic("lua", Vec::new())?,
        "topics": PAGES.iter().map(|page| page.0).chain(["commands"]).collect::<Vec<_>>(),
        "commands": commands,
    }))
}

impl GuideCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let commands = references((context.definition)());
        print(|out| {
            let text = match (self.format, &self.topic) {
                (GuideFormat::Skill, None) => SKILL.to_owned(),
                (GuideFormat::Skill, Some(_)) => {
                    refuse!("the skill has no topics; leave out the topic or --format")
                }
                (GuideFormat::Markdown, None) => overview(&commands),
                (GuideFormat::Markdown, Some(name)) => topic(name, commands)?,
                (GuideFormat::Json, None) => return report::write_json(out, &as_json(commands)?),
                (GuideFormat::Json, Some(name)) => {
                    return report::write_json(
                        out,
                        &json!({ "topic": name, "text": topic(name, commands)? }),
                    );
                }
            };
            Ok(out.write_all(text.as_bytes())?)
        })
    }
}
