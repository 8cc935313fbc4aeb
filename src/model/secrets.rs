//! Tells which named values are secrets, such as the value of `--api-key`, and masks them in text.

use std::collections::BTreeSet;
use std::ops::Range;

/// What is stored in place of a secret.
pub const MASK: &str = "<redacted>";

/// These words make a name that of a secret, wherever they stand in it.
const SECRET_WORDS: &str = "password passwords passwd passphrase secret secrets credential credentials apikey \
    apitoken accesskey secretkey privatekey authtoken accesstoken authorization bearer";
/// A name that ends in one of these only describes a secret, as `password_file` does.
const DESCRIPTIONS: &str = "file path dir env var name length len size type";
/// A `key` after one of these is a secret. Any other may be a column, as in `sort_key`.
const KINDS_OF_KEY: &str = "api access private auth license licence encryption signing subscription account \
    master client app wandb openai anthropic hf comet";
/// A `token` after one of these belongs to a language model.
const KINDS_OF_TEXT_TOKEN: &str = "eos bos eot pad unk sep cls mask stop start end special image think answer \
    next first last per new max min num";
/// A value of this length is taken for the secret wherever it occurs, even inside a longer word.
const UNMISTAKABLE_LENGTH: usize = 8;

fn is_among(word: &str, list: &str) -> bool {
    list.split_whitespace().any(|listed| listed == word)
}

/// Splits a name such as `--hf-token`, `db.password` or `apiKey` into words in lower case.
fn words_of(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut follows_lower_case = false;
    for letter in name.chars() {
        if !letter.is_alphabetic() || (letter.is_uppercase() && follows_lower_case) {
            spaced.push(' ');
        }
        spaced.extend(letter.to_lowercase().filter(|it| it.is_alphabetic()));
        follows_lower_case = letter.is_lowercase();
    }
    spaced.split_whitespace().map(str::to_owned).collect()
}

fn is_short_number(value: &str) -> bool {
    value.len() < UNMISTAKABLE_LENGTH && value.parse::<f64>().is_ok()
}

/// Tells whether a flag, a key of a config or a logged parameter with this name and value is a secret.
pub fn is_secret(name: &str, value: &str) -> bool {
    let words = words_of(name);
    let Some(last) = words.last() else {
        return false;
    };
    let is_unset = value.is_empty() || is_among(&value.to_lowercase(), "true false none null");
    if is_unset || is_among(last, DESCRIPTIONS) {
        return false;
    }
    let names_key =
        |pair: &[String]| is_among(&pair[0], KINDS_OF_KEY) && is_among(&pair[1], "key keys");
    // In `secret_bits=8` the word only says what is counted.
    let telling = if is_short_number(value) {
        &words[words.len() - 1..]
    } else {
        &words
    };
    if telling.iter().any(|word| is_among(word, SECRET_WORDS)) || words.windows(2).any(names_key) {
        return true;
    }
    let looks_random = value.len() >= 16
        && value.contains(|it: char| it.is_ascii_digit())
        && !value.contains([' ', '/']);
    let before_last = words.iter().rev().nth(1).map_or("", String::as_str);
    match last.as_str() {
        "token" => !is_among(before_last, KINDS_OF_TEXT_TOKEN) && !is_short_number(value),
        "key" | "auth" | "pass" => looks_random || is_among(before_last, "db user basic"),
        _ => false,
    }
}

/// Finds the secrets inside one value: the password of a URL, and pairs such as those of `model=a,api_key=b`,
/// `{"token": "c"}` or `train --password d`.
fn ranges_within(text: &str) -> Vec<Range<usize>> {
    let is_name_part = |it: char| it.is_alphanumeric() || "_-.".contains(it);
    let mut found: Vec<Range<usize>> = Vec::new();
    for (at, separator) in text.match_indices(['=', ':', ' ']) {
        if found.last().is_some_and(|last| at < last.end) {
            continue;
        }
        if let Some(rest) = text[at..].strip_prefix("://") {
            let authority = rest.split(['/', ' ']).next().unwrap_or(rest);
            let password = authority.rfind('@').and_then(|end| {
                let start = authority[..end].find(':')? + 1;
                Some(at + 3 + start..at + 3 + end)
            });
            found.extend(password.filter(|range| !range.is_empty()));
            continue;
        }
        let before = if separator == " " {
            &text[..at]
        } else {
            text[..at].trim_end_matches(' ')
        };
        let before = before.trim_end_matches(['"', '\'']);
        let name = &before[before.trim_end_matches(is_name_part).len()..];
        let rest = text[at + 1..].trim_start();
        if separator == " " && (!name.starts_with('-') || rest.starts_with("--")) {
            continue;
        }
        let (rest, ends) = match rest.strip_prefix(['"', '\'']) {
            Some(quoted) => (quoted, &rest[..1]),
            None => (rest, " \r\n,;&)}\"'"),
        };
        let rest = ["Bearer ", "Basic "]
            .iter()
            .find_map(|scheme| rest.strip_prefix(scheme))
            .unwrap_or(rest);
        let value = rest.split(|it| ends.contains(it)).next().unwrap_or(rest);
        if is_secret(name, value) {
            let start = text.len() - rest.len();
            found.push(start..start + value.len());
        }
    }
    found
}

/// The secret values that have been met.
#[derive(Clone, Default)]
pub struct SecretValues {
    /// Those that are masked wherever they occur, the longest first.
    values: Vec<String>,
    /// Those that occur by chance too, such as `1234`. They are masked only where they follow the name of a secret.
    short_values: Vec<String>,
    /// The names whose values [`Self::screen`] has held back.
    pub names: BTreeSet<String>,
}

impl SecretValues {
    /// Notes a value as a secret.
    pub fn add(&mut self, value: &str) {
        let list = match value.len() < 4 || is_short_number(value) {
            true => &mut self.short_values,
            false => &mut self.values,
        };
        if !list.iter().any(|known| known == value) {
            list.push(value.to_owned());
            list.sort_by_key(|value| std::cmp::Reverse(value.len()));
        }
    }

    /// Returns what may be stored of a named value: nothing of a secret, and otherwise the value with any secrets
    /// inside it masked. What is held back is noted.
    pub fn screen(&mut self, name: &str, value: &str) -> Option<String> {
        if is_secret(name, value) {
            self.add(value);
            self.names.insert(name.to_owned());
            return None;
        }
        let mut screened = value.to_owned();
        for range in ranges_within(value).into_iter().rev() {
            self.add(&value[range.clone()]);
            screened.replace_range(range, MASK);
        }
        Some(screened)
    }

    pub fn len(&self) -> usize {
        self.values.len() + self.short_values.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Masks the noted secrets wherever they occur. A short one has to stand as a word of its own.
    pub fn mask(&self, bytes: &[u8]) -> Vec<u8> {
        let is_word_part = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
        self.values
            .iter()
            .fold(self.mask_short_values(bytes), |bytes, secret| {
                let (mut masked, mut copied) = (Vec::new(), 0);
                for start in memchr::memmem::find_iter(&bytes, secret) {
                    let end = start + secret.len();
                    let is_inside_word = bytes[..start].last().is_some_and(is_word_part)
                        || bytes.get(end).is_some_and(is_word_part);
                    if secret.len() >= UNMISTAKABLE_LENGTH || !is_inside_word {
                        masked.extend([&bytes[copied..start], MASK.as_bytes()].concat());
                        copied = end;
                    }
                }
                masked.extend(&bytes[copied..]);
                masked
            })
    }

    fn mask_short_values(&self, bytes: &[u8]) -> Vec<u8> {
        if self.short_values.is_empty() {
            return bytes.to_vec();
        }
        let mut masked = Vec::new();
        for chunk in bytes.utf8_chunks() {
            let mut text = chunk.valid().to_owned();
            for range in ranges_within(&text).into_iter().rev() {
                if self
                    .short_values
                    .iter()
                    .any(|value| *value == text[range.clone()])
                {
                    text.replace_range(range, MASK);
                }
            }
            masked.extend(text.as_bytes().iter().chain(chunk.invalid()));
        }
        masked
    }

    /// Like [`Self::mask`], for text.
    pub fn mask_text(&self, text: &str) -> String {
        String::from_utf8_lossy(&self.mask(text.as_bytes())).into_owned()
    }

    /// Returns how many bytes at the end of a piece of a stream may be the start of a secret.
    pub fn unfinished_length(&self, bytes: &[u8]) -> usize {
        let starts = self.values.iter().flat_map(|secret| {
            (1..secret.len()).filter(|&length| bytes.ends_with(&secret.as_bytes()[..length]))
        });
        starts.max().unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_of_secrets_are_told_from_names_of_settings() {
        let secrets = "--api-key apiKey OPENAI_API_KEY hf_token token db.password client_secret \
            aws_secret_access_key api_keys.openai wandb_key db_pass";
        for name in secrets.split_whitespace() {
            assert!(is_secret(name, "abc"), "{name}");
        }
        let settings = "--max-tokens tokenizer eos_token pad_token_id sort_key key password_file \
            api_key_env author keyword token_budget pass";
        for name in settings.split_whitespace() {
            assert!(!is_secret(name, "abc"), "{name}");
        }
        assert!(is_secret("key", "sk-0123456789abcdef") && is_secret("password", "1234"));
        assert!(!is_secret("use_auth_token", "True") && !is_secret("token", "512"));
    }

    #[test]
    fn secrets_inside_a_value_are_masked_and_remembered() {
        let mut secrets = SecretValues::default();
        for (value, screened) in [
            (
                "model=a,api_key=first,n=2",
                "model=a,api_key=<redacted>,n=2",
            ),
            ("pg://me:second@host/db", "pg://me:<redacted>@host/db"),
            (r#"{"token": "th ird"}"#, r#"{"token": "<redacted>"}"#),
            (
                "run --password fourth --n 1",
                "run --password <redacted> --n 1",
            ),
            (
                "Authorization: Bearer fifth",
                "Authorization: Bearer <redacted>",
            ),
            ("keep the secret safe: é", "keep the secret safe: é"),
        ] {
            assert_eq!(secrets.screen("x", value).unwrap(), screened);
        }
        assert_eq!(
            secrets.mask_text("first_loss=1 first"),
            "first_loss=1 <redacted>"
        );
        assert_eq!(secrets.unfinished_length(b"key: seco"), 4);
    }
}
