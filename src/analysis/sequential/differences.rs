//! The evidence in the paired differences of two points.
//!
//! Evidence is the logarithm of an e-value: where there is no true difference, an e-value ever reaches `1 / alpha` with
//! a chance of at most `alpha`.

use std::f64::consts::LN_2;

use statrs::function::beta::ln_beta;

use super::intervals::{PRECISION, half_width};
use crate::analysis::skew::{Skew, added_powers, skewness};

/// Both parameters of the beta mixture over the share of wins.
const PRIOR_WINS: f64 = 2.0;
/// The shares of its wealth that the bet against a margin stakes, each with its weight in the mixture.
const STAKES: [(f64, f64); 6] = [
    (0.95, 0.5),
    (0.5, 0.15),
    (0.25, 0.12),
    (0.12, 0.1),
    (0.06, 0.08),
    (0.03, 0.05),
];
/// No estimate of the pairs that a test needs goes beyond this.
const MOST_PAIRS: f64 = 1e6;

/// All that the tests need of the differences, whatever their order.
#[derive(Clone, Copy, Default)]
pub struct Differences {
    pub count: f64,
    wins: f64,
    losses: f64,
    /// The largest and smallest size of one that is no tie.
    largest: f64,
    smallest: f64,
    /// Their sum and that of their squares, in units of `largest`, so that no scale overflows.
    sum: f64,
    squares: f64,
    /// The sums of the squares and of the cubes of their deviations from their mean, in the same units.
    squared_deviations: f64,
    cubed_deviations: f64,
}

impl Differences {
    /// Takes the differences of `pairs` in their order. Also returns the most evidence that there has been, after any of
    /// them, for the sign that their mean has in the end.
    pub fn with_peak_evidence(pairs: impl Iterator<Item = [f64; 2]>) -> (Self, f64) {
        let (mut differences, mut peaks) = (Self::default(), [0f64; 2]);
        let side = |differences: &Self| usize::from(differences.mean() > 0.0);
        for [one, other] in pairs {
            differences.add(one, other);
            let peak = &mut peaks[side(&differences)];
            *peak = peak.max(differences.evidence());
        }
        (differences, peaks[side(&differences)])
    }

    /// Adds `one - other`.
    pub fn add(&mut self, one: f64, other: f64) {
        let difference = (one - other).clamp(f64::MIN, f64::MAX);
        let size = difference.abs();
        // What is left of subtracting near-equal floats is no difference.
        if size <= 8.0 * f64::EPSILON * one.abs().max(other.abs()) {
            self.add_scaled(0.0);
            return;
        }
        self.smallest = if self.largest > 0.0 {
            self.smallest.min(size)
        } else {
            size
        };
        if size > self.largest {
            let shrink = self.largest / size;
            self.sum *= shrink;
            self.squares *= shrink * shrink;
            self.squared_deviations *= shrink * shrink;
            self.cubed_deviations *= shrink.powi(3);
            self.largest = size;
        }
        *if difference > 0.0 {
            &mut self.wins
        } else {
            &mut self.losses
        } += 1.0;
        self.add_scaled(difference / self.largest);
    }

    /// Adds a difference, given in units of `largest`, to the count and the sums.
    fn add_scaled(&mut self, difference: f64) {
        let deviation = difference - self.sum / self.count.max(1.0);
        self.count += 1.0;
        let [square, cube] = added_powers(deviation, self.count, self.squared_deviations);
        self.squared_deviations += square;
        self.cubed_deviations += cube;
        self.sum += difference;
        self.squares += difference * difference;
    }

    pub fn mean(&self) -> f64 {
        self.sum / self.count.max(1.0) * self.largest
    }

    /// The differences taken the other way round.
    pub fn reversed(self) -> Self {
        Self {
            wins: self.losses,
            losses: self.wins,
            sum: -self.sum,
            cubed_deviations: -self.cubed_deviations,
            ..self
        }
    }

    /// The same differences as a test would see them that made no allowance for skew.
    pub fn without_skew(self) -> Self {
        Self {
            cubed_deviations: 0.0,
            ..self
        }
    }

    /// Their skew. Differences of one size have no tail that could hide a larger one, and so have none.
    fn skew(&self) -> Skew {
        let cubes = match self.has_one_size() {
            true => 0.0,
            false => self.cubed_deviations,
        };
        Skew::new(
            skewness(self.count, self.squared_deviations, cubes),
            self.count,
        )
    }

    /// How many standard deviations their mean lies above `value`, which is in units of `largest`.
    fn effect(&self, value: f64) -> f64 {
        (self.sum / self.count - value) / (self.squared_deviations / self.count).sqrt()
    }

    /// What the allowance for skew adds to the sum of the squares in a test against `value`, all in units of `largest`.
    fn skew_allowance(&self, value: f64) -> f64 {
        (self.skew().variance_factor(self.effect(value)) - 1.0) * self.squared_deviations
    }

    /// Whether their tail is heavier than the test of their mean against 0 allows for.
    pub fn exceeds_skew_allowance(&self) -> bool {
        self.skew().exceeds_allowance(self.effect(0.0))
    }

    /// Whether all that are no ties have one size, so that only their signs tell anything.
    pub fn has_one_size(&self) -> bool {
        self.smallest >= self.largest * (1.0 - 1e-9)
    }

    /// Whether a quarter are ties or all others have one size, as with passes and fails.
    pub fn are_coarse(&self) -> bool {
        self.wins + self.losses <= 0.75 * self.count || self.has_one_size()
    }

    /// The evidence that the true mean is not 0, on either side. Ties tell nothing of which side that is.
    pub fn evidence(&self) -> f64 {
        match self.has_one_size() {
            true => sign_test(self.wins, self.losses),
            false => t_test(
                self.wins + self.losses,
                self.sum,
                self.squares + self.skew_allowance(0.0),
            ),
        }
    }

    /// The evidence, on one side, that the true mean is below `margin`. No difference can exceed `span`.
    pub fn evidence_below(&self, margin: f64, span: f64) -> f64 {
        let unit = (span.max(self.largest) - margin.min(0.0)).max(2.0 * margin);
        let (margin, size) = (margin / unit, self.largest / unit);
        let sum = self.count * margin - self.sum * size;
        let squares = self.count * margin * margin - 2.0 * margin * self.sum * size
            + self.squares * size * size;
        if sum <= 0.0 {
            return 0.0;
        }
        // A t-test takes a run of ties for a small spread, where a bet has to allow for the rare large difference.
        match self.are_coarse() {
            true => bet(sum, squares),
            false => {
                let allowance = self.skew_allowance(margin / size) * size * size;
                t_test(self.count, sum, squares + allowance) + LN_2
            }
        }
    }

    /// The interval of the true mean, which errs with a chance of `alpha`.
    pub fn interval(&self, alpha: f64) -> Option<[f64; 2]> {
        let deviations = self.squared_deviations;
        let width = half_width(self.count, alpha).filter(|_| deviations > 1e-12 * self.squares)?;
        let spread = deviations.sqrt() * self.largest;
        let deviation = spread / self.count.sqrt();
        Some(self.skew().interval(self.mean(), width * spread, deviation))
    }

    /// About how many pairs in all would satisfy `settles`, if further ones were like these.
    pub fn pairs_needed(&self, settles: impl Fn(&Self) -> bool) -> Option<f64> {
        let stretched = |count: f64| {
            let factor = count / self.count;
            Self {
                count,
                wins: self.wins * factor,
                losses: self.losses * factor,
                sum: self.sum * factor,
                squares: self.squares * factor,
                squared_deviations: self.squared_deviations * factor,
                cubed_deviations: self.cubed_deviations * factor,
                ..*self
            }
        };
        std::iter::successors(Some(self.count + 1.0), |count| Some((count * 1.05).ceil()))
            .take_while(|count| self.count > 0.0 && *count <= MOST_PAIRS)
            .find(|count| settles(&stretched(*count)))
    }
}

/// The likelihood of wins and losses under a beta mixture of chances, against that under a fair coin.
fn sign_test(wins: f64, losses: f64) -> f64 {
    (wins + losses) * LN_2 + ln_beta(wins + PRIOR_WINS, losses + PRIOR_WINS)
        - ln_beta(PRIOR_WINS, PRIOR_WINS)
}

/// The Gaussian-mixture t-test of Wang and Ramdas. A small spread by luck would make it too sure, so it never counts
/// for more than `n` wins in a row.
fn t_test(n: f64, sum: f64, squares: f64) -> f64 {
    let share = (sum * sum / ((n + PRECISION) * squares)).min(n / (n + PRECISION));
    let evidence = 0.5 * (PRECISION / (n + PRECISION)).ln() - n / 2.0 * (-share).ln_1p();
    evidence.min(sign_test(n, 0.0))
}

/// The wealth from staking on values of at least -1, bounded from below by Fan's inequality.
fn bet(sum: f64, squares: f64) -> f64 {
    let wealths = STAKES
        .map(|(stake, weight)| weight.ln() + stake * sum + ((-stake).ln_1p() + stake) * squares);
    let most = wealths.into_iter().fold(f64::NEG_INFINITY, f64::max);
    most + wealths
        .iter()
        .map(|wealth| (wealth - most).exp())
        .sum::<f64>()
        .ln()
}

#[cfg(test)]
mod tests {
    use super::*;

    const SAMPLE: [f64; 12] = [
        0.3, -1.1, 0.8, 1.9, 0.2, 1.4, -0.4, 2.2, 0.9, 1.0, -0.2, 1.6,
    ];

    fn less(shift: f64) -> Differences {
        let mut differences = Differences::default();
        SAMPLE
            .iter()
            .for_each(|value| differences.add(*value, shift));
        differences
    }

    /// The test is defined as a ratio of likelihoods, with the spread integrated out by dσ/σ and the effect by its prior.
    #[test]
    fn the_closed_form_of_the_t_test_is_its_defining_integral() {
        let likelihood = |effect: f64| -> f64 {
            let at = |sigma: f64| {
                let squares: f64 = SAMPLE
                    .iter()
                    .map(|value| (value / sigma - effect).powi(2))
                    .sum();
                (-squares / 2.0).exp() / sigma.powi(SAMPLE.len() as i32)
            };
            (-300..300)
                .map(|step| at((f64::from(step) / 100.0).exp()))
                .sum()
        };
        let prior = |effect: f64| {
            (PRECISION / std::f64::consts::TAU).sqrt() * (-PRECISION * effect * effect / 2.0).exp()
        };
        let effects = (-400..400).map(|step| f64::from(step) / 100.0);
        let mixed: f64 = effects
            .map(|effect| prior(effect) * likelihood(effect) / 100.0)
            .sum();
        assert!(
            (less(0.0).without_skew().evidence() - (mixed / likelihood(0.0)).ln()).abs() < 1e-6
        );
    }

    #[test]
    fn an_interval_ends_where_the_test_begins_to_reject() {
        for end in less(0.0).interval(0.05).unwrap() {
            assert!((less(end).evidence() - 20f64.ln()).abs() < 1e-9);
        }
    }

    #[test]
    fn the_interval_of_skewed_values_is_longer_towards_the_tail_and_agrees_with_the_test() {
        for count in [15, 400] {
            let less = |shift: f64| {
                let mut differences = Differences::default();
                for at in 0..count {
                    let quantile = (f64::from(at * 7 % count) + 0.5) / f64::from(count);
                    differences.add(-quantile.ln(), shift);
                }
                differences
            };
            let (mean, [low, high]) = (less(0.0).mean(), less(0.0).interval(0.05).unwrap());
            assert!(high - mean > 1.05 * (mean - low));
            for end in [low, high] {
                assert!((less(end).evidence() - 20f64.ln()).abs() < 1e-9);
            }
        }
    }

    #[test]
    fn the_sign_test_averages_1_over_the_tosses_of_a_fair_coin() {
        let mean: f64 = (0..1u32 << 10)
            .map(|tosses| {
                sign_test(
                    tosses.count_ones().into(),
                    (10 - tosses.count_ones()).into(),
                )
                .exp()
                    / 1024.0
            })
            .sum();
        assert!((mean - 1.0).abs() < 1e-9);
    }

    #[test]
    fn the_bet_never_claims_more_than_it_would_have_won() {
        let values = [-1.0, 0.02, 0.02, 1.02, -0.98, 0.5];
        let wealth = |stake: f64| {
            values
                .iter()
                .fold(1.0, |wealth, value| wealth * (1.0 + stake * value))
        };
        let won: f64 = STAKES
            .iter()
            .map(|(stake, weight)| weight * wealth(*stake))
            .sum();
        assert!(
            bet(
                values.iter().sum(),
                values.iter().map(|value| value * value).sum()
            ) <= won.ln()
        );
        assert!(bet(0.0, 0.0).abs() < 1e-12);
    }
}
