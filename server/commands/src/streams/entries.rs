//! Adding, removing and listing entries.

use keelkv_encodings::End;
use keelkv_encodings::stream::{Counters, NodeLimits, Retention, StreamId};
use keelkv_keyspace::StreamMut;

use super::ids::{self, NewId};
use super::{put_counted, unsigned};
use crate::prelude::*;

/// `MAXLEN|MINID [=|~] threshold [LIMIT count]`
#[derive(Default)]
struct Trimming {
    retention: Option<Retention>,
    is_approximate: bool,
    limit: Option<u64>,
}

impl Trimming {
    /// Takes the next option, if it is one of these.
    #[inline]
    fn accept(&mut self, args: &mut Arguments) -> Outcome<bool> {
        if args.len() < 2 {
            return Ok(false);
        }
        let is_by_length = args.accept("MAXLEN");
        if is_by_length || args.accept("MINID") {
            if self.retention.is_some() {
                return Err(error!("syntax error, MAXLEN and MINID options at the same time are not compatible"));
            }
            self.is_approximate = args.len() > 1 && !args.accept("=") && args.accept("~");
            self.retention = Some(match is_by_length {
                true => Retention::Newest(not_negative(args, "MAXLEN")?),
                false => Retention::From(args.take()?),
            });
        } else if args.accept("LIMIT") {
            self.limit = Some(not_negative(args, "LIMIT")?);
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    /// Checks the options against each other, and settles the limit.
    #[inline]
    fn finish(&mut self, call: &Call, is_required: bool) -> Outcome {
        const NODES_AT_ONCE: u64 = 100;
        if self.retention.is_none() && self.limit.is_some_and(|limit| limit > 0) {
            return Err(error!("syntax error, LIMIT cannot be used without specifying a trimming strategy"));
        }
        if self.retention.is_none() && is_required {
            return Err(error!("syntax error, XTRIM must be called with a trimming strategy"));
        }
        // Redis's log makes a trim exact, but leaves its limit in.
        if self.limit.is_some() && !self.is_approximate && !call.is_replayed() {
            return Err(error!("syntax error, LIMIT cannot be used without the special ~ option"));
        }
        self.limit = match (self.limit, call.db.keyspace.settings.encodings.stream.entries as u64) {
            (Some(limit), _) => (limit > 0).then_some(limit),
            (None, 0) => Some(10_000),
            (None, node_entries) => Some(node_entries.saturating_mul(NODES_AT_ONCE).min(1_000_000)),
        };
        Ok(())
    }

    /// Returns how many entries went.
    #[inline]
    fn apply(&self, stream: &mut StreamMut) -> u64 {
        match self.retention {
            Some(retention) if self.is_approximate => stream.trim_nodes(retention, self.limit.unwrap_or(u64::MAX)),
            Some(retention) => stream.trim(retention),
            None => 0,
        }
    }
}

#[inline]
fn not_negative(args: &mut Arguments, option: &str) -> Outcome<u64> {
    args.take::<i64>()?.try_into().map_err(|_| error!("The {option} argument must be >= 0."))
}

/// `XADD key [NOMKSTREAM] [MAXLEN|MINID [=|~] threshold [LIMIT count]] *|id field value [field value ...]`
pub fn xadd(call: &mut Call) -> Outcome {
    let (key, mut trimming, mut creates) = (call.args.bytes()?, Trimming::default(), true);
    loop {
        if call.args.accept("NOMKSTREAM") {
            creates = false;
        } else if !trimming.accept(&mut call.args)? {
            break;
        }
    }
    let wanted = call.args.bytes().map_or(Ok(NewId::Any), NewId::parse)?;
    trimming.finish(call, false)?;
    let fields = call.args.pairs().filter(|fields| !fields.is_empty()).ok_or_else(|| call.wrong_arity())?;
    if wanted == NewId::Exactly(StreamId::ZERO) {
        return Err(error!("The ID specified in XADD must be greater than 0-0"));
    }
    if !NodeLimits::can_hold(fields) {
        return Err(error!("Elements are too large to be stored"));
    }
    let now_ms = call.db.now_ms();
    let added = call.db.edit_stream(key, |stream| -> Outcome<_> {
        if stream.is_new && !creates {
            return Ok(None);
        }
        let id = wanted.after(stream.log().counters().last_id, now_ms)?;
        stream.append(id, fields);
        Ok(Some((id, (trimming.apply(stream) > 0).then(|| stream.log().len()))))
    })??;
    let Some((id, trimmed_to)) = added else { return call.reply.send(Null) };
    let id = id.text();
    call.notify(Events::STREAM, "xadd", key);
    if trimmed_to.is_some() {
        call.notify_always(Events::STREAM, "xtrim", key);
    }
    if call.is_logging() {
        log_addition(call, key, &id, fields.as_flattened(), trimmed_to);
    }
    call.reply.send(&*id)
}

/// With the id that it got, and with a trim that does not depend on where nodes end.
fn log_addition(call: &mut Call, key: Bytes, id: Bytes, fields: &[Bytes], trimmed_to: Option<u64>) {
    const MOST_WORDS_ON_THE_STACK: usize = 32;
    let mut digits = itoa::Buffer::new();
    let start: &[Bytes] = match trimmed_to {
        Some(length) => &[b"XADD", key, b"MAXLEN", b"=", digits.format(length).as_bytes(), id],
        None => &[b"XADD", key, id],
    };
    match [Bytes::default(); MOST_WORDS_ON_THE_STACK].get_mut(..start.len() + fields.len()) {
        Some(words) => {
            words.iter_mut().zip(start.iter().chain(fields)).for_each(|(place, word)| *place = word);
            call.log_as(words);
        }
        None => call.log_as(&[start, fields].concat()),
    }
}

/// `XTRIM key MAXLEN|MINID [=|~] threshold [LIMIT count]`
pub fn xtrim(call: &mut Call) -> Outcome {
    let (key, mut trimming) = (call.args.bytes()?, Trimming::default());
    while trimming.accept(&mut call.args)? {}
    call.args.finish()?;
    trimming.finish(call, true)?;
    let (removed, length) = call.db.edit_stream(key, |stream| (trimming.apply(stream), stream.log().len()))?;
    call.notify(Events::STREAM, "xtrim", key);
    if removed > 0 {
        call.log_with_number(&[b"XTRIM", key, b"MAXLEN", b"="], length);
    }
    call.reply.send(removed)
}

/// `XDEL key id [id ...]`
pub fn xdel(call: &mut Call) -> Outcome {
    let (key, words) = (call.args.bytes()?, call.args.rest());
    let deleted = call.db.edit_stream(key, |stream| match stream.is_new {
        true => Ok(0),
        false => ids::parse_all(words).map(|ids| ids.into_iter().filter(|&id| stream.delete(id)).count()),
    })??;
    call.notify(Events::STREAM, "xdel", key);
    call.reply.send(deleted)
}

/// `XSETID key last-id [ENTRIESADDED count] [MAXDELETEDID id]`
pub fn xsetid(call: &mut Call) -> Outcome {
    let (key, last_id): (Bytes, StreamId) = call.args.take()?;
    let (mut entries_added, mut max_deleted_id) = (None, StreamId::ZERO);
    let too_small = |bound| error!("The ID specified in XSETID is smaller than {bound}");
    while !call.args.is_empty() {
        if call.args.either("ENTRIESADDED", "MAXDELETEDID")? {
            let count = u64::try_from(call.args.take::<i64>()?);
            entries_added = Some(count.map_err(|_| error!("entries_added must be positive"))?);
        } else {
            max_deleted_id = call.args.take()?;
            if last_id < max_deleted_id {
                return Err(too_small("the provided max_deleted_entry_id"));
            }
        }
    }
    call.db.edit_stream(key, |stream| {
        let old = stream.log().counters();
        let new = Counters {
            last_id,
            max_deleted_id: if max_deleted_id == StreamId::ZERO { old.max_deleted_id } else { max_deleted_id },
            entries_added: entries_added.unwrap_or(old.entries_added),
        };
        if stream.is_new {
            Err(CommandError::NO_SUCH_KEY)
        } else if last_id < old.max_deleted_id {
            Err(too_small("current max_deleted_entry_id"))
        } else if last_id < stream.log().edge_id(End::Back) {
            Err(too_small("the target stream top item"))
        } else if stream.set_counters(new) {
            Ok(())
        } else {
            Err(error!("The entries_added specified in XSETID is smaller than the target stream length"))
        }
    })??;
    call.notify(Events::STREAM, "xsetid", key);
    call.reply.send(Okay)
}

/// `XLEN key`
pub fn xlen(call: &mut Call) -> Outcome {
    call.reply.send(call.db.stream(call.args.bytes()?)?.map_or(0, |stream| stream.log.len()))
}

/// `XRANGE key start end [COUNT count]`
pub fn xrange(call: &mut Call) -> Outcome {
    let (key, start, end) = call.args.take()?;
    range(call, key, [start, end], End::Front)
}

/// `XREVRANGE key end start [COUNT count]`
pub fn xrevrange(call: &mut Call) -> Outcome {
    let (key, end, start) = call.args.take()?;
    range(call, key, [start, end], End::Back)
}

fn range(call: &mut Call, key: Bytes, [start, end]: [Bytes; 2], from: End) -> Outcome {
    let (ids, mut count) = (ids::start(start)?..=ids::end(end)?, u64::MAX);
    while call.args.accept("COUNT") {
        count = unsigned(&mut call.args)?;
    }
    call.args.finish()?;
    match call.db.stream(key)? {
        None => call.reply.begin_array(0),
        Some(_) if count == 0 => call.reply.null_array(),
        Some(stream) => put_counted(call.reply, stream.log.range(ids, from).take(count as usize)),
    }
    Ok(())
}
