//! This module distinguishes a table's titles, second header and totals from its header and rows.

use super::records::{Record, Records, figure, is_number};

/// The header is looked for below at most this many titles.
const MOST_TITLES: usize = 8;
/// The header is compared with at most this many rows.
const ROWS_COMPARED: usize = 1000;
/// A cell with more words than this is more likely a value than the name of a column.
const LONGEST_NAME_IN_WORDS: usize = 3;
/// These words stand for a missing number, in lower case.
const NO_VALUE: [&str; 9] = ["", "-", "?", "na", "n/a", "nan", "inf", "none", "null"];
/// These words begin a row of totals, in lower case.
const TOTALS: [&str; 5] = ["total", "totals", "grand total", "subtotal", "sum"];
/// These common units are known without brackets, in lower case.
const UNITS: &str =
    "% s ms us µs ns sec seconds min h hz bytes kb mb gb kib mib gib mg g kg mm cm m km °c usd eur";

/// Counts the records above the header. `is_expected` says that the separator is unlikely to be part of a cell.
pub fn count_titles(records: Records, is_expected: bool) -> usize {
    let comments = records
        .iter()
        .take_while(|record| record.cell(0).starts_with('#'))
        .count();
    // `# of items` may be a name, so what follows must look more like a header than like a row.
    if let Some(last_comment) = records.take(comments).last()
        && let Some((header, first)) = records.get(comments).zip(records.get(comments + 1))
        && !header.has_number()
        && (first.has_number() || header.width() != last_comment.width() || header.width() == 1)
    {
        return comments;
    }
    // With a single column, a title can be recognized only by being followed by the file's only empty line.
    let rows = records.skip(2);
    if let Some((title, header)) = records.get(0).zip(records.get(1))
        && title.trimmed(0).contains(' ')
        && header.after_gap
        && !rows.is_empty()
        && records.iter().all(|record| record.width() == 1)
        && !rows.iter().any(|row| row.after_gap)
    {
        return 1;
    }
    let widest = records
        .iter()
        .take(MOST_TITLES + 1)
        .map(Record::width)
        .max();
    let Some((at @ 1.., header)) = records
        .iter()
        .enumerate()
        .find(|(_, record)| Some(record.width()) == widest)
    else {
        return 0;
    };
    let titles = records.take(at);
    if is_number(header.cell(0))
        || (1..header.width()).any(|column| header.trimmed(column).is_empty())
    {
        return 0;
    }
    // A spreadsheet fills a title's line with separators. Only then may names be numbers, such as years.
    if titles
        .iter()
        .all(|title| title.width() == 1 && title.length > 1)
    {
        return at;
    }
    // A line without separators could also be the header of a single column of sentences or lists.
    let is_prose = header.cells().skip(1).any(|cell| cell.starts_with(' '));
    let heads = |row: Record| row.length == header.length && (is_expected || row.has_number());
    let are_bare = titles.iter().all(|title| title.width() == 1)
        && !is_prose
        && records.get(at + 1).is_some_and(heads);
    if !header.has_number() && (header.after_gap || are_bare) {
        at
    } else {
        0
    }
}

/// Tells whether the first row looks like units or more names. Words above numbers are not enough, since answers and
/// settings mix the two: the word must be a unit, or the row or the header must have a gap.
pub fn has_second_header(header: Record, rows: Records) -> bool {
    let Some(first) = rows.get(0) else {
        return false;
    };
    let rest = rows.skip(1);
    let is_value = |cell: &&str| !NO_VALUE.iter().any(|word| cell.eq_ignore_ascii_case(word));
    let heads_numbers = |column: usize| {
        let mut values = rest
            .iter()
            .map(|row| row.trimmed(column))
            .filter(is_value)
            .peekable();
        values.peek().is_some() && values.all(is_number)
    };
    let is_heading = |column: usize| {
        // An index in the first column often has no name, and the same goes for notes in the last column.
        let is_unnamed = column > 0 && header.trimmed(column).is_empty();
        let has_gap = is_unnamed || first.trimmed(0).is_empty();
        (is_unnamed && column < header.width())
            || ((has_gap || is_unit(first.trimmed(column))) && heads_numbers(column))
    };
    let mut words = (0..first.width()).filter(|&column| is_value(&first.trimmed(column)));
    let is_dashes = first
        .cells()
        .all(|cell| cell.trim_matches([' ', '-']).is_empty());
    is_dashes || (!first.has_number() && words.any(is_heading))
}

/// Finds a cell of the header that looks like the cells below it, which suggests that the table has no header.
pub fn find_value_in_header<'a>(header: Record<'a>, rows: Records) -> Option<&'a str> {
    let rows = rows.take(ROWS_COMPARED);
    let is_year = |cell: &str| {
        cell.parse()
            .is_ok_and(|year: u16| (1900..2100).contains(&year))
    };
    let is_sentence = |cell: &str| cell.contains(' ') && cell.ends_with(['.', '?', '!']);
    let is_prose = |cell: &str| cell.split_whitespace().count() > LONGEST_NAME_IN_WORDS;
    let without_digits = |cell: &str| cell.replace(|letter: char| letter.is_ascii_digit(), "");
    let is_value = |&column: &usize| {
        let name = header.trimmed(column);
        let below = || rows.iter().map(|row| row.trimmed(column));
        let is_like = |cell: &str| match is_number(name) {
            true => is_number(cell) && is_year(name) == is_year(cell),
            false => {
                (is_sentence(name) && is_sentence(cell))
                    || (is_prose(name) && is_prose(cell))
                    || (without_digits(name) != name
                        && without_digits(name) == without_digits(cell))
            }
        };
        !name.is_empty()
            && (below().any(|cell| cell == name)
                || 2 * below().filter(|cell| is_like(cell)).count() > rows.len())
    };
    let column = (0..header.width()).find(is_value)?;
    Some(header.trimmed(column))
}

/// Tells whether a cell is in brackets or has a common unit, as `tokens/s` does.
fn is_unit(cell: &str) -> bool {
    let is_known = |part: &str| UNITS.split(' ').any(|unit| unit.eq_ignore_ascii_case(part));
    (cell.starts_with(['[', '(']) && cell.ends_with([']', ')'])) || cell.split('/').any(is_known)
}

/// Finds a row of totals. Only the last row and the first with such a word are added up, which keeps the cost linear.
pub fn find_totals(rows: Records) -> Option<Record> {
    let candidates = [
        rows.len().checked_sub(1),
        rows.iter().position(has_totals_label),
    ];
    candidates
        .into_iter()
        .flatten()
        .find_map(|at| rows.get(at).filter(|row| is_totals(*row, rows.take(at))))
}

/// Tells whether a row sums up several others, has no text but its label, and lacks a cell that they all have.
pub fn is_clearly_totals(row: Record, above: Records) -> bool {
    let texts = row
        .cells()
        .filter(|cell| !cell.trim().is_empty() && !is_number(cell))
        .count();
    let is_filled_above =
        |column: usize| above.iter().all(|other| !other.trimmed(column).is_empty());
    let is_incomplete =
        (0..row.length).any(|column| row.trimmed(column).is_empty() && is_filled_above(column));
    above.len() > 1 && texts == 1 && is_incomplete && is_totals(row, above)
}

/// Tells whether a row begins with a word for totals.
fn has_totals_label(row: Record) -> bool {
    let label = row
        .cells()
        .map(|cell| cell.trim())
        .find(|cell| !cell.is_empty())
        .unwrap_or("");
    TOTALS
        .iter()
        .any(|word| label.trim_end_matches(':').eq_ignore_ascii_case(word))
}

/// Tells whether a row has a word for totals and figures, each of which is the sum of its column.
fn is_totals(row: Record, above: Records) -> bool {
    let is_sum = |column: usize, decimal_mark: char| {
        let sum: f64 = above
            .iter()
            .filter_map(|other| figure(other.trimmed(column), decimal_mark))
            .sum();
        figure(row.trimmed(column), decimal_mark)
            .is_some_and(|total| (total - sum).abs() <= sum.abs() * 1e-12)
    };
    let mut figures = (0..row.width()).filter(|&column| is_number(row.trimmed(column)));
    let is_labelled = !above.is_empty() && has_totals_label(row) && row.has_number();
    is_labelled && figures.all(|column| is_sum(column, '.') || is_sum(column, ','))
}
