//! Pushes that wait, as replies to reads [do](crate::holding), until every write that they could show is settled.
//!
//! They wait beside the client's output and leave a turn's worth at a time. In it, they would keep putting off what is
//! ahead of them for as long as writes go on.

use std::collections::VecDeque;
use std::mem;

use keelkv_encodings::size_class;

use crate::client::Conversation;
use crate::clients::ClientKey;
use crate::holding::Reach;
use crate::host::Node;

/// A push can be made before its write is logged, so its offset is not known until the turn ends.
const THIS_TURN: Reach = Reach { logged: u64::MAX, streamed: u64::MAX };

/// A client has this for as long as it is among [`Clients::with_held_pushes`](crate::clients::Clients).
#[derive(Default)]
pub struct HeldPushes {
    /// Each turn's bytes, after what they wait for.
    turns: VecDeque<(Reach, Vec<u8>)>,
    pub unsent_bytes: usize,
    turn_memory_bytes: usize,
}

impl HeldPushes {
    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + size_class(self.turns.capacity() * size_of::<(Reach, Vec<u8>)>()) + self.turn_memory_bytes
    }

    fn add(&mut self, push: &[u8]) {
        let mut bytes = self.turns.pop_back_if(|turn| turn.0 == THIS_TURN).unwrap_or_default().1;
        self.turn_memory_bytes -= size_class(bytes.capacity());
        bytes.extend_from_slice(push);
        self.turn_memory_bytes += size_class(bytes.capacity());
        self.unsent_bytes += push.len();
        self.turns.push_back((THIS_TURN, bytes));
    }

    fn end_turn(&mut self, reach: Reach) {
        if let Some((awaited, _)) = self.turns.back_mut().filter(|turn| turn.0 == THIS_TURN) {
            *awaited = reach;
        }
    }

    /// Returns the last offset in the stream that any was waiting for.
    pub fn stop_awaiting_commits(&mut self, changed_offset: u64) -> u64 {
        let forget = |(awaited, _): &mut (Reach, _)| {
            if *awaited == THIS_TURN { changed_offset } else { mem::take(&mut awaited.streamed) }
        };
        self.turns.iter_mut().map(forget).max().unwrap_or(0)
    }

    fn release_up_to(&mut self, settled: Reach, output: &mut Vec<u8>) {
        while let Some((_, bytes)) = self.turns.pop_front_if(|turn| turn.0.is_within(settled)) {
            self.turn_memory_bytes -= size_class(bytes.capacity());
            self.unsent_bytes -= bytes.len();
            output.extend_from_slice(&bytes);
        }
    }
}

impl Node {
    /// Takes back the push that has just been written to `buffer` from `start` on, if it must wait.
    #[inline]
    pub fn hold_push(&mut self, key: ClientKey, buffer: &mut Vec<u8>, start: usize) {
        if self.reads_may_wait() || self.replication.is_quorum_on() || self.clients.all[key].held_pushes.is_some() {
            let held = self.clients.all[key].held_pushes.get_or_insert_with(|| {
                self.clients.with_held_pushes.push(key);
                Box::default()
            });
            held.add(&buffer[start..]);
            buffer.truncate(start);
        }
    }

    /// For a client that is about to be replied to. Its pushes come first, and from now on wait as its replies do.
    #[inline]
    pub fn lend_conversation(&mut self, key: ClientKey) -> Box<Conversation> {
        let client = &mut self.clients.all[key];
        let mut conversation = client.conversation.take().expect("the client's commands are not running");
        if let Some(held) = &mut client.held_pushes {
            held.release_up_to(THIS_TURN, conversation.reply.buffer());
            client.output.take_if_large(conversation.reply.buffer());
            self.await_writes_so_far(key);
        }
        conversation
    }

    /// Call once a turn, between requests.
    #[inline]
    pub fn release_settled_pushes(&mut self) {
        if self.clients.with_held_pushes.is_empty() {
            return;
        }
        let settled =
            Reach { logged: if self.reads_may_wait() { self.settled_offset() } else { u64::MAX }, ..self.settled() };
        let mut keys = mem::take(&mut self.clients.with_held_pushes);
        keys.retain(|&key| self.release_pushes(key, settled));
        self.clients.with_held_pushes = keys;
    }

    /// Returns whether the client has more.
    fn release_pushes(&mut self, key: ClientKey, settled: Reach) -> bool {
        let (reach, client) = (self.reach_of_reads(), &mut self.clients.all[key]);
        let (Some(held), Some(conversation)) = (&mut client.held_pushes, &mut client.conversation) else { return true };
        let earlier_bytes = held.unsent_bytes;
        held.end_turn(reach);
        held.release_up_to(settled, conversation.reply.buffer());
        client.output.take_if_large(conversation.reply.buffer());
        let (has_released, has_more) = (held.unsent_bytes < earlier_bytes, !held.turns.is_empty());
        if !has_more {
            client.held_pushes = None;
        }
        if has_released {
            self.clients.queue_to_write(key);
        }
        self.clients.recount(key);
        has_more
    }
}
