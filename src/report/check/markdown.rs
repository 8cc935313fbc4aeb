//! A check in Markdown, for a pull request or the summary of a CI job.

use std::io::Write;

use super::{missing, tables, words};
use crate::analysis::gate::GateVerdict;
use crate::model::error::Result;
use crate::report::markdown::{self, escape};
use crate::results::check::CheckAnswer;

/// A list is cut after this many items, since a comment on a pull request has a limited size.
const MOST_ITEMS: usize = 20;

/// Writes the verdict as a heading, then the missing evidence, the tables and the caveats.
pub fn write(out: &mut dyn Write, answer: &CheckAnswer) -> Result<()> {
    let mark = match answer.verdict() {
        GateVerdict::Pass => '✅',
        GateVerdict::Fail => '❌',
        GateVerdict::Undecided => '❔',
    };
    let name = escape(&answer.experiment);
    writeln!(out, "### {mark} {name}: {}\n", answer.verdict().name())?;
    writeln!(out, "{}\n", escape(&words::summary(answer)))?;
    write_list(out, "Missing evidence", &missing::sentences(answer))?;
    for table in tables::all(answer) {
        writeln!(out, "**{}**\n", escape(&table.title))?;
        markdown::write_table(out, &table.headings, &table.rows)?;
        writeln!(out)?;
    }
    write_list(out, "Caveats", &words::notes(answer))
}

fn write_list(out: &mut dyn Write, title: &str, items: &[String]) -> Result<()> {
    if items.is_empty() {
        return Ok(());
    }
    writeln!(out, "**{title}**\n")?;
    for item in items.iter().take(MOST_ITEMS) {
        writeln!(out, "- {}", escape(item))?;
    }
    if items.len() > MOST_ITEMS {
        writeln!(out, "- and {} more", items.len() - MOST_ITEMS)?;
    }
    Ok(writeln!(out)?)
}
