//! Reads from a command which programs it starts, and with which settings. It looks at no file.
//!
//! It follows `cd`, assignments and the activation of an environment. After anything else that may change the settings,
//! such as `module load`, it reads no further.

use std::path::Path;

use super::settings::{Settings, is_name};
use crate::code::mentions::{CommandToken, SHELL_KEYWORDS, tokens};
use crate::model::run::Command;
use crate::runner::backend::Launch;

const BUILT_IN: &str = "echo printf test [ [[ true false : exit return set shift wait read trap umask ulimit kill pwd fi done }";
const UNREADABLE: &str =
    "module ml eval spack alias unset pushd popd deactivate workon case function declare local";
/// These start the rest of their words as a command, after options and numbers of their own.
const WRAPPERS: &str = "exec time nohup nice timeout stdbuf taskset numactl";
/// These run the work on other machines.
const REMOTE: &str = "ssh srun sbatch salloc qsub bsub kubectl";
const INSTALLERS: &str = "pip pip3 uv conda mamba micromamba poetry";
const UV_FLAGS: &str = "-q --quiet -v --verbose --frozen --locked --no-sync --offline --no-dev --all-extras --all-groups \
    --all-packages --exact --no-cache --no-progress --";
const UV_FLAGS_WITH_VALUE: &str =
    "--extra --group --no-group --only-group --package --project --directory";
/// What a variable holds if a command computes its value.
const UNKNOWN: &str = "$?";
const MOST_PROGRAMS: usize = 32;
const DEEPEST_SHELL: usize = 4;

fn is_among(word: &str, list: &str) -> bool {
    list.split(' ').any(|listed| listed == word)
}

/// One program that a command starts.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Start {
    pub program: String,
    pub settings: Settings,
    /// Those of Python's options that hide packages, as letters.
    pub python_flags: String,
    /// Whether `uv run` starts it.
    pub is_under_uv: bool,
    /// The script that `uv run` is given, which may declare packages of its own.
    pub script: Option<String>,
}

/// All that the environment of a launch depends on. Most runs of a call have the same.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Starts {
    pub all: Vec<Start>,
    /// Whether the command itself runs on another machine, as on Slurm.
    pub is_remote: bool,
    /// Whether it hands its work to another machine.
    pub sends_work_away: bool,
    /// Whether it may install packages before it starts Python, as `uv run` does.
    pub installs_packages: bool,
}

impl Starts {
    /// `launch` is `None` for a function of the script.
    pub fn of(launch: Option<&Launch>, is_remote: bool) -> Self {
        let mut starts = Self {
            is_remote,
            ..Self::default()
        };
        let Some(launch) = launch else { return starts };
        let variables = launch
            .env
            .iter()
            .filter(|(name, _)| !name.starts_with("EXP_"));
        let settings = Settings {
            cwd: launch.cwd.as_deref().unwrap_or("").into(),
            variables: variables
                .map(|(name, value)| (name.clone(), value.clone().unwrap_or_default()))
                .collect(),
            conda_name: None,
        };
        match &launch.command {
            Command::Words(words) => starts.read_words(
                words,
                Start {
                    settings,
                    ..Start::default()
                },
                0,
            ),
            Command::Shell(script) => starts.read_script(script, settings, 0),
        };
        starts
    }

    fn read_script(&mut self, script: &str, mut settings: Settings, depth: usize) -> Option<()> {
        // The lines of a here-document are no commands.
        let end = script
            .find("<<")
            .and_then(|at| Some(at + script[at..].find('\n')?));
        let lines = script[..end.unwrap_or(script.len())]
            .lines()
            .filter(|line| !line.trim_start().starts_with('#'));
        let script = Vec::from_iter(lines).join("\n");
        let (mut words, mut outer) = (Vec::<String>::new(), Vec::new());
        let (mut is_conditional, mut is_target, mut before) = (false, false, ';');
        for token in tokens(&script)
            .into_iter()
            .chain([CommandToken::Separator(';')])
        {
            let separator = match token {
                CommandToken::Word(word) => {
                    words.extend((!std::mem::take(&mut is_target)).then_some(word));
                    continue;
                }
                CommandToken::Redirection => {
                    is_target = true;
                    continue;
                }
                // This is the `&` of `2>&1`.
                CommandToken::Separator('&') if is_target => continue,
                CommandToken::Separator(separator) => separator,
            };
            if let Some(last) = words.last_mut().filter(|_| separator == '`') {
                last.push('$');
            }
            let keywords = words
                .iter()
                .take_while(|word| is_among(word, SHELL_KEYWORDS))
                .count();
            is_conditional |= keywords > 0;
            // The words after a substitution are further arguments.
            if !")`".contains(before) {
                let earlier = (is_conditional || before == '|').then(|| settings.clone());
                self.read_shell_command(&words[keywords..], &mut settings, depth)?;
                if earlier.is_some_and(|earlier| earlier != settings) {
                    return None;
                }
            }
            match separator {
                '(' => outer.push(settings.clone()),
                ')' => settings = outer.pop()?,
                _ => {}
            }
            (before, is_target) = (separator, false);
            words.clear();
        }
        Some(())
    }

    /// Reads one simple command of a shell. Returns `None` if the settings after it are unknown.
    fn read_shell_command(
        &mut self,
        words: &[String],
        settings: &mut Settings,
        depth: usize,
    ) -> Option<()> {
        let words = words.strip_prefix(&["export".to_owned()]).unwrap_or(words);
        let expand = |word: &String| settings.expand(word).unwrap_or_else(|| UNKNOWN.into());
        let mut own = settings.clone();
        let mut rest = words;
        while let Some((name, value)) = rest.first().and_then(|word| assignment(word)) {
            let value = own.expand(value).unwrap_or_else(|| UNKNOWN.into());
            own.variables.insert(name.into(), value);
            rest = &rest[1..];
        }
        let expanded: Vec<String> = rest.iter().map(expand).collect();
        match Vec::from_iter(expanded.iter().map(String::as_str))[..] {
            [] => *settings = own,
            ["for", name, ..] => _ = settings.variables.insert(name.into(), UNKNOWN.into()),
            ["cd", folder, ..] if !folder.contains(['$', '*']) && !folder.starts_with('-') => {
                settings.cwd.push(folder)
            }
            ["." | "source", file, ..] if file.ends_with("/conda.sh") => {}
            ["." | "source", file] if file.ends_with("bin/activate") => {
                let folder = settings.path(Path::new(file).parent()?);
                settings
                    .variables
                    .insert("VIRTUAL_ENV".into(), folder.parent()?.to_str()?.into());
                settings.prefer(&folder);
                settings.conda_name = None;
            }
            ["conda" | "mamba" | "micromamba", "activate", name] => activate_conda(settings, name),
            ["cd" | "." | "source", ..]
            | [_, "activate" | "deactivate", ..]
            | ["pyenv", "shell", ..] => return None,
            [first, ..] if is_among(first, UNREADABLE) => return None,
            [first, ..] if is_among(first, BUILT_IN) => {}
            _ => {
                _ = self.read_words(
                    &expanded,
                    Start {
                        settings: own,
                        ..Start::default()
                    },
                    depth,
                )
            }
        }
        Some(())
    }

    /// Reads a program with its arguments. `start` has what the wrappers before it have set.
    fn read_words(&mut self, mut words: &[String], mut start: Start, depth: usize) -> Option<()> {
        loop {
            let (program, mut rest) = words.split_first()?;
            let name = program.rsplit('/').next()?;
            let first = rest.first().map_or("", String::as_str);
            match name {
                "env" => {
                    while let Some((name, value)) = assignment(rest.first()?) {
                        start.settings.variables.insert(name.into(), value.into());
                        rest = &rest[1..];
                    }
                }
                _ if is_among(name, WRAPPERS) => {
                    let is_own = |word: &&String| {
                        word.starts_with(|first: char| {
                            "-%".contains(first) || first.is_ascii_digit()
                        })
                    };
                    rest = &rest[rest.iter().take_while(is_own).count()..];
                }
                "sh" | "bash" | "dash"
                    if is_among(first, "-c -ec") && depth < DEEPEST_SHELL && !start.is_under_uv =>
                {
                    return self.read_script(rest.get(1)?, start.settings, depth + 1);
                }
                "uv" if first == "run" => {
                    self.installs_packages = true;
                    self.add(Start {
                        program: program.clone(),
                        ..start.clone()
                    });
                    rest = read_uv_options(&rest[1..], &mut start)?;
                    if rest.first()?.ends_with(".py") || is_among(&rest[0], "-m --module") {
                        start.script = Some(rest[0].clone());
                        self.add(Start {
                            program: "python".into(),
                            ..start
                        });
                        return Some(());
                    }
                }
                "conda" | "mamba" | "micromamba" if first == "run" => {
                    rest = read_conda_options(&rest[1..], &mut start.settings)?;
                }
                _ => {
                    self.sends_work_away |= is_among(name, REMOTE);
                    let has = |list| rest.iter().take(3).any(|word| is_among(word, list));
                    self.installs_packages |= (is_among(name, INSTALLERS) || has("pip"))
                        && has("install uninstall sync add");
                    if name.starts_with("py") {
                        start.python_flags = python_flags(rest);
                    }
                    self.add(Start {
                        program: program.clone(),
                        ..start
                    });
                    return Some(());
                }
            }
            words = rest;
        }
    }

    fn add(&mut self, mut start: Start) {
        start
            .settings
            .variables
            .retain(|name, _| Settings::is_relevant(name));
        let is_known = !start
            .settings
            .variables
            .values()
            .chain([&start.program])
            .any(|text| text.contains(UNKNOWN));
        if is_known && self.all.len() < MOST_PROGRAMS && !self.all.contains(&start) {
            self.all.push(start);
        }
    }
}

fn assignment(word: &str) -> Option<(&str, &str)> {
    word.split_once('=').filter(|(name, _)| is_name(name))
}

/// Collects the letters of the options that come before Python's script, and that hide packages.
pub fn python_flags(arguments: &[impl AsRef<str>]) -> String {
    let (mut flags, mut words) = (String::new(), arguments.iter().map(AsRef::as_ref));
    while let Some(letters) = words.next().and_then(|word| word.strip_prefix('-')) {
        let (switches, valued) = letters.split_at(
            letters
                .find(['c', 'm', 'W', 'X', '-'])
                .unwrap_or(letters.len()),
        );
        flags.extend(switches.matches(['I', 'E', 's', 'S']));
        match valued {
            "W" | "X" => _ = words.next(),
            _ if valued.starts_with(['c', 'm']) => break,
            _ => {}
        }
    }
    flags
}

/// Takes an option with its value off the front of `words`, in the form `--name value` or `--name=value`.
fn take_option<'a>(words: &mut &'a [String]) -> Option<(&'a str, &'a str)> {
    let word = words.split_off_first()?;
    word.split_once('=')
        .or_else(|| Some((word, words.split_off_first()?)))
}

/// Returns the words after the options of `uv run`. With any other option, such as `--with`, uv may use an environment
/// that is not the project's.
fn read_uv_options<'a>(mut words: &'a [String], start: &mut Start) -> Option<&'a [String]> {
    start.is_under_uv = true;
    while words.first()?.starts_with('-') && !is_among(&words[0], "-m --module") {
        if is_among(&words[0], UV_FLAGS) {
            words = &words[1..];
            continue;
        }
        match take_option(&mut words).filter(|(name, _)| is_among(name, UV_FLAGS_WITH_VALUE))? {
            ("--directory", folder) => start.settings.cwd.push(folder),
            ("--project", folder) => {
                _ = start
                    .settings
                    .variables
                    .insert("UV_PROJECT".into(), folder.into())
            }
            _ => {}
        }
    }
    Some(words)
}

/// Returns the words after the options of `conda run`, which must name the environment.
fn read_conda_options<'a>(
    mut words: &'a [String],
    settings: &mut Settings,
) -> Option<&'a [String]> {
    let mut environment = None;
    while words.first()?.starts_with('-') {
        if is_among(&words[0], "--no-capture-output --live-stream --") {
            words = &words[1..];
            continue;
        }
        environment = match take_option(&mut words)? {
            ("-n" | "--name", name) => Some(name.to_owned()),
            ("-p" | "--prefix", folder) => Some(format!("{folder}/")),
            _ => return None,
        };
    }
    activate_conda(settings, &environment?);
    Some(words)
}

fn activate_conda(settings: &mut Settings, environment: &str) {
    settings.conda_name = (!environment.contains('/')).then(|| environment.to_owned());
    if settings.conda_name.is_none() {
        settings.prefer(&Path::new(environment).join("bin"));
    }
}
