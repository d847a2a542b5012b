//! What a read or a claim has done to a group. That depends on the time, so it is logged by its results.

use keelkv_encodings::stream::{Delivery, Group, IdText, StreamId};

use crate::prelude::*;

/// One consumer's turn at a group. Every change that the turn makes goes through this.
pub struct Turn<'a> {
    pub key: Bytes<'a>,
    pub group: Bytes<'a>,
    pub consumer: Bytes<'a>,
    pub now_ms: u64,
    is_new_consumer: bool,
    assigned: Vec<(StreamId, Delivery)>,
    forgotten: Vec<StreamId>,
    moved_to: Option<(StreamId, Option<u64>)>,
}

impl<'a> Turn<'a> {
    pub fn new(key: Bytes<'a>, group: Bytes<'a>, consumer: Bytes<'a>, now_ms: u64) -> Self {
        let (assigned, forgotten) = (Vec::new(), Vec::new());
        Self { key, group, consumer, now_ms, is_new_consumer: false, assigned, forgotten, moved_to: None }
    }

    pub fn begin(&mut self, group: &mut Group) {
        self.is_new_consumer = group.meet(self.consumer, self.now_ms);
    }

    pub fn assign(&mut self, group: &mut Group, id: StreamId, delivery: Delivery) {
        group.assign(id, self.consumer, delivery);
        self.assigned.push((id, delivery));
    }

    pub fn assigned_ids(&self) -> impl ExactSizeIterator<Item = StreamId> {
        self.assigned.iter().map(|&(id, _)| id)
    }

    /// Notes that the consumer has got entries, if it has.
    pub fn mark_active(&self, group: &mut Group) {
        if !self.assigned.is_empty() {
            group.mark_active(self.consumer, self.now_ms);
        }
    }

    /// For an entry that the stream no longer has.
    pub fn forget(&mut self, group: &mut Group, id: StreamId) {
        self.forgotten.extend(group.acknowledge(id).then_some(id));
    }

    pub fn forgotten_ids(&self) -> &[StreamId] {
        &self.forgotten
    }

    pub fn note_move(&mut self, group: &Group) {
        self.moved_to = Some((group.last_id(), group.entries_read()));
    }

    /// Announces and logs what it has done.
    pub fn finish(self, call: &mut Call) {
        let Self { key, group, consumer, .. } = self;
        if self.is_new_consumer {
            call.notify_always(Events::STREAM, "xgroup-createconsumer", key);
            call.log_as(&[b"XGROUP", b"CREATECONSUMER", key, group, consumer]);
        }
        if !call.is_logging() {
            return;
        }
        for alike in self.assigned.chunk_by(|first, second| first.1 == second.1) {
            let Delivery { time_ms, count } = alike[0].1;
            let (time_ms, count) = (time_ms.to_string(), count.to_string());
            let options: [Bytes; 6] =
                [b"TIME", time_ms.as_bytes(), b"RETRYCOUNT", count.as_bytes(), b"FORCE", b"JUSTID"];
            log_with_ids(call, &[b"XCLAIM", key, group, consumer, b"0"], alike.iter().map(|&(id, _)| id), &options);
        }
        if !self.forgotten.is_empty() {
            log_with_ids(call, &[b"XACK", key, group], self.forgotten.into_iter(), &[]);
        }
        if let Some((last_id, entries_read)) = self.moved_to {
            let entries_read = entries_read.map_or(-1, |read| read as i64);
            call.log_with_number(&[b"XGROUP", b"SETID", key, group, &last_id.text(), b"ENTRIESREAD"], entries_read);
        }
    }
}

fn log_with_ids(call: &mut Call, before: &[Bytes], ids: impl Iterator<Item = StreamId>, after: &[Bytes]) {
    let ids: Vec<IdText> = ids.map(StreamId::text).collect();
    let ids: Vec<Bytes> = ids.iter().map(|id| &**id).collect();
    call.log_as(&[before, &ids, after].concat());
}
