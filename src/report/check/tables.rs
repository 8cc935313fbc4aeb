//! The tables of a check, which text and Markdown draw in their own ways.

use std::cmp::Reverse;

use super::words;
use crate::analysis::gate::{Comparison, Gate, GateVerdict};
use crate::model::number::{approximate, digits_to_tell_apart};
use crate::model::text::excerpt;
use crate::report::table::Heading;
use crate::report::verdict::gate;
use crate::results::check::{CheckAnswer, RequirementResult};

const MOST_ROWS: usize = 30;
const LONGEST_NAME: usize = 120;

pub struct CheckTable {
    pub title: String,
    pub headings: Vec<Heading>,
    pub rows: Vec<Vec<String>>,
}

/// Returns the tables that have any rows, each cut to its worst rows.
pub fn all(answer: &CheckAnswer) -> Vec<CheckTable> {
    let compared = answer
        .comparison
        .iter()
        .flat_map(|gate| [groups(gate), cases(gate)]);
    let mut tables = Vec::from_iter(compared.chain([requirements(&answer.requirements)]));
    tables.retain(|table| !table.rows.is_empty());
    for table in &mut tables {
        if table.rows.len() > MOST_ROWS {
            table.title += &format!(" ({MOST_ROWS} of {} rows)", table.rows.len());
            table.rows.truncate(MOST_ROWS);
        }
        if !answer.missing.is_empty() {
            table.title += ", on incomplete evidence";
        }
    }
    tables
}

fn groups(gate: &Gate) -> CheckTable {
    let mut groups = Vec::from_iter(&gate.groups);
    groups.sort_by_key(|group| Reverse(group.verdict));
    let rows = groups
        .iter()
        .map(|it| row(&[&it.group.label], &it.overall, Some(it.verdict)));
    CheckTable {
        title: format!(
            "{} against {} ({} is better)",
            gate.metric,
            gate.baseline
                .as_ref()
                .map_or("", |baseline| &baseline.label),
            if gate.maximize { "higher" } else { "lower" }
        ),
        headings: headings(gate, &["group"], true),
        rows: rows.collect(),
    }
}

/// Lists the cases that look worse by more than the margin, are shown to be worse at all, or keep the check from passing.
fn cases(gate: &Gate) -> CheckTable {
    let loss = |change: f64| if gate.maximize { -change } else { change };
    let margin = gate.margin.map_or(0.0, |margin| margin.size());
    let is_listed = |it: &Comparison| {
        it.change.is_some_and(|change| loss(change) > margin)
            || it
                .interval
                .is_some_and(|ends| ends.iter().all(|&end| loss(end) > 0.0))
            || (gate.each_case && it.verdict != GateVerdict::Pass)
    };
    let cases = gate
        .groups
        .iter()
        .flat_map(|group| group.cases.iter().map(move |case| (group, case)));
    let mut cases = Vec::from_iter(cases.filter(|(_, case)| is_listed(&case.comparison)));
    cases.sort_by(|(_, one), (_, other)| {
        let [one, other] = [&one.comparison, &other.comparison];
        let size = |it: &Comparison| loss(it.change.unwrap_or(0.0));
        other
            .verdict
            .cmp(&one.verdict)
            .then(size(other).total_cmp(&size(one)))
    });
    let skipped = usize::from(gate.groups.len() == 1);
    let rows = cases.iter().map(|(group, it)| {
        let names = [group.group.label.as_str(), &it.case];
        row(
            &names[skipped..],
            &it.comparison,
            gate.each_case.then_some(it.comparison.verdict),
        )
    });
    CheckTable {
        title: match gate.each_case {
            true => "Cases that got worse or did not pass".into(),
            false => "Cases that got worse".into(),
        },
        headings: headings(gate, &["group", "case"][skipped..], gate.each_case),
        rows: rows.collect(),
    }
}

fn headings(gate: &Gate, names: &[&str], has_verdict: bool) -> Vec<Heading> {
    let figures = [
        Heading::numeric("baseline"),
        Heading::numeric("value"),
        Heading::numeric("change").pinned(),
        Heading::numeric(&format!(
            "{}% interval",
            approximate(100.0 * gate.confidence, 10)
        ))
        .pinned(),
        Heading::numeric("rounds"),
    ];
    let names = names.iter().map(|name| Heading::text(name).pinned());
    let verdict = has_verdict.then(|| Heading::text("verdict").pinned());
    names.chain(figures).chain(verdict).collect()
}

fn row(names: &[&str], comparison: &Comparison, verdict: Option<GateVerdict>) -> Vec<String> {
    let sides = [comparison.baseline, comparison.estimate];
    let digits = digits_to_tell_apart(sides.into_iter().flatten(), 3).min(6);
    let sides = sides.map(|side| {
        side.map(|value| approximate(value, digits))
            .unwrap_or_default()
    });
    let figures = [
        gate::change(comparison).unwrap_or_default(),
        gate::interval(comparison).unwrap_or_default(),
        comparison.rounds.to_string(),
    ];
    let names = names.iter().map(|name| excerpt(name, LONGEST_NAME));
    let verdict = verdict.map(|verdict| verdict.name().to_owned());
    names.chain(sides).chain(figures).chain(verdict).collect()
}

fn requirements(results: &[RequirementResult]) -> CheckTable {
    let mut results = Vec::from_iter(results);
    results.sort_by_key(|result| result.holds);
    let row = |result: &&RequirementResult| {
        vec![
            excerpt(&result.requirement, LONGEST_NAME),
            excerpt(&result.group, LONGEST_NAME),
            words::value(result),
            result.verdict().name().to_owned(),
        ]
    };
    CheckTable {
        title: "Requirements".into(),
        headings: vec![
            Heading::text("requirement"),
            Heading::text("group"),
            Heading::numeric("value"),
            Heading::text("verdict").pinned(),
        ],
        rows: results.iter().map(row).collect(),
    }
}
