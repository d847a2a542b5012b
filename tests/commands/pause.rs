use crate::support::Server;

#[test]
fn a_pause_of_writes_keeps_the_data_still() {
    let server = Server::start(&[]);
    let (mut admin, mut writer, mut leaver) = (server.client(), server.client(), server.client());
    admin.pipeline(["MULTI", "SET brief v PX 1", "CLIENT PAUSE 600000 WRITE", "EXEC"].map(str::to_owned));
    writer.send_bytes(b"INCR n\r\nGET n\r\n");
    leaver.send("SET abandoned 1");
    admin.await_info("blocked_clients", 2);
    drop(leaver);
    admin.await_info("blocked_clients", 1);
    admin.let_pass_ms(2);
    admin.check(
        r#"
        CLIENT PAUSE 1 WRITE   -> OK
        GET brief              -> nil
        DBSIZE                 -> 1
        RANDOMKEY              -> "brief"
        SET k                  -> -ERR wrong number of arguments...
        GET n                  -> nil
        CLIENT UNPAUSE         -> OK
        "#,
    );
    writer.expect("1");
    writer.expect(r#""1""#);
    admin.check("EXISTS brief abandoned -> 0 \n DBSIZE -> 1");
}

#[test]
fn a_pause_of_everything_ends_in_time() {
    let server = Server::start(&[]);
    let replies = server.client().pipeline(["TIME", "CLIENT PAUSE 50", "TIME"].map(str::to_owned));
    let time_ms = |index: usize| replies[index].items()[0].number() * 1000 + replies[index].items()[1].number() / 1000;
    assert!(time_ms(2) - time_ms(0) >= 50);
}

#[test]
fn a_pause_of_writes_lets_through_scripts_that_declare_none() {
    let server = Server::start(&[]);
    let (mut client, mut writer) = (server.client(), server.client());
    let script = r##""#!lua flags=no-writes\nreturn 1""##;
    let sha = client.call(&format!("SCRIPT LOAD {script}"));
    client.check(&format!(
        r##"
        FUNCTION LOAD "#!lua name=l\nredis.register_function{{function_name='f', callback=function() return 2 end, flags={{'no-writes'}}}}" -> "l"
        CLIENT PAUSE 600000 WRITE   -> OK
        EVAL {script} 0             -> 1
        MULTI                       -> OK
        EVALSHA {sha} 0             -> QUEUED
        FCALL f 0                   -> QUEUED
        EXEC                        -> [1, 2]
        "##
    ));
    writer.send(r##"EVAL "#!lua\nreturn 3" 0"##);
    client.await_info("blocked_clients", 1);
    client.check("CLIENT UNPAUSE -> OK");
    writer.expect("3");
}
