//! The findings in plain words.

use super::grouping::Sample;
use super::{Group, Stats, Test, Verdict};
use crate::model::number::{approximate, digits_to_tell_apart, grouped, round_to_digits};

fn listed<'a>(labels: impl IntoIterator<Item = &'a String>) -> String {
    let labels: Vec<&str> = labels.into_iter().map(String::as_str).collect();
    match labels[..] {
        [first, second] => format!("{first} and {second}"),
        [first, second, third] => format!("{first}, {second} and {third}"),
        [first, _, _, _, ..] => format!("{first} and {} others", labels.len() - 1),
        _ => labels.concat(),
    }
}

pub fn withheld(labels: &[String]) -> String {
    format!("No verdict on {}: with so many tied values, an exact test does not bear out the small p.", listed(labels))
}

pub fn uneven_failures(samples: &[Sample]) -> Option<String> {
    const NOTABLE_GAP: f64 = 0.1;
    let rate = |sample: &Sample| sample.failed as f64 / (sample.failed + sample.completed).max(1) as f64;
    let most = samples.iter().max_by(|a, b| rate(a).total_cmp(&rate(b)))?;
    let least = samples.iter().min_by(|a, b| rate(a).total_cmp(&rate(b)))?;
    let share =
        |sample: &Sample| format!("{} of {} in {}", sample.failed, sample.failed + sample.completed, sample.label);
    (rate(most) - rate(least) >= NOTABLE_GAP).then(|| {
        format!("Failures fall unevenly ({}, {}), so the runs that survived may mislead.", share(most), share(least))
    })
}

/// `0.07 in accuracy (95% interval 0.05 to 0.09)`, as a size without a sign.
fn margin(stats: &Stats, group: &Group) -> String {
    let diff = group.diff.unwrap_or_default();
    let interval = group.diff_ci95.map(|[low, high]| if diff < 0.0 { [-high, -low] } else { [low, high] });
    let digits = digits_to_tell_apart(interval.into_iter().flatten().chain([diff.abs()]), 3);
    let figure = |value: f64| approximate(value, digits);
    let interval = interval.map(|[low, high]| format!(" (95% interval {} to {})", figure(low), figure(high)));
    format!("{} in {}{}", figure(diff.abs()), stats.metric, interval.unwrap_or_default())
}

fn remedy(stats: &Stats, group: &Group, baseline: &Group) -> String {
    let unit = if stats.test == Test::Paired { "cases" } else { "repeats" };
    match group.needed {
        _ if group.diff.is_none() => "they have nothing to compare yet".into(),
        _ if group.p.is_none() => format!("a single value shows no spread, so try about 5 {unit}"),
        None => "their means are equal so far".into(),
        Some(needed) if needed > 1e6 => "the gap is so small that it would take over a million repeats".into(),
        Some(needed) => {
            let needed = round_to_digits(needed, 2).max((group.n.min(baseline.n) + 1) as f64);
            format!(
                "if the gap of {} is real, about {} {unit} would show it",
                margin(stats, group),
                grouped(needed as u64)
            )
        }
    }
}

/// One sentence.
pub fn summary(stats: &Stats, baseline_was_named: bool) -> String {
    let with = |verdict| stats.groups.iter().filter(move |group| group.verdict == verdict && group.n > 0);
    let labels = |verdict| listed(with(verdict).map(|group| &group.label));
    let Some(baseline) = with(Verdict::Baseline).next() else {
        return format!("No completed run has a number for {}, so there is nothing to compare.", stats.metric);
    };
    let base = if baseline_was_named { format!("the baseline {}", baseline.label) } else { baseline.label.clone() };
    let also = |verdict, words: &str| {
        let rest = listed(with(verdict).skip(1).map(|group| &group.label));
        if rest.is_empty() { rest } else { format!(", {words} {rest}") }
    };
    match (with(Verdict::Better).next(), with(Verdict::Unclear).next(), with(Verdict::Worse).next()) {
        (Some(best), ..) => {
            format!(
                "{} is better than {base} by {}{}.",
                best.label,
                margin(stats, best),
                also(Verdict::Better, "and so is")
            )
        }
        (None, Some(rival), worse) => {
            let beaten = worse.map(|_| format!(", though it is better than {}", labels(Verdict::Worse)));
            let (rivals, remedy) = (labels(Verdict::Unclear), remedy(stats, rival, baseline));
            format!("The data cannot tell {base} from {rivals}{}; {remedy}.", beaten.unwrap_or_default())
        }
        (None, None, Some(next)) => {
            let base = base.replacen("the baseline", "The baseline", usize::from(baseline_was_named));
            format!(
                "{base} is better than {} by {}{}.",
                next.label,
                margin(stats, next),
                also(Verdict::Worse, "and better than")
            )
        }
        (None, None, None) => {
            format!("Only one group has results for {}, so there is nothing to compare.", stats.metric)
        }
    }
}
