//! Choosing members at random, for `SRANDMEMBER`, `HRANDFIELD` and `ZRANDMEMBER`.

use std::collections::HashSet;

use either::Either;
use keelkv_resp::ReplyWriter;

use crate::prelude::*;
use crate::replies::Reply;

/// A short request can ask for any number of repeats. Past this much output, its connection is closed.
const MOST_REPLY_BYTES: usize = 1 << 28;
/// A collection this small may be a listpack, in which each random choice is a walk.
const SMALL: usize = 1024;

/// How many members to choose. A negative count allows repeats.
#[derive(Clone, Copy)]
pub(crate) struct Sample {
    count: usize,
    may_repeat: bool,
}

impl Sample {
    pub fn take(args: &mut Arguments) -> Outcome<Self> {
        let count = args.within(-i64::MAX..=i64::MAX)?;
        Ok(Self { count: count.unsigned_abs() as usize, may_repeat: count < 0 })
    }

    /// `count [keyword]`, where the keyword asks for each member's value or score too.
    pub fn take_with_option(args: &mut Arguments, keyword: &str) -> Outcome<(Self, bool)> {
        let (sample, wants_pairs) = (Self::take(args)?, args.accept(keyword));
        args.finish()?;
        if wants_pairs && sample.count > i64::MAX as usize / 2 {
            return Err(error!("value is out of range"));
        }
        Ok((sample, wants_pairs))
    }

    /// Replies with members chosen from `all`, or with their values too. `random` gives any one of `all`.
    pub fn send<'a, V: Reply + Copy>(
        self,
        reply: &mut ReplyWriter,
        wants_pairs: bool,
        all: impl ExactSizeIterator<Item = (Element<'a>, V)>,
        random: impl FnMut() -> Option<(Element<'a>, V)>,
    ) -> Outcome {
        let limit_bytes = reply.limit_bytes;
        if self.may_repeat {
            reply.limit_bytes = limit_bytes.min(reply.bytes().len() + MOST_REPLY_BYTES);
        }
        let chosen = self.choose(all, random);
        let outcome = if wants_pairs { reply.send_pairs(chosen) } else { reply.send_array(chosen.map(|pair| pair.0)) };
        reply.limit_bytes = limit_bytes;
        outcome
    }

    fn choose<'a, V: Copy>(
        self,
        all: impl ExactSizeIterator<Item = (Element<'a>, V)>,
        mut random: impl FnMut() -> Option<(Element<'a>, V)>,
    ) -> impl ExactSizeIterator<Item = (Element<'a>, V)> {
        let (length, mut random) = (all.len(), move || random().expect("the collection is not empty"));
        let mut listed: Vec<_> = if length <= SMALL || self.count > length / 3 { all.collect() } else { Vec::new() };
        if self.may_repeat && length > 0 {
            let choose_one = move |_| if listed.is_empty() { random() } else { listed[fastrand::usize(..length)] };
            return Either::Left((0..self.count).map(choose_one));
        }
        if listed.len() < length {
            let mut seen = HashSet::new();
            listed.extend(std::iter::repeat_with(random).filter(|pair| seen.insert(pair.0.to_vec())).take(self.count));
        } else if self.count < length {
            (0..self.count).for_each(|index| listed.swap(index, fastrand::usize(index..length)));
            listed.truncate(self.count);
        }
        Either::Right(listed.into_iter())
    }
}
