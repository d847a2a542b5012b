//! What a primary says of backups in its stream. A note is a `PING` with an argument, as those of quorum durability are.
//!
//! `keelkv-time MICROSECONDS` follows each turn's writes, before their replies. So a client's clock, if it is the
//! primary's, is past the stamp of every write that it has seen acknowledged, and before that of any that it has yet to send.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};

use super::read_claim;
use crate::event_loop::EventLoop;
use crate::host::Node;

const TIME_NOTE: &str = "keelkv-time ";
/// The series, and the offset from which the stream is not known to be shipped. Either may be `-`.
const SERIES_NOTE: &str = "keelkv-backup ";
/// With no write, stamps show that there has been none.
const IDLE_STAMP_PERIOD: Duration = Duration::from_millis(500);
const PLACE_STEP: SignedDuration = SignedDuration::from_millis(250);
const MOST_PLACES: usize = 4096;

#[derive(Default)]
pub struct Stamps {
    /// Every later one is later than this.
    pub latest: Timestamp,
    written_at: Option<Instant>,
    /// Where some stamps end, with the latest among them.
    places: VecDeque<(u64, Timestamp)>,
}

impl Stamps {
    fn add(&mut self, end: u64, time: Timestamp) {
        self.latest = self.latest.max(time);
        if let (Some(before), Some(last)) = (self.places.iter().nth_back(1), self.places.back())
            && last.1.duration_since(before.1) < PLACE_STEP
        {
            self.places.pop_back();
        } else if self.places.len() == MOST_PLACES {
            self.places = self.places.iter().copied().step_by(2).collect();
        }
        self.places.push_back((end, time));
    }

    /// Every write up to that time is before `offset`.
    pub fn time_at(&self, offset: u64) -> Option<Timestamp> {
        Some(self.places[self.places.partition_point(|&(end, _)| end <= offset).checked_sub(1)?].1)
    }

    fn last_end(&self) -> u64 {
        self.places.back().map_or(0, |&(end, _)| end)
    }

    pub fn release_before(&mut self, offset: u64) {
        self.places.drain(..self.places.partition_point(|&(end, _)| end <= offset).saturating_sub(1));
    }

    pub fn forget_places(&mut self) {
        self.places.clear();
    }
}

pub fn read_stamp(note: &[u8]) -> Option<Timestamp> {
    Timestamp::from_microsecond(str::from_utf8(note.strip_prefix(TIME_NOTE.as_bytes())?).ok()?.parse().ok()?).ok()
}

/// What replicas were last told, and what shows that there are new ones.
#[derive(Clone, Copy, PartialEq)]
pub struct Announcement {
    needed_offset: Option<u64>,
    online_replicas: usize,
    syncs: u64,
}

impl EventLoop {
    /// Call once a turn.
    #[inline]
    pub fn stamp_stream(&mut self) {
        let node = &mut self.node;
        node.backups.is_paused = node.backups.destination.is_some() && self.engine.is_paused();
        if node.may_owe_claim() && node.may_write_note() {
            node.note_slots();
        }
        if node.backups.tail.is_some() {
            let is_due = node.backups.claims.is_undated
                || node.backups.stamps.written_at.is_none_or(|at| node.clock.turn - at >= IDLE_STAMP_PERIOD);
            if is_due && node.may_write_note() { node.stamp() } else { node.stamp_writes() }
        }
    }
}

impl Node {
    /// For a shutdown. With no write to date, it must not put this server ahead of replicas that have caught up.
    pub fn stamp_last_moment(&mut self) {
        let is_alone = self.replication.replica_count() == 0;
        if is_alone && self.backups.tail.is_some() && self.effects.stream.is_on {
            self.stamp()
        } else {
            self.stamp_writes()
        }
    }

    fn stamp_writes(&mut self) {
        let has_undated = self.effects.changed_offset > self.backups.stamps.last_end();
        if has_undated && self.backups.tail.is_some() && self.effects.stream.is_on {
            self.stamp();
        }
    }

    fn stamp(&mut self) {
        self.note_slots();
        let time = self
            .now()
            .max(self.backups.stamps.latest.saturating_add(SignedDuration::from_micros(1)).unwrap_or_default());
        self.effects.stream.encode(&[b"PING", format!("{TIME_NOTE}{}", time.as_microsecond()).as_bytes()]);
        self.backups.stamps.add(self.effects.stream.offset(), time);
        self.backups.stamps.written_at = Some(self.clock.turn);
        self.date_claim(self.effects.stream.offset(), time);
    }

    /// Finding that moment is the hard part of undoing a flush.
    pub(super) fn log_moment_before_flush(&self) {
        if self.backups.tail.is_some() {
            let before = self.now().saturating_sub(SignedDuration::from_micros(1)).unwrap_or_default();
            self.log.notice(format_args!(
                "Keys are flushed. The moment before is {}",
                before.max(self.backups.stamps.latest)
            ));
        }
    }

    /// A replica that is to catch up needs an end that stands still, and so does a file that has been saved to stop.
    pub(super) fn may_write_note(&self) -> bool {
        self.effects.stream.is_on && !self.backups.is_paused && self.pause_reason().is_none() && !self.is_shutting_down
    }

    pub(super) fn announce_backups(&mut self) {
        let (online_replicas, syncs) = (self.replication.online_replica_count(), self.replication.counts.syncs());
        let news = Some(Announcement { needed_offset: self.backups.needed_offset, online_replicas, syncs });
        if self.backups.announced.is_none_or(|it| (it.online_replicas, it.syncs) != (online_replicas, syncs))
            && online_replicas > 0
        {
            self.backups.claims.repeat();
        }
        if self.may_write_note() && std::mem::replace(&mut self.backups.announced, news) != news && online_replicas > 0
        {
            let series = self.backups.destination.as_ref().map_or("-", |destination| &destination.name);
            let offset = self.backups.needed_offset.map_or("-".to_owned(), |offset| offset.to_string());
            self.effects.stream.encode(&[b"PING", format!("{SERIES_NOTE}{series} {offset}").as_bytes()]);
        }
    }

    /// Call when it is in this server's stream.
    pub fn hear_backup_note(&mut self, note: &[u8]) {
        let (start, end) =
            (self.replication.backlog().map_or(0, |backlog| backlog.start()), self.effects.stream.offset());
        if let Some(time) = read_stamp(note) {
            self.backups.stamps.add(end, time);
            self.date_claim(end, time);
        } else if let Some((shard, claim)) = read_claim(note) {
            self.hear_claim(shard, claim);
        } else if let Some((series, offset)) =
            str::from_utf8(note).ok().and_then(|note| note.strip_prefix(SERIES_NOTE)?.split_once(' '))
        {
            let offset = offset.parse::<u64>().ok().filter(|_| self.config.backup_continuous);
            // One that has just synchronised has less. The primary may soon have shipped that much.
            let least = start.max(self.backups.claims.whole_from);
            self.backups.needed_offset = offset.filter(|&offset| offset <= end).map(|offset| offset.max(least));
            self.backups.stamps.release_before(start);
            self.backups.claims.release_until(self.backups.needed_offset.unwrap_or(start));
            if series == "-" {
                self.backups.claims.forget_latest();
            }
            self.adopt_series(series);
        }
    }
}
