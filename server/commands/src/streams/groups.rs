//! `XGROUP`: making, moving and removing groups and their consumers.

use keelkv_encodings::stream::{Group, StreamLog};

use super::{ids, no_group};
use crate::prelude::*;

const NEEDS_KEY: CommandError = CommandError::coded(
    "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use the MKSTREAM option \
     to create an empty stream automatically.",
);

pub fn xgroup() -> Command {
    let subcommands = vec![
        write("xgroup|create", -5, create).flags(DENYOOM).keys(Keys::at(2), RW | INSERT).help(
            "<key> <group> <id>|$ [MKSTREAM] [ENTRIESREAD <count>]",
            "Make a group that reads on from this id. MKSTREAM also makes a stream that is missing.",
        ),
        write("xgroup|setid", -5, set_id)
            .keys(Keys::at(2), RW | UPDATE)
            .help("<key> <group> <id>|$ [ENTRIESREAD <count>]", "Make the group read on from this id."),
        write("xgroup|destroy", 4, destroy)
            .keys(Keys::at(2), RW | DELETE)
            .help("<key> <group>", "Remove the group, with its consumers."),
        write("xgroup|createconsumer", 5, create_consumer)
            .flags(DENYOOM)
            .keys(Keys::at(2), RW | INSERT)
            .help("<key> <group> <consumer>", "Add a consumer to the group."),
        write("xgroup|delconsumer", 5, delete_consumer)
            .keys(Keys::at(2), RW | DELETE)
            .help("<key> <group> <consumer>", "Remove a consumer. Its entries are no longer pending."),
    ];
    Command::container("xgroup", "xgroup|help", subcommands)
}

/// `ENTRIESREAD count`, where -1 is for not known.
fn entries_read(call: &mut Call) -> Outcome<Option<u64>> {
    if call.args.len() < 2 || !call.args.accept("ENTRIESREAD") {
        return Err(call.subcommand_misused());
    }
    match call.args.take::<i64>()? {
        ..-1 => Err(error!("value for ENTRIESREAD must be positive or -1")),
        count => Ok(count.try_into().ok()),
    }
}

/// `XGROUP CREATE key group id|$ [MKSTREAM] [ENTRIESREAD count]`
fn create(call: &mut Call) -> Outcome {
    let (key, name, id): (Bytes, Bytes, Bytes) = call.args.take()?;
    let (mut creates_stream, mut read) = (false, None);
    while !call.args.is_empty() {
        if call.args.accept("MKSTREAM") {
            creates_stream = true;
        } else {
            read = entries_read(call)?;
        }
    }
    let is_added = call.db.edit_stream(key, |stream| {
        if stream.is_new && !creates_stream {
            return Err(NEEDS_KEY);
        }
        let id = if id == b"$" { stream.log().counters().last_id } else { ids::parse(id)? };
        Ok(stream.add_group(name, Group::new(id, read)))
    })??;
    if !is_added {
        return Err(CommandError::coded("BUSYGROUP Consumer Group name already exists"));
    }
    call.notify(Events::STREAM, "xgroup-create", key);
    call.reply.send(Okay)
}

fn edit_group<R>(
    call: &mut Call,
    (key, name): (Bytes, Bytes),
    event: &'static str,
    change: impl FnOnce(&StreamLog, &mut Group) -> R,
) -> Outcome<R> {
    let result = call.db.edit_stream(key, |stream| match stream.is_new {
        true => Err(NEEDS_KEY),
        false => stream.edit_group(name, change).ok_or_else(|| no_group(key, name)),
    })?;
    call.notify(Events::STREAM, event, key);
    result
}

/// `XGROUP SETID key group id|$ [ENTRIESREAD count]`
fn set_id(call: &mut Call) -> Outcome {
    let (group, id, mut read) = (call.args.take()?, call.args.bytes()?, None);
    while !call.args.is_empty() {
        read = entries_read(call)?;
    }
    edit_group(call, group, "xgroup-setid", |log, group| {
        let id = if id == b"$" { Ok(log.counters().last_id) } else { ids::position(id, 0) };
        id.map(|id| group.move_to(id, read))
    })??;
    call.reply.send(Okay)
}

/// `XGROUP DESTROY key group`
fn destroy(call: &mut Call) -> Outcome {
    let (key, name) = call.args.take()?;
    let is_removed = call.db.edit_stream(key, |stream| (!stream.is_new).then(|| stream.remove_group(name)))?;
    call.notify(Events::STREAM, "xgroup-destroy", key);
    call.reply.send(is_removed.ok_or(NEEDS_KEY)?)
}

/// `XGROUP CREATECONSUMER key group consumer`
fn create_consumer(call: &mut Call) -> Outcome {
    let (group, consumer, now_ms) = (call.args.take()?, call.args.bytes()?, call.db.now_ms());
    let is_new = edit_group(call, group, "xgroup-createconsumer", |_, group| {
        group.consumer(consumer).is_none() && group.meet(consumer, now_ms)
    })?;
    call.reply.send(is_new)
}

/// `XGROUP DELCONSUMER key group consumer`
fn delete_consumer(call: &mut Call) -> Outcome {
    let (group, consumer) = (call.args.take()?, call.args.bytes()?);
    let pending = edit_group(call, group, "xgroup-delconsumer", |_, group| group.remove_consumer(consumer))?;
    call.reply.send(pending)
}
