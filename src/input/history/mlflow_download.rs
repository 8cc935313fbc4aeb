//! Reads the table that the button "Download CSV" of MLflow's web page saves.
//!
//! After its own columns come the parameters, the metrics and the tags. Each group is sorted by name, but nothing marks
//! where one ends.

use std::ops::Range;

use crate::input::table::Table;
use crate::model::number;

/// The columns that every such table begins with.
pub const OWN_COLUMNS: [&str; 8] = [
    "Start Time",
    "Duration",
    RUN_ID,
    "Name",
    "Source Type",
    "Source Name",
    "User",
    "Status",
];
pub const RUN_ID: &str = "Run ID";

/// Words with which the name of a metric often ends.
const METRIC_WORDS: &str =
    "acc accuracy auc error f1 loss mae mape mse perplexity r2 recall reward rmse score";

/// Guesses which columns are metrics. The parameters are those between MLflow's own columns and these.
pub fn guess_metrics(table: &Table) -> Option<Range<usize>> {
    let Table { names, columns, .. } = table;
    let status = names.iter().position(|name| name == "Status")?;
    let is_numeric = |at: usize| {
        let mut cells = columns[at].iter().map(str::trim);
        cells.all(|cell| cell.is_empty() || cell.parse::<f64>().is_ok())
    };
    let end_of_sorted = |start: usize| {
        let out_of_order = (start + 1..names.len()).find(|&at| names[at] < names[at - 1]);
        out_of_order.unwrap_or(names.len())
    };
    let looks_like_metric = |at: usize| {
        let name = names[at].to_lowercase();
        let last_word = name.rsplit(['_', '/', '.', '-', ' ']).next();
        is_numeric(at) && METRIC_WORDS.split(' ').any(|word| Some(word) == last_word)
    };
    // Each way to split the columns into three sorted groups, of which the second has only numbers.
    let latest_start = end_of_sorted(status + 1);
    let splits: Vec<Range<usize>> = (status + 2..=latest_start)
        .filter(|start| !looks_like_metric(start - 1))
        .filter_map(|start| {
            let sorted_end = end_of_sorted(start);
            let end = (start..sorted_end)
                .find(|&at| !is_numeric(at))
                .unwrap_or(sorted_end);
            (start < end && end_of_sorted(end) == names.len()).then_some(start..end)
        })
        .collect();
    let last = splits.last()?;
    if splits.len() == 1 || last.start == latest_start {
        return Some(last.clone());
    }
    let is_plausible = |metrics: &Range<usize>| {
        // A run that has failed early has its parameters and no metrics.
        let ends_before = |row: usize| {
            columns[status].get(row) != "FINISHED"
                && !columns[metrics.start - 1].get(row).is_empty()
                && metrics.clone().all(|at| columns[at].get(row).is_empty())
        };
        looks_like_metric(metrics.start) || (0..table.row_count()).any(ends_before)
    };
    splits.into_iter().find(is_plausible)
}

/// Returns the seconds in a duration such as `420ms` or `1.5min`.
pub fn seconds(duration: &str) -> Option<f64> {
    let (figure, unit) = duration.split_at(duration.find(char::is_alphabetic)?);
    let figure = number::parse(figure)?;
    match unit {
        "ms" => Some(figure / 1000.0),
        "s" => Some(figure),
        "min" => Some(figure * 60.0),
        "h" => Some(figure * 3600.0),
        "d" => Some(figure * 86_400.0),
        _ => None,
    }
}

/// Removes the `'` that MLflow puts before a cell that a spreadsheet could take for a formula, such as `-1`.
pub fn unescape(table: &mut Table) {
    table.unescape(|cell| {
        cell.strip_prefix('\'')
            .is_some_and(|rest| rest.starts_with(['=', '+', '-', '@']))
    });
}
