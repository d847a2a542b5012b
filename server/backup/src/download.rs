//! Reading objects one after another, with the next few on their way. Each is checked against its checksum.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::ops::Range;

use bytes::{Buf, Bytes};
use crc_fast::Digest;
use jiff::Timestamp;
use object_store::ObjectStoreExt;
use tokio::task::JoinHandle;

use crate::buffer::new_checksum;
use crate::client::runtime;
use crate::store::Store;

const MOST_REQUESTS_AHEAD: usize = 16;
const MOST_BYTES_AHEAD: u64 = 16 << 20;

/// An object, or the next part of one.
pub struct Chunk {
    pub name: String,
    pub range: Range<u64>,
    /// That of the whole object, if this is its end.
    pub checksum: Option<u64>,
    /// Of its own bytes.
    pub wanted: Range<usize>,
    /// What can be restored without it.
    pub last_good_time: Option<Timestamp>,
}

pub struct Download {
    store: Store,
    chunks: Box<dyn Iterator<Item = Chunk> + Send>,
    ahead: VecDeque<(Chunk, JoinHandle<object_store::Result<Bytes>>)>,
    checksum: Digest,
    unread: Bytes,
}

impl Download {
    pub fn new(store: &Store, chunks: impl Iterator<Item = Chunk> + Send + 'static) -> Self {
        let (ahead, unread) = Default::default();
        Self { store: store.patient(), chunks: Box::new(chunks), ahead, checksum: new_checksum(), unread }
    }

    fn ask_ahead(&mut self) -> io::Result<()> {
        while self.ahead.len() < MOST_REQUESTS_AHEAD
            && self.ahead.iter().map(|(chunk, _)| chunk.range.end - chunk.range.start).sum::<u64>() < MOST_BYTES_AHEAD
            && let Some(chunk) = self.chunks.next()
        {
            let (client, path, range) = (self.store.client(), self.store.path(&chunk.name), chunk.range.clone());
            self.ahead.push_back((chunk, runtime()?.spawn(async move { client?.get_range(&path?, range).await })));
        }
        Ok(())
    }

    fn next_chunk(&mut self) -> io::Result<Option<Bytes>> {
        self.ask_ahead()?;
        let Some((chunk, request)) = self.ahead.pop_front() else { return Ok(None) };
        let bytes = self.store.wait_to_read(&chunk.name, async { request.await? })?;
        let bytes = bytes.ok_or_else(|| io::Error::other(format!("{} is missing", self.store.url_of(&chunk.name))))?;
        self.checksum.update(&bytes);
        let cause = match chunk.checksum {
            _ if bytes.len() as u64 != chunk.range.end - chunk.range.start => "it is cut short",
            Some(checksum) if checksum != self.checksum.finalize_reset() => "its checksum does not match",
            _ => return Ok(Some(bytes.slice(chunk.wanted))),
        };
        let advice =
            chunk.last_good_time.map(|time| format!(". The last moment before it is {time}")).unwrap_or_default();
        Err(io::Error::other(format!("{} is damaged: {cause}{advice}", self.store.url_of(&chunk.name))))
    }
}

impl Read for Download {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        while self.unread.is_empty() {
            let Some(bytes) = self.next_chunk()? else { return Ok(0) };
            self.unread = bytes;
        }
        let count = output.len().min(self.unread.len());
        self.unread.copy_to_slice(&mut output[..count]);
        Ok(count)
    }
}
