//! Running a request: the checks before its handler, and the accounts after.

use std::time::Duration;

use keelkv_encodings::MOST_STRING_BYTES;
use keelkv_keyspace::Keyspace;
use keelkv_resp::{Limits, ProtocolError, ReplyWriter};
use keelkv_topology::cluster::Slots;

use crate::acl::{self, Acl, Context};
use crate::audience::Audience;
use crate::call::{Call, Wait};
use crate::command_log::CommandLog;
use crate::databases::Selection;
use crate::error::excerpt;
use crate::import::UsualExpiry;
use crate::memory_limit::MemoryLimit;
use crate::pause::Pause;
use crate::prelude::*;
use crate::scripting::{self, Scripts};
use crate::session::ReplyMode;
use crate::stats::Stats;
use crate::{
    CommandNames, Copies, Host, LatencyEvent, Link, Peer, Session, Settings, Unblocking, cluster, transactions,
};

const NOT_AUTHENTICATED: CommandError = CommandError::coded("NOAUTH Authentication required.");

/// The data, and everything else that commands share.
pub struct Engine {
    pub keyspace: Keyspace,
    pub(crate) server: Server,
}

pub(crate) struct Server {
    pub settings: Settings,
    pub database_count: usize,
    pub acl: Acl,
    pub names: CommandNames,
    pub stats: Stats,
    pub command_logs: [CommandLog; 3],
    pub memory_limit: MemoryLimit,
    pub audience: Audience,
    pub pause: Option<Pause>,
    pub expires_actively: bool,
    pub scripts: Scripts,
    pub is_loading: bool,
    pub write_refusal: Option<String>,
    pub read_refusal: Option<&'static str>,
    pub is_passive: bool,
    pub evicts: bool,
    pub held_slots: Option<Slots>,
    /// When the last command ended, which is when the next starts: one reading of the clock serves both.
    pub clock_us: u64,
}

/// How things stand with the disk and with other servers.
#[derive(Clone, Debug, Default)]
pub struct Condition {
    pub is_loading: bool,
    /// Whether anything reads the effects.
    pub logs_effects: bool,
    /// The error for every write.
    pub write_refusal: Option<String>,
    /// The error for every command that needs current data.
    pub read_refusal: Option<&'static str>,
    /// Another server says when each key expires, or none may.
    pub is_passive: bool,
    /// The same goes for eviction.
    pub ignores_maxmemory: bool,
    /// Why writes are to wait, as `INFO` words it.
    pub pause_reason: Option<&'static str>,
    /// Those that are being handed over, whose requests are to wait.
    pub held_slots: Option<Slots>,
}

/// The client that a request is from, and the host that it came through.
pub struct Caller<'a> {
    pub session: &'a mut Session,
    pub reply: &'a mut ReplyWriter,
    pub host: &'a mut dyn Host,
}

impl Engine {
    pub fn new(databases: usize, settings: Settings) -> Self {
        let new_keyspace = if settings.cluster.is_enabled { Keyspace::with_slots } else { Keyspace::new };
        let (mut keyspace, mut audience) = (new_keyspace(databases, settings.keyspace.clone()), Audience::default());
        audience.obey(&settings, &mut keyspace);
        Self {
            keyspace,
            server: Server {
                memory_limit: MemoryLimit::new(settings.maxmemory_bytes),
                acl: Acl::new(settings.password.as_deref()),
                names: CommandNames::default(),
                settings,
                database_count: databases,
                stats: Stats::default(),
                command_logs: Default::default(),
                audience,
                pause: None,
                expires_actively: true,
                scripts: Scripts::default(),
                is_loading: false,
                write_refusal: None,
                read_refusal: None,
                is_passive: false,
                evicts: true,
                held_slots: None,
                clock_us: 0,
            },
        }
    }

    /// Call this before each batch of requests or slice of background work.
    #[inline]
    pub fn set_time(&mut self, now_us: u64) {
        self.server.clock_us = now_us;
        self.keyspace.now_ms = now_us / 1000;
    }

    /// When the last command ended.
    #[inline]
    pub fn time_us(&self) -> u64 {
        self.server.clock_us
    }

    pub fn expires_actively(&self) -> bool {
        self.server.expires_actively && !self.server.is_loading && self.server.pause.is_none()
    }

    /// Does a little of that. Returns whether nothing more is due.
    pub fn expire_step(&mut self) -> bool {
        self.keyspace.expire_own_step()
            && (self.server.is_passive || self.server.is_importing() || self.keyspace.expire_step())
    }

    pub fn set_condition(&mut self, condition: Condition) {
        self.keyspace.reports_removals = condition.logs_effects;
        self.keyspace.obeys_deadlines = !condition.is_loading;
        (self.server.is_loading, self.server.write_refusal) = (condition.is_loading, condition.write_refusal);
        (self.server.read_refusal, self.server.is_passive) = (condition.read_refusal, condition.is_passive);
        (self.server.evicts, self.server.held_slots) = (!condition.ignores_maxmemory, condition.held_slots);
        self.pause_for(condition.pause_reason);
    }

    /// Logs and frees the keys that have expired or been evicted between requests.
    #[inline]
    pub fn clear_away(&mut self, host: &mut dyn Host) {
        self.log_removals(host);
        self.server.audience.finish(&mut self.keyspace, host);
        host.free_garbage(&mut self.keyspace);
    }

    #[inline]
    fn log_removals(&mut self, host: &mut dyn Host) {
        if self.keyspace.has_removals() {
            host.effects().add_removals(&mut self.keyspace);
        }
    }

    pub fn commands_processed(&self) -> u64 {
        self.server.stats.commands_processed
    }

    pub fn open_session(&self, id: u64, peer: Peer) -> Session {
        Session::new(id, peer, self.server.acl.default_account(), self.server.acl.is_open)
    }

    /// For the connection to a primary, whose stream has `database` selected.
    pub fn open_primary_session(&self, id: u64, peer: Peer, database: usize) -> Session {
        let mut session = Session::new(id, peer, acl::Account::unlisted(), true);
        (session.link, session.reply_mode) = (Link::Primary, ReplyMode::Off);
        (session.database, session.is_never_evicted) = (database, true);
        session
    }

    pub fn close_session(&mut self, session: &mut Session) {
        transactions::end(session, &mut self.keyspace);
        self.server.audience.forget(session, &mut self.keyspace);
    }

    #[inline]
    pub fn request_limits(&self, session: &Session) -> Limits {
        let bulk_bytes = if session.is_copying() { MOST_STRING_BYTES } else { self.server.settings.bulk_bytes };
        Limits { bulk_bytes, is_authenticated: self.server.admits(session) }
    }

    /// Runs or queues a request, for which [`Self::resolve`] gave `command`. If it must wait, it has not replied.
    #[inline]
    pub fn execute(&mut self, caller: &mut Caller, command: Option<&'static Command>, words: &[&[u8]]) -> Option<Wait> {
        if self.server.pause.is_some() && self.must_wait_for_pause(caller, command, words) {
            return Some(Wait::Pause);
        }
        if self.holds_slots() && command.is_some_and(|command| self.must_wait_for_handover(caller, command, words)) {
            return Some(Wait::Pause);
        }
        if self.keyspace.has_snapshot()
            && command.is_some_and(|command| self.must_wait_for_snapshot(caller, command, words))
        {
            return Some(Wait::Snapshot);
        }
        let (start, earlier_bytes) = (caller.reply.mark(), caller.reply.bytes().len());
        caller.session.reply_mode = match caller.session.reply_mode {
            ReplyMode::SkipNext => ReplyMode::SkipThis,
            ReplyMode::SkipThis => ReplyMode::On,
            lasting => lasting,
        };
        caller.session.last_command = command;
        // A busy script's time and effects are not another client's to change.
        let is_amid_script = self.server.scripts.is_running();
        if !is_amid_script {
            self.keyspace.now_ms = self.server.clock_us / 1000;
        }
        let (mut wait, earlier_errors) = (None, self.server.stats.error_count);
        match self.admit(caller, command, words) {
            Ok(command) if transactions::queue(caller.session, command, words) => caller.reply.status("QUEUED"),
            Ok(command) => wait = run(&mut self.keyspace, &mut self.server, caller, command, words, true),
            Err(error) => self.reject(caller, command, error),
        }
        if caller.session.import.is_some() {
            let failure_from = (self.server.stats.error_count != earlier_errors).then_some(earlier_bytes);
            if !cluster::keeps_reply_to_import(caller, command, failure_from) {
                caller.reply.rewind(start);
            }
        } else if caller.session.reply_mode != ReplyMode::On {
            if caller.session.link == Link::Primary {
                warn_if_failed(caller.host, &caller.reply.bytes()[earlier_bytes..], words);
            }
            caller.reply.rewind(start);
            if wait.is_some() && caller.session.reply_mode == ReplyMode::SkipThis {
                // The reply to skip comes when the command runs again.
                caller.session.reply_mode = ReplyMode::SkipNext;
            }
        }
        if self.keyspace.reports_removals && !is_amid_script {
            caller.host.effects().end_unit();
        }
        caller.session.is_waiting = matches!(wait, Some(Wait::Keys(_)));
        if caller.session.is_asking && caller.session.transaction.is_none() && wait.is_none() {
            caller.session.is_asking = command.is_some_and(|command| command.name == "asking");
        }
        if caller.session.has_caching_choice && caller.session.transaction.is_none() {
            caller.session.has_caching_choice = command.is_some_and(|command| command.name.starts_with("client|"));
        }
        self.server.audience.finish(&mut self.keyspace, caller.host);
        caller.host.free_garbage(&mut self.keyspace);
        wait
    }

    #[inline]
    fn admit(
        &mut self,
        caller: &mut Caller,
        command: Option<&'static Command>,
        words: &[&[u8]],
    ) -> Outcome<&'static Command> {
        let command = command.ok_or_else(|| unknown(&self.server, caller, words))?;
        if !self.server.admits(caller.session) && !command.flags.contains(NO_AUTH) {
            return Err(NOT_AUTHENTICATED);
        }
        if !command.accepts_count(words.len()) {
            return Err(CommandError::wrong_arity(command.name));
        }
        let context = if caller.session.transaction.is_some() { Context::Transaction } else { Context::Request };
        acl::check(&mut self.server, caller, command, words, context)
            .map_err(|denial| denial.at_request(&caller.session.account.name, command, words))?;
        if caller.session.link == Link::Primary {
            // It has succeeded there, and must here.
            self.server.scripts.is_out_of_memory = false;
            return Ok(command);
        }
        if caller.session.is_listening() {
            admit_listener(caller, command)?;
        }
        let mut flags = command.flags;
        if let Some(transaction) = &caller.session.transaction {
            if flags.contains(NO_MULTI) {
                return Err(transactions::not_allowed(command));
            }
            if command.name == "exec" {
                flags |= transaction.flags;
            }
        }
        if self.server.scripts.is_running() {
            return scripting::admit_while_busy(&self.server, command);
        }
        if self.server.is_loading {
            return self.admit_while_loading(caller, command);
        }
        if self.server.settings.cluster.is_enabled {
            self.admit_to_cluster(caller, command, words)?;
        }
        if let Some(refusal) = &self.server.write_refusal
            && (flags.contains(Flags::WRITE) || runs_writing_script(&self.server, caller.session, command))
        {
            return Err(self.server.refuse_write(refusal, caller.session));
        }
        if let Some(refusal) = self.server.read_refusal
            && needs_current_data(caller.session, command)
        {
            return Err(CommandError::coded(refusal));
        }
        let may_grow = flags.contains(DENYOOM);
        let has_room = self.server.pause.is_some()
            || !self.server.evicts
            || self.server.make_room(&mut self.keyspace, caller.host, may_grow || command.runs_script());
        self.server.scripts.is_out_of_memory = !has_room;
        self.log_removals(caller.host);
        if has_room || !may_grow { Ok(command) } else { Err(CommandError::OUT_OF_MEMORY) }
    }

    #[cold]
    fn admit_while_loading(&self, caller: &Caller, command: &'static Command) -> Outcome<&'static Command> {
        let transaction = caller.session.transaction.iter().filter(|_| command.name == "exec");
        let mut commands =
            transaction.flat_map(|transaction| &transaction.queued).map(|queued| queued.0).chain([command]);
        match commands.all(|command| command.flags.contains(LOADING)) {
            true => Ok(command),
            false => Err(CommandError::LOADING),
        }
    }

    #[cold]
    fn reject(&mut self, caller: &mut Caller, command: Option<&'static Command>, mut error: CommandError) {
        if let Some(command) = command {
            self.server.stats.commands[command.id].rejected += 1;
        }
        if command.is_some_and(|command| command.name == "exec") {
            transactions::end(caller.session, &mut self.keyspace);
            if !error.is_detour() {
                error = CommandError(format!("EXECABORT Transaction discarded because of: {}", error.cause()).into());
            }
        } else if let Some(transaction) = &mut caller.session.transaction {
            transaction.has_failed = true;
        }
        self.server.fail(caller.reply, &error);
    }

    /// Answers a client whose command has been waiting and will not run again.
    pub fn end_wait(&mut self, session: &mut Session, reply: &mut ReplyWriter, how: Unblocking) {
        self.answer_late(session, reply, |reply| match how {
            Unblocking::TimedOut => {
                reply.null_array();
                Ok(())
            }
            Unblocking::Interrupted => Err(CommandError::coded("UNBLOCKED client unblocked via CLIENT UNBLOCK")),
            Unblocking::Demoted => Err(CommandError::coded(
                "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)",
            )),
        });
        session.is_closing |= how == Unblocking::Demoted;
    }

    /// Likewise, with a [detour](Self::detour_of_waiter).
    pub fn redirect_wait(&mut self, session: &mut Session, reply: &mut ReplyWriter, error: String) {
        self.answer_late(session, reply, |_| Err(CommandError(error.into())));
    }

    /// Answers `WAIT` or `WAITAOF`.
    pub fn end_wait_for_replicas(
        &mut self,
        session: &mut Session,
        reply: &mut ReplyWriter,
        wanted: Copies,
        held: Copies,
    ) {
        self.answer_late(session, reply, |reply| wanted.answer(held, reply));
    }

    /// Answers a client whose [task](Wait::Task) has been done, or has failed.
    pub fn end_task(&mut self, session: &mut Session, reply: &mut ReplyWriter, outcome: Result<(), &str>) {
        self.answer_late(session, reply, |reply| outcome.map(|()| reply.ok()).map_err(|cause| error!("{cause}")));
    }

    fn answer_late(
        &mut self,
        session: &mut Session,
        reply: &mut ReplyWriter,
        answer: impl FnOnce(&mut ReplyWriter) -> Outcome,
    ) {
        let Some(command) = session.last_command else { return };
        let was_blocked = std::mem::take(&mut session.is_waiting);
        self.server.count_call(session, command, 0);
        match session.reply_mode {
            ReplyMode::Off => {}
            ReplyMode::SkipNext => session.reply_mode = ReplyMode::On,
            _ => answer(reply).unwrap_or_else(|error| {
                let stats = &mut self.server.stats.commands[command.id];
                *if was_blocked { &mut stats.rejected } else { &mut stats.failed } += 1;
                self.server.fail(reply, &error);
            }),
        }
    }

    /// Answers bytes that are no request. Nothing after them can be trusted, so the connection closes.
    pub fn refuse(&mut self, session: &mut Session, reply: &mut ReplyWriter, error: ProtocolError) {
        self.server.fail(reply, &error!("{error}"));
        session.is_closing = true;
    }
}

impl Server {
    #[inline]
    pub fn admits(&self, session: &Session) -> bool {
        session.is_authenticated || self.acl.is_open
    }

    /// Where a client's next command would run, which a queued `SELECT` changes.
    pub fn selection(&self, session: &Session) -> Selection {
        let now = Selection { current: session.database, count: self.database_count };
        session.transaction.as_ref().map_or(now, |transaction| transaction.selection)
    }

    #[cold]
    pub fn refuse_write(&self, refusal: &str, session: &mut Session) -> CommandError {
        session.is_closing |= self.settings.closes_misdirected_writers && refusal.starts_with("READONLY");
        CommandError(refusal.to_owned().into())
    }

    pub fn refuses_writes(&self) -> bool {
        self.write_refusal.is_some() || self.is_passive
    }

    /// What was logged must be repeated, whatever the limit is now.
    pub fn most_string_bytes(&self) -> usize {
        if self.is_loading || self.is_passive { MOST_STRING_BYTES } else { self.settings.bulk_bytes }
    }

    pub fn fail(&mut self, reply: &mut ReplyWriter, error: &CommandError) {
        self.stats.count_error(error);
        reply.error(&error.0);
    }

    #[inline]
    fn count_call(&mut self, session: &mut Session, command: &Command, duration_us: u64) {
        let stats = &mut self.stats.commands[command.id];
        stats.calls += 1;
        stats.total_us += duration_us;
        if self.settings.tracks_latency {
            self.stats.histograms[command.id].record(duration_us);
        }
        self.stats.commands_processed += 1;
        session.commands_run += 1;
    }
}

/// Calls a handler, for a request that has been admitted.
#[inline]
pub(crate) fn run(
    keyspace: &mut Keyspace,
    server: &mut Server,
    caller: &mut Caller,
    command: &'static Command,
    words: &[&[u8]],
    may_wait: bool,
) -> Option<Wait> {
    let (start_us, earlier_reply_bytes) = (server.clock_us, caller.reply.bytes().len());
    keyspace.counts_reads_as_use = caller.session.reads_count_as_use;
    if server.is_passive {
        // A key that is past its deadline is there for the primary, hidden from a read, and removed by a write.
        keyspace.obeys_deadlines = caller.session.link != Link::Primary;
        keyspace.keeps_expired = !command.flags.contains(Flags::WRITE);
        if !keyspace.keeps_expired && caller.session.link == Link::Client && !server.is_loading {
            keyspace.begin_own_write();
        }
    }
    let usual_expiry = if server.is_importing() || caller.session.import.is_some() {
        UsualExpiry::suspend(keyspace, caller.session, command)
    } else {
        None
    };
    let changes = keyspace.changes();
    let mut call = Call::new(keyspace, server, caller, command, words);
    call.may_wait = may_wait;
    let is_monitored = !call.server.audience.monitors.is_empty() && !call.session.is_waiting;
    let is_script = command.categories.contains(Categories::SCRIPTING);
    if is_monitored && is_script {
        call.show_to_monitors();
    }
    let outcome = (command.handler)(&mut call);
    call.notify_as_declared();
    call.server.audience.spread_news(call.db.keyspace, call.host, Some(call.session.id));
    if let Some(mode) = call.session.tracking {
        call.track_read_keys(mode);
    }
    if is_monitored && !is_script {
        call.show_to_monitors();
    }
    if call.is_logging() {
        call.log_removals();
        if command.flags.contains(Flags::WRITE) && !call.is_logged && call.db.keyspace.changes() != changes {
            call.log_as(words);
        }
    }
    let Call { wait, secret_words, .. } = call;
    if server.is_passive {
        (keyspace.obeys_deadlines, keyspace.keeps_expired) = (!server.is_loading, true);
        keyspace.end_own_write();
    }
    if let Some(usual_expiry) = usual_expiry {
        usual_expiry.restore(keyspace);
    }
    server.clock_us = caller.host.now_us();
    if let Err(error) = outcome {
        server.stats.commands[command.id].failed += 1;
        server.fail(caller.reply, &error);
    }
    if wait.is_none() {
        let duration_us = server.clock_us.saturating_sub(start_us);
        server.count_call(caller.session, command, duration_us);
        let reply_bytes = caller.reply.bytes().len().saturating_sub(earlier_reply_bytes);
        if server.may_log_command(words, duration_us, reply_bytes) && !command.flags.contains(SKIP_SLOWLOG) {
            server.log_command(caller, command, words, secret_words, duration_us, reply_bytes);
        }
        if duration_us >= server.settings.spike_from_us {
            let event = if command.flags.contains(FAST) { LatencyEvent::FastCommand } else { LatencyEvent::Command };
            caller.host.note_latency(event, Duration::from_micros(duration_us));
        }
    }
    wait
}

/// Such an `EXEC` is refused whole, as it would be for a queued write.
fn runs_writing_script(server: &Server, session: &Session, command: &Command) -> bool {
    let transaction = session.transaction.iter().filter(|_| command.name == "exec");
    let mut queued = transaction.flat_map(|transaction| &transaction.queued);
    queued.any(|(command, request)| command.runs_script() && server.scripts.declares_writes(command, &request.words()))
}

#[cold]
fn needs_current_data(session: &Session, command: &Command) -> bool {
    let transaction = session.transaction.iter().filter(|_| command.name == "exec");
    let queued = transaction.flat_map(|transaction| &transaction.queued).map(|queued| queued.0);
    queued.chain([command]).any(|command| !command.flags.contains(STALE))
}

/// The two servers no longer have the same data.
#[inline]
fn warn_if_failed(host: &mut dyn Host, reply: &[u8], words: &[&[u8]]) {
    if let ([b'-', error @ ..], [name, ..]) = (reply, words) {
        let (name, error) = (excerpt(name).to_lowercase(), excerpt(error.trim_ascii_end()));
        // Alerts that were written for Redis look for its marker.
        host.log_warning(&format!(
            "== CRITICAL == The primary's command '{name}' has failed here, so the data may differ: {error}"
        ));
    }
}

/// In RESP2 a subscriber could not tell most replies from messages.
#[cold]
fn admit_listener(caller: &mut Caller, command: &Command) -> Outcome {
    let is_allowed = command.name.ends_with("subscribe") || matches!(command.name, "ping" | "quit" | "reset");
    if caller.session.is_subscriber() && !caller.reply.is_resp3() && !is_allowed {
        return Err(error!(
            "Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context",
            command.name
        ));
    }
    // Anything else might add to what it is sent, which must be the stream alone.
    if caller.session.link == Link::Replica && !matches!(command.name, "replconf" | "ping") {
        caller.session.is_closing = true;
        caller.host.log_warning(&format!("Closing a replica that has sent '{}'", command.name));
        return Err(error!("Replica can't interact with the keyspace"));
    }
    if caller.session.is_monitor && command.flags.intersects(Flags::READONLY | Flags::WRITE | Flags::MAY_REPLICATE) {
        return Err(error!("Replica can't interact with the keyspace"));
    }
    Ok(())
}

#[cold]
fn unknown(server: &Server, caller: &mut Caller, words: &[&[u8]]) -> CommandError {
    // A web page can make a browser post commands to a server behind the firewall, but only after these lines.
    if words.first().is_some_and(|name| name.eq_ignore_ascii_case(b"POST") || name.eq_ignore_ascii_case(b"Host:")) {
        caller.session.is_closing = true;
        caller.host.warn_of_http(&caller.session.peer);
    }
    // A stranger learns nothing of which names exist.
    if server.admits(caller.session) { unknown_command(&server.names, words) } else { NOT_AUTHENTICATED }
}

#[cold]
pub(crate) fn unknown_command(names: &CommandNames, words: &[&[u8]]) -> CommandError {
    let name = words.first().copied().unwrap_or_default();
    if let (Some(parent), Some(subcommand)) = (names.parent(name), words.get(1)) {
        return error!("unknown subcommand '{}'. Try {} HELP.", excerpt(subcommand), parent.name.to_uppercase());
    }
    let mut quoted = String::new();
    // These are unknown once they have been renamed.
    let has_password = ["AUTH", "HELLO"].iter().any(|known| name.eq_ignore_ascii_case(known.as_bytes()));
    for word in words.iter().skip(1).filter(|_| !has_password) {
        let Some(room) = 128usize.checked_sub(quoted.len()).filter(|&room| room > 0) else { break };
        quoted += &format!("'{}' ", excerpt(&word[..word.len().min(room)]));
    }
    error!("unknown command '{}', with args beginning with: {quoted}", excerpt(name))
}
