//! The figures that have one point or cell for each group: a result against a setting, or against another result.

use std::collections::HashSet;

use indexmap::{IndexMap, IndexSet};

use super::choice::{Across, Choice};
use super::data::{self, Metric, PlotNote, Trace};
use super::runs::{self, Estimate, Estimates, Key, Runs, Source};
use crate::analysis::filter;
use crate::analysis::front::Front;
use crate::analysis::power_law::PowerLaw;
use crate::model::error::{Result, refuse};
use crate::model::figure::{Axis, Mark, SeriesStyle};
use crate::model::number;
use crate::request::PlotKind;
use crate::results::frames::{self, RunScope, WantedColumns};

/// Where each group lies on the x axis.
pub struct Places {
    pub axis: Axis,
    /// The columns that make a group: those of the facet, those of the series, and then the others.
    by: Vec<String>,
    x: PlaceRule,
    /// The groups that are on the front, in a figure of one.
    front: Option<HashSet<Key>>,
    /// Only a front whose goals are the two axes is a line.
    shows_every_goal: bool,
}

enum PlaceRule {
    /// The group's last value is a number.
    Number,
    /// The group's last value is one of these.
    Category(IndexSet<Option<String>>),
    /// There is no variable, and so a single place.
    Single,
    Mean(Estimates),
}

impl Places {
    pub fn of_setting(runs: &Runs, choice: &Choice, x: Option<&String>) -> Result<Self> {
        let frame = &runs.frame;
        let mut by = [&choice.facet[..], &choice.series].concat();
        by.extend(x.cloned());
        let column = x.map(|x| frame.find_leaf(x)).transpose()?;
        let mut axis = runs::axis(frame, x.map_or("", |x| x), column, false);
        let is_heat_map = choice.kind == PlotKind::Heatmap;
        let rule = match column {
            None => {
                axis.categories.push("all runs".into());
                PlaceRule::Single
            }
            Some(at) if !is_heat_map && frame.is_numeric(at, &runs.rows) => {
                axis.is_log = choice.log[0];
                PlaceRule::Number
            }
            Some(at) => {
                let values = runs
                    .rows
                    .iter()
                    .flat_map(|&row| runs::key_of(frame, row, &[at]));
                let mut values: IndexSet<_> = values.collect();
                values.sort_by(|one, other| data::by_number(one.as_deref(), other.as_deref()));
                axis.categories = values
                    .iter()
                    .map(|value| value.clone().unwrap_or_default())
                    .collect();
                PlaceRule::Category(values)
            }
        };
        if choice.log[0] && !axis.is_log && !is_heat_map {
            refuse!("the x axis has names and not numbers, so it cannot be logarithmic");
        }
        Ok(Self {
            axis,
            by,
            x: rule,
            front: None,
            shows_every_goal: false,
        })
    }

    pub fn of_result(
        source: Source,
        choice: &Choice,
        x: &str,
        notes: &mut Vec<PlotNote>,
    ) -> Result<Self> {
        let by = [&choice.facet[..], &choice.series, &choice.rest].concat();
        let mut runs = Runs::load(source, x)?;
        let means = runs.estimate(source, &by, &choice.series, notes)?;
        Ok(Self {
            axis: runs::axis(&runs.frame, x, runs.frame.lookup_metric(x), choice.log[0]),
            by,
            x: PlaceRule::Mean(means),
            front: None,
            shows_every_goal: false,
        })
    }

    /// Finds the groups that `compare --front` keeps among the runs of each panel.
    pub fn find_front(
        &mut self,
        source: Source,
        choice: &Choice,
        front: &Front,
        notes: &mut Vec<PlotNote>,
    ) -> Result<()> {
        let selection = source.request.selection();
        let wanted =
            WantedColumns::named_in(selection.r#where.iter().chain(&self.by)).with(front.keys());
        let frame = frames::load_selected(
            source.store,
            source.id,
            RunScope::Completed,
            &selection,
            wanted,
        )?;
        let columns = runs::columns(&frame, &self.by)?;
        let mut panels = IndexMap::<Key, Vec<usize>>::new();
        for row in filter::select(&frame, &selection.r#where)? {
            let facet = runs::key_of(&frame, row, &columns[..choice.facet.len()]);
            panels.entry(facet).or_default().push(row);
        }
        let (mut kept, mut remarks) = (HashSet::new(), Vec::new());
        for rows in panels.values() {
            let (rows, said) = front.select(&frame, rows)?;
            kept.extend(
                rows.into_iter()
                    .map(|row| runs::key_of(&frame, row, &columns)),
            );
            remarks.extend(said);
        }
        let goals = front.goals.iter().map(|goal| goal.metric.clone());
        notes.push(PlotNote::Front(goals.collect(), remarks));
        self.front = Some(kept);
        let is_shown = |name: &String| {
            choice.metrics == [name.as_str()] || choice.across == Across::Result(name.clone())
        };
        self.shows_every_goal = front.goals.iter().all(|goal| is_shown(&goal.metric));
        Ok(())
    }

    fn place(&self, key: &Key) -> Option<f64> {
        let place = match &self.x {
            PlaceRule::Number => number::parse(key.last()?.as_deref()?)?,
            PlaceRule::Category(values) => values.get_index_of(key.last()?)? as f64,
            PlaceRule::Single => 0.0,
            PlaceRule::Mean(means) => means.groups.get(key)?.mean()?,
        };
        place.is_finite().then_some(place)
    }

    /// Works out the traces of the metric that `runs` were loaded for.
    pub fn metric(
        &self,
        source: Source,
        choice: &Choice,
        runs: &mut Runs,
        notes: &mut Vec<PlotNote>,
    ) -> Result<Metric> {
        let estimates = runs.estimate(source, &self.by, &choice.series, notes)?;
        let (name, frame) = (runs.metric(), &runs.frame);
        if estimates.trouble.diverged == 0
            && estimates.groups.values().all(|it| it.mean().is_none())
        {
            refuse!("no completed run has a number under '{name}'");
        }
        let (facets, shared) = (choice.facet.len(), choice.facet.len() + choice.series.len());
        let mut members = IndexMap::<_, Vec<(f64, &Key, &Estimate)>>::new();
        let mut unplaced = 0;
        for (key, estimate) in &estimates.groups {
            let is_behind = self
                .front
                .as_ref()
                .is_some_and(|front| !front.contains(key));
            match self.place(key) {
                Some(x) => members
                    .entry((&key[..shared], is_behind))
                    .or_default()
                    .push((x, key, estimate)),
                None => unplaced += 1,
            }
        }
        notes.extend((unplaced > 0).then_some(PlotNote::NoPlace(unplaced)));
        // The front is drawn last, so that nothing covers it.
        members.sort_by(|one, _, other, _| other.1.cmp(&one.1));
        let is_joined = match choice.kind {
            PlotKind::Front => choice.series.is_empty() && self.shows_every_goal,
            kind => kind == PlotKind::Line,
        };
        let mut traces = Vec::new();
        for ((values, is_behind), mut groups) in members {
            groups.sort_by(|one, other| one.0.total_cmp(&other.0));
            let mut trace = Trace {
                facet: runs::named(&choice.facet, values),
                series: runs::named(&choice.series, &values[facets..]),
                style: match (is_behind, is_joined) {
                    (true, _) => SeriesStyle::Faint,
                    (_, true) => SeriesStyle::LineAndMarkers,
                    _ => SeriesStyle::Markers,
                },
                ..Trace::default()
            };
            for (x, key, estimate) in groups {
                let y = estimate.mean();
                trace.points.push(estimate.point(x));
                trace
                    .marks
                    .extend(estimate.marks.iter().map(|&kind| Mark { kind, x, y }));
                if matches!(self.x, PlaceRule::Mean(_)) {
                    trace
                        .settings
                        .push(runs::named(&choice.rest, &key[shared..]));
                }
            }
            if self.axis.is_log && choice.log[1] && self.front.is_none() {
                trace.fit = PowerLaw::fit(trace.points.iter().map(|point| (point.x, point.y)));
            }
            traces.push(trace);
        }
        Ok(Metric {
            name: name.to_owned(),
            axis: runs::axis(frame, name, frame.lookup_metric(name), choice.log[1]),
            unit: estimates.unit,
            traces,
            trouble: estimates.trouble,
        })
    }
}
