//! Finds where RESP2 replies end, reading their headers and stepping over their contents.

use std::mem;

use anyhow::{Context, Result, bail};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Reply {
    Nil,
    #[default]
    Value,
}

/// One connection's place in its stream of replies.
#[derive(Default)]
pub struct Skimmer {
    /// The start of a header whose end has not arrived.
    partial_header: Vec<u8>,
    bytes_to_skip: usize,
    /// Headers still to come in the current reply. Nested arrays only add to it, so no stack is needed.
    headers_left: usize,
    current: Reply,
}

impl Skimmer {
    /// Takes the stream's next bytes, and reports each reply that they complete. An error reply is an error.
    pub fn skim(&mut self, mut input: &[u8], mut on_reply: impl FnMut(Reply)) -> Result<()> {
        while !input.is_empty() {
            if self.bytes_to_skip > 0 {
                let skipped = self.bytes_to_skip.min(input.len());
                self.bytes_to_skip -= skipped;
                input = &input[skipped..];
            } else if let Some(newline) = input.iter().position(|&byte| byte == b'\n') {
                self.finish_header(&input[..newline])?;
                input = &input[newline + 1..];
            } else {
                self.partial_header.extend_from_slice(input);
                break;
            }
            if self.bytes_to_skip == 0 && self.headers_left == 0 {
                on_reply(self.current);
            }
        }
        Ok(())
    }

    fn finish_header(&mut self, tail: &[u8]) -> Result<()> {
        if self.partial_header.is_empty() {
            return self.read_header(tail);
        }
        let mut header = mem::take(&mut self.partial_header);
        header.extend_from_slice(tail);
        self.read_header(&header)
    }

    fn read_header(&mut self, header: &[u8]) -> Result<()> {
        let is_outermost = self.headers_left == 0;
        self.headers_left = self.headers_left.saturating_sub(1);
        self.current = Reply::Value;
        match header {
            [b'+' | b':', ..] => {}
            b"$-1\r" | b"*-1\r" if is_outermost => self.current = Reply::Nil,
            b"$-1\r" | b"*-1\r" => {}
            [b'$', digits @ .., b'\r'] => self.bytes_to_skip = length(digits)? + "\r\n".len(),
            [b'*', digits @ .., b'\r'] => self.headers_left += length(digits)?,
            [b'-', error @ .., b'\r'] => bail!("the server answered: {}", String::from_utf8_lossy(error)),
            _ => bail!("malformed reply: {}", header.escape_ascii()),
        }
        Ok(())
    }
}

fn length(digits: &[u8]) -> Result<usize> {
    let push = |total: u32, &digit: &u8| total.checked_mul(10)?.checked_add(char::from(digit).to_digit(10)?);
    let length = digits.iter().try_fold(0, push).with_context(|| format!("bad length: {}", digits.escape_ascii()))?;
    Ok(length as usize)
}

#[cfg(test)]
mod tests {
    use super::*;

    const REPLIES: [(&str, Reply); 9] = [
        ("+OK\r\n", Reply::Value),
        ("$-1\r\n", Reply::Nil),
        (":-1\r\n", Reply::Value),
        ("$0\r\n\r\n", Reply::Value),
        ("$11\r\n-ERR\r\n$-1\r\n\r\n", Reply::Value),
        ("*0\r\n", Reply::Value),
        ("*-1\r\n", Reply::Nil),
        ("*2\r\n$1\r\na\r\n$-1\r\n", Reply::Value),
        ("*3\r\n*2\r\n:1\r\n*0\r\n+b\r\n$1\r\nc\r\n", Reply::Value),
    ];

    fn skim_in_pieces(stream: &str, piece_bytes: usize) -> Result<Vec<Reply>> {
        let (mut skimmer, mut replies) = (Skimmer::default(), Vec::new());
        for piece in stream.as_bytes().chunks(piece_bytes) {
            skimmer.skim(piece, |reply| replies.push(reply))?;
        }
        Ok(replies)
    }

    #[test]
    fn replies_are_found_however_reads_split_them() {
        let stream = REPLIES.map(|(bytes, _)| bytes).concat();
        for piece_bytes in 1..=stream.len() {
            assert_eq!(skim_in_pieces(&stream, piece_bytes).unwrap(), REPLIES.map(|(_, reply)| reply));
        }
    }

    #[test]
    fn a_reply_does_not_count_before_its_last_byte() {
        for (bytes, _) in REPLIES {
            assert_eq!(skim_in_pieces(&bytes[..bytes.len() - 1], 1).unwrap(), [], "{bytes:?}");
        }
    }

    #[test]
    fn errors_and_nonsense_fail() {
        let failure = |stream| skim_in_pieces(stream, 3).unwrap_err().to_string();
        assert_eq!(failure("+OK\r\n-OOM no room\r\n"), "the server answered: OOM no room");
        assert_eq!(failure("*2\r\n:1\r\n-ERR inside\r\n"), "the server answered: ERR inside");
        assert_eq!(failure("$1x\r\n"), "bad length: 1x");
        assert_eq!(failure("*99999999999\r\n"), "bad length: 99999999999");
        assert_eq!(failure("hello\r\n"), "malformed reply: hello\\r");
    }
}
