//! Sums up a race in one verdict, with its caveats.

use super::contest::{Contest, RaceVerdict};
use super::influence::decisive_outlier;
use super::standing::Standing;
use crate::analysis::caveat::{Caveat, FailureCause, FailureCount};
use crate::analysis::figures::{LeadingMean, RaceLength, UnitKind, WhyUndecided};
use crate::analysis::verdict::Verdict;
use crate::model::margin::Margin;
use crate::model::number::round_to_digits;

/// A race with its points' figures, best first.
pub struct RaceSummary<'a> {
    contest: &'a Contest,
    groups: &'a [Standing],
    ranking: Vec<usize>,
    pub unit: UnitKind,
}

impl<'a> RaceSummary<'a> {
    pub fn new(contest: &'a Contest, groups: &'a [Standing]) -> Self {
        Self {
            contest,
            groups,
            ranking: contest.ranking(),
            unit: if contest.rules.has_cases {
                UnitKind::Case
            } else {
                UnitKind::Repeat
            },
        }
    }

    /// For each contender, the leader first, about how many more rounds it would be in for.
    pub fn rounds_needed(&self) -> Option<Vec<u64>> {
        let contest = self.contest;
        let needed = |&rival: &usize| {
            let lead = contest.lead(self.ranking[0], rival);
            let total =
                lead.pairs_needed(|lead| contest.is_shown(lead) || contest.is_safe(lead))?;
            Some(round_to_digits(total - lead.count, 2) as u64)
        };
        let rivals = self.ranking[1..contest.contenders.len()].iter().map(needed);
        let mut rounds: Vec<u64> = rivals
            .collect::<Option<_>>()
            .filter(|_| contest.verdict.is_none())?;
        rounds.insert(0, *rounds.iter().max()?);
        Some(rounds)
    }

    /// Returns the labels of the points that are still in, best first.
    fn still_in(&self) -> Vec<String> {
        let still_in = &self.groups[..self.contest.contenders.len()];
        still_in.iter().map(|group| group.label.clone()).collect()
    }

    /// Returns the verdict. `why` is used if the race has none.
    pub fn verdict(&self, why: WhyUndecided) -> Verdict {
        let mut verdict = self.plain_verdict(why);
        if let Some(count) = self.beaten_by_failures() {
            verdict.qualify(Caveat::FailuresDecided(count));
        }
        verdict
    }

    /// Finds the point that lasted longest of those that their failures put out of the race.
    fn beaten_by_failures(&self) -> Option<FailureCount> {
        let contest = self.contest;
        let is_beaten =
            |rank: &usize| contest.is_beaten_by_failures(self.ranking[0], self.ranking[*rank]);
        let group = &self.groups[(contest.contenders.len()..self.groups.len()).find(is_beaten)?];
        Some(FailureCount {
            cause: FailureCause::Either(contest.rules.goal.metric.clone()),
            label: group.label.clone(),
            failed: group.failed as usize,
            runs: (group.n * self.runs_per_round()) as usize,
        })
    }

    /// How many runs a point has in each round.
    pub fn runs_per_round(&self) -> u64 {
        self.contest.runs / self.groups.iter().map(|group| group.n).sum::<u64>().max(1)
    }

    /// Lists the leader and the points that it has beaten, as far as each gave one value at all of its repeats.
    fn beaten_on_identical_repeats(&self) -> Vec<String> {
        let contest = self.contest;
        let is_constant = |rank: &usize| {
            let entrant = &contest.entrants[self.ranking[*rank]];
            !contest.rules.has_cases && !entrant.has_varied && entrant.failed == 0
        };
        let beaten: Vec<usize> = (contest.contenders.len()..self.groups.len())
            .filter(is_constant)
            .collect();
        if beaten.is_empty() || !is_constant(&0) {
            return Vec::new();
        }
        let ranks = [0].into_iter().chain(beaten);
        ranks.map(|rank| self.groups[rank].label.clone()).collect()
    }

    fn plain_verdict(&self, why: WhyUndecided) -> Verdict {
        let contest = self.contest;
        let Some(mean) = self.leading_mean() else {
            return Verdict::RaceUndecided { why, length: None };
        };
        let length = RaceLength {
            rounds: contest.rounds,
            unit: self.unit,
            runs: contest.runs,
        };
        let (label, confidence) = (self.groups[0].label.clone(), contest.rules.confidence);
        match contest.verdict {
            Some(RaceVerdict::Winner) => Verdict::RaceWinner {
                label,
                mean,
                confidence: (self.beaten_on_identical_repeats().len() < self.groups.len())
                    .then_some(confidence),
                length,
            },
            Some(RaceVerdict::Equivalent) => Verdict::RaceWithinMargin {
                label,
                margin: contest.rules.margin.unwrap_or(Margin::Absolute(0.0)),
                confidence,
                length,
            },
            Some(RaceVerdict::Undecided) => Verdict::RaceConstant {
                labels: self.still_in(),
                mean,
                length,
            },
            None | Some(RaceVerdict::Pass | RaceVerdict::Fail) => Verdict::RaceUndecided {
                why,
                length: Some(length),
            },
        }
    }

    fn leading_mean(&self) -> Option<LeadingMean> {
        Some(LeadingMean {
            metric: self.contest.rules.goal.metric.clone(),
            mean: self.groups[0].mean?,
            runner_up: self.groups[1].mean,
        })
    }

    /// Returns the caveats of the verdict. Those on the data come last.
    pub fn caveats(&self) -> Vec<Caveat> {
        let mut caveats = self.caveats_on_contenders();
        let identical = self.beaten_on_identical_repeats();
        if !identical.is_empty() {
            caveats.extend([Caveat::IdenticalRepeats(identical), Caveat::PassRepAsSeed]);
        }
        caveats.extend(self.failure_caveat());
        caveats.extend(self.skew_caveat());
        let outlier = decisive_outlier(self.contest, self.groups);
        caveats.extend(outlier.map(|outlier| Caveat::DecisiveOutlier(outlier.into())));
        caveats
    }

    /// Says who is still in a race that has no winner, and what would settle it.
    fn caveats_on_contenders(&self) -> Vec<Caveat> {
        let Some(mean) = self.leading_mean() else {
            return Vec::new();
        };
        let mut labels = self.still_in();
        match self.contest.verdict {
            Some(RaceVerdict::Winner | RaceVerdict::Pass | RaceVerdict::Fail) => Vec::new(),
            Some(RaceVerdict::Equivalent) => {
                labels.remove(0);
                vec![Caveat::LeadingMean(mean), Caveat::NotShownEqual(labels)]
            }
            Some(RaceVerdict::Undecided) => vec![Caveat::MoreWouldNotHelp(self.unit)],
            None => {
                let rounds = self.rounds_needed().map(|rounds| rounds[0]);
                let mut caveats = vec![
                    Caveat::StillIn(labels),
                    Caveat::RoundsNeeded(rounds, self.unit),
                ];
                if self.contest.rules.margin.is_none() {
                    caveats.push(Caveat::MarginWouldHelp);
                }
                caveats
            }
        }
    }

    fn failure_caveat(&self) -> Option<Caveat> {
        let failed: u64 = self.groups.iter().map(|group| group.failed).sum();
        let goal = &self.contest.rules.goal;
        if let Some(value) = self.contest.rules.failed_as.filter(|_| failed > 0) {
            return Some(Caveat::FailuresScored {
                failed,
                metric: goal.metric.clone(),
                value,
            });
        }
        let value = self.contest.scores.failure(goal).filter(|_| failed > 0)?;
        let value = self.contest.rules.shown(value);
        Some(Caveat::FailuresCountAs {
            failed,
            metric: goal.metric.clone(),
            value,
        })
    }

    /// Names the leads that only skew keeps from a verdict, or warns of a winner's lead that is too skewed for the test.
    fn skew_caveat(&self) -> Option<Caveat> {
        let contest = self.contest;
        let lead = |rank: usize| contest.lead(self.ranking[0], self.ranking[rank]);
        let labels = |rank: usize| [0, rank].map(|rank| self.groups[rank].label.clone());
        if contest.verdict == Some(RaceVerdict::Winner) {
            let [leader, rival] = labels(1);
            return lead(1)
                .exceeds_skew_allowance()
                .then_some(Caveat::Skewed { leader, rival });
        }
        let withheld =
            (1..contest.contenders.len()).filter(|&rank| contest.is_withheld_for_skew(&lead(rank)));
        let pairs: Vec<_> = withheld.map(labels).collect();
        (contest.verdict.is_none() && !pairs.is_empty()).then_some(Caveat::SkewWithheld(pairs))
    }
}
