use std::io::Read;

use crate::support::{Client, Server, check, eventually};

/// Runs lines of `code -> reply`, each as a script with no keys.
#[track_caller]
pub fn evaluate(client: &mut Client, lines: &str) {
    for line in lines.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let (code, expected) = line.split_once(" -> ").unwrap();
        client.check(&format!("EVAL {} 0 -> {expected}", keelkv_resp::quote(code.trim_end().as_bytes())));
    }
}

#[track_caller]
pub fn check_scripts(lines: &str) {
    evaluate(&mut Server::start(&[]).client(), lines);
}

/// Starts a request that never ends, and returns its client and another that has been told so.
pub fn make_busy(server: &Server, request: &str) -> (Client, Client) {
    let (mut runner, mut other) = (server.client(), server.client());
    other.check("CONFIG SET busy-reply-threshold 1 -> OK");
    runner.send(request);
    eventually("the server is busy", || other.call("PING").text().starts_with("-BUSY"));
    (runner, other)
}

#[test]
fn a_script_gets_its_keys_and_arguments_and_may_use_other_keys() {
    check(
        r#"
        EVAL "return {KEYS, ARGV}" 2 a b c                       -> [["a", "b"], ["c"]]
        EVAL "return redis.call('SET', KEYS[1], ARGV[1])" 1 k v  -> OK
        EVAL "return(redis.call('GET',KEYS[1]))" 1 k             -> "v"
        EVAL "return server.call('INCRBY', 'undeclared', 5)" 0   -> 5
        EVAL "return 1" -1                                       -> -ERR Number of keys can't be negative
        EVAL "return 1" 2 a                                      -> -ERR Number of keys can't be greater than number of args
        EVAL "return 1" x                                        -> -ERR value is not an integer or out of range
        EVAL "return (" 0                                        -> -ERR Error compiling script (new function): user_script:1: ...
        EVAL "redis.call('SELECT', 3) redis.call('SET', 'k', 3)" 0  -> nil
        GET k                                                    -> "v"
        COMMAND GETKEYS EVAL code 1 a b                          -> ["a"]
        COMMAND GETKEYS EVAL code 0                              -> []
        "#,
    );
}

#[test]
fn a_script_runs_inside_a_transaction() {
    check(
        r#"
        MULTI                                           -> OK
        EVAL "return redis.call('INCR', KEYS[1])" 1 n   -> QUEUED
        EVAL "return redis.call('BLPOP', 'none', 0)" 0  -> QUEUED
        INCR n                                          -> QUEUED
        EXEC                                            -> [1, nil, 2]
        "#,
    );
}

#[test]
fn values_become_replies() {
    let server = Server::start(&[]);
    let mut client = server.client();
    evaluate(
        &mut client,
        r#"
        return 34343.22                            -> 34343
        return -1.9                                -> -1
        return {true, false, 'a', {}, nil, 'lost'} -> [1, nil, "a", []]
        return redis.status_reply('FINE')          -> FINE
        return redis.error_reply('MINE bad')       -> -MINE bad
        return redis.error_reply('bad')            -> -ERR bad
        return {{err = 'A\r\n+b'}}                 -> [-A  +b]
        return {double = 1.5}                      -> "1.5"
        return {map = {a = 1}}                     -> ["a", 1]
        return {map = {[{1}] = {set = {b = 1}}}}   -> [[1], ["b"]]
        return {1, ok = 2, map = 3}                -> [1]
        return {verbatim_string = {format = 'txt', string = 'a'}} -> "a"
        return setmetatable({}, {__index = error}) -> []
        "#,
    );
    client.call("HELLO 3");
    evaluate(
        &mut client,
        r#"
        return {{double = 1.5}, {map = {a = 1}}, {set = {a = 1}}, {big_number = '12'}, true} -> [,1.5, %["a", 1], ~["a"], (12, 1]
        redis.setresp(3) return {true, false}                                                -> [#t, #f]
        "#,
    );
}

#[test]
fn replies_become_values() {
    check_scripts(
        r#"
        return redis.call('SET', 'k', 0.1).ok                        -> "OK"
        return {redis.call('GET', 'k'), redis.call('GET', 'none') == false} -> ["0.1", 1]
        redis.call('SET', 'k', 2^53) return redis.call('GET', 'k')   -> "9007199254740992"
        return redis.pcall('LPOP', 'k').err                          -> "WRONGTYPE Operation against a key holding the wrong kind of value"
        redis.call('HSET', 'h', 'f', 'v') return redis.call('HGETALL', 'h')[2] -> "v"
        redis.setresp(3) return redis.call('HGETALL', 'h').map.f     -> "v"
        redis.setresp(3) return redis.call('GET', 'none') == nil     -> 1
        redis.setresp(3) redis.call('SADD', 's', 'a') return redis.call('SMEMBERS', 's').set.a    -> 1
        redis.setresp(3) return redis.call('ZINCRBY', 'z', 2.5, 'a').double * 2                   -> 5
        redis.setresp(3) return redis.call('INFO', 'cluster').verbatim_string.format              -> "txt"
        local t = {} for i = 1, 7999 do t[i] = 'e' .. i end return redis.call('RPUSH', 'l', unpack(t)) -> 7999
        return coroutine.wrap(function() coroutine.yield(redis.call('LLEN', 'l')) end)()          -> 7999
        return #redis.call('LRANGE', 'l', 0, -1)                                                  -> 7999
        "#,
    );
}

#[test]
fn errors_say_where_they_were_raised_and_are_counted_once() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let code = r#""local a = 1\nreturn redis.call('INCRBY', 'n', 'x')""#;
    let sha = client.call(&format!("SCRIPT LOAD {code}")).text();
    client.check(&format!(
        "EVAL {code} 0 -> -ERR value is not an integer or out of range script: {sha}, on @user_script:2."
    ));
    assert_eq!(client.info("total_error_replies").number(), 1);
    evaluate(
        &mut client,
        r#"
        error('mine')                        -> -ERR user_script:1: mine script: ...
        error({err = 'CODE mine'})           -> -CODE mine script: ...
        error({})                            -> -ERR unknown error script: ...
        redis.call()                         -> -ERR Please specify at least one argument...
        redis.call('NOPE')                   -> -ERR Unknown command called from script...
        redis.call('GET')                    -> -ERR Wrong number of args calling command from script...
        redis.call('GET', {})                -> -ERR Command arguments must be strings or integers...
        redis.call('EVAL', 'return 1', 0)    -> -ERR This Redis command is not allowed from script...
        return {pcall(redis.call, 'NOPE')}   -> [nil, "ERR Unknown command called from script"]
        return {pcall(redis.setresp, 4)}     -> [nil, "ERR RESP version must be 2 or 3."]
        return {xpcall(bit.bnot, type)}      -> [nil, "string"]
        local function f() return 1 + f() end f() -> -ERR user_script:1: stack overflow...
        "#,
    );
    client.pipeline((0..500).map(|code| format!(r#"EVAL "return {{err = 'CODE{code} x'}}" 0"#)));
    assert!(client.call("INFO errorstats").text().lines().count() < 140);
}

#[test]
fn flags_decide_whether_a_script_may_write() {
    check(
        r##"
        EVAL_RO "return redis.call('EXISTS', 'k')" 0             -> 0
        EVAL_RO "redis.call('DEL', 'k')" 0                       -> -ERR Write commands are not allowed from read-only scripts...
        EVAL "#!lua flags=no-writes\nredis.call('DEL', 'k')" 0   -> -ERR Write commands are not allowed from read-only scripts...
        EVAL_RO "#!lua\nreturn 1" 0                              -> -ERR Can not execute a script with write flag using *_ro command.
        EVAL "#!lua flags=odd\nreturn 1" 0                       -> -ERR Unexpected flag in script shebang: odd
        EVAL "#!lua odd\nreturn 1" 0                             -> -ERR Unknown lua shebang option: odd
        EVAL "#!js\nreturn 1" 0                                  -> -ERR Could not find scripting engine 'js'
        EVAL "#!lua" 0                                           -> -ERR Invalid script shebang
        CONFIG SET maxmemory 1                                   -> OK
        EVAL "return redis.call('GET', 'k')" 0                   -> nil
        EVAL "redis.call('SET', 'k', 1)" 0                       -> -OOM ...
        EVAL "#!lua\nreturn 1" 0                                 -> -OOM ...
        EVAL "#!lua flags=no-writes\nreturn 1" 0                 -> 1
        EVAL "#!lua flags=allow-oom\nreturn redis.call('INCR', 'k')" 0        -> 1
        EVAL "redis.call('DEL', 'other') return redis.call('INCR', 'k')" 0    -> 2
        "##,
    );
}

#[test]
fn the_cache_keeps_loaded_scripts_and_the_most_recently_evaluated() {
    let server = Server::start(&["--lua-memory-limit", "8mb"]);
    let mut client = server.client();
    let one = "e0e1f9fabfc9d4800c877a703b823ac0578ff8db";
    client.check(&format!(
        r#"
        EVALSHA {one} 0           -> -NOSCRIPT No matching script. Please use EVAL.
        SCRIPT LOAD "return 1"    -> "{one}"
        EVALSHA_RO {} 0           -> 1
        SCRIPT SHOW {one}         -> "return 1"
        "#,
        one.to_uppercase()
    ));
    client.pipeline((2..=600).flat_map(|number| [number, 2]).map(|number| format!(r#"EVAL "return {number}" 0"#)));
    let (two, three) = ("7f923f79fe76194c868d7e1d0820de36700eb649", "09d3822de862f46d784e6a36848b4f0736dda47a");
    client.check(&format!("SCRIPT EXISTS {one} {two} {three} odd -> [1, 1, 0, 0]"));
    assert_eq!((client.info("number_of_cached_scripts").number(), client.info("evicted_scripts").number()), (501, 99));

    let padding = "x".repeat(300_000);
    let replies = client.pipeline((0..4).map(|number| format!(r#"SCRIPT LOAD "return {number} --{padding}""#)));
    assert!(!replies[2].text().starts_with('-') && replies[3].text().starts_with("-OOM the script cache is full"));
    client.check(&format!("SCRIPT FLUSH ASYNC -> OK\nSCRIPT EXISTS {one} -> [0]"));
}

#[test]
fn scripts_reach_no_file_or_bytecode_and_change_no_global() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let mut expect = |code: &str, cause: &str| {
        client.send_words(&["EVAL", code, "0"]);
        let reply = client.read().text();
        assert!(reply.starts_with("-ERR") && reply.contains(cause), "{code} gave {reply}");
    };
    for name in ["io", "dofile", "loadfile", "require", "package", "debug", "print", "getfenv", "setfenv", "newproxy"] {
        expect(&format!("return {name}"), &format!("nonexistent global variable '{name}'"));
        expect(&format!("return loadstring('return {name}')()"), "nonexistent global variable");
    }
    for code in [
        "x = 1",
        "redis = 1",
        "redis.call = 1",
        "string.rep = 1",
        "rawset(_G, 'x', 1)",
        "setmetatable(_G, nil)",
        "table.insert(_G, 1)",
        "getmetatable(_G).__index = {}",
        "getmetatable('').__index.rep = 1",
        "select(2, pairs(cjson)).encode = 1",
        "loadstring('x = 1')()",
        "coroutine.wrap(function() loadstring('x = 1')() end)()",
    ] {
        expect(code, "Attempt to modify a readonly table");
    }
    expect("os.execute('true')", "attempt to call field 'execute'");
    expect("assert(loadstring(string.dump(function() end)))", "binary chunk");
    expect("local s = string.dump(function() end) assert(load(function() local t = s s = nil return t end))", "binary");
    expect("\x1bLua", "Error compiling script");
    expect("return unpack({}, 0, 2^31 - 1)", "too many results");
    expect("return string.rep('a', 3e5):find(string.rep('a?', 3e5))", "pattern too complex");
}

#[test]
fn a_script_cannot_pass_its_memory_limit() {
    let server = Server::start(&["--lua-memory-limit", "1mb"]);
    let mut client = server.client();
    evaluate(
        &mut client,
        r#"
        local t = {} for i = 1, 1e9 do t[i] = {} end                             -> -ERR not enough memory...
        return #string.rep('x', 1e9)                                             -> -ERR not enough memory...
        return cjson.decode('[' .. string.rep('[],', 3e4) .. '1]')               -> -ERR not enough memory...
        local t = {} for i = 1, 99 do t = {string.rep('x', 999), t, t} end return cjson.encode(t)      -> -ERR not enough memory...
        local t = {} for i = 1, 99 do t = {string.rep('x', 999), t, t} end return t               -> -ERR the script's reply is larger...
        redis.call('SETRANGE', 'k', 2e6, 'x') return redis.call('GET', 'k')      -> -ERR not enough memory...
        local s = string.rep('x', 2e5) return redis.call('RPUSH', 'l', s, s, s, s, s, s)          -> -ERR not enough memory...
        for i = 1, 4e4 do redis.call('SADD', 's', i) end return #redis.call('SMEMBERS', 's')      -> -ERR not enough memory...
        return #string.rep('x', 1e4)                                             -> 10000
        "#,
    );
    assert!(client.info("used_memory_lua").number() < 1 << 20);
}

#[test]
fn a_reply_that_holds_itself_ends_in_an_error() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.send(r#"EVAL "local t = {} t[1], t[2] = t, t return t" 0"#);
    let expected = "*2\r\n".repeat(1000) + &"-ERR reached lua stack limit\r\n".repeat(1001);
    let mut reply = vec![0; expected.len()];
    client.socket().read_exact(&mut reply).unwrap();
    assert!(reply == expected.as_bytes());
    client.check("PING -> PONG");
}

#[test]
fn so_does_a_map_that_holds_itself() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.send(r#"EVAL "local t = {map = {}} t.map.a = t return t" 0"#);
    let expected = "*2\r\n$1\r\na\r\n".repeat(1000) + "-ERR reached lua stack limit\r\n";
    let mut reply = vec![0; expected.len()];
    client.socket().read_exact(&mut reply).unwrap();
    assert!(reply == expected.as_bytes());
}

#[test]
fn a_large_argument_is_freed_when_its_script_ends() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.send_words(&["EVAL", "return #ARGV[1]", "0", &"x".repeat(10_000_000)]);
    assert_eq!(client.read().text(), "10000000");
    assert!(client.info("used_memory_lua").number() < 1 << 20);
}

#[test]
fn a_script_has_only_its_users_rights_and_knows_commands_by_their_new_names() {
    let server = Server::start(&["--rename-command", "INCR", "COUNT"]);
    server.client().check(
        r#"
        EVAL "return redis.call('COUNT', 'n')" 0         -> 1
        EVAL "return redis.call('INCR', 'n')" 0          -> -ERR Unknown command called from script...
        ACL SETUSER ann on nopass +eval +get ~mine*      -> OK
        AUTH ann any                                     -> OK
        EVAL "return redis.call('GET', 'mine')" 0        -> nil
        EVAL "return 1" 1 other                          -> -NOPERM ...
        EVAL "return redis.call('GET', 'other')" 0       -> -ERR ACL failure in script: No permissions to access a key...
        EVAL "return redis.call('DEL', 'mine')" 0        -> -ERR ACL failure in script: User ann has no permissions to run...
        EVAL "return {redis.acl_check_cmd('GET', 'mine'), redis.acl_check_cmd('GET', 'other')}" 0 -> [1, nil]
        "#,
    );
    assert!(server.client().call("ACL LOG 1").to_string().contains(r#""context", "lua""#));
}

#[test]
fn a_monitor_sees_a_script_and_then_its_commands() {
    let server = Server::start(&[]);
    let mut monitor = server.client();
    monitor.check("MONITOR -> OK");
    evaluate(&mut server.client(), "return redis.call('GET', 'k') -> nil");
    assert!(monitor.read().text().contains(r#"] "EVAL" "#));
    assert!(monitor.read().text().ends_with(r#"[0 lua] "GET" "k""#));
}

#[test]
fn no_key_expires_during_a_script() {
    check_scripts(
        "redis.call('SET', 'k', 1, 'PX', 1) local t = os.clock() repeat until os.clock() > t + 0.01 return redis.call('GET', 'k') -> \"1\"",
    );
}

#[test]
fn a_busy_script_can_be_killed_whatever_it_catches() {
    let server = Server::start(&[]);
    server.client().check("SCRIPT KILL -> -NOTBUSY No scripts in execution right now.");
    for code in [
        "while true do end",
        "while true do pcall(function() while true do redis.call('PING') end end) end",
        "local function spin() while true do end end while true do xpcall(spin, spin) end",
        "while true do coroutine.resume(coroutine.create(function() while true do end end)) end",
    ] {
        let (mut runner, mut other) = make_busy(&server, &format!(r#"EVAL "{code}" 0"#));
        runner.send("PING");
        other.check(
            "
            GET k          -> -BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE.
            FUNCTION KILL  -> -BUSY ...
            SHUTDOWN       -> -BUSY ...
            MULTI          -> OK
            SET k v        -> -BUSY ...
            EXEC           -> -EXECABORT ...
            ",
        );
        server.client().check("SCRIPT KILL -> OK");
        runner.expect("-ERR Script killed by user with SCRIPT KILL...");
        runner.expect("PONG");
        other.check("GET k -> nil");
    }
}

#[test]
fn a_request_that_arrives_with_a_busy_script_is_answered() {
    let server = Server::start(&["--busy-reply-threshold", "1"]);
    let [mut sleeper, mut runner, mut other] = [(); 3].map(|()| server.client());
    [&mut sleeper, &mut runner, &mut other].into_iter().for_each(|client| client.check("PING -> PONG"));
    // Both requests are then waiting when the server next polls.
    sleeper.send("DEBUG SLEEP 0.05");
    runner.send(r#"EVAL "while true do end" 0"#);
    eventually("the server is busy", || other.call("PING").text().starts_with("-BUSY"));
    other.check("SCRIPT KILL -> OK");
    runner.expect("-ERR Script killed...");
}
