//! What a sweep is told to do.

use std::time::Duration;

use crate::analysis::pruning::Rule;
use crate::model::error::{Result, refuse};
use crate::model::ids::RunId;
use crate::model::json::Object;
use crate::model::point::{Point, Value};
use crate::model::run::{Goal, Outcome};
use crate::model::text::named_enum;
use crate::model::time::{FOREVER, parse_duration};

named_enum!(BackendKind, "backend" { Local = "local", Slurm = "slurm" });

#[derive(Clone, Debug)]
pub struct Word {
    pub text: String,
    /// Whether braces in it are only braces.
    pub is_literal: bool,
}

/// A command before its placeholders are filled.
#[derive(Clone, Debug)]
pub enum Draft {
    Words(Vec<Word>),
    Shell(String),
}

impl Draft {
    /// What follows `--` on the command line, where one word is a string command.
    pub fn from_arguments(words: &[String]) -> Self {
        match words {
            [script] => Self::Shell(script.clone()),
            _ => Self::Words(words.iter().map(|text| Word { text: text.clone(), is_literal: false }).collect()),
        }
    }
}

/// What a callback learns of the run that it is called for.
pub struct RunContext<'a> {
    /// The point and the controls.
    pub vars: &'a Point,
    pub run: &'a RunId,
    pub slot: Option<&'a Value>,
}

/// A script's function, with its source text to tell when it has changed.
pub struct Callback<T> {
    pub source: String,
    pub call: PerRun<T>,
}

type PerRun<T> = Box<dyn Fn(&RunContext) -> Result<T>>;

/// The output that a script's function returned, or how the run fails for its error.
pub type Produced = Result<Option<Object>, Outcome>;

pub enum Work {
    Command(Draft),
    Computed(Callback<Draft>),
    Function(Callback<Produced>),
}

type Parser = Box<dyn Fn(&[u8], &Point) -> Result<Produced>>;
/// Returns whether to launch more.
pub type Listener = Box<dyn Fn(&RunId) -> Result<bool>>;

pub enum Parse {
    Json,
    Nothing,
    With(Parser),
}

/// Launches are spaced evenly, since services that limit a minute's requests mostly limit bursts too.
#[derive(Clone, Copy)]
pub struct Rate {
    pub gap: Duration,
}

impl Rate {
    pub fn parse(text: &str) -> Result<Self> {
        let gap = text.split_once('/').and_then(|(count, period)| {
            let count = count.trim().parse::<f64>().ok().filter(|count| *count > 0.0)?;
            let period = parse_duration(period).or_else(|_| parse_duration(&format!("1{}", period.trim()))).ok()?;
            Some(Duration::try_from_secs_f64(period.as_secs_f64() / count).map_or(FOREVER, |gap| gap.min(FOREVER)))
        });
        let Some(gap) = gap else {
            refuse!("'{text}' is not a rate; write launches per period, as in \"60/min\" or \"5/s\"")
        };
        Ok(Self { gap })
    }
}

pub struct Options {
    pub work: Work,
    pub repeats: Option<u64>,
    pub jobs: Option<usize>,
    pub slots: Vec<Value>,
    pub env: Vec<(String, String)>,
    pub cwd: Option<String>,
    pub stdin: Option<String>,
    pub timeout: Option<Duration>,
    pub grace: Duration,
    pub retries: u32,
    pub backoff: Duration,
    pub max_failures: Option<u64>,
    pub rate: Option<Rate>,
    pub parse: Parse,
    pub artifacts: Vec<String>,
    pub inputs: Vec<String>,
    pub on_result: Option<Listener>,
    pub prune: Option<(Rule, Goal)>,
    pub backend: BackendKind,
    /// Options of sbatch; `None` for one that takes no value.
    pub slurm: Vec<(String, Option<String>)>,
}

impl Options {
    pub fn new(work: Work) -> Self {
        Self {
            work,
            repeats: None,
            jobs: None,
            slots: Vec::new(),
            env: Vec::new(),
            cwd: None,
            stdin: None,
            timeout: None,
            grace: Duration::from_secs(10),
            retries: 0,
            backoff: Duration::from_secs(1),
            max_failures: Some(20),
            rate: None,
            parse: Parse::Json,
            artifacts: Vec::new(),
            inputs: Vec::new(),
            on_result: None,
            prune: None,
            backend: BackendKind::Local,
            slurm: Vec::new(),
        }
    }

    /// How many runs may be under way at once.
    pub fn concurrency(&self) -> usize {
        let slots = if self.slots.is_empty() { usize::MAX } else { self.slots.len() };
        match (&self.work, self.jobs, self.backend) {
            (Work::Function(_), ..) => 1,
            (_, None, BackendKind::Local) if self.slots.is_empty() => 1,
            (_, jobs, _) => jobs.unwrap_or(usize::MAX).min(slots),
        }
    }
}

/// What the command line sets for every sweep of a script.
#[derive(Clone, Default)]
pub struct Flags {
    pub jobs: Option<usize>,
    pub timeout: Option<Duration>,
    pub retries: Option<u32>,
    pub backend: Option<BackendKind>,
    pub dry_run: bool,
    pub rerun: bool,
}

impl Flags {
    pub fn override_in(&self, options: &mut Options) -> Result<()> {
        options.jobs = self.jobs.or(options.jobs);
        options.timeout = self.timeout.or(options.timeout);
        options.retries = self.retries.unwrap_or(options.retries);
        options.backend = self.backend.unwrap_or(options.backend);
        if matches!(options.work, Work::Function(_)) && options.backend == BackendKind::Slurm {
            refuse!("'fn' runs inside exp, so it cannot run on Slurm; use 'cmd'");
        }
        Ok(())
    }
}
