use crate::acl::with_app;
use crate::support::{Folder, Server, check};

#[test]
fn a_request_needs_every_database_that_it_uses() {
    let (_server, _admin, mut app) = with_app("~* +@all db=1,2");
    for request in ["GET k", "SET k v", "KEYS *", "DBSIZE", "FLUSHDB", "WATCH k", "MOVE k 1", "COPY k c DB 1"] {
        app.check(&format!("{request} -> -NOPERM No permissions to access database"));
    }
    app.check(
        "
        PING                       -> PONG
        SWAPDB 1 2                 -> OK
        SELECT 1                   -> OK
        SET db v                   -> OK
        COPY db db REPLACE DB 2    -> 1
        COPY db 3                  -> 1
        MOVE 3 2                   -> 1
        SELECT 3                   -> -NOPERM...
        MOVE db 3                  -> -NOPERM...
        COPY db c db 3             -> -NOPERM...
        COPY db c DB 2 DB 3        -> -NOPERM...
        SWAPDB 1 3                 -> -NOPERM...
        SWAPDB 3 1                 -> -NOPERM...
        FLUSHALL                   -> -NOPERM...
        SELECT 16                  -> -ERR DB index is out of range
        SELECT +3                  -> -ERR value is not an integer or out of range
        DBSIZE                     -> 1
        ",
    );
}

#[test]
fn flushall_needs_each_database_that_the_server_has() {
    Server::start(&["--databases", "2"]).client().check(
        "
        ACL SETUSER default db=1,2  -> OK
        FLUSHALL                    -> -NOPERM...
        ACL SETUSER default db=0,1  -> OK
        FLUSHALL                    -> OK
        ",
    );
}

#[test]
fn transactions_and_scripts_are_checked_in_the_database_that_they_have_reached() {
    let (_server, mut admin, mut app) = with_app("db=0 ~* +@all (db=1 ~* +select +get)");
    app.check(
        r#"
        MULTI                                                     -> OK
        SELECT 1                                                  -> QUEUED
        GET k                                                     -> QUEUED
        SET k v                                                   -> -NOPERM User app has no permissions to run...
        EXEC                                                      -> -EXECABORT...
        SET k v                                                   -> OK
        EVAL "redis.call('select', 2)" 0                          -> -ERR ACL failure in script: No permissions to...
        EVAL "redis.call('select', 1) redis.call('del', 'k')" 0   -> -ERR ACL failure in script...
        EVAL "return redis.acl_check_cmd('move', 'k', '1')" 0     -> nil
        MULTI                                                     -> OK
        GET k                                                     -> QUEUED
        "#,
    );
    admin.check("ACL SETUSER app resetdbs -> OK");
    let reply = app.call("EXEC").to_string();
    assert!(reply.ends_with("no permission to access the database]"), "{reply}");
}

#[test]
fn a_blocked_command_is_checked_again_when_it_wakes() {
    let (_server, mut admin, mut app) = with_app("~* +@all");
    app.send("BLPOP l 0");
    admin.await_info("blocked_clients", 1);
    admin.check("ACL SETUSER app db=1 -> OK \n RPUSH l v -> 1 \n LLEN l -> 1");
    app.expect("-NOPERM No permissions to access database");
}

#[test]
fn denials_are_explained_logged_and_counted() {
    let (_server, mut admin, mut app) = with_app("~* +@all db=1");
    app.check("SWAPDB 1 7 -> -NOPERM... \n GET k -> -NOPERM...");
    admin.check(
        r#"
        ACL LOG 1                -> [["count", 1, "reason", "database", "context", "toplevel", "object", "get",...
        ACL DRYRUN app SELECT 7  -> "User app has no permissions to access database 7"
        ACL DRYRUN app GET k     -> "User app has no permissions to access database with 'get'"
        SELECT 1                 -> OK
        ACL DRYRUN app GET k     -> OK
        "#,
    );
    assert_eq!(admin.call("ACL LOG").items()[1].texts()[6..8], ["object", "7"]);
    assert_eq!(admin.info("acl_access_denied_db").number(), 2);
}

#[test]
fn rules_are_shown_only_where_they_restrict() {
    let start = r#"["flags", ["off"], "passwords", [], "commands", "-@all", "keys", "", "channels", """#;
    check(&format!(
        r#"
        ACL SETUSER app db=9 DB=3,1,3 ()     -> OK
        ACL GETUSER app                      -> {start}, "databases", "db=1,3", "selectors", [["commands", "-@all", "keys", "", "channels", "", "databases", "alldbs"]]]
        ACL LIST                             -> ["user app off resetchannels db=1,3 -@all (resetchannels -@all)",...
        ACL SETUSER app reset resetdbs       -> OK
        ACL LIST                             -> ["user app off resetchannels resetdbs -@all",...
        ACL SETUSER app alldbs               -> OK
        ACL GETUSER app                      -> {start}, "selectors", []]
        ACL LIST                             -> ["user app off resetchannels -@all",...
        ACL SETUSER app db=                  -> -ERR Error in ACL SETUSER modifier 'db=': Syntax error
        ACL SETUSER app db=1,,2              -> -ERR Error in ACL SETUSER modifier 'db=1,,2': Syntax error
        ACL SETUSER app db=-1                -> -ERR Error in ACL SETUSER modifier 'db=-1': The provided database ID is...
        ACL SETUSER app db=2147483648        -> -ERR Error in ACL SETUSER modifier 'db=2147483648': The provided...
        "#
    ));
}

#[test]
fn rules_survive_a_restart() {
    let folder = Folder::with_files([("users.acl", "user app on nopass +@all db=1\n")]);
    let mut server = Server::start_in(&folder, &["--aclfile", "users.acl"]);
    server.client().check("ACL SETUSER app (db=2 +select) -> OK \n ACL SAVE -> OK");
    server.restart();
    server.client().check("AUTH app any -> OK \n SELECT 1 -> OK \n SELECT 2 -> OK \n SELECT 3 -> -NOPERM...");
}
