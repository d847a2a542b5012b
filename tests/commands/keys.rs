use crate::support::{Server, check};

#[test]
fn keys_are_counted_typed_and_removed() {
    check(
        r#"
        RANDOMKEY             -> nil
        SET s v               -> OK
        RANDOMKEY             -> "s"
        HSET h f v            -> 1
        SADD m a              -> 1
        TYPE h                -> hash
        TYPE m                -> set
        TYPE none             -> none
        EXISTS s s none       -> 2
        TOUCH s h none        -> 2
        DEL s s none          -> 1
        UNLINK h none         -> 1
        DBSIZE                -> 1
        "#,
    );
}

#[test]
fn keys_takes_a_glob() {
    check(
        r#"
        MSET cat 1 cot 1 coat 1 c*t 1 Cat 1  -> OK
        KEYS c*t         ~> ["c*t", "cat", "coat", "cot"]
        KEYS c?t         ~> ["c*t", "cat", "cot"]
        KEYS c[a-c]t     -> ["cat"]
        KEYS c[^a*]t     -> ["cot"]
        KEYS 'c\*t'      -> ["c*t"]
        KEYS dog*        -> []
        "#,
    );
}

#[test]
fn a_renamed_key_brings_its_own_deadline_or_none() {
    check(
        r#"
        SET a 1 EXAT 9000000000  -> OK
        MSET b 2 c 3             -> OK
        RENAMENX a b             -> 0
        RENAMENX a a             -> 0
        RENAME a a               -> OK
        RENAME a b               -> OK
        RENAME a b               -> -ERR no such key
        RENAMENX b longer-name   -> 1
        EXPIRETIME longer-name   -> 9000000000
        RENAME c longer-name     -> OK
        TTL longer-name          -> -1
        MGET a b c longer-name   -> [nil, nil, nil, "3"]
        "#,
    );
}

#[test]
fn a_copy_has_the_same_encoding_and_a_life_of_its_own() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let types = [("APPEND", "STRLEN"), ("RPUSH", "LLEN"), ("SADD", "SCARD"), ("HSET", "HLEN")];
    for ((add, measure), size) in types.into_iter().flat_map(|commands| [(commands, 3), (commands, 5000)]) {
        let adding = |key, number| format!("{add} {key} {number} {}", if add == "HSET" { "v" } else { "" });
        client.pipeline((0..size).map(|number| adding("old", number)));
        let (length, encoding) = (client.call(&format!("{measure} old")).number(), client.call("OBJECT ENCODING old"));
        client.check(&format!("COPY old new -> 1 \n OBJECT ENCODING new -> {encoding}"));
        client.call(&adding("old", size));
        client.check(&format!("DEL old -> 1 \n {measure} new -> {length} \n DEL new -> 1"));
    }
}

#[test]
fn copy_and_move_reach_other_databases_and_overwrite_only_if_told() {
    check(
        r#"
        SET k first EXAT 9000000000  -> OK
        COPY k k                     -> -ERR source and destination objects are the same
        MOVE k 0                     -> -ERR source and destination objects are the same
        COPY k k DB 16               -> -ERR DB index is out of range
        MOVE k 16                    -> -ERR DB index is out of range
        COPY none k DB 1             -> 0
        COPY k k DB 1                -> 1
        SET k second KEEPTTL         -> OK
        COPY k k DB 1                -> 0
        MOVE k 1                     -> 0
        COPY k k REPLACE DB 1        -> 1
        MOVE k 2                     -> 1
        EXISTS k                     -> 0
        SELECT 1                     -> OK
        GET k                        -> "second"
        EXPIRETIME k                 -> 9000000000
        SELECT 2                     -> OK
        EXPIRETIME k                 -> 9000000000
        "#,
    );
}

#[test]
fn sixteen_databases_are_kept_apart() {
    let server = Server::start(&[]);
    let mut client = server.client();
    (0..16).for_each(|index| client.check(&format!("SELECT {index} -> OK \n SET k {index} NX -> OK")));
    client.check(
        r#"
        SELECT 16      -> -ERR DB index is out of range
        SELECT x       -> -ERR value is not an integer or out of range
        GET k          -> "15"
        FLUSHDB SYNC   -> OK
        DBSIZE         -> 0
        SELECT 7       -> OK
        FLUSHALL SOON  -> -ERR syntax error
        GET k          -> "7"
        FLUSHALL       -> OK
        DBSIZE         -> 0
        SELECT 0       -> OK
        DBSIZE         -> 0
        "#,
    );
}

#[test]
fn swapping_databases_shows_every_client_the_other_data() {
    let server = Server::start(&["--databases", "2"]);
    let (mut swapper, mut other) = (server.client(), server.client());
    other.check("SELECT 1 -> OK \n SET k one -> OK");
    swapper.check(
        r#"
        SET k zero   -> OK
        SWAPDB 0 2   -> -ERR DB index is out of range
        SWAPDB x 1   -> -ERR invalid first DB index
        SWAPDB 0 x   -> -ERR invalid second DB index
        SWAPDB 0 0   -> OK
        SWAPDB 0 1   -> OK
        GET k        -> "one"
        "#,
    );
    other.check(r#"GET k -> "zero""#);
}
