//! The importance of variables in text.

use std::io::Write;

use super::table::{self, Heading};
use crate::analysis::importance::{Share, VariableImportance};
use crate::model::error::Result;
use crate::model::text::{counted, printable};

/// The bar of a variable that explains everything is this long.
const LONGEST_BAR: f64 = 30.0;

pub(super) fn percent(share: f64) -> String {
    format!("{:.0}%", 100.0 * share)
}

/// Writes each variable's share, how well the model fits, and the notes.
pub fn write(out: &mut dyn Write, importance: &VariableImportance) -> Result<()> {
    if importance
        .variables
        .iter()
        .any(|variable| variable.share > 0.0)
    {
        let row = |Share { name, share }: &Share| {
            vec![
                name.clone(),
                percent(*share),
                "█".repeat((share * LONGEST_BAR).round() as usize),
            ]
        };
        let rows: Vec<Vec<String>> = importance.variables.iter().map(row).collect();
        table::write(
            out,
            &[
                Heading::text("variable").pinned(),
                Heading::numeric("share").pinned(),
                Heading::text(""),
            ],
            &rows,
        )?;
    }
    notes(importance).try_for_each(|note| Ok(writeln!(out, "{}", printable(&note))?))
}

/// Says how well the model fits, and then gives the caveats.
pub(super) fn notes(importance: &VariableImportance) -> impl Iterator<Item = String> {
    let fit = importance.fit.map(|fit| {
        format!(
            "Over {}, a model explains {} of the variation of {} in those that it has not seen.",
            counted(importance.runs as u64, "run"),
            percent(fit),
            importance.metric
        )
    });
    fit.into_iter()
        .chain(importance.notes.iter().map(ToString::to_string))
}
