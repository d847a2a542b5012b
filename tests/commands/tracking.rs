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
