//! The runs that a race could take, round by round.

use std::collections::HashSet;
use std::rc::Rc;

use super::contest::{Contest, Rules};
use crate::analysis::figures::{UnitKind, WhyUndecided};
use crate::analysis::gate::repeats_are_rounds;
use crate::analysis::sequential::draw;
use crate::analysis::stats::{Sample, find_group};
use crate::model::case::CASE;
use crate::model::error::{Result, refuse};
use crate::model::experiment::RaceTerms;
use crate::model::number::grouped;
use crate::model::point::PointKey;
use crate::model::point::{Point, REP};
use crate::model::space::{Space, check_size};
use crate::model::text::assignments;

/// Every pair of points is tested after every round.
const MOST_POINTS: usize = 1000;

/// The points of a race, and its rounds: one case each, with all its repeats, or else one repeat each.
pub struct Schedule {
    pub points: Vec<Point>,
    /// Every point with every case and repeat.
    pub space: Space,
    /// The places of the cases in the space, in the order in which they are taken.
    order: Vec<u64>,
    /// The ids of the cases, in that order.
    cases: Vec<Rc<str>>,
    repeats: u64,
    /// Whether a round is one repeat of every case, as it is for benchmarks.
    pub repeats_cases: bool,
}

impl Schedule {
    /// Takes apart a space in which every point meets every case, if it has any. `repeats` is told the numbers of
    /// cases and of points.
    pub fn new(space: Space, seed: i64, repeats: impl FnOnce(u64, u64) -> u64) -> Result<Self> {
        check_size(space.len())?;
        if space.names().contains(REP) {
            refuse!("a race sets the variable 'rep' itself; give the most repeats as 'repeats'");
        }
        let cases = space.values().swap_remove(CASE).unwrap_or_default();
        let keys: HashSet<_> = space.points().map(|point| point.key()).collect();
        let points: Vec<Point> = space
            .without(CASE)
            .distinct_points()
            .map(|(_, point, _)| point)
            .collect();
        if keys.len() != points.len() * cases.len().max(1) {
            refuse!(
                "in a race every point must meet every case; give the cases and their fields as 'cases'"
            );
        }
        if !(2..=MOST_POINTS).contains(&points.len()) {
            refuse!(
                "a race takes from 2 to 1,000 points, not {}",
                grouped(points.len() as u64)
            );
        }
        let repeats = repeats(cases.len() as u64, points.len() as u64);
        let mut order: Vec<u64> = (0..cases.len() as u64).collect();
        order.sort_by_cached_key(|&at| draw(&cases[at as usize].text, seed));
        let ids = order
            .iter()
            .map(|&at| cases[at as usize].text.clone())
            .collect();
        let mut factors = vec![Space::Points(points.clone())];
        if !cases.is_empty() {
            factors.insert(
                0,
                Space::Axis {
                    name: CASE.into(),
                    values: cases,
                },
            );
        }
        let space = Space::Product(factors).repeated(repeats)?;
        check_size(space.len())?;
        Ok(Self {
            points,
            space,
            order,
            cases: ids,
            repeats,
            repeats_cases: false,
        })
    }

    /// The race before its first round.
    pub fn contest(&self, terms: &RaceTerms) -> Contest {
        let RaceTerms {
            goal,
            margin,
            confidence,
            failed_as,
            ..
        } = terms.clone();
        let mut contest = Contest::new(
            Rules {
                goal,
                confidence,
                margin,
                failed_as,
                has_cases: self.has_cases(),
                has_baseline: terms.baseline.is_some(),
            },
            self.points.len(),
        );
        if self.has_cases() {
            contest.cases = self.cases.clone();
        }
        contest
    }

    /// The point of the run at a place in the round that `contest` is at, unless the round has no more.
    pub fn run_at(&self, contest: &Contest, place: usize) -> Option<Point> {
        let (place, runs) = (place as u64, self.runs_per_round());
        let point = *contest.contenders.get((place / runs) as usize)?;
        Some(
            self.space
                .point(self.index(contest.rounds, point, place % runs)),
        )
    }

    pub fn is_over(&self, contest: &Contest) -> bool {
        contest.verdict.is_some() || contest.rounds == self.rounds()
    }

    /// Says why a race that is over has no verdict.
    pub fn why_over(&self) -> WhyUndecided {
        WhyUndecided::RanOut(if self.has_cases() {
            UnitKind::Case
        } else {
            UnitKind::Repeat
        })
    }

    /// Whether each round is a case.
    pub fn has_cases(&self) -> bool {
        !self.order.is_empty() && !self.repeats_cases
    }

    /// Makes each round a repeat of every case, if there are enough repeats for that.
    pub fn take_cases_as_benchmarks(&mut self) {
        self.repeats_cases =
            !self.order.is_empty() && repeats_are_rounds(self.repeats, self.order.len() as u64);
    }

    /// Refuses the name of a baseline unless it fits exactly one point.
    pub fn check_baseline(&self, name: &str) -> Result<()> {
        let group = |point: &Point| Sample {
            key: point
                .pairs()
                .map(|(name, text)| (name.into(), Some(text.into())))
                .collect(),
            label: assignments(point.pairs()),
            ..Sample::default()
        };
        find_group(
            &Vec::from_iter(self.points.iter().map(group)),
            name,
            "baseline",
        )
        .map(drop)
    }

    pub fn rounds(&self) -> u64 {
        if self.has_cases() {
            self.order.len() as u64
        } else {
            self.repeats
        }
    }

    /// Lists the keys of the runs that one of the `points` has in a round.
    pub fn keys_in_round(&self, round: u64, point: usize) -> impl Iterator<Item = PointKey> {
        (0..self.runs_per_round())
            .map(move |run| self.space.point(self.index(round, point, run)).key())
    }

    /// How many runs a point has in each round.
    pub fn runs_per_round(&self) -> u64 {
        if self.has_cases() {
            self.repeats
        } else {
            self.order.len().max(1) as u64
        }
    }

    /// The index in the space of the `run`th run that a point has in a round.
    pub fn index(&self, round: u64, point: usize, run: u64) -> u64 {
        let row = match self.order.get(round as usize) {
            _ if self.repeats_cases => round * self.order.len() as u64 + run,
            Some(case) => run * self.order.len() as u64 + case,
            None => round,
        };
        row * self.points.len() as u64 + point as u64
    }
}
