//! Setting and reading the deadlines of a hash's fields.

use keelkv_keyspace::NewDeadline;

use crate::deadlines::{Condition, Expiry, TimeForm};
use crate::prelude::*;

pub fn commands() -> Vec<Command> {
    let setting = |name, handler| write(name, -6, handler).flags(FAST).key(RW | UPDATE);
    let reading = |name, handler| read(name, -5, handler).flags(FAST).key(RO | ACCESS).member(4);
    vec![
        setting("hexpire", |call| hexpire(call, TimeForm::IN_SECONDS)),
        setting("hpexpire", |call| hexpire(call, TimeForm::IN_MILLISECONDS)),
        setting("hexpireat", |call| hexpire(call, TimeForm::AT_SECONDS)),
        setting("hpexpireat", |call| hexpire(call, TimeForm::AT_MILLISECONDS)),
        reading("httl", |call| httl(call, TimeForm::IN_SECONDS)),
        reading("hpttl", |call| httl(call, TimeForm::IN_MILLISECONDS)),
        reading("hexpiretime", |call| httl(call, TimeForm::AT_SECONDS)),
        reading("hpexpiretime", |call| httl(call, TimeForm::AT_MILLISECONDS)),
        write("hpersist", -5, hpersist).flags(FAST).key(RW | UPDATE).member(4),
        write("hgetex", -5, hgetex).flags(FAST).key(RW | ACCESS | UPDATE),
        write("hsetex", -6, hsetex).flags(DENYOOM | FAST).key(RW | UPDATE),
    ]
}

// What is replied for each field.
const NO_SUCH_FIELD: i64 = -2;
const NO_DEADLINE: i64 = -1;
const REFUSED: i64 = 0;
const CHANGED: i64 = 1;
const REMOVED: i64 = 2;

const WRONG_COUNT: CommandError =
    CommandError::coded("ERR numfields should be greater than 0 and match the provided number of fields");

/// Takes the options that come before `FIELDS count`.
fn options<'a>(args: &mut Arguments<'a>) -> Outcome<Arguments<'a>> {
    let count = args.0.windows(2).position(|pair| pair[0].eq_ignore_ascii_case(b"FIELDS"));
    count.and_then(|count| args.several(count)).map(Arguments).ok_or(WRONG_COUNT)
}

/// `FIELDS count`, and then the rest, which is `words_each` words for each field.
pub(crate) fn fields<'a>(args: &mut Arguments<'a>, words_each: i64) -> Outcome<&'a [Bytes<'a>]> {
    if !args.accept("FIELDS") {
        return Err(CommandError::SYNTAX);
    }
    let count: i64 = args.take()?;
    let is_right = count > 0 && count.checked_mul(words_each) == Some(args.len() as i64);
    if is_right { Ok(args.rest()) } else { Err(WRONG_COUNT) }
}

impl Call<'_> {
    /// Logs `words FIELDS count rest`, where the rest has `words_each` words for each field.
    pub(crate) fn log_with_fields(&mut self, words: &[Bytes], rest: &[Bytes], words_each: usize) {
        if self.is_logging() && !rest.is_empty() {
            let mut count = itoa::Buffer::new();
            self.log_as(&[words, &[b"FIELDS", count.format(rest.len() / words_each).as_bytes()], rest].concat());
        }
    }

    pub(crate) fn log_removed_fields(&mut self, key: Bytes, fields: &[Bytes]) {
        if self.is_logging() && !fields.is_empty() {
            self.log_as(&[&[b"HDEL", key][..], fields].concat());
        }
    }

    /// Logs and announces that `fields` were given a deadline, or lost theirs. One that has come has removed them.
    fn deadlines_changed(&mut self, key: Bytes, fields: &[Bytes], deadline_ms: Option<u64>) {
        let event = match deadline_ms {
            None => {
                self.log_with_fields(&[b"HPERSIST", key], fields, 1);
                "hpersist"
            }
            Some(deadline_ms) if self.db.has_come(deadline_ms) => {
                self.db.keyspace.stats.expired_fields += fields.len() as u64;
                self.log_removed_fields(key, fields);
                "hexpired"
            }
            Some(deadline_ms) => {
                let mut time = itoa::Buffer::new();
                self.log_with_fields(&[b"HPEXPIREAT", key, time.format(deadline_ms).as_bytes()], fields, 1);
                "hexpire"
            }
        };
        self.notify(Events::HASH, event, key);
    }
}

/// `HEXPIRE`, `HPEXPIRE`, `HEXPIREAT` and `HPEXPIREAT key time [NX|XX|GT|LT] FIELDS count field [field ...]`
fn hexpire(call: &mut Call, form: TimeForm) -> Outcome {
    let (key, time): (Bytes, Bytes) = call.args.take()?;
    let condition = Condition::take(&mut options(&mut call.args)?)?;
    let (fields, new_ms) = (fields(&mut call.args, 1)?, form.field_deadline_ms(time, call)?);
    let (has_come, mut changed) = (call.db.has_come(new_ms), Vec::new());
    call.db.edit_hash(key, |hash| {
        call.reply.begin_array(fields.len());
        for &name in fields {
            let outcome = match hash.view().field(name) {
                None => NO_SUCH_FIELD,
                Some(field) if !condition.allows(field.deadline_ms, new_ms) => REFUSED,
                Some(_) if has_come => REMOVED,
                Some(_) => CHANGED,
            };
            match outcome {
                REMOVED => _ = hash.remove(name),
                CHANGED => hash.set_deadline(name, Some(new_ms)),
                _ => {}
            }
            changed.extend((outcome > REFUSED).then_some(name));
            call.reply.put(outcome);
        }
    })?;
    call.deadlines_changed(key, &changed, Some(new_ms));
    Ok(())
}

/// `HTTL`, `HPTTL`, `HEXPIRETIME` and `HPEXPIRETIME key FIELDS count field [field ...]`
fn httl(call: &mut Call, form: TimeForm) -> Outcome {
    let (key, fields, now_ms) = (call.args.bytes()?, fields(&mut call.args, 1)?, call.db.now_ms());
    let hash = call.db.hash(key)?;
    call.reply.send_array(fields.iter().map(|name| match hash.field(name).map(|field| field.deadline_ms) {
        None => NO_SUCH_FIELD,
        Some(None) => NO_DEADLINE,
        Some(Some(deadline_ms)) => form.express(deadline_ms, now_ms) as i64,
    }))
}

/// `HPERSIST key FIELDS count field [field ...]`
fn hpersist(call: &mut Call) -> Outcome {
    let (key, fields, mut changed) = (call.args.bytes()?, fields(&mut call.args, 1)?, Vec::new());
    call.db.edit_hash(key, |hash| {
        call.reply.begin_array(fields.len());
        for &name in fields {
            call.reply.put(match hash.view().field(name).map(|field| field.deadline_ms) {
                None => NO_SUCH_FIELD,
                Some(None) => NO_DEADLINE,
                Some(Some(_)) => {
                    hash.set_deadline(name, None);
                    changed.push(name);
                    CHANGED
                }
            });
        }
    })?;
    call.deadlines_changed(key, &changed, None);
    Ok(())
}

/// `HGETEX key [EX seconds|PX milliseconds|EXAT time|PXAT time|PERSIST] FIELDS count field [field ...]`
fn hgetex(call: &mut Call) -> Outcome {
    let (key, mut options, mut expiry) = (call.args.bytes()?, options(&mut call.args)?, None);
    while let Some(option) = options.keyword() {
        match &*option {
            b"KEEPTTL" => return Err(CommandError::SYNTAX),
            other => expiry = Some(Expiry::take(other, &mut options, expiry)?),
        }
    }
    let fields = fields(&mut call.args, 1)?;
    let hash = call.db.hash(key)?;
    let new_ms = match expiry {
        None | Some(Expiry::Keep) => return call.reply.send_array(fields.iter().map(|name| hash.get(name))),
        Some(Expiry::Persist) => None,
        Some(Expiry::At(form, time)) => Some(form.field_deadline_ms(time, call)?),
    };
    let (has_come, mut changed) = (new_ms.is_some_and(|new_ms| call.db.has_come(new_ms)), Vec::new());
    call.db.edit_hash(key, |hash| {
        call.reply.begin_array(fields.len());
        for &name in fields {
            let field = hash.view().field(name);
            call.reply.put(field.map(|field| field.value));
            if field.is_some_and(|field| field.deadline_ms.or(new_ms).is_some()) {
                if has_come {
                    _ = hash.remove(name)
                } else {
                    hash.set_deadline(name, new_ms)
                }
                changed.push(name);
            }
        }
    })?;
    call.deadlines_changed(key, &changed, new_ms);
    Ok(())
}

/// `HSETEX key [NX|XX] [FNX|FXX] [EX seconds|PX milliseconds|EXAT time|PXAT time|KEEPTTL] FIELDS count field value ...`
fn hsetex(call: &mut Call) -> Outcome {
    let (key, mut options) = (call.args.bytes()?, options(&mut call.args)?);
    let (mut key_must_exist, mut fields_must_exist, mut expiry) = (None, None, None);
    while let Some(option) = options.keyword() {
        match &*option {
            b"NX" if key_must_exist != Some(true) => key_must_exist = Some(false),
            b"XX" if key_must_exist != Some(false) => key_must_exist = Some(true),
            b"FNX" if fields_must_exist != Some(true) => fields_must_exist = Some(false),
            b"FXX" if fields_must_exist != Some(false) => fields_must_exist = Some(true),
            b"PERSIST" => return Err(CommandError::SYNTAX),
            other => expiry = Some(Expiry::take(other, &mut options, expiry)?),
        }
    }
    let (pairs, _) = fields(&mut call.args, 2)?.as_chunks();
    let deadline = match expiry {
        None | Some(Expiry::Persist) => NewDeadline::Never,
        Some(Expiry::Keep) => NewDeadline::Keep,
        Some(Expiry::At(form, time)) => NewDeadline::AtMs(form.field_deadline_ms(time, call)?),
    };
    let now_ms = call.db.keyspace.field_time_ms();
    let hash = keelkv_keyspace::Hash::of(call.db.entry(key).map(Value::of))?;
    let is_allowed = key_must_exist.is_none_or(|must_exist| must_exist != hash.is_empty())
        && fields_must_exist
            .is_none_or(|must_exist| pairs.iter().all(|[name, _]| must_exist == hash.at(now_ms).get(name).is_some()));
    match deadline {
        _ if !is_allowed => {}
        NewDeadline::AtMs(deadline_ms) if call.db.has_come(deadline_ms) => remove_instead(call, key, pairs)?,
        _ => {
            set_and_log(call, key, pairs, deadline)?;
            call.notify(Events::HASH, "hset", key);
            if let NewDeadline::AtMs(_) = deadline {
                call.notify_always(Events::HASH, "hexpire", key);
            }
        }
    }
    call.reply.send(is_allowed)
}

/// For fields that are set with a deadline that has come.
fn remove_instead(call: &mut Call, key: Bytes, pairs: &[[Bytes; 2]]) -> Outcome {
    if call.db.entry(key).is_none() {
        call.notify_always(Events::NEW, "new", key);
    }
    let names = pairs.iter().map(|&[name, _]| name);
    let removed: Vec<_> = call.db.edit_hash(key, |hash| names.filter(|name| hash.remove(name)).collect())?;
    call.db.keyspace.stats.expired_fields += pairs.len() as u64;
    call.log_removed_fields(key, &removed);
    // Listeners hear of the whole life of the fields, and of the key's end only after that.
    call.server.audience.spread_news(call.db.keyspace, call.host, Some(call.session.id));
    for event in ["hset", "hexpire"] {
        call.server.audience.announce(Events::HASH, event, call.db.index(), key, call.host);
    }
    call.notify_always(Events::HASH, "hexpired", key);
    Ok(())
}

fn set_and_log(call: &mut Call, key: Bytes, pairs: &[[Bytes; 2]], deadline: NewDeadline) -> Outcome {
    let has_deadlines = call.db.edit_hash(key, |hash| {
        pairs.iter().for_each(|[name, value]| _ = hash.set_until(name, value, deadline));
        hash.has_deadlines()
    })?;
    let (rest, mut time) = (pairs.as_flattened(), itoa::Buffer::new());
    match deadline {
        _ if !call.is_logging() => {}
        NewDeadline::AtMs(deadline_ms) => {
            call.log_with_fields(&[b"HSETEX", key, b"PXAT", time.format(deadline_ms).as_bytes()], rest, 2)
        }
        NewDeadline::Keep if has_deadlines => call.log_with_fields(&[b"HSETEX", key, b"KEEPTTL"], rest, 2),
        // Not every server that reads the log has `HSETEX`.
        _ => call.log_as(&[&[b"HSET", key][..], rest].concat()),
    }
    Ok(())
}
