//! Work that waits for a store, and trying it again.

use std::io;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use mio::Waker;

use crate::log::Log;

const FIRST_RETRY_DELAY: Duration = Duration::from_millis(250);
const LONGEST_RETRY_DELAY: Duration = Duration::from_secs(4);

/// One that is dropped goes on, and its outcome is lost.
pub struct Job<T>(mpsc::Receiver<io::Result<T>>);

impl<T: Send + 'static> Job<T> {
    pub fn start(waker: Arc<Waker>, work: impl FnOnce() -> io::Result<T> + Send + 'static) -> Self {
        let (sender, receiver) = mpsc::channel();
        let own_sender = sender.clone();
        let started = keelkv_backup::spawn(move || {
            _ = sender.send(work());
            // If this fails, the next tick finds the outcome.
            _ = waker.wake();
        });
        _ = started.map_err(|error| own_sender.send(Err(error)));
        Self(receiver)
    }

    /// Once it has ended.
    pub fn outcome(&self) -> Option<io::Result<T>> {
        match self.0.try_recv() {
            Err(mpsc::TryRecvError::Disconnected) => Some(Err(io::Error::other("its thread has failed"))),
            received => received.ok(),
        }
    }

    pub fn wait_until(&self, deadline: Instant) {
        _ = self.0.recv_timeout(deadline.saturating_duration_since(Instant::now()));
    }

    /// As [`outcome`](Self::outcome), and it then empties the slot.
    pub fn take_outcome(slot: &mut Option<Self>) -> Option<io::Result<T>> {
        slot.as_ref()?.outcome().inspect(|_| *slot = None)
    }
}

/// How one kind of job has lately fared.
#[derive(Default)]
pub struct Retries {
    pub failure: Option<String>,
    delay: Duration,
    not_before: Option<Instant>,
}

impl Retries {
    pub fn may_try(&self, now: Instant) -> bool {
        self.not_before.is_none_or(|at| at <= now)
    }

    /// Only the first of a row is logged.
    pub fn fail(&mut self, error: &io::Error, now: Instant, log: &Log) {
        if self.failure.replace(error.to_string()).is_none() {
            log.warning(format_args!("Backups: {error}. It will be tried again"));
        }
        self.delay = (2 * self.delay).clamp(FIRST_RETRY_DELAY, LONGEST_RETRY_DELAY);
        self.not_before = Some(now + self.delay);
    }

    pub fn succeed(&mut self, log: &Log) {
        if std::mem::take(self).failure.is_some() {
            log.notice("Backups: the store works again");
        }
    }
}
