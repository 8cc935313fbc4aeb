//! The phrases that verdicts and caveats share.

use std::fmt::{self, Display, Formatter};

use crate::analysis::figures::{
    Gap, GroupName, LeadingMean, RaceLength, TrialCounts, WhyUndecided,
};
use crate::model::number::{approximate, digits_to_tell_apart, grouped};
use crate::model::text::{counted, listed};

/// Formats a share, as in `95%`.
pub fn percent(share: f64) -> String {
    format!("{}%", approximate(100.0 * share, 10))
}

/// Formats the interval that follows a figure, if there is one, as in ` (95% interval 0.05 to 0.09)`.
pub fn interval(ci95: Option<[f64; 2]>, digits: usize) -> String {
    let Some([low, high]) = ci95.map(|ends| ends.map(|end| approximate(end, digits))) else {
        return String::new();
    };
    format!(" (95% interval {low} to {high})")
}

/// Names a group at the start of a sentence. A label is the user's text, so it never gets a capital.
pub fn sentence_start(group: &GroupName) -> String {
    match group.is_named_baseline {
        true => format!("The baseline {}", group.label),
        false => group.label.clone(),
    }
}

impl Display for GroupName {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let title = if self.is_named_baseline {
            "the baseline "
        } else {
            ""
        };
        write!(out, "{title}{}", self.label)
    }
}

/// As in `0.07 in accuracy (95% interval 0.05 to 0.09)`.
impl Display for Gap {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let digits = digits_to_tell_apart(self.ci95.into_iter().flatten().chain([self.size]), 3);
        let size = approximate(self.size, digits);
        write!(
            out,
            "{size} in {}{}",
            self.metric,
            interval(self.ci95, digits)
        )
    }
}

impl Display for LeadingMean {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let digits = digits_to_tell_apart([self.mean].into_iter().chain(self.runner_up), 3);
        out.write_str(&approximate(self.mean, digits))
    }
}

/// As in `33 repeats and 90 runs`.
impl Display for RaceLength {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let rounds = counted(self.rounds, self.unit.name());
        write!(out, "{rounds} and {}", counted(self.runs, "run"))
    }
}

impl Display for WhyUndecided {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::NotOver => "it is not over",
            Self::RanOut(unit) => return write!(out, "the {unit}s ran out"),
            Self::Cases => "the cases did not confirm the lead",
            Self::StageLuck => "the luck of a stage could explain the lead",
            Self::SharedStage => "its runs only repeated the result of a shared stage",
            Self::RepeatsCannotHelp => "more repeats would not help",
            Self::Budget => "the budget ran out",
            Self::Deadline => "the deadline came",
            Self::Drain => "exp stop ended the race",
            Self::OnResult => "on_result stopped the race",
            Self::MaxFailures => "too many runs failed in a row",
            Self::TemporaryFailures => "temporary failures stopped the race",
            Self::DryRun => "the dry run ended",
            Self::StageFailed => "a stage that several runs need has failed",
            Self::AbandonedRun => "a run that another process left could not be taken over",
        })
    }
}

/// As in `40 trials, 12 of them with size<5`.
impl Display for TrialCounts {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        out.write_str(&counted(self.trials as u64, "trial"))?;
        if self.constraints.is_empty() {
            return Ok(());
        }
        let feasible = grouped(self.feasible as u64);
        write!(
            out,
            ", {feasible} of them with {}",
            listed(&self.constraints)
        )
    }
}
