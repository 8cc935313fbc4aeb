//! The language of `--where`: conditions such as `tokens<2000`, joined by `and`, `or` and `not`.

mod advice;
mod condition;
mod matching;
mod parser;
#[cfg(test)]
mod tests;

pub(super) use self::condition::{Condition, Operator, quantity_in};
pub(super) use self::parser::{Expression, parse};
use super::frame::Frame;
use crate::model::error::{Error, Result};

/// Returns the rows that pass every filter.
pub fn select(frame: &Frame, filters: &[String]) -> Result<Vec<usize>> {
    let mut rows: Vec<usize> = (0..frame.row_count()).collect();
    for text in filters {
        // With no runs there are no columns to check a name against.
        if frame.row_count() == 0 {
            if Condition::split(text, |_| false).is_err() {
                parse(text, &|_| false)?;
            }
            continue;
        }
        let Filter { expression, flaw } = Filter::read(frame, text)?;
        let passes =
            matching::rows_that_pass(frame, &expression).map_err(|error| flaw.unwrap_or(error))?;
        rows.retain(|&row| passes[row]);
    }
    Ok(rows)
}

/// Returns a warning for each filter that probably does not mean what it says, with the right form.
pub fn warnings(frame: &Frame, filters: &[String]) -> Vec<String> {
    let mut warnings = Vec::new();
    for text in filters {
        let Ok(Filter { expression, flaw }) = Filter::read(frame, text) else {
            continue;
        };
        let conditions = expression.conditions().into_iter();
        warnings.extend(
            conditions.filter_map(|condition| advice::warning(frame, condition, flaw.as_ref())),
        );
    }
    warnings
}

/// Tells whether a filter is a valid expression whose columns the frame all has.
pub fn is_understood(frame: &Frame, text: &str) -> bool {
    Filter::read(frame, text).is_ok_and(|filter| filter.flaw.is_none())
}

/// Returns the columns that the filters test.
pub fn columns(frame: &Frame, filters: &[String]) -> Vec<usize> {
    let read: Vec<Filter> = filters
        .iter()
        .filter_map(|text| Filter::read(frame, text).ok())
        .collect();
    let conditions = read
        .iter()
        .flat_map(|filter| filter.expression.conditions());
    conditions
        .filter_map(|condition| frame.resolve(&condition.column))
        .collect()
}

/// One `--where`, as it reads for the runs of a frame.
struct Filter {
    expression: Expression,
    /// Why the text is no valid expression, if it is taken as a single condition for that reason.
    flaw: Option<Error>,
}

impl Filter {
    /// A value needs no quotes, so `x=1 or x=3` could also compare `x` with the text `1 or x=3`. It does so if a run has
    /// that text, and if it is no valid expression.
    fn read(frame: &Frame, text: &str) -> Result<Self> {
        let is_column = |name: &str| frame.resolve(&name.into()).is_some();
        let parsed = parse(text, &is_column).and_then(|expression| {
            for condition in expression.conditions() {
                frame.find_leaf(condition.column.clone())?;
            }
            Ok(expression)
        });
        let single = Condition::split(text, is_column)
            .ok()
            .filter(|single| is_column(&single.column));
        let (expression, flaw) = match (single, parsed) {
            (None, parsed) => (parsed?, None),
            (Some(single), Ok(Expression::Condition(plain))) if !plain.values[0].is_quoted => {
                (single.into(), None)
            }
            (Some(single), _) if matching::is_stored(frame, &single) => (single.into(), None),
            (Some(_), Ok(expression)) => (expression, None),
            (Some(single), Err(flaw)) => (single.into(), Some(flaw)),
        };
        Ok(Self { expression, flaw })
    }
}
