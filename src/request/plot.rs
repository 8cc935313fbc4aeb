//! The request for a figure.

use super::field::{field, parsed};
use super::results::{GoalOptions, Selection};
use super::schema::request;
use crate::model::error::{Result, refuse};
use crate::model::text::named_enum;

named_enum!(
    /// What a figure shows.
    PlotKind, "kind of figure" { Line = "line", Points = "points", Heatmap = "heatmap", Front = "front" }
);

field!(
    PlotKind,
    "a string",
    "\"line\"|\"points\"|\"heatmap\"|\"front\"",
    Text,
    |_, given| { parsed(given)? }
);

request! {
    /// A request for a figure.
    pub struct Plot as "exp.PlotOptions" with goal: GoalOptions {
        /// What to show; each gets its own panel [default: the goal]
        #[flag(value = "KEY")]
        y: Vec<String>,
        /// The step key or any column [default: the step key, or the variable with the most values]
        #[flag(value = "KEY")]
        x: Option<String>,
        /// What makes a series, or a heat map's rows [default: every other setting that differs]
        #[flag(value = "VARS")]
        by: Option<Vec<String>>,
        /// What makes a panel
        #[flag(value = "VARS")]
        facet: Vec<String>,
        /// At each point, keep the setting of these with the best mean of the goal
        #[flag(value = "VARS")]
        tune: Vec<String>,
        /// line, points, heatmap or front
        #[flag(value = "KIND")]
        kind: Option<PlotKind>,
        /// The logarithmic axes: x, y or x,y
        #[flag(value = "AXES")]
        log: Vec<String>,
        /// Keep the runs that pass, as for compare
        #[flag(value = "EXPR")]
        r#where: Vec<String>,
        /// Keep only the runs of the points in today's plan
        #[flag()]
        planned: bool,
        /// Draw no notes, and print them on stderr
        #[flag()]
        no_notes: bool,
        /// The .svg, .pdf or .png file to write
        #[flag(value = "FILE", short = Some('o'))]
        output: Option<String>,
    }
}

impl Plot {
    /// Returns which runs it is about. Only current ones count.
    pub fn selection(&self) -> Selection {
        Selection {
            r#where: self.r#where.clone(),
            current: true,
            planned: self.planned,
        }
    }

    /// Returns whether x and y are to be logarithmic.
    pub fn log_axes(&self) -> Result<[bool; 2]> {
        let mut axes = [false; 2];
        for axis in self.log.iter().flat_map(|list| list.split(',')) {
            match axis.trim() {
                "x" => axes[0] = true,
                "y" => axes[1] = true,
                _ => refuse!("'log' takes x, y or x,y, and not '{axis}'"),
            }
        }
        Ok(axes)
    }
}
