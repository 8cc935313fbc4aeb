//! The verdict of a check, its caveats, and each thing that it gated, in words.

use indexmap::IndexSet;

use crate::analysis::caveat::Caveat;
use crate::analysis::gate::{Comparison, Gate, GateVerdict};
use crate::model::number::{approximate, spell};
use crate::model::text::{counted, listed};
use crate::report::verdict::gate;
use crate::results::check::{CheckAnswer, RequirementResult};

/// Something with a verdict of its own: a group, a case of a group, or a requirement in a group.
pub struct GatedItem {
    pub name: String,
    pub verdict: GateVerdict,
    pub detail: String,
}

/// Returns the verdict with its reasons, in one sentence.
pub fn summary(answer: &CheckAnswer) -> String {
    let verdict = answer.verdict();
    let mut reasons = Vec::new();
    if !answer.missing.is_empty() {
        reasons.push("evidence is missing".to_owned());
    }
    reasons.extend(
        answer
            .comparison
            .as_ref()
            .and_then(|gate| compared(gate, verdict)),
    );
    let decisive = answer
        .requirements
        .iter()
        .filter(|it| it.verdict() == verdict);
    let texts: IndexSet<&String> = decisive.map(|it| &it.requirement).collect();
    if !texts.is_empty() {
        let verb = match (verdict == GateVerdict::Pass, texts.len() == 1) {
            (true, true) => "holds",
            (true, false) => "hold",
            (false, true) => "does not hold",
            (false, false) => "do not hold",
        };
        reasons.push(format!("{} {verb}", listed(texts)));
    }
    let start = match verdict {
        GateVerdict::Pass => "Pass",
        GateVerdict::Fail => "Fail",
        GateVerdict::Undecided => "Undecided",
    };
    format!("{start}: {}.", reasons.join("; "))
}

/// Says which groups have this verdict against the baseline. If only single cases of a group have it, it names those.
fn compared(gate: &Gate, verdict: GateVerdict) -> Option<String> {
    let mut names = Vec::new();
    for group in &gate.groups {
        let label = &group.group.label;
        if group.overall.verdict == verdict {
            names.push(label.clone());
        } else if gate.each_case {
            let cases = group
                .cases
                .iter()
                .filter(|it| it.comparison.verdict == verdict);
            names.extend(cases.map(|it| format!("{label} on {}", it.case)));
        }
    }
    let baseline = &gate.baseline.as_ref().filter(|_| !names.is_empty())?.label;
    let margin = gate.margin.map(|margin| format!(" by more than {margin}"));
    let worse = format!(
        "worse than {baseline}{} in {}",
        margin.unwrap_or_default(),
        gate.metric
    );
    let subject = format!(
        "{} {}",
        listed(&names),
        if names.len() == 1 { "is" } else { "are" }
    );
    Some(match verdict {
        GateVerdict::Pass => format!("{subject} not {worse}"),
        GateVerdict::Fail => format!("{subject} {worse}"),
        GateVerdict::Undecided => format!("the data cannot tell yet whether {subject} {worse}"),
    })
}

/// Returns the caveats.
pub fn notes(answer: &CheckAnswer) -> Vec<String> {
    let mut notes = IndexSet::new();
    if let Some(comparison) = &answer.comparison {
        // Missing cases are listed with the missing evidence.
        let mut caveats = comparison.caveats();
        caveats.retain(|it| !matches!(it, Caveat::MissingCases(_)));
        notes.extend(caveats.iter().map(Caveat::to_string));
    }
    notes.extend(answer.notes.iter().map(Caveat::to_string));
    if answer.has_unseen_code {
        notes.insert("Some runs were launched from another folder, so edits of their code cannot be seen from here.".into());
    }
    let is_stuck = answer.comparison.as_ref().is_some_and(Gate::is_stuck);
    if answer.verdict() == GateVerdict::Undecided && !is_stuck {
        notes.insert("A race with this baseline and margin adds runs until the check is decided, or its cases, repeats or budget run out.".into());
    }
    Vec::from_iter(notes)
}

/// Lists everything that has a say in the verdict, apart from the evidence.
pub fn gated_items(answer: &CheckAnswer) -> Vec<GatedItem> {
    let mut items = Vec::new();
    for gate in answer.comparison.iter() {
        let item = |name: String, comparison: &Comparison| GatedItem {
            name,
            verdict: comparison.verdict,
            detail: change_in_words(&gate.metric, comparison),
        };
        for group in &gate.groups {
            let label = &group.group.label;
            items.push(item(label.clone(), &group.overall));
            let cases = group.cases.iter().filter(|_| gate.each_case);
            items.extend(cases.map(|it| item(format!("{label}: {}", it.case), &it.comparison)));
        }
    }
    items.extend(answer.requirements.iter().map(|result| GatedItem {
        name: format!("{}: {}", result.group, result.requirement),
        verdict: result.verdict(),
        detail: format!("The value is {}.", value(result)),
    }));
    items
}

fn change_in_words(metric: &str, comparison: &Comparison) -> String {
    let Some(change) = gate::change(comparison) else {
        return "No round has results of both sides.".into();
    };
    let interval = gate::interval(comparison).map(|ends| format!(" (interval {ends})"));
    format!(
        "The change in {metric} is {change}{}, over {}.",
        interval.unwrap_or_default(),
        counted(comparison.rounds, "round")
    )
}

/// Formats the value of a requirement. One that fails is never rounded so far that it seems to meet its limit.
pub fn value(result: &RequirementResult) -> String {
    let is_near_limit = approximate(result.value, 4) == approximate(result.limit, 4);
    let number = match is_near_limit {
        true if result.holds => approximate(result.value, 12),
        true => spell(result.value),
        false => approximate(result.value, 4),
    };
    match &result.unit {
        Some(unit) => format!("{number} {unit}"),
        None => number,
    }
}
