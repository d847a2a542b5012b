//! `SCAN` over one shard after another. The cursor holds all that there is to know, so any proxy can go on with it.
//!
//! From its lowest digit, in mixed radix: the layout's fingerprint, the shard, and the node's own cursor without the
//! zeros at its end. That keeps most below JavaScript's 2^53. A cursor of another layout starts the walk again, since
//! keys may have moved behind it, and a node's cursor means nothing to its successor.

use keelkv_resp::RawReply;

use crate::answering::Task;
use crate::client::ClientKey;
use crate::dispatch::{Flow, Outcome, Request};
use crate::errand::{Errand, Route, encode, error_reply, written};
use crate::event_loop::Proxy;
use crate::gather::NO_SHARDS;

const FINGERPRINTS: u64 = 1024;
/// Zeros are dropped in pairs, and fewer pairs than this.
const SHIFTS: u64 = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    /// Never 0, so that no cursor is.
    fingerprint: u64,
    shards: u64,
    /// After the last comes a step that only checks the layout.
    shard: u64,
    own_cursor: u64,
}

impl Position {
    fn start(fingerprint: u64, shards: usize) -> Self {
        Self { fingerprint: 1 + fingerprint % (FINGERPRINTS - 1), shards: shards as u64, shard: 0, own_cursor: 0 }
    }

    fn at(self, cursor: u64) -> Self {
        if cursor % FINGERPRINTS != self.fingerprint {
            return self;
        }
        let (shard, packed) = (cursor / FINGERPRINTS % (self.shards + 1), cursor / FINGERPRINTS / (self.shards + 1));
        Self { shard, own_cursor: (packed / SHIFTS) << (2 * (packed % SHIFTS)), ..self }
    }

    fn cursor(self) -> Option<u64> {
        let shift =
            if self.own_cursor == 0 { 0 } else { u64::from(self.own_cursor.trailing_zeros() / 2).min(SHIFTS - 1) };
        let digits = [(SHIFTS, shift), (self.shards + 1, self.shard), (FINGERPRINTS, self.fingerprint)];
        let append = |number: u64, (radix, digit)| number.checked_mul(radix)?.checked_add(digit);
        digits.into_iter().try_fold(self.own_cursor >> (2 * shift), append)
    }

    /// A node's reply, with the proxy's cursor.
    pub fn continued(self, reply: RawReply) -> Vec<u8> {
        let mut elements = reply.elements();
        let next = elements.next().and_then(RawReply::text).and_then(number).and_then(|own_cursor| {
            Self { shard: self.shard + u64::from(own_cursor == 0), own_cursor, ..self }.cursor()
        });
        match next.zip(elements.next()) {
            Some((cursor, keys)) => page(cursor, keys.0),
            None => error_reply("ERR a node has given a cursor that does not fit into the proxy's"),
        }
    }
}

impl Proxy {
    /// `SCAN cursor [option ...]`
    pub fn scan(&mut self, key: ClientKey, request: &Request) -> Outcome {
        let cursor = number(request.words[1]).ok_or("ERR invalid cursor")?;
        let shards = self.layout.shards();
        let position = Position::start(shards.fingerprint, shards.first_slots.len()).at(cursor);
        let Some(&slot) = shards.first_slots.get(position.shard as usize) else {
            if position.shards == 0 {
                return Err(NO_SHARDS.into());
            } else if !self.has_fresh_layout(key) {
                return Ok(Flow::Later);
            }
            self.clients[key].say(|reply| reply.buffer().extend(page(0, b"*0\r\n")));
            return Ok(Flow::Taken);
        };
        self.clients[key].awaited_survey = None;
        let own_cursor = position.own_cursor.to_string();
        let words = [&[request.words[0], own_cursor.as_bytes()], &request.words[2..]].concat();
        self.send_for(key, Task::Scan(position), Errand::repeatable(Route::Slot(slot)), &encode(&words))
    }
}

fn number(digits: &[u8]) -> Option<u64> {
    str::from_utf8(digits).ok()?.parse().ok()
}

fn page(cursor: u64, keys: &[u8]) -> Vec<u8> {
    written(|reply| {
        reply.begin_array(2);
        reply.bulk(cursor.to_string().as_bytes());
        reply.buffer().extend_from_slice(keys);
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cursor_gives_back_its_position_only_in_its_own_layout() {
        let start = Position::start(7, 10);
        for (shard, own_cursor) in [(0, 0), (10, 0), (3, 1), (9, 16_383 << 39 | 0xf_ffff << 19), (1, 1 << 52)] {
            let position = Position { shard, own_cursor, ..start };
            let cursor = position.cursor().unwrap();
            assert!((1..1 << 53).contains(&cursor));
            assert_eq!(start.at(cursor), position);
            assert_eq!(Position::start(8, 10).at(cursor), Position::start(8, 10));
        }
        assert_eq!(Position { own_cursor: u64::MAX, ..start }.cursor(), None);
    }
}
