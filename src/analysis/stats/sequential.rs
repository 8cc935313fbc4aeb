//! Testing each group against the baseline with the tests of a race.

use std::cmp::Reverse;

use indexmap::IndexMap;

use super::findings::{Group, GroupVerdict};
use super::inference::Doubt;
use super::quantiles::ALPHA;
use super::question::Question;
use super::sample::Sample;
use super::units::{Unit, units};
use crate::analysis::caveat::Caveat;
use crate::analysis::frame::Frame;
use crate::analysis::sequential::{Differences, Scores, draw, mean_interval};
use crate::model::error::Result;

/// The values of each group, by the place of their case or repeat in the order of the test.
pub struct Series<'a> {
    question: &'a Question<'a>,
    /// The samples, if they are paired by their own units. Otherwise the places in `values` pair them.
    paired_samples: Option<&'a [Sample]>,
    values: Vec<IndexMap<u64, f64>>,
    scores: Scores,
    /// How many tests share the chance of an error.
    family_size: f64,
    /// What the failures of a race count as, if there are any.
    failure: Option<f64>,
}

impl<'a> Series<'a> {
    pub fn new(
        frame: &Frame,
        samples: &'a [Sample],
        is_paired: bool,
        question: &'a Question<'a>,
    ) -> Result<Self> {
        let mut series = Self {
            question,
            paired_samples: (is_paired && question.race_seed.is_none()).then_some(samples),
            values: Vec::new(),
            scores: Scores::default(),
            family_size: 1.0,
            failure: None,
        };
        samples
            .iter()
            .flat_map(|sample| &sample.values)
            .for_each(|value| series.scores.add(*value));
        for sample in samples {
            let mut values = match question.race_seed {
                Some(seed) => series.as_raced(frame, sample, seed)?,
                // Independent runs can be paired in any way that does not look at their values.
                None => (0..).zip(sample.values.clone()).collect(),
            };
            values.sort_keys();
            series.values.push(values);
        }
        series.family_size = series.count_tests();
        Ok(series)
    }

    /// A group's values in the order of the race, with what its failures count as.
    fn as_raced(
        &mut self,
        frame: &Frame,
        sample: &Sample,
        seed: i64,
    ) -> Result<IndexMap<u64, f64>> {
        let Question { goal, pair_by, .. } = self.question;
        let pair_by = pair_by.map(|name| frame.find_leaf(name)).transpose()?;
        let units = units(frame, &sample.observations, pair_by);
        let worst = self.scores.failure(goal);
        if units.values().any(Unit::has_failure) {
            self.failure = worst;
        }
        let place = |id: &str| {
            id.parse()
                .ok()
                .filter(|_| pair_by.is_none())
                .unwrap_or_else(|| draw(id, seed))
        };
        Ok(units
            .iter()
            .filter_map(|(id, unit)| Some((place(id), unit.mean(worst)?)))
            .collect())
    }

    /// The values of two groups at the places that both have, in the order of the test.
    pub fn pairs(&self, one: usize, other: usize) -> Vec<[f64; 2]> {
        if let Some(samples) = self.paired_samples {
            let pairs = samples[one].pairs_with(&samples[other]);
            return pairs.into_iter().map(|(_, pair)| pair).collect();
        }
        let pair = |(place, value): (&u64, &f64)| Some([*value, *self.values[other].get(place)?]);
        self.values[one].iter().filter_map(pair).collect()
    }

    /// The differences of `one` from `other`, and the evidence in them.
    fn compare(&self, one: usize, other: usize) -> (Differences, f64) {
        let (mut differences, mut peak) = (Differences::default(), 0.0);
        let pairs = self.pairs(one, other).into_iter();
        match self.question.race_seed {
            Some(_) => (differences, peak) = Differences::with_peak_evidence(pairs),
            None => pairs.for_each(|[one, other]| differences.add(one, other)),
        }
        (differences, self.evidence(&differences, peak))
    }

    /// The evidence that counts. In a race's random order, that is the `peak` that it has reached. In any other order,
    /// the first cases need not be like the rest, so only all of them count.
    fn evidence(&self, differences: &Differences, peak: f64) -> f64 {
        match self.question.race_seed {
            Some(_) => peak,
            None => differences.evidence().max(0.0),
        }
    }

    /// The verdict on a group with these differences from the baseline, whose evidence has reached this `peak`.
    pub fn verdict(&self, differences: &Differences, peak: f64) -> GroupVerdict {
        match self.question.goal.loss(differences.mean()) {
            loss if !self.is_shown(self.evidence(differences, peak)) || loss == 0.0 => {
                GroupVerdict::Unclear
            }
            loss if loss < 0.0 => GroupVerdict::Better,
            _ => GroupVerdict::Worse,
        }
    }

    /// Counts the tests that share the chance of an error. This looks at every group, so it is done once.
    fn count_tests(&self) -> f64 {
        let others = self
            .values
            .iter()
            .filter(|values| !values.is_empty())
            .count()
            .max(2) as f64
            - 1.0;
        match (self.question.race_seed, &self.question.request.baseline) {
            (Some(_), _) => others + 1.0,
            (_, Some(_)) => others,
            _ => others * (others + 1.0) / 2.0,
        }
    }

    fn is_shown(&self, evidence: f64) -> bool {
        evidence >= (self.family_size / ALPHA).ln()
    }

    /// The best group that no other has beaten. One that left a race early may have the best mean, from easier cases.
    pub fn leader(&self) -> Option<usize> {
        let groups = || (0..self.values.len()).filter(|&at| !self.values[at].is_empty());
        let beats = |one: usize, other: usize| {
            let (differences, evidence) = self.compare(one, other);
            self.question.goal.loss(differences.mean()) < 0.0 && self.is_shown(evidence)
        };
        // The order of the rivals changes only the cost. A group that lasted long in a race, or that beat the previous
        // candidate, most likely beats this one too. Trying it first usually rules a candidate out in one comparison.
        let mut rivals: Vec<usize> = groups().collect();
        rivals.sort_by_key(|&at| Reverse(self.values[at].len()));
        for candidate in groups() {
            match rivals.iter().position(|&rival| beats(rival, candidate)) {
                Some(place) => rivals[..=place].rotate_right(1),
                None => return Some(candidate),
            }
        }
        groups().next()
    }

    /// Fills in each group's interval, its difference from the baseline and its verdict. Returns the caveats of those.
    pub fn assign(&self, groups: &mut [Group], samples: &[Sample], baseline: usize) -> Vec<Caveat> {
        let mut skewed = Vec::new();
        let widest = if self.scores.is_pass_or_fail() {
            1.0
        } else {
            f64::INFINITY
        };
        for (at, (group, sample)) in groups.iter_mut().zip(samples).enumerate() {
            group.ci95 = mean_interval(&sample.values, self.scores.is_pass_or_fail(), ALPHA);
            let (differences, evidence) = self.compare(at, baseline);
            if at == baseline {
                group.verdict = GroupVerdict::Baseline;
            } else if differences.count > 0.0 {
                let p = (-evidence).exp().min(1.0);
                (group.p, group.p_adjusted) = (Some(p), Some((p * self.family_size).min(1.0)));
                (group.diff, group.diff_ci95) = (
                    Some(differences.mean()),
                    differences
                        .interval(ALPHA)
                        .map(|ends| ends.map(|end| end.clamp(-widest, widest))),
                );
                group.sample_size_needed =
                    differences.pairs_needed(|more| self.is_shown(more.evidence()));
                group.verdict = self.verdict(&differences, evidence);
                if group.verdict == GroupVerdict::Unclear
                    && self.is_shown(differences.without_skew().evidence())
                {
                    group.withheld = Some(Doubt::Skew);
                    let is_ahead = self.question.goal.loss(differences.mean()) < 0.0;
                    let order = if is_ahead {
                        [at, baseline]
                    } else {
                        [baseline, at]
                    };
                    skewed.push(order.map(|at| samples[at].label.clone()));
                }
            }
        }
        let skewed = (!skewed.is_empty()).then_some(Caveat::SkewWithheld(skewed));
        skewed
            .into_iter()
            .chain(self.failure.map(Caveat::FailuresInDifferences))
            .collect()
    }
}
