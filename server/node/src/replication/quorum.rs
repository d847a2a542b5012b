//! Quorum durability on the loop: the member's file, its notes in the stream, and what waits for a commit.
//!
//! A note is a `PING` with an argument, which any replica can run and no client can put in the stream.

use std::collections::VecDeque;
use std::io;
use std::mem;
use std::path::Path;
use std::time::{Duration, Instant};

use keelkv_commands::QuorumOrder;
use keelkv_persistence::about;
use keelkv_topology::quorum::{Charter, Keeping, Member, Objection, Pledge, Standing, Stored};

use crate::host::Node;
use crate::process;
use keelkv_config::{Durability, SyncPolicy};

pub const PLEDGE_FILE: &str = "quorum.state";
const CHARTER_NOTE: &str = "keelkv-charter ";
const COMMIT_NOTE: &str = "keelkv-commit ";
/// Writes that are this close in time share an entry among the uncommitted.
const AGE_STEP: Duration = Duration::from_millis(10);

const NO_QUORUM: &str = "NOREPLICAS Too few voters are in touch for a write to be committed.";
const NOT_ELECTED: &str = "NOREPLICAS This member has restarted or been replaced, and has not been elected since.";
const UNCOMMITTED: &str = "MASTERDOWN This member has writes that are not known to be committed.";

pub struct Quorum {
    pub member: Member,
    /// What is on disk.
    pledged: Option<Pledge>,
    has_failed_to_pledge: bool,
    pub committed_offset: u64,
    announced_offset: u64,
    /// A replica may not know what has been committed.
    pub must_announce: bool,
    /// Where the last charter ends.
    charter_offset: u64,
    /// The ends of writes that are not committed, each with when it was made. Oldest first.
    uncommitted: VecDeque<(u64, Instant)>,
    /// When clients were last given up on, while writes are overdue.
    stalled_at: Option<Instant>,
    /// As of the last turn.
    has_quorum: bool,
    /// The most that it has held or acknowledged, while it has not been syncing each write.
    unsynced_offset: u64,
}

impl Quorum {
    pub fn new() -> Self {
        Self {
            member: Member::new(process::random_number()),
            pledged: None,
            has_failed_to_pledge: false,
            committed_offset: 0,
            announced_offset: 0,
            must_announce: false,
            charter_offset: 0,
            uncommitted: VecDeque::new(),
            stalled_at: None,
            has_quorum: false,
            unsynced_offset: 0,
        }
    }

    #[inline]
    pub fn is_on(&self) -> bool {
        self.member.charter().is_on()
    }

    /// Whether it may not act as a primary.
    #[inline]
    pub fn is_deposed(&self) -> bool {
        self.is_on() && self.member.lead().is_none()
    }

    pub fn has_quorum(&self) -> bool {
        self.has_quorum && self.stalled_at.is_none()
    }

    /// The stream is another one from here on.
    pub fn forget_commits(&mut self) {
        (self.committed_offset, self.announced_offset, self.charter_offset, self.unsynced_offset) = (0, 0, 0, 0);
        self.uncommitted.clear();
    }
}

impl Node {
    /// Starts well above zero, so that a time some while ago is not cut short.
    pub(super) fn uptime_ms(&self) -> u64 {
        const DAY_MS: u64 = 86_400_000;
        DAY_MS + (self.clock.turn - self.started_at).as_millis() as u64
    }

    pub(super) fn standing(&self) -> Standing {
        self.replication.quorum.member.standing(self.effects.stream.offset())
    }

    /// Replies may show the stream up to here.
    #[inline]
    pub fn committed_offset(&self) -> u64 {
        if self.replication.is_quorum_on() { self.replication.quorum.committed_offset } else { u64::MAX }
    }

    /// Where the last thing ends that anyone could be waiting to hear is held.
    pub(super) fn awaited_offset(&self) -> u64 {
        self.effects.changed_offset.max(self.replication.quorum.charter_offset)
    }

    fn durability_timeout(&self) -> Duration {
        Duration::from_millis(self.config.durability_timeout.into())
    }

    pub(super) fn quorum_heartbeat_period(&self) -> Duration {
        (self.durability_timeout() / 8).min(Duration::from_millis(250))
    }

    pub(super) fn quorum_write_refusal(&self) -> Option<&'static str> {
        let quorum = &self.replication.quorum;
        (quorum.is_on() && !quorum.has_quorum()).then_some(if quorum.is_deposed() { NOT_ELECTED } else { NO_QUORUM })
    }

    pub(super) fn quorum_read_refusal(&self) -> Option<&'static str> {
        let quorum = &self.replication.quorum;
        let is_doubtful = quorum.stalled_at.is_some() || (quorum.is_deposed() && !self.replication.is_replica());
        (quorum.is_on() && is_doubtful).then_some(UNCOMMITTED)
    }

    fn syncs_before_holding(&self) -> bool {
        self.config.appendonly && self.config.appendfsync == SyncPolicy::Always
    }

    /// `None` while its disk has nothing to show.
    fn held_offset(&self) -> Option<u64> {
        if self.syncs_before_holding() { self.synced_stream_offset() } else { Some(self.effects.stream.offset()) }
    }

    pub(super) fn offset_to_acknowledge(&self) -> Option<u64> {
        self.held_offset().filter(|_| self.replication.quorum.member.may_acknowledge())
    }

    /// A primary starts a group when `durability` asks for one. Ending it takes commits, and so turns.
    pub(super) fn follow_durability(&mut self) {
        let is_wanted = self.config.durability == Durability::Quorum && !self.storage.is_loading();
        if is_wanted && !self.replication.is_quorum_on() && self.writes_stream() {
            let (wanted, now_ms) = (self.config.durability_members as usize, self.uptime_ms());
            self.begin_stream();
            self.replication.quorum.forget_commits();
            self.replication.quorum.member.found(process::random_number(), wanted, now_ms);
            self.log.notice(format_args!(
                "Quorum durability is on. Writes wait for three of {wanted} voters to be enrolled"
            ));
        }
    }

    pub(super) fn keep_quorum(&mut self) {
        if !self.replication.is_quorum_on() {
            return;
        }
        let (now_ms, held_offset) = (self.uptime_ms(), self.held_offset());
        let is_following = self.replication.upstream.as_ref().is_some_and(|upstream| upstream.is_connected());
        if let Some(offset) = held_offset.filter(|_| is_following) {
            self.replication.quorum.member.reach(offset);
        }
        self.choose_keeping(held_offset);
        let (since_ms, is_pledged) = (now_ms - u64::from(self.config.durability_timeout), self.keep_pledge().is_ok());
        let quorum = &mut self.replication.quorum;
        quorum.member.commit(held_offset.filter(|_| is_pledged).unwrap_or(0));
        quorum.committed_offset =
            quorum.committed_offset.max(quorum.member.lead().map_or(0, |lead| lead.committed_offset()));
        if self.effects.stream.is_on && self.replication.handover.is_none() {
            self.write_notes(now_ms);
        }
        let quorum = &mut self.replication.quorum;
        let has_quorum = quorum.member.has_quorum(since_ms);
        self.storage.is_due |= mem::replace(&mut quorum.has_quorum, has_quorum) != has_quorum;
        self.watch_uncommitted();
    }

    fn choose_keeping(&mut self, held_offset: Option<u64>) {
        let (is_syncing, quorum) = (self.syncs_before_holding(), &mut self.replication.quorum);
        if !is_syncing {
            quorum.unsynced_offset = self.effects.stream.offset();
            quorum.member.set_keeping(Keeping::Nowhere);
        } else if held_offset.is_some_and(|offset| offset > 0 && offset >= quorum.unsynced_offset) {
            quorum.member.set_keeping(Keeping::InLog);
        }
    }

    fn write_notes(&mut self, now_ms: u64) {
        let wanted =
            if self.config.durability == Durability::Quorum { self.config.durability_members as usize } else { 0 };
        let (quorum, effects) = (&mut self.replication.quorum, &mut self.effects);
        let earlier = quorum.member.charter().voters.len();
        quorum.member.govern(wanted, now_ms, |charter| {
            effects.stream.encode(&[b"PING", format!("{CHARTER_NOTE}{charter}").as_bytes()]);
            quorum.charter_offset = effects.stream.offset();
            quorum.charter_offset
        });
        let voters = quorum.member.charter().voters.len();
        if voters != earlier {
            self.log.notice(format_args!("Quorum durability has {voters} voters now"));
            self.storage.is_due = true;
        }
        let has_news =
            quorum.committed_offset > quorum.announced_offset && quorum.announced_offset < effects.changed_offset;
        let has_all = quorum.committed_offset >= effects.changed_offset;
        if has_news || (has_all && mem::take(&mut quorum.must_announce)) {
            // What follows the last write changes nothing, so it may all be shown.
            quorum.announced_offset = if has_all { effects.stream.offset() } else { quorum.committed_offset };
            effects.stream.encode(&[b"PING", format!("{COMMIT_NOTE}{}", quorum.announced_offset).as_bytes()]);
        }
    }

    pub(super) fn hear_quorum_note(&mut self, note: &[u8]) {
        let (note, end) = (String::from_utf8_lossy(note), self.effects.stream.offset());
        if let Some(offset) = note.strip_prefix(COMMIT_NOTE).and_then(|digits| digits.parse::<u64>().ok()) {
            self.replication.quorum.committed_offset = self.replication.quorum.committed_offset.max(offset.min(end));
        } else if let Some(charter) = note.strip_prefix(CHARTER_NOTE).and_then(|text| text.parse().ok()) {
            self.adopt_charter(charter);
            self.acknowledge_at_once();
        }
    }

    /// The group's mode is its primary's, so that it outlives a failover.
    pub(super) fn adopt_charter(&mut self, charter: Charter) {
        self.config.set_durability(&charter);
        self.replication.quorum.charter_offset = self.effects.stream.offset();
        self.replication.quorum.member.adopt(charter);
        self.storage.is_due = true;
    }

    fn watch_uncommitted(&mut self) {
        let (now, timeout, changed_offset) = (self.clock.turn, self.durability_timeout(), self.effects.changed_offset);
        let Quorum { uncommitted, committed_offset, stalled_at, .. } = &mut self.replication.quorum;
        while uncommitted.pop_front_if(|(offset, _)| offset <= committed_offset).is_some() {}
        match uncommitted.back_mut() {
            _ if changed_offset <= *committed_offset => {}
            Some((offset, since)) if *offset == changed_offset || now - *since < AGE_STEP || stalled_at.is_some() => {
                *offset = changed_offset;
            }
            _ => uncommitted.push_back((changed_offset, now)),
        }
        if uncommitted.front().is_none_or(|(_, since)| now - *since < timeout) {
            self.storage.is_due |= stalled_at.take().is_some();
        } else if stalled_at.is_none_or(|at| now - at >= timeout) {
            if stalled_at.replace(now).is_none() {
                self.log.warning(format_args!(
                    "A write has not been committed in {timeout:?}. Clients that wait are closed"
                ));
            }
            self.abandon_uncommitted();
            self.storage.is_due = true;
        }
    }

    /// It is no longer the primary of its epoch, if it was.
    pub(super) fn step_down(&mut self) {
        if self.replication.is_quorum_on() {
            self.replication.quorum.member.step_down();
            self.abandon_uncommitted();
            // They have taken it for their leader.
            self.drop_replicas_if(|replica| replica.member.is_some());
            self.note_new_role();
        }
    }

    /// A replica has introduced itself.
    pub(super) fn meet(&mut self, replica: &Standing) {
        let quorum = &mut self.replication.quorum;
        let was_leading = quorum.member.lead().is_some();
        quorum.member.meet(replica);
        if was_leading && quorum.member.lead().is_none() {
            self.log
                .warning("A replica knows of a later election, or of a group that has the data. Writes are refused");
            self.step_down();
        }
    }

    pub(super) fn leave_group(&mut self) {
        if self.replication.is_quorum_on() {
            self.step_down();
            self.cut_link(self.clock.turn);
            self.replication.quorum.member.leave(process::random_number());
            self.log.warning("This server has left its quorum group");
            if !self.replication.is_replica() {
                self.become_primary();
            }
        }
    }

    pub(super) fn obey(&mut self, order: QuorumOrder) -> Result<Option<String>, String> {
        let (now_ms, refuse) = (self.uptime_ms(), |objection: Objection| format!("ERR {objection}"));
        let member = &mut self.replication.quorum.member;
        let is_fence = matches!(order, QuorumOrder::Fence { .. });
        match order {
            QuorumOrder::Fence { epoch, elector } => {
                member.fence(epoch, elector).map_err(refuse)?;
                self.log.notice(format_args!("Fenced with epoch {epoch}"));
                if self.drop_handover("an election has begun").is_some() && self.replication.is_replica() {
                    self.release_blocked_clients();
                }
                self.step_down();
                self.cut_link(self.clock.turn);
            }
            QuorumOrder::Promote { epoch, elector } => {
                member.promote(epoch, elector, now_ms).map_err(refuse)?;
                self.log.notice(format_args!("Elected for epoch {epoch}"));
                self.lead();
            }
            QuorumOrder::Force if !member.charter().is_on() => return Err("ERR Quorum durability is not on".to_owned()),
            QuorumOrder::Force => {
                member.force(now_ms);
                self.log
                    .warning("Leading with no election, as QUORUM FORCE asks. Acknowledged writes may have been lost");
                self.lead();
            }
            QuorumOrder::Leave => self.leave_group(),
        }
        self.keep_pledge().map_err(|error| format!("ERR Cannot store the promise: {error}"))?;
        Ok(is_fence.then(|| self.standing().to_string()))
    }

    fn lead(&mut self) {
        let charter = self.replication.quorum.member.charter().clone();
        self.config.set_durability(&charter);
        self.become_primary();
        self.begin_stream();
    }

    /// Syncs on the loop. It changes only at an election, or when a voter comes or goes.
    pub(super) fn keep_pledge(&mut self) -> io::Result<()> {
        let quorum = &mut self.replication.quorum;
        let pledge = quorum.member.pledge();
        if quorum.pledged.as_ref().map_or(pledge.charter.group == 0, |pledged| pledged == pledge) {
            return Ok(());
        }
        let outcome = self.storage.write_small_file(&self.config.dir, PLEDGE_FILE, &pledge.to_string());
        match &outcome {
            Ok(()) => quorum.pledged = Some(pledge.clone()),
            Err(_) if quorum.has_failed_to_pledge => {}
            Err(error) => {
                self.log.warning(format_args!("Cannot write {PLEDGE_FILE}, so this member does nothing: {error}"))
            }
        }
        quorum.has_failed_to_pledge = outcome.is_err();
        outcome
    }

    pub(super) fn restart_member(&mut self, stored: Option<Stored>) -> io::Result<()> {
        let Some(text) = self.storage.read_small_file(&self.config.dir, PLEDGE_FILE)? else { return Ok(()) };
        let path = Path::new(&self.config.dir).join(PLEDGE_FILE);
        let pledge: Pledge = text.parse().map_err(io::Error::other).map_err(about(&path))?;
        let quorum = &mut self.replication.quorum;
        (quorum.member, quorum.pledged) = (Member::restarted(pledge.clone(), stored), Some(pledge));
        // Alone in its group, it is its own majority, and has acknowledged no write.
        if quorum.member.charter().voters == [quorum.member.pledge().member] && quorum.member.charter().epoch == 0 {
            quorum.member.leave(process::random_number());
        }
        if quorum.is_on() {
            let charter = quorum.member.charter().clone();
            let state = if quorum.member.is_intact() {
                "has all that it has acknowledged"
            } else {
                "counts for nothing until it has synchronised"
            };
            self.log.notice(format_args!("This is a member of a quorum group, in epoch {}. It {state}", charter.epoch));
            self.config.set_durability(&charter);
        }
        self.keep_pledge()
    }

    /// Call when the server is about to end, with all of its data on disk.
    pub fn pledge_saved_data(&mut self) {
        if self.replication.is_quorum_on() && self.replication.has_stream() {
            self.replication.quorum.member.set_keeping(Keeping::UpTo(self.effects.stream.offset()));
            _ = self.keep_pledge();
        }
    }
}
