//! What one run of a library has logged, and how several of them make one output.

use indexmap::IndexMap;

use crate::model::json::Object;
use crate::model::text::excerpt;

/// Keys with their values as JSON.
pub type Values = IndexMap<String, String>;

/// One run of MLflow or W&B. A program may start several, such as one for each fold.
#[derive(Default)]
pub struct LoggedRun {
    /// The steps that nobody has taken yet.
    pub steps: Vec<Object>,
    /// The summary, which is mostly each metric's last value.
    pub values: Values,
    pub parameters: Values,
    /// Whether it was started within another.
    pub is_nested: bool,
    pub warnings: Vec<String>,
    /// Why its files cannot be read.
    pub fault: Option<String>,
}

/// What all the library's runs give together.
#[derive(Default)]
pub struct Combined {
    pub output: Object,
    pub parameters: Object,
    pub warning: Option<String>,
}

/// Combines runs that come in the order of their start.
///
/// A metric that several have gets a key such as `run2/acc` for each. Its plain key stays with the last of them that is not
/// nested, or else with the last. A parameter keeps its plain key only if they agree on it, or if a single outer run has it.
pub fn combine(runs: &[&LoggedRun]) -> Combined {
    let mut combined = Combined::default();
    let outer = |users: &[(usize, &str)]| -> Vec<usize> {
        (0..users.len())
            .filter(|at| !runs[users[*at].0].is_nested)
            .collect()
    };
    let numbered = |at: usize, key: &str| format!("run{}/{key}", at + 1);
    for (key, users) in users_of(runs.iter().map(|run| &run.values)) {
        let (keeper, json) = users[outer(&users).pop().unwrap_or(users.len() - 1)];
        combined.output.insert(key, json.into());
        if users.len() > 1 {
            for (at, json) in &users {
                combined
                    .output
                    .insert(&numbered(*at, key), json.to_string());
            }
            let key = excerpt(key, 60);
            combined.warning.get_or_insert_with(|| {
                format!(
                    "{} of its runs have '{key}', so each has a key of its own; '{key}' is the value of '{}', \
                     and has the steps of them all",
                    users.len(),
                    numbered(keeper, &key)
                )
            });
        }
    }
    for (key, users) in users_of(runs.iter().map(|run| &run.parameters)) {
        let is_agreed = users.iter().all(|(_, json)| *json == users[0].1);
        match outer(&users)[..] {
            _ if is_agreed => combined.parameters.insert(key, users[0].1.into()),
            [only] => combined.parameters.insert(key, users[only].1.into()),
            _ => {}
        }
        for (at, json) in users.iter().filter(|_| !is_agreed) {
            combined
                .parameters
                .insert(&numbered(*at, key), json.to_string());
        }
    }
    combined
}

/// Lists for each key the runs that have it, with their values.
fn users_of<'a>(
    runs: impl Iterator<Item = &'a Values>,
) -> IndexMap<&'a str, Vec<(usize, &'a str)>> {
    let mut users = IndexMap::<_, Vec<_>>::new();
    for (at, values) in runs.enumerate() {
        for (key, json) in values {
            users
                .entry(key.as_str())
                .or_default()
                .push((at, json.as_str()));
        }
    }
    users
}
