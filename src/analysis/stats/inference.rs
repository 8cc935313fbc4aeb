//! Intervals and tests.

use statrs::distribution::{ContinuousCDF, Discrete, DiscreteCDF, Hypergeometric, Normal, StudentsT};

use super::ALPHA;
use super::grouping::Sample;

const POWER: f64 = 0.8;

#[derive(Clone, Copy)]
pub struct Moments {
    n: f64,
    pub mean: f64,
    /// `None` for a single value.
    pub variance: Option<f64>,
}

/// A group's mean less the baseline's.
pub struct Difference {
    pub size: f64,
    pub ci95: Option<[f64; 2]>,
    pub p: Option<PValue>,
    /// The variance that the difference would have with one value per group.
    unit_variance: Option<f64>,
}

#[derive(Clone, Copy)]
pub struct PValue {
    pub reported: f64,
    /// No lower than `reported`: raised where an exact test shows that a t-test is too sure of tied values.
    pub guarded: f64,
}

fn z_quantile(probability: f64) -> f64 {
    Normal::standard().inverse_cdf(probability)
}

/// The multiple of the standard error that spans half a 95% interval.
pub fn t_quantile(freedom: f64) -> f64 {
    let z = z_quantile(1.0 - ALPHA / 2.0);
    match StudentsT::new(0.0, 1.0, freedom) {
        Ok(t) if freedom < 1e4 => t.inverse_cdf(1.0 - ALPHA / 2.0),
        // The inverse loses digits far out, where the first term of its expansion is exact to 1e-7.
        _ => z + (z.powi(3) + z) / (4.0 * freedom),
    }
}

impl Moments {
    /// Welford's method, under which equal values have a variance of exactly 0.
    pub fn of(values: impl Iterator<Item = f64>) -> Option<Self> {
        let (mut n, mut mean, mut squares) = (0.0, 0.0, 0.0);
        for value in values {
            n += 1.0;
            let off = value - mean;
            mean += off / n;
            squares += off * (value - mean);
        }
        let variance = Some(squares / (n - 1.0)).filter(|variance: &f64| variance.is_finite());
        (n > 0.0 && mean.is_finite()).then_some(Self { n, mean, variance })
    }

    pub fn t_interval(&self) -> Option<[f64; 2]> {
        let half = (self.variance? / self.n).sqrt() * t_quantile(self.n - 1.0);
        Some([self.mean - half, self.mean + half])
    }

    pub fn wilson(&self) -> [f64; 2] {
        let (z, n, share) = (z_quantile(1.0 - ALPHA / 2.0), self.n, self.mean);
        let centre = share + z * z / (2.0 * n);
        let half = z * (share * (1.0 - share) / n + z * z / (4.0 * n * n)).sqrt();
        let end = |end: f64| (end / (1.0 + z * z / n)).clamp(0.0, 1.0);
        [if share == 0.0 { 0.0 } else { end(centre - half) }, if share == 1.0 { 1.0 } else { end(centre + half) }]
    }
}

impl Difference {
    fn untested(size: f64) -> Self {
        Self { size, ci95: None, p: None, unit_variance: None }
    }

    fn by_t(size: f64, variance: f64, freedom: f64, unit_variance: f64) -> Self {
        let Ok(t) = StudentsT::new(0.0, 1.0, freedom) else { return Self::untested(size) };
        let p = (2.0 * t.sf(size.abs() / variance.sqrt())).min(1.0);
        let half = variance.sqrt() * t_quantile(freedom);
        let (ci95, p) = (Some([size - half, size + half]), Some(PValue { reported: p, guarded: p }));
        Self { size, ci95, p, unit_variance: Some(unit_variance) }
    }

    /// Without spread there is no t, but there is still the chance of so clean a split.
    fn without_spread(size: f64, chance: f64) -> Self {
        let p = if size == 0.0 { 1.0 } else { chance.min(1.0) };
        Self { size, ci95: None, p: Some(PValue { reported: p, guarded: p }), unit_variance: Some(0.0) }
    }

    /// The size per group at which a true difference like this one would pass `alpha` four times in five.
    pub fn size_needed(&self, alpha: f64) -> Option<f64> {
        let z = z_quantile(1.0 - alpha / 2.0);
        let by_spread = (z + z_quantile(POWER)).powi(2) * self.unit_variance? / self.size.powi(2) + z * z / 2.0;
        let by_ties = if self.unit_variance? == 0.0 { 1.0 - alpha.log2() } else { 0.0 };
        Some(by_spread.max(by_ties).ceil()).filter(|size| size.is_finite() && self.size != 0.0)
    }
}

pub fn welch(group: &Sample, baseline: &Sample, is_binary: bool) -> Option<Difference> {
    let (one, other) = (group.moments?, baseline.moments?);
    let size = one.mean - other.mean;
    let (Some(spread), Some(other_spread)) = (one.variance, other.variance) else {
        return Some(Difference::untested(size));
    };
    if spread == 0.0 && other_spread == 0.0 {
        return Some(Difference::without_spread(size, exact_p(group, baseline, |value| value == one.mean, false)));
    }
    let (part, other_part) = (spread / one.n, other_spread / other.n);
    let share = part / (part + other_part);
    let freedom = 1.0 / (share.powi(2) / (one.n - 1.0) + (1.0 - share).powi(2) / (other.n - 1.0));
    let mut difference = Difference::by_t(size, part + other_part, freedom, spread + other_spread);
    let (constant, varied, level) =
        if spread == 0.0 { (group, baseline, one.mean) } else { (baseline, group, other.mean) };
    let exact = if spread.min(other_spread) == 0.0 && varied.values.contains(&level) {
        let is_above = varied.moments.is_some_and(|moments| level > moments.mean);
        exact_p(constant, varied, |value| if is_above { value >= level } else { value <= level }, false)
    } else if is_binary {
        exact_p(group, baseline, |value| value == 1.0, true)
    } else {
        0.0
    };
    difference.p = difference.p.map(|p| PValue { guarded: p.reported.max(exact), ..p });
    Some(difference)
}

/// Fisher's test, two-sided, on how many values of each group are hits. `mid` counts the observed table by half.
fn exact_p(one: &Sample, other: &Sample, is_hit: impl Fn(f64) -> bool, mid: bool) -> f64 {
    let count = |sample: &Sample| {
        (sample.values.len() as u64, sample.values.iter().filter(|&&value| is_hit(value)).count() as u64)
    };
    let ((draws, hits), (others, other_hits)) = (count(one), count(other));
    let Ok(law) = Hypergeometric::new(draws + others, hits + other_hits, draws) else { return 1.0 };
    let observed = law.ln_pmf(hits).exp();
    let beyond = (law.cdf(hits) - observed).min(law.sf(hits)).max(0.0);
    (2.0 * (beyond + observed * if mid { 0.5 } else { 1.0 })).min(1.0)
}

pub fn paired(group: &Sample, baseline: &Sample) -> Option<Difference> {
    let pair =
        |(case, value): (&usize, &f64)| Some((*value, baseline.values[baseline.cases.binary_search(case).ok()?]));
    let pairs = group.cases.iter().zip(&group.values).filter_map(pair);
    let Moments { n, mean, variance } = Moments::of(pairs.clone().map(|(one, other)| one - other))?;
    // What is left of subtracting near-equal floats is no spread, and no difference.
    let rounding = 8.0 * f64::EPSILON * pairs.map(|(one, other)| one.abs().max(other.abs())).fold(0.0, f64::max);
    Some(match variance {
        None => Difference::untested(mean),
        Some(variance) if variance.sqrt() <= rounding => {
            Difference::without_spread(if mean.abs() <= rounding { 0.0 } else { mean }, 2f64.powf(1.0 - n))
        }
        Some(variance) => Difference::by_t(mean, variance / n, n - 1.0, variance),
    })
}

/// Holm's adjustment, in the order given.
pub fn holm(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.collect();
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    let mut floor = 0f64;
    for (rank, &at) in order.iter().enumerate() {
        floor = floor.max(values[at] * (order.len() - rank) as f64).min(1.0);
        values[at] = floor;
    }
    values
}
