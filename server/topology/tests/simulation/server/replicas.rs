//! Taking replicas on, and feeding them.

use keelkv_topology::history::ReplicationId;
use keelkv_topology::quorum::{MemberId, Standing};

use super::quorum::uptime_ms;
use super::{REPLICATION_TIMEOUT_MS, Server};
use crate::network::{Host, Message, Socket};
use crate::world::Outside;

/// It has introduced itself, and has yet to ask for the stream.
pub struct Caller {
    socket: Socket,
    standing: Standing,
    greeted_in: u64,
}

pub struct Replica {
    pub socket: Socket,
    pub host: Host,
    pub member: MemberId,
    pub is_online: bool,
    pub applied_offset: u64,
    sent_offset: u64,
    heard_ms: u64,
}

impl Server {
    pub(super) fn greet(&mut self, socket: Socket, standing: Standing, outside: &mut Outside) {
        self.meet(&standing, outside);
        self.callers.retain(|caller| outside.network.is_open(caller.socket));
        self.callers.push(Caller { socket, standing, greeted_in: self.generation });
        let (standing, history, has_begun_empty) = (self.standing(), self.history, self.has_begun_empty);
        outside.network.send(socket, Message::Greeting { standing, history, has_begun_empty });
    }

    pub(super) fn take_on_replica(
        &mut self,
        socket: Socket,
        place: Option<(ReplicationId, u64)>,
        hands_over: bool,
        outside: &mut Outside,
    ) {
        let position = self.callers.iter().position(|caller| caller.socket == socket);
        let Caller { standing, greeted_in, .. } = self.callers.swap_remove(position.expect("it has been greeted"));
        let host = outside.network.peer(socket);
        if greeted_in != self.generation
            || (hands_over && !self.take_over(host, place, &standing, outside))
            || (self.is_replica() && self.linked_primary().is_none())
            || self.is_paused()
        {
            return outside.network.send(socket, Message::Refusal);
        }
        let resumed = place.filter(|&(id, offset)| {
            let kept = self.backlog.as_ref().map(|backlog| self.offset() - backlog.len() as u64..=self.offset());
            kept.is_some_and(|kept| self.history.continues(id, offset, kept).is_ok())
        });
        if resumed.is_some() {
            outside.network.send(socket, Message::Continue(self.history.id));
        } else {
            self.begin_stream(outside);
            outside.network.send(socket, Message::FullResync { offset: self.offset() });
            outside.network.send(socket, Message::Snapshot(self.image()));
        }
        let (member, sent_offset) = (standing.member, resumed.map_or(self.offset(), |(_, offset)| offset));
        self.drop_replicas_if(|earlier| earlier.member == member, outside);
        let (is_online, heard_ms) = (resumed.is_some(), outside.now_ms());
        self.replicas.push(Replica { socket, host, member, is_online, applied_offset: 0, sent_offset, heard_ms });
        self.commits.must_announce = true;
    }

    pub(super) fn hear_replica(&mut self, socket: Socket, applied: u64, held: Option<u64>, outside: &Outside) {
        let end = self.offset();
        let Some(replica) = self.replicas.iter_mut().find(|replica| replica.socket == socket) else { return };
        (replica.is_online, replica.heard_ms) = (true, outside.now_ms());
        replica.applied_offset = replica.applied_offset.max(applied.min(end));
        if let Some((held, lead)) = held.zip(self.member.lead_mut()) {
            lead.hear(replica.member, held.min(end), true, uptime_ms(outside));
        }
    }

    pub(super) fn feed_replicas(&mut self, outside: &mut Outside) {
        let (now_ms, end) = (outside.now_ms(), self.offset());
        self.drop_replicas_if(|replica| now_ms - replica.heard_ms > REPLICATION_TIMEOUT_MS, outside);
        let Some(backlog) = &mut self.backlog else { return };
        let mut kept = self.config.backlog_records;
        for replica in &mut self.replicas {
            let unsent = (end - replica.sent_offset) as usize;
            if !replica.is_online {
                kept = kept.max(unsent);
            } else if unsent > 0 {
                let records = backlog.range(backlog.len() - unsent..).cloned().collect::<Vec<_>>();
                // A connection may end between any two records.
                for part in records.chunks(outside.random.usize(1..=unsent)) {
                    outside.network.send(replica.socket, Message::Records(part.to_vec()));
                }
                replica.sent_offset = end;
            }
        }
        backlog.drain(..backlog.len().saturating_sub(kept));
    }

    pub(super) fn drop_replicas_if(&mut self, is_unwanted: impl Fn(&Replica) -> bool, outside: &mut Outside) {
        for replica in self.replicas.extract_if(.., |replica| is_unwanted(replica)) {
            outside.network.close(replica.socket);
            self.member.lead_mut().into_iter().for_each(|lead| lead.lose(replica.member));
        }
    }
}
