//! Moving every deadline, so that restored keys have the time left that they had.

use keelkv_encodings::{Cursor, Item};

use crate::Keyspace;

const KEYS_A_STEP: usize = 1024;

impl Keyspace {
    /// For while deadlines are not [obeyed](Self::obeys_deadlines).
    pub fn postpone_deadlines(&mut self, by_ms: u64) {
        // The walk would pass over hidden slots.
        let hidden = self.hidden_slots.clone().unwrap_or_default();
        self.hide_slots(|_| false);
        let timed = self.summaries().filter(|it| it.keys_with_deadline + it.keys_with_field_deadlines > 0);
        for index in timed.map(|database| database.index).collect::<Vec<_>>() {
            let mut cursor = Some(Cursor::START);
            while let Some(at) = cursor {
                let (next, entries) = self.look_through(index, at, KEYS_A_STEP);
                let timed = entries.into_iter().filter(|entry| entry.deadline_ms().is_some() || entry.is_marked());
                let timed: Vec<_> = timed.map(|it| (it.key().to_vec(), it.deadline_ms(), it.is_marked())).collect();
                for (key, deadline_ms, has_field_deadlines) in timed {
                    if let Some(deadline_ms) = deadline_ms {
                        self.db(index).set_deadline(&key, later(deadline_ms, by_ms));
                    }
                    if has_field_deadlines {
                        self.postpone_fields(index, &key, by_ms);
                    }
                }
                cursor = (next != Cursor::START).then_some(next);
            }
        }
        self.hide_slots(|slot| hidden.contains(slot));
    }

    fn postpone_fields(&mut self, index: usize, key: &[u8], by_ms: u64) {
        // Only a hash is marked.
        _ = self.db(index).edit_hash(key, |hash| {
            let timed = hash.view().fields().filter_map(|field| Some((field.name.to_vec(), field.deadline_ms?)));
            for (name, deadline_ms) in timed.collect::<Vec<_>>() {
                hash.set_deadline(&name, Some(later(deadline_ms, by_ms)));
            }
        });
    }
}

fn later(deadline_ms: u64, by_ms: u64) -> u64 {
    deadline_ms.saturating_add(by_ms).min(i64::MAX as u64)
}
