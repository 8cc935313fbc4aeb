//! The options that `exp exec` can set for every sweep of a script.

use std::num::NonZero;
use std::time::Duration;

use super::budget::Budget;
use super::run_values::{CaseSource, CodeRule};
use super::schema::request;
use crate::input::metrics::Patterns;
use crate::model::case_key::CaseKey;
use crate::model::error::{Result, refuse};
use crate::model::library::Library;
use crate::model::ticket::Amount;

request! {
    /// The options of a sweep that `exp exec` can set for every sweep of a script.
    pub struct Scheduling as "exp.Scheduling" {
        /// How many runs go at once
        #[flag(short = Some('j'), value = "N")]
        jobs: Option<NonZero<usize>>,
        /// GPUs for each run, from the machine's queue; a fraction shares one
        #[flag(value = "N")]
        gpus: Option<Amount>,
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
        /// Record what the program logs through mlflow or wandb, offline and in the run's folder
        #[flag(value = "LIBRARY")]
        capture: Option<Library>,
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
            gpus: self.gpus.or(script.gpus),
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
            capture: self.capture.or(script.capture),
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
