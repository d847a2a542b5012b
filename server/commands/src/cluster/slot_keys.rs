//! Keys and their slots.

use keelkv_encodings::{hash_slot, hash_tag};

use keelkv_topology::cluster::{SLOT_COUNT, Slot, Slots};

use super::view;
use crate::prelude::*;

pub fn subcommands() -> Vec<Command> {
    vec![
        command("cluster|keyslot", 3, keyslot).flags(LOADING | STALE).help("<key>", "Give a key's slot."),
        command("cluster|countkeysinslot", 3, count).flags(STALE).help("<slot>", "Count this node's keys in a slot."),
        command("cluster|getkeysinslot", 4, list)
            .flags(STALE)
            .help("<slot> <count>", "Give some of this node's keys in a slot."),
        write("cluster|flushslot", -3, flush)
            .flags(ADMIN | NOSCRIPT)
            .help("<slot> [ASYNC|SYNC]", "Remove this node's keys in a slot."),
    ]
}

/// The slot of every key that a glob pattern can match, if they have one.
pub(crate) fn slot_of_pattern(pattern: &[u8]) -> Option<Slot> {
    match pattern.iter().position(|byte| b"*?[\\".contains(byte)) {
        Some(wildcard) => hash_tag(&pattern[..wildcard]).map(|_| hash_slot(&pattern[..wildcard])),
        None => Some(hash_slot(pattern)),
    }
}

/// `CLUSTER KEYSLOT key`
fn keyslot(call: &mut Call) -> Outcome {
    view(call.host)?;
    call.reply.send(i64::from(hash_slot(call.args.bytes()?)))
}

/// `CLUSTER COUNTKEYSINSLOT slot`
fn count(call: &mut Call) -> Outcome {
    view(call.host)?;
    match usize::try_from(call.args.take::<i64>()?) {
        Ok(slot @ ..SLOT_COUNT) => call.reply.send(call.db.keyspace.keys_in_slot(call.db.index(), slot as Slot)),
        _ => Err(error!("Invalid slot")),
    }
}

/// `CLUSTER GETKEYSINSLOT slot count`
fn list(call: &mut Call) -> Outcome {
    view(call.host)?;
    let (slot, count): (i64, i64) = call.args.take()?;
    let (Ok(slot @ ..SLOT_COUNT), Ok(count)) = (usize::try_from(slot), usize::try_from(count)) else {
        return Err(error!("Invalid slot or number of keys"));
    };
    call.reply.send_array(call.db.entries_in_slot(slot as Slot).take(count).map(Item::key).collect::<Vec<_>>())
}

/// `CLUSTER FLUSHSLOT slot [ASYNC|SYNC]`
fn flush(call: &mut Call) -> Outcome {
    view(call.host)?;
    let slot = call.args.slot()?;
    _ = call.args.accept("ASYNC") || call.args.accept("SYNC");
    call.args.finish()?;
    super::moves::check_unmoved(call.host, &Slots::from_iter([slot]))?;
    call.db.keyspace.remove_from_slot(slot, usize::MAX);
    call.reply.send(Okay)
}
