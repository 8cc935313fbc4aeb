//! The folder on the shared file system through which commands go to jobs and results come back.
//!
//! A batch is a folder with the script `job` and, for its task N, the command `N.sh`, its stdin `N.in` and Slurm's own
//! messages `N.log`. Each start R of the task adds `N.R.start`, `N.R.out`, `N.R.err` and at last `N.R.exit`.

use std::collections::HashMap;
use std::fmt::Write;
use std::fs::{self, DirBuilder};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::environment;
use crate::files;
use crate::model::error::{Doing, Result, refuse};
use crate::model::run::Command;
use crate::model::text::shell_word;
use crate::runner::backend::{Launch, NUL_IN_ARGUMENT, TOO_LONG_AN_ARGUMENT};

const JOB_SCRIPT: &str = include_str!("job.sh");
/// Linux's limit on one argument.
const LONGEST_ARGUMENT: usize = 128 << 10;

/// A task's place in the spool.
#[derive(Clone)]
pub struct Place {
    pub batch: PathBuf,
    pub index: usize,
}

/// What a job writes when it starts.
pub struct Start {
    pub at: SystemTime,
    pub host: String,
}

/// What a job writes when its command has ended.
pub struct Exit {
    pub status: i32,
    /// Whether Slurm signalled the job.
    pub was_told: bool,
    pub was_overdue: bool,
    pub sizes: [u64; 2],
    pub cpu_s: Option<f64>,
    pub at: SystemTime,
}

/// For each task that has started, its latest start and whether that has ended.
pub type Survey = HashMap<usize, (u32, bool)>;

/// The spool folder of a database.
pub fn root(database: &Path) -> Result<PathBuf> {
    let root = match std::env::var_os("EXP_SPOOL").filter(|folder| !folder.is_empty()) {
        Some(folder) => std::path::absolute(folder).doing(|| "use EXP_SPOOL".into())?,
        None => files::sibling(database, files::SPOOL_SUFFIX),
    };
    if root
        .to_str()
        .is_none_or(|root| root.contains(['\\', '\n', '\u{fffd}']))
    {
        refuse!(
            "Slurm cannot write to a path such as {}; set EXP_SPOOL to a plainer one",
            root.display()
        );
    }
    Ok(root)
}

/// Creates a batch's folder. It is private, since the commands hold the values of `env`.
pub fn create_batch(batch: &Path) -> Result<()> {
    let create = DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(batch)
        .and_then(|()| fs::write(batch.join("job"), JOB_SCRIPT))
        .and_then(|()| fs::write(batch.join("cluster"), environment::cluster() + "\n"));
    create.doing(|| format!("create the spool folder {}", batch.display()))
}

/// Refuses a batch that went to another cluster, where the same job ids belong to other jobs.
pub fn check_cluster(batch: &Path) -> Result<()> {
    let noted = fs::read_to_string(batch.join("cluster")).unwrap_or_default();
    match noted.strip_suffix('\n') {
        Some(then) if then != environment::cluster() => {
            let how = match then {
                "" => "without SLURM_CLUSTERS and SBATCH_CLUSTERS".into(),
                _ => format!("with SLURM_CLUSTERS={then}"),
            };
            refuse!("an earlier exec submitted jobs {how}; run it so again to collect them")
        }
        _ => Ok(()),
    }
}

fn names(batch: &Path) -> impl Iterator<Item = String> {
    fs::read_dir(batch)
        .into_iter()
        .flatten()
        .filter_map(|entry| entry.ok()?.file_name().into_string().ok())
}

/// One listing of the folder, which also makes a network file system drop what it remembers of missing files.
pub fn survey(batch: &Path) -> Survey {
    let mut survey = Survey::new();
    for name in names(batch) {
        if let [index, start, kind @ ("start" | "exit")] = name.split('.').collect::<Vec<_>>()[..]
            && let (Ok(index), Ok(start)) = (index.parse(), start.parse())
        {
            let latest = survey.entry(index).or_default();
            *latest = (*latest).max((start, kind == "exit"));
        }
    }
    survey
}

/// Removes the batch, and the spool with its last batch, unless a command in it is still uncollected.
pub fn clear_if_spent(batch: &Path) {
    if !names(batch).any(|name| name.ends_with(".sh")) && fs::remove_dir_all(batch).is_ok() {
        _ = batch
            .parent()
            .filter(|_| std::env::var_os("EXP_SPOOL").is_none())
            .map(fs::remove_dir);
    }
}

fn time(text: &str) -> Option<SystemTime> {
    // A `date` without %N leaves those letters in place of the fraction.
    let seconds = text
        .parse()
        .ok()
        .or_else(|| text.split('.').next()?.parse().ok())?;
    SystemTime::UNIX_EPOCH.checked_add(Duration::try_from_secs_f64(seconds).ok()?)
}

/// Adds up a line of the shell's `times`, such as `0m1.25s 0m0.03s`.
fn seconds_in_times(line: &str) -> Option<f64> {
    let seconds = |time: &str| {
        let (minutes, seconds) = time.strip_suffix('s')?.split_once('m')?;
        Some(minutes.parse::<f64>().ok()? * 60.0 + seconds.replace(',', ".").parse::<f64>().ok()?)
    };
    let total: f64 = line.split_whitespace().map(seconds).sum::<Option<_>>()?;
    Some((total * 1e3).round() / 1e3)
}

/// Why the command cannot be started on any node.
pub fn fault(launch: &Launch) -> Option<&'static str> {
    let words = match &launch.command {
        Command::Words(words) => words,
        Command::Shell(script) => std::slice::from_ref(script),
    };
    let mut texts = words
        .iter()
        .chain(launch.env.iter().flat_map(|(_, value)| value));
    let fault = |text: &String| {
        text.contains('\0')
            .then_some(NUL_IN_ARGUMENT)
            .or((text.len() >= LONGEST_ARGUMENT).then_some(TOO_LONG_AN_ARGUMENT))
    };
    texts.find_map(fault)
}

impl Place {
    pub fn parse(spool: &str) -> Self {
        let (batch, index) = spool.rsplit_once('/').unwrap_or_default();
        Self {
            batch: batch.into(),
            index: index.parse().unwrap_or_default(),
        }
    }

    pub fn text(&self) -> String {
        format!("{}/{}", self.batch.display(), self.index)
    }

    pub fn batch_name(&self) -> String {
        self.batch
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned()
    }

    pub fn file(&self, suffix: &str) -> PathBuf {
        self.batch.join(format!("{}.{suffix}", self.index))
    }

    pub fn read(&self, suffix: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.file(suffix)).unwrap_or_default()).into_owned()
    }

    /// Leaves the command for the job to run.
    pub fn write_command(&self, launch: &Launch) -> Result<()> {
        let folder = std::path::absolute(launch.cwd.as_deref().unwrap_or(".")).unwrap_or_default();
        let folder = folder.to_string_lossy();
        let unless =
            |why: String| format!("|| {{ printf %s {} >\"$1\"; exit 127; }}", shell_word(&why));
        // Whatever sbatch was told to export, an srun in the command has to pass on all that is set here.
        let mut script = format!(
            "cd {} {}\nunset EXP_DB SRUN_EXPORT_ENV\nexport SLURM_EXPORT_ENV=ALL\n",
            shell_word(&folder),
            unless(format!("cannot start in '{folder}'"))
        );
        for (name, value) in &launch.env {
            _ = match value {
                Some(value) => {
                    writeln!(script, "export {}", shell_word(&format!("{name}={value}")))
                }
                None => writeln!(script, "unset {name}"),
            };
        }
        let command = match &launch.command {
            Command::Shell(line) => format!("/bin/sh -c {}", shell_word(line)),
            Command::Words(words) => {
                let program = words.first().map_or("", String::as_str);
                let missing = unless(format!("cannot start '{program}': not found on the node"));
                _ = writeln!(
                    script,
                    "command -v -- {} >/dev/null {missing}",
                    shell_word(program)
                );
                launch.command.line()
            }
        };
        let stdin = if launch.stdin.is_some() {
            self.file("in")
        } else {
            "/dev/null".into()
        };
        _ = writeln!(
            script,
            "exec {command} <{}",
            shell_word(&stdin.to_string_lossy())
        );
        // Renamed into place, so that a kill cannot leave half a command to be submitted later.
        let written = launch
            .stdin
            .iter()
            .try_for_each(|text| fs::write(&stdin, text))
            .and_then(|()| fs::write(self.file("new"), script));
        written
            .and_then(|()| fs::rename(self.file("new"), self.file("sh")))
            .doing(|| format!("write to {}", self.batch.display()))
    }

    /// The record of one start, or `None` until the whole line can be seen.
    pub fn start(&self, start: u32) -> Option<Start> {
        let line = self.read(&format!("{start}.start"));
        let (at, host) = line.strip_suffix('\n')?.split_once(' ')?;
        Some(Start {
            at: time(at)?,
            host: host.to_owned(),
        })
    }

    pub fn exit(&self, start: u32) -> Option<Exit> {
        let text = self.read(&format!("{start}.exit"));
        let mut lines = text.strip_suffix('\n')?.lines().rev();
        let [status, told, overdue, out, err, at] =
            lines.next()?.split_whitespace().collect::<Vec<_>>()[..]
        else {
            return None;
        };
        let sizes = [out.parse().ok()?, err.parse().ok()?];
        Some(Exit {
            status: status.parse().ok()?,
            was_told: told == "1",
            was_overdue: overdue == "1",
            sizes,
            cpu_s: lines.next().and_then(seconds_in_times),
            at: time(at)?,
        })
    }

    pub fn remove(&self, latest_start: u32) {
        let of_start = |start| {
            ["start", "out", "err", "exit", "overdue", "unstarted"]
                .map(|kind| format!("{start}.{kind}"))
        };
        for suffix in ["sh", "in", "log"]
            .map(String::from)
            .into_iter()
            .chain((0..=latest_start).flat_map(of_start))
        {
            _ = fs::remove_file(self.file(&suffix));
        }
    }
}
