use crate::support::{Client, Server, check};

fn tracker(server: &Server, options: &str) -> Client {
    let mut client = server.client();
    client.call("HELLO 3");
    client.check(&format!("CLIENT TRACKING ON {options} -> OK"));
    client
}

#[test]
fn a_key_that_was_read_is_invalidated_once() {
    let server = Server::start(&[]);
    let (mut reader, mut writer) = (tracker(&server, ""), server.client());
    reader.call("MGET a b");
    writer.pipeline(["SET other 1", "SET a 1", "SET a 2"].map(str::to_owned));
    reader.expect(r#">["invalidate", ["a"]]"#);
    reader.check("INCR b -> 1");
    reader.expect(r#">["invalidate", ["b"]]"#);
    for flush in ["FLUSHALL", "SWAPDB 0 1"] {
        reader.call("GET a");
        writer.call(flush);
        reader.expect(r#">["invalidate", nil]"#);
        reader.check("PING -> PONG");
    }
}

#[test]
fn noloop_skips_a_clients_own_writes_but_not_expiry() {
    let server = Server::start(&[]);
    let mut client = tracker(&server, "NOLOOP");
    client.check("GET a -> nil \n SET a 1 -> OK \n MULTI -> OK \n SET a 1 PX 1 -> QUEUED \n GET a -> QUEUED");
    client.check(r#"EXEC -> [OK, "1"]"#);
    client.expect(r#">["invalidate", ["a"]]"#);
}

#[test]
fn caching_makes_an_exception_of_the_next_request() {
    let server = Server::start(&[]);
    let (mut opting_in, mut opting_out) = (tracker(&server, "OPTIN"), tracker(&server, "OPTOUT"));
    opting_in.check("CLIENT CACHING YES -> OK \n GET a -> nil \n GET b -> nil");
    opting_out.check("CLIENT CACHING NO -> OK \n GET a -> nil \n GET b -> nil");
    server.client().call("MSET b 1 a 1");
    opting_in.expect(r#">["invalidate", ["a"]]"#);
    opting_out.expect(r#">["invalidate", ["b"]]"#);
    [opting_in, opting_out].iter_mut().for_each(|client| client.check("PING -> PONG"));
}

#[test]
fn a_broadcast_has_the_keys_of_one_prefix_that_one_request_changed() {
    let server = Server::start(&[]);
    let mut listener = tracker(&server, "BCAST PREFIX a: PREFIX bb: NOLOOP");
    listener.check("SET a:own 1 -> OK");
    server.client().call("MSET a:1 1 c 1 bb:1 1 a:2 1 a 1");
    listener.expect(r#">["invalidate", ["a:1", "a:2"]]"#);
    listener.expect(r#">["invalidate", ["bb:1"]]"#);
    listener.check(
        r#"CLIENT TRACKINGINFO -> %["flags", ~["on", "bcast", "noloop"], "redirect", 0, "prefixes", ["a:", "bb:"]]"#,
    );
}

#[test]
fn invalidations_go_to_another_client_while_it_lasts() {
    let server = Server::start(&[]);
    let (mut subscriber, mut writer) = (server.client(), server.client());
    let id = subscriber.call("CLIENT ID");
    subscriber.call("SUBSCRIBE __redis__:invalidate");
    let mut reader = tracker(&server, &format!("REDIRECT {id}"));
    reader.check(&format!("MGET a b -> [nil, nil] \n CLIENT GETREDIR -> {id}"));
    writer.call("SET a 1");
    subscriber.expect(r#"["message", "__redis__:invalidate", ["a"]]"#);
    writer.check(&format!("CLIENT KILL ID {id} -> 1 \n SET b 1 -> OK"));
    reader.expect(&format!(r#">["tracking-redir-broken", {id}]"#));
}

#[test]
fn the_table_keeps_to_its_limit_and_goes_with_the_last_client() {
    let server = Server::start(&["--tracking-table-max-keys", "2"]);
    let (mut reader, mut observer) = (tracker(&server, ""), server.client());
    reader.check("MGET a b c -> [nil, nil, nil]");
    reader.expect(r#">["invalidate", ["a"]]"#);
    assert_eq!(observer.info("tracking_total_keys").number(), 2);
    drop(reader);
    observer.await_info("tracking_total_items", 0);
}

#[test]
fn options_that_conflict_are_refused() {
    check(
        "
        CLIENT TRACKING ON PREFIX a                  -> -ERR PREFIX option requires BCAST mode to be enabled
        CLIENT TRACKING ON BCAST OPTIN               -> -ERR OPTIN and OPTOUT are not compatible with BCAST
        CLIENT TRACKING ON REDIRECT 999              -> -ERR The client ID you want redirect to does not exist
        CLIENT TRACKING ON BCAST PREFIX ab PREFIX a  -> -ERR Prefix 'ab' overlaps with another provided prefix 'a'...
        CLIENT CACHING YES                           -> -ERR CLIENT CACHING can be called only...
        CLIENT TRACKING ON BCAST PREFIX ab           -> OK
        CLIENT TRACKING ON BCAST PREFIX abc          -> -ERR Prefix 'abc' overlaps with an existing prefix 'ab'...
        CLIENT TRACKING ON                           -> -ERR You can't switch BCAST mode on/off...
        ",
    );
}

#[test]
fn reading_long_names_costs_the_data_no_room() {
    let server = Server::start(&["--maxmemory", "12mb", "--maxmemory-policy", "allkeys-lru"]);
    let (mut admin, mut reader) = (server.client(), server.client());
    admin.check("SET k v -> OK");
    reader.check("CLIENT TRACKING ON -> OK");
    (0..200).for_each(|number| reader.check(&format!("GET {number}{} -> nil", "x".repeat(100_000))));
    assert!((1..=12).contains(&admin.info("tracking_total_keys").number()));
    admin.check("SET other v -> OK \n DBSIZE -> 2");
}

#[test]
fn clients_share_a_prefix_and_each_is_charged_for_its_place() {
    let server = Server::start(&[]);
    let mut observer = server.client();
    let prefixes: String = (1000..3000).map(|number| format!(" PREFIX a-rather-long-name-{number}")).collect();
    let before_bytes = observer.info("used_memory").number();
    let first = tracker(&server, &format!("BCAST{prefixes}"));
    let table_bytes = observer.info("mem_tracking_prefixes").number();
    assert!(table_bytes > 2000 * 23 && observer.info("used_memory").number() > before_bytes + table_bytes / 2);

    let mut second = tracker(&server, &format!("BCAST{prefixes}"));
    assert_eq!(observer.info("mem_tracking_prefixes").number(), table_bytes);
    let description = second.call("CLIENT INFO").text();
    let charged = description.split(' ').find_map(|field| field.strip_prefix("tot-mem=")).unwrap();
    assert!(charged.parse::<usize>().unwrap() >= 2000 * 24, "{description}");

    drop(first);
    observer.await_info("tracking_clients", 1);
    observer.call("SET a-rather-long-name-2999 1");
    second.expect(r#">["invalidate", ["a-rather-long-name-2999"]]"#);
    let _other = tracker(&server, "");
    drop(second);
    observer.await_info("mem_tracking_prefixes", 0);
}

#[test]
fn the_prefixes_of_all_clients_have_a_limit() {
    let server = Server::start(&["--maxmemory", "20000000"]);
    let mut client = server.client();
    for (letter, expected) in
        [("a", "OK"), ("b", "-ERR the prefixes of all tracking clients would take over 2000000 bytes")]
    {
        client.send_words(&["CLIENT", "TRACKING", "ON", "BCAST", "PREFIX", &letter.repeat(1 << 20)]);
        client.expect(expected);
    }
    assert_eq!(client.info("tracking_total_prefixes").number(), 1);
}

#[test]
fn what_a_request_evicts_is_invalidated_before_its_reply() {
    let server = Server::start(&["--maxmemory-policy", "volatile-random"]);
    let mut client = tracker(&server, "");
    let limit_bytes = client.counted_bytes() + 500_000;
    client.check(&format!("DEBUG PAUSE-CRON 1 -> OK \n CONFIG SET maxmemory {limit_bytes} -> OK"));
    client.check("SET cached 1 EX 1000 -> OK \n STRLEN cached -> 1");
    client.check("SETRANGE large 999999 x -> 1000000");
    client.check(r#"GET cached -> >["invalidate", ["cached"]]"#);
    client.expect("nil");
}
