//! Passing pending entries from one consumer to another.

use keelkv_encodings::parse_integer;
use keelkv_encodings::stream::{Delivery, Group, StreamId, StreamLog};
use keelkv_resp::ReplyWriter;

use super::turn::Turn;
use super::{count_as_read, ids, no_key_or_group};
use crate::error::excerpt;
use crate::prelude::*;

/// Which entries are taken, and how they are left.
struct Claim {
    least_idle_ms: u64,
    time_ms: u64,
    deliveries: Option<u64>,
    /// Whether an entry that is not pending is taken too.
    is_forced: bool,
    gives_only_ids: bool,
}

impl Claim {
    fn parse(args: &mut Arguments, command: &str, now_ms: u64) -> Outcome<Self> {
        let least_idle_ms = integer(args, "min-idle-time", command)?.max(0) as u64;
        Ok(Self { least_idle_ms, time_ms: now_ms, deliveries: None, is_forced: false, gives_only_ids: false })
    }

    /// A pending entry that has been deleted is forgotten, however long it has been idle.
    fn try_for(&self, id: StreamId, log: &StreamLog, group: &mut Group, turn: &mut Turn) {
        if log.get(id).is_none() {
            return turn.forget(group, id);
        }
        let last = match group.delivery(id) {
            Some(last) if last.idle_ms(turn.now_ms) >= self.least_idle_ms => last,
            None if self.is_forced => Delivery { time_ms: turn.now_ms, count: 1 },
            _ => return,
        };
        let delivery = match self.deliveries.or(self.gives_only_ids.then_some(last.count)) {
            Some(count) => Delivery { time_ms: self.time_ms, count },
            None => last.repeated_at(self.time_ms),
        };
        turn.assign(group, id, delivery);
    }

    fn put_claimed(&self, log: &StreamLog, turn: &Turn, reply: &mut ReplyWriter) {
        if self.gives_only_ids {
            reply.put_array(turn.assigned_ids());
        } else {
            reply.put_array(turn.assigned_ids().map(|id| log.get(id)));
        }
    }
}

fn integer(args: &mut Arguments, name: &str, command: &str) -> Outcome<i64> {
    parse_integer(args.bytes()?).ok_or_else(|| error!("Invalid {name} argument for {command}"))
}

/// `XCLAIM key group consumer min-idle-time id [id ...] [IDLE ms] [TIME unix-ms] [RETRYCOUNT count] [FORCE] [JUSTID]
/// [LASTID id]`
pub fn xclaim(call: &mut Call) -> Outcome {
    let (key, name, consumer) = call.args.take()?;
    count_as_read(call, key);
    let mut turn = Turn::new(key, name, consumer, call.db.now_ms());
    let claim_all = |log: &StreamLog, group: &mut Group| -> Outcome {
        let mut claim = Claim::parse(&mut call.args, "XCLAIM", turn.now_ms)?;
        let ids: Vec<StreamId> = call.args.0.iter().map_while(|word| ids::parse(word).ok()).collect();
        call.args.several(ids.len());
        let last_id = xclaim_options(&mut call.args, &mut claim, turn.now_ms)?;
        turn.begin(group);
        if last_id > group.last_id() {
            group.move_to(last_id, group.entries_read());
            turn.note_move(group);
        }
        ids.into_iter().for_each(|id| claim.try_for(id, log, group, &mut turn));
        turn.mark_active(group);
        claim.put_claimed(log, &turn, call.reply);
        Ok(())
    };
    call.db
        .edit_stream(key, |stream| stream.edit_group(name, claim_all))?
        .ok_or_else(|| no_key_or_group(key, name))??;
    turn.finish(call);
    Ok(())
}

/// Returns the id that the group is to have read up to, at least.
fn xclaim_options(args: &mut Arguments, claim: &mut Claim, now_ms: u64) -> Outcome<StreamId> {
    // A client may have worked the time out by a clock that is ahead, so one that cannot be right is no error.
    let plausible = |time_ms: i64| u64::try_from(time_ms).map_or(now_ms, |time_ms| time_ms.min(now_ms));
    let mut last_id = StreamId::ZERO;
    while let Some(option) = args.keyword() {
        match (&*option, args.len()) {
            (b"FORCE", _) => claim.is_forced = true,
            (b"JUSTID", _) => claim.gives_only_ids = true,
            (b"IDLE", 1..) => {
                claim.time_ms = plausible((now_ms as i64).saturating_sub(integer(args, "IDLE option", "XCLAIM")?));
            }
            (b"TIME", 1..) => claim.time_ms = plausible(integer(args, "TIME option", "XCLAIM")?),
            (b"RETRYCOUNT", 1..) => claim.deliveries = integer(args, "RETRYCOUNT option", "XCLAIM")?.try_into().ok(),
            (b"LASTID", 1..) => last_id = args.take()?,
            _ => return Err(error!("Unrecognized XCLAIM option '{}'", excerpt(option.as_sent))),
        }
    }
    Ok(last_id)
}

/// `XAUTOCLAIM key group consumer min-idle-time start [COUNT count] [JUSTID]`
pub fn xautoclaim(call: &mut Call) -> Outcome {
    const MOST_COUNT: usize = i64::MAX as usize / 16;
    const TRIES_AN_ENTRY: usize = 10;
    let (key, name, consumer) = call.args.take()?;
    count_as_read(call, key);
    let mut turn = Turn::new(key, name, consumer, call.db.now_ms());
    let mut claim = Claim::parse(&mut call.args, "XAUTOCLAIM", turn.now_ms)?;
    let (start, mut count) = (ids::start(call.args.bytes()?)?, 100);
    while !call.args.is_empty() {
        if call.args.either("JUSTID", "COUNT")? {
            claim.gives_only_ids = true;
        } else {
            count = call.args.at_least(1, "COUNT must be > 0")?;
            if count > MOST_COUNT {
                return Err(error!("COUNT must be > 0"));
            }
        }
    }
    let claim_some = |log: &StreamLog, group: &mut Group| {
        turn.begin(group);
        let first_from = |group: &Group, from| group.pending_from(from).next().map(|(id, ..)| id);
        let (mut next, mut tries) = (first_from(group, start), count * TRIES_AN_ENTRY);
        while let Some(id) = next
            && tries > 0
            && turn.assigned_ids().len() + turn.forgotten_ids().len() < count
        {
            claim.try_for(id, log, group, &mut turn);
            (next, tries) = (id.next().and_then(|from| first_from(group, from)), tries - 1);
        }
        turn.mark_active(group);
        call.reply.put((ArrayOf(3), next.unwrap_or(StreamId::ZERO)));
        claim.put_claimed(log, &turn, call.reply);
        call.reply.put_array(turn.forgotten_ids().iter().copied());
    };
    call.db
        .edit_stream(key, |stream| stream.edit_group(name, claim_some))?
        .ok_or_else(|| no_key_or_group(key, name))?;
    turn.finish(call);
    Ok(())
}
