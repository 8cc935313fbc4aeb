//! The line that `exp track` prints once its run is stored.

use crate::model::number;
use crate::model::run::{Goal, Run};
use crate::model::text::{counted, excerpt};
use crate::model::time::show_seconds;

const MOST_KEYS: usize = 4;

/// Says how a tracked run has ended, and what was read from it.
pub fn summary(run: &Run, experiment: &str, goal: Option<&Goal>) -> String {
    let start = format!("run {} of {experiment}", run.id.short());
    if let Some(reason) = &run.reason {
        return format!("{start} failed: {reason}");
    }
    let mut leaves = run
        .output
        .as_ref()
        .map(|output| output.leaves())
        .unwrap_or_default();
    leaves.sort_by_key(|(key, _)| goal.is_none_or(|goal| goal.metric != *key));
    let show = |(key, json): &(String, &str)| match number::parse(json) {
        Some(value) => format!("{key}={}", number::approximate(value, 4)),
        None => format!("{key}={}", excerpt(json, 20)),
    };
    let mut shown: Vec<String> = leaves.iter().take(MOST_KEYS).map(show).collect();
    match leaves.len().checked_sub(MOST_KEYS) {
        _ if leaves.is_empty() => {
            shown.push("no results found (see --metrics and --pattern)".into())
        }
        Some(more @ 1..) => shown.push(format!("and {}", counted(more as u64, "other key"))),
        _ => {}
    }
    let time = show_seconds(run.duration_s.unwrap_or_default());
    format!("{start} completed in {time}: {}", shown.join(", "))
}
