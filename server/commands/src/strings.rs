//! Strings and counters.

use keelkv_keyspace::{NewDeadline, WrongType};

use crate::arguments::index_range;
use crate::deadlines::{Expiry, TimeForm};
use crate::long_double::LongDouble;
use crate::prelude::*;

pub fn commands() -> Vec<Command> {
    let updating = |name, arity, handler| write(name, arity, handler).flags(DENYOOM | FAST).key(RW | ACCESS | UPDATE);
    let every_other = Keys::Range { first: 1, last: -1, step: 2 };
    vec![
        read("get", 2, get).flags(FAST).key(RO | ACCESS),
        read("mget", -2, mget).flags(FAST).keys(Keys::all_from(1), RO | ACCESS),
        read("strlen", 2, strlen).flags(FAST).key(RO),
        read("getrange", 4, getrange).key(RO | ACCESS),
        read("substr", 4, getrange).key(RO | ACCESS),
        write("set", -3, set).flags(DENYOOM).key(RW | ACCESS | UPDATE | VARIABLE_FLAGS).event(Events::STRING, "set"),
        write("setnx", 3, setnx).flags(DENYOOM | FAST).key(OW | INSERT),
        write("setex", 4, |call| setex(call, TimeForm::IN_SECONDS)).flags(DENYOOM).key(OW | UPDATE),
        write("psetex", 4, |call| setex(call, TimeForm::IN_MILLISECONDS)).flags(DENYOOM).key(OW | UPDATE),
        write("mset", -3, mset).flags(DENYOOM).keys(every_other, OW | UPDATE),
        write("msetnx", -3, msetnx).flags(DENYOOM).keys(every_other, OW | INSERT),
        write("msetex", -4, msetex).flags(DENYOOM).keys(Keys::CountedPairs(1), OW | UPDATE),
        write("delifeq", 3, delifeq).flags(FAST).key(RM | DELETE),
        write("getex", -2, getex).flags(FAST).key(RW | ACCESS | UPDATE),
        write("getdel", 2, getdel).flags(FAST).key(RW | ACCESS | DELETE),
        write("append", 3, append).flags(DENYOOM | FAST).key(RW | INSERT).event(Events::STRING, "append"),
        write("setrange", 4, setrange).flags(DENYOOM).key(RW | UPDATE).event(Events::STRING, "setrange"),
        updating("getset", 3, getset),
        updating("incr", 2, |call| increment(call.args.bytes()?, 1, call)).event(Events::STRING, "incrby"),
        updating("decr", 2, |call| increment(call.args.bytes()?, -1, call)).event(Events::STRING, "incrby"),
        updating("incrby", 3, |call| increment(call.args.bytes()?, call.args.take()?, call))
            .event(Events::STRING, "incrby"),
        updating("decrby", 3, decrby).event(Events::STRING, "incrby"),
        updating("incrbyfloat", 3, incrbyfloat).event(Events::STRING, "incrbyfloat"),
    ]
}

/// `GET key`
fn get(call: &mut Call) -> Outcome {
    call.reply.send(call.db.string(call.args.bytes()?)?)
}

/// `MGET key [key ...]`
fn mget(call: &mut Call) -> Outcome {
    call.reply.begin_array(call.args.len());
    call.args.rest().iter().try_for_each(|key| call.reply.send(call.db.string(key).unwrap_or(None)))
}

/// `STRLEN key`
fn strlen(call: &mut Call) -> Outcome {
    call.reply.send(call.db.string(call.args.bytes()?)?.map_or(0, |value| value.text().len()))
}

/// `GETRANGE key start end`
fn getrange(call: &mut Call) -> Outcome {
    let (key, start, end): (Bytes, i64, i64) = call.args.take()?;
    let text = call.db.string(key)?.unwrap_or(Element::Bytes(b"")).text();
    // Unlike in a list, an end before the start of the string means its first byte.
    let end = if start < 0 && end < start { end } else { end.max(-(text.len() as i64)) };
    call.reply.send(&text[index_range(start, end, text.len())])
}

/// `SET key value [NX|XX|IFEQ old] [GET] [EX seconds|PX milliseconds|EXAT time|PXAT time|KEEPTTL]`
fn set(call: &mut Call) -> Outcome {
    let (key, value): (Bytes, Bytes) = call.args.take()?;
    let (mut must_exist, mut must_equal, mut returns_old, mut expiry) = (None, None, false, None);
    while let Some(option) = call.args.keyword() {
        match &*option {
            b"NX" if must_exist != Some(true) && must_equal.is_none() => must_exist = Some(false),
            b"XX" if must_exist != Some(false) && must_equal.is_none() => must_exist = Some(true),
            b"IFEQ" if must_exist.is_none() && must_equal.is_none() => must_equal = Some(call.args.bytes()?),
            b"GET" => returns_old = true,
            b"PERSIST" => return Err(CommandError::SYNTAX),
            other => expiry = Some(Expiry::take(other, &mut call.args, expiry)?),
        }
    }
    let deadline = expiry.unwrap_or(Expiry::Persist).deadline(call)?;
    if returns_old {
        call.reply.put(call.db.string(key)?);
    }
    let is_allowed = match must_equal {
        Some(expected) => holds(call, key, expected)?,
        None => must_exist.is_none_or(|must_exist| must_exist == call.db.entry(key).is_some()),
    };
    match deadline {
        _ if !is_allowed => {}
        NewDeadline::AtMs(deadline_ms) if call.db.has_come(deadline_ms) => call.set_deadline(key, deadline_ms),
        _ if call.words.len() == 3 => call.db.set_string(key, value, deadline),
        _ => set_and_log(call, key, value, deadline),
    }
    if returns_old { Ok(()) } else { call.reply.send(is_allowed.then_some(Okay)) }
}

/// Logs a plain `SET`, with its deadline as a time.
#[inline]
fn set_and_log(call: &mut Call, key: Bytes, value: Bytes, deadline: NewDeadline) {
    call.db.set_string(key, value, deadline);
    call.notify(Events::STRING, "set", key);
    if let NewDeadline::AtMs(_) = deadline {
        call.notify_always(Events::GENERIC, "expire", key);
    }
    match deadline {
        NewDeadline::Never => call.log_as(&[b"SET", key, value]),
        NewDeadline::Keep => call.log_as(&[b"SET", key, value, b"KEEPTTL"]),
        NewDeadline::AtMs(deadline_ms) => call.log_with_number(&[b"SET", key, value, b"PXAT"], deadline_ms),
    }
}

fn holds(call: &mut Call, key: Bytes, expected: Bytes) -> Outcome<bool> {
    match call.db.entry(key).map(Value::of) {
        Some(Value::String(string)) => Ok(*string.element().text() == *expected),
        Some(_) => Err(WrongType.into()),
        None => Ok(false),
    }
}

/// `DELIFEQ key value`
fn delifeq(call: &mut Call) -> Outcome {
    let (key, expected): (Bytes, Bytes) = call.args.take()?;
    let is_equal = holds(call, key, expected)?;
    if is_equal {
        remove_string(call, key);
    }
    call.reply.send(is_equal)
}

/// Logs a plain `DEL`, as Redis does, whatever the `lazyfree-*` directives say.
fn remove_string(call: &mut Call, key: Bytes) {
    if call.discard(key) {
        call.log_as(&[b"DEL", key]);
        call.notify(Events::GENERIC, "del", key);
    }
}

/// `SETNX key value`
fn setnx(call: &mut Call) -> Outcome {
    let (key, value): (Bytes, Bytes) = call.args.take()?;
    set_all_if_new(call, &[[key, value]])
}

/// `SETEX key seconds value` and `PSETEX key milliseconds value`
fn setex(call: &mut Call, form: TimeForm) -> Outcome {
    let (key, time, value): (Bytes, Bytes, Bytes) = call.args.take()?;
    let deadline_ms = form.positive_deadline_ms(time, call)?;
    set_and_log(call, key, value, NewDeadline::AtMs(deadline_ms));
    call.reply.send(Okay)
}

/// `MSET key value [key value ...]`
fn mset(call: &mut Call) -> Outcome {
    let pairs = call.args.pairs().ok_or_else(|| call.wrong_arity())?;
    set_all(call, pairs);
    call.reply.send(Okay)
}

fn set_all(call: &mut Call, pairs: &[[Bytes; 2]]) {
    for [key, value] in pairs {
        call.db.set_string(key, value, NewDeadline::Never);
        call.notify(Events::STRING, "set", key);
    }
}

/// `MSETNX key value [key value ...]`
fn msetnx(call: &mut Call) -> Outcome {
    let pairs = call.args.pairs().ok_or_else(|| call.wrong_arity())?;
    set_all_if_new(call, pairs)
}

/// `MSETEX count key value [key value ...] [NX|XX] [EX seconds|PX milliseconds|EXAT time|PXAT time|KEEPTTL]`
fn msetex(call: &mut Call) -> Outcome {
    const BAD_COUNT: &str = "invalid numkeys value or out of range";
    let count = i32::try_from(call.args.at_least(1, BAD_COUNT)?).map_err(|_| error!("{BAD_COUNT}"))?;
    let (pairs, _) = call.args.several(2 * count as usize).ok_or(CommandError::SYNTAX)?.as_chunks();
    let (mut must_exist, mut expiry) = (None, None);
    while let Some(option) = call.args.keyword() {
        match &*option {
            b"NX" if must_exist != Some(true) => must_exist = Some(false),
            b"XX" if must_exist != Some(false) => must_exist = Some(true),
            b"PERSIST" => return Err(CommandError::SYNTAX),
            other => expiry = Some(Expiry::take(other, &mut call.args, expiry)?),
        }
    }
    let deadline = expiry.unwrap_or(Expiry::Persist).deadline(call)?;
    let is_allowed =
        must_exist.is_none_or(|must_exist| pairs.iter().all(|[key, _]| must_exist == call.db.entry(key).is_some()));
    for &[key, value] in pairs.iter().filter(|_| is_allowed) {
        match deadline {
            NewDeadline::AtMs(deadline_ms) if call.db.has_come(deadline_ms) => call.set_deadline(key, deadline_ms),
            _ => set_and_log(call, key, value, deadline),
        }
    }
    call.reply.send(is_allowed)
}

fn set_all_if_new(call: &mut Call, pairs: &[[Bytes; 2]]) -> Outcome {
    let are_new = pairs.iter().all(|[key, _]| call.db.entry(key).is_none());
    if are_new {
        set_all(call, pairs);
    }
    call.reply.send(are_new)
}

/// `GETSET key value`
fn getset(call: &mut Call) -> Outcome {
    let (key, value): (Bytes, Bytes) = call.args.take()?;
    call.reply.put(call.db.string(key)?);
    set_and_log(call, key, value, NewDeadline::Never);
    Ok(())
}

/// `GETEX key [EX seconds|PX milliseconds|EXAT time|PXAT time|PERSIST]`
fn getex(call: &mut Call) -> Outcome {
    let (key, mut expiry) = (call.args.bytes()?, None);
    while let Some(option) = call.args.keyword() {
        match &*option {
            b"KEEPTTL" => return Err(CommandError::SYNTAX),
            other => expiry = Some(Expiry::take(other, &mut call.args, expiry)?),
        }
    }
    let deadline = expiry.unwrap_or(Expiry::Keep).deadline(call)?;
    call.reply.put(call.db.string(key)?);
    match deadline {
        NewDeadline::Never if call.db.persist(key) => {
            call.log_as(&[b"PERSIST", key]);
            call.notify(Events::GENERIC, "persist", key);
        }
        NewDeadline::Never | NewDeadline::Keep => {}
        NewDeadline::AtMs(deadline_ms) => call.set_deadline(key, deadline_ms),
    }
    Ok(())
}

/// `GETDEL key`
fn getdel(call: &mut Call) -> Outcome {
    let key = call.args.bytes()?;
    call.reply.put(call.db.string(key)?);
    remove_string(call, key);
    Ok(())
}

/// `APPEND key value`
fn append(call: &mut Call) -> Outcome {
    let (key, bytes): (Bytes, Bytes) = call.args.take()?;
    call.db.edit_string(key, |string| {
        if string.get().is_none() {
            string.set(Element::Bytes(bytes));
            return call.reply.send(bytes.len());
        }
        check_length(string.length() + bytes.len(), call.server.most_string_bytes())?;
        call.reply.send(string.write_at(string.length(), bytes))
    })?
}

/// `SETRANGE key offset value`
fn setrange(call: &mut Call) -> Outcome {
    let (key, offset, bytes): (Bytes, i64, Bytes) = call.args.take()?;
    let offset = usize::try_from(offset).map_err(|_| error!("offset is out of range"))?;
    let spare_bytes = call.server.spare_bytes(call.host);
    call.db.edit_string(key, |string| {
        if bytes.is_empty() {
            return call.reply.send(string.length());
        }
        check_length(offset + bytes.len(), call.server.most_string_bytes())?;
        if offset.saturating_sub(string.length()) > spare_bytes {
            return Err(CommandError::OUT_OF_MEMORY);
        }
        call.reply.send(string.write_at(offset, bytes))
    })?
}

pub fn check_length(length: usize, most: usize) -> Outcome {
    if length <= most { Ok(()) } else { Err(error!("string exceeds maximum allowed size (proto-max-bulk-len)")) }
}

/// `INCR key`, `DECR key` and `INCRBY key increment`
#[inline]
fn increment(key: Bytes, increment: i64, call: &mut Call) -> Outcome {
    call.db.edit_string(key, |string| {
        let number = string.get().map_or(Some(0), Element::integer).ok_or(CommandError::NOT_AN_INTEGER)?;
        let total = number.checked_add(increment).ok_or(CommandError::OVERFLOW)?;
        string.set(Element::Integer(total));
        call.reply.send(total)
    })?
}

/// `DECRBY key decrement`
fn decrby(call: &mut Call) -> Outcome {
    let (key, decrement): (Bytes, i64) = call.args.take()?;
    increment(key, decrement.checked_neg().ok_or_else(|| error!("decrement would overflow"))?, call)
}

/// `INCRBYFLOAT key increment`
fn incrbyfloat(call: &mut Call) -> Outcome {
    let (key, increment): (Bytes, Bytes) = call.args.take()?;
    let total = call.db.edit_string(key, |string| -> Outcome<_> {
        let number = string.get().map_or(Some(LongDouble::ZERO), |value| LongDouble::parse(&value.text()));
        let (number, increment) = number.zip(LongDouble::parse(increment)).ok_or(CommandError::NOT_A_FLOAT)?;
        let total = number.sum_text(increment).ok_or(CommandError::NOT_FINITE)?;
        string.set(Element::Bytes(&total));
        Ok(total)
    })??;
    // Another machine's arithmetic may round differently.
    call.log_as(&[b"SET", key, &total, b"KEEPTTL"]);
    call.reply.send(total)
}
