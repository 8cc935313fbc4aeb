//! Experiments in text: the list, one's status, its description and its comments.

use std::io::Write;

use super::plan::Invocation;
use super::table::{self, Heading};
use crate::model::error::Result;
use crate::model::experiment::Comment;
use crate::model::number::grouped;
use crate::model::text::{counted, excerpt, pasteable_word, printable, printable_lines};
use crate::model::time::show_seconds;
use crate::ops::describe::{Declared, Description, Status};
use crate::ops::progress::{Listing, Progress};

const LONGEST_VALUE: usize = 200;
const VALUES_LISTED: usize = 50;

/// Writes the table of `exp list`.
pub fn write_list(out: &mut dyn Write, listings: &[Listing]) -> Result<()> {
    let row = |listing: &Listing| {
        let Progress {
            runs,
            planned_runs,
            remaining_runs,
            ..
        } = &listing.progress;
        vec![
            listing.name.clone(),
            listing.progress.state().to_owned(),
            runs.total_runs.to_string(),
            planned_runs
                .map(|_| remaining_runs.to_string())
                .unwrap_or_default(),
            listing.created_at.brief(),
            listing.description.clone().unwrap_or_default(),
        ]
    };
    let headings = [
        Heading::text("name"),
        Heading::text("status"),
        Heading::numeric("runs"),
        Heading::numeric("remaining"),
        Heading::text("created"),
        Heading::text("description"),
    ];
    table::write(
        out,
        &headings,
        &listings.iter().map(row).collect::<Vec<_>>(),
    )
}

/// Writes a titled section with an indented `name = value` for each pair, or nothing if there is none.
pub fn write_pairs(out: &mut dyn Write, title: &str, pairs: &[(&str, String)]) -> Result<()> {
    if !pairs.is_empty() {
        writeln!(out, "\n{title}:")?;
    }
    let width = pairs
        .iter()
        .map(|(name, _)| printable(name).chars().count())
        .max()
        .unwrap_or(0)
        .min(40);
    for (name, value) in pairs {
        writeln!(out, "  {:width$} = {value}", printable(name))?;
    }
    Ok(())
}

/// Writes the controls and the independent variables, with long values and lists cut.
pub fn write_variables(out: &mut dyn Write, declared: &Declared) -> Result<()> {
    let controls: Vec<_> = declared
        .controls
        .iter()
        .map(|each| (each.name.as_str(), excerpt(&each.value, LONGEST_VALUE)))
        .collect();
    let list = |values: &[String]| {
        let shown = |value: &String| {
            if value.is_empty() {
                "''".into()
            } else {
                excerpt(&value.replace(',', r"\,"), LONGEST_VALUE)
            }
        };
        let more = (values.len() > VALUES_LISTED)
            .then(|| format!("… {} in all", grouped(values.len() as u64)));
        format!(
            "[{}]",
            values
                .iter()
                .take(VALUES_LISTED)
                .map(shown)
                .chain(more)
                .collect::<Vec<_>>()
                .join(", ")
        )
    };
    let independents: Vec<_> = declared
        .independents
        .iter()
        .map(|each| (each.name.as_str(), list(&each.list)))
        .collect();
    write_pairs(out, "Controls", &controls)?;
    write_pairs(out, "Independent variables", &independents)?;
    let defaults = declared
        .defaults
        .iter()
        .map(|each| (each.name.as_str(), excerpt(&each.value, LONGEST_VALUE)));
    write_pairs(out, "Defaults", &defaults.collect::<Vec<_>>())
}

/// Writes an experiment's name, progress and variables.
pub fn write_status(
    out: &mut dyn Write,
    Status {
        listing,
        declared,
        goal,
        cases,
        versions,
        eta_s,
        failure_causes,
        last_ending,
        is_draining,
        ..
    }: &Status,
) -> Result<()> {
    let Progress {
        runs,
        planned_runs,
        remaining_runs,
        ..
    } = &listing.progress;
    let status = listing.progress.state();
    writeln!(
        out,
        "Experiment: {} ({})",
        printable(&listing.name),
        printable(&listing.id.0)
    )?;
    for (label, text) in [
        ("Description", &listing.description),
        ("Template", &listing.template),
    ] {
        if let Some(text) = text {
            writeln!(out, "{label}: {}", printable_lines(text))?;
        }
    }
    if let Some(goal) = goal {
        writeln!(
            out,
            "Goal: {} {}",
            if goal.maximize {
                "maximize"
            } else {
                "minimize"
            },
            printable(&goal.metric)
        )?;
    }
    if *cases > 0 {
        writeln!(out, "Cases: {}", grouped(*cases))?;
    }
    match planned_runs {
        Some(planned) => writeln!(
            out,
            "Status: {status} ({}/{planned} runs completed)",
            planned - remaining_runs
        )?,
        None => writeln!(out, "Status: {status} (no plan)")?,
    }
    if listing.progress.active {
        let left = eta_s.map(|left| format!(", about {} left", show_seconds(left)));
        let drain = if *is_draining {
            ", and launches no more"
        } else {
            ""
        };
        writeln!(
            out,
            "A process is at work{drain}{}",
            left.unwrap_or_default()
        )?;
    } else if let Some(ending) = last_ending {
        writeln!(out, "Last sweep: {}", printable(ending))?;
    }
    writeln!(
        out,
        "Runs: {} completed, {} failed, {} total",
        runs.completed_runs, runs.failed_runs, runs.total_runs
    )?;
    let others = [
        (runs.running_runs, "running"),
        (runs.pending_runs, "pending"),
        (runs.pruned_runs, "pruned"),
    ];
    let others: Vec<_> = others
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, name)| format!("{count} {name}"))
        .collect();
    if !others.is_empty() {
        writeln!(out, "Of those: {}", others.join(", "))?;
    }
    if let outdated @ 1.. = listing.progress.outdated_runs {
        writeln!(
            out,
            "Outdated: {} (--current leaves them out of compare and stats)",
            counted(outdated, "run")
        )?;
    }
    write!(out, "{}", super::failures::section(failure_causes))?;
    write_variables(out, declared)?;
    super::code::write_versions(out, versions)
}

/// Writes the status, the completed and the remaining runs, and the commands that carry on from there.
pub fn write_description(
    out: &mut dyn Write,
    description: &Description,
    invocation: &Invocation,
) -> Result<()> {
    let progress = &description.status.listing.progress;
    write_status(out, &description.status)?;
    let keys = description
        .output_types
        .iter()
        .map(|(key, kind)| format!("{} ({kind})", printable(key)));
    let keys = Some(keys.collect::<Vec<_>>().join(", ")).filter(|keys| !keys.is_empty());
    write_section(
        out,
        "Expected output keys (from completed runs)",
        keys.into_iter().collect(),
        0,
    )?;
    let completed = description.completed.iter().map(|(run, vars, outdated)| {
        let vars: Vec<_> = vars
            .iter()
            .map(|(name, value)| format!("{}={}", printable(name), excerpt(value, 60)))
            .collect();
        let mark = outdated
            .map(|cause| format!(" (outdated: {cause})"))
            .unwrap_or_default();
        format!("{}: {}{mark}", run.short(), vars.join(", "))
    });
    write_section(
        out,
        "Completed runs",
        completed.collect(),
        progress.runs.completed_runs,
    )?;
    let remaining = progress.remaining.iter().map(super::plan::flags).collect();
    write_section(
        out,
        "Remaining combinations",
        remaining,
        progress.remaining_runs,
    )?;
    let resume = description.status.resume_command.as_ref();
    if let Some(next) = progress.remaining.first() {
        writeln!(
            out,
            "\nTo start the next run:\n  {}",
            invocation.start_line(next)
        )?;
        writeln!(
            out,
            "  <your command> | {} run record \"$RUN\" --output -",
            invocation.exp
        )?;
        let advice = match (resume, &description.script) {
            (Some(command), _) => command.clone(),
            (None, Some(script)) => {
                format!(
                    "{} exec {}",
                    invocation.exp,
                    pasteable_word(if script == "stdin" { "-" } else { script })
                )
            }
            (None, None) => format!(
                "{} sweep {} -- <your command>",
                invocation.exp, invocation.experiment
            ),
        };
        writeln!(out, "\nTo run all that remain:\n  {advice}")?;
    } else if let Some(command) = resume {
        writeln!(out, "\nTo run again after an edit:\n  {command}")?;
    }
    Ok(())
}

/// Writes a titled list, and says how many of the `total` items it leaves out.
fn write_section(out: &mut dyn Write, title: &str, lines: Vec<String>, total: u64) -> Result<()> {
    if !lines.is_empty() {
        writeln!(out, "\n{title}:\n  {}", lines.join("\n  "))?;
    }
    if let more @ 1.. = total.saturating_sub(lines.len() as u64) {
        writeln!(out, "  … and {} (--all lists them)", counted(more, "other"))?;
    }
    Ok(())
}

/// Writes each comment whole, which a table would not. Without an `indent`, a comment on a run names the run.
pub fn write_comments(out: &mut dyn Write, comments: &[Comment], indent: &str) -> Result<()> {
    for comment in comments {
        let about = comment
            .run
            .as_ref()
            .filter(|_| indent.is_empty())
            .map(|run| format!(" run {}:", run.short()));
        let body =
            printable_lines(comment.body.trim_end()).replace('\n', &format!("\n{indent}    "));
        writeln!(
            out,
            "{indent}[{}]{} {body}",
            printable(&comment.added_at.brief()),
            about.unwrap_or_default()
        )?;
    }
    Ok(())
}
