use k8s_openapi::api::core::v1::PersistentVolumeClaim;

use super::steps::{self, Step};
use super::survey::{Pod, Seat, Survey};
use super::{Outcome, status};
use crate::cluster::Live;
use crate::fixtures::instance;
use crate::instance::Component::{Member, Sentinel};
use crate::plan::Refusal;
use crate::resource::Status;
use crate::routing::Route;
use crate::servers::{Listing, Report, View};

/// A word for each member, a bar, and one for each Sentinel.
///
/// `P` is the primary, `Q` one with quorum durability, `R` a replica and `S` a Sentinel. After it, `o` is outdated, `d`
/// down, `t` terminating, `s` synchronising, `b` far behind, `n` no voter, and `e` has started with an empty volume. A digit
/// is its node.
fn survey(picture: &str) -> Survey {
    let (members, sentinels) = picture.split_once('|').unwrap_or((picture, ""));
    let members: Vec<(u32, &str)> = (0..).zip(members.split_whitespace()).collect();
    let &(ordinal, primary) = members.iter().find(|(_, word)| word.starts_with(['P', 'Q'])).unwrap();
    let route = Route { ordinal, epoch: 5 };
    let listing = |word: &str| Listing {
        lag_bytes: if word.contains('b') { (100 << 20) + 1 } else { 10 },
        lag_seconds: 1,
        is_voter: !word.contains('n'),
    };
    let online = members.iter().filter(|(_, word)| word.starts_with('R') && !word.contains(['d', 's', 'e']));
    let leader = Report {
        voters: primary.starts_with('Q').then(|| members.iter().filter(|(_, word)| !word.contains('n')).count()),
        replicas: online.map(|&(ordinal, word)| (ordinal, listing(word))).collect(),
        ..Report::default()
    };
    let linked_replicas = leader.replicas.keys().copied().collect();
    let view = View { route: Some(route), is_at_rest: true, linked_replicas, ..View::default() };
    let report = |word: &str| match word.starts_with('R') {
        _ if word.contains('e') => Report { lacks_files: true, ..Report::default() },
        true => Report { is_replica: true, follows: Some(ordinal), ..Report::default() },
        false => leader.clone(),
    };
    Survey {
        shard: None,
        route,
        size: members.len() as u32,
        members: members.iter().map(|&(ordinal, word)| (ordinal, seat(word, report(word)))).collect(),
        sentinels: (0..).zip(sentinels.split_whitespace().map(|word| seat(word, view.clone()))).collect(),
        has_sentinel_volumes: !sentinels.is_empty(),
        is_current: true,
    }
}

pub(super) fn seat<Answer>(word: &str, answer: Answer) -> Seat<Answer> {
    let (is_outdated, is_terminating) = (word.contains('o'), word.contains('t'));
    let node = word.matches(char::is_numeric).next().map(|digit| format!("node{digit}"));
    let pod = Pod { node, is_outdated, is_terminating, is_ready: !word.contains(['d', 's', 'e']), ..Pod::default() };
    Seat { pod: Some(pod), answer: if word.contains('d') { Err("refused".to_owned()) } else { Ok(answer) } }
}

fn check_steps<const COUNT: usize>(wanted_size: u32, cases: [(&str, Step); COUNT]) {
    for (picture, expected) in cases {
        assert_eq!(steps::next(&instance(), &survey(picture), wanted_size, true), expected, "{picture}");
    }
}

fn wait(what: &str) -> Step {
    Step::Wait(what.to_owned())
}

#[test]
fn a_rollout_takes_replicas_then_the_primary_then_sentinels() {
    check_steps(
        3,
        [
            ("Ro Po Ro | So So So", Step::Restart(Member, 2)),
            ("Ro Po Rot | So So So", wait("cache-2 to stop")),
            ("Ro Po Rs | So So So", wait("cache-2, which is not in sync with the primary")),
            ("Ro Po Rb | So So So", wait("cache-2, which is catching up")),
            ("Ro Qo Rn | So So So", wait("cache-2, which is not a voter yet")),
            ("Ro Po R | So So So", Step::Restart(Member, 0)),
            ("R Po R | S Sd Sd", wait("cache-sentinel-1, which does not answer: refused")),
            ("R Po R | So So So", Step::SwitchOver { to: 0, because: "it is about to be restarted" }),
            ("P Ro R | So So So", Step::Restart(Member, 1)),
            ("P R R | So So So", Step::Restart(Sentinel, 2)),
            ("P R R | So So Sd", wait("cache-sentinel-2, which does not answer: refused")),
            ("P R R | S S S", Step::Rest),
        ],
    );
    check_steps(1, [("Po", Step::Restart(Member, 0))]);
}

#[test]
fn a_bad_image_stops_at_the_first_pod_and_a_mended_one_replaces_it() {
    check_steps(
        3,
        [
            ("Po Ro Rd | So So So", wait("cache-2, which does not answer: refused")),
            ("Po Rod Rd | So So So", wait("cache-2, which does not answer: refused")),
            ("P R Rod | S S S", Step::Restart(Member, 2)),
            ("Pod Rod Rod | Sod Sod Sod", Step::Restart(Member, 2)),
        ],
    );
}

#[test]
fn scaling_down_moves_the_primary_first_and_keeps_a_copy_and_a_quorum() {
    check_steps(
        3,
        [
            ("Rs R R P R | S S S", Step::SwitchOver { to: 1, because: "it is about to be removed" }),
            ("Rd Rs Rb R P | S S S", wait("a replica that can take over")),
            ("P R Rs R | S S S", wait("cache-2, which is not in sync with the primary")),
            ("P R R R R | S S S", Step::RemoveMember),
            ("P R Rs Rd | S S S", Step::RemoveMember),
            ("Q R Rs Rd | S S S", wait("enough other voters")),
        ],
    );
    check_steps(1, [("P | S S S", Step::RemoveSentinels)]);
    let untuned = steps::next(&instance(), &survey("P R | S S S"), 1, false);
    assert_eq!(untuned, wait("every server to have its settings"));
}

#[test]
fn a_lone_member_gets_others_only_while_it_answers_and_no_sentinel_has_old_files() {
    let with_old_files = |picture| Survey { has_sentinel_volumes: true, ..survey(picture) };
    for (survey, size, step) in [
        (survey("P"), 3, wait("the new members")),
        (survey("Pd"), 1, wait("cache-0, which does not answer: refused")),
        (survey("Pod"), 1, Step::Restart(Member, 0)),
        (with_old_files("P"), 1, Step::RemoveSentinelVolumes),
        (with_old_files("Pd"), 1, wait("cache-0, which does not answer: refused")),
    ] {
        assert_eq!((steps::size(&survey, 3), steps::next(&instance(), &survey, 3, true)), (size, step));
    }
    let first_epoch = |picture| Survey { route: Route::default(), ..survey(picture) }.best_route().epoch;
    assert_eq!(["Pd", "P"].map(first_epoch), [0, 1]);
}

#[test]
fn sentinels_are_told_that_a_volume_from_an_earlier_resource_may_have_data() {
    let mut claim = PersistentVolumeClaim::default();
    claim.metadata.labels = Some(instance().labels_of(Member));
    let first_epoch = |claims| Survey::new(&instance(), &Live { claims, ..Live::default() }).route.epoch;
    assert_eq!([vec![], vec![claim]].map(first_epoch), [0, 1]);
}

#[test]
fn the_route_goes_back_only_when_every_sentinel_has_begun_anew() {
    let route = |ordinal, epoch| Route { ordinal, epoch };
    for (named, expected) in [
        ([route(0, 5), route(2, 6), route(0, 5)], route(2, 6)),
        ([route(1, 4), route(1, 4), route(0, 5)], route(0, 5)),
        ([route(1, 1), route(1, 1), route(1, 1)], route(1, 1)),
    ] {
        let mut survey = survey("P R R | S S S");
        for (seat, route) in survey.sentinels.values_mut().zip(named) {
            seat.answer.as_mut().unwrap().route = Some(route);
        }
        assert_eq!(survey.best_route(), expected);
    }
}

fn describe(old: &Status, picture: &str, outcome: &Outcome) -> Status {
    status::describe(&instance(), Some(1), old, &survey(picture), outcome)
}

#[test]
fn conditions_say_what_is_wrong() {
    let settled = describe(&Status::default(), "P R R | S S S", &Outcome::Settled);
    let refused = Outcome::Refused(Refusal::of("image", "is empty"));
    for (picture, outcome, expected) in [
        ("P R R | S S S", Outcome::Settled, "Ready Serving !Settled Accepted"),
        ("P R Rs | S S S", Outcome::Settled, "!Degraded Serving !Settled Accepted"),
        ("P R R | S S Sd", Outcome::Settled, "!Degraded Serving !Settled Accepted"),
        ("Pd R R | S S S", Outcome::Settled, "!PrimaryDown !PrimaryDown !Settled Accepted"),
        ("Pd Re Re | S S S", Outcome::Settled, "!DataMissing !DataMissing !Settled Accepted"),
        ("Po R R | S S S", Outcome::Working("Rolling", String::new()), "!Rolling Serving Rolling Accepted"),
        ("P R R | S S S", refused, "!InvalidSpec Serving !InvalidSpec !InvalidSpec"),
        ("P R R | S S S", Outcome::Paused { has_new_spec: true }, "!Paused Serving !Paused Accepted"),
    ] {
        let conditions = describe(&settled, picture, &outcome).conditions.into_iter().take(4);
        let reasons = conditions.map(|it| if it.status == "True" { it.reason } else { format!("!{}", it.reason) });
        assert_eq!(reasons.collect::<Vec<_>>().join(" "), expected, "{picture}");
    }
}

#[test]
fn an_outage_names_every_pod_that_is_away() {
    let status = describe(&Status::default(), "Pd R Rt | S Sd S", &Outcome::Settled);
    let expected = "cache-0 does not answer: refused; cache-sentinel-1 does not answer: refused; cache-2 is stopping";
    assert_eq!(status.condition("Available").unwrap().message, expected);
}

#[test]
fn a_condition_warns_of_a_node_that_the_instance_cannot_lose() {
    for (picture, expected) in [
        ("P1 R2 R3 | S1 S2 S3", "No node has most"),
        ("P1 R2 | S1 S2 S", "No node has most"),
        ("P1 R2 R3 | S3 S2 S3", "node3 has 2 of the 3 Sentinels"),
        ("P1 R1 | S1 S2 S3", "node1 has 2 of the 2 members"),
        ("P1", "There is nothing to fail over to"),
    ] {
        let status = describe(&Status::default(), picture, &Outcome::Settled);
        assert!(status.condition("Spread").unwrap().message.starts_with(expected), "{picture}");
    }
}

#[test]
fn ordinary_lag_changes_no_status() {
    let old = describe(&Status::default(), "P R Rb | S S S", &Outcome::Settled);
    assert_eq!(old.members.iter().map(|it| it.lag_bytes).collect::<Vec<_>>(), [None, Some(0), Some(100 << 20)]);
    assert_eq!(describe(&old, "P R Rb | S S S", &Outcome::Settled), old);
}
