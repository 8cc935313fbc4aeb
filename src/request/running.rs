//! The options that a sweep, one run, a search and a race share.

use std::num::NonZero;
use std::path::Path;
use std::rc::Rc;
use std::time::Duration;

use super::results::GoalOptions;
use super::run_values::{Limit, Parse, Rate};
use super::scheduling::Scheduling;
use super::schema::request;
use super::work::{Cmd, Env, Function, Stdin, Work};
use crate::input::metrics::FileFormat;
use crate::model::error::{Result, refuse};
use crate::model::point::{self, Point, Value};
use crate::model::run::{Goal, PruningRule};
use crate::model::steps::StepKey;
use crate::model::text::{lua_string, shell_word};
use crate::model::ticket::{Amount, VISIBLE_DEVICES};

/// The value of `metrics` that means the run's log, and not a path.
const LOG: &str = "log";
/// The value of `per_case` that means what the run prints, and not a path.
const STDOUT: &str = "stdout";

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
        /// The seed for the order of cases and of shuffled points, and the picks of a search
        #[flag(value = "N")]
        seed: i64,
        /// Runs for each point, which {rep} numbers; pass that as the seed
        #[flag(value = "N")]
        repeats: Option<NonZero<usize>>,
        /// Values that one run at a time holds, as {slot}; the flag may repeat
        #[flag(value = "VALUE")]
        slots: Vec<Value>,
        /// Environment variables for the command; the flag may repeat
        #[flag(value = "NAME=VALUE")]
        env: Env,
        /// The folder that the command starts in
        #[flag(value = "DIR")]
        cwd: Option<String>,
        /// The text that the command reads; in Lua, also a function that returns it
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
        /// Stop a run whose steps trail those of the others: median or halving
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

/// Tells whether an option of sbatch asks for GPUs.
pub fn requests_gpus(name: &str, value: &str) -> bool {
    name.starts_with("gpus")
        || (name == "gres"
            && ["gpu", "shard", "mps"]
                .iter()
                .any(|kind| value.contains(kind)))
}

impl RunOptions {
    /// The GPUs that each child needs, if it needs any.
    pub fn gpus(&self) -> Option<Amount> {
        self.scheduling
            .gpus
            .filter(|gpus| gpus.count > 0 && self.r#fn.is_none())
    }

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
        !self.scheduling.metrics.is_empty()
            || !self.scheduling.pattern.is_empty()
            || self.scheduling.capture.is_some()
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
        if self.scheduling.capture.is_some() {
            refuse!(
                "'capture' sends a process's logging to the folder of one run, and a persistent command serves many; put the metrics in its answers"
            );
        }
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
        if self.gpus().is_some() && self.env.values.get(VISIBLE_DEVICES).is_some() {
            refuse!(
                "'gpus' sets {VISIBLE_DEVICES} for each run, so 'env' cannot; to narrow the pool, set it for exp itself"
            );
        }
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
                ("capture", self.scheduling.capture.is_some()),
                ("pattern", !self.scheduling.pattern.is_empty()),
                ("per_case", self.scheduling.per_case.is_some()),
                ("cwd", self.cwd.is_some()),
                ("stdin", self.stdin.is_some()),
                ("persistent", self.scheduling.persistent),
                ("prune", self.prune.is_some()),
                (
                    "gpus",
                    self.stages.is_empty()
                        && self.scheduling.gpus.is_some_and(|gpus| gpus.count > 0),
                ),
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
