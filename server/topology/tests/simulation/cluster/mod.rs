//! Model nodes around the real `Cluster`, which exchange real frames and restart from real records.
//!
//! | Rule | Holds |
//! |---|---|
//! | No two nodes claim a slot at one epoch | always between elected ones, and between any if all changes were planned |
//! | No acknowledged write is lost, and no slot has two servers | through planned changes, until a node is failed |
//! | No replica copies a primary that restarted with less | unless that primary had come to suspect it |
//! | All agree on one owner a slot and one primary a shard, and serve | within `Layout::recovery_ms` of the last fault |

mod data;
mod faults;
mod forming;
mod ledger;
mod moves;
mod orders;
mod outside;
mod runs;
mod scale;
mod scenarios;
mod server;
mod world;

use ledger::TWO_SERVERS;
use runs::{Kind, run, run_seeds};
use world::Flaw;

use crate::seeds::assert_happened;

#[test]
fn failures_leave_each_slot_one_owner() {
    let expected = [("elections", 1), ("yields", 10), ("failed stores", 4), ("changes of every address", 10)];
    assert_happened(&run_seeds(Kind::Failures, 25), &expected);
}

#[test]
fn planned_changes_lose_nothing() {
    let counts = run_seeds(Kind::Planned, 50);
    assert_happened(&counts, &["elections", "handovers", "promised writes"].map(|name| (name, 1)));
    assert_happened(&counts, &[("lapsed switchovers", 2), ("requests and answers lost", 2)]);
    assert!(counts.of("promised writes") > counts.of("other writes"), "{counts:?}");
}

#[test]
fn any_orders_among_any_faults_end_in_agreement() {
    let counts = run_seeds(Kind::Everything, 30);
    assert_happened(&counts, &[("elections", 1), ("handovers", 10), ("slots moved key by key", 10), ("joins", 10)]);
    assert_happened(&counts, &[("retirements", 10), ("replica migrations", 30)]);
}

#[test]
fn a_hundred_nodes_end_in_agreement() {
    assert_happened(&run_seeds(Kind::Large, 1), &[("elections", 1)]);
}

#[test]
fn serving_during_a_switchover_or_a_handover_is_caught() {
    for flaw in [Flaw::IgnoresPause, Flaw::ServesOffered] {
        let mut violations =
            (0..100).filter_map(|seed| run(Kind::Planned, Some(flaw), seed, false).outside.ledger.violation);
        assert!(violations.any(|violation| violation.starts_with(TWO_SERVERS)), "{flaw:?}");
    }
}

#[test]
fn a_seed_decides_the_whole_run() {
    let trace = |seed| run(Kind::Everything, None, seed, true).outside.trace;
    assert_eq!(trace(1), trace(1));
    assert_ne!(trace(1), trace(2));
}
