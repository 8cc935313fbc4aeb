//! Finding a single outlier, such as a cold first run, without which a race would have come out otherwise.

use super::contest::Contest;
use super::standing::Standing;
use crate::analysis::figures::{DecisiveOutlier, OutcomeWithout, Place};
use crate::analysis::sequential::Differences;
use crate::analysis::stats::OutlyingPair;
use crate::model::case::CASE;
use crate::model::point::REP;

/// How the leader compares with one rival.
#[derive(Clone, Copy, PartialEq)]
enum Outcome {
    Ahead,
    Behind,
    WithinMargin,
    Open,
}

/// Compares the leader with each rival, with and without the outlier of their differences. `groups` is best first.
pub fn decisive_outlier(contest: &Contest, groups: &[Standing]) -> Option<DecisiveOutlier> {
    let (ranking, goal) = (contest.ranking(), &contest.rules.goal);
    let outcome = |lead: &Differences, peak: f64| match contest.is_enough(peak) {
        true if lead.mean() > 0.0 => Outcome::Ahead,
        true => Outcome::Behind,
        false if contest.is_safe(lead) && contest.is_close(lead) => Outcome::WithinMargin,
        false => Outcome::Open,
    };
    (1..ranking.len()).find_map(|rank| {
        let entrants = [0, rank].map(|rank| &contest.entrants[ranking[rank]]);
        let values = entrants[0].values.iter().zip(&entrants[1].values);
        let gains: Vec<_> = values
            .map(|(own, other)| [-goal.loss(*own), -goal.loss(*other)])
            .collect();
        let (found, without) = OutlyingPair::find_decisive(&gains, outcome)?;
        let entrant = entrants[found.side];
        // The value may stand for a failed run, and failures have a caveat of their own. A rival that is out stays out.
        if entrant.failed > 0 || (entrants[1].dropped_at.is_some() && without == Outcome::Ahead) {
            return None;
        }
        let [leader, rival] = [0, rank].map(|rank| groups[rank].label.clone());
        // Rounds before the first result of any point have no values.
        let round = found.at + contest.rounds as usize - entrants[0].values.len();
        Some(DecisiveOutlier {
            label: groups[[0, rank][found.side]].label.clone(),
            place: match contest.cases.get(round) {
                Some(case) => Place::Unit(vec![(CASE.into(), case.to_string())]),
                None => Place::Unit(vec![(REP.into(), (round + 1).to_string())]),
            },
            metric: goal.metric.clone(),
            value: contest.rules.shown(entrant.values[found.at]),
            usual: contest.rules.shown(-goal.loss(found.usual[found.side])),
            without: match without {
                Outcome::Ahead => OutcomeWithout::Better(leader, rival),
                Outcome::Behind => OutcomeWithout::Better(rival, leader),
                Outcome::WithinMargin => OutcomeWithout::WithinMargin(leader, rival),
                Outcome::Open => OutcomeWithout::Unclear(leader, rival),
            },
        })
    })
}
