//! Starting one child.

use std::ffi::OsString;
use std::io::{self, PipeReader, Seek, Write};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::ExitStatus;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use rustix::fs::Access;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::model::error::{Doing, Result, describe_io, refuse};
use crate::model::run::Command;
use crate::model::text::excerpt;
use crate::request::RunOptions;
use crate::runner::backend::{Launch, NUL_IN_ARGUMENT, TOO_LONG_AN_ARGUMENT};
use crate::runner::{clock, signals};

const SHELL: &str = "/bin/sh";

/// A child that has just been started.
pub struct Spawned {
    pub handle: duct::Handle,
    /// Its stdout and stderr.
    pub pipes: [PipeReader; 2],
    /// The time on [`clock`] after exp's own preparations, such as writing the child's stdin.
    pub started: Instant,
}

/// Starts a command, or says why it cannot be started. It reads from `pipe` if that is given.
pub fn spawn(
    launch: &Launch,
    database: &Path,
    pipe: Option<PipeReader>,
) -> Result<Spawned, String> {
    let words = match &launch.command {
        Command::Words(words) => words.iter().map(String::as_str).collect(),
        Command::Shell(script) => vec![SHELL, "-c", script],
    };
    let Some((&name, arguments)) = words.split_first() else {
        return Err("the command is empty".into());
    };
    if let Some(cwd) = launch.cwd.as_ref().filter(|cwd| !Path::new(cwd).is_dir()) {
        return Err(format!("cannot start in '{cwd}': there is no such folder"));
    }
    let start = || {
        let program = find_program(name, launch)?;
        let ((stdout, stdout_end), (stderr, stderr_end)) = (io::pipe()?, io::pipe()?);
        // As an `OsString` the path is taken as it is; duct would resolve the links of a relative `Path`, which
        // takes a virtual environment's python out of its environment.
        let mut expression = duct::cmd(OsString::from(program), arguments)
            .stdout_file(stdout_end)
            .stderr_file(stderr_end);
        expression = match (pipe, &launch.stdin) {
            (Some(pipe), _) => expression.stdin_file(pipe),
            (None, Some(text)) => expression.stdin_file(file_holding(text)?),
            (None, None) => expression.stdin_null(),
        };
        let (name, env, cwd, database) = (
            name.to_owned(),
            launch.env.clone(),
            launch.cwd.clone(),
            database.to_owned(),
        );
        let started = Arc::new(OnceLock::new());
        let started_in_hook = started.clone();
        let expression = expression.unchecked().before_spawn(move |command| {
            command
                .arg0(&name)
                .process_group(0)
                .env("EXP_DB", &database);
            for (name, value) in &env {
                match value {
                    Some(value) => command.env(name, value),
                    None => command.env_remove(name),
                };
            }
            if let Some(cwd) = &cwd {
                command.current_dir(cwd);
            }
            started_in_hook.get_or_init(clock::now);
            Ok(())
        });
        let handle = expression.start()?;
        Ok(Spawned {
            handle,
            pipes: [stdout, stderr],
            started: *started.get_or_init(clock::now),
        })
    };
    start().map_err(|error| {
        format!(
            "cannot start '{}': {}",
            excerpt(name, 80),
            explain(&error, name)
        )
    })
}

fn explain(error: &io::Error, name: &str) -> String {
    match (error.kind(), error.raw_os_error()) {
        (io::ErrorKind::ArgumentListTooLong, _) => TOO_LONG_AN_ARGUMENT.into(),
        (io::ErrorKind::InvalidInput, None) => NUL_IN_ARGUMENT.into(),
        (io::ErrorKind::NotFound, None) if name.contains(' ') => {
            "not found; a list takes each word by itself, and a string is run by the shell".into()
        }
        (io::ErrorKind::NotFound, Some(_)) => "the interpreter in its #! line was not found".into(),
        (_, Some(libc::ENOEXEC)) => "it is not a program; a script needs a #! line".into(),
        _ => describe_io(error),
    }
}

/// Finds the program's absolute path, since only with one does the standard library avoid `fork`, whose cost grows with the memory
/// that the script holds.
fn find_program(name: &str, launch: &Launch) -> io::Result<PathBuf> {
    let base = Path::new(launch.cwd.as_deref().unwrap_or(""));
    let missing = |why: &str| io::Error::new(io::ErrorKind::NotFound, why);
    if name.contains('/') {
        let path = base.join(name);
        return if path.exists() {
            std::path::absolute(path)
        } else {
            Err(missing("no such file"))
        };
    }
    let own_path = launch
        .env
        .iter()
        .rfind(|(name, _)| name == "PATH")
        .and_then(|(_, path)| path.as_ref());
    let search = own_path
        .map(OsString::from)
        .or_else(|| std::env::var_os("PATH"))
        .unwrap_or("/usr/bin:/bin".into());
    let mut candidates = std::env::split_paths(&search).map(|folder| base.join(folder).join(name));
    let found =
        candidates.find(|path| rustix::fs::access(path, Access::EXEC_OK).is_ok() && path.is_file());
    let hint = if base.join(name).is_file() {
        "not found on PATH; for a file in this folder write ./ before it"
    } else {
        "not found on PATH"
    };
    std::path::absolute(found.ok_or_else(|| missing(hint))?)
}

/// Returns an anonymous file with `text`. Unlike a pipe, it needs no thread to keep writing to it.
fn file_holding(text: &str) -> io::Result<std::fs::File> {
    let mut file = tempfile::tempfile()
        .map_err(|error| io::Error::other(format!("no temporary file for stdin: {error}")))?;
    file.write_all(text.as_bytes())?;
    file.rewind().map(|()| file)
}

/// Raises the soft limit on open files if `jobs` children need it.
pub fn check_descriptors(jobs: usize, options: &RunOptions) -> Result<()> {
    const SPARE: u64 = 32;
    let tickets = u64::from(!options.slots.is_empty()) + u64::from(options.gpus().is_some());
    let per_child = tickets + if options.scheduling.persistent { 5 } else { 2 };
    let (needed, limit) = (per_child * jobs as u64 + SPARE, getrlimit(Resource::Nofile));
    let current = limit.current.unwrap_or(u64::MAX);
    if current < needed
        && setrlimit(
            Resource::Nofile,
            Rlimit {
                current: Some(needed),
                ..limit
            },
        )
        .is_err()
    {
        let most = limit.maximum.unwrap_or(current);
        refuse!(
            "{jobs} jobs need {needed} file descriptors, but the limit (ulimit -n) is {most}; raise it or lower 'jobs'"
        );
    }
    Ok(())
}

/// Runs a command for a script's `os.execute`. C's `system` would make exp ignore SIGINT while it waits.
pub fn run_in_foreground(script: &str, deadline: Option<Instant>) -> Result<ExitStatus> {
    let running = || format!("run '{}'", excerpt(script, 60));
    let handle = duct::cmd(SHELL, ["-c", script])
        .unchecked()
        .start()
        .doing(running)?;
    loop {
        if signals::received().is_some()
            || deadline.is_some_and(|deadline| deadline <= clock::now())
        {
            _ = handle.kill();
        }
        signals::check()?;
        if let Some(output) = handle.try_wait().doing(running)? {
            return Ok(output.status);
        }
        signals::sleep(Duration::from_millis(50));
    }
}
