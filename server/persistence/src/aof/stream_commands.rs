//! The commands that build a stream, with its groups.

use std::collections::BTreeSet;

use keelkv_encodings::stream::{Counters, Group, Stream, StreamEntry, StreamId};
use keelkv_encodings::{Element, End, Text};

pub(super) fn build_stream(key: &[u8], stream: &Stream, mut command: impl FnMut(&[&[u8]])) {
    let (log, stand_ins) = (&stream.log, stand_ins(stream));
    let mut unwritten = stand_ins.iter().copied().peekable();
    for entry in log.iter().map(Some).chain([None]) {
        while let Some(id) = unwritten.next_if(|&id| entry.is_none_or(|entry| id < entry.id)) {
            command(&[b"XADD", key, &id.text(), b"", b""]);
        }
        entry.into_iter().for_each(|entry| add_entry(key, entry, &mut command));
    }
    stream.groups.iter().for_each(|(name, group)| build_group(key, name, group, &mut command));
    // Trimming takes those that it can, since it leaves no trace in the counters.
    if let Some(first) = log.edge(End::Front) {
        stand_ins.range(first.id..).for_each(|id| command(&[b"XDEL", key, &id.text()]));
    }
    if !stand_ins.is_empty() {
        command(&[b"XTRIM", key, b"MAXLEN", &number(log.len())]);
    }
    let Counters { last_id, max_deleted_id, entries_added } = log.counters();
    let (added, deleted) = (number(entries_added), max_deleted_id.text());
    command(&[b"XSETID", key, &last_id.text(), b"ENTRIESADDED", &added, b"MAXDELETEDID", &deleted]);
}

/// Entries to add for a while: only one that exists can be made pending, and an empty stream needs one to be created.
fn stand_ins(Stream { log, groups }: &Stream) -> BTreeSet<StreamId> {
    // To delete one above the last id would put that id out of the reach of `XSETID`.
    let highest = if log.is_empty() { StreamId::MAX } else { log.counters().last_id };
    let pending = groups.values().flat_map(|group| group.pending_from(StreamId::ZERO)).map(|(id, ..)| id);
    let gone = pending.filter(|&id| id > StreamId::ZERO && id <= highest && log.get(id).is_none());
    gone.chain(StreamId::ZERO.next().filter(|_| log.is_empty())).collect()
}

fn add_entry(key: &[u8], entry: StreamEntry, command: &mut impl FnMut(&[&[u8]])) {
    let (id, texts): (_, Vec<Text>) = (entry.id.text(), entry.fields().flatten().map(Element::text).collect());
    let mut words: Vec<&[u8]> = vec![b"XADD", key, &id];
    words.extend(texts.iter().map(|text| &**text));
    command(&words);
}

fn build_group(key: &[u8], name: &[u8], group: &Group, command: &mut impl FnMut(&[&[u8]])) {
    let entries_read = Element::Integer(group.entries_read().map_or(-1, |read| read as i64)).text();
    command(&[b"XGROUP", b"CREATE", key, name, &group.last_id().text(), b"ENTRIESREAD", &entries_read]);
    for consumer in group.consumers() {
        command(&[b"XGROUP", b"CREATECONSUMER", key, name, consumer.name()]);
    }
    for (id, consumer, delivery) in group.pending_from(StreamId::ZERO) {
        let (id, time, count) = (id.text(), number(delivery.time_ms), number(delivery.count));
        command(&[
            b"XCLAIM",
            key,
            name,
            consumer,
            b"0",
            &id,
            b"TIME",
            &time,
            b"RETRYCOUNT",
            &count,
            b"FORCE",
            b"JUSTID",
        ]);
    }
}

fn number(number: u64) -> Text<'static> {
    Element::Integer(number as i64).text()
}
