//! Bloom filters, which are always boxed. A missing key reads as [`Bloom::ABSENT`].

use keelkv_encodings::{Bloom, BloomError, ChunkError, Shared};

use super::{Edit, Large, Packed, Value, WrongType};
use crate::Db;

pub(super) static ABSENT: Bloom = Bloom::ABSENT;

pub struct BloomMut<'a>(Edit<'a>);

impl BloomMut<'_> {
    pub fn exists(&mut self) -> bool {
        self.filter().is_some()
    }

    /// For a key that does not exist yet.
    pub fn create(&mut self, bloom: Bloom) {
        self.0.entry.set_boxed(Shared::new(Large::Bloom(bloom)));
        *self.0.changes += 1;
    }

    /// See [`Bloom::insert`].
    pub fn insert(&mut self, item: &[u8], spare_bytes: &mut usize) -> Result<bool, BloomError> {
        let is_new = self.filter().ok_or(BloomError::Full)?.insert(item, spare_bytes)?;
        Ok(self.0.count_if(is_new))
    }

    pub fn load_chunk(&mut self, cursor_after: i64, chunk: &[u8]) -> Result<(), ChunkError> {
        self.filter().ok_or(ChunkError::OutsideLayers)?.load_chunk(cursor_after, chunk)?;
        *self.0.changes += 1;
        Ok(())
    }

    fn filter(&mut self) -> Option<&mut Bloom> {
        match self.0.entry.boxed_mut() {
            Some(Large::Bloom(bloom)) => Some(bloom),
            _ => None,
        }
    }
}

impl Db<'_> {
    pub fn bloom(&mut self, key: &[u8]) -> Result<&Bloom, WrongType> {
        match self.read(key) {
            Some(Value::Bloom(bloom)) => Ok(bloom),
            Some(_) => Err(WrongType),
            None => Ok(&ABSENT),
        }
    }

    pub fn edit_bloom<R>(&mut self, key: &[u8], change: impl FnOnce(&mut BloomMut) -> R) -> Result<R, WrongType> {
        self.edit(key, Packed::AbsentBloom, |edit| change(&mut BloomMut(edit)))
    }
}
