use jiff::Timestamp;
use keelkv_topology::cluster::Slots;

use super::balance::Balance;
use super::steps::{Planner, Step};
use super::{Shards, describe};
use crate::fixtures::instance;
use crate::instance::Place;
use crate::reconcile::Outcome;
use crate::reconcile::survey::Survey;
use crate::reconcile::tests::seat;
use crate::resource::Status;
use crate::servers::{Entry, Export, ExportState, Listing, Map, Node, Report, Upstream};

/// A word for each member, and a bar between shards.
///
/// `P` is a primary with an even share of the slots and `R` a replica of it, both with keys. `E` is a primary with neither,
/// and `F` a replica of the shard's `E`. After it, `o` is outdated, `d` down, `t` terminating and `s` synchronising, and a
/// digit is its node. `n` is new to the cluster, and `x` is new in the place of one that was as the capital says. `k` has
/// keys anyway, `e` has none, and `h` is nearly full. `m` is moving slots, and `f` has just failed to.
fn shards(picture: &str, wanted: u32) -> Shards {
    let words: Vec<Vec<_>> = picture.split('|').map(|shard| shard.split_whitespace().collect()).collect();
    let owner_count = picture.matches('P').count();
    let shares = Balance { slots: vec![Slots::default(); owner_count], wanted: owner_count as u32 }.assignments();
    let (mut shares, mut map, mut shards) = (shares.into_iter(), Map::new(), Shards { wanted, ..Shards::default() });
    let known_count = words.iter().flatten().filter(|word| !word.contains('n')).count();
    for (shard, words) in (0..).zip(&words) {
        let id = |ordinal| format!("{shard}.{ordinal}");
        let head =
            words.iter().position(|word| word.starts_with('P')).or(words.iter().position(|it| it.starts_with('E')));
        let head = head.unwrap_or(0) as u32;
        let is_linked = |word: &str| word.starts_with(['R', 'F']) && !word.contains(['d', 's', 'x', 'n']);
        let mut survey = Survey { shard: Some(shard), size: words.len() as u32, is_current: true, ..Survey::default() };
        for (ordinal, &word) in (0..).zip(words) {
            let (is_new, is_replica) = (word.contains(['n', 'x']), word.starts_with(['R', 'F']));
            let slots = if word.starts_with('P') { shares.next().unwrap().1 } else { Slots::default() };
            let (place, primary) = (Some(Place { shard, ordinal }), is_replica.then(|| id(head)));
            map.extend(
                (!word.contains('n'))
                    .then(|| (id(ordinal), Entry { place, primary, is_failing: word.contains('d'), slots })),
            );
            let own_id = if is_new { format!("new {}", id(ordinal)) } else { id(ordinal) };
            let state = [('m', ExportState::Running), ('f', ExportState::Failed("no room".into()))];
            let state = state.into_iter().find(|(letter, _)| word.contains(*letter));
            let node = Node {
                known_count: if is_new { 1 } else { known_count },
                assigned_count: if is_new || owner_count == 0 { 0 } else { 16384 },
                is_serving: true,
                export: state.map(|(_, state)| Export {
                    slots: "0-9".into(),
                    state,
                    updated_at: Timestamp::UNIX_EPOCH,
                }),
                map: is_new.then(|| [(own_id.clone(), Entry::default())].into()),
                id: own_id,
                ..Node::default()
            };
            let is_up = is_linked(word) && !words[head as usize].contains(['d', 'x']);
            let followers = (0..).zip(words).filter(|&(_, word)| ordinal == head && !is_new && is_linked(word));
            let report = Report {
                is_replica: is_replica && !is_new,
                upstream: (is_replica && !is_new).then(|| Upstream {
                    address: format!("10.0.{}:6379", id(head)),
                    is_up,
                    offset: ordinal.into(),
                    ..Upstream::default()
                }),
                replicas: followers.map(|(ordinal, _)| (ordinal, Listing::default())).collect(),
                has_keys: word.contains('k') || (word.starts_with(['P', 'R']) && !is_new && !word.contains('e')),
                counted_bytes: if word.contains('h') { 85 << 20 } else { 30 << 20 },
                maxmemory_bytes: 100 << 20,
                node: Some(node),
                ..Report::default()
            };
            let mut seat = seat(&word.replace('e', ""), report);
            seat.pod.as_mut().unwrap().address = Some(format!("10.0.{}", id(ordinal)));
            survey.members.insert(ordinal, seat);
        }
        shards.surveys.insert(shard, survey);
    }
    shards.adopt(vec![(shards.candidates()[0], map)]);
    shards
}

fn short(value: impl std::fmt::Debug) -> String {
    format!("{value:?}").replace("Place { shard: ", "").replace(", ordinal: ", ".").replace(" }", "").replace('"', "")
}

fn next(shards: &Shards, replicas: u32) -> Step {
    let (instance, now) = (&instance(), Timestamp::UNIX_EPOCH);
    Planner { instance, shards, replicas, is_tuned: true, is_restoring: false, now }.next()
}

fn cases(text: &str) -> impl Iterator<Item = (&str, &str)> {
    text.trim().lines().map(|line| line.split_once(" -> ").unwrap()).map(|(picture, it)| (picture.trim(), it.trim()))
}

/// Each line is a picture, and how the step begins.
fn check_steps(wanted: u32, replicas: u32, text: &str) {
    for (picture, expected) in cases(text) {
        let step = short(next(&shards(picture, wanted), replicas));
        assert!(step.starts_with(expected), "{picture} gives {step}");
    }
}

fn check_orders(text: &str) {
    cases(text).for_each(|(picture, expected)| assert_eq!(short(shards(picture, 3).orders()), expected, "{picture}"));
}

#[test]
fn a_cluster_forms_once_every_member_knows_every_other() {
    check_orders(
        "
        E En | En | En   -> [Meet(0.1), Meet(1.0), Meet(2.0)]
        E E | E F | F E  -> [Replicate(0.1)]
        P R | P R | R P  -> []
        ",
    );
    check_steps(
        3,
        2,
        "
        E F | E F | E En -> Wait(Forming, Waiting for cache-shard2-1, which has yet to meet the others)
        E F | E F | Ed F -> Wait(Forming, Waiting for cache-shard2-0, which does not answer
        E F | E F | E F  -> Assign([(0, [0-5461]), (1, [5462-10922]), (2, [10923-16383])])
        P R | P R | P R  -> Rest
        ",
    );
    // One of them has heard of slots that the witness has not.
    let mut ahead = shards("E F | E F | E F", 3);
    ahead.report_mut(Place { shard: 2, ordinal: 0 }).unwrap().node.as_mut().unwrap().assigned_count = 5461;
    assert!(matches!(next(&ahead, 2), Step::Wait("Forming", _)));
}

#[test]
fn a_replaced_member_is_forgotten_and_no_data_is_given_up() {
    check_orders(
        "
        P R | P R | P Rx    -> [Meet(2.1), Forget(2.1)]
        P R | P R | P Rd    -> []
        P R | P R | Pd R    -> []
        P R | P R | Pd E    -> []
        P R | P R | P Ek    -> []
        P R | P R | Px R    -> [Meet(2.0)]
        P R | P R | Px Rd   -> [Meet(2.0)]
        P R | P R | Px Rx   -> [Meet(2.0), Meet(2.1), Forget(2.0), Forget(2.1)]
        P R | P R | P Ent   -> []
        ",
    );
}

#[test]
fn the_last_copy_does_not_follow_the_empty_successor_of_its_primary() {
    let mut joined = shards("P R | P R | Px R", 3);
    let mut map = joined.map.clone();
    map.insert("new 2.0".into(), Entry::default());
    joined.report_mut(Place { shard: 2, ordinal: 0 }).unwrap().node.as_mut().unwrap().known_count = 7;
    joined.adopt(vec![(joined.witness.unwrap(), map)]);
    assert_eq!(joined.orders(), []);
    assert_eq!(short(joined.heirs()), "[2.1]");
    assert_eq!(short(shards("P R R | Pd R R | Pd Rd Rd", 3).heirs()), "[1.2]");

    // Nor is that given slots which another shard has lost.
    joined.wanted = 4;
    joined.map.get_mut("0.0").unwrap().slots = Slots::default();
    assert_eq!(short(next(&joined, 2)), "Wait(Forming, Waiting for cache-shard2 to have a primary)");
    joined.map.get_mut("new 2.0").unwrap().slots = "0".parse().unwrap();
    assert_eq!(joined.orders(), []);
}

#[test]
fn force_spares_a_primary_that_only_the_operator_cannot_reach() {
    let mut shards = shards("P R | Pd R | Pd R", 3);
    shards.map.get_mut("2.0").unwrap().is_failing = false;
    assert_eq!(short(shards.heirs()), "[1.1]");
}

#[test]
fn a_member_from_an_old_volume_does_not_speak_for_the_cluster() {
    let (mut shards, old) = (shards("P R Rn | P R | P R", 3), Place { shard: 0, ordinal: 2 });
    let report = shards.report_mut(old).unwrap();
    (report.is_replica, report.has_keys) = (true, true);
    let node = report.node.as_mut().unwrap();
    (node.known_count, node.assigned_count) = (9, 16384);
    assert_eq!(short((shards.candidates(), shards.orders())), "([0.0, 1.0, 2.0], [Meet(0.2)])");

    // As the primary of another cluster it is a candidate, with a map that has no other member.
    shards.report_mut(old).unwrap().is_replica = false;
    assert_eq!(short(shards.candidates()), "[0.2, 1.0, 2.0]");
    let foreign = shards.node(old).unwrap().map.clone().unwrap();
    shards.adopt(vec![(old, foreign), (shards.primary(1), shards.map.clone())]);
    assert_eq!(shards.witness, Some(shards.primary(1)));
}

#[test]
fn a_removed_shards_pod_on_a_dead_node_holds_up_nothing() {
    let mut shards = shards("P Ro | P R | P R | Edt", 3);
    shards.surveys.get_mut(&3).unwrap().size = 0;
    assert_eq!(short((shards.orders(), next(&shards, 2))), "([Forget(3.0)], InShard(Rolling, 0, Restart(Member, 1)))");
}

#[test]
fn a_volume_from_another_cluster_is_kept_apart() {
    let mut shards = shards("P R | P R | P R | Enk", 4);
    let node = shards.report_mut(Place { shard: 3, ordinal: 0 }).unwrap().node.as_mut().unwrap();
    node.map.as_mut().unwrap().values_mut().for_each(|own| own.slots = "7".parse().unwrap());
    assert_eq!(shards.orders(), []);
    assert!(short(next(&shards, 2)).starts_with("Refuse(ForeignData, cache-shard3-0 has a volume from another"));
}

#[test]
fn whoever_has_slots_gets_a_pod_and_the_rest_are_forgotten() {
    let mut shards = shards("P R | P R | P R | R R P", 3);
    shards.surveys.remove(&3);
    assert_eq!(shards.sizes(2), [2, 2, 2, 3]);
    assert_eq!(short(shards.orders()), "[Forget(3.0), Forget(3.1)]");
}

#[test]
fn slots_move_to_a_new_shard_once_it_is_in_sync() {
    check_steps(
        4,
        2,
        "
        P R | P R | P R | E Fs  -> Wait(Resharding, Waiting for cache-shard3-1, which is not in sync
        Pd R | P R | P R | E F  -> Wait(Resharding, Waiting for cache-shard0-0, which does not answer
        P Rd | P R | P R | E F  -> Move([Move { from: 2, to: 3, slots: [15872-16383]])
        P R | P R | Pm R | E F  -> Wait(Resharding, 4096 slots have yet to move)
        P Ro | P R | Pm R | E F -> Wait(Resharding, 4096 slots have yet to move)
        P R | P R | Pf R | E F  -> Refuse(MoveFailing, A move from cache-shard2 has failed, and will be tried again: no room)
        ",
    );
}

#[test]
fn a_shard_is_drained_if_its_data_fits_and_removed_once_it_is_empty() {
    check_steps(
        3,
        2,
        "
        P R | P R | P R | P R   -> Move([Move { from: 3, to: 0,
        P R | Ph R | P R | P R  -> Refuse(WouldNotFit, spec.shards: the data would not fit in 3 shards. cache-shard1 would
        P Ro | Ph R | P R | P R -> InShard(Rolling, 0, Restart(Member, 1))
        P R | P R | P R | Pd Rd -> Wait(Resharding, Waiting for cache-shard3-0, which does not answer
        P R | P R | P R | Pe Re -> Move(
        P R | P R | P R | E Fk  -> Wait(Resharding, Waiting for cache-shard3-1, which still has keys)
        P R | P R | P R | E F   -> RemoveShard(3)
        P R | P R | P R | Edn   -> RemoveShard(3)
        ",
    );
}

#[test]
fn a_rollout_takes_one_pod_of_one_shard_at_a_time() {
    check_steps(
        3,
        2,
        "
        Po Ro | Po Ro | Po Ro   -> InShard(Rolling, 0, Restart(Member, 1))
        Po R | Po Ro | Po Ro    -> InShard(Rolling, 0, SwitchOver { to: 1,
        Rs P | Po Ro | Po Ro    -> Wait(Rolling, Waiting for cache-shard0-0, which is not in sync
        R P | Po Ro | Po Ro     -> InShard(Rolling, 1, Restart(Member, 1))
        Po Rd | Po Rod | Po Ro  -> InShard(Rolling, 0, Wait(cache-shard0-1, which does not answer
        Po Ro | Po Ro | Po Rod  -> InShard(Rolling, 2, Restart(Member, 1))
        P R | R R P | P R R     -> InShard(ScalingDown, 1, SwitchOver { to: 0,
        P R | P R | P R R       -> InShard(ScalingDown, 2, RemoveMember)
        ",
    );
    check_steps(3, 1, "Pd | Po | Po -> Wait(Rolling, Waiting for cache-shard0-0, which does not answer");
}

#[test]
fn primaries_leave_a_node_that_the_cluster_could_not_lose() {
    check_steps(
        3,
        2,
        "
        P1 R2 | P1 R3 | P2 R3  -> InShard(SwitchingOver, 1, SwitchOver { to: 1,
        P1 R2 | P1 R3s | P2 R3 -> Rest
        P1 R2 | P1 R2 | P2 R1  -> Rest
        P1 R2 | P3 R1 | P2 R3  -> Rest
        ",
    );
}

#[test]
fn the_status_counts_only_shards_with_slots_as_an_outage() {
    let old = describe(&instance(), Some(1), &Status::default(), &shards("P R | P R | P R", 3), &Outcome::Settled);
    for (picture, expected) in cases(
        "
        P1 R2 | P2 R3 | P3 R1         -> Ready Serving Spread
        P1 R2 | P2 R2 | P3 R1         -> Ready Serving SharedNode
        P1 R2 | P1 R2 | P2 R1         -> Ready Serving SharedNode
        P R | P R | P R | Edn Edn     -> Degraded Serving Spread
        P R | Pd R | P R              -> PrimaryDown PrimaryDown Spread
        P R | Px R | P R              -> PrimaryDown PrimaryDown Spread
        E F | E F | E F               -> Forming Forming Spread
        ",
    ) {
        let status = describe(&instance(), Some(1), &old, &shards(picture, 3), &Outcome::Settled);
        let reasons = ["Ready", "Available", "Spread"].map(|kind| status.condition(kind).unwrap().reason.clone());
        assert_eq!(reasons.join(" "), expected, "{picture}");
    }
    let status = describe(&instance(), Some(1), &old, &shards("P R | R P | Pm R | E F", 4), &Outcome::Settled);
    let rows = status.shards.iter().map(|it| format!("{} {} {:?}", it.primary, it.slots, it.moving));
    assert_eq!(
        short((status.slots_to_move, status.replicas, rows.collect::<Vec<_>>().join(", ").replace('"', ""))),
        "(Some(4096), 8, cache-shard0-0 5462 None, cache-shard1-1 5461 None, cache-shard2-0 5461 Some(0-9), cache-shard3-0 0 None)"
    );
}
