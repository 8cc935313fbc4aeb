//! The option `slurm`.

use crate::model::error::{Result, refuse};
use crate::model::point::{Point, ValueKind};
use crate::request::{RunOptions, requests_gpus};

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

/// The signal with which Slurm warns a job of its time limit, written as for sbatch: `B:TERM@60`.
pub struct WarningSignal(String);

impl WarningSignal {
    /// Finds it where sbatch does: in the option `signal`, whose name may be shortened, or else in `SBATCH_SIGNAL`.
    pub fn find(given: &Point) -> Option<Self> {
        let mut options = given.pairs();
        let option = options.find(|(name, _)| name.starts_with("si") && "signal".starts_with(name));
        let text = match option {
            Some((_, text)) if text != "false" => text.to_owned(),
            _ => std::env::var("SBATCH_SIGNAL").ok()?,
        };
        (!text.is_empty()).then_some(Self(text))
    }

    fn reaches_batch_shell(&self) -> bool {
        let flags = self.0.rsplit_once(':').map_or("", |(flags, _)| flags);
        flags.contains(['B', 'b'])
    }

    /// Whether the job's shell is warned with SIGTERM, which Slurm also uses to end a job.
    pub fn is_term_to_batch_shell(&self) -> bool {
        let after_flags = self.0.rsplit(':').next().unwrap_or_default();
        let name = after_flags.split('@').next().unwrap_or_default();
        let is_term = matches!(
            name.trim().to_uppercase().as_str(),
            "TERM" | "SIGTERM" | "15"
        );
        is_term && self.reaches_batch_shell()
    }

    /// Returns a note if the signal goes only to the job's steps, where exp does not see it.
    pub fn note_if_unseen(&self) -> Option<String> {
        (!self.reaches_batch_shell()).then(|| {
            format!(
                "without 'B:', the signal {} reaches only what srun starts, and exp cannot tell a run that \
                 exits with status 0 on it from one that finished",
                self.0
            )
        })
    }
}

/// The option `gpus` as arguments of sbatch, unless `slurm` has a request of its own. Slurm gives out only whole GPUs.
pub fn gpu_options(options: &RunOptions) -> Vec<String> {
    let has_own = options
        .slurm
        .pairs()
        .any(|(name, value)| requests_gpus(name, value));
    let Some(gpus) = options.gpus().filter(|_| !has_own) else {
        return Vec::new();
    };
    // The command runs on one node, and would not see the GPUs of another.
    let has_nodes = options
        .slurm
        .pairs()
        .any(|(name, _)| name == "nodes" || name.starts_with("ntasks"));
    let one_node = (gpus.count > 1 && !has_nodes).then(|| "--nodes=1".into());
    [format!("--gpus={}", gpus.count)]
        .into_iter()
        .chain(one_node)
        .collect()
}

/// The option `slurm` as arguments of sbatch. `true` is an option without a value, and `false` is none at all.
pub fn sbatch_options(given: &Point) -> Result<Vec<String>> {
    let mut options = Vec::new();
    for (name, value) in &given.0 {
        let name = name.replace('_', "-");
        match (value.kind, &*value.text) {
            (ValueKind::Bool, "false") => {}
            _ if name == RUNS_PER_JOB => {}
            _ if "clusters".starts_with(&name) => refuse!(
                "the option 'slurm' cannot set '{name}', since exp would not find the jobs again; \
                 set SLURM_CLUSTERS to one cluster, which all of Slurm's commands follow"
            ),
            // sbatch accepts any prefix of an option's name.
            _ if RESERVED.iter().any(|reserved| reserved.starts_with(&name)) => {
                refuse!("the option 'slurm' cannot set '{name}', which exp needs for itself")
            }
            (ValueKind::Bool, _) => options.push(format!("--{name}")),
            (_, value) => options.push(format!("--{name}={value}")),
        }
    }
    Ok(options)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_warning_by_sigterm_is_known_in_each_spelling() {
        let is_term = |text: &str| WarningSignal(text.into()).is_term_to_batch_shell();
        for text in [
            "B:TERM@60",
            "B:SIGTERM",
            "b:term@5",
            "B:15@60",
            "RB:TERM@60",
        ] {
            assert!(is_term(text), "{text}");
        }
        for text in ["TERM@60", "R:TERM@60", "B:USR1@15", "B:1"] {
            assert!(!is_term(text), "{text}");
        }
    }
}
