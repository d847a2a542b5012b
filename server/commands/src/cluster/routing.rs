//! Whether a request's keys are this node's to serve, and if not where its client should turn.

use keelkv_encodings::hash_slot;
use keelkv_keyspace::Keyspace;
use keelkv_resp::ReplyWriter;
use keelkv_topology::cluster::{Cluster, Node, Route, Slot};

use crate::engine::Server;
use crate::prelude::*;
use crate::{Caller, EndpointKind, Engine, Host, Link, Session};

const SPLIT: &str = "TRYAGAIN Multiple keys request during rehashing of slot";
const HELD: &str = "TRYAGAIN The slot is being handed over to another node";
const UNSERVED: &str = "CLUSTERDOWN Hash slot not served";
const DOWN: &str = "CLUSTERDOWN The cluster is down";
const DOWN_FOR_WRITES: &str = "CLUSTERDOWN The cluster is down and only accepts read commands";
/// The errors for a request that has not run here, and later may.
pub const PASSING_REFUSALS: [&str; 5] = [SPLIT, HELD, UNSERVED, DOWN, DOWN_FOR_WRITES];

enum Detour<'a> {
    Moved(Slot, &'a Node),
    Ask(Slot, &'a Node),
    CrossSlot,
    /// Some of its keys have moved, and some have not.
    Split,
    /// Its slot is being handed over.
    Held,
    Unserved,
    Down,
    DownForWrites,
}

/// What a request, or all of a transaction, will do.
#[derive(Clone, Copy)]
struct Intent {
    writes: bool,
    /// It names shard channels, and no keys.
    is_for_channels: bool,
    is_asking: bool,
    /// It is `MIGRATE`, which works on whichever keys are here.
    moves_keys: bool,
}

struct Router<'a> {
    cluster: &'a Cluster,
    server: &'a Server,
    session: &'a Session,
}

impl<'a> Router<'a> {
    #[inline]
    fn new(server: &'a Server, session: &'a Session, host: &'a dyn Host) -> Option<Self> {
        let is_routed =
            session.link == Link::Client && session.id != Session::UNCONNECTED_ID && session.import.is_none();
        host.cluster().filter(|_| is_routed).map(|cluster| Self { cluster, server, session })
    }

    #[inline]
    fn intent(&self, command: &Command, words: &[Bytes]) -> Intent {
        Intent {
            writes: command.is_write()
                || (command.runs_script() && self.server.scripts.declares_writes(command, words)),
            is_for_channels: command.shard_channels.is_some(),
            is_asking: self.session.is_asking || command.flags.contains(Flags::ASKING),
            moves_keys: command.name == "migrate",
        }
    }

    #[inline]
    fn route(&self, keyspace: &Keyspace, command: &Command, words: &[Bytes]) -> Result<Option<Slot>, Detour<'a>> {
        self.route_keys(keyspace, || command.routing_keys(words), self.intent(command, words))
    }

    fn route_transaction(&self, keyspace: &Keyspace) -> Result<Option<Slot>, Detour<'a>> {
        let transaction = self.session.transaction.iter().filter(|transaction| !transaction.has_failed);
        let queued = transaction.flat_map(|transaction| &transaction.queued);
        let requests: Vec<_> = queued.map(|(command, request)| (*command, request.words())).collect();
        let keyed = requests.iter().filter(|(command, _)| command.takes_routing_keys());
        let intent = keyed.map(|(command, words)| self.intent(command, words)).reduce(|one, other| Intent {
            writes: one.writes || other.writes,
            is_for_channels: one.is_for_channels && other.is_for_channels,
            is_asking: one.is_asking && other.is_asking,
            moves_keys: one.moves_keys && other.moves_keys,
        });
        let keys = || requests.iter().flat_map(|(command, words)| command.routing_keys(words));
        intent.map_or(Ok(None), |intent| self.route_keys(keyspace, keys, intent))
    }

    #[inline]
    fn route_keys<'k, Keys: Iterator<Item = Bytes<'k>>>(
        &self,
        keyspace: &Keyspace,
        keys: impl Fn() -> Keys,
        intent: Intent,
    ) -> Result<Option<Slot>, Detour<'a>> {
        let mut slots = keys().map(hash_slot);
        let Some(slot) = slots.next() else { return Ok(None) };
        if slots.any(|other| other != slot) {
            return Err(Detour::CrossSlot);
        }
        let is_here = |key: Bytes| keyspace.look_at(self.session.database, key).is_some();
        match self.route_slot(slot, intent)? {
            _ if intent.moves_keys || intent.is_for_channels => {}
            Route::Leaving(target) if !keys().all(is_here) => {
                return Err(if keys().any(is_here) { Detour::Split } else { Detour::Ask(slot, target) });
            }
            Route::Arriving(_) if keys().any(|key| Some(key) != keys().next()) && !keys().all(is_here) => {
                return Err(Detour::Split);
            }
            _ => {}
        }
        Ok(Some(slot))
    }

    /// Fails if the slot cannot be served here, whichever keys it has.
    #[inline]
    fn route_slot(&self, slot: Slot, intent: Intent) -> Result<Route<'a>, Detour<'a>> {
        let (route, settings) = (self.cluster.route(slot), &self.server.settings.cluster);
        let is_down =
            self.cluster.outage().is_some() && !(intent.is_for_channels && settings.serves_channels_when_down);
        let may_read_copy = intent.is_for_channels || (self.session.accepts_replica_reads && !intent.writes);
        match route {
            Route::Nowhere => Err(Detour::Unserved),
            _ if is_down && (intent.is_for_channels || !settings.serves_reads_when_down) => Err(Detour::Down),
            _ if is_down && intent.writes => Err(Detour::DownForWrites),
            Route::Here if self.is_held(slot) => Err(Detour::Held),
            Route::Here | Route::Leaving(_) => Ok(route),
            Route::Arriving(_) if intent.is_asking || intent.moves_keys => Ok(route),
            Route::Copied(_) if may_read_copy => Ok(route),
            Route::Arriving(owner) | Route::Copied(owner) | Route::Elsewhere(owner) => Err(Detour::Moved(slot, owner)),
        }
    }

    #[inline]
    fn is_held(&self, slot: Slot) -> bool {
        [self.server.held_slots.as_ref(), self.cluster.offered()].into_iter().flatten().any(|held| held.contains(slot))
    }

    #[cold]
    fn error(&self, detour: Detour) -> CommandError {
        let redirect = |code, slot, node: &Node| {
            let (host, port) =
                (self.server.endpoint(node).unwrap_or_default(), node.address.port(self.session.peer.is_tls));
            CommandError(format!("{code} {slot} {host}:{port}").into())
        };
        CommandError::coded(match detour {
            Detour::Moved(slot, node) => return redirect("MOVED", slot, node),
            Detour::Ask(slot, node) => return redirect("ASK", slot, node),
            Detour::CrossSlot => "CROSSSLOT Keys in request don't hash to the same slot",
            Detour::Split => SPLIT,
            Detour::Held => HELD,
            Detour::Unserved => UNSERVED,
            Detour::Down => DOWN,
            Detour::DownForWrites => DOWN_FOR_WRITES,
        })
    }
}

impl Server {
    /// What clients are to reach a node by. `None` is wherever they have reached this one.
    pub(super) fn endpoint<'a>(&self, node: &'a Node) -> Option<&'a str> {
        match self.settings.cluster.endpoint_kind {
            EndpointKind::Ip => Some(&node.address.ip),
            EndpointKind::Hostname if node.address.hostname.is_empty() => Some("?"),
            EndpointKind::Hostname => Some(&node.address.hostname),
            EndpointKind::Unknown => None,
        }
    }
}

impl CommandError {
    /// Whether it tells a cluster's client what to do, and so must reach it as it is.
    pub fn is_detour(&self) -> bool {
        matches!(self.code(), "MOVED" | "ASK" | "CROSSSLOT" | "TRYAGAIN" | "CLUSTERDOWN")
    }
}

impl Engine {
    #[inline]
    pub(crate) fn admit_to_cluster(&self, caller: &Caller, command: &Command, words: &[Bytes]) -> Outcome {
        if let Some(slots) = &caller.session.import {
            return super::imports::admit(slots, command, words);
        }
        let Some(router) = Router::new(&self.server, caller.session, caller.host) else { return Ok(()) };
        let routed = match command.name {
            "exec" => router.route_transaction(&self.keyspace),
            _ => router.route(&self.keyspace, command, words),
        };
        routed.map(drop).map_err(|detour| router.error(detour))
    }

    /// A handover takes a few milliseconds, so a request waits for it and then hears where its slot is.
    #[cold]
    pub(crate) fn must_wait_for_handover(&self, caller: &Caller, command: &Command, words: &[Bytes]) -> bool {
        self.server.admits(caller.session)
            && command.accepts_count(words.len())
            && Router::new(&self.server, caller.session, caller.host).is_some_and(|router| match command.name {
                "exec" => matches!(router.route_transaction(&self.keyspace), Err(Detour::Held)),
                _ => matches!(router.route(&self.keyspace, command, words), Err(Detour::Held)),
            })
    }

    pub fn holds_slots(&self) -> bool {
        self.server.held_slots.is_some()
    }

    /// The error for a blocked client, if what it waits for can no longer happen here.
    pub fn detour_of_waiter(&self, session: &Session, key: &[u8], host: &dyn Host) -> Option<String> {
        let router = Router::new(&self.server, session, host)?;
        let writes = session.last_command.is_some_and(Command::is_write);
        let intent = Intent { writes, is_for_channels: false, is_asking: true, moves_keys: false };
        let detour =
            router.route_slot(hash_slot(key), intent).err().filter(|detour| !matches!(detour, Detour::Held))?;
        Some(router.error(detour).0.into_owned())
    }

    /// Ends a client's subscriptions to the shard channels of slots that this shard no longer has.
    pub fn end_lost_subscriptions(&mut self, session: &mut Session, reply: &mut ReplyWriter, cluster: &Cluster) {
        let is_lost = |channel: &[u8]| !cluster.lead().slots.contains(hash_slot(channel));
        self.server.audience.channels.end_shard_subscriptions(session, reply, is_lost);
    }
}

/// The slot of a script's command, if it has keys. A script cannot follow a redirect, so each is a plain error.
pub(crate) fn slot_in_script(call: &Call, command: &Command, words: &[Bytes]) -> Outcome<Option<Slot>> {
    let Some(router) = Router::new(call.server, call.session, call.host) else { return Ok(None) };
    router.route(call.db.keyspace, command, words).map_err(|detour| match detour {
        Detour::CrossSlot => {
            error!("Command '{}' in script attempted to access keys that don't hash to the same slot", command.name)
        }
        Detour::Split => error!(
            "Unable to execute multiple keys command '{}' in script because undeclared keys were accessed during \
             rehashing of the slot",
            command.name
        ),
        Detour::Unserved => error!("Script attempted to access a slot not served"),
        Detour::Down => error!("Script attempted to access a key while the cluster is down"),
        Detour::DownForWrites => {
            error!("Script attempted to execute a write command while the cluster is down and readonly")
        }
        Detour::Moved(..) | Detour::Ask(..) | Detour::Held => {
            error!("Script attempted to access a non local key in a cluster node")
        }
    })
}
