use crate::scripts::make_busy;
use crate::support::{Server, check};

/// The quoted text of a library whose one function returns `value`.
fn library(name: &str, function: &str, value: &str) -> String {
    format!(r##""#!lua name={name}\nredis.register_function('{function}', function(keys, args) return {value} end)""##)
}

#[test]
fn a_library_is_loaded_called_replaced_and_deleted() {
    let (first, second) = (library("lib", "f", "{keys, args}"), library("lib", "g", "redis.call('INCR', keys[1])"));
    let rival = library("rival", "G", "1");
    check(&format!(
        r#"
        FCALL f 0                        -> -ERR Function not found
        FUNCTION LOAD {first}            -> "lib"
        FCALL F 1 k a                    -> [["k"], ["a"]]
        FCALL f x                        -> -ERR Bad number of keys provided
        FCALL_RO f 0                     -> -ERR Can not execute a script with write flag using *_ro command.
        FUNCTION LOAD {second}           -> -ERR Library 'lib' already exists
        FUNCTION LOAD REPLACE {second}   -> "lib"
        FUNCTION LOAD {rival}            -> -ERR Function G already exists
        FCALL f 0                        -> -ERR Function not found
        FLUSHALL                         -> OK
        SCRIPT FLUSH                     -> OK
        FCALL g 1 n                      -> 1
        FUNCTION STATS                   -> ["running_script", nil, "engines", ["LUA", ["libraries_count", 1, "functions_count", 1]]]
        FUNCTION DELETE lib              -> OK
        FUNCTION DELETE lib              -> -ERR Library not found
        FUNCTION LIST                    -> []
        "#
    ));
}

#[test]
fn a_function_has_flags_and_a_description() {
    check(
        r##"
        FUNCTION LOAD "#!lua name=lib\nserver.register_function{function_name='f', description='d', flags={'no-writes'}, callback=function(_, args) return server.call(args[1], 'k') end}" -> "lib"
        FUNCTION LIST LIBRARYNAME l*  -> [["library_name", "lib", "engine", "LUA", "functions", [["name", "f", "description", "d", "flags", [no-writes]]]]]
        FUNCTION LIST LIBRARYNAME x*  -> []
        FCALL_RO f 0 EXISTS           -> 0
        FCALL f 0 DEL                 -> -ERR Write commands are not allowed from read-only scripts...
        "##,
    );
}

#[test]
fn a_library_that_fails_to_load_changes_nothing() {
    let good = library("lib", "f", "1");
    check(&format!(
        r##"
        FUNCTION LOAD {good}                                       -> "lib"
        FUNCTION LOAD "return 1"                                   -> -ERR Missing library metadata
        FUNCTION LOAD "#!lua\n"                                    -> -ERR Library name was not given
        FUNCTION LOAD "#!lua name=a-b\n"                           -> -ERR Library names can only contain...
        FUNCTION LOAD "#!js name=a\n"                              -> -ERR Engine 'js' not found
        FUNCTION LOAD REPLACE "#!lua name=lib\n("                  -> -ERR Error compiling function: user_function:2: ...
        FUNCTION LOAD REPLACE "#!lua name=lib\nreturn"             -> -ERR No functions registered
        FUNCTION LOAD REPLACE "#!lua name=lib\nwhile true do end"  -> -ERR Error registering functions: ERR FUNCTION LOAD timeout
        FUNCTION LOAD REPLACE "#!lua name=lib\nredis.call('PING')" -> -ERR Error registering functions: ERR user_function:2: Script attempted to access nonexistent global variable 'call'
        FCALL f 0                                                  -> 1
        "##
    ));
}

#[test]
fn a_dump_is_restored_whole_or_not_at_all() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.pipeline([library("a", "f", "1"), library("b", "g", "2")].map(|code| format!("FUNCTION LOAD {code}")));
    let (payload, rival) = (client.call("FUNCTION DUMP"), library("c", "g", "3"));
    client.check(&format!(
        r#"
        FUNCTION RESTORE {payload}          -> -ERR Library a already exists
        FUNCTION RESTORE {payload} REPLACE  -> OK
        FUNCTION FLUSH                      -> OK
        FUNCTION LOAD {rival}               -> "c"
        FUNCTION RESTORE {payload} REPLACE  -> -ERR Function g already exists
        FCALL f 0                           -> -ERR Function not found
        FUNCTION RESTORE damaged FLUSH      -> -ERR DUMP payload version or checksum are wrong
        FCALL g 0                           -> 3
        FUNCTION RESTORE {payload} FLUSH    -> OK
        FCALL g 0                           -> 2
        FUNCTION DELETE c                   -> -ERR Library not found
        "#
    ));
}

#[test]
fn a_busy_function_is_described_and_killed() {
    let server = Server::start(&[]);
    server.client().call(&format!("FUNCTION LOAD {}", library("lib", "f", "(function() while true do end end)()")));
    let (mut runner, mut other) = make_busy(&server, "FCALL f 0 a");
    other.check(
        r#"
        SCRIPT KILL     -> -BUSY Redis is busy running a script. You can only call FUNCTION KILL or SHUTDOWN NOSAVE.
        FUNCTION STATS  -> ["running_script", ["name", "f", "command", ["FCALL", "f", "0", "a"], "duration_ms", ...
        FUNCTION KILL   -> OK
        "#,
    );
    runner.expect("-ERR Script killed by user with FUNCTION KILL...");
}
