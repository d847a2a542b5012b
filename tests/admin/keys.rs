use serde_json::{Value, json};

use crate::fixtures::*;
use crate::support::Server;

fn listed(server: &Server, query: &str) -> Vec<Value> {
    pages(server, &format!("/v1/keys?{query}")).iter().flat_map(|page| items(&page["keys"]).to_vec()).collect()
}

fn names(server: &Server, query: &str) -> Vec<String> {
    let mut names: Vec<_> = listed(server, query).iter().map(|key| key["key"].as_str().unwrap().to_owned()).collect();
    names.sort();
    names
}

#[test]
fn pages_give_every_key_exactly_once() {
    let (server, mut client) = start(&[]);
    assert_eq!(server.get("/v1/keys").ok(), json!({"keys": [], "cursor": "0", "total": 0}));
    client.check("DEBUG POPULATE 3000 -> OK");
    let all = client.call("KEYS *").sorted().texts();
    for count in [7, 100, 1000] {
        assert_eq!(names(&server, &format!("count={count}")), all);
        let page = server.get(&format!("/v1/keys?count={count}")).ok();
        assert!(page["total"] == 3000 && items(&page["keys"]).len() <= count + 32, "{page}");
    }
}

#[test]
fn keys_are_filtered_by_database_pattern_type_and_deadline() {
    let (server, mut client) = start(&[]);
    client.check(
        "
        DEBUG POPULATE 2000          -> OK
        DEBUG SET-ACTIVE-EXPIRE 0    -> OK
        HSET key:1234:h f v          -> 1
        SET key:1234:gone v PX 1     -> OK
        SELECT 5                     -> OK
        SET elsewhere value EX 1000  -> OK
        ",
    );
    client.let_pass_ms(1);
    assert_eq!(names(&server, "match=key:1234*"), ["key:1234", "key:1234:h"]);
    assert_eq!(names(&server, "type=hash"), ["key:1234:h"]);
    server.get("/v1/keys/key:1234:gone").problem(404);
    let [key] = &listed(&server, "db=5")[..] else { panic!() };
    assert!(key["type"] == "string" && key["length"] == 5 && (1..1_000_000).contains(&number(&key["ttl_ms"])), "{key}");
    assert_eq!(key["memory_bytes"], client.call("MEMORY USAGE elsewhere").number());
    assert_eq!(server.get(key["href"].as_str().unwrap()).ok()["value"], "value");
}

#[test]
fn any_name_is_listed_with_an_address_that_leads_to_it() {
    let (server, mut client) = start(&[]);
    let odd = ["", ".", "..", "...", "a/b", "/", "../info", "a b+c", "%2F", "?db=1#", "=", "é☃", "<b>", "\r\n"];
    let mut keys = Vec::from(odd.map(Vec::from));
    keys.extend([(0..=255).collect(), vec![0xff; 2048]]);
    for key in &keys {
        client.send_words(&[b"SET", &key[..], key]);
        client.expect("OK");
    }
    let mut found = Vec::new();
    for key in listed(&server, "count=3") {
        let href = key["href"].as_str().unwrap();
        // A client would take these for folders.
        assert!(!href.contains("/.?") && !href.contains("/..?"), "{href}");
        assert_eq!(server.get(href).ok()["value"], key["key"], "{href}");
        found.push(bytes(&key["key"]));
    }
    found.sort();
    keys.sort();
    assert_eq!(found, keys);
    for spelling in ["w6nimIM=", "w6nimIM", "w6nimIM%3D"] {
        assert_eq!(server.get(&format!("/v1/keys/{spelling}?encoding=base64")).ok()["key"], "é☃");
    }
}

#[test]
fn a_very_long_name_is_cut_and_has_no_address() {
    let (server, mut client) = start(&[]);
    client.check(&format!("MSET {} a {} b -> OK", "k".repeat(1_000_000), "m".repeat(3000)));
    let [key] = &listed(&server, "match=k*")[..] else { panic!() };
    assert_eq!((bytes(&key["key"]), number(&key["key"]["length"])), (vec![b'k'; 2048], 1_000_000));
    assert_eq!(key["href"], Value::Null);
    assert_eq!(server.get(&format!("/v1/keys/{}", "m".repeat(3000))).ok()["value"], "b");
}

#[test]
fn looking_is_no_use_of_a_key_and_no_hit_or_miss() {
    for (policy, subcommand, option, field) in
        [("allkeys-lru", "IDLETIME", "IDLETIME 100", "idle_seconds"), ("allkeys-lfu", "FREQ", "FREQ 100", "frequency")]
    {
        let flags = ["--maxmemory-policy", policy, "--lfu-log-factor", "0", "--lfu-decay-time", "0"];
        let (server, mut client) = start(&flags);
        client.check("HSET model f v -> 1");
        let payload = client.call("DUMP model");
        client.check(&format!("RESTORE k 0 {payload} {option} -> OK \n CONFIG RESETSTAT -> OK"));
        server.get("/v1/keys").ok();
        server.get("/v1/keys-report").ok();
        server.get("/v1/keys/missing").problem(404);
        let shown = number(&server.get("/v1/keys/k").ok()[field]);
        assert_eq!([client.info("keyspace_hits").number(), client.info("keyspace_misses").number()], [0, 0]);
        let figures = [shown, client.call(&format!("OBJECT {subcommand} k")).number()];
        assert!(if field == "frequency" { figures == [100; 2] } else { figures.iter().all(|&idle| idle >= 100) });
    }
}

#[test]
fn a_bad_parameter_is_named() {
    let (server, mut client) = start(&[]);
    client.check("SET k v -> OK");
    for (path, field) in [
        ("/v1/keys?count=0", "count"),
        ("/v1/keys?count=1001", "count"),
        ("/v1/keys?count=1&count=2", "count"),
        ("/v1/keys?cursor=-1", "cursor"),
        ("/v1/keys?db=16", "db"),
        ("/v1/keys?db=18446744073709551615", "db"),
        ("/v1/keys?type=table", "type"),
        ("/v1/keys?pattern=k", "pattern"),
        ("/v1/keys?match=%FF*", "match"),
        (&format!("/v1/keys?match={}", "*".repeat(1025)), "match"),
        ("/v1/keys/k?cursor=next", "cursor"),
        ("/v1/keys/k?encoding=hex", "encoding"),
        ("/v1/keys/!?encoding=base64", "key"),
        ("/v1/keys-report?top=101", "top"),
        ("/v1/keys-report?depth=0", "depth"),
        ("/v1/keys-report?seconds=601", "seconds"),
        ("/v1/keys-report?separators=", "separators"),
        ("/v1/slowlog?before=now", "before"),
        ("/v1/clients?count=0", "count"),
    ] {
        assert_eq!(server.get(path).problem(400)["field"], field, "{path}");
    }
    server.get(&format!("/v1/keys?cursor={}", u64::MAX)).ok();
}
