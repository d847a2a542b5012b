//! A scalable Bloom filter: a chain of plain ones, of which only the last takes new items.
//!
//! Each layer has half the error rate of the one before, and the first has half of what was asked for, so their sum
//! stays below that. Hashing and sizing are RedisBloom's, since a filter's bits mean nothing under any other.

mod chunks;
mod layer;

#[cfg(test)]
mod tests;

pub use chunks::ChunkError;
use layer::Fingerprint;
pub use layer::{Layer, LayerHeader};

use crate::size_class;

/// RedisBloom loads no longer chain.
const MOST_LAYERS: usize = 999;
/// Of all layers together. Each is saved as a string.
const MOST_BYTES: u64 = crate::MOST_STRING_BYTES as u64;
/// Only a stored count can come near it.
const MOST_ITEMS: u64 = i64::MAX as u64;

/// RedisBloom's numbering.
mod option {
    pub const EXACT_SIZES: u32 = 1;
    pub const WIDE_HASH: u32 = 4;
    pub const NON_SCALING: u32 = 8;
    pub const ALL: u32 = 15;
}

/// What a new filter is to be like.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BloomPlan {
    pub error_rate: f64,
    pub capacity: u64,
    /// How many times the capacity of the last each new layer has. `None` if the filter is never to grow.
    pub expansion: Option<u32>,
}

impl BloomPlan {
    /// Also what is stored for a filter that never grows.
    pub const USUAL_EXPANSION: u32 = 2;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BloomError {
    /// It has reached its capacity, and may not grow.
    Full,
    /// It would have too many bytes, layers or items, or an error rate too small for a double.
    TooLarge,
    /// It would take more than the caller can spare.
    NoRoom,
    /// Stored parts contradict each other.
    Damaged,
    /// It has the 32-bit hash of RedisBloom's first releases.
    NarrowHash,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Bloom {
    options: u32,
    expansion: u32,
    layers: Vec<Layer>,
}

impl Bloom {
    /// Stands for a missing key. It contains nothing, and can take nothing.
    pub const ABSENT: Self = Self { options: 0, expansion: 0, layers: Vec::new() };

    pub fn new(plan: BloomPlan, spare_bytes: usize) -> Result<Self, BloomError> {
        let (scaling, error_rate) = match plan.expansion {
            Some(_) => (0, plan.error_rate / 2.0),
            None => (option::NON_SCALING, plan.error_rate),
        };
        let mut bloom = Self {
            options: option::EXACT_SIZES | option::WIDE_HASH | scaling,
            expansion: plan.expansion.unwrap_or(BloomPlan::USUAL_EXPANSION),
            layers: Vec::new(),
        };
        bloom.add_layer(plan.capacity, error_rate, spare_bytes)?;
        Ok(bloom)
    }

    /// Checks what a stored filter says of itself, before any of its layers is read.
    pub fn check_outline(options: u32, layers: u64) -> Result<(), BloomError> {
        if options > option::ALL || !(1..=MOST_LAYERS as u64).contains(&layers) {
            return Err(BloomError::Damaged);
        }
        if options & option::WIDE_HASH == 0 { Err(BloomError::NarrowHash) } else { Ok(()) }
    }

    /// A stored filter, which says that it has `items`.
    pub fn assemble(options: u32, expansion: u32, items: u64, layers: Vec<Layer>) -> Result<Self, BloomError> {
        Self::check_outline(options, layers.len() as u64)?;
        let counted = layers.iter().try_fold(0u64, |sum, layer| sum.checked_add(layer.header().items));
        if counted != Some(items) || items > MOST_ITEMS {
            return Err(BloomError::Damaged);
        }
        let bloom = Self { options, expansion, layers };
        if bloom.bit_bytes() as u64 <= MOST_BYTES { Ok(bloom) } else { Err(BloomError::TooLarge) }
    }

    pub fn is_absent(&self) -> bool {
        self.layers.is_empty()
    }

    pub fn contains(&self, item: &[u8]) -> bool {
        self.has(Fingerprint::of(item))
    }

    /// The last layer is the largest, and so the likeliest.
    fn has(&self, fingerprint: Fingerprint) -> bool {
        self.layers.iter().rev().any(|layer| layer.contains(fingerprint))
    }

    /// Returns whether the item is new. What a new layer takes comes off `spare_bytes`.
    pub fn insert(&mut self, item: &[u8], spare_bytes: &mut usize) -> Result<bool, BloomError> {
        let fingerprint = Fingerprint::of(item);
        if self.has(fingerprint) {
            return Ok(false);
        }
        if self.items() == MOST_ITEMS {
            return Err(BloomError::TooLarge);
        }
        let last = *self.layers.last().ok_or(BloomError::Full)?.header();
        if last.items >= last.capacity {
            let expansion = self.expansion().ok_or(BloomError::Full)?;
            let capacity = last.capacity.saturating_mul(expansion.into());
            *spare_bytes -= self.add_layer(capacity, last.error_rate / 2.0, *spare_bytes)?;
        }
        self.layers.last_mut().expect("it has a layer").insert(fingerprint);
        Ok(true)
    }

    /// Returns its size.
    fn add_layer(&mut self, capacity: u64, error_rate: f64, spare_bytes: usize) -> Result<usize, BloomError> {
        let header = LayerHeader::sized_for(capacity, error_rate).filter(|_| self.layers.len() < MOST_LAYERS);
        let header = header.ok_or(BloomError::TooLarge)?;
        let bytes = header.bits / 8;
        admit(self.bit_bytes() as u64, bytes, spare_bytes)?;
        self.layers.reserve_exact(1);
        self.layers.push(Layer::new(header, vec![0; bytes as usize])?);
        Ok(bytes as usize)
    }

    pub fn layers(&self) -> &[Layer] {
        &self.layers
    }

    /// How many insertions have found their item new.
    pub fn items(&self) -> u64 {
        self.layers.iter().map(|layer| layer.header().items).sum()
    }

    /// The count of items at which it grows, or is full.
    pub fn capacity(&self) -> u64 {
        self.layers.iter().fold(0, |sum, layer| sum.saturating_add(layer.header().capacity))
    }

    /// `None` if it never grows.
    pub fn expansion(&self) -> Option<u32> {
        (self.options & option::NON_SCALING == 0).then_some(self.expansion)
    }

    /// The options and the expansion, as [`assemble`](Self::assemble) takes them.
    pub fn stored_settings(&self) -> (u32, u32) {
        (self.options, self.expansion)
    }

    /// The size of all layers' bits.
    pub fn bit_bytes(&self) -> usize {
        self.layers.iter().map(|layer| layer.bytes().len()).sum()
    }

    pub fn memory_bytes(&self) -> usize {
        let bit_bytes: usize = self.layers.iter().map(|layer| size_class(layer.bytes().len())).sum();
        size_class(self.layers.capacity() * size_of::<Layer>()) + bit_bytes
    }
}

fn admit(held_bytes: u64, new_bytes: u64, spare_bytes: usize) -> Result<(), BloomError> {
    if held_bytes.saturating_add(new_bytes) > MOST_BYTES {
        return Err(BloomError::TooLarge);
    }
    if new_bytes <= spare_bytes as u64 { Ok(()) } else { Err(BloomError::NoRoom) }
}
