use serde_json::{Value, json};

use crate::fixtures::*;

#[test]
fn every_type_has_its_shape() {
    let (server, mut client) = start(&[]);
    let binary = json!({"base64": "/w==", "length": 1});
    for (command, kind, value) in [
        ("SET k 12", "string", json!("12")),
        (r#"SET k "\xff""#, "string", binary.clone()),
        (r#"SET k """#, "string", json!("")),
        (r#"RPUSH k b 1 "\xff""#, "list", json!(["b", "1", binary])),
        ("SADD k 1 2", "set", json!(["1", "2"])),
        (r#"HSET k f "\xff""#, "hash", json!([{"field": "f", "value": binary}])),
        ("ZADD k inf a 1.5 b", "zset", json!([{"member": "b", "score": "1.5"}, {"member": "a", "score": "inf"}])),
        (
            "XADD k 1-2 f v",
            "stream",
            json!([{"id": "1-2", "fields": [{"field": "f", "value": "v"}], "field_count": 1}]),
        ),
        ("XGROUP CREATE k g $ MKSTREAM", "stream", json!([])),
        ("BF.ADD k a", "MBbloom--", json!({"capacity": 100, "items": 1, "layers": 1})),
    ] {
        client.pipeline(["DEL k".to_owned(), command.to_owned()]);
        let page = server.get("/v1/keys/k").ok();
        assert_eq!([&page["type"], &page["value"], &page["cursor"]], [&json!(kind), &value, &json!("0")]);
        assert_eq!(page["encoding"], client.call("OBJECT ENCODING k").text());
        assert_eq!(column(&server.get(&format!("/v1/keys?type={kind}")).ok()["keys"], "key"), json!(["k"]));
    }
}

#[test]
fn pages_give_every_item_of_a_large_collection_exactly_once() {
    let (server, mut client) = start(&[]);
    for (command, name_at, is_ordered) in [
        ("RPUSH k #", "", true),
        ("SADD k #", "", false),
        ("HSET k # v", "/field", false),
        ("ZADD k # #", "/member", true),
        ("XADD k #-1 # v", "/fields/0/field", true),
    ] {
        client.call("DEL k");
        client.pipeline((0..2000).map(|index| command.replace('#', &index.to_string())));
        let pages = pages(&server, "/v1/keys/k?count=70");
        let index = |item: &Value| item.pointer(name_at).unwrap().as_str().unwrap().parse().unwrap();
        let mut found: Vec<usize> = pages.iter().flat_map(|page| items(&page["value"])).map(index).collect();
        if !is_ordered {
            found.sort_unstable();
        }
        assert_eq!(found, Vec::from_iter(0..2000), "{command}");
        assert!(pages.len() > 15 && pages[0]["length"] == 2000, "{command}");
        server.get(&format!("/v1/keys/k?cursor={}", u64::MAX)).ok();
    }
}

#[test]
fn a_long_string_comes_a_megabyte_at_a_time() {
    let (server, mut client) = start(&[]);
    let value = "☃".repeat(800_000);
    client.send_words(&["SET", "k", &value]);
    client.expect("OK");
    let parts: Vec<_> = pages(&server, "/v1/keys/k?db=0").iter().map(|page| bytes(&page["value"])).collect();
    assert!(parts.len() == 3 && parts[0].len() == 1 << 20 && parts.concat() == value.as_bytes());
}

#[test]
fn a_long_item_is_cut_to_its_share_of_a_page() {
    let (server, mut client) = start(&[]);
    client.check(&format!("RPUSH k {} -> 1", "x".repeat(5000)));
    let cut = &server.get("/v1/keys/k?count=1000").ok()["value"][0];
    assert_eq!((bytes(cut).len(), number(&cut["length"])), (1048, 5000));
    assert_eq!(server.get("/v1/keys/k?count=1").ok()["value"][0], "x".repeat(5000));
}

#[test]
fn a_field_past_its_deadline_is_not_shown() {
    let (server, mut client) = start(&[]);
    client.check("DEBUG SET-ACTIVE-EXPIRE 0 -> OK \n HSET k a 1 b 2 -> 2 \n HPEXPIRE k 1 FIELDS 1 a -> [1]");
    client.let_pass_ms(1);
    assert_eq!(server.get("/v1/keys/k").ok()["value"], json!([{"field": "b", "value": "2"}]));
}
