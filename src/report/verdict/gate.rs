//! The words and figures of a comparison with a baseline.

use super::figures::percent;
use crate::analysis::figures::{RaceLength, WhyUndecided};
use crate::analysis::gate::{Comparison, Gate, GateVerdict, GroupComparison};
use crate::model::number::approximate;
use crate::model::text::{a_few, counted};

/// Formats a change with its sign, as in `+3.1%` or `-0.25`.
fn signed(comparison: &Comparison, value: f64) -> String {
    let sign = if value > 0.0 { "+" } else { "" };
    match comparison.is_relative {
        true => format!(
            "{sign}{}%",
            approximate(100.0 * value, if value.abs() < 0.01 { 2 } else { 3 })
        ),
        false => format!("{sign}{}", approximate(value, 3)),
    }
}

pub fn change(comparison: &Comparison) -> Option<String> {
    Some(signed(comparison, comparison.change?))
}

pub fn interval(comparison: &Comparison) -> Option<String> {
    let [low, high] = comparison.interval?.map(|end| signed(comparison, end));
    Some(format!("{low} to {high}"))
}

/// Says how a race against a baseline came out, by the group that did worst.
pub fn sentence(gate: &Gate, why: Option<WhyUndecided>, length: &RaceLength) -> String {
    let loss = |group: &GroupComparison| {
        group.overall.change.unwrap_or(0.0) * if gate.maximize { -1.0 } else { 1.0 }
    };
    let worst = gate.groups.iter().max_by(|one, other| {
        one.verdict
            .cmp(&other.verdict)
            .then(loss(one).total_cmp(&loss(other)))
    });
    let Some((worst, baseline)) = worst.zip(gate.baseline.as_ref()) else {
        return format!("Fail: no run gave a result to compare, after {length}.");
    };
    let label = &worst.group.label;
    if let Some(failing) = [baseline, &worst.group]
        .into_iter()
        .find(|group| group.failed > 0)
    {
        return format!(
            "Fail: {} of {} failed or gave no {}. More retries would try again, and failed_as would give a score.",
            counted(failing.failed, "run"),
            failing.label,
            gate.metric
        );
    }
    if !worst.missing_cases.is_empty() {
        return format!(
            "Fail: {label} lacks {}, which the baseline has.",
            a_few(&worst.missing_cases)
        );
    }
    let by = gate
        .margin
        .map_or(String::new(), |margin| format!(" by more than {margin}"));
    let than = format!("worse than the baseline {}{by}", baseline.label);
    let finding = match (gate.verdict, why) {
        (GateVerdict::Pass, _) if gate.groups.len() > 1 => format!("Pass: no group is {than}"),
        (GateVerdict::Pass, _) => format!("Pass: {label} is not {than}"),
        (GateVerdict::Fail, _) => format!("Fail: {label} is {than}"),
        (_, why) => format!(
            "Undecided: {}, and {label} may be {than}",
            why.unwrap_or(WhyUndecided::NotOver)
        ),
    };
    let interval = interval(&worst.overall)
        .map(|ends| format!(" ({} interval {ends})", percent(gate.confidence)));
    let figures = change(&worst.overall).map(|change| {
        format!(
            " At {label}, {} changed by {change}{}.",
            gate.metric,
            interval.unwrap_or_default()
        )
    });
    format!("{finding}, after {length}.{}", figures.unwrap_or_default())
}
