//! `XINFO`: describing a stream, its groups and their consumers.

use keelkv_encodings::End;
use keelkv_encodings::stream::{Consumer, Group, StreamId, StreamLog};
use keelkv_resp::ReplyWriter;

use super::{no_group, put_counted, zero_as_all};
use crate::prelude::*;

/// How many entries of each list `FULL` gives unless it is told.
const USUAL_COUNT: u64 = 10;

pub fn xinfo() -> Command {
    let subcommand = |name, arity, handler| read(name, arity, handler).keys(Keys::at(2), RO | ACCESS);
    let subcommands = vec![
        subcommand("xinfo|stream", -3, stream)
            .help("<key> [FULL [COUNT <count>]]", "Describe the stream. FULL adds its entries, groups and consumers."),
        subcommand("xinfo|groups", 3, groups).help("<key>", "Describe each of the stream's groups."),
        subcommand("xinfo|consumers", 4, consumers).help("<key> <group>", "Describe each of the group's consumers."),
    ];
    Command::container("xinfo", "xinfo|help", subcommands)
}

/// `XINFO STREAM key [FULL [COUNT count]]`
fn stream(call: &mut Call) -> Outcome {
    let (key, full_count) = (call.args.bytes()?, full_count(call));
    let stream = call.db.stream(key)?.ok_or(CommandError::NO_SUCH_KEY)?;
    let (full_count, log, reply) = (full_count?, &stream.log, &mut *call.reply);
    reply.begin_map(if full_count.is_some() { 9 } else { 10 });
    reply.put(("length", log.len()));
    reply.put(("radix-tree-keys", log.nodes().len()));
    reply.put(("radix-tree-nodes", log.nodes().len()));
    reply.put(("last-generated-id", log.counters().last_id));
    reply.put(("max-deleted-entry-id", log.counters().max_deleted_id));
    reply.put(("entries-added", log.counters().entries_added));
    reply.put(("recorded-first-entry-id", log.edge_id(End::Front)));
    let Some(count) = full_count else {
        reply.put(("groups", stream.groups.len()));
        reply.put(("first-entry", log.edge(End::Front)));
        return reply.send(("last-entry", log.edge(End::Back)));
    };
    reply.put("entries");
    put_counted(reply, log.iter().take(count));
    reply.put(("groups", ArrayOf(stream.groups.len())));
    stream.groups.iter().for_each(|(name, group)| put_whole_group(name, group, log, count, reply));
    Ok(())
}

/// `[FULL [COUNT count]]`
fn full_count(call: &mut Call) -> Outcome<Option<usize>> {
    let count = match call.args.len() {
        0 => return Ok(None),
        1 if call.args.accept("FULL") => USUAL_COUNT,
        3 if call.args.accept("FULL") && call.args.accept("COUNT") => {
            call.args.take::<i64>()?.try_into().unwrap_or(USUAL_COUNT)
        }
        _ => return Err(call.subcommand_misused()),
    };
    Ok(Some(zero_as_all(count)))
}

fn put_progress(group: &Group, log: &StreamLog, reply: &mut ReplyWriter) {
    reply.put(("last-delivered-id", group.last_id()));
    reply.put(("entries-read", group.entries_read()));
    reply.put(("lag", group.lag(log)));
}

fn put_whole_group(name: &[u8], group: &Group, log: &StreamLog, count: usize, reply: &mut ReplyWriter) {
    reply.begin_map(7);
    reply.put(("name", name));
    put_progress(group, log, reply);
    reply.put((("pel-count", group.pending_count()), "pending"));
    let pending = group.pending_from(StreamId::ZERO).take(count);
    put_counted(reply, pending.map(|(id, name, last)| (ArrayOf(4), ((id, name), (last.time_ms, last.count)))));
    reply.put(("consumers", ArrayOf(group.consumers().len())));
    group.consumers().for_each(|consumer| put_whole_consumer(consumer, group, count, reply));
}

fn put_whole_consumer(consumer: &Consumer, group: &Group, count: usize, reply: &mut ReplyWriter) {
    reply.begin_map(5);
    reply.put(("name", consumer.name()));
    reply.put(("seen-time", consumer.seen_ms));
    reply.put(("active-time", consumer.active_ms.map_or(-1, |active_ms| active_ms as i64)));
    reply.put((("pel-count", consumer.pending().len()), "pending"));
    let pending = group.pending_of(consumer, StreamId::ZERO).take(count);
    put_counted(reply, pending.map(|(id, _, last)| (ArrayOf(3), (id, (last.time_ms, last.count)))));
}

/// `XINFO GROUPS key`
fn groups(call: &mut Call) -> Outcome {
    let stream = call.db.stream(call.args.bytes()?)?.ok_or(CommandError::NO_SUCH_KEY)?;
    call.reply.begin_array(stream.groups.len());
    for (name, group) in &stream.groups {
        call.reply.begin_map(6);
        call.reply.put(("name", &**name));
        call.reply.put(("consumers", group.consumers().len()));
        call.reply.put(("pending", group.pending_count()));
        put_progress(group, &stream.log, call.reply);
    }
    Ok(())
}

/// `XINFO CONSUMERS key group`
fn consumers(call: &mut Call) -> Outcome {
    let ((key, name), now_ms) = (call.args.take()?, call.db.now_ms());
    let stream = call.db.stream(key)?.ok_or(CommandError::NO_SUCH_KEY)?;
    let group = stream.groups.get(name).ok_or_else(|| no_group(key, name))?;
    call.reply.begin_array(group.consumers().len());
    for consumer in group.consumers() {
        call.reply.begin_map(4);
        call.reply.put(("name", consumer.name()));
        call.reply.put(("pending", consumer.pending().len()));
        call.reply.put(("idle", now_ms.saturating_sub(consumer.seen_ms)));
        call.reply.put(("inactive", consumer.active_ms.map_or(-1, |since_ms| now_ms.saturating_sub(since_ms) as i64)));
    }
    Ok(())
}
