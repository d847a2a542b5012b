//! Lists.

use std::ops::ControlFlow;

use keelkv_encodings::End;
use keelkv_keyspace::{List, ListMut};
use keelkv_resp::ReplyWriter;

use crate::arguments::index_range;
use crate::prelude::*;

const SIDES: [&str; 2] = ["LEFT", "RIGHT"];

pub fn commands() -> Vec<Command> {
    let taken = RW | ACCESS | DELETE;
    let pushing = |name, handler| write(name, -3, handler).flags(DENYOOM | FAST).key(RW | INSERT);
    let moving =
        |name, arity, handler| write(name, arity, handler).flags(DENYOOM).key(taken).keys(Keys::at(2), RW | INSERT);
    vec![
        pushing("lpush", |call| push(call, End::Front, true)).event(Events::LIST, "lpush"),
        pushing("rpush", |call| push(call, End::Back, true)).event(Events::LIST, "rpush"),
        pushing("lpushx", |call| push(call, End::Front, false)).event(Events::LIST, "lpush"),
        pushing("rpushx", |call| push(call, End::Back, false)).event(Events::LIST, "rpush"),
        write("lpop", -2, |call| pop(call, End::Front)).flags(FAST).key(taken).event(Events::LIST, "lpop"),
        write("rpop", -2, |call| pop(call, End::Back)).flags(FAST).key(taken).event(Events::LIST, "rpop"),
        write("blpop", -3, |call| blocking_pop(call, End::Front)).flags(BLOCKING).keys(Keys::before_timeout(), taken),
        write("brpop", -3, |call| blocking_pop(call, End::Back)).flags(BLOCKING).keys(Keys::before_timeout(), taken),
        write("lmpop", -4, lmpop).keys(Keys::Counted(1), taken),
        write("blmpop", -5, blmpop).flags(BLOCKING).keys(Keys::Counted(2), taken),
        moving("lmove", 5, |call| move_element(call, None)),
        moving("blmove", 6, |call| move_element(call, None)).flags(BLOCKING),
        moving("rpoplpush", 3, |call| move_element(call, Some((End::Back, End::Front)))),
        moving("brpoplpush", 4, |call| move_element(call, Some((End::Back, End::Front)))).flags(BLOCKING),
        write("linsert", 5, linsert).flags(DENYOOM).key(RW | INSERT).event(Events::LIST, "linsert"),
        write("lset", 4, lset).flags(DENYOOM).key(RW | UPDATE).event(Events::LIST, "lset"),
        write("lrem", 4, lrem).key(RW | DELETE).event(Events::LIST, "lrem"),
        write("ltrim", 4, ltrim).key(RW | DELETE),
        read("llen", 2, llen).flags(FAST).key(RO),
        read("lindex", 3, lindex).key(RO | ACCESS),
        read("lrange", 4, lrange).key(RO | ACCESS),
        read("lpos", -3, lpos).key(RO | ACCESS),
    ]
}

/// `LPUSH`, `RPUSH`, `LPUSHX` and `RPUSHX key element [element ...]`
#[inline]
fn push(call: &mut Call, end: End, may_create: bool) -> Outcome {
    let (key, elements) = (call.args.bytes()?, call.args.rest());
    call.reply.send(call.db.edit_list(key, |list| {
        if may_create || !list.view().is_empty() {
            elements.iter().for_each(|element| list.push(end, element));
        }
        list.view().len()
    })?)
}

/// `LPOP` and `RPOP key [count]`
#[inline]
fn pop(call: &mut Call, end: End) -> Outcome {
    let key = call.args.bytes()?;
    let count = match call.args.len() {
        0 => None,
        1 => Some(call.args.count()?),
        _ => return Err(call.wrong_arity()),
    };
    Ok(call.db.edit_list(key, |list| match count {
        None => list.pop(end, |element| call.reply.put(element)).unwrap_or_else(|| call.reply.null()),
        Some(_) if list.view().is_empty() => call.reply.null_array(),
        Some(count) => pop_array(list, end, count, call.reply),
    })?)
}

fn pop_array(list: &mut ListMut, end: End, count: usize, reply: &mut ReplyWriter) {
    let length = list.view().len();
    let indexes = if end == End::Front { 0..count.min(length) } else { length.saturating_sub(count)..length };
    reply.begin_array(indexes.len());
    list.view().for_each(indexes.clone(), end, |element| reply.put(element));
    list.remove_range(indexes);
}

/// Replies with the first of `keys` that has elements, and one or `count` of those. Returns whether there was one.
fn pop_first(call: &mut Call, keys: &[Bytes], end: End, count: Option<usize>) -> Outcome<bool> {
    for &key in keys {
        let length = List::of(call.db.entry(key).map(Value::of))?.len();
        if length > 0 {
            call.reply.put((ArrayOf(2), key));
            call.db.edit_list(key, |list| match count {
                Some(count) => pop_array(list, end, count, call.reply),
                None => _ = list.pop(end, |element| call.reply.put(element)),
            })?;
            call.notify(Events::LIST, pop_event(end), key);
            let words = [if end == End::Front { b"LPOP" } else { b"RPOP" }, key];
            match count {
                Some(count) => call.log_with_number(&words, count.min(length)),
                None => call.log_as(&words),
            }
            return Ok(true);
        }
    }
    Ok(false)
}

fn pop_event(end: End) -> &'static str {
    if end == End::Front { "lpop" } else { "rpop" }
}

/// `BLPOP` and `BRPOP key [key ...] timeout`
fn blocking_pop(call: &mut Call, end: End) -> Outcome {
    let (keys, timeout_ms) = call.keys_and_timeout()?;
    if pop_first(call, keys, end, None)? {
        return Ok(());
    }
    call.wait_for(keys, ValueType::List, timeout_ms)
}

/// `LMPOP numkeys key [key ...] LEFT|RIGHT [COUNT count]`
fn lmpop(call: &mut Call) -> Outcome {
    let (keys, end, count) = call.args.multi_pop(SIDES)?;
    if !pop_first(call, keys, end, Some(count))? {
        call.reply.null_array();
    }
    Ok(())
}

/// `BLMPOP timeout numkeys key [key ...] LEFT|RIGHT [COUNT count]`
fn blmpop(call: &mut Call) -> Outcome {
    let timeout_ms = call.timeout_ms();
    let ((keys, end, count), timeout_ms) = (call.args.multi_pop(SIDES)?, timeout_ms?);
    if pop_first(call, keys, end, Some(count))? {
        return Ok(());
    }
    call.wait_for(keys, ValueType::List, timeout_ms)
}

/// `LMOVE source destination LEFT|RIGHT LEFT|RIGHT`, `RPOPLPUSH source destination`, and each with `B` and `timeout`
fn move_element(call: &mut Call, implied_ends: Option<(End, End)>) -> Outcome {
    let (source, destination): (Bytes, Bytes) = call.args.take()?;
    let (from, to) = match implied_ends {
        Some(ends) => ends,
        None => (call.args.end(SIDES)?, call.args.end(SIDES)?),
    };
    let blocking = if call.args.is_empty() { None } else { Some(call.timeout_ms()?) };
    if List::of(call.db.entry(source).map(Value::of))?.is_empty() {
        return match blocking {
            Some(timeout_ms) if call.may_wait => call.wait_for(&[source], ValueType::List, timeout_ms),
            _ => call.reply.send(Null),
        };
    }
    List::of(call.db.peek(destination))?;
    let element = call.db.edit_list(source, |list| {
        let element = list.pop(from, |element| element.to_vec()).expect("the list is not empty");
        // A rotation is one edit, or a list of one would be removed and lose its deadline.
        if source == destination {
            list.push(to, &element);
        }
        element
    })?;
    if source != destination {
        call.db.edit_list(destination, |list| list.push(to, &element))?;
    }
    call.notify(Events::LIST, if to == End::Front { "lpush" } else { "rpush" }, destination);
    call.notify_always(Events::LIST, pop_event(from), source);
    if blocking.is_some() {
        let name: Bytes = if implied_ends.is_some() { b"RPOPLPUSH" } else { b"LMOVE" };
        call.log_as(&[&[name], &call.words[1..call.words.len() - 1]].concat());
    }
    call.reply.send(element)
}

/// `LINSERT key BEFORE|AFTER pivot element`
fn linsert(call: &mut Call) -> Outcome {
    let (key, side) = (call.args.bytes()?, call.args.end(["BEFORE", "AFTER"])?);
    let (pivot, element): (Bytes, Bytes) = call.args.take()?;
    call.db.edit_list(key, |list| {
        let length = list.view().len();
        match positions(list.view(), pivot, End::Front, length, 0, 1).first() {
            Some(index) => {
                list.insert(index + usize::from(side == End::Back), element);
                call.reply.send(length + 1)
            }
            None => call.reply.send(if length == 0 { 0i64 } else { -1 }),
        }
    })?
}

/// `LSET key index element`
fn lset(call: &mut Call) -> Outcome {
    call.db.edit_list(call.args.bytes()?, |list| {
        if list.view().is_empty() {
            return Err(CommandError::NO_SUCH_KEY);
        }
        let index = existing_index(call.args.take()?, list.view()).ok_or_else(|| error!("index out of range"))?;
        list.replace(index, call.args.bytes()?);
        call.reply.send(Okay)
    })?
}

/// A negative index counts from the end.
fn existing_index(index: i64, list: List) -> Option<usize> {
    let index = if index < 0 { index + list.len() as i64 } else { index };
    usize::try_from(index).ok().filter(|&index| index < list.len())
}

/// `LREM key count element`
fn lrem(call: &mut Call) -> Outcome {
    let (key, count, element) = (call.args.bytes()?, call.args.within(-i64::MAX..=i64::MAX)?, call.args.bytes()?);
    let from = if count < 0 { End::Back } else { End::Front };
    let at_most = if count == 0 { usize::MAX } else { count.unsigned_abs() as usize };
    call.reply.send(call.db.edit_list(key, |list| list.remove_matching(element, from, at_most))?)
}

/// `LTRIM key start stop`
fn ltrim(call: &mut Call) -> Outcome {
    let (key, start, stop): (Bytes, i64, i64) = call.args.take()?;
    let existed = call.db.edit_list(key, |list| {
        let length = list.view().len();
        let kept = index_range(start, stop, length);
        list.remove_range(kept.end..length);
        list.remove_range(0..kept.start);
        length > 0
    })?;
    if existed {
        call.notify_always(Events::LIST, "ltrim", key);
    }
    call.reply.send(Okay)
}

/// `LLEN key`
fn llen(call: &mut Call) -> Outcome {
    call.reply.send(call.db.list(call.args.bytes()?)?.len())
}

/// `LINDEX key index`
fn lindex(call: &mut Call) -> Outcome {
    let list = call.db.list(call.args.bytes()?)?;
    match if list.is_empty() { None } else { existing_index(call.args.take()?, list) } {
        Some(index) => list.for_each(index..index + 1, End::Front, |element| call.reply.put(element)),
        None => call.reply.null(),
    }
    Ok(())
}

/// `LRANGE key start stop`
fn lrange(call: &mut Call) -> Outcome {
    let (key, start, stop): (Bytes, i64, i64) = call.args.take()?;
    let list = call.db.list(key)?;
    let indexes = index_range(start, stop, list.len());
    call.reply.begin_array(indexes.len());
    list.for_each(indexes, End::Front, |element| call.reply.put(element));
    Ok(())
}

/// `LPOS key element [RANK rank] [COUNT count] [MAXLEN length]`
fn lpos(call: &mut Call) -> Outcome {
    let (key, needle): (Bytes, Bytes) = call.args.take()?;
    let (mut rank, mut count, mut searched) = (1, None, 0);
    while let Some(option) = call.args.keyword() {
        match &*option {
            b"RANK" => rank = call.args.within(-i64::MAX..=i64::MAX)?,
            b"COUNT" => count = Some(call.args.at_least(0, "COUNT can't be negative")?),
            b"MAXLEN" => searched = call.args.at_least(0, "MAXLEN can't be negative")?,
            _ => return Err(CommandError::SYNTAX),
        }
        if rank == 0 {
            return Err(error!(
                "RANK can't be zero: use 1 to start from the first match, 2 from the second ... \
                 or use negative to start from the end of the list"
            ));
        }
    }
    let zero_as_all = |number| if number == 0 { usize::MAX } else { number };
    let (from, skipped) = (if rank < 0 { End::Back } else { End::Front }, rank.unsigned_abs() as usize - 1);
    let found =
        positions(call.db.list(key)?, needle, from, zero_as_all(searched), skipped, count.map_or(1, zero_as_all));
    if count.is_some() { call.reply.send_array(found) } else { call.reply.send(found.first().copied()) }
}

/// The indexes of up to `wanted` matches among the `searched` elements nearest to `from`, after `skipped` matches.
fn positions(list: List, needle: &[u8], from: End, searched: usize, mut skipped: usize, wanted: usize) -> Vec<usize> {
    let (needle, length) = (Element::parse(needle), list.len());
    let (mut found, mut seen) = (Vec::new(), 0);
    list.visit(0..length, from, |element| {
        seen += 1;
        if element == needle {
            match skipped.checked_sub(1) {
                Some(fewer) => skipped = fewer,
                None => found.push(if from == End::Front { seen - 1 } else { length - seen }),
            }
        }
        if seen == searched || found.len() == wanted { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    found
}
