//! The caption of a table, and the notes that go with it.

use indexmap::{IndexMap, IndexSet};

use super::digits;
use super::grid::{self, FAILED, IN_DOUBT, MISSING, SHORT};
use crate::analysis::caveat::Caveat;
use crate::analysis::stats::statistic::Undefined;
use crate::analysis::tabulation::table::{Entry, Key, Note, Place, ResultTable, Sheet};
use crate::model::number::{grouped, spell};
use crate::model::text::{assignments, counted, listed};
use crate::request::TableSummary;

fn label(names: &[String], key: &Key) -> String {
    assignments(
        names
            .iter()
            .zip(key)
            .filter_map(|(name, value)| Some((name, value.as_ref()?))),
    )
}

fn cell_label(table: &ResultTable, (column, row): &Place) -> String {
    let both = format!(
        "{} {}",
        label(&table.layout.rows, row),
        label(&table.layout.across, column)
    );
    both.trim().to_owned()
}

/// Says what the figures of one value are.
fn description(sheet: &Sheet) -> String {
    let measure = &sheet.measure;
    let measured = || {
        sheet
            .entries
            .values()
            .filter(|entry| entry.estimate.is_some())
    };
    let counts = || measured().map(|entry| entry.n as u64);
    let (Some(least), Some(most)) = (counts().min(), counts().max()) else {
        return "no cell has a value".into();
    };
    let unit = Vec::from_iter(sheet.counts.iter().map(|unit| unit.name())).join("s or ");
    let from = if least < most {
        format!("{} to ", grouped(least))
    } else {
        String::new()
    };
    let figure = match measured().any(|entry| entry.ci95.is_some()) {
        _ if !measure.is_mean() => "no interval or test,",
        false => "the mean",
        true if digits::needs_both_ends(sheet) => "the mean and its 95% confidence interval,",
        true => "the mean ± half its 95% confidence interval,",
    };
    let direction = match measure.maximize {
        Some(true) => "; higher is better",
        Some(false) => "; lower is better",
        None => "",
    };
    let score = measure
        .failed_as
        .filter(|_| sheet.entries.values().any(|entry| entry.failed > 0));
    let score = score
        .map(|score| format!("; a failure scores {}", spell(score)))
        .unwrap_or_default();
    format!(
        "{figure} over n = {from}{}{direction}{score}",
        counted(most, &unit)
    )
}

fn summary(table: &ResultTable, sheet: &Sheet) -> Option<String> {
    let summary = sheet.summary.as_ref()?;
    let name = match summary.kind {
        TableSummary::Mean => "mean",
        TableSummary::Geomean => "geometric mean",
        TableSummary::Rank => "mean rank (1 is best)",
    };
    let of = if table.sheets.len() > 1 {
        format!(" of {}", sheet.measure.text)
    } else {
        String::new()
    };
    let left_out: Vec<String> = summary
        .left_out
        .iter()
        .map(|key| label(&table.layout.across, key))
        .collect();
    let used = counted((table.columns.len() - left_out.len()) as u64, "column");
    Some(match left_out.len() {
        0 => format!("The {name}{of} is over {used}, and is not tested."),
        all if all == table.columns.len() => {
            format!("There is no {name}{of}, since no column has a value in every row.")
        }
        _ => format!(
            "The {name}{of} is over {used}, and is not tested; it leaves out {}, where a row has no value.",
            listed(&left_out)
        ),
    })
}

/// Returns the sentences on the summaries that leave columns out, for a format that has no caption.
pub fn partial_summaries(table: &ResultTable) -> Vec<String> {
    let is_partial = |sheet: &&Sheet| {
        sheet
            .summary
            .as_ref()
            .is_some_and(|it| !it.left_out.is_empty())
    };
    table
        .sheets
        .iter()
        .filter(is_partial)
        .filter_map(|sheet| summary(table, sheet))
        .collect()
}

/// Returns the warning that a reported value is the one that was tuned on, if it is.
pub fn flattery(table: &ResultTable) -> Option<String> {
    // A note says so if the winner of a search has no fresh runs.
    let goal = table.tuned_on.as_ref().filter(|_| !table.shows_winners)?;
    let same = table
        .sheets
        .iter()
        .map(|sheet| &sheet.measure)
        .filter(|value| value.has_key_of(goal));
    flattery_of(same.map(|value| &value.text).collect())
}

/// Returns the warning about these values, which are both reported and tuned on, if there are any.
pub fn flattery_of(same: Vec<&String>) -> Option<String> {
    (!same.is_empty()).then(|| {
        format!(
            "Tuning on the reported value flatters it: {} is likely to be worse on fresh data.",
            listed(same)
        )
    })
}

/// Returns what a reader needs to read the table alone. `best` is what the format calls its mark of the best cells.
pub fn caption(table: &ResultTable, best: &str) -> String {
    let mut alike: IndexMap<String, Vec<String>> = IndexMap::new();
    for sheet in &table.sheets {
        alike
            .entry(description(sheet))
            .or_default()
            .push(grid::title(sheet));
    }
    let by = match &table.layout.across[..] {
        [] => String::new(),
        across => format!(" by {}", listed(across)),
    };
    let mut sentences: Vec<String> = alike
        .iter()
        .map(|(text, titles)| format!("{}{by}: {text}.", titles.join(", ")))
        .collect();
    if table.shows_winners {
        sentences.push(
            "Each cell has the winner of its search, on its fresh runs if it has any.".into(),
        );
    } else {
        sentences.extend(tuning_rule(table, "cell"));
    }
    sentences.extend(flattery(table));
    let entries = || table.sheets.iter().flat_map(|sheet| sheet.entries.values());
    let has_doubt = entries().any(Entry::is_in_doubt);
    if entries().any(|entry| entry.is_best) {
        let other = if has_doubt {
            format!(", except where {IN_DOUBT} stands")
        } else {
            String::new()
        };
        sentences.push(format!(
            "{best} marks the best of a column and all that are not shown to be worse{other}, at the 5% level and allowing for \
             multiple comparisons."
        ));
    }
    if has_doubt {
        sentences.push(format!(
            "{IN_DOUBT} Behind the best by the usual test, but a stricter one leaves that open."
        ));
    }
    if entries().any(digits::has_no_spread) {
        sentences.push(
            "An interval of no width means that the values were all equal, not that the mean is exact.".into(),
        );
    }
    sentences.extend(
        table
            .sheets
            .iter()
            .filter_map(|sheet| summary(table, sheet)),
    );
    let cells = table.sheets.len() * table.rows.len() * table.columns.len();
    if entries().filter(|entry| entry.estimate.is_some()).count() < cells {
        sentences.push(format!("{MISSING} means no value."));
    }
    if entries().any(|entry| entry.failed > 0) {
        sentences.push(format!(
            "{FAILED} Some runs failed or gave no finite value."
        ));
    }
    if entries().any(|entry| entry.is_short) {
        sentences.push(format!("{SHORT} Fewer results than other cells."));
    }
    sentences.join(" ")
}

/// Says how the setting of each cell was chosen, if it was. `noun` is the word for a cell.
pub fn tuning_rule(table: &ResultTable, noun: &str) -> Option<String> {
    let goal = table.tuned_on.as_ref()?;
    Some(format!(
        "Each {noun} has the setting of {} with the {} {}{}.",
        table.layout.tune.join(", "),
        if goal.maximize == Some(true) {
            "highest"
        } else {
            "lowest"
        },
        if goal.is_mean() { "mean " } else { "" },
        goal.text
    ))
}

fn why_undefined(name: &str, why: Undefined) -> String {
    match why {
        Undefined::NoValues => format!("{name} has no values."),
        Undefined::Overflow => format!("{name} is too large to work out."),
        Undefined::NotPositive(value) => {
            format!("{name} needs values above 0, but one is {}.", spell(value))
        }
        Undefined::NotBinary(value) => format!(
            "{name} needs values that are 0 or 1, but one is {}.",
            spell(value)
        ),
        Undefined::TooFewTries { found, needed } => {
            format!("{name} needs {needed} tries at each case, but one has {found}.")
        }
    }
}

/// Returns the caveats. One that holds in several places is said once, after those places.
pub fn notes(table: &ResultTable) -> Vec<String> {
    worded_notes(table, Caveat::to_string)
}

/// Like [`notes`], without the advice on flags and commands.
pub fn notes_without_advice(table: &ResultTable) -> Vec<String> {
    worded_notes(table, Caveat::without_advice)
}

fn worded_notes(table: &ResultTable, word: fn(&Caveat) -> String) -> Vec<String> {
    let mut places: IndexMap<String, IndexSet<String>> = IndexMap::new();
    let cell = |place| cell_label(table, place);
    for note in &table.notes {
        let (place, sentence) = match note {
            Note::Caveat(None, caveat) => (String::new(), word(caveat)),
            Note::Caveat(Some(column), caveat) => {
                (label(&table.layout.across, column), word(caveat))
            }
            Note::Undefined(place, name, why) => (cell(place), why_undefined(name, *why)),
            Note::PassedOver(place, setting, [own, most]) => (
                cell(place),
                format!(
                    "Tuning passed over {}, whose better mean rests on {} where another setting has {most}.",
                    label(&table.layout.tune, setting),
                    counted(*own as u64, "result")
                ),
            ),
            Note::ChosenWithFewer(place, [own, most]) => (
                cell(place),
                format!(
                    "The chosen setting has {} where another has {most}, so it may have won by luck.",
                    counted(*own as u64, "result")
                ),
            ),
            Note::NothingToChoose(place) => (
                cell(place),
                "No setting has a value of the goal, so none was chosen.".into(),
            ),
        };
        places.entry(sentence).or_default().insert(place);
    }
    let line = |(sentence, places): (String, IndexSet<String>)| match places.contains("") {
        true => sentence,
        false => format!("At {}: {sentence}", listed(&places)),
    };
    places.into_iter().map(line).collect()
}

/// Returns a line for each cell that says which setting it has.
pub fn settings(table: &ResultTable) -> Vec<String> {
    let places = table.rows.iter().flat_map(|row| {
        table
            .columns
            .iter()
            .map(move |column| (column.clone(), row.clone()))
    });
    let line = |place: Place| {
        let setting = label(&table.layout.tune, table.settings.get(&place)?);
        Some(format!(
            "{}: {setting}",
            format!("Tuned {}", cell_label(table, &place)).trim_end()
        ))
    };
    places.filter_map(line).collect()
}
