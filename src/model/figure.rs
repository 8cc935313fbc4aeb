//! A figure as data. `results` fills it in, and `report::figure` draws it without computing anything of its own.

use serde::Serialize;

/// One or more panels that share a legend.
#[derive(Clone, Default, Serialize)]
pub struct Figure {
    /// The title of the legend, which names the variables that tell the series apart.
    pub legend_title: String,
    /// The label of each series. A series has the same colour in every panel.
    pub legend: Vec<String>,
    pub panels: Vec<Panel>,
    /// Sentences under the figure, which say what the bands are and what it cannot show.
    pub notes: Vec<String>,
}

/// One pair of axes. Panels whose axes have the same label get the same range.
#[derive(Clone, Default, Serialize)]
pub struct Panel {
    /// The values of its facet. It is empty if there are no facets.
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
    pub heat_map: Option<HeatMap>,
}

/// An axis, or the colour scale of a heat map.
#[derive(Clone, Default, Serialize)]
pub struct Axis {
    /// The name of the column, with its unit.
    pub label: String,
    /// On a logarithmic axis, a point at or below zero is left out, and an interval is cut at the edge.
    pub is_log: bool,
    /// If there are any, the coordinates 0, 1, 2 and so on stand for these names.
    pub categories: Vec<String>,
}

/// The points of one group in one panel.
#[derive(Clone, Default, Serialize)]
pub struct Series {
    /// Its index in [`Figure::legend`].
    pub entry: usize,
    pub style: SeriesStyle,
    /// They are in the order of `x`. A `y` that is not finite breaks the line.
    pub points: Vec<FigurePoint>,
    pub marks: Vec<Mark>,
}

/// How a series is drawn.
#[derive(Clone, Copy, Default, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum SeriesStyle {
    /// A line, with its intervals as a band.
    #[default]
    Curve,
    /// A line through markers, with error bars.
    LineAndMarkers,
    /// Markers with error bars.
    Markers,
    /// Pale markers, as for the points behind a front.
    Faint,
    /// A thin dashed line, as for a fitted slope.
    Fit,
}

/// A mean with its 95% interval.
#[derive(Clone, Default, Serialize)]
pub struct FigurePoint {
    pub x: f64,
    pub y: f64,
    pub interval: Option<[f64; 2]>,
    /// The number of observations behind it.
    pub n: u64,
    /// A text to write beside it, as on a front.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
}

/// A place at which something went wrong, or at which the runs behind a mean changed.
#[derive(Clone, Serialize)]
pub struct Mark {
    pub kind: MarkKind,
    pub x: f64,
    /// Without this, the mark is drawn at the top edge of the panel.
    pub y: Option<f64>,
}

/// What a mark stands for. The legend explains each kind that occurs.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum MarkKind {
    /// A run's value became NaN or infinite.
    Diverged,
    Failed,
    /// A run ended here, so the mean goes on with fewer runs.
    Ended,
}

/// A value for each pair of the categories of a panel's two axes.
#[derive(Clone, Default, Serialize)]
pub struct HeatMap {
    pub scale: Axis,
    /// A pair that has no cell is drawn as empty.
    pub cells: Vec<HeatCell>,
}

/// One cell of a heat map.
#[derive(Clone, Serialize)]
pub struct HeatCell {
    pub column: usize,
    pub row: usize,
    /// This is `None` if no run has a finite value.
    pub value: Option<f64>,
    pub trouble: Option<MarkKind>,
}
