//! Finds points that no trial has, without a model.

use std::collections::HashSet;

use super::Trial;
use super::cube::{position_of, random_position, squared_distance, values_at};
use crate::model::random::{Distribution, Rng};

/// The loneliest of many more would nearly always lie at an edge.
const RIVALS: usize = 4;
const DRAWS: usize = 200;

pub struct Untried<'a> {
    space: &'a [Distribution],
    trials: &'a [Trial],
    tried: HashSet<Vec<u64>>,
}

impl<'a> Untried<'a> {
    pub fn new(space: &'a [Distribution], trials: &'a [Trial]) -> Self {
        Self { space, trials, tried: trials.iter().map(|trial| key(&trial.values)).collect() }
    }

    pub fn contains(&self, values: &[f64]) -> bool {
        !self.tried.contains(&key(values))
    }

    /// Of a few random points, the one farthest from every trial.
    pub fn spread_out(&self, rng: &mut Rng) -> Option<Vec<f64>> {
        let taken: Vec<_> = self.trials.iter().map(|trial| position_of(self.space, &trial.values)).collect();
        let room = |at: &[f64]| taken.iter().map(|other| squared_distance(at, other)).fold(f64::INFINITY, f64::min);
        (0..DRAWS)
            .map(|_| values_at(self.space, &random_position(self.space, rng)))
            .filter(|values| self.contains(values))
            .take(RIVALS)
            .map(|values| (room(&position_of(self.space, &values)), values))
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map(|(_, values)| values)
            .or_else(|| self.first_in_order())
    }

    /// Counts through the space like an odometer. It passes each trial once at most, however large the space is.
    fn first_in_order(&self) -> Option<Vec<f64>> {
        let lowest = values_at(self.space, &vec![0.0; self.space.len()]);
        let mut values = lowest.clone();
        while !self.contains(&values) {
            let mut wheels = self.space.iter().zip(&values).enumerate();
            let (axis, next) = wheels.find_map(|(axis, (of, &value))| Some((axis, successor(of, value)?)))?;
            values[..axis].copy_from_slice(&lowest[..axis]);
            values[axis] = next;
        }
        Some(values)
    }
}

fn successor(distribution: &Distribution, value: f64) -> Option<f64> {
    let (next, highest) = match *distribution {
        Distribution::Uniform { high, .. } | Distribution::LogUniform { high, .. } => (value.next_up(), high),
        // Adding 1 changes nothing beyond 2^53.
        Distribution::Int { high, .. } => ((value + 1.0).max(value.next_up()), high as f64),
        Distribution::Choice { count } => (value + 1.0, count as f64 - 1.0),
    };
    (next <= highest).then_some(next)
}

/// Adding zero gives -0 the bits of 0.
fn key(values: &[f64]) -> Vec<u64> {
    values.iter().map(|value| (value + 0.0).to_bits()).collect()
}
