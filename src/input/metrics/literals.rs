//! Reading a JSON object or a Python dict that begins anywhere in a text.

use super::words::number_json;
use crate::input::grammar::Grammar;
use crate::model::json::{MAX_DEPTH, quote};

/// Reads the object at the start of `text`. Returns it as JSON, with the length of its text.
pub fn object(text: &str) -> Option<(String, usize)> {
    json(text).or_else(|| {
        let mut parser = Python { rest: text };
        let json = parser.value(0)?;
        Some((json, text.len() - parser.rest.len()))
    })
}

fn json(text: &str) -> Option<(String, usize)> {
    let mut grammar = Grammar::new(usize::MAX);
    for (at, byte) in text.bytes().enumerate() {
        grammar
            .push(byte)
            .ok()
            .filter(|()| grammar.deepest <= MAX_DEPTH)?;
        if grammar.is_done() {
            return Some((String::from_utf8(grammar.compact).ok()?, at + 1));
        }
    }
    None
}

/// Follows the brackets of a text outside its quotes.
#[derive(Default)]
pub struct Nesting {
    pub depth: usize,
}

impl Nesting {
    /// Takes a line, and returns the offset of the first brace that it leaves open, if it opens the outermost one.
    pub fn follow(&mut self, line: &str) -> Option<usize> {
        let mut opened_at = None;
        let mut quote = None;
        let mut bytes = line.bytes().enumerate();
        while let Some((at, byte)) = bytes.next() {
            match (quote, byte) {
                (Some(_), b'\\') => _ = bytes.next(),
                (Some(open), _) => quote = Some(open).filter(|open| *open != byte),
                (None, b'{') if self.depth == 0 => (self.depth, opened_at) = (1, Some(at)),
                (None, _) if self.depth == 0 => {}
                (None, b'"' | b'\'') => quote = Some(byte),
                (None, b'{') => self.depth += 1,
                (None, b'}') => self.depth -= 1,
                _ => {}
            }
        }
        opened_at.filter(|_| self.depth > 0)
    }
}

/// A parser of what Python's `repr` prints, which writes JSON.
struct Python<'a> {
    rest: &'a str,
}

impl<'a> Python<'a> {
    fn take(&mut self, wanted: char) -> bool {
        self.rest = self.rest.trim_start();
        self.rest
            .strip_prefix(wanted)
            .map(|rest| self.rest = rest)
            .is_some()
    }

    fn word(&mut self) -> &'a str {
        let end = self
            .rest
            .find(|letter: char| !letter.is_alphanumeric() && !"_.+-".contains(letter));
        let (word, rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        self.rest = rest;
        word
    }

    /// Reads items up to `closer`, with commas between them.
    fn items(
        &mut self,
        closer: char,
        mut item: impl FnMut(&mut Self) -> Option<String>,
    ) -> Option<Vec<String>> {
        let mut items = Vec::new();
        while !self.take(closer) {
            items.push(item(self)?);
            if !self.take(',') {
                return self.take(closer).then_some(items);
            }
        }
        Some(items)
    }

    fn value(&mut self, depth: usize) -> Option<String> {
        if depth >= MAX_DEPTH {
            return None;
        }
        if self.take('{') {
            let members = self.items('}', |parser| {
                let key = parser.text().unwrap_or_else(|| parser.word().to_owned());
                parser
                    .take(':')
                    .then_some(())
                    .filter(|()| !key.is_empty())?;
                Some(format!("{}:{}", quote(&key), parser.value(depth + 1)?))
            })?;
            return Some(format!("{{{}}}", members.join(",")));
        }
        for (opener, closer) in [('[', ']'), ('(', ')')] {
            if self.take(opener) {
                let items = self.items(closer, |parser| parser.value(depth + 1))?;
                return Some(format!("[{}]", items.join(",")));
            }
        }
        if let Some(text) = self.text() {
            // Hugging Face's trainer prints its numbers in quotes.
            let number = number_json(&text).filter(|json| *json == text || json.starts_with('"'));
            return Some(number.unwrap_or_else(|| quote(&text)));
        }
        if self.take('<') {
            self.rest = self
                .rest
                .get(..200)
                .unwrap_or(self.rest)
                .find('>')
                .map(|end| &self.rest[end + 1..])?;
            return Some("null".into());
        }
        match self.word() {
            "" => None,
            _ if self.take('(') => self.first_argument(depth),
            "True" | "true" | "np.True_" => Some("true".into()),
            "False" | "false" | "np.False_" => Some("false".into()),
            word => Some(number_json(word).unwrap_or_else(|| "null".into())),
        }
    }

    /// Reads the arguments of a wrapper such as `tensor(0.5, device='cpu')`, of which the first is the value.
    fn first_argument(&mut self, depth: usize) -> Option<String> {
        let arguments = self.items(')', |parser| {
            let value = parser.value(depth + 1)?;
            if parser.take('=') {
                parser.value(depth + 1)?;
            }
            Some(value)
        })?;
        arguments.into_iter().next().or(Some("null".into()))
    }

    /// Reads a string in quotes, and leaves the text as it is if there is none.
    fn text(&mut self) -> Option<String> {
        self.rest = self.rest.trim_start();
        let mut letters = self.rest.chars();
        let quote = letters.next().filter(|first| matches!(first, '\'' | '"'))?;
        let mut text = String::new();
        loop {
            match letters.next().filter(|letter| *letter != '\n')? {
                '\\' => text.push(escaped(&mut letters)?),
                letter if letter == quote => break,
                letter => text.push(letter),
            }
        }
        self.rest = letters.as_str();
        Some(text)
    }
}

/// Reads what follows a backslash.
fn escaped(letters: &mut std::str::Chars) -> Option<char> {
    let digits = match letters.next()? {
        'n' => return Some('\n'),
        'r' => return Some('\r'),
        't' => return Some('\t'),
        'x' => 2,
        'u' => 4,
        'U' => 8,
        other => return Some(other),
    };
    let code = u32::from_str_radix(&letters.take(digits).collect::<String>(), 16).ok()?;
    Some(char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER))
}
