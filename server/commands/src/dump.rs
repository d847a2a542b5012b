//! Moving one key's value between servers.

use keelkv_keyspace::Popularity;
use keelkv_persistence::rdb::{self, Cause, Payload};

use crate::prelude::*;

/// LZF can expand a payload nearly a hundredfold.
const MOST_EXPANSION_BYTES: usize = 4 << 30;

pub fn commands() -> Vec<Command> {
    let restoring = |name| {
        write(name, -4, restore).flags(DENYOOM).categories(DANGEROUS).key(OW | UPDATE).event(Events::GENERIC, "restore")
    };
    vec![read("dump", 2, dump).key(RO | ACCESS), restoring("restore"), restoring("restore-asking").flags(Flags::ASKING)]
}

/// `DUMP key`
fn dump(call: &mut Call) -> Outcome {
    let key = call.args.bytes()?;
    let payload = payload(call, key);
    call.reply.send(payload)
}

pub(crate) fn payload(call: &mut Call, key: &[u8]) -> Option<Vec<u8>> {
    let (now_ms, dialect) = (call.db.keyspace.field_time_ms(), call.server.settings.dump_dialect);
    call.db.read(key).map(|value| match value {
        Value::Hash(hash) if hash.has_deadlines() => rdb::dump_timed_hash(hash.at(now_ms), dialect),
        _ => rdb::dump(value),
    })
}

#[derive(Default)]
struct RestoreOptions {
    may_replace: bool,
    is_ttl_absolute: bool,
    popularity: Option<Popularity>,
}

impl RestoreOptions {
    fn take(args: &mut Arguments) -> Outcome<Self> {
        let mut options = Self::default();
        while let Some(option) = args.keyword() {
            match (&*option, options.popularity) {
                (b"REPLACE", _) => options.may_replace = true,
                (b"ABSTTL", _) => options.is_ttl_absolute = true,
                (b"IDLETIME", None | Some(Popularity::IdleSeconds(_))) => {
                    let seconds = u64::try_from(args.take::<i64>()?)
                        .map_err(|_| error!("Invalid IDLETIME value, must be >= 0"))?;
                    options.popularity = Some(Popularity::IdleSeconds(seconds.try_into().unwrap_or(u32::MAX)));
                }
                (b"FREQ", None | Some(Popularity::Frequency(_))) => {
                    let frequency = args
                        .take::<i64>()?
                        .try_into()
                        .map_err(|_| error!("Invalid FREQ value, must be >= 0 and <= 255"))?;
                    options.popularity = Some(Popularity::Frequency(frequency));
                }
                _ => return Err(CommandError::SYNTAX),
            }
        }
        Ok(options)
    }
}

/// `RESTORE key ttl payload [REPLACE] [ABSTTL] [IDLETIME seconds|FREQ frequency]`
fn restore(call: &mut Call) -> Outcome {
    let (key, ttl_ms, payload) = (call.args.bytes()?, call.args.take::<i64>(), call.args.bytes()?);
    let options = RestoreOptions::take(&mut call.args)?;
    // Looking removes a key that has expired, and that must be logged first.
    if call.db.entry(key).is_some() && !options.may_replace {
        return Err(CommandError::coded("BUSYKEY Target key name already exists."));
    }
    let deadline_ms = match ttl_ms? {
        ..0 => return Err(error!("Invalid TTL value, must be >= 0")),
        0 => None,
        time_ms if options.is_ttl_absolute => Some(time_ms as u64),
        ttl_ms => Some(ttl_ms.saturating_add(call.db.now_ms() as i64) as u64),
    };
    let payload = Payload::verify(payload).ok_or_else(|| error!("DUMP payload version or checksum are wrong"))?;
    let most_bytes = call.server.spare_bytes(call.host).min(MOST_EXPANSION_BYTES);
    let mut entry = payload.build(key, &call.db, most_bytes as u64).map_err(|cause| match cause {
        Cause::TooLarge if most_bytes < MOST_EXPANSION_BYTES => CommandError::OUT_OF_MEMORY,
        Cause::Unsupported(_) | Cause::Module(_) | Cause::TooLarge => error!("Bad data format: {cause}"),
        _ => error!("Bad data format"),
    })?;
    if deadline_ms.is_some_and(|deadline_ms| call.db.has_come(deadline_ms)) {
        call.discard_instead(key);
    } else {
        entry.set_deadline_ms(deadline_ms);
        call.notify_arrival(call.db.index(), key);
        if call.is_logging() && !payload.is_portable() {
            log_portably(call, key, Value::of(&entry), deadline_ms);
        } else if let Some(deadline_ms) = deadline_ms.filter(|_| !options.is_ttl_absolute && call.is_logging()) {
            let time = deadline_ms.to_string();
            call.log_as(&[&call.words[..2], &[time.as_bytes()], &call.words[3..], &[b"ABSTTL"]].concat());
        }
        call.db.put_used(entry, options.popularity);
    }
    call.reply.send(Okay)
}

/// In words that a replica of either kind can run.
fn log_portably(call: &mut Call, key: &[u8], value: Value, deadline_ms: Option<u64>) {
    let hash = match value {
        Value::Hash(hash) if hash.has_deadlines() => hash,
        _ => {
            let time = deadline_ms.unwrap_or(0).to_string();
            return call.log_as(&[b"RESTORE", key, time.as_bytes(), &rdb::dump(value), b"REPLACE", b"ABSTTL"]);
        }
    };
    call.log_as(&[b"DEL", key]);
    for field in hash.fields() {
        let name = field.name.text();
        call.log_as(&[b"HSET", key, &name, &field.value.text()]);
        if let Some(time) = field.deadline_ms.map(|deadline_ms| deadline_ms.to_string()) {
            call.log_as(&[b"HPEXPIREAT", key, time.as_bytes(), b"FIELDS", b"1", &name]);
        }
    }
    if let Some(deadline_ms) = deadline_ms {
        call.log_with_number(&[b"PEXPIREAT", key], deadline_ms);
    }
}
