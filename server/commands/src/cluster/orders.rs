//! The subcommands that change the cluster.

use std::net::IpAddr;

use keelkv_keyspace::Freeing;
use keelkv_topology::cluster::{BUS_PORT_OFFSET, Failover, NodeId, Passage, SlotOrder, Slots};

use super::describing::member;
use super::{change, moves, view};
use crate::Link;
use crate::error::excerpt;
use crate::prelude::*;

pub fn subcommands() -> Vec<Command> {
    let admin = |name, arity, handler| command(name, arity, handler).flags(ADMIN | STALE);
    vec![
        admin("cluster|meet", -4, meet)
            .flags(LOADING)
            .help("<ip> <port> [<bus-port>]", "Bring another node into this one's cluster."),
        admin("cluster|forget", 3, forget).flags(LOADING).help("<node-id>", "Remove a node from the cluster."),
        admin("cluster|replicate", -3, replicate)
            .flags(NOSCRIPT)
            .help("<node-id>|NO ONE", "Become a primary's replica, or an empty primary."),
        admin("cluster|failover", -2, failover)
            .flags(NOSCRIPT)
            .help("[FORCE|TAKEOVER]", "Take this replica's primary's place."),
        admin("cluster|reset", -2, reset)
            .flags(NOSCRIPT)
            .help("[HARD|SOFT]", "Leave the cluster. HARD also takes a new id."),
        admin("cluster|saveconfig", 2, save).help("", "Write the cluster's file now."),
        admin("cluster|set-config-epoch", 3, set_epoch).help("<epoch>", "Give a new node its epoch."),
        admin("cluster|bumpepoch", 2, bump_epoch).help("", "Take the highest epoch, with no election."),
        admin("cluster|addslots", -3, |call| add_slots(call, false))
            .help("<slot> ...", "Take slots that have no owner."),
        admin("cluster|addslotsrange", -4, |call| add_slots(call, true))
            .help("<first> <last> ...", "The same, for ranges."),
        admin("cluster|delslots", -3, |call| remove_slots(call, false)).help("<slot> ...", "Forget who owns slots."),
        admin("cluster|delslotsrange", -4, |call| remove_slots(call, true))
            .help("<first> <last> ...", "The same, for ranges."),
        admin("cluster|flushslots", 2, flush_slots).help("", "Give up all of this empty node's slots."),
        admin("cluster|setslot", -4, set_slot).flags(Flags::MAY_REPLICATE).help(
            "<slot> (IMPORTING <node-id>|MIGRATING <node-id>|NODE <node-id>|STABLE)",
            "Begin, end or give up moving a slot key by key.",
        ),
    ]
}

/// `CLUSTER MEET ip port [bus-port]`
fn meet(call: &mut Call) -> Outcome {
    view(call.host)?;
    let (ip, port, bus_port) = match *call.args.rest() {
        [ip, port] => (ip, port, None),
        [ip, port, bus_port] => (ip, port, Some(bus_port)),
        _ => return Err(call.subcommand_misused()),
    };
    let number = |word, kind| {
        Arguments(&[word]).take::<i64>().map_err(|_| error!("Invalid {kind} port specified: {}", excerpt(word)))
    };
    let base = number(port, "base")?;
    let bus = bus_port.map_or(Ok(base.saturating_add(BUS_PORT_OFFSET.into())), |word| number(word, "bus"))?;
    match (excerpt(ip).parse::<IpAddr>(), u16::try_from(base), u16::try_from(bus)) {
        (Ok(ip), Ok(port @ 1..), Ok(bus_port @ 1..)) => change(call.host)?.meet(ip, port, bus_port)?,
        _ => return Err(error!("Invalid node address specified: {}:{}", excerpt(ip), excerpt(port))),
    }
    call.reply.send(Okay)
}

/// `CLUSTER FORGET node-id`
fn forget(call: &mut Call) -> Outcome {
    let (cluster, name) = (change(call.host)?, call.args.bytes()?);
    cluster.forget(NodeId::from_bytes(name).map_err(|_| error!("Unknown node {}", excerpt(name)))?)?;
    call.reply.send(Okay)
}

/// `CLUSTER REPLICATE node-id` and `CLUSTER REPLICATE NO ONE`
fn replicate(call: &mut Call) -> Outcome {
    let is_replica = !view(call.host)?.me().is_primary();
    match *call.args.rest() {
        [name] => {
            let cluster = change(call.host)?;
            cluster.replicate(member(cluster, name)?.id, !call.db.keyspace.is_empty())?;
            call.host.copy_primary_regardless();
        }
        [no, one] if no.eq_ignore_ascii_case(b"NO") && one.eq_ignore_ascii_case(b"ONE") => {
            if is_replica {
                change(call.host)?.leave_shard();
                drop_copy(call);
            }
        }
        _ => return Err(CommandError::SYNTAX),
    }
    call.reply.send(Okay)
}

/// A replica that leaves its shard leaves the shard's data too.
fn drop_copy(call: &mut Call) {
    (0..call.db.keyspace.database_count()).for_each(|index| call.db.keyspace.flush(index, Freeing::Lazy));
    call.log_as(&[b"FLUSHALL"]);
    call.host.forget_saved_data(call.db.keyspace);
}

/// `CLUSTER FAILOVER [FORCE|TAKEOVER]`. A Valkey that shuts down sends its replicas one with `REPLICAID node-id`.
fn failover(call: &mut Call) -> Outcome {
    let (cluster, mut how) = (change(call.host)?, Failover::Agreed);
    while let Some(option) = call.args.keyword() {
        match &*option {
            b"FORCE" if how == Failover::Agreed => how = Failover::Forced,
            b"TAKEOVER" if how == Failover::Agreed => how = Failover::Takeover,
            b"REPLICAID" if call.session.link == Link::Primary => {
                if call.args.bytes()? != cluster.me().id.as_str().as_bytes() {
                    return call.reply.send(Okay);
                }
            }
            _ => return Err(CommandError::SYNTAX),
        }
    }
    cluster.fail_over(how)?;
    call.reply.send(Okay)
}

/// `CLUSTER RESET [HARD|SOFT]`
fn reset(call: &mut Call) -> Outcome {
    let is_primary = view(call.host)?.me().is_primary();
    let is_hard = !call.args.is_empty() && call.args.either("HARD", "SOFT")?;
    call.args.finish()?;
    if is_primary && !call.db.keyspace.is_empty() {
        return Err(error!("CLUSTER RESET can't be called with master nodes containing keys"));
    }
    change(call.host)?.reset(is_hard);
    if !is_primary {
        drop_copy(call);
    }
    call.reply.send(Okay)
}

/// `CLUSTER SAVECONFIG`
fn save(call: &mut Call) -> Outcome {
    view(call.host)?;
    call.host.store_cluster().map_err(|cause| CommandError(cause.into()))?;
    call.reply.send(Okay)
}

/// `CLUSTER SET-CONFIG-EPOCH epoch`
fn set_epoch(call: &mut Call) -> Outcome {
    /// Far beyond any real one, and far from overflowing.
    const MOST_EPOCH: i64 = 1 << 53;
    let cluster = change(call.host)?;
    match call.args.take()? {
        epoch @ 0..=MOST_EPOCH => cluster.set_config_epoch(epoch as u64)?,
        epoch => return Err(error!("Invalid config epoch specified: {epoch}")),
    }
    call.reply.send(Okay)
}

/// `CLUSTER BUMPEPOCH`
fn bump_epoch(call: &mut Call) -> Outcome {
    let cluster = change(call.host)?;
    let outcome = if cluster.bump_epoch() { "BUMPED" } else { "STILL" };
    call.reply.send(Status(&format!("{outcome} {}", cluster.me().config_epoch)))
}

/// The rest of the arguments, as slots or as pairs of a first and a last.
fn named_slots(call: &mut Call, are_ranges: bool) -> Outcome<Slots> {
    view(call.host)?;
    if are_ranges && call.args.len() % 2 == 1 {
        return Err(call.wrong_arity());
    }
    let (mut ranges, mut slots) = (Vec::new(), Slots::default());
    while !call.args.is_empty() {
        ranges.push(if are_ranges { call.args.slot_range()? } else { call.args.slot().map(|slot| slot..=slot)? });
    }
    match ranges.into_iter().flatten().find(|&slot| !slots.insert(slot)) {
        Some(slot) => Err(error!("Slot {slot} specified multiple times")),
        None => Ok(slots),
    }
}

/// `CLUSTER ADDSLOTS slot ...` and `CLUSTER ADDSLOTSRANGE first last ...`
fn add_slots(call: &mut Call, are_ranges: bool) -> Outcome {
    let slots = named_slots(call, are_ranges)?;
    moves::check_unmoved(call.host, &slots)?;
    change(call.host)?.add_slots(&slots)?;
    call.host.finish_purge(call.db.keyspace, &slots);
    call.reply.send(Okay)
}

/// `CLUSTER DELSLOTS slot ...` and `CLUSTER DELSLOTSRANGE first last ...`
fn remove_slots(call: &mut Call, are_ranges: bool) -> Outcome {
    let slots = named_slots(call, are_ranges)?;
    moves::check_unmoved(call.host, &slots)?;
    change(call.host)?.remove_slots(&slots)?;
    call.reply.send(Okay)
}

/// `CLUSTER FLUSHSLOTS`
fn flush_slots(call: &mut Call) -> Outcome {
    let slots = view(call.host)?.me().slots.clone();
    if !call.db.keyspace.is_empty() {
        return Err(error!("DB must be empty to perform CLUSTER FLUSHSLOTS."));
    }
    moves::check_unmoved(call.host, &slots)?;
    change(call.host)?.remove_slots(&slots)?;
    call.reply.send(Okay)
}

/// `CLUSTER SETSLOT slot IMPORTING|MIGRATING|NODE node-id` and `CLUSTER SETSLOT slot STABLE`
///
/// Replicas are told too, so that a move outlasts a failover.
fn set_slot(call: &mut Call) -> Outcome {
    if call.is_replayed() {
        return note_passage(call);
    } else if !view(call.host)?.me().is_primary() {
        return Err(error!("Please use SETSLOT only with masters."));
    }
    let (slot, order) = (call.args.slot()?, slot_order(call)?);
    let slots = Slots::from_iter([slot]);
    moves::check_unmoved(call.host, &slots)?;
    call.host.finish_purge(call.db.keyspace, &slots);
    change(call.host)?.set_slot(slot, order, call.db.keyspace.has_keys_in_slot(slot))?;
    match order {
        SlotOrder::Open(_) => call.pass_on_as(&call.words[..5]),
        // They hear of a new owner on the bus.
        _ => call.pass_on_as(&[&call.words[..3], &[b"STABLE"]].concat()),
    }
    call.reply.send(Okay)
}

fn slot_order(call: &mut Call) -> Outcome<SlotOrder> {
    let (cluster, action) = (view(call.host)?, call.args.keyword());
    // Valkey's clients may say how long to wait for replicas. Nothing waits here.
    let arguments = match call.args.rest() {
        [arguments @ .., option, _] if option.eq_ignore_ascii_case(b"TIMEOUT") => arguments,
        arguments => arguments,
    };
    let partner = |name| {
        cluster.member(name).map(|node| node.id).ok_or_else(|| error!("I don't know about node {}", excerpt(name)))
    };
    match (action.as_deref().unwrap_or_default(), arguments) {
        (b"MIGRATING", [name]) => Ok(SlotOrder::Open(Passage::To(partner(name)?))),
        (b"IMPORTING", [name]) => Ok(SlotOrder::Open(Passage::From(partner(name)?))),
        (b"NODE", [name]) => Ok(SlotOrder::Assign(member(cluster, name)?.id)),
        (b"STABLE", []) => Ok(SlotOrder::Close),
        _ => Err(error!("Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP")),
    }
}

/// A replica's view may lag its primary's, and a log's is long past, so an order that does not fit is passed over.
fn note_passage(call: &mut Call) -> Outcome {
    if let (Link::Primary, Ok(slot), Ok(order)) = (call.session.link, call.args.slot(), slot_order(call)) {
        let order = if let SlotOrder::Open(_) = order { order } else { SlotOrder::Close };
        _ = change(call.host)?.set_slot(slot, order, false);
    }
    call.reply.send(Okay)
}
