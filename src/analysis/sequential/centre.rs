//! A test of the centre of paired differences, on which an outlier has no more pull than a usual value.
//!
//! If two sides differ only by a shift, their differences are symmetric around it, however the machine disturbs them.
//! The sign of each one's distance from that centre is then a fair coin, whatever the sizes of the distances. So a bet
//! on the sign is fair if its size depends on those sizes alone, and the wealth from such bets is an e-value.

/// The shares of its wealth that a bet stakes, each with its weight in the mixture.
const STAKES: [(f64, f64); 5] = [
    (0.9, 0.3),
    (0.6, 0.3),
    (0.35, 0.2),
    (0.15, 0.12),
    (0.05, 0.08),
];

/// The bets against one value of the centre.
#[derive(Default)]
pub struct CentreTest {
    /// The sizes of the distances so far, in rising order.
    sizes: Vec<f64>,
    /// The logarithm of the wealth at each stake, from betting that the centre is lower and that it is higher.
    wealths: [[f64; STAKES.len()]; 2],
    /// The sum of the capped distances. It is 0 at the best estimate of the centre.
    pub pull: f64,
}

impl CentreTest {
    pub fn of(differences: &[f64], centre: f64) -> Self {
        let mut test = Self::default();
        differences
            .iter()
            .for_each(|difference| test.add(difference - centre));
        test
    }

    /// Takes in the distance of a difference from the centre under test. It is capped at the median size so far.
    pub fn add(&mut self, distance: f64) {
        let place = self.sizes.partition_point(|size| *size < distance.abs());
        self.sizes.insert(place, distance.abs());
        if distance == 0.0 {
            return;
        }
        let capped = (distance / self.sizes[self.sizes.len() / 2]).clamp(-1.0, 1.0);
        self.pull += capped;
        for (at, (stake, _)) in STAKES.iter().enumerate() {
            self.wealths[0][at] += (-stake * capped).ln_1p();
            self.wealths[1][at] += (stake * capped).ln_1p();
        }
    }

    /// The evidence that the true centre is lower, and the evidence that it is higher.
    pub fn evidence(&self) -> [f64; 2] {
        self.wealths.map(|wealths| {
            let weighed = wealths
                .iter()
                .zip(STAKES)
                .map(|(wealth, (_, weight))| weight * wealth.exp());
            weighed.sum::<f64>().ln()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wealth_averages_1_over_all_signs_of_any_sizes() {
        let sizes = [0.3, 50.0, 0.1, 0.0, 2.0, 0.4, 0.4, 9.0];
        let wealth = |signs: u32| {
            let signed = |at: usize| {
                if signs >> at & 1 == 1 {
                    sizes[at]
                } else {
                    -sizes[at]
                }
            };
            CentreTest::of(&Vec::from_iter((0..8).map(signed)), 0.0).evidence()[0].exp()
        };
        assert!(((0..256).map(wealth).sum::<f64>() / 256.0 - 1.0).abs() < 1e-9);
    }
}
