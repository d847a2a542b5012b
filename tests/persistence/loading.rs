use crate::fixtures::*;
use crate::support::{Folder, Server, eventually};

/// A fifth of a second for each piece of the file, and many seconds in all.
const SLOWLY: [&str; 2] = ["--key-load-delay", "200"];

fn large_rdb() -> Vec<u8> {
    rdb_after("DEBUG POPULATE 100000 -> OK")
}

#[test]
fn clients_are_told_to_wait_and_can_see_progress() {
    let file = large_rdb();
    let server = Server::start_loading(&Folder::with_files([(RDB, &file)]), &SLOWLY);
    let mut client = server.client();
    client.check(
        r#"
        GET key:1              -> -LOADING...
        SET k v                -> -LOADING...
        PING                   -> -LOADING...
        BGSAVE                 -> -LOADING...
        DEBUG RELOAD           -> -LOADING...
        CONFIG SET dir .       -> -LOADING...
        MEMORY PURGE           -> OK
        SELECT 1               -> OK
        CONFIG GET appendonly  -> ["appendonly", "no"]
        "#,
    );
    assert_info(&mut client, &format!("loading:1 loading_total_bytes:{}", file.len()));
    let loaded_bytes = client.info("loading_loaded_bytes").number();
    eventually("more is loaded", || client.info("loading_loaded_bytes").number() > loaded_bytes);
    let percent: f64 = client.info("loading_loaded_perc").text().parse().unwrap();
    assert!(0.0 < percent && percent < 100.0 && client.info("loading_eta_seconds").number() > 0);
    server.await_log(&format!("% of {} bytes", file.len()));
    assert!(!server.log().contains("Ready to accept connections"));
}

#[test]
fn a_client_that_came_early_is_served_once_all_is_loaded() {
    let folder = aof_of(&rdb_after("DEBUG POPULATE 2000 -> OK"), &[&resp("SET last 1")]);
    let server = Server::start_loading(&folder, &aof_on_with(&SLOWLY));
    let mut client = server.client();
    eventually("the load ends", || !client.call("PING").text().starts_with("-LOADING"));
    client.check("DBSIZE -> 2001");
    assert_info(&mut client, "loading:0");
    assert_contains(&server.log(), "DB loaded from append only file: 2001 keys");
}

#[test]
fn stopping_meanwhile_leaves_the_files_as_they_were() {
    let file = large_rdb();
    let torn = [&resp("SET k v")[..], b"*3\r\n"].concat();
    for (folder, appendonly) in [
        (Folder::with_files([(RDB, &file)]), "no"),
        (Folder::with_files([(RDB, &file)]), "yes"),
        (Folder::with_files([("appendonly.aof", &file)]), "yes"),
        (aof_of(&file, &[&torn]), "yes"),
    ] {
        let (files, flags) = (folder.files(), [&SLOWLY[..], &["--appendonly", appendonly]].concat());
        Server::start_loading(&folder, &flags).stop();
        let mut server = Server::start_loading(&folder, &flags);
        let mut client = server.client();
        eventually("some keys are loaded", || client.info("rdb_last_load_keys_loaded").number() > 0);
        client.check("SHUTDOWN SAVE -> (closed)");
        assert_eq!(server.wait().code(), Some(0));
        assert!(folder.files() == files, "{:?} became {:?}", files.keys(), folder.names());
    }
}

#[test]
fn a_start_that_ends_while_writing_the_first_aof_loses_nothing() {
    let folder = Folder::with_files([(RDB, rdb_after("SET k v -> OK"))]);
    for end in [Server::stop, Server::kill] {
        let mut server = Server::start_loading(&folder, &aof_on_with(&["--rdb-key-save-delay", "2000000000"]));
        eventually("the rewrite has its files", || temporary_files(&folder).len() == 2);
        end(&mut server);
    }
    Server::start_in(&folder, AOF_ON).client().check("GET k -> \"v\"");
    assert_eq!(folder.names(), [BASE, INCREMENT, MANIFEST, RDB]);
}
