use serde_json::{Value, json};

use crate::support::Server;

const HOSTILE: &str = "a\"} level=x\\\n\u{1b}[2J\u{9b}é";

fn log_from_script(server: &Server, message: &str) -> String {
    let mut client = server.client();
    client.send_words(&["EVAL", "redis.log(redis.LOG_WARNING, ARGV[1])", "0", message]);
    client.read();
    server.log().lines().last().unwrap().to_owned()
}

#[test]
fn every_line_is_json_and_a_clients_text_stays_text() {
    let mut server = Server::start(&["--log-format", "json", "--log-timestamp-format", "milliseconds"]);
    let line = log_from_script(&server, HOSTILE);
    assert!(!line.contains(char::is_control));
    let mut entry: Value = serde_json::from_str(&line).unwrap();
    assert!(entry["timestamp"].take().as_str().unwrap().parse::<u64>().unwrap() > 1_700_000_000_000);
    let pid = server.process_id();
    assert_eq!(
        entry,
        json!({"pid": pid, "role": "primary", "timestamp": null, "level": "warning", "message": HOSTILE})
    );
    server.stop();
    server.log().lines().for_each(|line| assert!(serde_json::from_str::<Value>(line).is_ok(), "{line}"));
}

#[test]
fn the_format_can_change_while_it_runs() {
    let mut server = Server::start(&[]);
    assert!(log_from_script(&server, "a\nb").ends_with(r" # a\nb"));
    server.client().check("CONFIG SET log-format logfmt log-timestamp-format iso8601 -> OK");
    let line = log_from_script(&server, HOSTILE);
    let [start, time, rest] = line.splitn(3, '"').collect::<Vec<_>>()[..] else { panic!("{line}") };
    assert_eq!(start, format!("pid={} role=primary timestamp=", server.process_id()));
    let shape = time.replace(|letter: char| letter.is_ascii_digit(), "0").replace('+', "-");
    assert_eq!(shape, "0000-00-00T00:00:00.000-00:00");
    assert_eq!(rest, r#" level=warning message="a\"} level=x\\\n\u001b[2J\u009bé""#);
    server.stop();
    assert!(server.log().ends_with("level=notice message=\"keelkv has shut down\"\n"));
}
