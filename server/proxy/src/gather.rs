//! Requests that become several errands: one for each slot of their keys, or one for each shard.

use keelkv_encodings::hash_slot;
use keelkv_node::plumbing::random_number;
use keelkv_resp::{RawReply, ReplyWriter};

use crate::answering::Task;
use crate::client::{ClientKey, Place};
use crate::dispatch::{Flow, Outcome, Request, wrong_arity};
use crate::errand::{Errand, Lane, Route, written};
use crate::event_loop::Proxy;

pub const NO_SHARDS: &str = "CLUSTERDOWN The proxy knows of no shard";

/// How the parts' replies become one. Any error among them is the reply, but for `Killed`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Merge {
    /// Arrays, into the order of the request's keys.
    ByKey,
    /// Any one will do.
    Same,
    Sum,
    /// Arrays, end to end.
    Joined,
    /// Arrays of one length, by adding the numbers in each position.
    SumEach,
    /// Likewise, by taking the least.
    LeastEach,
    /// One of those that are not null.
    Random,
    /// That of a shard which had a script to kill.
    Killed,
}

pub struct Gather {
    merge: Merge,
    /// The part that each key has gone into.
    parts_by_key: Vec<u32>,
    /// In the order of their arrival.
    replies: Vec<u8>,
    /// Where each part's is among those.
    ranges: Vec<(usize, usize)>,
    missing_parts: usize,
}

impl Gather {
    fn place(merge: Merge, parts: usize, parts_by_key: Vec<u32>) -> Place {
        let gather =
            Self { merge, parts_by_key, replies: Vec::new(), ranges: vec![(0, 0); parts], missing_parts: parts };
        Place::Task(Box::new(Task::Gather(gather)))
    }

    /// Returns whether it was the last.
    pub fn take_part(&mut self, part: u32, reply: RawReply) -> bool {
        self.ranges[part as usize] = (self.replies.len(), self.replies.len() + reply.0.len());
        self.replies.extend_from_slice(reply.0);
        self.missing_parts -= 1;
        self.missing_parts == 0
    }

    pub fn reply_bytes(&self) -> usize {
        self.replies.len()
    }

    pub fn merge(&self) -> Vec<u8> {
        let parts: Vec<_> = self.ranges.iter().map(|&(start, end)| RawReply(&self.replies[start..end])).collect();
        let chosen = match (self.merge, parts.iter().find(|part| part.is_error())) {
            (Merge::Killed, _) => parts.iter().min_by_key(|part| (part.0.starts_with(b"-NOTBUSY"), !part.is_error())),
            (_, error @ Some(_)) => error,
            (Merge::Same, _) => None,
            (Merge::Random, _) => parts.iter().filter(|part| part.text().is_some()).max_by_key(|_| random_number()),
            _ => return written(|reply| self.combine(&parts, reply)),
        };
        chosen.unwrap_or(&parts[0]).0.to_vec()
    }

    fn combine(&self, parts: &[RawReply], reply: &mut ReplyWriter) {
        let mut arrays: Vec<_> = parts.iter().map(|part| part.elements()).collect();
        match self.merge {
            Merge::ByKey => {
                reply.begin_array(self.parts_by_key.len());
                for &part in &self.parts_by_key {
                    match arrays[part as usize].next() {
                        Some(value) => reply.buffer().extend_from_slice(value.0),
                        None => reply.error("ERR a node has given too few values"),
                    }
                }
            }
            Merge::Joined => {
                reply.begin_array(parts.iter().map(|part| part.elements().count()).sum());
                arrays.into_iter().flatten().for_each(|element| reply.buffer().extend_from_slice(element.0));
            }
            Merge::SumEach | Merge::LeastEach => {
                reply.begin_array(parts[0].elements().count());
                for first in parts[0].elements() {
                    let numbers: Vec<_> = arrays.iter_mut().filter_map(|array| array.next()?.integer()).collect();
                    match numbers.iter().min() {
                        None => reply.buffer().extend_from_slice(first.0),
                        Some(&least) if self.merge == Merge::LeastEach => reply.integer(least),
                        Some(_) => reply.integer(numbers.into_iter().fold(0, i64::saturating_add)),
                    }
                }
            }
            _ => reply.integer(parts.iter().filter_map(|part| part.integer()).fold(0, i64::saturating_add)),
        }
    }
}

impl Proxy {
    /// By slot, since a node refuses keys of two slots even if it has both. Each key begins `step` words.
    pub fn split(&mut self, key: ClientKey, request: &Request, merge: Merge, step: usize) -> Outcome {
        let arguments = &request.words[1..];
        if !arguments.len().is_multiple_of(step) {
            return Err(wrong_arity(request.command));
        }
        let mut keys: Vec<_> = arguments.iter().step_by(step).map(|key| hash_slot(key)).zip(0..).collect();
        keys.sort_unstable();
        let parts = keys.chunk_by(|one: &(u16, usize), next| one.0 == next.0).zip(0..);
        let mut parts_by_key = vec![0; if merge == Merge::ByKey { keys.len() } else { 0 }];
        for (keys, part) in parts.clone().filter(|_| merge == Merge::ByKey) {
            keys.iter().for_each(|&(_, position)| parts_by_key[position] = part);
        }
        let client = &mut self.clients[key];
        let (client_id, turn) =
            (client.id, client.take_place(Gather::place(merge, parts.clone().count(), parts_by_key)));
        let mut bytes = ReplyWriter::default();
        for (keys, part) in parts {
            bytes.clear();
            bytes.begin_array(1 + keys.len() * step);
            bytes.bulk(request.words[0]);
            keys.iter()
                .flat_map(|&(_, position)| &arguments[position * step..][..step])
                .for_each(|word| bytes.bulk(word));
            let (is_repeatable, has_several_keys) = (request.command.only_reads(), keys.len() > 1);
            let errand = Errand::new(Route::Slot(keys[0].0));
            let errand = Errand { client: key, client_id, turn, part, is_repeatable, has_several_keys, ..errand };
            self.launch(errand, bytes.bytes(), None);
        }
        Ok(Flow::Taken)
    }

    pub fn ask_every_shard(&mut self, key: ClientKey, request: &Request, merge: Merge) -> Outcome {
        // No redirect would tell of a new shard. One that misses a script is given it when it answers `NOSCRIPT`.
        let is_about_data = request.command.only_reads() || request.command.is_write();
        if is_about_data && !self.has_fresh_layout(key) {
            return Ok(Flow::Later);
        }
        let first_slots = self.layout.shards().first_slots.clone();
        if first_slots.is_empty() {
            return Err(NO_SHARDS.into());
        }
        let client = &mut self.clients[key];
        let (client_id, turn) = (client.id, client.take_place(Gather::place(merge, first_slots.len(), Vec::new())));
        // The script that is to be killed is in the way on the shared link.
        let lane = if merge == Merge::Killed { Lane::Leased } else { Lane::Shared };
        let is_repeatable = !request.command.is_write() && merge != Merge::Killed;
        for (slot, part) in first_slots.into_iter().zip(0..) {
            let errand =
                Errand { client: key, client_id, turn, part, lane, is_repeatable, ..Errand::new(Route::Slot(slot)) };
            self.launch(errand, request.bytes, None);
        }
        Ok(Flow::Taken)
    }
}
