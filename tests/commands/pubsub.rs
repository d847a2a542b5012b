use crate::support::{Server, eventually};

#[test]
fn a_message_reaches_each_subscription_that_matches() {
    let server = Server::start(&[]);
    let (mut publisher, mut subscriber) = (server.client(), server.client());
    subscriber.check(
        r#"
        SUBSCRIBE news      -> ["subscribe", "news", 1]
        SUBSCRIBE news      -> ["subscribe", "news", 1]
        PSUBSCRIBE n*       -> ["psubscribe", "n*", 2]
        SSUBSCRIBE news     -> ["ssubscribe", "news", 1]
        GET k               -> -ERR Can't execute 'get': only (P|S)SUBSCRIBE...
        PING                -> ["pong", ""]
        "#,
    );
    publisher.check(
        r#"
        PUBLISH news a           -> 2
        SPUBLISH news b          -> 1
        PUBLISH other c          -> 0
        PUBSUB CHANNELS n*       -> ["news"]
        PUBSUB NUMSUB news other -> ["news", 1, "other", 0]
        PUBSUB NUMPAT            -> 1
        PUBSUB SHARDNUMSUB news  -> ["news", 1]
        "#,
    );
    assert!(publisher.call("CLIENT LIST TYPE pubsub").text().contains("flags=P capa= db=0 sub=1 psub=1 ssub=1"));
    subscriber.expect(r#"["message", "news", "a"]"#);
    subscriber.expect(r#"["pmessage", "n*", "news", "a"]"#);
    subscriber.expect(r#"["smessage", "news", "b"]"#);
    subscriber.check(
        r#"
        UNSUBSCRIBE   -> ["unsubscribe", "news", 1]
        UNSUBSCRIBE   -> ["unsubscribe", nil, 1]
        RESET         -> RESET
        PUBLISH news d -> 0
        PUBSUB SHARDCHANNELS -> []
        "#,
    );
}

#[test]
fn in_resp3_confirmations_and_messages_are_pushes_that_follow_whole_replies() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.call("HELLO 3");
    client.check(
        r#"
        SUBSCRIBE own   -> >["subscribe", "own", 1]
        MULTI           -> OK
        PUBLISH own a   -> QUEUED
        PING            -> QUEUED
        EXEC            -> [1, PONG]
        "#,
    );
    client.expect(r#">["message", "own", "a"]"#);
    client.send("CLIENT REPLY OFF");
    client.check(r#"SUBSCRIBE more -> >["subscribe", "more", 2]"#);
    client.check(r#"PUBLISH more b -> >["message", "more", "b"]"#);
}

#[test]
fn a_subscriber_that_does_not_read_is_closed_at_its_own_limit() {
    let server = Server::start(&["--client-output-buffer-limit", "pubsub 1mb 0 0"]);
    let (mut publisher, mut subscriber) = (server.client(), server.client());
    subscriber.call("SUBSCRIBE c");
    let request = format!("PUBLISH c {}", "x".repeat(100_000));
    eventually("the subscriber is closed", || publisher.call(&request).number() == 0);
    publisher.await_info("pubsub_channels", 0);
    assert_eq!(publisher.info("client_output_buffer_limit_disconnections").number(), 1);
}

#[test]
fn subscriptions_count_as_their_clients_memory() {
    let server = Server::start(&[]);
    let (mut observer, mut subscriber) = (server.client(), server.client());
    let before = observer.counted_bytes();
    subscriber.pipeline((0..20_000).map(|number| format!("SUBSCRIBE channel:{number}")));
    assert!(observer.counted_bytes() < before + 200_000);
}

#[test]
fn a_monitor_sees_each_command_once_and_no_secret() {
    let server = Server::start(&[]);
    let (mut client, mut other, mut monitor) = (server.client(), server.client(), server.client());
    monitor.check("MONITOR -> OK\n GET k -> -ERR Replica can't interact with the keyspace");
    client.send("BLPOP list 0");
    let mut next = || monitor.read().text().split_once("] ").unwrap().1.to_owned();
    assert_eq!(next(), r#""BLPOP" "list" "0""#);
    let requests = ["CONFIG GET port", "AUTH user secret", "MULTI", r#"RPUSH list "a\r\n""#, "EXEC", "PING"];
    other.pipeline(requests.map(str::to_owned));
    for line in
        [r#""AUTH" "(redacted)" "(redacted)""#, r#""MULTI""#, r#""RPUSH" "list" "a\r\n""#, r#""EXEC""#, r#""PING""#]
    {
        assert_eq!(next(), line);
    }
}

#[test]
fn shard_channels_have_positions_but_are_not_keys() {
    let server = Server::start(&[]);
    let mut client = server.client();
    for (name, last) in [("spublish", "1"), ("ssubscribe", "-1"), ("sunsubscribe", "-1")] {
        let reply = client.call(&format!("COMMAND INFO {name}"));
        let description = reply.items()[0].texts();
        assert_eq!(description[3..6], ["1", last, "1"]);
        assert!(description[8].starts_with(r#"[["flags", [not_key]"#), "{reply}");
    }
    client.check("COMMAND GETKEYS SPUBLISH news text -> -ERR The command has no key arguments");
    let members = client.call("ACL CAT pubsub").texts();
    assert!(members.contains(&"pubsub|numpat".to_owned()) && !members.contains(&"pubsub|help".to_owned()));
}
