//! Finding the placeholders that a command hands to another shell as code.
//!
//! This does not follow a value any further, as through a file, `x={v}; eval "$x"` or the option `stdin` of a shell.
//! The arithmetic of a second shell is not checked either.

use super::layout::{ShellWord, SimpleCommand};

const SHELLS: [&str; 10] = [
    "sh", "bash", "dash", "zsh", "ksh", "mksh", "ash", "fish", "csh", "tcsh",
];
/// Programs that run a command which is given in their arguments.
const WRAPPERS: [&str; 12] = [
    "env", "exec", "command", "builtin", "sudo", "time", "timeout", "nice", "nohup", "setsid",
    "srun", "sshpass",
];
/// These programs take the words after their script for its options.
const INTERPRETERS: [&str; 6] = ["python", "node", "perl", "ruby", "Rscript", "julia"];
const SSH_OPTIONS_WITH_A_VALUE: &str = "BbcDEeFIiJLlmOoPpQRSWw";

/// What a program takes for shell code.
enum ShellCode<'a> {
    Words(&'a [ShellWord]),
    Stdin,
}

/// The placeholders whose values become part of another shell's code.
pub fn placeholders(commands: &[SimpleCommand]) -> Vec<usize> {
    let in_words = |words: &[ShellWord]| {
        words
            .iter()
            .flat_map(|word| word.placeholders.clone())
            .collect::<Vec<_>>()
    };
    let mut found = Vec::new();
    for command in commands {
        match code(&command.words) {
            Some(ShellCode::Words(words)) => found.extend(in_words(words)),
            Some(ShellCode::Stdin) => {
                found.extend(&command.input);
                if let Some(source) = command.piped_from.map(|source| &commands[source]) {
                    found.extend(&source.input);
                    if source
                        .words
                        .first()
                        .is_some_and(|word| matches!(program(word), "echo" | "printf"))
                    {
                        found.extend(in_words(&source.words));
                    }
                }
            }
            None => {}
        }
    }
    found
}

fn program(word: &ShellWord) -> &str {
    word.text.rsplit('/').next().unwrap_or_default()
}

fn code(words: &[ShellWord]) -> Option<ShellCode<'_>> {
    let words = &words[words.iter().position(|word| !word.text.contains('='))?..];
    let is_wrapped = WRAPPERS.contains(&program(&words[0]));
    words.iter().enumerate().find_map(|(at, word)| {
        let arguments = &words[at + 1..];
        let is_run = at == 0 || is_wrapped;
        match program(word) {
            "eval"
                if words[..at]
                    .iter()
                    .all(|word| matches!(program(word), "command" | "builtin" | "time")) =>
            {
                Some(ShellCode::Words(arguments))
            }
            "trap" if at == 0 => arguments
                .iter()
                .find(|word| word.text != "--")
                .map(std::slice::from_ref)
                .map(ShellCode::Words),
            "flock" | "su" | "runuser" | "script" if is_run => command_option(arguments),
            "ssh" if is_run => Some(ssh_code(arguments)),
            // `sh -c` is unmistakable after any program, such as `docker run` or `xargs`.
            name if is_shell(name) && !is_option_value(&words[..at]) => {
                shell_code(arguments).filter(|code| is_run || matches!(code, ShellCode::Words(_)))
            }
            _ => None,
        }
    })
}

/// Tells whether a program is a shell. The reader gives `${SHELL:-sh}` as `$SHELL:-sh`.
fn is_shell(name: &str) -> bool {
    let is_named = |name: &str| SHELLS.contains(&name) || matches!(name, "$SHELL" | "$BASH");
    is_named(name) || (name.starts_with('$') && name.split([':', '-', '=', '?']).any(is_named))
}

/// Tells whether the word after `before` is the value of a script's option, as in `python run.py --lang bash`.
fn is_option_value(before: &[ShellWord]) -> bool {
    let [first, .., last] = before else {
        return false;
    };
    let name =
        program(first).trim_end_matches(|letter: char| letter.is_ascii_digit() || letter == '.');
    let is_long_option =
        last.text.starts_with("--") && last.text != "--" && !last.text.contains('=');
    is_long_option && (INTERPRETERS.contains(&name) || name.ends_with(".py"))
}

/// Finds the code in `flock file -c code`. After a second operand, `-c` belongs to another program.
fn command_option(arguments: &[ShellWord]) -> Option<ShellCode<'_>> {
    let at = arguments
        .iter()
        .position(|word| matches!(word.text.as_str(), "-c" | "--command"))?;
    let is_operand =
        |word: &&ShellWord| !word.text.starts_with('-') && word.text.parse::<f64>().is_err();
    let operands = arguments[..at].iter().filter(is_operand).count();
    arguments
        .get(at + 1..at + 2)
        .filter(|_| operands <= 1)
        .map(ShellCode::Words)
}

fn shell_code(mut arguments: &[ShellWord]) -> Option<ShellCode<'_>> {
    let mut letters = String::new();
    while let Some(option) = arguments
        .first()
        .map(|word| &word.text)
        .filter(|text| text.starts_with(['-', '+']))
    {
        let mut values = usize::from(matches!(option.as_str(), "--rcfile" | "--init-file"));
        if !option.starts_with("--") {
            letters.push_str(option);
            values = option.matches(['o', 'O']).count();
        }
        arguments = arguments.get(1 + values..)?;
    }
    if letters.contains('c') {
        arguments.get(..1).map(ShellCode::Words)
    } else {
        (arguments.is_empty() || letters.contains('s')).then_some(ShellCode::Stdin)
    }
}

/// ssh joins all the words after the host into one line for the remote shell.
fn ssh_code(mut arguments: &[ShellWord]) -> ShellCode<'_> {
    let mut has_host = false;
    while let Some((word, rest)) = arguments.split_first() {
        arguments = match word.text.strip_prefix('-') {
            Some(letters) => {
                let value_at = letters
                    .find(|letter| SSH_OPTIONS_WITH_A_VALUE.contains(letter))
                    .map(|at| at + 1);
                rest.get(usize::from(value_at == Some(letters.len()))..)
                    .unwrap_or_default()
            }
            None if has_host => break,
            None => {
                has_host = true;
                rest
            }
        };
    }
    let is_bare_shell = matches!(code(arguments), Some(ShellCode::Stdin));
    let has_placeholder = arguments.iter().any(|word| !word.placeholders.is_empty());
    if arguments.is_empty() || (is_bare_shell && !has_placeholder) {
        ShellCode::Stdin
    } else {
        ShellCode::Words(arguments)
    }
}
