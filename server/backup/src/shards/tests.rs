//! Who has each slot, in written and in random histories.

use fastrand::Rng;
use keelkv_topology::cluster::{Slot, Slots};

use super::choice::judge;
use super::{Shard, StoredChange};
use crate::catalog::Track;
use crate::claims::ChangesName;
use crate::records::{Manifest, Place, Run, Segment};
use crate::tests::{at, manifest};
use crate::{Claim, Target};

fn claim(text: &str) -> Claim {
    Claim::parse(text).unwrap()
}

/// Each claim is from that second on. The first is a snapshot's, and the log has a byte a second until `end`.
fn logged(name: &str, claims: &[(i64, &str)], end: i64) -> Shard {
    let (start, id) = (claims[0].0, name.to_owned());
    let run = Run {
        id: id.clone(),
        began_at: at(start),
        stream: id.clone(),
        branched_from: None,
        start: start as u64,
        follows: None,
    };
    let mut track = Track::new(run);
    track.add(Segment { start: start as u64, end: end as u64, time: at(end), checksum: 0 });
    let change = |&(second, text): &(i64, &str)| StoredChange {
        run_id: id.clone(),
        offset: second as u64,
        time: at(second),
        claim: Ok(claim(text)),
    };
    let mut shard = snapshots(name, &[(&format!("first-of-{name}"), start, claims[0].1)]);
    shard.catalog.manifests[0].place = Some(Place { stream: id.clone(), offset: start as u64 });
    (shard.catalog.tracks, shard.changes) = (vec![track], claims[1..].iter().map(change).collect());
    shard
}

fn snapshots(name: &str, backups: &[(&str, i64, &str)]) -> Shard {
    let mut shard = Shard { name: name.to_owned(), ..Shard::default() };
    for &(name, second, text) in backups {
        shard.catalog.manifests.push(Manifest {
            name: name.into(),
            claim: Some(claim(text)),
            ..manifest(second, None)
        });
    }
    shard
}

/// The target is a second, a backup's name, or `newest`. It gives each owner with its second and slots, or the error.
fn outcome(shards: &[Shard], target: &str) -> String {
    let time = target.parse().ok().map(at);
    let backup = Some(target.to_owned()).filter(|_| time.is_none() && target != "newest");
    let verdict = match judge(shards, &Target { time, backup }) {
        Ok(verdict) => verdict,
        Err(cause) => return cause,
    };
    let owners = verdict
        .owners()
        .map(|part| format!("{}@{} {}", part.shard.name, part.route.time.duration_since(at(0)).as_secs(), part.slots));
    owners.collect::<Vec<_>>().join(", ")
}

#[track_caller]
fn assert_refused(shards: &[Shard], target: &str, parts: &[&str]) {
    let text = outcome(shards, target);
    parts.iter().for_each(|part| assert!(text.contains(part), "{part:?} is not in {text:?}"));
}

fn just_before(second: i64) -> String {
    format!("moment that fits is {}", at(second) - jiff::SignedDuration::from_micros(1))
}

/// The slots 0-99 go from `a` to `b`.
fn moved(given_up: i64, taken: i64, ends: [i64; 2]) -> [Shard; 2] {
    [
        logged("a", &[(0, "1,0-8191,"), (given_up, "1,100-8191,")], ends[0]),
        logged("b", &[(0, "2,8192-16383,"), (taken, "3,0-99 8192-16383,")], ends[1]),
    ]
}

#[test]
fn a_slot_that_two_claim_goes_to_the_higher_epoch() {
    let shards = moved(12, 10, [20, 20]);
    assert_eq!(outcome(&shards, "9"), "a@9 0-8191, b@9 8192-16383");
    assert_eq!(outcome(&shards, "11"), "a@11 100-8191, b@11 0-99 8192-16383");
    let tied = [logged("a", &[(0, "4,0-9000,")], 9), logged("b", &[(0, "4,9000-16383,")], 9)];
    assert_refused(&tied, "5", &["the shards a and b both claim the slots 9000, with the same epoch, 4"]);
}

#[test]
fn a_slot_that_none_claims_is_refused_with_the_moment_before() {
    let shards = moved(10, 12, [20, 20]);
    assert_refused(
        &shards,
        "11",
        &["no shard owns the slots 0-99", "a has 100-8191, b has 8192-16383", &just_before(10)],
    );
    assert_eq!(outcome(&shards, "12"), "a@12 100-8191, b@12 0-99 8192-16383");
}

#[test]
fn a_slot_that_is_moving_key_by_key_is_refused_until_the_target_has_it() {
    let source = logged("a", &[(0, "1,0-8191,"), (5, "1,0-8191,7"), (11, "1,0-6 8-8191,")], 20);
    let shards = [source, logged("b", &[(0, "2,8192-16383,"), (10, "2,7 8192-16383,")], 20)];
    assert_refused(&shards, "9", &["the shard a was moving the slots 7 key by key", &just_before(5)]);
    assert_eq!(outcome(&shards, "10"), "a@10 0-6 8-8191, b@10 7 8192-16383");
}

#[test]
fn the_newest_is_the_last_moment_that_all_cover_and_that_fits() {
    assert_eq!(outcome(&moved(10, 10, [20, 18]), "newest"), "a@18 100-8191, b@18 0-99 8192-16383");
    // The record of a change is written before its segment.
    assert_eq!(outcome(&moved(10, 10, [20, 8]), "newest"), "a@8 0-8191, b@8 8192-16383");
    assert_eq!(outcome(&moved(10, 14, [20, 12]), "newest"), "a@9 0-8191, b@9 8192-16383");
}

#[test]
fn a_shard_counts_only_while_it_has_slots() {
    let stays = logged("a", &[(0, "1,0-16383,"), (20, "1,100-16383,"), (300, "3,0-16383,")], 900);
    // It becomes a replica as it gives the last up, and never ships that.
    let shards = [stays, logged("b", &[(10, "0,,"), (20, "2,0-99,")], 298)];
    let outcomes = ["5", "15", "25", "300", "newest"].map(|target| outcome(&shards, target));
    let whole = |second| format!("a@{second} 0-16383");
    assert_eq!(outcomes, [whole(5), whole(15), "a@25 100-16383, b@25 0-99".into(), whole(300), whole(900)]);
    assert_refused(&shards, "299", &["no shard owns the slots 0-99", "For the shard b", "outside the window"]);
}

#[test]
fn an_older_state_does_not_stand_in_for_a_shard_that_is_missing_or_damaged() {
    let source = logged("a", &[(0, "1,0-16383,"), (20, "1,100-16383,")], 900);
    assert_refused(&[source], "newest", &["no shard owns the slots 0-99", &just_before(20)]);

    let mut shards = moved(10, 10, [20, 20]);
    shards[1].changes[0].claim = Err("the record is damaged".to_owned());
    for target in ["15", "newest"] {
        assert_refused(&shards, target, &["For the shard b, the record is damaged", &just_before(10)]);
    }
}

#[test]
fn snapshots_are_restored_together_only_if_their_slots_fit() {
    let a = [("calm", 0, "1,0-8191,"), ("twice", 10, "1,0-8191,"), ("never", 22, "1,200-8191,")];
    let b = [("calm", 1, "2,8192-16383,"), ("twice", 12, "3,0-99 8192-16383,"), ("never", 20, "3,0-99 8192-16383,")];
    let shards = [snapshots("a", &a), snapshots("b", &b)];
    assert_eq!(outcome(&shards, "calm"), "a@0 0-8191, b@1 8192-16383");
    assert_eq!(outcome(&shards, "twice"), "a@10 100-8191, b@12 0-99 8192-16383");
    for target in ["never", "newest"] {
        assert_refused(&shards, target, &["no shard owns the slots 100-199", "The newest backup that fits is twice"]);
    }
    assert_refused(&shards, "other", &["no shard has a whole backup other"]);
    assert_eq!(outcome(&[snapshots("a", &a[..2]), snapshots("b", &b[..1])], "newest"), "a@10 0-8191, b@1 8192-16383");
}

#[test]
fn a_drained_shards_last_snapshot_does_not_fill_in_for_a_later_owner() {
    let drained = snapshots("b", &[("old", 0, "2,0-99,")]);
    let stays = [("old", 0, "1,100-16383,"), ("alone", 500, "3,0-16383,"), ("new", 900, "3,100-16383,")];
    assert_eq!(outcome(&[snapshots("a", &stays[..2]), drained.clone()], "newest"), "a@500 0-16383");
    assert_refused(&[snapshots("a", &stays), drained], "newest", &["no shard owns the slots 0-99"]);
}

#[test]
fn only_a_records_own_spelling_is_a_record() {
    let name = "20260131-093000-0000abcd-00000000000000000120-1700000000000000.json";
    let run_id = "20260131-093000-0000abcd".to_owned();
    assert_eq!(ChangesName::parse(name), Some(ChangesName { run_id, end: 120, time: at(0) }));
    for other in [&name[1..], &name.replace("0120", "120"), &format!("{name}#1")] {
        assert_eq!(ChangesName::parse(other), None);
    }
    assert!(["", "1,0-16384,", "x,,", "1,2"].iter().all(|text| Claim::parse(text).is_none()));
}

#[test]
fn under_skewed_clocks_a_slot_goes_only_to_a_shard_that_has_its_keys() {
    const QUARTER: Slot = 4096;
    let (mut accepted, mut refused) = (0, 0);
    for seed in 0..std::env::var("KEELKV_SEEDS").map_or(30, |count| count.parse().unwrap()) {
        let random = &mut Rng::with_seed(seed);
        // In true time: who has each quarter's keys, each second. A source lets go a second after its target has taken over.
        let (skews, mut epochs) = ([(); 3].map(|()| if seed % 3 == 0 { 0 } else { random.i64(0..5) }), [1, 2, 3]);
        let (mut owners, mut holders, mut claims) = ([0, 1, 2, 0], Vec::new(), [(); 3].map(|()| Vec::new()));
        for now in 0..60 {
            let before = owners;
            if now % 3 == 1 {
                let target = random.usize(..3);
                (owners[random.usize(..4)], epochs[target]) = (target, epochs.iter().max().unwrap() + 1);
            }
            holders.push([before, owners]);
            for shard in 0..3 {
                let has = |slot: &Slot| [before, owners].iter().any(|it| it[usize::from(slot / QUARTER)] == shard);
                let slots: Slots = (0..4 * QUARTER).filter(has).collect();
                claims[shard].push((now + skews[shard], format!("{},{slots},", epochs[shard])));
            }
        }
        let shards = [0, 1, 2].map(|shard: usize| {
            let claims: Vec<_> = claims[shard].iter().map(|(second, text)| (*second, text.as_str())).collect();
            logged(&shard.to_string(), &claims, 59 + skews[shard])
        });
        for second in 5..59 {
            let Ok(verdict) = judge(&shards, &Target { time: Some(at(second)), backup: None }) else {
                assert_ne!(skews, [0; 3], "seed {seed} at {second}");
                refused += 1;
                continue;
            };
            accepted += 1;
            for quarter in 0..4 {
                let takers: Vec<_> = verdict.owners().filter(|it| it.slots.contains(quarter * QUARTER)).collect();
                assert_eq!(takers.len(), 1, "seed {seed} at {second}");
                let shard: usize = takers[0].shard.name.parse().unwrap();
                let [before, after] = holders[(second - skews[shard]) as usize].map(|it| it[usize::from(quarter)]);
                assert!(after == shard || (before == shard && skews != [0; 3]), "seed {seed} at {second}");
            }
        }
    }
    assert!(accepted > 1000 && refused > 10, "{accepted} and {refused}");
}
