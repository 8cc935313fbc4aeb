//! Changing the flags of the command line that is stored with an experiment.
//!
//! The line may have been typed in a shell, so a flag can be in any spelling: `--jobs=2`, `--jobs 2`, `-j 2` or `-qj2`.

use clap::{Arg, Command};

use crate::model::error::{Result, refuse};

/// A command of exp, in which every flag is spelled `--name` or `--name=value`.
pub struct StoredCommand {
    /// `sweep`, `race`, `search` or `exec`.
    pub subcommand: String,
    /// The flags and operands before `--`.
    options: Vec<String>,
    /// The word `--` and all that follows it.
    rest: Vec<String>,
}

impl StoredCommand {
    /// Reads the words. `definition` is exp's command line, which tells which flags take a value.
    pub fn parse(words: &[String], mut definition: Command) -> Result<Self> {
        definition.build();
        let subcommand = words
            .first()
            .and_then(|name| definition.find_subcommand(name));
        let Some(subcommand) = subcommand else {
            refuse!(
                "this version of exp does not know the stored command; pass 'command' or 'script'"
            )
        };
        let (own, rest) = words.split_at(
            words
                .iter()
                .position(|word| word == "--")
                .unwrap_or(words.len()),
        );
        let mut remaining = own.iter().skip(1);
        let mut options = Vec::new();
        while let Some(word) = remaining.next() {
            let spelled = spell_out(subcommand, word, &mut remaining);
            options.extend(spelled.unwrap_or_else(|| vec![word.clone()]));
        }
        Ok(Self {
            subcommand: subcommand.get_name().to_owned(),
            options,
            rest: rest.to_vec(),
        })
    }

    pub fn has_switch(&self, switch: &str) -> bool {
        self.options.iter().any(|option| option == switch)
    }

    pub fn remove_switch(&mut self, switch: &str) {
        self.options.retain(|option| option != switch);
    }

    /// Adds a switch or a flag, in place of an earlier one of that name: `--jobs=4` replaces `--jobs=2`.
    pub fn set_flag(&mut self, flag: String) {
        self.replace(flag, 1);
    }

    /// Adds a flag that sets one key. `--budget=runs=9` replaces `--budget=runs=5`, and keeps `--budget=cost=5`.
    pub fn set_key(&mut self, flag: String) {
        self.replace(flag, 2);
    }

    /// Adds a flag, and removes the flags that match it in their first `parts` pieces, when split at `=`.
    fn replace(&mut self, flag: String, parts: usize) {
        let name = |word: &str| -> Vec<String> {
            word.split('=')
                .take(parts)
                .map(|part| part.trim().to_owned())
                .collect()
        };
        self.options.retain(|option| name(option) != name(&flag));
        self.options.push(flag);
    }

    pub fn into_words(self) -> Vec<String> {
        [vec![self.subcommand], self.options, self.rest].concat()
    }
}

/// The long form of the flags in a word, which may take its value from the `remaining` words.
/// Returns `None` for a word that needs no change, such as an operand or `--jobs=2`.
fn spell_out<'a>(
    command: &Command,
    word: &str,
    remaining: &mut impl Iterator<Item = &'a String>,
) -> Option<Vec<String>> {
    let takes_value = |flag: &Arg| flag.get_action().takes_values();
    if let Some(long) = word.strip_prefix("--") {
        let mut flags = command.get_arguments();
        flags.find(|flag| flag.get_long() == Some(long) && takes_value(flag))?;
        return Some(vec![format!("--{long}={}", remaining.next()?)]);
    }
    let mut letters = word
        .strip_prefix('-')
        .filter(|letters| !letters.is_empty())?
        .chars();
    let mut spelled = Vec::new();
    while let Some(letter) = letters.next() {
        let flag = command
            .get_arguments()
            .find(|flag| flag.get_short() == Some(letter))?;
        let long = flag.get_long()?;
        if takes_value(flag) {
            let value = match letters.as_str() {
                "" => remaining.next()?,
                attached => attached.strip_prefix('=').unwrap_or(attached),
            };
            spelled.push(format!("--{long}={value}"));
            break;
        }
        spelled.push(format!("--{long}"));
    }
    Some(spelled)
}
