use std::net::TcpListener;

use crate::acl::with_app;
use crate::support::Server;

fn migrate_to(target: &Server) -> String {
    format!("MIGRATE 127.0.0.1 {}", target.port)
}

#[test]
fn keys_move_with_their_deadlines_and_refused_ones_stay() {
    let (source, target) = (Server::start(&[]), Server::start(&[]));
    let migrate = migrate_to(&target);
    target.client().check("SELECT 2 -> OK \n SET taken theirs -> OK");
    source.client().check(&format!(
        r#"
        MSET taken ours kept v                      -> OK
        RPUSH list a b                              -> 2
        EXPIRE list 1000                            -> 1
        {migrate} none 2 0                          -> NOKEY
        {migrate} kept 99 60000                     -> -ERR Target instance replied with error: ERR DB index is out...
        {migrate} kept 2 60000 KEYS list            -> -ERR When using MIGRATE KEYS option, the key argument must...
        {migrate} kept 2 60000 AUTH                 -> -ERR syntax error
        {migrate} kept 2 60000 COPY                 -> OK
        {migrate} "" 2 60000 KEYS taken none list   -> -ERR Target instance replied with error: BUSYKEY...
        KEYS *                                      ~> ["kept", "taken"]
        {migrate} taken 2 60000 REPLACE             -> OK
        KEYS *                                      -> ["kept"]
        "#
    ));
    let mut client = target.client();
    client.check(
        r#"
        DBSIZE            -> 0
        SELECT 2          -> OK
        MGET taken kept   -> ["ours", "v"]
        LRANGE list 0 -1  -> ["a", "b"]
        TTL kept          -> -1
        "#,
    );
    assert!((900..=1000).contains(&client.call("TTL list").number()));
}

#[test]
fn many_keys_move_in_batches_and_are_logged_as_removals() {
    let (mut source, target) = (Server::start(&["--appendonly", "yes"]), Server::start(&[]));
    let mut client = source.client();
    client.check("DEBUG POPULATE 5000 -> OK");
    let digest = client.call("DEBUG DIGEST");
    let keys: Vec<_> = (0..5000).map(|number| format!("key:{number}")).collect();
    client.check(&format!(r#"{} "" 0 60000 KEYS {} -> OK"#, migrate_to(&target), keys.join(" ")));
    target.client().check(&format!("DEBUG DIGEST -> {digest} \n FLUSHALL -> OK"));
    source.restart();
    [source, target].iter().for_each(|server| server.client().check("DBSIZE -> 0"));
}

#[test]
fn credentials_reach_the_target_and_no_log() {
    let (source, target) =
        (Server::start(&["--slowlog-log-slower-than", "0"]), Server::start(&["--requirepass", "hunter2"]));
    let (mut client, migrate) = (source.client(), migrate_to(&target));
    client.check(&format!(
        "
        MSET a 1 b 2                                -> OK
        {migrate} a 0 60000                         -> -ERR Target instance replied with error: NOAUTH...
        {migrate} a 0 60000 AUTH hunter3            -> -ERR Target instance replied with error: WRONGPASS...
        {migrate} a 0 60000 ODD AUTH hunter2        -> -ERR syntax error
        {migrate} a 0 60000 AUTH hunter2            -> OK
        {migrate} b 0 60000 AUTH2 default hunter2   -> OK
        "
    ));
    let log = client.call("SLOWLOG GET").to_string();
    assert!(log.contains("AUTH2") && !log.contains("hunter"), "{log}");
}

#[test]
fn a_target_that_is_silent_or_gone_leaves_the_key() {
    let (source, silent) = (Server::start(&[]), TcpListener::bind("127.0.0.1:0").unwrap());
    let (mut client, port) = (source.client(), silent.local_addr().unwrap().port());
    client.check(&format!(
        "
        SET k v                           -> OK
        MIGRATE 127.0.0.1 {port} k 0 50   -> -IOERR error or timeout reading to target instance
        MIGRATE 127.0.0.1 0 k 0 50        -> -IOERR error or timeout connecting to the client
        EXISTS k                          -> 1
        "
    ));
}

#[test]
fn its_keys_are_checked_wherever_they_are() {
    let (_server, _admin, mut app) = with_app("+@all ~own");
    app.check(
        r#"
        MIGRATE 127.0.0.1 0 own 0 0                           -> NOKEY
        MIGRATE 127.0.0.1 0 other 0 0                         -> -NOPERM...
        MIGRATE 127.0.0.1 0 "" 0 0 AUTH KEYS KEYS own         -> NOKEY
        MIGRATE 127.0.0.1 0 "" 0 0 AUTH KEYS KEYS own other   -> -NOPERM...
        MIGRATE 127.0.0.1                                     -> -ERR wrong number of arguments...
        "#,
    );
}
