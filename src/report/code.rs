//! Versions of code, the difference between two runs, accepted edits and a restore, in text.

use std::collections::HashSet;
use std::io::Write;
use std::path::Path;

use super::console;
use crate::code::restore::Restored;
use crate::code::versions::Version;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::text::{a_few, counted, excerpt, pasteable_word, printable, printable_lines};
use crate::model::time::Timestamp;
use crate::ops::accept::Accepted;
use crate::results::run_diff::FileChange;
use crate::results::run_diff::{RunDiff, ValueChange};

const LONGEST_VALUE: usize = 300;

/// Names a version by when it was first run and what changed.
pub fn describe(version: &Version) -> String {
    let mut text = format!("v{}", version.number);
    text.extend(
        version
            .first_run_at
            .as_ref()
            .map(Timestamp::brief)
            .map(|at| format!(", first run {}", printable(&at))),
    );
    if !version.changed.is_empty() {
        text += &format!(", changed {}", a_few(&version.changed));
    }
    text
}

/// Writes the differences between two runs. Without a terminal, file diffs are left unchanged, so that `patch` accepts
/// them.
pub fn write_diff(out: &mut dyn Write, diff: &RunDiff) -> Result<()> {
    writeln!(out, "Run {} → {}", diff.a.short(), diff.b.short())?;
    write_values(out, diff, "")?;
    for stage in &diff.stages {
        let name = printable(&stage.name);
        let [a, b] = [&stage.a, &stage.b].map(|run| run.as_ref().map_or("(none)", RunId::short));
        writeln!(out, "\nStage {name}: run {a} → {b}")?;
        if let Some(diff) = &stage.diff {
            write_values(out, diff, &format!(" of {name}"))?;
        }
    }
    write_files(out, &changed_files(diff))
}

/// Lists the files that differ between two runs or their stages.
pub fn changed_files(diff: &RunDiff) -> Vec<&FileChange> {
    // A stage shares files with later steps, and `patch` would refuse to make one change twice.
    let of_stages = diff.stages.iter().flat_map(|stage| &stage.diff);
    let mut files: Vec<_> = of_stages
        .chain([diff])
        .flat_map(|diff| &diff.files)
        .collect();
    let mut seen = HashSet::new();
    files.retain(|file| seen.insert((&file.path, &file.a, &file.b)));
    files
}

/// Lists the values that differ, by the titles of their sections.
pub fn value_sections(diff: &RunDiff) -> [(&'static str, &[ValueChange]); 4] {
    [
        ("Variables", &diff.vars),
        ("Controls", &diff.controls),
        ("Command", &diff.command),
        ("Output", &diff.outputs),
    ]
}

/// Says what happened to a file whose lines cannot be compared.
pub fn describe_without_lines(file: &FileChange) -> String {
    let what = match (&file.a, &file.b) {
        (None, _) => "was added",
        (_, None) => "was removed",
        _ => "differs",
    };
    format!(
        "{} {what}; it is empty, binary, masked or not kept",
        printable(&file.path)
    )
}

/// Writes the values that differ, and the notes. `owner` follows the title of each section.
fn write_values(out: &mut dyn Write, diff: &RunDiff, owner: &str) -> Result<()> {
    let sections = value_sections(diff);
    for (title, changes) in sections.iter().filter(|(_, changes)| !changes.is_empty()) {
        writeln!(out, "\n{title}{owner}:")?;
        changes
            .iter()
            .try_for_each(|change| write_change(out, change))?;
    }
    if !diff.environment.is_empty() {
        writeln!(out, "\nEnvironment{owner}:")?;
    }
    for change in &diff.environment {
        writeln!(out, "  {}", super::environment::describe_change(change))?;
    }
    diff.notes
        .iter()
        .try_for_each(|note| writeln!(out, "\nNote: {note}"))?;
    Ok(())
}

fn write_files(out: &mut dyn Write, files: &[&FileChange]) -> Result<()> {
    if files.is_empty() {
        writeln!(
            out,
            "\nThe files that exp tracked for both runs are the same."
        )?;
    }
    for file in files {
        match &file.diff {
            Some(text) if console::width().is_some() => write!(out, "\n{}", printable_lines(text))?,
            Some(text) => write!(out, "\n{text}")?,
            None => writeln!(out, "\n{}", describe_without_lines(file))?,
        }
    }
    Ok(())
}

fn write_change(out: &mut dyn Write, ValueChange { name, a, b }: &ValueChange) -> Result<()> {
    let [a, b] = [a, b].map(|text| {
        text.as_ref()
            .map_or("(none)".into(), |text| excerpt(text, LONGEST_VALUE))
    });
    let arrow = if a.len() + b.len() > 60 {
        "\n    →"
    } else {
        " →"
    };
    Ok(writeln!(out, "  {}: {a}{arrow} {b}", printable(name))?)
}

/// Writes which edits were accepted, and which are left.
pub fn write_accepted(out: &mut dyn Write, accepted: &Accepted) -> Result<()> {
    if accepted.files.is_empty() {
        writeln!(out, "There is no edit to accept.")?;
    } else {
        let runs = counted(accepted.runs, "run");
        writeln!(
            out,
            "Accepted the edits of {} for {runs}.",
            a_few(&accepted.files)
        )?;
    }
    if !accepted.still_changed.is_empty() {
        writeln!(out, "Still changed: {}.", a_few(&accepted.still_changed))?;
    }
    Ok(())
}

/// Writes the command of a restored run, and says the rest on stderr.
pub fn write_restored(out: &mut dyn Write, restored: &Restored) -> Result<()> {
    restored.notes.iter().for_each(|note| console::note(note));
    let files = counted(restored.written, "file");
    let word = |path: &Path| pasteable_word(&path.to_string_lossy());
    // A run of `fn` has no command of its own, so its script stands in.
    let (command, start) = match (&restored.command, &restored.script) {
        (Some(command), _) => (command.line(), &restored.cwd),
        (None, Some((command, start))) => (command.line(), start),
        (None, None) => {
            console::say(&format!("restored {files}; the run had no command"));
            return Ok(());
        }
    };
    console::say(&format!(
        "restored {files}; the command starts in {}",
        word(start)
    ));
    if let (Some(_), Some((script, start))) = (&restored.command, &restored.script) {
        console::say(&format!(
            "to run the whole script: cd {} && {}",
            word(start),
            script.line()
        ));
    }
    let mut lines = Vec::new();
    for stage in &restored.stages {
        if let Some(line) = stage.command.as_ref().map(|command| command.line()) {
            // A comment or a here-document would swallow a parenthesis on its line.
            let end = if line.contains(['#', '\n']) { "\n" } else { "" };
            lines.push(format!("(cd {} && {line}{end})", word(&stage.cwd)));
        }
    }
    lines.push(command);
    let command = lines.join("\n");
    Ok(writeln!(
        out,
        "{}",
        if console::width().is_some() {
            printable_lines(&command)
        } else {
            command.as_str().into()
        }
    )?)
}
