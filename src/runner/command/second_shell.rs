//! Finding the placeholders that a command hands to another shell as code.

use super::layout::{SimpleCommand, Word};

const SHELLS: [&str; 10] = ["sh", "bash", "dash", "zsh", "ksh", "mksh", "ash", "fish", "csh", "tcsh"];
/// Programs that run a command which is given in their arguments.
const WRAPPERS: [&str; 12] =
    ["env", "exec", "command", "builtin", "sudo", "time", "timeout", "nice", "nohup", "setsid", "srun", "sshpass"];
const SSH_OPTIONS_WITH_A_VALUE: &str = "BbcDEeFIiJLlmOoPpQRSWw";

/// What a program takes for shell code.
enum Code<'a> {
    Words(&'a [Word]),
    Stdin,
}

/// The placeholders whose values become part of another shell's code.
pub fn placeholders(commands: &[SimpleCommand]) -> Vec<usize> {
    let in_words = |words: &[Word]| words.iter().flat_map(|word| word.placeholders.clone()).collect::<Vec<_>>();
    let mut found = Vec::new();
    for command in commands {
        match code(&command.words) {
            Some(Code::Words(words)) => found.extend(in_words(words)),
            Some(Code::Stdin) => {
                found.extend(&command.input);
                if let Some(source) = command.piped_from.map(|source| &commands[source]) {
                    found.extend(&source.input);
                    if source.words.first().is_some_and(|word| matches!(program(word), "echo" | "printf")) {
                        found.extend(in_words(&source.words));
                    }
                }
            }
            None => {}
        }
    }
    found
}

fn program(word: &Word) -> &str {
    word.text.rsplit('/').next().unwrap_or_default()
}

fn code(words: &[Word]) -> Option<Code<'_>> {
    let words = &words[words.iter().position(|word| !word.text.contains('='))?..];
    let is_wrapped = WRAPPERS.contains(&program(&words[0]));
    words.iter().enumerate().find_map(|(at, word)| {
        let arguments = &words[at + 1..];
        let is_run = at == 0 || is_wrapped;
        match program(word) {
            "eval" if words[..at].iter().all(|word| matches!(program(word), "command" | "builtin" | "time")) => {
                Some(Code::Words(arguments))
            }
            "ssh" if is_run => Some(ssh_code(arguments)),
            // `sh -c` is unmistakable after any program, such as `docker run` or `xargs`.
            name if SHELLS.contains(&name) || name == "$SHELL" => {
                shell_code(arguments).filter(|code| is_run || matches!(code, Code::Words(_)))
            }
            _ => None,
        }
    })
}

fn shell_code(mut arguments: &[Word]) -> Option<Code<'_>> {
    let mut letters = String::new();
    while let Some(option) = arguments.first().map(|word| &word.text).filter(|text| text.starts_with(['-', '+'])) {
        let mut values = usize::from(matches!(option.as_str(), "--rcfile" | "--init-file"));
        if !option.starts_with("--") {
            letters.push_str(option);
            values = option.matches(['o', 'O']).count();
        }
        arguments = arguments.get(1 + values..)?;
    }
    if letters.contains('c') {
        arguments.get(..1).map(Code::Words)
    } else {
        (arguments.is_empty() || letters.contains('s')).then_some(Code::Stdin)
    }
}

/// ssh joins all the words after the host into one line for the remote shell.
fn ssh_code(mut arguments: &[Word]) -> Code<'_> {
    let mut has_host = false;
    while let Some((word, rest)) = arguments.split_first() {
        arguments = match word.text.strip_prefix('-') {
            Some(letters) => {
                let value_at = letters.find(|letter| SSH_OPTIONS_WITH_A_VALUE.contains(letter)).map(|at| at + 1);
                rest.get(usize::from(value_at == Some(letters.len()))..).unwrap_or_default()
            }
            None if has_host => break,
            None => {
                has_host = true;
                rest
            }
        };
    }
    let is_bare_shell = matches!(code(arguments), Some(Code::Stdin));
    let has_placeholder = arguments.iter().any(|word| !word.placeholders.is_empty());
    if arguments.is_empty() || (is_bare_shell && !has_placeholder) { Code::Stdin } else { Code::Words(arguments) }
}
