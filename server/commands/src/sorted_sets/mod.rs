//! Sorted sets.

mod combine;
mod interval;
mod members;
mod pop;
mod ranges;

use keelkv_encodings::End;
use keelkv_keyspace::Scored;
use keelkv_resp::ReplyWriter;

use self::combine::Operation;
use self::interval::By;
use crate::prelude::*;

pub fn commands() -> Vec<Command> {
    [on_members(), on_ranges(), popping(), combining()].into_iter().flatten().collect()
}

fn on_members() -> Vec<Command> {
    vec![
        write("zadd", -4, members::zadd).flags(DENYOOM | FAST).key(RW | UPDATE).member(3),
        write("zincrby", 4, members::zincrby).flags(DENYOOM | FAST).key(RW | ACCESS | UPDATE).member(3),
        write("zrem", -3, members::zrem).flags(FAST).key(RW | DELETE).member(2).event(Events::ZSET, "zrem"),
        read("zcard", 2, members::zcard).flags(FAST).key(RO),
        read("zscore", 3, members::zscore).flags(FAST).key(RO | ACCESS).member(2),
        read("zmscore", -3, members::zmscore).flags(FAST).key(RO | ACCESS).member(2),
        read("zrank", -3, |call| members::rank(call, End::Front)).flags(FAST).key(RO | ACCESS).member(2),
        read("zrevrank", -3, |call| members::rank(call, End::Back)).flags(FAST).key(RO | ACCESS).member(2),
        read("zrandmember", -2, members::zrandmember).key(RO | ACCESS),
        read("zscan", -3, members::zscan).key(RO | ACCESS),
    ]
}

fn on_ranges() -> Vec<Command> {
    let counting = |name, handler| read(name, 4, handler).flags(FAST).key(RO | ACCESS);
    let listing = |name, handler| read(name, -4, handler).key(RO | ACCESS);
    let removing = |name, handler| write(name, 4, handler).key(RW | DELETE);
    vec![
        counting("zcount", |call| ranges::count(call, By::Score)),
        counting("zlexcount", |call| ranges::count(call, By::Member)),
        listing("zrange", |call| ranges::list(call, None)),
        listing("zrevrange", |call| ranges::list(call, Some((By::Rank, End::Back)))),
        listing("zrangebyscore", |call| ranges::list(call, Some((By::Score, End::Front)))),
        listing("zrevrangebyscore", |call| ranges::list(call, Some((By::Score, End::Back)))),
        listing("zrangebylex", |call| ranges::list(call, Some((By::Member, End::Front)))),
        listing("zrevrangebylex", |call| ranges::list(call, Some((By::Member, End::Back)))),
        write("zrangestore", -5, ranges::zrangestore)
            .flags(DENYOOM)
            .key(OW | UPDATE)
            .keys(Keys::at(2), RO | ACCESS)
            .event(Events::ZSET, "zrangestore"),
        removing("zremrangebyrank", |call| ranges::remove(call, By::Rank)).event(Events::ZSET, "zremrangebyrank"),
        removing("zremrangebyscore", |call| ranges::remove(call, By::Score)).event(Events::ZSET, "zremrangebyscore"),
        removing("zremrangebylex", |call| ranges::remove(call, By::Member)).event(Events::ZSET, "zremrangebylex"),
    ]
}

fn popping() -> Vec<Command> {
    let taken = RW | ACCESS | DELETE;
    let blocking = |name, handler| write(name, -3, handler).flags(BLOCKING | FAST).keys(Keys::before_timeout(), taken);
    vec![
        write("zpopmin", -2, |call| pop::pop(call, End::Front)).flags(FAST).key(taken).event(Events::ZSET, "zpopmin"),
        write("zpopmax", -2, |call| pop::pop(call, End::Back)).flags(FAST).key(taken).event(Events::ZSET, "zpopmax"),
        blocking("bzpopmin", |call| pop::blocking_pop(call, End::Front)),
        blocking("bzpopmax", |call| pop::blocking_pop(call, End::Back)),
        write("zmpop", -4, pop::zmpop).keys(Keys::Counted(1), taken),
        write("bzmpop", -5, pop::bzmpop).flags(BLOCKING).keys(Keys::Counted(2), taken),
    ]
}

fn combining() -> Vec<Command> {
    let reading = |name, handler| read(name, -3, handler).keys(Keys::Counted(1), RO | ACCESS);
    let storing =
        |name, handler| write(name, -4, handler).flags(DENYOOM).key(OW | UPDATE).keys(Keys::Counted(2), RO | ACCESS);
    vec![
        reading("zunion", |call| combine::send(call, Operation::Union)),
        reading("zinter", |call| combine::send(call, Operation::Intersection)),
        reading("zdiff", |call| combine::send(call, Operation::Difference)),
        reading("zintercard", combine::zintercard),
        storing("zunionstore", |call| combine::store(call, Operation::Union)).event(Events::ZSET, "zunionstore"),
        storing("zinterstore", |call| combine::store(call, Operation::Intersection)).event(Events::ZSET, "zinterstore"),
        storing("zdiffstore", |call| combine::store(call, Operation::Difference)).event(Events::ZSET, "zdiffstore"),
    ]
}

#[inline]
fn send_members<'a>(
    reply: &mut ReplyWriter,
    members: impl ExactSizeIterator<Item = Scored<'a>>,
    wants_scores: bool,
) -> Outcome {
    if wants_scores { reply.send_pairs(members) } else { reply.send_array(members.map(|(member, _)| member)) }
}
