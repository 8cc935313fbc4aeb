//! A test of the mean of differences that lie between -1 and 1, which holds however skewed they are.
//!
//! A gambler stakes a fixed share of their wealth on each difference. If the true mean is 0, the game is fair, so by
//! Markov's inequality the wealth grows to 1/p with a chance of p at most. That is also true of an average of gamblers.

/// The shares that the gamblers stake. They are large, since the allowance for skew withholds only large leads.
const STAKES: [f64; 3] = [0.5, 0.75, 0.95];

/// Returns the two-sided p of the test that independent differences have a mean of 0.
pub fn p_value(differences: impl Iterator<Item = f64> + Clone) -> f64 {
    let wealth = |stake: f64| {
        let growth = differences.clone().map(|it| (stake * it).ln_1p());
        growth.sum::<f64>().exp()
    };
    let total: f64 = STAKES.iter().map(|&it| wealth(it) + wealth(-it)).sum();
    (2.0 * STAKES.len() as f64 / total).min(1.0)
}
