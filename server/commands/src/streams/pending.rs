//! Listing and acknowledging the entries that a group has handed out.

use keelkv_encodings::stream::{Delivery, Group, StreamId};
use keelkv_resp::ReplyWriter;

use super::{count_as_read, ids, no_key_or_group, put_counted, unsigned};
use crate::prelude::*;

/// `XACK key group id [id ...]`
pub fn xack(call: &mut Call) -> Outcome {
    let ((key, name), words) = (call.args.take()?, call.args.rest());
    count_as_read(call, key);
    let acknowledged = call.db.edit_stream(key, |stream| {
        stream.edit_group(name, |_, group| {
            ids::parse_all(words).map(|ids| ids.into_iter().filter(|&id| group.acknowledge(id)).count())
        })
    })?;
    call.reply.send(acknowledged.unwrap_or(Ok(0))?)
}

/// `XPENDING key group [[IDLE min-idle-time] start end count [consumer]]`
pub fn xpending(call: &mut Call) -> Outcome {
    let ((key, name), now_ms) = (call.args.take()?, call.db.now_ms());
    let listing = if call.args.is_empty() { None } else { Some(Listing::parse(&mut call.args)?) };
    let group = call.db.stream(key)?.and_then(|stream| stream.groups.get(name));
    let group = group.ok_or_else(|| no_key_or_group(key, name))?;
    let Some(listing) = listing else { return summarise(group, call.reply) };
    match listing.consumer.map(|name| group.consumer(name)) {
        None => listing.put(group.pending_from(listing.start), now_ms, call.reply),
        Some(Some(consumer)) => listing.put(group.pending_of(consumer, listing.start), now_ms, call.reply),
        Some(None) => call.reply.begin_array(0),
    }
    Ok(())
}

fn summarise(group: &Group, reply: &mut ReplyWriter) -> Outcome {
    let ids = || group.pending_from(StreamId::ZERO).map(|(id, ..)| id);
    reply.put(((ArrayOf(4), group.pending_count()), (ids().next(), ids().next_back())));
    if group.pending_count() == 0 {
        reply.null_array();
    } else {
        let busy = group.consumers().filter(|consumer| !consumer.pending().is_empty());
        put_counted(reply, busy.map(|consumer| (ArrayOf(2), (consumer.name(), consumer.pending().len().to_string()))));
    }
    Ok(())
}

struct Listing<'a> {
    least_idle_ms: u64,
    start: StreamId,
    end: StreamId,
    count: usize,
    consumer: Option<Bytes<'a>>,
}

impl<'a> Listing<'a> {
    fn parse(args: &mut Arguments<'a>) -> Outcome<Self> {
        if !(3..=6).contains(&args.len()) {
            return Err(CommandError::SYNTAX);
        }
        let least_idle_ms = if args.accept("IDLE") { unsigned(args)? } else { 0 };
        let ((start, end), count) = (args.take()?, unsigned(args)? as usize);
        Ok(Self { least_idle_ms, start: ids::start(start)?, end: ids::end(end)?, count, consumer: args.bytes().ok() })
    }

    fn put<'g>(
        &self,
        pending: impl Iterator<Item = (StreamId, &'g [u8], Delivery)>,
        now_ms: u64,
        reply: &mut ReplyWriter,
    ) {
        let rows = pending
            .take_while(|&(id, ..)| id <= self.end)
            .filter(|(.., delivery)| delivery.idle_ms(now_ms) >= self.least_idle_ms)
            .map(|(id, consumer, delivery)| (ArrayOf(4), ((id, consumer), (delivery.idle_ms(now_ms), delivery.count))));
        put_counted(reply, rows.take(self.count));
    }
}
