//! One seed's run: a layout, a time of faults, and then a calm in which all must come right.

use crate::faults::{Fault, NETWORK_FAULTS, PROCESS_FAULTS};
use crate::ledger::Counts;
use crate::network::Host;
use crate::seeds::{self, Outcome};
use crate::server::Storage;
use crate::world::{Layout, World};

const STORM_MS: u64 = 12_000;
/// From the last fault, until writes are acknowledged and every member follows.
pub const RECOVERY_MS: u64 = 45_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Quorum,
    /// The mode is turned off and on too.
    ChangingModes,
    /// Nothing fails, in either mode.
    Switchovers,
    Unfenced,
}

pub fn run(kind: Kind, seed: u64, is_traced: bool) -> World {
    let mut random = fastrand::Rng::with_seed(seed);
    let servers = [3, 3, 4, 5][random.usize(..4)];
    let layout = Layout {
        servers,
        sentinels: if random.u8(..5) == 0 { 5 } else { 3 },
        voters: if kind == Kind::Switchovers && random.bool() { 0 } else { random.usize(3..=servers) },
        storage: if random.bool() { Storage::SyncedLog } else { Storage::Saves },
        fences: kind != Kind::Unfenced,
    };
    let mut world = World::new(layout, random.fork(), is_traced);
    world.outside.note(0, format_args!("{layout:?}"));
    world.outside.network.most_delay_ms = [2, 10, 60][random.usize(..3)];
    // Some faults come while the group forms.
    if kind == Kind::Switchovers || random.u8(..5) > 0 {
        world.run_until(RECOVERY_MS, |world| world.settled_primary().is_some());
    }
    storm(&mut world, kind, &mut random);
    world.outside.ledger.audit_promotions();
    if kind != Kind::Unfenced {
        recover(&mut world, kind == Kind::Switchovers);
    }
    world
}

fn storm(world: &mut World, kind: Kind, random: &mut fastrand::Rng) {
    // A run that has only some kinds of fault goes deeper into those.
    let mut faults: Vec<_> = NETWORK_FAULTS.into_iter().chain(PROCESS_FAULTS).filter(|_| random.u8(..3) > 0).collect();
    match kind {
        Kind::Quorum => faults.push(Fault::Isolation),
        Kind::ChangingModes => faults.extend([Fault::ModeChange; 3]),
        Kind::Switchovers => faults = vec![Fault::Switchover],
        Kind::Unfenced => faults = NETWORK_FAULTS.to_vec(),
    }
    world.outside.network.mishaps = if kind == Kind::Switchovers { 0 } else { [0, 2, 10][random.usize(..3)] };
    let end_ms = world.outside.now_ms() + STORM_MS;
    while world.outside.now_ms() < end_ms {
        world.run_for(if random.bool() { random.u64(1..150) } else { random.u64(1..2500) });
        world.inflict(faults[random.usize(..faults.len())]);
    }
    world.outside.network.mishaps = 0;
    world.run_for(crate::faults::LONGEST_FAULT_MS);
}

fn recover(world: &mut World, owes_async_writes: bool) {
    let is_settled = |world: &World| world.settled_primary().is_some();
    if !world.run_until(RECOVERY_MS, is_settled)
        && let Some(host) = stranded_member(world)
    {
        world.outside.note(host, format_args!("QUORUM FORCE"));
        world.outside.count("forced recoveries");
        world.servers[host].force(&mut world.outside);
        world.run_until(RECOVERY_MS, is_settled);
    }
    world.outside.ledger.audit_promotions();
    if world.outside.ledger.has_second_bootstrap {
        return world.outside.count("second bootstraps");
    } else if has_lost_its_founder(world) {
        return world.outside.count("founders lost");
    }
    let Some(host) = world.settled_primary() else {
        let state = |host: Host| {
            format!("\n{host}: {} {:?}", world.servers[host].standing(), world.servers[host].config.primary)
        };
        let states: String = running(world).map(state).collect();
        return world.outside.ledger.fail(format!("the members have not settled:{states}"));
    };
    world.outside.ledger.demand(host, &world.servers[host].data, |term| term.is_some() || owes_async_writes);
    world.is_writing = false;
    let is_equal =
        |world: &World| running(world).all(|other| world.servers[other].writes().eq(world.servers[host].writes()));
    if !world.run_until(RECOVERY_MS, is_equal) {
        world.outside.ledger.fail("the members' data differs".to_owned());
    }
}

fn running(world: &World) -> impl Iterator<Item = Host> {
    (0..world.layout.servers).filter(|&host| world.is_active(host))
}

/// The member with the newest data, if most voters are gone or may have lost writes.
///
/// During a change of voters that is judged by each of two charters: the newest, and the newest that a candidate has.
fn stranded_member(world: &World) -> Option<Host> {
    let standing = |host: Host| world.servers[host].standing();
    let rank = |&host: &Host| (standing(host).charter.is_established(), standing(host).position());
    let members = || running(world).filter(|&host| standing(host).charter.is_on());
    let lacks_voters = |host: Host| {
        let charter = standing(host).charter;
        let intact = running(world).map(standing).filter(|it| it.is_intact && charter.voters.contains(&it.member));
        intact.count() < charter.majority()
    };
    let candidate = members().filter(|&host| standing(host).is_intact).max_by_key(rank);
    members().max_by_key(rank).filter(|&newest| lacks_voters(newest) || candidate.is_some_and(lacks_voters))
}

/// Whether the primary has died before any replica joined its group, which leaves no voter at all.
fn has_lost_its_founder(world: &World) -> bool {
    let founder = world.watchers[0].primary();
    !world.is_active(founder)
        && world.servers[founder].member.is_voter()
        && running(world).all(|host| world.servers[host].member.charter().group == 0)
}

pub fn run_seeds(kind: Kind, percent: u64) -> Counts {
    seeds::run_share(percent, |seed, is_traced| {
        let outside = run(kind, seed, is_traced).outside;
        Outcome { counts: outside.ledger.counts, violation: outside.ledger.violation, trace: outside.trace }
    })
}
