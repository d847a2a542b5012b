use std::fs;

use tempfile::TempDir;

use crate::support::Server;

/// The file lasts as long as the folder.
fn file_with(text: &str) -> (TempDir, String) {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("redis.conf");
    fs::write(&path, text).unwrap();
    (folder, path.display().to_string())
}

#[test]
fn a_file_from_windows_loads_and_flags_override_it() {
    let (_folder, file) = file_with("\u{feff}MaxMemory 1GB\r\n# A comment\r\n\r\nrequirepass \"a b\"\r\nhz 20\r\n");
    Server::start(&[&file, "--hz", "30"]).client().check(
        r#"
        AUTH "a b"            -> OK
        CONFIG GET maxmemory  -> ["maxmemory", "1073741824"]
        CONFIG GET hz         -> ["hz", "30"]
        "#,
    );
}

#[test]
fn every_directive_is_listed_in_order_and_loads_as_it_is_written() {
    let (_folder, file) = file_with("hz 20\n");
    let mut server = Server::start(&[&file]);
    let settings = |server: &Server| {
        let mut settings = server.client().call("CONFIG GET *").texts().as_chunks::<2>().0.to_vec();
        settings.retain(|[name, _]| name != "port");
        settings
    };
    let before = settings(&server);
    assert!(before.is_sorted());
    server.client().check("DEBUG CONFIG-REWRITE-FORCE-ALL -> OK");
    assert!(fs::read_to_string(&file).unwrap().contains("\nmaxmemory-samples 5\n"));
    server.restart();
    assert_eq!(settings(&server), before);
}

#[test]
fn shutdown_options_read_the_same_in_any_order() {
    let server = Server::start(&["--shutdown-on-sigint", "force", "NOW", "nosave", "now"]);
    server.client().check(r#"CONFIG GET shutdown-on-sigint -> ["shutdown-on-sigint", "nosave now force"]"#);
}

#[test]
fn an_unknown_directive_is_reported_with_its_place_and_the_nearest_name() {
    let (_folder, file) = file_with("# A comment\nhz 20\nrequirepas hunter2\n");
    let refusal = Server::refusal(&[&file]);
    assert!(refusal.contains(&format!("{file}, line 3")) && refusal.contains("'requirepass'"), "{refusal}");
    assert!(!refusal.contains("hunter2"), "{refusal}");
}

#[test]
fn a_bad_value_is_reported_in_the_included_file_that_has_it() {
    let (_inner_folder, inner) = file_with("hz 20\nmaxmemory lots\n");
    let (_outer_folder, outer) = file_with(&format!("include \"{inner}\"\n"));
    let refusal = Server::refusal(&[&outer]);
    assert!(refusal.contains(&format!("{inner}, line 2")) && refusal.contains("lots"), "{refusal}");
}

#[test]
fn a_directive_that_does_not_apply_is_accepted_and_logged_once() {
    let (_folder, file) = file_with("activerehashing no\nactiverehashing no\n");
    let server = Server::start(&[&file]);
    server.client().check("CONFIG SET activerehashing no -> OK");
    assert_eq!(server.log().matches("activerehashing").count(), 1, "{}", server.log());
}

#[test]
fn a_security_directive_that_would_do_nothing_is_refused() {
    for line in ["tls-auth-clients-user CN", "loadmodule guard.so"] {
        let (_folder, file) = file_with(line);
        let (refusal, name) = (Server::refusal(&[&file]), line.split(' ').next().unwrap());
        assert!(refusal.contains(&format!("line 1: '{name}")), "{refusal}");
    }
    Server::start(&[]).client().check("CONFIG SET tls-auth-clients-user CN -> -ERR CONFIG SET failed...");
}

#[test]
fn a_rewritten_file_keeps_its_comments_and_restores_the_changes() {
    let (_folder, file) = file_with("# Tuned for the cache\nhash-max-ziplist-entries 7\nhz 20\n");
    // The file will name this server's folder, so that must last.
    let first = Server::start(&[&file]);
    first.client().check(
        r#"
        CONFIG SET hash-max-listpack-entries 9 requirepass "a \"b\"\n"  -> OK
        CONFIG REWRITE                                                  -> OK
        "#,
    );
    assert!(fs::read_to_string(&file).unwrap().starts_with("# Tuned for the cache\n"));
    Server::start(&[&file]).client().check(
        r#"
        AUTH "a \"b\"\n"                      -> OK
        CONFIG GET hash-max-listpack-entries  -> ["hash-max-listpack-entries", "9"]
        CONFIG GET hz                         -> ["hz", "20"]
        "#,
    );
}

#[test]
fn unset_brings_back_defaults_and_they_take_effect() {
    let server = Server::start(&["--requirepass", "secret", "--hash-max-listpack-entries", "1", "--save", "1 1"]);
    server.client().check(
        r#"
        AUTH secret                                             -> OK
        CONFIG UNSET RequirePass hash-max-ziplist-entries save  -> OK
        CONFIG UNSET save                                       -> OK
        "#,
    );
    server.client().check(
        r#"
        CONFIG GET save    -> ["save", "3600 1 300 100 60 10000"]
        HSET h a 1 b 2     -> 2
        OBJECT ENCODING h  -> "listpack"
        "#,
    );
}

#[test]
fn unset_undoes_any_set() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let before = client.call("CONFIG GET *");
    let changes = [
        ("maxmemory", "10mb"),
        ("maxmemory-clients", "5%"),
        ("client-output-buffer-limit", "'normal 1mb 1mb 1 replica 1mb 1mb 1 pubsub 1mb 1mb 1'"),
        ("notify-keyspace-events", "KEA"),
        ("shutdown-on-sigterm", "failover"),
        ("appendonly", "yes"),
        ("activerehashing", "no"),
    ];
    changes.iter().for_each(|(name, value)| client.check(&format!("CONFIG SET {name} {value} -> OK")));
    client.check(&format!("CONFIG UNSET {} -> OK", changes.map(|(name, _)| name).join(" ")));
    assert_eq!(client.call("CONFIG GET *"), before);
    client.await_info("aof_enabled", 0);
}

#[test]
fn an_unset_that_fails_changes_nothing() {
    Server::start(&["--hz", "20"]).client().check(
        r#"
        CONFIG UNSET                -> -ERR wrong number of arguments for 'config|unset' command
        CONFIG UNSET hz nonsense    -> -ERR Unknown option or number of arguments for CONFIG SET - 'nonsense'
        CONFIG UNSET hz databases   -> -ERR CONFIG SET failed (possibly related to argument 'databases') - can't set immutable config
        CONFIG UNSET hz dbfilename  -> -ERR CONFIG SET failed (possibly related to argument 'dbfilename') - can't set protected config
        CONFIG UNSET hz HZ          -> -ERR CONFIG SET failed (possibly related to argument 'HZ') - duplicate parameter
        CONFIG GET hz               -> ["hz", "20"]
        "#,
    );
}

#[test]
fn a_user_that_may_not_set_may_not_unset() {
    Server::start(&["--hz", "20"]).client().check(
        r#"
        ACL SETUSER default -config|set  -> OK
        CONFIG UNSET hz                  -> -NOPERM User default has no permissions to run the 'config|set' command
        CONFIG GET hz                    -> ["hz", "20"]
        "#,
    );
}

#[test]
fn a_rewrite_after_unset_drops_the_line_and_overrides_an_included_one() {
    let (_inner_folder, inner) = file_with("maxmemory-samples 9\n");
    let (_outer_folder, outer) = file_with(&format!("hz 20\ninclude \"{inner}\"\n"));
    let mut server = Server::start(&[&outer]);
    server.client().check("CONFIG UNSET hz maxmemory-samples -> OK\nCONFIG REWRITE -> OK\nCONFIG REWRITE -> OK");
    assert!(!fs::read_to_string(&outer).unwrap().contains("hz "));
    server.restart();
    server.client().check(r#"CONFIG GET hz maxmemory-samples -> ["hz", "10", "maxmemory-samples", "5"]"#);
}
