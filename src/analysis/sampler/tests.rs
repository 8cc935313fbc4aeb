use super::{Outcome, Trial, suggest};
use crate::model::random::Distribution::{self, Choice, Int, LogUniform, Uniform};

const UNIT: Distribution = Uniform {
    low: 0.0,
    high: 1.0,
};

/// Adds up to `count` trials, checking that each is new and inside the space.
fn extend(
    space: &[Distribution],
    trials: &mut Vec<Trial>,
    count: usize,
    run: impl Fn(&[f64]) -> Outcome,
) {
    for _ in 0..count {
        let Some(values) = suggest(space, trials, 1) else {
            return;
        };
        assert!(
            trials.iter().all(|trial| trial.values != values),
            "{values:?} again"
        );
        assert_eq!(values.len(), space.len());
        assert!(
            space
                .iter()
                .zip(&values)
                .all(|(of, &value)| holds(of, value)),
            "{values:?} is outside"
        );
        trials.push(Trial {
            outcome: run(&values),
            values,
        });
    }
}

fn search(space: &[Distribution], count: usize, run: impl Fn(&[f64]) -> Outcome) -> Vec<Trial> {
    let mut trials = Vec::new();
    extend(space, &mut trials, count, run);
    trials
}

fn holds(distribution: &Distribution, value: f64) -> bool {
    match *distribution {
        Uniform { low, high } | LogUniform { low, high } => (low..=high).contains(&value),
        Int { low, high } => (low as f64..=high as f64).contains(&value) && value.fract() == 0.0,
        Choice { count } => (0.0..count as f64).contains(&value) && value.fract() == 0.0,
    }
}

fn lowest_loss(trials: &[Trial]) -> f64 {
    let loss = |trial: &Trial| match trial.outcome {
        Outcome::Loss(loss) if loss.is_finite() => Some(loss),
        _ => None,
    };
    trials.iter().filter_map(loss).fold(f64::INFINITY, f64::min)
}

fn bowl(values: &[f64]) -> Outcome {
    Outcome::Loss(values.iter().map(|value| (value - 0.3).powi(2)).sum())
}

#[test]
fn finds_the_minimum_of_a_mixed_space() {
    let space = [
        LogUniform {
            low: 1e-5,
            high: 1.0,
        },
        Int { low: 1, high: 9 },
        Choice { count: 3 },
    ];
    let loss = |v: &[f64]| {
        (v[0].log10() + 3.0).powi(2) + (v[1] - 6.0).powi(2) / 4.0 + f64::from(v[2] != 1.0)
    };
    assert!(lowest_loss(&search(&space, 28, |values| Outcome::Loss(loss(values)))) < 0.02);
}

#[test]
fn depends_only_on_its_arguments_and_reads_well() {
    let space = [UNIT, UNIT];
    let trials = search(&space, 12, bowl);
    assert_eq!(trials, search(&space, 12, bowl));
    assert_ne!(suggest(&space, &[], 1), suggest(&space, &[], 2));
    assert!(
        trials
            .iter()
            .flat_map(|trial| &trial.values)
            .all(|value| format!("{value:e}").len() <= 10)
    );
}

#[test]
fn uses_up_a_discrete_space_whatever_the_outcomes() {
    let space = [
        Int { low: -2, high: 2 },
        Choice { count: 3 },
        Uniform {
            low: 0.5,
            high: 0.5,
        },
    ];
    for outcome in [
        Outcome::Loss(1.0),
        Outcome::Pruned,
        Outcome::Failed,
        Outcome::Pending,
    ] {
        assert_eq!(
            search(&space, 20, |values| if values[1] == 0.0 {
                bowl(values)
            } else {
                outcome
            })
            .len(),
            15
        );
    }
    assert_eq!(search(&[], 5, bowl).len(), 1);
    assert_eq!(
        search(
            &[
                LogUniform {
                    low: 0.1,
                    high: 0.1
                },
                Int { low: 3, high: 3 }
            ],
            5,
            bowl
        )
        .len(),
        1
    );
}

#[test]
fn finds_the_last_point_of_a_large_space() {
    let others = (0..5000).filter(|&value| value != 4321);
    let trials: Vec<_> = others
        .map(|value| Trial {
            values: vec![value.into()],
            outcome: Outcome::Failed,
        })
        .collect();
    assert_eq!(
        suggest(&[Int { low: 0, high: 4999 }], &trials, 1),
        Some(vec![4321.0])
    );
}

#[test]
fn spreads_out_from_pending_trials() {
    let space = [UNIT, UNIT];
    let ripples = |v: &[f64]| Outcome::Loss((9.0 * v[0]).sin() + (7.0 * v[1]).cos());
    let mut trials = search(&space, 10, ripples);
    extend(&space, &mut trials, 5, |_| Outcome::Pending);
    for (i, a) in trials.iter().enumerate().skip(10) {
        assert!(
            trials[10..i]
                .iter()
                .all(|b| (a.values[0] - b.values[0]).hypot(a.values[1] - b.values[1]) > 0.02)
        );
    }
}

#[test]
fn keeps_away_from_runs_that_give_no_loss() {
    for bad in [
        Outcome::Failed,
        Outcome::Pruned,
        Outcome::Loss(f64::NAN),
        Outcome::Loss(f64::NEG_INFINITY),
    ] {
        let trials = search(&[UNIT, UNIT], 20, |values| {
            if values[0] > 0.5 { bad } else { bowl(values) }
        });
        assert!(
            trials[10..]
                .iter()
                .filter(|trial| trial.values[0] > 0.5)
                .count()
                <= 3,
            "{bad:?}"
        );
        assert!(lowest_loss(&trials) < 0.01, "{bad:?}");
    }
}

#[test]
fn copes_with_extreme_ranges_and_losses() {
    let space = [
        Uniform {
            low: f64::MIN,
            high: f64::MAX,
        },
        LogUniform {
            low: 1e-300,
            high: 1e300,
        },
        Int {
            low: i64::MIN,
            high: i64::MAX,
        },
    ];
    assert_eq!(
        search(&space, 14, |values| Outcome::Loss(values[0])).len(),
        14
    );
    assert_eq!(
        search(
            &[Uniform {
                low: 1.0,
                high: 1f64.next_up()
            }],
            5,
            bowl
        )
        .len(),
        2
    );
}

#[test]
fn learns_from_more_trials_than_it_models() {
    let grid =
        (0..400).map(|index| vec![f64::from(index / 20) / 19.0, f64::from(index % 20) / 19.0]);
    let mut trials: Vec<_> = grid
        .map(|values| Trial {
            outcome: bowl(&values),
            values,
        })
        .collect();
    let before = lowest_loss(&trials);
    extend(&[UNIT, UNIT], &mut trials, 1, bowl);
    assert!(lowest_loss(&trials) < before);
}
