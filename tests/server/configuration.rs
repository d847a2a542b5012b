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
    for line in ["tls-cluster yes", "loadmodule guard.so"] {
        let (_folder, file) = file_with(line);
        let (refusal, name) = (Server::refusal(&[&file]), line.split(' ').next().unwrap());
        assert!(refusal.contains(&format!("line 1: '{name}")), "{refusal}");
    }
    Server::start(&[]).client().check("CONFIG SET tls-cluster yes -> -ERR CONFIG SET failed...");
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
