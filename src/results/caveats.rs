//! Finds the reasons why compared runs may not be comparable. Every verdict gets these caveats, whichever test made it.

use super::stage_caveats;
use super::{case_coverage, environments, older_code, pooled_commands, units};
use crate::analysis::caveat::{Caveat, OlderCode};
use crate::analysis::frame::Frame;
use crate::analysis::verdict::Verdict;
use crate::code::versions;
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::store::Store;

/// What differs between the runs behind a verdict.
pub struct Caveats {
    /// The files in which their code differs.
    changed_files: Vec<String>,
    /// Which of them have the older code.
    older_code: OlderCode,
    /// The caveat on repeats of one point that ran different commands.
    pub pooled_commands: Option<Caveat>,
    /// The caveat that they had different environments.
    pub environments: Option<Caveat>,
    /// The caveat on runs of one stage that ran different commands.
    stage_commands: Option<Caveat>,
    /// The caveat that repeats share the run of a stage.
    unrepeated_stage: Option<Caveat>,
    /// The caveats on the units in which they printed the metric.
    units: Vec<Caveat>,
    /// The caveat that only some of the cases have results.
    part_of_cases: Option<Caveat>,
}

impl Caveats {
    /// Looks at the completed runs in `rows`.
    pub fn find(
        store: &Store,
        id: &ExperimentId,
        frame: &Frame,
        rows: &[usize],
        metric: Option<&str>,
    ) -> Result<Self> {
        Self::of_groups(store, id, frame, rows, metric, &[])
    }

    /// Like [`Self::find`], for a reader whose groups are made by the columns `by`. A caveat can then name them.
    pub fn of_groups(
        store: &Store,
        id: &ExperimentId,
        frame: &Frame,
        rows: &[usize],
        metric: Option<&str>,
        by: &[String],
    ) -> Result<Self> {
        let contexts = rows.iter().map(|&row| frame.contexts[row].into()).collect();
        let stages = stage_caveats::differences(store, id, frame, rows)?;
        let mut changed = versions::differences(store, id, &contexts)?;
        // The code of a stage is not in the context of a run, so the groups that have the older one are not known.
        let by = if stages.files.is_empty() { by } else { &[] };
        changed.extend(stages.files);
        Ok(Self {
            changed_files: changed.iter().map(|path| path.to_string()).collect(),
            older_code: match changed.is_empty() {
                true => OlderCode::default(),
                false => older_code::find(store, id, frame, rows, by)?,
            },
            pooled_commands: pooled_commands::note(store, id, frame, rows.iter().copied())?,
            environments: environments::caveat(store, id, frame, rows.iter().copied())?,
            stage_commands: stages.commands,
            unrepeated_stage: stage_caveats::unrepeated_stage(store, id, frame, rows, metric)?,
            part_of_cases: case_coverage::caveat(store, id, frame)?,
            units: match metric.and_then(|metric| frame.lookup_metric(metric)) {
                Some(column) => units::caveats(store, id, frame, rows, column)?,
                None => Vec::new(),
            },
        })
    }

    /// Tells whether the runs are such that no test of them can show which point is best.
    pub fn voids_the_test(&self) -> bool {
        let is_top_of_file = matches!(
            self.part_of_cases,
            Some(Caveat::PartOfCases {
                are_the_first: true,
                ..
            })
        );
        let is_mixed = |caveat: &Caveat| matches!(caveat, Caveat::MixedUnits { .. });
        self.units.iter().any(is_mixed) || is_top_of_file
    }

    /// Returns the caveat that the runs had different code, if they had.
    pub fn mixed_code(&self, advises_refresh: bool) -> Option<Caveat> {
        let files = self.changed_files.clone();
        let mut older = self.older_code.clone();
        older.can_refresh &= advises_refresh;
        (!files.is_empty()).then_some(Caveat::MixedCode { files, older })
    }

    /// Adds the caveats to a verdict.
    pub fn apply(&self, verdict: &mut Verdict, notes: &mut Vec<Caveat>, mentions_code: bool) {
        notes.extend(self.mixed_code(true).filter(|_| mentions_code));
        notes.extend(self.pooled_commands.clone());
        notes.extend(self.stage_commands.clone());
        // A race has these two caveats already.
        if !notes
            .iter()
            .any(|note| matches!(note, Caveat::MixedEnvironments(_)))
        {
            notes.extend(self.environments.clone());
        }
        if !notes
            .iter()
            .any(|note| matches!(note, Caveat::OneStageSeed))
        {
            notes.extend(self.unrepeated_stage.clone());
        }
        if let Some(part) = &self.part_of_cases {
            notes.retain(|note| !matches!(note, Caveat::NeedsMoreCases));
            match part {
                Caveat::PartOfCases {
                    are_the_first: true,
                    ..
                } => verdict.qualify(part.clone()),
                _ => notes.push(part.clone()),
            }
        }
        for caveat in self.units.iter().cloned() {
            units::add_caveat(caveat, verdict, notes);
        }
    }
}
