//! A stream in RDB. What is marked 2 or 3 came with that version of the type.
//!
//! ```text
//! stream     | n | base, listpack ... | length | last id | 2: first id, greatest deleted id, entries added | n | group ...
//! group      | name | last id | 2: entries read | n | raw id, time, deliveries ... | n | consumer ...
//! consumer   | name | time seen | 3: time active | n | raw id ...
//! ```
//!
//! An id is two lengths. A raw one is 16 bytes, big-endian, and a base is a string of those. A time is 8 bytes,
//! little-endian. A time or a count that is not known is -1.

use std::collections::BTreeMap;
use std::io::Write;

use keelkv_encodings::stream::{Counters, Delivery, Group, MOST_COUNTED, Stream, StreamId, StreamLog, StreamNode};
use keelkv_encodings::{End, ListpackWriter};

use super::input::Input;
use super::output::Output;
use super::source::Source;
use super::value_type::{STREAM_2, STREAM_3};
use super::{Cause, compact};

const UNKNOWN: u64 = u64::MAX;

pub(super) fn write_stream(out: &mut Output<impl Write>, Stream { log, groups }: &Stream) {
    out.length(log.nodes().len());
    let mut listpack = Vec::new();
    for node in log.nodes() {
        listpack.clear();
        node.write_listpack(&mut listpack);
        out.string(&raw(node.base()));
        out.string(&listpack);
    }
    let Counters { last_id, max_deleted_id, entries_added } = log.counters();
    out.length(log.len() as usize);
    [last_id, log.edge_id(End::Front), max_deleted_id].into_iter().for_each(|id| write_id(out, id));
    out.length(entries_added as usize);
    out.length(groups.len());
    for (name, group) in groups {
        out.string(name);
        write_group(out, group);
    }
}

fn write_group(out: &mut Output<impl Write>, group: &Group) {
    write_id(out, group.last_id());
    out.length(group.entries_read().unwrap_or(UNKNOWN) as usize);
    out.length(group.pending_count());
    for (id, _, delivery) in group.pending_from(StreamId::ZERO) {
        out.bytes(&raw(id));
        out.bytes(&delivery.time_ms.to_le_bytes());
        out.length(delivery.count as usize);
    }
    out.length(group.consumers().len());
    for consumer in group.consumers() {
        out.string(consumer.name());
        out.bytes(&consumer.seen_ms.to_le_bytes());
        out.bytes(&consumer.active_ms.unwrap_or(UNKNOWN).to_le_bytes());
        out.length(consumer.pending().len());
        consumer.pending().iter().for_each(|&id| out.bytes(&raw(id)));
    }
}

fn write_id(out: &mut Output<impl Write>, id: StreamId) {
    out.length(id.ms as usize);
    out.length(id.sequence as usize);
}

fn raw(id: StreamId) -> [u8; 16] {
    u128::from(id).to_be_bytes()
}

pub(super) fn read_stream(input: &mut Input<impl Source>, value_type: u8) -> Result<Stream, Cause> {
    let mut reader = StreamReader { names_left: input.most_elements, input, value_type };
    let mut stream = Stream { log: reader.log()?, groups: BTreeMap::new() };
    for _ in 0..reader.input.length()? {
        let (name, group) = (reader.name()?, reader.group(&stream.log)?);
        require(stream.groups.insert(name, group).is_none(), "a stream, which has a group twice,")?;
    }
    Ok(stream)
}

struct StreamReader<'a, S> {
    input: &'a mut Input<S>,
    value_type: u8,
    /// Groups and consumers take far more memory than input.
    names_left: usize,
}

impl<S: Source> StreamReader<'_, S> {
    fn log(&mut self) -> Result<StreamLog, Cause> {
        let mut log = StreamLog::default();
        for _ in 0..self.input.length()? {
            require(log.push_node(self.node()?), "the order of a stream's nodes")?;
        }
        require(self.input.length()? == log.len(), "a stream's length")?;
        let mut counters = Counters { last_id: self.id()?, max_deleted_id: StreamId::ZERO, entries_added: log.len() };
        if self.value_type >= STREAM_2 {
            // The entries say which is the first.
            self.id()?;
            // `XSETID` in Redis 7.0 could leave this above the last id.
            counters.max_deleted_id = self.id()?.min(counters.last_id);
            counters.entries_added = self.input.length()?.min(MOST_COUNTED);
        }
        require(log.set_counters(counters), "a stream's last id or count of additions")?;
        Ok(log)
    }

    fn node(&mut self) -> Result<StreamNode, Cause> {
        const DAMAGED: Cause = Cause::Damaged("a stream's node");
        let base = u128::from_be_bytes((*self.input.text()?).try_into().map_err(|_| DAMAGED)?).into();
        let (most, bytes) = (self.input.most_elements, self.input.text()?);
        if let Some(node) = compact::listpack_entries(&bytes).and_then(|stored| StreamNode::adopt(base, stored.bytes)) {
            return Ok(node);
        }
        // Its writer may have encoded an element otherwise.
        let elements = compact::listpack(&bytes, most).ok_or(DAMAGED)?;
        if elements.len() > most {
            return Err(Cause::TooLarge);
        }
        let mut canonical = ListpackWriter::default();
        elements.into_iter().for_each(|element| canonical.push(element));
        let canonical = canonical.view();
        StreamNode::adopt(base, &canonical.as_bytes()[canonical.start()..]).ok_or(DAMAGED)
    }

    fn group(&mut self, log: &StreamLog) -> Result<Group, Cause> {
        const PENDING: &str = "a consumer group's list of pending entries";
        let last_id = self.id()?;
        let entries_read =
            if self.value_type >= STREAM_2 { known(self.input.length()?) } else { log.added_up_to(last_id) };
        let (mut group, mut unassigned) = (Group::new(last_id, entries_read), BTreeMap::new());
        for _ in 0..self.input.length()? {
            let (id, time_ms, count) = (self.raw_id()?, self.time_ms()?, self.input.length()?);
            let delivery = Delivery { time_ms: time_ms.unwrap_or(0), count: count.min(MOST_COUNTED) };
            require(unassigned.insert(id, delivery).is_none(), PENDING)?;
        }
        for _ in 0..self.input.length()? {
            let (name, seen_ms) = (self.name()?, self.time_ms()?);
            require(group.meet(&name, seen_ms.unwrap_or(0)), "a consumer group, which has a consumer twice,")?;
            if let Some(active_ms) = if self.value_type >= STREAM_3 { self.time_ms()? } else { seen_ms } {
                group.mark_active(&name, active_ms);
            }
            for _ in 0..self.input.length()? {
                let id = self.raw_id()?;
                group.assign(id, &name, unassigned.remove(&id).ok_or(Cause::Damaged(PENDING))?);
            }
        }
        require(unassigned.is_empty(), PENDING).map(|()| group)
    }

    fn name(&mut self) -> Result<Box<[u8]>, Cause> {
        self.names_left = self.names_left.checked_sub(1).ok_or(Cause::TooLarge)?;
        Ok(self.input.text()?.into())
    }

    fn id(&mut self) -> Result<StreamId, Cause> {
        Ok(StreamId { ms: self.input.length()?, sequence: self.input.length()? })
    }

    fn raw_id(&mut self) -> Result<StreamId, Cause> {
        Ok(u128::from_be_bytes(self.input.array()?).into())
    }

    fn time_ms(&mut self) -> Result<Option<u64>, Cause> {
        Ok(known(u64::from_le_bytes(self.input.array()?)))
    }
}

fn known(number: u64) -> Option<u64> {
    (number <= MOST_COUNTED).then_some(number)
}

fn require(holds: bool, part: &'static str) -> Result<(), Cause> {
    if holds { Ok(()) } else { Err(Cause::Damaged(part)) }
}
