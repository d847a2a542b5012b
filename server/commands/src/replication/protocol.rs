//! What a replica says to its primary.

use keelkv_encodings::parse_integer;
use keelkv_topology::cluster::NodeId;

use super::orders::host_name;
use super::{Acknowledgement, Resumption, Wishes, refusal};
use crate::Link;
use crate::error::excerpt;
use crate::prelude::*;
use crate::session::ReplyMode;

const MOST_STANDING_BYTES: usize = 1024;

pub fn commands() -> Vec<Command> {
    let admin = |name, arity, handler| command(name, arity, handler).flags(ADMIN | NOSCRIPT);
    vec![
        admin("replconf", -1, replconf).flags(LOADING | STALE | ALLOW_BUSY),
        // Writes that are overdue for a commit get one only from replicas, so those must be let in.
        admin("sync", 1, |call| become_replica(call, None)).flags(NO_MULTI | STALE),
        admin("psync", -3, psync).flags(NO_MULTI | STALE),
    ]
}

/// `REPLCONF [option value ...]`
fn replconf(call: &mut Call) -> Outcome {
    let pairs = call.args.pairs().ok_or(CommandError::SYNTAX)?;
    match pairs.first().map(|[option, _]| option.to_ascii_lowercase()).as_deref() {
        // Neither has a reply. The host has heard the second already.
        Some(b"ack") if call.may_wait => {
            call.host.acknowledge(call.session.handle, acknowledgement(pairs));
            return Ok(());
        }
        Some(b"getack") if call.may_wait => return Ok(()),
        _ => {}
    }
    let wishes = call.session.wishes.get_or_insert_default();
    let has_standing = wishes.standing.is_some();
    pairs.iter().try_for_each(|&[option, value]| note_wish(wishes, option, value))?;
    match wishes.standing.is_some() && !has_standing {
        true => call.reply.send(Status(&call.host.greet(wishes).map_err(refusal)?)),
        false => call.reply.send(Okay),
    }
}

fn acknowledgement(pairs: &[[Bytes; 2]]) -> Acknowledgement {
    let offset = |name: &str| {
        let [_, digits] = pairs.iter().find(|[option, _]| option.eq_ignore_ascii_case(name.as_bytes()))?;
        u64::try_from(parse_integer(digits)?).ok()
    };
    Acknowledgement { applied: offset("ack").unwrap_or(0), synced: offset("fack"), held: offset("held") }
}

fn note_wish(wishes: &mut Wishes, option: Bytes, value: Bytes) -> Outcome {
    let is = |word: &str| value.eq_ignore_ascii_case(word.as_bytes());
    match &option.to_ascii_lowercase()[..] {
        b"listening-port" => {
            wishes.port =
                parse_integer(value).and_then(|port| port.try_into().ok()).ok_or(CommandError::NOT_AN_INTEGER)?;
        }
        b"ip-address" => {
            wishes.host =
                Some(host_name(value).ok_or_else(|| error!("REPLCONF ip-address is not a name or an address"))?);
        }
        // Others are for features that the replica can do without.
        b"capa" => {
            wishes.takes_end_mark |= is("eof");
            wishes.takes_new_id |= is("psync2");
            wishes.may_vote |= is("voter");
        }
        b"version" => {
            let major = value
                .split(|&byte| byte == b'.')
                .next()
                .and_then(parse_integer)
                .and_then(|major| major.try_into().ok());
            wishes.valkey_version = major.ok_or_else(|| error!("Unrecognized version format: {}", excerpt(value)))?;
        }
        b"set-cluster-node-id" => {
            wishes.node = Some(NodeId::from_bytes(value).map_err(|_| error!("Unknown node {}", excerpt(value)))?)
        }
        b"rdb-only" if is("0") || is("1") => wishes.wants_only_snapshot = is("1"),
        b"rdb-filter-only" if is("functions") => wishes.wants_only_functions = true,
        b"rdb-filter-only" => return Err(error!("Unsupported rdb-filter-only option: {}", excerpt(value))),
        b"standing" if value.len() <= MOST_STANDING_BYTES => {
            wishes.standing = Some(String::from_utf8_lossy(value).into())
        }
        _ => return Err(error!("Unrecognized REPLCONF option: {}", excerpt(option))),
    }
    Ok(())
}

/// `PSYNC replicationid offset [FAILOVER]`
fn psync(call: &mut Call) -> Outcome {
    let (id, next_byte) = call.args.take()?;
    let hands_over = call.args.accept("FAILOVER");
    become_replica(call, Some(Resumption { id, next_byte, hands_over }))
}

fn become_replica(call: &mut Call, resumption: Option<Resumption>) -> Outcome {
    if call.session.link != Link::Client || call.session.is_listening() {
        return Ok(());
    }
    let wishes = call.session.wishes.as_deref().cloned().unwrap_or_default();
    if wishes.wants_only_functions && !wishes.takes_end_mark {
        return Err(error!("Filtered replica requires EOF capability"));
    }
    call.host.add_replica(call.session, wishes, resumption).map_err(refusal)?;
    // Nothing but the stream may be sent to it.
    call.server.audience.forget(call.session, call.db.keyspace);
    (call.session.link, call.session.reply_mode, call.session.is_never_evicted) = (Link::Replica, ReplyMode::Off, true);
    Ok(())
}
