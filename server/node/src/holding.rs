//! Replies that wait until the writes they tell of are settled: in the AOF, and synced if that is asked for.
//!
//! A client runs nothing more while its replies are held, so a busy one cannot keep putting them off.

use std::mem;
use std::ops::Range;
use std::rc::Rc;

use keelkv_resp::ReplyWriter;

use crate::client::{Client, Conversation};
use crate::clients::ClientKey;
use crate::host::Node;

#[derive(Default)]
pub struct Hold {
    /// In the stream of effects.
    awaited_offset: u64,
    /// For each unsent reply to a write: where its effects end, and where it is among the unsent bytes.
    writes: Vec<(u64, Range<usize>)>,
    /// Replies to writes that could not be settled, each with the error to send in its place.
    failed: Vec<(Range<usize>, Rc<[u8]>)>,
    pub is_held: bool,
}

impl Hold {
    #[inline]
    pub fn memory_bytes(&self) -> usize {
        self.writes.capacity() * size_of::<(u64, Range<usize>)>()
    }
}

/// How things stood before a request.
#[derive(Clone, Copy)]
pub struct Before {
    writes: u64,
    reply_bytes: usize,
}

impl Node {
    /// `None` unless replies may have to wait.
    #[inline]
    pub fn before_request(&self, conversation: &Conversation) -> Option<Before> {
        self.replies_may_wait()
            .then(|| Before { writes: self.effects.writes(), reply_bytes: conversation.reply.bytes().len() })
    }

    #[inline]
    pub fn after_request(&mut self, key: ClientKey, conversation: &Conversation, before: Before) {
        if self.effects.writes() == before.writes {
            return self.await_writes_so_far(key);
        }
        let client = &mut self.clients.all[key];
        let earlier_bytes = client.output.unsent_bytes();
        let reply = earlier_bytes + before.reply_bytes..earlier_bytes + conversation.reply.bytes().len();
        client.hold.awaited_offset = self.effects.offset();
        client.hold.writes.push((self.effects.offset(), reply));
    }

    /// For output that may show any of them, as the reply to a read does.
    #[inline]
    pub fn await_writes_so_far(&mut self, key: ClientKey) {
        if self.reads_may_wait() {
            self.clients.all[key].hold.awaited_offset = self.effects.offset();
        }
    }

    /// Returns whether the client's replies must wait. If not, they are about to be sent.
    #[inline]
    pub fn hold_if_unsettled(&mut self, key: ClientKey) -> bool {
        let (settled_offset, client) = (self.settled_offset(), &mut self.clients.all[key]);
        if client.hold.awaited_offset <= settled_offset {
            client.hold.writes.clear();
            if !client.hold.failed.is_empty() {
                client.replace_failed_replies();
            }
            return false;
        }
        if !mem::replace(&mut client.hold.is_held, true) {
            self.clients.held.push(key);
        }
        true
    }

    #[inline]
    pub fn release_settled_replies(&mut self) {
        if self.clients.held.is_empty() {
            return;
        }
        let (settled_offset, mut held) = (self.settled_offset(), mem::take(&mut self.clients.held));
        held.retain(|&key| {
            let client = &mut self.clients.all[key];
            client.hold.is_held = client.hold.awaited_offset > settled_offset;
            let is_held = client.hold.is_held;
            if !is_held {
                self.clients.queue_to_write(key);
                self.clients.resume(key, self.clock.turn);
            }
            is_held
        });
        self.clients.held = held;
    }

    /// Puts an error in place of the reply to each write whose effects end after `safe_offset`, and lets the rest go.
    pub fn fail_unsettled_writes(&mut self, safe_offset: u64, error: &str) {
        let mut line = ReplyWriter::default();
        line.error(error);
        let line = Rc::<[u8]>::from(line.bytes());
        for (_, Client { hold, .. }) in &mut self.clients.all {
            hold.awaited_offset = safe_offset.min(hold.awaited_offset);
            let failed = hold.writes.extract_if(.., |(offset, _)| *offset > safe_offset).map(|(_, reply)| reply);
            // A client that has turned replies off gets none.
            hold.failed.extend(failed.filter(|reply| !reply.is_empty()).map(|reply| (reply, Rc::clone(&line))));
        }
    }
}

impl Client {
    #[cold]
    fn replace_failed_replies(&mut self) {
        let Some(conversation) = &mut self.conversation else { return };
        let (unsent, mut copied_bytes) = (self.output.take_all(conversation.reply.buffer()), 0);
        let (buffer, mut failed) = (conversation.reply.buffer(), mem::take(&mut self.hold.failed));
        failed.sort_by_key(|(reply, _)| reply.start);
        for (reply, error) in failed {
            buffer.extend_from_slice(&unsent[copied_bytes..reply.start]);
            buffer.extend_from_slice(&error);
            copied_bytes = reply.end;
        }
        buffer.extend_from_slice(&unsent[copied_bytes..]);
    }
}
