use crate::support::{Client, Server, check};

fn commits(client: &mut Client) -> bool {
    client.check("MULTI -> OK");
    match client.call("EXEC").to_string().as_str() {
        "[]" => true,
        "nil[]" => false,
        other => panic!("EXEC gave {other}"),
    }
}

#[test]
fn queued_commands_run_only_at_exec_and_past_one_that_fails() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check(
        "
        MULTI       -> OK
        INCR n      -> QUEUED
        LPOP n      -> QUEUED
        INCR n      -> QUEUED
        SELECT 1    -> QUEUED
        GET n       -> QUEUED
        ",
    );
    server.client().check("EXISTS n -> 0");
    client.check("EXEC -> [1, -WRONGTYPE Operation against a key holding the wrong kind of value, 2, OK, nil]");
}

#[test]
fn a_transaction_that_is_discarded_or_badly_queued_does_nothing() {
    check(
        "
        EXEC        -> -ERR EXEC without MULTI
        DISCARD     -> -ERR DISCARD without MULTI
        MULTI       -> OK
        INCR n      -> QUEUED
        DISCARD     -> OK
        MULTI       -> OK
        INCR        -> -ERR wrong number of arguments for 'incr' command
        INCR n      -> QUEUED
        EXEC        -> -EXECABORT Transaction discarded because of previous errors.
        MULTI       -> OK
        INCR n      -> QUEUED
        FETCH n     -> -ERR unknown command...
        EXEC        -> -EXECABORT...
        EXISTS n    -> 0
        ",
    );
}

#[test]
fn a_watch_is_broken_by_exactly_the_commands_that_change_its_key() {
    let server = Server::start(&[]);
    let (mut watcher, mut other) = (server.client(), server.client());
    let cases: [(&str, &[&str], &[&str]); 5] = [
        (
            "SET k 1",
            &["SET k 1", "INCR k", "APPEND k x", "DEL k", "EXPIRE k 999", "RENAME k j", "MOVE k 1", "FLUSHDB"],
            &["GET k", "SETNX k 2", "PERSIST k", "LPUSH k a", "SET j 1", "COPY k j", "RENAME k k", "SWAPDB 1 2"],
        ),
        ("SET j 1", &["SET k 1", "RENAME j k", "COPY j k"], &["DEL k", "EXPIRE k 9", "FLUSHALL", "SWAPDB 0 1"]),
        (
            "RPUSH k 1 2",
            &["LPOP k", "LSET k 0 x", "LREM k 0 1", "LTRIM k 1 1", "SORT k STORE k", "FLUSHALL ASYNC", "SWAPDB 0 1"],
            &["LREM k 0 x", "LINSERT k AFTER x y", "LSET k 9 x", "LPOP k 0"],
        ),
        ("SADD k a b", &["SADD k c", "SPOP k", "SMOVE k j a", "SINTERSTORE k j"], &["SADD k a", "SREM k c"]),
        (
            "HSET k f 1 g x",
            &["HSET k f 1", "HINCRBY k f 1", "HDEL k f"],
            &["HSETNX k f 2", "HDEL k h", "HINCRBY k g 1"],
        ),
    ];
    for (setup, changing, harmless) in cases {
        for request in changing.iter().chain(harmless) {
            other.pipeline(["FLUSHALL", setup].map(str::to_owned));
            watcher.check("WATCH unrelated k -> OK");
            other.call(request);
            assert_eq!(commits(&mut watcher), harmless.contains(request), "{setup}, then {request}");
        }
    }
}

#[test]
fn a_watch_stays_in_its_database_and_sees_a_key_swapped_in() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("WATCH k -> OK \n SELECT 1 -> OK \n SET k v -> OK");
    assert!(commits(&mut client));
    client.check("SELECT 0 -> OK \n WATCH k -> OK \n SWAPDB 0 1 -> OK");
    assert!(!commits(&mut client));
}

#[test]
fn expiry_breaks_a_watch_unless_the_key_was_already_due() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("DEBUG SET-ACTIVE-EXPIRE 0 -> OK \n SET k v PX 1 -> OK");
    client.let_pass_ms(1);
    client.check("WATCH k -> OK \n GET k -> nil");
    assert!(commits(&mut client));

    // The key must still be there when the watch begins, however slow the machine is.
    let is_watched_alive = |client: &mut Client, life_ms| {
        let requests = ["UNWATCH", &format!("SET k v PX {life_ms}"), "WATCH k", "EXISTS k"];
        client.pipeline(requests.map(str::to_owned))[3].number() == 1
    };
    let life_ms = (1..).map(|attempt| 20 * attempt).find(|&life_ms| is_watched_alive(&mut client, life_ms)).unwrap();
    client.let_pass_ms(life_ms);
    assert!(!commits(&mut client));
}

#[test]
fn watches_end_with_unwatch_a_transaction_or_the_connection() {
    let server = Server::start(&[]);
    let mut client = server.client();
    for ending in ["UNWATCH -> OK", "MULTI -> OK \n DISCARD -> OK", "MULTI -> OK \n EXEC -> nil[]", "RESET -> RESET"] {
        client.check(&format!("WATCH k -> OK \n SET k 1 -> OK \n {ending} \n SET k 2 -> OK"));
        assert!(commits(&mut client), "{ending}");
    }
    client.check("WATCH a b -> OK");
    server.client().await_info("total_watched_keys", 2);
    drop(client);
    server.client().await_info("total_watched_keys", 0);
}

#[test]
fn a_command_that_cannot_be_queued_fails_the_transaction() {
    check(
        "
        MULTI     -> OK
        MULTI     -> -ERR Command 'multi' not allowed inside a transaction: MULTI calls can not be nested
        WATCH k   -> -ERR Command 'watch' not allowed inside a transaction: WATCH inside MULTI is not allowed
        SHUTDOWN  -> -ERR Command 'shutdown' not allowed inside a transaction
        EXEC      -> -EXECABORT...
        ",
    );
}

#[test]
fn a_key_past_its_deadline_is_gone_whether_or_not_it_has_been_removed() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("DEBUG SET-ACTIVE-EXPIRE 0 -> OK\n SET stale v PX 1 -> OK");
    client.let_pass_ms(2);
    client.check(
        "
        SELECT 1     -> OK
        WATCH stale  -> OK
        SWAPDB 0 1   -> OK
        MULTI        -> OK
        EXEC         -> []
        SET live v   -> OK
        ",
    );
    // In one write, so that the watch begins long before the deadline.
    client.pipeline(["PEXPIRE live 500", "WATCH live"].map(str::to_owned));
    client.let_pass_ms(501);
    client.check("FLUSHDB -> OK\n MULTI -> OK\n EXEC -> nil[]");
}
