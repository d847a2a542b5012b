//! A snapshot on its way from the thread that encodes it to replicas' sockets, or to a backup's store.
//!
//! The thread waits for the slowest reader, so nothing touches the disk. But once that makes a client's write wait, it
//! goes on into a file.

use std::io::{self, Read, Write};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread;
use std::time::Duration;

use mio::Waker;

use crate::allocator;
use crate::tape::{SpoolPlace, Tape};

const MOST_MEMORY_BYTES: usize = 2 << 20;
const MOST_BYTES_A_WRITE: usize = 256 << 10;
const POLL_PERIOD: Duration = Duration::from_millis(1);

/// Of all transfers.
static MEMORY_BYTES: AtomicUsize = AtomicUsize::new(0);

#[inline]
pub fn memory_bytes() -> usize {
    MEMORY_BYTES.load(Relaxed)
}

pub struct Transfer {
    tape: Mutex<Tape>,
    place: SpoolPlace,
    waker: Arc<Waker>,
    /// What follows its last byte. With none, it is not sent until its length is known.
    pub end_mark: Option<String>,
    /// Set once all of it is on the tape.
    pub length: OnceLock<u64>,
    pub must_hurry: AtomicBool,
    /// Whether anything is read before all of it is on the tape.
    is_streamed: bool,
    /// It was to hurry, and its file has taken no more.
    pub is_full: AtomicBool,
    /// Its length will never be set.
    pub is_abandoned: AtomicBool,
}

impl Transfer {
    pub fn for_replicas(end_mark: Option<String>, place: SpoolPlace, waker: Arc<Waker>) -> Arc<Self> {
        Self::new(end_mark.is_some(), end_mark, place, waker)
    }

    pub fn for_store(place: SpoolPlace, waker: Arc<Waker>) -> Arc<Self> {
        Self::new(true, None, place, waker)
    }

    fn new(is_streamed: bool, end_mark: Option<String>, place: SpoolPlace, waker: Arc<Waker>) -> Arc<Self> {
        let (tape, must_hurry) = (Mutex::new(Tape::starting_at(0)), AtomicBool::new(!is_streamed));
        let (length, is_full, is_abandoned) = Default::default();
        Arc::new(Self { tape, place, waker, end_mark, length, must_hurry, is_streamed, is_full, is_abandoned })
    }

    fn with<R>(&self, work: impl FnOnce(&mut Tape) -> R) -> R {
        counting(self.tape.lock().unwrap_or_else(PoisonError::into_inner), work)
    }

    /// `None` while the thread has the tape, which may be for as long as a disk takes. It wakes the loop afterwards.
    pub fn try_with<R>(&self, work: impl FnOnce(&mut Tape) -> R) -> Option<R> {
        self.tape.try_lock().ok().map(|tape| counting(tape, work))
    }

    /// Returns false if there is no room yet.
    fn append(&self, bytes: &[u8]) -> io::Result<bool> {
        let appended = self.with(|tape| {
            let mut is_full = false;
            if self.must_hurry.load(Relaxed) {
                let spilled = tape.spill_down_to(MOST_MEMORY_BYTES / 2, &self.place);
                // With no disk to be had, it is clients that wait, unless the replica cannot be sent anything yet.
                is_full = spilled.is_err();
                spilled.or_else(|error| if self.is_streamed { Ok(()) } else { Err(error) })?;
            }
            self.is_full.store(is_full && tape.memory_bytes() >= MOST_MEMORY_BYTES, Relaxed);
            Ok((tape.memory_bytes() < MOST_MEMORY_BYTES).then(|| tape.append(bytes)).is_some())
        });
        // If this fails, the next tick finds the bytes.
        _ = self.waker.wake();
        appended
    }
}

impl Drop for Transfer {
    fn drop(&mut self) {
        MEMORY_BYTES.fetch_sub(self.tape.get_mut().unwrap_or_else(PoisonError::into_inner).memory_bytes(), Relaxed);
    }
}

fn counting<R>(mut tape: MutexGuard<Tape>, work: impl FnOnce(&mut Tape) -> R) -> R {
    let earlier_bytes = tape.memory_bytes();
    let result = work(&mut tape);
    MEMORY_BYTES.fetch_add(tape.memory_bytes().wrapping_sub(earlier_bytes), Relaxed);
    result
}

pub struct TransferSink<'a> {
    pub transfer: &'a Transfer,
    pub is_cancelled: &'a AtomicBool,
    pub length: u64,
}

impl Write for TransferSink<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let bytes = &bytes[..bytes.len().min(MOST_BYTES_A_WRITE)];
        // The loop frees the blocks.
        while !allocator::as_data(|| self.transfer.append(bytes))? {
            if self.is_cancelled.load(Relaxed) {
                return Err(io::Error::other("it was cancelled"));
            }
            thread::sleep(POLL_PERIOD);
        }
        self.length += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The one reader of a transfer, on a thread that may wait. It ends once the length is set and has been read.
pub struct TransferSource(pub Arc<Transfer>);

impl Read for TransferSource {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        let (transfer, mut bytes) = (&self.0, Vec::new());
        while !transfer.is_abandoned.load(Relaxed) {
            let offset = transfer.with(|tape| {
                let count = tape.read(tape.start(), output.len().min(MOST_BYTES_A_WRITE), &mut bytes)?;
                tape.release_before(tape.start() + count as u64);
                io::Result::Ok(tape.start())
            })?;
            if !bytes.is_empty() || transfer.length.get() == Some(&offset) {
                return bytes.as_slice().read(output);
            }
            thread::sleep(POLL_PERIOD);
        }
        Err(io::Error::other("it was cancelled"))
    }
}
