//! This module splits the text of a table into lines of cells.

use crate::model::error::{Error, Result, refuse};
use crate::model::number;

/// A spreadsheet may show these characters beside a number.
const AROUND_A_NUMBER: [char; 5] = [' ', '%', '$', '€', '£'];

/// A record is one line of a table, or several if a quoted cell holds line breaks.
pub struct Record {
    /// The cells are in the file's order, without their quotes.
    pub cells: Vec<String>,
    /// This is the number of its first line in the file, from 1.
    pub line: usize,
    /// This is true if an empty line stands above it.
    pub after_gap: bool,
}

impl Record {
    /// Counts the cells up to the last one that holds something.
    pub fn width(&self) -> usize {
        self.cells
            .iter()
            .rposition(|cell| !cell.trim().is_empty())
            .map_or(0, |last| last + 1)
    }

    /// Returns a cell without the spaces around it. A cell past the end is empty.
    pub fn trimmed(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |cell| cell.trim())
    }

    /// Tells whether the record begins with a space, or has one beside each separator.
    pub fn is_padded(&self) -> bool {
        let is_spaced = |pair: &[String]| pair[0].ends_with(' ') || pair[1].starts_with(' ');
        self.cells[0].starts_with(' ')
            || (self.width() > 1 && self.cells[..self.width()].windows(2).all(is_spaced))
    }

    /// Tells whether any cell is a number.
    pub fn has_number(&self) -> bool {
        self.cells.iter().any(|cell| is_number(cell))
    }
}

/// Tells whether a cell is a number, also as a spreadsheet shows one: `1,5`, `12%`, `$3`.
pub fn is_number(cell: &str) -> bool {
    let bare = cell.trim_matches(AROUND_A_NUMBER);
    number::parse(&bare.replace(',', "")).is_some()
}

/// Returns the number in a cell. Of point and comma, the one that is not `decimal_mark` groups the digits.
pub fn figure(cell: &str, decimal_mark: char) -> Option<f64> {
    let grouping = if decimal_mark == '.' { ',' } else { '.' };
    cell.trim_matches(AROUND_A_NUMBER)
        .replace(grouping, "")
        .replace(decimal_mark, ".")
        .parse()
        .ok()
}

/// Drops the spaces around each cell, but none inside quotes.
pub fn without_padding(text: &str, separator: char) -> String {
    let mut kept = String::with_capacity(text.len());
    let mut in_quotes = false;
    let mut has_just_closed = false;
    for letter in text.chars() {
        let opens_cell = kept.is_empty() || kept.ends_with([separator, '\n', '\r']);
        let closes = in_quotes && letter == '"';
        if letter == '"' {
            in_quotes = !in_quotes && (opens_cell || has_just_closed);
        }
        has_just_closed = closes;
        if !in_quotes && letter == ' ' && opens_cell {
            continue;
        }
        if !in_quotes && [separator, '\n', '\r'].contains(&letter) {
            kept.truncate(kept.trim_end_matches(' ').len());
        }
        kept.push(letter);
    }
    kept.truncate(kept.trim_end_matches(' ').len());
    kept
}

/// Splits the text into records, leaving out the empty ones.
pub fn split(text: &str, separator: u8) -> Result<Vec<Record>> {
    let fault = quoting_fault(text.as_bytes(), separator);
    // Programs write TSV with no quoting at all, so there a stray quote is just a character.
    if let Some(offset) = fault.filter(|_| separator != b'\t') {
        let line = line_breaks(&text.as_bytes()[..offset]) + 1;
        refuse!(
            "line {line}: a quoted cell does not end at a closing quote; inside quotes, write \" as \"\""
        );
    }
    let mut builder = csv::ReaderBuilder::new();
    builder
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .quoting(fault.is_none());
    let mut records = Vec::new();
    let mut after_gap = false;
    let mut line = 1;
    let mut counted_to = 0;
    for record in builder.from_reader(text.as_bytes()).records() {
        let record = record.map_err(|error| Error::invalid(error.to_string()))?;
        // The reader skips empty lines, and its position may lie before them.
        let position = record
            .position()
            .map_or(0, |position| position.byte() as usize);
        let start = text.len() - text[position..].trim_start_matches(['\r', '\n']).len();
        let breaks = &text[text[..start].trim_end_matches(['\r', '\n']).len()..start];
        line += line_breaks(&text.as_bytes()[counted_to..start]);
        counted_to = start;
        after_gap |= line_breaks(breaks.as_bytes()) > 1;
        let cells = record
            .iter()
            .map(|cell| cell.replace("\r\n", "\n").replace('\r', "\n"))
            .collect();
        let record = Record {
            cells,
            line,
            after_gap,
        };
        after_gap = record.width() == 0;
        if !after_gap {
            records.push(record);
        }
    }
    Ok(records)
}

/// Counts the line breaks, which are CR only in a text without LF.
fn line_breaks(bytes: &[u8]) -> usize {
    let count = |wanted| memchr::memchr_iter(wanted, bytes).count();
    if bytes.contains(&b'\n') {
        count(b'\n')
    } else {
        count(b'\r')
    }
}

/// Finds a quoted cell that never closes, or goes on after its closing quote. The csv crate passes over both.
fn quoting_fault(bytes: &[u8], separator: u8) -> Option<usize> {
    let is_boundary = |at: usize| {
        bytes
            .get(at)
            .is_none_or(|&byte| matches!(byte, b'\r' | b'\n') || byte == separator)
    };
    let mut quotes = memchr::memchr_iter(b'"', bytes).peekable();
    while let Some(opening) = quotes.find(|&at| at == 0 || is_boundary(at - 1)) {
        loop {
            match quotes.next() {
                Some(at) if quotes.next_if_eq(&(at + 1)).is_some() => {}
                Some(at) if is_boundary(at + 1) => break,
                _ => return Some(opening),
            }
        }
    }
    None
}
