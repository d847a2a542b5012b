use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;

use rustls::version::{TLS12, TLS13};
use rustls::{ALL_VERSIONS, CipherSuite};

use crate::fixtures::{Secured, ping};

#[track_caller]
fn read_until_closed(mut socket: TcpStream) -> Vec<u8> {
    let mut bytes = Vec::new();
    let outcome = socket.read_to_end(&mut bytes).map_err(|error| error.kind());
    assert!(matches!(outcome, Ok(_) | Err(ErrorKind::ConnectionReset)), "{outcome:?}");
    bytes
}

#[test]
fn only_the_allowed_protocols_and_suites_are_agreed_on() {
    let mut tls = Secured::start(&["--tls-auth-clients", "no"]);
    let mut agreed = |changes: &str| {
        tls.admin.check(&format!("CONFIG SET {changes} -> OK"));
        [&TLS12, &TLS13].map(|version| {
            ping(tls.stream_as(None, &[version]))
                .ok()
                .map(|stream| stream.conn.negotiated_cipher_suite().unwrap().suite())
        })
    };
    assert!(matches!(agreed("tls-protocols TLSv1.3"), [None, Some(_)]));
    assert!(matches!(agreed("tls-protocols 'TLSv1.1 TLSv1.2'"), [Some(_), None]));
    assert_eq!(
        agreed("tls-protocols '' tls-ciphers HIGH:!AES tls-ciphersuites TLS_AES_128_GCM_SHA256"),
        [CipherSuite::TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, CipherSuite::TLS13_AES_128_GCM_SHA256].map(Some)
    );
    let suites = "tls-ciphersuites TLS_CHACHA20_POLY1305_SHA256:TLS_AES_256_GCM_SHA384";
    assert_eq!(agreed(suites)[1], Some(CipherSuite::TLS13_AES_256_GCM_SHA384));
    assert_eq!(agreed("tls-prefer-server-ciphers yes")[1], Some(CipherSuite::TLS13_CHACHA20_POLY1305_SHA256));
}

#[test]
fn a_plain_request_to_the_tls_port_does_not_run() {
    let mut tls = Secured::start(&[]);
    let mut socket = tls.socket();
    socket.write_all(b"SET k v\r\n").unwrap();
    assert!(!read_until_closed(socket).starts_with(b"+"));
    tls.admin.check("EXISTS k -> 0");
}

#[test]
fn an_unfinished_handshake_runs_out_of_time() {
    let tls = Secured::start(&["--tls-handshake-timeout", "1", "--loglevel", "verbose"]);
    let (mut client, silent, mut halfway) = (tls.client(), tls.socket(), tls.stream());
    client.check("PING -> PONG");
    halfway.conn.write_tls(&mut halfway.sock).unwrap();
    [silent, halfway.sock].into_iter().for_each(|socket| _ = read_until_closed(socket));
    assert_eq!(tls.server.log().matches("after tls-handshake-timeout").count(), 2);
    client.check("PING -> PONG");
}

#[test]
fn a_handshake_that_is_too_large_is_ended() {
    let tls = Secured::start(&["--loglevel", "verbose"]);
    let named = |names: usize| {
        let name = |index| rcgen::SanType::DnsName(format!("{index:050}.test").try_into().unwrap());
        tls.authority.issue_with(|params| params.subject_alt_names = (0..names).map(name).collect())
    };
    assert!(tls.admits(Some(&named(200))));
    assert!(!tls.admits(Some(&named(500))));
    tls.server.await_log("it is not over after 16384 bytes");
}

#[test]
fn unfinished_handshakes_keep_nobody_out_and_a_client_too_many_is_told() {
    let mut tls = Secured::start(&["--maxclients", "2", "--tls-handshake-timeout", "3600"]);
    let mut silent: Vec<_> = (0..30).map(|_| tls.socket()).collect();
    read_until_closed(silent.remove(0));
    let mut client = tls.client();
    client.check("PING -> PONG");
    tls.client().expect("-ERR max number of clients reached");
    assert_eq!(tls.admin.info("connected_clients").number(), 2);
}

#[test]
fn connections_count_as_clients_memory_and_not_as_data() {
    const COUNT: i64 = 100;
    let mut tls = Secured::start(&["--tls-handshake-timeout", "3600"]);
    let identity = tls.authority.issue();
    let measure = |tls: &mut Secured| [tls.admin.counted_bytes(), tls.admin.info("mem_clients_normal").number()];
    measure(&mut tls);
    let before = measure(&mut tls);
    let mut streams: Vec<_> = (0..COUNT).map(|_| tls.stream_as(Some(&identity), ALL_VERSIONS)).collect();
    for stream in &mut streams {
        stream.conn.write_tls(&mut stream.sock).unwrap();
        stream.sock.peek(&mut [0]).unwrap();
    }
    let halfway = measure(&mut tls);
    let streams: Vec<_> = streams.into_iter().map(|stream| ping(stream).unwrap()).collect();
    for [data_bytes, client_bytes] in [halfway, measure(&mut tls)] {
        let (data_bytes, client_bytes) = ((data_bytes - before[0]) / COUNT, (client_bytes - before[1]) / COUNT);
        assert!(data_bytes.abs() < 1500 && client_bytes < 12 * 1024, "{data_bytes} and {client_bytes} each");
    }
    drop(streams);
    tls.admin.await_info("connected_clients", 1);
    assert!(measure(&mut tls)[1] < before[1] + 16 * 1024);
}
