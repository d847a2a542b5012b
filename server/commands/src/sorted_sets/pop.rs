//! Taking the members with the lowest or the highest scores.

use std::ops::Range;

use keelkv_encodings::End;
use keelkv_keyspace::{SortedSet, SortedSetMut};
use keelkv_resp::ReplyWriter;

use crate::prelude::*;

const SIDES: [&str; 2] = ["MIN", "MAX"];

/// `ZPOPMIN` and `ZPOPMAX key [count]`
pub fn pop(call: &mut Call, end: End) -> Outcome {
    let key = call.args.bytes()?;
    let count = match call.args.len() {
        0 => None,
        1 => Some(call.args.count()?),
        _ => return Err(CommandError::SYNTAX),
    };
    call.db.edit_sorted_set(key, |set| match count {
        Some(count) => take(set, end, count, |set, ranks| call.reply.send_pairs(set.range(ranks, end))),
        None => {
            call.reply.begin_array(if set.view().is_empty() { 0 } else { 2 });
            take_one(set, end, call.reply)
        }
    })?
}

/// `BZPOPMIN` and `BZPOPMAX key [key ...] timeout`
pub fn blocking_pop(call: &mut Call, end: End) -> Outcome {
    let (keys, timeout_ms) = call.keys_and_timeout()?;
    let Some(key) = first_with_members(call, keys)? else {
        return call.wait_for(keys, ValueType::SortedSet, timeout_ms);
    };
    call.reply.put((ArrayOf(3), key));
    call.db.edit_sorted_set(key, |set| take_one(set, end, call.reply))??;
    call.log_as(&[plain_pop(end), key]);
    call.notify(Events::ZSET, pop_event(end), key);
    Ok(())
}

fn pop_event(end: End) -> &'static str {
    if end == End::Front { "zpopmin" } else { "zpopmax" }
}

fn plain_pop(end: End) -> Bytes<'static> {
    if end == End::Front { b"ZPOPMIN" } else { b"ZPOPMAX" }
}

/// `ZMPOP numkeys key [key ...] MIN|MAX [COUNT count]`
pub fn zmpop(call: &mut Call) -> Outcome {
    let (keys, end, count) = call.args.multi_pop(SIDES)?;
    let Some(key) = first_with_members(call, keys)? else {
        call.reply.null_array();
        return Ok(());
    };
    send_key_and_pairs(call, key, end, count)
}

/// `BZMPOP timeout numkeys key [key ...] MIN|MAX [COUNT count]`
pub fn bzmpop(call: &mut Call) -> Outcome {
    let timeout_ms = call.timeout_ms();
    let ((keys, end, count), timeout_ms) = (call.args.multi_pop(SIDES)?, timeout_ms?);
    match first_with_members(call, keys)? {
        Some(key) => send_key_and_pairs(call, key, end, count),
        None => call.wait_for(keys, ValueType::SortedSet, timeout_ms),
    }
}

fn first_with_members<'a>(call: &mut Call, keys: &[Bytes<'a>]) -> Outcome<Option<Bytes<'a>>> {
    for &key in keys {
        if !SortedSet::of(call.db.entry(key).map(Value::of))?.is_empty() {
            return Ok(Some(key));
        }
    }
    Ok(None)
}

/// Each pair is an array of its own, even in RESP2.
fn send_key_and_pairs(call: &mut Call, key: &[u8], end: End, count: usize) -> Outcome {
    call.reply.put((ArrayOf(2), key));
    let count = count.min(SortedSet::of(call.db.peek(key))?.len());
    call.db.edit_sorted_set(key, |set| {
        take(set, end, count, |set, ranks| call.reply.send_array(set.range(ranks, end).map(|pair| (ArrayOf(2), pair))))
    })??;
    call.log_with_number(&[plain_pop(end), key], count);
    call.notify(Events::ZSET, pop_event(end), key);
    Ok(())
}

/// Writes a member and its score, if there is one, with nothing around them.
#[inline]
fn take_one(set: &mut SortedSetMut, end: End, reply: &mut ReplyWriter) -> Outcome {
    take(set, end, 1, |set, ranks| set.range(ranks, end).try_for_each(|pair| reply.send(pair)))
}

/// Lets `send` reply with the ranks of up to `count` members at `end`, then removes them.
#[inline]
fn take(
    set: &mut SortedSetMut,
    end: End,
    count: usize,
    send: impl FnOnce(SortedSet, Range<usize>) -> Outcome,
) -> Outcome {
    let length = set.view().len();
    let ranks = if end == End::Front { 0..count.min(length) } else { length.saturating_sub(count)..length };
    send(set.view(), ranks.clone())?;
    set.remove_range(ranks);
    Ok(())
}
