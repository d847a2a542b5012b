//! Where a command's keys are among its arguments.

use std::ops::Range;

use keelkv_encodings::parse_integer;

use super::flags::KeyFlags;

/// Positions count from the command's name, which is at 0.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Keys {
    /// Every `step`th argument from `first` to `last`, which counts from the end if it is negative.
    Range { first: usize, last: isize, step: usize },
    /// The argument at this position says how many keys follow it.
    Counted(usize),
    /// The same, with a value after each key.
    CountedPairs(usize),
    /// The first half of what follows `STREAMS`, which is at this position or later.
    Streams { from: usize },
    /// One key, if the function finds it among the options.
    Found(fn(&[&[u8]]) -> Option<usize>),
    /// Those that the function finds, unless it finds the request malformed.
    FoundRange(fn(&[&[u8]]) -> Option<Range<usize>>),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct KeySpec {
    pub keys: Keys,
    pub flags: KeyFlags,
}

impl Keys {
    pub fn at(position: usize) -> Self {
        Self::Range { first: position, last: position as isize, step: 1 }
    }

    pub fn all_from(first: usize) -> Self {
        Self::Range { first, last: -1, step: 1 }
    }

    /// All but the last argument, which is a time-out.
    pub fn before_timeout() -> Self {
        Self::Range { first: 1, last: -2, step: 1 }
    }

    /// The keys' positions in a request, or `None` if it is malformed.
    #[inline]
    pub fn positions(self, words: &[&[u8]]) -> Option<impl Iterator<Item = usize> + use<>> {
        let (positions, step) = match self {
            Self::Range { first, last: last @ 0.., step } => (first..last as usize + 1, step),
            Self::Range { first, last, step } => (first..words.len().checked_add_signed(last + 1)?, step),
            Self::Counted(position) => {
                let count = usize::try_from(parse_integer(words.get(position)?)?).ok().filter(|&count| count > 0)?;
                (position + 1..position + 1 + count, 1)
            }
            Self::CountedPairs(position) => {
                let count = usize::try_from(parse_integer(words.get(position)?)?).ok().filter(|&count| count > 0)?;
                (position + 1..(position + 1).checked_add(2 * count)?, 2)
            }
            Self::Streams { .. } => (stream_keys(words)?, 1),
            Self::Found(find) => (find(words).map_or(0..0, |position| position..position + 1), 1),
            Self::FoundRange(find) => (find(words)?, 1),
        };
        (positions.end <= words.len()).then(|| positions.step_by(step))
    }
}

/// Steps over the options as the command does, since a group or a consumer may be named `STREAMS` too.
fn stream_keys(words: &[&[u8]]) -> Option<Range<usize>> {
    let mut position = 1;
    loop {
        let option = words.get(position)?;
        let is = |keyword: &str| option.eq_ignore_ascii_case(keyword.as_bytes());
        position += 1;
        if is("STREAMS") {
            let count = words.len() - position;
            return (count > 0 && count.is_multiple_of(2)).then_some(position..position + count / 2);
        } else if is("GROUP") {
            position += 2;
        } else if !is("NOACK") {
            position += 1;
        }
    }
}
