use crate::blocking::waiter;
use crate::support::{Client, Server};

/// The stream `s` has the entries 1 to 4, and the group `g` has read none.
fn start() -> (Server, Client) {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.pipeline((1..=4).map(|id| format!("XADD s {id} f {id}")));
    client.check("XGROUP CREATE s g 0 -> OK");
    (server, client)
}

#[test]
fn groups_and_consumers_come_and_go() {
    let (_server, mut client) = start();
    client.check(
        r#"
        XGROUP CREATE s g $                     -> -BUSYGROUP Consumer Group name already exists
        XGROUP CREATE new g $                   -> -ERR The XGROUP subcommand requires the key to exist...
        XGROUP CREATE new g x MKSTREAM          -> -ERR Invalid stream ID...
        EXISTS new                              -> 0
        XGROUP CREATE new g $ MKSTREAM          -> OK
        XGROUP SETID s h 0                      -> -NOGROUP No such consumer group 'h' for key name 's'
        XGROUP SETID s g 2 ENTRIESREAD 2        -> OK
        XGROUP CREATECONSUMER s g c             -> 1
        XGROUP CREATECONSUMER s g c             -> 0
        XREADGROUP GROUP g c COUNT 1 STREAMS s >  -> [["s", [["3-0", ["f", "3"]]]]]
        XINFO GROUPS s                          -> [["name", "g", "consumers", 1, "pending", 1, "last-delivered-id", "3-0", "entries-read", 3, "lag", 1]]
        XINFO CONSUMERS s g                     -> [["name", "c", "pending", 1, "idle", ...
        XGROUP DELCONSUMER s g c                -> 1
        XPENDING s g                            -> [0, nil, nil, nil[]]
        XDEL s 4                                -> 1
        XINFO GROUPS s                          -> [["name", "g", "consumers", 0, "pending", 0, "last-delivered-id", "3-0", "entries-read", 3, "lag", nil]]
        XGROUP DESTROY s g                      -> 1
        XGROUP DESTROY s g                      -> 0
        "#,
    );
}

#[test]
fn an_entry_is_pending_until_it_is_acknowledged() {
    let (_server, mut client) = start();
    client.check(
        r#"
        XREADGROUP GROUP g a STREAMS s none > >      -> -NOGROUP No such key 'none' or consumer group 'g' in XREADGROUP with GROUP option
        XREADGROUP GROUP g a COUNT 2 STREAMS s >     -> [["s", [["1-0", ["f", "1"]], ["2-0", ["f", "2"]]]]]
        XREADGROUP GROUP g b COUNT 1 STREAMS s >     -> [["s", [["3-0", ["f", "3"]]]]]
        XREADGROUP GROUP g b NOACK STREAMS s >       -> [["s", [["4-0", ["f", "4"]]]]]
        XREADGROUP GROUP g b STREAMS s >             -> nil[]
        XPENDING s g                                 -> [3, "1-0", "3-0", [["a", "2"], ["b", "1"]]]
        XPENDING s g - + 10 b                        -> [["3-0", "b", ...
        XPENDING s g IDLE 999999 - + 10              -> []
        XDEL s 1                                     -> 1
        XREADGROUP GROUP g a STREAMS s 0             -> [["s", [["1-0", nil[]], ["2-0", ["f", "2"]]]]]
        XACK s g 1 x                                 -> -ERR Invalid stream ID...
        XACK s g 1 2 2 4                             -> 2
        XREADGROUP GROUP g a BLOCK 0 STREAMS s 0     -> [["s", []]]
        "#,
    );
}

#[test]
fn idle_entries_can_be_claimed_and_deleted_ones_are_forgotten() {
    let (_server, mut client) = start();
    client.check(
        r#"
        XCLAIM s g a 0 1                             -> []
        XCLAIM s g a 0 1 2 3 9 FORCE JUSTID TIME 1   -> ["1-0", "2-0", "3-0"]
        XCLAIM s g b 999999 1                        -> [["1-0", ["f", "1"]]]
        XCLAIM s g c 999999 1                        -> []
        XCLAIM s g c 0 1 SOON                        -> -ERR Unrecognized XCLAIM option 'SOON'
        XDEL s 2                                     -> 1
        XAUTOCLAIM s g c 999999 - COUNT 1            -> ["3-0", [], ["2-0"]]
        XAUTOCLAIM s g c 999999 3-0 JUSTID           -> ["0-0", ["3-0"], []]
        XAUTOCLAIM s g c 0 - COUNT 0                 -> -ERR COUNT must be > 0
        XAUTOCLAIM s h c 0 -                         -> -NOGROUP No such key 's' or consumer group 'h'
        XPENDING s g                                 -> [2, "1-0", "3-0", [["b", "1"], ["c", "1"]]]
        "#,
    );
    let pending = client.call("XPENDING s g - + 10");
    assert_eq!(pending.items().iter().map(|row| row.items()[3].number()).collect::<Vec<_>>(), [2, 1]);
}

#[test]
fn waiting_consumers_take_turns_and_each_group_gets_every_entry() {
    let (server, mut client) = start();
    client.check("XGROUP SETID s g $ -> OK \n XGROUP CREATE s h $ -> OK");
    let [mut first, mut second, mut other] =
        ["g a", "g b", "h a"].map(|reader| waiter(&server, &format!("XREADGROUP GROUP {reader} BLOCK 0 STREAMS s >")));
    client.pipeline(["XADD s 5 f 5", "XADD s 6 f 6"].map(str::to_owned));
    first.expect(r#"[["s", [["5-0", ["f", "5"]]]]]"#);
    other.expect(r#"[["s", [["5-0", ["f", "5"]]]]]"#);
    second.expect(r#"[["s", [["6-0", ["f", "6"]]]]]"#);
}

#[test]
fn a_waiting_consumer_is_released_when_its_key_or_group_goes() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let _popper = waiter(&server, "BLPOP s 0");
    for (request, error) in [
        ("DEL s", "-NOGROUP..."),
        ("XGROUP DESTROY s g", "-NOGROUP..."),
        ("FLUSHALL", "-NOGROUP..."),
        ("PEXPIRE s 20", "-NOGROUP..."),
        ("SET s v", "-WRONGTYPE..."),
    ] {
        client.check("XGROUP CREATE s g $ MKSTREAM -> OK");
        let mut reader = waiter(&server, "XREADGROUP GROUP g c BLOCK 0 STREAMS s >");
        assert_eq!(client.info("total_blocking_keys_on_nokey").number(), 1);
        client.call(request);
        reader.expect(error);
        assert_eq!(client.info("total_blocking_keys_on_nokey").number(), 0);
    }
}

#[test]
fn a_groups_work_fails_no_watch() {
    let (_server, mut client) = start();
    client.check(
        r#"
        WATCH s                             -> OK
        XREADGROUP GROUP g c STREAMS s >    -> [["s", ...
        XACK s g 1                          -> 1
        MULTI                               -> OK
        XREADGROUP GROUP g c BLOCK 0 STREAMS s >  -> QUEUED
        EXEC                                -> [nil[]]
        WATCH s                             -> OK
        XDEL s 1                            -> 1
        MULTI                               -> OK
        EXEC                                -> nil[]
        "#,
    );
}
