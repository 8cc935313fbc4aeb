//! JSON's grammar plus Python's `NaN` and `Infinity`, checked a byte at a time.
//!
//! serde_json cannot stop in the middle of a value and go on after the next read, which a child's stdout calls for.
//! What comes out of here is standard JSON without white space, and serde_json does the rest.

#[derive(Clone, Copy, PartialEq)]
enum State {
    Value,
    FirstItem,
    FirstKey,
    Key,
    Colon,
    AfterValue,
    Text,
    Escape,
    Hex { left: u8 },
    Word { rest: &'static [u8], quoted: bool },
    Number(Part),
    Done,
}

#[derive(Clone, Copy, PartialEq)]
enum Part {
    Minus,
    Zero,
    Whole,
    Point,
    Fraction,
    Exponent,
    ExponentSign,
    ExponentDigits,
}

/// What the grammar wanted in place of the byte that it got.
pub type Expected = &'static str;

/// Far past the depth that is accepted; it bounds the memory that a stream of `[` can take.
const DEEPEST_TRACKED: usize = 1 << 20;

pub struct Grammar {
    state: State,
    in_key: bool,
    closers: Vec<u8>,
    capacity: usize,
    pub deepest: usize,
    /// The value so far, unless it has `overflowed` the capacity.
    pub compact: Vec<u8>,
    pub overflowed: bool,
}

impl Grammar {
    pub fn new(capacity: usize) -> Self {
        let (closers, compact) = (Vec::new(), Vec::new());
        Self { state: State::Value, in_key: false, closers, capacity, deepest: 0, compact, overflowed: false }
    }

    pub fn is_done(&self) -> bool {
        self.state == State::Done
    }

    pub fn depth(&self) -> usize {
        self.closers.len()
    }

    pub fn push(&mut self, byte: u8) -> Result<(), Expected> {
        match self.state {
            State::Text | State::Escape | State::Hex { .. } => self.text(byte),
            State::Number(part) => self.number(part, byte),
            State::Word { rest, quoted } => self.word(rest, quoted, byte),
            _ if matches!(byte, b' ' | b'\t' | b'\n' | b'\r') => Ok(()),
            State::FirstItem | State::FirstKey | State::AfterValue if self.closers.last() == Some(&byte) => {
                self.closers.pop();
                self.keep(byte, self.after_value())
            }
            State::Value | State::FirstItem => self.value(byte),
            State::Key | State::FirstKey if byte == b'"' => {
                self.in_key = true;
                self.keep(byte, State::Text)
            }
            State::Key | State::FirstKey => Err("a key in double quotes"),
            State::Colon if byte == b':' => self.keep(byte, State::Value),
            State::Colon => Err("':'"),
            State::AfterValue => match (byte, self.closers.last()) {
                (b',', Some(b'}')) => self.keep(byte, State::Key),
                (b',', _) => self.keep(byte, State::Value),
                (_, Some(b'}')) => Err("',' or '}'"),
                _ => Err("',' or ']'"),
            },
            State::Done => Err("nothing more after the value"),
        }
    }

    fn keep(&mut self, byte: u8, next: State) -> Result<(), Expected> {
        if self.compact.len() < self.capacity {
            self.compact.push(byte);
        } else {
            self.overflowed = true;
        }
        self.state = next;
        Ok(())
    }

    fn after_value(&self) -> State {
        if self.closers.is_empty() { State::Done } else { State::AfterValue }
    }

    fn value(&mut self, byte: u8) -> Result<(), Expected> {
        let next = match byte {
            b'{' | b'[' if self.closers.len() == DEEPEST_TRACKED => return Err("less nesting"),
            b'{' | b'[' => {
                self.closers.push(if byte == b'{' { b'}' } else { b']' });
                self.deepest = self.deepest.max(self.closers.len());
                if byte == b'{' { State::FirstKey } else { State::FirstItem }
            }
            b'"' => State::Text,
            b'-' => State::Number(Part::Minus),
            b'0' => State::Number(Part::Zero),
            b'1'..=b'9' => State::Number(Part::Whole),
            b't' => State::Word { rest: b"rue", quoted: false },
            b'f' => State::Word { rest: b"alse", quoted: false },
            b'n' => State::Word { rest: b"ull", quoted: false },
            b'N' | b'I' => {
                self.keep(b'"', State::Value)?;
                State::Word { rest: if byte == b'N' { b"aN" } else { b"nfinity" }, quoted: true }
            }
            _ => return Err("a value"),
        };
        self.keep(byte, next)
    }

    fn word(&mut self, rest: &'static [u8], quoted: bool, byte: u8) -> Result<(), Expected> {
        match rest {
            [last] if *last == byte => {
                self.keep(byte, self.after_value())?;
                if quoted { self.keep(b'"', self.state) } else { Ok(()) }
            }
            [next, rest @ ..] if *next == byte => self.keep(byte, State::Word { rest, quoted }),
            _ => Err("a value"),
        }
    }

    fn text(&mut self, byte: u8) -> Result<(), Expected> {
        let next = match (self.state, byte) {
            (State::Text, b'"') if std::mem::take(&mut self.in_key) => State::Colon,
            (State::Text, b'"') => self.after_value(),
            (State::Text, b'\\') => State::Escape,
            (State::Text, ..0x20) => {
                return Err("a closing quote (write a line break or tab in a string as \\n or \\t)");
            }
            (State::Text, _) | (State::Escape, b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't') => State::Text,
            (State::Escape, b'u') => State::Hex { left: 4 },
            (State::Hex { left: 1 }, _) if byte.is_ascii_hexdigit() => State::Text,
            (State::Hex { left }, _) if byte.is_ascii_hexdigit() => State::Hex { left: left - 1 },
            _ => return Err("a valid escape (write a backslash as \\\\)"),
        };
        self.keep(byte, next)
    }

    fn number(&mut self, part: Part, byte: u8) -> Result<(), Expected> {
        use Part::*;
        let next = match (part, byte) {
            (Minus, b'I') => {
                self.compact.pop();
                b"\"-".iter().try_for_each(|&byte| self.keep(byte, State::Value))?;
                return self.keep(byte, State::Word { rest: b"nfinity", quoted: true });
            }
            (Minus, b'0') => Zero,
            (Zero, b'0'..=b'9') => return Err("a number without leading zeros"),
            (Minus | Whole, b'0'..=b'9') => Whole,
            (Zero | Whole, b'.') => Point,
            (Point | Fraction, b'0'..=b'9') => Fraction,
            (Zero | Whole | Fraction, b'e' | b'E') => Exponent,
            (Exponent, b'+' | b'-') => ExponentSign,
            (Exponent | ExponentSign | ExponentDigits, b'0'..=b'9') => ExponentDigits,
            (Zero | Whole | Fraction | ExponentDigits, _) => {
                self.state = self.after_value();
                return self.push(byte);
            }
            _ => return Err("a digit"),
        };
        self.keep(byte, State::Number(next))
    }
}
