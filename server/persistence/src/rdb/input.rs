//! RDB's lengths and strings.
//!
//! ```text
//! length   00xxxxxx | 01xxxxxx xxxxxxxx | 0x80 + 4 bytes | 0x81 + 8 bytes          all big-endian
//! string   length, bytes | 0xC0 to 0xC2 + an integer of 1, 2 or 4 bytes | 0xC3, length, full length, LZF
//! ```

use std::borrow::Cow;

use keelkv_encodings::{Element, MOST_STRING_BYTES, lzf};

use super::prefix::*;
use super::source::Source;
use super::{Cause, Dialect};

/// A string, which is lent where it can be.
pub(super) enum Stored<'a> {
    Integer(i64),
    Bytes(Cow<'a, [u8]>),
}

impl Stored<'_> {
    #[inline]
    pub fn element(&self) -> Element<'_> {
        match self {
            Self::Integer(number) => Element::Integer(*number),
            Self::Bytes(bytes) => Element::Bytes(bytes),
        }
    }
}

pub(super) struct Input<S> {
    pub source: S,
    /// What is left for compressed strings to expand to.
    expansion_bytes: u64,
    /// In one collection, or one node of a list. Each takes far more memory than input until it is checked.
    pub most_elements: usize,
    pub dialect: Dialect,
}

impl<S: Source> Input<S> {
    pub fn new(source: S, most_expansion_bytes: u64) -> Self {
        Self { source, expansion_bytes: most_expansion_bytes, most_elements: usize::MAX, dialect: Dialect::Redis }
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Cause> {
        self.source.array()
    }

    #[inline]
    pub fn byte(&mut self) -> Result<u8, Cause> {
        self.array().map(|[byte]| byte)
    }

    #[inline]
    pub fn bytes(&mut self, length: u64) -> Result<Cow<'_, [u8]>, Cause> {
        if length > MOST_STRING_BYTES as u64 {
            return Err(Cause::Damaged("a string's length"));
        }
        self.source.bytes(length as usize)
    }

    #[inline]
    pub fn length(&mut self) -> Result<u64, Cause> {
        let first = self.byte()?;
        self.length_after(first)
    }

    #[inline]
    fn length_after(&mut self, first: u8) -> Result<u64, Cause> {
        match first {
            ..LENGTH_14 => Ok(first.into()),
            LENGTH_14..LENGTH_32 => Ok(u16::from_be_bytes([first - LENGTH_14, self.byte()?]).into()),
            LENGTH_32 => Ok(u32::from_be_bytes(self.array()?).into()),
            LENGTH_64 => Ok(u64::from_be_bytes(self.array()?)),
            _ => Err(Cause::Damaged("a length")),
        }
    }

    #[inline(always)]
    pub fn string(&mut self) -> Result<Stored<'_>, Cause> {
        Ok(match self.byte()? {
            INTEGER_8 => Stored::Integer(i8::from_le_bytes(self.array()?).into()),
            INTEGER_16 => Stored::Integer(i16::from_le_bytes(self.array()?).into()),
            INTEGER_32 => Stored::Integer(i32::from_le_bytes(self.array()?).into()),
            LZF => Stored::Bytes(self.compressed_string()?.into()),
            first => {
                let length = self.length_after(first)?;
                Stored::Bytes(self.bytes(length)?)
            }
        })
    }

    /// A string, spelled out if it is stored as an integer.
    #[inline]
    pub fn text(&mut self) -> Result<Cow<'_, [u8]>, Cause> {
        Ok(match self.string()? {
            Stored::Integer(number) => Element::Integer(number).to_vec().into(),
            Stored::Bytes(bytes) => bytes,
        })
    }

    /// Overwrites `kept` with a string that has to outlast the next read.
    #[inline]
    pub fn string_into(&mut self, kept: &mut Vec<u8>) -> Result<(), Cause> {
        kept.clear();
        match self.string()? {
            Stored::Integer(number) => kept.extend_from_slice(&Element::Integer(number).text()),
            Stored::Bytes(bytes) => kept.extend_from_slice(&bytes),
        }
        Ok(())
    }

    fn compressed_string(&mut self) -> Result<Vec<u8>, Cause> {
        let (stored_length, length) = (self.length()?, self.length()?);
        let left = self.expansion_bytes.checked_sub(length).filter(|_| length <= MOST_STRING_BYTES as u64);
        self.expansion_bytes = left.unwrap_or(0);
        let stored = self.bytes(stored_length)?;
        if left.is_none() {
            return Err(Cause::TooLarge);
        }
        lzf::decompress(&stored, length as usize).map_err(|_| Cause::Damaged("a compressed string"))
    }
}
