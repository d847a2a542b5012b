//! Entries' ids as arguments.

use keelkv_encodings::stream::StreamId;

use crate::arguments::FromArguments;
use crate::prelude::*;

const INVALID: CommandError = CommandError::coded("ERR Invalid stream ID specified as stream command argument");
const NOT_ABOVE_LAST: CommandError =
    CommandError::coded("ERR The ID specified in XADD is equal or smaller than the target stream top item");

/// Leading zeros are allowed, but not without end.
const MOST_ID_BYTES: usize = 127;

fn number(digits: &[u8]) -> Outcome<u64> {
    str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok()).ok_or(INVALID)
}

/// `ms-sequence`, or `ms` alone.
fn parse_or(word: &[u8], missing_sequence: u64) -> Outcome<StreamId> {
    match word.iter().position(|&byte| byte == b'-') {
        _ if word.len() > MOST_ID_BYTES => Err(INVALID),
        Some(dash) => Ok(StreamId { ms: number(&word[..dash])?, sequence: number(&word[dash + 1..])? }),
        None => Ok(StreamId { ms: number(word)?, sequence: missing_sequence }),
    }
}

pub fn parse(word: &[u8]) -> Outcome<StreamId> {
    parse_or(word, 0)
}

pub fn parse_all(words: &[Bytes]) -> Outcome<Vec<StreamId>> {
    words.iter().map(|word| parse(word)).collect()
}

impl FromArguments<'_> for StreamId {
    fn take(arguments: &mut Arguments) -> Outcome<Self> {
        parse(arguments.bytes()?)
    }
}

/// An id, `-` or `+`.
pub fn position(word: &[u8], missing_sequence: u64) -> Outcome<StreamId> {
    match word {
        b"-" => Ok(StreamId::ZERO),
        b"+" => Ok(StreamId::MAX),
        _ => parse_or(word, missing_sequence),
    }
}

/// The lowest id of an interval. One after `(` is left out.
pub fn start(word: &[u8]) -> Outcome<StreamId> {
    match word.strip_prefix(b"(") {
        Some(id) => parse(id)?.next().ok_or_else(|| error!("invalid start ID for the interval")),
        None => position(word, 0),
    }
}

/// The highest.
pub fn end(word: &[u8]) -> Outcome<StreamId> {
    match word.strip_prefix(b"(") {
        Some(id) => parse_or(id, u64::MAX)?.previous().ok_or_else(|| error!("invalid end ID for the interval")),
        None => position(word, u64::MAX),
    }
}

/// The id that `XADD` asks for.
#[derive(Clone, Copy, PartialEq)]
pub enum NewId {
    /// `*`
    Any,
    /// `ms-*`
    InMs(u64),
    Exactly(StreamId),
}

impl NewId {
    #[inline]
    pub fn parse(word: &[u8]) -> Outcome<Self> {
        match word {
            b"*" => Ok(Self::Any),
            [ms @ .., b'-', b'*'] if word.len() <= MOST_ID_BYTES => number(ms).map(Self::InMs),
            _ => parse(word).map(Self::Exactly),
        }
    }

    #[inline]
    pub fn after(self, last: StreamId, now_ms: u64) -> Outcome<StreamId> {
        let exhausted = || error!("The stream has exhausted the last possible ID, unable to add more items");
        let least = last.next().ok_or_else(exhausted)?;
        match self {
            Self::Any => Ok(least.max(StreamId { ms: now_ms, sequence: 0 })),
            Self::InMs(ms) if ms >= least.ms => Ok(least.max(StreamId { ms, sequence: 0 })),
            Self::Exactly(id) if id >= least => Ok(id),
            _ => Err(NOT_ABOVE_LAST),
        }
    }
}
