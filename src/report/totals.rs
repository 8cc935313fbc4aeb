//! The line that sums up a sweep.

use std::time::Duration;

use crate::model::number::{approximate, grouped, spell};
use crate::model::text::printable;
use crate::model::time::show_seconds;
use crate::runner::{InitialCounts, Spent, Stopped, Totals};

pub fn has_hit_a_limit(totals: &Totals) -> bool {
    totals.stopped.is_some_and(Stopped::is_a_limit)
}

/// Returns the counts, the time, what was spent, and the limit that stopped the sweep, if any. `took` is `None` for a
/// dry run.
pub fn line(initial: InitialCounts, totals: &Totals, took: Option<Duration>) -> String {
    let Totals {
        counts,
        unlaunched,
        spent,
        ..
    } = totals;
    let count = |(count, what): (u64, &str)| format!("{} {what}", grouped(count));
    let at_most = if initial.is_race && *unlaunched > 0 {
        "at most "
    } else {
        ""
    };
    let mut line = match took {
        None => format!(
            "{at_most}{}, {} (dry run)",
            count((initial.to_run, "to run")),
            count((counts.skipped, "skipped"))
        ),
        Some(took) => {
            let always = [
                (counts.completed, "completed"),
                (counts.failed, "failed"),
                (counts.skipped, "skipped"),
            ];
            let unlaunched = if initial.is_race { 0 } else { *unlaunched };
            let others = [
                (counts.pruned, "pruned"),
                (counts.interrupted, "interrupted"),
                (counts.postponed, "postponed"),
                (counts.blocked, "blocked"),
                (unlaunched, "not launched"),
            ];
            let parts: Vec<_> = always
                .into_iter()
                .chain(others.into_iter().filter(|part| part.0 > 0))
                .map(count)
                .collect();
            format!(
                "{} in {}",
                parts.join(", "),
                show_seconds(took.as_secs_f64())
            )
        }
    };
    line += &super::stages::progress(&totals.stages);
    if !spent.is_empty() {
        line += &format!(
            "; spent {}",
            spent.iter().map(share).collect::<Vec<_>>().join(", ")
        );
    }
    line += match totals.stopped {
        Some(Stopped::Budget) => "; stopped by the budget before the end",
        Some(Stopped::Deadline) => "; stopped by the deadline before the end",
        Some(Stopped::Drain) => "; stopped by exp stop --drain before the end",
        Some(Stopped::TemporaryFailures) => "; stopped by temporary failures before the end",
        Some(Stopped::StageFailed) => "; stopped by a failed stage before the end",
        Some(Stopped::OnResult | Stopped::MaxFailures) | None => "",
    };
    line
}

/// What was spent of a key, as in `4.82 of 5 cost`.
fn share(
    Spent {
        key,
        used,
        most,
        is_estimate,
    }: &Spent,
) -> String {
    let about = if *is_estimate { "about " } else { "" };
    format!(
        "{about}{} of {} {}",
        approximate(*used, 4),
        spell(*most),
        printable(key)
    )
}
