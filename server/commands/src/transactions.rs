//! `MULTI`, `EXEC` and `WATCH`.

use keelkv_encodings::size_class;
use keelkv_keyspace::{Keyspace, Watch};

use crate::acl::{self, Context};
use crate::databases::Selection;
use crate::engine::{Caller, run};
use crate::prelude::*;
use crate::{Request, Session};

pub fn commands() -> Vec<Command> {
    let control = NOSCRIPT | LOADING | STALE | FAST | ALLOW_BUSY;
    vec![
        command("multi", 1, multi).flags(control | NO_MULTI),
        command("exec", 1, exec).flags(NOSCRIPT | LOADING | STALE | SKIP_SLOWLOG),
        command("discard", 1, discard).flags(control),
        command("watch", -2, watch).flags(control | NO_MULTI).keys(Keys::all_from(1), RO),
        command("unwatch", 1, unwatch).flags(control),
    ]
}

pub(crate) struct Transaction {
    pub queued: Vec<(&'static Command, Request)>,
    /// Every flag that any queued command has.
    pub flags: Flags,
    /// Where the next command to be queued would run.
    pub selection: Selection,
    request_bytes: usize,
    /// A command was refused while queueing.
    pub has_failed: bool,
}

impl Transaction {
    #[inline]
    pub fn memory_bytes(&self) -> usize {
        self.request_bytes + size_class(self.queued.capacity() * size_of::<(&Command, Request)>())
    }
}

/// Queues the request if a transaction is open and the command is not one that acts on it. Returns whether it did.
#[inline]
pub(crate) fn queue(session: &mut Session, command: &'static Command, words: &[&[u8]]) -> bool {
    let Some(transaction) = &mut session.transaction else { return false };
    if matches!(command.name, "exec" | "discard" | "quit" | "reset") {
        return false;
    }
    if !transaction.has_failed {
        let request = Request::copy(words);
        transaction.request_bytes += request.memory_bytes();
        transaction.flags |= command.flags;
        transaction.selection.follow(command, words);
        transaction.queued.push((command, request));
    }
    true
}

/// Why a command cannot be queued: Valkey's words and then Redis's, since clients look for either.
pub(crate) fn not_allowed(command: &Command) -> CommandError {
    let in_redis = match command.name {
        "multi" => ": MULTI calls can not be nested",
        "watch" => ": WATCH inside MULTI is not allowed",
        _ => "",
    };
    error!("Command '{}' not allowed inside a transaction{in_redis}", command.name)
}

/// Drops the open transaction, if any, and every watch.
pub(crate) fn end(session: &mut Session, keyspace: &mut Keyspace) {
    session.transaction = None;
    session.watched_bytes = 0;
    std::mem::take(&mut session.watches).into_values().for_each(|watch| keyspace.unwatch(watch));
}

/// `MULTI`
fn multi(call: &mut Call) -> Outcome {
    let selection = call.server.selection(call.session);
    call.session.transaction =
        Some(Transaction { queued: Vec::new(), flags: Flags::empty(), selection, request_bytes: 0, has_failed: false });
    call.reply.send(Okay)
}

/// `EXEC`
fn exec(call: &mut Call) -> Outcome {
    let transaction = call.session.transaction.take().ok_or_else(|| error!("EXEC without MULTI"))?;
    let is_stale = call.session.watches.values().any(|watch| call.db.keyspace.has_changed(watch));
    end(call.session, call.db.keyspace);
    if transaction.has_failed {
        return Err(CommandError::coded("EXECABORT Transaction discarded because of previous errors."));
    }
    if is_stale {
        call.reply.null_array();
        return Ok(());
    }
    call.reply.begin_array(transaction.queued.len());
    let mut caller = Caller { session: call.session, reply: call.reply, host: call.host };
    for (command, request) in &transaction.queued {
        let words = request.words();
        match acl::check(call.server, &caller, command, &words, Context::Transaction) {
            Ok(()) => _ = run(call.db.keyspace, call.server, &mut caller, command, &words, false),
            Err(denial) => {
                call.server.stats.commands[command.id].rejected += 1;
                call.server.fail(caller.reply, &denial.at_exec());
            }
        }
    }
    Ok(())
}

/// `DISCARD`
fn discard(call: &mut Call) -> Outcome {
    call.session.transaction.as_ref().ok_or_else(|| error!("DISCARD without MULTI"))?;
    unwatch(call)
}

/// `WATCH key [key ...]`
fn watch(call: &mut Call) -> Outcome {
    for &key in call.args.rest() {
        call.session.watches.entry((call.db.index(), key.into())).or_insert_with(|| {
            let watch = call.db.watch(key);
            // A B-tree's nodes are a half to two thirds full.
            let map_bytes = size_of::<(usize, Box<[u8]>, Watch)>() * 7 / 4 + size_class(key.len());
            call.session.watched_bytes += map_bytes + watch.memory_bytes();
            watch
        });
    }
    call.reply.send(Okay)
}

/// `UNWATCH`
fn unwatch(call: &mut Call) -> Outcome {
    end(call.session, call.db.keyspace);
    call.reply.send(Okay)
}
