use crate::fixtures::Site;

#[test]
fn a_transaction_runs_within_a_slot() {
    let site = Site::start(2, 0);
    site.client().check(
        r#"
        MULTI         -> OK
        SET a 1       -> QUEUED
        INCR {a}2     -> QUEUED
        LPOP a        -> QUEUED
        BLPOP {a}3 0  -> QUEUED
        PING          -> QUEUED
        EXEC          -> [OK, 1, -WRONGTYPE Operation against a key holding the wrong kind of value, nil[], PONG]
        MULTI         -> OK
        SET a 2       -> QUEUED
        SET b 2       -> -CROSSSLOT...
        EXEC          -> -EXECABORT...
        MULTI         -> OK
        DBSIZE        -> -ERR the proxy does not support 'dbsize' in a transaction
        DISCARD       -> OK
        MULTI         -> OK
        EXEC          -> []
        EXEC          -> -ERR EXEC without MULTI
        GET a         -> "1"
        "#,
    );
}

#[test]
fn a_watch_is_the_clients_own() {
    let site = Site::start(2, 0);
    let (mut client, mut other) = (site.client(), site.client());
    client.check("WATCH a -> OK\nWATCH {a}2 -> OK\nWATCH b -> -CROSSSLOT...\nGET b -> nil");
    other.check("SET {a}2 theirs -> OK\nMULTI -> OK\nINCR a -> QUEUED\nEXEC -> [1]");
    client.check("MULTI -> OK\nINCR a -> QUEUED\nEXEC -> nil[]");
    client.check("WATCH a -> OK\nMULTI -> OK\nINCR a -> QUEUED\nEXEC -> [2]");
    client.check("WATCH a -> OK\nUNWATCH -> OK\nINCR a -> 3");
    for _ in 0..3 {
        other.check("WATCH {a}3 -> OK\nINCR a -> ...\nMULTI -> OK\nGET {a}3 -> QUEUED\nEXEC -> [nil]");
    }
}

#[test]
fn a_watch_that_is_lost_or_moved_fails_its_transaction() {
    let site = Site::start(2, 0);
    let (mut client, owner) = (site.client(), site.cluster.owner_of("a"));
    client.check("WATCH a -> OK\nMULTI -> OK\nINCR a -> QUEUED");
    site.begin_move("a", 1 - owner).finish();
    client.check("EXEC -> nil[]\nWATCH a -> OK\nMULTI -> OK\nINCR a -> QUEUED");
    let (mut observer, mut node) = (site.client(), site.cluster.client(1 - owner));
    let failures = observer.info("proxy_link_failures").number();
    let clients = node.call("CLIENT LIST").text();
    let watcher = clients.lines().find(|line| line.contains("cmd=watch")).unwrap().split([' ', '=']).nth(1).unwrap();
    node.check(&format!("CLIENT KILL ID {watcher} -> 1"));
    observer.await_info("proxy_link_failures", failures + 1);
    client.check("EXEC -> nil[]\nGET a -> nil");
}
