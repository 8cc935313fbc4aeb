//! An experiment's status and its description, in text.

use std::io::Write;

use indexmap::IndexSet;

use super::digest::{Digest, DigestList, Length};
use super::experiment::{add_variables, comment_text};
use super::plan::{self, PlannedCommand};
use super::{code, failures};
use crate::model::error::Result;
use crate::model::experiment::ExperimentStatus;
use crate::model::number::grouped;
use crate::model::text::assignments;
use crate::model::text::{a_few, counted, excerpt, pasteable_word, printable, printable_lines};
use crate::model::time::show_seconds;
use crate::results::describe::{Description, ListedRun, Status};
use crate::results::edits::{self, Edit};
use crate::results::handover::Handover;

/// Writes an experiment's name, progress and variables.
pub fn write_status(out: &mut dyn Write, status: &Status, length: Length) -> Result<()> {
    let mut digest = Digest::default();
    add_question(&mut digest, status);
    add_progress(&mut digest, status, status.is_race);
    let searches = status.searches.iter().map(|search| {
        printable(&format!(
            "{}: {}",
            assignments(search.fixed.iter()),
            search.summary
        ))
        .into_owned()
    });
    digest.list(DigestList::new("Searches", searches));
    add_variables(&mut digest, &status.declared, length);
    add_versions(&mut digest, status);
    digest.write(out, length)
}

/// Writes the output of `exp describe`: the status, the findings and comments, the runs, and the commands to run next.
pub fn write_description(
    out: &mut dyn Write,
    description: &Description,
    invocation: &PlannedCommand,
    length: Length,
) -> Result<()> {
    let Description {
        status, handover, ..
    } = description;
    let mut digest = Digest::default();
    add_question(&mut digest, status);
    add_answer(&mut digest, status, handover);
    add_changes(&mut digest, description, invocation);
    add_progress(
        &mut digest,
        status,
        status.is_race || !handover.edits.is_empty(),
    );
    let comments = handover.comments.iter();
    let comments = comments.map(|comment| comment_text(comment, "  ", true));
    digest.list(DigestList::new("Comments", comments).last(6));
    add_variables(&mut digest, &status.declared, length);
    // The edits have numbers of their own, and name the files that they changed.
    if handover.edits.is_empty() {
        add_versions(&mut digest, status);
    }
    digest.list(DigestList::new("Versions", handover.edits.iter().map(edit_line)).last(20));
    add_runs(&mut digest, description);
    add_commands(&mut digest, description, invocation);
    digest.write(out, length)
}

fn add_question(digest: &mut Digest, status: &Status) {
    let listing = &status.listing;
    let (name, id) = (printable(&listing.name), printable(&listing.id.0));
    digest.line(format!("Experiment: {name} ({id})"));
    for (label, text) in [
        ("Description", &listing.description),
        ("Template", &listing.template),
    ] {
        if let Some(text) = text {
            digest.line(format!("{label}: {}", printable_lines(text)));
        }
    }
    if let Some(goal) = &status.goal {
        let direction = if goal.maximize {
            "maximize"
        } else {
            "minimize"
        };
        digest.line(format!("Goal: {direction} {}", printable(&goal.metric)));
    }
    if status.cases > 0 {
        digest.line(format!("Cases: {}", grouped(status.cases)));
    }
}

fn add_answer(digest: &mut Digest, status: &Status, handover: &Handover) {
    match &handover.finding {
        Some(finding) => {
            let lines = super::verdict::lines(&finding.summary, &finding.notes);
            for (at, line) in lines.enumerate() {
                let prefix = if at == 0 { "Answer so far: " } else { "  " };
                digest.line(format!("{prefix}{line}"));
            }
        }
        None if status.goal.is_none() && status.listing.progress.runs.completed_runs > 1 => {
            digest.line("Answer so far: none without a single goal; exp stats takes one --maximize KEY or --minimize KEY, and exp table takes several".into());
        }
        None => {}
    }
    if let Some(answer) = handover
        .answer
        .as_ref()
        .filter(|_| handover.edits.is_empty())
    {
        digest.line(format!(
            "The script's answer: {}",
            printable(&answer.text())
        ));
    }
}

/// Says whether the files are still those that the answer is about.
fn add_changes(digest: &mut Digest, description: &Description, invocation: &PlannedCommand) {
    let (Some(files), Some(run)) = (&description.changed_files, &description.reference) else {
        return;
    };
    match (edits::best(&description.handover.edits), a_few(files)) {
        (None, _) if files.is_empty() => {}
        (None, files) => digest.line(format!("Code: changed since the latest run ({files}); --refresh redoes the runs")),
        (Some(best), _) if files.is_empty() => digest.line(format!("Code: that of version {}", best.version)),
        (Some(best), files) => digest.line(format!(
            "Code: NOT that of version {} (changed: {files}); {} run restore {} DIR writes that out",
            best.version,
            invocation.exp,
            run.short()
        )),
    }
}

/// Adds the progress line. If `is_open_ended`, as for a race, no total is shown.
fn add_progress(digest: &mut Digest, status: &Status, is_open_ended: bool) {
    let progress = &status.listing.progress;
    let (state, runs) = (progress.state(), &progress.runs);
    digest.line(match progress.planned_runs {
        _ if is_open_ended => format!("Status: {state}"),
        Some(planned) => {
            let done = planned - progress.remaining_runs;
            format!("Status: {state} ({done}/{planned} runs completed)")
        }
        None => format!("Status: {state} (no plan)"),
    });
    if progress.active {
        let mut line = "A process is at work".to_owned();
        if status.is_draining {
            line += ", and launches no more";
        }
        if let Some(left) = status.eta_s {
            line += &format!(", about {} left", show_seconds(left));
        }
        digest.line(line);
    } else if let Some(ending) = &status.last_ending {
        digest.line(format!("Last sweep: {}", printable(ending)));
    }
    digest.line(format!(
        "Runs: {} completed, {}, {} total",
        runs.completed_runs,
        failures::count(runs),
        runs.total_runs
    ));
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
        digest.line(format!("Of those: {}", others.join(", ")));
    }
    if let outdated @ 1.. = progress.outdated_runs {
        digest.line(format!(
            "Outdated: {} (--current leaves them out of compare and stats)",
            counted(outdated, "run")
        ));
    }
    let gpus = super::gpu_queue::lines(&status.gpus);
    digest.list(DigestList::new(super::gpu_queue::TITLE, gpus).first(24));
    if let Some(line) = status.disk.as_ref().and_then(super::disk::usage_line) {
        digest.line(line);
    }
    let has_edits = status
        .stages
        .iter()
        .flat_map(|step| &step.why)
        .any(|why| why.ends_with("changed"));
    let stages = super::stages::outlook_lines(&status.stages);
    let title = match (has_edits, status.is_race) {
        (false, false) => "Stages",
        (false, true) => "Stages (at most, since a race may end early)",
        (true, _) => "Stages (edits of code count only with --refresh)",
    };
    digest.list(DigestList::new(title, stages));
    let title = match progress.status {
        ExperimentStatus::Completed if !is_open_ended => {
            "Earlier failures (no point is left failed)"
        }
        _ => "Failures",
    };
    digest.list(DigestList::new(title, failures::each(&status.failure_causes)).first(8));
}

fn add_versions(digest: &mut Digest, status: &Status) {
    let versions = &status.versions;
    if versions.len() < 2 {
        return;
    }
    let mut lines: Vec<String> = versions.iter().map(code::describe).collect();
    match versions.iter().rposition(|version| version.is_latest) {
        Some(at) if at + 1 == versions.len() => lines[at] += " (latest run)",
        Some(at) => lines.push(format!("back to v{} (latest run)", at + 1)),
        None => {}
    }
    digest.list(DigestList::new("Versions of the code and inputs", lines).last(6));
}

fn edit_line(edit: &Edit) -> String {
    let verdict = edit.verdict.as_deref().unwrap_or("unfinished");
    let texts = [&edit.note, &edit.summary].into_iter().flatten();
    let text = texts.map(String::as_str).collect::<Vec<_>>().join(": ");
    printable(format!("{:>2} {verdict:7} {text}", edit.version).trim_end()).into_owned()
}

fn run_line(run: &ListedRun) -> String {
    let pair =
        |(name, value): (&String, &String)| format!("{}={}", printable(name), excerpt(value, 60));
    let vars: Vec<_> = run.vars.iter().map(pair).collect();
    let mark = run.outdated.map(|cause| format!(" (outdated: {cause})"));
    format!(
        "{}: {}{}",
        run.id.short(),
        vars.join(", "),
        mark.unwrap_or_default()
    )
}

fn add_runs(digest: &mut Digest, description: &Description) {
    const MOST: usize = 8;
    let progress = &description.status.listing.progress;
    let runs = &progress.runs;
    let keys: Vec<_> = description
        .output_types
        .iter()
        .map(|(key, kind)| format!("{} ({kind})", printable(key)))
        .collect();
    let keys = (!keys.is_empty()).then(|| keys.join(", "));
    digest.list(DigestList::new(
        "Expected output keys (from completed runs)",
        keys,
    ));
    let open = DigestList::new("Under way", description.open.iter().map(run_line));
    digest.list(
        open.out_of(runs.running_runs + runs.pending_runs)
            .first(MOST),
    );
    if !description.handover.edits.is_empty() {
        return;
    }
    let completed = DigestList::new("Completed runs", description.completed.iter().map(run_line));
    digest.list(completed.out_of(runs.completed_runs).first(MOST));
    if description.status.is_race {
        return;
    }
    let remaining = DigestList::new(
        "Remaining combinations",
        progress.remaining.iter().map(plan::flags),
    );
    digest.list(remaining.out_of(progress.remaining_runs).first(MOST));
}

/// Returns the commands of the searches that lack trials, or else of all, since any of them may have a failed trial.
fn commands_of_searches(status: &Status) -> Vec<&str> {
    let are_finished = status.searches.iter().all(|search| search.is_finished());
    let searches = status
        .searches
        .iter()
        .filter(|search| are_finished || !search.is_finished());
    let commands = searches.filter_map(|search| search.resume_command.as_deref());
    IndexSet::<&str>::from_iter(commands).into_iter().collect()
}

fn add_commands(digest: &mut Digest, description: &Description, invocation: &PlannedCommand) {
    let PlannedCommand { exp, experiment } = invocation;
    let progress = &description.status.listing.progress;
    let resume = description.status.resume_command.as_ref();
    if progress.active {
        digest.commands(
            "To wait for its end",
            &[&format!("{exp} wait {experiment}")],
        );
    }
    let of_searches = commands_of_searches(&description.status);
    if !of_searches.is_empty() {
        digest.commands("To go on with the searches", &of_searches);
    } else if !description.handover.edits.is_empty() {
        if let Some(command) = resume {
            digest.commands(
                "To go on, or with a new note to judge the next edit",
                &[command],
            );
        }
    } else if let Some(next) = progress.remaining.first() {
        if resume.is_none() {
            let record = format!("<your command> | {exp} run record \"$RUN\" --output -");
            digest.commands(
                "To start the next run",
                &[&invocation.start_line(next), &record],
            );
        }
        let command = match (resume, description.script.as_deref()) {
            (Some(command), _) => command.clone(),
            (None, Some("stdin")) => format!("{exp} exec -"),
            (None, Some(script)) => format!("{exp} exec {}", pasteable_word(script)),
            (None, None) => format!("{exp} sweep {experiment} -- <your command>"),
        };
        digest.commands("To run all that remain", &[&command]);
    } else if let Some(command) = resume {
        digest.commands(
            "To run again, with more values or with --refresh",
            &[command],
        );
    }
}
