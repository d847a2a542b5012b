//! A filter in pieces, as `BF.SCANDUMP` gives it and `BF.LOADCHUNK` takes it: a header, and then the layers' bytes.
//!
//! ```text
//! header   | items 8 | layers 4 | options 4 | expansion 4 | layer | layer | ...                 all little-endian
//! layer    | bytes 8 | bits 8 | items 8 | error rate 8 | bits an item 8 | hashes 4 | capacity 8 | size exponent 1 |
//! ```
//!
//! A cursor counts the bytes of all layers from 1. Each piece goes with the cursor that follows it.

use std::iter;

use super::{Bloom, BloomError, Layer, LayerHeader, admit};

const MOST_CHUNK_BYTES: usize = 16 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChunkError {
    /// The cursor is too small to follow so many bytes.
    BadCursor,
    OutsideLayers,
    PastEndOfLayer,
}

impl Bloom {
    /// The cursor that goes with the header.
    pub const FIRST_CURSOR: i64 = 1;

    pub fn header(&self) -> Vec<u8> {
        let mut out = self.items().to_le_bytes().to_vec();
        out.extend([self.layers.len() as u32, self.options, self.expansion].map(u32::to_le_bytes).as_flattened());
        for layer in &self.layers {
            let LayerHeader { capacity, items, error_rate, bits_an_item, hashes, bits, size_exponent } =
                *layer.header();
            let words = [layer.bytes.len() as u64, bits, items, error_rate.to_bits(), bits_an_item.to_bits()];
            out.extend(words.map(u64::to_le_bytes).as_flattened());
            out.extend(hashes.to_le_bytes());
            out.extend(capacity.to_le_bytes());
            out.push(size_exponent);
        }
        out
    }

    /// A filter with no bit set yet.
    pub fn from_header(mut header: &[u8], spare_bytes: usize) -> Result<Self, BloomError> {
        let rest = &mut header;
        let items = u64::from_le_bytes(take(rest)?);
        let [count, options, expansion] = [take(rest)?, take(rest)?, take(rest)?].map(u32::from_le_bytes);
        Self::check_outline(options, count.into())?;
        let outlines = (0..count).map(|_| take_layer(rest)).collect::<Result<Vec<_>, _>>()?;
        if !rest.is_empty() {
            return Err(BloomError::Damaged);
        }
        admit(0, outlines.iter().fold(0, |sum, (_, bytes)| sum.saturating_add(*bytes)), spare_bytes)?;
        let layers = outlines.into_iter().map(|(header, bytes)| Layer::new(header, vec![0; bytes as usize]));
        Self::assemble(options, expansion, items, layers.collect::<Result<_, _>>()?)
    }

    /// The bytes from `cursor`, with the cursor after them. `None` at the end.
    pub fn chunk_at(&self, cursor: i64) -> Option<(i64, &[u8])> {
        let (layer, offset) = self.locate(cursor)?;
        let chunk = self.layers[layer].bytes[offset..].chunks(MOST_CHUNK_BYTES).next()?;
        Some((cursor + chunk.len() as i64, chunk))
    }

    /// All that follows the header.
    pub fn chunks(&self) -> impl Iterator<Item = (i64, &[u8])> {
        iter::successors(self.chunk_at(Self::FIRST_CURSOR), |&(cursor, _)| self.chunk_at(cursor))
    }

    pub fn load_chunk(&mut self, cursor_after: i64, chunk: &[u8]) -> Result<(), ChunkError> {
        if cursor_after < (chunk.len() as i64).max(Self::FIRST_CURSOR) {
            return Err(ChunkError::BadCursor);
        }
        let (layer, offset) = self.locate(cursor_after - chunk.len() as i64).ok_or(ChunkError::OutsideLayers)?;
        let place = self.layers[layer].bytes.get_mut(offset..offset + chunk.len());
        place.ok_or(ChunkError::PastEndOfLayer)?.copy_from_slice(chunk);
        Ok(())
    }

    /// A layer's index, and an offset in it.
    fn locate(&self, cursor: i64) -> Option<(usize, usize)> {
        let mut offset = usize::try_from(cursor.checked_sub(Self::FIRST_CURSOR)?).ok()?;
        for (index, layer) in self.layers.iter().enumerate() {
            match offset.checked_sub(layer.bytes.len()) {
                Some(beyond) => offset = beyond,
                None => return Some((index, offset)),
            }
        }
        None
    }
}

/// With the number of its bytes.
fn take_layer(rest: &mut &[u8]) -> Result<(LayerHeader, u64), BloomError> {
    let bytes = u64::from_le_bytes(take(rest)?);
    let header = LayerHeader {
        bits: u64::from_le_bytes(take(rest)?),
        items: u64::from_le_bytes(take(rest)?),
        error_rate: f64::from_le_bytes(take(rest)?),
        bits_an_item: f64::from_le_bytes(take(rest)?),
        hashes: u32::from_le_bytes(take(rest)?),
        capacity: u64::from_le_bytes(take(rest)?),
        size_exponent: u8::from_le_bytes(take(rest)?),
    };
    if header.suits(bytes) { Ok((header, bytes)) } else { Err(BloomError::Damaged) }
}

fn take<const N: usize>(rest: &mut &[u8]) -> Result<[u8; N], BloomError> {
    let (&field, after) = rest.split_first_chunk().ok_or(BloomError::Damaged)?;
    *rest = after;
    Ok(field)
}
