//! Following a primary: the handshake, snapshots, the stream and acknowledgements.

use std::collections::VecDeque;

use keelkv_topology::history::History;
use keelkv_topology::quorum::Standing;
use keelkv_topology::sentinel;

use super::{Image, REPLICATION_TIMEOUT_MS, Record, Server};
use crate::network::{Host, Message, Socket, address};
use crate::world::Outside;

const HEARTBEAT_PERIOD_MS: u64 = 250;

#[derive(Default)]
pub struct Upstream {
    primary: Host,
    is_ordered: bool,
    pub objection: Option<Objection>,
    socket: Option<Socket>,
    is_linked: bool,
    /// What the primary has said of its history.
    offered: Option<History>,
    failures: u32,
    retry_ms: u64,
    heard_ms: u64,
    down_since_ms: Option<u64>,
    must_acknowledge: bool,
    acknowledged_ms: u64,
    told_held: Option<u64>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Objection {
    RestartedEmpty,
    Quorum,
}

impl Upstream {
    pub fn new(primary: Host, is_ordered: bool) -> Self {
        Self { primary, is_ordered, ..Self::default() }
    }

    pub fn describe(&self, offset: u64, now_ms: u64) -> sentinel::Upstream {
        sentinel::Upstream {
            address: address(self.primary),
            is_linked: self.is_linked,
            unlinked_ms: self.down_since_ms.map_or(0, |since_ms| (now_ms - since_ms) / 1000 * 1000),
            offset,
            has_restarted_empty: self.objection == Some(Objection::RestartedEmpty),
            ..Default::default()
        }
    }
}

impl Server {
    pub fn linked_primary(&self) -> Option<Host> {
        self.upstream.as_ref().filter(|upstream| upstream.is_linked).map(|upstream| upstream.primary)
    }

    pub(super) fn upstream_socket(&self) -> Option<Socket> {
        self.upstream.as_ref()?.socket
    }

    fn link(&mut self) -> &mut Upstream {
        self.upstream.as_mut().expect("it is a replica")
    }

    pub(super) fn tend_upstream(&mut self, outside: &mut Outside) {
        let (Some(upstream), now_ms) = (&mut self.upstream, outside.now_ms()) else { return };
        if upstream.socket.is_none() && upstream.retry_ms <= now_ms {
            let socket = outside.network.connect(self.host, upstream.primary);
            (upstream.socket, upstream.heard_ms) = (Some(socket), now_ms);
            outside.network.send(socket, Message::Introduction(self.standing()));
        } else if upstream.socket.is_some() && now_ms - upstream.heard_ms > REPLICATION_TIMEOUT_MS {
            self.lose_upstream(outside);
        }
    }

    fn lose_upstream(&mut self, outside: &mut Outside) {
        let Some(upstream) = &mut self.upstream else { return };
        let delay_ms = if upstream.is_linked { 0 } else { (50 << upstream.failures.min(5)).min(1000) };
        upstream.failures += 1;
        self.cut_link(delay_ms, outside);
    }

    pub(super) fn cut_link(&mut self, delay_ms: u64, outside: &mut Outside) {
        let Some(upstream) = &mut self.upstream else { return };
        upstream.socket.take().into_iter().for_each(|socket| outside.network.close(socket));
        if std::mem::take(&mut upstream.is_linked) {
            upstream.down_since_ms = Some(outside.now_ms());
        }
        upstream.retry_ms = outside.now_ms() + delay_ms;
        self.member.lose_upstream();
    }

    fn object(&mut self, objection: Objection, cause: &str, outside: &mut Outside) {
        if self.link().objection.replace(objection) != Some(objection) {
            outside.note(self.host, format_args!("keeps its data: {cause}"));
            outside.count("objections");
        }
        self.lose_upstream(outside);
    }

    pub(super) fn hear_upstream(&mut self, message: Message, outside: &mut Outside) {
        self.link().heard_ms = outside.now_ms();
        match message {
            Message::Greeting { standing, history, has_begun_empty } => {
                self.judge_greeting(&standing, history, has_begun_empty, outside);
            }
            Message::Continue(id) => {
                if id != self.history.id {
                    self.history.branch(id, self.offset());
                    self.drop_replicas_if(|_| true, outside);
                }
                outside.count("partial synchronisations");
                self.begin_to_apply(outside);
            }
            // Its old data goes with the snapshot's first key, and a primary that began empty may have none.
            Message::FullResync { offset } if self.config.loads_in_place && offset > 0 => self.clear(offset, outside),
            Message::FullResync { .. } => {}
            Message::Snapshot(image) => self.adopt_staging(image, outside),
            Message::Records(records) => records.into_iter().for_each(|record| self.apply(record, outside)),
            failure => {
                self.note_successor_failed(matches!(failure, Message::Refusal), outside);
                self.lose_upstream(outside);
            }
        }
    }

    fn would_be_wiped(&mut self, offered: &History, has_begun_empty: bool) -> bool {
        !self.link().is_ordered
            && (self.backlog.is_some() || self.knows_history)
            && self.writes().next().is_some()
            && self.history.would_be_wiped_by(offered, has_begun_empty)
    }

    fn judge_greeting(&mut self, standing: &Standing, history: History, has_begun_empty: bool, outside: &mut Outside) {
        let (offset, is_ordered, hands_over) = (self.offset(), self.link().is_ordered, self.note_asking_successor());
        if self.would_be_wiped(&history, has_begun_empty) {
            return self.object(Objection::RestartedEmpty, "the primary has restarted empty", outside);
        }
        if !hands_over && let Err(objection) = self.member.follow(Some(standing), offset, is_ordered, outside.draw()) {
            return self.object(Objection::Quorum, &objection.to_string(), outside);
        }
        self.link().offered = Some(history);
        let place = self.backlog.as_ref().map(|_| (self.history.id, offset));
        outside.network.send(self.upstream_socket().expect("it is connected"), Message::Psync { place, hands_over });
    }

    fn clear(&mut self, snapshot_offset: u64, outside: &mut Outside) {
        if self.writes().next().is_some() {
            self.leave_history(outside);
            self.member.drop_data(snapshot_offset);
            // Its offset stays as it was.
            self.data.fill(0);
            self.lacks_data = true;
        }
    }

    fn leave_history(&mut self, outside: &mut Outside) {
        self.drop_replicas_if(|_| true, outside);
        self.held_replies.clear();
        (self.backlog, self.generation) = (None, self.generation + 1);
        self.forget_commits();
        self.disk.outdate();
    }

    fn adopt_staging(&mut self, Image { data, id, charter }: Image, outside: &mut Outside) {
        let offered = self.link().offered.expect("it has been greeted");
        if self.would_be_wiped(&offered, data.iter().all(|&write| write == 0)) {
            return self.object(Objection::RestartedEmpty, "the snapshot is empty", outside);
        }
        self.leave_history(outside);
        (self.changed_offset, self.data, self.lacks_data) = (data.len() as u64, data, false);
        (self.history, self.backlog) = (History::new(id.expect("it has a stream")), Some(VecDeque::new()));
        self.adopt_charter(charter);
        outside.count("full synchronisations");
        self.begin_to_apply(outside);
    }

    fn begin_to_apply(&mut self, outside: &mut Outside) {
        let Upstream { primary, socket, heard_ms, .. } = *self.link();
        outside.note(self.host, format_args!("is linked to {primary}: {}", self.standing()));
        *self.link() =
            Upstream { socket, heard_ms, is_linked: true, must_acknowledge: true, ..Upstream::new(primary, false) };
        (self.has_begun_empty, self.handover) = (false, None);
    }

    fn apply(&mut self, record: Record, outside: &mut Outside) {
        self.append(record.clone());
        self.link().must_acknowledge |= matches!(record, Record::GetAck | Record::Charter(_));
        match record {
            Record::Charter(charter) => self.adopt_charter(charter),
            Record::Commit(offset) => self.hear_commit(offset, outside),
            _ => {}
        }
    }

    pub(super) fn acknowledge_upstream(&mut self, outside: &mut Outside) {
        let (applied, held) = (self.offset(), self.held_offset().filter(|_| self.member.may_acknowledge()));
        let awaited = self.changed_offset.max(self.commits.charter_offset);
        let Some(upstream) = self.upstream.as_mut().filter(|upstream| upstream.is_linked) else { return };
        let has_news = held > upstream.told_held && upstream.told_held < Some(awaited);
        let is_due = outside.now_ms() - upstream.acknowledged_ms >= HEARTBEAT_PERIOD_MS;
        if std::mem::take(&mut upstream.must_acknowledge) || has_news || is_due {
            outside.ledger.note_claim(self.member.pledge().member, &self.data[..held.unwrap_or(0) as usize]);
            (upstream.acknowledged_ms, upstream.told_held) = (outside.now_ms(), held);
            outside.network.send(upstream.socket.expect("it is linked"), Message::Acknowledgement { applied, held });
        }
    }
}
