//! What a request for a table means: its values, their directions, the goal to tune on, and the score of a failure.

use indexmap::IndexSet;

use crate::analysis::frame::Frame;
use crate::analysis::stats::statistic::Statistic;
use crate::analysis::tabulation::table::Measure;
use crate::model::error::{Result, refuse};
use crate::model::ids::ExperimentId;
use crate::model::run::Goal;
use crate::request::{self, TableSummary};
use crate::results::last_race;
use crate::store::Store;

/// The words in a key that name a part of the data, and not what is measured on it.
const SPLITS: &[&str] = &[
    "train",
    "training",
    "val",
    "valid",
    "validation",
    "dev",
    "eval",
    "test",
];

/// What a table shows, and by what it is tuned.
pub struct TableTerms {
    pub values: Vec<Measure>,
    pub tuned_on: Option<Measure>,
}

/// Returns a measure's key without the name of its split, so that `val_acc` and `test_acc` give the same.
fn quantity(measure: &Measure) -> Vec<&str> {
    let key = measure.statistic.column.printed_key();
    let words = key.split(['_', '/', '.', '-', ' ']);
    let rest: Vec<&str> = words
        .filter(|word| !SPLITS.iter().any(|split| word.eq_ignore_ascii_case(split)))
        .collect();
    if rest.is_empty() { vec![key] } else { rest }
}

/// Returns the direction that the closest goals give a value. Goals that are equally close and disagree give none.
fn direction(value: &Measure, goals: &[Measure]) -> Option<bool> {
    let closeness: [&dyn Fn(&Measure) -> bool; 3] = [
        &|goal| goal.statistic == value.statistic,
        &|goal| goal.has_key_of(value),
        &|goal| quantity(goal) == quantity(value),
    ];
    let is_close = closeness
        .into_iter()
        .find(|is_close| goals.iter().any(is_close))?;
    let mut close = goals.iter().filter(|goal| is_close(goal));
    let first = close.next()?.maximize;
    first.filter(|_| close.all(|goal| goal.maximize == first))
}

impl TableTerms {
    /// Reads a request. With a `frame`, an output that is itself named like a summary comes first.
    pub fn of(
        store: &Store,
        id: &ExperimentId,
        request: &request::Table,
        frame: Option<&Frame>,
    ) -> Result<Self> {
        let measure = |text: &str, maximize| -> Result<Measure> {
            let statistic = match frame.and_then(|frame| frame.lookup_metric(text)) {
                Some(_) => Statistic::mean_of(text),
                None => Statistic::parse(text)?,
            };
            Ok(Measure {
                text: text.trim().to_owned(),
                statistic,
                maximize,
                failed_as: None,
            })
        };
        let measures = |goals: Vec<Goal>| -> Result<Vec<Measure>> {
            goals
                .iter()
                .map(|goal| measure(&goal.metric, Some(goal.maximize)))
                .collect()
        };
        let named = measures(request.goal.all()?)?;
        let stored = measures(Vec::from_iter(store.goal(id)?.map(|stored| stored.goal)))?;
        let goals = if named.is_empty() { &stored } else { &named };

        let texts: IndexSet<&str> = request.value.iter().map(|text| text.trim()).collect();
        let mut values = texts
            .into_iter()
            .map(|text| measure(text, None))
            .collect::<Result<Vec<_>>>()?;
        for value in &mut values {
            value.maximize = direction(value, &named).or_else(|| direction(value, &stored));
        }
        if values.is_empty() {
            values.clone_from(goals);
        }
        if values.is_empty() {
            refuse!(
                "the experiment has no goal, so name what the table shows with --value, --maximize or --minimize"
            );
        }
        if request.summary.is_some() && request.across.is_empty() {
            refuse!("--summary sums up the columns of --across, so it needs that too");
        }
        if request.summary == Some(TableSummary::Rank)
            && values.iter().all(|value| value.maximize.is_none())
        {
            refuse!(
                "ranks need to know whether more {} is better; name it with --maximize or --minimize too",
                values[0].text
            );
        }
        let tuned_on = (!request.tune.is_empty())
            .then(|| goal_to_tune_on(goals, &values))
            .transpose()?;
        let mut terms = Self { values, tuned_on };
        if let Some(race) = last_race::behind_current_runs(store, id)? {
            for measure in terms
                .all_mut()
                .filter(|it| it.statistic.column.as_str() == race.goal.metric)
            {
                measure.failed_as = race.failed_as;
            }
        }
        if let Some(score) = request.failed_as {
            terms.score_failures(score, goals)?;
        }
        Ok(terms)
    }

    fn all_mut(&mut self) -> impl Iterator<Item = &mut Measure> {
        self.values.iter_mut().chain(&mut self.tuned_on)
    }

    /// Gives the score to one quantity only, since a failure that is 0 correct is not also 0 seconds long.
    fn score_failures(&mut self, score: f64, goals: &[Measure]) -> Result<()> {
        let mut shown: IndexSet<Vec<&str>> = self.values.iter().map(quantity).collect();
        if shown.len() > 1 {
            shown.retain(|own| goals.iter().any(|goal| quantity(goal) == *own));
        }
        let (Some(scored), 1) = (shown.first().map(|words| words.join("_")), shown.len()) else {
            refuse!(
                "--failed-as is the score of one value; make that one the only goal, with --maximize or --minimize"
            );
        };
        for measure in self.all_mut().filter(|it| quantity(it).join("_") == scored) {
            measure.failed_as = Some(score);
        }
        Ok(())
    }
}

/// Of several goals, those that name a value only give its direction.
fn goal_to_tune_on(goals: &[Measure], values: &[Measure]) -> Result<Measure> {
    let is_shown = |goal: &Measure| values.iter().any(|value| value.statistic == goal.statistic);
    let hidden: Vec<&Measure> = goals.iter().filter(|goal| !is_shown(goal)).collect();
    match (goals, &hidden[..]) {
        ([goal], _) | (_, &[goal]) => Ok(goal.clone()),
        ([], _) => {
            refuse!("--tune needs a goal to choose by; name it with --maximize or --minimize")
        }
        _ => refuse!(
            "--tune needs one goal to choose by; of several, all but that one must also be a --value"
        ),
    }
}
