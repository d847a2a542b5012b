use std::ffi::OsString;
use std::fs::File;

use super::Sandbox;
use crate::text::MAX_TOTAL_BYTES;
use crate::{ClientMemoryLimit, Config, LogLevel, OutputBufferLimit};

#[track_caller]
fn check(file: impl AsRef<[u8]>, expected: &str) {
    let sandbox = Sandbox::with(&[]);
    sandbox.write("main.conf", file);
    assert_eq!(sandbox.outcome(sandbox.load()).replace("$DIR/main.conf, ", ""), expected);
}

#[track_caller]
fn check_files(files: &[(&str, &str)], expected: &str) {
    let sandbox = Sandbox::with(files);
    assert_eq!(sandbox.outcome(sandbox.load()), expected);
}

#[track_caller]
fn check_arguments(arguments: &[&str], expected: &str) {
    let sandbox = Sandbox::with(&[("main.conf", "port 1\ntimeout 1\nhz 1\nsave 9 9")]);
    assert_eq!(sandbox.outcome(sandbox.start(arguments, "port 2\ntimeout 2")), expected);
}

#[test]
fn fields_are_typed() {
    let file = "bind ::1 -db.local\nunixsocketperm 770\nloglevel WARNING\nmaxmemory-clients 5%\nmaxmemory 0\n\
                client-output-buffer-limit slave 2kb 1k 3";
    let config = Sandbox::with(&[("main.conf", file)]).load().unwrap();
    assert_eq!(config.bind, ["::1", "-db.local"]);
    assert_eq!((config.unixsocketperm, config.loglevel), (0o770, LogLevel::Warning));
    assert_eq!(config.maxmemory_clients, ClientMemoryLimit::Percent(5));
    let limits = config.client_output_buffer_limit;
    assert_eq!(limits.replica, OutputBufferLimit { hard_bytes: 2048, soft_bytes: 1000, soft_seconds: 3 });
    assert_eq!(limits.pubsub, Config::default().client_output_buffer_limit.pubsub);
    assert!(config.is_set("maxmemory") && !config.is_set("port"));
    assert_eq!(config.dir, std::env::current_dir().unwrap().display().to_string());
}

#[test]
fn values() {
    check("PORT\t1\n  Protected-Mode   NO  \nport 2", "port=2; protected-mode=no");
    check("maxmemory 1k\nhash-max-ziplist-value 1KB", "maxmemory=1000; hash-max-listpack-value=1024");
    check("maxmemory 3GB\nrepl-backlog-size 2m", "repl-backlog-size=2000000; maxmemory=3221225472");
    check("requirepass \"a b\\xff#\"\nlogfile ''", r"requirepass=a b\xff#; logfile=");
    check("bind \"\"", "bind=");
    check("bind \"* -::*\" fe80::1%eth0", "bind=* -::* fe80::1%eth0");
    check("hz 0", "hz=1");
    check("hz 9000", "hz=500");
    check("slaveof db 6379\nprimaryauth x", "replicaof=db 6379; masterauth=x");
    check("save 900 1\nsave 60 5 1 0", "save=900 1 60 5 1 0");
    check("save 900 1\nsave \"\"\nsave 1 2", "save=1 2");
}

#[test]
fn files_as_editors_save_them() {
    let expected = r"port=1; requirepass=\xc3\xa9";
    check("# a\r\nport 1\r\nrequirepass é\r\n", expected);
    check("# a\rport 1\rrequirepass é", expected);
    check("\u{feff}port 1\n\u{feff}requirepass é", expected);
    check(b"# caf\xe9's\nport 1\nrequirepass \xc3\xa9", expected);
    let utf16 = |bytes| "\u{feff}port 1\r\nrequirepass é".encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    check(utf16(u16::to_le_bytes as fn(u16) -> [u8; 2]), expected);
    check(utf16(u16::to_be_bytes), expected);
    let unreadable = "command line: can't read '$DIR/main.conf': it is";
    check(b"p\0o\0", &format!("{unreadable} not UTF-8, nor UTF-16 with a byte-order mark"));
    check(b"\xff\xfep\0o", &format!("{unreadable} marked as UTF-16, but is not valid UTF-16"));
}

#[test]
fn errors_say_where_and_why() {
    check("\r\n# a\r\nport 65536", r#"line 3: 'port "65536"': argument must be between 0 and 65535 inclusive"#);
    check("port 1 #a", r##"line 1: 'port "1" "#a"': wrong number of arguments (a comment needs a line of its own)"##);
    check("port \"\\x1b[2J\"", r#"line 1: 'port "\x1b[2J"': argument couldn't be parsed into an integer"#);
    check("appendonly maybe", r#"line 1: 'appendonly "maybe"': argument must be 'yes' or 'no'"#);
    check("save 900", r#"line 1: 'save "900"': Invalid save parameters"#);
    check("replicaof db x", r#"line 1: 'replicaof "db" "x"': Invalid primary port"#);
    check("unixsocketperm 8", r#"line 1: 'unixsocketperm "8"': argument couldn't be parsed as an octal number"#);
    check("dir /dev/null", r#"line 1: 'dir "/dev/null"': Not a directory"#);
    check(
        "maxmemroy 1",
        "line 1: 'maxmemroy': Bad directive or wrong number of arguments. The nearest known name is 'maxmemory'",
    );
}

#[test]
fn errors_keep_secrets() {
    let sandbox = Sandbox::with(&[]);
    let assert_silent = |arguments: &[&str], input| {
        let error = sandbox.start(arguments, input).err().unwrap();
        assert!(!error.contains("hunter2"), "{error}");
    };
    for line in [
        "requirepass hunter2 more",
        "requirepass \"hunter2",
        "requirepas hunter2",
        "requirepass=hunter2",
        "primaryauth a hunter2",
        "user app on >hunter2 hunter2",
        "user app on (>hunter2 +nothing)",
        "rename-command CONFI hunter2",
    ] {
        assert_silent(&["-"], line);
    }
    assert_silent(&["--port", "--requirepass", "hunter2"], "");
    assert_silent(&["--port", "--requirepass=hunter2"], "");
}

#[test]
fn security_directives_are_refused() {
    let refused = |line, feature| {
        format!("line 1: '{line}': keelkv does not support {feature} yet, and never ignores a security setting")
    };
    check("tls-auth-clients-user CN", &refused("tls-auth-clients-user \"CN\"", "users named by certificates"));

    check("loadmodule a.so", "line 1: 'loadmodule': keelkv loads no modules");
    check("tls-port 0\ntls-cluster NO", "tls-port=0; tls-cluster=no");
}

#[test]
fn bad_users_and_renamings() {
    check("user", "line 1: 'user': the user's name is missing");
    check("user a on frob", "line 1: 'user': Error in rule 2: Syntax error");
    check("user a (+get", "line 1: 'user': Error in rule 1: Unmatched parenthesis in acl selector");
    check("user a +gte", "line 1: 'user': Error in applying operation '+gte': Unknown command or category name in ACL");
    check("user a\nuser a", "line 2: 'user': Duplicate user 'a' found. A user can only be defined once");
    check("user a\naclfile b", "line 1: 'user': users can be in 'aclfile' or in 'user' lines, but not in both");
    check("rename-command GET set", "line 1: 'rename-command': Target command name already exists");
    check("rename-command GET a\nrename-command GET b", "line 2: 'rename-command': No such command in rename-command");
    check("rename-command GET", "line 1: 'rename-command': wrong number of arguments");
}

#[test]
fn includes_apply_in_place_and_from_dir() {
    check_files(
        &[
            ("main.conf", "port 1\ndir \"$DIR\"\ndir [d]\ninclude *.conf\ninclude none/*.conf\nhz 1"),
            ("[d]/2.conf", "port 3\nhz 3"),
            ("[d]/1.conf", "port 2\ninclude ../last"),
            ("[d]/.#1.conf", "an editor's lock file"),
            ("last", "timeout 4"),
        ],
        "port=3; timeout=4; dir=$DIR/[d]; hz=1",
    );
}

#[test]
fn bad_includes() {
    let main = ("main.conf", "include $DIR/a");
    check_files(&[main, ("a", "\nport")], "$DIR/a, line 2: 'port': wrong number of arguments");
    check_files(&[main, ("a", "include $DIR/main.conf")], "$DIR/a, line 1: '$DIR/main.conf' includes itself");
    check_files(&[main], "$DIR/main.conf, line 1: can't read '$DIR/a': No such file or directory (os error 2)");

    let sandbox = Sandbox::with(&[("main.conf", "include $DIR/1"), ("17", "")]);
    (1..=16).for_each(|depth| sandbox.write(&depth.to_string(), format!("include {}/{}", sandbox.root(), depth + 1)));
    assert_eq!(sandbox.outcome(sandbox.load()), "$DIR/16, line 1: includes are nested more than 16 deep");
    sandbox.write("16", "port 1");
    assert_eq!(sandbox.outcome(sandbox.load()), "port=1");
    File::create(sandbox.path("16")).unwrap().set_len(MAX_TOTAL_BYTES).unwrap();
    assert!(sandbox.outcome(sandbox.load()).ends_with("the configuration is larger than 16 MiB in all"));
}

#[test]
fn the_command_line() {
    check_arguments(&["$DIR/main.conf", "-", "--port", "3"], "port=3; timeout=2; hz=1; save=9 9");
    check_arguments(&["--port", "3", "-"], "port=3; timeout=2");
    check_arguments(&["$DIR/main.conf", "--save", "1", "2"], "port=1; timeout=1; hz=1; save=9 9 1 2");
    check_arguments(&["$DIR/main.conf", "--save"], "port=1; timeout=1; hz=1; save=");
    check_arguments(&["--save", "--port", "1"], "port=1; save=");
    check_arguments(&["--save", ""], "save=");
    check_arguments(&["--bind", "a", "-::1", "--port 6380"], "bind=a -::1; port=6380");
    check_arguments(&["--requirepass", "--a b", "--logfile", "-"], "requirepass=--a b; logfile=-");
    check_arguments(&["--requirepass=a=b c", "--logfile="], "requirepass=a=b c; logfile=");
    check_arguments(&["--port"], "command line: 'port': wrong number of arguments");
    check_arguments(&["-p", "1"], "command line: expected --directive, but found '-p'");
    check_arguments(&["--"], "command line: expected --directive, but found '--'");
    check_arguments(&["--sentinel", "myid", "?"], "command line: 'sentinel': invalid value for 'myid'");
}

#[test]
fn the_path_of_the_file_is_made_absolute() {
    let sandbox = Sandbox::with(&[("main.conf", "")]);
    let to_root = "../".repeat(std::env::current_dir().unwrap().components().count());
    let config = Config::load([OsString::from(format!("{to_root}{}/main.conf", sandbox.root()))]).unwrap();
    assert!(config.file().unwrap().is_absolute());
    assert_eq!(config.file().unwrap().canonicalize().unwrap(), sandbox.path("main.conf"));
}

#[test]
fn a_proxy_needs_seeds_and_takes_no_users() {
    let start = |arguments: &str| Sandbox::with(&[]).start(&arguments.split(' ').collect::<Vec<_>>(), "");
    let config = start("--proxy --proxy-seed a.local:1 [::1]:2 --proxy-seed 10.0.0.1:3").unwrap();
    assert!(config.is_proxy());
    assert_eq!(config.proxy_seed, [("a.local".to_owned(), 1), ("::1".to_owned(), 2), ("10.0.0.1".to_owned(), 3)]);
    for (arguments, cause) in [
        ("--proxy", "a proxy needs --proxy-seed"),
        ("--proxy-seed a:1", "add --proxy"),
        ("--proxy --proxy-seed a", "each must be HOST:PORT"),
        ("--proxy --proxy-seed ::1:2", "each must be HOST:PORT"),
        ("--proxy --sentinel --proxy-seed a:1", "cannot be combined"),
        ("--proxy --cluster-enabled yes --proxy-seed a:1", "leave out 'cluster-enabled'"),
        ("--proxy --proxy-seed a:1 --requirepass x", "give this to the cluster's nodes"),
        ("--proxy --proxy-seed a:1 --user x on", "give this to the cluster's nodes"),
    ] {
        assert!(start(arguments).is_err_and(|error| error.to_string().contains(cause)), "{arguments}");
    }
}
