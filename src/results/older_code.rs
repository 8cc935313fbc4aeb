//! Which of the compared runs have older code than the rest.

use indexmap::{IndexMap, IndexSet};

use crate::analysis::caveat::OlderCode;
use crate::analysis::frame::Frame;
use crate::code::versions;
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::model::text::assignments;
use crate::store::Store;

/// Looks at the runs in `rows`, which are oldest first and had different code. The columns `by` make their groups.
pub fn find(
    store: &Store,
    id: &ExperimentId,
    frame: &Frame,
    rows: &[usize],
    by: &[String],
) -> Result<OlderCode> {
    let context = |row: &usize| i64::from(frame.contexts[*row]);
    let contexts = Vec::from_iter(IndexSet::<i64>::from_iter(rows.iter().rev().map(context)));
    let older = versions::older(store, id, &contexts)?.unwrap_or_default();
    let mut found = OlderCode::default();
    // Where the older runs are not known, any of the runs may be one.
    for &context in contexts
        .iter()
        .filter(|it| older.is_empty() || older.contains(it))
    {
        match frame.has_tracked_runs && store.context(context)?.tracked.is_some() {
            true => found.has_tracked = true,
            false => found.can_refresh = true,
        }
    }
    let columns: Vec<usize> = by.iter().filter_map(|name| frame.lookup(name)).collect();
    let columns = columns.iter().filter(|&&at| !frame.columns[at].is_per_case);
    let mut groups = IndexMap::<String, (bool, bool)>::new();
    for row in rows.iter().filter(|_| !by.is_empty()) {
        let label = assignments(columns.clone().filter_map(|&at| {
            let column = &frame.columns[at];
            Some((&column.name, column.shown(Some(frame.raw(*row, at)?))))
        }));
        let (has_older, has_newer) = groups.entry(label).or_default();
        match older.contains(&context(row)) {
            true => *has_older = true,
            false => *has_newer = true,
        }
    }
    // A group without a name cannot be listed, and a list without it would mislead.
    if groups.get("").is_some_and(|(has_older, _)| *has_older) {
        return Ok(found);
    }
    for (label, kinds) in groups {
        match kinds {
            (true, false) => found.whole.push(label),
            (true, true) => found.partly.push(label),
            (false, _) => {}
        }
    }
    Ok(found)
}
