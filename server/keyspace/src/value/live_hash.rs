//! A hash as a command sees it: without the fields that are past their deadline and still to be removed.

use either::Either;
use keelkv_encodings::{Cursor, Element, Item};

use super::hash::{Field, Pair};
use super::{Hash, scan_table};

#[derive(Clone, Copy)]
pub struct LiveHash<'a> {
    stored: Hash<'a>,
    now_ms: u64,
}

impl<'a> Hash<'a> {
    /// At time 0 every field is live.
    #[inline]
    pub fn at(self, now_ms: u64) -> LiveHash<'a> {
        LiveHash { stored: self, now_ms }
    }
}

impl<'a> LiveHash<'a> {
    #[inline]
    pub fn len(self) -> usize {
        self.stored.len() - self.expired_count()
    }

    pub fn is_empty(self) -> bool {
        // Unless this fails, the first few fields will have one that is live.
        let may_all_be_due = match self.stored {
            Hash::Table(table) => {
                table.deadlines() == table.len() && table.mean_deadline_ms().is_none_or(|mean| mean < self.now_ms)
            }
            _ => true,
        };
        may_all_be_due && self.fields().next().is_none()
    }

    #[inline]
    pub fn expired_count(self) -> usize {
        match self.stored {
            Hash::Listpack(_) => 0,
            Hash::Triples(_) => self.stored.fields().filter(|field| field.is_due(self.now_ms)).count(),
            Hash::Table(table) => table.count_due(self.now_ms),
        }
    }

    #[inline]
    pub fn field(self, name: &[u8]) -> Option<Field<'a>> {
        self.stored.field(name).filter(|field| !field.is_due(self.now_ms))
    }

    #[inline]
    pub fn get(self, name: &[u8]) -> Option<Element<'a>> {
        self.field(name).map(|field| field.value)
    }

    pub fn fields(self) -> impl Iterator<Item = Field<'a>> {
        self.stored.fields().filter(move |field| !field.is_due(self.now_ms))
    }

    #[inline]
    pub fn iter(self) -> impl ExactSizeIterator<Item = Pair<'a>> {
        match self.expired_count() {
            0 => Either::Left(self.stored.iter()),
            _ => Either::Right(self.fields().map(Field::pair).collect::<Vec<_>>().into_iter()),
        }
    }

    /// Takes a pass over the hash if nearly all of it has expired.
    pub fn random(self) -> Option<Pair<'a>> {
        const TRIES: usize = 64;
        let live = (0..TRIES).map_while(|_| self.stored.random()).find(|field| !field.is_due(self.now_ms));
        live.or_else(|| self.fields().nth(fastrand::choice(0..self.len())?)).map(Field::pair)
    }

    /// The next `count` or so pairs of a walk, and where it goes on. A small hash comes whole.
    pub fn scan(self, cursor: Cursor, count: usize) -> (Cursor, Vec<Pair<'a>>) {
        let Hash::Table(table) = self.stored else { return (Cursor::START, self.iter().collect()) };
        let (next, mut records) = scan_table(table, cursor, count);
        records.retain(|record| record.deadline_ms().is_none_or(|deadline_ms| deadline_ms >= self.now_ms));
        (next, records.into_iter().map(|record| Field::of_record(record).pair()).collect())
    }
}
