//! Visiting a table's items: all at once, by cursor, at random, and those that are due.

use std::ops::ControlFlow;
use std::slice;

use super::{Cursor, Item, MOST_DEPTH, Segment, Slot, TAG_BITS, Table};

/// How many slots ahead of a walk items start loading.
const AHEAD: usize = 12;

/// Which items a walk visits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Among {
    All,
    WithDeadline,
}

impl<T: Item> Table<T> {
    /// Every item, in no useful order.
    pub fn iter(&self) -> TableIter<'_, T> {
        TableIter { segments: self.segments.iter(), slots: [].iter(), remaining: self.len }
    }

    /// Visits the next `count` items, or a few more where tags are equal, and returns where to go on from.
    pub fn scan<'a>(&'a self, mut cursor: Cursor, among: Among, count: usize, mut visit: impl FnMut(&'a T)) -> Cursor {
        let mut visited = 0;
        loop {
            let (index, from_tag) = self.place(cursor.hash());
            let segment = &self.segments[index];
            if among == Among::All || segment.deadlines > 0 {
                let items = segment.slots[segment.seek(from_tag)..].iter().flatten();
                let mut last_tag = None;
                for item in items.filter(|item| among == Among::All || item.has_deadline()) {
                    // A cursor cannot point between items with one tag.
                    if visited >= count && last_tag.is_some_and(|tag| tag != item.tag()) {
                        return segment.cursor_at(item.tag().into());
                    }
                    visit(item);
                    visited += 1;
                    last_tag = Some(item.tag());
                }
            }
            cursor = segment.cursor_after();
            if visited >= count || cursor == Cursor::START {
                return cursor;
            }
        }
    }

    /// Visits the items that `is_wanted` picks, from `cursor` to the end of its segment or until `visit` breaks. A visit
    /// must keep the item's key, tag and deadline.
    ///
    /// Returns where to go on from, which may be before some of those items, or `None` at the table's end.
    pub fn walk_mut(
        &mut self,
        cursor: Cursor,
        is_wanted: impl Fn(&T) -> bool,
        mut visit: impl FnMut(&mut T) -> ControlFlow<()>,
    ) -> Option<Cursor> {
        let (index, from_tag) = self.place(cursor.hash());
        let segment = &mut self.segments[index];
        for slot in segment.seek(from_tag)..segment.slots.len() {
            let wanted = |ahead: usize| segment.slots.get(slot + ahead)?.as_ref().filter(|item| is_wanted(item));
            wanted(2 * AHEAD).inspect(|item| item.prefetch());
            wanted(AHEAD).inspect(|item| item.prefetch_rest());
            if let Some(item) = segment.slots[slot].as_mut().filter(|item| is_wanted(item))
                && visit(item).is_break()
            {
                let tag = item.tag();
                return Some(segment.cursor_at(tag.into()));
            }
        }
        Some(segment.cursor_after()).filter(|&next| next != Cursor::START)
    }

    /// A slot chosen so that each item is as likely as any other.
    pub fn random(&self) -> Option<Slot> {
        let longest = if let [only] = &self.segments[..] { only.slots.len() } else { self.longest_segment as usize };
        // Merging and shrinking keep the table dense enough for this to take a few tries.
        let tries = std::iter::repeat_with(|| Slot {
            segment: fastrand::usize(..self.segments.len()),
            index: fastrand::usize(..longest),
        });
        tries
            .take_while(|_| !self.is_empty())
            .find(|slot| matches!(self.segments[slot.segment].slots.get(slot.index), Some(Some(_))))
    }

    /// Hands over the items of the segment at `cursor` whose deadline is before `now_ms`.
    ///
    /// Returns the next segment's cursor, and how many items were loaded: none, if the segment had nothing due.
    pub fn remove_due(&mut self, cursor: Cursor, now_ms: u64, mut removed: impl FnMut(T)) -> (Cursor, usize) {
        let (index, _) = self.place(cursor.hash());
        let segment = &mut self.segments[index];
        let next = segment.cursor_after();
        let loaded = segment.remove_due(now_ms, |item| {
            self.len -= 1;
            self.deadlines -= 1;
            self.deadline_sum_ms -= u128::from(item.deadline_ms().unwrap_or(0));
            removed(item);
        });
        if loaded > 0 {
            self.release_room(index);
        }
        (next, loaded)
    }

    /// As [`remove_due`](Self::remove_due), for any one segment that may have something due.
    pub fn remove_some_due(&mut self, now_ms: u64, removed: impl FnMut(T)) -> usize {
        let is_due = |segment: &&Segment<T>| segment.earliest_deadline_ms().is_some_and(|time_ms| time_ms < now_ms);
        let cursor = self.segments.iter().find(is_due).map(|segment| segment.cursor_at(0));
        cursor.map_or(0, |cursor| self.remove_due(cursor, now_ms, removed).1)
    }

    /// A time before which no item is due, if any has a deadline.
    pub fn earliest_deadline_ms(&self) -> Option<u64> {
        self.segments_if_timed().iter().filter_map(Segment::earliest_deadline_ms).min()
    }

    /// How many items have a deadline before `now_ms`.
    #[inline]
    pub fn count_due(&self, now_ms: u64) -> usize {
        self.segments_if_timed().iter().map(|segment| segment.count_due(now_ms)).sum()
    }

    #[inline]
    fn segments_if_timed(&self) -> &[Segment<T>] {
        if self.deadlines > 0 { &self.segments } else { &[] }
    }
}

impl<T> Segment<T> {
    fn cursor_at(&self, tag: u64) -> Cursor {
        Cursor::at_hash(((u64::from(self.prefix) << TAG_BITS) + tag) << (MOST_DEPTH - self.depth))
    }

    pub(super) fn cursor_after(&self) -> Cursor {
        self.cursor_at(1 << TAG_BITS)
    }
}

/// Loads items a little ahead of those it yields.
pub struct TableIter<'a, T> {
    segments: slice::Iter<'a, Segment<T>>,
    slots: slice::Iter<'a, Option<T>>,
    remaining: usize,
}

impl<'a, T: Item> Iterator for TableIter<'a, T> {
    type Item = &'a T;

    #[inline]
    fn next(&mut self) -> Option<&'a T> {
        loop {
            if let Some(Some(coming)) = self.slots.as_slice().get(AHEAD) {
                coming.prefetch();
            }
            match self.slots.next() {
                Some(Some(item)) => {
                    self.remaining -= 1;
                    return Some(item);
                }
                Some(None) => {}
                None => self.slots = self.segments.next()?.slots.iter(),
            }
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.remaining, Some(self.remaining))
    }
}

impl<T: Item> ExactSizeIterator for TableIter<'_, T> {}

/// The items must have distinct keys.
impl<T: Item> FromIterator<T> for Table<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let items = items.into_iter();
        let mut table = Self::with_capacity(items.size_hint().0);
        for item in items {
            table.insert(table.hash(item.key()), item);
        }
        table
    }
}

impl<T: Item + Clone> Clone for Table<T> {
    fn clone(&self) -> Self {
        self.iter().cloned().collect()
    }
}
