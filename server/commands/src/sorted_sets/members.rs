//! Adding, removing and looking up members one by one.

use keelkv_encodings::{DoubleText, End, parse_double};
use keelkv_keyspace::SortedSetMut;
use keelkv_resp::ReplyWriter;

use crate::prelude::*;
use crate::replies::Reply;
use crate::sampling::Sample;
use crate::scan::Scan;

#[derive(Clone, Copy, Default)]
struct AddOptions {
    only_new: bool,
    only_existing: bool,
    only_greater: bool,
    only_less: bool,
    counts_updates: bool,
    increments: bool,
}

impl AddOptions {
    /// Takes options up to the first score.
    #[inline]
    fn take_more(&mut self, args: &mut Arguments) {
        // Most requests have none, and a score that starts with a letter is rare.
        while args.0.first().and_then(|word| word.first()).is_some_and(u8::is_ascii_alphabetic) {
            let mut ahead = *args;
            match ahead.keyword().as_deref() {
                Some(b"NX") => self.only_new = true,
                Some(b"XX") => self.only_existing = true,
                Some(b"GT") => self.only_greater = true,
                Some(b"LT") => self.only_less = true,
                Some(b"CH") => self.counts_updates = true,
                Some(b"INCR") => self.increments = true,
                _ => return,
            }
            *args = ahead;
        }
    }

    #[inline]
    fn check(self, pair_count: usize) -> Outcome {
        if self.only_new && self.only_existing {
            Err(error!("XX and NX options at the same time are not compatible"))
        } else if u8::from(self.only_new) + u8::from(self.only_greater) + u8::from(self.only_less) > 1 {
            Err(error!("GT, LT, and/or NX options at the same time are not compatible"))
        } else if self.increments && pair_count > 1 {
            Err(error!("INCR option supports a single increment-element pair"))
        } else {
            Ok(())
        }
    }

    /// The score that a member is to have, or `None` if the options rule it out. A sum of infinities can be NaN.
    #[inline]
    fn new_score(self, before: Option<f64>, given: f64) -> Option<f64> {
        let Some(before) = before else { return (!self.only_existing).then_some(given) };
        let score = if self.increments { before + given } else { given };
        let is_ruled_out =
            self.only_new || (self.only_greater && score <= before) || (self.only_less && score >= before);
        (!is_ruled_out).then_some(score)
    }

    /// Returns whether the reply counts this member.
    #[inline]
    fn add(self, set: &mut SortedSetMut, member: &[u8], given: f64) -> bool {
        let before = set.update(member, |before| self.new_score(before, given));
        let has_changed = self.new_score(before, given).is_some() && before != Some(given);
        has_changed && (before.is_none() || self.counts_updates)
    }

    #[inline]
    fn increment(self, set: &mut SortedSetMut, member: &[u8], given: f64) -> Outcome<Option<f64>> {
        let before = set.update(member, |before| self.new_score(before, given).filter(|score| !score.is_nan()));
        match self.new_score(before, given) {
            Some(score) if score.is_nan() => Err(error!("resulting score is not a number (NaN)")),
            score => Ok(score),
        }
    }
}

/// `ZADD key [NX|XX] [GT|LT] [CH] [INCR] score member [score member ...]`
pub fn zadd(call: &mut Call) -> Outcome {
    add(call, AddOptions::default())
}

/// `ZINCRBY key increment member`
pub fn zincrby(call: &mut Call) -> Outcome {
    add(call, AddOptions { increments: true, ..AddOptions::default() })
}

fn add(call: &mut Call, mut options: AddOptions) -> Outcome {
    let key = call.args.bytes()?;
    options.take_more(&mut call.args);
    let (first, others) = call.args.pairs().and_then(<[_]>::split_first).ok_or(CommandError::SYNTAX)?;
    options.check(1 + others.len())?;
    // Every score is read before any is set. Keeping the first apart spares a single pair an allocation.
    let parse = |&[score, member]: &[_; 2]| Ok((member, parse_double(score).ok_or(CommandError::NOT_A_FLOAT)?));
    let (first, others) = (parse(first)?, others.iter().map(parse).collect::<Outcome<Vec<_>>>()?);
    call.db.edit_sorted_set(key, |set| {
        if options.increments {
            return call.reply.send(options.increment(set, first.0, first.1)?);
        }
        set.expect_members(1 + others.len());
        let pairs = std::iter::once(first).chain(others);
        call.reply.send(pairs.filter(|&(member, score)| options.add(set, member, score)).count())
    })??;
    call.notify(Events::ZSET, if options.increments { "zincr" } else { "zadd" }, key);
    Ok(())
}

/// `ZREM key member [member ...]`
pub fn zrem(call: &mut Call) -> Outcome {
    let (key, members) = (call.args.bytes()?, call.args.rest());
    call.reply.send(call.db.edit_sorted_set(key, |set| members.iter().filter(|member| set.remove(member)).count())?)
}

/// `ZCARD key`
pub fn zcard(call: &mut Call) -> Outcome {
    call.reply.send(call.db.sorted_set(call.args.bytes()?)?.len())
}

/// `ZSCORE key member`
pub fn zscore(call: &mut Call) -> Outcome {
    let (key, member): (Bytes, Bytes) = call.args.take()?;
    call.reply.send(call.db.sorted_set(key)?.score(member))
}

/// `ZMSCORE key member [member ...]`
pub fn zmscore(call: &mut Call) -> Outcome {
    let set = call.db.sorted_set(call.args.bytes()?)?;
    call.reply.send_array(call.args.rest().iter().map(|member| set.score(member)))
}

/// `ZRANK` and `ZREVRANK key member [WITHSCORE]`
pub fn rank(call: &mut Call, from: End) -> Outcome {
    let (key, member): (Bytes, Bytes) = call.args.take()?;
    if call.args.len() > 1 {
        return Err(call.wrong_arity());
    }
    let wants_score = call.args.accept("WITHSCORE");
    call.args.finish()?;
    let set = call.db.sorted_set(key)?;
    let counted = |rank| if from == End::Front { rank } else { set.len() - 1 - rank };
    match (set.rank(member), wants_score) {
        (Some((rank, score)), true) => call.reply.put((ArrayOf(2), (counted(rank), score))),
        (Some((rank, _)), false) => call.reply.put(counted(rank)),
        (None, true) => call.reply.null_array(),
        (None, false) => call.reply.null(),
    }
    Ok(())
}

/// `ZRANDMEMBER key [count [WITHSCORES]]`
pub fn zrandmember(call: &mut Call) -> Outcome {
    let key = call.args.bytes()?;
    if call.args.is_empty() {
        return call.reply.send(call.db.sorted_set(key)?.random().map(|(member, _)| member));
    }
    let (sample, wants_scores) = Sample::take_with_option(&mut call.args, "WITHSCORES")?;
    let set = call.db.sorted_set(key)?;
    sample.send(call.reply, wants_scores, set.iter(), || set.random())
}

/// `ZSCAN key cursor [MATCH pattern] [COUNT count] [NOSCORES]`
pub fn zscan(call: &mut Call) -> Outcome {
    let (key, scan) = (call.args.bytes()?, Scan::take(&mut call.args, Some(ValueType::SortedSet))?);
    let (next, members) = call.db.sorted_set(key)?.scan(scan.cursor, scan.count);
    scan.send_pairs(call.reply, (next, members.into_iter().map(|(member, score)| (member, AsText(score))).collect()))
}

/// A score that is a string even in RESP3.
struct AsText(f64);

impl Reply for AsText {
    fn write_to(self, out: &mut ReplyWriter) {
        out.bulk(&DoubleText::new(self.0));
    }
}
