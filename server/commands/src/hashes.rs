//! Hashes.

use crate::long_double::LongDouble;
use crate::prelude::*;
use crate::sampling::Sample;
use crate::scan::Scan;

pub fn commands() -> Vec<Command> {
    vec![
        write("hset", -4, hset).flags(DENYOOM | FAST).key(RW | UPDATE).member(2).event(Events::HASH, "hset"),
        write("hmset", -4, hmset).flags(DENYOOM | FAST).key(RW | UPDATE).member(2).event(Events::HASH, "hset"),
        write("hsetex", -6, hsetex).flags(DENYOOM | FAST).key(RW | UPDATE).event(Events::HASH, "hset"),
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

/// `HSETEX key [KEEPTTL] FIELDS count field value [field value ...]`, which is how Redis 8 logs `HINCRBYFLOAT`.
fn hsetex(call: &mut Call) -> Outcome {
    let key = call.args.bytes()?;
    call.args.accept("KEEPTTL");
    if !call.args.accept("FIELDS") {
        return Err(error!("HSETEX takes no option but KEEPTTL, since fields have no deadlines in this release"));
    }
    let count = call.args.count()?;
    let pairs = call.args.pairs().filter(|pairs| pairs.len() == count).ok_or_else(|| call.wrong_arity())?;
    call.db.edit_hash(key, |hash| pairs.iter().for_each(|[field, value]| _ = hash.set(field, value)))?;
    // Not every server that reads the log has this command.
    call.log_as(&[&[b"HSET", key][..], pairs.as_flattened()].concat());
    call.reply.send(true)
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
        hash.set(field, &Element::Integer(total).text());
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
    let total = call.db.edit_hash(key, |hash| -> Outcome<_> {
        let number = hash.view().get(field).map_or(Some(LongDouble::ZERO), |value| LongDouble::parse(&value.text()));
        let number = number.ok_or_else(|| error!("hash value is not a float"))?;
        let total = number.sum_text(increment).ok_or(CommandError::NOT_FINITE)?;
        hash.set(field, &total);
        Ok(total)
    })??;
    call.log_as(&[b"HSET", key, field, &total]);
    call.reply.send(total)
}

/// `HDEL key field [field ...]`
fn hdel(call: &mut Call) -> Outcome {
    let (key, fields) = (call.args.bytes()?, call.args.rest());
    call.reply.send(call.db.edit_hash(key, |hash| fields.iter().filter(|field| hash.remove(field)).count())?)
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
    sample.send(call.reply, wants_values, hash.iter(), || hash.random())
}

/// `HSCAN key cursor [MATCH pattern] [COUNT count] [NOVALUES]`
fn hscan(call: &mut Call) -> Outcome {
    let (key, scan) = (call.args.bytes()?, Scan::take(&mut call.args, Some(ValueType::Hash))?);
    scan.send_pairs(call.reply, call.db.hash(key)?.scan(scan.cursor, scan.count))
}
