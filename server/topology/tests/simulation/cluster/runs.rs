//! One seed's run: a layout, a time of faults and orders, and then a calm in which all must come right.

use keelkv_topology::cluster::Failover;

use super::faults::{Fault, HARMFUL_FAULTS, HARMLESS_FAULTS, OTHER_CHANGES, PLANNED_CHANGES};
use super::world::{Flaw, Layout, World};
use crate::ledger::Counts;
use crate::seeds::{self, Outcome};

const STORM_MS: u64 = 15_000;
const LARGE_STORM_MS: u64 = 8000;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// Every new epoch comes from a vote.
    Failures,
    /// Switchovers and atomic moves, among faults that outlast those but not the node time-out.
    Planned,
    Everything,
    /// The same at 100 nodes.
    Large,
}

fn layout(kind: Kind, random: &mut fastrand::Rng) -> Layout {
    let shards = if kind == Kind::Large { 40 } else { [3, 3, 4, 5][random.usize(..4)] };
    Layout {
        spares: if matches!(kind, Kind::Everything | Kind::Large) { random.usize(..3) } else { 0 },
        node_timeout_ms: match kind {
            Kind::Planned => 15_000,
            Kind::Large => 3000,
            _ => [1000, 2000, 3000][random.usize(..3)],
        },
        switchover_timeout_ms: 1000,
        has_names: random.u8(..4) > 0,
        announces_ips: random.bool(),
        requires_full_coverage: random.bool(),
        may_change_shard: random.u8(..3) > 0,
        ..Layout::new(shards, if kind == Kind::Large { 100 } else { random.usize(2 * shards..=12) })
    }
}

pub fn run(kind: Kind, flaw: Option<Flaw>, seed: u64, is_traced: bool) -> World {
    let mut random = fastrand::Rng::with_seed(seed);
    let layout = Layout { flaw, ..layout(kind, &mut random) };
    // Forming 100 nodes by commands costs more than the rest of a run, so only longer runs come to it.
    let form = if kind == Kind::Large && seed % 5 < 4 { World::formed_from_files } else { World::formed_by_commands };
    let mut world = form(layout, random.u64(..), is_traced);
    world.outside.ledger.is_lossless = kind == Kind::Planned;
    world.outside.ledger.allows_unvoted_ties = matches!(kind, Kind::Everything | Kind::Large);
    storm(&mut world, kind, &mut random);
    world.repeat_orders();
    if world.run_until(layout.recovery_ms(), |world| world.unrest().is_none()).is_none() && world.fix_moves() {
        world.settle();
    }
    world.demand_calm();
    for slot in world.probes.clone() {
        let host = world.servers_of(slot).next();
        host.and_then(|host| world.turn(host, |server, outside| server.write(slot, outside)));
    }
    world
}

fn storm(world: &mut World, kind: Kind, random: &mut fastrand::Rng) {
    let faults = match kind {
        // A failed inquiry after a switchover takes an epoch with no vote, so only forced ones are ordered here.
        Kind::Failures => [&HARMLESS_FAULTS[..], &HARMFUL_FAULTS, &[Fault::Switchover(Failover::Forced)]].concat(),
        Kind::Planned => HARMLESS_FAULTS.to_vec(),
        _ => [&HARMLESS_FAULTS[..], &HARMFUL_FAULTS, &PLANNED_CHANGES, &OTHER_CHANGES].concat(),
    };
    // A run that has only some kinds of fault goes deeper into those.
    let mut faults: Vec<_> = faults.into_iter().filter(|_| random.bool()).chain([Fault::Isolation]).collect();
    if kind == Kind::Planned {
        faults.extend(PLANNED_CHANGES.repeat(2));
    }
    let (storm_ms, longest_ms) = match kind {
        Kind::Planned => (STORM_MS, 4000),
        Kind::Large => (LARGE_STORM_MS, 3 * world.layout.node_timeout_ms),
        _ => (STORM_MS, 4 * world.layout.node_timeout_ms),
    };
    let network = &mut world.outside.network;
    (network.most_delay_ms, network.mishaps) = ([2, 10, 60][random.usize(..3)], [0, 2, 10][random.usize(..3)]);
    let (end_ms, mut calm_ms) = (network.now_ms + storm_ms, 0);
    while world.outside.now_ms() < end_ms {
        world.run_for(if random.bool() { random.u64(1..150) } else { random.u64(1..storm_ms / 10) });
        let for_ms = if random.u8(..3) == 0 { random.u64(1..300) } else { random.u64(1..longest_ms) };
        world.inflict(faults[random.usize(..faults.len())], for_ms);
        calm_ms = calm_ms.max(world.outside.now_ms() + for_ms + 100);
    }
    world.outside.network.mishaps = 0;
    // What the network has held up is still to come.
    world.run_for(calm_ms.saturating_sub(world.outside.now_ms()).max(2100));
    world.outside.note(0, format_args!("CALM"));
}

pub fn run_seeds(kind: Kind, percent: u64) -> Counts {
    seeds::run_share(percent, |seed, is_traced| {
        let outside = run(kind, None, seed, is_traced).outside;
        Outcome { counts: outside.ledger.counts, violation: outside.ledger.violation, trace: outside.trace }
    })
}
