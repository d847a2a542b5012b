use crate::support::{Reply, Server};

#[test]
fn a_dumped_key_is_restored_with_its_options() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("HSET h f v n 1 -> 2\n DUMP none -> nil");
    let (payload, digest) = (client.call("DUMP h"), client.call("DEBUG DIGEST-VALUE h"));
    client.check(&format!(
        r#"
        RESTORE h 0 {payload}                      -> -BUSYKEY Target key name already exists.
        RESTORE copy 0 {payload} IDLETIME 100000   -> OK
        OBJECT IDLETIME copy                       -> 1000...
        DEBUG DIGEST-VALUE copy                    -> {digest}
        RESTORE copy 9000000000000 {payload} REPLACE ABSTTL -> OK
        PEXPIRETIME copy                           -> 9000000000000
        RESTORE copy 1 {payload} REPLACE ABSTTL    -> OK
        EXISTS copy                                -> 0
        RESTORE copy -1 {payload}                  -> -ERR Invalid TTL value, must be >= 0
        RESTORE copy 0 {payload} FREQ 256          -> -ERR Invalid FREQ value, must be >= 0 and <= 255
        RESTORE copy 0 {payload} FREQ 1 IDLETIME 1 -> -ERR syntax error
        RESTORE copy 0 not-a-payload-at-all        -> -ERR DUMP payload version or checksum are wrong
        CONFIG SET maxmemory-policy allkeys-lfu lfu-decay-time 0 -> OK
        RESTORE copy 0 {payload} FREQ 100          -> OK
        OBJECT FREQ copy                           -> 100
        "#
    ));
}

#[test]
fn a_small_payload_cannot_expand_past_maxmemory() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("SETRANGE big 20000000 x -> 20000001");
    let Reply::Bulk(payload) = client.call("DUMP big") else { panic!("no payload") };
    client.check("FLUSHALL SYNC -> OK\n CONFIG SET maxmemory 10mb -> OK");
    client.send_words(&[&b"RESTORE"[..], b"big", b"0", &payload]);
    client.expect("-OOM...");
}

#[test]
fn the_digest_follows_the_data_and_not_its_encoding() {
    let digest = |entries: &str, last: &str| {
        let server = Server::start(&["--set-max-listpack-entries", entries]);
        let mut client = server.client();
        client.check(&format!("DEBUG DIGEST -> {}\n SADD s a b {last} -> 3", "0".repeat(40)));
        client.call("DEBUG DIGEST")
    };
    assert_eq!(digest("0", "c"), digest("9", "c"));
    assert_ne!(digest("9", "c"), digest("9", "d"));
}
