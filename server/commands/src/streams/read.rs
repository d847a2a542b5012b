//! Reading what is new in several streams, alone or in a group, and waiting for it.

use keelkv_encodings::stream::{Delivery, Group, IdText, Stream, StreamId, StreamLog};
use keelkv_encodings::{End, parse_integer};
use keelkv_resp::{Mark, ReplyWriter};

use super::turn::Turn;
use super::{ids, no_key_or_group, put_counted, unsigned, zero_as_all};
use crate::prelude::*;
use crate::{Request, Wait};

struct Reading<'a> {
    count: usize,
    blocks: bool,
    timeout_ms: Option<u64>,
    group_and_consumer: Option<(Bytes<'a>, Bytes<'a>)>,
    awaits_acknowledgement: bool,
    keys: &'a [Bytes<'a>],
    ids: &'a [Bytes<'a>],
}

impl<'a> Reading<'a> {
    fn parse(call: &mut Call<'a>, is_for_group: bool) -> Outcome<Self> {
        let (mut count, mut blocks, mut timeout_ms) = (usize::MAX, false, None);
        let (mut group_and_consumer, mut awaits_acknowledgement) = (None, true);
        let only_for_groups =
            |option| error!("The {option} option is only supported by XREADGROUP. You called XREAD instead.");
        loop {
            match &*call.args.keyword().ok_or(CommandError::SYNTAX)? {
                b"COUNT" => count = zero_as_all(unsigned(&mut call.args)?),
                b"BLOCK" => (blocks, timeout_ms) = (true, block_ms(call.args.bytes()?, call.db.now_ms())?),
                b"GROUP" if is_for_group => group_and_consumer = Some(call.args.take()?),
                b"GROUP" if call.args.len() >= 2 => return Err(only_for_groups("GROUP")),
                b"NOACK" if is_for_group => awaits_acknowledgement = false,
                b"NOACK" => return Err(only_for_groups("NOACK")),
                b"STREAMS" if !call.args.is_empty() => break,
                _ => return Err(CommandError::SYNTAX),
            }
        }
        let streams = call.args.rest();
        let (keys, ids) = streams.split_at(streams.len() / 2);
        if keys.len() != ids.len() {
            let (name, newest) = (call.command.name, if is_for_group { '>' } else { '$' });
            return Err(error!(
                "Unbalanced '{name}' list of streams: for each stream key an ID or '{newest}' must be specified."
            ));
        }
        Ok(Self { count, blocks, timeout_ms, group_and_consumer, awaits_acknowledgement, keys, ids })
    }

    /// Completes the reply, which has the entries of `served` streams since `start`, or else waits.
    fn finish(&self, call: &mut Call, start: Mark, served: usize) -> Outcome {
        match served {
            0 if self.blocks => return call.wait_for(self.keys, ValueType::Stream, self.timeout_ms),
            0 => call.reply.null_array(),
            _ if call.reply.is_resp3() => call.reply.insert_at(start, |reply| reply.begin_map(served)),
            _ => call.reply.insert_at(start, |reply| reply.begin_array(served)),
        }
        Ok(())
    }
}

/// Zero, which means for ever, gives `None`.
fn block_ms(word: &[u8], now_ms: u64) -> Outcome<Option<u64>> {
    match parse_integer(word).ok_or_else(|| error!("timeout is not an integer or out of range"))? {
        ..0 => Err(error!("timeout is negative")),
        0 => Ok(None),
        timeout_ms if timeout_ms > i64::MAX - now_ms as i64 => Err(error!("timeout is out of range")),
        timeout_ms => Ok(Some(timeout_ms as u64)),
    }
}

/// Its entries follow.
fn begin_stream(reply: &mut ReplyWriter, key: Bytes) {
    if !reply.is_resp3() {
        reply.begin_array(2);
    }
    reply.bulk(key);
}

/// `XREAD [COUNT count] [BLOCK milliseconds] STREAMS key [key ...] id [id ...]`
pub fn xread(call: &mut Call) -> Outcome {
    let reading = Reading::parse(call, false)?;
    let positions = reading.keys.iter().zip(reading.ids).map(|(key, id)| position(call.db.stream(key)?, id));
    let positions: Vec<StreamId> = positions.collect::<Outcome<_>>()?;
    let (start, mut served) = (call.reply.mark(), 0);
    for (key, &position) in reading.keys.iter().zip(&positions) {
        let Some(Value::Stream(stream)) = call.db.peek(key) else { continue };
        let mut entries = stream.log.after(position).take(reading.count).peekable();
        if entries.peek().is_some() {
            begin_stream(call.reply, key);
            put_counted(call.reply, entries);
            served += 1;
        }
    }
    reading.finish(call, start, served)?;
    if let Some(Wait::Keys(wait)) = &mut call.wait {
        // By the time that it runs again, `$` would mean the entry that it has been waiting for.
        let ids: Vec<IdText> = positions.into_iter().map(StreamId::text).collect();
        let mut words = call.words[..call.words.len() - ids.len()].to_vec();
        words.extend(ids.iter().map(|id| &**id));
        wait.request = Some(Request::copy(&words));
    }
    Ok(())
}

/// The id that `XREAD` reads on from.
fn position(stream: Option<&Stream>, word: Bytes) -> Outcome<StreamId> {
    match word {
        b"$" => Ok(stream.map(|stream| stream.log.counters().last_id).unwrap_or_default()),
        b"+" => Ok(stream.and_then(|stream| stream.log.edge_id(End::Back).previous()).unwrap_or_default()),
        b">" => Err(error!(
            "The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option."
        )),
        _ => ids::parse(word),
    }
}

/// `XREADGROUP GROUP group consumer [COUNT count] [BLOCK milliseconds] [NOACK] STREAMS key [key ...] id [id ...]`
pub fn xreadgroup(call: &mut Call) -> Outcome {
    let reading = Reading::parse(call, true)?;
    let (name, consumer) = reading.group_and_consumer.ok_or_else(|| error!("Missing GROUP option for XREADGROUP"))?;
    let mut histories = Vec::with_capacity(reading.keys.len());
    for (key, id) in reading.keys.iter().zip(reading.ids) {
        if !call.db.stream(key)?.is_some_and(|stream| stream.groups.contains_key(name)) {
            return Err(CommandError(no_key_or_group(key, name).0 + " in XREADGROUP with GROUP option"));
        }
        histories.push(history_start(id)?);
    }
    let (start, mut served) = (call.reply.mark(), 0);
    for (key, history) in reading.keys.iter().zip(histories) {
        let mut turn = Turn::new(key, name, consumer, call.db.now_ms());
        let read = |log: &StreamLog, group: &mut Group| {
            turn.begin(group);
            served += usize::from(match history {
                Some(from) => read_history(log, group, &mut turn, from, reading.count, call.reply),
                None => read_new(log, group, &mut turn, &reading, call.reply),
            });
        };
        call.db.edit_stream(key, |stream| stream.edit_group(name, read))?;
        turn.finish(call);
    }
    reading.finish(call, start, served)?;
    if let Some(Wait::Keys(wait)) = &mut call.wait {
        wait.needs_keys = true;
    }
    Ok(())
}

/// The first id to give of a consumer's pending entries, or `None` for new entries.
fn history_start(word: Bytes) -> Outcome<Option<StreamId>> {
    match word {
        b">" => Ok(None),
        &[sign @ (b'$' | b'+')] => Err(error!(
            "The {0} ID is meaningless in the context of XREADGROUP: you want to read the history of this consumer by \
             specifying a proper ID, or use the > ID to get new messages. The {0} ID would just return an empty result \
             set.",
            char::from(sign)
        )),
        _ => ids::parse(word).map(StreamId::next),
    }
}

/// Returns whether the stream is in the reply, which it is only if there were any.
fn read_new(log: &StreamLog, group: &mut Group, turn: &mut Turn, reading: &Reading, reply: &mut ReplyWriter) -> bool {
    let mut entries = log.after(group.last_id()).take(reading.count).peekable();
    if entries.peek().is_none() {
        return false;
    }
    begin_stream(reply, turn.key);
    let delivered = entries.inspect(|entry| {
        group.advance(log, entry.id);
        if reading.awaits_acknowledgement {
            turn.assign(group, entry.id, Delivery { time_ms: turn.now_ms, count: 1 });
        }
    });
    put_counted(reply, delivered);
    turn.mark_active(group);
    turn.note_move(group);
    true
}

/// Returns true, since even an empty history is in the reply.
fn read_history(
    log: &StreamLog,
    group: &mut Group,
    turn: &mut Turn,
    from: StreamId,
    count: usize,
    reply: &mut ReplyWriter,
) -> bool {
    let pending = group.consumer(turn.consumer).into_iter().flat_map(|consumer| group.pending_of(consumer, from));
    let pending: Vec<_> = pending.take(count).map(|(id, _, delivery)| (id, delivery)).collect();
    begin_stream(reply, turn.key);
    reply.begin_array(pending.len());
    for (id, delivery) in pending {
        if let Some(entry) = log.get(id) {
            reply.put(entry);
            turn.assign(group, id, delivery.repeated_at(turn.now_ms));
        } else {
            reply.put((ArrayOf(2), id));
            reply.null_array();
        }
    }
    true
}
