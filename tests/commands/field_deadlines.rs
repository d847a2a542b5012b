use crate::support::data::Data;
use crate::support::{Client, Server, check};

fn in_either_encoding(test: impl Fn(&mut Client, &str)) {
    for (entries, encoding) in [("512", "listpackex"), ("0", "hashtable")] {
        test(&mut Server::start(&["--hash-max-listpack-entries", entries]).client(), encoding);
    }
}

/// Gives `a` and `b` of `h` deadlines that have passed, with no sweep to remove them.
fn leave_expired_fields(client: &mut Client) {
    client.check(
        "
        DEBUG SET-ACTIVE-EXPIRE 0          -> OK
        HSET h live 1                      -> ...
        HSETEX h PX 1 FIELDS 2 a 5 b 6     -> 1
        ",
    );
    client.let_pass_ms(2);
}

#[test]
fn deadlines_are_set_read_and_taken_away() {
    in_either_encoding(|client, encoding| {
        client.check(&format!(
            r#"
            HSET h a 1 b 2 c 3                             -> 3
            HPEXPIREAT h 9000000000400 FIELDS 2 a none     -> [1, -2]
            OBJECT ENCODING h                              -> "{encoding}"
            HPEXPIRETIME h FIELDS 3 a b none               -> [9000000000400, -1, -2]
            HEXPIRETIME h FIELDS 1 a                       -> [9000000000]
            HEXPIRE h 1000 NX FIELDS 2 a b                 -> [0, 1]
            HTTL h FIELDS 1 b                              -> [1000]
            HEXPIRE h 2000 XX FIELDS 2 b c                 -> [1, 0]
            HEXPIRE h 3000 GT FIELDS 3 a b c               -> [0, 1, 0]
            HEXPIREAT h 8000000000 LT FIELDS 3 a b c       -> [1, 0, 1]
            HPERSIST h FIELDS 3 b b none                   -> [1, -1, -2]
            HINCRBY h a 1                                  -> 2
            HINCRBYFLOAT h a 0.5                           -> "2.5"
            HSET h c 4                                     -> 0
            HEXPIRETIME h FIELDS 2 a c                     -> [8000000000, -1]
            HPEXPIRE h 0 FIELDS 3 a a b                    -> [2, -2, 2]
            HEXPIREAT h 1 FIELDS 1 c                       -> [2]
            EXISTS h                                       -> 0
            HEXPIRE h 5 FIELDS 1 a                         -> [-2]
            HPTTL h FIELDS 1 a                             -> [-2]
            "#
        ));
    });
}

#[test]
fn fields_are_set_and_read_together_with_their_deadlines() {
    in_either_encoding(|client, _| {
        client.check(
            r#"
            HSETEX h XX FIELDS 1 a 1                       -> 0
            HSETEX h FXX FIELDS 1 a 1                      -> 0
            HSETEX h NX FNX EX 1000 FIELDS 2 a 1 b 2       -> 1
            HSETEX h NX FIELDS 1 c 3                       -> 0
            HSETEX h FNX FIELDS 2 c 3 a 9                  -> 0
            HSETEX h XX FXX KEEPTTL FIELDS 1 a 3           -> 1
            HSETEX h FIELDS 1 b 4                          -> 1
            HTTL h FIELDS 3 a b c                          -> [1000, -1, -2]
            HGETEX h FIELDS 2 a c                          -> ["3", nil]
            HGETEX h EXAT 9000000000 FIELDS 1 b            -> ["4"]
            HGETEX h PERSIST FIELDS 1 a                    -> ["3"]
            HEXPIRETIME h FIELDS 2 a b                     -> [-1, 9000000000]
            HGETEX h PX 0 FIELDS 2 b b                     -> ["4", nil]
            HSETEX h PXAT 1 FIELDS 2 a 1 c 2               -> 1
            EXISTS h                                       -> 0
            HSET h a 1 b 2                                 -> 2
            HGETDEL h FIELDS 3 a a none                    -> ["1", nil, nil]
            HGETDEL h FIELDS 1 b                           -> ["2"]
            EXISTS h                                       -> 0
            "#,
        );
    });
}

#[test]
fn bad_requests_change_nothing() {
    check(
        "
        SET s v                                        -> OK
        HEXPIRE s 5 FIELDS 1 a                         -> -WRONGTYPE...
        HSETEX s NX FIELDS 1 a 1                       -> -WRONGTYPE...
        HGETDEL s FIELDS 1 a                           -> -WRONGTYPE...
        HEXPIRE h 5 FIELDS 2 a                         -> -ERR numfields should be greater than 0...
        HEXPIRE h 5 NX 1 a                             -> -ERR numfields should be greater than 0...
        HSETEX h FIELDS 9223372036854775807 a 1        -> -ERR numfields should be greater than 0...
        HEXPIRE h 5 NX GT FIELDS 1 a                   -> -ERR NX and XX, GT or LT options...
        HEXPIRE h -1 FIELDS 1 a                        -> -ERR invalid expire time in 'hexpire' command
        HSETEX h EX 9223372036854775807 FIELDS 1 a 1   -> -ERR invalid expire time in 'hsetex' command
        HSETEX h EX 5 KEEPTTL FIELDS 1 a 1             -> -ERR syntax error
        HSETEX h FNX FXX FIELDS 1 a 1                  -> -ERR syntax error
        HGETEX h KEEPTTL FIELDS 1 a                    -> -ERR syntax error
        HTTL h FIELD 1 a                               -> -ERR syntax error
        EXISTS h                                       -> 0
        ",
    );
}

#[test]
fn no_command_sees_an_expired_field() {
    in_either_encoding(|client, _| {
        leave_expired_fields(client);
        let payload = client.call("DUMP h");
        client.check(&format!(
            r#"
            HLEN h                            -> 1
            HGETALL h                         -> ["live", "1"]
            HMGET h a live                    -> [nil, "1"]
            HEXISTS h a                       -> 0
            HRANDFIELD h                      -> "live"
            HRANDFIELD h -2                   -> ["live", "live"]
            HSCAN h 0 NOVALUES                -> ["0", ["live"]]
            HTTL h FIELDS 1 a                 -> [-2]
            HEXPIRE h 100 FIELDS 1 a          -> [-2]
            HPERSIST h FIELDS 1 a             -> [-2]
            RESTORE copy 0 {payload}          -> OK
            HKEYS copy                        -> ["live"]
            HINCRBY h a 1                     -> 1
            HTTL h FIELDS 1 a                 -> [-1]
            HDEL h a live                     -> 2
            KEYS *                            -> ["copy"]
            EXISTS h                          -> 0
            "#
        ));
        assert_eq!([client.info("expired_fields"), client.info("expired_keys")].map(|count| count.number()), [2, 0]);
    });
}

#[test]
fn fields_go_unasked_wherever_their_key_has_gone() {
    in_either_encoding(|client, _| {
        leave_expired_fields(client);
        let requests = ["COPY h copied", "COPY h moved", "MOVE moved 1", "COPY h replaced", "SET replaced v"];
        client.pipeline(requests.map(String::from));
        client.check("RENAME h renamed -> OK \n SWAPDB 1 2 -> OK \n HSETEX whole PX 1 FIELDS 1 a 1 -> 1");
        assert_eq!(client.info("db0").text(), "keys=4,expires=0,avg_ttl=0,keys_with_volatile_items=3");
        client.check("DEBUG SET-ACTIVE-EXPIRE 1 -> OK");
        client.await_info("expired_fields", 7);
        assert_eq!(client.info("db0").text(), "keys=3,expires=0,avg_ttl=0,keys_with_volatile_items=0");
        assert_eq!(client.info("db2").text(), "keys=1,expires=0,avg_ttl=0,keys_with_volatile_items=0");
    });
}

#[test]
fn a_hash_that_loses_its_deadlines_is_as_it_was() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("HSET h a 1 b 2 -> 2");
    let state = |client: &mut Client| ["MEMORY USAGE h", "DUMP h", "DEBUG DIGEST"].map(|request| client.call(request));
    let before = state(&mut client);
    client.check("HEXPIRE h 1000 FIELDS 1 a -> [1]");
    assert!(state(&mut client).iter().zip(&before).skip(1).all(|(now, before)| now != before));
    client.check("HPERSIST h FIELDS 1 a -> [1]");
    assert_eq!(state(&mut client), before);
}

#[test]
fn a_file_has_a_newer_version_only_while_it_needs_one() {
    for (format, magic) in [("redis", "REDIS0012"), ("valkey", "VALKEY080")] {
        let mut server = Server::start(&["--rdb-field-deadlines-format", format]);
        server.client().check("HSET h a 1 -> 1 \n HSETEX h EX 5000 FIELDS 1 b 2 -> 1 \n SAVE -> OK");
        assert!(server.folder.read("dump.rdb").starts_with(magic.as_bytes()));
        let data = Data::of(&server);
        server.restart();
        data.assert_is_in(&server, format);
        server.client().check("HDEL h b -> 1 \n SAVE -> OK");
        assert!(server.folder.read("dump.rdb").starts_with(b"REDIS0011"));
    }
}

#[test]
fn a_replay_does_not_bring_expired_fields_back() {
    let mut server = Server::start(&["--appendonly", "yes"]);
    let mut client = server.client();
    leave_expired_fields(&mut client);
    client.check(
        "
        RPUSH names h                        -> 1
        SORT names BY no GET *->b STORE got  -> 1
        HINCRBY h a 1                        -> 1
        HSETNX h b 7                         -> 1
        ",
    );
    let data = Data::of(&server);
    server.restart();
    data.assert_is_in(&server, "after a restart");
}

#[test]
fn expiry_is_announced() {
    let server = Server::start(&["--notify-keyspace-events", "Kgh"]);
    let (mut client, mut listener) = (server.client(), server.client());
    listener.call("SUBSCRIBE __keyspace@0__:h");
    let mut expect = |events: &[&str]| events.iter().for_each(|event| assert_eq!(listener.read().texts()[2], *event));
    for time_ms in [1, 0] {
        client.check(&format!("HSETEX h PX {time_ms} FIELDS 1 a 1 -> 1"));
        expect(&["hset", "hexpire", "hexpired", "del"]);
    }
    leave_expired_fields(&mut client);
    client.check("HSET h a 2 -> 1 \n HGETDEL h FIELDS 2 a live -> [\"2\", \"1\"] \n EXISTS h -> 0");
    expect(&["hset", "hset", "hexpire", "hexpired", "hset", "hdel", "hexpired", "del"]);
}
