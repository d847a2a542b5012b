//! The admin API's answers that wait, as replies to reads [do](crate::holding), until every write that they could show
//! is settled.

use std::mem;

use keelkv_commands::admin::{Delivery, MOST_ADMIN_CONNECTIONS, Refusal};

use crate::holding::Reach;

const UNCOMMITTED: &str = "The answer could show a write that is not known to be committed";

#[derive(Default)]
pub struct HeldAnswers(Vec<(Reach, Delivery)>);

impl HeldAnswers {
    pub fn hold(&mut self, awaited: Reach, settled: Reach, delivery: Delivery) {
        if awaited.is_within(settled) {
            delivery(Ok(()));
        } else if self.0.len() < MOST_ADMIN_CONNECTIONS {
            self.0.push((awaited, delivery));
        } else {
            delivery(Err(Refusal::Unavailable(format!("{MOST_ADMIN_CONNECTIONS} answers wait for writes already"))));
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn release(&mut self, settled: Reach) {
        self.0.extract_if(.., |(awaited, _)| awaited.is_within(settled)).for_each(|(_, delivery)| delivery(Ok(())));
    }

    /// Refuses those that wait for a commit. The rest forget their offset, since the stream may be about to change.
    pub fn abandon_uncommitted(&mut self, committed_offset: u64) {
        let doubtful = self.0.extract_if(.., |(awaited, _)| mem::take(&mut awaited.streamed) > committed_offset);
        doubtful.for_each(|(_, delivery)| delivery(Err(Refusal::Unavailable(UNCOMMITTED.to_owned()))));
    }

    /// The AOF will have no more than this, and reads go on regardless.
    pub fn stop_awaiting_log(&mut self, safe_offset: u64) {
        self.0.iter_mut().for_each(|(awaited, _)| awaited.logged = safe_offset.min(awaited.logged));
    }
}
