//! Places, which are members of a sorted set with [geohashes](keelkv_encodings::geohash) as their scores.

mod area;
mod polygon;
mod query;
mod search;

use keelkv_encodings::geohash::Position;
use keelkv_keyspace::SortedSet;
use keelkv_resp::ReplyWriter;

use self::query::{Form, find_destination};
use crate::arguments::FromArguments;
use crate::prelude::*;
use crate::replies::Reply;

pub fn commands() -> Vec<Command> {
    let reading = |name, arity, handler| read(name, arity, handler).key(RO | ACCESS);
    let storing = |name, arity, handler, destination| {
        write(name, arity, handler).flags(DENYOOM).key(RO | ACCESS).keys(Keys::Found(destination), OW | UPDATE)
    };
    vec![
        write("geoadd", -5, geoadd).flags(DENYOOM).key(RW | UPDATE).member(4),
        reading("geodist", -4, geodist).member(2),
        reading("geohash", -2, geohash).member(2),
        reading("geopos", -2, geopos).member(2),
        reading("geosearch", -7, |call| search::search(call, Form::Search)),
        write("geosearchstore", -8, |call| search::search(call, Form::Search))
            .flags(DENYOOM)
            .key(OW | UPDATE)
            .keys(Keys::at(2), RO | ACCESS),
        reading("georadius_ro", -6, |call| search::search(call, Form::Radius)),
        reading("georadiusbymember_ro", -5, |call| search::search(call, Form::RadiusByMember)),
        storing("georadius", -6, |call| search::search(call, Form::Radius), |words| find_destination(words, 6)),
        storing(
            "georadiusbymember",
            -5,
            |call| search::search(call, Form::RadiusByMember),
            |words| find_destination(words, 5),
        ),
    ]
}

/// `GEOADD key [NX|XX] [CH] longitude latitude member [longitude latitude member ...]`
fn geoadd(call: &mut Call) -> Outcome {
    let (key, args) = (call.args.bytes()?, &mut call.args);
    let (mut only_new, mut only_existing, mut counts_moves) = (false, false, false);
    loop {
        match () {
            () if args.accept("NX") => only_new = true,
            () if args.accept("XX") => only_existing = true,
            () if args.accept("CH") => counts_moves = true,
            () => break,
        }
    }
    if args.is_empty() || !args.len().is_multiple_of(3) || (only_new && only_existing) {
        return Err(CommandError::SYNTAX);
    }
    let places = (0..args.len() / 3).map(|_| args.take()).collect::<Outcome<Vec<(Position, Bytes)>>>()?;
    let count = call.db.edit_sorted_set(key, |set| {
        set.expect_members(places.len());
        let is_allowed = |before: Option<f64>| if before.is_some() { !only_new } else { !only_existing };
        let counted = places.iter().filter(|(position, member)| {
            let score = position.score();
            let before = set.update(member, |before| is_allowed(before).then_some(score));
            is_allowed(before) && before.is_none_or(|before| counts_moves && before != score)
        });
        counted.count()
    })?;
    call.notify(Events::ZSET, "zadd", key);
    call.reply.send(count)
}

/// `GEODIST key member member [M|KM|FT|MI]`
fn geodist(call: &mut Call) -> Outcome {
    let (key, from, to): (Bytes, Bytes, Bytes) = call.args.take()?;
    let unit = match call.args.len() {
        0 => Unit::METRE,
        1 => call.args.take()?,
        _ => return Err(CommandError::SYNTAX),
    };
    let set = call.db.sorted_set(key)?;
    let ends = position_of(set, from).zip(position_of(set, to));
    call.reply.send(ends.map(|(from, to)| Distance(area::distance_m(from, to) / unit.metres)))
}

/// `GEOHASH key [member ...]`
fn geohash(call: &mut Call) -> Outcome {
    let set = call.db.sorted_set(call.args.bytes()?)?;
    call.reply.send_array(call.args.rest().iter().map(|member| Some(position_of(set, member)?.text().to_vec())))
}

/// `GEOPOS key [member ...]`
fn geopos(call: &mut Call) -> Outcome {
    let set = call.db.sorted_set(call.args.bytes()?)?;
    call.reply.begin_array(call.args.len());
    for member in call.args.rest() {
        match position_of(set, member) {
            Some(position) => call.reply.put(position),
            None => call.reply.null_array(),
        }
    }
    Ok(())
}

fn position_of(set: SortedSet, member: &[u8]) -> Option<Position> {
    set.score(member).map(Position::of_score)
}

impl FromArguments<'_> for Position {
    fn take(arguments: &mut Arguments) -> Outcome<Self> {
        let (longitude, latitude) = arguments.take()?;
        let position = Some(Self { longitude, latitude }).filter(|position| position.is_on_map());
        position.ok_or_else(|| error!("invalid longitude,latitude pair {longitude:.6},{latitude:.6}"))
    }
}

impl Reply for Position {
    fn write_to(self, out: &mut ReplyWriter) {
        out.begin_array(2);
        for degrees in [self.longitude, self.latitude] {
            out.double(format!("{degrees:.17}").trim_end_matches('0').trim_end_matches('.').as_bytes());
        }
    }
}

#[derive(Clone, Copy)]
struct Unit {
    metres: f64,
}

impl Unit {
    const METRE: Self = Self { metres: 1.0 };
}

impl FromArguments<'_> for Unit {
    fn take(arguments: &mut Arguments) -> Outcome<Self> {
        let metres = match arguments.keyword().as_deref() {
            Some(b"M") => 1.0,
            Some(b"KM") => 1000.0,
            Some(b"FT") => 0.3048,
            Some(b"MI") => 1609.34,
            _ => return Err(error!("unsupported unit provided. please use M, KM, FT, MI")),
        };
        Ok(Self { metres })
    }
}

/// A string with four decimals, even in RESP3.
struct Distance(f64);

impl Reply for Distance {
    fn write_to(self, out: &mut ReplyWriter) {
        let scaled = (self.0 * 10_000.0).round_ties_even() as u64;
        out.bulk(format!("{}.{:04}", scaled / 10_000, scaled % 10_000).as_bytes());
    }
}
