//! One plain Bloom filter. An item's bits are `start + n × step`, wrapped at 64 bits and then at the layer's size.

use super::BloomError;
use crate::murmur::murmur_hash_64a;

const SEED: u64 = 0xC6A4_A793_5BD1_E995;

// Both are cut to RedisBloom's 15 digits. Exact ones would round some sizes the other way.
#[allow(clippy::approx_constant)]
const LN_2: f64 = 0.693_147_180_559_945;
const LN_2_SQUARED: f64 = 0.480_453_013_918_201;

/// What the smallest error rate that a double holds calls for.
const MOST_HASHES: u32 = 1075;

#[derive(Clone, Copy)]
pub(super) struct Fingerprint {
    start: u64,
    step: u64,
}

impl Fingerprint {
    pub fn of(item: &[u8]) -> Self {
        let start = murmur_hash_64a(item, SEED);
        Self { start, step: murmur_hash_64a(item, start) }
    }
}

/// All that is stored of a layer besides its bits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LayerHeader {
    pub capacity: u64,
    pub items: u64,
    pub error_rate: f64,
    pub bits_an_item: f64,
    pub hashes: u32,
    pub bits: u64,
    /// Unless it is zero, the layer has two to this power bits, whatever `bits` says. Old releases sized layers so.
    pub size_exponent: u8,
}

impl LayerHeader {
    /// `None` if no layer can be so.
    pub(super) fn sized_for(capacity: u64, error_rate: f64) -> Option<Self> {
        let bits_an_item = -error_rate.ln() / LN_2_SQUARED;
        let bits = ((capacity as f64 * bits_an_item) as u64).max(1).checked_next_multiple_of(64)?;
        let hashes = hashes_for(bits_an_item);
        let header = Self { capacity, items: 0, error_rate, bits_an_item, hashes, bits, size_exponent: 0 };
        (capacity > 0 && header.suits(bits / 8)).then_some(header)
    }

    /// How many bits are in use.
    pub fn modulus(&self) -> u64 {
        if self.size_exponent == 0 { self.bits } else { 1u64.unbounded_shl(self.size_exponent.into()) }
    }

    pub(super) fn suits(&self, bytes: u64) -> bool {
        (1..=bytes.saturating_mul(8)).contains(&self.modulus())
            && (1..=MOST_HASHES).contains(&self.hashes)
            && self.hashes == hashes_for(self.bits_an_item)
            && self.error_rate > 0.0
            && self.error_rate < 1.0
    }

    /// The index of each of an item's bytes, and its bit there.
    #[inline]
    fn places(&self, Fingerprint { start, step }: Fingerprint) -> impl Iterator<Item = (usize, u8)> + use<> {
        let modulus = self.modulus();
        let bits = (0..u64::from(self.hashes)).map(move |n| start.wrapping_add(n.wrapping_mul(step)) % modulus);
        bits.map(|bit| ((bit / 8) as usize, 1 << (bit % 8)))
    }
}

fn hashes_for(bits_an_item: f64) -> u32 {
    (LN_2 * bits_an_item).ceil() as u32
}

#[derive(Clone, Debug, PartialEq)]
pub struct Layer {
    header: LayerHeader,
    pub(super) bytes: Box<[u8]>,
}

impl Layer {
    pub fn new(header: LayerHeader, bytes: Vec<u8>) -> Result<Self, BloomError> {
        if header.suits(bytes.len() as u64) {
            Ok(Self { header, bytes: bytes.into() })
        } else {
            Err(BloomError::Damaged)
        }
    }

    pub fn header(&self) -> &LayerHeader {
        &self.header
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    #[inline]
    pub(super) fn contains(&self, fingerprint: Fingerprint) -> bool {
        self.header.places(fingerprint).all(|(index, bit)| self.bytes[index] & bit != 0)
    }

    #[inline]
    pub(super) fn insert(&mut self, fingerprint: Fingerprint) {
        self.header.places(fingerprint).for_each(|(index, bit)| self.bytes[index] |= bit);
        self.header.items += 1;
    }
}
