//! Reading requests in place. A declared length or count allocates nothing: only bytes that have arrived are held.

use std::fmt;

use crate::split_words;

/// The longest inline request, and the longest line that declares a length.
const MOST_LINE_BYTES: usize = 64 * 1024;
const MOST_ARGUMENTS: i64 = i32::MAX as i64;
const MOST_UNAUTHENTICATED_ARGUMENTS: i64 = 10;
/// Of a whole request. So many bytes always parse or fail, so no more need be held.
pub const MOST_UNAUTHENTICATED_REQUEST_BYTES: usize = 4 * 1024;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub bulk_bytes: usize,
    pub is_authenticated: bool,
}

/// How much of an unfinished request has been checked, so that one that trickles in is not read again and again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    checked_bytes: usize,
    missing_arguments: usize,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Parsed {
    /// A request of `length` bytes, whose arguments have been appended. There may be none.
    Array { length: usize },
    /// A line as a person types it. Unquoting makes copies.
    Inline { length: usize, words: Vec<Vec<u8>> },
    /// Pass this back with the same input, once there is more of it.
    Unfinished(Progress),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProtocolError {
    InlineTooBig,
    UnbalancedQuotes,
    CountLineTooBig,
    InvalidCount,
    UnauthenticatedCount,
    LengthLineTooBig,
    ExpectedBulk(u8),
    InvalidLength,
    UnauthenticatedLength,
    MissingCrlf,
}

impl fmt::Display for ProtocolError {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("Protocol error: ")?;
        out.write_str(match self {
            Self::InlineTooBig => "too big inline request",
            Self::UnbalancedQuotes => "unbalanced quotes in request",
            Self::CountLineTooBig => "too big mbulk count string",
            Self::InvalidCount => "invalid multibulk length",
            Self::UnauthenticatedCount => "unauthenticated multibulk length",
            Self::LengthLineTooBig => "too big bulk count string",
            Self::ExpectedBulk(byte) => return write!(out, "expected '$', got '{}'", byte.escape_ascii()),
            Self::InvalidLength => "invalid bulk length",
            Self::UnauthenticatedLength => "unauthenticated bulk length",
            Self::MissingCrlf => "invalid CRLF in request",
        })
    }
}

/// Reads the request at the start of `input`. Unless it returns [`Parsed::Array`], `arguments` is left as it was.
#[inline]
pub fn parse_request<'a>(
    input: &'a [u8],
    progress: Progress,
    limits: Limits,
    arguments: &mut Vec<&'a [u8]>,
) -> Result<Parsed, ProtocolError> {
    if limits.is_authenticated {
        parse_any_size(input, progress, limits, arguments)
    } else {
        parse_small(input, progress, limits, arguments)
    }
}

#[cold]
fn parse_small<'a>(
    input: &'a [u8],
    progress: Progress,
    limits: Limits,
    arguments: &mut Vec<&'a [u8]>,
) -> Result<Parsed, ProtocolError> {
    let input = &input[..input.len().min(MOST_UNAUTHENTICATED_REQUEST_BYTES)];
    // It can have got further under the limits that held before a `RESET`.
    let progress = if progress.checked_bytes <= input.len() { progress } else { Progress::default() };
    match parse_any_size(input, progress, limits, arguments)? {
        Parsed::Unfinished(_) if input.len() == MOST_UNAUTHENTICATED_REQUEST_BYTES => Err(match input[0] {
            b'*' => ProtocolError::UnauthenticatedLength,
            _ => ProtocolError::InlineTooBig,
        }),
        parsed => Ok(parsed),
    }
}

#[inline(always)]
fn parse_any_size<'a>(
    input: &'a [u8],
    progress: Progress,
    limits: Limits,
    arguments: &mut Vec<&'a [u8]>,
) -> Result<Parsed, ProtocolError> {
    if input.first() != Some(&b'*') {
        return parse_inline(input, progress);
    }
    if progress.missing_arguments > 0 {
        let progress = read_bulks(input, progress, limits, |_| {})?;
        if progress.missing_arguments > 0 {
            return Ok(Parsed::Unfinished(progress));
        }
    }
    let Some(start) = read_count(input, limits)? else { return Ok(Parsed::Unfinished(Progress::default())) };
    let earlier = arguments.len();
    match read_bulks(input, start, limits, |argument| arguments.push(argument)) {
        Ok(Progress { checked_bytes, missing_arguments: 0 }) => Ok(Parsed::Array { length: checked_bytes }),
        unfinished => {
            arguments.truncate(earlier);
            unfinished.map(Parsed::Unfinished)
        }
    }
}

fn parse_inline(input: &[u8], progress: Progress) -> Result<Parsed, ProtocolError> {
    let searched = &input[progress.checked_bytes..input.len().min(MOST_LINE_BYTES + 1)];
    match memchr::memchr(b'\n', searched).map(|end| progress.checked_bytes + end) {
        Some(end) => {
            let words = split_words(&input[..end]).map_err(|_| ProtocolError::UnbalancedQuotes)?;
            Ok(Parsed::Inline { length: end + 1, words })
        }
        None if input.len() > MOST_LINE_BYTES => Err(ProtocolError::InlineTooBig),
        None => Ok(Parsed::Unfinished(Progress { checked_bytes: input.len(), missing_arguments: 0 })),
    }
}

#[inline]
fn read_count(input: &[u8], limits: Limits) -> Result<Option<Progress>, ProtocolError> {
    let errors = (ProtocolError::InvalidCount, ProtocolError::CountLineTooBig);
    match read_number(input, errors)? {
        None => Ok(None),
        Some((count, _)) if count > MOST_ARGUMENTS => Err(ProtocolError::InvalidCount),
        Some((count, _)) if count > MOST_UNAUTHENTICATED_ARGUMENTS && !limits.is_authenticated => {
            Err(ProtocolError::UnauthenticatedCount)
        }
        Some((count, checked_bytes)) => Ok(Some(Progress { checked_bytes, missing_arguments: count.max(0) as usize })),
    }
}

/// Goes on through as many whole arguments as there are.
#[inline]
fn read_bulks<'a>(
    input: &'a [u8],
    mut progress: Progress,
    limits: Limits,
    mut found: impl FnMut(&'a [u8]),
) -> Result<Progress, ProtocolError> {
    while progress.missing_arguments > 0 {
        let rest = &input[progress.checked_bytes..];
        match rest.first() {
            Some(b'$') => {}
            Some(&other) => return Err(ProtocolError::ExpectedBulk(other)),
            None => break,
        }
        let errors = (ProtocolError::InvalidLength, ProtocolError::LengthLineTooBig);
        let Some((length, start)) = read_number(rest, errors)? else { break };
        let length = usize::try_from(length).ok().filter(|&length| length <= limits.bulk_bytes);
        let length = length.ok_or(ProtocolError::InvalidLength)?;
        if !limits.is_authenticated && length > MOST_UNAUTHENTICATED_REQUEST_BYTES {
            return Err(ProtocolError::UnauthenticatedLength);
        }
        match rest.get(start..start + length + 2) {
            Some([argument @ .., b'\r', b'\n']) => found(argument),
            Some(_) => return Err(ProtocolError::MissingCrlf),
            None => break,
        }
        progress.checked_bytes += start + length + 2;
        progress.missing_arguments -= 1;
    }
    Ok(progress)
}

/// The number after a line's first byte, and the line's length, once all of the line has arrived.
#[inline]
fn read_number(line: &[u8], errors: (ProtocolError, ProtocolError)) -> Result<Option<(i64, usize)>, ProtocolError> {
    let digit = |byte: u8| i64::from(byte - b'0');
    match *line {
        [_, only @ b'0'..=b'9', b'\r', b'\n', ..] => Ok(Some((digit(only), 4))),
        [_, tens @ b'1'..=b'9', ones @ b'0'..=b'9', b'\r', b'\n', ..] => Ok(Some((digit(tens) * 10 + digit(ones), 5))),
        _ => read_long_number(line, errors),
    }
}

fn read_long_number(
    line: &[u8],
    (invalid, too_big): (ProtocolError, ProtocolError),
) -> Result<Option<(i64, usize)>, ProtocolError> {
    let Some(end) = memchr::memchr(b'\r', line) else {
        return if line.len() > MOST_LINE_BYTES { Err(too_big) } else { Ok(None) };
    };
    match (&line[1..end], line.get(end + 1)) {
        (_, None) => Ok(None),
        (digits @ ([b'1'..=b'9', ..] | [b'-', b'1'..=b'9', ..]), Some(b'\n')) => {
            let number = str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok());
            Ok(Some((number.ok_or(invalid)?, end + 2)))
        }
        (_, Some(b'\n')) => Err(invalid),
        _ => Err(ProtocolError::MissingCrlf),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const LIMITS: Limits = Limits { bulk_bytes: 1 << 20, is_authenticated: true };

    /// Feeds `input` in pieces of `step` bytes.
    fn read_all(input: &[u8], step: usize, limits: Limits) -> Result<Vec<Vec<Vec<u8>>>, ProtocolError> {
        let (mut requests, mut start, mut progress) = (Vec::new(), 0, Progress::default());
        for end in (0..input.len()).step_by(step).skip(1).chain([input.len()]) {
            loop {
                let mut arguments = Vec::new();
                let (length, words) = match parse_request(&input[start..end], progress, limits, &mut arguments)? {
                    Parsed::Array { length } => (length, arguments.iter().map(|word| word.to_vec()).collect()),
                    Parsed::Inline { length, words } => (length, words),
                    Parsed::Unfinished(further) => {
                        assert!(arguments.is_empty());
                        progress = further;
                        break;
                    }
                };
                requests.push(words);
                (start, progress) = (start + length, Progress::default());
            }
        }
        Ok(requests)
    }

    #[test]
    fn names_what_is_wrong() {
        let long = "1".repeat(70_000);
        let cases = [
            ("*x\r\n", "invalid multibulk length"),
            ("*01\r\n", "invalid multibulk length"),
            ("*2147483648\r\n", "invalid multibulk length"),
            ("*1\r\nfoo\r\n", "expected '$', got 'f'"),
            ("*1\r\n$-1\r\n", "invalid bulk length"),
            ("*1\r\n$1048577\r\n", "invalid bulk length"),
            ("*1\r\n$1\r\nab\r\n", "invalid CRLF in request"),
            ("get \"k\r\n", "unbalanced quotes in request"),
            (&long, "too big inline request"),
            (&format!("*{long}"), "too big mbulk count string"),
            (&format!("*1\r\n${long}"), "too big bulk count string"),
        ];
        for (input, cause) in cases {
            let error = read_all(input.as_bytes(), 1000, LIMITS).unwrap_err();
            assert_eq!(error.to_string(), format!("Protocol error: {cause}"));
        }
    }

    #[test]
    fn a_stranger_may_send_only_small_requests() {
        let limits = Limits { is_authenticated: false, ..LIMITS };
        assert_eq!(read_all(b"*11\r\n", 9, limits), Err(ProtocolError::UnauthenticatedCount));
        assert_eq!(read_all(b"*1\r\n$4097\r\n", 9, limits), Err(ProtocolError::UnauthenticatedLength));
        for step in [9, 10_000] {
            let read = |request: String| read_all(request.as_bytes(), step, limits).map(|requests| requests.len());
            let pair = |length| format!("*2\r\n{}", format!("${length}\r\n{}\r\n", "x".repeat(length)).repeat(2));
            assert_eq!(read(pair(2037).repeat(2)), Ok(2));
            assert_eq!(read(pair(2038)), Err(ProtocolError::UnauthenticatedLength));
            assert_eq!(read("x".repeat(4095) + "\n"), Ok(1));
            assert_eq!(read("x".repeat(4096) + "\n"), Err(ProtocolError::InlineTooBig));
        }
    }

    #[test]
    fn blank_requests_have_no_words() {
        assert_eq!(read_all(b"*0\r\n*-1\r\n\r\n  \n", 1, LIMITS), Ok(vec![vec![]; 4]));
    }

    proptest! {
        #![proptest_config(keelkv_encodings::testing::seeded(200))]

        #[test]
        fn requests_read_the_same_however_they_are_split(
            requests in prop::collection::vec(prop::collection::vec(prop::collection::vec(any::<u8>(), 0..130), 1..13), 1..5),
            is_inline: bool,
            step in 1..300usize,
        ) {
            let mut writer = crate::ReplyWriter::default();
            let mut lines = String::new();
            for words in &requests {
                writer.begin_array(words.len());
                words.iter().for_each(|word| writer.bulk(word));
                lines += &(words.iter().map(|word| crate::quote(word) + " ").collect::<String>() + "\r\n");
            }
            let input = if is_inline { lines.as_bytes() } else { writer.bytes() };
            prop_assert_eq!(read_all(input, step, LIMITS), Ok(requests));
        }

        #[test]
        fn noise_reads_the_same_however_it_is_split(input in "([*$][0-3x-]{0,2}|\r\n|[\r\na\" ]){0,30}", step in 1..9usize) {
            prop_assert_eq!(read_all(input.as_bytes(), step, LIMITS), read_all(input.as_bytes(), 1000, LIMITS));
        }
    }
}
