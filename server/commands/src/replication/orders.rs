//! What clients, operators and Sentinels ask.

use super::{Copies, Handover, QuorumOrder, Role, refusal};
use crate::prelude::*;
use crate::{Link, Task};

const MOST_HOST_BYTES: usize = 255;

pub fn commands() -> Vec<Command> {
    let admin = |name, arity, handler| command(name, arity, handler).flags(ADMIN | NOSCRIPT | STALE);
    let member = |name, arity, handler| admin(name, arity, handler).flags(NO_MULTI);
    let quorum = vec![
        member("quorum|fence", 4, |call| election(call, |epoch, elector| QuorumOrder::Fence { epoch, elector }))
            .help("<epoch> <elector>", "For Sentinel: help no primary of an earlier epoch, and say what is held."),
        member("quorum|promote", 4, |call| election(call, |epoch, elector| QuorumOrder::Promote { epoch, elector }))
            .help("<epoch> <elector>", "For Sentinel: become the primary of the epoch that was fenced."),
        member("quorum|force", 2, |call| order(call, QuorumOrder::Force))
            .help("", "Become the primary with no election. Writes that this member lacks are lost."),
        member("quorum|leave", 2, |call| order(call, QuorumOrder::Leave))
            .flags(LOADING)
            .help("", "Stop being a member, so as to follow any primary or none."),
    ];
    vec![
        admin("replicaof", 3, replicaof).flags(LOADING),
        admin("slaveof", 3, replicaof).flags(LOADING),
        admin("failover", -1, failover),
        Command::container("quorum", "quorum|help", quorum),
        command("role", 1, role).flags(NOSCRIPT | LOADING | STALE | FAST).categories(Categories::ADMIN | DANGEROUS),
        command("wait", 3, wait).flags(BLOCKING).categories(Categories::CONNECTION),
        command("waitaof", 4, waitaof).flags(BLOCKING).categories(Categories::CONNECTION),
    ]
}

/// It goes into `INFO` and the configuration file, which are split at such characters.
pub(super) fn host_name(word: &[u8]) -> Option<String> {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b".-_:%".contains(byte);
    ((1..=MOST_HOST_BYTES).contains(&word.len()) && word.iter().all(is_plain))
        .then(|| String::from_utf8_lossy(word).into())
}

fn address(args: &mut Arguments) -> Outcome<(String, u16)> {
    let (host, port) = (args.bytes()?, args.take::<i64>().ok().and_then(|port| port.try_into().ok()));
    Ok((
        host_name(host).ok_or_else(|| error!("Invalid master host"))?,
        port.ok_or_else(|| error!("Invalid master port"))?,
    ))
}

/// `REPLICAOF host port` and `REPLICAOF NO ONE`
fn replicaof(call: &mut Call) -> Outcome {
    let is_none = call.args.0[0].eq_ignore_ascii_case(b"NO") && call.args.0[1].eq_ignore_ascii_case(b"ONE");
    let primary = (!is_none).then(|| address(&mut call.args)).transpose()?;
    if call.session.link != Link::Client {
        return Err(error!("Command is not valid when client is a replica."));
    }
    match call.host.order_primary(primary).map_err(refusal)? {
        false if !is_none => call.reply.send(Status("OK Already connected to specified master")),
        _ => call.reply.send(Okay),
    }
}

/// `FAILOVER [TO host port [FORCE]] [TIMEOUT milliseconds]` and `FAILOVER ABORT`
fn failover(call: &mut Call) -> Outcome {
    if call.args.len() == 1 && call.args.accept("ABORT") {
        call.host.abort_handover().map_err(refusal)?;
        return call.reply.send(Okay);
    }
    let mut order = Handover { target: None, timeout_ms: None, is_forced: false };
    while let Some(option) = call.args.keyword() {
        match &*option {
            b"TO" if order.target.is_none() && call.args.len() >= 2 => order.target = Some(address(&mut call.args)?),
            b"TIMEOUT" if order.timeout_ms.is_none() => match call.args.take()? {
                timeout_ms @ 1i64.. => order.timeout_ms = Some(timeout_ms as u64),
                _ => return Err(error!("FAILOVER timeout must be greater than 0")),
            },
            b"FORCE" if !order.is_forced => order.is_forced = true,
            _ => return Err(CommandError::SYNTAX),
        }
    }
    call.host.begin_handover(order).map_err(refusal)?;
    call.reply.send(Okay)
}

/// `QUORUM FENCE|PROMOTE epoch elector`
fn election(call: &mut Call, step: fn(u64, u64) -> QuorumOrder) -> Outcome {
    /// Far beyond any real one, and far from overflowing.
    const MOST_EPOCH: i64 = 1 << 53;
    let epoch = call.args.within(1..=MOST_EPOCH)? as u64;
    let elector = str::from_utf8(call.args.bytes()?).ok().and_then(|digits| u64::from_str_radix(digits, 16).ok());
    let elector = elector.filter(|&id| id != 0).ok_or_else(|| error!("the elector must be hexadecimal, and not 0"))?;
    order(call, step(epoch, elector))
}

fn order(call: &mut Call, order: QuorumOrder) -> Outcome {
    match call.host.obey_quorum_order(order).map_err(refusal)? {
        Some(standing) => call.reply.send(standing),
        None => call.reply.send(Okay),
    }
}

/// `ROLE`
fn role(call: &mut Call) -> Outcome {
    if call.server.names.is_sentinel {
        return crate::sentinel::role(call);
    }
    match call.host.role() {
        Role::Primary { offset, replicas } => {
            call.reply.put(((ArrayOf(3), "master"), (offset, ArrayOf(replicas.len()))));
            let mut replicas = replicas.into_iter();
            replicas.try_for_each(|(host, port, offset)| {
                call.reply.send_array([host, port.to_string(), offset.to_string()])
            })
        }
        Role::Replica { host, port, state, offset } => {
            call.reply.put(((ArrayOf(5), "slave"), (host, i64::from(port))));
            call.reply.send((state, offset.map_or(-1, |offset| offset as i64)))
        }
    }
}

/// `WAIT numreplicas timeout`
fn wait(call: &mut Call) -> Outcome {
    let replicas = call.args.take()?;
    await_copies(call, Copies { local: None, replicas })
}

/// `WAITAOF numlocal numreplicas timeout`
fn waitaof(call: &mut Call) -> Outcome {
    let (local, replicas) = (call.args.within(0..=1)? == 1, call.args.within(0..=i64::MAX)?);
    await_copies(call, Copies { local: Some(local), replicas })
}

fn await_copies(call: &mut Call, wanted: Copies) -> Outcome {
    let timeout_ms = match call.args.take().map_err(|_| error!("timeout is not an integer or out of range"))? {
        ..0i64 => return Err(error!("timeout is negative")),
        ms if ms.checked_add(call.db.now_ms() as i64).is_none() => return Err(error!("timeout is out of range")),
        ms => Some(ms as u64).filter(|&ms| ms > 0),
    };
    let held = call.host.copies(call.session.handle, wanted).map_err(refusal)?;
    if wanted.are_among(held) || !call.may_wait {
        return wanted.answer(held, call.reply);
    }
    call.await_task(Task::AwaitCopies { wanted, timeout_ms })
}
