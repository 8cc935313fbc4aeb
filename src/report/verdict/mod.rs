//! The words of verdicts and their caveats. JSON and Lua get the same sentences as text does.

mod caveats;
mod figures;
pub mod gate;

use std::fmt::{self, Display, Formatter};

use serde::{Serialize, Serializer};

use self::figures::{percent, sentence_start};
use crate::analysis::caveat::Caveat;
use crate::analysis::verdict::Verdict;
use crate::model::number::{approximate, digits_to_tell_apart};
use crate::model::text::{counted, listed, printable};

/// Returns a verdict and then each of its caveats, as lines that are safe to print.
pub fn lines<'a>(
    verdict: &Verdict,
    caveats: &'a [Caveat],
) -> impl Iterator<Item = String> + use<'a> {
    let caveats = caveats.iter().map(Caveat::to_string);
    let all = [verdict.to_string()]
        .into_iter()
        .chain(lines_of_searches(verdict))
        .chain(caveats);
    all.map(|line| printable(&line).into_owned())
}

/// Returns the answer of each search with its caveats, if the verdict is of several searches.
fn lines_of_searches(verdict: &Verdict) -> Vec<String> {
    match verdict {
        Verdict::Qualified(_, verdict) => lines_of_searches(verdict),
        Verdict::Searches(searches) => {
            let mut lines = Vec::new();
            for search in searches {
                lines.push(format!("{}: {}", search.label, search.summary));
                lines.extend(search.notes.iter().map(|note| format!("  {note}")));
            }
            lines
        }
        _ => Vec::new(),
    }
}

impl Serialize for Verdict {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl Display for Verdict {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        out.write_str(&sentence(self))
    }
}

fn sentence(verdict: &Verdict) -> String {
    match verdict {
        Verdict::None => "There is no verdict.".into(),
        Verdict::Unreadable(error) => format!("None, since {error}"),
        Verdict::Qualified(caveat @ Caveat::MixedUnits { .. }, verdict) => {
            format!("{caveat} By the bare numbers: {verdict}")
        }
        Verdict::Qualified(
            caveat @ (Caveat::FailedMore { .. } | Caveat::FailedInPool(_)),
            verdict,
        ) => {
            format!("{caveat} Without the failures: {verdict}")
        }
        Verdict::Qualified(caveat, verdict) => format!("{caveat} {verdict}"),

        Verdict::NoResults { metric } => {
            format!("No completed run has a number for {metric}, so there is nothing to compare.")
        }
        Verdict::OneGroup { metric } => {
            format!("Only one group has results for {metric}, so there is nothing to compare.")
        }
        Verdict::Pooled {
            metric,
            mean,
            ci95,
            count,
            unit,
        } => {
            let digits = digits_to_tell_apart(ci95.iter().flatten().chain([mean]).copied(), 3);
            format!(
                "Over {}, the mean of {metric} is {}{}.",
                counted(*count, unit.name()),
                approximate(*mean, digits),
                figures::interval(*ci95, digits)
            )
        }
        Verdict::Better {
            winner,
            loser,
            gap,
            has_identical_repeats,
            rests_on_one_run,
        } => format!(
            "{} is better than {loser} by {gap}{}.",
            sentence_start(winner),
            if *has_identical_repeats {
                ", on this one input"
            } else if *rests_on_one_run {
                ", in these runs only"
            } else {
                ""
            }
        ),
        Verdict::CannotTell { baseline, rivals } => {
            format!("The data cannot tell {baseline} from {}.", listed(rivals))
        }

        Verdict::RaceWinner {
            label,
            mean,
            confidence,
            length,
        } => {
            let sure = match confidence {
                Some(confidence) => format!("at {} confidence", percent(*confidence)),
                None => "on this one input,".into(),
            };
            format!(
                "Winner: {label}, with a mean {} of {mean}, {sure} after {length}.",
                mean.metric
            )
        }
        Verdict::RaceWithinMargin {
            label,
            margin,
            confidence,
            length,
        } => format!(
            "Good enough: no point beats {label} by more than {}, at {} confidence after {length}.",
            margin,
            percent(*confidence)
        ),
        Verdict::RaceConstant {
            labels,
            mean,
            length,
        } => format!(
            "Undecided: {} gave the same {}, {mean}, at each of {}.",
            listed(labels),
            mean.metric,
            counted(length.rounds, length.unit.name())
        ),
        Verdict::RaceUndecided { why, length } => match length {
            Some(length) => format!("Undecided: {why} after {length}."),
            None => format!("Undecided: {why} before every point had a result to compare."),
        },

        Verdict::RaceCheck { gate, why, length } => gate::sentence(gate, *why, length),

        Verdict::Searches(searches) => format!(
            "Each of the {} searches has its own best. They are not ranked here; exp table compares their winners.",
            searches.len()
        ),
        Verdict::NoTrialHasValue(counts) => {
            format!(
                "Of {}, none has a value.",
                counted(counts.trials as u64, "trial")
            )
        }
        Verdict::NothingFeasible(counts) => format!(
            "Nothing is feasible: of {}, none meets {}.",
            counted(counts.trials as u64, "trial"),
            listed(&counts.constraints)
        ),
        Verdict::NoTrialHeldUp => {
            "No trial held up: on fresh runs, each leader broke a constraint or diverged.".into()
        }
        Verdict::Front {
            counts,
            metrics,
            points,
        } => format!(
            "Of {counts}, the front of {} has {}; exp compare --front shows it.",
            listed(metrics),
            counted(*points as u64, "point")
        ),
        Verdict::BestTrial {
            counts,
            label,
            metric,
            value,
        } => format!(
            "Of {counts}, the best is {label}, with {metric} {}.",
            approximate(*value, 4)
        ),
        Verdict::ConfirmedTrial {
            counts,
            label,
            metric,
            mean,
            ci95,
            fresh_runs,
        } => {
            let digits = digits_to_tell_apart(ci95.iter().flatten().chain([mean]).copied(), 4);
            format!(
                "Of {counts}, the best is {label}, with {metric} {} on {}{}.",
                approximate(*mean, digits),
                counted(*fresh_runs as u64, "fresh run"),
                figures::interval(*ci95, digits)
            )
        }

        Verdict::KeptEdit {
            version,
            note,
            figure,
        } => {
            let note = note.as_ref().map(|note| format!(" ({note})"));
            format!(
                "The best kept is version {version}{}: {figure}.",
                note.unwrap_or_default()
            )
        }
        Verdict::BestRun {
            run,
            label,
            metric,
            value,
        } => format!(
            "Untested, and may be luck: the best single run is {} with {metric} {value}{}{label}. exp stats tests the groups.",
            run.short(),
            if label.is_empty() { "" } else { ", at " },
        ),
    }
}
