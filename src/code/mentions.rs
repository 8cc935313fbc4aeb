//! The words of a command that may be paths, and what the command does with them.

use std::path::{Path, PathBuf};

use crate::model::run::Command;

const OUTPUT_FLAGS: &str = "o out output outfile out-file output-file output-path out-path save save-to save-path log-file logfile";
/// Any word after one of these may be the program that is run.
const WRAPPERS: &str = "env exec time timeout nice nohup stdbuf taskset numactl srun mpirun mpiexec xargs perf hyperfine \
    uv poetry pixi conda micromamba";
pub const SHELL_KEYWORDS: &str = "if then elif else while until do ! {";
/// A longer word is not a path, and is not worth parsing as the script of a nested shell.
const LONGEST_WORD: usize = 4_096;

/// What a command does with a path.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Use {
    Runs,
    Names,
    /// It follows a flag such as `-o`.
    MayWrite,
    Writes,
}

/// A word of a command, or an operator between words.
pub enum CommandToken {
    Word(String),
    /// Another command begins after this character.
    Separator(char),
    /// The next word is a file that the command writes to.
    Redirection,
}

/// Returns the words of a command that may be paths, resolved against `cwd`.
pub fn mentions(command: &Command, cwd: &Path) -> Vec<(PathBuf, Use)> {
    let mut found = Vec::new();
    match command {
        Command::Words(words) => read(
            words.iter().cloned().map(CommandToken::Word),
            cwd,
            true,
            &mut found,
        ),
        Command::Shell(script) => read(tokens(script), cwd, true, &mut found),
    }
    found
}

/// Returns the words of a command that may be the programs that it runs.
pub fn programs(command: &Command) -> Vec<String> {
    let tokens = match command {
        Command::Words(words) => words.iter().cloned().map(CommandToken::Word).collect(),
        Command::Shell(script) => tokens(script),
    };
    let is_among = |word: &str, list: &str| list.split_whitespace().any(|listed| listed == word);
    let (mut found, mut previous) = (Vec::new(), String::new());
    let (mut is_first, mut is_wrapped) = (true, false);
    for token in tokens {
        match token {
            CommandToken::Separator(_) => (is_first, is_wrapped) = (true, false),
            CommandToken::Redirection => is_wrapped = false,
            CommandToken::Word(word) => {
                let is_script = is_wrapped || is_among(&previous, "-c -lc -ec");
                if is_script && word.contains(' ') && word.len() <= LONGEST_WORD {
                    found.extend(programs(&Command::Shell(word.clone())));
                } else if is_first || is_script || previous == "-m" {
                    found.push(word.clone());
                }
                is_wrapped |= is_first && is_among(&word, WRAPPERS);
                is_first &= word.contains('=') || is_among(&word, SHELL_KEYWORDS);
                previous = word;
            }
        }
    }
    found
}

fn read(
    tokens: impl IntoIterator<Item = CommandToken>,
    cwd: &Path,
    may_nest: bool,
    found: &mut Vec<(PathBuf, Use)>,
) {
    let mut cwd = cwd.to_owned();
    let mut before = CommandToken::Separator(';');
    for token in tokens {
        if let CommandToken::Word(word) = &token
            && word.len() <= LONGEST_WORD
        {
            let previous = if let CommandToken::Word(previous) = &before {
                previous.as_str()
            } else {
                ""
            };
            let (flag, value) = word.split_once('=').unwrap_or((previous, word));
            let usage = match before {
                CommandToken::Redirection => Use::Writes,
                _ if previous == "tee" => Use::Writes,
                _ if is_output_flag(flag) => Use::MayWrite,
                CommandToken::Separator(_) if word.contains('/') && value == word => Use::Runs,
                _ => Use::Names,
            };
            match previous {
                "cd" => cwd.push(expand(word)),
                "-m" if word.starts_with(char::is_alphabetic) => {
                    let module = word.replace('.', "/");
                    found.extend(
                        [".py", "/__main__.py"]
                            .map(|end| (cwd.join(module.clone() + end), Use::Runs)),
                    );
                }
                "-c" | "-lc" | "-ec" if may_nest && word.contains(' ') => {
                    read(self::tokens(word), &cwd, false, found)
                }
                _ => {}
            }
            // As in `--config=a.yaml`, `@arguments.txt` and pytest's `test_a.py::test_b`.
            let inner = value
                .trim_start_matches('@')
                .split("::")
                .next()
                .filter(|inner| inner != word);
            let paths = [word.as_str()]
                .into_iter()
                .chain(inner)
                .filter(|text| may_be_path(text));
            found.extend(paths.map(|text| (cwd.join(expand(text)), usage)));
        }
        before = token;
    }
}

fn is_output_flag(flag: &str) -> bool {
    let name = flag.trim_start_matches('-');
    (name != flag || name.len() > 1)
        && OUTPUT_FLAGS.split(' ').any(|known| {
            known.bytes().eq(name
                .bytes()
                .map(|byte| if byte == b'_' { b'-' } else { byte }))
        })
}

/// Rules out flags, numbers and JSON, so that a launch does not look for files with such names.
fn may_be_path(word: &str) -> bool {
    !word.is_empty()
        && !word.starts_with(['-', '{', '['])
        && !word.contains(['\n', '"', '\0'])
        && word.parse::<f64>().is_err()
}

/// Fills in a `~` or a variable at the start of a path.
fn expand(word: &str) -> PathBuf {
    let filled = word.split_once('/').and_then(|(start, rest)| {
        let name = if start == "~" {
            "HOME"
        } else {
            start.strip_prefix('$')?.trim_matches(['{', '}'])
        };
        let is_name = !name.is_empty()
            && name
                .chars()
                .all(|letter| letter.is_alphanumeric() || letter == '_');
        let value = if name == "PWD" {
            Some(".".into())
        } else {
            is_name.then(|| std::env::var_os(name))?
        };
        Some(Path::new(&value?).join(rest))
    });
    filled.unwrap_or_else(|| word.into())
}

/// Splits a shell script into tokens, roughly. A mistake only makes exp look for a file that does not exist.
pub fn tokens(script: &str) -> Vec<CommandToken> {
    let (mut tokens, mut word, mut quote) = (Vec::new(), String::new(), None);
    let mut letters = script.chars().chain([' ']);
    while let Some(letter) = letters.next() {
        match (quote, letter) {
            (Some(open), _) if open == letter => quote = None,
            (None | Some('"'), '\\') => word.extend(letters.next().filter(|next| *next != '\n')),
            (None, '\'' | '"') => quote = Some(letter),
            (None, ' ' | '\t' | '<' | '>' | '\n' | ';' | '&' | '|' | '(' | ')' | '`') => {
                tokens.extend(
                    (!word.is_empty()).then(|| CommandToken::Word(std::mem::take(&mut word))),
                );
                match letter {
                    ' ' | '\t' | '<' => {}
                    '>' => tokens.push(CommandToken::Redirection),
                    _ => tokens.push(CommandToken::Separator(letter)),
                }
            }
            _ => word.push(letter),
        }
    }
    tokens
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_are_found_with_their_use() {
        let cases = [
            ("./sim --config=a.yaml 3", "./sim", Use::Runs),
            ("./sim --config=a.yaml 3", "a.yaml", Use::Names),
            (
                "cd src && python 'my train.py' >out.txt",
                "src/my train.py",
                Use::Names,
            ),
            (
                "cd src && python 'my train.py' >out.txt",
                "src/out.txt",
                Use::Writes,
            ),
            ("sort < in.txt | tee a.txt", "in.txt", Use::Names),
            ("sort < in.txt | tee a.txt", "a.txt", Use::Writes),
            ("python -m pkg.train", "pkg/train.py", Use::Runs),
            ("fit --output_file a.json", "a.json", Use::MayWrite),
            ("fit -o a.json", "a.json", Use::MayWrite),
            ("fit out=a.json", "a.json", Use::MayWrite),
            ("bash -c \"python a.py; echo\"", "a.py", Use::Names),
            ("pytest $PWD/test_a.py::test_b", "./test_a.py", Use::Names),
        ];
        for (script, path, usage) in cases {
            let found = mentions(&Command::Shell(script.into()), Path::new(""));
            assert!(found.contains(&(path.into(), usage)), "{script}: {found:?}");
        }
    }
}
