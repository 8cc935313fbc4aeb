//! Finding the columns whose values come from stage runs, which several rows may share.

use std::collections::BTreeSet;

use super::{ColumnSource, Frame};
use crate::model::case::CASE;
use crate::model::column::{ColumnRef, RunField};
use crate::model::point::{REP, is_repeat_number};
use crate::model::stage::Pipeline;

/// What fixes the value of a column that owes nothing to the row's own run.
pub struct StageOrigin {
    /// The first stage that it is read from.
    pub stage: String,
    /// Rows that agree in these columns have one and the same result in it.
    pub columns: Vec<usize>,
}

impl Frame {
    /// Finds the repeats and seeds of the stages that serve all cases at once, and stores them in `stage_seeds`.
    ///
    /// A stage serves all cases if it depends only on variables and controls. Any other name is a field of the case.
    pub fn find_stage_seeds(&mut self, pipeline: &Pipeline) {
        let setting = |name: &str| {
            let variable = self.named(ColumnSource::Variable, name);
            variable
                .or_else(|| self.named(ColumnSource::Control, name))
                .filter(|_| name != CASE)
        };
        let mut seeds = BTreeSet::new();
        for stage in 0..pipeline.stages.len() {
            let names = pipeline.names_behind(stage);
            if names
                .iter()
                .all(|&name| **name == *REP || setting(name).is_some())
            {
                seeds.extend(names.into_iter().filter(|name| is_repeat_number(name)));
            }
        }
        self.stage_seeds = seeds.iter().filter_map(|name| setting(name)).collect();
        self.has_seeded_stage = !seeds.is_empty();
    }

    /// Tells whether these rows have several cases, which all share a single seed of a stage.
    pub fn has_one_stage_seed(&self, rows: impl Iterator<Item = usize> + Clone) -> bool {
        let differs = |column: usize| self.differs(column, rows.clone());
        self.has_seeded_stage
            && self.lookup(CASE).is_some_and(differs)
            && !self.stage_seeds.iter().copied().any(differs)
    }

    /// Returns the column with the ids of the runs of a stage.
    fn stage_runs(&self, stage: &str) -> Option<usize> {
        self.named(
            ColumnSource::Stage,
            &format!("{stage}.{}", RunField::Run.name()),
        )
    }

    /// Returns the stage whose values are in a column, or are summed up in it.
    pub fn stage_of(&self, column: usize) -> Option<&str> {
        let column = &self.columns[column];
        if !matches!(column.source, ColumnSource::Stage | ColumnSource::Derived) {
            return None;
        }
        let name = ColumnRef::parse(&column.name);
        let (stage, _) = name.printed_key().split_once('.')?;
        Some(&self.columns[self.stage_runs(stage)?].name[..stage.len()])
    }

    /// Returns the origin of a column that is read from stages, or computed only from them and from variables.
    pub fn stage_origin(&self, column: usize) -> Option<StageOrigin> {
        if self.columns[column].source != ColumnSource::Formula {
            let stage = self.stage_of(column)?;
            return Some(StageOrigin {
                columns: vec![self.stage_runs(stage)?],
                stage: stage.to_owned(),
            });
        }
        let (mut first_stage, mut columns) = (None, Vec::new());
        for input in &self.columns[column].inputs {
            let own = self
                .resolve(input)
                .filter(|&at| self.stage_of(at).is_none());
            match own.map(|at| (at, self.columns[at].source)) {
                Some((at, ColumnSource::Variable | ColumnSource::Control)) => columns.push(at),
                Some(_) => return None,
                None => {
                    let stage = input.printed_key().split('.').next()?;
                    columns.push(self.stage_runs(stage)?);
                    first_stage.get_or_insert(stage);
                }
            }
        }
        Some(StageOrigin {
            stage: first_stage?.to_owned(),
            columns,
        })
    }
}
