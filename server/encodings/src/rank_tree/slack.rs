//! Changes to a node's arrays that keep their capacity close to their length, where `Vec` would double it.

use std::ops::Range;

use crate::size_class;

/// An array reallocates about once in this many insertions or removals, at most.
const STEP_ENTRIES: usize = 8;

/// Room for `len` entries, and for as many more as their size class holds anyway.
#[inline]
fn capacity_for<E>(len: usize) -> usize {
    size_class(len.next_multiple_of(STEP_ENTRIES) * size_of::<E>()) / size_of::<E>()
}

#[inline]
fn reserve<E>(entries: &mut Vec<E>, more: usize) {
    if entries.len() + more > entries.capacity() {
        entries.reserve_exact(capacity_for::<E>(entries.len() + more) - entries.len());
    }
}

pub(super) fn memory_bytes<E>(entries: &Vec<E>) -> usize {
    size_class(entries.capacity() * size_of::<E>())
}

#[inline]
pub(super) fn insert<E>(entries: &mut Vec<E>, index: usize, entry: E) {
    reserve(entries, 1);
    entries.insert(index, entry);
}

#[inline]
pub(super) fn remove<E>(entries: &mut Vec<E>, indexes: Range<usize>) {
    entries.drain(indexes);
    // The margin spares an array that hovers at the edge of a class from moving at every change.
    entries.shrink_to(capacity_for::<E>(entries.len() + STEP_ENTRIES / 2));
}

pub(super) fn append<E>(entries: &mut Vec<E>, more: Vec<E>) {
    reserve(entries, more.len());
    entries.extend(more);
}

pub(super) fn split_off<E>(entries: &mut Vec<E>, at: usize) -> Vec<E> {
    let mut rest = Vec::with_capacity(capacity_for::<E>(entries.len() - at));
    rest.extend(entries.drain(at..));
    entries.shrink_to(capacity_for::<E>(at));
    rest
}
