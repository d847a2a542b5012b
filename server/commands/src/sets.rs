//! Sets.

use either::Either;
use keelkv_keyspace::{Db, Set};

use crate::prelude::*;
use crate::sampling::Sample;
use crate::scan::Scan;

pub fn commands() -> Vec<Command> {
    let combine = |name, handler| read(name, -2, handler).keys(Keys::all_from(1), RO | ACCESS);
    let store =
        |name, handler| write(name, -3, handler).flags(DENYOOM).key(OW | UPDATE).keys(Keys::all_from(2), RO | ACCESS);
    vec![
        write("sadd", -3, sadd).flags(DENYOOM | FAST).key(RW | INSERT).member(2).event(Events::SET, "sadd"),
        write("srem", -3, srem).flags(FAST).key(RW | DELETE).member(2).event(Events::SET, "srem"),
        write("smove", 4, smove).flags(FAST).key(RW | ACCESS | DELETE).keys(Keys::at(2), RW | INSERT).member(3),
        write("spop", -2, spop).flags(FAST).key(RW | ACCESS | DELETE).event(Events::SET, "spop"),
        read("scard", 2, scard).flags(FAST).key(RO),
        read("sismember", 3, sismember).flags(FAST).key(RO).member(2),
        read("smismember", -3, smismember).flags(FAST).key(RO | ACCESS).member(2),
        read("smembers", 2, smembers).key(RO | ACCESS),
        read("srandmember", -2, srandmember).key(RO | ACCESS),
        read("sscan", -3, sscan).key(RO | ACCESS),
        read("sintercard", -3, sintercard).keys(Keys::Counted(1), RO | ACCESS),
        combine("sinter", |call| send_combined(call, Operation::Intersection)),
        combine("sunion", |call| send_combined(call, Operation::Union)),
        combine("sdiff", |call| send_combined(call, Operation::Difference)),
        store("sinterstore", |call| store_combined(call, Operation::Intersection)).event(Events::SET, "sinterstore"),
        store("sunionstore", |call| store_combined(call, Operation::Union)).event(Events::SET, "sunionstore"),
        store("sdiffstore", |call| store_combined(call, Operation::Difference)).event(Events::SET, "sdiffstore"),
    ]
}

/// `SADD key member [member ...]`
fn sadd(call: &mut Call) -> Outcome {
    let (key, members) = (call.args.bytes()?, call.args.rest());
    call.reply.send(call.db.edit_set(key, |set| elements(members).filter(|&member| set.insert(member)).count())?)
}

/// `SREM key member [member ...]`
fn srem(call: &mut Call) -> Outcome {
    let (key, members) = (call.args.bytes()?, call.args.rest());
    call.reply.send(call.db.edit_set(key, |set| elements(members).filter(|&member| set.remove(member)).count())?)
}

fn elements<'a>(members: &[Bytes<'a>]) -> impl ExactSizeIterator<Item = Element<'a>> {
    members.iter().map(|member| Element::Bytes(member))
}

/// `SMOVE source destination member`
fn smove(call: &mut Call) -> Outcome {
    let (source, destination, member) = (call.args.bytes()?, call.args.bytes()?, Element::Bytes(call.args.bytes()?));
    let (is_empty, has_member) =
        call.db.edit_set(source, |set| (set.view().is_empty(), set.view().contains(member)))?;
    if !is_empty {
        Set::of(call.db.peek(destination))?;
    }
    if has_member && source != destination {
        call.db.edit_set(source, |set| set.remove(member))?;
        call.notify(Events::SET, "srem", source);
        call.db.edit_set(destination, |set| set.insert(member))?;
        call.notify(Events::SET, "sadd", destination);
    }
    call.reply.send(has_member)
}

/// `SPOP key [count]`
fn spop(call: &mut Call) -> Outcome {
    let key = call.args.bytes()?;
    match call.args.len() {
        0 => return pop_members(call, key, 1),
        1 => {}
        _ => return Err(CommandError::SYNTAX),
    }
    let count = call.args.count()?;
    let set = Set::of(call.db.peek(key))?;
    if count >= set.len() {
        let is_there = !set.is_empty();
        call.reply.put_set(set.iter());
        if is_there {
            call.notify_always(Events::SET, "spop", key);
        }
        call.discard_instead(key);
        return Ok(());
    }
    call.reply.begin_set(count);
    (0..count)
        .step_by(MEMBERS_A_LOGGED_POP)
        .try_for_each(|done| pop_members(call, key, MEMBERS_A_LOGGED_POP.min(count - done)))
}

const MEMBERS_A_LOGGED_POP: usize = 1024;

/// Replies with each member, or with a null if there is none.
fn pop_members(call: &mut Call, key: Bytes, count: usize) -> Outcome {
    let members: Vec<_> = call.db.edit_set(key, |set| (0..count).map_while(|_| set.pop()).collect())?;
    if members.is_empty() {
        return call.reply.send(Null);
    }
    if call.is_logging() {
        call.log_as(&[b"SREM", key].into_iter().chain(members.iter().map(Vec::as_slice)).collect::<Vec<_>>());
    }
    members.into_iter().try_for_each(|member| call.reply.send(member))
}

/// `SCARD key`
fn scard(call: &mut Call) -> Outcome {
    call.reply.send(call.db.set(call.args.bytes()?)?.len())
}

/// `SISMEMBER key member`
fn sismember(call: &mut Call) -> Outcome {
    let (key, member): (Bytes, Bytes) = call.args.take()?;
    call.reply.send(call.db.set(key)?.contains(Element::Bytes(member)))
}

/// `SMISMEMBER key member [member ...]`
fn smismember(call: &mut Call) -> Outcome {
    let set = call.db.set(call.args.bytes()?)?;
    call.reply.send_array(elements(call.args.rest()).map(|member| set.contains(member)))
}

/// `SMEMBERS key`
fn smembers(call: &mut Call) -> Outcome {
    call.reply.send_set(call.db.set(call.args.bytes()?)?.iter())
}

/// `SRANDMEMBER key [count]`
fn srandmember(call: &mut Call) -> Outcome {
    let key = call.args.bytes()?;
    match call.args.len() {
        0 => call.reply.send(call.db.set(key)?.random()),
        1 => {
            let (sample, set) = (Sample::take(&mut call.args)?, call.db.set(key)?);
            let alone = |member| (member, Null);
            sample.send(call.reply, false, set.iter().map(alone), || set.random().map(alone))
        }
        _ => Err(CommandError::SYNTAX),
    }
}

/// `SSCAN key cursor [MATCH pattern] [COUNT count]`
fn sscan(call: &mut Call) -> Outcome {
    let (key, scan) = (call.args.bytes()?, Scan::take(&mut call.args, Some(ValueType::Set))?);
    scan.send(call.reply, call.db.set(key)?.scan(scan.cursor, scan.count))
}

#[derive(Clone, Copy)]
enum Operation {
    Intersection,
    Union,
    Difference,
}

/// `SINTER`, `SUNION` and `SDIFF key [key ...]`
fn send_combined(call: &mut Call, operation: Operation) -> Outcome {
    let keys = call.args.rest();
    read_all(&mut call.db, keys)?;
    let members = combine(&call.db, keys, operation)?;
    if let Operation::Union = operation {
        let union = call.db.build_set(b"", |set| members.for_each(|member| _ = set.insert(member)));
        return call.reply.send_set(Set::of(Some(Value::of(&union)))?.iter());
    }
    call.reply.send_set(members.collect::<Vec<_>>())
}

/// `SINTERSTORE`, `SUNIONSTORE` and `SDIFFSTORE destination key [key ...]`
fn store_combined(call: &mut Call, operation: Operation) -> Outcome {
    let (destination, keys) = (call.args.bytes()?, call.args.rest());
    read_all(&mut call.db, keys)?;
    let (members, mut count) = (combine(&call.db, keys, operation)?, 0);
    let result = call.db.build_set(destination, |set| count = members.filter(|&member| set.insert(member)).count());
    call.db.put(result);
    call.reply.send(count)
}

/// `SINTERCARD numkeys key [key ...] [LIMIT limit]`
fn sintercard(call: &mut Call) -> Outcome {
    let key_count = call.args.at_least(1, "numkeys should be greater than 0")?;
    let keys =
        call.args.several(key_count).ok_or_else(|| error!("Number of keys can't be greater than number of args"))?;
    let mut limit = 0;
    while call.args.len() > 1 && call.args.accept("LIMIT") {
        limit = call.args.at_least(0, "LIMIT can't be negative")?;
    }
    call.args.finish()?;
    read_all(&mut call.db, keys)?;
    let members = combine(&call.db, keys, Operation::Intersection)?;
    call.reply.send(members.take(if limit == 0 { usize::MAX } else { limit }).count())
}

fn read_all(db: &mut Db, keys: &[Bytes]) -> Outcome {
    Ok(keys.iter().try_for_each(|key| db.set(key).map(drop))?)
}

/// The members of the result. Those of a union may repeat.
fn combine<'a>(
    db: &'a Db,
    keys: &[Bytes],
    operation: Operation,
) -> Outcome<impl Iterator<Item = Element<'a>> + use<'a>> {
    let mut sets = keys.iter().map(|key| Set::of(db.peek(key))).collect::<Result<Vec<_>, _>>()?;
    Ok(match operation {
        Operation::Union => Either::Left(sets.into_iter().flat_map(Set::iter)),
        Operation::Intersection => {
            // Walk the smallest, and ask first the sets most likely to rule a member out.
            sets.sort_by_key(|set| set.len());
            let members = sets[0].iter().filter(move |&member| sets[1..].iter().all(|set| set.contains(member)));
            Either::Right(Either::Left(members))
        }
        Operation::Difference => {
            let (first, mut others) = (sets.remove(0), sets);
            // Many small sets cost less to merge than to ask one by one.
            let merge_cost: usize = others.iter().map(|set| set.len()).sum();
            let merged = (4 * merge_cost < first.len() * others.len().saturating_sub(1)).then(|| {
                db.build_set(b"", |merged| {
                    others.drain(..).flat_map(Set::iter).for_each(|member| _ = merged.insert(member))
                })
            });
            Either::Right(Either::Right(first.iter().filter(move |&member| {
                let merged = Set::of(merged.as_ref().map(Value::of));
                !others.iter().copied().chain(merged).any(|set| set.contains(member))
            })))
        }
    })
}
