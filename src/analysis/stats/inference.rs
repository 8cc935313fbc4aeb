//! The tests of a difference between two samples.

use statrs::distribution::{Discrete, DiscreteCDF, Hypergeometric};
use statrs::function::factorial::ln_binomial;

use super::bounded;
use super::moments::Moments;
use super::noise::Noise;
use super::quantiles::z_quantile;
use super::sample::Sample;
use crate::analysis::skew::Skew;

/// A suggested sample size finds a true difference with this probability.
const POWER: f64 = 0.8;

/// A group's mean less the baseline's, with its interval and p-value where a test is possible.
pub struct Difference {
    pub size: f64,
    pub ci95: Option<[f64; 2]>,
    pub p: Option<PValue>,
    /// The difference would have this variance with one value per group.
    pub unit_variance: Option<f64>,
    /// The noise in the difference, if it had a t-test.
    pub noise: Option<Noise>,
    /// The allowance for skew multiplies the variance by this.
    pub skew_factor: f64,
    /// This is true if the luck of the runs is the larger part of the noise.
    pub is_mostly_run_luck: bool,
}

/// Why a t-test may be too sure.
#[derive(Clone, Copy, PartialEq)]
pub enum Doubt {
    Ties,
    Skew,
    /// A few clusters hold most of the values.
    Clusters,
}

/// The p-value that is shown, and the one that decides the verdict.
#[derive(Clone, Copy)]
pub struct PValue {
    pub reported: f64,
    /// This is `reported`, raised where a t-test is too sure.
    pub conservative: f64,
    /// What raised `conservative`, if anything did.
    pub doubt: Option<Doubt>,
}

impl PValue {
    /// Takes a p-value that there is no cause to doubt.
    fn plain(p: f64) -> Self {
        Self {
            reported: p,
            conservative: p,
            doubt: None,
        }
    }

    /// Takes the p-value of a more careful test for the verdict, if it is larger.
    pub fn raise(&mut self, p: f64, doubt: Doubt) {
        if p > self.conservative {
            (self.conservative, self.doubt) = (p, Some(doubt));
        }
    }
}

impl Difference {
    /// Describes a difference for which there are too few values to test it.
    pub fn untested(size: f64) -> Self {
        Self {
            size,
            ci95: None,
            p: None,
            unit_variance: None,
            noise: None,
            skew_factor: 1.0,
            is_mostly_run_luck: false,
        }
    }

    /// Tests a difference whose estimate has this `noise`. The verdict rests on a variance that is `skew_factor` times as
    /// large.
    pub fn by_t_test(size: f64, noise: Noise, unit_variance: f64, skew_factor: f64) -> Self {
        let Some(mut p) = noise.p_value(size).map(PValue::plain) else {
            return Self::untested(size);
        };
        if skew_factor > 1.0 {
            p.raise(
                noise.times(skew_factor).p_value(size).unwrap_or(1.0),
                Doubt::Skew,
            );
        }
        Self {
            size,
            ci95: Some(noise.interval(size)),
            p: Some(p),
            unit_variance: Some(unit_variance * skew_factor),
            noise: Some(noise),
            skew_factor,
            is_mostly_run_luck: false,
        }
    }

    /// Describes a difference between constant samples. There is no t, but there is the `chance` of so clean a split.
    pub fn without_spread(size: f64, chance: f64) -> Self {
        let p = if size == 0.0 { 1.0 } else { chance.min(1.0) };
        Self {
            p: Some(PValue::plain(p)),
            unit_variance: Some(0.0),
            ..Self::untested(size)
        }
    }

    /// Returns the size per group at which a true difference like this one would pass `alpha` four times in five.
    pub fn sample_size_needed(&self, alpha: f64) -> Option<f64> {
        let z = z_quantile(1.0 - alpha / 2.0);
        let by_spread =
            (z + z_quantile(POWER)).powi(2) * self.unit_variance? / self.size.powi(2) + z * z / 2.0;
        let by_ties = if self.unit_variance? == 0.0 {
            1.0 - alpha.log2()
        } else {
            0.0
        };
        Some(by_spread.max(by_ties).ceil()).filter(|size| size.is_finite() && self.size != 0.0)
    }
}

/// Compares two independent samples by Welch's t-test, with an allowance for skew. Fisher's test checks it where many
/// values tie.
pub fn welch(group: &Sample, baseline: &Sample, is_binary: bool) -> Option<Difference> {
    let one = group.moments?;
    let other = baseline.moments?;
    let size = one.mean - other.mean;
    let (Some(variance), Some(other_variance)) = (one.variance, other.variance) else {
        return Some(Difference::untested(size));
    };
    if variance == 0.0 && other_variance == 0.0 {
        return Some(Difference::without_spread(
            size,
            fisher_exact(group, baseline, |value| value == one.mean, false),
        ));
    }
    let part = variance / one.n;
    let other_part = other_variance / other.n;
    let share = part / (part + other_part);
    let freedom = 1.0 / (share.powi(2) / (one.n - 1.0) + (1.0 - share).powi(2) / (other.n - 1.0));
    let skew_factor = match is_binary {
        true => 1.0,
        false => skew_factor_of_two(one, other),
    };
    let mut difference = Difference::by_t_test(
        size,
        Noise {
            variance: part + other_part,
            freedom,
        },
        variance + other_variance,
        skew_factor,
    );
    let (constant, varied, level) = if variance == 0.0 {
        (group, baseline, one.mean)
    } else {
        (baseline, group, other.mean)
    };
    let exact = if variance.min(other_variance) == 0.0 && varied.values.contains(&level) {
        let is_above = varied.moments.is_some_and(|moments| level > moments.mean);
        fisher_exact(
            constant,
            varied,
            |value| {
                if is_above {
                    value >= level
                } else {
                    value <= level
                }
            },
            false,
        )
    } else if is_binary {
        fisher_exact(group, baseline, |value| value == 1.0, true)
    } else {
        0.0
    };
    if let Some(p) = &mut difference.p {
        p.raise(exact, Doubt::Ties);
    }
    Some(difference)
}

/// Returns the allowance for skew in the difference of two independent means.
///
/// That difference is treated as the mean of one sample. The size of that sample is the one at which its skewness would
/// vary as much by chance: the sum of the sizes for two samples that are alike, or the size of the only one that varies.
fn skew_factor_of_two(one: Moments, other: Moments) -> f64 {
    let [part, other_part] = [one, other].map(|moments| moments.plain_variance() / moments.n);
    let variance = part + other_part;
    let [weight, other_weight] = [part, other_part].map(|part| (part / variance).powf(1.5));
    let count = 1.0 / (weight / one.n).hypot(other_weight / other.n);
    let skewness =
        weight * one.skewness / one.n.sqrt() - other_weight * other.skewness / other.n.sqrt();
    let effect = (one.mean - other.mean) / (variance * count).sqrt();
    Skew::new(skewness * count.sqrt(), count).variance_factor(effect)
}

/// Returns the two-sided p of Fisher's test on each group's count of hits. `mid_p` counts the observed table by half.
fn fisher_exact(one: &Sample, other: &Sample, is_hit: impl Fn(f64) -> bool, mid_p: bool) -> f64 {
    let count = |sample: &Sample| {
        (
            sample.values.len() as u64,
            sample.values.iter().filter(|&&value| is_hit(value)).count() as u64,
        )
    };
    let (draws, hits) = count(one);
    let (others, other_hits) = count(other);
    let Ok(distribution) = Hypergeometric::new(draws + others, hits + other_hits, draws) else {
        return 1.0;
    };
    let observed = distribution.ln_pmf(hits).exp();
    let beyond = (distribution.cdf(hits) - observed)
        .min(distribution.sf(hits))
        .max(0.0);
    (2.0 * (beyond + observed * if mid_p { 0.5 } else { 1.0 })).min(1.0)
}

/// Returns the chance that all values of one sample lie above all values of another, if both have the same source.
/// This is the one-sided p of Fisher's test for two samples that do not overlap.
pub fn clean_split_chance(size: u32, other_size: u32) -> f64 {
    let total = u64::from(size) + u64::from(other_size);
    (-ln_binomial(total, size.into())).exp()
}

/// Compares two samples by the paired t-test with an allowance for skew, on the cases that both have.
pub fn paired(group: &Sample, baseline: &Sample) -> Option<Difference> {
    let pairs = group.pairs_with(baseline);
    let pairs = pairs.iter().map(|&(_, [one, other])| (one, other));
    let moments = Moments::of(pairs.clone().map(|(one, other)| one - other))?;
    let Moments {
        n, mean, variance, ..
    } = moments;
    // Passes and fails have no tail that could hide a larger value.
    let is_binary = |(one, other)| [one, other].iter().all(|value| [0.0, 1.0].contains(value));
    let skew_factor = match pairs.clone().all(is_binary) {
        true => 1.0,
        false => {
            Skew::new(moments.skewness, n).variance_factor(mean / moments.plain_variance().sqrt())
        }
    };
    // What is left of subtracting near-equal floats is no spread, and no difference.
    let rounding = 8.0
        * f64::EPSILON
        * pairs
            .clone()
            .map(|(one, other)| one.abs().max(other.abs()))
            .fold(0.0, f64::max);
    let mut difference = match variance {
        None => Difference::untested(mean),
        Some(variance) if variance.sqrt() <= rounding => Difference::without_spread(
            if mean.abs() <= rounding { 0.0 } else { mean },
            2f64.powf(1.0 - n),
        ),
        Some(variance) => Difference::by_t_test(
            mean,
            Noise {
                variance: variance / n,
                freedom: n - 1.0,
            },
            variance,
            skew_factor,
        ),
    };
    // A pass rate has no tail beyond 0 and 1, so a test that is exact within those bounds can clear the doubt.
    if let Some(p) = difference.p.as_mut().filter(|p| p.doubt.is_some())
        && group.has_pass_rates()
        && baseline.has_pass_rates()
    {
        let exact = bounded::p_value(pairs.map(|(one, other)| one - other));
        p.conservative = p.conservative.min(exact.max(p.reported));
    }
    Some(difference)
}

/// Returns the p-values after Holm's adjustment, in the order given.
///
/// `family_size` counts these tests and any that were not computed. Those count as having a p of 1, which can only raise
/// the adjusted values.
pub fn holm(values: impl Iterator<Item = f64>, family_size: usize) -> Vec<f64> {
    let mut values: Vec<f64> = values.collect();
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    let mut floor = 0f64;
    for (rank, &at) in order.iter().enumerate() {
        floor = floor.max(values[at] * (family_size - rank) as f64).min(1.0);
        values[at] = floor;
    }
    values
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counting_tests_without_computing_them_never_lowers_an_adjusted_p() {
        let all = [0.004, 0.0001, 0.03, 0.00001, 0.002, 0.6, 0.0005];
        let exact = holm(all.into_iter(), all.len());
        for computed in 1..all.len() {
            let bounds = holm(all.into_iter().take(computed), all.len());
            assert!(bounds.iter().zip(&exact).all(|(bound, p)| bound >= p));
        }
        assert_eq!(holm([0.02, 0.01].into_iter(), 5), [0.08, 0.05]);
    }
}
