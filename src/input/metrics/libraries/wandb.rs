//! Reads a run of Weights & Biases from its `.wandb` file.

use std::collections::HashSet;

use prost::Message;

use super::logged::{LoggedRun, Values};
use super::wandb_frames::Frames;
use super::wandb_messages::{KeyChanges, KeyItem, WandbRecord};
use crate::input::metrics::literals;
use crate::input::metrics::record::is_numeric;
use crate::input::metrics::words::number_json;
use crate::model::json::{Object, quote};
use crate::model::text::excerpt;

/// The keys that W&B adds by itself.
const OWN_KEYS: [&str; 4] = ["_step", "_runtime", "_timestamp", "_wandb"];
/// The summaries of `define_metric`, which become keys such as `acc.max`.
const SUMMARIES: [&str; 6] = ["min", "max", "mean", "best", "first", "last"];

/// A reader of one run.
#[derive(Default)]
pub struct WandbRun {
    pub logged: LoggedRun,
    /// When it started, in seconds and nanoseconds.
    pub started: Option<(i64, i32)>,
    frames: Frames,
    /// The key that `define_metric("*", step_metric=...)` has named, as Lightning and Hugging Face do.
    step_metric: Option<String>,
    /// The keys that the program has set in the summary itself.
    set_by_program: HashSet<String>,
    has_exited: bool,
}

/// Returns an item's key. The parts of a nested one are joined by dots.
fn key_of(item: &KeyItem) -> String {
    match item.nested_key.is_empty() {
        true => item.key.clone(),
        false => item.nested_key.join("."),
    }
}

/// Returns an item's value as JSON. W&B writes NaN and the infinities without quotes.
fn json_of(item: &KeyItem) -> Option<String> {
    let text = Some(&item.value_json).filter(|text| !text.is_empty());
    if let Some(text) = text.or(item.json.as_ref()) {
        return number_json(text).or_else(|| {
            let (json, _) = literals::object(&format!("{{\"v\":{text}}}"))?;
            Object::of(&json).member("v").map(str::to_owned)
        });
    }
    (item
        .number
        .and_then(|number| number_json(&format!("{number:?}"))))
    .or(item.integer.map(|integer| integer.to_string()))
    .or(item.boolean.map(|boolean| boolean.to_string()))
    .or(item.text.as_deref().map(quote))
    .or(item.mark.map(|_| "null".into()))
}

/// Tells whether `key` is `outer`, or is nested in it.
fn is_within(key: &str, outer: &str) -> bool {
    key.strip_prefix(outer)
        .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

fn is_own_key(key: &str) -> bool {
    OWN_KEYS.iter().any(|own| is_within(key, own))
}

/// Returns the values of some items under dotted keys. Images, tables and other media have a `_type`, and are left out.
fn flatten<'a>(items: impl IntoIterator<Item = &'a KeyItem>) -> Result<Values, String> {
    let mut object = Object::default();
    for item in items {
        let key = key_of(item);
        match json_of(item) {
            Some(json) => object.insert(&key, json),
            None => {
                return Err(format!(
                    "the value of '{}' has an unknown form",
                    excerpt(&key, 60)
                ));
            }
        }
    }
    let leaves = object.leaves();
    let media: Vec<&str> = leaves
        .iter()
        .filter_map(|(key, _)| key.strip_suffix("._type"))
        .collect();
    let is_kept = |(key, json): &&(String, &str)| {
        let holds_media = json.starts_with('[') && json.contains("\"_type\":");
        !holds_media && !media.iter().any(|outer| is_within(key, outer))
    };
    Ok(leaves
        .iter()
        .filter(is_kept)
        .map(|(key, json)| (key.clone(), json.to_string()))
        .collect())
}

/// Applies changes to the summary or the config, and returns the keys that they set.
fn apply(changes: &KeyChanges, values: &mut Values) -> Result<Vec<String>, String> {
    let is_new = |item: &&KeyItem| item.mark != Some(1) && !is_own_key(&key_of(item));
    let updates: Vec<_> = changes.updates.iter().filter(is_new).collect();
    let new = flatten(updates.iter().copied())?;
    for item in updates.into_iter().chain(&changes.removals) {
        let outer = key_of(item);
        // A metric keeps its last value beside the summaries that `define_metric` asks for.
        let is_summary = SUMMARIES
            .iter()
            .any(|name| new.contains_key(&format!("{outer}.{name}")));
        if !is_summary {
            values.retain(|key, _| !is_within(key, &outer) || new.contains_key(key));
        }
    }
    let keys = new.keys().cloned().collect();
    values.extend(new);
    Ok(keys)
}

impl WandbRun {
    /// Takes the next bytes of the file.
    pub fn feed(&mut self, bytes: &[u8]) {
        if self.logged.fault.is_none() {
            let mut frames = std::mem::take(&mut self.frames);
            self.logged.fault = frames.feed(bytes, &mut |record| self.enter(record)).err();
            self.frames = frames;
        }
    }

    fn enter(&mut self, record: &[u8]) -> Result<(), String> {
        let record =
            WandbRecord::decode(record).map_err(|_| "one of its records has an unknown form")?;
        self.has_exited |= record.exit.is_some();
        let mut config = record.config;
        if let Some(run) = record.run {
            self.started = self
                .started
                .or(run.time.map(|time| (time.seconds, time.nanos)));
            config = run.config;
        }
        if let Some(config) = config {
            apply(&config, &mut self.logged.parameters)?;
        }
        if let Some(metric) = record
            .metric
            .filter(|it| it.glob == "*" && !it.step_metric.is_empty())
        {
            self.step_metric = Some(metric.step_metric);
        }
        if let Some(summary) = record.summary {
            let keys = apply(&summary, &mut self.logged.values)?;
            // What W&B works out by itself has nested keys only.
            let is_direct = |key: &String| summary.updates.iter().any(|item| item.key == *key);
            self.set_by_program
                .extend(keys.into_iter().filter(is_direct));
        }
        if let Some(row) = record.history {
            self.add_row(flatten(&row.items)?);
        }
        Ok(())
    }

    fn add_row(&mut self, row: Values) {
        let named = self.step_metric.as_ref().and_then(|key| row.get(key));
        let mut step = Object::default();
        if let Some(number) = named.or(row.get("_step")) {
            step.insert("step", number.clone());
        }
        let mut has_metric = false;
        for (key, json) in row {
            if is_own_key(&key) || self.step_metric.as_ref() == Some(&key) {
                continue;
            }
            if is_numeric(&json) || matches!(&*json, "true" | "false") {
                step.insert(&key, json.clone());
                has_metric = true;
            }
            if self.set_by_program.remove(&key)
                && self.logged.values.get(&key) != Some(&json)
                && self.logged.warnings.is_empty()
            {
                self.logged.warnings.push(format!(
                    "a logged value has replaced the one that the program put in summary['{}'], as it does in W&B; \
                     give the summary a key of its own",
                    excerpt(&key, 60)
                ));
            }
            self.logged.values.insert(key, json);
        }
        self.logged.steps.extend(has_metric.then_some(step));
    }

    /// Ends the file of a program that has ended well, if it `is_whole`.
    pub fn finish(&mut self, is_whole: bool) {
        if is_whole && !self.has_exited {
            let words =
                "a run was never finished, so its last values may be missing; call wandb.finish()";
            self.logged.warnings.push(words.into());
        }
    }
}
