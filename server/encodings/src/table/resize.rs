//! Growing and shrinking, one segment at a time.

use std::mem;

use super::{Item, MERGE_AT_ITEMS, MOST_DEPTH, Segment, TAG_BITS, Table, tag_at};

impl<T: Item> Table<T> {
    #[cold]
    pub(super) fn make_room(&mut self, index: usize) {
        let segment = &mut self.segments[index];
        if segment.is_largest() && segment.depth < MOST_DEPTH {
            self.split(index);
        } else {
            segment.resize(segment.len as usize);
        }
    }

    /// The one step that hashes keys again, since each item's tag needs one more bit.
    fn split(&mut self, index: usize) {
        let Segment { prefix, depth, len, .. } = self.segments[index];
        if depth == self.depth {
            self.directory = self.directory.iter().flat_map(|&segment| [segment; 2]).collect();
            self.depth += 1;
        }
        let in_left = self.segments[index].slots.iter().flatten().filter(|item| !is_in_right_half(*item)).count();
        let left = Segment::new(prefix << 1, depth + 1, in_left);
        let whole = mem::replace(&mut self.segments[index], left);
        let halves = [index, self.segments.len()];
        self.segments.push(Segment::new(prefix << 1 | 1, depth + 1, len as usize - in_left));
        for mut item in whole.into_items() {
            let half = halves[usize::from(is_in_right_half(&item))];
            item.set_tag(tag_at(self.hash(item.key()).0, depth + 1));
            self.segments[half].insert(item);
        }
        halves.into_iter().for_each(|half| self.register(half));
    }

    /// Gives back what a segment that has lost items no longer needs.
    #[inline]
    pub(super) fn release_room(&mut self, mut index: usize) {
        while let Some(sibling) = self.sibling_to_merge(index) {
            index = self.merge(index.min(sibling), index.max(sibling));
        }
        self.segments[index].shrink_if_sparse();
        self.note_length(index);
    }

    #[inline]
    fn sibling_to_merge(&self, index: usize) -> Option<usize> {
        let Segment { prefix, depth, len, .. } = self.segments[index];
        if depth == 0 || len > MERGE_AT_ITEMS {
            return None;
        }
        let index = self.directory[((prefix ^ 1) << (self.depth - depth)) as usize] as usize;
        let sibling = &self.segments[index];
        (sibling.depth == depth && len + sibling.len <= MERGE_AT_ITEMS).then_some(index)
    }

    /// Joins two siblings at the lower of their indexes, and returns that.
    #[cold]
    fn merge(&mut self, low: usize, high: usize) -> usize {
        let Segment { prefix, depth, len, .. } = self.segments[low];
        let second = self.segments.swap_remove(high);
        let whole = Segment::new(prefix >> 1, depth - 1, (len + second.len) as usize);
        let first = mem::replace(&mut self.segments[low], whole);
        for half in [first, second] {
            let top_bit = (half.prefix as u16) << (TAG_BITS - 1);
            for mut item in half.into_items() {
                item.set_tag(top_bit | item.tag() >> 1);
                self.segments[low].insert(item);
            }
        }
        self.register(low);
        if high < self.segments.len() {
            self.register(high);
        }
        self.shrink_directory();
        low
    }

    fn shrink_directory(&mut self) {
        // Waiting until the directory is mostly repeats keeps this check rare.
        if self.segments.len() <= self.directory.len().div_ceil(4)
            && self.segments.iter().all(|segment| segment.depth < self.depth)
        {
            self.directory = self.directory.iter().step_by(2).copied().collect();
            self.depth -= 1;
            self.segments.shrink_to_fit();
        }
    }

    /// Points the directory at a segment that is new or has moved.
    fn register(&mut self, index: usize) {
        let Segment { prefix, depth, .. } = self.segments[index];
        let spare_bits = self.depth - depth;
        self.directory[(prefix as usize) << spare_bits..][..1 << spare_bits].fill(index as u32);
        self.note_length(index);
    }
}

fn is_in_right_half(item: &impl Item) -> bool {
    item.tag() >> (TAG_BITS - 1) == 1
}
