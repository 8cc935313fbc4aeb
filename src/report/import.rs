//! Writes what an import has done: the role of each column of a table, or the counts of a merge.

use crate::input::history::{ColumnRole, Columns};
use crate::model::run::RunStatus;
use crate::model::text::{counted, excerpt, printable};
use crate::ops::history::Imported;
use crate::ops::import::merge::Merged;

const NAMES_LISTED: usize = 40;

fn line(label: &str, names: Vec<&String>) -> String {
    let mut listed: Vec<_> = names
        .iter()
        .take(NAMES_LISTED)
        .map(|name| excerpt(name, 60))
        .collect();
    if names.len() > NAMES_LISTED {
        listed.push(format!("and {} more", names.len() - NAMES_LISTED));
    }
    format!("\n  {label:11}{}", listed.join(", "))
}

pub fn summary(columns: &Columns, imported: &Imported) -> String {
    let mut text = format!(
        "imported {} from {} into '{}'",
        counted(imported.statuses.len() as u64, "run"),
        columns.tracker,
        imported.experiment.name
    );
    for status in [RunStatus::Failed, RunStatus::Pruned] {
        if let count @ 1.. = imported
            .statuses
            .iter()
            .filter(|own| **own == status)
            .count()
        {
            text += &format!(", {count} of them {status}");
        }
    }
    text += &line("variables:", columns.named(ColumnRole::Variable).collect());
    text += &line("outputs:", columns.named(ColumnRole::Output).collect());
    let no_status = "(no column; each row is taken for completed)".to_owned();
    text += &line(
        "status:",
        vec![
            columns
                .named(ColumnRole::Status)
                .next()
                .unwrap_or(&no_status),
        ],
    );
    let is_detail = |role: &ColumnRole| {
        !matches!(
            role,
            ColumnRole::Variable | ColumnRole::Output | ColumnRole::Status | ColumnRole::Index
        )
    };
    let details = columns.all.iter().filter(|(_, role)| is_detail(role));
    let details: Vec<_> = details.map(|(name, _)| name).collect();
    if !details.is_empty() {
        text += &line("journal:", details);
    }
    text
}

/// Says what a merge has added, and which of that is kept apart from the other runs.
pub fn merge_summary(merged: &Merged) -> String {
    let mut text = format!(
        "{} added to '{}'",
        counted(merged.added, "run"),
        printable(&merged.experiment)
    );
    let outdated = &merged.outdated;
    let lines = [
        (
            merged.updated,
            "run",
            "updated: open or failed here, but ended in the export",
        ),
        (merged.known, "run", "here already"),
        (
            merged.differing,
            "run",
            "with another result in the export; the one here stays",
        ),
        (merged.stage_runs, "stage run", "added"),
        (merged.artifacts, "artifact", "added to runs that were here"),
        (merged.comments, "comment", "added"),
        (merged.searches, "search definition", "added"),
        (
            outdated.duplicate,
            "duplicate",
            "of a point and repeat done here: kept, but not counted again",
        ),
        (
            outdated.input,
            "run",
            "outdated by another version of an input or a case",
        ),
        (
            outdated.stage,
            "run",
            "outdated by a stage that was done again",
        ),
        (
            outdated.code,
            "run",
            "outdated by another run of the same point and repeat",
        ),
        (
            outdated.control,
            "run",
            "outdated by another value of a control",
        ),
        (
            merged.other_code,
            "run",
            "made with other code than the runs here",
        ),
        (
            merged.other_command,
            "run",
            "made with another command or env than the runs here",
        ),
    ];
    for (count, noun, what) in lines.into_iter().filter(|(count, ..)| *count > 0) {
        text += &format!("\n  {} {what}", counted(count, noun));
    }
    if !merged.is_comparable && merged.added > 0 {
        text += "\nThe two experiments were created under different names or by an earlier release, so exp cannot tell \
                 whether their env and Lua functions agree.";
        if merged.stage_runs > 0 {
            text += " A sweep may take the merged stages for changed ones, which --refresh redoes.";
        }
    }
    text
}
