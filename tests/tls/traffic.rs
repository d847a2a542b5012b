use std::io::{Read, Write};

use rustls::ALL_VERSIONS;

use crate::fixtures::{Secured, ping};
use crate::support::{Client, Reply, eventually};

#[test]
fn values_of_any_size_go_both_ways_in_both_versions() {
    let tls = Secured::start(&[]);
    let mut random = fastrand::Rng::with_seed(1);
    for version in ALL_VERSIONS {
        let mut client = Client::over(tls.stream_as(Some(&tls.authority.issue()), &[version]));
        let near_boundaries = [4096, 16_384, 32_768, 65_536].into_iter().flat_map(|bytes| bytes - 70..bytes + 2);
        for bytes in near_boundaries.chain([0, 8 << 20]) {
            let mut value = vec![0; bytes];
            random.fill(&mut value);
            client.send_words(&[b"ECHO", &value[..]]);
            assert!(client.read() == Reply::Bulk(value), "{bytes} bytes");
        }
    }
}

#[test]
fn a_request_that_comes_with_the_end_of_the_handshake_is_answered() {
    let tls = Secured::start(&[]);
    let mut stream = tls.stream();
    stream.conn.writer().write_all(b"PING\r\n").unwrap();
    Client::over(stream).expect("PONG");
}

#[test]
fn records_may_come_in_pieces_and_keys_may_change() {
    let tls = Secured::start(&[]);
    let (mut stream, mut records) = (ping(tls.stream()).unwrap(), Vec::new());
    for _ in 0..3 {
        stream.conn.refresh_traffic_keys().unwrap();
        stream.conn.writer().write_all(b"INCR n\r\n").unwrap();
    }
    stream.conn.write_tls(&mut records).unwrap();
    records.chunks(3).for_each(|piece| stream.sock.write_all(piece).unwrap());
    let mut client = Client::over(stream);
    ["1", "2", "3"].into_iter().for_each(|total| client.expect(total));
}

#[test]
fn a_damaged_record_closes_the_connection_and_does_not_run() {
    let mut tls = Secured::start(&[]);
    let (mut stream, mut record) = (ping(tls.stream()).unwrap(), Vec::new());
    stream.conn.writer().write_all(b"SET k v\r\n").unwrap();
    stream.conn.write_tls(&mut record).unwrap();
    *record.last_mut().unwrap() ^= 1;
    stream.sock.write_all(&record).unwrap();
    assert!(stream.read(&mut [0]).unwrap_err().to_string().contains("BadRecordMac"));
    tls.admin.check("EXISTS k -> 0");
}

#[test]
fn a_long_pipeline_is_answered_in_order_while_replies_wait_for_the_aof() {
    let tls = Secured::start(&["--appendonly", "yes", "--appendfsync", "always"]);
    let replies = tls.client().pipeline((0..10_000).map(|_| "INCR n".to_owned()));
    assert!(replies.iter().map(Reply::number).eq(1..=10_000));
}

#[test]
fn a_slow_reader_gets_everything_or_meets_its_limit() {
    let mut tls = Secured::start(&[]);
    tls.admin.check("SETRANGE big 999999 x -> 1000000");
    let mut client = tls.client();
    client.send_bytes(("GET big\r\n".repeat(30) + "INCR done\r\nQUIT\r\n").as_bytes());
    eventually("all have run", || tls.admin.call("GET done").text() == "1");
    assert!(tls.admin.info("mem_clients_normal").number() > 10_000_000);
    (0..30).for_each(|_| assert_eq!(client.read().text().len(), 1_000_000));
    ["1", "OK", "(closed)"].into_iter().for_each(|reply| client.expect(reply));

    tls.admin.check("CONFIG SET client-output-buffer-limit 'normal 5mb 0 0' -> OK");
    let mut client = tls.client();
    client.send_bytes("GET big\r\n".repeat(30).as_bytes());
    tls.admin.await_info("client_output_buffer_limit_disconnections", 1);
}

#[test]
fn a_client_that_ends_its_side_still_gets_its_replies() {
    let tls = Secured::start(&[]);
    let (mut stream, mut replies) = (ping(tls.stream()).unwrap(), String::new());
    stream.conn.writer().write_all(b"INCR n\r\nINCR n\r\n").unwrap();
    stream.conn.send_close_notify();
    stream.read_to_string(&mut replies).unwrap();
    assert_eq!(replies, ":1\r\n:2\r\n");
}

#[test]
fn a_blocked_client_is_served_and_its_going_is_noticed() {
    let mut tls = Secured::start(&[]);
    let mut client = tls.client();
    client.send_bytes(b"BLPOP l 0\r\nBLPOP l 0\r\n");
    tls.admin.await_info("blocked_clients", 1);
    tls.admin.check("RPUSH l a -> 1");
    client.expect(r#"["l", "a"]"#);
    tls.admin.await_info("blocked_clients", 1);
    drop(client);
    tls.admin.await_info("connected_clients", 1);
}

#[test]
fn a_client_can_connect_to_kill_a_busy_script() {
    let tls = Secured::start(&["--busy-reply-threshold", "1"]);
    let (mut runner, mut other) = (tls.client(), tls.client());
    runner.send(r#"EVAL "while true do end" 0"#);
    eventually("the server is busy", || other.call("PING").text().starts_with("-BUSY"));
    tls.client().check("SCRIPT KILL -> OK");
    runner.expect("-ERR Script killed...");
}
