//! A request that outlives the buffer it was read from: queued in a transaction, or blocked.

use keelkv_encodings::size_class;

#[derive(Debug)]
pub struct Request {
    bytes: Box<[u8]>,
    lengths: Box<[usize]>,
}

impl Request {
    pub fn copy(words: &[&[u8]]) -> Self {
        Self { bytes: words.concat().into(), lengths: words.iter().map(|word| word.len()).collect() }
    }

    pub fn words(&self) -> Vec<&[u8]> {
        let mut rest = &*self.bytes;
        self.lengths.iter().map(|&length| rest.split_off(..length).expect("the lengths add up")).collect()
    }

    /// What it has allocated.
    pub fn memory_bytes(&self) -> usize {
        size_class(self.bytes.len()) + size_class(size_of_val(&*self.lengths))
    }
}
