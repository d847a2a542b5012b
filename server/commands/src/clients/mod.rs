//! `CLIENT`: naming, listing and ending connections.

mod filter;

use filter::Filter;

use crate::audience::TrackingMode;
use crate::engine::Server;
use crate::error::excerpt;
use crate::prelude::*;
use crate::session::ReplyMode;
use crate::{Caller, Connection, Link, Session, Unblocking, audience, import, pause};

pub fn commands() -> Vec<Command> {
    let own = |name, arity, handler| command(name, arity, handler).flags(NOSCRIPT | LOADING | STALE);
    let admin = |name, arity, handler| own(name, arity, handler).flags(ADMIN);
    let mut subcommands = vec![
        own("client|id", 2, |call| call.reply.send(call.session.id)).help("", "Give this connection's id."),
        own("client|info", 2, info).help("", "Describe this connection."),
        own("client|getname", 2, get_name).help("", "Give this connection's name."),
        own("client|setname", 3, set_name).help("<name>", "Name this connection."),
        own("client|setinfo", 4, set_info).help("LIB-NAME|LIB-VER <value>", "Record which library this client uses."),
        own("client|capa", -3, declare_capabilities)
            .flags(ALLOW_BUSY)
            .help("<capability> ...", "Record what this client can do: REDIRECT."),
        own("client|reply", 3, reply)
            .flags(NO_MULTI)
            .help("ON|OFF|SKIP", "Turn replies on or off, or skip the next one."),
        own("client|no-touch", 3, no_touch).help("ON|OFF", "Keep this client's reads from counting for eviction."),
        admin("client|no-evict", 3, no_evict).help("ON|OFF", "Spare this client when over maxmemory-clients."),
        admin("client|list", -2, list).help(
            "[[NOT-]ID|TYPE|USER|ADDR|LADDR|IP|NAME|LIB-NAME|LIB-VER|DB|FLAGS|CAPA <value> ...] [MAXAGE <seconds>] \
             [IDLE <seconds>] [SKIPME YES|NO]",
            "Describe the connections that pass every filter.",
        ),
        admin("client|kill", -3, kill)
            .help("<ip:port> | <filter> ...", "Close the connections that pass every filter. LIST has the same ones."),
        admin("client|unblock", -3, unblock).help("<id> [TIMEOUT|ERROR]", "End a client's blocking command."),
    ];
    subcommands
        .extend(audience::tracking_subcommands().into_iter().chain(pause::subcommands()).chain(import::subcommands()));
    vec![Command::container("client", "client|help", subcommands)]
}

/// Names appear in `CLIENT LIST`, which is split at spaces and line ends.
fn printable(text: &[u8], what: &str) -> Outcome<String> {
    match text.iter().all(u8::is_ascii_graphic) {
        true => Ok(String::from_utf8_lossy(text).into_owned()),
        false => Err(error!("{what} cannot contain spaces, newlines or special characters.")),
    }
}

pub(crate) fn checked_name(name: &[u8]) -> Outcome<String> {
    printable(name, "Client names")
}

/// `CLIENT GETNAME`
fn get_name(call: &mut Call) -> Outcome {
    call.reply.send(Some(call.session.name.as_str()).filter(|name| !name.is_empty()))
}

/// `CLIENT SETNAME name`
fn set_name(call: &mut Call) -> Outcome {
    call.session.name = checked_name(call.args.bytes()?)?;
    call.reply.send(Okay)
}

/// `CLIENT SETINFO LIB-NAME|LIB-VER value`
fn set_info(call: &mut Call) -> Outcome {
    let (attribute, value): (Bytes, Bytes) = call.args.take()?;
    let field = match &attribute.to_ascii_uppercase()[..] {
        b"LIB-NAME" => &mut call.session.library_name,
        b"LIB-VER" => &mut call.session.library_version,
        _ => return Err(error!("Unrecognized option '{}'", excerpt(attribute))),
    };
    *field = printable(value, &excerpt(attribute))?;
    call.reply.send(Okay)
}

/// `CLIENT REPLY ON|OFF|SKIP`
fn reply(call: &mut Call) -> Outcome {
    call.session.reply_mode = match (call.args.keyword().as_deref(), call.session.reply_mode) {
        (Some(b"ON"), _) => ReplyMode::On,
        (Some(b"OFF"), _) | (Some(b"SKIP"), ReplyMode::Off) => ReplyMode::Off,
        (Some(b"SKIP"), _) => ReplyMode::SkipNext,
        _ => return Err(CommandError::SYNTAX),
    };
    call.reply.send(Okay)
}

/// `CLIENT NO-TOUCH ON|OFF`
fn no_touch(call: &mut Call) -> Outcome {
    call.session.reads_count_as_use = !call.args.either("ON", "OFF")?;
    call.reply.send(Okay)
}

/// `CLIENT NO-EVICT ON|OFF`
fn no_evict(call: &mut Call) -> Outcome {
    call.session.is_never_evicted = call.args.either("ON", "OFF")?;
    call.reply.send(Okay)
}

/// `CLIENT CAPA capability [capability ...]`. Unknown ones are ignored, since a client may be newer than the server.
fn declare_capabilities(call: &mut Call) -> Outcome {
    call.session.follows_redirects |= call.args.rest().iter().any(|name| name.eq_ignore_ascii_case(b"REDIRECT"));
    call.reply.send(Okay)
}

/// `CLIENT INFO`
fn info(call: &mut Call) -> Outcome {
    send_descriptions(call, Filter::with_id(call.session.id))
}

/// `CLIENT LIST [filter ...]`
fn list(call: &mut Call) -> Outcome {
    Filter::take(call, false).and_then(|filter| send_descriptions(call, filter))
}

fn send_descriptions(call: &mut Call, filter: Filter) -> Outcome {
    let tracking = &call.server.audience.tracking;
    let lines =
        filter.map(call, |session, connection| describe(session, connection, tracking.redirection_id(session.id)));
    call.reply.send(Verbatim(&lines.concat()))
}

/// What `CLIENT INFO` would give.
pub(crate) fn describe_caller(server: &Server, Caller { session, reply, host }: &Caller) -> String {
    let connection = (session.id != Session::UNCONNECTED_ID).then(|| host.connection(session.handle));
    let connection = Connection { protocol: reply.protocol, ..connection.unwrap_or_default() };
    describe(session, &connection, server.audience.tracking.redirection_id(session.id))
}

pub(crate) fn flags(session: &Session, connection: &Connection) -> String {
    let flags = [
        (session.link == Link::Replica, 'S'),
        (session.link == Link::Primary, 'M'),
        (session.is_monitor, 'O'),
        (session.is_subscriber(), 'P'),
        (session.transaction.is_some(), 'x'),
        (connection.is_blocked, 'b'),
        (session.tracking.is_some(), 't'),
        (session.tracking == Some(TrackingMode::Broadcast), 'B'),
        (session.is_closing, 'c'),
        (session.peer.is_unix, 'U'),
        (session.accepts_replica_reads, 'r'),
        (session.is_never_evicted && session.link == Link::Client, 'e'),
        (!session.reads_count_as_use, 'T'),
        (session.is_import_source, 'I'),
    ];
    let flags: String = flags.iter().filter(|flag| flag.0).map(|flag| flag.1).collect();
    if flags.is_empty() { "N".to_owned() } else { flags }
}

fn capabilities(session: &Session) -> &'static str {
    if session.follows_redirects { "r" } else { "" }
}

fn describe(session: &Session, connection: &Connection, redirection_id: i64) -> String {
    let [channels, patterns, shard_channels] = session.subscriptions.counts();
    let fields: [(&str, &dyn std::fmt::Display); _] = [
        ("id", &session.id),
        ("addr", &session.peer.address),
        ("laddr", &session.peer.local_address),
        ("fd", &connection.descriptor),
        ("name", &session.name),
        ("age", &connection.age.as_secs()),
        ("idle", &connection.idle.as_secs()),
        ("flags", &flags(session, connection)),
        ("capa", &capabilities(session)),
        ("db", &session.database),
        ("sub", &channels),
        ("psub", &patterns),
        ("ssub", &shard_channels),
        ("multi", &session.transaction.as_ref().map_or(-1, |transaction| transaction.queued.len() as i64)),
        ("watch", &session.watches.len()),
        ("qbuf", &connection.input_bytes),
        ("qbuf-free", &connection.input_free_bytes),
        // Arguments are read in place, and replies have no fixed buffer before their list of blocks.
        ("argv-mem", &0),
        ("multi-mem", &session.queued_bytes()),
        ("rbs", &0),
        ("rbp", &0),
        ("obl", &0),
        ("oll", &connection.output_blocks),
        ("omem", &connection.output_bytes),
        ("tot-mem", &connection.memory_bytes),
        ("events", &if connection.output_bytes > 0 { "rw" } else { "r" }),
        ("cmd", &session.last_command.map_or("NULL", |command| command.name)),
        ("user", &String::from_utf8_lossy(&session.account.name)),
        ("redir", &redirection_id),
        ("resp", &(connection.protocol as u8)),
        ("lib-name", &session.library_name),
        ("lib-ver", &session.library_version),
        ("tot-net-in", &connection.bytes_received),
        ("tot-net-out", &connection.bytes_sent),
        ("tot-cmds", &session.commands_run),
    ];
    fields.map(|(name, value)| format!("{name}={value}")).join(" ") + "\n"
}

/// `CLIENT KILL ip:port` and `CLIENT KILL filter [filter ...]`
fn kill(call: &mut Call) -> Outcome {
    let is_old_form = call.args.len() == 1;
    let filter = match is_old_form {
        true => Filter::with_address(call.args.bytes()?),
        false => Filter::take(call, true)?,
    };
    let victims = filter.map(call, |session, connection| (session.id, connection.handle));
    for &(id, handle) in &victims {
        if id == call.session.id {
            call.session.is_closing = true;
        } else {
            call.host.disconnect(handle);
        }
    }
    match is_old_form {
        true if victims.is_empty() => Err(error!("No such client")),
        true => call.reply.send(Okay),
        false => call.reply.send(victims.len()),
    }
}

/// `CLIENT UNBLOCK id [TIMEOUT|ERROR]`
fn unblock(call: &mut Call) -> Outcome {
    if call.args.len() > 2 {
        return Err(call.subcommand_misused());
    }
    let id = call.args.take::<i64>();
    let how = match call.args.keyword().as_deref() {
        None | Some(b"TIMEOUT") => Unblocking::TimedOut,
        Some(b"ERROR") => Unblocking::Interrupted,
        Some(_) => return Err(error!("CLIENT UNBLOCK reason should be TIMEOUT or ERROR")),
    };
    call.reply.send(call.host.unblock(id? as u64, how))
}
