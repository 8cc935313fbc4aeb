//! CSV and TSV as spreadsheets save them and as people type them.

use std::collections::HashSet;

use crate::model::error::{Error, Result, refuse};
use crate::model::number;
use crate::model::text::{counted, excerpt};

pub struct Table {
    pub names: Vec<String>,
    pub rows: Vec<Vec<String>>,
    /// The lines above the header.
    pub titles: Vec<String>,
}

struct Record {
    cells: Vec<String>,
    line: usize,
    after_gap: bool,
}

impl Record {
    /// Up to the last cell that holds something.
    fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.trim().is_empty()).map_or(0, |last| last + 1)
    }

    fn is_spaced(&self) -> bool {
        self.width() > 1 && self.cells[1..self.width()].iter().all(|cell| cell.starts_with(' '))
    }

    fn has_number(&self) -> bool {
        self.cells.iter().any(|cell| number::parse(cell.trim()).is_some())
    }
}

/// Tries each separator, and takes the one that makes a table of the text. `usual` is what the file's name suggests.
pub fn read(text: &str, usual: u8) -> Result<Table> {
    let text = text.trim_end_matches('\x1a');
    if text.contains('\0') {
        refuse!("this is not a text file (it holds NUL bytes)");
    }
    if let [b's', b'e', b'p', b'=', separator, b'\r' | b'\n', ..] = *text.as_bytes() {
        return with_separator(&text[5..], separator);
    }
    let attempt = |separator| with_separator(text, separator);
    let present = [b'\t', b';', b',', b'|'].into_iter().filter(|separator| text.as_bytes().contains(separator));
    let mut tables: Vec<_> =
        present.clone().filter_map(|separator| Some((separator, attempt(separator).ok()?))).collect();
    tables.retain(|(_, table)| table.names.len() > 1);
    tables.sort_by_key(|(separator, table)| (*separator != b'\t', *separator == b'|', usize::MAX - table.names.len()));
    if let [(first, one), (second, other), ..] = &tables[..]
        && *first != b'\t'
        && *second != b'|'
        && one.names.len() == other.names.len()
    {
        let (first, second) = (*first as char, *second as char);
        refuse!("both '{first}' and '{second}' could be the separator; say which in a first line such as sep={first}");
    }
    if let Some((_, table)) = tables.into_iter().next() {
        return Ok(table);
    }
    // Either one column, or a fault: the separator that the header holds most of names the fault best.
    let header = text.lines().find(|line| !line.trim().is_empty()).unwrap_or("");
    let uses = |separator: &u8| header.bytes().filter(|byte| byte == separator).count();
    attempt(present.filter(|separator| *separator != b'|' && uses(separator) > 0).max_by_key(uses).unwrap_or(usual))
}

fn with_separator(text: &str, separator: u8) -> Result<Table> {
    let mut records = split(text, separator)?;
    // In `a, b` over `1, 2` the space belongs to the separator.
    if records.get(count_titles(&records)).is_some_and(Record::is_spaced) {
        records = split(&without_spacing(text, separator as char), separator)?;
    }
    // Markdown rules off its header.
    let is_rule = |record: &Record| record.cells.concat().chars().all(|letter| matches!(letter, '-' | ':' | ' '));
    if separator == b'|' && records.get(1).is_some_and(|record| is_rule(record) && record.cells.concat().contains("--"))
    {
        records.remove(1);
    }
    arrange(records)
}

/// Drops the spaces around each separator outside quotes.
fn without_spacing(text: &str, separator: char) -> String {
    let (mut kept, mut in_quotes, mut has_just_closed) = (String::with_capacity(text.len()), false, false);
    for letter in text.chars() {
        let opens_cell = kept.is_empty() || kept.ends_with([separator, '\n', '\r']);
        let closes = in_quotes && letter == '"';
        in_quotes = if letter == '"' { !in_quotes && (opens_cell || has_just_closed) } else { in_quotes };
        has_just_closed = closes;
        if letter == separator && !in_quotes {
            kept.truncate(kept.trim_end_matches(' ').len());
        }
        if in_quotes || letter != ' ' || !kept.ends_with(separator) {
            kept.push(letter);
        }
    }
    kept
}

/// The rows that hold something.
fn split(text: &str, separator: u8) -> Result<Vec<Record>> {
    let fault = quoting_fault(text.as_bytes(), separator);
    // Programs write TSV with no quoting at all, so there a stray quote is just a character.
    if let Some(offset) = fault.filter(|_| separator != b'\t') {
        let line = line_breaks(&text.as_bytes()[..offset]) + 1;
        refuse!("line {line}: a quoted cell does not end at a closing quote; inside quotes, write \" as \"\"");
    }
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true).quoting(fault.is_none());
    let (mut records, mut after_gap, mut line, mut counted_to) = (Vec::new(), false, 1, 0);
    for record in builder.from_reader(text.as_bytes()).records() {
        let record = record.map_err(|error| Error::invalid(error.to_string()))?;
        // The reader skips empty lines, and its position may lie before them.
        let position = record.position().map_or(0, |position| position.byte() as usize);
        let start = text.len() - text[position..].trim_start_matches(['\r', '\n']).len();
        let breaks = &text[text[..start].trim_end_matches(['\r', '\n']).len()..start];
        line += line_breaks(&text.as_bytes()[counted_to..start]);
        counted_to = start;
        after_gap |= line_breaks(breaks.as_bytes()) > 1;
        let cells = record.iter().map(|cell| cell.replace("\r\n", "\n").replace('\r', "\n")).collect();
        let record = Record { cells, line, after_gap };
        after_gap = record.width() == 0;
        if !after_gap {
            records.push(record);
        }
    }
    Ok(records)
}

fn line_breaks(bytes: &[u8]) -> usize {
    let count = |wanted| memchr::memchr_iter(wanted, bytes).count();
    if bytes.contains(&b'\n') { count(b'\n') } else { count(b'\r') }
}

/// Where a quoted cell begins that never closes, or goes on after its closing quote. The csv crate passes over both.
fn quoting_fault(bytes: &[u8], separator: u8) -> Option<usize> {
    let is_boundary = |at: usize| bytes.get(at).is_none_or(|&byte| matches!(byte, b'\r' | b'\n') || byte == separator);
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

/// How many records stand above the header.
fn count_titles(records: &[Record]) -> usize {
    const MOST_TITLES: usize = 8;
    let comments = records.iter().take_while(|record| record.cells[0].starts_with('#')).count();
    // `# of items` may be a name, so what follows must look more like a header than like a row.
    if let (1.., [header, first, ..]) = (comments, &records[comments..])
        && !header.has_number()
        && (first.has_number() || header.width() != records[comments - 1].width() || header.width() == 1)
    {
        return comments;
    }
    // Above a single column, only the one empty line of the file tells a title.
    if let [title, header, rows @ ..] = records
        && title.cells[0].trim().contains(' ')
        && header.after_gap
        && !rows.is_empty()
        && records.iter().all(|record| record.width() == 1)
        && !rows.iter().any(|row| row.after_gap)
    {
        return 1;
    }
    let is_header = |at: usize| {
        let (above, header) = (&records[..at], &records[at]);
        let are_lone_cells = above.iter().all(|record| record.width() == 1);
        // A spreadsheet pads a title with separators. An unpadded line may instead be the header of a single column,
        // whose rows are sentences with commas.
        let is_padded = are_lone_cells && above.iter().all(|record| record.cells.len() > 1);
        let is_prose = header.cells[1..].iter().any(|cell| cell.starts_with(' '));
        let has_rows = records.get(at + 1).is_some_and(|row| row.cells.len() == header.cells.len());
        let stands_apart = header.after_gap || (are_lone_cells && !is_prose && has_rows);
        let narrower = above.iter().all(|record| record.width() < header.width());
        let full = header.cells[..header.width()].iter().skip(1).all(|cell| !cell.trim().is_empty());
        // Names may be numbers, such as years, but hardly the first one.
        let named = !header.has_number() || (is_padded && number::parse(header.cells[0].trim()).is_none());
        narrower && named && full && (is_padded || stands_apart)
    };
    let widest = records.iter().take(MOST_TITLES + 1).map(Record::width).max().unwrap_or(0);
    let first_wide = records.iter().position(|record| record.width() == widest);
    first_wide.filter(|&at| at > 0 && is_header(at)).unwrap_or(0)
}

fn arrange(mut records: Vec<Record>) -> Result<Table> {
    let titles = records.drain(..count_titles(&records)).map(|title| excerpt(title.cells[0].trim(), 40)).collect();
    let Some((header, body)) = records.split_first() else { refuse!("the file is empty; a table needs a header row") };
    for record in body {
        if record.cells.len() < header.width() || record.width() > header.cells.len() {
            let (line, found, wanted) = (record.line, counted(record.cells.len() as u64, "cell"), header.width());
            let hint = if record.width() > wanted { "; put quotes around a cell that holds the separator" } else { "" };
            refuse!("line {line} has {found}, but the header on line {} has {wanted}{hint}", header.line);
        }
    }
    let cell = |record: &Record, column: usize| record.cells.get(column).cloned().unwrap_or_default();
    let used = |column: &usize| records.iter().any(|record| !cell(record, *column).trim().is_empty());
    let columns: Vec<usize> = (0..header.cells.len()).filter(used).collect();
    let name = |&column: &usize| match cell(header, column).trim() {
        "" => format!("column{}", column + 1),
        name => name.to_owned(),
    };
    let names: Vec<String> = columns.iter().map(name).collect();
    let mut seen = HashSet::new();
    if let Some(name) = names.iter().find(|name| !seen.insert(*name)) {
        refuse!("the header on line {} names '{name}' twice", header.line);
    }
    let rows = body.iter().map(|record| columns.iter().map(|&column| cell(record, column)).collect()).collect();
    Ok(Table { names, rows, titles })
}
