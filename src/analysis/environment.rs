//! Compares environments. A part that is not known of both is never a difference.

use std::collections::BTreeSet;

use indexmap::IndexMap;
use serde::Serialize;

use crate::model::environment::{Environment, Program};

/// A part of the environment that differs, or a package that only one side has.
#[derive(Clone, Serialize)]
pub struct EnvironmentChange {
    pub name: String,
    pub a: Option<String>,
    pub b: Option<String>,
}

fn change(name: &str, a: Option<&String>, b: Option<&String>) -> Option<EnvironmentChange> {
    (a != b).then(|| EnvironmentChange {
        name: name.to_owned(),
        a: a.cloned(),
        b: b.cloned(),
    })
}

/// Lists the machine's parts, each with its name. Two GPUs of one model count as the same.
pub fn hardware(environment: &Environment) -> Vec<(String, String)> {
    let mut parts = Vec::new();
    if let Some(cpu) = &environment.cpu {
        parts.push(("CPU".into(), format!("{} × {}", cpu.count, cpu.model)));
    }
    let gpus = environment.gpus.as_deref().unwrap_or_default();
    let models: BTreeSet<_> = gpus.iter().map(|gpu| &gpu.name).collect();
    let with_count = |model: &&String| {
        let count = gpus.iter().filter(|gpu| gpu.name == **model).count();
        format!("{count} × {model}")
    };
    if !models.is_empty() {
        parts.push((
            "GPUs".into(),
            Vec::from_iter(models.iter().map(with_count)).join(" + "),
        ));
    }
    parts.extend(
        gpus.iter()
            .find_map(|gpu| Some(("GPU driver".into(), gpu.driver.clone()?))),
    );
    parts
}

/// Returns the start of a program's hash.
pub fn short_hash(program: &Program) -> Option<String> {
    Some(program.hash.as_ref()?.chars().take(8).collect())
}

/// Lists the parts that are compared whenever two environments both have them.
fn common_parts(environment: &Environment) -> Vec<(String, String)> {
    let programs = environment.programs.iter();
    let hashed = programs
        .filter_map(|(name, program)| Some((format!("program {name}"), short_hash(program)?)));
    hashed.chain(hardware(environment)).collect()
}

/// Compares the interpreters and their packages. Changed versions come before added and removed packages.
fn interpreter_changes(a: &Environment, b: &Environment) -> Vec<EnvironmentChange> {
    let mut changes = Vec::new();
    if let Some((a, b)) = a.interpreter.as_ref().zip(b.interpreter.as_ref()) {
        changes.extend(change("interpreter", Some(&a.name), Some(&b.name)));
        changes.extend(change(&b.name, Some(&a.version), Some(&b.version)));
    }
    if let Some((a, b)) = a.packages.as_ref().zip(b.packages.as_ref()) {
        let names: BTreeSet<_> = a.keys().chain(b.keys()).collect();
        changes.extend(
            names
                .into_iter()
                .filter_map(|name| change(name, a.get(name), b.get(name))),
        );
    }
    changes.sort_by_key(|change| change.a.is_none() || change.b.is_none());
    changes
}

/// Lists all that differs between two environments, including where their programs are.
pub fn differences(a: &Environment, b: &Environment) -> Vec<EnvironmentChange> {
    let parts = |environment: &Environment| {
        let mut parts = IndexMap::<String, String>::from_iter(common_parts(environment));
        let programs = environment
            .programs
            .iter()
            .filter(|(_, program)| program.hash.is_some());
        parts.extend(
            programs.map(|(name, program)| (format!("path of {name}"), program.path.clone())),
        );
        let interpreter = environment.interpreter.iter();
        parts.extend(
            interpreter.map(|found| ("path of the interpreter".into(), found.path.clone())),
        );
        parts
    };
    let (old, new) = (parts(a), parts(b));
    let mut changes = interpreter_changes(a, b);
    changes.extend(
        old.iter()
            .filter_map(|(name, value)| change(name, Some(value), Some(new.get(name)?))),
    );
    changes
}

/// Lists what differs among environments, which are given oldest first, although their commands did not ask for it.
pub fn unintended_changes(environments: &[&Environment]) -> Vec<EnvironmentChange> {
    let (mut changes, mut first_values) = (Vec::new(), IndexMap::new());
    for (at, environment) in environments.iter().enumerate() {
        let is_same_choice = |earlier: &&&Environment| {
            let both = earlier
                .interpreter
                .as_ref()
                .zip(environment.interpreter.as_ref());
            both.is_some_and(|(earlier, own)| earlier.is_same_choice(own))
        };
        if let Some(earlier) = environments[..at].iter().find(is_same_choice) {
            changes.extend(interpreter_changes(earlier, environment));
        }
        for (name, value) in common_parts(environment) {
            let first = first_values
                .entry(name.clone())
                .or_insert_with(|| value.clone());
            changes.extend(change(&name, Some(first), Some(&value)));
        }
    }
    changes
}
