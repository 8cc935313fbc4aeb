//! One run in text, and its logs.

use std::io::Write;

use super::experiment::{write_comments, write_pairs};
use crate::model::context::Outdated;
use crate::model::error::Result;
use crate::model::json::Object;
use crate::model::number::{approximate, digits_to_tell_apart, grouped, spell};
use crate::model::point::Texts;
use crate::model::process::signal_name;
use crate::model::run::RunStatus;
use crate::model::run::{Goal, LogChunk};
use crate::model::steps::{End, StepKey};
use crate::model::text::assignments;
use crate::model::text::{printable, printable_lines};
use crate::model::time::{self, Timestamp};
use crate::results::run_details::Details;
use crate::results::run_details::UsedStage;

const SPARKS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
const SCRIPT_LINES: usize = 60;
const SPARKLINE_WIDTH: usize = 30;

/// Returns each name with its printable value, for [`write_pairs`].
fn text_pairs(texts: &Texts) -> Vec<(&str, String)> {
    texts
        .iter()
        .map(|(name, value)| (name.as_str(), printable(value).into_owned()))
        .collect()
}

/// Returns each key of an object with its printable JSON, for [`write_pairs`].
fn member_pairs(object: &Option<Object>) -> Vec<(&str, String)> {
    object
        .iter()
        .flat_map(Object::iter)
        .map(|(key, json)| (key, printable(json).into_owned()))
        .collect()
}

fn why_outdated(cause: Outdated) -> &'static str {
    match cause {
        Outdated::Control => "control (a control has changed since)",
        Outdated::Input => "input (an input or the run's case has changed since)",
        Outdated::Stage => "stage (a stage that it used was done again, or deleted)",
        Outdated::Duplicate => {
            "duplicate (it was merged in, and its point and repeat were done here too)"
        }
        Outdated::Code => "code (its point was done again)",
    }
}

/// Lists what exp itself knows of a run, each fact with its label.
pub fn facts(details: &Details) -> Vec<(&'static str, String)> {
    let run = &details.run;
    let exec = details.provenance.as_ref();
    let tree_state = |dirty| {
        if dirty == Some(true) {
            "dirty"
        } else {
            "clean"
        }
    };
    let facts = [
        ("Run", Some(run.id.to_string())),
        ("Experiment", Some(details.experiment.clone())),
        ("Stage", run.stage.clone()),
        ("Copy of", details.copy_of.as_ref().map(|id| id.to_string())),
        (
            "Status",
            Some(run.failure.map_or(run.status.to_string(), |failure| {
                format!("{} ({failure})", run.status)
            })),
        ),
        (
            "Outdated",
            run.outdated.map(|cause| why_outdated(cause).to_owned()),
        ),
        ("Reason", run.reason.clone()),
        ("Started", run.started_at.as_ref().map(Timestamp::brief)),
        ("Finished", run.finished_at.as_ref().map(Timestamp::brief)),
        ("Duration", run.duration_s.map(time::show_seconds)),
        (
            "Command",
            run.command.as_ref().map(|command| command.line()),
        ),
        (
            "Version",
            details.version.as_ref().map(super::code::describe),
        ),
        (
            "Exit status",
            run.exit_code
                .map(|code| code.to_string())
                .or(run.signal.map(signal_name)),
        ),
        ("CPU time", run.cpu_s.map(time::show_seconds)),
        (
            "Peak memory",
            run.max_rss_mb.map(|size| format!("{} MiB", spell(size))),
        ),
        ("Folder", run.cwd.clone()),
        ("Run folder", run.dir.clone()),
        ("Host", run.host.clone()),
        ("Slurm job", run.slurm_job.clone()),
        (
            "Git commit",
            exec.and_then(|exec| {
                Some(format!(
                    "{} ({})",
                    exec.git_commit.as_ref()?,
                    tree_state(exec.git_dirty)
                ))
            }),
        ),
    ];
    facts
        .into_iter()
        .filter_map(|(label, text)| Some((label, text?)))
        .collect()
}

/// Describes each series in a run's steps. The goal says which end of its metric's series is the best.
pub fn series_lines(details: &Details) -> Vec<(String, String)> {
    let series = StepKey::stored(details.run.step_key.as_deref()).series(&details.steps);
    series
        .iter()
        .map(|(name, points)| {
            (
                name.clone(),
                describe_series(name, points, details.goal.as_ref()),
            )
        })
        .collect()
}

/// Writes all that is stored of a run.
pub fn write_details(out: &mut dyn Write, details: &Details) -> Result<()> {
    let run = &details.run;
    let exec = details.provenance.as_ref();
    for (label, text) in facts(details) {
        writeln!(out, "{:12} {}", format!("{label}:"), printable(&text))?;
    }
    write_pairs(out, "Variables", &text_pairs(&run.vars))?;
    write_pairs(out, "Case", &member_pairs(&run.case))?;
    write_pairs(out, "Controls", &text_pairs(&run.controls))?;
    write_pairs(out, "Inputs (SHA-256)", &text_pairs(&run.inputs))?;
    let environment = details
        .environment
        .as_ref()
        .map(super::environment::parts)
        .unwrap_or_default();
    let parts = environment
        .iter()
        .map(|(name, text)| (name.as_str(), text.clone()));
    write_pairs(out, "Environment", &parts.collect::<Vec<_>>())?;
    let stages = details.stages.iter();
    let stages = stages.map(|stage| (&*stage.name, describe_stage(stage)));
    write_pairs(out, "Stages", &stages.collect::<Vec<_>>())?;
    write_pairs(out, "Output", &member_pairs(&run.output))?;
    write_pairs(out, "Journal", &member_pairs(&run.journal))?;
    let series = series_lines(details);
    let lines: Vec<_> = series
        .iter()
        .map(|(name, line)| (name.as_str(), line.clone()))
        .collect();
    write_pairs(
        out,
        &format!("Steps ({})", grouped(details.steps.len() as u64)),
        &lines,
    )?;
    let sizes = details.artifacts.iter().map(|artifact| {
        (
            artifact.label(),
            format!("{} bytes", grouped(artifact.size)),
        )
    });
    write_pairs(out, "Artifacts", &sizes.collect::<Vec<_>>())?;
    if !details.comments.is_empty() {
        writeln!(out, "\nComments:")?;
        write_comments(out, &details.comments, "  ")?;
    }
    if let Some((name, script)) =
        exec.and_then(|exec| Some((&exec.script_name, exec.script.as_ref()?)))
    {
        writeln!(out, "\nScript ({}):", printable(name))?;
        for line in script.lines().take(SCRIPT_LINES) {
            writeln!(out, "{}", format!("  {}", printable_lines(line)).trim_end())?;
        }
        if let more @ 1.. = script.lines().skip(SCRIPT_LINES).count() {
            writeln!(out, "  … and {more} more; --format json has every line")?;
        }
    }
    Ok(())
}

/// Names the run of a stage, with the values that it was given and what is wrong with it.
pub fn describe_stage(stage: &UsedStage) -> String {
    let Some(run) = &stage.run else {
        return "its run was deleted".into();
    };
    let parts = [
        Some(format!("run {}", run.id.short())),
        (run.status != RunStatus::Completed).then(|| run.status.to_string()),
        run.outdated.map(|_| "outdated".into()),
        run.duration_s.map(time::show_seconds),
        (!run.vars.is_empty()).then(|| assignments(run.vars.iter())),
    ];
    printable(&Vec::from_iter(parts.into_iter().flatten()).join(", ")).into_owned()
}

/// Describes a series by its sparkline, its last value, and its best value or, without a goal for it, both extremes.
fn describe_series(name: &str, points: &[(f64, f64)], goal: Option<&Goal>) -> String {
    let finite = || {
        points
            .iter()
            .copied()
            .filter(|(_, value)| value.is_finite())
    };
    let last = points.last().map_or(f64::NAN, |(_, value)| *value);
    // Of equal values, both take the earliest.
    let lowest = finite().min_by(|a, b| a.1.total_cmp(&b.1));
    let highest = finite().rev().max_by(|a, b| a.1.total_cmp(&b.1));
    let (Some((low_step, low)), Some((high_step, high))) = (lowest, highest) else {
        return format!("last {}", spell(last));
    };
    let digits = digits_to_tell_apart([low, high, last], 4);
    let figure = |value: f64| approximate(value, digits);
    let extremes = match goal.filter(|goal| {
        let best = if goal.maximize { End::Max } else { End::Min };
        goal.metric == name || goal.metric == best.column(name)
    }) {
        Some(goal) if goal.maximize => {
            format!("best {} (max, at step {})", figure(high), spell(high_step))
        }
        Some(_) => format!("best {} (min, at step {})", figure(low), spell(low_step)),
        None => {
            format!(
                "min {} (step {}), max {} (step {})",
                figure(low),
                spell(low_step),
                figure(high),
                spell(high_step)
            )
        }
    };
    format!(
        "{}  last {}, {extremes}",
        sparkline(points, SPARKLINE_WIDTH),
        figure(last)
    )
}

/// Draws the values in up to `width` bars, each for the mean of a bucket of points.
pub fn sparkline(points: &[(f64, f64)], width: usize) -> String {
    let finite = || {
        points
            .iter()
            .map(|(_, value)| *value)
            .filter(|value| value.is_finite())
    };
    let (low, high) = (
        finite().fold(f64::INFINITY, f64::min),
        finite().fold(f64::NEG_INFINITY, f64::max),
    );
    let spark = |bucket: &[(f64, f64)]| {
        let mean = bucket.iter().map(|(_, value)| value).sum::<f64>() / bucket.len() as f64;
        let height = ((mean - low) / (high - low) * 7.0).round() as usize;
        if mean.is_finite() {
            SPARKS[height.min(7)]
        } else {
            '·'
        }
    };
    points
        .chunks(points.len().div_ceil(width).max(1))
        .map(spark)
        .collect()
}

/// Writes chunks that go on from `offset`, and returns where they end. Off a terminal the bytes stay as they are.
pub fn write_log(
    out: &mut dyn Write,
    chunks: &[LogChunk],
    mut offset: u64,
    is_terminal: bool,
) -> Result<u64> {
    for chunk in chunks {
        if chunk.start > offset {
            writeln!(
                out,
                "\n[… {} bytes were not kept …]",
                grouped(chunk.start - offset)
            )?;
        }
        if is_terminal {
            out.write_all(printable_lines(&readable(&chunk.bytes)).as_bytes())?;
        } else {
            out.write_all(&chunk.bytes)?;
        }
        offset = chunk.start + chunk.bytes.len() as u64;
    }
    Ok(offset)
}

/// Returns a child's text with its colours dropped and each redrawn line on a line of its own.
pub fn readable(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&crate::input::strip_escapes(bytes))
        .replace("\r\n", "\n")
        .replace('\r', "\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    const POINTS: [(f64, f64); 3] = [(1.0, 3.0), (2.0, 1.0), (3.0, 2.0)];

    #[test]
    fn a_goal_names_the_best_value_of_its_own_metric() {
        let described = |maximize| {
            describe_series(
                "m",
                &POINTS,
                Some(&Goal {
                    metric: "m".into(),
                    maximize,
                }),
            )
        };
        assert_eq!(described(true), "█▁▅  last 2, best 3 (max, at step 1)");
        assert_eq!(described(false), "█▁▅  last 2, best 1 (min, at step 2)");
    }

    #[test]
    fn any_other_series_shows_both_ends_whatever_its_name() {
        let other = Goal {
            metric: "m".into(),
            maximize: true,
        };
        for name in ["rmse", "f1", "loss", "accuracy"] {
            for goal in [None, Some(&other)] {
                assert_eq!(
                    describe_series(name, &POINTS, goal),
                    "█▁▅  last 2, min 1 (step 2), max 3 (step 1)"
                );
            }
        }
    }
}
