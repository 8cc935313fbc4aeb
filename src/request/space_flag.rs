//! Reads the `NAME=SPEC` of `exp search --space`.

use std::num::NonZero;
use std::rc::Rc;

use crate::model::error::{Error, Result, refuse};
use crate::model::experiment::split_list;
use crate::model::number;
use crate::model::point::{self, Value};
use crate::model::random::{Dimension, Distribution, Integers, Spacing};
use crate::model::space::distinct;
use crate::model::text::{excerpt, printable, shell_word};

const DISTRIBUTIONS: [&str; 4] = ["uniform", "loguniform", "int", "logint"];
const FORMS: &str = "uniform(a,b), loguniform(a,b), int(a,b), int(a,b,step), logint(a,b) or a,b,c";
/// A float holds every whole number up to this size.
const LARGEST_EXACT: f64 = (1u64 << 53) as f64;

/// A variable that takes one of some values.
pub fn choice(name: Rc<str>, values: Vec<Value>) -> Dimension {
    let choices = distinct(values);
    Dimension {
        name,
        distribution: Distribution::Choice {
            count: choices.len(),
        },
        choices,
    }
}

/// Reads one word of the flag.
pub fn dimension(word: &str) -> Result<Dimension> {
    let read = || {
        let Some((name, spec)) = word.split_once('=') else {
            refuse!("it has no '='; write NAME=SPEC, where SPEC is {FORMS}");
        };
        let (name, spec) = (name.trim(), spec.trim());
        point::check_name(name)?;
        let Some((kind, arguments)) = as_call(spec) else {
            return listed_values(name, spec);
        };
        Ok(Dimension {
            name: name.into(),
            distribution: distribution(kind, arguments)?,
            choices: Vec::new(),
        })
    };
    read().map_err(|why: Error| Error::invalid(format!("--space '{}': {why}", excerpt(word, 80))))
}

/// Splits `kind(arguments)` at its first bracket, and keeps that. A list such as `relu(0.1),tanh` is no call.
fn as_call(spec: &str) -> Option<(&str, &str)> {
    let (kind, arguments) = spec.split_at(spec.find(['(', '[', '{'])?);
    let kind = kind.trim();
    let is_word = !kind.is_empty()
        && kind
            .chars()
            .all(|letter| letter.is_alphabetic() || "._-".contains(letter));
    let is_whole = arguments
        .find([')', ']', '}'])
        .is_none_or(|end| end + 1 == arguments.len());
    (DISTRIBUTIONS.contains(&kind) || (is_word && is_whole)).then_some((kind, arguments))
}

fn distribution(kind: &str, arguments: &str) -> Result<Distribution> {
    match kind {
        "normal" | "lognormal" => refuse!(
            "a search needs bounds, and {kind} has none; use uniform(a,b) or loguniform(a,b)"
        ),
        "choice" => refuse!("for a choice, list the values alone, as in a,b,c"),
        _ if !DISTRIBUTIONS.contains(&kind) => refuse!(
            "there is no distribution '{}'; SPEC is {FORMS}",
            printable(kind)
        ),
        _ => {}
    }
    let inside = arguments
        .strip_prefix('(')
        .and_then(|rest| rest.strip_suffix(')'));
    let Some(inside) = inside.filter(|inside| !inside.contains(['(', ')'])) else {
        refuse!("write {kind}(a,b), with one pair of round brackets and in quotes for the shell");
    };
    let is_whole = kind.ends_with("int");
    let read = |text: &str| {
        let text = text.trim();
        let Some(value) = number::parse(text).filter(|value| value.is_finite()) else {
            refuse!("'{}' is not a finite number", excerpt(text, 40));
        };
        if is_whole && (value.fract() != 0.0 || value.abs() >= LARGEST_EXACT) {
            refuse!("{kind} takes whole numbers below 2^53 in size, not {text}");
        }
        Ok(value)
    };
    let numbers = inside.split(',').map(read).collect::<Result<Vec<_>>>()?;
    let (low, high, step) = match (kind, &numbers[..]) {
        (_, &[low, high]) => (low, high, 1.0),
        ("int", &[low, high, step]) => (low, high, step),
        ("int", _) => refuse!("int takes a lower and an upper bound, and perhaps a step"),
        _ => refuse!("{kind} takes a lower and an upper bound"),
    };
    if low > high || !(high - low).is_finite() {
        refuse!("{kind} needs its lower bound first, and a range that a float can hold");
    }
    if kind.starts_with("log") && low <= 0.0 {
        refuse!("the bounds of {kind} must be above 0");
    }
    let Some(step) = NonZero::new(step as u64) else {
        refuse!("the step must be 1 or more");
    };
    let integers = |spacing| {
        Distribution::Int(Integers {
            low: low as i64,
            high: high as i64,
            spacing,
        })
    };
    Ok(match kind {
        "uniform" => Distribution::Uniform { low, high },
        "loguniform" => Distribution::LogUniform { low, high },
        "int" => integers(Spacing::Step(step)),
        _ => integers(Spacing::Logarithmic),
    })
}

/// Reads `a,b,c`, and refuses what looks like a range or a distribution that has lost its brackets.
fn listed_values(name: &str, spec: &str) -> Result<Dimension> {
    let is_number = |text: &str| number::parse(text).is_some();
    for kind in DISTRIBUTIONS {
        let Some(rest) = spec
            .strip_prefix(kind)
            .filter(|rest| !rest.starts_with(','))
        else {
            continue;
        };
        let numbers: Vec<&str> = rest
            .split([',', ' ', ':'])
            .filter(|part| !part.is_empty())
            .collect();
        // One number is part of a name, as in int8.
        if numbers.len() != 1 && numbers.iter().all(|text| is_number(text)) {
            let bounds = if numbers.is_empty() {
                "a,b".into()
            } else {
                numbers.join(",")
            };
            refuse!(
                "{kind} has no brackets, which a shell may have taken; quote it, as in --space {}. \
                 To fix a variable at such a word, use --independent",
                shell_word(&format!("{name}={kind}({bounds})"))
            );
        }
    }
    if let Some((low, high)) = spec
        .split_once("..")
        .filter(|(low, high)| is_number(low) && is_number(high))
    {
        refuse!("for a range, write uniform({low},{high}) or int({low},{high})");
    }
    let values = split_list(spec);
    if values.iter().any(|value| value.text.is_empty()) {
        refuse!("a value is empty; SPEC is {FORMS}");
    }
    Ok(choice(name.into(), values))
}
