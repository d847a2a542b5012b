//! Unions, intersections and differences of sorted sets and plain ones.

use std::cmp::Ordering;

use ahash::{AHashMap, AHashSet};
use either::Either;
use keelkv_encodings::parse_double;
use keelkv_keyspace::{Db, Scored, Set, SortedSet, WrongType};

use super::send_members;
use crate::prelude::*;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    Union,
    Intersection,
    Difference,
}

/// `ZUNION` and `ZINTER numkeys key [key ...] [WEIGHTS weight ...] [AGGREGATE SUM|MIN|MAX] [WITHSCORES]`, and
/// `ZDIFF numkeys key [key ...] [WITHSCORES]`
pub fn send(call: &mut Call, operation: Operation) -> Outcome {
    let keys = read_keys(call)?;
    let mut sources = Source::all(&call.db, keys)?;
    let options = Options::take(&mut call.args, operation, &mut sources, true)?;
    send_members(call.reply, combine(operation, sources, options.aggregate).into_iter(), options.wants_scores)
}

/// `ZUNIONSTORE`, `ZINTERSTORE` and `ZDIFFSTORE`, which take a destination first and have no `WITHSCORES`
pub fn store(call: &mut Call, operation: Operation) -> Outcome {
    let (destination, keys) = (call.args.bytes()?, read_keys(call)?);
    let mut sources = Source::all(&call.db, keys)?;
    let options = Options::take(&mut call.args, operation, &mut sources, false)?;
    let members = combine(operation, sources, options.aggregate);
    let (count, result) = (members.len(), call.db.build_sorted_set(destination, members));
    call.db.put(result);
    call.reply.send(count)
}

/// `ZINTERCARD numkeys key [key ...] [LIMIT limit]`
pub fn zintercard(call: &mut Call) -> Outcome {
    let keys = read_keys(call)?;
    let (sources, mut limit) = (Source::all(&call.db, keys)?, 0);
    while call.args.len() > 1 && call.args.accept("LIMIT") {
        limit = call.args.at_least(0, "LIMIT can't be negative")?;
    }
    call.args.finish()?;
    call.reply.send(intersection(sources, Aggregate::Sum).take(if limit == 0 { usize::MAX } else { limit }).count())
}

/// Takes `numkeys key [key ...]`, and counts a read of each key.
fn read_keys<'a>(call: &mut Call<'a>) -> Outcome<&'a [Bytes<'a>]> {
    let key_count @ 1i64.. = call.args.take()? else {
        return Err(error!("at least 1 input key is needed for '{}' command", call.command.name));
    };
    let keys = call.args.several(key_count as usize).ok_or(CommandError::SYNTAX)?;
    keys.iter().try_for_each(|key| Source::of(call.db.read(key)).map(drop))?;
    Ok(keys)
}

struct Options {
    aggregate: Aggregate,
    wants_scores: bool,
}

impl Options {
    /// Any weights go into `sources`.
    fn take(
        args: &mut Arguments,
        operation: Operation,
        sources: &mut [Source],
        may_want_scores: bool,
    ) -> Outcome<Self> {
        let mut options = Self { aggregate: Aggregate::Sum, wants_scores: false };
        let mixes_scores = operation != Operation::Difference;
        while let Some(option) = args.keyword() {
            match &*option {
                b"WEIGHTS" if mixes_scores && args.len() >= sources.len() => {
                    for source in &mut *sources {
                        source.weight =
                            parse_double(args.bytes()?).ok_or_else(|| error!("weight value is not a float"))?;
                    }
                }
                b"AGGREGATE" if mixes_scores => {
                    options.aggregate = match args.keyword().as_deref() {
                        Some(b"SUM") => Aggregate::Sum,
                        Some(b"MIN") => Aggregate::Min,
                        Some(b"MAX") => Aggregate::Max,
                        _ => return Err(CommandError::SYNTAX),
                    }
                }
                b"WITHSCORES" if may_want_scores => options.wants_scores = true,
                _ => return Err(CommandError::SYNTAX),
            }
        }
        Ok(options)
    }
}

#[derive(Clone, Copy)]
enum Aggregate {
    Sum,
    Min,
    Max,
}

impl Aggregate {
    /// `score` may be NaN. The result never is.
    fn apply(self, so_far: f64, score: f64) -> f64 {
        match self {
            Self::Sum => zero_if_nan(so_far + score),
            Self::Min if score < so_far => score,
            Self::Max if score > so_far => score,
            Self::Min | Self::Max => so_far,
        }
    }
}

/// Infinity times zero, and infinity less infinity, count as zero.
fn zero_if_nan(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}

/// An input. A plain set's members all score 1.
#[derive(Clone, Copy)]
struct Source<'a> {
    members: Either<SortedSet<'a>, Set<'a>>,
    weight: f64,
}

impl<'a> Source<'a> {
    fn of(value: Option<Value<'a>>) -> Result<Self, WrongType> {
        let members = SortedSet::of(value).map(Either::Left).or_else(|_| Set::of(value).map(Either::Right))?;
        Ok(Self { members, weight: 1.0 })
    }

    fn all(db: &'a Db, keys: &[Bytes]) -> Result<Vec<Self>, WrongType> {
        keys.iter().map(|key| Self::of(db.peek(key))).collect()
    }

    fn len(&self) -> usize {
        self.members.either(SortedSet::len, Set::len)
    }

    /// Weighted, and so perhaps NaN.
    fn score(&self, member: Element) -> Option<f64> {
        let score = self.members.either(|set| set.score(&member.text()), |set| set.contains(member).then_some(1.0));
        score.map(|score| score * self.weight)
    }

    /// The members, with weighted scores.
    fn iter(self) -> impl Iterator<Item = Scored<'a>> {
        let members = self.members.map_either(SortedSet::iter, |set| set.iter().map(|member| (member, 1.0)));
        members.map(move |(member, score)| (member, zero_if_nan(score * self.weight)))
    }
}

/// The members of the result, in order.
fn combine(operation: Operation, sources: Vec<Source<'_>>, aggregate: Aggregate) -> Vec<Scored<'_>> {
    let mut members = match operation {
        Operation::Union => union(sources, aggregate),
        Operation::Intersection => intersection(sources, aggregate).collect(),
        Operation::Difference => difference(&sources),
    };
    members.sort_unstable_by(|(left, left_score), (right, right_score)| {
        let by_score = left_score.partial_cmp(right_score).unwrap_or(Ordering::Equal);
        by_score.then_with(|| left.text().cmp(&right.text()))
    });
    members
}

fn union(mut sources: Vec<Source<'_>>, aggregate: Aggregate) -> Vec<Scored<'_>> {
    // Rounding makes a sum depend on its order, and Redis adds the smallest set first.
    sources.sort_by_key(Source::len);
    let mut scores = AHashMap::with_capacity(sources.last().map_or(0, Source::len));
    for (member, score) in sources.into_iter().flat_map(Source::iter) {
        scores.entry(identity(member)).and_modify(|so_far| *so_far = aggregate.apply(*so_far, score)).or_insert(score);
    }
    scores.into_iter().map(|(member, score)| (member.either(Element::Integer, Element::Bytes), score)).collect()
}

fn intersection(mut sources: Vec<Source<'_>>, aggregate: Aggregate) -> impl Iterator<Item = Scored<'_>> {
    // Walk the smallest, and ask first the sets most likely to rule a member out.
    sources.sort_by_key(Source::len);
    sources[0].iter().filter_map(move |(member, score)| {
        let add_source = |so_far, source: &Source| Some(aggregate.apply(so_far, source.score(member)?));
        Some((member, sources[1..].iter().try_fold(score, add_source)?))
    })
}

fn difference<'a>(sources: &[Source<'a>]) -> Vec<Scored<'a>> {
    // Each of the others costs at most its own size: a small one is walked, and a large one is asked.
    let (small, large): (Vec<Source>, _) = sources[1..].iter().partition(|other| other.len() < sources[0].len() / 2);
    let excluded: AHashSet<_> = small.into_iter().flat_map(Source::iter).map(|(member, _)| identity(member)).collect();
    let is_excluded =
        |member| excluded.contains(&identity(member)) || large.iter().any(|other| other.score(member).is_some());
    sources[0].iter().filter(|&(member, _)| !is_excluded(member)).collect()
}

/// A member in a form that hashes alike whichever encoding it came from.
fn identity(member: Element<'_>) -> Either<i64, &[u8]> {
    match member {
        Element::Integer(number) => Either::Left(number),
        Element::Bytes(bytes) => member.integer().map_or(Either::Right(bytes), Either::Left),
    }
}
