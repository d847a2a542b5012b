use crate::blocking::waiter;
use crate::support::{Server, check};

#[test]
fn ids_only_rise() {
    check(
        r#"
        XADD s 0-0 f v                     -> -ERR The ID specified in XADD must be greater than 0-0
        XADD s NOMKSTREAM * f v            -> nil
        XADD s 1-x f v                     -> -ERR Invalid stream ID specified as stream command argument
        XADD s 1 f v odd                   -> -ERR wrong number of arguments for 'xadd' command
        EXISTS s                           -> 0
        XADD s 0-* f v                     -> "0-1"
        XADD s 5 f v                       -> "5-0"
        XADD s 5-* f v                     -> "5-1"
        XADD s 5-1 f v                     -> -ERR The ID specified in XADD is equal or smaller...
        XADD s 4-* f v                     -> -ERR The ID specified in XADD is equal or smaller...
        XADD s 99999999999999-18446744073709551615 f v  -> "99999999999999-18446744073709551615"
        XADD s * f v                       -> "100000000000000-0"
        XSETID s 7                         -> -ERR The ID specified in XSETID is smaller than the target stream top item
        XSETID s 100000000000001 ENTRIESADDED 4  -> -ERR The entries_added specified in XSETID is smaller...
        XSETID s 18446744073709551615-18446744073709551615  -> OK
        XADD s * f v                       -> -ERR The stream has exhausted the last possible ID...
        XSETID none 1                      -> -ERR no such key
        XLEN s                             -> 5
        TYPE s                             -> stream
        GET s                              -> -WRONGTYPE...
        SET t v                            -> OK
        XADD t * f v                       -> -WRONGTYPE...
        "#,
    );
}

#[test]
fn ranges_pass_over_what_is_deleted_and_an_empty_stream_stays() {
    check(
        r#"
        XADD s 1-1 a 1 b 2            -> "1-1"
        XADD s 1-2 c -3               -> "1-2"
        XADD s 2-0 a 4 b ""           -> "2-0"
        XRANGE s 1 1                  -> [["1-1", ["a", "1", "b", "2"]], ["1-2", ["c", "-3"]]]
        XREVRANGE s + (1-1 COUNT 1    -> [["2-0", ["a", "4", "b", ""]]]
        XRANGE s (1-1 (2-0            -> [["1-2", ["c", "-3"]]]
        XRANGE s 2 1                  -> []
        XRANGE s - + COUNT 0          -> nil[]
        XRANGE s - (0-0               -> -ERR invalid end ID for the interval
        COPY s copy                   -> 1
        XDEL s 1-2 x                  -> -ERR Invalid stream ID...
        XDEL s 1-1 2-0 2-0 9          -> 2
        XRANGE s - +                  -> [["1-2", ["c", "-3"]]]
        XDEL s 1-2                    -> 1
        XINFO STREAM s                -> ["length", 0, "radix-tree-keys", 0, "radix-tree-nodes", 0, "last-generated-id", "2-0", "max-deleted-entry-id", "2-0", "entries-added", 3, "recorded-first-entry-id", "0-0", "groups", 0, "first-entry", nil, "last-entry", nil]
        XLEN copy                     -> 3
        "#,
    );
}

#[test]
fn an_approximate_trim_takes_only_whole_nodes() {
    let server = Server::start(&["--stream-node-max-entries", "10"]);
    let mut client = server.client();
    client.pipeline((1..=100).map(|id| format!("XADD s {id} f v")));
    client.check(
        r#"
        XTRIM s MAXLEN ~ 95                -> 0
        XTRIM s MAXLEN ~ 0 LIMIT 25        -> 20
        XTRIM s MINID ~ 45                 -> 20
        XTRIM s MINID 45                   -> 4
        XADD s MAXLEN ~ 35 101 f v         -> "101-0"
        XLEN s                             -> 41
        XADD s MAXLEN = 1 102 f v          -> "102-0"
        XRANGE s - +                       -> [["102-0", ["f", "v"]]]
        XTRIM s MAXLEN -1                  -> -ERR The MAXLEN argument must be >= 0.
        XTRIM s MAXLEN 1 LIMIT 1           -> -ERR syntax error, LIMIT cannot be used without the special ~ option
        XTRIM s MAXLEN 1 MINID 1           -> -ERR syntax error, MAXLEN and MINID options at the same time...
        XTRIM none MAXLEN 0                -> 0
        "#,
    );
}

#[test]
fn xread_gives_only_the_streams_that_have_news() {
    check(
        r#"
        XADD a 1 f 1                            -> "1-0"
        XADD a 2 f 2                            -> "2-0"
        XADD b 1 f 3                            -> "1-0"
        XREAD COUNT 1 STREAMS a none b 0 0 1    -> [["a", [["1-0", ["f", "1"]]]]]
        XREAD STREAMS a +                       -> [["a", [["2-0", ["f", "2"]]]]]
        XREAD STREAMS a $                       -> nil[]
        XREAD BLOCK 1 STREAMS a $               -> nil[]
        XREAD BLOCK -1 STREAMS a $              -> -ERR timeout is negative
        XREAD STREAMS a b 0                     -> -ERR Unbalanced 'xread' list of streams...
        XREAD STREAMS a >                       -> -ERR The > ID can be specified only...
        COMMAND GETKEYS XREADGROUP GROUP streams streams NOACK COUNT 1 STREAMS a b > >  -> ["a", "b"]
        HELLO 3                                 -> %[...
        XREAD STREAMS a b 1 0                   -> %["a", [["2-0", ["f", "2"]]], "b", [["1-0", ["f", "3"]]]]
        "#,
    );
}

#[test]
fn every_reader_gets_what_came_after_it_began_to_wait() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check(r#"XADD s 1 f old -> "1-0""#);
    let requests = ["XREAD BLOCK 0 STREAMS s $", "XREAD BLOCK 0 STREAMS s 2", "XREAD BLOCK 0 STREAMS none s $ $"];
    let [mut first, mut later, mut third] = requests.map(|request| waiter(&server, request));
    client.check("DEL s -> 1 \n RPUSH s a -> 1 \n DEL s -> 1");
    client.pipeline(["XADD s 1 f again", "XADD s 2 f new", "XADD s 3 f newer"].map(str::to_owned));
    first.expect(r#"[["s", [["2-0", ["f", "new"]]]]]"#);
    third.expect(r#"[["s", [["2-0", ["f", "new"]]]]]"#);
    later.expect(r#"[["s", [["3-0", ["f", "newer"]]]]]"#);
}

#[test]
fn its_memory_is_counted_and_is_freed_lazily() {
    let server = Server::start(&["--stream-node-max-entries", "20"]);
    let mut client = server.client();
    let before_bytes = client.counted_bytes();
    client.pipeline((1..=3000).map(|id| format!("XADD s {id} field {id:x>100}")));
    client.pipeline(["XGROUP CREATE s g 0", "XREADGROUP GROUP g c STREAMS s >"].map(str::to_owned));
    let (stated_bytes, real_bytes) = (client.call("MEMORY USAGE s").number(), client.counted_bytes() - before_bytes);
    assert!((stated_bytes - real_bytes).abs() < real_bytes / 5, "{stated_bytes} for {real_bytes}");
    client.check("UNLINK s -> 1");
    client.await_info("lazyfreed_objects", 1);
}

#[test]
fn changes_are_announced() {
    let server = Server::start(&["--notify-keyspace-events", "Kt"]);
    let (mut client, mut listener) = (server.client(), server.client());
    listener.call("SUBSCRIBE __keyspace@0__:s");
    let requests = "XADD s 1 f v; XADD s MAXLEN 1 2 f v; XTRIM s MAXLEN 5; XGROUP CREATE s g 0; XGROUP SETID s g 0; \
                    XREADGROUP GROUP g c STREAMS s >; XACK s g 2; XGROUP DELCONSUMER s g c; XGROUP DESTROY s g; \
                    XDEL s 2; XSETID s 9";
    client.pipeline(requests.split("; ").map(str::to_owned));
    let events = "xadd xadd xtrim xgroup-create xgroup-setid xgroup-createconsumer xgroup-delconsumer xgroup-destroy \
                  xdel xsetid";
    events.split(' ').for_each(|event| assert_eq!(listener.read().texts()[2], event));
}
