//! Reading from clients, and writing to them.

use std::mem;
use std::time::Duration;

use keelkv_config::OutputBufferLimit;
use keelkv_node::plumbing::{Portion, Written};
use mio::event::Event;

use crate::client::{ClientKey, Stage};
use crate::event_loop::Proxy;
use crate::wire::{READ_BYTES, trim};

/// Of input, and of output, for a client that has not been admitted.
const MOST_STRANGER_BYTES: usize = 64 * 1024;
/// How long replies wait for those of the same pipeline that other nodes still owe.
const HOLD: Duration = Duration::from_millis(2);
const MOST_HELD_BYTES: usize = 16 * 1024;

impl Proxy {
    #[inline]
    pub fn note_client(&mut self, key: ClientKey, event: &Event) {
        let Some(client) = self.clients.get_mut(key) else { return };
        if client.wire.note(event) || client.wire.is_readable {
            self.queue_to_run(key);
        }
    }

    /// Its replies are written after it has run.
    #[inline]
    pub fn queue_to_run(&mut self, key: ClientKey) {
        if self.clients.get_mut(key).is_some_and(|client| !mem::replace(&mut client.is_queued_to_run, true)) {
            self.clients_to_run.push(key);
        }
    }

    pub fn serve_clients(&mut self) {
        let count = self.clients_to_run.len();
        for position in 0..count {
            let key = self.clients_to_run[position];
            let Some(client) = self.clients.get_mut(key).filter(|client| !client.is_dropped) else { continue };
            client.is_queued_to_run = false;
            if client.stage == Stage::Handshake && !self.shake_hands(key) {
                continue;
            }
            self.serve(key);
            if !mem::replace(&mut self.clients[key].is_queued_to_write, true) {
                self.clients_to_write.push(key);
            }
        }
        self.clients_to_run.drain(..count);
    }

    fn serve(&mut self, key: ClientKey) {
        if self.clients[key].recovery.is_some() {
            self.retry_if_due(key);
        }
        self.drop_if_blocked_in_vain(key);
        if !self.clients[key].is_starved {
            self.dispatch_own_input(key);
        }
        if self.wants_input(key) {
            self.read(key);
            if self.wants_input(key) {
                self.queue_to_run(key);
            }
        }
        let client = &mut self.clients[key];
        client.is_ending |= self.stopping.is_some();
        if client.first_turn >= client.batch_end && client.unsent_bytes() == 0 {
            client.batch_end = client.next_turn();
        }
    }

    /// Otherwise a node could give it an element that nobody reads.
    pub fn drop_if_blocked_in_vain(&mut self, key: ClientKey) {
        let client = &self.clients[key];
        if client.is_blocked && !client.places.is_empty() && (client.wire.has_hung_up || self.stopping.is_some()) {
            self.drop_client(key, "it is blocked, and its connection is ending");
        }
    }

    /// One that waits for the nodes is not read, and TCP holds it back. One that does not take its replies is read
    /// on, since many clients write a whole pipeline first, but not while it is unknown whose limits it is under.
    fn wants_input(&self, key: ClientKey) -> bool {
        let client = &self.clients[key];
        let is_read_on = client.wire.is_full && client.stage != Stage::Unchecked;
        client.wire.is_readable && !client.is_ending && (client.is_starved || is_read_on)
    }

    fn read(&mut self, key: ClientKey) {
        let client = &mut self.clients[key];
        let portion = if client.login().is_some() { Portion::Any } else { Portion::WholeRecord };
        let shares = client.input.is_empty();
        match client.wire.read(if shares { &mut self.shared_input } else { &mut client.input }, portion) {
            Ok(is_open) => (client.is_ending, client.active_at) = (!is_open, self.now),
            Err(error) => {
                self.shared_input.clear();
                return self.drop_client(key, error);
            }
        }
        if shares {
            let mut input = mem::take(&mut self.shared_input);
            let dispatched_bytes = self.dispatch(key, &input);
            self.clients[key].input.extend_from_slice(&input[dispatched_bytes..]);
            input.clear();
            self.shared_input = input;
        } else {
            self.dispatch_own_input(key);
        }
        self.limit_input(key);
    }

    fn dispatch_own_input(&mut self, key: ClientKey) {
        let client = &mut self.clients[key];
        let (mut input, start) = (mem::take(&mut client.input), client.dispatched_bytes);
        let mut end = start + self.dispatch(key, &input[start..]);
        // Moving less than has been dispatched keeps a long backlog's cost linear.
        if end >= input.len() - end {
            input.drain(..mem::take(&mut end));
            trim(&mut input, 4 * READ_BYTES);
        }
        let client = &mut self.clients[key];
        (client.input, client.dispatched_bytes) = (input, end);
    }

    fn limit_input(&mut self, key: ClientKey) {
        let client = &self.clients[key];
        let queued_bytes = client.transaction.as_ref().map_or(0, |transaction| transaction.queued_bytes());
        let bytes = client.input.len() - client.dispatched_bytes + queued_bytes;
        if bytes as u64 > self.config.client_query_buffer_limit {
            self.drop_client_over_limit(key, "client-query-buffer-limit");
        } else if client.stage == Stage::Stranger && client.wire.is_full && bytes > MOST_STRANGER_BYTES {
            self.drop_client_over_limit(key, "the limit on a stranger's input");
        }
    }

    pub fn output_limit(&self, key: ClientKey) -> OutputBufferLimit {
        let (client, limits) = (&self.clients[key], &self.config.client_output_buffer_limit);
        match client.login() {
            None => OutputBufferLimit { hard_bytes: MOST_STRANGER_BYTES as u64, ..OutputBufferLimit::default() },
            Some(_) if client.subscriptions.is_some() => limits.pubsub,
            Some(_) => limits.normal,
        }
    }

    /// `coming_bytes` are of a reply that is still on its link. Returns whether the client is within its limit.
    #[inline]
    pub fn limit_output(&mut self, key: ClientKey, coming_bytes: usize) -> bool {
        let client = &self.clients[key];
        let bytes = client.unsent_bytes() + client.early_bytes + coming_bytes;
        let is_over = bytes > READ_BYTES && (1..bytes as u64).contains(&self.output_limit(key).hard_bytes);
        if is_over {
            self.drop_client_over_limit(key, "client-output-buffer-limit");
        }
        !is_over
    }

    pub fn write_clients(&mut self) {
        while let Some(key) = self.clients_to_write.pop() {
            let Some(client) = self.clients.get_mut(key).filter(|client| !client.is_dropped) else { continue };
            client.is_queued_to_write = false;
            if client.first_turn >= client.batch_end || !(1..MOST_HELD_BYTES).contains(&client.unsent_bytes()) {
                self.write(key);
            } else if client.held_until.is_none() {
                client.held_until = Some(self.now + HOLD);
                self.held_clients.push_back((self.now + HOLD, key));
            }
        }
        while let Some(&(until, key)) = self.held_clients.front() {
            if self.clients.get(key).is_some_and(|client| client.held_until == Some(until) && !client.is_dropped) {
                if until > self.now {
                    return;
                }
                self.write(key);
            }
            self.held_clients.pop_front();
        }
    }

    fn write(&mut self, key: ClientKey) {
        let client = &mut self.clients[key];
        client.held_until = None;
        let has_unsent = client.unsent_bytes() > 0 || client.wire.tls.as_ref().is_some_and(|tls| tls.has_unsent());
        if has_unsent && !client.wire.is_full {
            let (socket, buffer) = (&client.wire.socket, client.reply.buffer());
            let written = match &mut client.wire.tls {
                Some(channel) => client.output.write_encrypted(channel, socket, buffer),
                None => client.output.write(socket, buffer),
            };
            let written = match written {
                Ok((_, written)) => written,
                Err(error) => return self.drop_client(key, error),
            };
            client.wire.is_full = written == Written::SocketFull;
            (client.active_at, client.batch_end) = (self.now, client.next_turn());
            // Its requests may have been waiting for room, or may now have to be read on.
            if written == Written::Share || !client.is_starved || client.wire.is_readable && !client.is_ending {
                self.queue_to_run(key);
            }
        }
        let client = &self.clients[key];
        let is_answered = (client.is_starved || client.is_dismissed) && client.places.is_empty();
        if client.is_ending && is_answered && client.unsent_bytes() == 0 && !client.wire.is_full {
            self.drop_client(key, "its connection has ended");
        } else {
            self.limit_output(key, 0);
        }
    }
}
