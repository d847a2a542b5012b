//! Counting, listing, storing and removing a run of members.

use std::ops::Range;

use keelkv_encodings::End;
use keelkv_keyspace::SortedSet;

use super::interval::{By, Interval};
use super::send_members;
use crate::prelude::*;

/// `ZCOUNT` and `ZLEXCOUNT key min max`
pub fn count(call: &mut Call, by: By) -> Outcome {
    let (key, min, max): (Bytes, Bytes, Bytes) = call.args.take()?;
    let interval = Interval::parse(by, min, max)?;
    call.reply.send(interval.ranks_in(call.db.sorted_set(key)?).len())
}

/// `ZREMRANGEBYRANK`, `ZREMRANGEBYSCORE` and `ZREMRANGEBYLEX key min max`
pub fn remove(call: &mut Call, by: By) -> Outcome {
    let (key, min, max): (Bytes, Bytes, Bytes) = call.args.take()?;
    let interval = Interval::parse(by, min, max)?;
    let ranks = call.db.edit_sorted_set(key, |set| {
        let ranks = interval.ranks_in(set.view());
        set.remove_range(ranks.clone());
        ranks
    })?;
    if !ranks.is_empty() {
        log_by_rank(call, interval, &[b"ZREMRANGEBYRANK", key], ranks.clone());
    }
    call.reply.send(ranks.len())
}

/// Where scores differ, what lies between two members depends on the shape of the tree, which a copy does not share.
fn log_by_rank(call: &mut Call, interval: Interval, words: &[Bytes], ranks: Range<usize>) {
    if matches!(interval, Interval::Members(..)) && call.is_logging() {
        let (first, last) = if ranks.is_empty() { (1, 0) } else { (ranks.start, ranks.end - 1) };
        call.log_with_number(&[words, &[first.to_string().as_bytes()]].concat(), last);
    }
}

/// `ZRANGE key start stop [BYSCORE|BYLEX] [REV] [LIMIT offset count] [WITHSCORES]`, and the older commands whose names
/// imply the first two options.
pub fn list(call: &mut Call, implied: Option<(By, End)>) -> Outcome {
    let (key, query) = (call.args.bytes()?, Query::take(&mut call.args, implied, true)?);
    let set = call.db.sorted_set(key)?;
    send_members(call.reply, set.range(query.ranks_in(set), query.from), query.wants_scores)
}

/// `ZRANGESTORE destination source start stop [BYSCORE|BYLEX] [REV] [LIMIT offset count]`
pub fn zrangestore(call: &mut Call) -> Outcome {
    let (destination, source): (Bytes, Bytes) = call.args.take()?;
    let (query, changes) = (Query::take(&mut call.args, None, false)?, call.db.keyspace.changes());
    let ranks = query.ranks_in(call.db.sorted_set(source)?);
    let members = SortedSet::of(call.db.peek(source))?.range(ranks.clone(), End::Front);
    let result = call.db.build_sorted_set(destination, members);
    call.db.put(result);
    if call.db.keyspace.changes() != changes {
        log_by_rank(call, query.interval, &call.words[..3], ranks.clone());
    }
    call.reply.send(ranks.len())
}

struct Query<'a> {
    interval: Interval<'a>,
    from: End,
    /// How many members of the interval to skip and how many to give, starting at `from`.
    limit: (usize, usize),
    wants_scores: bool,
}

impl<'a> Query<'a> {
    #[inline]
    fn take(args: &mut Arguments<'a>, implied: Option<(By, End)>, may_want_scores: bool) -> Outcome<Self> {
        let (start, stop): (Bytes, Bytes) = args.take()?;
        let ((mut by, mut from), (mut offset, mut count), mut wants_scores) = (implied.unzip(), (0i64, -1i64), false);
        while let Some(option) = args.keyword() {
            match &*option {
                b"WITHSCORES" if may_want_scores => wants_scores = true,
                b"LIMIT" if args.len() >= 2 => (offset, count) = args.take()?,
                b"REV" if from.is_none() => from = Some(End::Back),
                b"BYSCORE" if by.is_none() => by = Some(By::Score),
                b"BYLEX" if by.is_none() => by = Some(By::Member),
                _ => return Err(CommandError::SYNTAX),
            }
        }
        let (by, from) = (by.unwrap_or(By::Rank), from.unwrap_or(End::Front));
        // A negative offset skips everything, and a negative count sets no limit.
        let unbounded_if_negative = |number| usize::try_from(number).unwrap_or(usize::MAX);
        let limit = match by {
            By::Rank if count != -1 => {
                return Err(error!(
                    "syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX"
                ));
            }
            By::Member if wants_scores => {
                return Err(error!("syntax error, WITHSCORES not supported in combination with BYLEX"));
            }
            By::Rank => (0, usize::MAX),
            By::Score | By::Member => (unbounded_if_negative(offset), unbounded_if_negative(count)),
        };
        let interval = match (from, by) {
            (End::Back, By::Score | By::Member) => Interval::parse(by, stop, start)?,
            _ => Interval::parse(by, start, stop)?,
        };
        Ok(Self { interval, from, limit, wants_scores })
    }

    #[inline]
    fn ranks_in(&self, set: SortedSet) -> Range<usize> {
        let ranks = self.interval.ranks_in(set);
        let skipped = self.limit.0.min(ranks.len());
        let count = self.limit.1.min(ranks.len() - skipped);
        match (self.from, self.interval) {
            (End::Front, _) => ranks.start + skipped..ranks.start + skipped + count,
            // These ranks were counted from the highest score.
            (End::Back, Interval::Ranks(..)) => set.len() - ranks.end..set.len() - ranks.start,
            (End::Back, _) => ranks.end - skipped - count..ranks.end - skipped,
        }
    }
}
