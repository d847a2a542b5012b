//! Failures that are known from the field, or too rare for the seeds to find.

use crate::network::Host;
use crate::runs::RECOVERY_MS;
use crate::server::Storage;
use crate::world::{Layout, World};

/// Three servers that have been taking writes, with server 0 as their primary.
fn in_each_mode(scenario: impl Fn(&mut World)) {
    for (voters, seed) in [0, 3].into_iter().flat_map(|voters| (0..5).map(move |seed| (voters, seed))) {
        println!("{voters} voters, seed {seed}");
        let layout = Layout { servers: 3, sentinels: 3, voters, storage: Storage::SyncedLog, fences: true };
        let mut world = World::new(layout, fastrand::Rng::with_seed(seed), false);
        assert_eq!(settle(&mut world), 0);
        world.run_for(2000);
        scenario(&mut world);
        let primary = settle(&mut world);
        world.outside.ledger.audit_promotions();
        world.outside.ledger.demand(primary, &world.servers[primary].data, |term| term.is_some());
        assert_eq!(world.outside.ledger.violation, None);
    }
}

fn settle(world: &mut World) -> Host {
    world.run_until(RECOVERY_MS, |world| world.settled_primary().is_some());
    world.settled_primary().expect("the members settle")
}

fn writes(world: &World, host: Host) -> Vec<u64> {
    let writes: Vec<_> = world.servers[host].writes().collect();
    assert!(!writes.is_empty());
    writes
}

#[test]
fn a_primary_that_restarts_empty_does_not_wipe_its_replicas() {
    in_each_mode(|world| {
        let copied = writes(world, 1);
        world.servers[0].disk.wipe();
        world.crash(0, 10);
        assert_ne!(settle(world), 0);
        assert!((0..3).all(|host| writes(world, host).starts_with(&copied)));
    });
}

#[test]
fn an_old_primary_comes_back_as_a_replica() {
    in_each_mode(|world| {
        world.crash(0, 8000);
        let promoted = settle(world);
        assert!(world.run_until(8000, |world| world.is_active(0)));
        let newer = writes(world, promoted);
        assert_eq!(settle(world), promoted);
        assert!(promoted != 0 && writes(world, 0).starts_with(&newer));
    });
}

#[test]
fn a_primary_that_is_cut_off_stops_acknowledging() {
    in_each_mode(|world| {
        let cut_ms = world.outside.now_ms();
        world.outside.network.isolate(0, 6000);
        world.run_for(6000);
        assert!(world.outside.acknowledged_ms[1..].iter().any(|&at_ms| at_ms > cut_ms), "another has taken its place");
        // With quorum durability only what was on its way is acknowledged. Without, it stops once it is reached.
        let limit_ms = if world.layout.voters > 0 { 500 } else { 7000 };
        world.run_for(3000);
        assert!(world.outside.acknowledged_ms[0] < cut_ms + limit_ms);
    });
}

#[test]
fn a_voter_is_not_intact_again_until_its_log_has_caught_up() {
    let layout = Layout { servers: 3, sentinels: 3, voters: 3, storage: Storage::Saves, fences: true };
    for seed in 0..5 {
        let mut world = World::new(layout, fastrand::Rng::with_seed(seed), false);
        world.servers[0].config.backlog_records = 5000;
        world.run_for(4000);
        world.crash(1, 1);
        // It comes back with `appendfsync always`, and fails again as soon as it counts.
        (world.servers[1].disk.storage, world.servers[1].disk.most_sync_ms) = (Storage::SyncedLog, 1000);
        world.run_for(2);
        assert!(!world.servers[1].member.is_intact());
        assert!(world.run_until(RECOVERY_MS, |world| world.servers[1].member.is_intact()));
        world.crash(1, 1);
        world.run_for(2);
        settle(&mut world);
        assert_eq!(world.outside.ledger.violation, None, "seed {seed}");
    }
}

#[test]
fn a_handover_that_cannot_finish_ends_its_pause() {
    in_each_mode(|world| {
        world.switch_over();
        while !world.servers[0].is_paused() {
            assert!(world.outside.now_ms() < RECOVERY_MS, "the handover begins");
            world.run_for(1);
        }
        // Neither the successor nor a Sentinel can end it.
        world.outside.network.isolate(0, 20_000);
        assert!(world.run_until(10_500, |world| !world.servers[0].is_paused()));
        assert_eq!(world.outside.ledger.counts.of("handovers given up"), 1);
    });
}
