//! Stated times, and failures that are known from the field or too rare for the seeds to find.

use keelkv_topology::cluster::{Failover, Record};

use super::data::Data;
use super::ledger::{COPIED_LOSS, SHARED_EPOCH, UNSETTLED};
use super::world::{Flaw, Layout, World};
use crate::ledger::LOST_WRITE;
use crate::network::Host;

const TIMEOUT_MS: u64 = 2000;

/// Three shards. Host 0 leads hosts 3, 6 and so on.
fn layout(members: usize) -> Layout {
    Layout { node_timeout_ms: TIMEOUT_MS, ..Layout::new(3, members) }
}

/// What goes wrong with each of a few seeds, by the time that the cluster should have settled again.
fn violations(layout: Layout, scenario: impl Fn(&mut World)) -> Vec<Option<String>> {
    let run = |seed| {
        let mut world = World::formed_from_files(layout, seed, false);
        world.run_for(1000 + 170 * seed);
        scenario(&mut world);
        world.settle();
        world.outside.ledger.violation
    };
    (0..6).map(run).collect()
}

#[track_caller]
fn check(layout: Layout, scenario: impl Fn(&mut World)) {
    assert_eq!(violations(layout, scenario), vec![None; 6]);
}

#[track_caller]
fn check_fails(layout: Layout, expected: &str, scenario: impl Fn(&mut World)) {
    let violations = violations(layout, scenario);
    assert!(violations.iter().flatten().any(|violation| violation.starts_with(expected)), "{violations:?}");
}

fn is_primary(world: &World, host: Host) -> bool {
    world.servers[host].cluster.me().is_primary()
}

#[test]
fn a_primary_in_a_minority_stops_within_one_and_a_half_time_outs_or_two_if_it_still_hears() {
    for (side, is_mutual, limit_ms) in
        [(&[0][..], true, TIMEOUT_MS * 3 / 2), (&[0, 3, 4, 5], true, TIMEOUT_MS * 3 / 2), (&[0], false, 2 * TIMEOUT_MS)]
    {
        check(Layout { requires_full_coverage: false, ..layout(6) }, |world| {
            world.cut_off(side, is_mutual, 4 * TIMEOUT_MS);
            let taken_ms = world.run_until(limit_ms + 400, |world| world.servers[0].cluster.outage().is_some());
            assert!(taken_ms >= Some(TIMEOUT_MS - 100), "{side:?}: {taken_ms:?}");
            assert_eq!(world.run_until(TIMEOUT_MS, |world| world.servers[0].cluster.outage().is_none()), None);
            world.run_for(2 * TIMEOUT_MS);
        });
    }
}

fn restart_empty(world: &mut World) {
    world.servers[0].data = Data::default();
    world.crash(0, 10);
}

#[test]
fn a_primary_that_restarts_empty_yields_and_without_that_rule_is_copied() {
    check(layout(9), |world| {
        restart_empty(world);
        world.settle();
        assert!(!is_primary(world, 0));
    });
    check_fails(Layout { flaw: Some(Flaw::NeverYields), ..layout(9) }, COPIED_LOSS, restart_empty);
}

#[test]
fn a_primary_that_restarts_empty_waits_for_a_replica_that_is_loading() {
    check(layout(6), |world| {
        restart_empty(world);
        world.servers[3].loads_until_ms = world.outside.now_ms() + 5 * TIMEOUT_MS;
        world.settle();
        assert!(is_primary(world, 3));
    });
}

#[test]
fn a_cluster_forms_again_by_name_after_every_address_has_changed_and_not_without_names() {
    check(layout(9), |world| world.change_addresses(3000));
    check_fails(Layout { has_names: false, ..layout(9) }, UNSETTLED, |world| {
        (0..world.hosts()).for_each(|host| world.crash(host, 10));
        world.outside.ips = (100..109).map(super::outside::ip).collect();
    });
}

#[test]
fn one_spare_replica_goes_to_a_primary_that_has_lost_its_own() {
    check(layout(8), |world| {
        world.crash(5, 15_000);
        world.run_for(14_000);
        let id = world.outside.ids[2];
        assert_eq!(world.servers[0].cluster.replicas_of(id).filter(|node| node.is_sound()).count(), 1);
        assert_eq!(world.outside.ledger.counts.of("replica migrations"), 1);
    });
}

#[test]
fn two_takeovers_at_once_share_an_epoch_until_one_moves_on() {
    let take_over = |world: &mut World| {
        for host in [3, 6] {
            world.order(host, "FAILOVER TAKEOVER", |cluster| cluster.fail_over(Failover::Takeover));
        }
    };
    check_fails(layout(9), SHARED_EPOCH, take_over);
    check(layout(9), |world| {
        world.outside.ledger.allows_unvoted_ties = true;
        take_over(world);
    });
}

#[test]
fn a_primary_that_does_not_hear_of_its_successor_serves_no_more() {
    check(Layout { switchover_timeout_ms: 1000, ..Layout::new(3, 6) }, |world| {
        world.outside.ledger.is_lossless = true;
        world.order(3, "FAILOVER", |cluster| cluster.fail_over(Failover::Agreed));
        while !world.servers[0].cluster.is_pausing() {
            world.run_for(1);
        }
        // Its word of the pause is already on its way.
        world.outside.network.isolate(0, 8000);
        world.run_for(8000);
    });
}

#[test]
fn a_switchover_to_a_replica_that_lags_loses_writes_only_if_it_is_forced() {
    let switch_over = |how| {
        move |world: &mut World| {
            world.outside.ledger.is_lossless = true;
            world.outside.network.cut(0, 3, 500);
            world.run_for(400);
            world.order(3, "FAILOVER", |cluster| cluster.fail_over(how));
            // The old primary is out of the way before it could serve beside the new.
            if how == Failover::Forced {
                world.crash(0, 1000);
            }
            world.run_for(5000);
            assert!(is_primary(world, 3));
        }
    };
    check(layout(6), switch_over(Failover::Agreed));
    check_fails(layout(6), LOST_WRITE, switch_over(Failover::Forced));
}

#[test]
fn primaries_that_die_together_are_replaced_by_the_replicas_that_have_most() {
    check(Layout { node_timeout_ms: TIMEOUT_MS, ..Layout::new(5, 12) }, |world| {
        world.outside.network.cut(0, 5, 1000);
        world.outside.network.cut(1, 11, 1000);
        world.run_for(900);
        [0, 1].into_iter().for_each(|host| world.crash(host, 4 * TIMEOUT_MS));
        world.run_for(TIMEOUT_MS + 1500);
        assert_eq!([5, 10, 6, 11].map(|host| is_primary(world, host)), [false, true, true, false]);
        assert!(world.probes.iter().all(|&slot| world.servers_of(slot).count() == 1));
    });
}

#[test]
fn senseless_frames_leave_a_node_running_and_able_to_restart() {
    for seed in 0..10 {
        let mut world = World::formed_from_files(layout(9), seed, false);
        let changes = |world: &World| world.servers.iter().map(|server| server.cluster.version()).sum::<u64>();
        let earlier_changes = changes(&world);
        world.outside.garbles = true;
        for _ in 0..200 {
            world.run_for(50);
            let mut records = world.servers.iter().map(|server| Record::parse(&server.disk.record, false));
            assert_eq!(records.find_map(Result::err), None);
        }
        assert!(changes(&world) > earlier_changes, "no such frame has been believed");
    }
}

#[test]
fn two_nodes_that_replicate_each_other_part() {
    check(Layout { spares: 2, ..layout(6) }, |world| {
        world.join().and_then(|()| world.join()).and_then(|()| world.settle());
        world.replicate(6, 7);
        world.replicate(7, 6);
        assert!(!is_primary(world, 6) && !is_primary(world, 7));
    });
}
