//! One string in a collection, which the compact encodings store as a number when it spells one.

use std::ops::Deref;

/// A string, as it is stored.
///
/// Two elements are equal when their text is, whichever form each has.
#[derive(Clone, Copy, Debug)]
pub enum Element<'a> {
    Bytes(&'a [u8]),
    Integer(i64),
}

impl<'a> Element<'a> {
    /// The most compact form of `bytes`.
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Self {
        parse_integer(bytes).map_or(Self::Bytes(bytes), Self::Integer)
    }

    /// The number that this element is or spells.
    #[inline]
    pub fn integer(self) -> Option<i64> {
        match self {
            Self::Bytes(bytes) => parse_integer(bytes),
            Self::Integer(number) => Some(number),
        }
    }

    #[inline]
    pub fn text(self) -> Text<'a> {
        match self {
            Self::Bytes(bytes) => Text(Spelling::Borrowed(bytes)),
            Self::Integer(number) => {
                let mut buffer = itoa::Buffer::new();
                let spelled = buffer.format(number).as_bytes();
                let mut digits = [0; MAX_DIGITS];
                digits[..spelled.len()].copy_from_slice(spelled);
                Text(Spelling::Digits { digits, length: spelled.len() as u8 })
            }
        }
    }

    pub fn to_vec(self) -> Vec<u8> {
        self.text().to_vec()
    }
}

impl PartialEq for Element<'_> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        match (*self, *other) {
            (Self::Bytes(left), Self::Bytes(right)) => left == right,
            (Self::Integer(number), other) | (other, Self::Integer(number)) => other.integer() == Some(number),
        }
    }
}

impl Eq for Element<'_> {}

/// The length of `i64::MIN` in decimal.
const MAX_DIGITS: usize = 20;

/// The bytes of an [`Element`], made without allocating.
#[derive(Clone, Copy, Debug)]
pub struct Text<'a>(Spelling<'a>);

#[derive(Clone, Copy, Debug)]
enum Spelling<'a> {
    Borrowed(&'a [u8]),
    Digits { digits: [u8; MAX_DIGITS], length: u8 },
}

impl Deref for Text<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Spelling::Borrowed(bytes) => bytes,
            Spelling::Digits { digits, length } => &digits[..usize::from(*length)],
        }
    }
}

/// Reads a number only in the one spelling that printing it gives back: no `+`, spaces, leading zeros or `-0`.
#[inline]
pub fn parse_integer(bytes: &[u8]) -> Option<i64> {
    let (negative, digits) = match bytes {
        [b'0'] => return Some(0),
        [b'1'..=b'9', ..] => (false, bytes),
        [b'-', b'1'..=b'9', ..] => (true, &bytes[1..]),
        _ => return None,
    };
    // Nineteen digits cannot overflow a u64.
    if digits.len() >= MAX_DIGITS {
        return None;
    }
    let magnitude = digits
        .iter()
        .try_fold(0u64, |sum, digit| digit.is_ascii_digit().then(|| sum * 10 + u64::from(digit - b'0')))?;
    if negative { 0i64.checked_sub_unsigned(magnitude) } else { i64::try_from(magnitude).ok() }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn only_the_canonical_spelling_is_a_number() {
        for text in ["", "-", "-0", "+1", "01", " 1", "1 ", "1a", "9223372036854775808", "-9223372036854775809"] {
            assert_eq!(parse_integer(text.as_bytes()), None, "{text:?}");
        }
        assert_eq!(parse_integer(b"-9223372036854775808"), Some(i64::MIN));
        assert_eq!(parse_integer(b"9223372036854775807"), Some(i64::MAX));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn text_survives_parsing(text in "-?[0-9]{0,21}") {
            prop_assert_eq!(&*Element::parse(text.as_bytes()).text(), text.as_bytes());
        }
    }
}
