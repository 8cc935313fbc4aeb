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

/// The option `slurm` as arguments of sbatch. `true` is an option without a value, and `false` is none at all.
pub fn sbatch_options(given: &Point) -> Result<Vec<String>> {
    let mut options = Vec::new();
    for (name, value) in &given.0 {
        let name = name.replace('_', "-");
        match (value.kind, &*value.text) {
            (Kind::Bool, "false") => {}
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
