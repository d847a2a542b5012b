//! Which slots a shard's data is for.
//!
//! The primary says so in its stream, with the note `keelkv-slots SHARD,EPOCH,SLOTS,MIGRATING`. The bus tells a replica
//! too, but not in step with its data: a snapshot could then claim a slot whose keys it has deleted.

use std::collections::VecDeque;

use jiff::Timestamp;
use keelkv_backup::{Change, Claim};

use crate::host::Node;

const SLOTS_NOTE: &str = "keelkv-slots ";
const MOST_UNSHIPPED_BYTES: usize = 32 << 20;

#[derive(Default)]
pub struct Claims {
    /// The last in this server's stream.
    latest: Option<Noted>,
    /// No stamp has followed it yet.
    pub is_undated: bool,
    /// The version of this primary's ownership that the stream has. With `None`, it is noted even if it is the same.
    noted_version: Option<u64>,
    /// Those that are not known to be in the store, oldest first.
    changes: VecDeque<Change>,
    bytes: usize,
    /// Some before this offset have been dropped, so no log can go on from there.
    pub whole_from: u64,
}

#[derive(PartialEq)]
struct Noted {
    stream: String,
    shard: String,
    claim: Claim,
}

/// With the shard's name.
pub fn read_claim(note: &[u8]) -> Option<(&str, Claim)> {
    let (shard, claim) = str::from_utf8(note.strip_prefix(SLOTS_NOTE.as_bytes())?).ok()?.split_once(',')?;
    Some((shard, Claim::parse(claim)?))
}

impl Claims {
    /// For a reader of the stream that may lack the last note.
    pub fn repeat(&mut self) {
        self.noted_version = None;
    }

    /// The primary has stopped noting them.
    pub fn forget_latest(&mut self) {
        (self.latest, self.is_undated) = (None, false);
    }

    pub fn between(&self, start: u64, end: u64) -> Vec<Change> {
        self.changes.iter().filter(|change| start < change.offset && change.offset <= end).cloned().collect()
    }

    pub fn release_until(&mut self, offset: u64) {
        while let Some(change) = self.changes.pop_front_if(|change| change.offset <= offset) {
            self.bytes -= change.bytes();
        }
    }
}

impl Node {
    /// `None` outside cluster mode.
    pub(super) fn shard_name(&self) -> Option<String> {
        let (ownership, given) = (self.ownership()?, &self.config.backup_shard);
        Some(if given.is_empty() { ownership.shard_id } else { given.clone() })
    }

    /// Every node starts as a primary with no slots, and those that are to be replicas must not ship beside their own.
    pub(super) fn awaits_slots(&self) -> bool {
        self.ownership().is_some_and(|ownership| ownership.slots.is_empty() && !ownership.is_importing)
    }

    pub(super) fn follows_another_shard(&self) -> bool {
        self.heard().is_some_and(|noted| Some(&noted.shard) != self.shard_name().as_ref())
    }

    fn own_claim(&self) -> Option<Claim> {
        self.ownership().map(|ownership| Claim::new(ownership.epoch, &ownership.slots, &ownership.migrating))
    }

    fn heard(&self) -> Option<&Noted> {
        let latest = self.backups.claims.latest.as_ref().filter(|_| self.replication.is_replica());
        latest.filter(|noted| self.replication.history().id.is(&noted.stream))
    }

    /// For a snapshot that begins now.
    pub(super) fn claim_for_snapshot(&mut self) -> Option<Claim> {
        let (own, claims) = (self.own_claim()?, &mut self.backups.claims);
        // Or a change that is undone before it is noted would hold for all the log that follows.
        if claims.latest.as_ref().is_none_or(|noted| noted.claim != own) {
            claims.repeat();
        }
        Some(self.heard().map_or(own, |noted| noted.claim.clone()))
    }

    #[inline]
    pub(super) fn may_owe_claim(&self) -> bool {
        self.backups.destination.as_ref().is_some_and(|destination| destination.shard.is_some())
            && self.backups.claims.noted_version != Some(self.ownership_version())
    }

    /// A lost slot's keys are deleted later in the turn, and the note must come first, even through a pause.
    pub(super) fn follow_slots(&mut self) {
        if self.may_write_note() || (self.backups.claims.noted_version.is_some() && !self.is_shutting_down) {
            self.note_slots();
        }
    }

    pub(super) fn note_slots(&mut self) {
        if !self.may_owe_claim() || !self.effects.stream.is_on || !self.writes_stream() {
            return;
        }
        let (Some(shard), Some(claim)) = (self.shard_name(), self.own_claim()) else { return };
        let noted = Noted { stream: self.replication.history().id.to_string(), shard, claim };
        let (version, claims) = (self.ownership_version(), &mut self.backups.claims);
        if claims.noted_version.replace(version).is_none() || claims.latest.as_ref() != Some(&noted) {
            let note = format!("{SLOTS_NOTE}{},{}", noted.shard, noted.claim);
            self.effects.stream.encode(&[b"PING", note.as_bytes()]);
            (claims.latest, claims.is_undated) = (Some(noted), true);
        }
    }

    pub(super) fn hear_claim(&mut self, shard: &str, claim: Claim) {
        let noted = Noted { stream: self.replication.history().id.to_string(), shard: shard.to_owned(), claim };
        let claims = &mut self.backups.claims;
        (claims.latest, claims.is_undated, claims.noted_version) = (Some(noted), true, None);
    }

    /// Call for each stamp, with where it ends.
    #[inline]
    pub(super) fn date_claim(&mut self, offset: u64, time: Timestamp) {
        let claims = &mut self.backups.claims;
        if std::mem::take(&mut claims.is_undated)
            && let Some(Noted { claim, .. }) = &claims.latest
        {
            let change = Change { offset, time, claim: claim.clone() };
            claims.bytes += change.bytes();
            claims.changes.push_back(change);
            if claims.bytes > MOST_UNSHIPPED_BYTES {
                claims.release_until(offset);
                claims.whole_from = offset;
                self.give_up_unshipped("it has too many changes of slots");
            }
        }
    }
}
