//! Counts of bytes that go down by themselves, on whichever thread drops what they count.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

#[derive(Clone, Default)]
pub struct Gauge(Arc<AtomicUsize>);

impl Gauge {
    #[inline]
    pub fn bytes(&self) -> usize {
        self.0.load(Acquire)
    }

    pub(super) fn charge(&self, bytes: usize) -> Charge {
        self.0.fetch_add(bytes, Relaxed);
        Charge { gauge: self.clone(), bytes }
    }
}

pub(super) struct Charge {
    gauge: Gauge,
    bytes: usize,
}

impl Charge {
    #[inline]
    pub fn raise_to(&mut self, bytes: usize) {
        if bytes > self.bytes {
            self.gauge.0.fetch_add(bytes - self.bytes, Relaxed);
            self.bytes = bytes;
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.gauge.0.fetch_sub(self.bytes, Release);
    }
}
