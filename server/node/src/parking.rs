//! Clients that run nothing for now: their next write waits for a snapshot, or their last request for a task.
//!
//! Unlike a blocked client, a parked one is not read, so its requests wait in its socket and cost no memory.

use std::mem;

use keelkv_commands::Task;

use crate::clients::{ClientHandle, ClientKey};
use crate::event_loop::EventLoop;

impl EventLoop {
    pub fn park_for_snapshot(&mut self, key: ClientKey) {
        self.node.clients.all[key].is_parked = true;
        self.node.clients.parked.push(key);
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
        let handle = ClientHandle { key, id: client.id };
        self.begin_task(handle, task);
    }

    /// Returns false if the client's request has not ended yet, so that it cannot be answered.
    pub fn end_task(&mut self, ClientHandle { key, id }: ClientHandle, outcome: &Result<(), String>) -> bool {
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
