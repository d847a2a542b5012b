//! The compact encodings that RDB stores inside one string. Each function gives `None` for a damaged one.
//!
//! Those that take `most` stop once they have more elements than that.

use keelkv_encodings::Element;
use keelkv_keyspace::Entries;

const END: u8 = 0xFF;

/// What has not been read yet.
struct Rest<'a>(&'a [u8]);

impl<'a> Rest<'a> {
    fn bytes(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    fn unsigned(&mut self, width: usize) -> Option<usize> {
        Some(self.bytes(width)?.iter().rev().fold(0, |number, &byte| number << 8 | usize::from(byte)))
    }

    fn integer(&mut self, width: usize) -> Option<Element<'a>> {
        let spare_bits = 64 - 8 * width;
        Some(Element::Integer((self.unsigned(width)? as i64) << spare_bits >> spare_bits))
    }

    fn string(&mut self, length: usize) -> Option<Element<'a>> {
        self.bytes(length).map(Element::Bytes)
    }

    /// Reads entries up to the end mark, which must be the last byte.
    fn entries<T>(mut self, most: usize, mut entry: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut entries = Vec::new();
        while *self.0.first()? != END {
            entries.push(entry(&mut self)?);
            if entries.len() > most {
                return Some(entries);
            }
        }
        (self.0.len() == 1).then_some(entries)
    }
}

/// A count of two bytes stands still at its highest value.
fn agrees(stated_count: usize, elements: &[Element]) -> bool {
    stated_count == usize::from(u16::MAX) || stated_count == elements.len()
}

pub(super) fn intset_count(bytes: &[u8]) -> Option<usize> {
    let width = Rest(bytes).unsigned(4)?;
    (bytes.len().checked_sub(8)?).checked_div(width)
}

/// `| width 4 | count 4 | integers |`
pub(super) fn intset(bytes: &[u8], mut visit: impl FnMut(i64)) -> Option<()> {
    let mut rest = Rest(bytes);
    let (width, count) = (rest.unsigned(4)?, rest.unsigned(4)?);
    match width {
        _ if width * count != rest.0.len() => return None,
        2 => rest.0.as_chunks().0.iter().for_each(|&member| visit(i16::from_le_bytes(member).into())),
        4 => rest.0.as_chunks().0.iter().for_each(|&member| visit(i32::from_le_bytes(member).into())),
        8 => rest.0.as_chunks().0.iter().for_each(|&member| visit(i64::from_le_bytes(member))),
        _ => return None,
    }
    Some(())
}

/// What lies between a listpack's header and its end mark, unchecked.
pub(super) fn listpack_entries(bytes: &[u8]) -> Option<Entries<'_>> {
    let mut rest = Rest(bytes.strip_suffix(&[END])?);
    let (total_bytes, count) = (rest.unsigned(4)?, rest.unsigned(2)?);
    (total_bytes == bytes.len()).then_some(Entries { bytes: rest.0, count })
}

/// `| total bytes 4 | count 2 | head, text, back-length | ... | 0xFF |`
pub(super) fn listpack(bytes: &[u8], most: usize) -> Option<Vec<Element<'_>>> {
    let mut rest = Rest(bytes);
    let (total_bytes, count) = (rest.unsigned(4)?, rest.unsigned(2)?);
    rest.entries(most, listpack_entry)
        .filter(|elements| total_bytes == bytes.len() && (elements.len() > most || agrees(count, elements)))
}

fn listpack_entry<'a>(rest: &mut Rest<'a>) -> Option<Element<'a>> {
    let before = rest.0.len();
    let element = match rest.byte()? {
        first @ ..0x80 => Element::Integer(first.into()),
        first @ 0x80..0xC0 => rest.string(usize::from(first & 0x3F))?,
        first @ 0xC0..0xE0 => Element::Integer((i16::from_be_bytes([first, rest.byte()?]) << 3 >> 3).into()),
        first @ 0xE0..0xF0 => {
            rest.byte().and_then(|low| rest.string(u16::from_be_bytes([first & 0x0F, low]).into()))?
        }
        0xF0 => rest.unsigned(4).and_then(|length| rest.string(length))?,
        first @ 0xF1..=0xF3 => rest.integer(usize::from(first - 0xF1) + 2)?,
        0xF4 => rest.integer(8)?,
        _ => return None,
    };
    let body_bytes = before - rest.0.len();
    // At a few sizes Redis writes a leading zero, where Valkey does not.
    let width = body_bytes.ilog2() as usize / 7 + 1 + usize::from(rest.0.first() == Some(&0));
    let back_length = rest.bytes(width)?.iter().fold(0, |length, &byte| length << 7 | usize::from(byte & 0x7F));
    (back_length == body_bytes).then_some(element)
}

/// `| total bytes 4 | last entry's offset 4 | count 2 | previous entry's length, head, text | ... | 0xFF |`
pub(super) fn ziplist(bytes: &[u8], most: usize) -> Option<Vec<Element<'_>>> {
    let mut rest = Rest(bytes);
    let (total_bytes, _, count) = (rest.unsigned(4)?, rest.unsigned(4)?, rest.unsigned(2)?);
    rest.entries(most, ziplist_entry)
        .filter(|elements| total_bytes == bytes.len() && (elements.len() > most || agrees(count, elements)))
}

fn ziplist_entry<'a>(rest: &mut Rest<'a>) -> Option<Element<'a>> {
    old_length(rest)?;
    match rest.byte()? {
        first @ ..0x40 => rest.string(first.into()),
        first @ 0x40..0x80 => rest.byte().and_then(|low| rest.string(u16::from_be_bytes([first & 0x3F, low]).into())),
        0x80..0xC0 => rest.unsigned(4).and_then(|length| rest.string((length as u32).swap_bytes() as usize)),
        0xC0 => rest.integer(2),
        0xD0 => rest.integer(4),
        0xE0 => rest.integer(8),
        0xF0 => rest.integer(3),
        0xFE => rest.integer(1),
        first @ 0xF1..=0xFD => Some(Element::Integer((first - 0xF1).into())),
        _ => None,
    }
}

/// `| count 1 | length, field, length, unused bytes 1, value, the unused bytes | ... | 0xFF |`
pub(super) fn zipmap(bytes: &[u8], most: usize) -> Option<Vec<Element<'_>>> {
    let pairs = Rest(bytes.get(1..)?).entries(most, |rest| {
        let field = old_length(rest).and_then(|length| rest.string(length))?;
        let (length, unused_bytes) = (old_length(rest)?, rest.byte()?);
        let value = rest.string(length)?;
        rest.bytes(unused_bytes.into()).map(|_| [field, value])
    });
    pairs.map(Vec::into_flattened)
}

/// One byte, or 254 and four.
fn old_length(rest: &mut Rest) -> Option<usize> {
    match rest.byte()? {
        END => None,
        254 => rest.unsigned(4),
        length => Some(length.into()),
    }
}
