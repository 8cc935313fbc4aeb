//! A table of results, as data. `report::tabulation` writes it in each format.

use std::collections::HashMap;

use crate::analysis::caveat::Caveat;
use crate::analysis::figures::UnitKind;
use crate::analysis::stats::statistic::{Statistic, Summary, Undefined};
use crate::request::TableSummary;

/// The values of some variables. One is `None` where the runs lack the variable.
pub type Key = Vec<Option<String>>;

/// The variables that make the rows and the columns, and those that are tuned within a cell.
#[derive(Default)]
pub struct Layout {
    pub rows: Vec<String>,
    pub across: Vec<String>,
    pub tune: Vec<String>,
}

/// What is worked out for each cell.
#[derive(Clone)]
pub struct Measure {
    /// This is how the user wrote it.
    pub text: String,
    pub statistic: Statistic,
    /// Whether more is better, if that is known.
    pub maximize: Option<bool>,
    pub failed_as: Option<f64>,
}

impl Measure {
    pub fn is_mean(&self) -> bool {
        self.statistic.summary == Summary::Mean
    }

    /// Tells whether the best cells can be marked. The tests of `stats` compare only means.
    pub fn is_tested(&self) -> bool {
        self.is_mean() && self.maximize.is_some()
    }

    /// Tells whether two measures come from one key of the output, as `acc` and `max(acc)` do.
    pub fn has_key_of(&self, other: &Self) -> bool {
        self.statistic.column.printed_key() == other.statistic.column.printed_key()
    }
}

/// The figures of one value in one cell.
#[derive(Clone, Default)]
pub struct Entry {
    pub estimate: Option<f64>,
    pub ci95: Option<[f64; 2]>,
    /// This counts the independent values, as `stats` does.
    pub n: usize,
    /// This counts the results, of which an independent value may have several.
    pub results: usize,
    /// This counts the results that failed or have no finite value.
    pub failed: usize,
    /// This is true if it has fewer results than a cell with which it is compared.
    pub is_short: bool,
    /// This is true if it is not shown to be worse than the best of its column.
    pub is_best: bool,
    /// This is true if the plain test puts it behind the best, and a stricter one withholds that verdict.
    pub is_withheld: bool,
}

impl Entry {
    /// Tells whether it is neither level with the best nor shown to be worse.
    pub fn is_in_doubt(&self) -> bool {
        self.is_best && self.is_withheld
    }
}

/// The keys of a cell's column and row.
pub type Place = (Key, Key);

/// One value in all the cells that have runs.
pub struct Sheet {
    pub measure: Measure,
    pub unit: Option<String>,
    /// What `n` counts. There are several kinds only if the columns differ in it.
    pub counts: Vec<UnitKind>,
    pub entries: HashMap<Place, Entry>,
    /// The last column, if one was asked for and this value can have it.
    pub summary: Option<SummaryColumn>,
}

impl Sheet {
    pub fn entry(&self, column: &Key, row: &Key) -> Option<&Entry> {
        self.entries.get(&(column.clone(), row.clone()))
    }
}

/// A figure for each row, over the same columns for all.
pub struct SummaryColumn {
    pub kind: TableSummary,
    pub entries: Vec<Entry>,
    /// Some row has no estimate in these columns.
    pub left_out: Vec<Key>,
}

/// What a reader should know of a table.
pub enum Note {
    /// A caveat of `stats`, with the key of its column unless it holds for the whole table.
    Caveat(Option<Key>, Caveat),
    /// This value cannot be worked out for a cell.
    Undefined(Place, String, Undefined),
    /// This setting had a better mean than the chosen one, but too few results: so many, of the most that any had.
    PassedOver(Place, Key, [usize; 2]),
    /// The chosen setting had so many results, of the most that any had.
    ChosenWithFewer(Place, [usize; 2]),
    /// No setting of this cell has a value of the goal.
    NothingToChoose(Place),
}

/// What `exp table` prints.
#[derive(Default)]
pub struct ResultTable {
    pub experiment: String,
    pub layout: Layout,
    pub rows: Vec<Key>,
    /// Without `across` there is one column, whose key is empty.
    pub columns: Vec<Key>,
    pub sheets: Vec<Sheet>,
    /// The goal by which the settings were chosen, if any were.
    pub tuned_on: Option<Measure>,
    /// Whether each cell has the winner of a search, which that search has chosen.
    pub shows_winners: bool,
    pub settings: HashMap<Place, Key>,
    pub notes: Vec<Note>,
    /// The warnings about the request itself, such as a doubtful filter.
    pub warnings: Vec<String>,
}
