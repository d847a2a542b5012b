//! Shipping a primary's stream, one segment after another, from the backlog that its replicas read.

use std::fmt::Display;
use std::thread;
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};
use keelkv_backup::{Buffer, Catalog, Place, Run, Series, Window, new_id};

use super::job::{Job, Retries};
use crate::host::Node;
use crate::tape::Tape;

const SEGMENT_PERIOD: Duration = Duration::from_secs(2);
/// How much of a segment is copied before the loop polls again.
const SLICE_BYTES: usize = 256 << 10;
/// After a snapshot has failed. It doubles with each that follows, up to 64 times this.
const SNAPSHOT_RETRY_DELAY: Duration = Duration::from_secs(10);

/// The end of the log.
pub struct Tail {
    run: Run,
    stage: Stage,
    job: Option<Job<()>>,
    pub retries: Retries,
    /// Every write up to here is in the store, or was made before the run began.
    pub shipped_time: Timestamp,
    cut_at: Instant,
    bases: Bases,
    /// Another primary's run that is going on in the same series.
    pub rival: Option<String>,
}

/// The snapshots that the run goes on from.
#[derive(Clone, Copy)]
enum Bases {
    /// Until the store has been asked.
    Unknown,
    None,
    Taken {
        oldest: Timestamp,
        newest: Timestamp,
        is_outdated: bool,
    },
}

enum Stage {
    /// The store has yet to say what the run can follow.
    Unlinked,
    Unrecorded,
    Shipping {
        offset: u64,
        next: Option<Cut>,
    },
}

/// The next segment. It stays the same through retries, so that none overlaps another.
struct Cut {
    end: u64,
    time: Timestamp,
    gathered: Vec<u8>,
}

impl Tail {
    pub fn shipped_offset(&self) -> Option<u64> {
        if let Stage::Shipping { offset, .. } = self.stage { Some(offset) } else { None }
    }

    pub fn window(&self) -> Option<Window> {
        let Bases::Taken { oldest, .. } = self.bases else { return None };
        Some(Window { from: oldest, to: self.shipped_time })
    }

    /// A backup has been added.
    pub fn doubt_bases(&mut self) {
        match &mut self.bases {
            Bases::Taken { is_outdated, .. } => *is_outdated = true,
            bases => *bases = Bases::Unknown,
        }
    }
}

impl Node {
    pub(super) fn follow_continuous(&mut self) {
        let is_on = self.config.backup_continuous && self.backups.destination.is_some();
        let is_of_another_stream = |tail: &Tail| !self.replication.history().id.is(&tail.run.stream);
        if !is_on {
            (self.backups.tail, self.backups.needed_offset) = (None, None);
        } else if !self.writes_stream() || self.storage.is_loading() {
            self.backups.tail = None;
        } else if self.backups.tail.as_ref().map_or_else(|| !self.awaits_slots(), is_of_another_stream) {
            self.begin_stream();
            self.backups.needed_offset = self.backups.needed_offset.or(Some(self.effects.stream.offset()));
            self.begin_tail();
        }
    }

    fn begin_tail(&mut self) {
        let (history, began_at) = (self.replication.history(), self.now().max(self.backups.stamps.latest));
        let run = Run {
            id: new_id(began_at),
            began_at,
            stream: history.id.to_string(),
            branched_from: history.parent.map(|(id, offset)| Place { stream: id.to_string(), offset }),
            start: self.effects.stream.offset(),
            follows: None,
        };
        let (stage, retries, cut_at) = (Stage::Unlinked, Retries::default(), self.clock.turn);
        self.backups.tail = Some(Tail {
            run,
            stage,
            job: None,
            retries,
            shipped_time: began_at,
            cut_at,
            bases: Bases::Unknown,
            rival: None,
        });
        self.backups.destination.iter_mut().for_each(|destination| destination.listing.refresh());
        self.backups.claims.repeat();
        self.storage.is_due = true;
    }

    /// `shipped_offset` is how far the tail had come when the listing began.
    pub(super) fn compare_tail(&mut self, catalog: &Catalog, shipped_offset: Option<u64>) {
        let (now, Some(tail)) = (self.now(), &mut self.backups.tail) else { return };
        let rival = catalog.rival_of(&tail.run, now).map(|run| run.id.clone());
        if let Some(id) = rival.as_ref().filter(|_| rival != tail.rival) {
            self.log.warning(format_args!("Backups: the history has forked. Another primary writes log/{id}"));
        }
        tail.rival = rival;
        match shipped_offset.map(|offset| catalog.base_times(&tail.run, offset)) {
            Some(Ok(None)) => tail.bases = Bases::None,
            Some(Ok(Some((oldest, newest)))) => tail.bases = Bases::Taken { oldest, newest, is_outdated: false },
            Some(Err(cause)) => {
                self.log.warning(format_args!("Backups: log/{} cannot go on, since {cause}", tail.run.id));
                self.begin_tail();
            }
            None if matches!(tail.stage, Stage::Unlinked) => self.link_tail(catalog),
            None => {}
        }
    }

    fn link_tail(&mut self, catalog: &Catalog) {
        let (Some(tail), Some(backlog)) = (&mut self.backups.tail, self.replication.backlog()) else { return };
        let run = &mut tail.run;
        run.start = run.start.max(backlog.start());
        // The backlog may have more, from a time when writes were not stamped.
        let least_offset = self.backups.needed_offset.unwrap_or(self.backups.claims.whole_from);
        match catalog.link(run, least_offset.max(backlog.start())) {
            Some(earlier) => {
                let (id, beyond_bytes) = (run.follows.as_deref().unwrap_or_default(), earlier.end - run.start);
                self.log.notice(format_args!("Backups: log/{} goes on from log/{id}", run.id));
                if beyond_bytes > 0 {
                    self.log.warning(format_args!(
                        "Backups: the history has forked. This server lacks the last {beyond_bytes} bytes of log/{id}, up to {}",
                        earlier.time
                    ));
                }
                self.backups.stamps.latest = self.backups.stamps.latest.max(earlier.time);
            }
            None if catalog.has_log() => {
                self.log.warning(format_args!("Backups: log/{} begins after a gap, and needs a new snapshot", run.id));
                self.backups.counts.gaps += 1;
            }
            None => self.log.notice(format_args!("Backups: log/{} begins", run.id)),
        }
        (tail.stage, self.backups.needed_offset) = (Stage::Unrecorded, Some(run.start));
    }

    pub(super) fn advance_tail(&mut self) {
        let (now, Some(tail)) = (self.clock.turn, &mut self.backups.tail) else { return };
        match Job::take_outcome(&mut tail.job) {
            Some(Ok(())) => self.note_shipped(),
            Some(Err(error)) => {
                tail.retries.fail(&error, now, &self.log);
                self.backups.counts.store_errors += 1;
            }
            None => {}
        }
        let job = match self.backups.tail.as_ref().filter(|tail| tail.job.is_none() && tail.retries.may_try(now)) {
            Some(Tail { stage: Stage::Unrecorded, run, .. }) => {
                let run = run.clone();
                self.start_job(move |series| series.begin_run(&run))
            }
            Some(Tail { stage: Stage::Shipping { .. }, .. }) => self.ship_if_due(),
            _ => return,
        };
        if let Some(tail) = &mut self.backups.tail {
            tail.job = job;
        }
    }

    fn note_shipped(&mut self) {
        let (Some(tail), Some(destination)) = (&mut self.backups.tail, &mut self.backups.destination) else { return };
        tail.retries.succeed(&self.log);
        let offset = match &tail.stage {
            Stage::Shipping { offset, next: Some(cut) } => {
                tail.shipped_time = cut.time;
                self.backups.counts.shipped_bytes += cut.end - offset;
                cut.end
            }
            _ => {
                destination.listing.refresh();
                tail.run.start
            }
        };
        (tail.stage, self.backups.needed_offset) = (Stage::Shipping { offset, next: None }, Some(offset));
        self.backups.stamps.release_before(offset);
        self.backups.claims.release_until(offset);
    }

    /// Under quorum durability, only what is committed.
    fn shippable_offset(&self) -> u64 {
        self.replication.backlog().map_or(0, Tape::end).min(self.committed_offset())
    }

    fn ship_if_due(&mut self) -> Option<Job<()>> {
        let (limit, most_bytes) =
            (self.shippable_offset(), (self.backlog_slack_bytes() / 2).min(Series::MOST_SEGMENT_BYTES));
        let (tail, backlog) = (self.backups.tail.as_mut()?, self.replication.backlog()?);
        let Stage::Shipping { offset, next } = &mut tail.stage else { return None };
        let (start, end) = (*offset, limit.min(*offset + most_bytes));
        let is_due =
            self.clock.turn - tail.cut_at >= SEGMENT_PERIOD || self.is_shutting_down || end == start + most_bytes;
        if next.is_none() && is_due && end > start {
            let time = self.backups.stamps.time_at(end).unwrap_or(tail.run.began_at);
            *next = Some(Cut { end, time, gathered: Vec::new() });
            // What is left over is as old, and goes next.
            tail.cut_at = if end == limit { self.clock.turn } else { tail.cut_at };
        }
        let Cut { end, time, gathered } = next.as_mut()?;
        let lacked_bytes = (*end - start) as usize - gathered.len();
        gathered.reserve_exact(lacked_bytes);
        // It must keep up with the writes of a long turn.
        let slice_bytes = SLICE_BYTES.max((limit.saturating_sub(*end) / 8) as usize).min(lacked_bytes);
        match backlog.read(start + gathered.len() as u64, slice_bytes, gathered) {
            Ok(count) if count == lacked_bytes => {
                let (id, bytes, time) = (tail.run.id.clone(), Buffer::new(std::mem::take(gathered)), *time);
                let changes = self.backups.claims.between(start, *end);
                return self.start_job(move |series| {
                    series.write_changes(&id, changes)?;
                    series.write_segment(&id, start, bytes, time)
                });
            }
            Ok(_) => _ = self.storage.waker().wake(),
            Err(error) => self.give_up_unshipped(format_args!("it cannot be read back: {error}")),
        }
        None
    }

    #[inline]
    pub fn limit_unshipped(&mut self) {
        let Some(offset) = self.backups.needed_offset else { return };
        let memory_bytes = self.config.repl_backlog_size.saturating_add(self.backlog_slack_bytes());
        if self.effects.stream.offset().saturating_sub(offset)
            > memory_bytes.saturating_add(self.config.backup_spool_limit)
        {
            self.give_up_unshipped("it is over backup-spool-limit");
        }
    }

    /// Nothing more is kept until the store answers.
    pub fn give_up_unshipped(&mut self, cause: impl Display) {
        self.backups.needed_offset = None;
        if let Some(shipped_time) = self.backups.tail.as_ref().map(|tail| tail.shipped_time) {
            self.log.warning(format_args!(
                "Backups: dropping the log after {shipped_time}, which the store has not taken: {cause}"
            ));
            self.begin_tail();
            self.backups.tail.iter_mut().for_each(|tail| tail.shipped_time = shipped_time);
        }
    }

    pub(super) fn order_needed_backup(&mut self) {
        let (now, interval) = (self.now(), SignedDuration::from_secs(self.config.backup_interval.into()));
        let backups = &self.backups;
        let (Some(tail), Some(destination)) = (&backups.tail, &backups.destination) else { return };
        let is_too_soon = backups
            .last_failure
            .is_some_and(|(at, earlier)| self.clock.turn - at < SNAPSHOT_RETRY_DELAY * (1 << earlier.min(6)));
        match tail.bases {
            _ if is_too_soon || tail.retries.failure.is_some() || !backups.running.is_empty() => {}
            Bases::None => self.queue_backup(new_id(now), !destination.listing.catalog.manifests.is_empty()),
            Bases::Taken { newest, is_outdated: false, .. }
                if interval.is_positive() && now.duration_since(newest) >= interval =>
            {
                self.queue_backup(new_id(now), false);
            }
            _ => {}
        }
    }

    /// A restart can then go on with no gap.
    pub(super) fn ship_last_writes(&mut self, deadline: Instant) {
        while let Some(tail) =
            self.backups.tail.as_ref().filter(|tail| tail.shipped_offset() < Some(self.shippable_offset()))
        {
            if self.clock.turn >= deadline {
                return self
                    .log
                    .warning(format_args!("Backups: the store has not taken the log after {}", tail.shipped_time));
            }
            thread::sleep(Duration::from_millis(1));
            self.clock.turn = Instant::now();
            self.advance_listing();
            self.advance_tail();
        }
    }
}
