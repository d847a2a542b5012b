//! Bytes on their way to a store. They are counted, so that they never cause a key's eviction.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use crc_fast::{CrcAlgorithm, Digest};
use object_store::PutPayload;

static BUFFERED_BYTES: AtomicUsize = AtomicUsize::new(0);

#[inline]
pub fn buffered_bytes() -> usize {
    BUFFERED_BYTES.load(Relaxed)
}

pub struct Buffer(Vec<u8>);

impl Buffer {
    pub fn new(bytes: Vec<u8>) -> Self {
        BUFFERED_BYTES.fetch_add(bytes.capacity(), Relaxed);
        Self(bytes)
    }

    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.0
    }

    pub(crate) fn truncate(&mut self, length: usize) {
        self.0.truncate(length);
    }

    pub(crate) fn into_payload(self) -> PutPayload {
        Bytes::from_owner(self).into()
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        BUFFERED_BYTES.fetch_sub(self.0.capacity(), Relaxed);
    }
}

/// CRC-64/NVME, as S3 has it.
pub fn new_checksum() -> Digest {
    Digest::new(CrcAlgorithm::Crc64Nvme)
}

pub fn checksum_of(bytes: &[u8]) -> u64 {
    crc_fast::checksum(CrcAlgorithm::Crc64Nvme, bytes)
}
