//! Building a sorted set whose members are all at hand.

use super::{Ranked, SortedSet};
use crate::rank_tree::RankTree;
use crate::{Record, Table};

impl SortedSet {
    /// A member for [`Self::from_distinct`].
    #[inline]
    pub fn record(member: &[u8], score: f64) -> Record {
        Record::new(member, &score.to_ne_bytes())
    }

    /// `None` if a member comes twice. No score may be NaN.
    pub fn from_distinct(records: Vec<Record>) -> Option<Self> {
        let mut items: Vec<Ranked> = records.iter().map(Ranked::of).collect();
        assert!(items.iter().all(|item| !item.score.is_nan()), "NaN has no place in the order");
        // No item is read unless the table has taken every record.
        let table = Table::from_distinct(records)?;
        // This takes one pass for members that came in order, either way round.
        items.sort_unstable();
        Some(Self { table, tree: RankTree::from_ascending(items) })
    }
}
