//! Reads the settings in a command line whose program exp knows nothing about.

use std::path::Path;

use crate::model::number;
use crate::model::secrets::{MASK, SecretValues, is_secret};

const SCRIPT_EXTENSIONS: &str = "py sh bash R r jl js mjs ts lua rb pl";
/// After one of these, or any Python, `-m` and `-c` say what is run.
const LAUNCHERS: &str = "uv torchrun accelerate sh bash zsh";

/// A command line, taken apart.
#[derive(Default)]
pub struct Arguments {
    /// All of its words, with the secrets masked.
    pub words: Vec<String>,
    /// The words that are neither a flag nor a flag's value: the program, the script and the positional words.
    pub others: Vec<String>,
    /// Each name with one of its values, in order, and without the secrets.
    pub settings: Vec<(String, String)>,
}

fn is_among(word: &str, list: &str) -> bool {
    list.split(' ').any(|listed| listed == word)
}

fn is_number(word: &str) -> bool {
    number::parse(word).is_some() || word == "-inf"
}

fn is_name(text: &str) -> bool {
    text.starts_with(|first: char| first.is_alphabetic() || first == '_')
        && text
            .chars()
            .all(|it| it.is_alphanumeric() || "_-./@:".contains(it))
        && !text.contains("://")
}

/// Splits a word such as `lr=0.1` or Hydra's `+model.depth=3`.
pub fn assignment(word: &str) -> Option<(&str, &str)> {
    let (name, value) = word.trim_start_matches('+').split_once('=')?;
    is_name(name).then_some((name, value))
}

/// Splits a flag into its name and the value that is in the same word, as in `--lr=0.1` and `-j4`.
fn flag(word: &str) -> Option<(&str, Option<&str>)> {
    let short = word.strip_prefix('-')?;
    let text = short.strip_prefix('-').unwrap_or(short);
    let (name, value) = match (text.split_once('='), text.split_at_checked(1)) {
        (Some((name, value)), _) => (name, Some(value)),
        (_, Some((letter, value))) if text == short && is_number(value) => (letter, Some(value)),
        _ => (text, None),
    };
    let starts_with_digit = text != short && is_name(&format!("_{name}")) && !name.is_empty();
    ((is_name(name) || starts_with_digit) && !is_number(word)).then_some((name, value))
}

/// Finds the words that say what an interpreter runs, so that `python -u train.py` does not set `u` to the script.
fn script_words(words: &[String]) -> std::ops::Range<usize> {
    let mut follows_launcher = false;
    for (at, word) in words.iter().enumerate() {
        let path = Path::new(word);
        let extension = path.extension().and_then(|it| it.to_str()).unwrap_or("");
        let name = path.file_name().and_then(|it| it.to_str()).unwrap_or("");
        if follows_launcher && is_among(word, "-m -c -lc --module") {
            return at..at + 2;
        } else if is_among(extension, SCRIPT_EXTENSIONS) && !word.contains('=') {
            return at..at + 1;
        }
        follows_launcher |= name.starts_with("python") || is_among(name, LAUNCHERS);
        if at == 0 && word.contains('/') && !follows_launcher {
            break;
        }
    }
    0..1
}

impl Arguments {
    /// Takes a command apart, and notes the secrets in it.
    pub fn read(words: &[String], secrets: &mut SecretValues) -> Self {
        let script = script_words(words);
        let mut read = Self::default();
        let mut rest = words.iter().map(String::as_str).enumerate().peekable();
        while let Some((at, word)) = rest.next() {
            let as_assignment = || assignment(word).map(|(name, value)| (name, Some(value)));
            let named = flag(word).or_else(as_assignment);
            let Some((name, attached)) = named.filter(|_| at > 0 && !script.contains(&at)) else {
                let screened = secrets.screen("", word).unwrap_or_default();
                read.words.push(screened.clone());
                read.others.push(screened);
                continue;
            };
            if let Some(value) = attached {
                read.add(name, &word[..word.len() - value.len()], value, secrets);
                continue;
            }
            read.words.push(word.to_owned());
            let negated = ["no-", "no_"].iter().find_map(|no| name.strip_prefix(no));
            let is_value = |(at, next): &(usize, &str)| match negated {
                _ if script.contains(at) || next.starts_with("--") => false,
                _ if *at < script.start && next.starts_with("python") => false,
                Some(_) => is_among(&next.to_lowercase(), "true false") || is_number(next),
                None => {
                    is_secret(name, next) || (flag(next).is_none() && assignment(next).is_none())
                }
            };
            let Some((_, value)) = rest.next_if(is_value) else {
                let truth = negated.is_none().to_string();
                read.settings
                    .push((negated.unwrap_or(name).to_owned(), truth));
                continue;
            };
            read.add(name, "", value, secrets);
            while let Some((_, more)) =
                rest.next_if(|(_, next)| is_number(value) && is_number(next))
            {
                read.add(name, "", more, secrets);
            }
        }
        read
    }

    /// Adds a value, and the word that holds it after `start`.
    fn add(&mut self, name: &str, start: &str, value: &str, secrets: &mut SecretValues) {
        let screened = secrets.screen(name, value);
        self.words
            .push(format!("{start}{}", screened.as_deref().unwrap_or(MASK)));
        self.settings
            .extend(screened.map(|value| (name.to_owned(), value)));
    }
}
