//! Answers `exp table`.

mod terms;
mod winners;

use std::collections::HashSet;

use indexmap::{IndexMap, IndexSet};

use self::terms::TableTerms;
use self::winners::Winners;
use super::caveats::Caveats;
use super::{frames, group_tests};
use crate::analysis::caveat::Caveat;
use crate::analysis::stats;
use crate::analysis::tabulation::runs::TableRuns;
use crate::analysis::tabulation::table::{Key, Layout, Measure, Note, ResultTable};
use crate::analysis::tabulation::{cells, layout, summary, tuning};
use crate::analysis::verdict::Verdict;
use crate::model::error::{Result, refuse};
use crate::model::experiment::Experiment;
use crate::model::ids::ExperimentId;
use crate::model::run::RunStatus;
use crate::request::{self, GoalOptions, Selection};
use crate::store::Store;

/// Loads the runs for each column of a table. One frame serves all, unless some runs have results per case. A row is
/// then a case for some columns, and a run for others.
struct Loader<'a> {
    store: &'a Store,
    id: &'a ExperimentId,
    request: &'a request::Table,
    /// Everything that a frame needs a column for.
    named: Vec<String>,
    loaded: IndexMap<String, TableRuns>,
    /// The searches to whose winners the runs are narrowed.
    winners: Option<&'a Winners>,
}

impl<'a> Loader<'a> {
    fn new(
        store: &'a Store,
        id: &'a ExperimentId,
        request: &'a request::Table,
        terms: &TableTerms,
        winners: Option<&'a Winners>,
    ) -> Self {
        let measures = terms.values.iter().chain(&terms.tuned_on);
        let named = measures
            .flat_map(|it| [it.text.clone(), it.statistic.column.to_string()])
            .collect();
        Self {
            store,
            id,
            request,
            named,
            loaded: IndexMap::new(),
            winners,
        }
    }

    fn runs(&mut self, measure: &Measure) -> Result<&TableRuns> {
        let column = measure.statistic.column.as_str();
        let serves = |(own, runs): (&String, &TableRuns)| {
            own == column || !(runs.frame.has_case_rows() || runs.frame.hides_case_results)
        };
        let at = match self.loaded.iter().position(serves) {
            Some(at) => at,
            None => {
                self.loaded
                    .insert_full(column.to_owned(), self.load(column)?)
                    .0
            }
        };
        Ok(&self.loaded[at])
    }

    fn load(&self, column: &str) -> Result<TableRuns> {
        let table = self.request;
        let request = request::Stats {
            goal: GoalOptions {
                minimize: vec![column.to_owned()],
                ..Default::default()
            },
            selection: Selection {
                r#where: table.r#where.clone(),
                current: true,
                planned: table.planned,
            },
            by: Some([&table.rows[..], &table.across, &table.tune].concat()),
            cluster_by: table.cluster_by.clone(),
            ..Default::default()
        };
        let (frame, question) =
            group_tests::prepare_with_columns(self.store, self.id, &request, &self.named)?;
        let rows = stats::selected_rows(&frame, &table.r#where)?;
        if !rows
            .iter()
            .any(|&row| frame.status(row) == RunStatus::Completed)
        {
            match (
                table.r#where.is_empty() || frame.row_count() == 0,
                frame.left_out,
            ) {
                (true, 0) => refuse!("there is no completed run to make a table of"),
                (true, _) => refuse!(
                    "no completed run is current; run the outdated ones again with --refresh"
                ),
                (false, _) => refuse!("no current, completed run passes the filter"),
            }
        }
        let mut runs = TableRuns {
            frame,
            rows,
            pair_by: question.pair_by.map(str::to_owned),
            cluster_by: table.cluster_by.clone(),
            race_seed: question.race_seed,
        };
        if let Some(winners) = self.winners {
            winners.narrow(&mut runs);
            if runs.rows.is_empty() {
                refuse!("none of these searches has a feasible trial to show");
            }
        }
        Ok(runs)
    }
}

/// Makes a table of the current runs.
pub fn answer(
    store: &Store,
    experiment: &Experiment,
    request: &request::Table,
) -> Result<ResultTable> {
    let id = &experiment.id;
    store.read(|| {
        if !store.other_searches(id)?.is_empty() {
            let terms = TableTerms::of(store, id, request, None)?;
            let all = Loader::new(store, id, request, &terms, None)
                .load(terms.values[0].statistic.column.as_str())?;
            if let Some(winners) = Winners::of(store, id, request, &all)? {
                let request = request.with_tune(winners.tune(&all));
                return tabulate(store, experiment, &request, Some(&winners));
            }
        }
        tabulate(store, experiment, request, None)
    })
}

/// Chooses the setting of each cell of a layout, as a table does. Returns that table without its figures, and the ids of
/// the runs that its cells would have.
pub fn tune(
    store: &Store,
    id: &ExperimentId,
    request: &request::Table,
    layout: Layout,
) -> Result<(ResultTable, HashSet<String>)> {
    let terms = TableTerms::of(store, id, request, None)?;
    let mut loader = Loader::new(store, id, request, &terms, None);
    let Some(goal) = &terms.tuned_on else {
        refuse!("--tune names no variable");
    };
    let runs = loader.runs(goal)?;
    layout::check_tuned(&runs.frame, &layout.tune)?;
    let mut table = ResultTable::default();
    table.settings = tuning::choose(runs, &layout, goal, &mut table.notes)?;
    let mut kept = HashSet::new();
    for (column, rows) in runs.split(&runs.rows, &layout.across)? {
        for (row, rows) in runs.split(&rows, &layout.rows)? {
            let chosen = table.settings.get(&(column.clone(), row.clone()));
            let mut settings = runs.split(&rows, &layout.tune)?;
            let rows = chosen.and_then(|setting| settings.swap_remove(setting));
            kept.extend(
                rows.into_iter()
                    .flatten()
                    .map(|row| runs.frame.id(row).to_owned()),
            );
            table.rows.push(row);
        }
        table.columns.push(column);
    }
    table.rows = Vec::from_iter(IndexSet::<Key>::from_iter(table.rows));
    (table.layout, table.tuned_on) = (layout, terms.tuned_on);
    Ok((table, kept))
}

fn tabulate(
    store: &Store,
    experiment: &Experiment,
    request: &request::Table,
    winners: Option<&Winners>,
) -> Result<ResultTable> {
    let id = &experiment.id;
    let terms = TableTerms::of(store, id, request, None)?;
    let mut loader = Loader::new(store, id, request, &terms, winners);
    let runs = loader.runs(&terms.values[0])?;
    let TableTerms { values, tuned_on } = TableTerms::of(store, id, request, Some(&runs.frame))?;
    let shown: Vec<usize> = values
        .iter()
        .filter_map(|it| runs.frame.lookup_metric(&it.statistic.column))
        .collect();
    let layout = layout::choose(runs, request, &shown)?;
    let keys = |names: &[String]| -> Result<_> {
        Ok(layout::ordered(
            runs.split(&runs.rows, names)?.into_keys().collect(),
        ))
    };
    let mut table = ResultTable {
        experiment: experiment.name.clone(),
        rows: keys(&layout.rows)?,
        columns: keys(&layout.across)?,
        layout,
        shows_winners: winners.is_some(),
        warnings: frames::warnings(store, id, &runs.frame, &request.r#where, &[])?,
        ..Default::default()
    };
    let mut examined = IndexSet::new();
    for measure in values.iter().chain(&tuned_on) {
        if examined.insert(measure.statistic.column.as_str()) {
            let runs = loader.runs(measure)?;
            let notes = comparability(store, id, runs, measure, &table.layout.rows)?;
            table.notes.extend(notes);
        }
    }
    if let Some(goal) = &tuned_on {
        table.settings = tuning::choose(loader.runs(goal)?, &table.layout, goal, &mut table.notes)?;
    }
    let first = values[0].clone();
    for value in values {
        let mut sheet = cells::fill(loader.runs(&value)?, value, &mut table)?;
        if let Some(kind) = request.summary {
            sheet.summary = summary::of(&sheet, kind, &table.rows, &table.columns)?;
        }
        table.sheets.push(sheet);
    }
    mark_unplanned_cells(loader.runs(&first)?, &mut table)?;
    if let Some(winners) = winners {
        winners.qualify(&mut table, loader.runs(&first)?);
    }
    Ok(ResultTable { tuned_on, ..table })
}

/// Tells the caveats on runs outside the plan whether some cell has no other runs. Each was made from one column alone,
/// and from its chosen settings.
fn mark_unplanned_cells(runs: &TableRuns, table: &mut ResultTable) -> Result<()> {
    if runs.frame.unplanned_runs.is_empty() {
        return Ok(());
    }
    let by = [&table.layout.rows[..], &table.layout.across].concat();
    let cells = runs.split(&runs.rows, &by)?;
    let is_whole_cell = cells
        .values()
        .any(|rows| rows.iter().all(|&row| runs.frame.is_unplanned(row)));
    for note in &mut table.notes {
        if let Note::Caveat(_, Caveat::Unplanned { is_whole_group, .. }) = note {
            *is_whole_group = is_whole_cell;
        }
    }
    Ok(())
}

/// Returns the reasons why the runs may not be comparable, such as mixed code.
fn comparability(
    store: &Store,
    id: &ExperimentId,
    runs: &TableRuns,
    measure: &Measure,
    by: &[String],
) -> Result<Vec<Note>> {
    let mut rows = runs.frame.one_row_per_run(&runs.rows);
    rows.retain(|&row| runs.frame.status(row) == RunStatus::Completed);
    let (mut verdict, mut notes) = (Verdict::None, Vec::new());
    Caveats::of_groups(
        store,
        id,
        &runs.frame,
        &rows,
        Some(measure.statistic.column.as_str()),
        by,
    )?
    .apply(&mut verdict, &mut notes, true);
    let all = cells::qualifications(verdict).into_iter().chain(notes);
    Ok(all.map(|caveat| Note::Caveat(None, caveat)).collect())
}
