//! Keys, whatever they hold.

use keelkv_keyspace::{Freeing, Popularity};

use crate::cluster::slot_of_pattern;
use crate::glob;
use crate::prelude::*;
use crate::scan::Scan;

pub fn commands() -> Vec<Command> {
    let object = |name, handler, purpose| read(name, 3, handler).keys(Keys::at(2), RO).help("<key>", purpose);
    vec![
        write("del", -2, |call| del(call, call.server.settings.free_deleted)).keys(Keys::all_from(1), RM | DELETE),
        write("unlink", -2, |call| del(call, Freeing::Lazy)).flags(FAST).keys(Keys::all_from(1), RM | DELETE),
        write("rename", 3, rename).key(RW | ACCESS | DELETE).keys(Keys::at(2), OW | UPDATE),
        write("renamenx", 3, renamenx).flags(FAST).key(RW | ACCESS | DELETE).keys(Keys::at(2), OW | INSERT),
        write("copy", -3, copy).flags(DENYOOM).key(RO | ACCESS).keys(Keys::at(2), OW | UPDATE),
        write("move", 3, move_key).flags(FAST).key(RW | ACCESS | UPDATE),
        read("exists", -2, exists).flags(FAST).keys(Keys::all_from(1), RO),
        read("touch", -2, touch).flags(FAST).keys(Keys::all_from(1), RO),
        read("type", 2, key_type).flags(FAST).key(RO),
        read("keys", 2, keys).categories(DANGEROUS),
        read("scan", -2, scan),
        read("randomkey", 1, randomkey),
        Command::container(
            "object",
            "object|help",
            vec![
                object("object|encoding", encoding, "Say how the key's value is stored."),
                object("object|freq", frequency, "Give the key's logarithmic use counter, under an LFU policy."),
                object(
                    "object|idletime",
                    idle_time,
                    "Give the seconds since the key's last use, under other policies.",
                ),
                object("object|refcount", references, "Give 1: values are never shared."),
            ],
        ),
    ]
}

/// `DEL` and `UNLINK key [key ...]`
fn del(call: &mut Call, freeing: Freeing) -> Outcome {
    let mut removed = 0usize;
    for key in call.args.rest() {
        removed += usize::from(call.db.remove(key, freeing));
        call.notify(Events::GENERIC, "del", key);
    }
    call.reply.send(removed)
}

/// `RENAME key newkey`
fn rename(call: &mut Call) -> Outcome {
    rename_key(call, true)?;
    call.reply.send(Okay)
}

/// `RENAMENX key newkey`
fn renamenx(call: &mut Call) -> Outcome {
    let is_renamed = rename_key(call, false)?;
    call.reply.send(is_renamed)
}

fn rename_key(call: &mut Call, may_replace: bool) -> Outcome<bool> {
    let (old, new): (Bytes, Bytes) = call.args.take()?;
    call.db.entry(old).ok_or(CommandError::NO_SUCH_KEY)?;
    if old == new || (!may_replace && call.db.entry(new).is_some()) {
        return Ok(false);
    }
    call.notify_arrival(call.db.index(), new);
    let entry = call.db.take(old).ok_or(CommandError::NO_SUCH_KEY)?;
    call.db.put_back(entry.renamed(new));
    call.notify(Events::GENERIC, "rename_from", old);
    call.notify_always(Events::GENERIC, "rename_to", new);
    Ok(true)
}

const SAME_OBJECT: CommandError = CommandError::coded("ERR source and destination objects are the same");

/// `COPY source destination [DB index] [REPLACE]`
fn copy(call: &mut Call) -> Outcome {
    let (source, destination): (Bytes, Bytes) = call.args.take()?;
    let (mut database, mut may_replace) = (call.db.index(), false);
    while let Some(option) = call.args.keyword() {
        match &*option {
            b"DB" => database = call.database_index()?,
            b"REPLACE" => may_replace = true,
            _ => return Err(CommandError::SYNTAX),
        }
    }
    if source == destination && database == call.db.index() {
        return Err(SAME_OBJECT);
    }
    if call.db.read(source).is_none() || (!may_replace && call.db.keyspace.db(database).entry(destination).is_some()) {
        return call.reply.send(false);
    }
    if call.db.entry(source).is_some_and(|entry| Value::memory_bytes(entry, 16) > call.server.spare_bytes(call.host)) {
        return Err(CommandError::OUT_OF_MEMORY);
    }
    let copy = call.db.entry(source).map(|entry| Value::copy(entry, destination)).ok_or(CommandError::NO_SUCH_KEY)?;
    call.notify_arrival(database, destination);
    call.db.keyspace.db(database).put(copy);
    call.notify_in(database, Events::GENERIC, "copy_to", destination);
    call.reply.send(true)
}

/// `MOVE key index`
fn move_key(call: &mut Call) -> Outcome {
    let (key, database) = (call.args.bytes()?, call.database_index()?);
    if database == call.db.index() {
        return Err(SAME_OBJECT);
    }
    let entry = if call.db.keyspace.db(database).entry(key).is_none() { call.db.take(key) } else { None };
    let Some(entry) = entry else { return call.reply.send(false) };
    call.db.keyspace.db(database).put_back(entry);
    call.notify(Events::GENERIC, "move_from", key);
    call.notify_in(database, Events::GENERIC, "move_to", key);
    call.reply.send(true)
}

/// `EXISTS key [key ...]`
fn exists(call: &mut Call) -> Outcome {
    call.reply.send(call.args.rest().iter().filter(|key| call.db.inspect(key).is_some()).count())
}

/// `TOUCH key [key ...]`
fn touch(call: &mut Call) -> Outcome {
    call.reply.send(call.args.rest().iter().filter(|key| call.db.touch(key)).count())
}

/// `TYPE key`
fn key_type(call: &mut Call) -> Outcome {
    let entry = call.db.inspect(call.args.bytes()?);
    call.reply.send(Status(entry.map_or("none", |entry| Value::of(entry).value_type().name())))
}

/// `KEYS pattern`
fn keys(call: &mut Call) -> Outcome {
    let pattern = call.args.bytes()?;
    let is_wanted = |key: &Bytes| glob::matches(pattern, key);
    let keys: Vec<Bytes> = match slot_of_pattern(pattern).filter(|_| call.is_clustered()) {
        Some(slot) => call.db.shown_entries_in_slot(slot).map(Item::key).filter(is_wanted).collect(),
        None => call.db.entries().map(Item::key).filter(is_wanted).collect(),
    };
    call.reply.send_array(keys)
}

/// `SCAN cursor [MATCH pattern] [COUNT count] [TYPE type]`
fn scan(call: &mut Call) -> Outcome {
    let scan = Scan::take(&mut call.args, None)?;
    call.db.scan_in(
        scan.pattern.and_then(slot_of_pattern),
        scan.cursor,
        scan.count,
        scan.value_type,
        |next, entries| {
            scan.send(call.reply, (next, entries.into_iter().map(|entry| Element::Bytes(entry.key())).collect()))
        },
    )?;
    call.log_removals_apart();
    Ok(())
}

/// `RANDOMKEY`
fn randomkey(call: &mut Call) -> Outcome {
    call.reply.put(call.db.random_key());
    call.log_removals_apart();
    Ok(())
}

/// `OBJECT ENCODING key`
fn encoding(call: &mut Call) -> Outcome {
    call.reply.send(call.db.inspect(call.args.bytes()?).map(|entry| Value::of(entry).encoding()))
}

/// `OBJECT REFCOUNT key`
fn references(call: &mut Call) -> Outcome {
    call.reply.send(call.db.inspect(call.args.bytes()?).map(|_| 1i64))
}

const POLICY_CHANGE_NOTE: &str = "Please note that when switching between policies at runtime \
    LRU and LFU data will take some time to adjust.";

/// `OBJECT FREQ key`
fn frequency(call: &mut Call) -> Outcome {
    match call.db.popularity(call.args.bytes()?) {
        Some(Popularity::Frequency(frequency)) => call.reply.send(i64::from(frequency)),
        Some(_) => {
            Err(error!("An LFU maxmemory policy is not selected, access frequency not tracked. {POLICY_CHANGE_NOTE}"))
        }
        None => call.reply.send(Null),
    }
}

/// `OBJECT IDLETIME key`
fn idle_time(call: &mut Call) -> Outcome {
    match call.db.popularity(call.args.bytes()?) {
        Some(Popularity::IdleSeconds(seconds)) => call.reply.send(i64::from(seconds)),
        Some(_) => Err(error!("An LFU maxmemory policy is selected, idle time not tracked. {POLICY_CHANGE_NOTE}")),
        None => call.reply.send(Null),
    }
}
