//! Backups: snapshots and the stream of writes, sent to object storage.
//!
//! `keelkv_backup` has the formats and the stores. The loop decides everything, and each step that waits for a store is
//! a [`Job`] on another thread.

mod claims;
mod describe;
mod job;
mod listing;
mod naming;
mod notes;
mod shipping;
mod snapshots;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use claims::Claims;
pub use claims::read_claim;
pub use describe::describe;
use jiff::Timestamp;
use job::Job;
use keelkv_backup::{Location, Series};
use keelkv_commands::BackupFacts;
use listing::Listing;
pub use notes::read_stamp;
use notes::{Announcement, Stamps};
use shipping::Tail;
use snapshots::Attempt;

use crate::host::Node;

const LONGEST_WAIT_AT_SHUTDOWN: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Backups {
    destination: Option<Destination>,
    /// For when `backup-series` gives none.
    own_series: Option<String>,
    /// While this server ships its stream.
    tail: Option<Tail>,
    stamps: Stamps,
    claims: Claims,
    /// The backlog keeps the stream from here on, which is not known to be in the store. A replica keeps it too, so as to
    /// ship it after a failover. Every write from here on has its stamp.
    pub needed_offset: Option<u64>,
    announced: Option<Announcement>,
    /// The first is under way, and the others wait for it.
    running: VecDeque<Attempt>,
    /// Newest first.
    failed: VecDeque<BackupFacts>,
    /// Unless one has succeeded since: when the last backup failed, and how many had before it.
    last_failure: Option<(Instant, u32)>,
    /// Clients are, as of this turn.
    is_paused: bool,
    pub counts: Counts,
}

struct Destination {
    location: Location,
    name: String,
    /// In cluster mode.
    shard: Option<String>,
    /// That of the whole series, to restore from.
    url: String,
    /// In cluster mode, the shard's part of it.
    series: Arc<Series>,
    listing: Listing,
}

impl Destination {
    fn new(location: Location, name: &str, shard: Option<String>) -> Self {
        let whole = Series::new(location.clone(), name);
        let (url, series) = (whole.url().to_owned(), shard.as_ref().map(|shard| whole.shard(shard)).unwrap_or(whole));
        Self { location, name: name.to_owned(), shard, url, series: Arc::new(series), listing: Listing::new() }
    }
}

#[derive(Default)]
pub struct Counts {
    completed: u64,
    failed: u64,
    store_errors: u64,
    shipped_bytes: u64,
    gaps: u64,
}

impl Node {
    /// Acts on directives, on this server's role, and on jobs that have ended. Call it between requests.
    #[inline]
    pub fn review_backups(&mut self) {
        if !self.config.backup_url.is_empty() || self.backups.destination.is_some() {
            self.follow_destination();
            self.follow_continuous();
            self.follow_slots();
            self.advance_backup();
            self.advance_listing();
            self.advance_tail();
            self.order_needed_backup();
            self.announce_backups();
        }
    }

    fn follow_destination(&mut self) {
        let is_wanted =
            !self.config.backup_url.is_empty() && self.sentinel.is_none() && !self.storage.is_reading_files();
        if is_wanted && self.config.backup_series.is_empty() && self.backups.own_series.is_none() {
            self.find_own_series();
        }
        let (config, shard) = (&self.config, self.shard_name());
        let given = Some(&config.backup_series).filter(|name| !name.is_empty());
        let name =
            given.or(self.backups.own_series.as_ref()).filter(|_| is_wanted || self.backups.destination.is_some());
        let name = name.filter(|_| !config.backup_url.is_empty());
        let location = || Location {
            url: config.backup_url.clone(),
            endpoint: config.backup_endpoint.clone(),
            credentials: config.backup_credentials.clone(),
        };
        match (&mut self.backups.destination, name) {
            (Some(present), Some(name))
                if (&present.location.url, &present.location.endpoint, &present.name, &present.shard)
                    == (&config.backup_url, &config.backup_endpoint, name, &shard) =>
            {
                if present.location.credentials != config.backup_credentials {
                    (present.location, present.series) = (location(), Destination::new(location(), name, shard).series);
                    present.listing.refresh();
                }
            }
            (None, None) => {}
            (_, name) => {
                let destination = name.map(|name| Destination::new(location(), name, shard));
                destination.iter().for_each(|it| self.log.notice(format_args!("Backups go to {}", it.series.url())));
                self.backups.claims.repeat();
                (self.backups.destination, self.backups.tail, self.backups.announced) = (destination, None, None);
                while !self.backups.running.is_empty() {
                    self.fail_backup("the place for backups has changed");
                }
            }
        }
    }

    /// Call once the loop has ended.
    pub fn finish_backups(&mut self) {
        let (deadline, upload) = (Instant::now() + LONGEST_WAIT_AT_SHUTDOWN, self.abandon_upload());
        self.ship_last_writes(deadline);
        // It takes its parts out of the store again.
        upload.iter().for_each(|job| job.wait_until(deadline));
    }

    /// The data is about to stop being what the stream so far has made.
    pub fn forget_unshipped(&mut self) {
        (self.backups.needed_offset, self.backups.tail) = (None, None);
        self.backups.stamps.forget_places();
        self.backups.claims = Claims::default();
        self.fail_unconfirmed_backup();
    }

    fn now(&self) -> Timestamp {
        Timestamp::from_microsecond(self.clock.now_us() as i64).unwrap_or_default()
    }

    fn start_job<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Series) -> std::io::Result<T> + Send + 'static,
    ) -> Option<Job<T>> {
        let series = Arc::clone(&self.backups.destination.as_ref()?.series);
        Some(Job::start(self.storage.waker(), move || work(&series)))
    }
}
