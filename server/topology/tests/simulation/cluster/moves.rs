//! The end of an atomic move, as its source and its target drive it.

use std::collections::BTreeMap;

use keelkv_topology::cluster::{Slot, Slots};

use super::outside::{Message, Outside};
use super::server::Server;
use crate::network::{Host, Socket};

const OFFER_LIFE_MS: u64 = 2000;

pub struct Parcel {
    slots: Slots,
    epoch: u64,
    writes: BTreeMap<Slot, u64>,
    /// Half of the offer's life.
    deadline_ms: u64,
}

#[derive(Default)]
pub struct Moves {
    /// Where the answer to the latest offer will come.
    outgoing: Option<Socket>,
    /// With the offset that the replicas must reach.
    incoming: Option<(Socket, Parcel, u64)>,
}

impl Server {
    pub fn offer(&mut self, slots: Slots, target: Host, least_epoch: u64, outside: &mut Outside) {
        let Some(epoch) = self.cluster.offer(slots.clone(), outside.ids[target], least_epoch, OFFER_LIFE_MS) else {
            return;
        };
        outside.note(self.host, format_args!("offers {slots} to {target} at {epoch}"));
        outside.count("offers");
        self.carry_out(outside);
        if !self.cluster.is_stored() {
            return self.cluster.withdraw_offer();
        }
        let writes = self.data.writes.clone().into_iter().filter(|&(slot, _)| slots.contains(slot)).collect();
        let parcel = Parcel { slots, epoch, writes, deadline_ms: outside.now_ms() + OFFER_LIFE_MS / 2 };
        let socket = outside.network.connect(self.host, target);
        self.moves.outgoing = Some(socket);
        send_unreliably(socket, Message::Offer(parcel), outside);
    }

    pub fn hear_answer(&mut self, socket: Socket, is_taken: bool, outside: &mut Outside) {
        if self.moves.outgoing.take_if(|outgoing| *outgoing == socket).is_some() {
            outside.note(self.host, format_args!("is answered {is_taken}"));
            if is_taken { self.cluster.expect_claim() } else { self.cluster.withdraw_offer() }
        }
    }

    pub fn hear_offer(&mut self, socket: Socket, parcel: Parcel, outside: &mut Outside) {
        let me = self.cluster.me();
        let is_fit = me.is_primary() && !me.slots.overlaps(&parcel.slots) && !self.is_loading(outside);
        let is_busy = self.moves.incoming.is_some() || self.cluster.is_pausing() || self.cluster.may_be_behind();
        if !is_fit || is_busy || outside.now_ms() >= parcel.deadline_ms {
            return send_unreliably(socket, Message::Answer(false), outside);
        }
        self.data.writes.retain(|&slot, _| !parcel.slots.contains(slot));
        self.data.writes.extend(&parcel.writes);
        self.data.offset += outside.random.u64(1000..100_000);
        self.moves.incoming = Some((socket, parcel, self.data.offset));
    }

    pub fn take_if_ready(&mut self, outside: &mut Outside) {
        let Some((_, parcel, offset)) = &self.moves.incoming else { return };
        let is_late = outside.now_ms() >= parcel.deadline_ms;
        let replicas = self.cluster.replicas_of(self.cluster.me().id).filter(|node| node.is_sound());
        let is_held = { replicas }.all(|node| self.replicas.get(&outside.host_of(node.id)) >= Some(offset));
        let Some((socket, parcel, _)) = self.moves.incoming.take_if(|_| is_late || is_held) else { return };
        let source = outside.ids[outside.network.peer(socket)];
        let is_taken = !is_late && self.cluster.take_offer(&parcel.slots, source, parcel.epoch);
        if is_taken {
            outside.note(self.host, format_args!("takes {} at {}", parcel.slots, parcel.epoch));
            outside.count("handovers");
        }
        self.carry_out(outside);
        if self.cluster.is_stored() {
            send_unreliably(socket, Message::Answer(is_taken), outside);
        }
    }
}

fn send_unreliably(socket: Socket, message: Message, outside: &mut Outside) {
    match outside.random.u8(..8) {
        0 => outside.count("requests and answers lost"),
        1 => {
            outside.network.hold_up(socket, outside.random.u64(..2 * OFFER_LIFE_MS));
            outside.network.send(socket, message);
        }
        _ => outside.network.send(socket, message),
    }
}
