use std::time::{Duration, Instant};

use crate::support::{Client, Server, check};

/// A new client, once its request is waiting behind those of all earlier ones.
pub fn waiter(server: &Server, request: &str) -> Client {
    let (mut client, mut observer) = (server.client(), server.client());
    let earlier = observer.info("blocked_clients").number();
    client.send(request);
    observer.await_info("blocked_clients", earlier + 1);
    client
}

#[test]
fn nothing_waits_when_there_is_an_element_an_error_or_a_transaction() {
    check(
        r#"
        RPUSH l a b c d e f              -> 6
        BLPOP none l 0                   -> ["l", "a"]
        BRPOP l 0                        -> ["l", "f"]
        BRPOPLPUSH l m 0                 -> "e"
        BLMOVE l m LEFT RIGHT 0          -> "b"
        BLMPOP 0 2 m l RIGHT COUNT 5     -> ["m", ["b", "e"]]
        BLPOP l -1                       -> -ERR timeout is negative
        BLPOP l soon                     -> -ERR timeout is not a float or out of range
        SET s v                          -> OK
        BLPOP none s 0                   -> -WRONGTYPE...
        MULTI                            -> OK
        BLPOP none 0                     -> QUEUED
        BLMOVE none m LEFT LEFT 0        -> QUEUED
        BLMPOP 0 1 none LEFT             -> QUEUED
        EXEC                             -> [nil[], nil, nil[]]
        "#,
    );
}

#[test]
fn waiters_are_served_oldest_first_and_before_the_next_command() {
    let server = Server::start(&[]);
    let requests = ["BRPOP other l l 0", "BLMPOP 0 1 l LEFT COUNT 2", "BLPOP l 0", "BLPOP l 0"];
    let [mut first, mut second, mut third, mut fourth] = requests.map(|request| waiter(&server, request));
    let replies = server.client().pipeline(["RPUSH l a b c d", "LLEN l", "RPUSH l e"].map(str::to_owned));
    assert_eq!(replies[1].number(), 0);
    first.expect(r#"["l", "d"]"#);
    second.expect(r#"["l", ["a", "b"]]"#);
    third.expect(r#"["l", "c"]"#);
    fourth.expect(r#"["l", "e"]"#);
    server.client().check("RPUSH other x -> 1 \n LLEN other -> 1");
}

#[test]
fn a_wait_times_out_no_sooner_than_asked_and_takes_nothing_afterwards() {
    let server = Server::start(&[]);
    let mut client = server.client();
    for request in ["BLPOP l 0.05", "BRPOPLPUSH l m 0.05", "BLMPOP 0.05 1 l LEFT"] {
        let start = Instant::now();
        client.check(&format!("{request} -> nil[]"));
        assert!(start.elapsed() >= Duration::from_millis(49), "{request}");
    }
    client.check("BLPOP l 0.0001 -> nil[] \n RPUSH l a -> 1 \n LLEN l -> 1");
}

#[test]
fn requests_behind_a_blocked_one_wait_their_turn() {
    let server = Server::start(&[]);
    let (mut client, mut other) = (server.client(), server.client());
    client.send_bytes(b"INCR n\r\nBLPOP l 0\r\nINCR n\r\nBLPOP l 0.01\r\n");
    client.expect("1");
    other.await_info("blocked_clients", 1);
    client.send("INCR n");
    other.check("GET n -> \"1\" \n RPUSH l a -> 1");
    [r#"["l", "a"]"#, "2", "nil[]", "3"].into_iter().for_each(|reply| client.expect(reply));
}

#[test]
fn a_waiter_that_disconnects_takes_no_element() {
    let server = Server::start(&[]);
    let (leaver, mut stayer) = (waiter(&server, "BLPOP l 0"), waiter(&server, "BLPOP l 0"));
    let mut pusher = server.client();
    drop(leaver);
    pusher.await_info("blocked_clients", 1);
    pusher.check("RPUSH l a b -> 2 \n LRANGE l 0 -1 -> [\"b\"]");
    stayer.expect(r#"["l", "a"]"#);
}

#[test]
fn a_waiter_killed_just_before_a_push_takes_no_element() {
    let server = Server::start(&[]);
    let mut victim = waiter(&server, "BLPOP l 0");
    let replies = server.client().pipeline(["CLIENT KILL TYPE normal", "RPUSH l a", "LLEN l"].map(str::to_owned));
    assert_eq!(replies[2].number(), 1);
    victim.expect("(closed)");
}

#[test]
fn a_moved_element_wakes_the_next_waiter_or_stays_if_it_cannot_go() {
    let server = Server::start(&[]);
    let requests = ["BLPOP c 0", "BLMOVE b c LEFT LEFT 0", "BRPOPLPUSH a text 0", "BRPOPLPUSH a b 0"];
    let [mut last, mut middle, mut refused, mut first] = requests.map(|request| waiter(&server, request));
    server.client().check("SET text v -> OK \n RPUSH a x -> 1 \n EXISTS a b c -> 0");
    refused.expect("-WRONGTYPE...");
    first.expect(r#""x""#);
    middle.expect(r#""x""#);
    last.expect(r#"["c", "x"]"#);
}

#[test]
fn a_list_wakes_a_waiter_however_it_arrives() {
    for arrival in [
        "RPUSH m 1 -> 1 \n RENAME m l -> OK",
        "RPUSH m 1 -> 1 \n COPY m l -> 1",
        "SADD m 1 -> 1 \n SORT m STORE l -> 1",
        "SELECT 1 -> OK \n RPUSH l 1 -> 1 \n MOVE l 0 -> 1",
        "SELECT 1 -> OK \n RPUSH l 1 -> 1 \n SWAPDB 0 1 -> OK",
        "SET l text -> OK \n FLUSHALL -> OK \n RPUSH l 1 -> 1",
        "MULTI -> OK \n RPUSH l 0 -> QUEUED \n DEL l -> QUEUED \n EXEC -> [1, 1] \n RPUSH l 1 -> 1",
    ] {
        let server = Server::start(&[]);
        let mut client = waiter(&server, "BLPOP l 0");
        server.client().check(arrival);
        client.expect(r#"["l", "1"]"#);
    }
}

#[test]
fn client_unblock_ends_a_wait_as_a_timeout_or_an_error() {
    let server = Server::start(&[]);
    let (mut client, mut admin) = (server.client(), server.client());
    let id = client.call("CLIENT ID");
    for (how, reply) in
        [("", "nil[]"), ("TIMEOUT", "nil[]"), ("ERROR", "-UNBLOCKED client unblocked via CLIENT UNBLOCK")]
    {
        client.send("BLPOP l 0");
        admin.await_info("blocked_clients", 1);
        admin.check(&format!("CLIENT UNBLOCK {id} {how} -> 1 \n CLIENT UNBLOCK {id} -> 0"));
        client.expect(reply);
    }
    assert!(admin.info("cmdstat_blpop").text().ends_with("rejected_calls=1,failed_calls=0"));
    admin.check("CLIENT UNBLOCK 1 GENTLY -> -ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR");
}

#[test]
fn a_long_wait_does_not_count_as_idling() {
    let server = Server::start(&["--timeout", "1", "--hz", "1"]);
    let (mut waiter, mut client) = (server.client(), server.client());
    waiter.send("BLPOP queue 0");
    client.await_info("blocked_clients", 1);
    // The sleep ages the waiter. The pings put the push in the next turn, in which the check for idle clients is due.
    client.send_bytes(format!("DEBUG SLEEP 1.1\r\n{}RPUSH queue job\r\n", "PING\r\n".repeat(1500)).as_bytes());
    waiter.expect(r#"["queue", "job"]"#);
}
