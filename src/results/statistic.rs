//! Works out a statistic, such as `p95(latency)`, for each group of an experiment.

use super::{group_tests, units};
use crate::analysis::caveat::Caveat;
use crate::analysis::filter;
use crate::analysis::stats::measured::{MeasuredGroup, measure_groups};
use crate::analysis::stats::statistic::{Statistic, Summary};
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::request::{self, GoalOptions, Selection};
use crate::store::Store;

/// The values behind a statistic. [`Summary::of`] gives the statistic of each group.
pub struct StatisticValues {
    pub statistic: Statistic,
    pub groups: Vec<MeasuredGroup>,
    /// The unit of the statistic, if it has one.
    pub unit: Option<String>,
    /// The caveats on the units in which the column was printed.
    pub caveats: Vec<Caveat>,
}

/// Loads the values for the statistic that `text` names. The inner error says why its column cannot be used.
///
/// `score` gives the value that a failure counts as in a column, if any.
pub fn load(
    store: &Store,
    id: &ExperimentId,
    text: &str,
    selection: &Selection,
    score: impl Fn(&str) -> Option<f64>,
) -> Result<Result<StatisticValues>> {
    let mut statistic = Statistic::parse(text)?;
    loop {
        let request = request::Stats {
            goal: GoalOptions {
                minimize: vec![statistic.column.to_string()],
                ..Default::default()
            },
            selection: Selection {
                r#where: selection.r#where.clone(),
                ..*selection
            },
            ..Default::default()
        };
        let (frame, mut question) = group_tests::prepare(store, id, &request)?;
        // An output that is itself named like a summary comes first.
        if statistic.summary != Summary::Mean && frame.lookup_metric(text).is_some() {
            statistic = Statistic::mean_of(text);
            continue;
        }
        let rows = frame.one_row_per_run(&filter::select(&frame, &selection.r#where)?);
        let column = match frame.find_metric(&statistic.column) {
            Ok(column) => column,
            Err(error) => return Ok(Err(error)),
        };
        question.failed_as = score(&statistic.column);
        let unit = frame.unit(column).map(str::to_owned);
        return Ok(Ok(StatisticValues {
            groups: measure_groups(&frame, &question)?,
            unit: unit.filter(|_| statistic.summary.keeps_unit()),
            caveats: units::caveats(store, id, &frame, &rows, column)?,
            statistic,
        }));
    }
}
