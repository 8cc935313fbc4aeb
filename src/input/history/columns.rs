//! Which tracker wrote a table, and what each of its columns is.

use super::mlflow_download;
use crate::input::table::Table;
use crate::model::error::{Result, refuse};
use crate::model::point::{self, Point, REP};
use crate::model::text::{named_enum, suggest};

named_enum!(
    /// The program whose table it is.
    Tracker, "tracker" {
        Optuna = "Optuna", Mlflow = "MLflow", MlflowDownload = "MLflow's download", Wandb = "W&B",
        ScikitLearn = "scikit-learn", RayTune = "Ray Tune", Other = "a table",
    }
);

/// What a column says of a run.
#[derive(Clone, Copy, PartialEq)]
pub enum ColumnRole {
    Variable,
    Output,
    Status,
    Id,
    /// A name or a number. It identifies a run only together with the start time.
    Label,
    Start,
    End,
    Seconds,
    /// The numbering of rows that pandas writes.
    Index,
    Other,
}

/// What the user has said about the columns.
pub struct Choice<'a> {
    /// Lists of the variables, separated by commas.
    pub vars: &'a [String],
    /// A new name for each old one.
    pub rename: &'a Point,
}

impl Choice<'_> {
    /// Tells whether variables are named, and each of them by the exact header of its column.
    fn names_only_headers(&self, headers: &[String]) -> bool {
        let is_header = |name: &str| headers.iter().any(|header| header == name);
        let has_only_headers =
            |list: &String| is_header(list) || list.split(',').all(|name| is_header(name.trim()));
        !self.vars.is_empty() && self.vars.iter().all(has_only_headers)
    }
}

pub struct Columns {
    pub tracker: Tracker,
    /// The name in exp and the role of each column.
    pub all: Vec<(String, ColumnRole)>,
    /// Whether the variables are a guess, because neither the table nor the user has named them.
    pub are_guessed: bool,
}

const WANDB_DETAILS: [&str; 15] = [
    "Agent",
    "Commit",
    "Description",
    "GitHub",
    "GPU Count",
    "GPU Type",
    "Group",
    "Hostname",
    "Job Type",
    "Notes",
    "Sweep",
    "Tags",
    "Updated",
    "User",
    "_wandb",
];

/// The columns that Ray Tune adds to what a trial reports, and that are no results.
const RAY_TUNE_DETAILS: [&str; 16] = [
    "checkpoint_dir_name",
    "date",
    "done",
    "experiment_id",
    "experiment_tag",
    "hostname",
    "iterations_since_restore",
    "logdir",
    "node_ip",
    "pid",
    "should_checkpoint",
    "time_since_restore",
    "time_this_iter_s",
    "timestamp",
    "timesteps_since_restore",
    "warmup_time",
];

impl Tracker {
    pub(super) fn of(names: &[String], choice: &Choice) -> Self {
        let has = |start: &str| names.iter().any(|name| name.starts_with(start));
        let is_named = |wanted: &str| names.iter().any(|name| name == wanted);
        if has("params_") && has("value") {
            Self::Optuna
        } else if has("metrics.") && (has("params.") || is_named("run_id")) {
            Self::Mlflow
        } else if is_named("Name")
            && (is_named("Created") || is_named("Runtime") || is_named("State"))
        {
            Self::Wandb
        } else if mlflow_download::OWN_COLUMNS.into_iter().all(is_named) {
            Self::MlflowDownload
        } else if choice.names_only_headers(names) {
            // Scripts that name the variables by their headers rely on the columns keeping those names.
            Self::Other
        } else if has("param_") && has("mean_test_") {
            Self::ScikitLearn
        } else if has("config/") {
            Self::RayTune
        } else {
            Self::Other
        }
    }

    /// The name in exp and the role of a column.
    fn read(self, column: &str) -> (&str, ColumnRole) {
        let prefixes: &[(&str, ColumnRole)] = match self {
            Self::Optuna => &[
                ("params_", ColumnRole::Variable),
                ("user_attrs_", ColumnRole::Output),
                ("values_", ColumnRole::Output),
                ("value_", ColumnRole::Output),
            ],
            Self::Mlflow => &[
                ("params.", ColumnRole::Variable),
                ("metrics.", ColumnRole::Output),
            ],
            Self::ScikitLearn => &[("param_", ColumnRole::Variable)],
            Self::RayTune => &[("config/", ColumnRole::Variable)],
            Self::MlflowDownload | Self::Wandb | Self::Other => &[],
        };
        for (prefix, role) in prefixes {
            match column.strip_prefix(prefix) {
                Some(name) if name.bytes().all(|byte| byte.is_ascii_digit()) => {
                    return (column, *role);
                }
                Some(name) => return (name, *role),
                None => {}
            }
        }
        let role = match (self, column) {
            (Self::Optuna, "value") => ColumnRole::Output,
            (Self::Optuna, "state") | (Self::Mlflow, "status") | (Self::Wandb, "State") => {
                ColumnRole::Status
            }
            (Self::Mlflow, "run_id") | (Self::Wandb, "ID") => ColumnRole::Id,
            (Self::Optuna, "number") | (Self::Wandb, "Name") => ColumnRole::Label,
            (Self::Optuna, "datetime_start")
            | (Self::Mlflow, "start_time")
            | (Self::Wandb, "Created") => ColumnRole::Start,
            (Self::Optuna, "datetime_complete")
            | (Self::Mlflow, "end_time")
            | (Self::Wandb, "End Time") => ColumnRole::End,
            (Self::Wandb, "Runtime") => ColumnRole::Seconds,
            (Self::MlflowDownload, "Status") => ColumnRole::Status,
            (Self::MlflowDownload, mlflow_download::RUN_ID) | (Self::RayTune, "trial_id") => {
                ColumnRole::Id
            }
            (Self::MlflowDownload, "Duration") | (Self::RayTune, "time_total_s") => {
                ColumnRole::Seconds
            }
            (Self::MlflowDownload, _) if mlflow_download::OWN_COLUMNS.contains(&column) => {
                ColumnRole::Other
            }
            (Self::RayTune, _) if RAY_TUNE_DETAILS.contains(&column) => ColumnRole::Other,
            // A halving search tries a candidate again with more resources, which is no repeat.
            (Self::ScikitLearn, "n_resources") => ColumnRole::Variable,
            (Self::ScikitLearn, "params" | "iter") => ColumnRole::Other,
            (Self::Optuna | Self::Mlflow, _) => ColumnRole::Other,
            (Self::Wandb, _) if WANDB_DETAILS.contains(&column) => ColumnRole::Other,
            _ => ColumnRole::Output,
        };
        (column, role)
    }
}

impl Columns {
    /// `is_status` tells whether a cell is a word for how a run has ended.
    pub fn of(table: &Table, choice: &Choice, is_status: impl Fn(&str) -> bool) -> Result<Self> {
        let tracker = Tracker::of(&table.names, choice);
        let column = |(at, header): (usize, &String)| {
            let mut cells = table.columns[at].iter();
            let (name, mut role) = tracker.read(header);
            if (header == "column1" || header == "Unnamed: 0")
                && cells.clone().all(|cell| cell.parse::<u64>().is_ok())
            {
                role = ColumnRole::Index;
            } else if tracker == Tracker::Other
                && matches!(&*header.to_lowercase(), "status" | "state")
                && cells.any(&is_status)
            {
                role = ColumnRole::Status;
            }
            (name.to_owned(), role)
        };
        let all = table.names.iter().enumerate().map(column).collect();
        let mut columns = Self {
            tracker,
            all,
            are_guessed: false,
        };
        if tracker == Tracker::MlflowDownload && choice.vars.is_empty() {
            columns.guess_variables(table);
        }
        columns.choose_variables(&table.names, choice.vars)?;
        for (old, new) in choice.rename.pairs() {
            let at = columns.find(&table.names, old)?;
            columns.all[at].0 = new.to_owned();
        }
        columns.check(&table.names)?;
        Ok(columns)
    }

    pub fn named(&self, role: ColumnRole) -> impl Iterator<Item = &String> {
        self.all
            .iter()
            .filter(move |(_, own)| *own == role)
            .map(|(name, _)| name)
    }

    /// A row's cell in the first column with a role.
    pub fn cell<'a>(&self, table: &'a Table, row: usize, role: ColumnRole) -> Option<&'a str> {
        let at = self.all.iter().position(|(_, own)| *own == role)?;
        Some(table.columns[at].get(row).trim())
    }

    /// Finds a column by its header, or else by its name in exp, among the variables first.
    fn find(&self, headers: &[String], wanted: &str) -> Result<usize> {
        let is_named = |at: &usize| self.all[*at].0 == wanted;
        let by_name = (0..headers.len())
            .filter(is_named)
            .min_by_key(|&at| self.all[at].1 != ColumnRole::Variable);
        let is_plain = by_name.is_some_and(|at| self.all[at].1 == ColumnRole::Variable);
        match by_name
            .filter(|_| is_plain)
            .or(headers.iter().position(|header| header == wanted))
            .or(by_name)
        {
            Some(at) => Ok(at),
            None => refuse!(
                "the table has no column '{wanted}'{}",
                suggest(wanted, self.all.iter().map(|(name, _)| name))
            ),
        }
    }

    /// Splits the columns of MLflow's download into parameters, metrics and tags, if the table shows how.
    fn guess_variables(&mut self, table: &Table) {
        let Some(metrics) = mlflow_download::guess_metrics(table) else {
            return;
        };
        self.are_guessed = true;
        for (at, (_, role)) in self.all.iter_mut().enumerate() {
            match role {
                ColumnRole::Output if at < metrics.start => *role = ColumnRole::Variable,
                ColumnRole::Output if at >= metrics.end => *role = ColumnRole::Other,
                _ => {}
            }
        }
    }

    fn choose_variables(&mut self, headers: &[String], lists: &[String]) -> Result<()> {
        let mut chosen = Vec::new();
        for list in lists {
            match self.find(headers, list) {
                Ok(at) => chosen.push(at),
                Err(_) => {
                    for name in list.split(',') {
                        chosen.push(self.find(headers, name.trim())?);
                    }
                }
            }
        }
        for (at, (name, role)) in self
            .all
            .iter_mut()
            .enumerate()
            .filter(|_| !chosen.is_empty())
        {
            if chosen.contains(&at) || name == REP {
                *role = ColumnRole::Variable;
            } else if *role == ColumnRole::Variable {
                *role = ColumnRole::Other;
            }
        }
        Ok(())
    }

    /// Refuses a table without variables or outputs. If two columns would get the same name, the header's own text is
    /// used instead.
    fn check(&mut self, headers: &[String]) -> Result<()> {
        if self.named(ColumnRole::Variable).next().is_none() {
            refuse!(
                "nothing in {} tells which columns are variables; name them with --vars A,B{}",
                if self.tracker == Tracker::Wandb {
                    "W&B's export"
                } else {
                    "this table"
                },
                suggest("", self.named(ColumnRole::Output)).replace("known", "the columns")
            );
        }
        if self.named(ColumnRole::Output).next().is_none() {
            refuse!("no column is left for an output; leave the results out of --vars");
        }
        for (at, header) in headers.iter().enumerate() {
            if self.all[..at].contains(&self.all[at]) {
                self.all[at].0.clone_from(header);
            }
            if self.all[..at].contains(&self.all[at]) {
                refuse!("two columns would be named '{header}'; --rename one of them");
            }
        }
        self.named(ColumnRole::Variable)
            .try_for_each(|name| point::check_name(name))
    }
}
