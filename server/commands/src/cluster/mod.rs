//! Cluster mode: which requests belong here, and the `CLUSTER` command. `keelkv_topology` has the rules.

mod describing;
mod imports;
mod moves;
mod orders;
pub(crate) mod routing;
mod slot_keys;

use keelkv_keyspace::Keyspace;
use keelkv_topology::cluster::{Cluster, Kind, LinkId, NodeId, Publication, Refusal, SLOT_COUNT, Slot, Slots};

pub(crate) use imports::keeps_reply_to_import;
pub use imports::{ImportAnswer, ImportStep};
pub use moves::{Direction, MoveFacts, MoveState};
pub(crate) use slot_keys::slot_of_pattern;

use crate::prelude::*;
use crate::{Host, Recipient};

const DISABLED: CommandError = CommandError::coded("ERR This instance has cluster support disabled");

pub fn commands() -> Vec<Command> {
    let subjects = [
        describing::subcommands(),
        slot_keys::subcommands(),
        orders::subcommands(),
        moves::subcommands(),
        imports::subcommands(),
    ];
    vec![
        Command::container("cluster", "cluster|help", subjects.into_iter().flatten().collect()),
        command("asking", 1, asking).flags(FAST).categories(Categories::CONNECTION),
    ]
}

/// What commands ask of the part of the host that is in a cluster. Each error starts with its code.
pub trait ClusterHost {
    /// `None` outside cluster mode.
    fn cluster(&self) -> Option<&Cluster>;
    /// The host stores any change, and acts on it, before the next request.
    fn change_cluster(&mut self) -> Option<&mut Cluster>;
    fn store_cluster(&mut self) -> Result<(), String>;
    fn publish_to_cluster(&mut self, publication: Publication);
    /// This replica is to take its primary's data, even if that seems to have lost it.
    fn copy_primary_regardless(&mut self);
    /// Removes at once what is left of lost slots that are coming back.
    fn finish_purge(&mut self, keyspace: &mut Keyspace, slots: &Slots);

    fn unsent_bus_bytes(&self, link: LinkId) -> usize;
    /// How many links have been closed for having too much to send.
    fn overflowed_links(&self) -> u64;
    /// For tests: frames of these kinds are lost as they arrive.
    fn drop_frames(&mut self, kinds: Vec<Kind>);

    fn order_move(&mut self, slots: Slots, target: NodeId);
    /// Ends the exports that can still be ended, and returns whether there were any.
    fn cancel_moves(&mut self) -> bool;
    /// The data has been flushed, so no move can go on.
    fn abandon_moves(&mut self);
    /// Those under way, and then the latest that have ended.
    fn moves(&self) -> Vec<&MoveFacts>;
    fn import(&mut self, keyspace: &Keyspace, source: Recipient, step: ImportStep) -> Result<ImportAnswer, String>;
    fn note_import_failure(&mut self, source: Recipient, error: &str);
}

fn view(host: &dyn Host) -> Outcome<&Cluster> {
    host.cluster().ok_or(DISABLED)
}

fn change(host: &mut dyn Host) -> Outcome<&mut Cluster> {
    host.change_cluster().ok_or(DISABLED)
}

impl From<Refusal> for CommandError {
    fn from(refusal: Refusal) -> Self {
        error!("{refusal}")
    }
}

impl Call<'_> {
    #[inline]
    pub fn is_clustered(&self) -> bool {
        self.server.settings.cluster.is_enabled
    }

    /// As `HELLO` and `INFO` name it.
    pub fn mode(&self) -> &'static str {
        if self.is_clustered() { "cluster" } else { self.server.names.mode() }
    }
}

impl Arguments<'_> {
    fn slot(&mut self) -> Outcome<Slot> {
        let slot = self.take::<i64>().ok().filter(|slot| (0..SLOT_COUNT as i64).contains(slot));
        slot.map(|slot| slot as Slot).ok_or_else(|| error!("Invalid or out of range slot"))
    }

    fn slot_range(&mut self) -> Outcome<std::ops::RangeInclusive<Slot>> {
        match (self.slot()?, self.slot()?) {
            (first, last) if first > last => {
                Err(error!("start slot number {first} is greater than end slot number {last}"))
            }
            (first, last) => Ok(first..=last),
        }
    }
}

/// `ASKING`
fn asking(call: &mut Call) -> Outcome {
    view(call.host)?;
    call.session.is_asking = true;
    call.reply.send(Okay)
}

/// `DEBUG DROP-CLUSTER-PACKET-FILTER kind`, where -1 is none and -2 is all.
pub(crate) fn drop_frames(call: &mut Call) -> Outcome {
    view(call.host)?;
    let number: i64 = call.args.take()?;
    let kinds = Kind::NAMES.into_iter().map(|(_, kind)| kind).filter(|&kind| number == -2 || number == kind as i64);
    call.host.drop_frames(kinds.collect());
    call.reply.send(Okay)
}
