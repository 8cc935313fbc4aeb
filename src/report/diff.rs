//! The cases that one group wins and loses against another, in text.

use std::collections::HashSet;
use std::io::Write;

use crate::model::case::{CASE, ID};
use crate::model::error::Result;
use crate::model::json::{MAX_DEPTH, Object, View};
use crate::model::number::{approximate, digits_to_tell_apart, grouped};
use crate::model::text::{a_few, counted, left_out, printable};
use crate::results::case_answers::CaseAnswer;
use crate::results::case_diff::{CaseDiff, GroupDiff};

/// Beyond this many runs of a group in one case, a run is shown only if it has a text that the others lack.
const MOST_ALIKE_RUNS: usize = 3;

/// Writes each case with both answers, and then the counts.
pub fn write(out: &mut dyn Write, diff: &GroupDiff) -> Result<()> {
    for case in &diff.cases {
        write_case(out, diff, case)?;
    }
    let (changed, end) = (
        diff.losses + diff.wins,
        diff.offset.saturating_add(diff.cases.len()),
    );
    if (diff.cases.len() as u64) < changed {
        let which = match diff.offset {
            0 => format!("the first {end}"),
            _ if diff.cases.is_empty() => "none".into(),
            offset => format!("{} to {end}", offset + 1),
        };
        let next = ((end as u64) < changed)
            .then(|| format!("; --offset {end} shows the next, and --limit {changed} all"));
        writeln!(
            out,
            "These are {which} of {}{}.",
            grouped(changed),
            next.unwrap_or_default()
        )?;
    }
    if diff.varying > 0 {
        writeln!(
            out,
            "In {} of the {} the result varies between repeats, so the change may be luck.",
            grouped(diff.varying),
            counted(changed, "changed case")
        )?;
    }
    for (ids, label) in [&diff.only_a, &diff.only_b].into_iter().zip(&diff.labels) {
        let why = format!(" that only {label} has: {}", a_few(ids));
        if let Some(line) = left_out(ids.len() as u64, "case", &why) {
            writeln!(out, "{line}")?;
        }
    }
    if let Some(line) = left_out(diff.outdated, "outdated run", "") {
        writeln!(out, "{line}")?;
    }
    let [a, b] = &diff.labels;
    Ok(writeln!(
        out,
        "Against {a}, {b} loses {}, wins {} and ties {} in {}.",
        counted(diff.losses, "case"),
        grouped(diff.wins),
        grouped(diff.ties),
        printable(&diff.metric)
    )?)
}

fn write_case(out: &mut dyn Write, diff: &GroupDiff, case: &CaseDiff) -> Result<()> {
    let digits = digits_to_tell_apart(case.a.value.into_iter().chain(case.b.value), 4);
    let [before, after] = [&case.a, &case.b].map(|answer| {
        answer
            .value
            .map_or("none".into(), |value| approximate(value, digits))
    });
    let verb = if case.result == "loss" { "lost" } else { "won" };
    let mark = if case.varies {
        " (varies between repeats)"
    } else {
        ""
    };
    writeln!(
        out,
        "{verb} {}: {} {before} → {after}{mark}",
        printable(&case.case),
        printable(&diff.metric)
    )?;
    let mut fields = values(case.fields.as_ref());
    let shown_once: Vec<String> = fields
        .iter()
        .filter(|_| diff.is_per_case)
        .map(|field| field.name.clone())
        .collect();
    fields.retain(|field| !([ID, CASE].contains(&&*field.name) && field.text == case.case));
    write_values(out, "  ", &fields)?;
    for (label, answer) in diff.labels.iter().zip([&case.a, &case.b]) {
        let is_in_heading =
            |name: &str| name == diff.metric && answer.runs.len() == 1 && answer.value.is_some();
        write_answer(out, label, answer, |name| {
            is_in_heading(name) || shown_once.iter().any(|shown| shown == name)
        })?;
    }
    Ok(writeln!(out)?)
}

/// Writes the runs of one group, without the values that are `known` already.
fn write_answer(
    out: &mut dyn Write,
    label: &str,
    answer: &CaseAnswer,
    known: impl Fn(&str) -> bool,
) -> Result<()> {
    let (mut seen, mut alike) = (HashSet::new(), 0);
    for (at, run) in answer.runs.iter().enumerate() {
        let mut values = values(run.output.as_ref());
        values.retain(|value| !known(&value.name));
        let texts = values
            .iter()
            .filter(|value| !value.is_number)
            .map(|value| value.text.clone());
        if !seen.insert((Vec::from_iter(texts), &run.reason)) && at >= MOST_ALIKE_RUNS {
            alike += 1;
            continue;
        }
        let failure = run
            .reason
            .as_ref()
            .map(|reason| format!(" failed: {}", printable(reason)));
        writeln!(
            out,
            "  {label} (run {}){}",
            run.id.short(),
            failure.unwrap_or_default()
        )?;
        write_values(out, "    ", &values)?;
    }
    if alike > 0 {
        writeln!(
            out,
            "  {label} has {} with no other text",
            counted(alike, "more run")
        )?;
    }
    Ok(())
}

/// One value of an answer or a case, as people read it.
pub struct ShownValue {
    pub name: String,
    pub text: String,
    is_number: bool,
}

/// Lists the values within an object. A list that holds texts or objects, such as the messages of a chat, is taken apart.
pub fn values(object: Option<&Object>) -> Vec<ShownValue> {
    fn collect(name: String, json: &str, depth: usize, values: &mut Vec<ShownValue>) {
        match View::of(json) {
            View::Object(members) if !members.is_empty() && depth < MAX_DEPTH => {
                for (key, value) in members {
                    collect(format!("{name}.{key}"), value.get(), depth + 1, values);
                }
            }
            View::List(items) if json.contains('"') && depth < MAX_DEPTH => {
                for (at, item) in items.iter().enumerate() {
                    collect(format!("{name}[{at}]"), item.get(), depth + 1, values);
                }
            }
            View::Text(text) => values.push(ShownValue {
                name,
                text: text.into_owned(),
                is_number: false,
            }),
            other => values.push(ShownValue {
                name,
                text: json.into(),
                is_number: matches!(other, View::Number(_)),
            }),
        }
    }
    let mut values = Vec::new();
    for (name, json) in object.iter().flat_map(|object| object.iter()) {
        collect(name.to_owned(), json, 0, &mut values);
    }
    values
}

/// Writes each value whole. A text with several lines keeps them, each prefixed with a bar.
fn write_values(out: &mut dyn Write, indent: &str, values: &[ShownValue]) -> Result<()> {
    for ShownValue { name, text, .. } in values {
        let (name, text) = (printable(name), text.replace('\t', "    "));
        match &Vec::from_iter(text.lines().map(printable))[..] {
            [] => writeln!(out, "{indent}{name}: ''")?,
            [line] => writeln!(out, "{indent}{name}: {line}")?,
            lines => {
                writeln!(out, "{indent}{name}:")?;
                lines
                    .iter()
                    .try_for_each(|line| writeln!(out, "{indent}  | {line}"))?;
            }
        }
    }
    Ok(())
}
