//! The runs that a race could take, round by round.

use std::collections::HashSet;

use crate::analysis::sequential::draw;
use crate::model::case::CASE;
use crate::model::error::{Result, refuse};
use crate::model::number::grouped;
use crate::model::point::{Point, REP};
use crate::model::space::{Space, check_size};
use crate::request::RunOptions;
use crate::request::budget::RUNS;

/// Every pair of points is tested after every round.
const MOST_POINTS: usize = 1000;
const DEFAULT_REPEATS: u64 = 100;
/// Under a budget the repeats still need an end, since all of them are checked before the start.
const REPEATS_UNDER_A_BUDGET: u64 = 10_000;
const MOST_RUNS_UNDER_A_BUDGET: u64 = 1_000_000;

/// The points of a race, and its rounds: one case each, with all its repeats, or else one repeat each.
pub struct Schedule {
    pub points: Vec<Point>,
    /// Every point with every case and repeat.
    pub space: Space,
    /// The places of the cases in the space, in the order in which they are taken.
    order: Vec<u64>,
    repeats: u64,
}

impl Schedule {
    /// Takes apart a space in which every point meets every case, if it has any.
    pub fn new(space: Space, options: &RunOptions, seed: i64) -> Result<Self> {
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
        let budget = &options.scheduling.budget;
        let repeats = options.repeats().unwrap_or(match budget.get(RUNS) {
            _ if !cases.is_empty() => 1,
            _ if budget.0.is_empty() => DEFAULT_REPEATS,
            runs => (runs.unwrap_or(0.0) as u64)
                .max(REPEATS_UNDER_A_BUDGET)
                .min(MOST_RUNS_UNDER_A_BUDGET / points.len() as u64),
        });
        let mut order: Vec<u64> = (0..cases.len() as u64).collect();
        order.sort_by_cached_key(|&at| draw(&cases[at as usize].text, seed));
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
            repeats,
        })
    }

    pub fn has_cases(&self) -> bool {
        !self.order.is_empty()
    }

    pub fn rounds(&self) -> u64 {
        if self.has_cases() {
            self.order.len() as u64
        } else {
            self.repeats
        }
    }

    /// How many runs a point has in each round.
    pub fn runs_per_round(&self) -> u64 {
        if self.has_cases() { self.repeats } else { 1 }
    }

    /// The index in the space of the `run`th run that a point has in a round.
    pub fn index(&self, round: u64, point: usize, run: u64) -> u64 {
        let row = match self.order.get(round as usize) {
            Some(case) => run * self.order.len() as u64 + case,
            None => round,
        };
        row * self.points.len() as u64 + point as u64
    }
}
