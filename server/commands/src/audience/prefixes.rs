//! The prefixes of `CLIENT TRACKING ... BCAST`.
//!
//! An application's clients mostly ask for the same ones, so each name is held once, in a table that is the server's
//! memory as the tracked keys are. A client is charged for its own places in it.

use std::collections::BTreeMap;
use std::rc::Rc;

use keelkv_encodings::size_class;

use crate::prelude::*;

pub(super) type Prefix = Rc<[u8]>;

#[derive(Default)]
pub(super) struct Prefixes {
    /// The ids of each one's clients, in order.
    listeners: BTreeMap<Prefix, Vec<u64>>,
    /// How many prefixes have each length, which is all that a key has to be looked up at.
    lengths: BTreeMap<usize, usize>,
    pub memory_bytes: usize,
}

/// The name with its reference counts, a place in a tree that is about half full, and the smallest list of ids.
fn table_bytes(name: &[u8]) -> usize {
    size_class(2 * size_of::<usize>() + name.len()) + 2 * size_of::<(Prefix, Vec<u64>)>() + 4 * size_of::<u64>()
}

/// What a client's list takes, with its id in each prefix's.
pub(super) fn client_bytes(own: &[Prefix]) -> usize {
    size_class(size_of_val(own)) + own.len() * size_of::<u64>()
}

impl Prefixes {
    pub fn len(&self) -> usize {
        self.listeners.len()
    }

    pub fn check_room(&self, names: &[Bytes], most_bytes: usize) -> Outcome {
        let new = names.iter().filter(|&&name| !self.listeners.contains_key(name));
        let new_bytes: usize = new.map(|name| table_bytes(name)).sum();
        if new_bytes > 0 && self.memory_bytes + new_bytes > most_bytes {
            return Err(error!("the prefixes of all tracking clients would take over {most_bytes} bytes"));
        }
        Ok(())
    }

    /// `own` is the client's list, and stays in order.
    pub fn add(&mut self, id: u64, names: &[Bytes], own: &mut Vec<Prefix>) {
        own.reserve_exact(names.len());
        for &name in names {
            let prefix = self.listeners.get_key_value(name).map_or_else(|| name.into(), |(held, _)| Rc::clone(held));
            let listeners = self.listeners.entry(Rc::clone(&prefix)).or_default();
            if listeners.is_empty() {
                *self.lengths.entry(name.len()).or_default() += 1;
                self.memory_bytes += table_bytes(name);
            }
            if let Err(place) = listeners.binary_search(&id) {
                listeners.insert(place, id);
                own.push(prefix);
            }
        }
        own.sort();
    }

    pub fn remove(&mut self, id: u64, own: Vec<Prefix>) {
        for prefix in own {
            let Some(listeners) = self.listeners.get_mut(&prefix) else { continue };
            listeners.retain(|&other| other != id);
            listeners.shrink_to(2 * listeners.len());
            if listeners.is_empty() {
                self.listeners.remove(&prefix);
                self.lengths.entry(prefix.len()).and_modify(|count| *count -= 1);
                self.memory_bytes -= table_bytes(&prefix);
            }
        }
        self.lengths.retain(|_, count| *count > 0);
    }

    pub fn of_key(&self, key: &[u8]) -> impl Iterator<Item = &Prefix> {
        self.lengths
            .range(..=key.len())
            .filter_map(|(&length, _)| Some(self.listeners.get_key_value(&key[..length])?.0))
    }

    pub fn listeners(&self, prefix: &[u8]) -> &[u64] {
        self.listeners.get(prefix).map_or(&[], Vec::as_slice)
    }
}
