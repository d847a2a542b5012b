//! `cjson.decode`. Strings need not be UTF-8, and errors name tokens as lua-cjson does.

use std::borrow::Cow;

use mlua::{Error, Result, Value};

use super::Settings;
use crate::native::{MOST_DEPTH, Native};

pub fn decode(native: &Native, settings: &Settings, text: &[u8]) -> Result<Value> {
    if matches!(text, [0, _, ..] | [_, 0, ..]) {
        return Err(Error::runtime("JSON parser does not support UTF-16 or UTF-32"));
    }
    let mut decoder = Decoder { native, settings, text, read: 0, token_start: 0 };
    let first = decoder.token();
    let value = decoder.value(first, 0)?;
    match decoder.token() {
        Token::End => Ok(value),
        other => Err(decoder.unexpected(&other, "the end")),
    }
}

enum Token<'a> {
    Mark(u8),
    String(Cow<'a, [u8]>),
    Number(f64),
    Boolean(bool),
    Null,
    End,
    Invalid(&'static str),
}

struct Decoder<'a> {
    native: &'a Native<'a>,
    settings: &'a Settings,
    text: &'a [u8],
    read: usize,
    /// Or where the fault is, in a token that is invalid.
    token_start: usize,
}

impl<'a> Decoder<'a> {
    fn value(&mut self, first: Token, depth: usize) -> Result<Value> {
        match first {
            Token::String(bytes) => self.native.new_string(&bytes),
            Token::Number(number) => Ok(Value::Number(number)),
            Token::Boolean(is_true) => Ok(Value::Boolean(is_true)),
            Token::Null => Ok(Value::NULL),
            Token::Mark(b'[' | b'{') if depth >= self.settings.decode_depth.min(MOST_DEPTH) => Err(Error::runtime(
                format!("Found too many nested data structures ({}) at character {}", depth + 1, self.read),
            )),
            Token::Mark(b'[') => self.table(b']', depth + 1),
            Token::Mark(b'{') => self.table(b'}', depth + 1),
            other => Err(self.unexpected(&other, "value")),
        }
    }

    /// The rest of an array or an object, up to `closer`.
    fn table(&mut self, closer: u8, depth: usize) -> Result<Value> {
        let (table, mut token, mut count) = (self.native.new_table(0, 0)?, self.token(), 0);
        if matches!(token, Token::Mark(mark) if mark == closer) {
            return Ok(Value::Table(table));
        }
        loop {
            count += 1;
            let (key, first) = if closer == b']' { (Value::Integer(count), token) } else { self.key(token)? };
            self.native.set(&table, key, self.value(first, depth)?)?;
            token = match self.token() {
                Token::Mark(mark) if mark == closer => return Ok(Value::Table(table)),
                Token::Mark(b',') => self.token(),
                other if closer == b']' => return Err(self.unexpected(&other, "comma or array end")),
                other => return Err(self.unexpected(&other, "comma or object end")),
            };
        }
    }

    /// Returns the key, and the token after its colon.
    fn key(&mut self, token: Token) -> Result<(Value, Token<'a>)> {
        let Token::String(key) = token else { return Err(self.unexpected(&token, "object key string")) };
        match self.token() {
            Token::Mark(b':') => Ok((self.native.new_string(&key)?, self.token())),
            other => Err(self.unexpected(&other, "colon")),
        }
    }

    fn rest(&self) -> &'a [u8] {
        &self.text[self.read..]
    }

    fn accept(&mut self, word: &str) -> bool {
        let is_next = self.rest().starts_with(word.as_bytes());
        self.read += if is_next { word.len() } else { 0 };
        is_next
    }

    fn token(&mut self) -> Token<'a> {
        self.read += self.rest().iter().take_while(|byte| b" \t\r\n".contains(byte)).count();
        self.token_start = self.read;
        match self.rest().first() {
            None | Some(0) => Token::End,
            Some(&mark @ (b'[' | b']' | b'{' | b'}' | b':' | b',')) => {
                self.read += 1;
                Token::Mark(mark)
            }
            _ if self.accept("\"") => self.string().map_or_else(Token::Invalid, Token::String),
            _ if self.accept("true") => Token::Boolean(true),
            _ if self.accept("false") => Token::Boolean(false),
            _ if self.accept("null") => Token::Null,
            Some(&first) => {
                let cause = if first == b'-' || first.is_ascii_digit() { "invalid number" } else { "invalid token" };
                self.number().map_or(Token::Invalid(cause), Token::Number)
            }
        }
    }

    fn number(&mut self) -> Option<f64> {
        let (rest, sign) = (self.rest(), self.rest()[0]);
        let unsigned = &rest[usize::from(sign == b'-' || sign == b'+')..];
        let is_strict = sign != b'+' && !matches!(unsigned, [b'0', b'0'..=b'9', ..]);
        let (magnitude, length) = match loose_number(unsigned) {
            Some(loose) => Some(loose).filter(|_| self.settings.decodes_loose_numbers),
            None if sign == b'.' => None,
            None => decimal(unsigned).filter(|_| is_strict || self.settings.decodes_loose_numbers),
        }?;
        self.read += rest.len() - unsigned.len() + length;
        Some(if sign == b'-' { -magnitude } else { magnitude })
    }

    /// After its opening quote.
    fn string(&mut self) -> std::result::Result<Cow<'a, [u8]>, &'static str> {
        let mut unescaped = Vec::new();
        loop {
            let rest = self.rest();
            let plain = &rest[..rest.iter().position(|byte| b"\"\\\0".contains(byte)).unwrap_or(rest.len())];
            self.read += plain.len();
            if self.accept("\"") {
                return Ok(if unescaped.is_empty() { plain.into() } else { [&unescaped, plain].concat().into() });
            }
            unescaped.extend_from_slice(plain);
            let letter = self.escape().inspect_err(|_| self.token_start = self.read)?;
            unescaped.extend_from_slice(letter.encode_utf8(&mut [0; 4]).as_bytes());
        }
    }

    fn escape(&mut self) -> std::result::Result<char, &'static str> {
        let (letter, length) = match self.rest() {
            [b'\\', b'u', ..] => unicode_escape(self.rest()).ok_or("invalid unicode escape code")?,
            [b'\\', byte @ (b'"' | b'\\' | b'/'), ..] => (char::from(*byte), 2),
            [b'\\', b'b', ..] => ('\u{8}', 2),
            [b'\\', b'f', ..] => ('\u{C}', 2),
            [b'\\', b'n', ..] => ('\n', 2),
            [b'\\', b'r', ..] => ('\r', 2),
            [b'\\', b't', ..] => ('\t', 2),
            [b'\\', ..] => return Err("invalid escape code"),
            _ => return Err("unexpected end of string"),
        };
        self.read += length;
        Ok(letter)
    }

    fn unexpected(&self, token: &Token, expected: &str) -> Error {
        let found = match token {
            Token::Mark(b'{') => "T_OBJ_BEGIN",
            Token::Mark(b'}') => "T_OBJ_END",
            Token::Mark(b'[') => "T_ARR_BEGIN",
            Token::Mark(b']') => "T_ARR_END",
            Token::Mark(b':') => "T_COLON",
            Token::Mark(_) => "T_COMMA",
            Token::String(_) => "T_STRING",
            Token::Number(_) => "T_NUMBER",
            Token::Boolean(_) => "T_BOOLEAN",
            Token::Null => "T_NULL",
            Token::End => "T_END",
            Token::Invalid(cause) => cause,
        };
        Error::runtime(format!("Expected {expected} but found {found} at character {}", self.token_start + 1))
    }
}

/// The number that `text` starts with, and its length.
fn decimal(text: &[u8]) -> Option<(f64, usize)> {
    let after_digits = |start: usize| start + text[start..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let mut length = after_digits(0);
    if text.get(length) == Some(&b'.') {
        length = after_digits(length + 1);
    }
    length = match text[length..] {
        [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => after_digits(length + 2),
        [b'e' | b'E', b'0'..=b'9', ..] => after_digits(length + 1),
        _ => length,
    };
    Some((str::from_utf8(&text[..length]).ok()?.parse().ok()?, length))
}

/// What C reads as a number, and JSON does not.
fn loose_number(text: &[u8]) -> Option<(f64, usize)> {
    if let [b'0', b'x' | b'X', digits @ ..] = text {
        let digits = digits.iter().map_while(|&byte| char::from(byte).to_digit(16));
        let (number, length) =
            digits.fold((0.0, 2), |(sum, length), digit| (sum * 16.0 + f64::from(digit), length + 1));
        return (length > 2).then_some((number, length));
    }
    let words = [("infinity", f64::INFINITY), ("inf", f64::INFINITY), ("nan", f64::NAN)];
    let is_next = |word: &str| text.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word.as_bytes()));
    words.into_iter().find(|(word, _)| is_next(word)).map(|(word, number)| (number, word.len()))
}

/// `\uXXXX`, or a surrogate pair of those, and its length.
fn unicode_escape(text: &[u8]) -> Option<(char, usize)> {
    let units = text.as_chunks::<6>().0.iter().map_while(|escape| {
        let mut digits = escape.strip_prefix(b"\\u")?.iter().map(|&byte| char::from(byte).to_digit(16));
        digits.try_fold(0, |unit: u16, digit| Some(unit << 4 | digit? as u16))
    });
    let letter = char::decode_utf16(units).next()?.ok()?;
    Some((letter, 6 * letter.len_utf16()))
}
