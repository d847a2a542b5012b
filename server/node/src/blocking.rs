//! Clients whose command is waiting for a key. When the key can serve it, the command simply runs again.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::time::{Duration, Instant};

use keelkv_commands::{Command, KeyWait, Request, Unblocking, Wait};
use keelkv_encodings::size_class;
use keelkv_keyspace::Ticket;

use crate::clients::ClientKey;
use crate::event_loop::EventLoop;

pub struct Waiter {
    request: Request,
    database: usize,
    wait: KeyWait,
    ticket: Ticket,
    deadline: Option<Instant>,
    pub memory_bytes: usize,
}

impl Waiter {
    pub fn first_key(&self) -> Option<&[u8]> {
        self.wait.keys.first().map(|key| &**key)
    }
}

#[derive(Default)]
pub struct Waiters {
    clients: BTreeMap<Ticket, ClientKey>,
    deadlines: BTreeSet<(Instant, Ticket)>,
    /// By `CLIENT UNBLOCK`, to be answered once that command has ended.
    interrupted: Vec<(ClientKey, Unblocking)>,
    /// Keys that are ready, but whose next waiter would write a value that a snapshot has.
    deferred: BTreeSet<(usize, Box<[u8]>)>,
    /// How many waiters have to hear if each of these keys goes.
    needed_keys: BTreeMap<(usize, Box<[u8]>), usize>,
    last_ticket: u64,
}

impl Waiters {
    pub fn count(&self) -> usize {
        self.clients.len()
    }

    pub fn count_with_deadline(&self) -> usize {
        self.deadlines.len()
    }

    pub fn needed_key_count(&self) -> usize {
        self.needed_keys.len()
    }

    fn is_needed(&self, database: usize, key: &[u8]) -> bool {
        !self.needed_keys.is_empty() && self.needed_keys.contains_key(&(database, key.into()))
    }

    fn stop_needing(&mut self, database: usize, key: &[u8]) {
        if let Entry::Occupied(mut waiters) = self.needed_keys.entry((database, key.into())) {
            *waiters.get_mut() -= 1;
            if *waiters.get() == 0 {
                waiters.remove();
            }
        }
    }

    #[inline]
    pub fn next_deadline(&self) -> Option<Instant> {
        self.deadlines.first().map(|&(deadline, _)| deadline)
    }

    pub fn interrupt_all(&mut self, how: Unblocking) {
        self.interrupted = self.clients.values().map(|&key| (key, how)).collect();
    }

    /// Returns false if the client has been interrupted already.
    pub fn interrupt(&mut self, key: ClientKey, how: Unblocking) -> bool {
        let is_new = self.interrupted.iter().all(|interrupted| interrupted.0 != key);
        self.interrupted.extend(is_new.then_some((key, how)));
        is_new
    }
}

impl EventLoop {
    pub fn start_waiting(&mut self, key: ClientKey, database: usize, words: &[&[u8]], mut wait: KeyWait) {
        self.node.waiters.last_ticket += 1;
        let ticket = Ticket(self.node.waiters.last_ticket);
        let request = wait.request.take().unwrap_or_else(|| Request::copy(words));
        let deadline =
            wait.timeout_ms.and_then(|timeout_ms| Instant::now().checked_add(Duration::from_millis(timeout_ms)));
        self.join_lines(key, Box::new(Waiter { request, database, wait, ticket, deadline, memory_bytes: 0 }));
    }

    fn join_lines(&mut self, key: ClientKey, mut waiter: Box<Waiter>) {
        let Waiter { database, ticket, deadline, .. } = *waiter;
        self.node.waiters.clients.insert(ticket, key);
        self.node.waiters.deadlines.extend(deadline.map(|deadline| (deadline, ticket)));
        waiter.memory_bytes = size_of::<Waiter>() + waiter.request.memory_bytes();
        for awaited in &waiter.wait.keys {
            let line_bytes = self.engine.keyspace.start_waiting(database, awaited, ticket);
            waiter.memory_bytes += size_of_val(awaited) + size_class(awaited.len()) + line_bytes;
            if waiter.wait.needs_keys {
                *self.node.waiters.needed_keys.entry((database, awaited.clone())).or_default() += 1;
                waiter.memory_bytes += size_class(awaited.len());
            }
        }
        self.node.clients.all[key].waiter = Some(waiter);
    }

    pub fn stop_waiting(&mut self, key: ClientKey) -> Option<Box<Waiter>> {
        let waiter = self.node.clients.all[key].waiter.take()?;
        let Waiter { database, ticket, deadline, .. } = *waiter;
        self.node.waiters.clients.remove(&ticket);
        if let Some(deadline) = deadline {
            self.node.waiters.deadlines.remove(&(deadline, ticket));
        }
        waiter.wait.keys.iter().for_each(|awaited| self.engine.keyspace.stop_waiting(database, awaited, ticket));
        if waiter.wait.needs_keys {
            waiter.wait.keys.iter().for_each(|awaited| self.node.waiters.stop_needing(database, awaited));
        }
        // Waiting is not idling: `timeout` must not close the client before its reply is written.
        self.node.clients.all[key].active_at = self.node.clock.turn;
        // What it sent behind the blocking command can run now.
        self.node.clients.queue_to_run(key);
        Some(waiter)
    }

    /// Call after each command, so that no other can take what a waiting client is due.
    #[inline]
    pub fn serve_waiters(&mut self) {
        if self.node.waiters.clients.is_empty() {
            return;
        }
        for (key, how) in mem::take(&mut self.node.waiters.interrupted) {
            // It may have ended otherwise since.
            if self.node.clients.all.get(key).is_some_and(|client| client.waiter.is_some()) {
                self.end_wait(key, how);
            }
        }
        while !self.node.storage.is_loading()
            && let Some((database, key)) = self.engine.keyspace.take_ready_key()
        {
            self.serve_line(database, &key);
        }
    }

    pub fn serve_deferred_waiters(&mut self) {
        if !self.node.waiters.deferred.is_empty() && !self.node.storage.is_loading() {
            self.engine.set_time(self.node.clock.now_us());
            mem::take(&mut self.node.waiters.deferred)
                .iter()
                .for_each(|(database, key)| self.serve_line(*database, key));
            self.serve_waiters();
        }
    }

    /// Serves those who wait for one key, oldest first, for as long as it lasts. Those who need it hear if it goes.
    fn serve_line(&mut self, database: usize, awaited: &[u8]) {
        let mut from = Ticket(0);
        while let Some(ticket) = self.engine.keyspace.next_waiter(database, awaited, from)
            && let held = self.engine.keyspace.db(database).peek(awaited).map(|value| value.value_type())
            && (held.is_some() || self.node.waiters.is_needed(database, awaited))
        {
            from = Ticket(ticket.0 + 1);
            let key = self.node.waiters.clients[&ticket];
            let client = &self.node.clients.all[key];
            // What is popped for a client that has gone would be lost.
            let is_there = !client.is_dropped && !client.has_hung_up;
            let wait = client.waiter.as_ref().map(|waiter| &waiter.wait);
            let is_served = is_there && wait.is_some_and(|wait| wait.needs_keys || Some(wait.value_type) == held);
            if is_served && matches!(self.run_again(key), Some(Wait::Snapshot | Wait::Pause)) {
                self.node.waiters.deferred.insert((database, awaited.into()));
                return;
            }
        }
    }

    fn run_again(&mut self, key: ClientKey) -> Option<Wait> {
        let waiter = self.stop_waiting(key)?;
        let (words, mut conversation) = (waiter.request.words(), self.node.lend_conversation(key));
        let wait = self.execute(key, &mut conversation, Command::find(&words), &words);
        // The key can expire or be evicted just as the command starts, and a stream can have nothing for this reader.
        // The client keeps its place and its deadline.
        if wait.is_some() {
            self.join_lines(key, waiter);
        }
        self.node.return_conversation(key, conversation);
        wait
    }

    #[inline]
    pub fn time_out_waiters(&mut self) {
        while let Some(&(deadline, ticket)) = self.node.waiters.deadlines.first()
            && deadline <= self.node.clock.turn
        {
            self.end_wait(self.node.waiters.clients[&ticket], Unblocking::TimedOut);
        }
    }

    pub fn redirect_waiter(&mut self, key: ClientKey, error: String) {
        self.stop_waiting(key);
        let mut conversation = self.node.lend_conversation(key);
        self.engine.redirect_wait(&mut conversation.session, &mut conversation.reply, error);
        self.node.return_conversation(key, conversation);
    }

    fn end_wait(&mut self, key: ClientKey, how: Unblocking) {
        self.stop_waiting(key);
        let mut conversation = self.node.lend_conversation(key);
        self.engine.end_wait(&mut conversation.session, &mut conversation.reply, how);
        self.node.return_conversation(key, conversation);
    }
}
