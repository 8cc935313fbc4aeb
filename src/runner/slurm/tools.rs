//! Calling sbatch, squeue, scancel and scontrol.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::time::{Duration, Instant};

use super::environment;
use crate::model::error::{Doing, Result, refuse};
use crate::runner::signals;

/// Slurm's default for `MaxArraySize`.
const USUAL_ARRAY_SIZE: usize = 1001;
/// What one of Slurm's commands answered.
struct Reply {
    succeeded: bool,
    stdout: String,
    stderr: String,
}

/// What became of a call of sbatch.
pub enum Submission {
    Accepted {
        job: String,
    },
    /// The queue takes no more jobs for now, or not this many.
    Full,
    /// The controller did not answer, so it may have the jobs or not.
    Unknown(String),
    Rejected(String),
}

/// What squeue says of one task.
pub struct Listed {
    pub job: String,
    pub state: String,
    pub reason: String,
}

/// The tasks in the queue, each by the name of its batch's folder and its index.
pub type Listing = HashMap<(String, usize), Listed>;

impl Listed {
    pub fn is_over(&self) -> bool {
        const OVER: &str = "COMPLETED FAILED CANCELLED TIMEOUT OUT_OF_MEMORY NODE_FAIL PREEMPTED BOOT_FAIL DEADLINE";
        OVER.split(' ').any(|state| state == self.state)
    }
}

fn contents(file: &File) -> String {
    let mut bytes = vec![
        0;
        file.metadata()
            .map_or(0, |metadata| metadata.len() as usize)
    ];
    _ = file.read_exact_at(&mut bytes, 0);
    String::from_utf8_lossy(&bytes).trim().to_owned()
}

fn call(program: &str, arguments: &[String]) -> Result<Reply> {
    let run = || {
        let (stdout, stderr) = (tempfile::tempfile()?, tempfile::tempfile()?);
        let mut command = duct::cmd(program, arguments)
            .stdin_null()
            .stdout_file(stdout.try_clone()?)
            .stderr_file(stderr.try_clone()?);
        for (name, value) in environment::changes(program) {
            command = match value {
                Some(value) => command.env(name, value),
                None => command.env_remove(name),
            };
        }
        // In a group of its own, Ctrl-C does not cut it off with a submission half made.
        let handle = command
            .unchecked()
            .before_spawn(|command| Ok(_ = command.process_group(0)))
            .start()?;
        let started = Instant::now();
        let succeeded = loop {
            if let Some(output) = handle.try_wait()? {
                break output.status.success();
            }
            let patience = Duration::from_secs(if signals::received().is_some() {
                3
            } else {
                120
            });
            // sbatch would wait for room by itself, for minutes in which nothing is collected.
            if started.elapsed() > patience || contents(&stderr).contains("retrying") {
                handle.kill()?;
            }
            signals::sleep(Duration::from_millis(50));
        };
        io::Result::Ok(Reply {
            succeeded,
            stdout: contents(&stdout),
            stderr: contents(&stderr),
        })
    };
    match run() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            refuse!(
                "the Slurm backend needs '{program}', which is not on PATH; run this on a login node of the cluster"
            )
        }
        reply => reply.doing(|| format!("run {program}")),
    }
}

/// Fails if Slurm's commands are not there.
pub fn check_installed() -> Result<()> {
    call("sbatch", &["--usage".into()]).map(drop)
}

/// The most tasks that the cluster takes in one array.
pub fn largest_array() -> usize {
    let config = call("scontrol", &["show".into(), "config".into()])
        .map(|reply| reply.stdout)
        .unwrap_or_default();
    let setting = |name: &str| {
        let value = config.split_once(name)?.1.trim_start_matches([' ', '=']);
        value
            .split(|letter: char| !letter.is_ascii_digit())
            .next()?
            .parse::<usize>()
            .ok()
    };
    setting("MaxArraySize")
        .unwrap_or(USUAL_ARRAY_SIZE)
        .min(setting("max_array_tasks").unwrap_or(usize::MAX))
        .max(1)
}

/// Submits the tasks at `indices` of the batch in `folder`, whose script gets `arguments`.
pub fn submit(
    folder: &Path,
    indices: &[usize],
    options: &[String],
    arguments: &[String],
) -> Result<Submission> {
    let span = |span: &[usize]| format!("{}-{}", span[0], span[span.len() - 1]);
    let array: Vec<String> = indices
        .chunk_by(|one, next| one + 1 == *next)
        .map(span)
        .collect();
    let folder = folder.to_string_lossy();
    let log = format!("{}/%a.log", folder.replace('%', "%%"));
    let own = [
        "--parsable".to_owned(),
        format!("--array={}", array.join(",")),
        format!("--chdir={folder}"),
        format!("--output={log}"),
        format!("--error={log}"),
        format!("{folder}/job"),
        folder.to_string(),
    ];
    let Reply {
        succeeded,
        stdout,
        stderr,
    } = call(
        "sbatch",
        &[&["--job-name=exp".to_owned()], options, &own, arguments].concat(),
    )?;
    let job = stdout
        .lines()
        .last()
        .and_then(|line| line.split(';').next())
        .filter(|job| job.parse::<u64>().is_ok());
    let says = |signs: &[&str]| signs.iter().any(|sign| stderr.contains(sign));
    Ok(match job {
        Some(job) if succeeded => Submission::Accepted {
            job: job.to_owned(),
        },
        _ if says(&["retrying", "temporarily", "SubmitJob"]) => Submission::Full,
        _ if stderr.is_empty()
            || says(&[
                "contact slurm controller",
                "timed out",
                "Zero Bytes",
                "Connection re",
                "standby mode",
            ]) =>
        {
            Submission::Unknown(stderr)
        }
        _ => Submission::Rejected(stderr),
    })
}

/// All of this user's array tasks, or what the controller's silence looked like.
pub fn list() -> Result<Result<Listing, String>> {
    let user = format!("--user={}", rustix::process::getuid().as_raw());
    let arguments = [
        "--noheader",
        "--all",
        "--array",
        "--states=all",
        "--format=%K|%F|%T|%r|%Z",
        &user,
    ];
    let reply = call("squeue", &arguments.map(String::from))?;
    if !reply.succeeded {
        return Ok(Err(reply.stderr));
    }
    let mut listing = Listing::new();
    for line in reply.stdout.lines() {
        let &[index, job, state, reason, folder] = &line.splitn(5, '|').collect::<Vec<_>>()[..]
        else {
            continue;
        };
        let (Ok(index), Some((_, batch))) = (index.parse(), folder.rsplit_once('/')) else {
            continue;
        };
        let listed = Listed {
            job: format!("{job}_{index}"),
            state: state.into(),
            reason: reason.into(),
        };
        let key = (batch.to_owned(), index);
        if listing.get(&key).is_none_or(Listed::is_over) {
            listing.insert(key, listed);
        }
    }
    Ok(Ok(listing))
}

/// Cancels jobs, and returns whether the controller took that in. It complains of jobs that are over already, which is as good.
pub fn cancel(jobs: &[String], at_once: bool) -> Result<bool> {
    let how: &[String] = if at_once {
        &["--full".into(), "--signal=KILL".into()]
    } else {
        &[]
    };
    let harmless = |line: &str| {
        line.contains("Invalid job id") || line.contains("already completing or completed")
    };
    jobs.chunks(1000).try_fold(true, |so_far, jobs| {
        let reply = call("scancel", &[how, jobs].concat())?;
        Ok(so_far
            && reply.stderr.lines().all(harmless)
            && (reply.succeeded || !reply.stderr.is_empty()))
    })
}
