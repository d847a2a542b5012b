//! `struct`: values to and from the bytes of a C structure. Formats are flat, so nothing nests.

use mlua::{Error, Lua, Result, Table, Value};

use crate::native::{Native, Natives, as_number, out_of_memory};

const MOST_INTEGER_BYTES: usize = 32;
const NATURAL_ALIGNMENT: usize = 8;

pub fn library(lua: &Lua) -> Result<Table> {
    let library = Natives::new(lua)?;
    library.add("pack", pack)?;
    library.add("unpack", unpack)?;
    library.add("size", size)?;
    Ok(library.table)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Signed,
    Unsigned,
    Float,
    Padding,
    /// With no size, the whole string, or as many bytes as the value before says.
    Characters,
    ZeroEnded,
}

struct Format<'a> {
    native: &'a Native<'a>,
    rest: &'a [u8],
    is_big_endian: bool,
    most_alignment: usize,
}

impl<'a> Format<'a> {
    fn new(native: &'a Native, text: &'a [u8]) -> Self {
        Self { native, rest: text, is_big_endian: cfg!(target_endian = "big"), most_alignment: 1 }
    }

    /// The next field, and its size.
    fn next_field(&mut self) -> Result<Option<(Kind, usize)>> {
        while let Some(&letter) = self.rest.split_off_first() {
            let integer = if letter.is_ascii_lowercase() { Kind::Signed } else { Kind::Unsigned };
            match letter {
                b' ' => {}
                b'>' | b'<' => self.is_big_endian = letter == b'>',
                b'!' => self.most_alignment = self.alignment()?,
                b'b' | b'B' => return Ok(Some((integer, 1))),
                b'h' | b'H' => return Ok(Some((integer, 2))),
                b'l' | b'L' | b'T' => return Ok(Some((integer, 8))),
                b'i' | b'I' => return Ok(Some((integer, self.integer_size()?))),
                b'f' => return Ok(Some((Kind::Float, 4))),
                b'd' => return Ok(Some((Kind::Float, 8))),
                b'x' => return Ok(Some((Kind::Padding, 1))),
                b'c' => return Ok(Some((Kind::Characters, self.count()?.unwrap_or(1)))),
                b's' => return Ok(Some((Kind::ZeroEnded, 0))),
                _ => return Err(self.native.bad_argument(1, &format!("invalid format option '{}'", letter as char))),
            }
        }
        Ok(None)
    }

    fn count(&mut self) -> Result<Option<usize>> {
        let (digits, rest) = self.rest.split_at(self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count());
        self.rest = rest;
        let count =
            digits.iter().try_fold(0i32, |count, digit| count.checked_mul(10)?.checked_add((digit - b'0').into()));
        let count = count.ok_or_else(|| Error::runtime("integral size overflow"))?;
        Ok((!digits.is_empty()).then_some(count as usize))
    }

    fn integer_size(&mut self) -> Result<usize> {
        match self.count()?.unwrap_or(4) {
            size @ ..=MOST_INTEGER_BYTES => Ok(size),
            size => Err(Error::runtime(format!("integral size {size} is larger than limit of {MOST_INTEGER_BYTES}"))),
        }
    }

    fn alignment(&mut self) -> Result<usize> {
        match self.count()?.unwrap_or(NATURAL_ALIGNMENT) {
            alignment if alignment.is_power_of_two() => Ok(alignment),
            alignment => Err(Error::runtime(format!("alignment {alignment} is not a power of 2"))),
        }
    }

    /// Where a field starts, if the last ended at `offset`.
    fn aligned(&self, offset: usize, kind: Kind, size: usize) -> usize {
        let alignment = if kind == Kind::Characters { 1 } else { size.clamp(1, self.most_alignment) };
        offset + ((alignment - (offset & (alignment - 1))) & (alignment - 1))
    }

    fn write_bits(&self, bits: u64, size: usize, packed: &mut Vec<u8>) {
        let start = packed.len();
        packed.extend(bits.to_le_bytes().into_iter().chain(std::iter::repeat(0)).take(size));
        if self.is_big_endian {
            packed[start..].reverse();
        }
    }

    /// The low 64, of a wider field.
    fn read_bits(&self, field: &[u8]) -> u64 {
        let shift_in = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        if self.is_big_endian { field.iter().fold(0, shift_in) } else { field.iter().rfold(0, shift_in) }
    }

    fn read_number(&self, kind: Kind, field: &[u8]) -> f64 {
        let (bits, spare_bits) = (self.read_bits(field), 64 - 8 * field.len().clamp(1, 8));
        match (kind, field.len()) {
            (Kind::Float, 4) => f32::from_bits(bits as u32).into(),
            (Kind::Float, _) => f64::from_bits(bits),
            (Kind::Signed, _) => ((bits as i64) << spare_bits >> spare_bits) as f64,
            _ => bits as f64,
        }
    }
}

/// `struct.pack(format, value, ...)`
fn pack(native: &Native, (_, list): (usize, Table)) -> Result<Value> {
    let text = native.string(&list.raw_get(1)?, 1)?;
    let text = text.as_bytes();
    let (mut format, mut packed, mut position) = (Format::new(native, &text), Vec::new(), 1);
    while let Some((kind, size)) = format.next_field()? {
        packed.resize(format.aligned(packed.len(), kind, size), 0);
        position += usize::from(kind != Kind::Padding);
        let value = list.raw_get(position)?;
        match kind {
            Kind::Padding => packed.push(0),
            Kind::Characters | Kind::ZeroEnded => {
                let string = native.string(&value, position)?;
                let bytes = string.as_bytes();
                let kept = if size == 0 { Some(&*bytes) } else { bytes.get(..size) };
                packed.extend(kept.ok_or_else(|| native.bad_argument(position, "string too short"))?);
                packed.extend((kind == Kind::ZeroEnded).then_some(0));
            }
            _ => {
                let bits = match (kind, size, native.number(&value, position)?) {
                    (Kind::Float, 4, number) => (number as f32).to_bits().into(),
                    (Kind::Float, _, number) => number.to_bits(),
                    (_, _, negative @ ..0.0) => negative as i64 as u64,
                    (_, _, number) => number as u64,
                };
                format.write_bits(bits, size, &mut packed);
            }
        }
        if packed.len() > native.limit_bytes {
            return Err(out_of_memory());
        }
    }
    native.new_string(&packed)
}

/// `struct.unpack(format, bytes [, start])`. Returns a count and a list: the values, and the position after them.
fn unpack(native: &Native, (text, packed, start): (Value, Value, Value)) -> Result<(i64, Table)> {
    let (text, packed) = (native.string(&text, 1)?, native.string(&packed, 2)?);
    let (text, packed) = (text.as_bytes(), packed.as_bytes());
    let offset = (native.optional_number(&start, 3)?.unwrap_or(1.0) as usize).min(packed.len() + 2).checked_sub(1);
    let mut offset = offset.ok_or_else(|| native.bad_argument(3, "offset must be 1 or greater"))?;
    let (mut format, list, mut count) = (Format::new(native, &text), native.new_table(0, 0)?, 0);
    let too_short = || native.bad_argument(2, "data string too short");
    while let Some((kind, mut size)) = format.next_field()? {
        offset = format.aligned(offset, kind, size);
        let rest = packed.get(offset..).ok_or_else(too_short)?;
        if kind == Kind::ZeroEnded {
            size =
                rest.iter().position(|&byte| byte == 0).ok_or_else(|| Error::runtime("unfinished string in data"))?;
            offset += 1;
        } else if kind == Kind::Characters && size == 0 {
            let stated = as_number(&list.raw_get(count)?);
            size = stated.ok_or_else(|| Error::runtime("format 'c0' needs a previous size"))? as i64 as usize;
            count -= 1;
        }
        let field = rest.get(..size).ok_or_else(too_short)?;
        offset += size;
        let value = match kind {
            Kind::Padding => continue,
            Kind::Characters | Kind::ZeroEnded => native.new_string(field)?,
            _ => Value::Number(format.read_number(kind, field)),
        };
        count += 1;
        native.set(&list, Value::Integer(count), value)?;
    }
    list.raw_set(count + 1, offset + 1).map(|()| (count + 1, list))
}

/// `struct.size(format)`
fn size(native: &Native, text: Value) -> Result<usize> {
    let text = native.string(&text, 1)?;
    let text = text.as_bytes();
    let (mut format, mut offset) = (Format::new(native, &text), 0);
    while let Some(field) = format.next_field()? {
        offset = match field {
            (Kind::ZeroEnded, _) => return Err(native.bad_argument(1, "option 's' has no fixed size")),
            (Kind::Characters, 0) => return Err(native.bad_argument(1, "option 'c0' has no fixed size")),
            (kind, size) => format.aligned(offset, kind, size) + size,
        };
    }
    Ok(offset)
}
