//! Finding the group that the user names as the baseline.

use super::sample::Sample;
use crate::model::error::{Result, refuse};
use crate::model::number;
use crate::model::text::suggest;

/// Returns the index of the group that `wanted` fits, which must have results.
pub fn find(samples: &[Sample], wanted: &str) -> Result<usize> {
    let found = matching(samples, wanted, "baseline")?;
    if samples[found].moments.is_none() {
        refuse!(
            "the baseline {} has no completed run with the metric",
            samples[found].label
        );
    }
    Ok(found)
}

/// Returns the index of the one group that `wanted` fits. That is one of the group's values, or several as `cot,0.7` or
/// `strategy=cot,temperature=0.7`. Messages call it a `role`.
pub fn matching(samples: &[Sample], wanted: &str, role: &str) -> Result<usize> {
    let matching = |parts: &[&str], same: fn(&str, &str) -> bool| -> Vec<usize> {
        let fits = |sample: &Sample| {
            let mut pairs: Vec<_> = sample
                .key
                .iter()
                .filter_map(|(name, value)| Some((name, value.as_ref()?)))
                .collect();
            parts.iter().all(|part| {
                let named = |name: &str| part.strip_prefix(name)?.strip_prefix('=');
                let is_part = |(name, value): &(&String, &String)| {
                    same(value, part) || named(name).is_some_and(|part| same(value, part))
                };
                pairs
                    .iter()
                    .position(is_part)
                    .map(|at| pairs.remove(at))
                    .is_some()
            })
        };
        (0..samples.len())
            .filter(|&at| fits(&samples[at]))
            .collect()
    };
    let parts: Vec<&str> = wanted
        .split([',', ' '])
        .filter(|part| !part.is_empty())
        .collect();
    let in_order = |sample: &Sample| {
        sample
            .key
            .values()
            .flatten()
            .map(String::as_str)
            .eq(parts.iter().copied())
    };
    let readings = [
        matching(&[wanted], |a, b| a == b),
        samples.iter().position(in_order).into_iter().collect(),
        matching(&parts, |a, b| a == b || number::equal(a, b)),
    ];
    let labels = || samples.iter().map(|sample| &sample.label);
    match readings
        .iter()
        .find(|found| !found.is_empty())
        .map(Vec::as_slice)
    {
        Some(&[only]) => Ok(only),
        Some(found @ &[one, other, ..]) => {
            let is_shared = |(name, value): &(&String, &Option<String>)| {
                let has_it = |sample: &Sample| sample.key.get(*name) == Some(*value);
                found.iter().all(|&at| has_it(&samples[at])) && !samples.iter().all(has_it)
            };
            let shared = samples[one].key.iter().filter(is_shared);
            let shared: Vec<&str> = shared.map(|(name, _)| name.as_str()).collect();
            let pooled = match shared.is_empty() {
                true => String::new(),
                false => format!(
                    ", or group by {0} alone, as with --by {0}",
                    shared.join(",")
                ),
            };
            let [one, other] = [one, other].map(|at| &samples[at].label);
            refuse!(
                "the {role} '{wanted}' fits several groups, such as '{one}' and '{other}'; give every value{pooled}"
            )
        }
        _ => refuse!(
            "no group fits the {role} '{wanted}'{}",
            suggest(wanted, labels())
        ),
    }
}
