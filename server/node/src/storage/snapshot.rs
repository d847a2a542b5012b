//! The one snapshot that runs at a time: beginning it, feeding its thread, and ending it.

use std::io;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use keelkv_commands::{Purpose, REDIS_VERSION, VERSION};
use keelkv_keyspace::{Batch, Keyspace};
use keelkv_persistence::{Format, Header, rdb};
use keelkv_topology::cluster::Slots;

use super::Event;
use super::writer::{Control, Destination, Order};
use crate::allocator;
use crate::event_loop::EventLoop;
use crate::host::Node;
use crate::transfer::Transfer;

/// How long the walk may hold the loop before it polls again.
const SLICE: Duration = Duration::from_micros(250);
/// Covers what the loop allocates for a job: its thread, channel and order.
pub const JOB_BYTES: usize = 64 << 10;

pub struct Job {
    pub purpose: Purpose,
    pub began_at: Instant,
    pub total_keys: u64,
    /// The keyspace's count of changes when it began.
    changes: u64,
    /// `None` once it is cancelled.
    batches: Option<mpsc::Sender<Batch>>,
    control: Arc<Control>,
    thread: Option<JoinHandle<()>>,
    /// The count of written keys when parked clients last tried again.
    keys_at_unparking: u64,
}

impl Job {
    pub fn is_cancelled(&self) -> bool {
        self.batches.is_none()
    }

    pub fn written_keys(&self) -> u64 {
        self.control.written_keys.load(Acquire)
    }

    fn rouse(&self) {
        self.thread.iter().for_each(|thread| thread.thread().unpark());
    }
}

impl Node {
    pub(super) fn begin_due_snapshot(&mut self, keyspace: &mut Keyspace) {
        let delay_us = self.config.rdb_key_save_delay;
        if self.unfinished_transfer().is_none() {
            self.cancel_snapshot(keyspace, Purpose::Sync);
        }
        if !self.backups.is_encoding() {
            self.cancel_snapshot(keyspace, Purpose::Backup);
        }
        if !self.is_encoding_export() {
            self.cancel_snapshot(keyspace, Purpose::Export);
        }
        if let Some(job) = &self.storage.job {
            if job.control.key_delay_us.swap(delay_us, Relaxed) != delay_us {
                job.rouse();
            }
            if job.purpose == Purpose::Backup {
                self.let_other_snapshots_by(keyspace);
            }
        } else if !keyspace.has_snapshot() {
            // A save that a client has asked for goes first, since a rewrite that fails can be due again at once.
            let is_save_wanted =
                self.storage.saves.is_asked_for() || (self.is_save_due(keyspace) && !self.is_rewrite_due());
            if let Some(terms) = self.due_snapshot_terms().filter(|_| !self.storage.saves.is_asked_for()) {
                let transfer = self.begin_transfer(terms);
                let order = self.transfer_order(keyspace, transfer, terms.dialect, terms.has_keys);
                self.begin_snapshot(keyspace, Purpose::Sync, order);
            } else if !self.storage.saves.is_asked_for()
                && let Some(transfer) = self.begin_due_upload(keyspace)
            {
                let order = self.transfer_order(keyspace, transfer, self.config.rdb_field_deadlines_format, true);
                self.begin_snapshot(keyspace, Purpose::Backup, order);
            } else if is_save_wanted && !self.storage.is_loading {
                let order = self.begin_save(keyspace);
                self.begin_snapshot(keyspace, Purpose::Save, order);
            } else if self.is_rewrite_due() {
                let order = self.begin_rewrite(keyspace);
                self.begin_snapshot(keyspace, Purpose::Rewrite, order);
            } else if let Some((slots, transfer)) = self.begin_due_export() {
                self.begin_export_snapshot(keyspace, &slots, transfer);
            }
        }
    }

    /// A slow store may keep a save by rule waiting, but not one that somebody is waiting for.
    fn let_other_snapshots_by(&mut self, keyspace: &Keyspace) {
        if self.storage.saves.is_asked_for() || self.due_snapshot_terms().is_some() {
            self.make_way_for_clients();
        } else if self.is_save_due(keyspace) || self.is_rewrite_due() {
            self.hurry_backup();
        }
    }

    fn transfer_order(
        &self,
        keyspace: &Keyspace,
        transfer: Arc<Transfer>,
        dialect: rdb::Dialect,
        has_keys: bool,
    ) -> Order {
        let options = rdb::WriteOptions { compresses: self.config.rdbcompression, has_checksum: true, dialect };
        Order {
            destination: Destination::Transfer { transfer, has_keys },
            format: Format::Rdb(options),
            header: self.snapshot_header(keyspace, Purpose::Sync),
            syncs_as_it_grows: false,
        }
    }

    fn begin_snapshot(&mut self, keyspace: &mut Keyspace, purpose: Purpose, order: Order) {
        keyspace.begin_snapshot(self.snapshot_budget_bytes());
        let total_keys = order.header.databases.iter().map(|database| database.keys as u64).sum();
        self.start_writer(keyspace, purpose, order, total_keys);
    }

    /// Every node has its own libraries, so they stay behind.
    fn begin_export_snapshot(&mut self, keyspace: &mut Keyspace, slots: &Slots, transfer: Arc<Transfer>) {
        let order = Order {
            destination: Destination::Transfer { transfer, has_keys: true },
            format: Format::Commands { has_timestamp: false },
            header: Header { libraries: Vec::new(), ..self.snapshot_header(keyspace, Purpose::Export) },
            syncs_as_it_grows: false,
        };
        keyspace.begin_snapshot_of(slots.iter(), self.snapshot_budget_bytes());
        let keys_in = |database| slots.iter().map(|slot| keyspace.keys_in_slot(database, slot) as u64).sum::<u64>();
        let total_keys = order.header.databases.iter().map(|database| keys_in(database.index)).sum();
        self.start_writer(keyspace, Purpose::Export, order, total_keys);
    }

    fn start_writer(&mut self, keyspace: &Keyspace, purpose: Purpose, order: Order, total_keys: u64) {
        let ((sender, batches), control) = (mpsc::channel(), Arc::<Control>::default());
        control.key_delay_us.store(self.config.rdb_key_save_delay, Relaxed);
        let (shared, notifier) = (Arc::clone(&control), self.storage.notifier.clone());
        let thread = thread::Builder::new().name("snapshot".to_owned()).spawn(move || {
            let outcome = allocator::as_buffers(|| order.write_batches(batches, &shared, &notifier));
            notifier.notify(Event::SnapshotEnded(outcome));
        });
        let thread = thread.map_err(|error| self.storage.notifier.notify(Event::SnapshotEnded(Err(error)))).ok();
        self.storage.job = Some(Job {
            purpose,
            began_at: Instant::now(),
            total_keys,
            changes: keyspace.changes(),
            batches: Some(sender),
            control,
            thread,
            keys_at_unparking: 0,
        });
    }

    /// A small part of the headroom that a derived `maxmemory` leaves.
    fn snapshot_budget_bytes(&self) -> usize {
        const MOST_BYTES: u64 = 32 << 20;
        let share = Some(self.config.maxmemory / 64).filter(|_| self.config.maxmemory > 0);
        share.map_or(MOST_BYTES, |bytes| bytes.clamp(1 << 20, MOST_BYTES)) as usize
    }

    pub(super) fn snapshot_header(&self, keyspace: &Keyspace, purpose: Purpose) -> Header {
        Header {
            redis_version: REDIS_VERSION,
            keelkv_version: VERSION,
            unix_seconds: self.clock.unix_seconds(),
            used_memory_bytes: allocator::used_bytes(),
            is_aof_base: purpose == Purpose::Rewrite,
            properties: self.bookmark_properties(),
            databases: keyspace.summaries().collect(),
            libraries: keyspace.libraries().cloned().collect(),
        }
    }

    pub(super) fn rdb_format(&self) -> Format {
        Format::Rdb(rdb::WriteOptions {
            compresses: self.config.rdbcompression,
            has_checksum: self.config.rdbchecksum,
            dialect: self.config.rdb_field_deadlines_format,
        })
    }

    /// Its thread ends soon after, and may yet finish the file.
    pub(super) fn cancel_snapshot(&mut self, keyspace: &mut Keyspace, purpose: Purpose) {
        let Some(job) = self.storage.job.as_mut().filter(|job| job.purpose == purpose) else { return };
        if job.batches.take().is_some() {
            job.control.is_cancelled.store(true, Relaxed);
            job.rouse();
            keyspace.abort_snapshot();
        }
    }

    /// Cancels a snapshot, and waits until its thread has left the files alone.
    pub(super) fn stop_snapshot(&mut self, keyspace: &mut Keyspace, purpose: Purpose) {
        self.cancel_snapshot(keyspace, purpose);
        let job = self.storage.job.as_mut().filter(|job| job.purpose == purpose);
        if let Some(thread) = job.and_then(|job| job.thread.take()) {
            thread.join().expect("the writer does not panic");
        }
        self.handle_storage_events(keyspace);
    }

    pub(super) fn end_snapshot(&mut self, keyspace: &mut Keyspace, outcome: io::Result<u64>) {
        let Some(job) = self.storage.job.take() else { return };
        // So that the next can begin at once.
        keyspace.abort_snapshot();
        keyspace.snapshot_step();
        let (outcome, duration) = (Some(outcome).filter(|_| !job.is_cancelled()), job.began_at.elapsed());
        match job.purpose {
            Purpose::Save => self.end_save(outcome, job.changes, duration),
            Purpose::Rewrite => self.end_rewrite(outcome, duration),
            Purpose::Sync => self.end_transfer(outcome),
            Purpose::Backup => self.end_encoding(outcome),
            Purpose::Export => self.end_export_snapshot(outcome),
        }
        self.storage.is_due = true;
    }
}

impl EventLoop {
    /// Returns whether the walk can go on at once.
    pub(super) fn snapshot_slice(&mut self) -> bool {
        let (keyspace, deadline) = (&mut self.engine.keyspace, Instant::now() + SLICE);
        let mut can_go_on = true;
        while can_go_on && Instant::now() < deadline {
            can_go_on = keyspace.snapshot_step();
        }
        let mut has_writer_moved = true;
        if let Some(job) = &mut self.node.storage.job {
            while let Some((batch, sender)) = keyspace.take_batch().zip(job.batches.as_ref()) {
                // A writer that has failed says so itself.
                _ = sender.send(batch);
            }
            let written_keys = job.written_keys();
            has_writer_moved = std::mem::replace(&mut job.keys_at_unparking, written_keys) != written_keys;
        }
        self.node.storage.is_due |= !keyspace.has_snapshot();
        if !self.node.clients.parked.is_empty() {
            self.node.make_way_for_clients();
        }
        self.engine.clear_away(&mut self.node);
        if has_writer_moved || !self.engine.keyspace.has_snapshot() {
            self.unpark_writers();
        }
        can_go_on
    }
}
