use crate::support::{Client, Reply, Server, check, eventually};

fn events(client: &mut Client) -> Vec<String> {
    client.call("LATENCY LATEST").items().iter().map(|event| event.items()[0].text()).collect()
}

#[test]
fn spikes_are_recorded_from_the_threshold_until_they_are_reset() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check(
        r#"
        DEBUG SLEEP 0.02                           -> OK
        LATENCY LATEST                             -> []
        LATENCY HISTORY command                    -> []
        LATENCY GRAPH command                      -> -ERR No samples available for event 'command'
        LATENCY DOCTOR                             -> "The latency monitor is off...
        CONFIG SET latency-monitor-threshold 60000 -> OK
        DEBUG SLEEP 0.02                           -> OK
        LATENCY DOCTOR                             -> "Nothing has taken as long...
        CONFIG SET latency-monitor-threshold 20    -> OK
        DEBUG SLEEP 0.02                           -> OK
        CONFIG SET latency-monitor-threshold 0     -> OK
        LATENCY GRAPH command                      -> "command - high ...
        LATENCY DOCTOR                             -> "command: spikes ...
        "#,
    );
    let (latest, history) = (client.call("LATENCY LATEST"), client.call("LATENCY HISTORY command"));
    let [name, time, latest_ms, worst_ms] = latest.items()[0].items() else { panic!("{latest}") };
    assert!(name.text() == "command" && (20..=worst_ms.number()).contains(&latest_ms.number()), "{latest}");
    assert_eq!(history.items().last().unwrap().items(), [time.clone(), latest_ms.clone()]);
    client.check("LATENCY RESET other -> 0\nLATENCY RESET COMMAND command -> 1\nLATENCY HISTORY command -> []");
}

#[test]
fn expiry_eviction_and_the_aof_have_events() {
    let server = Server::start(&["--latency-monitor-threshold", "1", "--appendonly", "yes", "--appendfsync", "always"]);
    let mut client = server.client();
    client.check("CONFIG SET lazyfree-lazy-expire no lazyfree-lazy-eviction no -> OK");
    let members: Vec<_> = (0..200_000).map(|number| format!("{number:0100}")).collect();
    let mut cause = |event: &str, requests: &str| {
        eventually(event, || {
            client.send_words(&[&["SADD".to_owned(), "large".to_owned()], &members[..]].concat());
            client.expect("200000");
            client.check(requests);
            eventually("the key goes", || client.call("DBSIZE").number() == 0);
            client.check("CONFIG SET maxmemory 0 -> OK");
            events(&mut client).contains(&event.to_owned())
        });
    };
    cause("expire-cycle", "PEXPIRE large 50 -> 1");
    cause("eviction-cycle", "CONFIG SET maxmemory-policy allkeys-random maxmemory 1 -> OK");
    let events = events(&mut client);
    assert!(["fast-command", "aof-write"].iter().all(|event| events.contains(&(*event).to_owned())), "{events:?}");
}

#[test]
fn histograms_count_the_calls_of_the_named_commands() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check(
        r##"
        SET k v                              -> OK
        SET k v                              -> OK
        CLIENT ID                            -> 1
        LATENCY HISTOGRAM get nothing        -> []
        LATENCY HISTOGRAM SET set            -> ["set", ["calls", 2, "histogram_usec", [...
        LATENCY HISTOGRAM client             -> ["client|id", ["calls", 1, ...
        CONFIG SET latency-tracking no       -> OK
        SET k v                              -> OK
        INFO latencystats                    -> "# Latencystats\r\n"
        HELLO 3                              -> %[...
        LATENCY HISTOGRAM set client|id      -> %["set", %["calls", 2, "histogram_usec", %[...
        CONFIG RESETSTAT                     -> OK
        LATENCY HISTOGRAM                    -> %[]
        "##,
    );
}

#[test]
fn info_gives_the_chosen_percentiles() {
    let server = Server::start(&["--latency-tracking-info-percentiles", "0.0", "99.90"]);
    let mut client = server.client();
    client.check("DEBUG SLEEP 0.02 -> OK");
    let figures = client.info("latency_percentiles_usec_debug").text();
    let (least, most) = figures.strip_prefix("p0=").unwrap().split_once(",p99.9=").unwrap();
    assert!(least == most && most.parse::<f64>().unwrap() >= 20_000.0, "{figures}");
    assert!(!client.call("INFO").text().contains("latency_percentiles"));
    client.check("CONFIG SET latency-tracking-info-percentiles '50 101' -> -ERR CONFIG SET failed...");
}

#[test]
fn large_requests_and_replies_are_logged_from_their_exact_size() {
    let server = Server::start(&["--commandlog-request-larger-than", "128", "--commandlog-reply-larger-than", "108"]);
    let mut client = server.client();
    for bytes in [99, 100] {
        client.check(&format!("SET k {} -> OK\nGET k -> \"x...", "x".repeat(bytes)));
    }
    client.check(&format!("AUTH {} -> -ERR...", "x".repeat(120)));
    let mut logged = |log: &str| -> Vec<(i64, String)> {
        let summary = |entry: &Reply| (entry.items()[2].number(), entry.items()[3].texts().join(" "));
        client.call(&format!("COMMANDLOG GET -1 {log}")).items().iter().map(summary).collect()
    };
    assert_eq!(logged("large-reply").last(), Some(&(108, "GET k".to_owned())));
    let expected = [(142, "AUTH (redacted)".to_owned()), (128, format!("SET k {}", "x".repeat(100)))];
    assert_eq!(logged("LARGE-REQUEST"), expected);
}

#[test]
fn each_log_has_its_own_length_and_the_slow_one_is_slowlogs() {
    check(
        "
        CONFIG SET commandlog-reply-larger-than 0 commandlog-large-reply-max-len 2 slowlog-log-slower-than 0 -> OK
        PING                                  -> PONG
        CONFIG SET slowlog-log-slower-than -1 -> OK
        COMMANDLOG LEN large-reply            -> 2
        COMMANDLOG LEN large-request          -> 0
        COMMANDLOG LEN slow                   -> 2
        COMMANDLOG RESET slow                 -> OK
        SLOWLOG LEN                           -> 0
        COMMANDLOG LEN large-reply            -> 2
        COMMANDLOG GET 0 large-reply          -> []
        COMMANDLOG GET -2 slow                -> -ERR count should be greater than or equal to -1
        COMMANDLOG LEN fast                   -> -ERR type should be one of the following: slow, large-request, large-reply
        ",
    );
}

#[test]
fn there_are_no_modules_and_no_art() {
    check(
        r#"
        MODULE LIST          -> []
        MODULE LOAD some.so  -> -ERR keelkv does not load modules
        MODULE UNLOAD some   -> -ERR keelkv does not load modules
        LOLWUT VERSION 5     -> "keelkv ...
        LOLWUT VERSION five  -> -ERR value is not an integer or out of range
        "#,
    );
}
