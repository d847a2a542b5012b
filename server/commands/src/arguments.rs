//! Reading a command's arguments from left to right.

use std::ops::{Deref, Range, RangeInclusive};

use keelkv_encodings::{End, parse_double, parse_integer};

use crate::error::{CommandError, Outcome, error};

/// A key, a value, or any other argument as it was sent.
pub(crate) type Bytes<'a> = &'a [u8];

/// The arguments that have not been read yet.
#[derive(Clone, Copy)]
pub(crate) struct Arguments<'a>(pub &'a [Bytes<'a>]);

pub(crate) trait FromArguments<'a>: Sized {
    fn take(arguments: &mut Arguments<'a>) -> Outcome<Self>;
}

impl<'a> Arguments<'a> {
    /// The next argument, or a tuple of the next few. One that is missing is a syntax error.
    #[inline]
    pub fn take<T: FromArguments<'a>>(&mut self) -> Outcome<T> {
        T::take(self)
    }

    #[inline]
    pub fn bytes(&mut self) -> Outcome<Bytes<'a>> {
        self.0.split_off_first().copied().ok_or(CommandError::SYNTAX)
    }

    /// The next argument, if there is one, in upper case to `match` on.
    #[inline]
    pub fn keyword(&mut self) -> Option<Keyword<'a>> {
        self.0.split_off_first().map(|word| Keyword::new(word))
    }

    /// Takes the next argument only if it is `keyword`, in any letter case.
    #[inline]
    pub fn accept(&mut self, keyword: &str) -> bool {
        let is_next = self.0.first().is_some_and(|word| word.eq_ignore_ascii_case(keyword.as_bytes()));
        self.0 = &self.0[usize::from(is_next)..];
        is_next
    }

    /// An integer, failing with `complaint` if it is none or is under `least`.
    pub fn at_least(&mut self, least: usize, complaint: &str) -> Outcome<usize> {
        let number = parse_integer(self.bytes()?).and_then(|number| usize::try_from(number).ok());
        number.filter(|&number| number >= least).ok_or_else(|| error!("{complaint}"))
    }

    /// A count that may be zero, as the `POP` commands take.
    pub fn count(&mut self) -> Outcome<usize> {
        self.at_least(0, "value is out of range, must be positive")
    }

    pub fn within(&mut self, range: RangeInclusive<i64>) -> Outcome<i64> {
        let (number, least, most) = (self.take()?, range.start(), range.end());
        if range.contains(&number) {
            Ok(number)
        } else {
            Err(error!("value is out of range, value must between {least} and {most}"))
        }
    }

    /// The next `count` arguments, if there are so many.
    pub fn several(&mut self, count: usize) -> Option<&'a [Bytes<'a>]> {
        self.0.split_off(..count)
    }

    #[inline]
    pub fn rest(&mut self) -> &'a [Bytes<'a>] {
        std::mem::take(&mut self.0)
    }

    /// The rest, two at a time, unless one is left over.
    #[inline]
    pub fn pairs(&mut self) -> Option<&'a [[Bytes<'a>; 2]]> {
        let (pairs, left_over) = self.rest().as_chunks();
        left_over.is_empty().then_some(pairs)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Fails if any argument is left.
    #[inline]
    pub fn finish(&self) -> Outcome {
        if self.is_empty() { Ok(()) } else { Err(CommandError::SYNTAX) }
    }

    /// `numkeys key [key ...] side [COUNT count]`, as the `MPOP` commands take. `sides` names the front and the back.
    pub fn multi_pop(&mut self, sides: [&str; 2]) -> Outcome<(&'a [Bytes<'a>], End, usize)> {
        let key_count = self.at_least(1, "numkeys should be greater than 0")?;
        let keys = self.several(key_count).ok_or(CommandError::SYNTAX)?;
        let end = self.end(sides)?;
        let has_count = self.len() > 1 && self.accept("COUNT");
        let count = if has_count { self.at_least(1, "count should be greater than 0")? } else { 1 };
        self.finish()?;
        Ok((keys, end, count))
    }

    /// One of two keywords. Returns whether it is the first.
    pub fn either(&mut self, first: &str, second: &str) -> Outcome<bool> {
        let is_first = self.accept(first);
        if is_first || self.accept(second) { Ok(is_first) } else { Err(CommandError::SYNTAX) }
    }

    /// One of two keywords, which name the front and the back.
    pub fn end(&mut self, [front, back]: [&str; 2]) -> Outcome<End> {
        Ok(if self.either(front, back)? { End::Front } else { End::Back })
    }
}

impl<'a> FromArguments<'a> for Bytes<'a> {
    #[inline]
    fn take(arguments: &mut Arguments<'a>) -> Outcome<Self> {
        arguments.bytes()
    }
}

impl FromArguments<'_> for i64 {
    #[inline]
    fn take(arguments: &mut Arguments) -> Outcome<Self> {
        parse_integer(arguments.bytes()?).ok_or(CommandError::NOT_AN_INTEGER)
    }
}

impl FromArguments<'_> for f64 {
    #[inline]
    fn take(arguments: &mut Arguments) -> Outcome<Self> {
        parse_double(arguments.bytes()?).ok_or(CommandError::NOT_A_FLOAT)
    }
}

macro_rules! tuples {
    ($(($($part:ident),+))+) => {$(
        impl<'a, $($part: FromArguments<'a>),+> FromArguments<'a> for ($($part,)+) {
            #[inline]
            fn take(arguments: &mut Arguments<'a>) -> Outcome<Self> {
                Ok(($($part::take(arguments)?,)+))
            }
        }
    )+};
}
tuples!((A, B)(A, B, C));

/// An argument in upper case. One too long to be a keyword matches none.
pub(crate) struct Keyword<'a> {
    pub as_sent: Bytes<'a>,
    upper_case: [u8; 32],
}

impl<'a> Keyword<'a> {
    #[inline]
    fn new(as_sent: Bytes<'a>) -> Self {
        let mut upper_case = [0; 32];
        upper_case.iter_mut().zip(as_sent).for_each(|(upper, byte)| *upper = byte.to_ascii_uppercase());
        Self { as_sent, upper_case }
    }
}

impl Deref for Keyword<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.upper_case.get(..self.as_sent.len()).unwrap_or_default()
    }
}

/// The indexes from `start` to `stop` inclusive that exist among `length`. Negative ones count from the end.
#[inline]
pub(crate) fn index_range(start: i64, stop: i64, length: usize) -> Range<usize> {
    let length = length as i64;
    let from_start = |index: i64| if index < 0 { index + length } else { index };
    let end = from_start(stop).saturating_add(1).clamp(0, length);
    from_start(start).clamp(0, end) as usize..end as usize
}

/// A blocking command's time-out, given in seconds. Zero, which means for ever, gives `None`.
pub(crate) fn timeout_ms(seconds: &[u8], now_ms: u64) -> Outcome<Option<u64>> {
    let seconds = parse_double(seconds).ok_or_else(|| error!("timeout is not a float or out of range"))?;
    match (seconds * 1000.0).ceil() {
        ..0.0 => Err(error!("timeout is negative")),
        0.0 => Ok(None),
        timeout_ms if timeout_ms + now_ms as f64 >= i64::MAX as f64 => Err(error!("timeout is out of range")),
        timeout_ms => Ok(Some(timeout_ms as u64)),
    }
}
