//! Which rows and columns of a frame to show, and in what order.

use std::cmp::Ordering;

use super::filter;
use super::frame::{Cell, ColumnSource, Frame, RowSelector, RunField};
use super::front::Front;
use crate::model::case_results::COUNT;
use crate::model::column::ColumnRef;
use crate::model::error::{Result, refuse};
use crate::model::number;
use crate::model::run::Goal;
use crate::request;

/// A frame with the rows and columns that were picked from it, in the order in which they are shown.
pub struct Comparison {
    pub frame: Frame,
    pub rows: Vec<usize>,
    /// The picked columns. A nested output is one field, which [`Self::flat_columns`] expands.
    pub fields: Vec<usize>,
    pub sorted_by: Option<usize>,
    pub grouped_by: Option<usize>,
    /// What a reader should know of how the rows were picked.
    pub notes: Vec<String>,
    /// Whether the request has named the columns.
    pub has_named_columns: bool,
}

impl Comparison {
    /// Filters, sorts, groups and limits the rows, and picks the columns. The column of `goal` is shown even if it is
    /// derived.
    pub fn new(
        frame: Frame,
        request: &request::Compare,
        goal: Option<&ColumnRef>,
        front: Option<&Front>,
    ) -> Result<Self> {
        let mut rows = filter::select(&frame, &request.selection.r#where)?;
        let mut notes = Vec::new();
        if let Some(front) = front.filter(|_| !rows.is_empty()) {
            (rows, notes) = front.select(&frame, &rows)?;
            notes.extend(front.note_on_means(&frame, &rows));
        }
        let is_of_front =
            |at| front.is_some_and(|front| front.keys().any(|key| frame.resolve(&key) == Some(at)));
        let has_runs = frame.row_count() > 0;
        let find = |name: &Option<ColumnRef>| {
            name.as_ref()
                .filter(|_| has_runs)
                .map(|name| frame.find_leaf(name))
                .transpose()
        };
        let sorted_by = find(&request.sort_by)?;
        let grouped_by = find(&request.group_by)?;
        match sorted_by {
            Some(column) => sort(&frame, &mut rows, column, request.desc),
            None if request.desc => rows.reverse(),
            None => {}
        }
        if let Some(column) = grouped_by {
            // `1` and `1.0` sort as equals but are two groups, which must not interleave.
            rows.sort_by_cached_key(|&row| frame.cell(row, column).into_text());
            sort(
                &frame,
                &mut rows,
                column,
                request.desc && sorted_by == grouped_by,
            );
        }
        rows.truncate(request.limit.unwrap_or(usize::MAX));
        let mut fields = vec![RunField::Run as usize];
        match request.cols.as_ref().filter(|_| has_runs) {
            Some(lists) => {
                let names = frame.split_names(lists);
                let asked = names
                    .iter()
                    .map(|name| frame.find(name))
                    .collect::<Result<Vec<_>>>()?;
                fields.retain(|run| !asked.contains(run));
                for column in asked {
                    if !fields.contains(&column) {
                        fields.push(column);
                    }
                }
            }
            None => fields.extend(frame.order.iter().copied().filter(|&at| {
                let named =
                    [sorted_by, grouped_by].contains(&Some(at)) && at != RunField::Run as usize;
                match frame.columns[at].source {
                    ColumnSource::Variable | ColumnSource::Formula => true,
                    ColumnSource::Output => {
                        let is_count = frame.has_case_rows()
                            && !frame.columns[at].is_per_case
                            && frame.columns[at].name == COUNT;
                        frame.columns[at].parent.is_none() && !is_count
                    }
                    ColumnSource::Case => named,
                    ColumnSource::Control => {
                        named || frame.differs(at, rows.iter().copied()) || is_echoed(&frame, at)
                    }
                    ColumnSource::Field(_) => named || is_of_front(at),
                    ColumnSource::Derived | ColumnSource::Stage => {
                        named
                            || goal.is_some_and(|goal| frame.resolve(goal) == Some(at))
                            || is_of_front(at)
                    }
                }
            })),
        }
        Ok(Self {
            frame,
            rows,
            fields,
            sorted_by,
            grouped_by,
            notes,
            has_named_columns: request.cols.is_some(),
        })
    }

    /// Picks every row, and the columns whose source is `wanted`.
    pub fn whole(frame: Frame, wanted: impl Fn(ColumnSource) -> bool) -> Self {
        let shown = |&at: &usize| {
            wanted(frame.columns[at].source)
                && frame.columns[at].parent.is_none()
                && !matches!(
                    frame.columns[at].source,
                    ColumnSource::Case | ColumnSource::Stage
                )
                && !matches!(frame.columns[at].source, ColumnSource::Field(field) if field.is_on_request())
        };
        let fields = frame.order.iter().copied().filter(shown).collect();
        Self {
            rows: (0..frame.row_count()).collect(),
            frame,
            fields,
            sorted_by: None,
            grouped_by: None,
            notes: Vec::new(),
            has_named_columns: false,
        }
    }

    /// Counts the outdated runs among the rows.
    pub fn outdated_runs(&self) -> u64 {
        let mut rows = self.rows.clone();
        rows.retain(|&row| self.frame.outdated(row).is_some());
        rows.sort_unstable();
        self.frame.one_row_per_run(&rows).len() as u64
    }

    /// Adds the column `outdated` if a run is outdated, unless the request has named the columns. It comes last, so the
    /// other columns keep their places.
    pub fn mark_outdated(&mut self) {
        let column = RunField::Outdated as usize;
        if !self.has_named_columns && !self.fields.contains(&column) && self.outdated_runs() > 0 {
            self.fields.push(column);
        }
    }

    /// Tells whether a table loses nothing without a column: several rows all agree in it, and nobody asked for it.
    pub fn may_leave_out(&self, column: usize) -> bool {
        self.rows.len() > 1
            && !self.has_named_columns
            && !self.frame.differs(column, self.rows.iter().copied())
    }

    /// Returns the fields with each nested output replaced by the columns within it.
    pub fn flat_columns(&self) -> Vec<usize> {
        let leaves = self
            .fields
            .iter()
            .flat_map(|&field| self.frame.leaves(field));
        leaves
            .collect::<indexmap::IndexSet<_>>()
            .into_iter()
            .collect()
    }
}

/// Preselects the rows that a request with a limit could show. This works only without filters, groups and fronts.
pub struct Shortlist {
    sort_by: Option<ColumnRef>,
    descending: bool,
    limit: usize,
}

impl Shortlist {
    pub fn of(request: &request::Compare) -> Option<Self> {
        let needs_all = !request.selection.r#where.is_empty()
            || request.group_by.is_some()
            || request.front
            || request.per_case;
        Some(Self {
            sort_by: request.sort_by.clone(),
            descending: request.desc,
            limit: request.limit.filter(|_| !needs_all)?,
        })
    }
}

impl RowSelector for Shortlist {
    /// Picks the rows to keep. Column names may still get a prefix, so it picks by every column that could be the
    /// sorted one.
    fn pick(&self, frame: &Frame, rows: &[usize]) -> Vec<usize> {
        let limit = self.limit.min(rows.len());
        let mut picked = [&rows[..limit], &rows[rows.len() - limit..]].concat();
        let could_be = |column: &usize| {
            let own = &frame.columns[*column].name;
            self.sort_by
                .as_ref()
                .is_some_and(|sorted| sorted.spellings().any(|name| name.ends_with(own)))
        };
        for column in (0..frame.columns.len()).filter(could_be) {
            let mut sorted = rows.to_vec();
            sort(frame, &mut sorted, column, self.descending);
            picked.extend(&sorted[..limit]);
        }
        picked
    }
}

/// Returns whether an output was hidden for repeating this column.
fn is_echoed(frame: &Frame, column: usize) -> bool {
    frame
        .lookup(&format!("output.{}", frame.columns[column].name))
        .is_some_and(|output| frame.columns[output].is_echo)
}

/// What a cell is for the purpose of sorting. The kinds come in this order whatever the direction.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum SortKind {
    Number,
    Word,
    NotANumber,
    Blank,
}

/// A cell with its number read once, ready to be compared many times.
struct SortKey<'a> {
    kind: SortKind,
    /// This is the value of a [`SortKind::Number`].
    number: f64,
    cell: Cell<'a>,
}

impl<'a> SortKey<'a> {
    fn of(cell: Cell<'a>) -> Self {
        let number = cell.number();
        let kind = match number {
            Some(number) if number.is_nan() => SortKind::NotANumber,
            Some(_) => SortKind::Number,
            None if cell.is_blank() => SortKind::Blank,
            None => SortKind::Word,
        };
        Self {
            kind,
            number: number.unwrap_or_default(),
            cell,
        }
    }

    /// Orders two keys of the same kind, the lower first.
    fn compare_values(&self, other: &Self) -> Ordering {
        if self.kind != SortKind::Number {
            return self.cell.text().cmp(other.cell.text());
        }
        let order = self
            .number
            .partial_cmp(&other.number)
            .unwrap_or(Ordering::Equal);
        if order.is_ne() || self.number.abs() < number::EXACT_INTEGERS {
            return order;
        }
        // Beyond 2^53, different integers share one float.
        let exact = |key: &Self| {
            key.cell
                .text()
                .parse::<i128>()
                .unwrap_or(key.number as i128)
        };
        exact(self).cmp(&exact(other))
    }
}

/// Sorts rows stably by a column: in either direction the numbers come first, then words, NaN and blank cells.
pub fn sort(frame: &Frame, rows: &mut [usize], column: usize, descending: bool) {
    let mut keyed: Vec<_> = rows
        .iter()
        .map(|&row| (SortKey::of(frame.cell(row, column)), row))
        .collect();
    keyed.sort_by(|(left, _), (right, _)| {
        left.kind.cmp(&right.kind).then_with(|| {
            let order = left.compare_values(right);
            if descending { order.reverse() } else { order }
        })
    });
    for (row, (_, sorted)) in rows.iter_mut().zip(keyed) {
        *row = sorted;
    }
}

/// Returns the earliest row with the best value of the goal's metric.
pub fn best(frame: &Frame, rows: &[usize], goal: &Goal) -> Result<Option<usize>> {
    if rows.is_empty() {
        return Ok(None);
    }
    let column = frame.find_metric(&goal.metric)?;
    let values: Vec<_> = rows
        .iter()
        .filter_map(|&row| Some((frame.cell(row, column).metric()?, row)))
        .collect();
    if values.is_empty() && rows.iter().any(|&row| !frame.cell(row, column).is_blank()) {
        refuse!("'{}' holds no numbers", goal.metric);
    }
    let losses = values
        .into_iter()
        .filter(|(value, _)| !value.is_nan())
        .map(|(value, row)| (goal.loss(value), row));
    Ok(losses
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, row)| row))
}
