//! Requests declared as text, such as `HSET hash:{n/10} f:{n%10} {value:16}`.
//!
//! | Placeholder | Becomes |
//! |---|---|
//! | `{n}` | the number of the item that the request is about |
//! | `{n/10}`, `{n%10}` | that number's quotient and remainder |
//! | `{any}`, `{any/10}`, `{any%10}` | the same for an item drawn at random, afresh for each placeholder |
//! | `{value:16}` | 16 letters |
//!
//! A placeholder ends its word, and `;` separates commands. Numbers have twelve digits, so `key:{n}` is 16 bytes
//! and encoding is a copy with the digits written over it.

use anyhow::{Context, Result, bail};

const DIGITS: usize = 12;

pub struct Template {
    /// The commands in RESP, with zeros for every number.
    bytes: Vec<u8>,
    /// Each number, and the offset at which its digits end.
    numbers: Vec<(Number, usize)>,
    commands: usize,
}

struct Number {
    is_random: bool,
    divisor: u64,
    modulus: u64,
}

impl Template {
    pub fn parse(text: &str) -> Result<Self> {
        let mut template = Self { bytes: Vec::new(), numbers: Vec::new(), commands: 0 };
        for command in text.split(';') {
            template.commands += 1;
            template.bytes.extend(array_header(command).bytes());
            for word in command.split_whitespace() {
                template.push_word(word).with_context(|| format!("bad placeholder in {word:?}"))?;
            }
        }
        Ok(template)
    }

    fn push_word(&mut self, word: &str) -> Result<()> {
        let Some((prefix, rest)) = word.split_once('{') else {
            self.bytes.extend(bulk(word).bytes());
            return Ok(());
        };
        let placeholder = rest.strip_suffix('}').context("it must end the word")?;
        if let Some(length) = placeholder.strip_prefix("value:") {
            let letters: String = ('a'..='z').cycle().take(length.parse()?).collect();
            self.bytes.extend(bulk(&format!("{prefix}{letters}")).bytes());
        } else {
            self.bytes.extend(bulk(&format!("{prefix}{:0DIGITS$}", 0)).bytes());
            self.numbers.push((Number::parse(placeholder)?, self.bytes.len() - "\r\n".len()));
        }
        Ok(())
    }

    /// How many commands one encoding holds.
    pub fn commands(&self) -> usize {
        self.commands
    }

    pub fn encoded_bytes(&self) -> usize {
        self.bytes.len()
    }

    /// Appends the commands for `item`, calling `any_item` for each random number.
    pub fn encode(&self, item: u64, mut any_item: impl FnMut() -> u64, output: &mut Vec<u8>) {
        let start = output.len();
        output.extend_from_slice(&self.bytes);
        let mut buffer = itoa::Buffer::new();
        for (number, end) in &self.numbers {
            let source = if number.is_random { any_item() } else { item };
            let digits = buffer.format(source / number.divisor % number.modulus).as_bytes();
            output[start..][end - digits.len()..*end].copy_from_slice(digits);
        }
    }
}

impl Number {
    fn parse(placeholder: &str) -> Result<Self> {
        let (rest, modulus) = split_operand(placeholder, '%')?;
        let (source, divisor) = split_operand(rest, '/')?;
        let is_random = match source {
            "n" => false,
            "any" => true,
            _ => bail!("{source:?} is neither n nor any"),
        };
        Ok(Self { is_random, divisor: divisor.unwrap_or(1), modulus: modulus.unwrap_or(10_u64.pow(DIGITS as u32)) })
    }
}

fn split_operand(text: &str, operator: char) -> Result<(&str, Option<u64>)> {
    match text.split_once(operator) {
        Some((rest, operand)) => Ok((rest, Some(operand.parse()?))),
        None => Ok((text, None)),
    }
}

/// One command, word for word.
pub fn encode_command(command: &str) -> Vec<u8> {
    (array_header(command) + &command.split_whitespace().map(bulk).collect::<String>()).into_bytes()
}

fn array_header(command: &str) -> String {
    format!("*{}\r\n", command.split_whitespace().count())
}

fn bulk(word: &str) -> String {
    format!("${}\r\n{word}\r\n", word.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Encodes item 1234, with random draws of 71, 72 and so on, after output that must stay as it is.
    #[track_caller]
    fn check(text: &str, expected: &[&str]) {
        let template = Template::parse(text).unwrap();
        let mut draws = 71..;
        let mut output = b"earlier".to_vec();
        template.encode(1234, || draws.next().unwrap(), &mut output);
        let commands: Vec<u8> = expected.iter().flat_map(|command| encode_command(command)).collect();
        assert_eq!(output.escape_ascii().to_string(), format!("earlier{}", commands.escape_ascii()));
        assert_eq!((template.commands(), template.encoded_bytes()), (expected.len(), commands.len()));
    }

    #[test]
    fn a_command_is_an_array_of_bulk_strings() {
        assert_eq!(encode_command("GET name"), b"*2\r\n$3\r\nGET\r\n$4\r\nname\r\n");
    }

    #[test]
    fn placeholders_are_filled_in() {
        check("SET key:{n} {value:5} EX 60", &["SET key:000000001234 abcde EX 60"]);
        check("HDEL hash:{n/10} {n%10}", &["HDEL hash:000000000123 000000000004"]);
        check("MGET {any} {n} {any%10}", &["MGET 000000000071 000000001234 000000000002"]);
        check("INCR a:{any}; DECR b:{any}", &["INCR a:000000000071", "DECR b:000000000072"]);
    }

    #[test]
    fn malformed_placeholders_are_refused() {
        for text in ["GET {m}", "GET {n", "GET {n}:tail", "GET {n/ten}", "SET key {value:}"] {
            assert!(Template::parse(text).is_err(), "{text}");
        }
    }
}
