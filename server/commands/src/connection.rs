//! Opening, setting up and closing a connection.

use keelkv_resp::Protocol;

use crate::acl::{DEFAULT_USER, authenticate};
use crate::clients::checked_name;
use crate::error::excerpt;
use crate::prelude::*;
use crate::session::ReplyMode;
use crate::{REDIS_VERSION, transactions};

pub fn commands() -> Vec<Command> {
    let handshake = NOSCRIPT | LOADING | STALE | FAST | NO_AUTH | ALLOW_BUSY;
    vec![
        command("hello", -1, hello).flags(handshake),
        command("auth", -2, auth).flags(handshake),
        command("reset", 1, reset).flags(handshake),
        command("quit", -1, quit).flags(handshake),
        command("ping", -1, ping).flags(FAST),
        command("echo", 2, |call| call.reply.send(call.args.bytes()?)).flags(LOADING | STALE | FAST),
        command("select", 2, select).flags(LOADING | STALE | FAST),
        command("readonly", 1, |call| accept_replica_reads(call, true)).flags(LOADING | STALE | FAST),
        command("readwrite", 1, |call| accept_replica_reads(call, false)).flags(LOADING | STALE | FAST),
    ]
}

/// `HELLO [protocol [AUTH username password] [SETNAME name]]`
fn hello(call: &mut Call) -> Outcome {
    // Before anything can fail, and wherever a mistake has put the option.
    if let Some(position) = call.args.0.iter().position(|word| word.eq_ignore_ascii_case(b"AUTH")) {
        call.hide_arguments(position + 1..position + 3);
    }
    let protocol = match (!call.args.is_empty()).then(|| call.args.take::<i64>()) {
        None => call.reply.protocol,
        Some(Ok(2)) => Protocol::Resp2,
        Some(Ok(3)) => Protocol::Resp3,
        Some(Ok(_)) => return Err(CommandError::coded("NOPROTO unsupported protocol version")),
        Some(Err(_)) => return Err(error!("Protocol version is not an integer or out of range")),
    };
    let (mut credentials, mut name) = (None, None);
    while let Some(option) = call.args.keyword() {
        match &*option {
            b"AUTH" if call.args.len() >= 2 => {
                call.hide_arguments(0..2);
                credentials = Some(call.args.take()?);
            }
            b"SETNAME" if !call.args.is_empty() => name = Some(checked_name(call.args.bytes()?)?),
            _ => {
                // Credentials whose `AUTH` is missing or misspelt.
                call.hide_arguments(0..call.args.len());
                return Err(error!("Syntax error in HELLO option '{}'", excerpt(option.as_sent)));
            }
        }
    }
    if let Some((user, password)) = credentials {
        authenticate(call, user, password)?;
    }
    if !call.server.admits(call.session) {
        return Err(CommandError::coded(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH \
             <user> <pass> option can be used to authenticate the client and select the RESP protocol version at the \
             same time",
        ));
    }
    if let Some(name) = name {
        call.session.name = name;
    }
    call.reply.protocol = protocol;
    let zone = call.server.settings.availability_zone.as_str();
    call.reply.begin_map(7 + usize::from(!zone.is_empty()));
    call.reply.put(("server", "redis"));
    call.reply.put(("version", REDIS_VERSION));
    call.reply.put(("proto", protocol as i64));
    call.reply.put(("id", call.session.id));
    call.reply.put(("mode", call.mode()));
    call.reply.put(("role", if call.host.is_replica() { "replica" } else { "master" }));
    call.reply.put(("modules", ArrayOf(0)));
    if zone.is_empty() { Ok(()) } else { call.reply.send(("availability_zone", zone)) }
}

/// `AUTH [username] password`
fn auth(call: &mut Call) -> Outcome {
    call.hide_arguments(0..call.args.len());
    match *call.args.rest() {
        [_] if call.server.acl.default_takes_any_password() => {
            return Err(error!(
                "AUTH <password> called without any password configured for the default user. \
                 Are you sure your configuration is correct?"
            ));
        }
        [password] => authenticate(call, DEFAULT_USER, password)?,
        [user, password] => authenticate(call, user, password)?,
        _ => return Err(CommandError::SYNTAX),
    }
    call.reply.send(Okay)
}

/// `RESET`
fn reset(call: &mut Call) -> Outcome {
    let session = &mut *call.session;
    transactions::end(session, call.db.keyspace);
    call.server.audience.forget(session, call.db.keyspace);
    session.name.clear();
    session.database = 0;
    session.reply_mode = ReplyMode::On;
    session.is_never_evicted = false;
    session.reads_count_as_use = true;
    session.is_import_source = false;
    (session.accepts_replica_reads, session.is_asking) = (false, false);
    session.account = call.server.acl.default_account();
    session.is_authenticated = call.server.acl.is_open;
    call.reply.protocol = Protocol::Resp2;
    call.reply.send(Status("RESET"))
}

/// `QUIT`
fn quit(call: &mut Call) -> Outcome {
    call.session.is_closing = true;
    call.reply.send(Okay)
}

/// `PING [message]`
fn ping(call: &mut Call) -> Outcome {
    match *call.args.rest() {
        [] | [_] if call.session.is_subscriber() && !call.reply.is_resp3() => {
            call.reply.send((ArrayOf(2), ("pong", call.words.get(1).copied().unwrap_or_default())))
        }
        [] => call.reply.send(Status("PONG")),
        [message] => call.reply.send(message),
        _ => Err(call.wrong_arity()),
    }
}

/// `READONLY`, `READWRITE`
fn accept_replica_reads(call: &mut Call, accepts: bool) -> Outcome {
    call.session.accepts_replica_reads = accepts;
    call.reply.send(Okay)
}

/// `SELECT index`
fn select(call: &mut Call) -> Outcome {
    call.session.database = call.database_index().map_err(|error| match call.db.keyspace.database_count() {
        1 if call.is_clustered() => error!("SELECT is not allowed in cluster mode"),
        _ => error,
    })?;
    call.reply.send(Okay)
}
