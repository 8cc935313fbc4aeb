//! The requests that run points: a sweep, one run, a search and a race.

use std::num::NonZero;
use std::path::Path;
use std::rc::Rc;
use std::time::Duration;

use super::budget::Budget;
use super::field::{field, parsed, text};
use super::given::{Given, GivenKind};
use super::results::GoalOptions;
use super::schema::request;
use super::values;
use super::work::{Cmd, Env, Function, Stdin, Work};
use crate::input::metrics::{FileFormat, Patterns};
use crate::model::case::CASE;
use crate::model::case_key::CaseKey;
use crate::model::error::{Result, refuse};
use crate::model::margin::Margin;
use crate::model::point::{self, Point, Value};
use crate::model::random::Dimension;
use crate::model::run::Goal;
use crate::model::run::PruningRule;
use crate::model::search::SearchSpec;
use crate::model::space::Space;
use crate::model::steps::StepKey;
use crate::model::text::{lua_string, shell_word};
use crate::model::time::{FOREVER, parse_duration};

/// The value of `metrics` that means the run's log, and not a path.
const LOG: &str = "log";
/// The value of `per_case` that means what the run prints, and not a path.
const STDOUT: &str = "stdout";

request! {
    /// The options of a sweep that `exp exec` can set for every sweep of a script.
    pub struct Scheduling as "exp.Scheduling" {
        /// Children at once
        #[flag(short = Some('j'), value = "N")]
        jobs: Option<NonZero<usize>>,
        /// The longest that one run may take: seconds, or text such as 10m
        #[flag(value = "TIME")]
        timeout: Option<Duration>,
        /// Further attempts at a failed point
        #[flag(value = "N")]
        retries: Option<usize>,
        /// Where commands run: local or slurm
        #[flag(value = "BACKEND")]
        backend: Option<String>,
        /// Start the command once for many runs; it reads a line of JSON for each, and answers with one
        #[flag()]
        persistent: bool,
        /// Run again the points whose code, command, env or stdin has changed
        #[flag()]
        refresh: bool,
        /// A path, folder or glob that is the code, in place of what exp finds; in Lua, false for none
        #[flag(value = "GLOB")]
        code: Option<CodeRule>,
        /// Where the results are: log for what it prints, or a file, glob or TensorBoard folder that it writes
        #[flag(value = "SOURCE")]
        metrics: Vec<String>,
        /// A regular expression for each line of the log, whose named groups are keys; the flag may repeat
        #[flag(value = "REGEX", any_text = true)]
        pattern: Patterns,
        /// A file of cases, which every point meets; their fields are placeholders. In Lua, also a list of rows
        #[flag(value = "FILE")]
        cases: Option<CaseSource>,
        /// Where one run reports many cases: stdout, or a file or glob that it writes
        #[flag(value = "SOURCE")]
        per_case: Option<String>,
        /// The fields that identify a case, in cases and in per_case
        #[flag(value = "A,B")]
        case_key: CaseKey,
        /// Launch no more once the experiment has used this many runs, or this much of an output or of duration_s
        #[flag(value = "KEY=MOST")]
        budget: Budget,
        /// Launches of each point that are not recorded, before its first run in a call
        #[flag(value = "N")]
        warmup: Option<usize>,
        /// Run the points of each round in a new order [default: in races, with revisions, and for a timed goal]
        #[flag()]
        shuffle: Option<bool>,
        /// Launch no more after this much time
        #[flag(value = "TIME")]
        deadline: Option<Duration>,
    }
}

impl Scheduling {
    /// Returns these options, with the values from `script` for those that are not set.
    pub fn over(&self, script: &Self) -> Self {
        Self {
            jobs: self.jobs.or(script.jobs),
            timeout: self.timeout.or(script.timeout),
            retries: self.retries.or(script.retries),
            backend: self.backend.clone().or_else(|| script.backend.clone()),
            persistent: self.persistent || script.persistent,
            refresh: self.refresh || script.refresh,
            code: self.code.clone().or_else(|| script.code.clone()),
            metrics: if self.metrics.is_empty() {
                script
            } else {
                self
            }
            .metrics
            .clone(),
            pattern: if self.pattern.is_empty() {
                script
            } else {
                self
            }
            .pattern
            .clone(),
            cases: self.cases.clone().or_else(|| script.cases.clone()),
            per_case: self.per_case.clone().or_else(|| script.per_case.clone()),
            case_key: if self.case_key.is_empty() {
                script
            } else {
                self
            }
            .case_key
            .clone(),
            budget: self.budget.over(&script.budget),
            deadline: self.deadline.or(script.deadline),
            warmup: self.warmup.or(script.warmup),
            shuffle: self.shuffle.or(script.shuffle),
        }
    }

    /// Refuses invalid values.
    pub fn validate(&self) -> Result<()> {
        if self.timeout == Some(Duration::ZERO) {
            refuse!("'timeout' must be more than 0; leave it out for no limit");
        }
        if let Some(CodeRule::Listed(patterns)) = &self.code
            && let Some((pattern, why)) = patterns
                .iter()
                .find_map(|text| Some((text, glob::Pattern::new(text).err()?)))
        {
            refuse!("'{pattern}' in 'code' is not a valid glob: {}", why.msg);
        }
        Ok(())
    }
}

request! {
    /// The options that every way of running points takes.
    pub struct RunOptions as "exp.Options" with scheduling: Scheduling, goal: GoalOptions {
        /// A list of words, a string for sh, or a function that returns either
        cmd: Option<Cmd>,
        /// In place of cmd: a function that returns the output
        #[lua("fun(vars: exp.Vars, ctx: exp.Context): table")]
        r#fn: Option<Rc<dyn Function>>,
        /// A step before the command; it runs once for each combination of the values that it names. The flag may repeat
        #[flag(long = "stage", value = "NAME=COMMAND")]
        stages: Vec<Stage>,
        /// A git revision to run in a checkout of its own, as the variable rev; . is the working tree. The flag may repeat
        #[flag(long = "rev", value = "REV")]
        revisions: Vec<String>,
        /// What fixes the order of cases and of shuffled points, and the picks of a search
        #[flag(value = "N")]
        seed: i64,
        /// Runs per point, told apart by {rep}
        #[flag(value = "N")]
        repeats: Option<NonZero<usize>>,
        /// Values that one child at a time holds, as {slot}; the flag may repeat
        #[flag(value = "VALUE")]
        slots: Vec<Value>,
        /// Variables for the child's environment
        env: Env,
        /// The folder that the child starts in
        #[flag(value = "DIR")]
        cwd: Option<String>,
        /// The text that the child reads; in Lua, also a function that returns it
        #[flag(value = "TEXT", any_text = true)]
        stdin: Option<Stdin>,
        /// The wait between SIGTERM and SIGKILL
        #[flag(value = "TIME")]
        grace: Duration = Duration::from_secs(10),
        /// The first delay before a retry; it doubles
        #[flag(value = "TIME")]
        backoff: Duration = Duration::from_secs(1),
        /// Launch no more after this many points failed in a row
        #[flag(value = "N")]
        max_failures: Limit = Limit(NonZero::new(20)),
        /// Most launches per period, such as "60/min"
        #[flag(value = "RATE")]
        rate: Option<Rate>,
        /// A function that makes the output of a child's stdout; false expects no output
        parse: Parse,
        /// The key that numbers steps [default: step; with metrics also global_step, epoch, iteration or iter]
        #[flag(value = "KEY")]
        step_key: Option<String>,
        /// Paths or globs to store
        #[flag(value = "PATH")]
        artifacts: Vec<String>,
        /// A file or folder that the result depends on; a change to it has its points run again
        #[flag(long = "input", value = "PATH")]
        inputs: Vec<String>,
        /// A file or folder to copy into {run_dir} with its placeholders filled in; it counts as an input
        #[flag(value = "PATH")]
        fill: Vec<String>,
        /// Called for each stored run; returning "stop" launches no more
        #[lua("fun(run: exp.Run): any")]
        on_result: Option<Rc<dyn Function>>,
        /// Stop a child whose steps trail those of the others: median or halving
        #[flag(value = "RULE")]
        prune: Option<PruningRule>,
        /// Options of sbatch, and runs_per_job
        #[flag(value = "NAME=VALUE")]
        slurm: Point,
    }
}

/// A stage, with its options in the form that any run has them.
pub struct Stage {
    pub name: Rc<str>,
    pub uses: Option<Vec<String>>,
    pub options: RunOptions,
}

impl RunOptions {
    /// Whichever of `cmd` and `fn` was given.
    pub fn work(&self) -> Result<Work<'_>> {
        match (&self.cmd, &self.r#fn) {
            (Some(Cmd::Plain(draft)), None) => Ok(Work::Command(draft)),
            (Some(Cmd::Computed(function)), None) => Ok(Work::Computed(&**function)),
            (None, Some(function)) => Ok(Work::Function(&**function)),
            (Some(_), Some(_)) => refuse!("a sweep takes 'cmd' or 'fn', not both"),
            (None, None) => {
                refuse!("a sweep needs 'cmd' or 'fn'; a template takes its command after --")
            }
        }
    }

    /// Whether a function of the script computes the command or its stdin.
    pub fn is_computed(&self) -> bool {
        matches!(self.cmd, Some(Cmd::Computed(_))) || matches!(self.stdin, Some(Stdin::Computed(_)))
    }

    /// Whether the runs have inputs. The files of `fill` are inputs too.
    pub fn has_inputs(&self) -> bool {
        !self.inputs.is_empty() || !self.fill.is_empty()
    }

    /// How often each point is run.
    pub fn repeats(&self) -> Option<u64> {
        self.repeats.map(|repeats| repeats.get() as u64)
    }

    /// Whether results are read from ordinary log lines in stdout and stderr.
    pub fn reads_log(&self) -> bool {
        let is_text = |source: &String| {
            let is_folder = source.ends_with('/') || source.ends_with("{run_dir}");
            !is_folder && FileFormat::of(Path::new(source)) == FileFormat::Text
        };
        let patterns_need_it =
            !self.scheduling.pattern.is_empty() && !self.metrics_files().any(is_text);
        patterns_need_it || self.scheduling.metrics.iter().any(|source| source == LOG)
    }

    /// Whether results come from a log or from files, and not only from JSON on stdout.
    pub fn has_metrics(&self) -> bool {
        !self.scheduling.metrics.is_empty() || !self.scheduling.pattern.is_empty()
    }

    /// The paths and globs among `metrics`.
    pub fn metrics_files(&self) -> impl Iterator<Item = &String> {
        self.scheduling
            .metrics
            .iter()
            .filter(|source| *source != LOG)
    }

    /// The path or glob of `per_case`, unless that is stdout.
    pub fn per_case_path(&self) -> Option<&String> {
        self.scheduling
            .per_case
            .as_ref()
            .filter(|source| *source != STDOUT)
    }

    /// Whether the run prints its results per case.
    pub fn prints_cases(&self) -> bool {
        self.scheduling.per_case.as_deref() == Some(STDOUT)
    }

    pub fn step_key(&self) -> StepKey {
        match &self.step_key {
            None if !self.has_metrics() => StepKey::Step,
            named => StepKey::stored(named.as_deref()),
        }
    }

    /// Returns a warning if the only slot looks like a list of slots, and so keeps the runs from overlapping.
    ///
    /// One slot `0,1` is right for a run that takes two GPUs. A user who asks for one job has shown that this is meant.
    pub fn warn_of_joined_slots(&self) -> Option<String> {
        let [slot] = &self.slots[..] else { return None };
        let is_list = slot.kind == point::ValueKind::Text && slot.text.contains(',');
        if !is_list || self.scheduling.jobs == Some(NonZero::<usize>::MIN) {
            return None;
        }
        let parts = || {
            slot.text
                .split(',')
                .map(str::trim)
                .filter(|part| !part.is_empty())
        };
        let flags: Vec<_> = parts()
            .map(|part| format!("--slots {}", shell_word(part)))
            .collect();
        let items: Vec<_> = parts().map(lua_string).collect();
        Some(format!(
            "'{}' is one slot, so only one run goes at a time; for separate slots, write {} (in Lua, slots = {{{}}}). \
             If each run is to get the whole value, --jobs 1 silences this note",
            slot.text,
            flags.join(" "),
            items.join(", ")
        ))
    }

    fn validate_per_case(&self) -> Result<()> {
        let Scheduling {
            cases,
            per_case,
            case_key,
            ..
        } = &self.scheduling;
        match (cases, per_case.as_deref()) {
            (_, Some("")) => refuse!("'per_case' cannot be empty text; it is stdout, or a path"),
            (Some(_), Some(_)) => refuse!(
                "'cases' makes a run for each case and 'per_case' reads many from one run; use one of the two"
            ),
            (None, None) if !case_key.is_empty() => {
                refuse!("'case_key' goes with 'cases' or 'per_case'")
            }
            _ if self.prints_cases() && self.prune.is_some() => refuse!(
                "'prune' needs steps as they come, but with per_case = \"stdout\" that is read at the end; \
                 write the cases to a file"
            ),
            _ => Ok(()),
        }
    }

    fn validate_persistent(&self) -> Result<()> {
        if self.stdin.is_some() {
            refuse!(
                "a persistent command reads its requests on stdin, so it takes no 'stdin'; the values are in the request's 'vars'"
            );
        }
        if self.prints_cases() {
            refuse!(
                "a persistent command prints its answers to stdout, so 'per_case' must be a file, such as {{run_dir}}/cases.jsonl"
            );
        }
        for Goal { metric, .. } in self.goal.all().unwrap_or_default() {
            if matches!(&*metric, "cpu_s" | "max_rss_mb") {
                refuse!(
                    "exp measures {metric} for a whole process, so the runs of a persistent command have none"
                );
            }
        }
        Ok(())
    }

    /// Refuses options that do not go together.
    pub fn validate(&self) -> Result<()> {
        if self
            .scheduling
            .metrics
            .iter()
            .chain(&self.step_key)
            .any(String::is_empty)
        {
            refuse!("'metrics' and 'step_key' cannot be empty text");
        }
        self.scheduling.validate()?;
        self.validate_per_case()?;
        if !self.revisions.is_empty() && self.r#fn.is_some() && self.stages.is_empty() {
            refuse!(
                "'fn' runs inside exp and not in a checkout, so it cannot tell 'revisions' apart; use 'cmd'"
            );
        }
        if self.scheduling.persistent {
            self.validate_persistent()?;
        }
        if let Work::Function(_) = self.work()? {
            let for_a_child = [
                ("env", !self.env.values.0.is_empty()),
                ("metrics", !self.scheduling.metrics.is_empty()),
                ("pattern", !self.scheduling.pattern.is_empty()),
                ("per_case", self.scheduling.per_case.is_some()),
                ("cwd", self.cwd.is_some()),
                ("stdin", self.stdin.is_some()),
                ("persistent", self.scheduling.persistent),
                ("prune", self.prune.is_some()),
            ];
            if let Some((name, _)) = for_a_child.iter().find(|(_, is_given)| *is_given) {
                refuse!("'{name}' is for a child process, and 'fn' starts none; use 'cmd'");
            }
            if let Parse::With(_) = self.parse {
                refuse!(
                    "'parse' reads a child's stdout, and 'fn' has none; return the output from 'fn'"
                );
            }
        }
        Ok(())
    }
}

request! {
    /// A request to run every point that is not done.
    pub struct Sweep as "exp.SweepOptions" with options: RunOptions {
        /// A space, or a table of lists; left out, it is the plan
        over: Option<Space>,
        /// Run the points without making them the plan
        keep_plan: bool,
    }
}

request! {
    /// A request to run one point.
    pub struct Run as "exp.RunOptions" with options: RunOptions {
        /// The point
        vars: Point,
    }
}

request! {
    /// A request to pick points by the results so far.
    pub struct Search as "exp.SearchOptions" with options: RunOptions {
        /// The variables to search; required
        space: Vec<Dimension>,
        /// The total of points, stored runs included; required
        trials: Option<NonZero<usize>>,
        /// Conditions on outputs that the answer must meet, as in "latency<200"
        constraints: Vec<String>,
        /// The most runs beyond the trials for choosing among the leaders and measuring the winner
        confirm: usize,

    }
}

impl Search {
    /// Builds the specification of the search. `sole_goal` supplies the goal if the request does not name several.
    pub fn spec(&self, sole_goal: impl FnOnce() -> Result<Goal>) -> Result<SearchSpec> {
        let Some(trials) = self.trials else {
            refuse!("the option 'trials' must be given: the total of points to try")
        };
        if self.space.is_empty() {
            refuse!(
                "the 'space' of a search needs a variable, as in {{lr = exp.loguniform(1e-5, 1e-1)}}"
            );
        }
        let mut goals = self.options.goal.all()?;
        if goals.len() < 2 {
            goals = vec![sole_goal()?];
        } else if self.confirm > 0 || self.options.prune.is_some() {
            refuse!(
                "'confirm' and 'prune' need a single goal; turn the other goals into 'constraints', or use 'repeats'"
            );
        }
        let size = self
            .space
            .iter()
            .map(|of| of.distribution.size())
            .fold(1, u64::saturating_mul);
        Ok(SearchSpec {
            dimensions: self.space.clone(),
            goals,
            constraints: self.constraints.clone(),
            trials: size.min(trials.get() as u64),
            repeats: 1,
            confirm: self.confirm as u64,
            seed: self.options.seed as u64,
            has_cases: false,
        })
    }
}

request! {
    /// A request to run points only until the best one is known.
    pub struct Race as "exp.RaceOptions" with options: RunOptions {
        /// A space, or a table of lists; left out, it is the plan
        over: Option<Space>,
        /// Also stop once no point can beat the leader by more than this, as in 0.5 or 3%; the verdict is then equivalent
        #[flag(value = "NUMBER")]
        margin: Option<Margin>,
        /// Run until each other point is shown to be within the margin of this one, or worse than that
        #[flag(value = "GROUP")]
        baseline: Option<Value>,
        /// How sure the verdict must be [default: 0.95]
        #[flag(value = "NUMBER")]
        confidence: f64 = 0.95,
        /// The score of a run that failed [default: worse than any other]
        #[flag(value = "NUMBER", any_text = true)]
        failed_as: Option<f64>,

    }
}

/// The value of the option `cases`.
#[derive(Clone)]
pub enum CaseSource {
    File(String),
    Rows(Rc<[Point]>),
}

/// A table as a row, or any other value as the id of one.
fn case_row(given: &dyn Given) -> Result<Point> {
    match given.kind() {
        GivenKind::Table => values::point(given),
        _ => Ok(Point(vec![(CASE.into(), given.value("cases")?)])),
    }
}

field!(
    CaseSource,
    "the path of a file, or a list of rows",
    "string|any[]",
    Text,
    |name, given| {
        match (text(given), given.items(name)?) {
            (Some(path), _) => Some(CaseSource::File(path)),
            (_, Some(rows)) => Some(CaseSource::Rows(
                rows.map(|row| case_row(&*row?)).collect::<Result<_>>()?,
            )),
            _ => None,
        }
    }
);

field!(
    CaseKey,
    "the name of a field or a list of them",
    "string|string[]",
    Texts,
    |name, given| Vec::read(name, given)?
        .map(|names: Vec<String>| CaseKey::new(&names))
        .transpose()?
);

/// A count that can be turned off.
#[derive(Clone, Copy)]
pub struct Limit(pub Option<NonZero<usize>>);

field!(
    Limit,
    "a whole number, 1 or more, or false",
    "integer|false",
    Number,
    |name, given| match given.kind() {
        GivenKind::Bool(false) => Some(Limit(None)),
        GivenKind::Text(text) if text == "false" => Some(Limit(None)),
        _ => NonZero::read(name, given)?.map(|most| Limit(Some(most))),
    }
);

/// The value of the option `code`, which replaces exp's own rule for which files are code.
#[derive(Clone, PartialEq)]
pub enum CodeRule {
    /// No code is tracked, and no input is kept.
    Off,
    Listed(Vec<String>),
    /// Only the files that the command names, and those that they import. A stage without `code` has this rule.
    Named,
}

field!(
    CodeRule,
    "a list of globs, or false",
    "string|string[]|false",
    Texts,
    |name, given| match given.kind() {
        GivenKind::Bool(false) => Some(CodeRule::Off),
        _ => Vec::read(name, given)?.map(CodeRule::Listed),
    }
);

/// Where a run's output comes from.
#[derive(Default)]
pub enum Parse {
    /// The objects that the child prints.
    #[default]
    Json,
    /// None is expected.
    Nothing,
    With(Rc<dyn Function>),
}

field!(
    Parse,
    "a function or false",
    "false|fun(stdout: string, vars: exp.Vars, ctx: exp.Context): table?, table[]?",
    Text,
    |_, given| {
        match given.kind() {
            GivenKind::Bool(false) => Some(Parse::Nothing),
            GivenKind::Function(function) => Some(Parse::With(function)),
            _ => None,
        }
    }
);

field!(
    PruningRule,
    "\"median\" or \"halving\"",
    "\"median\"|\"halving\"",
    Text,
    |_, given| parsed(given)?
);

/// A limit on the rate of launches. They are spaced evenly, because a service that limits requests per minute usually
/// limits bursts too.
#[derive(Clone, Copy)]
pub struct Rate {
    pub gap: Duration,
}

impl Rate {
    fn parse(text: &str) -> Result<Self> {
        let gap = text.split_once('/').and_then(|(count, period)| {
            let count = count
                .trim()
                .parse::<f64>()
                .ok()
                .filter(|count| *count > 0.0)?;
            let period = parse_duration(period)
                .or_else(|_| parse_duration(&format!("1{}", period.trim())))
                .ok()?;
            Some(
                Duration::try_from_secs_f64(period.as_secs_f64() / count)
                    .map_or(FOREVER, |gap| gap.min(FOREVER)),
            )
        });
        let Some(gap) = gap else {
            refuse!(
                "'{text}' is not a rate; write launches per period, as in \"60/min\" or \"5/s\""
            )
        };
        Ok(Self { gap })
    }
}

field!(
    Rate,
    "text such as \"60/min\"",
    "string",
    Text,
    |_, given| { text(given).as_deref().map(Rate::parse).transpose()? }
);
