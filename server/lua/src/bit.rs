//! `bit`: operations on the low 32 bits of numbers, with signed results.

use mlua::{Lua, Result, Table, Value};

use crate::native::{Native, Natives};

type Unary = (&'static str, fn(u32) -> u32);
type Binary = (&'static str, fn(u32, u32) -> u32);

const CONVERSIONS: [Unary; 3] = [("tobit", |bits| bits), ("bnot", |bits| !bits), ("bswap", u32::swap_bytes)];

/// The sandbox folds these over any more arguments.
const COMBINATIONS: [Binary; 3] =
    [("band", |left, right| left & right), ("bor", |left, right| left | right), ("bxor", |left, right| left ^ right)];

/// Each takes its count modulo 32.
const SHIFTS: [Binary; 5] = [
    ("lshift", u32::wrapping_shl),
    ("rshift", u32::wrapping_shr),
    ("arshift", |bits, count| (bits as i32).wrapping_shr(count) as u32),
    ("rol", u32::rotate_left),
    ("ror", u32::rotate_right),
];

pub fn library(lua: &Lua) -> Result<Table> {
    let library = Natives::new(lua)?;
    for (name, convert) in CONVERSIONS {
        library.add(name, move |native, value: Value| Ok(convert(bits(native, &value, 1)?) as i32))?;
    }
    for (name, combine) in COMBINATIONS {
        library.add(name, move |native, (left, right): (Value, Value)| {
            let left = bits(native, &left, 1)?;
            Ok(if right.is_nil() { left } else { combine(left, bits(native, &right, 2)?) } as i32)
        })?;
    }
    for (name, shift) in SHIFTS {
        library.add(name, move |native, (value, count): (Value, Value)| {
            Ok(shift(bits(native, &value, 1)?, bits(native, &count, 2)?) as i32)
        })?;
    }
    library.add("tohex", tohex)?;
    Ok(library.table)
}

#[inline]
fn bits(native: &Native, value: &Value, position: usize) -> Result<u32> {
    // Adding this rounds to a whole number, and leaves it at the low end of the mantissa.
    const ALIGNER: f64 = (3u64 << 51) as f64;
    Ok((native.number(value, position)? + ALIGNER).to_bits() as u32)
}

/// `bit.tohex(number [, digits])`. A negative count asks for capitals.
fn tohex(native: &Native, (value, digits): (Value, Value)) -> Result<Value> {
    let value = bits(native, &value, 1)?;
    let digits = if digits.is_nil() { 8 } else { bits(native, &digits, 2)? as i32 };
    let text = if digits < 0 { format!("{value:08X}") } else { format!("{value:08x}") };
    native.new_string(&text.as_bytes()[8 - digits.unsigned_abs().min(8) as usize..])
}
