//! This module walks the runs of an experiment without building an object for each.

use rusqlite::{Row, params};

use super::Store;
use super::run_writes::ResourceUsage;
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::run::RunStatus;
use crate::model::time;

/// A scan selects the runs to visit by their sequence numbers.
#[derive(Clone, Copy)]
pub struct Scan {
    pub after: i64,
    pub until: i64,
    pub with_output: bool,
    /// Whether it visits stage runs too. They are not results, so most readers pass over them.
    pub with_stages: bool,
}

impl Scan {
    pub const ALL: Self = Self {
        after: i64::MIN,
        until: i64::MAX,
        with_output: true,
        with_stages: false,
    };
    pub const WITHOUT_OUTPUT: Self = Self {
        with_output: false,
        ..Self::ALL
    };

    /// Selects the one run at `seq`.
    pub fn at(seq: i64) -> Self {
        Self {
            after: seq - 1,
            until: seq,
            ..Self::ALL
        }
    }

    /// Selects stage runs too.
    pub fn with_stages(self) -> Self {
        Self {
            with_stages: true,
            ..self
        }
    }
}

/// A row is a borrowed view of the run that a scan is visiting.
pub struct RunRow<'a> {
    row: &'a Row<'a>,
    vars: &'a [(String, String)],
    /// This is the run's sequence number. A later run has a higher one.
    pub seq: i64,
    pub id: &'a str,
    pub status: RunStatus,
    pub context: Option<i64>,
}

impl<'a> RunRow<'a> {
    /// Wraps a row that has the columns of [`Store::scan`]. The variables must be sorted by their names.
    pub(super) fn new(row: &'a Row<'a>, vars: &'a [(String, String)]) -> Result<Self> {
        Ok(Self {
            row,
            vars,
            seq: row.get(0)?,
            id: row.get_ref(1)?.as_str()?,
            status: row.get(2)?,
            context: row.get(3)?,
        })
    }

    fn text(&self, column: usize) -> Option<&'a str> {
        self.row.get_ref(column).ok()?.as_str().ok()
    }

    /// Iterates over the variables in the order of their names.
    pub fn vars(&self) -> impl Iterator<Item = (&'a str, &'a str)> + Clone + use<'a> {
        self.vars
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str()))
    }

    pub fn var(&self, name: &str) -> Option<&'a str> {
        self.vars()
            .find(|(own, _)| *own == name)
            .map(|(_, value)| value)
    }

    /// Returns the id of the process that launched the run, or `None` for a run made by hand.
    pub fn exec(&self) -> Option<&'a str> {
        self.text(4)
    }

    /// Returns the id of the process that is working on the run, or was when it died.
    pub fn owner(&self) -> Option<&'a str> {
        self.text(5)
    }

    /// Tells whether the run is a cluster job that has not been collected.
    pub fn is_spooled(&self) -> bool {
        self.text(12).is_some()
    }

    /// Returns the salted hash of everything that the child process was given.
    pub fn invocation(&self) -> Option<i64> {
        self.row.get(13).ok().flatten()
    }

    pub fn usage(&self) -> ResourceUsage {
        ResourceUsage {
            cpu_s: self.row.get(14).ok().flatten(),
            max_rss_mb: self.row.get(15).ok().flatten(),
        }
    }

    /// Tells whether the run's case had changed when a sweep last read the cases.
    pub fn has_changed_case(&self) -> bool {
        self.row.get(16).ok().flatten().unwrap_or(false)
    }

    /// Returns the row of the version of the case that the run had.
    pub fn case_row(&self) -> Option<i64> {
        self.row.get("case_id").ok().flatten()
    }

    pub fn failure(&self) -> Option<&'a str> {
        self.text(6)
    }

    pub fn reason(&self) -> Option<&'a str> {
        self.text(11)
    }

    /// Tells whether the run was interrupted, lost or failed temporarily, and so failed through no fault of its point.
    pub fn was_cut_short(&self) -> bool {
        matches!(self.failure(), Some("interrupted" | "lost" | "temporary"))
    }

    /// Tells whether the command exited with the status that asks for another attempt.
    pub fn has_failed_temporarily(&self) -> bool {
        self.failure() == Some("temporary")
    }

    pub fn finished_at(&self) -> Option<&'a str> {
        self.text(8)
    }

    pub fn started_at(&self) -> Option<&'a str> {
        self.text(7)
    }

    /// Returns the measured duration or, for a run made by hand, the time from its start to its end.
    pub fn duration_s(&self) -> Option<f64> {
        let measured = self.row.get(9).ok().flatten();
        measured.or_else(|| {
            time::seconds_between(
                self.started_at().filter(|_| self.exec().is_none())?,
                self.finished_at()?,
            )
        })
    }

    /// Returns the JSON object with the unit of each key that has one, if the run's log was read.
    pub fn units(&self) -> Option<&'a str> {
        self.text(17)
    }

    /// Returns the name of its stage, if it is a stage run.
    pub fn stage(&self) -> Option<&'a str> {
        self.text(19)
    }

    /// Tells whether it is a stage run that took over the results of an earlier run, in place of being launched.
    pub fn is_copy(&self) -> bool {
        self.text(20).is_some()
    }

    /// Looks up the experiment that the run belongs to.
    pub fn experiment(&self, store: &Store) -> Result<ExperimentId> {
        Ok(store.run_state(&RunId(self.id.to_owned()))?.experiment)
    }

    pub fn output(&self) -> Option<&'a str> {
        self.text(10)
    }
}

/// The query of a scan, with more columns and a further condition.
macro_rules! select_runs {
    ($columns:literal, $condition:literal) => {
        concat!(
            "SELECT rowid, id, status, context_id, exec_id, owner_id, failure, started_at, finished_at, duration_s,
             CASE WHEN ?4 THEN output END, reason, spool, invocation, cpu_s, max_rss_mb,
             CASE WHEN case_id IS NOT NULL THEN (SELECT NOT is_current FROM cases WHERE id = case_id) END,
             CASE WHEN ?4 THEN units END, case_id",
            $columns,
            " FROM runs WHERE exp_id = ?1 AND rowid > ?2 AND rowid <= ?3 ",
            $condition,
            " ORDER BY rowid"
        )
    };
}

impl Store {
    /// Visits the selected runs of an experiment, oldest first, on one snapshot.
    pub fn scan(
        &self,
        id: &ExperimentId,
        scan: Scan,
        mut visit: impl FnMut(&RunRow) -> Result<()>,
    ) -> Result<()> {
        let sql = match scan.with_stages {
            true => select_runs!(", stage, copy_of", ""),
            false => select_runs!("", "AND stage IS NULL"),
        };
        let mut select_vars = self.connection.prepare_cached(
            "SELECT var_name, value FROM run_variables WHERE run_id = ? ORDER BY var_name",
        )?;
        let mut vars: Vec<(String, String)> = Vec::new();
        self.read(|| {
            self.each(
                sql,
                params![id, scan.after, scan.until, scan.with_output],
                |row| {
                    let id = row.get_ref(1)?.as_str()?;
                    let mut rows = select_vars.query([id])?;
                    let mut count = 0;
                    while let Some(pair) = rows.next()? {
                        vars.resize_with(vars.len().max(count + 1), Default::default);
                        pair.get_ref(0)?.as_str()?.clone_into(&mut vars[count].0);
                        pair.get_ref(1)?.as_str()?.clone_into(&mut vars[count].1);
                        count += 1;
                    }
                    visit(&RunRow::new(row, &vars[..count])?)
                },
            )
        })
    }
}
