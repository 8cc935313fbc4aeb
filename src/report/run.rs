//! One run in text, and its logs.

use std::io::Write;

use indexmap::IndexMap;

use super::experiment::{write_comments, write_pairs};
use crate::model::error::Result;
use crate::model::json::{Object, View};
use crate::model::number::{approximate, grouped, spell};
use crate::model::point::Texts;
use crate::model::process::signal_name;
use crate::model::run::LogChunk;
use crate::model::text::{printable, printable_lines};
use crate::model::time;
use crate::ops::runs::Details;

const SPARKS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
const SPARKLINE_WIDTH: usize = 30;

fn texts(texts: &Texts) -> Vec<(&str, String)> {
    texts.iter().map(|(name, value)| (name.as_str(), printable(value).into_owned())).collect()
}

fn members(object: &Option<Object>) -> Vec<(&str, String)> {
    object.iter().flat_map(Object::iter).map(|(key, json)| (key, printable(json).into_owned())).collect()
}

pub fn write_details(out: &mut dyn Write, details: &Details) -> Result<()> {
    let (run, exec) = (&details.run, details.provenance.as_ref());
    let dirt = |dirty| if dirty == Some(true) { "dirty" } else { "clean" };
    let facts = [
        ("Run", Some(run.id.to_string())),
        ("Experiment", Some(details.experiment.clone())),
        ("Status", Some(run.failure.map_or(run.status.to_string(), |failure| format!("{} ({failure})", run.status)))),
        ("Reason", run.reason.clone()),
        ("Started", run.started_at.as_deref().map(time::brief)),
        ("Finished", run.finished_at.as_deref().map(time::brief)),
        ("Duration", run.duration_s.map(time::show_seconds)),
        ("Command", run.command.as_ref().map(|command| command.line())),
        ("Exit status", run.exit_code.map(|code| code.to_string()).or(run.signal.map(signal_name))),
        ("Folder", run.cwd.clone()),
        ("Host", run.host.clone()),
        ("Slurm job", run.slurm_job.clone()),
        ("Git commit", exec.and_then(|exec| Some(format!("{} ({})", exec.git_commit.as_ref()?, dirt(exec.git_dirty))))),
    ];
    for (label, text) in facts {
        text.iter().try_for_each(|text| writeln!(out, "{:12} {}", format!("{label}:"), printable(text)))?;
    }
    write_pairs(out, "Variables", &texts(&run.vars))?;
    write_pairs(out, "Controls", &texts(&run.controls))?;
    write_pairs(out, "Inputs (SHA-256)", &texts(&run.inputs))?;
    write_pairs(out, "Output", &members(&run.output))?;
    write_pairs(out, "Journal", &members(&run.journal))?;
    let series = series(&details.steps);
    let lines: Vec<_> = series.iter().map(|(name, points)| (name.as_str(), describe_series(name, points))).collect();
    write_pairs(out, &format!("Steps ({})", grouped(details.steps.len() as u64)), &lines)?;
    let sizes =
        details.artifacts.iter().map(|artifact| (artifact.name.as_str(), format!("{} bytes", grouped(artifact.size))));
    write_pairs(out, "Artifacts", &sizes.collect::<Vec<_>>())?;
    if !details.comments.is_empty() {
        writeln!(out, "\nComments:")?;
        write_comments(out, &details.comments, "  ")?;
    }
    if let Some((name, script)) = exec.and_then(|exec| Some((&exec.script_name, exec.script.as_ref()?))) {
        writeln!(out, "\nScript ({}):", printable(name))?;
        script.lines().try_for_each(|line| writeln!(out, "{}", format!("  {}", printable_lines(line)).trim_end()))?;
    }
    Ok(())
}

/// Each numeric key of the steps, as pairs of step and value.
pub fn series(steps: &[Object]) -> IndexMap<String, Vec<(f64, f64)>> {
    let mut series = IndexMap::<String, Vec<_>>::new();
    for (at, step) in steps.iter().filter_map(|step| Some((step.step()?, step))) {
        for (name, json) in step.leaves().into_iter().filter(|(name, _)| name != "step") {
            View::of(json).metric().inspect(|&value| series.entry(name).or_default().push((at, value)));
        }
    }
    series
}

fn describe_series(name: &str, points: &[(f64, f64)]) -> String {
    let finite = || points.iter().filter(|point| point.1.is_finite());
    let last = approximate(points.last().map_or(f64::NAN, |point| point.1), 4);
    let (Some(low), Some(high)) =
        (finite().min_by(|a, b| a.1.total_cmp(&b.1)), finite().rev().max_by(|a, b| a.1.total_cmp(&b.1)))
    else {
        return format!("last {last}");
    };
    let spark = |bucket: &[(f64, f64)]| {
        let mean = bucket.iter().map(|point| point.1).sum::<f64>() / bucket.len() as f64;
        let height = ((mean - low.1) / (high.1 - low.1) * 7.0).round() as usize;
        if mean.is_finite() { SPARKS[height.min(7)] } else { '·' }
    };
    let line: String = points.chunks(points.len().div_ceil(SPARKLINE_WIDTH)).map(spark).collect();
    // Nothing stored says which way is better, so the name is asked first and then the trend; the label tells which.
    let named = |words: &[&str]| words.iter().any(|word| name.to_lowercase().contains(word));
    let falls = finite().next().zip(finite().next_back()).is_some_and(|(first, last)| last.1 < first.1);
    let wants_low = named(&["loss", "err", "perplexity"]) || (falls && !named(&["acc", "score", "reward"]));
    let (kind, best) = if wants_low { ("min", low) } else { ("max", high) };
    format!("{line}  last {last}, best {} ({kind}, at step {})", approximate(best.1, 4), spell(best.0))
}

/// Writes chunks that go on from `offset`, and returns where they end. Off a terminal the bytes stay as they are.
pub fn write_log(out: &mut dyn Write, chunks: &[LogChunk], mut offset: u64, is_terminal: bool) -> Result<u64> {
    for chunk in chunks {
        if chunk.start > offset {
            writeln!(out, "\n[… {} bytes were not kept …]", grouped(chunk.start - offset))?;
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

/// A child's text with its colours dropped and each redrawn line on a line of its own.
pub fn readable(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&crate::model::input::strip_escapes(bytes)).replace("\r\n", "\n").replace('\r', "\n")
}
