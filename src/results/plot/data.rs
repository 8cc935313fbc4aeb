//! The numbers of a figure, before they are laid out in panels.

use std::cmp::Ordering;

use indexmap::IndexMap;

use crate::analysis::caveat::Caveat;
use crate::analysis::figures::UnitKind;
use crate::analysis::power_law::PowerLaw;
use crate::analysis::stats::NamedValues;
use crate::analysis::tabulation::table::ResultTable;
use crate::model::figure::{Axis, FigurePoint, Mark, SeriesStyle};
use crate::model::number;
use crate::request::PlotKind;

/// What `exp plot` shows.
pub struct Plot {
    pub kind: PlotKind,
    pub x: Axis,
    /// There is one for each column that is shown. In a heat map it is the colour scale.
    pub metrics: Vec<Metric>,
    pub notes: Vec<PlotNote>,
    pub tuning: Option<Tuning>,
    /// Whether the notes are drawn under the figure.
    pub draws_notes: bool,
    /// The warnings about the request itself, such as a doubtful filter.
    pub warnings: Vec<String>,
}

/// The settings that `--tune` chose.
pub struct Tuning {
    /// A table with a cell for each point or curve. It has the settings and the notes on them, but no figures.
    pub table: ResultTable,
    /// The columns that are both shown and tuned on.
    pub flattered: Vec<String>,
}

/// The numbers of one column.
pub struct Metric {
    pub name: String,
    pub axis: Axis,
    /// What the `n` of its points counts.
    pub unit: UnitKind,
    pub traces: Vec<Trace>,
    pub trouble: Trouble,
}

/// One series in one panel, or one row of a heat map.
#[derive(Default)]
pub struct Trace {
    pub facet: NamedValues,
    pub series: NamedValues,
    pub style: SeriesStyle,
    /// They are in the order of `x`. A point without a value has a `y` of NaN.
    pub points: Vec<FigurePoint>,
    /// Where `x` is a result, this has the rest of each point's setting.
    pub settings: Vec<NamedValues>,
    pub marks: Vec<Mark>,
    pub fit: Option<PowerLaw>,
}

/// How many runs are not in the means, or not all the way.
#[derive(Clone, Copy, Default)]
pub struct Trouble {
    pub diverged: u64,
    pub failed: u64,
    pub pruned: u64,
    pub ended_early: u64,
}

/// Something that the reader of a figure must know. `report::plot` words it.
pub enum PlotNote {
    Caveat(Caveat),
    /// The runs of a series logged at different steps.
    Interpolated,
    /// This many runs logged several values at one step.
    RepeatedSteps(u64),
    /// This many completed runs have no steps with this key.
    NoCurve(u64, String),
    Running(u64),
    /// These settings change together with the variable on the x axis.
    ChangesWithX(Vec<String>),
    /// This many settings have no value on the x axis.
    NoPlace(u64),
    /// The goals of the front, and what `compare --front` says of it.
    Front(Vec<String>, Vec<String>),
}

/// Orders the values of a variable: numbers by size, before any text. Texts keep their order.
pub fn by_number(one: Option<&str>, other: Option<&str>) -> Ordering {
    let size = |text: Option<&str>| text.and_then(number::parse).unwrap_or(f64::INFINITY);
    size(one).total_cmp(&size(other))
}

/// Returns the distinct keys in the order in which they are shown: by each variable in turn, and its texts as they came.
pub fn ordered<'a>(keys: impl Iterator<Item = &'a NamedValues>) -> Vec<&'a NamedValues> {
    let distinct: IndexMap<_, _> = keys
        .map(|key| (Vec::from_iter(key.values()), key))
        .collect();
    let mut first_seen = IndexMap::new();
    for pair in distinct.values().copied().flatten() {
        first_seen.insert(pair, ());
    }
    let mut keys: Vec<_> = distinct.into_values().collect();
    keys.sort_by(|one, other| {
        let orders = one.iter().zip(*other).map(|(own, others)| {
            by_number(own.1.as_deref(), others.1.as_deref()).then_with(|| {
                first_seen
                    .get_index_of(&own)
                    .cmp(&first_seen.get_index_of(&others))
            })
        });
        orders.fold(Ordering::Equal, Ordering::then)
    });
    keys
}
