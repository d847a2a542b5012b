//! The limit on an admin port's connections.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};

use keelkv_commands::admin::MOST_ADMIN_CONNECTIONS;
use tokio::task::AbortHandle;

/// The tasks that serve connections, oldest first.
#[derive(Default)]
pub struct Roster(Mutex<VecDeque<AbortHandle>>);

impl Roster {
    /// At the limit the oldest goes and not the newest, or idle connections could shut out a probe.
    pub fn admit(&self, connection: AbortHandle) {
        let mut connections = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        connections.retain(|earlier| !earlier.is_finished());
        connections.push_back(connection);
        if connections.len() > MOST_ADMIN_CONNECTIONS {
            connections.pop_front().iter().for_each(AbortHandle::abort);
        }
    }
}
