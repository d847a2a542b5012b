//! What a client can make the server hold before it has authenticated.

use std::io::{Read, Write};

use rustls::crypto::cipher::OutboundPlainMessage;
use rustls::{ALL_VERSIONS, ConnectionTrafficSecrets, ContentType, ProtocolVersion};

use crate::fixtures::{Secured, Stream};
use crate::support::Client;

const COUNT: i64 = 50;
const RECORD_BYTES: usize = 16 * 1024;

fn guarded() -> Secured {
    let mut tls = Secured::start(&["--tls-auth-clients", "no", "--loglevel", "verbose"]);
    tls.admin.check("CONFIG SET requirepass secret -> OK");
    tls
}

fn stranger(tls: &Secured) -> Stream {
    let mut stream = tls.stream_as(None, ALL_VERSIONS);
    stream.conn.complete_io(&mut stream.sock).unwrap();
    stream
}

fn encrypted(stream: &mut Stream, plaintext: &[u8]) -> Vec<u8> {
    let mut records = Vec::new();
    stream.conn.writer().write_all(plaintext).unwrap();
    while stream.conn.write_tls(&mut records).unwrap() > 0 {}
    records
}

#[test]
fn an_unfinished_request_and_an_unfinished_record_hold_a_few_kilobytes() {
    let mut tls = guarded();
    let before_bytes = tls.admin.info("used_memory").number();
    // One record, of which a quarter is left over.
    let start = format!("{}PING\r\nAUTH {}", format!("{}\r\n", " ".repeat(2000)).repeat(5), "x".repeat(4000));
    let mut streams: Vec<_> = (0..COUNT).map(|_| stranger(&tls)).collect();
    for stream in &mut streams {
        let records = [encrypted(stream, start.as_bytes()), encrypted(stream, &[b'x'; RECORD_BYTES])].concat();
        stream.sock.write_all(&records[..records.len() - 1]).unwrap();
        stream.read_exact(&mut [0; "-NOAUTH".len()]).unwrap();
    }
    tls.admin.pipeline(["PING".to_owned()]);
    let each_bytes = (tls.admin.info("used_memory").number() - before_bytes) / COUNT;
    assert!(each_bytes < 14 * 1024, "{each_bytes}");
    drop(streams);
    tls.admin.await_info("connected_clients", 1);
}

#[test]
fn a_password_may_share_a_full_record_that_comes_in_pieces() {
    let (tls, value) = (guarded(), "x".repeat(3 * RECORD_BYTES));
    for version in ALL_VERSIONS {
        let mut stream = tls.stream_as(None, &[version]);
        stream.flush().unwrap();
        let records = encrypted(&mut stream, format!("AUTH secret\r\nECHO {value}\r\n").as_bytes());
        records.chunks(3).for_each(|piece| stream.sock.write_all(piece).unwrap());
        let mut client = Client::over(stream);
        client.expect("OK");
        assert_eq!(client.read().text(), value);
    }
}

#[test]
fn a_long_message_that_is_no_request_is_not_gathered() {
    let tls = guarded();
    let Stream { conn: connection, sock: mut socket } = stranger(&tls);
    let suite = connection.negotiated_cipher_suite().unwrap().tls13().unwrap();
    let (sequence, secrets) = connection.dangerous_extract_secrets().unwrap().tx;
    let ConnectionTrafficSecrets::Aes256Gcm { key, iv } = secrets else { panic!("another suite was agreed on") };
    // The start of a change of keys that claims 60 KB.
    let start = [&[24, 0, 0xF0, 0][..], &[0; 5000]].concat();
    let message = OutboundPlainMessage {
        typ: ContentType::Handshake,
        version: ProtocolVersion::TLSv1_3,
        payload: start[..].into(),
    };
    socket.write_all(&suite.aead_alg.encrypter(key, iv).encrypt(message, sequence).unwrap().encode()).unwrap();
    tls.server.await_log("records have held no request");
}
