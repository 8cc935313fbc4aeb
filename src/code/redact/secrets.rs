//! The values that a process has passed in `env`, and masking them in files and command lines.

use std::collections::BTreeSet;

use super::credentials::is_credential_name;
use super::script::is_placeholder;
use super::script::{MASK, SHORTEST_PART, SHORTEST_WHOLE, arguments_in_env, redact};
use crate::model::point::Point;
use crate::model::secrets::SecretValues;

/// The values that must not be stored in the database.
#[derive(Default)]
pub struct Secrets {
    /// The secrets in the command and the config files of `exp track`.
    pub of_command: SecretValues,
    values: BTreeSet<String>,
    /// The long values of variables that are named like credentials.
    credentials: BTreeSet<String>,
    /// The names in `exp.args` whose values may flow into the script's `env`.
    arguments: Vec<String>,
}

impl Secrets {
    pub fn new(script: Option<&str>) -> Self {
        Self {
            arguments: script.map(arguments_in_env).unwrap_or_default(),
            ..Self::default()
        }
    }

    /// Adds the values of the option `env`, and returns whether any of them is new.
    pub fn add(&mut self, env: &Point) -> bool {
        let before = self.count();
        for (name, value) in env.pairs() {
            self.values.insert(value.to_owned());
            if value.len() >= SHORTEST_PART && is_credential_name(name) {
                self.credentials.insert(value.to_owned());
            }
        }
        self.count() > before
    }

    /// A count that rises with each new secret.
    pub fn count(&self) -> usize {
        self.values.len() + self.credentials.len() + self.of_command.len()
    }

    /// Returns the masked content of a file, or `None` if there is nothing to mask. In files other than Lua, only
    /// credentials are masked.
    pub fn mask_file(&self, bytes: &[u8], is_lua: bool) -> Option<Vec<u8>> {
        if !self.of_command.is_empty() {
            return Some(self.of_command.mask(bytes)).filter(|masked| masked != bytes);
        }
        if !is_lua && self.credentials.is_empty() {
            return None;
        }
        let text = String::from_utf8_lossy(bytes);
        let masked = match is_lua {
            true => redact(
                &text,
                &self.values.iter().map(String::as_str).collect::<Vec<_>>(),
            ),
            false => self
                .credentials
                .iter()
                .fold(text.to_string(), |text, secret| text.replace(secret, MASK)),
        };
        (masked != text).then(|| masked.into_bytes())
    }

    /// Returns the arguments of an `exp exec`. Each `--set` value and each word after `--` is masked if it was passed
    /// to `env`. So is a value of `--env`, unless it is a placeholder or very short.
    pub fn mask_words(&self, words: &[String]) -> Vec<String> {
        let has_reached = |text: &str| {
            self.values.iter().any(|value| {
                value == text || (text.len() >= SHORTEST_WHOLE && value.contains(text))
            })
        };
        let end = words
            .iter()
            .position(|word| word == "--")
            .unwrap_or(words.len());
        let mask = |(at, word): (usize, &String)| {
            let of_env = word
                .strip_prefix("--env=")
                .or((at > 0 && words[at - 1] == "--env").then_some(word));
            if let Some((name, value)) = of_env
                .and_then(|pair| pair.split_once('='))
                .filter(|_| at < end)
            {
                let is_harmless = is_placeholder(value)
                    || (value.len() < SHORTEST_WHOLE && !is_credential_name(name));
                let shown = if is_harmless { value } else { MASK };
                return format!("{}{shown}", &word[..word.len() - value.len()]);
            }
            let pair = word
                .strip_prefix("--set=")
                .or((at > 0 && words[at - 1] == "--set").then_some(word));
            match pair
                .and_then(|pair| pair.split_once('='))
                .filter(|_| at < end)
            {
                Some((key, value))
                    if has_reached(value) || self.arguments.iter().any(|name| name == key) =>
                {
                    format!("{}{MASK}", &word[..word.len() - value.len()])
                }
                _ if at > end && word.len() >= SHORTEST_PART && has_reached(word) => {
                    MASK.to_owned()
                }
                _ => word.clone(),
            }
        };
        words.iter().enumerate().map(mask).collect()
    }
}
