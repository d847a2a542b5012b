//! Writing whole listpacks from first element to last, in memory that serves one after another.

use super::entry::{self, Entry};
use super::{COUNT_BYTES, EMPTY_LISTPACK, Listpack};
use crate::{Element, parse_integer};

/// Allocates nothing until it is written to.
#[derive(Debug, Default)]
pub struct ListpackWriter(Vec<u8>);

impl ListpackWriter {
    #[inline]
    pub fn view(&self) -> Listpack<&[u8]> {
        Listpack(if self.0.is_empty() { EMPTY_LISTPACK } else { &self.0 })
    }

    #[inline]
    pub fn clear(&mut self) {
        self.0.clear();
    }

    #[inline]
    pub fn push(&mut self, element: Element) {
        let entry = Entry::new(element);
        self.count_more(1);
        let end = self.0.len();
        self.0.resize(end + entry.total_bytes(), 0);
        entry.write(&mut self.0[end..]);
    }

    /// Adds untrusted `entries` in one copy, if they are `count` elements in their canonical encoding and `accepts`
    /// agrees to each. Tells whether it did.
    #[inline]
    pub fn adopt<'a>(&mut self, entries: &'a [u8], count: usize, mut accepts: impl FnMut(Element<'a>) -> bool) -> bool {
        let mut rest = entries;
        for _ in 0..count {
            match read_canonical(rest) {
                Some((element, after)) if accepts(element) => rest = after,
                _ => return false,
            }
        }
        if rest.is_empty() {
            self.count_more(count);
            self.0.extend_from_slice(entries);
        }
        rest.is_empty()
    }

    #[inline]
    fn count_more(&mut self, added: usize) {
        if self.0.is_empty() {
            self.0.extend_from_slice(EMPTY_LISTPACK);
        }
        let count = u32::try_from(self.view().len() + added).expect("a listpack has fewer than 2^32 elements");
        self.0[..COUNT_BYTES].copy_from_slice(&count.to_le_bytes());
    }
}

/// The first element and what follows it, if its bytes are just those that writing it would give.
#[inline(always)]
pub(crate) fn read_canonical(bytes: &[u8]) -> Option<(Element<'_>, &[u8])> {
    // Most elements are short strings or small numbers, which have no shorter encoding to rule out.
    match *bytes {
        [number @ ..0x80, 1, ref rest @ ..] => Some((Element::Integer(number.into()), rest)),
        [head @ 0x80..0xC0, ref rest @ ..] => {
            let (text, [back_length, rest @ ..]) = rest.split_at_checked(usize::from(head - 0x80))? else {
                return None;
            };
            (*back_length == head - 0x7F && parse_integer(text).is_none()).then_some((Element::Bytes(text), rest))
        }
        _ => read_any_canonical(bytes),
    }
}

#[inline]
fn read_any_canonical(bytes: &[u8]) -> Option<(Element<'_>, &[u8])> {
    let head_bytes = match *bytes.first()? {
        ..0xE0 | 0xF1..=0xF4 => 1,
        0xE0..0xF0 => 2,
        0xF0 => 5,
        _ => return None,
    };
    bytes.get(..head_bytes)?;
    let (stored, rest) = bytes.split_at_checked(entry::next(bytes, 0))?;
    let (element, _) = entry::read(stored, 0);
    let body_bytes = match element {
        Element::Bytes(text) if parse_integer(text).is_some() => return None,
        Element::Bytes(text) => head_bytes + text.len(),
        Element::Integer(_) => stored.len() - 1,
    };
    // Each encoding of an element has another size, so only the canonical one has this.
    let is_shortest = stored.len() == Entry::new(element).total_bytes();
    (is_shortest && is_back_length(&stored[body_bytes..], body_bytes)).then_some((element, rest))
}

#[inline]
fn is_back_length(bytes: &[u8], body_bytes: usize) -> bool {
    let Some((&first, more)) = bytes.split_first() else { return false };
    let add = |length: usize, byte: &u8| Some(length << 7 | usize::from(byte.checked_sub(0x80)?));
    first < 0x80 && more.iter().try_fold(usize::from(first), add) == Some(body_bytes)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn random_text() -> Vec<u8> {
        let edges = [0, 1, 63, 64, 125, 126, 4095, 4096, 0x3FFF - 6, 0x3FFF - 5, 0x3FFF - 4];
        match fastrand::u8(..8) {
            0 => vec![b'x'; fastrand::choice(edges).unwrap()],
            1..4 => (0..fastrand::usize(..4)).map(|_| fastrand::choice(*b"-01x").unwrap()).collect(),
            _ => (fastrand::i64(..) >> fastrand::u8(..64)).to_string().into_bytes(),
        }
    }

    #[test]
    fn adopts_no_other_spelling_of_an_element() {
        let spellings: [&[u8]; 6] =
            [b"\x817\x02", b"\xc0\x07\x02", b"\xf1\x07\0\x03", b"\xe0\x01x\x03", b"\x81x\x82", b"\x81x\0\x82"];
        for entries in spellings {
            assert!(!ListpackWriter::default().adopt(entries, 1, |_| true), "{entries:?}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn adopts_only_what_it_would_write(seed: u64) {
            fastrand::seed(seed);
            let (mut model, mut written) = (Listpack::default(), ListpackWriter::default());
            let count = fastrand::usize(1..5);
            for text in (0..count).map(|_| random_text()) {
                model.push(&[Element::Bytes(&text)]);
                written.push(Element::Bytes(&text));
            }
            prop_assert_eq!(written.view().as_bytes(), model.view().as_bytes());
            let whole = &model.view().as_bytes()[COUNT_BYTES..];
            for stated in count - 1..=count + 1 {
                prop_assert_eq!(ListpackWriter::default().adopt(whole, stated, |_| true), stated == count);
            }
            for _ in 0..50 {
                let mut entries = whole[..whole.len() - fastrand::usize(..2)].to_vec();
                let near_end = entries.len().saturating_sub(fastrand::usize(1..12));
                let index = if fastrand::bool() { near_end } else { entries.len() - 1 - near_end };
                entries[index] ^= 1 << fastrand::u8(..8);
                let (mut adopted, mut rewritten) = (ListpackWriter::default(), Listpack::default());
                if adopted.adopt(&entries, count, |_| true) {
                    adopted.view().iter().for_each(|element| rewritten.push(&[Element::Bytes(&element.text())]));
                }
                prop_assert_eq!(adopted.view().as_bytes(), rewritten.view().as_bytes());
            }
        }
    }
}
