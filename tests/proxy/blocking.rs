use crate::fixtures::Site;

#[test]
fn a_blocked_client_holds_up_only_its_own_requests() {
    let site = Site::start(1, 0);
    let (mut waiter, mut reader, mut other) = (site.client(), site.client(), site.client());
    waiter.send_bytes(b"SET before 1\r\nBLPOP list 0\r\nINCR after\r\n");
    reader.send("XREAD BLOCK 0 STREAMS log $");
    waiter.expect("OK");
    site.cluster.client(0).await_info("blocked_clients", 2);
    other.check("GET after -> nil\nRPUSH list x -> 1\nXADD log 1-1 f v -> \"1-1\"\nBLPOP list 0.01 -> nil[]");
    waiter.expect(r#"["list", "x"]"#);
    waiter.expect("1");
    reader.expect(r#"[["log", [["1-1", ["f", "v"]]]]]"#);
}

#[test]
fn one_that_leaves_takes_nothing() {
    let site = Site::start(1, 0);
    let (mut waiter, mut node) = (site.client(), site.cluster.client(0));
    waiter.send("BLPOP list 0");
    node.await_info("blocked_clients", 1);
    drop(waiter);
    node.await_info("blocked_clients", 0);
    site.client().check("RPUSH list x -> 1\nLLEN list -> 1");
}

#[test]
fn it_follows_its_slot_and_outlasts_the_timeout() {
    let site = Site::start_with(2, 0, &[], &["--proxy-timeout", "3000"]);
    let (mut waiter, owner) = (site.client(), site.cluster.owner_of("list"));
    waiter.send("BLPOP list 0");
    site.cluster.client(owner).await_info("blocked_clients", 1);
    site.cluster.client(owner).let_pass_ms(3500);
    site.begin_move("list", 1 - owner).finish();
    site.cluster.client(1 - owner).await_info("blocked_clients", 1);
    site.client().check("RPUSH list x -> 1");
    waiter.expect(r#"["list", "x"]"#);
}
