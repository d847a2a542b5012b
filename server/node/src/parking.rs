//! Clients that run nothing for now: their next write waits for a snapshot or a pause, or their last request for a task.
//!
//! Unlike a blocked client, a parked one is not read, so its requests wait in its socket and cost no memory.

use std::mem;

use keelkv_commands::{Recipient, Task, Wait};

use crate::clients::ClientKey;
use crate::event_loop::EventLoop;

impl EventLoop {
    pub fn park(&mut self, key: ClientKey, wait: &Wait) {
        let clients = &mut self.node.clients;
        clients.all[key].is_parked = true;
        if matches!(wait, Wait::Pause) { &mut clients.paused } else { &mut clients.parked }.push(key);
    }

    /// Call once a turn.
    #[inline]
    pub fn end_pause_if_over(&mut self) {
        if self.node.clients.paused.is_empty() {
            return;
        }
        self.engine.set_time(self.node.clock.now_us());
        let is_over = !self.engine.is_paused() && !self.engine.holds_slots();
        for key in mem::take(&mut self.node.clients.paused) {
            let client = &mut self.node.clients.all[key];
            // A client that has given up does not expect its request to run later.
            if client.has_hung_up {
                self.node.drop_client(key);
            } else if is_over {
                client.is_parked = false;
                self.node.clients.resume(key, self.node.clock.turn);
            } else {
                self.node.clients.paused.push(key);
            }
        }
    }

    /// Each tries its request again, in the order they came.
    pub fn unpark_writers(&mut self) {
        for key in mem::take(&mut self.node.clients.parked) {
            self.node.clients.all[key].is_parked = false;
            self.node.clients.resume(key, self.node.clock.turn);
        }
        self.serve_deferred_waiters();
    }

    pub fn park_for_task(&mut self, key: ClientKey, task: Task) {
        let client = &mut self.node.clients.all[key];
        client.is_parked = true;
        let recipient = Recipient { handle: key, id: client.id };
        self.begin_task(recipient, task);
    }

    /// Returns false if the client's request has not ended yet, so that it cannot be answered.
    pub fn end_task(&mut self, Recipient { handle: key, id }: Recipient, outcome: &Result<(), String>) -> bool {
        let Some(client) = self.node.clients.all.get_mut(key).filter(|client| client.id == id) else { return true };
        let Some(mut conversation) = client.conversation.take() else { return false };
        client.is_parked = false;
        let outcome = outcome.as_ref().map(drop).map_err(String::as_str);
        self.engine.end_task(&mut conversation.session, &mut conversation.reply, outcome);
        self.node.return_conversation(key, conversation);
        self.node.clients.resume(key, self.node.clock.turn);
        true
    }
}
