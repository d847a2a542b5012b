//! What has happened to keys, for whoever passes it on to clients.

use bitflags::bitflags;

bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Happening: u8 {
        /// Written or removed, for any reason.
        const CHANGED = 1 << 0;
        const CREATED = 1 << 1;
        /// Read while it did not exist.
        const MISSED = 1 << 2;
        const EXPIRED = 1 << 3;
        const EVICTED = 1 << 4;
        /// The whole database was flushed or swapped. There is no key.
        const REPLACED = 1 << 5;
        const FIELDS_EXPIRED = 1 << 6;
        /// Removed because its last field has expired.
        const EMPTIED = 1 << 7;
    }
}

pub struct NewsItem {
    pub happening: Happening,
    pub database: usize,
    pub key: Box<[u8]>,
}

#[derive(Default)]
pub struct News {
    /// Nothing else is recorded.
    pub wanted: Happening,
    items: Vec<NewsItem>,
}

impl News {
    #[inline]
    pub(crate) fn record(&mut self, happening: Happening, database: usize, key: &[u8]) {
        if self.wanted.intersects(happening) {
            self.items.push(NewsItem { happening, database, key: key.into() });
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    /// Oldest first.
    pub fn take(&mut self) -> Vec<NewsItem> {
        std::mem::take(&mut self.items)
    }
}
