//! An environment in text, and a change of one.

use crate::analysis::environment::{EnvironmentChange, hardware, short_hash};
use crate::model::environment::Environment;
use crate::model::number::grouped;
use crate::model::text::printable;

const LISTED_PACKAGES: usize = 12;

/// Words a change, as in `numpy 1.26 → 2.1`.
pub fn describe_change(EnvironmentChange { name, a, b }: &EnvironmentChange) -> String {
    let [a, b] = [a, b].map(|value| value.as_deref().unwrap_or("(none)"));
    printable(&format!("{name} {a} → {b}")).into_owned()
}

/// Lists the parts of an environment, each with its name.
pub fn parts(environment: &Environment) -> Vec<(String, String)> {
    let mut parts = Vec::new();
    if let Some(found) = &environment.interpreter {
        parts.push((
            found.name.clone(),
            format!("{} ({})", found.version, found.path),
        ));
    }
    if let Some(packages) = environment.packages.as_ref().filter(|all| !all.is_empty()) {
        let listed = packages
            .iter()
            .take(LISTED_PACKAGES)
            .map(|(name, version)| format!("{name} {version}"));
        let mut text = Vec::from_iter(listed).join(", ");
        if let more @ 1.. = packages.len().saturating_sub(LISTED_PACKAGES) {
            text += &format!(" and {} more; --format json has all", grouped(more as u64));
        }
        parts.push(("packages".into(), text));
    }
    for (name, program) in &environment.programs {
        match short_hash(program) {
            Some(hash) => parts.push((name.clone(), format!("{} ({hash})", program.path))),
            None if environment.interpreter.is_none() => {
                parts.push((name.clone(), program.path.clone()))
            }
            None => {}
        }
    }
    parts.extend(hardware(environment));
    parts
        .iter()
        .map(|(name, text)| (printable(name).into_owned(), printable(text).into_owned()))
        .collect()
}
