//! From readable sockets to executed commands.
//!
//! Several clients are read, once each, into one buffer. All their requests are parsed in place, the keys of the next
//! few are prefetched together, and only then do they run, in order. So clients that send one request at a time
//! overlap their cache misses just as a pipeline does.

use std::mem;
use std::ops::Range;

use keelkv_commands::{Caller, Command, Link, Wait};
use keelkv_encodings::size_class;
use keelkv_keyspace::Upcoming;
use keelkv_resp::{MOST_UNAUTHENTICATED_REQUEST_BYTES, Parsed, Progress, ProtocolError, parse_request};
use rustix::buffer::spare_capacity;
use rustix::io::Errno;

use crate::client::{Conversation, Input};
use crate::clients::ClientKey;
use crate::event_loop::EventLoop;
use crate::host::Node;
use crate::tls::Portion;

/// A batch runs once it has this many bytes or clients.
const BATCH_BYTES: usize = 4 * 1024;
const BATCH_CLIENTS: usize = 32;
/// The room that a read is given, at least.
const READ_BYTES: usize = 32 * 1024;
pub const SHARED_BUFFER_BYTES: usize = BATCH_BYTES + READ_BYTES;
/// A longer pipeline goes on in the next turn, after the other clients.
const MOST_REQUESTS_A_TURN: usize = 1024;
/// Few, so that the errors for a long pipeline with a wrong password are sent before they fill the output.
const MOST_UNAUTHENTICATED_REQUESTS_A_TURN: usize = 4;
const PREFETCHED_REQUESTS: usize = 32;
const MOST_PREFETCHED_KEYS: usize = 512;

/// One client's bytes in a batch.
struct Delivery {
    client: ClientKey,
    /// Its own buffer, if it had bytes left over. Otherwise they are in the shared one.
    own: Option<Vec<u8>>,
    range: Range<usize>,
    progress: Progress,
}

impl Delivery {
    fn bytes<'a>(&'a self, shared: &'a [u8]) -> &'a [u8] {
        &self.own.as_deref().unwrap_or(shared)[self.range.clone()]
    }
}

/// The requests of every delivery, end to end.
#[derive(Default)]
struct Batch<'a> {
    requests: Vec<Request>,
    words: Vec<&'a [u8]>,
    upcoming: Vec<Upcoming<'a>>,
    /// Requests before this one have been prefetched.
    prefetched: usize,
    /// Among several clients.
    is_shared: bool,
}

struct Request {
    command: Option<&'static Command>,
    words: Range<usize>,
    inline_words: Vec<Vec<u8>>,
    length: usize,
    /// As it was when the batch began, which is good enough for a prefetch.
    database: usize,
}

/// What follows the requests that were parsed, or those that were run.
#[derive(Clone, Copy)]
enum Remainder {
    Unfinished(Progress),
    /// To be parsed afresh, once the requests before it have had their effect.
    Later,
    Malformed(ProtocolError),
}

impl EventLoop {
    /// Reads from every client that has something to run, and runs it.
    pub fn serve_clients(&mut self) {
        let (keys, mut shared) = (mem::take(&mut self.node.clients.to_run), mem::take(&mut self.shared_input));
        self.node.clients.to_run.reserve(keys.len());
        let mut deliveries = Vec::with_capacity(keys.len().min(BATCH_CLIENTS));
        let mut delivered_bytes = 0;
        self.node.clients.note_turn();
        for (index, &key) in keys.iter().enumerate() {
            if let Some(delivery) = self.receive(key, &mut shared) {
                delivered_bytes += delivery.range.len();
                deliveries.push(delivery);
            }
            let all = &self.node.clients.all;
            let is_last = all[key].runs_scripts || keys.get(index + 1).is_none_or(|&next| all[next].runs_scripts);
            if delivered_bytes >= BATCH_BYTES || deliveries.len() == BATCH_CLIENTS || is_last {
                self.run_batch(&mut deliveries, &shared);
                shared.clear();
                delivered_bytes = 0;
            }
        }
        self.shared_input = shared;
    }

    #[inline]
    fn receive(&mut self, key: ClientKey, shared: &mut Vec<u8>) -> Option<Delivery> {
        let client = &mut self.node.clients.all[key];
        client.is_queued_to_run = false;
        if client.is_dropped || client.is_paused() || client.conversation().session.is_closing {
            return None;
        }
        let is_waiting = client.waiter.is_some();
        // It is read into a small buffer of its own, so that no more than that is ever left over.
        let is_stranger = self.engine.is_stranger(&client.conversation().session);
        if client.input.bytes.is_empty() && !is_waiting && !is_stranger {
            let start = shared.len();
            self.node.read(key, shared);
            let (range, progress) = (start..shared.len(), Progress::default());
            return (!range.is_empty()).then_some(Delivery { client: key, own: None, range, progress });
        }
        let mut input = mem::take(&mut client.input);
        // A waiting client is read too, or its going away would not be noticed.
        if client.is_readable && (is_waiting || !input.has_backlog) {
            input.bytes.drain(..mem::take(&mut input.start));
            if is_stranger {
                self.node.read_stranger(key, &mut input.bytes);
            } else {
                if input.bytes.capacity() - input.bytes.len() < READ_BYTES / 2 {
                    input.bytes.reserve_exact(size_class(input.bytes.len() + READ_BYTES) - input.bytes.len());
                }
                self.node.read(key, &mut input.bytes);
            }
            self.node.clients.all[key].input_memory_bytes = input.bytes.capacity();
            self.node.clients.recount(key);
            // Now, since a request that this read has completed would run and be freed before the next check.
            self.node.evict_clients();
        }
        if is_waiting {
            self.keep_input(key, Input { has_backlog: true, ..input });
            return None;
        }
        let range = input.start..input.bytes.len();
        Some(Delivery { client: key, own: Some(input.bytes), range, progress: input.progress })
    }

    fn run_batch(&mut self, deliveries: &mut Vec<Delivery>, shared: &[u8]) {
        let mut batch = Batch::default();
        batch.requests.reserve(2 * PREFETCHED_REQUESTS);
        batch.words.reserve(8 * PREFETCHED_REQUESTS);
        batch.is_shared = deliveries.len() > 1;
        let parsed: Vec<_> = deliveries.iter().map(|delivery| self.parse(delivery, shared, &mut batch)).collect();

        // The words of a huge request are its client's memory, like its bytes.
        let word_bytes = size_class(batch.words.capacity() * size_of::<&[u8]>());
        self.node.clients.memory_bytes += word_bytes;
        let start_us = self.node.clock.now_us();
        self.engine.set_time(start_us);
        let run = |(delivery, (requests, remainder)): (&Delivery, _)| {
            self.run_delivery(delivery.client, delivery.bytes(shared), &mut batch, requests, remainder)
        };
        let outcomes: Vec<_> = deliveries.iter().zip(parsed).map(run).collect();
        self.node.stats.command_us += self.engine.time_us().saturating_sub(start_us);
        drop(batch);
        self.node.clients.memory_bytes -= word_bytes;

        for (delivery, (run_bytes, remainder)) in deliveries.drain(..).zip(outcomes) {
            self.keep_remainder(delivery, shared, run_bytes, remainder);
        }
        self.node.evict_clients();
        self.node.guard_memory_after_reads();
    }

    /// Adds a delivery's whole requests to the batch, and returns which they are.
    #[inline]
    fn parse<'a>(
        &mut self,
        delivery: &'a Delivery,
        shared: &'a [u8],
        batch: &mut Batch<'a>,
    ) -> (Range<usize>, Remainder) {
        let session = &self.node.clients.all[delivery.client].conversation().session;
        let limits = self.engine.request_limits(session);
        let (mut bytes, mut progress, first) = (delivery.bytes(shared), delivery.progress, batch.requests.len());
        let most = if limits.is_authenticated { MOST_REQUESTS_A_TURN } else { MOST_UNAUTHENTICATED_REQUESTS_A_TURN };
        let (has_transaction, mut has_script) = (session.queued_bytes() > 0, false);
        let remainder = loop {
            let (count, first_word) = (batch.requests.len() - first, batch.words.len());
            if bytes.is_empty() || count == most {
                break Remainder::Later;
            }
            let (length, inline_words) = match parse_request(bytes, mem::take(&mut progress), limits, &mut batch.words)
            {
                Ok(Parsed::Array { length }) => (length, Vec::new()),
                Ok(Parsed::Inline { length, words }) => (length, words),
                Ok(Parsed::Unfinished(progress)) => break Remainder::Unfinished(progress),
                // An earlier request, such as `AUTH`, may yet lift the limit that this one is over.
                Err(_) if count > 0 => break Remainder::Later,
                Err(error) => break Remainder::Malformed(error),
            };
            let (words, database) = (first_word..batch.words.len(), session.database);
            // A primary's stream has commands' real names.
            let real = || Command::find(&batch.words[words.clone()]);
            let command = (session.link == Link::Primary).then(real).flatten();
            let command = command.or_else(|| self.engine.resolve(&mut batch.words[words.clone()]));
            has_script |= match inline_words.first() {
                None => command.is_some_and(Command::runs_script),
                Some(name) => self.engine.resolve(&mut [name]).is_some_and(Command::runs_script),
            };
            if has_script && batch.is_shared {
                break Remainder::Later;
            }
            batch.requests.push(Request { command, words, inline_words, length, database });
            bytes = &bytes[length..];
        };
        let client = &mut self.node.clients.all[delivery.client];
        client.runs_scripts = has_script || (client.runs_scripts && has_transaction);
        (first..batch.requests.len(), remainder)
    }

    /// Returns how many bytes of the delivery have run, and what is left.
    #[inline]
    fn run_delivery(
        &mut self,
        key: ClientKey,
        bytes: &[u8],
        batch: &mut Batch,
        requests: Range<usize>,
        remainder: Remainder,
    ) -> (usize, Remainder) {
        let mut conversation = self.node.lend_conversation(key);
        let (mut run_bytes, mut remainder) = (0, remainder);
        for index in requests {
            let client = &self.node.clients.all[key];
            let has_ended = client.is_dropped || conversation.session.is_closing || conversation.reply.has_overflowed();
            if has_ended || client.waiter.is_some() || client.is_parked || self.node.is_shutting_down {
                remainder = Remainder::Later;
                break;
            }
            self.node.clients.set_memory(key, client.measure(&conversation));
            if index >= batch.prefetched {
                self.prefetch(batch, index);
            }
            if !self.run_request(key, &mut conversation, &batch.requests[index], &batch.words, &bytes[run_bytes..]) {
                remainder = Remainder::Later;
                break;
            }
            run_bytes += batch.requests[index].length;
        }
        if let Remainder::Malformed(error) = remainder {
            self.node.log.verbose(format_args!("{error} from client id={}", conversation.session.id));
            self.engine.refuse(&mut conversation.session, &mut conversation.reply, error);
        }
        self.node.return_conversation(key, conversation);
        (run_bytes, remainder)
    }

    fn prefetch(&mut self, batch: &mut Batch, from: usize) {
        batch.prefetched = batch.requests.len().min(from + PREFETCHED_REQUESTS);
        batch.upcoming.clear();
        batch.upcoming.reserve(PREFETCHED_REQUESTS);
        for request in &batch.requests[from..batch.prefetched] {
            if let Some(command) = request.command {
                let words = &batch.words[request.words.clone()];
                command.list_upcoming(words, request.database, MOST_PREFETCHED_KEYS, &mut batch.upcoming);
            }
        }
        // One key alone has nothing to overlap with.
        if batch.upcoming.len() > 1 {
            self.engine.keyspace.prefetch(&batch.upcoming);
        }
    }

    /// Returns false if the request has not started, and stays in the client's input.
    #[inline]
    fn run_request(
        &mut self,
        key: ClientKey,
        conversation: &mut Conversation,
        request: &Request,
        words: &[&[u8]],
        bytes: &[u8],
    ) -> bool {
        let is_from_primary = conversation.session.link == Link::Primary;
        if is_from_primary && self.node.has_failed_to_log() {
            // Its writes would gather in memory. It is tried again each tick.
            self.park(key, &Wait::Snapshot);
            return false;
        }
        let mut inline_words: Vec<&[u8]>;
        let (command, words) = if !request.words.is_empty() {
            (request.command, &words[request.words.clone()])
        } else if !request.inline_words.is_empty() {
            inline_words = request.inline_words.iter().map(Vec::as_slice).collect();
            (self.engine.resolve(&mut inline_words), &inline_words[..])
        } else {
            if is_from_primary {
                self.node.note_applied(&conversation.session, None, &[], &bytes[..request.length]);
            }
            return true;
        };
        if self.engine.evict_ahead(&conversation.session, command, &mut self.node) {
            self.node.write_late_pushes(key, conversation);
        }
        match self.execute(key, conversation, command, words) {
            None => {
                if is_from_primary {
                    self.node.note_applied(&conversation.session, command, words, &bytes[..request.length]);
                }
                self.serve_waiters();
            }
            // No primary sends what could wait, and its stream must not.
            Some(Wait::Keys(_) | Wait::Task(_)) if is_from_primary => self.node.drop_client(key),
            Some(Wait::Keys(wait)) => self.start_waiting(key, conversation.session.database, words, wait),
            Some(Wait::Task(task)) => self.park_for_task(key, task),
            Some(wait @ (Wait::Snapshot | Wait::Pause)) => {
                self.park(key, &wait);
                return false;
            }
        }
        self.review_storage();
        self.node.write_late_pushes(key, conversation);
        self.node.clients.all[key].output.take_if_large(conversation.reply.buffer());
        true
    }

    #[inline]
    pub fn execute(
        &mut self,
        key: ClientKey,
        conversation: &mut Conversation,
        command: Option<&'static Command>,
        words: &[&[u8]],
    ) -> Option<Wait> {
        self.node.limit_reply(&self.engine, key, conversation);
        let before = self.node.before_request(conversation);
        let mut caller =
            Caller { session: &mut conversation.session, reply: &mut conversation.reply, host: &mut self.node };
        let wait = self.engine.execute(&mut caller, command, words);
        if let Some(before) = before {
            self.node.after_request(key, conversation, command, before);
        }
        wait
    }

    #[inline]
    fn keep_remainder(&mut self, delivery: Delivery, shared: &[u8], run_bytes: usize, remainder: Remainder) {
        let rest = delivery.range.start + run_bytes..delivery.range.end;
        let (progress, has_backlog) = match remainder {
            Remainder::Unfinished(progress) => (progress, false),
            _ => (Progress::default(), true),
        };
        let session = &self.node.clients.all[delivery.client].conversation().session;
        let is_small = rest.len() <= MOST_UNAUTHENTICATED_REQUEST_BYTES;
        let input = match delivery.own {
            _ if rest.is_empty() => Input::default(),
            // What is left of a large buffer moves out of it, once that is the cheaper thing to keep, or a
            // stranger's is as small as one request.
            Some(bytes)
                if run_bytes == 0
                    || (rest.len() > bytes.capacity() / 4 && !(is_small && self.engine.is_stranger(session))) =>
            {
                Input { bytes, start: rest.start, progress, has_backlog }
            }
            own => Input { bytes: own.as_deref().unwrap_or(shared)[rest].to_vec(), start: 0, progress, has_backlog },
        };
        self.keep_input(delivery.client, input);
    }

    /// Leaves a client with what it has not run, and sees that it gets another turn if it needs one.
    #[inline]
    fn keep_input(&mut self, key: ClientKey, input: Input) {
        let client = &mut self.node.clients.all[key];
        client.input = if input.unread_bytes() == 0 { Input::default() } else { input };
        client.input_memory_bytes = client.input.bytes.capacity();
        let is_from_primary = client.conversation().session.link == Link::Primary;
        let held_bytes = client.input.unread_bytes() + client.conversation().session.queued_bytes();
        if client.is_readable || (client.input.has_backlog && client.waiter.is_none()) {
            self.node.clients.queue_to_run(key);
        }
        self.node.clients.recount(key);
        if held_bytes as u64 > self.node.config.client_query_buffer_limit && !is_from_primary {
            self.node.stats.input_limit_disconnections += 1;
            self.node.expel(key, "its requests are over client-query-buffer-limit");
        }
    }
}

impl Node {
    /// One small read from a client that has not authenticated. Over TLS it is a record, which may have 16 KB.
    pub fn read_stranger(&mut self, key: ClientKey, buffer: &mut Vec<u8>) {
        buffer.reserve_exact(MOST_UNAUTHENTICATED_REQUEST_BYTES.saturating_sub(buffer.len()).max(1));
        match self.clients.all[key].tls {
            Some(_) => self.read_encrypted(key, buffer, Portion::WholeRecord),
            None => self.read(key, buffer),
        }
    }

    /// One read, into the spare capacity of `buffer`.
    #[inline]
    pub fn read(&mut self, key: ClientKey, buffer: &mut Vec<u8>) {
        let client = &mut self.clients.all[key];
        if !client.is_readable {
            return;
        }
        if client.tls.is_some() {
            return self.read_encrypted(key, buffer, Portion::Any);
        }
        match rustix::net::recv(&client.socket, spare_capacity(buffer), rustix::net::RecvFlags::empty()) {
            Ok((0, _)) if client.waiter.is_none() => {
                // It may have closed only its own side, and still want its replies.
                client.conversation().session.is_closing = true;
                self.clients.queue_to_write(key);
            }
            Ok((bytes @ 1.., _)) => {
                client.is_readable = buffer.len() == buffer.capacity() || client.has_hung_up;
                (client.active_at, client.read_at) = (self.clock.turn, self.clock.turn);
                client.bytes_received += bytes as u64;
                self.stats.bytes_received += bytes as u64;
                self.stats.reads += 1;
            }
            Err(Errno::AGAIN) => client.is_readable = false,
            Ok(_) | Err(_) => self.drop_client(key),
        }
    }
}
