//! Finding where a reply ends, and looking into it, without decoding it.
//!
//! A skimmer only counts the elements that are still owed, so nesting takes neither stack nor memory.

/// The longest status, error or number.
const MOST_LINE_BYTES: usize = 1 << 30;
/// Far more than any length or count, and too few to overflow.
const MOST_DIGITS: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MalformedReply;

/// How much of an unfinished reply has been checked.
#[derive(Clone, Copy, Debug, Default)]
pub struct Skimmer {
    checked_bytes: usize,
    /// Besides the one at `checked_bytes`.
    owed_elements: usize,
}

impl Skimmer {
    /// The length of the reply at the start of `input`. While there is none, call it with the same input and more.
    #[inline]
    pub fn skim(&mut self, input: &[u8]) -> Result<Option<usize>, MalformedReply> {
        while let Some((bytes, elements)) = element(&input[self.checked_bytes..])? {
            self.checked_bytes += bytes;
            match self.owed_elements.checked_add(elements).ok_or(MalformedReply)? {
                0 => return Ok(Some(std::mem::take(self).checked_bytes)),
                owed => self.owed_elements = owed - 1,
            }
        }
        Ok(None)
    }

    /// For a reply that is not to be kept. The next input is to lack so many bytes at its start.
    pub fn forget_checked(&mut self) -> usize {
        std::mem::take(&mut self.checked_bytes)
    }
}

/// The bytes of a plain element or of an aggregate's header, and how many elements belong to it.
#[inline]
fn element(input: &[u8]) -> Result<Option<(usize, usize)>, MalformedReply> {
    let Some(&kind) = input.first() else { return Ok(None) };
    Ok(match kind {
        b'$' | b'=' | b'!' => header(input)?.and_then(|(bytes, length)| {
            let bytes = bytes + length.map_or(0, |length| length + 2);
            (bytes <= input.len()).then_some((bytes, 0))
        }),
        b'+' if input.starts_with(b"+OK\r\n") => Some((5, 0)),
        b'+' | b'-' | b':' | b'_' | b',' | b'#' | b'(' => match memchr::memchr(b'\n', input) {
            None if input.len() > MOST_LINE_BYTES => return Err(MalformedReply),
            end => end.map(|end| (end + 1, 0)),
        },
        b'*' | b'~' | b'>' => header(input)?.map(|(bytes, count)| (bytes, count.unwrap_or(0))),
        // Attributes stand before the element that they are about.
        b'%' | b'|' => header(input)?.map(|(bytes, pairs)| (bytes, 2 * pairs.unwrap_or(0) + usize::from(kind == b'|'))),
        _ => return Err(MalformedReply),
    })
}

/// The line's bytes, and its number unless that is -1.
#[inline]
fn header(input: &[u8]) -> Result<Option<(usize, Option<usize>)>, MalformedReply> {
    let (mut number, mut end) = (0, 1);
    while let Some(digit @ b'0'..=b'9') = input.get(end).filter(|_| end <= MOST_DIGITS) {
        (number, end) = (number * 10 + usize::from(digit - b'0'), end + 1);
    }
    match (&input[end..], end) {
        ([b'\r', b'\n', ..], 2..) => Ok(Some((end + 2, Some(number)))),
        ([b'-', b'1', b'\r', b'\n', ..], 1) => Ok(Some((5, None))),
        ([] | [b'\r'], _) | ([b'-'] | [b'-', b'1'] | [b'-', b'1', b'\r'], 1) => Ok(None),
        _ => Err(MalformedReply),
    }
}

/// One whole reply, or one element of it, as it was sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RawReply<'a>(pub &'a [u8]);

impl<'a> RawReply<'a> {
    #[inline]
    pub fn is_error(self) -> bool {
        self.0.first() == Some(&b'-')
    }

    /// With its code.
    pub fn error(self) -> Option<&'a [u8]> {
        self.0.strip_prefix(b"-")?.strip_suffix(b"\r\n")
    }

    pub fn integer(self) -> Option<i64> {
        str::from_utf8(self.0.strip_prefix(b":")?).ok()?.trim_end().parse().ok()
    }

    /// Of a status or a string. A verbatim one starts with its format.
    pub fn text(self) -> Option<&'a [u8]> {
        let start = match self.0.first()? {
            b'+' => 1,
            b'$' | b'=' => header(self.0).ok()?.filter(|(_, length)| length.is_some())?.0,
            _ => return None,
        };
        self.0[start..].strip_suffix(b"\r\n")
    }

    /// Anything but an aggregate has none.
    pub fn elements(self) -> impl Iterator<Item = Self> {
        let header_bytes = element(self.0).ok().flatten().map_or(self.0.len(), |(bytes, _)| bytes);
        let mut rest = &self.0[header_bytes..];
        std::iter::from_fn(move || rest.split_off(..Skimmer::default().skim(rest).ok()??).map(Self))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_reply_ends_in_the_same_place_however_it_arrives() {
        let replies = [
            "+OK\r\n",
            "-ERR no\r\n",
            "$-1\r\n",
            "*-1\r\n",
            "*0\r\n",
            "$4\r\n\r\n\r\n\r\n",
            "*3\r\n:1\r\n*2\r\n_\r\n,1.5\r\n$0\r\n\r\n",
            "%1\r\n+a\r\n~1\r\n#t\r\n",
            "|1\r\n+a\r\n+b\r\n=5\r\ntxt:x\r\n",
        ];
        for reply in replies {
            let (input, mut skimmer) = (format!("{reply}:7\r\n").into_bytes(), Skimmer::default());
            assert!((0..reply.len()).all(|end| skimmer.skim(&input[..end]) == Ok(None)), "{reply:?}");
            assert_eq!(skimmer.skim(&input), Ok(Some(reply.len())), "{reply:?}");
        }
    }

    #[test]
    fn what_is_no_reply_is_refused() {
        for input in ["HTTP/1.1", "$x", "*\r\n", "$-2\r\n", "$9999999999999\r\n"] {
            assert_eq!(Skimmer::default().skim(input.as_bytes()), Err(MalformedReply), "{input:?}");
        }
    }

    #[test]
    fn elements_are_read_in_place() {
        let elements: Vec<_> = RawReply(b"*4\r\n:-5\r\n$2\r\nhi\r\n$-1\r\n*1\r\n-ERR no\r\n").elements().collect();
        assert_eq!((elements[0].integer(), elements[1].text(), elements[2].text()), (Some(-5), Some(&b"hi"[..]), None));
        assert_eq!(elements[3].elements().next().and_then(RawReply::error), Some(&b"ERR no"[..]));
    }

    proptest! {
        #![proptest_config(keelkv_encodings::testing::seeded(200))]

        #[test]
        fn noise_does_no_harm(input in "([*$%|+:-][0-3x-]{0,2}|\r\n|[\r\na]){0,30}") {
            let reply = RawReply(input.as_bytes());
            _ = (reply.text(), reply.integer(), reply.error());
            prop_assert!(reply.elements().map(|element| element.0.len()).sum::<usize>() <= input.len());
        }
    }
}
