//! Strings as arrays of bits.

mod fields;

use std::ops::Range;

use keelkv_encodings::{Text, bitmap, parse_integer};

pub(crate) use self::fields::only_reads_fields;
use crate::prelude::*;
use crate::strings::check_length;

pub fn commands() -> Vec<Command> {
    vec![
        write("setbit", 4, setbit).flags(DENYOOM).key(RW | ACCESS | UPDATE),
        read("getbit", 3, getbit).flags(FAST).key(RO | ACCESS),
        read("bitcount", -2, bitcount).key(RO | ACCESS),
        read("bitpos", -3, bitpos).key(RO | ACCESS),
        write("bitop", -4, bitop).flags(DENYOOM).keys(Keys::at(2), OW | UPDATE).keys(Keys::all_from(3), RO | ACCESS),
        write("bitfield", -2, |call| fields::bitfield(call, true))
            .flags(DENYOOM)
            .key(RW | ACCESS | UPDATE | VARIABLE_FLAGS),
        read("bitfield_ro", -2, |call| fields::bitfield(call, false)).flags(FAST).key(RO | ACCESS),
    ]
}

/// An offset in steps of `step_bits`, as the number of a bit that a string may have.
fn bit_offset(text: &[u8], step_bits: usize, most_string_bytes: usize) -> Outcome<usize> {
    let offset = parse_integer(text).and_then(|steps| usize::try_from(steps).ok()?.checked_mul(step_bits));
    let offset = offset.filter(|offset| offset / 8 < most_string_bytes);
    offset.ok_or_else(|| error!("bit offset is not an integer or out of range"))
}

/// A missing key reads as an empty string.
fn text_of(string: Option<Element>) -> Text {
    string.unwrap_or(Element::Bytes(b"")).text()
}

/// Pads a string to have `least_bits`, and lets `change` edit it and say how many changes it made.
fn edit_bits(call: &mut Call, key: Bytes, least_bits: usize, change: impl FnOnce(&mut [u8]) -> usize) -> Outcome {
    let least_bytes = least_bits.div_ceil(8);
    check_length(least_bytes, call.server.most_string_bytes())?;
    call.db.edit_string(key, |string| {
        let growth_bytes = least_bytes.saturating_sub(string.length());
        if growth_bytes > 0 && growth_bytes > call.server.spare_bytes(call.host) {
            return Err(CommandError::OUT_OF_MEMORY);
        }
        string.edit_in_place(least_bytes, change);
        Ok(())
    })??;
    call.notify(Events::STRING, "setbit", key);
    Ok(())
}

/// `SETBIT key offset 0|1`
fn setbit(call: &mut Call) -> Outcome {
    let (key, offset, bit): (Bytes, Bytes, Bytes) = call.args.take()?;
    let offset = bit_offset(offset, 1, call.server.most_string_bytes())?;
    let new = match bit {
        b"0" => 0,
        b"1" => 1,
        _ => return Err(error!("bit is not an integer or out of range")),
    };
    let mut old = 0;
    edit_bits(call, key, offset + 1, |bytes| {
        old = bitmap::read_field(bytes, offset..offset + 1);
        bitmap::write_field(bytes, offset..offset + 1, new);
        usize::from(old != new)
    })?;
    call.reply.send(old)
}

/// `GETBIT key offset`
fn getbit(call: &mut Call) -> Outcome {
    let (key, offset): (Bytes, Bytes) = call.args.take()?;
    let offset = bit_offset(offset, 1, call.server.most_string_bytes())?;
    call.reply.send(bitmap::read_field(&text_of(call.db.string(key)?), offset..offset + 1))
}

/// `[start [end [BYTE|BIT]]]`. Both ends are included, and negative ones count from the end of the string.
struct Span {
    start: i64,
    end: Option<i64>,
    unit_bits: usize,
}

impl Span {
    fn take(args: &mut Arguments) -> Outcome<Self> {
        if args.len() > 3 {
            return Err(CommandError::SYNTAX);
        }
        let start = if args.is_empty() { 0 } else { args.take()? };
        let end = args.several(1);
        let unit_bits = if args.is_empty() || args.either("BYTE", "BIT")? { 8 } else { 1 };
        Ok(Self { start, end: end.map(|end| Arguments(end).take()).transpose()?, unit_bits })
    }

    /// An end before the start of the string means its first unit.
    fn bits_in(&self, bytes: &[u8]) -> Range<usize> {
        let units = 8 * bytes.len() / self.unit_bits;
        let from_start = |index: i64| if index < 0 { (index + units as i64).max(0) } else { index } as usize;
        let end = self.end.map_or(units, |end| units.min(from_start(end) + 1));
        from_start(self.start).min(end) * self.unit_bits..end * self.unit_bits
    }
}

/// `BITCOUNT key [start [end [BYTE|BIT]]]`
fn bitcount(call: &mut Call) -> Outcome {
    let (key, span) = (call.args.bytes()?, Span::take(&mut call.args)?);
    let bytes = text_of(call.db.string(key)?);
    let is_backwards = span.start < 0 && span.end.is_some_and(|end| end < span.start);
    call.reply.send(if is_backwards { 0 } else { bitmap::count_ones(&bytes, span.bits_in(&bytes)) })
}

/// `BITPOS key 0|1 [start [end [BYTE|BIT]]]`
fn bitpos(call: &mut Call) -> Outcome {
    let (key, wanted) = match call.args.take::<(Bytes, i64)>()? {
        (key, bit @ (0 | 1)) => (key, bit == 1),
        _ => return Err(error!("The bit argument must be 1 or 0.")),
    };
    let span = Span::take(&mut call.args)?;
    let Some(bytes) = call.db.string(key)?.map(Element::text) else {
        return call.reply.send(-i64::from(wanted));
    };
    let bits = span.bits_in(&bytes);
    // A search with no end goes on into the zeros that would pad the string.
    let in_padding = (!wanted && span.end.is_none() && !bits.is_empty()).then_some(bits.end);
    call.reply.send(bitmap::find(&bytes, bits, wanted).or(in_padding).map_or(-1, |position| position as i64))
}

#[derive(Clone, Copy, PartialEq)]
enum Operation {
    And,
    Or,
    Xor,
    Not,
}

impl Operation {
    /// Shorter sources count as padded with zeros to `length`.
    fn apply(self, sources: &[Text], length: usize) -> Vec<u8> {
        fn combine(result: &mut [u8], source: &[u8], operator: impl Fn(u8, u8) -> u8) {
            result.iter_mut().zip(source).for_each(|(byte, &other)| *byte = operator(*byte, other));
        }
        let mut result = Vec::with_capacity(length);
        result.extend_from_slice(&sources[0]);
        if self == Self::Not {
            result.iter_mut().for_each(|byte| *byte = !*byte);
        }
        for source in &sources[1..] {
            if self == Self::And {
                result.truncate(source.len());
                combine(&mut result, source, |left, right| left & right);
                continue;
            }
            let shared = result.len().min(source.len());
            match self {
                Self::Or => combine(&mut result, source, |left, right| left | right),
                _ => combine(&mut result, source, |left, right| left ^ right),
            }
            result.extend_from_slice(&source[shared..]);
        }
        result.resize(length, 0);
        result
    }
}

/// `BITOP AND|OR|XOR|NOT destination key [key ...]`
fn bitop(call: &mut Call) -> Outcome {
    let operation = match call.args.keyword().as_deref() {
        Some(b"AND") => Operation::And,
        Some(b"OR") => Operation::Or,
        Some(b"XOR") => Operation::Xor,
        Some(b"NOT") => Operation::Not,
        _ => return Err(CommandError::SYNTAX),
    };
    let (destination, keys) = (call.args.bytes()?, call.args.rest());
    if operation == Operation::Not && keys.len() > 1 {
        return Err(error!("BITOP NOT must be called with a single source key."));
    }
    let mut length = 0;
    for key in keys {
        length = length.max(text_of(call.db.string(key)?).len());
    }
    if length == 0 {
        call.discard(destination);
        call.notify(Events::GENERIC, "del", destination);
        return call.reply.send(length);
    }
    if length > call.server.spare_bytes(call.host) {
        return Err(CommandError::OUT_OF_MEMORY);
    }
    let string = |key| if let Some(Value::String(string)) = call.db.peek(key) { Some(string.element()) } else { None };
    let sources: Vec<Text> = keys.iter().map(|key| text_of(string(key))).collect();
    let result = call.db.build_raw_string(destination, operation.apply(&sources, length));
    call.db.put(result);
    call.notify(Events::STRING, "set", destination);
    call.reply.send(length)
}
