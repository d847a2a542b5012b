use std::net::Shutdown;

use crate::support::{Client, Reply, Server, eventually};

/// Returns once the server has read `total_bytes` from the client with this id.
fn await_received(observer: &mut Client, id: &Reply, total_bytes: usize) {
    let (request, field) = (format!("CLIENT LIST ID {id}"), format!(" tot-net-in={total_bytes} "));
    eventually("the bytes are read", || observer.call(&request).text().contains(&field));
}

/// A new client and its id, which has cost it [`ID_REQUEST`].
fn identified(server: &Server) -> (Client, Reply) {
    let mut client = server.client();
    client.send_bytes(ID_REQUEST);
    let id = client.read();
    (client, id)
}

const ID_REQUEST: &[u8] = b"CLIENT ID\r\n";

#[test]
fn inline_requests_take_quotes_and_empty_requests_get_no_reply() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.send_bytes(b"\r\n  SET  'a b' \"\\x41\\n\"\n*0\r\n*-1\r\n*2\r\n$3\r\nGET\r\n$3\r\na b\r\n\nPING\r\n");
    ["OK", r#""A\n""#, "PONG"].into_iter().for_each(|reply| client.expect(reply));
}

#[test]
fn requests_may_be_split_at_any_byte() {
    let requests = b"*3\r\n$3\r\nSET\r\n$0\r\n\r\n$10\r\n*1\r\n$1\r\nab\r\nGET ''\r\n";
    let server = Server::start(&[]);
    let mut observer = server.client();
    let halves = (1..requests.len()).map(|place| vec![&requests[..place], &requests[place..]]);
    for pieces in halves.chain([requests.chunks(1).collect()]) {
        let ((mut client, id), mut sent_bytes) = (identified(&server), ID_REQUEST.len());
        for piece in pieces {
            client.send_bytes(piece);
            sent_bytes += piece.len();
            await_received(&mut observer, &id, sent_bytes);
        }
        client.expect("OK");
        client.expect(r#""*1\r\n$1\r\nab""#);
    }
}

#[test]
fn long_pipelines_from_several_clients_are_answered_in_order() {
    let server = Server::start(&[]);
    std::thread::scope(|scope| {
        for key in 0..4 {
            let mut client = server.client();
            scope.spawn(move || {
                let replies = client.pipeline((0..30_000).map(|_| format!("INCR {key}")));
                assert!(replies.iter().map(Reply::number).eq(1..=30_000));
            });
        }
    });
}

#[test]
fn auth_lifts_the_limits_for_a_request_pipelined_behind_it() {
    let server = Server::start(&["--requirepass", "secret"]);
    for (request, reply) in
        [(format!("APPEND k {}", "x".repeat(100_000)), 100_000), ("EXISTS".to_owned() + &" k".repeat(50), 50)]
    {
        assert_eq!(server.client().pipeline(["AUTH secret".to_owned(), request])[1].number(), reply);
    }
}

#[test]
fn a_protocol_error_closes_only_its_own_connection() {
    let server = Server::start(&["--requirepass", "secret"]);
    let mut bystander = server.client();
    bystander.check("AUTH secret -> OK");
    let endless = "1".repeat(64 * 1024);
    for (password, bytes, cause) in [
        ("secret", "*x\r\n", "invalid multibulk length"),
        ("secret", "*2147483648\r\n", "invalid multibulk length"),
        ("secret", "*1\r\n+PING\r\n", "expected '$', got '+'"),
        ("secret", "*1\r\n$-1\r\n", "invalid bulk length"),
        ("secret", "*1\r\n$536870913\r\n", "invalid bulk length"),
        ("secret", "GET \"k\r\nPING\r\n", "unbalanced quotes in request"),
        ("secret", &format!("x{endless}"), "too big inline request"),
        ("secret", &format!("*{endless}"), "too big mbulk count string"),
        ("secret", &format!("*1\r\n${endless}"), "too big bulk count string"),
        ("wrong", "*11\r\n", "unauthenticated multibulk length"),
        ("wrong", "*1\r\n$4097\r\n", "unauthenticated bulk length"),
    ] {
        let mut client = server.client();
        client.send_bytes(format!("AUTH {password}\r\n{bytes}").as_bytes());
        client.expect(if password == "secret" { "OK" } else { "-WRONGPASS..." });
        client.expect(&format!("-ERR Protocol error: {cause}"));
        client.expect("(closed)");
        bystander.check("PING -> PONG");
    }
}

#[test]
fn a_declared_length_allocates_nothing_until_its_bytes_arrive() {
    let server = Server::start(&[]);
    let mut observer = server.client();
    let before = observer.info("used_memory").number();
    for start in ["*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$500000000\r\n", "*2000000000\r\n$4\r\nMGET\r\n"] {
        let (mut client, id) = identified(&server);
        client.send_bytes(start.as_bytes());
        await_received(&mut observer, &id, ID_REQUEST.len() + start.len());
        client.send_bytes(b"$1");
        await_received(&mut observer, &id, ID_REQUEST.len() + start.len() + 2);
        assert!(observer.info("used_memory_peak").number() < before + (1 << 20));
    }
}

#[test]
fn a_client_that_closes_its_own_side_still_gets_every_reply() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.send_bytes(format!("SETRANGE big 15999999 x\r\nGET big\r\n{}INCR", "INCR n\r\n".repeat(3000)).as_bytes());
    client.socket().shutdown(Shutdown::Write).unwrap();
    client.expect("16000000");
    assert_eq!(client.read().text().len(), 16_000_000);
    (1..=3000).for_each(|count| client.expect(&count.to_string()));
    client.expect("(closed)");
}

#[test]
fn a_slow_reader_gets_a_large_value_whole_and_holds_nobody_up() {
    let server = Server::start(&[]);
    let (mut slow, mut other) = (server.client(), server.client());
    let mut value = vec![0; 8 << 20];
    fastrand::Rng::with_seed(1).fill(&mut value);
    slow.send_words(&[&b"SET"[..], b"big", &value]);
    slow.expect("OK");
    slow.send_bytes(&b"GET big\r\nINCR n\r\n".repeat(4));
    eventually("every request has run", || other.call("GET n").text() == "4");
    other.check("SETRANGE big 0 changed -> 8388608");
    for count in 1..=4 {
        assert!(matches!(slow.read(), Reply::Bulk(bytes) if bytes == value));
        slow.expect(&count.to_string());
    }
}

#[test]
fn an_http_request_is_cut_off_before_its_body_runs() {
    let server = Server::start(&[]);
    for head in ["POST / HTTP/1.1", "PUT / HTTP/1.1\r\nHost: localhost"] {
        let mut browser = server.client();
        browser.send_bytes(format!("{head}\r\n\r\nSET k v\r\n").as_bytes());
        while let reply @ Reply::Line(_) = browser.read() {
            assert!(reply.text().starts_with("-ERR unknown command"), "{reply}");
        }
        server.client().check("EXISTS k -> 0");
    }
}
