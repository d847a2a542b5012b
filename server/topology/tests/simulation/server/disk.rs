//! What outlasts a process, and starting from it.

use std::collections::VecDeque;

use keelkv_topology::history::{History, ReplicationId};
use keelkv_topology::quorum::{Charter, Keeping, Member, Stored};

use super::{Config, Server, new_id};
use crate::world::Outside;

const SAVE_PERIOD_MS: u64 = 1500;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Storage {
    /// `appendfsync always`
    SyncedLog,
    /// Whatever has come since the last save is lost in a crash.
    Saves,
}

/// The data, with its bookmark.
#[derive(Clone)]
pub struct Image {
    pub data: Vec<u64>,
    /// `None` if the server had no stream.
    pub id: Option<ReplicationId>,
    pub charter: Charter,
}

#[derive(Clone)]
pub struct Disk {
    pub config: Config,
    pub storage: Storage,
    pub most_sync_ms: u64,
    /// As it is spelt in the file.
    pledge: Option<String>,
    image: Option<Image>,
    /// What is on its way to the disk, and when it gets there.
    syncing: Option<(Image, u64)>,
    /// The image is of the data that a snapshot has replaced.
    is_outdated: bool,
}

impl Disk {
    pub fn new(config: Config, storage: Storage, most_sync_ms: u64) -> Self {
        Self { config, storage, most_sync_ms, pledge: None, image: None, syncing: None, is_outdated: false }
    }

    /// The configuration comes from elsewhere.
    pub fn wipe(&mut self) {
        *self = Self::new(self.config, self.storage, self.most_sync_ms);
    }

    /// The data has gone, while the pledge has not.
    pub fn lose_data(&mut self) {
        self.image = None;
    }

    pub(super) fn outdate(&mut self) {
        (self.syncing, self.is_outdated) = (None, true);
    }
}

impl Server {
    pub(super) fn image(&self) -> Image {
        let id = self.backlog.as_ref().map(|_| self.history.id);
        Image { data: self.data.clone(), id, charter: self.member.charter().clone() }
    }

    pub(super) fn track_sync(&mut self, outside: &mut Outside) {
        let (now_ms, disk) = (outside.now_ms(), &mut self.disk);
        if let Some((image, _)) = disk.syncing.take_if(|(_, done_ms)| *done_ms <= now_ms) {
            (disk.image, disk.is_outdated) = (Some(image), false);
        }
        let is_current = disk.image.as_ref().is_some_and(|image| {
            !disk.is_outdated && image.data.len() == self.data.len() && image.charter == *self.member.charter()
        });
        if !is_current && disk.syncing.is_none() && !self.lacks_data {
            let is_quick = disk.storage == Storage::SyncedLog && !disk.is_outdated;
            let done_ms = now_ms + outside.random.u64(1..=if is_quick { disk.most_sync_ms } else { SAVE_PERIOD_MS });
            self.disk.syncing = Some((self.image(), done_ms));
        }
    }

    /// `None` while its disk has nothing to show.
    pub(super) fn held_offset(&self) -> Option<u64> {
        match self.disk.storage {
            Storage::SyncedLog if self.disk.is_outdated => None,
            Storage::SyncedLog => Some(self.disk.image.as_ref().map_or(0, |image| image.data.len() as u64)),
            Storage::Saves => Some(self.offset()),
        }
    }

    pub(super) fn keep_pledge(&mut self) {
        let pledge = self.member.pledge();
        if self.commits.pledged.as_ref().map_or(pledge.charter.group != 0, |pledged| pledged != pledge) {
            (self.disk.pledge, self.commits.pledged) = (Some(pledge.to_string()), Some(pledge.clone()));
        }
    }

    pub fn shut_down(&mut self) {
        if self.lacks_data {
            return;
        }
        self.disk.image = Some(self.image());
        if self.is_on() && self.backlog.is_some() {
            self.member.set_keeping(Keeping::UpTo(self.offset()));
            self.keep_pledge();
        }
    }

    pub(super) fn resume_replication(&mut self, outside: &mut Outside) {
        (self.disk.syncing, self.disk.is_outdated) = (None, false);
        let mut stored = None;
        if let Some(Image { data, id, charter }) = self.disk.image.clone() {
            (self.changed_offset, self.data) = (data.len() as u64, data);
            self.has_begun_empty = id.is_none() && self.writes().next().is_none();
            if let Some(id) = id {
                (self.history, self.backlog, self.knows_history) = (History::new(id), Some(VecDeque::new()), true);
                let is_from_log = self.disk.storage == Storage::SyncedLog;
                stored = Some(Stored { charter, offset: self.offset(), is_from_log });
            }
        }
        self.restart_member(stored, outside);
        outside.note(self.host, format_args!("starts: {}", self.standing()));
        outside.ledger.note_restart(self.host, &self.standing(), &self.data);
        match self.config.primary {
            Some(primary) => self.become_replica(primary, false, outside),
            None if self.backlog.is_some() && self.writes_stream() => {
                self.history.branch(new_id(outside), self.offset());
            }
            None => {}
        }
    }

    fn restart_member(&mut self, stored: Option<Stored>, outside: &mut Outside) {
        let Some(text) = &self.disk.pledge else { return };
        self.commits.pledged = Some(text.parse().expect("a pledge reads as it was written"));
        self.member = Member::restarted(self.commits.pledged.clone().unwrap_or_default(), stored);
        if self.member.charter().voters == [self.member.pledge().member] && self.member.charter().epoch == 0 {
            self.member.leave(outside.draw());
        }
        if self.is_on() {
            self.config.wanted_voters = self.member.charter().wanted;
        }
        self.keep_pledge();
    }
}
