//! `cmsgpack`: MessagePack without its binary and extension types, as in Redis.

use mlua::{Error, Lua, Result, Table, Value};

use crate::native::{MOST_DEPTH, Native, Natives, as_number, measure, out_of_memory};

/// A table nested deeper is packed as nil, which is also how a cycle ends.
const MOST_PACKED_DEPTH: usize = 16;

const NIL: u8 = 0xC0;
const FALSE: u8 = 0xC2;
const TRUE: u8 = 0xC3;
const FLOAT_32: u8 = 0xCA;
const FLOAT_64: u8 = 0xCB;
/// Each of these is followed by the same type with a number twice as wide, and so on.
const UNSIGNED_8: u8 = 0xCC;
const SIGNED_8: u8 = 0xD0;
const STRING_8: u8 = 0xD9;
const ARRAY_16: u8 = 0xDC;
const MAP_16: u8 = 0xDE;
/// These hold a length in their low bits.
const SHORT_MAP: u8 = 0x80;
const SHORT_ARRAY: u8 = 0x90;
const SHORT_STRING: u8 = 0xA0;

pub fn library(lua: &Lua) -> Result<Table> {
    let library = Natives::new(lua)?;
    library.add("pack", pack)?;
    library.add("unpack", unpack)?;
    Ok(library.table)
}

/// `cmsgpack.pack(value, ...)`
fn pack(native: &Native, (count, list): (usize, Table)) -> Result<Value> {
    if count == 0 {
        return Err(native.bad_argument(0, "MessagePack pack needs input."));
    }
    let mut packer = Packer { most_bytes: native.limit_bytes, bytes: Vec::new() };
    (1..=count).try_for_each(|position| packer.value(&list.raw_get(position)?, 0))?;
    native.new_string(&packer.bytes)
}

/// Reads up to `most` values from `offset`. Returns their count, a list of them, and the next offset or -1 at the end.
fn unpack(native: &Native, (packed, most, offset): (Value, Value, Value)) -> Result<(usize, Table, i64)> {
    let (packed, most) = (native.string(&packed, 1)?, native.number(&most, 2)? as i64);
    let (bytes, offset) = (packed.as_bytes(), native.optional_number(&offset, 3)?.unwrap_or(0.0) as i64);
    if most < 0 || offset < 0 {
        return Err(Error::runtime(format!("Invalid request to unpack with offset of {offset} and limit of {most}.")));
    }
    let too_far = || Error::runtime(format!("Start offset {offset} greater than input length {}.", bytes.len()));
    let mut unpacker = Unpacker { native, rest: bytes.get(offset as usize..).ok_or_else(too_far)? };
    let (list, mut count) = (native.new_table(1, 0)?, 0);
    while count < most && !unpacker.rest.is_empty() {
        count += 1;
        native.set(&list, Value::Integer(count), unpacker.value(0)?)?;
    }
    let next = if unpacker.rest.is_empty() { -1 } else { (bytes.len() - unpacker.rest.len()) as i64 };
    Ok((count as usize, list, next))
}

struct Packer {
    most_bytes: usize,
    bytes: Vec<u8>,
}

impl Packer {
    fn value(&mut self, value: &Value, depth: usize) -> Result<()> {
        match (value, as_number(value)) {
            (_, Some(number)) => self.number(number),
            (Value::Boolean(is_true), _) => self.bytes.push(if *is_true { TRUE } else { FALSE }),
            (Value::String(text), _) => self.string(&text.as_bytes()),
            (Value::Table(table), _) if depth < MOST_PACKED_DEPTH => self.table(table, depth + 1)?,
            _ => self.bytes.push(NIL),
        }
        if self.bytes.len() > self.most_bytes { Err(out_of_memory()) } else { Ok(()) }
    }

    fn number(&mut self, number: f64) {
        let is_whole = number.fract() == 0.0 && (i64::MIN as f64..i64::MAX as f64).contains(&number);
        match number as i64 {
            _ if !is_whole && f64::from(number as f32) == number => self.put(FLOAT_32, &(number as f32).to_be_bytes()),
            _ if !is_whole => self.put(FLOAT_64, &number.to_be_bytes()),
            small @ -32..128 => self.bytes.push(small as u8),
            positive @ 0.. => self.sized(UNSIGNED_8, 1, positive, i64::BITS - positive.leading_zeros()),
            negative => self.sized(SIGNED_8, 1, negative, i64::BITS + 1 - negative.leading_ones()),
        }
    }

    fn string(&mut self, text: &[u8]) {
        self.length((SHORT_STRING, 32), (STRING_8, 1), text.len());
        self.bytes.extend_from_slice(text);
    }

    fn table(&mut self, table: &Table, depth: usize) -> Result<()> {
        let (count, highest) = measure(table)?;
        if highest == Some(count) {
            self.length((SHORT_ARRAY, 16), (ARRAY_16, 2), count);
            (1..=count).try_for_each(|position| self.value(&table.raw_get(position)?, depth))
        } else {
            self.length((SHORT_MAP, 16), (MAP_16, 2), count);
            table.for_each(|key: Value, value: Value| self.value(&key, depth).and_then(|()| self.value(&value, depth)))
        }
    }

    fn length(&mut self, (short, short_end): (u8, usize), (marker, width): (u8, u32), length: usize) {
        if length < short_end {
            self.bytes.push(short | length as u8);
        } else {
            self.sized(marker, width, length as i64, usize::BITS - length.leading_zeros());
        }
    }

    /// `marker` is for a number of `least_width` bytes.
    fn sized(&mut self, marker: u8, least_width: u32, number: i64, bits: u32) {
        let width = bits.div_ceil(8).next_power_of_two().max(least_width);
        self.put(marker + (width / least_width).ilog2() as u8, &number.to_be_bytes()[8 - width as usize..]);
    }

    fn put(&mut self, marker: u8, bytes: &[u8]) {
        self.bytes.push(marker);
        self.bytes.extend_from_slice(bytes);
    }
}

struct Unpacker<'a> {
    native: &'a Native<'a>,
    rest: &'a [u8],
}

impl<'a> Unpacker<'a> {
    fn value(&mut self, depth: usize) -> Result<Value> {
        let marker = self.take(1)?[0];
        match marker {
            ..SHORT_MAP | 0xE0.. => Ok(Value::Integer((marker as i8).into())),
            SHORT_MAP..SHORT_ARRAY => self.table((marker - SHORT_MAP).into(), true, depth + 1),
            SHORT_ARRAY..SHORT_STRING => self.table((marker - SHORT_ARRAY).into(), false, depth + 1),
            SHORT_STRING..NIL => self.string((marker - SHORT_STRING).into()),
            NIL => Ok(Value::Nil),
            FALSE | TRUE => Ok(Value::Boolean(marker == TRUE)),
            FLOAT_32 => Ok(Value::Number(f32::from_bits(self.unsigned(4)? as u32).into())),
            FLOAT_64 => Ok(Value::Number(f64::from_bits(self.unsigned(8)?))),
            UNSIGNED_8..SIGNED_8 => Ok(Value::Number(self.unsigned(1 << (marker - UNSIGNED_8))? as i64 as f64)),
            SIGNED_8..=0xD3 => {
                let width = 1 << (marker - SIGNED_8);
                let spare_bits = 64 - 8 * width;
                Ok(Value::Integer((self.unsigned(width)? as i64) << spare_bits >> spare_bits))
            }
            STRING_8..ARRAY_16 => self.unsigned(1 << (marker - STRING_8)).and_then(|length| self.string(length)),
            ARRAY_16..MAP_16 => self.unsigned(2 << (marker - ARRAY_16)).and_then(|n| self.table(n, false, depth + 1)),
            MAP_16..0xE0 => self.unsigned(2 << (marker - MAP_16)).and_then(|n| self.table(n, true, depth + 1)),
            _ => Err(Error::runtime("Bad data format in input.")),
        }
    }

    fn take(&mut self, length: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..length).ok_or_else(|| Error::runtime("Missing bytes in input."))
    }

    fn unsigned(&mut self, width: usize) -> Result<u64> {
        Ok(self.take(width)?.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    fn string(&mut self, length: u64) -> Result<Value> {
        self.native.new_string(self.take(length as usize)?)
    }

    /// It grows as its elements arrive, since `count` may not be true.
    fn table(&mut self, count: u64, is_map: bool, depth: usize) -> Result<Value> {
        if depth > MOST_DEPTH {
            return Err(Error::runtime(format!("Found too many nested data structures ({depth}) in input.")));
        }
        let table = self.native.new_table(0, 0)?;
        for position in 1..=count as i64 {
            let key = if is_map { self.value(depth)? } else { Value::Integer(position) };
            self.native.set(&table, key, self.value(depth)?)?;
        }
        Ok(Value::Table(table))
    }
}
