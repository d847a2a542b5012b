use keelkv_encodings::hash_slot;

use crate::fixtures::{Site, scan};
use crate::support::{eventually, free_port};

#[test]
fn a_move_key_by_key_shows_writers_nothing() {
    let mut site = Site::start(2, 0);
    let newcomer = site.cluster.add_node();
    site.under_writes(&["a".into(), "b".into(), "c".into()], |await_progress| {
        for (key, target) in [("a", newcomer), ("b", newcomer), ("a", 0)] {
            let moving = site.begin_move(key, target);
            moving.carry(&format!("{{{key}}}0"));
            await_progress();
            moving.finish();
            await_progress();
        }
    });
    assert!(site.figure("proxy_redirects") > 0);
}

#[test]
fn an_atomic_move_shows_writers_nothing() {
    let site = Site::start(2, 0);
    site.under_writes(&["a".into(), "b".into(), "c".into()], |await_progress| {
        for key in ["a", "b", "a", "b"] {
            let (slot, source) = (hash_slot(key.as_bytes()), site.cluster.owner_of(key));
            let order = format!("CLUSTER MIGRATESLOTS SLOTSRANGE {slot} {slot} NODE {}", site.cluster.id(1 - source));
            site.cluster.client(source).check(&format!("{order} -> OK"));
            eventually("the slot moves", || site.cluster.owner_of(key) != source);
            site.cluster.await_agreement();
            await_progress();
        }
    });
}

#[test]
fn keys_that_are_partly_moved_are_waited_for() {
    let site = Site::start(2, 0);
    let mut client = site.client();
    client.check("MSET {a}1 x {a}2 y -> OK");
    let moving = site.begin_move("a", 1 - site.cluster.owner_of("a"));
    moving.carry("{a}1");
    client.check("MULTI -> OK\nAPPEND {a}1 x -> QUEUED\nEXEC -> [2]");
    let retries = site.figure("proxy_retries");
    client.send_bytes(b"MSET {a}1 one {a}2 two\r\nAPPEND {a}2 !\r\nMGET {a}1 {a}2\r\n");
    eventually("it is tried again", || site.figure("proxy_retries") > retries + 2);
    moving.finish();
    ["OK", "4", r#"["one", "two!"]"#].into_iter().for_each(|reply| client.expect(reply));
}

#[test]
fn a_refused_write_never_runs_after_a_later_one_for_its_key() {
    let site = Site::start(2, 0);
    let mut client = site.client();
    client.check("MSET {a}1 x {a}2 y -> OK");
    let moving = site.begin_move("a", 1 - site.cluster.owner_of("a"));
    moving.carry("{a}1");
    client.send_bytes(b"MSET {a}1 early {a}2 early\r\nSET {a}2 late\r\n");
    client.expect("-TRYAGAIN The command has not run...");
    client.expect("OK");
    moving.finish();
    client.check(r#"MGET {a}1 {a}2 -> ["x", "late"]"#);
}

#[test]
fn a_scan_misses_no_key_that_moves_behind_it() {
    let site = Site::start(2, 0);
    let mut client = site.client();
    let last = site.cluster.key_on(1, "k");
    client.check(&format!("SET {last} v -> OK"));
    let mut moving = Some(site.begin_move(&last, 0));
    assert!(scan(&mut client, "", || moving.take().into_iter().for_each(|moving| moving.finish())).contains(&last));
}

#[test]
fn a_scripts_own_error_is_not_taken_for_a_refusal() {
    let site = Site::start_with(1, 0, &[], &["--proxy-timeout", "3000"]);
    let mut client = site.client();
    client.check(
        r#"
        EVAL "redis.call('INCR', KEYS[1]) return {err='TRYAGAIN later'}" 1 a -> -TRYAGAIN later
        GET a                                                                -> "1"
        "#,
    );
    let stranger = std::net::TcpListener::bind(("127.0.0.1", free_port())).unwrap();
    let redirect = format!("MOVED {} {}", hash_slot(b"a"), stranger.local_addr().unwrap());
    client.check(&format!(r#"EVAL "return {{err='{redirect}'}}" 1 a -> -CLUSTERDOWN The proxy has given up..."#));
    stranger.set_nonblocking(true).unwrap();
    assert!(stranger.accept().is_err());
}

#[test]
fn a_script_is_sent_again_only_after_a_refusal_in_a_nodes_words() {
    let site = Site::start(1, 0);
    let script = "if redis.call('INCR', KEYS[1]) == 1 then return redis.error_reply(ARGV[1]) end return 'again'";
    let mut client = site.client();
    for (key, error, reply) in [
        ("held", "TRYAGAIN The slot is being handed over to another node", r#""again""#),
        ("own", "TRYAGAIN tomorrow", "-TRYAGAIN tomorrow"),
    ] {
        client.send_words(&["EVAL", script, "1", key, error]);
        client.expect(reply);
    }
    client.check(r#"GET own -> "1""#);
}
