//! Streams. One is always boxed, and outlives its last entry.

use keelkv_encodings::Shared;
use keelkv_encodings::stream::{Counters, Group, NodeLimits, Retention, Stream, StreamId, StreamLog};

use super::{Entry, Large, Value, ValueType, WrongType};
use crate::Db;

impl<'a> Value<'a> {
    #[inline]
    pub fn stream(self) -> Result<&'a Stream, WrongType> {
        if let Self::Stream(stream) = self { Ok(stream) } else { Err(WrongType) }
    }
}

pub struct StreamMut<'a> {
    stream: &'a mut Stream,
    limits: NodeLimits,
    /// Whether the key did not exist.
    pub is_new: bool,
    changes: u64,
    /// Bookkeeping is saved and logged, but as in Redis it fails no `WATCH` and wakes no reader.
    tells_observers: bool,
}

impl Db<'_> {
    #[inline]
    pub fn stream(&mut self, key: &[u8]) -> Result<Option<&Stream>, WrongType> {
        self.read(key).map(Value::stream).transpose()
    }

    /// A missing key starts as an empty stream, and is created only if that changes.
    #[inline]
    pub fn edit_stream<R>(&mut self, key: &[u8], change: impl FnOnce(&mut StreamMut) -> R) -> Result<R, WrongType> {
        let (found, limits) = (self.find_to_edit(key, ValueType::Stream), self.keyspace.settings.encodings.stream);
        let mut fresh = None;
        let stream = match found {
            Ok(place) => {
                let entry = self.tables_mut().at_mut(place);
                Value::of(entry).stream()?;
                let Some(Large::Stream(stream)) = entry.boxed_mut() else { unreachable!("it was just seen as one") };
                &mut **stream
            }
            Err(_) => fresh.insert(Stream::default()),
        };
        let is_new = found.is_err();
        let mut editor = StreamMut { stream, limits, is_new, changes: 0, tells_observers: is_new };
        let result = change(&mut editor);
        let StreamMut { changes, tells_observers, .. } = editor;
        if changes > 0 && tells_observers {
            if let (Err(vacancy), Some(stream)) = (found, fresh) {
                self.add(vacancy, Entry::boxed(key, Shared::new(Large::Stream(Box::new(stream))), None));
            }
            self.changed(key, changes);
        } else {
            self.keyspace.changes += changes;
        }
        Ok(result)
    }
}

impl StreamMut<'_> {
    #[inline]
    pub fn log(&self) -> &StreamLog {
        &self.stream.log
    }

    #[inline]
    fn count_observed(&mut self, changes: u64) -> u64 {
        self.changes += changes;
        self.tells_observers |= changes > 0;
        changes
    }

    #[inline]
    pub fn append(&mut self, id: StreamId, fields: &[[&[u8]; 2]]) {
        self.stream.log.append(id, fields, self.limits);
        self.count_observed(1);
    }

    pub fn delete(&mut self, id: StreamId) -> bool {
        let is_deleted = self.stream.log.delete(id);
        self.count_observed(is_deleted.into()) > 0
    }

    pub fn trim(&mut self, retention: Retention) -> u64 {
        let removed = self.stream.log.trim(retention);
        self.count_observed(removed)
    }

    #[inline]
    pub fn trim_nodes(&mut self, retention: Retention, most: u64) -> u64 {
        let removed = self.stream.log.trim_nodes(retention, most);
        self.count_observed(removed)
    }

    #[must_use]
    pub fn set_counters(&mut self, counters: Counters) -> bool {
        let is_set = self.stream.log.set_counters(counters);
        self.changes += u64::from(is_set);
        is_set
    }

    /// Returns false if the name is taken.
    pub fn add_group(&mut self, name: &[u8], group: Group) -> bool {
        let is_free = !self.stream.groups.contains_key(name);
        if is_free {
            self.stream.groups.insert(name.into(), group);
            self.changes += 1;
        }
        is_free
    }

    /// Its blocked readers have to hear of this.
    pub fn remove_group(&mut self, name: &[u8]) -> bool {
        let is_removed = self.stream.groups.remove(name).is_some();
        self.count_observed(is_removed.into()) > 0
    }

    /// `None` if there is no such group.
    pub fn edit_group<R>(&mut self, name: &[u8], change: impl FnOnce(&StreamLog, &mut Group) -> R) -> Option<R> {
        let group = self.stream.groups.get_mut(name)?;
        let before = group.changes();
        let result = change(&self.stream.log, group);
        self.changes += group.changes() - before;
        Some(result)
    }
}
