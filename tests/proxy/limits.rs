use crate::fixtures::Site;
use crate::support::{Client, Reply, eventually};

fn set_large(client: &mut Client, key: &str, bytes: usize) -> Vec<u8> {
    let value: Vec<_> = (0..bytes).map(|position| (position % 251) as u8).collect();
    client.send_words(&[b"SET", key.as_bytes(), &value]);
    client.expect("OK");
    value
}

#[test]
fn a_slow_reader_is_held_back_and_delays_nobody() {
    let site = Site::start_with(1, 0, &[], &["--client-output-buffer-limit", "normal 40mb 0 0"]);
    let (mut slow, mut other) = (site.client(), site.client());
    let value = set_large(&mut other, "large", 1 << 20);
    slow.send_bytes(&[b"GET large\r\n".repeat(100), b"SET done 1\r\n".to_vec()].concat());
    eventually("replies pile up", || other.info("mem_clients_normal").number() > 4 << 20);
    other.check("GET done -> nil");
    (0..100).for_each(|_| assert!(slow.read() == Reply::Bulk(value.clone())));
    slow.expect("OK");
}

#[test]
fn a_pipeline_that_is_written_before_any_reply_is_read_ends() {
    let site = Site::start(2, 0);
    let (mut client, value) = (site.client(), "x".repeat(10_000));
    let request = format!("*4\r\n$3\r\nSET\r\n$1\r\nk\r\n$10000\r\n{value}\r\n$3\r\nGET\r\n");
    client.send_bytes(request.repeat(3000).as_bytes());
    client.expect("nil");
    (1..3000).for_each(|_| assert!(client.read().text() == value));
}

#[test]
fn a_client_over_a_limit_is_closed_and_its_link_goes_on() {
    let limits =
        ["--client-output-buffer-limit", "normal 2mb 0 0 pubsub 1mb 0 0", "--client-query-buffer-limit", "1mb"];
    let site = Site::start_with(1, 0, &[], &limits);
    let (mut other, mut subscriber) = (site.client(), site.client());
    set_large(&mut site.cluster.client(0), "large", 900_000);
    // The node's id for it.
    let shared_link = |client: &mut Client| {
        let mut link = None;
        eventually("the node shows the link", || {
            client.check("STRLEN large -> 900000");
            let list = site.cluster.client(0).call("CLIENT LIST").text();
            link = list
                .lines()
                .find(|line| line.contains("cmd=strlen"))
                .and_then(|line| line.split(' ').next())
                .map(String::from);
            link.is_some()
        });
        link
    };
    let link = shared_link(&mut other);
    site.client().check(&format!("MGET {} -> (closed)", "large ".repeat(20)));

    let mut client = site.client();
    client.send_words(&[&b"SET"[..], b"k", &vec![0; 2 << 20]]);
    client.expect("(closed)");

    subscriber.check("SUBSCRIBE news -> ...");
    let message = format!("PUBLISH news {}", "x".repeat(200_000));
    eventually("the subscriber is closed", || other.call(&message).number() == 0);
    assert_eq!((site.figure("evicted_clients"), shared_link(&mut other)), (3, link));
}

#[test]
fn the_largest_client_gives_way_at_maxmemory_clients() {
    let site = Site::start_with(1, 0, &[], &["--maxmemory-clients", "4mb"]);
    let (mut large, mut small) = (site.client(), site.client());
    small.check("PING -> PONG");
    large.send_bytes(&[&b"*2\r\n$4\r\nECHO\r\n$99999999\r\n"[..], &vec![0; 8 << 20]].concat());
    large.expect("(closed)");
    small.check("PING -> PONG");
}

#[test]
fn clients_are_limited_in_number_and_idleness() {
    let site = Site::start_with(1, 0, &[], &["--maxclients", "1"]);
    let mut first = site.client();
    first.check("PING -> PONG");
    site.client().expect("-ERR max number of clients reached");
    let impatient = crate::fixtures::start_proxy(&site.cluster.nodes[0], &["--timeout", "1"]);
    impatient.client().expect("(closed)");
}
