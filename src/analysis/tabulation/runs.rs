//! The runs of a table: how they are split into cells, and how a part of them is handed to `stats`.

use indexmap::IndexMap;

use super::table::{Key, Measure};
use crate::analysis::frame::Frame;
use crate::analysis::stats::{self, Grouping, Question};
use crate::model::error::Result;
use crate::model::run::{Goal, RunStatus};
use crate::request;

/// The rows of a frame that count, with what decides how they are tested.
pub struct TableRuns {
    pub frame: Frame,
    pub rows: Vec<usize>,
    pub pair_by: Option<String>,
    pub cluster_by: Option<String>,
    pub race_seed: Option<i64>,
}

impl TableRuns {
    /// Splits some rows by their values in the columns that have these names.
    pub fn split(&self, rows: &[usize], names: &[String]) -> Result<IndexMap<Key, Vec<usize>>> {
        let frame = &self.frame;
        let columns = names.iter().map(|name| frame.find_leaf(name));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let is_per_case = |at: usize| frame.columns[columns[at]].is_per_case;
        let splits_runs = (0..columns.len()).any(is_per_case);
        let texts = |row: usize| columns.iter().map(move |&column| frame.raw(row, column));
        let mut parts: IndexMap<Vec<Option<&str>>, Vec<usize>> = IndexMap::new();
        let (mut without_cases, mut own) = (Vec::new(), Vec::new());
        for &row in rows {
            own.clear();
            own.extend(texts(row));
            if splits_runs && frame.status(row) != RunStatus::Completed {
                without_cases.push(row);
            } else if let Some(part) = parts.get_mut(&own) {
                part.push(row);
            } else {
                parts.insert(own.clone(), vec![row]);
            }
        }
        // Such a run belongs to every part that its cases would have gone to.
        for row in without_cases {
            let own: Vec<_> = texts(row).collect();
            let fits =
                |key: &Vec<_>| (0..own.len()).all(|at| is_per_case(at) || key[at] == own[at]);
            if !parts.keys().any(fits) {
                parts.insert(own.clone(), Vec::new());
            }
            for (_, part) in parts.iter_mut().filter(|(key, _)| fits(key)) {
                part.insert(part.partition_point(|&earlier| earlier < row), row);
            }
        }
        let text = |(&column, raw): (&usize, Option<&str>)| {
            raw.map(|_| frame.columns[column].cell(raw).text().to_owned())
        };
        let mut by_key: IndexMap<Key, Vec<usize>> = IndexMap::new();
        for (texts, part) in parts {
            let key = columns.iter().zip(texts).map(text).collect();
            by_key.entry(key).or_default().extend(part);
        }
        Ok(by_key)
    }

    /// Groups some rows as `stats --by` does, and hands the groups to `read`.
    pub fn grouped<T>(
        &self,
        rows: Vec<usize>,
        by: &[String],
        measure: &Measure,
        read: impl FnOnce(&Question, Grouping) -> Result<T>,
    ) -> Result<T> {
        let request = request::Stats {
            by: Some(by.to_vec()),
            cluster_by: self.cluster_by.clone().filter(|_| measure.is_mean()),
            ..Default::default()
        };
        let question = Question {
            goal: Goal {
                metric: measure.statistic.column.to_string(),
                maximize: measure.maximize == Some(true),
            },
            request: &request,
            pair_by: self.pair_by.as_deref(),
            race_seed: self.race_seed,
            failed_as: measure.failed_as,
        };
        read(&question, stats::group_rows(&self.frame, &question, rows)?)
    }
}
