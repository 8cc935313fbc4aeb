//! Disk space in words: what an experiment uses, and what `exp gc` frees.

use std::collections::BTreeMap;
use std::io::Write;

use serde::Serialize;

use super::table::{self, Heading};
use crate::model::error::Result;
use crate::model::number::{grouped, show_bytes};
use crate::model::text::{counted, printable};
use crate::ops::gc::Collection;
use crate::results::disk_usage::DiskUsage;
use crate::results::garbage::{GarbageCause, GarbageItem, GarbageKind, GcNote, KeptBecause};

/// Returns the line of `status`, unless the experiment has no files.
pub fn usage_line(usage: &DiskUsage) -> Option<String> {
    let parts = [
        (usage.folder_bytes, "folders"),
        (usage.checkout_bytes, "checkouts"),
        (usage.artifact_bytes, "artifacts"),
    ];
    let parts = parts.into_iter().filter(|(bytes, _)| *bytes > 0);
    let parts: Vec<_> = parts
        .map(|(bytes, name)| format!("{} in {name}", show_bytes(bytes)))
        .collect();
    let mark = if usage.estimated {
        " (from a sample; --all counts every file)"
    } else {
        ""
    };
    match &parts[..] {
        [] => None,
        [only] => Some(format!("Disk: {only}{mark}")),
        _ => Some(format!(
            "Disk: {}, with {}{mark}",
            show_bytes(usage.bytes),
            parts.join(", ")
        )),
    }
}

/// The JSON of `exp gc`.
#[derive(Serialize)]
pub struct GcReport<'a> {
    dry_run: bool,
    bytes: u64,
    database_bytes: u64,
    items: &'a [GarbageItem],
    notes: Vec<String>,
}

impl<'a> GcReport<'a> {
    pub fn new(collection: &'a Collection, dry_run: bool) -> Self {
        Self {
            dry_run,
            bytes: collection.bytes(),
            database_bytes: collection.database_bytes,
            items: &collection.items,
            notes: collection.notes.iter().map(note).collect(),
        }
    }
}

fn what(kind: GarbageKind, cause: GarbageCause) -> String {
    let kind = match kind {
        GarbageKind::Folder => "folders",
        GarbageKind::Checkout => "checkouts",
        GarbageKind::Artifacts => "artifacts",
        GarbageKind::File => "files",
    };
    let whose = match cause {
        GarbageCause::Failed => "failed runs",
        GarbageCause::Deleted => "deleted runs",
        GarbageCause::Outdated => "outdated runs",
        GarbageCause::NotBest => "runs behind the best",
        GarbageCause::Killed => "killed processes",
    };
    format!("{kind} of {whose}")
}

/// Writes a table with a row for each kind of item in each experiment.
pub fn write_items(out: &mut dyn Write, collection: &Collection) -> Result<()> {
    let mut groups = BTreeMap::<_, Vec<&GarbageItem>>::new();
    for item in &collection.items {
        groups
            .entry((&item.experiment, item.cause, item.kind))
            .or_default()
            .push(item);
    }
    let mut rows: Vec<Vec<String>> = Vec::new();
    for ((experiment, cause, kind), mut items) in groups {
        const NAMED: usize = 3;
        items.sort_by_key(|item| std::cmp::Reverse(item.bytes));
        let runs = items
            .iter()
            .filter_map(|item| Some(item.run.as_ref()?.short()));
        let mut runs: Vec<&str> = runs.take(NAMED).collect();
        runs.extend((!runs.is_empty() && items.len() > NAMED).then_some("…"));
        rows.push(vec![
            experiment.clone().unwrap_or_default(),
            what(kind, cause),
            grouped(items.len() as u64),
            show_bytes(
                items
                    .iter()
                    .fold(0, |sum, item| item.bytes.saturating_add(sum)),
            ),
            runs.join(" "),
        ]);
    }
    let artifacts = collection.items.iter().filter(|item| item.path.is_none());
    if let pages @ 1.. = collection
        .database_bytes
        .saturating_sub(artifacts.map(|item| item.bytes).sum())
    {
        let cells = ["", "free pages of the database", "", &show_bytes(pages), ""];
        rows.push(cells.map(String::from).into());
    }
    let headings = [
        Heading::text("experiment"),
        Heading::text("what").pinned(),
        Heading::text("count"),
        Heading::text("size").pinned(),
        Heading::text("runs"),
    ];
    match rows.is_empty() {
        true => Ok(()),
        false => table::write(out, &headings, &rows),
    }
}

/// Writes the notes and the total.
pub fn write_outcome(out: &mut dyn Write, collection: &Collection, is_done: bool) -> Result<()> {
    for line in collection.notes.iter().map(note) {
        writeln!(out, "{}", printable(&line))?;
    }
    let size = show_bytes(collection.bytes());
    Ok(match (collection.is_empty(), is_done) {
        (true, _) => writeln!(out, "Nothing to free."),
        (false, false) => writeln!(out, "This would free {size}."),
        (false, true) => writeln!(out, "Freed {size}."),
    }?)
}

fn note(note: &GcNote) -> String {
    match note {
        GcNote::Kept(experiment, why, count) => {
            let why = match why {
                KeptBecause::Resumable => {
                    "of failed runs that the next sweep can resume or read again; exp run rm deletes them"
                }
                KeptBecause::Outdated => "of outdated runs; --outdated frees them",
                KeptBecause::Sweeping => {
                    "that the running sweep may use, or whose rank it may change"
                }
                KeptBecause::Unranked => "of runs that no goal ranks",
            };
            format!("Kept in '{experiment}': {} {why}.", counted(*count, "item"))
        }
        GcNote::RootIsLink(root) => format!(
            "{} is a link, so the folders of the runs stay.",
            root.display()
        ),
        GcNote::Rescued(file) => format!(
            "The folders that no run has stay, since they may belong to {}.",
            file.display()
        ),
        GcNote::CameIntoUse(count) => format!(
            "Left {} that changed after the listing.",
            counted(*count, "item")
        ),
        GcNote::NotRemoved(path, why) => format!("Cannot remove {}: {why}.", path.display()),
        GcNote::DatabaseInUse => {
            "The database keeps its free pages while a sweep is running, which reuses them.".into()
        }
        GcNote::NoRoom(bytes) => {
            format!(
                "The database keeps its free pages, since shrinking it needs {} of room.",
                show_bytes(*bytes)
            )
        }
        GcNote::NotShrunk(why) => format!("The database keeps its free pages: {why}."),
    }
}
