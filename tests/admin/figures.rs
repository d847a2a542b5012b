use serde_json::{Value, json};

use crate::fixtures::*;
use crate::support::eventually;

fn printed(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

/// Whether `value` is what `INFO` prints as `text`.
fn agrees(value: &Value, text: &str) -> bool {
    match value {
        Value::Number(number) => text.trim_end_matches('%').parse().ok() == number.as_f64(),
        Value::Object(fields) => text.split(',').all(|pair| {
            pair.split_once('=').is_some_and(|(name, text)| fields.get(name).is_some_and(|field| agrees(field, text)))
        }),
        _ => printed(value) == text,
    }
}

#[test]
fn info_has_infos_sections_fields_and_values() {
    let (server, mut client) = start(&[]);
    client.check("SET k v -> OK \n GET k -> \"v\" \n LPOP k -> -WRONGTYPE... \n INFO -> ...");
    let (text, info) = (client.call("INFO everything").text(), server.get("/v1/info?section=everything").ok());
    let sections: Vec<_> = text.split("# ").skip(1).collect();
    assert_eq!(sections.len(), info.as_object().unwrap().len());
    for section in sections {
        let mut lines = section.trim().lines();
        let title = lines.next().unwrap().to_lowercase();
        let (names, texts): (Vec<_>, Vec<_>) = lines.map(|line| line.split_once(':').unwrap()).unzip();
        let fields = info[&title].as_object().unwrap();
        assert_eq!(Vec::from_iter(fields.keys()), names);
        let is_steady = ["keyspace", "errorstats", "commandstats", "latencystats", "replication"].contains(&&*title);
        for ((name, value), text) in fields.iter().zip(texts) {
            assert!(!is_steady || name.ends_with("_info") || agrees(value, text), "{name}: {value} is not {text}");
            let is_figure = text.parse::<f64>().is_ok()
                && !["_id", "sha1", "replid", "replid2"].iter().any(|end| name.ends_with(end));
            assert!(!is_figure || value.is_number(), "{name} is {value}");
        }
    }
    assert_eq!([&info["server"]["tcp_port"], &info["stats"]["keyspace_hits"]], [server.port, 1]);
}

#[test]
fn info_gives_the_sections_that_are_asked_for() {
    let (server, _) = start(&[]);
    let titles = |path| Vec::from_iter(server.get(path).ok().as_object().unwrap().keys().cloned());
    assert_eq!(titles("/v1/info?section=Stats,memory"), ["memory", "stats"]);
    assert_eq!(titles("/v1/info"), titles("/v1/info?section=default"));
    assert_eq!(server.get("/v1/info?section=memory,nothing").problem(400)["field"], "section");
}

#[test]
fn the_slow_log_is_paged_newest_first_and_can_be_emptied() {
    let (server, mut client) = start(&[]);
    client.check(&format!("CLIENT SETNAME {} -> OK", "n".repeat(1000)));
    client.check(
        r#"
        CONFIG SET slowlog-log-slower-than 0        -> OK
        SET k "\xff"                                -> OK
        DEBUG SLEEP 0.01                            -> OK
        CONFIG SET slowlog-log-slower-than 99999999 -> OK
        "#,
    );
    let log = server.get("/v1/slowlog?count=2").ok();
    let arguments = json!([["DEBUG", "SLEEP", "0.01"], ["SET", "k", {"base64": "/w==", "length": 1}]]);
    assert_eq!((column(&log["entries"], "arguments"), number(&log["total"])), (arguments, 3));
    let (entry, same) = (&log["entries"][0], client.call("SLOWLOG GET 1"));
    let figures = ["id", "timestamp", "duration_us"].map(|field| number(&entry[field]));
    assert_eq!(figures, [0, 1, 2].map(|at| same.items()[0].items()[at].number()));
    let address = client.socket().local_addr().unwrap().to_string();
    assert_eq!(entry["client"], json!({"address": address, "name": "n".repeat(256)}));
    assert_eq!(column(&server.get("/v1/slowlog?before=1").ok()["entries"], "id"), json!([0]));

    assert_eq!(server.request("DELETE", "/v1/slowlog").send().status, 204);
    client.check("SLOWLOG LEN -> 0");
}

#[test]
fn clients_are_listed_in_pages_and_can_be_disconnected() {
    let (server, mut first) = start(&[]);
    first.check("CLIENT SETNAME <b>first</b> -> OK \n SELECT 3 -> OK");
    let (first_id, mut second) = (first.call("CLIENT ID").number(), server.client());
    let second_id = second.call("CLIENT ID").number();
    second.send("BLPOP l 0");
    first.await_info("blocked_clients", 1);

    let page = server.get("/v1/clients?count=1").ok();
    assert_eq!((column(&page["clients"], "id"), number(&page["total"])), (json!([first_id]), 2));
    let facts = ["name", "db", "user", "resp", "last_command", "address"].map(|field| &page["clients"][0][field]);
    assert_eq!(json!(facts), json!(["<b>first</b>", 3, "default", 2, "info", first.socket().local_addr().unwrap()]));
    assert_eq!(column(&server.get(&format!("/v1/clients?after={first_id}")).ok()["clients"], "flags"), json!(["b"]));

    let disconnect = |id: &str| server.request("DELETE", format!("/v1/clients/{id}")).send();
    assert_eq!(disconnect(&second_id.to_string()).status, 204);
    second.expect("(closed)");
    for id in [second_id as u64, 0, u64::MAX] {
        disconnect(&id.to_string()).problem(404);
    }
    assert_eq!(disconnect("first").problem(400)["field"], "id");
    first.await_info("blocked_clients", 0);
}

#[test]
fn latency_has_each_commands_percentiles_and_the_spikes() {
    let (server, mut client) = start(&["--latency-monitor-threshold", "10"]);
    client.pipeline((0..99).map(|_| "DEBUG SLEEP 0".to_owned()));
    client.check("DEBUG SLEEP 0.05 -> OK");
    let latency = server.get("/v1/latency").ok();
    let [debug] = items(&latency["commands"]) else { panic!("{latency}") };
    let figures = ["p50_us", "p99_us", "p999_us", "max_us"].map(|field| number(&debug[field]));
    assert!(debug["calls"] == 100 && figures.is_sorted() && figures[0] < 50_000 && figures[2] >= 50_000, "{debug}");
    let calls: Vec<_> = items(&latency["buckets"]).iter().map(|bucket| number(&bucket["calls"])).collect();
    assert!(calls.is_sorted() && calls[15] < 100 && calls[32] == 100, "{calls:?}");
    assert!(
        items(&latency["spikes"]).iter().any(|spike| spike["event"] == "command" && number(&spike["worst_ms"]) >= 50)
    );
    eventually("the turn is counted", || number(&server.get("/v1/latency").ok()["turns"]["max_us"]) >= 50_000);

    client.check("CONFIG SET latency-tracking no -> OK \n CONFIG RESETSTAT -> OK \n PING -> PONG");
    assert_eq!(column(&server.get("/v1/latency").ok()["commands"], "p50_us"), json!([null, null]));
}

#[test]
fn memory_shows_where_it_has_gone() {
    let (server, mut client) = start(&[]);
    let before = server.get("/v1/memory").ok();
    assert_eq!(before["databases"], json!([]));
    client.check("CONFIG SET maxmemory 1gb -> OK \n SELECT 2 -> OK \n SETRANGE k 7999999 x -> 8000000");
    let after = server.get("/v1/memory").ok();
    let growth = number(&after["parts"]["dataset_bytes"]) - number(&before["parts"]["dataset_bytes"]);
    assert!((7_500_000..12_000_000).contains(&growth), "{growth}");
    let parts: i64 = after["parts"].as_object().unwrap().values().map(number).sum();
    assert_eq!(parts, number(&after["used_bytes"]));
    assert_eq!(
        [&after["maxmemory_bytes"], &after["databases"][0]["db"], &after["databases"][0]["keys"]],
        [1 << 30, 2, 1]
    );
}

#[test]
fn a_snapshot_is_saved_and_only_one_at_a_time() {
    let (mut server, mut client) = start(&["--save", ""]);
    let save = server.request("POST", "/v1/snapshots");
    client.check("SET k v -> OK");
    assert_eq!(save.send().json(), json!({"state": "started"}));
    client.await_info("rdb_changes_since_last_save", 0);
    server.restart();

    let (save, mut client) = (server.request("POST", "/v1/snapshots"), server.client());
    client.check("GET k -> \"v\" \n DEBUG POPULATE 1000 -> OK \n CONFIG SET rdb-key-save-delay 1000000 -> OK");
    assert_eq!(save.send().status, 202);
    save.send().problem(409);
}

#[test]
fn a_snapshot_waits_for_a_rewrite() {
    let (server, mut client) = start(&["--rdb-key-save-delay", "1000000"]);
    client.check("DEBUG POPULATE 1000 -> OK \n BGREWRITEAOF -> Background...");
    assert_eq!(server.request("POST", "/v1/snapshots").send().json(), json!({"state": "scheduled"}));
}
