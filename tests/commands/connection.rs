use crate::support::{Server, check};

#[test]
fn a_connection_answers_explains_mistakes_and_quits() {
    check(
        r#"
        ping            -> PONG
        PING hello      -> "hello"
        PING a b        -> -ERR wrong number of arguments for 'ping' command
        EcHo "a b"      -> "a b"
        FETCH a b       -> -ERR unknown command 'FETCH', with args beginning with: 'a' 'b'...
        "A\r\n+B"       -> -ERR unknown command 'A  +B', with args beginning with:...
        CLIENT FETCH    -> -ERR unknown subcommand 'FETCH'. Try CLIENT HELP.
        CONFIG GET      -> -ERR wrong number of arguments for 'config|get' command
        AUTH secret     -> -ERR AUTH <password> called without any password configured for the default user...
        QUIT            -> OK
        PING            -> (closed)
        "#,
    );
}

#[test]
fn hello_changes_the_protocol_only_when_it_succeeds() {
    check(
        r#"
        HELLO                    -> ["server", "redis", "version", "7.2.4", "proto", 2, "id", ...
        HELLO 4                  -> -NOPROTO unsupported protocol version
        HELLO three              -> -ERR Protocol version is not an integer or out of range
        HELLO 3 SETNAME          -> -ERR Syntax error in HELLO option 'SETNAME'
        HELLO 3 SETNAME "a b"    -> -ERR Client names cannot contain spaces, newlines or special characters.
        HGETALL none             -> []
        HELLO 3 SETNAME worker   -> %["server", "redis", "version", "7.2.4", "proto", 3, "id", ...
        HGETALL none             -> %[]
        CLIENT GETNAME           -> "worker"
        HELLO                    -> %[...
        HELLO 2                  -> [...
        "#,
    );
}

#[test]
fn nothing_runs_before_the_right_password() {
    let server = Server::start(&["--requirepass", "secret"]);
    for login in ["AUTH secret -> OK", "AUTH default secret -> OK", "HELLO 3 AUTH default secret -> %[..."] {
        server.client().check(&format!(
            "
            SET k v                     -> -NOAUTH Authentication required.
            MULTI                       -> -NOAUTH Authentication required.
            HELLO 3                     -> -NOAUTH HELLO must be called with the client already authenticated...
            AUTH secre                  -> -WRONGPASS invalid username-password pair or user is disabled.
            AUTH admin secret           -> -WRONGPASS...
            HELLO 3 AUTH default wrong  -> -WRONGPASS...
            AUTH default secret extra   -> -ERR syntax error
            PING                        -> -NOAUTH...
            {login}
            AUTH wrong                  -> -WRONGPASS...
            EXISTS k                    -> 0
            RESET                       -> RESET
            EXISTS k                    -> -NOAUTH...
            "
        ));
    }
}

#[test]
fn a_new_password_is_asked_only_of_new_connections() {
    let server = Server::start(&[]);
    let mut old = server.client();
    old.check("CONFIG SET requirepass secret -> OK \n PING -> PONG");
    let mut new = server.client();
    new.check("PING -> -NOAUTH...");
    old.check(r#"CONFIG SET requirepass "" -> OK"#);
    new.check("PING -> PONG");
}

#[test]
fn reset_makes_a_connection_as_new() {
    check(
        r#"
        SET k zero              -> OK
        HELLO 3 SETNAME worker  -> %[...
        SELECT 1                -> OK
        MULTI                   -> OK
        FLUSHALL                -> QUEUED
        RESET                   -> RESET
        EXEC                    -> -ERR EXEC without MULTI
        GET k                   -> "zero"
        HGETALL none            -> []
        CLIENT GETNAME          -> nil
        "#,
    );
}

#[test]
fn a_client_is_told_the_availability_zone_while_there_is_one() {
    let server = Server::start(&["--availability-zone", "north-1"]);
    let mut client = server.client();
    let greeting = client.call("HELLO");
    assert_eq!(
        greeting.items()[14..].iter().map(|item| item.text()).collect::<Vec<_>>(),
        ["availability_zone", "north-1"]
    );
    assert_eq!(client.info("availability_zone").text(), "north-1");
    client.check(r#"CONFIG SET availability-zone "" -> OK"#);
    assert_eq!(client.call("HELLO").items().len(), 14);
    assert_eq!(client.info("availability_zone").text(), "");
}
