//! Shell-like words, the syntax of inline commands and of configuration lines.

use std::fmt::Write;

/// A quote was left open, or its end was not followed by a space.
#[derive(Debug, PartialEq, Eq)]
pub struct UnbalancedQuotes;

/// Splits a line at white space. Double quotes allow `\n`, `\xff` and the like; single quotes allow only `\'`.
pub fn split_words(mut line: &[u8]) -> Result<Vec<Vec<u8>>, UnbalancedQuotes> {
    let mut words = Vec::new();
    loop {
        line = &line[line.iter().take_while(|&&byte| is_space(byte)).count()..];
        if line.is_empty() {
            return Ok(words);
        }
        let bare = line.iter().take_while(|&&byte| !is_space(byte) && byte != b'"' && byte != b'\'').count();
        let mut word = line[..bare].to_vec();
        line = match &line[bare..] {
            [mark @ (b'"' | b'\''), quoted @ ..] => unquote(*mark, quoted, &mut word)?,
            rest => rest,
        };
        words.push(word);
    }
}

/// Appends the text before the closing `mark` to `word`, and returns what follows it.
fn unquote<'a>(mark: u8, mut text: &'a [u8], word: &mut Vec<u8>) -> Result<&'a [u8], UnbalancedQuotes> {
    loop {
        let (byte, rest) = match (mark, text) {
            (_, []) => return Err(UnbalancedQuotes),
            (b'"', [b'\\', b'x', high, low, rest @ ..]) if let Some(byte) = hex_byte(*high, *low) => (byte, rest),
            (b'"', [b'\\', letter, rest @ ..]) => (unescape(*letter), rest),
            (b'\'', [b'\\', b'\'', rest @ ..]) => (b'\'', rest),
            (_, [byte, rest @ ..]) if *byte == mark => {
                return if rest.first().is_none_or(|&next| is_space(next)) { Ok(rest) } else { Err(UnbalancedQuotes) };
            }
            (_, [byte, rest @ ..]) => (*byte, rest),
        };
        word.push(byte);
        text = rest;
    }
}

const ESCAPES: [(u8, u8); 5] = [(b'n', b'\n'), (b'r', b'\r'), (b't', b'\t'), (b'b', 0x08), (b'a', 0x07)];

fn unescape(letter: u8) -> u8 {
    ESCAPES.iter().find(|escape| escape.0 == letter).map_or(letter, |escape| escape.1)
}

fn hex_byte(high: u8, low: u8) -> Option<u8> {
    Some((char::from(high).to_digit(16)? << 4 | char::from(low).to_digit(16)?) as u8)
}

fn is_space(byte: u8) -> bool {
    byte.is_ascii_whitespace() || byte == 0x0b
}

/// Any bytes as one printable, double-quoted word that [`split_words`] reads back.
pub fn quote(bytes: &[u8]) -> String {
    let mut word = String::from('"');
    for &byte in bytes {
        match byte {
            b'"' | b'\\' => word.extend(['\\', char::from(byte)]),
            b' '..=b'~' => word.push(char::from(byte)),
            _ => match ESCAPES.iter().find(|escape| escape.1 == byte) {
                Some(escape) => word.extend(['\\', char::from(escape.0)]),
                None => write!(word, "\\x{byte:02x}").expect("a String accepts any text"),
            },
        }
    }
    word.push('"');
    word
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splits_and_unquotes() {
        let words = split_words(br#" set	"a b\n\x41\xzz" 'it\'s\n' k"ey" "" "#).unwrap();
        assert_eq!(words, [&b"set"[..], b"a b\nAxzz", b"it's\\n", b"key", b""]);
    }

    #[test]
    fn refuses_open_or_glued_quotes() {
        for line in [r#""open"#, "'open", r#""a"b"#, r#""a\""#] {
            assert_eq!(split_words(line.as_bytes()), Err(UnbalancedQuotes), "{line}");
        }
    }

    #[test]
    fn every_byte_survives_quoting() {
        let bytes: Vec<u8> = (0..=255).collect();
        assert_eq!(split_words(quote(&bytes).as_bytes()), Ok(vec![bytes]));
    }
}
