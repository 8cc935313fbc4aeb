//! Reads a run of MLflow's file store.
//!
//! Each metric is a file with the lines `TIME VALUE STEP`, to which a data set's name and digest may be added. Each parameter
//! is a file with what Python's `str` makes of its value.

use std::collections::BTreeMap;

use super::logged::LoggedRun;
use crate::input::metrics::words::number_json;
use crate::model::json::{Object, quote};
use crate::model::text::excerpt;

/// No line of a metric is this long.
const LONGEST_LINE: usize = 4 << 10;

/// How far the file of one metric has been read.
#[derive(Default)]
struct Metric {
    /// The start of a line that has not ended yet.
    open: Vec<u8>,
    /// The step of its last line, and how many lines before that one had the same.
    last: Option<(i64, i64)>,
    highest: Option<i64>,
    place: Place,
    /// Its first value, while that is held back.
    held: Option<String>,
}

/// Where a value belongs: how often its metric's steps have gone back, its step, and how often the metric had that before.
type Place = (i64, i64, i64);
/// The values that make each step.
type Gathered = BTreeMap<Place, Object>;

/// A reader of one run.
#[derive(Default)]
pub struct MlflowRun {
    pub logged: LoggedRun,
    is_resumed: bool,
    metrics: BTreeMap<String, Metric>,
    /// The steps that were first seen in the last pass over the files, and those first seen in this one.
    older: Gathered,
    newer: Gathered,
}

/// Returns the value and the step of a line.
fn parse(line: &str) -> Option<(String, i64)> {
    let mut words = line.trim().split(' ').filter(|word| !word.is_empty());
    words.next()?.parse::<i64>().ok()?;
    let json = match words.next()? {
        "True" => "1".into(),
        "False" => "0".into(),
        number => number_json(number)?,
    };
    Some((json, words.next().map_or(Ok(0), str::parse).ok()?))
}

impl MlflowRun {
    /// `is_resumed` says that the program may go on from a checkpoint. A lone value at step 0, such as the size of the model,
    /// then waits until the end, so that the program does not seem to start over.
    pub fn new(is_resumed: bool) -> Self {
        Self {
            is_resumed,
            ..Self::default()
        }
    }

    /// Takes the next bytes of a metric's file.
    pub fn feed(&mut self, key: &str, bytes: &[u8]) {
        let mut metric = self.metrics.remove(key).unwrap_or_default();
        for piece in bytes.split_inclusive(|byte| *byte == b'\n') {
            metric.open.extend(piece);
            if piece.ends_with(b"\n") || metric.open.len() > LONGEST_LINE {
                let line = String::from_utf8_lossy(&std::mem::take(&mut metric.open)).into_owned();
                match parse(&line) {
                    Some((json, step)) => self.add(key, &mut metric, json, step),
                    None if line.trim().is_empty() => {}
                    None => {
                        let (key, line) = (excerpt(key, 60), excerpt(line.trim(), 60));
                        let fault = format!(
                            "the metric '{key}' has the line '{line}', and not a time, a value and a step"
                        );
                        self.logged.fault.get_or_insert(fault);
                    }
                }
            }
        }
        self.metrics.insert(key.to_owned(), metric);
    }

    fn add(&mut self, key: &str, metric: &mut Metric, json: String, step: i64) {
        let same = metric.last.filter(|(last, _)| *last == step);
        let repeats = same.map_or(0, |(_, repeats)| repeats + 1);
        let is_first = metric.last.replace((step, repeats)).is_none();
        // MLflow shows the value at the highest step, in whatever order they were logged.
        if metric.highest <= Some(step) {
            metric.highest = Some(step);
            self.logged.values.insert(key.to_owned(), json.clone());
        }
        // A value without a step is stored at step 0, so a series of those is counted.
        let is_counted = metric.highest == Some(0) && step == 0;
        let (number, repeats) = if is_counted {
            (repeats, 0)
        } else {
            (step, repeats)
        };
        let round = metric.place.0;
        let goes_back = !is_first && (round, number, repeats) <= metric.place;
        metric.place = (round + i64::from(goes_back), number, repeats);
        if let Some(first) = metric.held.take() {
            self.gather((0, 0, 0), key, first);
        }
        match self.is_resumed && is_first && step == 0 {
            true => metric.held = Some(json),
            false => self.gather(metric.place, key, json),
        }
    }

    fn gather(&mut self, place: Place, key: &str, json: String) {
        let gathered = if self.older.contains_key(&place) {
            &mut self.older
        } else {
            &mut self.newer
        };
        let values = gathered.entry(place).or_insert_with(|| {
            let mut values = Object::default();
            values.insert("step", place.1.to_string());
            values
        });
        values.insert(key, json);
    }

    /// Ends a pass over the files. A step waits for one more pass, since its other metrics may have been written meanwhile.
    pub fn end_pass(&mut self) {
        let ready = std::mem::replace(&mut self.older, std::mem::take(&mut self.newer));
        self.logged.steps.extend(ready.into_values());
    }

    pub fn add_parameter(&mut self, name: &str, text: &str) {
        let is_number =
            serde_json::from_str::<serde_json::Number>(text).is_ok() && text.trim() == text;
        let json = match text {
            "True" => "true".into(),
            "False" => "false".into(),
            "None" => "null".into(),
            _ if is_number => text.into(),
            _ => quote(text),
        };
        self.logged.parameters.insert(name.to_owned(), json);
    }

    /// Ends the run. Unless it `is_whole`, a last line without a line break may be cut short, and is dropped.
    pub fn finish(&mut self, is_whole: bool) {
        let open = self
            .metrics
            .iter()
            .filter(|(_, metric)| is_whole && !metric.open.is_empty());
        for key in open.map(|(key, _)| key.clone()).collect::<Vec<_>>() {
            self.feed(&key, b"\n");
        }
        self.end_pass();
        self.end_pass();
        for (key, metric) in std::mem::take(&mut self.metrics) {
            metric
                .held
                .into_iter()
                .for_each(|first| self.gather((0, 0, 0), &key, first));
        }
        self.logged
            .steps
            .extend(std::mem::take(&mut self.newer).into_values());
    }
}
