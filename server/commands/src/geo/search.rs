//! Finding the places in an area, to list or to store them.

use keelkv_encodings::geohash::Position;
use keelkv_encodings::{DoubleText, End};
use keelkv_keyspace::SortedSet;
use keelkv_resp::ReplyWriter;

use super::Distance;
use super::query::{Destination, Form, Grammar, Options, Order, Query};
use crate::prelude::*;

struct Place<'a> {
    member: Element<'a>,
    score: f64,
    distance_m: f64,
    /// How many were found before it, which breaks ties.
    sequence: usize,
}

/// `GEOSEARCH key ...`, `GEOSEARCHSTORE destination key ...`, and `GEORADIUS key ...` with its kin.
pub fn search(call: &mut Call, form: Form) -> Outcome {
    let may_store = call.command.flags.contains(Flags::WRITE);
    let destination = if may_store && form == Form::Search { Some(Destination::new(call.args.bytes()?)) } else { None };
    let key = call.args.bytes()?;
    let set = call.db.sorted_set(key)?;
    let grammar = Grammar { name_as_sent: call.words[0], form, may_store, destination };
    let query = Query::take(&mut call.args, grammar, set)?;
    let Some(destination) = query.options.destination else {
        send_places(call.reply, &find(set, &query), &query);
        return Ok(());
    };
    let count = store(call, key, destination, &query)?;
    let event = if form == Form::Search { "geosearchstore" } else { "georadiusstore" };
    call.notify_stored(Events::ZSET, event, destination.key);
    call.reply.send(count)
}

fn find<'a>(set: SortedSet<'a>, query: &Query) -> Vec<Place<'a>> {
    let Options { order, count, takes_any, .. } = query.options;
    let candidates = query.area.cells().into_iter().flat_map(|cell| {
        let rank_of = |bound: f64| set.partition_by_score(|score| score < bound);
        set.range(rank_of(cell.scores().start)..rank_of(cell.scores().end), End::Front)
    });
    let within = candidates.enumerate().filter_map(|(sequence, (member, score))| {
        Some(Place { member, score, distance_m: query.area.distance_within_m(Position::of_score(score))?, sequence })
    });
    let mut places: Vec<Place> = within.take(count.filter(|_| takes_any).unwrap_or(usize::MAX)).collect();
    let implied = (count.is_some() && !takes_any).then_some(Order::NearestFirst);
    if let Some(order) = order.or(implied) {
        keep_first(&mut places, order, count.unwrap_or(usize::MAX));
    }
    places
}

/// Sorts only the places that are kept.
fn keep_first(places: &mut Vec<Place>, order: Order, count: usize) {
    let compare = |left: &Place, right: &Place| {
        let nearness = left.distance_m.total_cmp(&right.distance_m);
        if order == Order::NearestFirst { nearness } else { nearness.reverse() }
            .then(left.sequence.cmp(&right.sequence))
    };
    if count < places.len() {
        places.select_nth_unstable_by(count, compare);
        places.truncate(count);
    }
    places.sort_unstable_by(compare);
}

fn send_places(reply: &mut ReplyWriter, places: &[Place], query: &Query) {
    let options = &query.options;
    reply.begin_array(places.len());
    for place in places {
        if options.detail_count() > 0 {
            reply.begin_array(1 + options.detail_count());
        }
        reply.put(place.member);
        if options.wants_distances {
            reply.put(Distance(place.distance_m / query.unit.metres));
        }
        if options.wants_scores {
            reply.put(place.score as i64);
        }
        if options.wants_positions {
            reply.put(Position::of_score(place.score));
        }
    }
}

/// Returns how many places there were.
fn store(call: &mut Call, source: Bytes, destination: Destination, query: &Query) -> Outcome<usize> {
    let places = find(SortedSet::of(call.db.peek(source))?, query);
    let score =
        |place: &Place| if destination.takes_distances { place.distance_m / query.unit.metres } else { place.score };
    let members = || places.iter().map(|place| (place.member, score(place)));
    let (count, result) = (places.len(), call.db.build_sorted_set(destination.key, members()));
    if count == 0 {
        call.discard_instead(destination.key);
        return Ok(0);
    }
    // Another machine's sines may round differently, and Redis may keep another of two places that are equally far.
    let logged = members().filter(|_| call.is_logging());
    let logged: Vec<_> = logged.map(|(member, score)| (DoubleText::new(score), member.to_vec())).collect();
    call.db.put(result);
    let pairs = logged.iter().flat_map(|(score, member)| [&**score, member]);
    call.log_as(&[b"DEL", destination.key]);
    call.log_as(&[b"ZADD", destination.key].into_iter().chain(pairs).collect::<Vec<_>>());
    Ok(count)
}
