//! Writing an object of any size as it is read, in parts.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::time::Duration;

use object_store::{MultipartUpload, ObjectStoreExt};

use crate::buffer::{Buffer, new_checksum};
use crate::client::runtime;
use crate::store::Store;

/// S3's limits.
const LEAST_PART_BYTES: u64 = 5 << 20;
const MOST_PARTS: u64 = 10_000;
/// One more is being filled meanwhile.
const PARTS_IN_FLIGHT: usize = 2;

/// A store that has failed would keep the error waiting.
const ABORT_TIME: Duration = Duration::from_secs(2);

struct Parts<R> {
    source: R,
    /// Some stores need all but the last to be the same.
    part_bytes: usize,
    total_bytes: u64,
    checksum: crc_fast::Digest,
}

impl<R: Read> Parts<R> {
    fn next(&mut self) -> io::Result<Buffer> {
        let (mut part, mut length) = (Buffer::new(vec![0; self.part_bytes]), 0);
        while length < self.part_bytes
            && let count @ 1.. = self.source.read(&mut part.bytes_mut()[length..])?
        {
            length += count;
        }
        part.truncate(length);
        self.checksum.update(part.as_ref());
        self.total_bytes += length as u64;
        Ok(part)
    }
}

/// Returns its size and checksum. It may be three times `expected_bytes`. If this fails, there is no such object.
pub fn upload(store: &Store, name: &str, source: impl Read, expected_bytes: u64) -> io::Result<(u64, u64)> {
    let part_bytes = LEAST_PART_BYTES.max(3 * expected_bytes / MOST_PARTS) as usize;
    let mut parts = Parts { source, part_bytes, total_bytes: 0, checksum: new_checksum() };
    let first = parts.next()?;
    if first.as_ref().len() < part_bytes {
        store.write(name, first.into_payload())?;
    } else {
        let mut upload =
            store.wait("write", name, async { store.client()?.put_multipart(&store.path(name)?).await })?;
        if let Err(error) = send_parts(store, name, &mut *upload, first, &mut parts) {
            _ = runtime()?.block_on(async { tokio::time::timeout(ABORT_TIME, upload.abort()).await });
            return Err(error);
        }
    }
    Ok((parts.total_bytes, parts.checksum.finalize()))
}

fn send_parts(
    store: &Store,
    name: &str,
    upload: &mut dyn MultipartUpload,
    mut part: Buffer,
    parts: &mut Parts<impl Read>,
) -> io::Result<()> {
    let mut in_flight = VecDeque::new();
    let finish = |request: tokio::task::JoinHandle<_>| store.wait("write", name, async { request.await? });
    while !part.as_ref().is_empty() {
        let has_no_room = in_flight.len() == PARTS_IN_FLIGHT;
        in_flight.pop_front_if(|_| has_no_room).map_or(Ok(()), finish)?;
        in_flight.push_back(runtime()?.spawn(upload.put_part(part.into_payload())));
        part = parts.next()?;
    }
    in_flight.into_iter().try_for_each(finish)?;
    store.wait("write", name, upload.complete()).map(drop)
}
