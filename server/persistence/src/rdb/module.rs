//! Modules' data, of which keelkv has only RedisBloom's Bloom filter.
//!
//! ```text
//! value    | type: nine letters of 6 bits, version: 10 bits | fields, each led by its kind | 0 |
//! filter   | items | layers | options | expansion, from version 4 | layer | layer | ...
//! layer    | capacity | error rate | hashes | bits an item | bits | size exponent | bytes | items |
//! ```

use std::io::Write;
use std::ops::RangeInclusive;

use keelkv_encodings::{Bloom, BloomError, BloomPlan, Layer, LayerHeader};
use keelkv_keyspace::{Entry, KeyBuilder, ValueType};

use super::Cause;
use super::input::Input;
use super::output::Output;
use super::source::Source;

const LETTERS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const VERSION_BITS: u32 = 10;

/// Earlier ones have no options, and so the 32-bit hash.
const BLOOM_VERSIONS: RangeInclusive<u64> = 2..=VERSION_WITH_EXPANSION;
const VERSION_WITH_EXPANSION: u64 = 4;

const DAMAGED: Cause = Cause::Damaged("a Bloom filter");

/// What leads a field.
mod kind {
    pub const END: u8 = 0;
    pub const SIGNED: u8 = 1;
    pub const UNSIGNED: u8 = 2;
    pub const DOUBLE: u8 = 4;
    pub const STRING: u8 = 5;
}

fn name_in(id: u64) -> String {
    (0..9).rev().map(|place| char::from(LETTERS[(id >> (VERSION_BITS + 6 * place)) as usize % 64])).collect()
}

fn id_of(name: &str, version: u64) -> u64 {
    let number = |letter| LETTERS.iter().position(|&known| known == letter).expect("a letter of a type's name") as u64;
    name.bytes().fold(0, |id, letter| id << 6 | number(letter)) << VERSION_BITS | version
}

/// For the encoding before fields had kinds.
pub(super) fn refuse(input: &mut Input<impl Source>) -> Cause {
    input.length().map_or_else(|cause| cause, |id| Cause::Module(name_in(id)))
}

/// Passes over what a module saves outside any key, if that is nothing, or only counts of zero.
pub(super) fn skip_empty_state(input: &mut Input<impl Source>) -> Result<(), Cause> {
    let id = input.length()?;
    let (_kind, _is_before_or_after_keys) = (input.length()?, input.length()?);
    loop {
        match input.byte()? {
            kind::END => return Ok(()),
            kind::SIGNED | kind::UNSIGNED if input.length()? == 0 => {}
            _ => return Err(Cause::Module(name_in(id))),
        }
    }
}

pub(super) fn read_value(input: &mut Input<impl Source>, key: KeyBuilder) -> Result<Entry, Cause> {
    let id = input.length()?;
    let (name, version) = (name_in(id), id % (1 << VERSION_BITS));
    if name != ValueType::Bloom.name() {
        return Err(Cause::Module(name));
    }
    if !BLOOM_VERSIONS.contains(&version) {
        return Err(Cause::Unsupported("another version of RedisBloom's encoding"));
    }
    let (items, count, options) = (unsigned(input)?, unsigned(input)?, unsigned(input)?);
    let expansion = if version < VERSION_WITH_EXPANSION { BloomPlan::USUAL_EXPANSION } else { unsigned(input)? };
    Bloom::check_outline(options, count)?;
    let layers = (0..count).map(|_| read_layer(input)).collect::<Result<_, _>>()?;
    expect(input, kind::END)?;
    Ok(key.bloom(Bloom::assemble(options, expansion, items, layers)?))
}

fn read_layer(input: &mut Input<impl Source>) -> Result<Layer, Cause> {
    let (capacity, error_rate, hashes) = (unsigned(input)?, double(input)?, unsigned(input)?);
    let (bits_an_item, bits, size_exponent) = (double(input)?, unsigned(input)?, unsigned(input)?);
    expect(input, kind::STRING)?;
    let (bytes, items) = (input.text()?.into_owned(), unsigned(input)?);
    Ok(Layer::new(LayerHeader { capacity, items, error_rate, bits_an_item, hashes, bits, size_exponent }, bytes)?)
}

fn expect(input: &mut Input<impl Source>, kind: u8) -> Result<(), Cause> {
    if input.byte()? == kind { Ok(()) } else { Err(DAMAGED) }
}

fn unsigned<T: TryFrom<u64>>(input: &mut Input<impl Source>) -> Result<T, Cause> {
    expect(input, kind::UNSIGNED)?;
    input.length()?.try_into().map_err(|_| DAMAGED)
}

fn double(input: &mut Input<impl Source>) -> Result<f64, Cause> {
    expect(input, kind::DOUBLE)?;
    input.array().map(f64::from_le_bytes)
}

impl From<BloomError> for Cause {
    fn from(error: BloomError) -> Self {
        match error {
            BloomError::NarrowHash => Self::Unsupported("a Bloom filter with a 32-bit hash"),
            BloomError::TooLarge | BloomError::NoRoom => Self::Unsupported("a Bloom filter of over 2 GB"),
            BloomError::Damaged | BloomError::Full => DAMAGED,
        }
    }
}

pub(super) fn write_bloom(out: &mut Output<impl Write>, bloom: &Bloom) {
    let (options, expansion) = bloom.stored_settings();
    out.length(id_of(ValueType::Bloom.name(), VERSION_WITH_EXPANSION) as usize);
    write_unsigned(out, &[bloom.items(), bloom.layers().len() as u64, options.into(), expansion.into()]);
    for layer in bloom.layers() {
        let header = layer.header();
        write_unsigned(out, &[header.capacity]);
        write_double(out, header.error_rate);
        write_unsigned(out, &[header.hashes.into()]);
        write_double(out, header.bits_an_item);
        write_unsigned(out, &[header.bits, header.size_exponent.into()]);
        out.byte(kind::STRING);
        out.string(layer.bytes());
        write_unsigned(out, &[header.items]);
    }
    out.byte(kind::END);
}

fn write_unsigned(out: &mut Output<impl Write>, numbers: &[u64]) {
    for &number in numbers {
        out.byte(kind::UNSIGNED);
        out.length(number as usize);
    }
}

fn write_double(out: &mut Output<impl Write>, number: f64) {
    out.byte(kind::DOUBLE);
    out.bytes(&number.to_le_bytes());
}
