//! This server's replicas: taking them on, sharing a snapshot among them, and giving up on them.

use std::fmt::Display;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, mem};

use keelkv_commands::{Acknowledgement, Resumption, Session, Wishes};
use keelkv_persistence::rdb::Dialect;
use keelkv_topology::history::{Gap, History};
use keelkv_topology::quorum::{MemberId, Standing};

use super::new_id;
use crate::clients::ClientKey;
use crate::host::Node;
use crate::tape::{SpoolPlace, Tape};
use crate::transfer::Transfer;

/// The first that reads field deadlines, and only in its own format.
const VALKEY_WITH_DEADLINES: u32 = 9;

pub struct Replica {
    pub key: ClientKey,
    pub id: u64,
    pub host: String,
    pub wishes: Wishes,
    pub member: Option<MemberId>,
    /// It has asked with `SYNC`, and will acknowledge nothing.
    pub is_mute: bool,
    pub stage: Stage,
    pub asked_at: Instant,
    /// To be sent before anything else.
    pub preamble: String,
    /// Offsets in the stream. The first means nothing while it waits.
    pub sent_offset: u64,
    pub applied_offset: u64,
    pub synced_offset: Option<u64>,
    /// When it last acknowledged, or took some of a snapshot.
    pub heard_at: Instant,
    /// Until then it may lag by any amount, as it must after loading a snapshot.
    pub has_caught_up: bool,
    pub over_soft_limit_since: Option<Instant>,
}

pub enum Stage {
    Waiting {
        since: Instant,
    },
    /// `sent_bytes` is `None` until it has been told how the snapshot will end.
    Snapshot {
        transfer: Arc<Transfer>,
        sent_bytes: Option<u64>,
    },
    /// It may read past an end mark, so the stream waits until it says that it has loaded all.
    Loading,
    Online,
}

/// What the replicas that share a snapshot agree on.
#[derive(Clone, Copy, PartialEq)]
pub struct SnapshotTerms {
    pub dialect: Dialect,
    pub has_keys: bool,
    has_end_mark: bool,
}

impl Replica {
    pub fn name(&self) -> String {
        format!("{}:{}", self.host, self.wishes.port)
    }

    pub fn is_online(&self) -> bool {
        matches!(self.stage, Stage::Online)
    }

    /// The first offset of the stream that it has yet to be sent.
    pub fn needed_offset(&self) -> Option<u64> {
        (!matches!(self.stage, Stage::Waiting { .. }) && !self.wishes.wants_only_snapshot).then_some(self.sent_offset)
    }
}

impl Node {
    pub(super) fn take_on_replica(
        &mut self,
        session: &Session,
        wishes: Wishes,
        resumption: Option<Resumption>,
    ) -> Result<(), String> {
        if wishes.greeted_in.is_some_and(|generation| generation != self.replication.generation) {
            return Err("NOMASTERLINK This server has changed its role since the handshake began".to_owned());
        }
        let standing = wishes.standing.as_ref().and_then(|text| text.parse::<Standing>().ok());
        if let Some(resumption) = resumption.as_ref().filter(|resumption| resumption.hands_over) {
            self.take_over(resumption, standing.as_ref())?;
        }
        if self.replication.has_lost_primary() {
            return Err("NOMASTERLINK Can't SYNC while not connected with my master".to_owned());
        }
        if !self.writes_stream() && !self.replication.is_replica() {
            return Err("NOMASTERLINK Can't SYNC with a member that has not been elected".to_owned());
        }
        if self.replication.handover.is_some() {
            return Err("NOMASTERLINK Can't SYNC while failing over".to_owned());
        }
        if self.cluster.as_ref().is_some_and(|cluster| cluster.machine.may_be_behind()) {
            return Err(
                "NOMASTERLINK Can't SYNC with a primary that may have restarted with less than its replicas have"
                    .to_owned(),
            );
        }
        let mut replica = Replica {
            key: session.handle,
            id: session.id,
            host: wishes.host.clone().or(session.peer.ip().map(str::to_owned)).unwrap_or_else(|| "?".to_owned()),
            member: standing.map(|standing| standing.member),
            is_mute: resumption.is_none(),
            stage: Stage::Waiting { since: self.clock.turn },
            asked_at: self.clock.turn,
            preamble: String::new(),
            sent_offset: 0,
            applied_offset: 0,
            synced_offset: None,
            heard_at: self.clock.turn,
            has_caught_up: false,
            over_soft_limit_since: None,
            wishes,
        };
        self.log.notice(format_args!("Replica {} asks for synchronization", replica.name()));
        if !resumption.is_some_and(|resumption| self.resume(&mut replica, &resumption)) {
            self.replication.counts.full_syncs += 1;
            self.begin_stream();
        }
        if self.config.repl_disable_tcp_nodelay {
            _ = self.clients.all[replica.key].socket.set_tcp_nodelay(false);
        }
        // Its earlier connection may not be known to be dead yet.
        self.drop_replicas_if(|earlier| earlier.member.is_some() && earlier.member == replica.member);
        self.replication.replicas.push(replica);
        self.replication.quorum.must_announce = true;
        self.storage.is_due = true;
        Ok(())
    }

    /// Returns whether the backlog has all that it lacks.
    fn resume(&mut self, replica: &mut Replica, resumption: &Resumption) -> bool {
        let (end, replication) = (self.effects.stream.offset(), &mut self.replication);
        let id = str::from_utf8(resumption.id).ok().and_then(|id| id.parse().ok());
        let offset = u64::try_from(resumption.next_byte.saturating_sub(1)).unwrap_or(u64::MAX);
        let verdict = match (id, &replication.backlog) {
            (None, _) => Err(Gap::Unrelated),
            (Some(id), Some(backlog)) => replication.history.continues(id, offset, backlog.start()..=end),
            (Some(_), None) => Err(Gap::Unrelated),
        };
        let name = replica.name();
        match verdict {
            Ok(()) => {
                let id = replica.wishes.takes_new_id.then(|| format!(" {}", replication.history.id));
                replica.preamble = format!("+CONTINUE{}\r\n", id.unwrap_or_default());
                (replica.stage, replica.sent_offset) = (Stage::Online, offset);
                replication.counts.partial_syncs += 1;
                self.log.notice(format_args!(
                    "Partial resynchronization request from {name} accepted. Sending {} bytes of backlog",
                    end - offset
                ));
            }
            Err(_) if resumption.id == b"?" => self.log.notice(format_args!("Full resync requested by replica {name}")),
            Err(gap) => {
                replication.counts.refused_partial_syncs += 1;
                self.log.notice(format_args!("Partial resynchronization not accepted: {gap}, for replica {name}"));
            }
        }
        verdict.is_ok()
    }

    /// With a new id, since writes have been made that no stream has had.
    pub fn begin_stream(&mut self) {
        if self.replication.backlog.is_none() {
            self.replication.history = History::new(new_id());
            self.replication.backlog = Some(Tape::starting_at(self.effects.stream.offset()));
            (self.replication.needed_at, self.replication.pinged_at) = (self.clock.turn, self.clock.turn);
            self.storage.is_due = true;
        }
    }

    pub(super) fn release_unneeded_backlog(&mut self) {
        let (replication, lifetime) = (&mut self.replication, Duration::from_secs(self.config.repl_backlog_ttl));
        let has_readers = !replication.replicas.is_empty() || self.config.backup_continuous;
        if has_readers || replication.is_replica() || replication.quorum.is_on() {
            replication.needed_at = self.clock.turn;
        } else if !lifetime.is_zero()
            && self.clock.turn - replication.needed_at > lifetime
            && replication.backlog.take().is_some()
        {
            replication.history = History::new(new_id());
            self.effects.stream.consume();
            self.effects.stream.is_on = false;
            self.log.notice(format_args!("Replication backlog freed after {lifetime:?} without connected replicas"));
        }
    }

    fn terms_of(&self, replica: &Replica) -> Option<SnapshotTerms> {
        let wishes = &replica.wishes;
        let is_valkey = wishes.valkey_version >= VALKEY_WITH_DEADLINES;
        matches!(replica.stage, Stage::Waiting { .. }).then_some(SnapshotTerms {
            dialect: if is_valkey { Dialect::Valkey } else { self.config.rdb_field_deadlines_format },
            has_keys: !wishes.wants_only_functions,
            has_end_mark: wishes.takes_end_mark && (self.config.repl_diskless_sync || wishes.wants_only_functions),
        })
    }

    /// Those of the replica that has waited longest, once it has waited long enough for others.
    pub fn due_snapshot_terms(&self) -> Option<SnapshotTerms> {
        let mut waiting = self.replication.replicas.iter().filter_map(|replica| match replica.stage {
            Stage::Waiting { since } => Some((since, self.terms_of(replica)?)),
            _ => None,
        });
        let ((since, terms), config) = (waiting.next()?, &self.config);
        let has_waited = self.clock.turn - since >= Duration::from_secs(config.repl_diskless_sync_delay.into());
        let has_enough = (1..=1 + waiting.count()).contains(&(config.repl_diskless_sync_max_replicas as usize));
        (has_waited || has_enough || !terms.has_end_mark).then_some(terms)
    }

    /// Call as a snapshot begins.
    pub fn begin_transfer(&mut self, terms: SnapshotTerms) -> Arc<Transfer> {
        let end_mark = terms.has_end_mark.then(|| new_id().to_string());
        let transfer = Transfer::for_replicas(end_mark, self.spool_place(), self.storage.waker());
        let (id, offset) = (self.replication.history.id, self.effects.stream.offset());
        self.effects.stream.begin_anew();
        let mut replicas = mem::take(&mut self.replication.replicas);
        for replica in replicas.iter_mut().filter(|replica| self.terms_of(replica) == Some(terms)) {
            if !replica.is_mute {
                replica.preamble += &format!("+FULLRESYNC {id} {offset}\r\n");
            }
            (replica.sent_offset, replica.heard_at) = (offset, self.clock.turn);
            replica.stage = Stage::Snapshot { transfer: Arc::clone(&transfer), sent_bytes: None };
        }
        self.replication.replicas = replicas;
        self.replication.quorum.must_announce = true;
        let target = if terms.has_end_mark { "replicas sockets" } else { "disk" };
        self.log.notice(format_args!("Starting BGSAVE for SYNC with target: {target}"));
        transfer
    }

    pub fn spool_place(&self) -> SpoolPlace {
        let limit = Some(self.config.repl_spool_limit).filter(|&bytes| bytes > 0);
        SpoolPlace {
            folder: self.config.dir.clone(),
            most_bytes: limit.unwrap_or(u64::MAX),
            spares_half: limit.is_none(),
        }
    }

    /// The transfer that the snapshot's thread is writing, unless every replica of it has gone.
    pub fn unfinished_transfer(&self) -> Option<&Arc<Transfer>> {
        self.replication.replicas.iter().find_map(|replica| match &replica.stage {
            Stage::Snapshot { transfer, .. } if transfer.length.get().is_none() => Some(transfer),
            _ => None,
        })
    }

    /// `outcome` is `None` if it was cancelled.
    pub fn end_transfer(&mut self, outcome: Option<io::Result<u64>>) {
        let Some(transfer) = self.unfinished_transfer().cloned() else { return };
        match outcome {
            Some(Ok(length)) => return transfer.length.set(length).unwrap_or(()),
            Some(Err(error)) => self.log.warning(format_args!("Cannot make a snapshot for replicas: {error}")),
            None => {}
        }
        self.drop_replicas_if(
            |replica| matches!(&replica.stage, Stage::Snapshot { transfer: own, .. } if Arc::ptr_eq(own, &transfer)),
        );
    }

    pub(super) fn hear_replica(&mut self, key: ClientKey, Acknowledgement { applied, synced, held }: Acknowledgement) {
        let (now_ms, end) = (self.uptime_ms(), self.effects.stream.offset());
        let Some(replica) = self.replication.replicas.iter_mut().find(|replica| replica.key == key) else { return };
        let was_silent = self.clock.turn - replica.heard_at > Duration::from_millis(500);
        if matches!(replica.stage, Stage::Loading) {
            replica.stage = Stage::Online;
            self.log.notice(format_args!("Synchronization with replica {} succeeded", replica.name()));
            replica.report_full_sync(&self.admin, true);
            self.storage.is_due = true;
        }
        if !replica.is_online() {
            return;
        }
        replica.heard_at = self.clock.turn;
        replica.applied_offset = replica.applied_offset.max(applied.min(end));
        replica.synced_offset = synced.map(|offset| offset.min(end));
        if let (Some(member), Some(held), Some(lead)) =
            (replica.member, held, self.replication.quorum.member.lead_mut())
        {
            lead.hear(member, held.min(end), replica.wishes.may_vote, now_ms);
        }
        self.storage.is_due |= was_silent && self.config.min_replicas_to_write > 0;
    }

    /// `None` unless `min-replicas-to-write` is in force.
    pub(super) fn good_replica_count(&self) -> Option<usize> {
        let most_lag_seconds = u64::from(self.config.min_replicas_max_lag);
        let is_good = |replica: &&Replica| {
            replica.is_online() && (self.clock.turn - replica.heard_at).as_secs() <= most_lag_seconds
        };
        (self.config.min_replicas_to_write > 0 && most_lag_seconds > 0)
            .then(|| self.replication.replicas.iter().filter(is_good).count())
    }

    pub(super) fn time_out_replicas(&mut self) {
        let (now, timeout) = (self.clock.turn, self.replication_timeout());
        for index in (0..self.replication.replicas.len()).rev() {
            let replica = &mut self.replication.replicas[index];
            let silence = match replica.stage {
                // It sends empty lines while it loads.
                Stage::Loading | Stage::Online => now - replica.heard_at.max(self.clients.all[replica.key].read_at),
                Stage::Snapshot { sent_bytes: Some(_), .. } if self.clients.all[replica.key].awaits_room => {
                    now - replica.heard_at
                }
                _ => continue,
            };
            if silence > timeout && !(replica.is_mute && replica.is_online()) {
                self.expel_replica(index, "it has timed out");
            }
        }
    }

    pub(super) fn expel_replica(&mut self, index: usize, reason: impl Display) {
        let Replica { id, key, .. } = self.replication.replicas[index];
        self.log.warning(format_args!("Disconnecting replica {}: {reason}", self.replication.replicas[index].name()));
        self.drop_client(key);
        self.remove_replica(id);
    }

    pub(super) fn drop_replicas_if(&mut self, is_unwanted: impl Fn(&Replica) -> bool) {
        let unwanted = self.replication.replicas.iter().filter(|replica| is_unwanted(replica));
        for (key, id) in unwanted.map(|replica| (replica.key, replica.id)).collect::<Vec<_>>() {
            self.drop_client(key);
            self.remove_replica(id);
        }
    }

    /// For when their clients cannot be removed yet.
    pub fn forget_dropped_replicas(&mut self) {
        let is_dropped = |replica: &&Replica| self.clients.all[replica.key].is_dropped;
        let ids: Vec<_> = self.replication.replicas.iter().filter(is_dropped).map(|replica| replica.id).collect();
        ids.into_iter().for_each(|id| self.remove_replica(id));
    }

    pub(super) fn remove_replica(&mut self, id: u64) {
        let Some(index) = self.replication.replicas.iter().position(|replica| replica.id == id) else { return };
        let replica = self.replication.replicas.remove(index);
        if !replica.is_online() {
            let has_all = replica.wishes.wants_only_snapshot && matches!(replica.stage, Stage::Loading);
            replica.report_full_sync(&self.admin, has_all);
        }
        if let Some((member, lead)) = replica.member.zip(self.replication.quorum.member.lead_mut()) {
            lead.lose(member);
        }
        self.log.notice(format_args!("Connection with replica {} lost", replica.name()));
        self.storage.is_due = true;
    }
}
