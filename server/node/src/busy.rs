//! Serving clients from inside a script that has run for too long.
//!
//! The loop is in the middle of a turn, so nothing here polls, runs cron or writes to the AOF. Each socket is simply
//! tried, and the events that it has raised are still there when the loop next polls.

use std::mem;

use keelkv_commands::{Caller, Engine, Link, LogLevel, ScriptHost};
use keelkv_keyspace::Keyspace;
use keelkv_resp::{MOST_UNAUTHENTICATED_REQUEST_BYTES, Parsed, Progress, parse_request};

use crate::admin::Readiness;
use crate::client::{Conversation, Input};
use crate::clients::ClientKey;
use crate::host::Node;

/// A client whose next request is longer waits for the script to end.
const MOST_INPUT_BYTES: usize = 64 * 1024;
const READ_BYTES: usize = 16 * 1024;

impl ScriptHost for Node {
    fn serve_during_script(&mut self, engine: &mut Engine) {
        self.admin.announce(Readiness::Busy);
        self.run_errands(engine);
        // The loop will meet the same failure, and report it.
        _ = self.accept_clients(engine);
        self.handshakes.note_all();
        self.shake_hands(engine);
        let keys: Vec<_> = self.clients.live().map(|(key, _)| key).collect();
        keys.into_iter().for_each(|key| self.serve_between_instructions(engine, key));
        self.write_replies();
        self.evict_clients();
        self.forget_dropped_replicas();
        // The loop may hold the keys of the others. Clients that retry on new connections must not use up descriptors.
        self.remove_dropped(engine, self.clients.first_newcomer_id);
    }

    fn shut_down_during_script(&mut self, keyspace: &mut Keyspace) {
        self.log.warning("A client asked for a shutdown in the middle of a script, whose writes are dropped");
        self.shut_down_without_data(keyspace);
        // No reply may show those writes.
        let keys: Vec<_> = self.clients.live().map(|(key, _)| key).collect();
        keys.into_iter().for_each(|key| self.drop_client(key));
    }

    fn log(&mut self, level: LogLevel, message: &str) {
        match level {
            LogLevel::Debug => self.log.debug(message),
            LogLevel::Verbose => self.log.verbose(message),
            LogLevel::Notice => self.log.notice(message),
            LogLevel::Warning => self.log.warning(message),
        }
    }
}

impl Node {
    fn serve_between_instructions(&mut self, engine: &mut Engine, key: ClientKey) {
        let client = &mut self.clients.all[key];
        // The script's own client has lent its conversation.
        let is_closing_or_running = client
            .conversation
            .as_ref()
            .is_none_or(|held| held.session.is_closing || held.session.link == Link::Primary);
        if is_closing_or_running || client.is_dropped || client.is_paused() || client.waiter.is_some() {
            return;
        }
        let Input { mut bytes, start, .. } = mem::take(&mut client.input);
        bytes.drain(..start);
        client.is_readable = true;
        match engine.is_stranger(&client.conversation().session) {
            true if bytes.len() < MOST_UNAUTHENTICATED_REQUEST_BYTES => self.read_stranger(key, &mut bytes),
            false if bytes.len() < MOST_INPUT_BYTES => {
                bytes.reserve(READ_BYTES);
                self.read(key, &mut bytes);
            }
            _ => {}
        }
        if bytes.is_empty() {
            self.clients.all[key].input_memory_bytes = 0;
            return;
        }
        let mut conversation = self.lend_conversation(key);
        let start = self.answer_requests(engine, key, &mut conversation, &bytes);
        let client = &mut self.clients.all[key];
        if start < bytes.len() {
            client.input = Input { bytes, start, progress: Progress::default(), has_backlog: true };
        }
        client.input_memory_bytes = client.input.bytes.capacity();
        self.return_conversation(key, conversation);
        self.clients.queue_to_run(key);
    }

    /// Returns how many bytes have been answered. Whatever is malformed or must wait is left for the loop.
    fn answer_requests(&mut self, engine: &mut Engine, key: ClientKey, held: &mut Conversation, bytes: &[u8]) -> usize {
        let mut rest = bytes;
        while !rest.is_empty() && !held.session.is_closing && !held.reply.has_overflowed() && !self.is_shutting_down {
            let (mut words, limits, inline_words) = (Vec::new(), engine.request_limits(&held.session), &mut Vec::new());
            let length = match parse_request(rest, Progress::default(), limits, &mut words) {
                Ok(Parsed::Array { length }) => length,
                Ok(Parsed::Inline { length, words }) => {
                    *inline_words = words;
                    length
                }
                Ok(Parsed::Unfinished(_)) | Err(_) => break,
            };
            words.extend(inline_words.iter().map(Vec::as_slice));
            self.limit_reply(engine, key, held);
            let command = engine.resolve(&mut words);
            let mut caller = Caller { session: &mut held.session, reply: &mut held.reply, host: self };
            if !words.is_empty() && engine.execute(&mut caller, command, &words).is_some() {
                break;
            }
            rest = &rest[length..];
        }
        bytes.len() - rest.len()
    }
}
