//! This module splits the text of a table into lines of cells.

use super::cells::Cells;
use crate::model::error::{Error, Result, refuse};
use crate::model::number;

/// A spreadsheet may show these characters beside a number.
const AROUND_A_NUMBER: [char; 5] = [' ', '%', '$', '€', '£'];

/// A record is one line of a table, or several if a quoted cell holds line breaks.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    all_cells: &'a Cells,
    first: usize,
    /// This counts its cells, including empty ones at the end.
    pub length: usize,
    /// This is the number of its first line in the file, from 1.
    pub line: usize,
    /// This is true if an empty line stands above it.
    pub after_gap: bool,
}

impl<'a> Record<'a> {
    /// Iterates over the cells in the file's order, without their quotes.
    pub fn cells(self) -> impl DoubleEndedIterator<Item = &'a str> + ExactSizeIterator {
        (0..self.length).map(move |column| self.cell(column))
    }

    /// Returns a cell. A cell past the end is empty.
    pub fn cell(self, column: usize) -> &'a str {
        match column < self.length {
            true => self.all_cells.get(self.first + column),
            false => "",
        }
    }

    /// Counts the cells up to the last one that holds something.
    pub fn width(self) -> usize {
        self.cells()
            .rposition(|cell| !cell.trim().is_empty())
            .map_or(0, |last| last + 1)
    }

    /// Returns a cell without the spaces around it.
    pub fn trimmed(self, column: usize) -> &'a str {
        self.cell(column).trim()
    }

    /// Tells whether the record begins with a space, or has one beside each separator.
    pub fn is_padded(self) -> bool {
        let is_spaced =
            |at: usize| self.cell(at - 1).ends_with(' ') || self.cell(at).starts_with(' ');
        self.cell(0).starts_with(' ') || (self.width() > 1 && (1..self.width()).all(is_spaced))
    }

    /// Tells whether any cell is a number.
    pub fn has_number(self) -> bool {
        self.cells().any(is_number)
    }
}

/// Where a record is, among the cells and in the file.
#[derive(Clone, Copy)]
struct RecordPlace {
    first: u32,
    length: u32,
    line: u32,
    after_gap: bool,
}

/// The records of a text.
#[derive(Default)]
pub struct SplitText {
    cells: Cells,
    places: Vec<RecordPlace>,
}

impl SplitText {
    pub fn records(&self) -> Records<'_> {
        Records {
            cells: &self.cells,
            places: &self.places,
        }
    }

    pub fn remove(&mut self, at: usize) {
        self.places.remove(at);
    }
}

/// Some records in a row, to be used like a slice.
#[derive(Clone, Copy)]
pub struct Records<'a> {
    cells: &'a Cells,
    places: &'a [RecordPlace],
}

impl<'a> Records<'a> {
    pub fn len(self) -> usize {
        self.places.len()
    }

    pub fn is_empty(self) -> bool {
        self.places.is_empty()
    }

    fn record(self, place: &RecordPlace) -> Record<'a> {
        Record {
            all_cells: self.cells,
            first: place.first as usize,
            length: place.length as usize,
            line: place.line as usize,
            after_gap: place.after_gap,
        }
    }

    pub fn get(self, at: usize) -> Option<Record<'a>> {
        self.places.get(at).map(|place| self.record(place))
    }

    pub fn last(self) -> Option<Record<'a>> {
        self.places.last().map(|place| self.record(place))
    }

    pub fn iter(self) -> impl Iterator<Item = Record<'a>> {
        self.places.iter().map(move |place| self.record(place))
    }

    /// Returns the first `count` records, or all if there are fewer.
    pub fn take(self, count: usize) -> Self {
        let places = &self.places[..count.min(self.len())];
        Self { places, ..self }
    }

    /// Returns the records after the first `count`.
    pub fn skip(self, count: usize) -> Self {
        let places = &self.places[count.min(self.len())..];
        Self { places, ..self }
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
pub fn split(text: &str, separator: u8) -> Result<SplitText> {
    Cells::check_size(text)?;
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
    let mut split = SplitText::default();
    let mut after_gap = false;
    let mut line = 1;
    let mut counted_to = 0;
    let mut reader = builder.from_reader(text.as_bytes());
    let mut record = csv::StringRecord::new();
    while (reader.read_record(&mut record)).map_err(|error| Error::invalid(error.to_string()))? {
        // The reader skips empty lines, and its position may lie before them.
        let position = record
            .position()
            .map_or(0, |position| position.byte() as usize);
        let start = text.len() - text[position..].trim_start_matches(['\r', '\n']).len();
        let breaks = &text[text[..start].trim_end_matches(['\r', '\n']).len()..start];
        line += line_breaks(&text.as_bytes()[counted_to..start]);
        counted_to = start;
        after_gap |= line_breaks(breaks.as_bytes()) > 1;
        let is_empty = record.iter().all(|cell| cell.trim().is_empty());
        if !is_empty {
            split.places.push(RecordPlace {
                first: split.cells.len() as u32,
                length: record.len() as u32,
                line: line as u32,
                after_gap,
            });
            for cell in &record {
                match cell.contains('\r') {
                    true => split
                        .cells
                        .push(&cell.replace("\r\n", "\n").replace('\r', "\n")),
                    false => split.cells.push(cell),
                }
            }
        }
        after_gap = is_empty;
    }
    Ok(split)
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
