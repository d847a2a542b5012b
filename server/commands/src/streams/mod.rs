//! Streams and their consumer groups.

mod claims;
mod entries;
mod groups;
mod ids;
mod info;
mod pending;
mod read;
mod turn;

use keelkv_encodings::stream::{StreamEntry, StreamId};
use keelkv_resp::ReplyWriter;

use crate::error::excerpt;
use crate::prelude::*;
use crate::replies::Reply;

pub fn commands() -> Vec<Command> {
    vec![
        write("xadd", -5, entries::xadd).flags(DENYOOM | FAST).key(RW | UPDATE),
        write("xtrim", -4, entries::xtrim).key(RW | DELETE),
        write("xdel", -3, entries::xdel).flags(FAST).key(RW | DELETE),
        write("xsetid", -3, entries::xsetid).flags(DENYOOM | FAST).key(RW | UPDATE),
        read("xlen", 2, entries::xlen).flags(FAST).key(RO),
        read("xrange", -4, entries::xrange).key(RO | ACCESS),
        read("xrevrange", -4, entries::xrevrange).key(RO | ACCESS),
        read("xread", -4, read::xread).flags(BLOCKING).keys(Keys::Streams { from: 1 }, RO | ACCESS),
        write("xreadgroup", -7, read::xreadgroup).flags(BLOCKING).keys(Keys::Streams { from: 4 }, RW | ACCESS),
        write("xack", -4, pending::xack).flags(FAST).key(RW | UPDATE),
        read("xpending", -3, pending::xpending).key(RO | ACCESS),
        write("xclaim", -6, claims::xclaim).flags(FAST).key(RW | UPDATE),
        write("xautoclaim", -6, claims::xautoclaim).flags(FAST).key(RW | DELETE),
        groups::xgroup(),
        info::xinfo(),
    ]
}

/// To Redis, a command that changes only a group has read its key: it is a hit or a miss.
fn count_as_read(call: &mut Call, key: &[u8]) {
    call.db.inspect(key);
}

fn no_key_or_group(key: &[u8], group: &[u8]) -> CommandError {
    CommandError(format!("NOGROUP No such key '{}' or consumer group '{}'", excerpt(key), excerpt(group)).into())
}

fn no_group(key: &[u8], group: &[u8]) -> CommandError {
    CommandError(format!("NOGROUP No such consumer group '{}' for key name '{}'", excerpt(group), excerpt(key)).into())
}

/// A count or a time for which any negative number means zero.
fn unsigned(args: &mut Arguments) -> Outcome<u64> {
    Ok(args.take::<i64>()?.max(0) as u64)
}

fn zero_as_all(count: u64) -> usize {
    if count == 0 { usize::MAX } else { count as usize }
}

/// An array whose length is known only once it has been written.
fn put_counted(reply: &mut ReplyWriter, elements: impl Iterator<Item: Reply>) {
    let (start, mut count) = (reply.mark(), 0);
    for element in elements {
        if reply.has_overflowed() {
            break;
        }
        reply.put(element);
        count += 1;
    }
    reply.insert_at(start, |reply| reply.begin_array(count));
}

impl Reply for StreamId {
    #[inline]
    fn write_to(self, out: &mut ReplyWriter) {
        out.bulk(&self.text());
    }
}

impl Reply for StreamEntry<'_> {
    #[inline]
    fn write_to(self, out: &mut ReplyWriter) {
        out.put(((ArrayOf(2), self.id), ArrayOf(2 * self.field_count())));
        self.fields().for_each(|[name, value]| out.put((name, value)));
    }
}
