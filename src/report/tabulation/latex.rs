//! A table of results in LaTeX. It needs the package booktabs, and works with any engine and font encoding.

use std::io::Write;

use super::grid::{FAILED, Figure, Grid, SHORT};
use super::words;
use crate::analysis::tabulation::table::ResultTable;
use crate::model::error::Result;
use crate::model::text::printable;

/// The Latin letters up to `ž` that LaTeX's default font encoding cannot build.
const UNAVAILABLE: &str = "ÐðÞþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų";
/// The symbols that are set as mathematics, each followed by its command.
const SYMBOLS: &str = "α alpha β beta γ gamma δ delta ε epsilon ζ zeta η eta θ theta ι iota κ kappa λ lambda μ mu µ mu ν nu \
    ξ xi π pi ρ rho σ sigma τ tau υ upsilon φ phi χ chi ψ psi ω omega Γ Gamma Δ Delta Θ Theta Λ Lambda Ξ Xi Π Pi \
    Σ Sigma Φ Phi Ψ Psi Ω Omega ± pm × times ÷ div ≤ leq ≥ geq ≠ neq ≈ approx ∞ infty → rightarrow · cdot";

fn symbol(letter: char) -> Option<&'static str> {
    SYMBOLS.split_once(letter)?.1.split_whitespace().next()
}

/// Returns LaTeX that shows the text as it is, on one line.
fn escape(text: &str) -> String {
    let escape_one = |letter: char| match letter {
        '&' | '%' | '$' | '#' | '_' | '{' | '}' => format!(r"\{letter}"),
        '\\' => r"\textbackslash{}".into(),
        '~' => r"\textasciitilde{}".into(),
        '^' => r"\textasciicircum{}".into(),
        '<' => r"\textless{}".into(),
        '>' => r"\textgreater{}".into(),
        '|' => r"\textbar{}".into(),
        '"' => r"\texttt{\char34}".into(),
        // These would join their neighbours in a ligature, or be read as an argument of the command before them.
        '-' | '`' | '\'' | '[' | ']' | '*' => format!("{{{letter}}}"),
        '–' => "{--}".into(),
        '—' => "{---}".into(),
        '°' => r"$^\circ$".into(),
        '²' => "$^2$".into(),
        '³' => "$^3$".into(),
        '…' => r"\dots{}".into(),
        FAILED => r"$^\dagger$".into(),
        SHORT => r"$^\ddagger$".into(),
        ' '..='~' | '‘' | '’' | '“' | '”' => letter.into(),
        'À'..='ž' if letter.is_alphabetic() && !UNAVAILABLE.contains(letter) => letter.into(),
        _ => match symbol(letter) {
            Some(name) => format!(r"$\{name}$"),
            // pdfTeX stops at a character that it does not know, so it gets the character's number.
            None => format!(
                r"{{\ifdefined\Umathcode {letter}\else[U+{:04X}]\fi}}",
                u32::from(letter)
            ),
        },
    };
    printable(text).chars().map(escape_one).collect()
}

/// Returns the two cells of a figure, which meet at its decimal point.
fn cells(figure: &Figure) -> String {
    let number = |text: &str| text.split('-').map(escape).collect::<Vec<_>>().join("$-$");
    let part = |text: &str| match figure.is_best && !text.is_empty() {
        true => format!(r"{{\bfseries\boldmath {}}}", number(text)),
        false => number(text),
    };
    format!(
        "{}&{}{}{}",
        part(&figure.whole),
        part(&figure.fraction),
        number(&figure.interval),
        escape(&figure.marks)
    )
}

fn write_row(out: &mut dyn Write, cells: impl Iterator<Item = String>) -> Result<()> {
    Ok(writeln!(
        out,
        r"{} \\",
        cells.collect::<Vec<_>>().join(" & ")
    )?)
}

fn write_headings(out: &mut dyn Write, table: &ResultTable, grid: &Grid) -> Result<()> {
    let span = |columns: usize, text: &str| {
        format!(r"\multicolumn{{{}}}{{c}}{{{}}}", 2 * columns, escape(text))
    };
    let names = &table.layout.rows;
    let has_two_lines = grid.has_several_values && !table.layout.across.is_empty();
    if has_two_lines {
        let groups = || grid.columns.chunk_by(|one, next| one.group == next.group);
        let spans = groups().map(|group| span(group.len(), &group[0].group));
        write_row(out, names.iter().map(|_| String::new()).chain(spans))?;
        let mut last = names.len();
        for group in groups() {
            writeln!(
                out,
                r"\cmidrule(lr){{{}-{}}}",
                last + 1,
                last + 2 * group.len()
            )?;
            last += 2 * group.len();
        }
    }
    let headings = grid.columns.iter().map(|column| match has_two_lines {
        true => span(1, &column.value),
        false => span(1, &grid.heading(column)),
    });
    write_row(out, names.iter().map(|name| escape(name)).chain(headings))
}

/// Writes a `table` environment. The chosen settings and the caveats are comments before it.
pub fn write(out: &mut dyn Write, table: &ResultTable) -> Result<()> {
    let grid = Grid::of(table);
    writeln!(out, r"% This needs \usepackage{{booktabs}}.")?;
    for line in [words::settings(table), words::notes_without_advice(table)].concat() {
        writeln!(out, "% {}", printable(&line))?;
    }
    let label = table
        .experiment
        .replace(|letter: char| !letter.is_ascii_alphanumeric(), "-");
    let columns = "l".repeat(table.layout.rows.len()) + &" r@{}l".repeat(grid.columns.len());
    writeln!(
        out,
        "\\begin{{table}}\n\\centering\n\\caption{{{}}}",
        escape(&words::caption(table, "Bold"))
    )?;
    writeln!(
        out,
        "\\label{{tab:{label}}}\n\\smallskip\n\\begin{{tabular}}{{{columns}}}\n\\toprule"
    )?;
    write_headings(out, table, &grid)?;
    writeln!(out, r"\midrule")?;
    for (row, labels) in grid.labels.iter().enumerate() {
        let figures = grid
            .columns
            .iter()
            .map(|column| cells(&column.figures[row]));
        write_row(out, labels.iter().map(|label| escape(label)).chain(figures))?;
    }
    Ok(writeln!(
        out,
        "\\bottomrule\n\\end{{tabular}}\n\\end{{table}}"
    )?)
}
