//! Hashes.

use keelkv_keyspace::NewDeadline;

use crate::field_deadlines;
use crate::long_double::LongDouble;
use crate::prelude::*;
use crate::sampling::Sample;
use crate::scan::Scan;

pub fn commands() -> Vec<Command> {
    vec![
        write("hset", -4, hset).flags(DENYOOM | FAST).key(RW | UPDATE).member(2).event(Events::HASH, "hset"),
        write("hmset", -4, hmset).flags(DENYOOM | FAST).key(RW | UPDATE).member(2).event(Events::HASH, "hset"),
        write("hsetnx", 4, hsetnx).flags(DENYOOM | FAST).key(RW | INSERT).member(2).event(Events::HASH, "hset"),
        write("hincrby", 4, hincrby)
            .flags(DENYOOM | FAST)
            .key(RW | ACCESS | UPDATE)
            .member(2)
            .event(Events::HASH, "hincrby"),
        write("hincrbyfloat", 4, hincrbyfloat)
            .flags(DENYOOM | FAST)
            .key(RW | ACCESS | UPDATE)
            .member(2)
            .event(Events::HASH, "hincrbyfloat"),
        write("hdel", -3, hdel).flags(FAST).key(RW | DELETE).member(2).event(Events::HASH, "hdel"),
        write("hgetdel", -5, hgetdel).flags(FAST).key(RW | ACCESS | DELETE).member(4).event(Events::HASH, "hdel"),
        read("hget", 3, hget).flags(FAST).key(RO | ACCESS).member(2),
        read("hmget", -3, hmget).flags(FAST).key(RO | ACCESS).member(2),
        read("hexists", 3, hexists).flags(FAST).key(RO).member(2),
        read("hstrlen", 3, hstrlen).flags(FAST).key(RO).member(2),
        read("hlen", 2, hlen).flags(FAST).key(RO),
        read("hgetall", 2, hgetall).key(RO | ACCESS),
        read("hkeys", 2, hkeys).key(RO | ACCESS),
        read("hvals", 2, hvals).key(RO | ACCESS),
        read("hrandfield", -2, hrandfield).key(RO | ACCESS),
        read("hscan", -3, hscan).key(RO | ACCESS),
    ]
}

/// `HSET key field value [field value ...]`
fn hset(call: &mut Call) -> Outcome {
    let added = set_fields(call)?;
    call.reply.send(added)
}

/// `HMSET key field value [field value ...]`
fn hmset(call: &mut Call) -> Outcome {
    set_fields(call)?;
    call.reply.send(Okay)
}

/// Returns how many fields are new.
#[inline]
fn set_fields(call: &mut Call) -> Outcome<usize> {
    let key = call.args.bytes()?;
    let pairs = call.args.pairs().ok_or_else(|| call.wrong_arity())?;
    Ok(call.db.edit_hash(key, |hash| pairs.iter().filter(|[field, value]| hash.set(field, value)).count())?)
}

/// `HSETNX key field value`
fn hsetnx(call: &mut Call) -> Outcome {
    let (key, field, value): (Bytes, Bytes, Bytes) = call.args.take()?;
    call.reply.send(call.db.edit_hash(key, |hash| hash.view().get(field).is_none() && hash.set(field, value))?)
}

/// `HINCRBY key field increment`
fn hincrby(call: &mut Call) -> Outcome {
    let (key, field, increment): (Bytes, Bytes, i64) = call.args.take()?;
    call.db.edit_hash(key, |hash| {
        let number = hash.view().get(field).map_or(Some(0), Element::integer);
        let number = number.ok_or_else(|| error!("hash value is not an integer"))?;
        let total = number.checked_add(increment).ok_or(CommandError::OVERFLOW)?;
        hash.set_until(field, &Element::Integer(total).text(), NewDeadline::Keep);
        call.reply.send(total)
    })?
}

/// `HINCRBYFLOAT key field increment`
fn hincrbyfloat(call: &mut Call) -> Outcome {
    let (key, field, increment): (Bytes, Bytes, Bytes) = call.args.take()?;
    let increment = LongDouble::parse(increment).ok_or(CommandError::NOT_A_FLOAT)?;
    if !increment.is_finite() {
        return Err(error!("value is NaN or Infinity"));
    }
    let (total, has_deadline) = call.db.edit_hash(key, |hash| -> Outcome<_> {
        let old = hash.view().field(field);
        let has_deadline = old.is_some_and(|old| old.deadline_ms.is_some());
        let number = old.map_or(Some(LongDouble::ZERO), |old| LongDouble::parse(&old.value.text()));
        let number = number.ok_or_else(|| error!("hash value is not a float"))?;
        let total = number.sum_text(increment).ok_or(CommandError::NOT_FINITE)?;
        hash.set_until(field, &total, NewDeadline::Keep);
        Ok((total, has_deadline))
    })??;
    if has_deadline {
        call.log_with_fields(&[b"HSETEX", key, b"KEEPTTL"], &[field, &total], 2);
    } else {
        call.log_as(&[b"HSET", key, field, &total]);
    }
    call.reply.send(total)
}

/// `HDEL key field [field ...]`
fn hdel(call: &mut Call) -> Outcome {
    let (key, fields) = (call.args.bytes()?, call.args.rest());
    call.reply.send(call.db.edit_hash(key, |hash| fields.iter().filter(|field| hash.remove(field)).count())?)
}

/// `HGETDEL key FIELDS count field [field ...]`
fn hgetdel(call: &mut Call) -> Outcome {
    let (key, fields, mut removed) = (call.args.bytes()?, field_deadlines::fields(&mut call.args, 1)?, Vec::new());
    call.db.edit_hash(key, |hash| {
        call.reply.begin_array(fields.len());
        for &field in fields {
            call.reply.put(hash.view().get(field));
            removed.extend(hash.remove(field).then_some(field));
        }
    })?;
    call.log_removed_fields(key, &removed);
    Ok(())
}

/// `HGET key field`
fn hget(call: &mut Call) -> Outcome {
    let (key, field): (Bytes, Bytes) = call.args.take()?;
    call.reply.send(call.db.hash(key)?.get(field))
}

/// `HMGET key field [field ...]`
fn hmget(call: &mut Call) -> Outcome {
    let hash = call.db.hash(call.args.bytes()?)?;
    call.reply.send_array(call.args.rest().iter().map(|field| hash.get(field)))
}

/// `HEXISTS key field`
fn hexists(call: &mut Call) -> Outcome {
    let (key, field): (Bytes, Bytes) = call.args.take()?;
    call.reply.send(call.db.hash(key)?.get(field).is_some())
}

/// `HSTRLEN key field`
fn hstrlen(call: &mut Call) -> Outcome {
    let (key, field): (Bytes, Bytes) = call.args.take()?;
    call.reply.send(call.db.hash(key)?.get(field).map_or(0, |value| value.text().len()))
}

/// `HLEN key`
fn hlen(call: &mut Call) -> Outcome {
    call.reply.send(call.db.hash(call.args.bytes()?)?.len())
}

/// `HGETALL key`
fn hgetall(call: &mut Call) -> Outcome {
    call.reply.send_map(call.db.hash(call.args.bytes()?)?.iter())
}

/// `HKEYS key`
fn hkeys(call: &mut Call) -> Outcome {
    call.reply.send_array(call.db.hash(call.args.bytes()?)?.iter().map(|(field, _)| field))
}

/// `HVALS key`
fn hvals(call: &mut Call) -> Outcome {
    call.reply.send_array(call.db.hash(call.args.bytes()?)?.iter().map(|(_, value)| value))
}

/// `HRANDFIELD key [count [WITHVALUES]]`
fn hrandfield(call: &mut Call) -> Outcome {
    let key = call.args.bytes()?;
    if call.args.is_empty() {
        return call.reply.send(call.db.hash(key)?.random().map(|(field, _)| field));
    }
    let (sample, wants_values) = Sample::take_with_option(&mut call.args, "WITHVALUES")?;
    let hash = call.db.hash(key)?;
    if hash.expired_count() > 0 {
        // Each draw could otherwise take a pass over the hash.
        let pairs: Vec<_> = hash.iter().collect();
        return sample.send(call.reply, wants_values, pairs.iter().copied(), || fastrand::choice(&pairs).copied());
    }
    sample.send(call.reply, wants_values, hash.iter(), || hash.random())
}

/// `HSCAN key cursor [MATCH pattern] [COUNT count] [NOVALUES]`
fn hscan(call: &mut Call) -> Outcome {
    let (key, scan) = (call.args.bytes()?, Scan::take(&mut call.args, Some(ValueType::Hash))?);
    scan.send_pairs(call.reply, call.db.hash(key)?.scan(scan.cursor, scan.count))
}
