use crate::fixtures::Site;
use crate::support::eventually;

#[test]
fn channels_and_patterns_work_in_both_protocols() {
    let site = Site::start(2, 0);
    let (mut old, mut new, mut publisher) = (site.client(), site.client(), site.client());
    old.check(r#"SUBSCRIBE a b -> ["subscribe", "a", 1]"#);
    old.expect(r#"["subscribe", "b", 2]"#);
    old.check("GET a -> -ERR Can't execute 'get'...\nPING -> [\"pong\", \"\"]");
    new.check("HELLO 3 -> ...\nPSUBSCRIBE a* -> >[\"psubscribe\", \"a*\", 1]\nGET a -> nil");
    publisher.check("PUBLISH a one -> 2\nPUBSUB NUMSUB a c -> [\"a\", 1, \"c\", 0]");
    old.expect(r#"["message", "a", "one"]"#);
    new.expect(r#">["pmessage", "a*", "a", "one"]"#);
    old.check(r#"UNSUBSCRIBE a -> ["unsubscribe", "a", 1]"#);
    publisher.check("PUBLISH a two -> ...\nPUBLISH b three -> 1");
    old.expect(r#"["message", "b", "three"]"#);
    old.check("UNSUBSCRIBE -> [\"unsubscribe\", \"b\", 0]\nUNSUBSCRIBE -> [\"unsubscribe\", nil, 0]\nGET a -> nil");
    drop(new);
    eventually("the node forgets them", || publisher.call("PUBLISH a four").number() == 0);
}

#[test]
fn shard_channels_are_counted_together_and_follow_their_slots() {
    let site = Site::start(2, 0);
    let (mut subscriber, mut publisher) = (site.client(), site.client());
    let [one, two] = [0, 1].map(|node| site.cluster.key_on(node, "c"));
    subscriber.check(&format!(
        r#"
        SSUBSCRIBE {one} {two} -> -CROSSSLOT...
        SSUBSCRIBE {one}       -> ["ssubscribe", "{one}", 1]
        SSUBSCRIBE {two}       -> ["ssubscribe", "{two}", 2]
        "#
    ));
    publisher.check(&format!("SPUBLISH {two} x -> 1\nPUBSUB SHARDNUMSUB {one} -> [\"{one}\", 1]"));
    subscriber.expect(&format!(r#"["smessage", "{two}", "x"]"#));
    site.begin_move(&one, 1).finish();
    eventually("it is subscribed again", || publisher.call(&format!("SPUBLISH {one} y")).number() == 1);
    subscriber.expect(&format!(r#"["smessage", "{one}", "y"]"#));
}

#[test]
fn a_subscriber_outlives_its_node() {
    let mut site = Site::start(3, 1);
    let (mut subscriber, mut publisher) = (site.client(), site.client());
    subscriber.check(r#"SUBSCRIBE news -> ["subscribe", "news", 1]"#);
    site.cluster.nodes[0].kill();
    assert_eq!(site.cluster.owner_of_slot(0), 3);
    eventually("it is subscribed again", || publisher.call("PUBLISH news x").text() == "1");
    subscriber.expect(r#"["message", "news", "x"]"#);
}

#[test]
fn a_subscriber_leaves_a_node_that_has_given_up_its_slots() {
    let site = Site::start(2, 0);
    let (mut subscriber, mut publisher) = (site.client(), site.client());
    subscriber.check(r#"SUBSCRIBE news -> ["subscribe", "news", 1]"#);
    let order = format!("CLUSTER MIGRATESLOTS SLOTSRANGE 0 8191 NODE {} -> OK", site.cluster.id(1));
    site.cluster.client(0).check(&order);
    eventually("it is subscribed there", || site.cluster.client(1).call("PUBSUB NUMSUB news").items()[1].number() == 1);
    publisher.check("PUBLISH news x -> 1");
    subscriber.expect(r#"["message", "news", "x"]"#);
}
