//! This module gives the values of a table the spelling that an experiment declares, so that its points find the runs.

use crate::input::history::{PastRow, PastRun, RunHistory};
use crate::model::error::Result;
use crate::model::experiment::DeclaredVariables;
use crate::model::ids::ExperimentId;
use crate::model::point::{Point, Value};
use crate::model::space::Spellings;
use crate::store::Store;

/// The runs of a table, as they would be stored in one experiment.
pub struct SpelledHistory<'a> {
    pub history: &'a RunHistory,
    pub declared: DeclaredVariables,
    spellings: Spellings,
}

impl<'a> SpelledHistory<'a> {
    pub fn new(store: &Store, id: &ExperimentId, history: &'a RunHistory) -> Result<Self> {
        let declared = store.variables(id)?;
        Ok(Self {
            history,
            spellings: declared.spellings(),
            declared,
        })
    }

    pub fn respell(&self, name: &str, value: &mut Value) {
        if let Some(spelling) = self.spellings.of(name, &value.text) {
            value.text = spelling;
        } else if matches!(&*value.text, "true" | "false")
            && let Some(variable) = self.declared.get(name)
            && let Some(same) =
                (variable.values.iter()).find(|own| own.text.eq_ignore_ascii_case(&value.text))
        {
            *value = same.clone();
        }
    }

    fn respell_point(&self, point: &mut Point) {
        for (name, value) in &mut point.0 {
            self.respell(name, value);
        }
    }

    pub fn point(&self, row: PastRow) -> Point {
        let mut point = self.history.point(row);
        self.respell_point(&mut point);
        point
    }

    pub fn run(&self, row: PastRow) -> PastRun {
        let mut run = self.history.run(row);
        self.respell_point(&mut run.point);
        run
    }
}
