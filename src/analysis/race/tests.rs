//! Seeded simulations of the error rates.

use std::f64::consts::TAU;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::contest::{RaceVerdict, Rules};
use super::*;
use crate::analysis::figures::WhyUndecided;
use crate::model::margin::Margin;
use crate::model::point::{Point, Value};
use crate::model::run::Goal;

const RACES: u64 = 400;

/// The draws of one race.
struct Noise {
    seed: u64,
    drawn: u64,
}

impl Noise {
    fn uniform(&mut self) -> f64 {
        self.drawn += 1;
        ((xxh3_64_with_seed(&self.drawn.to_le_bytes(), self.seed) >> 11) as f64 + 0.5)
            / (1u64 << 53) as f64
    }

    fn normal(&mut self) -> f64 {
        (-2.0 * self.uniform().ln()).sqrt() * (TAU * self.uniform()).cos()
    }

    fn pass(&mut self, rate: f64) -> f64 {
        f64::from(self.uniform() < rate)
    }
}

#[derive(Clone, Copy)]
struct Design {
    points: usize,
    rounds: u64,
    margin: Option<f64>,
}

const fn design(points: usize, rounds: u64) -> Design {
    Design {
        points,
        rounds,
        margin: None,
    }
}

impl Design {
    fn within(self, margin: f64) -> Self {
        Self {
            margin: Some(margin),
            ..self
        }
    }

    fn race(self, seed: u64, mut result: impl FnMut(usize, &mut Noise) -> Option<f64>) -> Contest {
        let goal = Goal {
            metric: "m".into(),
            maximize: true,
        };
        let mut contest = Contest::new(
            Rules {
                failed_as: None,
                goal,
                confidence: 0.95,
                margin: self.margin.map(Margin::Absolute),
                has_baseline: false,
                has_cases: false,
            },
            self.points,
        );
        let mut noise = Noise { seed, drawn: 0 };
        while contest.verdict.is_none() && contest.rounds < self.rounds {
            let round: Vec<_> = contest
                .contenders
                .iter()
                .map(|&point| result(point, &mut noise))
                .collect();
            contest.add_round(&round).unwrap();
        }
        contest
    }

    /// The share of races that pass `counts`.
    fn share(
        self,
        result: impl Fn(usize, &mut Noise) -> f64,
        counts: impl Fn(&Contest) -> bool,
    ) -> f64 {
        let races =
            (0..RACES).map(|seed| self.race(seed, |point, noise| Some(result(point, noise))));
        races.filter(counts).count() as f64 / RACES as f64
    }
}

fn winner(contest: &Contest) -> Option<usize> {
    (contest.verdict == Some(RaceVerdict::Winner)).then(|| contest.contenders[0])
}

fn has_winner(contest: &Contest) -> bool {
    winner(contest).is_some()
}

fn result(contest: &Contest) -> RaceResult {
    let point = |at| Point(vec![("p".into(), Value::int(at as i64))]);
    RaceResult::new(
        contest,
        &(0..contest.entrants.len()).map(point).collect::<Vec<_>>(),
        WhyUndecided::NotOver,
    )
}

#[test]
fn equal_points_rarely_have_a_winner() {
    let shares = [
        design(2, 1000).share(|_, noise| noise.normal(), has_winner),
        design(5, 200).share(|_, noise| noise.normal(), has_winner),
        design(2, 1000).share(
            |point, noise| noise.normal() * [0.01, 5.0][point],
            has_winner,
        ),
        design(4, 200).share(
            |point, noise| noise.normal() * [0.0, 0.1, 1.0, 10.0][point],
            has_winner,
        ),
        design(2, 1000).share(|_, noise| noise.pass(0.5), has_winner),
        design(2, 1000).share(|_, noise| noise.pass(0.97), has_winner),
        design(5, 200).share(|_, noise| noise.pass(0.7), has_winner),
        design(2, 500).share(
            |_, noise| (3.0 + noise.normal()).round().clamp(1.0, 5.0),
            has_winner,
        ),
    ];
    assert!(shares.iter().all(|share| *share <= 0.05), "{shares:?}");
    assert!(shares.iter().any(|share| *share > 0.01), "{shares:?}");
}

#[test]
fn a_slightly_worse_point_rarely_wins_and_a_clearly_better_one_mostly_does() {
    let is_wrong = |contest: &Contest| winner(contest).is_some_and(|point| point > 0);
    let is_right = |contest: &Contest| winner(contest) == Some(0);
    let normal = |gap: f64| {
        move |point, noise: &mut Noise| noise.normal() * [1.0, 0.2, 2.0][point] - gap * point as f64
    };
    let rate = |gap: f64| move |point, noise: &mut Noise| noise.pass(0.7 - gap * point as f64);
    assert!(design(3, 300).share(normal(0.01), is_wrong) <= 0.05);
    assert!(design(3, 300).share(rate(0.003), is_wrong) <= 0.05);
    assert!(design(3, 300).share(normal(0.5), is_right) >= 0.95);
    assert!(design(3, 500).share(rate(0.2), is_right) >= 0.95);
}

#[test]
fn the_scale_of_the_metric_changes_nothing() {
    for seed in 0..20 {
        let ending = |scale: f64, offset: f64| {
            let value = |point: usize, noise: &mut Noise| {
                Some(offset + scale * (noise.normal() + 0.3 * point as f64))
            };
            let contest = design(3, 300).within(0.2 * scale).race(seed, value);
            (contest.verdict, contest.runs, contest.contenders)
        };
        for (scale, offset) in [(1e-200, 0.0), (1e200, 0.0), (1.0, 1e6), (1e-9, -1.0)] {
            assert_eq!(ending(scale, offset), ending(1.0, 0.0), "{scale} {offset}");
        }
    }
}

#[test]
fn a_point_that_trails_by_more_than_the_margin_is_rarely_called_equivalent() {
    let is_wrong = |contest: &Contest| contest.verdict.is_some() && contest.ranking()[0] == 1;
    let shares = [
        design(2, 1000).within(0.1).share(
            |point, noise| noise.normal() - 0.101 * point as f64,
            is_wrong,
        ),
        design(2, 1000)
            .within(0.05)
            .share(|point, noise| noise.pass([0.7, 0.649][point]), is_wrong),
        design(2, 1000)
            .within(0.02)
            .share(|point, noise| noise.pass([0.021, 0.0][point]), is_wrong),
    ];
    assert!(shares.iter().all(|share| *share <= 0.05), "{shares:?}");
    let is_equivalent = |contest: &Contest| contest.verdict == Some(RaceVerdict::Equivalent);
    assert!(
        design(2, 1000)
            .within(0.3)
            .share(|_, noise| noise.normal(), is_equivalent)
            > 0.9
    );
    assert!(
        design(2, 2000)
            .within(0.1)
            .share(|_, noise| noise.pass(0.8), is_equivalent)
            > 0.9
    );
}

#[test]
fn ties_are_equivalent_only_once_a_rare_difference_would_have_shown() {
    for (value, margin, share) in [
        (1.0, 0.02, 0.02),
        (0.0, 0.05, 0.05),
        (100.0, 2.0, 0.02),
        (0.0, 2.0, 0.02),
    ] {
        let contest = design(2, 1000).within(margin).race(0, |_, _| Some(value));
        assert_eq!(contest.verdict, Some(RaceVerdict::Equivalent));
        assert!(
            (3.0..5.5).contains(&(contest.rounds as f64 * share)),
            "{}",
            contest.rounds
        );
    }
}

#[test]
fn a_metric_that_never_varies_ends_soon() {
    let apart = design(3, 100).race(0, |point, _| Some(0.1 * point as f64 + 0.2));
    assert_eq!((winner(&apart), apart.rounds), (Some(2), 11));
    let alike = design(3, 100).race(0, |point, _| Some([0.7, 0.2, 0.7][point]));
    assert_eq!(
        (alike.verdict, alike.rounds, alike.contenders),
        (Some(RaceVerdict::Undecided), 20, vec![0, 2])
    );
}

#[test]
fn failing_the_hard_cases_does_not_win() {
    for seed in 0..50 {
        let contest = design(2, 300).race(seed, |point, noise| {
            Some(noise.normal()).filter(|value| point == 0 || *value > 0.0)
        });
        assert_eq!(winner(&contest), Some(0));
    }
}

#[test]
fn a_failure_does_not_tie_with_the_worst_point() {
    let flaky = design(2, 300).race(0, |point, noise| {
        if point == 0 {
            Some(-20.0)
        } else {
            Some(-10.0).filter(|_| noise.uniform() < 0.25)
        }
    });
    let broken = design(2, 300).race(0, |point, _| Some(0.9).filter(|_| point == 0));
    assert_eq!([winner(&flaky), winner(&broken)], [Some(0); 2]);
}

#[test]
fn intervals_hold_the_mean_at_all_times() {
    let misses = |mean: f64, is_rate: bool, value: fn(&mut Noise) -> f64| {
        let ever_misses = |&seed: &u64| {
            let mut noise = Noise { seed, drawn: 0 };
            let values: Vec<f64> = (0..120).map(|_| value(&mut noise)).collect();
            let intervals = (1..=values.len()).filter_map(|n| {
                crate::analysis::sequential::mean_interval(&values[..n], is_rate, 0.05)
            });
            intervals
                .into_iter()
                .any(|[low, high]| mean < low || mean > high)
        };
        (0..RACES).filter(ever_misses).count() as f64 / RACES as f64
    };
    let shares = [
        misses(0.0, false, Noise::normal),
        misses(0.8, true, |noise| noise.pass(0.8)),
    ];
    assert!(
        shares.iter().all(|share| (0.005..=0.05).contains(share)),
        "{shares:?}"
    );
}

#[test]
fn the_estimate_of_further_runs_is_about_what_it_takes() {
    let steady = |rounds| {
        let mut run = 0;
        design(2, rounds).race(0, |point, _| {
            run += 1;
            Some(if point == 0 {
                0.0
            } else {
                [1.0, -1.5, 2.0, -0.7, 0.3][run / 2 % 5]
            })
        })
    };
    let (early, whole) = (steady(50), steady(10_000));
    let foreseen = early.runs + result(&early).runs_needed.unwrap();
    assert!(
        has_winner(&whole) && foreseen.abs_diff(whole.runs) < whole.runs / 8,
        "{foreseen} {}",
        whole.runs
    );
}

fn says(contest: &Contest, words: &str) -> bool {
    let notes = result(contest).notes;
    notes.iter().any(|note| note.to_string().contains(words))
}

/// A way to draw costs whose mean is 1.
type Costs = fn(&mut Noise) -> f64;

const SKEWED_COSTS: [Costs; 4] = [
    |noise| (noise.normal() - 0.5).exp(),
    |noise| (1.5 * noise.normal() - 1.125).exp(),
    |noise| -noise.uniform().ln(),
    |noise| 0.6 * noise.uniform().powf(-0.4),
];

/// Sets skewed `costs`, as point 0, against a point that always costs `steady`.
fn against(steady: f64, costs: Costs) -> impl Fn(usize, &mut Noise) -> f64 {
    move |point, noise| if point == 0 { -costs(noise) } else { -steady }
}

#[test]
fn skewed_costs_rarely_beat_a_steady_cost_of_the_same_mean() {
    let shares = SKEWED_COSTS.map(|costs| design(2, 1000).share(against(1.0, costs), has_winner));
    // A rate of 5% is measured with a standard deviation of 1.1%. Without the allowance, the rates are 7% to 38%.
    assert!(shares.iter().all(|share| *share <= 0.08), "{shares:?}");
}

#[test]
fn a_real_difference_from_skewed_costs_is_found_on_either_side() {
    for (steady, best) in [(2.0, 0), (0.6, 1)] {
        let is_right = |contest: &Contest| winner(contest) == Some(best);
        let shares =
            SKEWED_COSTS.map(|costs| design(2, 1000).share(against(steady, costs), is_right));
        assert!(shares.iter().all(|share| *share >= 0.9), "{shares:?}");
    }
}

#[test]
fn skewed_costs_are_rarely_taken_to_be_within_a_margin_that_they_pass() {
    let is_wrong = |contest: &Contest| contest.verdict.is_some() && contest.ranking()[0] == 0;
    let design = design(2, 1000).within(0.1);
    let share = design.share(against(0.899, SKEWED_COSTS[0]), is_wrong);
    assert!(share <= 0.06, "{share}");
}

#[test]
fn a_clear_winner_takes_11_rounds_and_a_spike_adds_none() {
    let clear = |point, noise: &mut Noise| noise.normal() + 20.0 * point as f64;
    assert_eq!(design(2, 11).share(clear, has_winner), 1.0);
    let mut spike = Some(20.0);
    let spiked = design(2, 11).race(0, |point, noise| {
        Some(noise.normal() - spike.take().unwrap_or(0.0) - 100.0 * point as f64)
    });
    assert_eq!(winner(&spiked), Some(0));
}

#[test]
fn a_verdict_that_skew_withholds_gets_a_note_and_normal_noise_seldom_does() {
    let is_noted = |contest: &Contest| says(contest, "skewed");
    assert!(design(2, 50).share(against(2.0, SKEWED_COSTS[1]), is_noted) > 0.3);
    let normal = |point, noise: &mut Noise| noise.normal() + 0.7 * point as f64;
    assert!(design(2, 50).share(normal, is_noted) < 0.04);
}

#[test]
fn borderline_races_are_not_blamed_on_one_run() {
    let is_blamed = |contest: &Contest| says(contest, "outlier");
    for rounds in [12, 40] {
        let normal =
            |point, noise: &mut Noise| noise.normal() + 5.0 / (rounds as f64).sqrt() * point as f64;
        assert!(design(2, rounds).share(normal, is_blamed) <= 0.01);
    }
}
