//! The value of a named metric in one run, for those who follow runs without a frame.

use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::json::{Object, View};
use crate::model::steps::End;
use crate::store::{RunRow, Store};

/// The number that the column `name` would hold for a run: an output, an extreme of its steps, or what it used.
pub fn of_run(store: &Store, row: &RunRow, name: &str) -> Result<Option<f64>> {
    let output = row.output().map(Object::of).unwrap_or_default();
    let own = output
        .get(name)
        .or_else(|| output.get(name.strip_prefix("output.")?));
    Ok(match (own, name, End::parse(name)) {
        (Some(value), ..) => value.metric(),
        (_, "duration_s", _) => row.duration_s(),
        (_, "cpu_s", _) => row.usage().cpu_s,
        (_, "max_rss_mb", _) => row.usage().max_rss_mb,
        (.., Some((end, key))) => {
            let extremes = store.extremes(&RunId(row.id.to_owned()))?;
            extremes
                .get(end, key)
                .and_then(|json| View::of(json).metric())
        }
        _ => None,
    })
}
