use crate::support::{Server, check, eventually};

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
fn readonly_shows_as_a_flag_until_it_is_undone() {
    let server = Server::start(&[]);
    let mut client = server.client();
    for undo in ["READWRITE -> OK", "RESET -> RESET"] {
        client.check("READONLY -> OK \n SET k v -> OK \n CLIENT LIST FLAGS r -> \"id=...");
        client.check(&format!("{undo} \n CLIENT LIST FLAGS r -> \"\""));
    }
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
fn each_filter_picks_a_connection_and_its_negation_picks_the_other() {
    let server = Server::start(&[]);
    let (mut client, mut admin) = (server.client(), server.client());
    let (id, address) = (client.call("CLIENT ID"), client.socket().local_addr().unwrap());
    let admin_id = admin.call("CLIENT ID");
    client.check(
        "
        ACL SETUSER app on nopass &* +@all   -> OK
        HELLO 2 AUTH app any SETNAME worker  -> [...
        CLIENT SETINFO LIB-NAME keel         -> OK
        CLIENT SETINFO LIB-VER 1.2           -> OK
        CLIENT CAPA teleport redirect        -> OK
        CLIENT NO-TOUCH ON                   -> OK
        SELECT 3                             -> OK
        SUBSCRIBE news                       -> [...
        ",
    );
    let mut listed = |filter: &str| {
        let list = admin.call(&format!("CLIENT LIST {filter}")).text();
        list.lines().map(|line| line.split(' ').next().unwrap()).collect::<Vec<_>>().join(" ")
    };
    let filters = format!(
        "ID {id},ADDR {address},USER app,NAME worker,LIB-NAME keel,LIB-VER 1.2,DB 3,FLAGS TP,CAPA r,TYPE pubsub"
    );
    for filter in filters.split(',') {
        assert_eq!(listed(filter), format!("id={id}"), "{filter}");
        assert_eq!(listed(&format!("NOT-{filter}")), format!("id={admin_id}"), "{filter}");
    }
    for filter in ["IP 127.0.0.1", "NOT-IP 127.0.0", "NOT-FLAGS Px", &format!("ID {id} ID {admin_id}")] {
        assert_eq!(listed(filter), format!("id={id} id={admin_id}"), "{filter}");
    }
    for filter in ["NAME worker DB 0", "NAME worker NAME other", "NAME ''", "IDLE 1000", "DB 3 NOT-DB 3"] {
        assert_eq!(listed(filter), "", "{filter}");
    }
    eventually("the subscriber is idle", || listed("IDLE 1 SKIPME YES") == format!("id={id}"));
    admin.check(
        "
        CLIENT LIST FLAGS NZ      -> -ERR Unknown flags found in the provided filter: NZ
        CLIENT LIST CAPA x        -> -ERR Unknown capa found in the provided filter: x
        CLIENT LIST DB 16         -> -ERR DB number should be between 0 and 15
        CLIENT LIST IDLE 0        -> -ERR idle should be greater than 0
        CLIENT KILL ID SKIPME NO  -> -ERR syntax error
        CLIENT KILL NOT-IDLE 1    -> -ERR syntax error
        CLIENT KILL NOT-DB 0      -> 1
        ",
    );
    client.expect("(closed)");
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

#[test]
fn an_idle_clients_buffer_shrinks_unless_resizing_is_off() {
    let server = Server::start(&[]);
    let (mut client, mut admin) = (server.client(), server.client());
    admin.check("DEBUG REPLYBUFFER RESIZING 0 -> OK");
    let id = client.call("CLIENT ID");
    client.call(&format!("ECHO {}", "x".repeat(20_000)));
    let mut idle_bytes = |filter: &str| {
        let line = admin.call(&format!("CLIENT LIST ID {id} {filter}")).text();
        line.split(' ').find_map(|field| field.strip_prefix("tot-mem=")?.parse::<usize>().ok())
    };
    eventually("the client is idle", || idle_bytes("IDLE 4").is_some());
    assert!(idle_bytes("").unwrap() > 20_000);
    server.client().check("DEBUG REPLYBUFFER RESIZING 1 -> OK");
    eventually("its buffer shrinks", || idle_bytes("").unwrap() < 20_000);
}
