use std::ops::Range;

use crate::support::{Client, Reply, Server, eventually};

const MB: i64 = 1 << 20;
/// What one write and the making of `INFO`'s own reply may add.
const SLACK_BYTES: i64 = 128 * 1024;
const OOM: &str = "-OOM command not allowed when used memory > 'maxmemory'.";

/// Sets `maxmemory` to what is in use and this much more, and returns it.
fn leave_room(client: &mut Client, room_bytes: i64) -> i64 {
    let limit_bytes = client.counted_bytes() + room_bytes;
    client.check(&format!("CONFIG SET maxmemory {limit_bytes} -> OK"));
    limit_bytes
}

/// Writes a kilobyte for each number, and returns how many writes were refused.
fn fill(client: &mut Client, prefix: &str, numbers: Range<usize>, options: &str) -> usize {
    let value = "x".repeat(1000);
    let replies = client.pipeline(numbers.map(|number| format!("SET {prefix}:{number} {value} {options}")));
    let refusals = replies.iter().map(Reply::text).filter(|reply| reply != "OK");
    refusals.inspect(|reply| assert_eq!(reply, OOM)).count()
}

fn count_keys(client: &mut Client, prefix: &str) -> usize {
    client.call(&format!("KEYS {prefix}:*")).items().len()
}

#[track_caller]
fn assert_near(client: &mut Client, limit_bytes: i64) {
    let bytes = client.counted_bytes();
    assert!((bytes - limit_bytes).abs() < SLACK_BYTES, "{bytes} bytes against a limit of {limit_bytes}");
}

/// A client that asks for this many megabytes and reads none, once its requests have been dealt with.
fn hoarder(server: &Server, first_request: &str, megabytes: usize) -> Client {
    let (mut client, mut observer) = (server.client(), server.client());
    observer.check("SETRANGE big 1048575 x -> 1048576");
    client.call(first_request);
    let listing = format!("CLIENT LIST ID {}", client.call("CLIENT ID"));
    client.send_bytes(("GET big\r\n".repeat(megabytes) + "PING\r\n").as_bytes());
    eventually("the requests run, or the client is closed", || {
        let line = observer.call(&listing).text();
        line.is_empty() || line.contains(" cmd=ping ")
    });
    client
}

fn gets_its_replies(hoarder: &mut Client) -> bool {
    let end = std::iter::repeat_with(|| hoarder.read()).find(|reply| !matches!(reply, Reply::Bulk(_)));
    end != Some(Reply::Closed)
}

#[test]
fn allkeys_policies_make_room_from_any_key() {
    for policy in ["allkeys-lru", "allkeys-lfu", "allkeys-random"] {
        let server = Server::start(&["--maxmemory-policy", policy]);
        let mut client = server.client();
        let limit_bytes = leave_room(&mut client, 2 * MB);
        assert_eq!(fill(&mut client, "k", 0..6000, ""), 0, "{policy}");
        assert_near(&mut client, limit_bytes);
        assert!((3000..5000).contains(&client.info("evicted_keys").number()), "{policy}");
    }
}

#[test]
fn volatile_policies_take_only_keys_with_a_deadline_and_then_refuse() {
    for policy in ["volatile-lru", "volatile-lfu", "volatile-random", "volatile-ttl"] {
        let server = Server::start(&["--maxmemory-policy", policy]);
        let mut client = server.client();
        let limit_bytes = leave_room(&mut client, 2 * MB);
        assert_eq!(fill(&mut client, "kept", 0..500, "") + fill(&mut client, "cache", 0..5000, "EX 9999"), 0);
        assert_near(&mut client, limit_bytes);
        assert!(fill(&mut client, "more", 0..3000, "") > 0, "{policy}");
        assert_near(&mut client, limit_bytes);
        assert_eq!([count_keys(&mut client, "kept"), count_keys(&mut client, "cache")], [500, 0], "{policy}");
    }
}

#[test]
fn policies_spare_the_keys_that_they_favour() {
    for policy in ["allkeys-lfu", "volatile-lfu", "volatile-ttl"] {
        let server = Server::start(&["--maxmemory-policy", policy, "--lfu-decay-time", "0"]);
        let mut client = server.client();
        leave_room(&mut client, 2 * MB);
        fill(&mut client, "favoured", 0..200, "EX 999999");
        client.pipeline((0..2000).map(|number| format!("TOUCH favoured:{}", number % 200)));
        fill(&mut client, "other", 0..8000, "EX 9999");
        // Chance alone would leave about ten.
        assert!(count_keys(&mut client, "favoured") > 150, "{policy}");
    }
}

#[test]
fn noeviction_refuses_growth_but_allows_reading_and_deleting() {
    let server = Server::start(&[]);
    let (mut client, mut queuer) = (server.client(), server.client());
    queuer.check("MULTI -> OK \n SET late v -> QUEUED");
    let limit_bytes = leave_room(&mut client, 2 * MB);
    let refused = fill(&mut client, "k", 0..4000, "EX 9999");
    assert_near(&mut client, limit_bytes);
    leave_room(&mut client, -MB);
    queuer.check("EXEC -> -EXECABORT Transaction discarded because of: OOM...");
    client.check(&format!(
        "
        DBSIZE         -> {}
        RPUSH l a      -> {OOM}
        STRLEN k:0     -> 1000
        DEL k:0        -> 1
        FLUSHALL SYNC  -> OK
        RPUSH l a      -> 1
        ",
        4000 - refused
    ));
}

#[test]
fn lowering_maxmemory_evicts_down_to_it_with_no_further_write() {
    let server = Server::start(&["--maxmemory-policy", "allkeys-lru"]);
    let mut client = server.client();
    client.check("DEBUG POPULATE 100000 key 100 -> OK");
    let limit_bytes = leave_room(&mut client, -8 * MB);
    eventually("memory comes down", || client.counted_bytes() < limit_bytes + SLACK_BYTES);
    assert_near(&mut client, limit_bytes);
}

#[test]
fn a_full_server_with_one_quiet_client_shows_used_memory_within_its_limit() {
    let server = Server::start(&["--maxmemory-policy", "allkeys-random"]);
    let mut client = server.client();
    let limit_bytes = leave_room(&mut client, MB / 8);
    for number in 0..500 {
        client.check(&format!("SET k:{number} {number:01000} -> OK"));
    }
    assert!(client.info("evicted_keys").number() > 0);
    // `INFO` itself allocates a little before it measures.
    assert!(client.info("used_memory").number() < limit_bytes + 4096);
}

#[test]
fn large_input_and_output_buffers_evict_no_key() {
    let server = Server::start(&["--maxmemory-policy", "allkeys-random"]);
    let (mut client, mut sender) = (server.client(), server.client());
    fill(&mut client, "k", 0..1000, "");
    leave_room(&mut client, 2 * MB);

    let _reader = hoarder(&server, "PING", 40);
    sender.send_bytes(&[&b"*2\r\n$4\r\nECHO\r\n$99000000\r\n"[..], &vec![0; 40 << 20]].concat());
    eventually("the buffers fill", || client.info("mem_clients_normal").number() > 60 * MB);
    client.check("SET one more -> OK");
    assert_eq!(client.info("evicted_keys").number(), 0);
}

#[test]
fn the_hard_output_limit_closes_a_client_at_once() {
    let server = Server::start(&["--client-output-buffer-limit", "normal 8mb 0 0"]);
    assert!(gets_its_replies(&mut hoarder(&server, "PING", 6)));
    assert!(!gets_its_replies(&mut hoarder(&server, "PING", 40)));
    // One reply alone can be endless.
    server.client().check("SADD s member -> 1 \n SRANDMEMBER s -4000000000 -> (closed)");
    assert_eq!(server.client().info("client_output_buffer_limit_disconnections").number(), 2);
}

#[test]
fn the_soft_output_limit_closes_a_client_only_in_time() {
    let server = Server::start(&["--client-output-buffer-limit", "normal 0 2mb 9999"]);
    assert!(gets_its_replies(&mut hoarder(&server, "PING", 40)));
    let (mut slow, mut admin) = (hoarder(&server, "PING", 40), server.client());
    admin.check(r#"CONFIG SET client-output-buffer-limit "normal 0 2mb 1" -> OK"#);
    admin.await_info("client_output_buffer_limit_disconnections", 1);
    assert!(!gets_its_replies(&mut slow));
}

#[test]
fn the_query_buffer_limit_counts_unfinished_blocked_and_queued_requests() {
    let server = Server::start(&["--client-query-buffer-limit", "1mb"]);
    let many = format!("SET k {}\r\n", "x".repeat(1000)).repeat(2000);
    for start in ["*2\r\n$4\r\nECHO\r\n$9000000\r\n", "BLPOP l 0\r\n", "MULTI\r\n"] {
        let mut client = server.client();
        client.send_bytes(format!("{start}{many}").as_bytes());
        while client.read() != Reply::Closed {}
    }
    let mut client = server.client();
    assert_eq!(client.info("client_query_buffer_limit_disconnections").number(), 3);
    client.check("EXISTS k -> 0");
    assert_eq!(fill(&mut client, "k", 0..5000, ""), 0, "a pipeline that keeps running holds little");
}

#[test]
fn maxmemory_clients_closes_the_largest_client_that_is_not_exempt() {
    let server = Server::start(&[]);
    let mut admin = server.client();
    let (mut exempt, mut large) = (hoarder(&server, "CLIENT NO-EVICT ON", 60), hoarder(&server, "PING", 40));
    let mut small = hoarder(&server, "PING", 1);
    admin.check("CONFIG SET maxmemory-clients 90mb -> OK");
    admin.await_info("evicted_clients", 1);
    assert_eq!([&mut exempt, &mut large, &mut small].map(gets_its_replies), [true, false, true]);
}

#[test]
fn a_request_just_over_maxmemory_clients_does_not_run() {
    let server = Server::start(&["--maxmemory-clients", "200000"]);
    let mut client = server.client();
    client.check(&format!("SET k {} -> (closed)", "x".repeat(200_000)));
    server.client().check("EXISTS k -> 0");
}

#[test]
fn large_values_are_freed_in_the_background_only_when_asked() {
    let server = Server::start(&["--lazyfree-lazy-user-del", "no"]);
    let mut client = server.client();
    let empty_bytes = client.counted_bytes();
    let removals = [("DEL s -> 1", 0), ("FLUSHALL SYNC -> OK", 0), ("UNLINK s -> 1", 1), ("FLUSHALL ASYNC -> OK", 1)];
    for (removal, freed_in_background) in removals {
        client.pipeline((0..10_000).map(|number| format!("SADD s {number:0100}")));
        client.check(&format!("CONFIG RESETSTAT -> OK \n {removal} \n EXISTS s -> 0"));
        client.await_info("lazyfree_pending_objects", 0);
        assert_eq!(client.info("lazyfreed_objects").number(), freed_in_background, "{removal}");
        assert_near(&mut client, empty_bytes);
    }
}

#[test]
fn a_few_due_keys_among_many_expire_without_being_read() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.pipeline((0..50_000).map(|number| format!("SET far:{number} v EX 99999")));
    for database in [15, 0] {
        client.check(&format!("SELECT {database} -> OK"));
        client.pipeline((0..5).map(|number| format!("SET due:{number} v PX 20")));
    }
    client.await_info("expired_keys", 10);
    client.check("DBSIZE -> 50000");
}

#[test]
fn the_limit_still_holds_after_config_set_in_a_transaction() {
    let server = Server::start(&["--maxmemory", "1"]);
    let replies = server.client().pipeline(["MULTI", "CONFIG SET hz 10", "EXEC", "SET k v"].map(str::to_owned));
    assert_eq!(replies[3].text(), OOM);
}

#[test]
fn queued_commands_watches_and_waits_evict_no_key() {
    let keys = (0..100_000).map(|number| format!(" k:{number}")).collect::<String>();
    let queued = "MULTI\r\n".to_owned() + &"GET k:12345\r\n".repeat(100_000);
    for holder in ["multi", "watch", "blpop"] {
        let server = Server::start(&["--maxmemory-policy", "allkeys-random"]);
        let (mut client, mut greedy) = (server.client(), server.client());
        fill(&mut client, "data", 0..1000, "");
        leave_room(&mut client, MB);
        match holder {
            "multi" => _ = greedy.pipeline(queued.lines().map(str::to_owned)),
            "watch" => greedy.check(&format!("WATCH{keys} -> OK")),
            _ => {
                greedy.send(&format!("BLPOP{keys} 0"));
                client.await_info("blocked_clients", 1);
            }
        }
        client.check("SET one more -> OK");
        assert_eq!(client.info("evicted_keys").number(), 0, "{holder}");
    }
}

#[test]
fn clients_that_watch_the_same_keys_do_not_let_data_past_the_limit() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let limit_bytes = leave_room(&mut client, 8 * MB);
    let keys = (0..2000).map(|number| format!(" k:{number}")).collect::<String>();
    let mut watchers: Vec<Client> = (0..40).map(|_| server.client()).collect();
    watchers.iter_mut().for_each(|watcher| watcher.check(&format!("WATCH{keys} -> OK")));
    assert!(fill(&mut client, "data", 0..15_000, "") > 0);
    drop(watchers);
    client.await_info("connected_clients", 1);
    assert!((client.counted_bytes() - limit_bytes).abs() < MB);
}

#[test]
fn a_short_request_cannot_add_far_more_than_is_free() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check(&format!("SETRANGE v1 4000000 x -> 4000001\n RPUSH l{} -> 3000", " 1".repeat(3000)));
    leave_room(&mut client, MB);
    for request in ["SETRANGE new 400000000 x", "COPY v1 new", "SORT l BY nosort GET v* STORE new"] {
        client.check(&format!("{request} -> {OOM}"));
    }
    for request in ["SETBIT new 400000000 1", "BITFIELD v1 SET u8 400000000 1", "BITOP NOT new v1"] {
        client.check(&format!("{request} -> {OOM}"));
    }
    client.check("SETBIT v1 30000000 1 -> 0\n EXISTS new -> 0");
    client.check("SORT l STORE new -> 3000");
}

#[test]
fn a_stranger_that_never_reads_is_disconnected() {
    let server = Server::start(&["--requirepass", "secret"]);
    let mut stranger = server.client();
    eventually("the stranger is closed", || {
        stranger.send_bytes("GET k\r\n".repeat(10_000).as_bytes());
        server.log().contains("Closing client")
    });
}
