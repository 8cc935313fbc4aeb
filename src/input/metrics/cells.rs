//! Splitting a row of CSV or TSV into its cells.

use crate::input::records::{self, Record};

/// The character that a header has most of. A tab wins, since names may hold commas.
pub fn separator_of(header: &str) -> char {
    let outside_quotes: String = header.split('"').step_by(2).collect();
    let count = |separator: &char| outside_quotes.matches(*separator).count();
    let others = ['|', ';', ','].into_iter().max_by_key(count);
    others.filter(|_| !header.contains('\t')).unwrap_or('\t')
}

/// Calls `take` with the cells of a row, without their quotes and padding. Returns `None` if a quote is broken.
pub fn with_cells<T>(row: &str, separator: char, take: impl FnOnce(&[&str]) -> T) -> Option<T> {
    if !row.contains('"') {
        let mut cells = Vec::with_capacity(32);
        cells.extend(row.split([separator]).map(str::trim));
        return Some(take(&cells));
    }
    let split = records::split(&records::without_padding(row, separator), separator as u8).ok()?;
    let cells = split.records().get(0).into_iter().flat_map(Record::cells);
    Some(take(&cells.collect::<Vec<_>>()))
}
