//! The stages of a call in text: what they reuse, what is to do, and what has run.

use crate::model::number::grouped;
use crate::model::stage::StepOutlook;
use crate::model::text::printable;
use crate::runner::StageCounts;

/// Returns a line for each step, as in `ask  40 reused, 0 to do`.
pub fn outlook_lines(steps: &[StepOutlook]) -> Vec<String> {
    let width = steps
        .iter()
        .map(|step| step.name.chars().count())
        .max()
        .unwrap_or(0);
    let line = |step: &StepOutlook| {
        let mut line = format!(
            "{:width$}  {} reused, {} to do",
            step.name,
            grouped(step.reused),
            grouped(step.to_do)
        );
        if step.to_do > 0 && !step.why.is_empty() {
            line += &format!(" ({})", step.why.join("; "));
        }
        printable(&line).into_owned()
    };
    steps.iter().map(line).collect()
}

/// Returns the end of a line of progress, as in `; index 2 done, ask 5 done + 2 running`. It is empty if no stage has run.
pub fn progress(stages: &[StageCounts]) -> String {
    let describe = |stage: &StageCounts| {
        let counts = [
            (stage.completed, "done"),
            (stage.failed, "failed"),
            (stage.running, "running"),
        ];
        let shown = counts.iter().filter(|(count, _)| *count > 0);
        let parts: Vec<String> = shown
            .map(|(count, what)| format!("{} {what}", grouped(*count)))
            .collect();
        (!parts.is_empty()).then(|| format!("{} {}", stage.name, parts.join(" + ")))
    };
    let described: Vec<String> = stages.iter().filter_map(describe).collect();
    if described.is_empty() {
        String::new()
    } else {
        format!("; stages: {}", described.join(", "))
    }
}
