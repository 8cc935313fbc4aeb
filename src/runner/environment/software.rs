//! Describes the programs that a command starts, and the Python behind them.

use std::path::{Path, PathBuf};

use super::commands::{Start, Starts, python_flags};
use super::disk::Disk;
use super::lookup;
use super::python::{self, Python};
use super::settings::Settings;
use crate::code::project::is_of_system;
use crate::model::environment::{Environment, Program};

/// The program that a script's `#!` line names.
struct Shebang {
    program: String,
    arguments: Vec<String>,
    /// How many bytes of the script name it.
    length: usize,
}

fn shebang(disk: &mut Disk, path: &Path) -> Option<Shebang> {
    let script = disk.script(path)?;
    let mut lines = script.lines();
    let line = lines.next()?;
    // Where the path of Python is long or may move, pip and uv start it from a second line that the shell reads.
    if let Some(second) = lines.next().and_then(|line| line.strip_prefix("'''exec' ")) {
        let named = shlex::split(second)?.into_iter().next()?;
        let beside = || {
            Some(
                path.canonicalize()
                    .ok()?
                    .with_file_name(named.rsplit('/').next()?)
                    .to_str()?
                    .to_owned(),
            )
        };
        let program = if named.contains('$') {
            beside()?
        } else {
            named
        };
        return Some(Shebang {
            program,
            arguments: Vec::new(),
            length: "#!\n'''exec' ".len() + line.len() + second.len(),
        });
    }
    let is_env = |word: &&str| word.ends_with("/env") || *word == "-S";
    let mut words = line
        .split_whitespace()
        .skip_while(is_env)
        .map(str::to_owned);
    Some(Shebang {
        program: words.next()?,
        arguments: words.collect(),
        length: "#!".len() + line.len(),
    })
}

/// The files that run when a program is started.
#[derive(PartialEq)]
struct Found {
    program: PathBuf,
    /// The interpreter, and the letters of its options.
    python: Option<(PathBuf, String)>,
}

fn find(disk: &mut Disk, start: &Start, settings: &Settings) -> Option<Found> {
    let program = lookup::program(disk, &start.program, settings)?;
    let python = match python::is_interpreter(&program) {
        true => Some((program.clone(), start.python_flags.clone())),
        false => shebang(disk, &program).and_then(|line| {
            let path = lookup::program(disk, &line.program, settings)?;
            python::is_interpreter(&path).then(|| (path, python_flags(&line.arguments)))
        }),
    };
    Some(Found { program, python })
}

/// Describes the software of a command. If it starts several different Pythons, none of them is recorded.
pub fn describe(disk: &mut Disk, starts: &Starts) -> Environment {
    let mut environment = Environment::default();
    let mut pythons: Vec<Option<Python>> = Vec::new();
    // Another machine shares the user's folders, but has its own copy of the system.
    let is_shared = |path: &Path| !(starts.is_remote && is_of_system(path));
    for start in &starts.all {
        let Some(settings) = lookup::activated(disk, start) else {
            continue;
        };
        let Some(found) = find(disk, start, &settings) else {
            continue;
        };
        let is_usual = settings == Settings::default() || {
            let plain = Start {
                is_under_uv: start.is_under_uv,
                ..Start::default()
            };
            lookup::activated(disk, &plain)
                .and_then(|usual| find(disk, start, &usual))
                .as_ref()
                == Some(&found)
        };
        let path = found.program.to_string_lossy().into_owned();
        // A program that is named by its path is tracked as code.
        if !start.program.contains('/') && start.program != "exp" && is_shared(&found.program) {
            // The `#!` line of a Python script only says where it is installed.
            let skipped = found
                .python
                .as_ref()
                .and_then(|_| shebang(disk, &found.program))
                .map_or(0, |line| line.length);
            let hash = (!python::is_interpreter(&found.program))
                .then(|| disk.hash(&found.program, skipped as u64));
            let name = if is_usual { &start.program } else { &path };
            environment.programs.insert(
                name.clone(),
                Program {
                    path,
                    hash: hash.flatten(),
                },
            );
        }
        if let Some((path, flags)) = &found.python {
            let mut python = python::describe(disk, path, &settings, flags);
            if let Some(python) = python.as_mut().filter(|_| is_usual) {
                let runner = if start.is_under_uv { "uv run " } else { "" };
                python.interpreter.named_as = format!("{runner}{}", start.program);
            }
            pythons.push(python.filter(|python| {
                is_shared(path) && python.folders.iter().all(|folder| is_shared(folder))
            }));
        }
    }
    pythons.dedup_by(|later, earlier| {
        let both = later.as_ref().zip(earlier.as_ref());
        both.is_some_and(|(a, b)| {
            a.interpreter.site == b.interpreter.site && a.packages == b.packages
        })
    });
    if let Ok([Some(python)]) = <[_; 1]>::try_from(pythons) {
        environment.interpreter = Some(python.interpreter);
        environment.packages = Some(python.packages);
    }
    environment
}
