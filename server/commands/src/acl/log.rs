//! `ACL LOG`: the latest denials, with repeats counted together.

use std::collections::VecDeque;

use super::denial::Reason;
use crate::Caller;
use crate::clients::describe_caller;
use crate::engine::Server;
use crate::prelude::*;

/// A denial joins a like one that is among this many of the newest, and was last seen this recently.
const GROUPED_ENTRIES: usize = 10;
const GROUPED_MS: u64 = 60_000;
/// Of each text in an entry. Clients choose them, even before they authenticate.
const MOST_TEXT_BYTES: usize = 1024;

/// Where a command came from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Context {
    Request,
    Transaction,
    Script,
}

#[derive(Default)]
pub(super) struct Log {
    /// Newest first.
    entries: VecDeque<Entry>,
    next_id: u64,
}

/// What repeats have in common.
#[derive(PartialEq)]
pub(super) struct Incident {
    reason: Reason,
    context: Context,
    object: Vec<u8>,
    user: Vec<u8>,
}

struct Entry {
    id: u64,
    incident: Incident,
    count: u64,
    client: Vec<u8>,
    first_ms: u64,
    last_ms: u64,
}

impl Incident {
    pub fn new(reason: Reason, context: Context, object: &[u8], user: &[u8]) -> Self {
        Self { reason, context, object: shortened(object), user: shortened(user) }
    }
}

fn shortened(text: &[u8]) -> Vec<u8> {
    text[..text.len().min(MOST_TEXT_BYTES)].to_vec()
}

pub(super) fn record(server: &mut Server, caller: &Caller, incident: Incident) {
    server.stats.denials[incident.reason as usize] += 1;
    let client = shortened(describe_caller(server, caller).trim_end().as_bytes());
    let (log, now_ms) = (&mut server.acl.log, server.clock_us / 1000);
    let is_alike = |entry: &Entry| entry.incident == incident && entry.last_ms.abs_diff(now_ms) <= GROUPED_MS;
    let earlier = log.entries.iter().take(GROUPED_ENTRIES).position(is_alike).and_then(|at| log.entries.remove(at));
    let entry = match earlier {
        Some(earlier) => Entry { count: earlier.count + 1, client, last_ms: now_ms, ..earlier },
        None => {
            log.next_id += 1;
            Entry { id: log.next_id - 1, incident, count: 1, client, first_ms: now_ms, last_ms: now_ms }
        }
    };
    log.entries.push_front(entry);
    log.entries.truncate(server.settings.acl_log_entries);
}

/// `ACL LOG [count|RESET]`
pub(super) fn show(call: &mut Call) -> Outcome {
    let count = match call.args.len() {
        0 => 10,
        1 if call.args.accept("RESET") => {
            call.server.acl.log.entries.clear();
            return call.reply.send(Okay);
        }
        1 => call.args.take::<i64>()?.max(0) as usize,
        _ => return Err(call.subcommand_misused()),
    };
    let (entries, now_ms) = (call.server.acl.log.entries.iter().take(count), call.server.clock_us / 1000);
    call.reply.begin_array(entries.len());
    for entry @ Entry { incident, .. } in entries {
        let context = match incident.context {
            Context::Request => "toplevel",
            Context::Transaction => "multi",
            Context::Script => "lua",
        };
        call.reply.begin_map(10);
        call.reply.put(("count", entry.count));
        call.reply.put(("reason", incident.reason.name()));
        call.reply.put(("context", context));
        call.reply.put(("object", &incident.object[..]));
        call.reply.put(("username", &incident.user[..]));
        call.reply.put(("age-seconds", now_ms.saturating_sub(entry.last_ms) as f64 / 1000.0));
        call.reply.put(("client-info", &entry.client[..]));
        call.reply.put(("entry-id", entry.id));
        call.reply.put(("timestamp-created", entry.first_ms));
        call.reply.put(("timestamp-last-updated", entry.last_ms));
    }
    Ok(())
}
