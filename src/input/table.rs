//! This module reads CSV and TSV as spreadsheets save them and as people type them.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::HashSet;

use super::cells::Cells;
use super::layout;
use super::records::{Record, Records, is_number, split, without_padding};
use crate::model::error::{Result, refuse};
use crate::model::text::{counted, excerpt};

/// These separators are tried when none is named.
const SEPARATORS: [u8; 4] = *b"\t;,|";

/// The options are what the user says about a table, so that it need not be guessed.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Options {
    /// This is the number of the header's line, from 1.
    pub header: Option<usize>,
    /// This is the ASCII character between cells.
    pub separator: Option<u8>,
}

/// A table is one reading of a text, with a cell for each name in each row.
pub struct Table {
    /// The names of the columns are distinct and not empty.
    pub names: Vec<String>,
    /// There is a column for each name. Its cells are those of the rows below the header that hold something.
    pub columns: Vec<Cells>,
    /// Each warning names a line that was skipped or may be misread.
    pub warnings: Vec<String>,
    /// This is the separator that the reading used.
    pub separator: u8,
    /// This is true if lines above the header were taken for titles.
    has_titles: bool,
}

impl Table {
    pub fn row_count(&self) -> usize {
        self.columns.first().map_or(0, Cells::len)
    }

    /// Iterates over the cells of one row.
    pub fn row(&self, at: usize) -> impl Iterator<Item = &str> {
        self.columns.iter().map(move |column| column.get(at))
    }

    /// Iterates over the names, and then over the cells row by row.
    pub fn texts(&self) -> impl Iterator<Item = &str> {
        let cells = (0..self.row_count()).flat_map(|at| self.row(at));
        self.names.iter().map(String::as_str).chain(cells)
    }

    /// Drops the first character of each name and cell for which `is_escaped` returns true.
    pub fn unescape(&mut self, is_escaped: impl Fn(&str) -> bool) {
        for name in self.names.iter_mut().filter(|name| is_escaped(name)) {
            name.remove(0);
        }
        for column in &mut self.columns {
            column.rewrite(|cell| is_escaped(cell).then(|| cell.chars().skip(1).collect()));
        }
    }
}

/// Reads a table. `usual` is the separator that the file's name suggests.
pub fn read(text: &str, usual: u8, mut options: Options) -> Result<Table> {
    let mut text = Cow::Borrowed(text.trim_end_matches('\x1a'));
    if text.contains('\0') {
        refuse!("this is not a text file (it holds NUL bytes)");
    }
    if text.starts_with("```") && options.header.is_none() {
        refuse!("line 1 is the fence of a Markdown code block; remove it and the closing one");
    }
    if let [b's', b'e', b'p', b'=', separator, b'\r' | b'\n', ..] = *text.as_bytes() {
        options.separator.get_or_insert(separator);
        text.to_mut().drain(..5);
    }
    if let Some(line) = options.header {
        text = blank_above(&text, line)?.into();
    }
    let attempt = |separator| {
        let is_expected = options.separator.is_some() || separator == usual || separator == b'\t';
        with_separator(&text, separator, is_expected, options.header.is_none())
    };
    let mut table = match options.separator {
        Some(separator) => attempt(separator),
        None => best_reading(&text, usual, attempt),
    }?;
    if options.header.is_some() {
        table.warnings.clear();
    }
    Ok(table)
}

/// Empties the lines above the header, which may hold anything. The other lines keep their numbers.
fn blank_above(text: &str, header: usize) -> Result<String> {
    let line_break = if text.contains('\n') { "\n" } else { "\r" };
    let mut lines = text
        .split_inclusive(line_break)
        .skip(header.saturating_sub(1))
        .peekable();
    match lines.peek() {
        None => refuse!("the option 'header' is {header}, but the file ends before that line"),
        Some(line)
            if line
                .bytes()
                .all(|byte| byte.is_ascii_whitespace() || SEPARATORS.contains(&byte)) =>
        {
            refuse!("the option 'header' is {header}, but that line holds no names")
        }
        Some(_) => Ok(line_break.repeat(header.saturating_sub(1)) + &lines.collect::<String>()),
    }
}

/// Tries each separator that the text holds, and takes the one that makes the best table of it.
fn best_reading(text: &str, usual: u8, attempt: impl Fn(u8) -> Result<Table>) -> Result<Table> {
    let present = SEPARATORS
        .into_iter()
        .filter(|separator| text.as_bytes().contains(separator));
    let mut tables: Vec<Table> = present
        .clone()
        .filter_map(|separator| attempt(separator).ok())
        .collect();
    tables.retain(|table| table.names.len() > 1);
    let rank = |table: &Table| {
        (
            table.has_titles,
            table.separator != b'\t',
            table.separator == b'|',
        )
    };
    tables.sort_by_key(|table| (rank(table), Reverse(table.names.len())));
    if let [best, next, ..] = &mut tables[..]
        && rank(best) == rank(next)
    {
        let first = best.separator as char;
        let second = next.separator as char;
        let ambiguity = format!("both '{first}' and '{second}' could be the separator");
        if best.names.len() == next.names.len() {
            refuse!("{ambiguity}; say which with the option separator = \"{first}\"");
        }
        best.warnings.push(format!(
            "{ambiguity}; took '{first}', which the option 'separator' confirms or changes"
        ));
    }
    if let Some(table) = tables.into_iter().next() {
        return Ok(table);
    }
    // The table has either one column or an error. The most frequent separator in the header gives the best error
    // message.
    let header = text
        .lines()
        .find(|line| !line.trim().is_empty())
        .unwrap_or("");
    let uses = |separator: &u8| header.bytes().filter(|byte| byte == separator).count();
    let in_header = present
        .clone()
        .filter(|separator| *separator != b'|' && uses(separator) > 0)
        .max_by_key(uses);
    let mut table = attempt(in_header.unwrap_or(usual))?;
    let is_in_rows = |separator: &char| {
        let cells = table.columns.iter().take(1).flat_map(Cells::iter);
        cells.filter(|cell| cell.contains(*separator)).count() * 2 > table.row_count()
    };
    let unused = present
        .filter(|separator| *separator != usual)
        .map(char::from)
        .find(is_in_rows);
    if let Some(other) = unused
        && table.names.len() == 1
    {
        table.warnings.push(format!(
            "read as the one column '{}', though most rows hold {other:?}; \
             the options 'header' and 'separator' confirm or change that",
            excerpt(&table.names[0], 40)
        ));
    }
    Ok(table)
}

/// Reads the text with one separator. `may_skip` allows it to leave out titles and totals.
fn with_separator(text: &str, separator: u8, is_expected: bool, may_skip: bool) -> Result<Table> {
    let count_titles = |records: Records| {
        if may_skip {
            layout::count_titles(records, is_expected)
        } else {
            0
        }
    };
    let mut parts = split(text, separator)?;
    let header = parts.records().get(count_titles(parts.records()));
    if separator == b' ' || header.is_some_and(Record::is_padded) {
        drop(parts);
        parts = split(&without_padding(text, separator as char), separator)?;
    }
    let count = count_titles(parts.records());
    if separator == b'|' && parts.records().get(count + 1).is_some_and(is_markdown_rule) {
        parts.remove(count + 1);
    }
    let records = parts.records();
    let (titles, mut body) = (records.take(count), records.skip(count + 1));
    let Some(header) = records.get(count) else {
        refuse!("the file is empty; a table needs a header row")
    };
    check_lengths(header, body)?;
    let mut warnings = Vec::from_iter(title_warning(titles, header));
    let above = body.take(body.len().saturating_sub(1));
    if let Some(last) = body.last()
        && may_skip
        && layout::is_clearly_totals(last, above)
    {
        let line = header.line;
        warnings.push(format!(
            "took line {} for totals and skipped it; the option header = {line} keeps it",
            last.line
        ));
        body = above;
    }
    warnings.extend(layout_warnings(header, body));
    let is_used = |&column: &usize| {
        [header]
            .into_iter()
            .chain(body.iter())
            .any(|record| !record.trimmed(column).is_empty())
    };
    let used: Vec<usize> = (0..header.length).filter(is_used).collect();
    let column = |&at: &usize| body.iter().map(|row| row.cell(at)).collect();
    Ok(Table {
        names: names(header, &used)?,
        columns: used.iter().map(column).collect(),
        warnings,
        separator,
        has_titles: !titles.is_empty(),
    })
}

/// Tells whether a record is the line of dashes below the header of a Markdown table.
fn is_markdown_rule(record: Record) -> bool {
    let text = String::from_iter(record.cells());
    text.contains("--") && text.chars().all(|letter| matches!(letter, '-' | ':' | ' '))
}

/// Refuses a row with more or fewer cells than the header.
fn check_lengths(header: Record, body: Records) -> Result<()> {
    let wanted = header.width();
    let Some(row) = body
        .iter()
        .find(|row| row.length < wanted || row.width() > header.length)
    else {
        return Ok(());
    };
    let found = counted(row.length as u64, "cell");
    let hint = if row.width() > wanted {
        "put quotes around a cell that holds the separator, or "
    } else {
        ""
    };
    refuse!(
        "line {} has {found}, but the header on line {} has {wanted}; \
         {hint}set the option 'header' if the names are on another line",
        row.line,
        header.line
    )
}

/// Says which lines were skipped above the header.
fn title_warning(titles: Records, header: Record) -> Option<String> {
    let first = titles.get(0)?;
    let lines = match titles.skip(1).last() {
        Some(last) => format!("lines {} to {}", first.line, last.line),
        None => format!("line {}", first.line),
    };
    let text = excerpt(first.trimmed(0), 40);
    Some(format!(
        "skipped {lines} ('{text}') as a title; the option header = {} confirms that",
        header.line
    ))
}

/// Says which lines may be misread, and how to accept the reading.
fn layout_warnings(header: Record, body: Records) -> Vec<String> {
    let mut warnings = Vec::new();
    let accept = format!("the option header = {} accepts that", header.line);
    if is_number(header.cell(0)) {
        warnings.push(format!(
            "line {} is read as the header, though it begins with a number; {accept}",
            header.line
        ));
    } else if let Some(cell) = layout::find_value_in_header(header, body) {
        warnings.push(format!(
            "line {} is read as the header, though '{}' looks like the cells below it; \
             if it is a row, add a line of names above it, and otherwise {accept}",
            header.line,
            excerpt(cell, 40)
        ));
    }
    if let Some(Record { line, .. }) = body.get(0)
        && layout::has_second_header(header, body)
    {
        warnings.push(format!(
            "line {line} looks like units or a second header, but is read as a row; \
             {accept}, and header = {line} takes the names from it"
        ));
    }
    if let Some(row) = layout::find_totals(body) {
        warnings.push(format!(
            "line {} looks like totals, but is read as a row; {accept}",
            row.line
        ));
    }
    let is_padded_number = |cell: &str| cell.trim_matches(' ') != cell && is_number(cell);
    if let Some(row) = body.iter().find(|row| row.cells().any(is_padded_number)) {
        warnings.push(format!(
            "line {} has spaces around a number, which stay in the cell; {accept}",
            row.line
        ));
    }
    warnings
}

/// Names the columns, and refuses a name that is used twice.
fn names(header: Record, columns: &[usize]) -> Result<Vec<String>> {
    let name = |&column: &usize| match header.trimmed(column) {
        "" => format!("column{}", column + 1),
        name => name.to_owned(),
    };
    let names: Vec<String> = columns.iter().map(name).collect();
    let mut seen = HashSet::new();
    if let Some(name) = names.iter().find(|name| !seen.insert(*name)) {
        let line = header.line;
        refuse!(
            "the header on line {line} names '{name}' twice; set the option 'header' if the names are on another line"
        );
    }
    Ok(names)
}
