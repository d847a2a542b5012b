//! Bloom filters, with RedisBloom's commands and replies. Some of its errors have no code.

mod adding;
mod chunks;
mod describing;

use keelkv_encodings::{Bloom, BloomError};

use crate::prelude::*;

const NOT_FOUND: CommandError = CommandError::coded("ERR not found");

pub fn commands() -> Vec<Command> {
    let writing = |name, arity, handler| write(name, arity, handler).flags(DENYOOM);
    let reading = |name, arity, handler| read(name, arity, handler).flags(FAST).key(RO | ACCESS);
    vec![
        writing("bf.reserve", -4, adding::reserve).key(RW | INSERT),
        writing("bf.add", 3, adding::add).key(RW | ACCESS | INSERT),
        writing("bf.madd", -3, adding::madd).key(RW | ACCESS | INSERT),
        writing("bf.insert", -4, adding::insert).key(RW | ACCESS | INSERT),
        writing("bf.loadchunk", 4, chunks::loadchunk).key(RW | UPDATE),
        read("bf.scandump", 3, chunks::scandump).key(RO | ACCESS),
        reading("bf.exists", 3, exists),
        reading("bf.mexists", -3, mexists),
        reading("bf.card", 2, |call| call.reply.send(call.db.bloom(call.args.bytes()?)?.items())),
        reading("bf.info", -2, describing::info),
        reading("bf.debug", 2, describing::debug),
    ]
}

/// `BF.EXISTS key item`
fn exists(call: &mut Call) -> Outcome {
    // A key of another type contains nothing.
    let bloom = call.db.bloom(call.args.bytes()?).ok();
    for item in call.args.rest() {
        call.reply.boolean(bloom.is_some_and(|bloom| bloom.contains(item)));
    }
    Ok(())
}

/// `BF.MEXISTS key item [item ...]`
fn mexists(call: &mut Call) -> Outcome {
    call.reply.begin_array(call.args.len() - 1);
    exists(call)
}

fn existing(bloom: &Bloom) -> Outcome<&Bloom> {
    if bloom.is_absent() { Err(NOT_FOUND) } else { Ok(bloom) }
}

/// Why a filter could not be made.
fn not_created(error: BloomError) -> CommandError {
    match error {
        BloomError::NoRoom => CommandError::OUT_OF_MEMORY,
        BloomError::TooLarge => error!("could not create filter"),
        BloomError::NarrowHash => error!("filters with a 32-bit hash are not supported"),
        BloomError::Damaged | BloomError::Full => error!("received bad data"),
    }
}
