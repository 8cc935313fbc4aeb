//! The requests that read results.

use super::field::{field, parsed};
use super::schema::request;
use crate::model::column::ColumnRef;
use crate::model::error::{Result, refuse};
use crate::model::margin::Margin;
use crate::model::point::Value;
use crate::model::run::{Goal, RunStatus};
use crate::model::text::named_enum;

request! {
    /// The options that name a goal.
    pub struct GoalOptions as "exp.Goal" {
        /// The output to make large; a search and a front take several
        #[flag(value = "KEY")]
        maximize: Vec<String>,
        /// The output to make small
        #[flag(value = "KEY")]
        minimize: Vec<String>,
    }
}

impl GoalOptions {
    pub fn is_empty(&self) -> bool {
        self.maximize.is_empty() && self.minimize.is_empty()
    }

    /// Every goal that is named, those to maximize first.
    pub fn all(&self) -> Result<Vec<Goal>> {
        let mut goals: Vec<Goal> = Vec::new();
        for (metrics, maximize) in [(&self.maximize, true), (&self.minimize, false)] {
            for metric in metrics.iter().cloned() {
                if goals.iter().any(|goal| goal.metric == metric) {
                    refuse!("'{metric}' is named as a goal twice");
                }
                goals.push(Goal { metric, maximize });
            }
        }
        Ok(goals)
    }

    /// The goal, for an operation that needs exactly one.
    pub fn require(&self) -> Result<Goal> {
        match self.all().as_deref() {
            Ok([goal]) => Ok(goal.clone()),
            _ => refuse!(
                "name one output key, as maximize = KEY or minimize = KEY; on the command line, --maximize KEY"
            ),
        }
    }
}

request! {
    /// The options that choose among the runs of an experiment.
    pub struct Selection as "exp.Selection" {
        /// Keep the runs that pass, as in 'n<2 and m in (a, b)'; also =, !=, >, <=, >=, ~ (contains), or, not; may be repeated
        #[flag(value = "EXPR")]
        r#where: Vec<String>,
        /// Leave out the runs that are outdated
        #[flag()]
        current: bool,
        /// Keep only the runs of the points in today's plan
        #[flag()]
        planned: bool,
    }
}

request! {
    /// A request for runs of any status.
    pub struct Runs as "exp.RunsOptions" with selection: Selection {
        /// Only those that are pending, running, completed, failed or pruned
        #[flag(value = "STATUS")]
        status: Option<RunStatus>,
        /// List the runs of this stage instead
        #[flag(value = "NAME")]
        stage: Option<String>,
    }
}

request! {
    /// A request for the best completed run.
    pub struct Best as "exp.BestOptions" with goal: GoalOptions, selection: Selection {}
}

request! {
    /// A request for the completed runs side by side.
    pub struct Compare as "exp.CompareOptions" with selection: Selection, goal: GoalOptions {
        /// Keep the variants that no other beats on every goal [default goals: those of the last search]
        #[flag()]
        front: bool,
        /// Give a row to each case of a run that has results per case
        #[flag()]
        per_case: bool,
        /// Sort by a column; missing and NaN cells come last
        #[flag(value = "KEY")]
        sort_by: Option<ColumnRef>,
        /// Largest first
        #[flag()]
        desc: bool,
        /// Keep the runs that share a value together
        #[flag(value = "VAR")]
        group_by: Option<ColumnRef>,
        /// The columns to show; duration_s, started_at and outdated are there on request
        #[flag(value = "A,B")]
        cols: Option<Vec<String>>,
        /// Keep the first N rows
        #[flag(value = "N")]
        limit: Option<usize>,
    }
}

request! {
    /// A request to test whether the groups of an experiment differ.
    pub struct Stats as "exp.StatsOptions" with goal: GoalOptions, selection: Selection {
        /// What makes a group [default: every variable and differing control but rep, seed and the --pair-by one]
        #[flag(value = "VARS")]
        by: Option<Vec<String>>,
        /// The group to test the others against, as cot or strategy=cot,width=3 [default: the best mean]
        #[flag(any_text = true)]
        baseline: Option<Value>,
        /// The variable that names the cases which every group sees [default: case, in an experiment with cases]
        #[flag(value = "VAR")]
        pair_by: Option<String>,
        /// The column whose value marks cases that are not independent, such as case.passage
        #[flag(value = "KEY")]
        cluster_by: Option<String>,
        /// Take all the runs as one group, as for a yield
        #[flag()]
        pool: bool,
        /// The score of a point that failed [default: leave it out, or as in the race]
        #[flag(value = "NUMBER", any_text = true)]
        failed_as: Option<f64>,
        /// Pool the runs that are outdated by an input, code or a stage with the others
        #[flag()]
        outdated: bool,
        /// Use the tests of a race, which hold however often one looks [default: if the experiment was raced]
        #[flag()]
        sequential: Option<bool>,
    }
}

request! {
    /// A request to pass or fail a change.
    pub struct Check as "exp.CheckOptions" with goal: GoalOptions {
        /// The group that no other may be worse than [default: the race's]
        #[flag(value = "GROUP", any_text = true)]
        baseline: Option<Value>,
        /// How much worse still passes, as 0.02 or 3% [default: the race's, or 0]
        #[flag(value = "MARGIN", any_text = true)]
        margin: Option<Margin>,
        /// A limit for every group but the baseline, as 'p95(latency)<2'; may be repeated
        #[flag(value = "EXPR")]
        require: Vec<String>,
        /// Each case or benchmark must pass too
        #[flag()]
        each_case: bool,
        /// Keep the runs that pass, as for compare
        #[flag(value = "EXPR")]
        r#where: Vec<String>,
        /// Keep only the runs of the points in today's plan
        #[flag()]
        planned: bool,
        /// The column whose value marks cases that are not independent, such as case.passage
        #[flag(value = "KEY")]
        cluster_by: Option<String>,
        /// The goal's value for a failed point
        #[flag(value = "NUMBER", any_text = true)]
        failed_as: Option<f64>,
    }
}

named_enum!(
    /// What the last column of a table makes of the others.
    TableSummary, "summary" { Mean = "mean", Geomean = "geomean", Rank = "rank" }
);

field!(
    TableSummary,
    "a string",
    "\"mean\"|\"geomean\"|\"rank\"",
    Text,
    |_, given| parsed(given)?
);

request! {
    /// A request for a table of results.
    pub struct Table as "exp.TableOptions" with goal: GoalOptions {
        /// What makes a row [default: the groups of stats]
        #[flag(value = "VARS")]
        rows: Vec<String>,
        /// What makes a column
        #[flag(value = "VARS")]
        across: Vec<String>,
        /// A column, or sum(x), median(x), p95(x), geomean(x), pass@3(x) or pass^3(x) [default: the goal]; may be repeated
        #[flag(value = "EXPR")]
        value: Vec<String>,
        /// In each cell, keep the setting of these with the best mean of the goal
        #[flag(value = "VARS")]
        tune: Vec<String>,
        /// Add a last column: mean, geomean or rank
        #[flag(value = "KIND")]
        summary: Option<TableSummary>,
        /// Keep the runs that pass, as for compare
        #[flag(value = "EXPR")]
        r#where: Vec<String>,
        /// Keep only the runs of the points in today's plan
        #[flag()]
        planned: bool,
        /// The column whose value marks cases that are not independent, such as case.passage
        #[flag(value = "KEY")]
        cluster_by: Option<String>,
        /// The goal's value for a failed point
        #[flag(value = "NUMBER", any_text = true)]
        failed_as: Option<f64>,
    }
}

impl Table {
    /// Returns the same request with other variables to tune.
    pub fn with_tune(&self, tune: Vec<String>) -> Self {
        Self {
            goal: GoalOptions {
                maximize: self.goal.maximize.clone(),
                minimize: self.goal.minimize.clone(),
            },
            rows: self.rows.clone(),
            across: self.across.clone(),
            value: self.value.clone(),
            tune,
            r#where: self.r#where.clone(),
            cluster_by: self.cluster_by.clone(),
            ..*self
        }
    }
}

request! {
    /// A request for the cases in which two groups differ.
    pub struct Diff as "exp.DiffOptions" with goal: GoalOptions {
        /// Keep the runs that pass, as for compare
        #[flag(value = "EXPR")]
        r#where: Vec<String>,
        /// What makes a group, as for stats
        #[flag(value = "VARS")]
        by: Option<Vec<String>>,
        /// The variable that names the cases [default: case]
        #[flag(value = "VAR")]
        pair_by: Option<String>,
        /// The score of a case that failed [default: worse than any other]
        #[flag(value = "NUMBER", any_text = true)]
        failed_as: Option<f64>,
        /// Show the first N cases [default: 20 in text, and all in JSON]
        #[flag(value = "N")]
        limit: Option<usize>,
        /// Skip the first N cases
        #[flag(value = "N")]
        offset: Option<usize>,
    }
}

request! {
    /// A request for how much each variable matters.
    pub struct Importance as "exp.ImportanceOptions" with goal: GoalOptions, selection: Selection {}
}

field!(RunStatus, "a string", "exp.RunStatus", Text, |_, given| {
    parsed(given)?
});
