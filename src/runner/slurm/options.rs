//! The option `slurm`.

use crate::model::error::{Result, refuse};
use crate::model::point::{Kind, Point};

/// Options that exp sets itself, or under which it could not follow its jobs.
const RESERVED: [&str; 10] = [
    "array",
    "chdir",
    "error",
    "input",
    "open-mode",
    "output",
    "parsable",
    "test-only",
    "wait",
    "wrap",
];

/// The one key that is not for sbatch.
const RUNS_PER_JOB: &str = "runs-per-job";
pub const MOST_RUNS_PER_JOB: usize = 10_000;

fn value<'a>(given: &'a Point, wanted: &str) -> Option<&'a str> {
    let found = given
        .0
        .iter()
        .find(|(name, _)| name.replace('_', "-") == wanted);
    found.map(|(_, value)| &*value.text)
}

/// How many runs one job does in turn.
pub fn runs_per_job(given: &Point) -> Result<usize> {
    let text = value(given, RUNS_PER_JOB).unwrap_or("1");
    match text.parse() {
        Ok(count @ 1..=MOST_RUNS_PER_JOB) => Ok(count),
        _ => refuse!(
            "'runs_per_job' must be a whole number from 1 to {MOST_RUNS_PER_JOB}, not '{text}'"
        ),
    }
}

/// The warning for a `signal` that goes to a job's steps alone, where exp does not see it.
pub fn unseen_signal(given: &Point) -> Option<String> {
    let signal = value(given, "signal")?;
    let flags = signal.split_once(':').map_or("", |(flags, _)| flags);
    (!flags.contains(['B', 'b'])).then(|| {
        format!(
            "without 'B:', the signal {signal} reaches only what srun starts, and exp cannot tell a run that \
             exits with status 0 on it from one that finished"
        )
    })
}

/// The option `slurm` as arguments of sbatch. `true` is an option without a value, and `false` is none at all.
pub fn sbatch_options(given: &Point) -> Result<Vec<String>> {
    let mut options = Vec::new();
    for (name, value) in &given.0 {
        let name = name.replace('_', "-");
        match (value.kind, &*value.text) {
            (Kind::Bool, "false") => {}
            _ if name == RUNS_PER_JOB => {}
            _ if "clusters".starts_with(&name) => refuse!(
                "the option 'slurm' cannot set '{name}', since exp would not find the jobs again; \
                 set SLURM_CLUSTERS to one cluster, which all of Slurm's commands follow"
            ),
            // sbatch takes the beginning of a name for the whole.
            _ if RESERVED.iter().any(|reserved| reserved.starts_with(&name)) => {
                refuse!("the option 'slurm' cannot set '{name}', which exp needs for itself")
            }
            (Kind::Bool, _) => options.push(format!("--{name}")),
            (_, value) => options.push(format!("--{name}={value}")),
        }
    }
    Ok(options)
}
