//! The mean of several runs' curves, and thinning a curve so that its spikes stay.

use super::stats::Moments;
use crate::model::figure::{FigurePoint, Mark, MarkKind};
use crate::model::run::RunStatus;

/// Beyond this many values, the mean is taken only at the steps of the longest run and at the ends of the others.
const MOST_INTERPOLATED: usize = 20_000_000;

/// The values of one key in one run.
pub struct RunCurve {
    /// The pairs of step and value, in rising order of the steps. No step occurs twice.
    pub points: Vec<(f64, f64)>,
    /// The runs of one unit, such as a seed or a case, are averaged before the interval is worked out.
    pub unit: usize,
    pub status: RunStatus,
}

impl RunCurve {
    /// Sorts the points, and keeps the last value of each step, or one that is not finite. It returns whether any went.
    pub fn keep_one_value_per_step(&mut self) -> bool {
        let before = self.points.len();
        self.points.sort_by(|one, next| one.0.total_cmp(&next.0));
        self.points.dedup_by(|later, kept| {
            let is_same = later.0 == kept.0;
            if is_same && kept.1.is_finite() {
                kept.1 = later.1;
            }
            is_same
        });
        self.points.len() < before
    }

    /// Returns the first step at which the value is NaN or infinite.
    pub fn divergence(&self) -> Option<f64> {
        Some(self.points.iter().find(|point| !point.1.is_finite())?.0)
    }

    fn end(&self) -> Option<f64> {
        Some(self.points.last()?.0)
    }

    /// Returns the value at a step, and whether it is interpolated. `next` is the place of the previous step asked for.
    fn value_at(&self, step: f64, next: &mut usize) -> Option<(f64, bool)> {
        while self.points.get(*next)?.0 < step {
            *next += 1;
        }
        let (after, value) = self.points[*next];
        if after == step {
            return Some((value, false));
        }
        let (before, earlier) = self.points[next.checked_sub(1)?];
        let share = (step - before) / (after - before);
        Some((earlier + share * (value - earlier), true))
    }
}

/// The mean of some curves, with a mark wherever a run leaves it.
pub struct MeanCurve {
    pub points: Vec<FigurePoint>,
    pub marks: Vec<Mark>,
    /// This is true if some run did not log a step that another did.
    pub is_interpolated: bool,
    /// This many completed runs ended before the last step of the mean.
    pub ended_early: u64,
}

fn sorted_steps(steps: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut steps: Vec<f64> = steps.collect();
    steps.sort_by(f64::total_cmp);
    steps.dedup();
    steps
}

fn shared_steps(curves: &[RunCurve]) -> Vec<f64> {
    let all = sorted_steps(
        curves
            .iter()
            .flat_map(|curve| &curve.points)
            .map(|point| point.0),
    );
    if all.len() * curves.len() <= MOST_INTERPOLATED {
        return all;
    }
    let longest = curves.iter().max_by_key(|curve| curve.points.len());
    let ends = curves
        .iter()
        .flat_map(|curve| [curve.end(), curve.divergence()]);
    let steps = longest.into_iter().flat_map(|curve| &curve.points);
    sorted_steps(steps.map(|point| point.0).chain(ends.flatten()))
}

/// Averages the curves at each step that any has. A run is interpolated between its own steps, and never beyond them.
pub fn mean(mut curves: Vec<RunCurve>, is_binary: bool) -> MeanCurve {
    curves.sort_by_key(|curve| curve.unit);
    let mut places = vec![0; curves.len()];
    let (mut points, mut values, mut is_interpolated) = (Vec::new(), Vec::new(), false);
    for x in shared_steps(&curves) {
        values.clear();
        for (curve, next) in curves.iter().zip(&mut places) {
            if let Some((value, is_between)) = curve.value_at(x, next).filter(|it| it.0.is_finite())
            {
                values.push((curve.unit, value));
                is_interpolated |= is_between;
            }
        }
        let units = values.chunk_by(|one, next| one.0 == next.0);
        let means = units.map(|unit| unit.iter().map(|it| it.1).sum::<f64>() / unit.len() as f64);
        let moments = Moments::of(means);
        points.push(FigurePoint {
            x,
            y: moments.map_or(f64::NAN, |moments| moments.mean),
            interval: moments.and_then(|moments| moments.interval(is_binary)),
            n: moments.map_or(0, |moments| moments.n as u64),
            label: None,
        });
    }
    let last = points.last().map(|point| point.x);
    let has_ended_early = |curve: &RunCurve| curve.end().is_some() && curve.end() < last;
    let mut marks = Vec::new();
    for curve in &curves {
        let ending = match curve.status {
            RunStatus::Failed => Some(MarkKind::Failed),
            RunStatus::Pruned => Some(MarkKind::Ended),
            _ => has_ended_early(curve).then_some(MarkKind::Ended),
        };
        let end = curve.end().or(points.first().map(|point| point.x));
        let divergence = Some(MarkKind::Diverged).zip(curve.divergence());
        for (kind, x) in divergence.into_iter().chain(ending.zip(end)) {
            let before = &points[..points.partition_point(|point| point.x <= x)];
            let y = before
                .iter()
                .rev()
                .map(|point| point.y)
                .find(|y| y.is_finite());
            marks.push(Mark { kind, x, y });
        }
    }
    let completed = curves
        .iter()
        .filter(|curve| curve.status == RunStatus::Completed);
    MeanCurve {
        ended_early: completed.filter(|curve| has_ended_early(curve)).count() as u64,
        points,
        marks,
        is_interpolated,
    }
}

/// Splits a long curve into `buckets` of equal width, and keeps the lowest and the highest point of each. It also keeps
/// the ends of the curve, and both sides of each change in the number of values.
pub fn thin(points: &[FigurePoint], buckets: usize, is_log: bool) -> Vec<FigurePoint> {
    if points.len() <= 2 * buckets {
        return points.to_vec();
    }
    let place = |point: &FigurePoint| if is_log { point.x.ln() } else { point.x };
    let start = points
        .iter()
        .map(place)
        .find(|start| start.is_finite())
        .unwrap_or(0.0);
    let width = (place(&points[points.len() - 1]) - start) / buckets as f64;
    let bucket = |point: &FigurePoint| ((place(point) - start) / width) as usize;
    let mut kept = Vec::new();
    for stretch in points.chunk_by(|one, next| one.n == next.n) {
        let (mut places, mut first) = (vec![0, stretch.len() - 1], 0);
        for part in stretch.chunk_by(|one, next| bucket(one) == bucket(next)) {
            let by_value =
                |one: &usize, other: &usize| stretch[*one].y.total_cmp(&stretch[*other].y);
            let range = first..first + part.len();
            places.extend(range.clone().min_by(by_value));
            places.extend(range.max_by(by_value));
            first += part.len();
        }
        places.sort_unstable();
        places.dedup();
        kept.extend(places.into_iter().map(|at| stretch[at].clone()));
    }
    kept
}

/// Returns the exponential moving average of finite values. Each counts `weight` times as much as the next.
pub fn smooth(points: &[(f64, f64)], weight: f64) -> Vec<(f64, f64)> {
    let (mut mean, mut total) = (0.0, 0.0);
    let average = |&(step, value): &(f64, f64)| {
        total = total * weight + 1.0;
        mean = mean * (1.0 - 1.0 / total) + value / total;
        (step, mean)
    };
    points.iter().map(average).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_spikes_and_gaps() {
        let point = |step: u32| FigurePoint {
            x: step.into(),
            y: match step {
                1234 => 50.0,
                4321 => -50.0,
                7000 => f64::NAN,
                _ => f64::from(step % 7),
            },
            n: (step != 7000).into(),
            ..Default::default()
        };
        for is_log in [false, true] {
            let kept = thin(&Vec::from_iter((0..10_000).map(point)), 50, is_log);
            assert!(kept.len() < 120 && kept.is_sorted_by_key(|point| point.x));
            for x in [0.0, 1234.0, 4321.0, 7000.0, 9999.0] {
                assert!(kept.iter().any(|point| point.x == x), "{x}");
            }
        }
    }
}
