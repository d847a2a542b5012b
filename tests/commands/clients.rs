use crate::support::{Server, check};

#[test]
fn names_cannot_break_the_lines_of_the_list() {
    check(
        r#"
        CLIENT SETNAME worker          -> OK
        CLIENT SETNAME "a\nid=1"       -> -ERR Client names cannot contain spaces, newlines or special characters.
        CLIENT GETNAME                 -> "worker"
        CLIENT SETNAME ""              -> OK
        CLIENT GETNAME                 -> nil
        CLIENT SETINFO lib-name "a b"  -> -ERR lib-name cannot contain spaces, newlines or special characters.
        CLIENT SETINFO colour red      -> -ERR Unrecognized option 'colour'
        "#,
    );
}

#[test]
fn the_list_shows_each_connections_state() {
    let server = Server::start(&[]);
    let (mut client, mut admin) = (server.client(), server.client());
    let (id, address) = (client.call("CLIENT ID"), client.socket().local_addr().unwrap());
    assert!(client.call("CLIENT INFO").text().starts_with(&format!("id={id} addr={address} laddr=127.0.0.1:")));
    client.check(
        "
        HELLO 3 SETNAME worker        -> %[...
        CLIENT SETINFO LIB-NAME keel  -> OK
        CLIENT SETINFO LIB-VER 1.2    -> OK
        CLIENT NO-EVICT ON            -> OK
        CLIENT NO-TOUCH ON            -> OK
        SELECT 3                      -> OK
        MULTI                         -> OK
        GET k                         -> QUEUED
        ",
    );
    let line = admin.call(&format!("CLIENT LIST ID {id} 999")).text();
    for field in "name=worker flags=xeT db=3 multi=1 cmd=get resp=3 lib-name=keel lib-ver=1.2".split(' ') {
        assert!(line.split_whitespace().any(|shown| shown == field), "{field} is not in {line}");
    }
    for (filter, lines) in [("", 2), ("TYPE normal", 2), ("TYPE pubsub", 0), (&format!("ID {id}"), 1)] {
        assert_eq!(admin.call(&format!("CLIENT LIST {filter}")).text().lines().count(), lines, "{filter}");
    }
    admin.check("CLIENT LIST TYPE odd -> -ERR Unknown client type 'odd'");
}

#[test]
fn kill_closes_the_connections_that_pass_every_filter() {
    let server = Server::start(&[]);
    let mut admin = server.client();
    for kill in ["{address} -> OK", "ADDR {address} -> 1", "ID {id} -> 1", "LADDR {local} -> 1", "USER default -> 1"] {
        let mut victim = server.client();
        let (id, address) = (victim.call("CLIENT ID").text(), victim.socket().local_addr().unwrap().to_string());
        admin.check(&format!("CLIENT KILL ID {id} TYPE replica -> 0"));
        let kill = kill.replace("{id}", &id).replace("{address}", &address);
        admin.check(&format!("CLIENT KILL {}", kill.replace("{local}", &format!("127.0.0.1:{}", server.port))));
        victim.expect("(closed)");
    }
    admin.check(
        "
        CLIENT KILL 127.0.0.1:1            -> -ERR No such client
        CLIENT KILL ID 0                   -> -ERR client-id should be greater than 0
        CLIENT KILL USER nobody            -> -ERR No such user 'nobody'
        CLIENT KILL TYPE normal SKIPME NO  -> 1
        PING                               -> (closed)
        ",
    );
}

#[test]
fn commands_still_run_while_their_replies_are_off_or_skipped() {
    let server = Server::start(&[]);
    let mut client = server.client();
    ["CLIENT REPLY SKIP", "INCR n"].into_iter().for_each(|request| client.send(request));
    client.check("INCR n -> 2");
    ["CLIENT REPLY OFF", "INCR n", "LPOP n", "BLPOP l 0.01"].into_iter().for_each(|request| client.send(request));
    client.check("CLIENT REPLY ON -> OK \n INCR n -> 4 \n CLIENT REPLY LATER -> -ERR syntax error");
}

#[test]
fn no_touch_keeps_reads_from_counting_as_use() {
    // With this factor, every use raises the counter.
    Server::start(&["--maxmemory-policy", "allkeys-lfu", "--lfu-log-factor", "0", "--lfu-decay-time", "0"])
        .client()
        .check(
            r#"
        SET k v              -> OK
        CLIENT NO-TOUCH ON   -> OK
        GET k                -> "v"
        OBJECT FREQ k        -> 5
        TOUCH k              -> 1
        OBJECT FREQ k        -> 6
        CLIENT NO-TOUCH OFF  -> OK
        GET k                -> "v"
        EXISTS k             -> 1
        OBJECT FREQ k        -> 7
        "#,
        );
}
