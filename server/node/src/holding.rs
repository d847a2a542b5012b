//! Replies that wait until the writes they tell of are settled: in the AOF, synced if that is asked for, and
//! committed under quorum durability.
//!
//! A client runs nothing more while its replies are held, so a busy one cannot keep putting them off.

use std::mem;
use std::ops::Range;
use std::rc::Rc;

use keelkv_commands::{Command, Link};
use keelkv_resp::ReplyWriter;

use crate::client::{Client, Conversation};
use crate::clients::ClientKey;
use crate::host::Node;

/// Offsets in the AOF's effects, and in the replicas' stream.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Reach {
    pub logged: u64,
    pub streamed: u64,
}

impl Reach {
    #[inline]
    pub fn is_within(self, other: Self) -> bool {
        self.logged <= other.logged && self.streamed <= other.streamed
    }

    #[inline]
    fn max_with(self, other: Self) -> Self {
        Self { logged: self.logged.max(other.logged), streamed: self.streamed.max(other.streamed) }
    }
}

#[derive(Default)]
pub struct Hold {
    awaited: Reach,
    /// Where the client's last write ends.
    pub last_write: Reach,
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
    stream_offset: u64,
    commands_run: u64,
    reply_bytes: usize,
}

impl Node {
    /// `None` unless replies may have to wait.
    #[inline]
    pub fn before_request(&self, conversation: &Conversation) -> Option<Before> {
        let may_wait = self.replies_may_wait() || self.replication.has_stream();
        (may_wait && conversation.session.link == Link::Client).then(|| Before {
            writes: self.effects.writes(),
            stream_offset: self.effects.stream.offset(),
            commands_run: conversation.session.commands_run(),
            reply_bytes: conversation.reply.bytes().len(),
        })
    }

    #[inline]
    pub fn after_request(
        &mut self,
        key: ClientKey,
        conversation: &Conversation,
        command: Option<&Command>,
        before: Before,
    ) {
        // A replica that asks for the stream must not wait for its own acknowledgement.
        if conversation.session.link != Link::Client {
            return self.clients.all[key].hold.awaited = Reach::default();
        }
        let (has_written, end) = (self.effects.writes() != before.writes, self.effects.stream.offset());
        let hold = &mut self.clients.all[key].hold;
        if end != before.stream_offset {
            hold.last_write.streamed = end;
        }
        // One that has been refused or queued shows nothing.
        if self.replication.is_quorum_on()
            && command.is_some_and(Command::may_show_data)
            && conversation.session.commands_run() != before.commands_run
        {
            hold.awaited.streamed = self.effects.changed_offset;
        }
        if !has_written {
            if self.reads_may_wait() {
                self.clients.all[key].hold.awaited.logged = self.effects.log.offset();
            }
            return;
        }
        hold.last_write.logged = self.effects.log.offset();
        if !self.replies_may_wait() {
            return;
        }
        let client = &mut self.clients.all[key];
        let earlier_bytes = client.output.unsent_bytes();
        let reply = earlier_bytes + before.reply_bytes..earlier_bytes + conversation.reply.bytes().len();
        client.hold.awaited.logged = self.effects.log.offset();
        client.hold.writes.push((self.effects.log.offset(), reply));
    }

    /// For output that may show any of them, as the reply to a read does.
    #[inline]
    pub fn await_writes_so_far(&mut self, key: ClientKey) {
        self.clients.all[key].hold.awaited = self.reach_of_reads().max_with(self.clients.all[key].hold.awaited);
    }

    /// What must be settled before anything is sent that could show any write so far.
    #[inline]
    pub fn reach_of_reads(&self) -> Reach {
        Reach {
            logged: if self.reads_may_wait() { self.effects.log.offset() } else { 0 },
            streamed: if self.replication.is_quorum_on() { self.effects.changed_offset } else { 0 },
        }
    }

    #[inline]
    pub fn settled(&self) -> Reach {
        Reach { logged: self.settled_offset(), streamed: self.committed_offset() }
    }

    /// Closes the clients that wait for a commit. Nobody knows whether it will come, so there is nothing to tell them.
    pub fn abandon_uncommitted(&mut self) {
        let (committed_offset, changed_offset, mut doubtful) =
            (self.committed_offset(), self.effects.changed_offset, Vec::new());
        for (key, client) in &mut self.clients.all {
            let pushes_offset =
                client.held_pushes.as_mut().map_or(0, |held| held.stop_awaiting_commits(changed_offset));
            if mem::take(&mut client.hold.awaited.streamed).max(pushes_offset) > committed_offset {
                doubtful.push(key);
            }
            client.hold.last_write.streamed = client.hold.last_write.streamed.min(self.effects.stream.offset());
        }
        doubtful.into_iter().for_each(|key| self.drop_client(key));
        self.admin.held_answers.abandon_uncommitted(committed_offset);
    }

    /// Returns whether the client's replies must wait. If not, they are about to be sent.
    #[inline]
    pub fn hold_if_unsettled(&mut self, key: ClientKey) -> bool {
        let (settled, client) = (self.settled(), &mut self.clients.all[key]);
        if client.hold.awaited.is_within(settled) {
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
        if !self.admin.held_answers.is_empty() {
            self.admin.held_answers.release(self.settled());
        }
        if self.clients.held.is_empty() {
            return;
        }
        let (settled, mut held) = (self.settled(), mem::take(&mut self.clients.held));
        held.retain(|&key| {
            let client = &mut self.clients.all[key];
            client.hold.is_held = !client.hold.awaited.is_within(settled);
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
        self.admin.held_answers.stop_awaiting_log(safe_offset);
        for (_, Client { hold, .. }) in &mut self.clients.all {
            hold.awaited.logged = safe_offset.min(hold.awaited.logged);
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
