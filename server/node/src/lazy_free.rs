//! The thread that frees large values.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::{io, thread};

use keelkv_keyspace::Garbage;

/// Its queue holds only what the keyspace held a moment ago, and so has that bound.
pub struct LazyFree {
    queue: mpsc::Sender<Garbage>,
    counts: Arc<Counts>,
}

#[derive(Default)]
struct Counts {
    pending_keys: AtomicUsize,
    pending_bytes: AtomicUsize,
    freed_keys: AtomicUsize,
}

impl LazyFree {
    pub fn start() -> io::Result<Self> {
        let (queue, received) = mpsc::channel::<Garbage>();
        let counts = Arc::<Counts>::default();
        let shared = Arc::clone(&counts);
        thread::Builder::new().name("lazy-free".to_owned()).spawn(move || {
            for garbage in received {
                let (keys, bytes) = (garbage.keys, garbage.estimated_bytes);
                drop(garbage);
                shared.freed_keys.fetch_add(keys, Relaxed);
                shared.pending_bytes.fetch_sub(bytes, Relaxed);
                shared.pending_keys.fetch_sub(keys, Relaxed);
            }
        })?;
        Ok(Self { queue, counts })
    }

    pub fn free(&self, garbage: Garbage) {
        self.counts.pending_keys.fetch_add(garbage.keys, Relaxed);
        self.counts.pending_bytes.fetch_add(garbage.estimated_bytes, Relaxed);
        self.queue.send(garbage).unwrap_or_else(|_| unreachable!("the thread lasts as long as its queue"));
    }

    pub fn pending_keys(&self) -> usize {
        self.counts.pending_keys.load(Relaxed)
    }

    #[inline]
    pub fn pending_bytes(&self) -> usize {
        self.counts.pending_bytes.load(Relaxed)
    }

    pub fn freed_keys(&self) -> usize {
        self.counts.freed_keys.load(Relaxed)
    }

    pub fn reset_stats(&self) {
        self.counts.freed_keys.store(0, Relaxed);
    }
}
