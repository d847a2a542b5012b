use serde_json::json;

use crate::fixtures::*;
use crate::support::http::Response;
use crate::support::{Client, eventually};

/// 1,000 small keys under `user:`, two large ones under `blob:`, and a hash with no prefix.
fn fill(client: &mut Client) {
    client.pipeline((0..1000).map(|index| format!("SET user:{}:{index} v", index % 2)));
    client.check("SETRANGE blob:a 199999 x -> 200000 \n SETRANGE blob:b 499999 x -> 500000 \n HSET lone f v -> 1");
}

#[test]
fn it_adds_up_to_what_memory_usage_gives() {
    let (server, mut client) = start(&[]);
    fill(&mut client);
    let mut usage = |pattern: &str| {
        let keys = client.call(&format!("KEYS {pattern}")).texts();
        let sizes = client.pipeline(keys.iter().map(|key| format!("MEMORY USAGE {key}")));
        json!({"keys": keys.len(), "memory_bytes": sizes.iter().map(|size| size.number()).sum::<i64>()})
    };
    let report = server.get("/v1/keys-report?top=2").ok();
    assert_eq!(
        json!([report["is_complete"], report["examined_keys"], report["total_keys"]]),
        json!([true, 1003, 1003])
    );
    assert_eq!([&report["counted"], &report["other"]], [&usage("*"), &usage("lone")]);
    assert_eq!(report["types"], json!({"hash": usage("lone"), "string": usage("*:*")}));
    assert_eq!(column(&report["biggest"], "key"), json!(["blob:b", "blob:a"]));
    assert_eq!(column(&report["prefixes"], "prefix"), json!(["blob:", "user:"]));
    assert_eq!(report["prefixes"][1]["memory_bytes"], usage("user:*")["memory_bytes"]);

    let prefixes = |query| server.get(&format!("/v1/keys-report?{query}")).ok()["prefixes"].take();
    assert_eq!(column(&prefixes("match=user:*&depth=2"), "keys"), json!([500, 500]));
    assert_eq!(column(&prefixes("type=hash"), "prefix"), json!([""]));
    assert_eq!(column(&prefixes("separators=os"), "prefix"), json!(["blo", "us", "lo"]));
}

#[test]
fn the_hottest_are_the_most_used_under_lfu() {
    let flags = ["--maxmemory-policy", "allkeys-lfu", "--lfu-log-factor", "0", "--lfu-decay-time", "0"];
    let (server, mut client) = start(&flags);
    fill(&mut client);
    client.pipeline([vec!["GET user:1:7".to_owned(); 50], vec!["HGET lone f".to_owned(); 20]].concat());
    let hottest = &server.get("/v1/keys-report?top=2").ok()["hottest"];
    assert_eq!(column(hottest, "key"), json!(["user:1:7", "lone"]));
    assert_eq!(hottest[0]["frequency"], client.call("OBJECT FREQ user:1:7").number());
}

#[test]
fn the_hottest_are_the_latest_used_under_lru() {
    let (server, mut client) = start(&["--maxmemory-policy", "allkeys-lru"]);
    client.check("SET model v -> OK");
    let payload = client.call("DUMP model");
    client.pipeline((1..=500).map(|index| format!("RESTORE k{index} 0 {payload} IDLETIME {}", index * 100)));
    client.check("DEL model -> 1 \n TOUCH k300 -> 1");
    assert_eq!(column(&server.get("/v1/keys-report?top=3").ok()["hottest"], "key"), json!(["k300", "k1", "k2"]));
}

#[test]
fn prefixes_beyond_the_limit_count_as_other() {
    let (server, mut client) = start(&[]);
    for thousand in 0..11 {
        client.pipeline((0..1000).map(|index| format!("SET {thousand}-{index}:k v")));
    }
    let report = server.get("/v1/keys-report").ok();
    assert_eq!([&report["counted"]["keys"], &report["other"]["keys"]], [11_000, 11_000 - 20]);
}

#[test]
fn it_is_made_in_slices_between_which_clients_are_served() {
    let (server, mut client) = start(&[]);
    client.check("DEBUG POPULATE 200000 -> OK");
    let turns_before = client.info("eventloop_cycles").number();
    server.get("/v1/keys-report?seconds=600").ok();
    assert!(client.info("eventloop_cycles").number() - turns_before > 200);

    let request = server.request("GET", "/v1/keys-report?seconds=600");
    let (report, mut pongs) = (std::thread::spawn(move || request.send()), 0);
    while !report.is_finished() {
        client.check("PING -> PONG");
        pongs += 1;
    }
    assert!(report.join().unwrap().ok()["counted"]["keys"] == 200_000 && pongs > 10, "{pongs}");
}

#[test]
fn two_run_at_once_and_they_stop_when_their_time_is_up_or_their_client_has_gone() {
    let (server, mut client) = start(&[]);
    client.check("DEBUG POPULATE 100000 -> OK");
    // Each slice waits for a turn of the loop, and these make every turn long.
    let report = server.request("GET", "/v1/keys-report?seconds=600");
    let (stop, stopped) = std::sync::mpsc::channel::<()>();
    let sleeper = std::thread::spawn(move || {
        while stopped.try_recv() == Err(std::sync::mpsc::TryRecvError::Empty) {
            client.check("DEBUG SLEEP 0.2 -> OK");
        }
    });
    let partial = server.get("/v1/keys-report?seconds=1").ok();
    assert!(partial["is_complete"] == false && (1..100_000).contains(&number(&partial["examined_keys"])), "{partial}");

    let (sender, responses) = std::sync::mpsc::channel();
    let sockets = [(); 3].map(|()| report.begin());
    for socket in &sockets {
        let (socket, sender) = (socket.try_clone().unwrap(), sender.clone());
        std::thread::spawn(move || sender.send(Response::read(socket)));
    }
    responses.recv().unwrap().unwrap().problem(429);
    sockets.iter().for_each(|socket| _ = socket.shutdown(std::net::Shutdown::Both));
    eventually("a report may start", || server.get("/v1/keys-report?db=1").status == 200);
    drop(stop);
    sleeper.join().unwrap();
}
