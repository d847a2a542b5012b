//! One run of a script or a function, and the commands that it calls.
//!
//! Those run as a transaction's do, in the client's own session, so their effects form one unit in the stream.

use std::mem;

use keelkv_encodings::hash_slot;
use keelkv_lua::{Bridge, Compiled, Failure, Interpreter, Kind, LogLevel, Returned, ScriptFlags, Stop};
use keelkv_resp::{Protocol, ReplyWriter};

use super::busy::{Running, Watchman};
use crate::acl::{self, Context};
use crate::cluster::routing::slot_in_script;
use crate::effects::Readers;
use crate::prelude::*;
use crate::{Caller, Link, engine};

/// A buffer that a large reply has grown past this is not kept.
const MOST_KEPT_REPLY_BYTES: usize = 16 * 1024;

#[derive(Clone, Copy)]
pub struct Program<'a> {
    pub kind: Kind,
    pub name: &'a str,
    /// `None` for a script with no header, whose commands are each judged as they come.
    pub flags: Option<ScriptFlags>,
    pub compiled: &'a Compiled,
    pub interpreter: &'a Interpreter,
}

/// The rest of the request, divided.
#[inline]
pub fn keys_and_arguments<'a>(call: &mut Call<'a>, key_count: i64) -> Outcome<(&'a [Bytes<'a>], &'a [Bytes<'a>])> {
    let key_count = usize::try_from(key_count).map_err(|_| error!("Number of keys can't be negative"))?;
    call.args
        .rest()
        .split_at_checked(key_count)
        .ok_or_else(|| error!("Number of keys can't be greater than number of args"))
}

/// Fails only if the program has not started. An error that it raises is its reply, and replays without harm.
pub fn run(call: &mut Call, program: Program, inputs: (&[Bytes], &[Bytes])) -> Outcome {
    let Program { kind, flags, compiled, interpreter, .. } = program;
    match (flags, call.server.read_refusal) {
        (Some(flags), _) => admit_declared(call, flags)?,
        (None, Some(refusal)) => return Err(CommandError::coded(refusal)),
        (None, None) => {}
    }
    if call.server.is_loading {
        interpreter.reset_random();
    }
    let limit_bytes = call.server.lua_limit_bytes();
    interpreter.run((kind, compiled), inputs, limit_bytes, Run::begin(call, program, inputs.0), Run::end);
    Ok(())
}

/// A program that declares its flags is refused whole, and never halfway.
fn admit_declared(call: &mut Call, flags: ScriptFlags) -> Outcome {
    if flags.contains(ScriptFlags::NO_CLUSTER) && call.is_clustered() {
        return Err(error!("Can not run script on cluster, 'no-cluster' flag is set."));
    }
    if let Some(refusal) = call.server.read_refusal.filter(|_| !flags.contains(ScriptFlags::ALLOW_STALE)) {
        return Err(CommandError::coded(refusal));
    }
    if flags.contains(ScriptFlags::NO_WRITES) {
        return Ok(());
    }
    if call.command.flags.contains(Flags::READONLY) {
        return Err(error!("Can not execute a script with write flag using *_ro command."));
    }
    admit_write(call, !flags.contains(ScriptFlags::ALLOW_OOM))
}

fn admit_write(call: &mut Call, needs_room: bool) -> Outcome {
    match &call.server.write_refusal {
        _ if call.server.is_loading || call.session.link == Link::Primary => Ok(()),
        Some(refusal) => Err(call.server.refuse_write(refusal, call.session)),
        None if needs_room && call.server.scripts.is_out_of_memory => Err(CommandError::OUT_OF_MEMORY),
        None => Ok(()),
    }
}

fn describe(Failure { text, position }: Failure, name: &str) -> String {
    match position {
        Some(position) => format!("{text} script: {name}, on {position}."),
        None => format!("{text} script: {name}"),
    }
}

/// An error that only passes on a command's has been counted already.
#[cold]
fn fail(call: &mut Call, error: CommandError, counted_error: Option<Vec<u8>>) {
    call.server.stats.commands[call.command.id].failed += 1;
    if counted_error.is_none_or(|counted| !error.0.as_bytes().starts_with(&counted)) {
        call.server.stats.count_error(&error);
    }
    call.reply.error(&error.0);
}

struct Run<'r, 'a> {
    call: &'r mut Call<'a>,
    name: &'r str,
    /// The client's own, whatever the script selects.
    database: usize,
    /// Holds the reply to the last command, in the protocol that the script has chosen.
    reply: ReplyWriter,
    is_read_only: bool,
    allows_oom: bool,
    keeps_to_slot: bool,
    /// That of its keys, or else of the first that it has used.
    slot: Option<u16>,
    /// The last that a command has given.
    counted_error: Option<Vec<u8>>,
    watchman: Watchman,
}

impl<'r, 'a> Run<'r, 'a> {
    #[inline]
    fn begin(call: &'r mut Call<'a>, program: Program<'r>, keys: &[Bytes]) -> Self {
        let flags = program.flags.unwrap_or_default();
        call.server.scripts.running = Some(Running::new(program.kind, call.server.clock_us));
        let mut reply = mem::take(&mut call.server.scripts.spare_reply);
        (reply.protocol, reply.limit_bytes) = (Protocol::Resp2, call.server.lua_limit_bytes());
        Self {
            name: program.name,
            database: call.session.database,
            reply,
            is_read_only: flags.contains(ScriptFlags::NO_WRITES) || call.command.flags.contains(Flags::READONLY),
            allows_oom: flags.contains(ScriptFlags::ALLOW_OOM),
            keeps_to_slot: program.flags.is_some() && !flags.contains(ScriptFlags::ALLOW_CROSS_SLOT_KEYS),
            slot: keys.first().filter(|_| call.is_clustered()).map(|key| hash_slot(key)),
            counted_error: None,
            watchman: Watchman::default(),
            call,
        }
    }

    #[inline]
    fn end(self, outcome: Result<Returned, Failure>) {
        let Self { call, name, reply, database, counted_error, watchman, .. } = self;
        let (protocol, stop) = (reply.protocol, watchman.dismiss(call, name));
        if reply.capacity() <= MOST_KEPT_REPLY_BYTES {
            call.server.scripts.spare_reply = reply;
        }
        call.session.database = database;
        call.host.effects().readers = Readers::default();
        let error = match (outcome, stop) {
            // It may have ended before it noticed.
            (Ok(_), Some(stop)) => Err(Failure { text: stop.text().to_owned(), position: None }),
            (Ok(mut returned), None) => match returned.error() {
                None => returned.write(protocol, call.reply).map(|()| None),
                error => Ok(error),
            },
            (Err(failure), _) => Err(failure),
        };
        if let Some(text) = error.unwrap_or_else(|failure| Some(describe(failure, name))) {
            fail(call, CommandError(text.into()), counted_error);
        }
    }

    fn running(&mut self) -> &mut Running {
        self.call.server.scripts.running.as_mut().expect("it is set for the whole run")
    }

    #[inline]
    fn admit(&mut self, command: &'static Command, words: &[Bytes]) -> Outcome {
        if !command.accepts_count(words.len()) {
            return Err(error!("Wrong number of args calling command from script"));
        }
        if command.flags.contains(NOSCRIPT) && !(self.call.server.scripts.may_debug && command.name == "debug") {
            return Err(error!("This Redis command is not allowed from script"));
        }
        let call = &mut *self.call;
        let caller = Caller { session: call.session, reply: &mut self.reply, host: call.host };
        acl::check(call.server, &caller, command, words, Context::Script).map_err(|denial| {
            error!("ACL failure in script: {}", denial.message(&caller.session.account.name, command, words))
        })?;
        if self.is_read_only && command.flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE) {
            return Err(error!("Write commands are not allowed from read-only scripts."));
        }
        if self.call.server.read_refusal.is_some() && !command.flags.contains(STALE) {
            return Err(error!("Can not execute the command on a stale replica"));
        }
        if self.call.is_clustered()
            && let Some(slot) = slot_in_script(self.call, command, words)?
            && *self.slot.get_or_insert(slot) != slot
            && self.keeps_to_slot
        {
            return Err(error!("Script attempted to access keys that do not hash to the same slot"));
        }
        // After its first write a script must be able to finish.
        if command.flags.contains(Flags::WRITE) && !self.running().has_written {
            admit_write(self.call, command.flags.contains(DENYOOM) && !self.allows_oom)?;
            self.running().has_written = true;
        }
        Ok(())
    }

    #[inline]
    fn execute(&mut self, command: &'static Command, words: &[Bytes]) {
        let call = &mut *self.call;
        let mut caller = Caller { session: call.session, reply: &mut self.reply, host: call.host };
        engine::run(call.db.keyspace, call.server, &mut caller, command, words, false);
    }

    #[inline]
    fn reply_with(&mut self, answer: impl FnOnce(&mut Self) -> Outcome) -> &[u8] {
        self.reply.clear();
        if let Err(error) = answer(self) {
            self.call.server.fail(&mut self.reply, &error);
        }
        if let [b'-', text @ .., b'\r', b'\n'] = self.reply.bytes() {
            self.counted_error = Some(text.to_vec());
        }
        self.reply.bytes()
    }
}

impl Bridge for Run<'_, '_> {
    fn call(&mut self, words: &mut [Bytes]) -> &[u8] {
        self.reply_with(|run| {
            let command =
                run.call.server.names.resolve(words).ok_or_else(|| error!("Unknown command called from script"))?;
            run.admit(command, words).inspect_err(|_| run.call.server.stats.commands[command.id].rejected += 1)?;
            run.execute(command, words);
            Ok(())
        })
    }

    fn refuse(&mut self, text: &'static str) -> &[u8] {
        self.reply_with(|_| Err(CommandError::coded(text)))
    }

    fn is_permitted(&mut self, words: &[Bytes]) -> Result<bool, &'static str> {
        let command =
            self.call.server.names.find(words).ok_or("ERR Invalid command passed to server.acl_check_cmd()")?;
        if !command.accepts_count(words.len()) {
            return Err("ERR Wrong number of args for server.acl_check_cmd()");
        }
        Ok(self.call.session.account.denial(command, words, self.call.server.selection(self.call.session)).is_none())
    }

    fn set_protocol(&mut self, protocol: Protocol) {
        self.reply.protocol = protocol;
    }

    fn set_readers(&mut self, has_aof: bool, has_replicas: bool) {
        self.call.host.effects().readers = Readers { log: has_aof, stream: has_replicas };
    }

    fn log(&mut self, level: LogLevel, message: &str) {
        self.call.host.log(level, message);
    }

    #[inline]
    fn stop_reason(&mut self) -> Option<Stop> {
        self.watchman.look(self.call, self.name)
    }
}
