//! This module finds the rows of a table that an experiment already has as runs.
//!
//! Dropping a row that is a different run loses a result. So each stored run stands for one row at most, and a row without
//! an id must agree with it in every variable.
//!
//! There may be millions of both, so only their places and hashes are held. Each comparison reads them again.

use std::collections::BTreeSet;
use std::rc::Rc;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use super::spelled::SpelledHistory;
use crate::input::history::{ColumnRole, MLFLOW_RUN_COLUMN, PastRow, RUN_COLUMN, RunHistory};
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::model::json::{Object, View};
use crate::model::number;
use crate::model::point::{PointKey, REP};
use crate::model::run::RunStatus;
use crate::model::text::{a_few, counted};
use crate::store::{RunRow, Scan, Store};

/// This is the key of a run's journal that holds its [`ImportSource`].
pub const IMPORTED: &str = "imported";

/// The tracker that a run was imported from, and the id that it had there.
#[derive(Serialize, Deserialize)]
pub struct ImportSource {
    pub from: String,
    pub id: Option<String>,
}

/// A cell is one value of a row or a run. Its role is that of its column.
struct ComparedCell {
    name: Rc<str>,
    role: ColumnRole,
    /// A number has its canonical spelling here.
    text: String,
}

/// A row of the table or a stored run, reduced to the values that distinguish it from others.
struct ComparedRow {
    id: Option<String>,
    status: RunStatus,
    cells: Vec<ComparedCell>,
}

/// The names of columns.
type ColumnNames = BTreeSet<Rc<str>>;

/// Two rows with the same key count as the same run.
type RowKey = PointKey;

/// The index of a row in the table's list, or the sequence number of a stored run.
type Place = i64;

fn row_key(id: Option<&str>, status: Option<RunStatus>, cells: PointKey) -> RowKey {
    // No column has a NUL in its name.
    let parts = [("\0id", id), ("\0status", status.map(RunStatus::name))];
    cells.with(
        parts
            .into_iter()
            .filter_map(|(name, text)| Some((name, text?))),
    )
}

fn hash_of_id(id: &str) -> u128 {
    xxh3_128(id.as_bytes())
}

impl ComparedRow {
    /// Hashes the cells for which `counts` returns true.
    fn hash(&self, counts: impl Fn(&ComparedCell) -> bool) -> PointKey {
        let cells = self.cells.iter().filter(|cell| counts(cell));
        PointKey::of(cells.map(|cell| (&*cell.name, &*cell.text)))
    }

    fn outputs(&self) -> impl Iterator<Item = &ComparedCell> {
        self.cells
            .iter()
            .filter(|cell| cell.role == ColumnRole::Output)
    }
}

#[derive(Clone, Copy)]
enum Side {
    Table,
    Stored,
}

/// Reads the rows of one table, and the stored runs, as [`ComparedRow`]s.
struct RecordReader<'a> {
    store: &'a Store,
    experiment: &'a ExperimentId,
    runs: &'a SpelledHistory<'a>,
    /// The sorted hashes of the ids that the table has.
    table_ids: Vec<u128>,
    /// All cells of a column share one copy of its name.
    names: ColumnNames,
    /// Whether `rep` is compared. If the table has no `rep`, exp numbers the repeats itself, so the numbers do not
    /// identify rows.
    compares_rep: bool,
    /// The columns that are stored in the journal but still distinguish runs: a trial's name or number, and its start
    /// time.
    journal_columns: Vec<(String, ColumnRole)>,
}

impl<'r> RecordReader<'r> {
    fn new(store: &'r Store, experiment: &'r ExperimentId, runs: &'r SpelledHistory) -> Self {
        let RunHistory { columns, rows, .. } = runs.history;
        let ids = rows.iter().filter_map(|row| runs.history.id(*row));
        let mut table_ids: Vec<u128> = ids.map(|id| hash_of_id(&id)).collect();
        table_ids.sort_unstable();
        let tells_runs_apart = |(_, role): &&(String, ColumnRole)| {
            matches!(role, ColumnRole::Label | ColumnRole::Start)
        };
        Self {
            store,
            experiment,
            runs,
            table_ids,
            names: ColumnNames::new(),
            compares_rep: columns.named(ColumnRole::Variable).any(|name| name == REP),
            journal_columns: columns
                .all
                .iter()
                .filter(tells_runs_apart)
                .cloned()
                .collect(),
        }
    }

    fn cells<'a>(
        &mut self,
        vars: impl Iterator<Item = (&'a str, &'a str)>,
        output: &Object,
        journal_entry: impl Fn(&str) -> Option<&'a str>,
    ) -> Vec<ComparedCell> {
        let mut cells = Vec::new();
        let mut add = |name: &str, role: ColumnRole, text: &str| {
            let name = self.names.get(name).cloned().unwrap_or_else(|| name.into());
            self.names.insert(name.clone());
            let text = number::canonical(text).unwrap_or_else(|| text.to_owned());
            cells.push(ComparedCell { name, role, text });
        };
        for (name, text) in vars.filter(|(name, _)| self.compares_rep || *name != REP) {
            add(name, ColumnRole::Variable, text);
        }
        for (name, json) in output.leaves() {
            add(&name, ColumnRole::Output, &unquoted(json));
        }
        for (name, role) in &self.journal_columns {
            if let Some(json) = journal_entry(name) {
                add(name, *role, &unquoted(json));
            }
        }
        cells
    }

    fn row(&mut self, row: PastRow) -> ComparedRow {
        let run = self.runs.run(row);
        ComparedRow {
            status: row.status,
            cells: self.cells(run.point.pairs(), &run.output, |name| run.rest.member(name)),
            id: run.id,
        }
    }

    /// Returns the id of a stored run, if the table has that id.
    fn id_in_table(&self, run: &RunRow, output: &Object) -> Result<Option<String>> {
        if self.table_ids.is_empty() {
            return Ok(None);
        }
        let source = self.store.journal_entry(run.seq, IMPORTED)?;
        // A row of exp's own CSV names either this very run or the one that this run was imported from.
        let ids = [
            source.and_then(|json| serde_json::from_str::<ImportSource>(&json).ok()?.id),
            Some(run.id.to_owned()),
            output.member(RUN_COLUMN).map(unquoted),
            // An earlier release read MLflow's download as a plain table, with the id as an output.
            output.member(MLFLOW_RUN_COLUMN).map(unquoted),
        ];
        let is_in_table = |id: &String| self.table_ids.binary_search(&hash_of_id(id)).is_ok();
        Ok(ids.into_iter().flatten().find(is_in_table))
    }

    fn stored(&mut self, run: &RunRow) -> Result<ComparedRow> {
        let output = run.output().map(Object::of).unwrap_or_default();
        let mut journal = Object::default();
        for (name, _) in &self.journal_columns {
            if let Some(json) = self.store.journal_entry(run.seq, name)? {
                journal.insert(name, json);
            }
        }
        Ok(ComparedRow {
            id: self.id_in_table(run, &output)?,
            status: run.status,
            cells: self.cells(run.vars(), &output, |name| journal.member(name)),
        })
    }

    /// Visits the rows or the stored runs at some places, which must be sorted.
    fn each(
        &mut self,
        side: Side,
        places: &[Place],
        mut visit: impl FnMut(Place, ComparedRow),
    ) -> Result<()> {
        if let Side::Table = side {
            for &place in places {
                visit(place, self.row(self.runs.history.rows[place as usize]));
            }
        } else if !places.is_empty() {
            self.store.scan(self.experiment, Scan::ALL, |run| {
                if places.binary_search(&run.seq).is_ok() {
                    visit(run.seq, self.stored(run)?);
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}

/// Returns the text of a JSON string, or any other JSON as it is.
fn unquoted(json: &str) -> String {
    match View::of(json) {
        View::Text(text) => text.into_owned(),
        _ => json.to_owned(),
    }
}

/// The names of the cells that some rows have.
#[derive(Clone, Default)]
struct UsedNames {
    all: ColumnNames,
    variables: ColumnNames,
    /// Those of the variables and the outputs.
    values: ColumnNames,
}

/// The rows, or the stored runs, that have not been paired yet.
struct Remaining {
    side: Side,
    places: Vec<Place>,
    /// The names of their cells, once those have been read.
    names: Option<UsedNames>,
}

impl Remaining {
    fn new(side: Side, places: Vec<Place>) -> Self {
        Self {
            side,
            places,
            names: None,
        }
    }

    fn names(&mut self, reader: &mut RecordReader) -> Result<UsedNames> {
        if let Some(names) = &self.names {
            return Ok(names.clone());
        }
        let mut names = UsedNames::default();
        reader.each(self.side, &self.places, |_, record| {
            for ComparedCell { name, role, .. } in record.cells {
                if role == ColumnRole::Variable {
                    names.variables.insert(name.clone());
                }
                if matches!(role, ColumnRole::Variable | ColumnRole::Output) {
                    names.values.insert(name.clone());
                }
                names.all.insert(name);
            }
        })?;
        Ok(self.names.insert(names).clone())
    }

    /// Lists the places of those that have a key, sorted by the key and then earliest first.
    fn by_key(
        &self,
        reader: &mut RecordReader,
        key: impl Fn(&ComparedRow) -> Option<RowKey>,
    ) -> Result<Vec<(RowKey, Place)>> {
        let mut keyed = Vec::with_capacity(self.places.len());
        reader.each(self.side, &self.places, |place, record| {
            keyed.extend(key(&record).map(|key| (key, place)));
        })?;
        keyed.sort_unstable();
        Ok(keyed)
    }

    /// Removes the places that are left in a list of [`Self::by_key`].
    fn remove(&mut self, mut keyed: Vec<(RowKey, Place)>) {
        keyed.sort_unstable_by_key(|(_, place)| *place);
        self.places
            .retain(|place| keyed.binary_search_by_key(place, |(_, own)| *own).is_err());
        self.names.take_if(|_| !keyed.is_empty());
    }
}

/// Keeps as many items of each key as `others` has. Both lists must be sorted.
fn keep_partners(keyed: &mut Vec<(RowKey, Place)>, others: &[(RowKey, Place)]) {
    let mut others = others.iter().map(|(key, _)| key).peekable();
    keyed.retain(|(key, _)| {
        while others.next_if(|other| *other < key).is_some() {}
        others.next_if(|other| *other == key).is_some()
    });
}

/// Pairs the rows of a table with the stored runs.
struct Pairing<'a> {
    reader: RecordReader<'a>,
    rows: Remaining,
    stored: Remaining,
}

impl Pairing<'_> {
    fn is_over(&self) -> bool {
        self.rows.places.is_empty() || self.stored.places.is_empty()
    }

    /// Pairs rows with stored runs that have the same key, earliest first. Returns the number of pairs.
    fn pair_by(&mut self, key: impl Fn(&ComparedRow) -> Option<RowKey>) -> Result<u64> {
        if self.is_over() {
            return Ok(0);
        }
        let mut rows = self.rows.by_key(&mut self.reader, &key)?;
        if rows.is_empty() {
            return Ok(0);
        }
        let mut stored = self.stored.by_key(&mut self.reader, &key)?;
        keep_partners(&mut rows, &stored);
        keep_partners(&mut stored, &rows);
        let pairs = rows.len() as u64;
        self.rows.remove(rows);
        self.stored.remove(stored);
        Ok(pairs)
    }

    /// Returns the names of the columns that both sides have, and those that are variables on either side.
    fn shared_names_and_variables(&mut self) -> Result<(ColumnNames, ColumnNames)> {
        if self.is_over() {
            return Ok(Default::default());
        }
        let rows = self.rows.names(&mut self.reader)?;
        let stored = self.stored.names(&mut self.reader)?;
        Ok((&rows.all & &stored.all, &rows.variables | &stored.variables))
    }

    /// Returns the variables and outputs that the rows have, and the stored runs all lack.
    fn names_that_runs_lack(&mut self) -> Result<ColumnNames> {
        if self.is_over() {
            return Ok(ColumnNames::new());
        }
        let rows = self.rows.names(&mut self.reader)?;
        Ok(&rows.values - &self.stored.names(&mut self.reader)?.values)
    }

    /// Drops each row that lists the run of an earlier row again, as happens when two exports are joined.
    fn drop_repeated_rows(&mut self, has_unique_ids: bool) -> Result<()> {
        let mut keyed = self.rows.by_key(&mut self.reader, |row| {
            let id = row.id.as_deref()?;
            Some(row_key(Some(id), None, row.hash(|_| !has_unique_ids)))
        })?;
        let mut previous = None;
        keyed.retain(|(key, _)| previous.replace(*key) == Some(*key));
        self.rows.remove(keyed);
        Ok(())
    }

    /// Pairs the rows that have an id. Returns how many of them have other values than their stored run.
    ///
    /// An id that is made of a name and a start is not unique, since runs that start together may share a name.
    fn pair_by_id(&mut self, has_unique_ids: bool) -> Result<u64> {
        let (shared, variables) = self.shared_names_and_variables()?;
        let variables = &shared & &variables;
        self.pair_by(|record| {
            let cells = record.hash(|cell| shared.contains(&cell.name));
            Some(row_key(
                Some(record.id.as_deref()?),
                Some(record.status),
                cells,
            ))
        })?;
        self.pair_by(|record| {
            let cells = record.hash(|cell| !has_unique_ids && variables.contains(&cell.name));
            Some(row_key(Some(record.id.as_deref()?), None, cells))
        })
    }

    /// Pairs the rows that have no id. Returns how many of them lack an output of their stored run, or have a further one.
    ///
    /// Exact copies are paired first. Otherwise a looser match could take the run that an earlier import made of a later row.
    fn pair_by_values(&mut self) -> Result<u64> {
        self.pair_by(|record| {
            (record.id.is_none()).then(|| row_key(None, Some(record.status), record.hash(|_| true)))
        })?;
        let (shared, variables) = self.shared_names_and_variables()?;
        let compared = &shared | &variables;
        let is_compared = |cell: &ComparedCell| compared.contains(&cell.name);
        self.pair_by(|record| {
            let is_comparable =
                record.outputs().any(is_compared) || record.outputs().next().is_none();
            (record.id.is_none() && is_comparable)
                .then(|| row_key(None, Some(record.status), record.hash(is_compared)))
        })
    }
}

/// Lists the rows that the experiment does not have yet, with a note if it has any of them.
pub fn new_rows(
    store: &Store,
    id: &ExperimentId,
    runs: &SpelledHistory,
) -> Result<(Vec<PastRow>, Option<String>)> {
    let RunHistory { columns, rows, .. } = runs.history;
    let mut stored = Vec::new();
    store.scan(id, Scan::WITHOUT_OUTPUT, |run| {
        stored.push(run.seq);
        Ok(())
    })?;
    let mut pairing = Pairing {
        reader: RecordReader::new(store, id, runs),
        rows: Remaining::new(Side::Table, (0..rows.len() as Place).collect()),
        stored: Remaining::new(Side::Stored, stored),
    };
    let lacking = pairing.names_that_runs_lack()?;
    let mut changed = 0;
    if !pairing.reader.table_ids.is_empty() {
        let has_unique_ids = columns.named(ColumnRole::Id).next().is_some();
        pairing.drop_repeated_rows(has_unique_ids)?;
        changed = pairing.pair_by_id(has_unique_ids)?;
    }
    let loosely_paired = pairing.pair_by_values()?;
    let new = Vec::from_iter(
        pairing
            .rows
            .places
            .iter()
            .map(|place| rows[*place as usize]),
    );

    let known = (rows.len() - new.len()) as u64;
    let mut note = format!(
        "left out {} that the experiment has already",
        counted(known, "row")
    );
    if changed > 0 {
        note += &format!(", {changed} of them with other values");
    }
    if !lacking.is_empty() {
        note += &format!("; those runs stay without {}", a_few(&lacking));
        if loosely_paired > 0 {
            note += ". If the rows are other runs, add the column that tells them apart to --vars";
        }
    }
    Ok((new, (known > 0).then_some(note)))
}
