//! The kinds of missing evidence, as data. `report::check` puts them in words.

use crate::analysis::caveat::Caveat;
use crate::analysis::stats::statistic::Undefined;
use crate::model::ids::RunId;

/// Something without which a check cannot pass. Groups are named by their labels.
pub enum Missing {
    /// A process is at work, or a run has not ended.
    StillRunning,
    /// A stage has failed for these values.
    FailedStage {
        stage: String,
        values: String,
        run: RunId,
        cause: String,
    },
    /// This many points of a group have failed. The run and the cause are those of the first.
    FailedRuns {
        group: String,
        count: u64,
        run: RunId,
        cause: String,
    },
    /// This many planned points of a group have no current run. There is no count if the group has none at all.
    NotRun {
        group: String,
        count: Option<u64>,
    },
    /// The runs were made with other versions of these inputs or revisions.
    ChangedInputs(Vec<String>),
    /// The runs were made with other versions of these files.
    EditedCode(Vec<String>),
    /// This many runs were stopped before they had their result.
    Pruned(u64),
    NoResults,
    /// No group with current results fits the baseline, for this reason.
    NoBaseline(String),
    OnlyBaseline,
    /// A group lacks these cases, which the baseline has.
    Cases {
        group: String,
        ids: Vec<String>,
    },
    /// A column cannot be used, for this reason.
    Column(String),
    /// This many results of a group have no finite value in a column.
    Values {
        group: String,
        column: String,
        count: u64,
    },
    /// A statistic cannot be worked out from the values of a group.
    Statistic {
        group: String,
        name: String,
        why: Undefined,
    },
    /// The limit of a requirement does not convert to the unit of its statistic, or that has none.
    Unit {
        requirement: String,
        unit: Option<String>,
    },
    /// The results cannot be compared as they are.
    Incomparable(Box<Caveat>),
}

impl Missing {
    /// Finds, among the caveats on a column's units, one that says that they do not convert.
    pub fn of_units(caveats: &[Caveat]) -> Option<Self> {
        let is_mixed = |caveat: &&Caveat| matches!(caveat, Caveat::MixedUnits { .. });
        let mixed = caveats.iter().find(is_mixed)?;
        Some(Self::Incomparable(mixed.clone().into()))
    }
}
