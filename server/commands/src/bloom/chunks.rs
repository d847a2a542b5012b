//! Moving a filter between servers a piece at a time.

use keelkv_encodings::{Bloom, ChunkError, parse_integer};

use super::{NOT_FOUND, existing, not_created};
use crate::prelude::*;

/// `BF.SCANDUMP key cursor`
pub fn scandump(call: &mut Call) -> Outcome {
    let bloom = existing(call.db.bloom(call.args.bytes()?)?)?;
    let cursor = parse_integer(call.args.bytes()?).ok_or(CommandError::coded("Second argument must be numeric"))?;
    call.reply.begin_array(2);
    match cursor {
        0 => call.reply.send((Bloom::FIRST_CURSOR, bloom.header())),
        _ => call.reply.send(bloom.chunk_at(cursor).unwrap_or_default()),
    }
}

/// `BF.LOADCHUNK key cursor data`
pub fn loadchunk(call: &mut Call) -> Outcome {
    let (key, cursor, data): (Bytes, Bytes, Bytes) = call.args.take()?;
    let cursor = parse_integer(cursor).ok_or_else(|| error!("Second argument must be numeric"))?;
    let spare_bytes = call.server.spare_bytes(call.host);
    call.db.edit_bloom(key, |bloom| match (bloom.exists(), cursor) {
        (false, Bloom::FIRST_CURSOR) => {
            Bloom::from_header(data, spare_bytes).map(|new| bloom.create(new)).map_err(not_created)
        }
        (false, _) => Err(NOT_FOUND),
        (true, _) => bloom.load_chunk(cursor, data).map_err(|error| match error {
            ChunkError::BadCursor => error!("received bad data"),
            ChunkError::OutsideLayers => error!("invalid offset - no link found"),
            ChunkError::PastEndOfLayer => error!("invalid chunk - Too big for current filter"),
        }),
    })??;
    call.notify(Events::MODULE, "bf.loadchunk", key);
    call.reply.send(Okay)
}
