use crate::support::{Server, check};

/// Lines of `request => events`, each event as `name:key`.
#[track_caller]
fn check_events(classes: &str, lines: &str) {
    let server = Server::start(&["--notify-keyspace-events", classes]);
    let (mut client, mut listener) = (server.client(), server.client());
    listener.call("PSUBSCRIBE __keyevent@*");
    for (request, expected) in lines.lines().filter_map(|line| line.split_once("=>")) {
        client.call(request);
        client.call("PUBLISH __keyevent@0__:end end");
        let events = std::iter::repeat_with(|| listener.read().texts()).take_while(|message| message[3] != "end");
        let events: Vec<_> =
            events.map(|message| format!("{}:{}", message[2].split_once(':').unwrap().1, message[3])).collect();
        assert_eq!(events.join(" "), expected.trim(), "{request}");
    }
}

#[test]
fn strings_and_keys() {
    check_events(
        "EA",
        "
        SET a 1                  => set:a
        SET a 1 NX               =>
        SET a 2 EX 100           => set:a expire:a
        MSET a 1 b 2             => set:a set:b
        DECR a                   => incrby:a
        APPEND a 0               => append:a
        GETEX a EX 100           => expire:a
        GETEX a PERSIST          => persist:a
        PERSIST a                =>
        RENAME a c               => rename_from:a rename_to:c
        COPY c d                 => copy_to:d
        MOVE d 1                 => move_from:d move_to:d
        EXPIRE b -1              => expired:b
        GETDEL c                 => del:c
        DEL c d                  =>
        ",
    );
}

#[test]
fn bitmaps_hyperloglogs_and_places() {
    check_events(
        "EA",
        "
        SETBIT a 0 1                                       => setbit:a
        BITFIELD a SET u1 0 1                              =>
        BITFIELD a SET u1 0 0                              => setbit:a
        BITOP NOT b a                                      => set:b
        BITOP NOT b none                                   => del:b
        PFADD p x                                          => pfadd:p
        PFCOUNT p                                          =>
        PFMERGE q p                                        => pfadd:q
        GEOADD g 0 0 x                                     => zadd:g
        GEORADIUS g 0 0 1 km STORE h                       => georadiusstore:h
        GEOSEARCHSTORE h g FROMMEMBER x BYRADIUS 1 m       => geosearchstore:h
        GEORADIUS g 9 9 1 km STORE h                       => del:h
        ",
    );
}

#[test]
fn collections() {
    check_events(
        "EA",
        "
        RPUSH l 2 1              => rpush:l
        SORT l STORE sorted      => sortstore:sorted
        LMOVE l m LEFT RIGHT     => rpush:m lpop:l
        BRPOP l 0                => rpop:l del:l
        SORT l STORE sorted      => del:sorted
        HSETNX h f 1             => hset:h
        HDEL h other             =>
        HDEL h f                 => hdel:h del:h
        SADD s a                 => sadd:s
        SMOVE s t a              => srem:s del:s sadd:t
        SUNIONSTORE u t          => sunionstore:u
        SINTERSTORE u s t        => del:u
        SPOP t 5                 => spop:t del:t
        ZADD z 1 a 2 b 3 c       => zadd:z
        ZINCRBY z 1 a            => zincr:z
        ZREMRANGEBYSCORE z 3 3   => zremrangebyscore:z
        ZMPOP 1 z MAX COUNT 2    => zpopmax:z del:z
        ",
    );
}

#[test]
fn new_and_missed_keys_are_announced_only_if_asked_for() {
    check_events(
        "Enm",
        "SET a 1 => new:a \n SET a 2 => \n GET b => keymiss:b \n SADD s a => new:s \n SUNIONSTORE a s =>",
    );
    check_events("Kg", "SET a 1 => \n DEL a =>");
}

#[test]
fn keys_that_go_by_themselves_are_announced() {
    let server = Server::start(&["--notify-keyspace-events", "Kxe", "--maxmemory-policy", "allkeys-random"]);
    let (mut client, mut listener) = (server.client(), server.client());
    listener.call("SUBSCRIBE __keyspace@0__:k");
    client.call("SET k v PX 1");
    listener.expect(r#"["message", "__keyspace@0__:k", "expired"]"#);
    client.check("SET k v -> OK \n CONFIG SET maxmemory 1 -> OK");
    listener.expect(r#"["message", "__keyspace@0__:k", "evicted"]"#);
}

#[test]
fn the_directive_is_spelled_as_redis_spells_it() {
    check(
        r#"
        CONFIG SET notify-keyspace-events mEKdtexzhsl$gn  -> OK
        CONFIG GET notify-keyspace-events                 -> ["notify-keyspace-events", "AnKEm"]
        CONFIG SET notify-keyspace-events Q               -> -ERR CONFIG SET failed...
        "#,
    );
}

#[test]
fn a_key_that_replaces_another_is_new_and_a_group_can_miss_its_stream() {
    check_events(
        "Egnm",
        "
        MSET a 1 b 2             => new:a new:b
        COPY a b REPLACE         => new:b copy_to:b
        RENAME a b               => new:b rename_from:a rename_to:b
        HSETEX h PXAT 1 FIELDS 1 f v => new:h del:h
        RPUSH l 1                => new:l
        LCS l none               => keymiss:none
        XACK s g 1               => keymiss:s
        XCLAIM s g c 0 1         => keymiss:s
        XAUTOCLAIM s g c 0 1     => keymiss:s
        ",
    );
}

#[test]
fn a_trim_of_a_list_is_announced_even_if_it_keeps_everything() {
    check_events("El", "RPUSH l 1 => rpush:l \n LTRIM l 0 -1 => ltrim:l \n LTRIM none 0 -1 =>");
}
