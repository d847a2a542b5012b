use crate::fixtures::Site;
use crate::support::eventually;

fn guarded_site() -> Site {
    let site = Site::start_with(2, 0, &["--requirepass", "secret"], &["--masterauth", "secret"]);
    site.on_every_node("ACL SETUSER app on >one ~app:* &app +@all -@dangerous -> OK");
    site
}

#[test]
fn a_stranger_gets_nothing_while_others_are_served() {
    let site = guarded_site();
    site.client().check("AUTH secret -> OK\nSET a 1 -> OK");
    let mut stranger = site.client();
    stranger.check(&format!(
        r#"
        GET a                     -> -NOAUTH Authentication required.
        PING                      -> -NOAUTH...
        HELLO 3                   -> -NOAUTH...
        AUTH wrong                -> -WRONGPASS...
        HELLO 3 AUTH app wrong    -> -WRONGPASS...
        GET a                     -> -NOAUTH...
        AUTH secret               -> OK
        AUTH {}                   -> -WRONGPASS...
        GET a                     -> "1"
        RESET                     -> RESET
        GET a                     -> -NOAUTH...
        "#,
        "x".repeat(5000)
    ));
    stranger.send_bytes(b"*2\r\n$4\r\nECHO\r\n$100000\r\n");
    stranger.expect("-ERR Protocol error: unauthenticated bulk length");
}

#[test]
fn many_strangers_at_once_are_each_told() {
    let site = guarded_site();
    let mut clients: Vec<_> = (0..200).map(|_| site.client()).collect();
    clients.iter_mut().for_each(|client| client.send_bytes(b"AUTH wrong\r\nAUTH secret\r\nGET a\r\n"));
    for client in &mut clients {
        ["-WRONGPASS...", "OK", "nil"].into_iter().for_each(|reply| client.expect(reply));
    }
}

#[test]
fn each_client_has_its_own_users_rights() {
    let site = guarded_site();
    site.on_every_node("ACL SETUSER plain on >two ~* +@read +@write -> OK");
    site.client().check(
        r#"
        HELLO 3 AUTH app one -> %["server", ...
        ACL WHOAMI           -> "app"
        SET app:1 x          -> OK
        SET other x          -> -NOPERM...
        MGET app:1 other     -> -NOPERM...
        FLUSHALL             -> -NOPERM...
        INFO                 -> -NOPERM...
        SUBSCRIBE news       -> -NOPERM...
        MULTI                -> OK
        SET other x          -> QUEUED
        EXEC                 -> -EXECABORT Transaction discarded because of: NOPERM...
        AUTH plain two       -> OK
        SET other x          -> OK
        MULTI                -> -NOPERM...
        "#,
    );
}

#[test]
fn a_changed_password_and_a_deleted_user_take_effect() {
    let site = guarded_site();
    let mut early = site.client();
    early.check("AUTH app one -> OK\nSET app:1 x -> OK");
    site.on_every_node("ACL SETUSER app resetpass >two -> OK");
    site.client().check("AUTH app one -> -WRONGPASS...\nAUTH app two -> OK\nGET app:1 -> \"x\"");
    early.check("GET app:1 -> \"x\"");
    site.on_every_node("ACL DELUSER app -> 1");
    early.check("GET app:1 -> -WRONGPASS...\nPING -> (closed)");
}

#[test]
fn a_password_that_is_set_later_keeps_newcomers_off_the_open_links() {
    let site = Site::start(1, 0);
    site.client().check("SET a 1 -> OK");
    site.on_every_node("CONFIG SET requirepass secret -> OK");
    site.client().check("GET a -> -NOAUTH...\nAUTH secret -> OK\nGET a -> \"1\"");
}

#[test]
fn metrics_are_for_those_who_may_run_info() {
    let site = guarded_site();
    eventually("it is ready", || site.proxy.get("/readyz").status == 200);
    let metrics = |user, password| site.proxy.request("GET", "/metrics").user(user, password).send();
    site.proxy.get("/metrics").problem(401);
    metrics("default", "wrong").problem(401);
    metrics("app", "one").problem(403);
    assert!(metrics("default", "secret").body.contains("\nkeelkv_proxy_shards 2\n"));
}
