//! HyperLogLogs, which are strings in a format of their own.
//!
//! An edit that could meet damage halfway is made to a copy, so a command that fails has changed nothing.

use keelkv_encodings::hyperloglog::{self, HyperLogLog, Invalid, Union};
use keelkv_keyspace::StringMut;

use crate::Link;
use crate::error::excerpt;
use crate::prelude::*;

pub fn commands() -> Vec<Command> {
    vec![
        write("pfadd", -2, pfadd).flags(DENYOOM | FAST).key(RW | INSERT),
        read("pfcount", -2, pfcount).flags(Flags::MAY_REPLICATE).keys(Keys::all_from(1), RW | ACCESS),
        write("pfmerge", -2, pfmerge).flags(DENYOOM).key(RW | ACCESS | INSERT).keys(Keys::all_from(2), RO | ACCESS),
        write("pfdebug", 3, pfdebug).flags(DENYOOM | ADMIN).keys(Keys::at(2), RW | ACCESS),
        command("pfselftest", 1, pfselftest).flags(ADMIN),
    ]
}

impl From<Invalid> for CommandError {
    fn from(invalid: Invalid) -> Self {
        Self::coded(match invalid {
            Invalid::OtherString => "WRONGTYPE Key is not a valid HyperLogLog string value.",
            Invalid::Damaged => "INVALIDOBJ Corrupted HLL object detected",
        })
    }
}

/// A missing key reads as an empty one.
fn counter_in(string: Option<Element<'_>>) -> Result<HyperLogLog<&[u8]>, Invalid> {
    match string.unwrap_or(Element::Bytes(hyperloglog::EMPTY)) {
        Element::Bytes(bytes) => HyperLogLog::new(bytes),
        Element::Integer(_) => Err(Invalid::OtherString),
    }
}

/// For a string that is known to be one. `change` says how many changes it made.
fn edit_in_place(string: &mut StringMut, change: impl FnOnce(&mut HyperLogLog<&mut [u8]>) -> usize) -> usize {
    string.edit_in_place(0, |bytes| change(&mut HyperLogLog::new(bytes).expect("the header was checked")))
}

fn union_of(call: &mut Call, keys: &[Bytes]) -> Outcome<Union> {
    let mut union = Union::default();
    for key in keys {
        union.include(&counter_in(call.db.string(key)?)?)?;
    }
    Ok(union)
}

/// `PFADD key [element ...]`
fn pfadd(call: &mut Call) -> Outcome {
    let (key, elements) = (call.args.bytes()?, call.args.rest());
    let most_sparse_bytes = call.server.settings.hyperloglog_sparse_bytes;
    let has_changed = call.db.edit_string(key, |string| -> Outcome<bool> {
        let counter = counter_in(string.get())?;
        if counter.is_dense() {
            return Ok(edit_in_place(string, |dense| elements.iter().filter(|new| dense.add_in_place(new)).count()) > 0);
        }
        let (mut counter, mut has_changed) = (counter.copy(), string.get().is_none());
        for element in elements {
            has_changed |= counter.add(element, most_sparse_bytes)?;
        }
        if has_changed {
            counter.forget_estimate();
            string.set_raw(counter.into_bytes());
        }
        Ok(has_changed)
    })??;
    call.notify(Events::STRING, "pfadd", key);
    call.reply.send(has_changed)
}

/// `PFCOUNT key [key ...]`
fn pfcount(call: &mut Call) -> Outcome {
    let keys = call.args.rest();
    let &[key] = keys else {
        let estimate = union_of(call, keys)?.estimate();
        return call.reply.send(estimate);
    };
    let counter = counter_in(call.db.string(key)?)?;
    if let Some(estimate) = counter.remembered_estimate() {
        return call.reply.send(estimate);
    }
    let estimate = counter.estimate()?;
    // The estimate is part of the string, so keeping it is a write, and must not fail or hold up the read.
    if (!call.server.refuses_writes() || call.session.link == Link::Primary) && !call.db.must_wait(key, true) {
        call.db.edit_string(key, |string| {
            edit_in_place(string, |counter| {
                counter.remember_estimate(estimate);
                1
            })
        })?;
        call.log_as(call.words);
    }
    call.reply.send(estimate)
}

/// `PFMERGE destination [source ...]`
fn pfmerge(call: &mut Call) -> Outcome {
    let keys = call.args.rest();
    let (destination, union) = (keys[0], union_of(call, keys)?);
    call.db.edit_string(destination, |string| -> Outcome {
        let mut counter = counter_in(string.get())?.copy();
        counter.grow_to(&union, call.server.settings.hyperloglog_sparse_bytes)?;
        string.set_raw(counter.into_bytes());
        Ok(())
    })??;
    call.notify(Events::STRING, "pfadd", destination);
    call.reply.send(Okay)
}

/// `PFDEBUG GETREG|DECODE|ENCODING|TODENSE key` and `PFDEBUG SIMD ON|OFF`
fn pfdebug(call: &mut Call) -> Outcome {
    if call.args.accept("SIMD") {
        // There is one way to merge registers, so this is the answer of a Valkey that was built without its second.
        call.args.either("ON", "OFF").map_err(|_| error!("Argument must be ON or OFF"))?;
        return call.reply.send(Status("disabled"));
    }
    let (subcommand, key) = (call.args.keyword().ok_or(CommandError::SYNTAX)?, call.args.bytes()?);
    call.db.edit_string(key, |string| {
        let counter = counter_in(Some(string.get().ok_or_else(|| error!("The specified key does not exist"))?))?;
        match &*subcommand {
            b"ENCODING" => call.reply.send(Status(if counter.is_dense() { "dense" } else { "sparse" })),
            b"DECODE" => call.reply.send(counter.describe_runs().ok_or_else(|| error!("HLL encoding is not sparse"))?),
            b"TODENSE" => call.reply.send(make_dense(string)?),
            b"GETREG" => {
                let mut union = Union::default();
                union.include(&counter)?;
                make_dense(string)?;
                call.reply.send_array(union.registers().iter().map(|&value| u64::from(value)))
            }
            _ => Err(error!("Unknown PFDEBUG subcommand '{}'", excerpt(subcommand.as_sent))),
        }
    })?
}

/// Returns whether it was sparse.
fn make_dense(string: &mut StringMut) -> Outcome<bool> {
    let mut counter = counter_in(string.get())?.copy();
    let was_sparse = !counter.is_dense();
    if was_sparse {
        counter.make_dense()?;
        string.set_raw(counter.into_bytes());
    }
    Ok(was_sparse)
}

/// `PFSELFTEST`
fn pfselftest(call: &mut Call) -> Outcome {
    hyperloglog::self_test().map_err(|cause| error!("TESTFAILED {cause}"))?;
    call.reply.send(Okay)
}
