//! Model servers around the real `Member` and `History`, and real Sentinels, in a world that a seed decides.
//! Redis Cluster has a world of its own, in `cluster`, on the same network.
//!
//! `KEELKV_SEEDS=10000` runs longer. `KEELKV_SEED=7` runs one seed again.

mod cluster;
mod faults;
mod ledger;
mod network;
mod runs;
mod scenarios;
mod seeds;
mod server;
mod watcher;
mod world;

use ledger::LOST_WRITE;
use runs::{Kind, run, run_seeds};
use seeds::assert_happened;

#[test]
fn quorum_durability_loses_no_acknowledged_write_and_recovers() {
    let counts = run_seeds(Kind::Quorum, 100);
    let each_seed =
        ["elections", "quorum writes", "voters enrolled", "full synchronisations", "partial synchronisations"];
    assert_happened(&counts, &each_seed.map(|name| (name, 1)));
    assert_happened(&counts, &[("voters removed", 10), ("handovers", 10), ("power cuts", 10), ("deaths", 20)]);
}

#[test]
fn the_mode_can_be_turned_off_and_on_among_faults() {
    assert_happened(&run_seeds(Kind::ChangingModes, 20), &[("groups ended", 2), ("async writes", 1), ("elections", 4)]);
}

#[test]
fn switchovers_lose_nothing_in_either_mode() {
    assert_happened(&run_seeds(Kind::Switchovers, 10), &[("handovers", 1), ("async writes", 1), ("quorum writes", 1)]);
}

#[test]
fn without_fencing_a_write_is_lost() {
    let mut violations = (0..500).filter_map(|seed| run(Kind::Unfenced, seed, false).outside.ledger.violation);
    assert!(violations.any(|violation| violation.starts_with(LOST_WRITE)));
}

#[test]
fn a_seed_decides_the_whole_run() {
    let trace = |seed| run(Kind::Quorum, seed, true).outside.trace;
    assert_eq!(trace(1), trace(1));
    assert_ne!(trace(1), trace(2));
}
