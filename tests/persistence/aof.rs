//! The AOF's files: creating, rewriting, upgrading and choosing them.

use std::time::{SystemTime, UNIX_EPOCH};

use crate::fixtures::*;
use crate::support::{Folder, Server, eventually};

const REWRITE: &str = "BGREWRITEAOF -> Background append only file rewriting started";

fn text_of(server: &Server, name: &str) -> String {
    String::from_utf8_lossy(&server.folder.read(name)).into_owned()
}

#[test]
fn a_new_aof_has_a_manifest_a_base_and_an_increment_that_restarts_add_to() {
    let mut server = Server::start(AOF_ON);
    server.client().check("SELECT 3 -> OK \n SET a 1 -> OK");
    server.restart();
    server.client().check("SET b 2 -> OK");
    assert_eq!(server.folder.names(), [BASE, INCREMENT, MANIFEST]);
    assert_eq!(
        text_of(&server, MANIFEST),
        "file appendonly.aof.1.base.rdb seq 1 type b\nfile appendonly.aof.1.incr.aof seq 1 type i\n"
    );
    assert_eq!(server.folder.read(INCREMENT), resp("SELECT 3; SET a 1; SELECT 0; SET b 2"));
    let [base_bytes, increment_bytes] = [BASE, INCREMENT].map(|name| server.folder.read(name).len());
    let sizes = format!("aof_base_size:{base_bytes} aof_current_size:{}", base_bytes + increment_bytes);
    assert_info(&mut server.client(), &format!("aof_enabled:1 aof_last_write_status:ok {sizes}"));
}

#[test]
fn the_names_can_be_chosen() {
    let mut server = Server::start(&aof_on_with(&["--appenddirname", "logs", "--appendfilename", "my log"]));
    server.client().check("SET k v -> OK");
    assert_eq!(server.folder.names(), ["logs/my log.1.base.rdb", "logs/my log.1.incr.aof", "logs/my log.manifest"]);
    assert_contains(&text_of(&server, "logs/my log.manifest"), "file \"my log.1.incr.aof\" seq 1 type i\n");
    assert_survives_a_kill(&mut server);
}

#[test]
fn a_rewrite_replaces_the_files_in_either_format_and_keeps_the_writes_meanwhile() {
    for (preamble, extension, start) in [("yes", "rdb", "REDIS0011"), ("no", "aof", "*2\r\n$6\r\nSELECT")] {
        let mut server = Server::start(&aof_on_with(&["--aof-use-rdb-preamble", preamble]));
        let mut client = server.client();
        fill(&mut client);
        let deadline = client.call("PEXPIRETIME hash:700");
        client.hold_snapshots();
        client.check(&format!("{REWRITE} \n INCR n -> 1 \n BGREWRITEAOF -> -ERR Background append only file..."));
        assert_info(&mut client, "aof_rewrite_in_progress:1");
        client.finish_snapshots();
        client.check("INCR n -> 2");

        let base = format!("appendonlydir/appendonly.aof.2.base.{extension}");
        let increment = "appendonlydir/appendonly.aof.2.incr.aof";
        assert_eq!(server.folder.names(), [&base, increment, MANIFEST]);
        assert!(text_of(&server, &base).starts_with(start));
        assert_eq!(server.folder.read(increment), resp("SELECT 0; INCR n; INCR n"));
        assert_survives_a_kill(&mut server);
        server.client().check(&format!("PEXPIRETIME hash:700 -> {deadline}"));
    }
}

#[test]
fn rewrites_that_are_killed_lose_nothing_and_the_next_clears_up() {
    let mut server = Server::start(AOF_ON);
    for round in 1..=3 {
        let mut client = server.client();
        client.hold_snapshots();
        client.check(&format!("INCR before -> {round} \n {REWRITE} \n INCR during -> {round}"));
        assert_survives_a_kill(&mut server);
    }
    assert_eq!(text_of(&server, MANIFEST).matches("type i").count(), 4);
    server.client().check(REWRITE);
    server.client().await_snapshots();
    assert_eq!(server.folder.names().len(), 3);
    assert_survives_a_kill(&mut server);
}

#[test]
fn a_rewrite_is_scheduled_behind_a_save_or_a_transaction() {
    let mut server = Server::start(AOF_ON);
    let mut client = server.client();
    client.check("MULTI -> OK \n INCR n -> QUEUED \n BGREWRITEAOF -> QUEUED \n INCR n -> QUEUED");
    client.check("EXEC -> [1, Background append only file rewriting scheduled, 2]");
    client.await_snapshots();
    client.hold_snapshots();
    client.check("BGSAVE -> Background... \n BGREWRITEAOF -> Background append only file rewriting scheduled");
    assert_info(&mut client, "aof_rewrite_scheduled:1 aof_rewrite_in_progress:0");
    client.finish_snapshots();
    assert_contains(&text_of(&server, MANIFEST), "appendonly.aof.3.base.rdb");
    assert_survives_a_kill(&mut server);
}

#[test]
fn growth_past_both_thresholds_starts_a_rewrite() {
    let mut server = Server::start(&aof_on_with(&["--auto-aof-rewrite-min-size", "50kb"]));
    let mut client = server.client();
    client.check("CONFIG SET rdbcompression no -> OK \n CONFIG RESETSTAT -> OK");
    let value = "v".repeat(10_000);
    let mut write = |keys: std::ops::Range<usize>, rewrites: i64| {
        keys.for_each(|key| client.check(&format!("SET {key} {value} -> OK")));
        // Longer than a tick, in which one that was due would begin.
        client.let_pass_ms(120);
        client.await_snapshots();
        client.await_info("aof_rewrites", rewrites);
    };
    write(0..5, 0);
    write(5..6, 1);
    write(0..5, 1);
    write(0..2, 2);
    assert_survives_a_kill(&mut server);
}

#[test]
fn it_can_be_turned_on_and_off_while_running() {
    let mut server = Server::start(&["--save", ""]);
    let mut client = server.client();
    fill(&mut client);
    client.hold_snapshots();
    client.check("CONFIG SET appendonly yes -> OK \n INCR n -> 1");
    assert_info(&mut client, "aof_enabled:1 aof_starting:1 aof_rewrite_in_progress:1");
    client.finish_snapshots();
    client.check("INCR n -> 2 \n CONFIG SET appendonly no -> OK");
    let (files, logged) = (server.folder.files(), digest(&server));
    client.check("INCR n -> 3");
    assert_eq!(server.folder.files(), files);

    // Until the new base is whole, the old AOF is what a restart finds.
    client.hold_snapshots();
    client.check("CONFIG SET appendonly yes -> OK \n INCR n -> 4");
    eventually("the rewrite has its files", || temporary_files(&server.folder).len() == 2);
    server.restart_with(AOF_ON);
    assert_eq!((digest(&server), server.folder.files()), (logged, files));

    let mut client = server.client();
    client.check("CONFIG SET appendonly no -> OK \n INCR n -> 3 \n CONFIG SET appendonly yes -> OK \n INCR n -> 4");
    client.await_snapshots();
    assert_survives_a_kill(&mut server);
}

#[test]
fn turning_it_on_or_off_in_a_transaction_does_not_split_that() {
    for (before, switches) in [("no", &["yes"][..]), ("yes", &["no"]), ("yes", &["no", "yes"])] {
        let mut server = Server::start(&["--appendonly", before, "--save", ""]);
        let mut client = server.client();
        client.check("MULTI -> OK \n INCR n -> QUEUED");
        for switch in switches {
            client.check(&format!("CONFIG SET appendonly {switch} -> QUEUED \n INCR n -> QUEUED"));
        }
        client.check("EXEC -> [1, OK, 2...");
        client.await_snapshots();
        server.restart_with(AOF_ON);
        server.client().check(&format!("GET n -> \"{}\"", 1 + switches.len()));
    }
}

#[test]
fn a_rewrite_with_the_aof_off_writes_a_base_and_logs_nothing_after() {
    let mut server = Server::start(&["--save", ""]);
    let mut client = server.client();
    client.check(&format!("INCR n -> 1 \n {REWRITE} \n INCR n -> 2"));
    client.await_snapshots();
    assert_eq!(server.folder.names(), [BASE, MANIFEST]);
    server.restart_with(AOF_ON);
    server.client().check("INCR n -> 2");
    assert_survives_a_kill(&mut server);
}

#[test]
fn a_key_outlives_a_passed_deadline_that_the_log_goes_on_to_change() {
    // Version 4 has no checksum. Both keys were due at the first millisecond of 1970.
    let base = b"REDIS0004\xfc\x01\0\0\0\0\0\0\0\0\x05saved\x011\xfc\x01\0\0\0\0\0\0\0\0\x04left\x011\xff";
    let increment = resp(
        "PERSIST saved; SET extended 1 PXAT 1000; INCR extended; PEXPIREAT extended 9999999999000; \
         RPUSH persisted a; PEXPIREAT persisted 1000; RPUSH persisted b; PERSIST persisted; \
         SET expired 1 PXAT 1000; INCR expired",
    );
    let mut server = Server::start_in(&aof_of(base, &[&increment]), AOF_ON);
    server.client().check(
        r#"
        MGET saved extended left expired  -> ["1", "2", nil, nil]
        LRANGE persisted 0 -1             -> ["a", "b"]
        INCR expired                      -> 1
        "#,
    );
    assert_survives_a_kill(&mut server);
}

#[test]
fn timestamps_come_before_the_commands_of_their_second() {
    let now = || SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
    let mut server = Server::start(&aof_on_with(&["--aof-timestamp-enabled", "yes"]));
    let (mut client, began_at) = (server.client(), now());
    (1..=20).for_each(|count| client.check(&format!("INCR n -> {count}")));
    let text = text_of(&server, INCREMENT);
    let stamps: Vec<u64> = text.lines().filter_map(|line| line.strip_prefix("#TS:")?.parse().ok()).collect();
    assert!(text.starts_with("#TS:") && stamps.is_sorted_by(|earlier, later| earlier < later), "{text}");
    assert!(stamps.iter().all(|stamp| (began_at - 1..=now() + 1).contains(stamp)), "{text}");
    assert_survives_a_kill(&mut server);
}

#[test]
fn a_single_file_moves_into_the_folder_even_if_that_was_interrupted() {
    let commands = resp("SELECT 0; INCR n");
    let with_preamble = [rdb_after("SET n 10 -> OK"), commands.clone()].concat();
    let manifest = "file appendonly.aof seq 1 type b\n";
    for (file, count) in [(commands, 1), (with_preamble, 11)] {
        for files in [
            &[("appendonly.aof", &file[..])][..],
            &[("appendonly.aof", &file), (MANIFEST, manifest.as_bytes())],
            &[("appendonlydir/appendonly.aof", &file), (MANIFEST, manifest.as_bytes())],
        ] {
            let mut server = Server::start_in(&Folder::with_files(files.iter().copied()), AOF_ON);
            server.client().check(&format!("INCR n -> {}", count + 1));
            assert_eq!(server.folder.names(), ["appendonlydir/appendonly.aof", INCREMENT, MANIFEST]);
            assert_eq!(server.folder.read("appendonlydir/appendonly.aof"), file);
            assert_survives_a_kill(&mut server);
        }
    }
}

#[test]
fn the_aof_wins_over_the_rdb_file_only_when_it_is_on() {
    let folder = aof_of(&rdb_after(""), &[&resp("SET from aof")]);
    folder.write(RDB, rdb_after("MSET from rdb only-there 1 -> OK"));
    Server::start_in(&folder, AOF_ON).client().check("MGET from only-there -> [\"aof\", nil]");
    Server::start_in(&folder, &[]).client().check("MGET from only-there -> [\"rdb\", \"1\"]");
}

#[test]
fn with_only_an_rdb_file_the_first_aof_is_made_from_that() {
    let folder = Folder::with_files([(RDB, rdb_after("SET n 10 -> OK"))]);
    let mut server = Server::start_in(&folder, AOF_ON);
    server.client().check("INCR n -> 11");
    std::fs::remove_file(folder.path(RDB)).unwrap();
    assert_survives_a_kill(&mut server);
}

#[test]
fn debug_loadaof_replaces_the_data_with_its_replay() {
    let mut server = Server::start(AOF_ON);
    let mut client = server.client();
    client.check("INCR n -> 1 \n DEBUG POPULATE 5 -> OK \n DEBUG LOADAOF -> OK \n DBSIZE -> 6 \n INCR n -> 2");
    assert_survives_a_kill(&mut server);
}

#[test]
fn a_second_server_on_the_same_aof_is_refused() {
    let mut server = Server::start(AOF_ON);
    let mut client = server.client();
    for count in 1..=2 {
        client.check(&format!("INCR n -> {count}"));
        let files = server.folder.files();
        let refusal = Server::refusal_in(&server.folder, AOF_ON);
        assert_contains(&refusal, &format!("appendonly.aof.{count}.incr.aof: another process is writing it"));
        assert_eq!(server.folder.files(), files);
        client.check(REWRITE);
        client.await_snapshots();
    }
    assert_survives_a_kill(&mut server);
}

#[test]
fn a_second_server_cannot_rewrite_the_firsts_aof() {
    let mut server = Server::start(AOF_ON);
    for (count, request) in [(1, "CONFIG SET appendonly yes"), (2, "BGREWRITEAOF")] {
        let (files, second) = (server.folder.files(), Server::start_in(&server.folder, &["--save", ""]));
        let mut client = second.client();
        client.call(request);
        eventually("the rewrite ends", || client.info("aof_last_rewrite_time_sec").number() >= 0);
        assert_contains(&second.log(), "another process is writing it");
        assert_eq!(server.folder.files(), files);
        server.client().check(&format!("INCR n -> {count}"));
    }
    assert_survives_a_kill(&mut server);
}

#[test]
fn a_server_does_not_take_its_own_last_sync_for_a_second_server() {
    let mut server = Server::start(AOF_ON);
    let mut client = server.client();
    for _ in 0..10 {
        client.pipeline(["INCR n", "CONFIG SET appendonly no", "CONFIG SET appendonly yes"].map(String::from));
        client.await_snapshots();
        assert!(!server.log().contains("Cannot"));
    }
    assert_survives_a_kill(&mut server);
}

#[test]
fn dir_can_change_only_while_the_aof_is_off() {
    let (server, elsewhere) = (Server::start(&aof_on_with(&["--enable-protected-configs", "yes"])), Folder::new());
    let (mut client, change) = (server.client(), format!("CONFIG SET dir {}", elsewhere.root().display()));
    client.check("SET k v -> OK");
    assert_contains(&client.call(&change).text(), "it can't change while data is loading or the AOF is in use");
    client.check("CONFIG SET appendonly no -> OK");
    let files = server.folder.files();
    client.check(&format!("{change} -> OK \n SAVE -> OK \n CONFIG SET appendonly yes -> OK"));
    client.await_snapshots();
    assert_eq!(elsewhere.names(), [BASE, INCREMENT, MANIFEST, RDB]);
    assert_eq!(server.folder.files(), files);
}

#[test]
fn an_aof_whose_folder_is_removed_is_written_again() {
    for stops_at_once in [true, false] {
        let mut server = Server::start(AOF_ON);
        let mut client = server.client();
        client.check("SET key value -> OK");
        std::fs::remove_dir_all(server.path("appendonlydir")).unwrap();
        if stops_at_once {
            server.stop();
        } else {
            server.await_log("The AOF can be written again");
        }
        server.restart();
        server.client().check(r#"GET key -> "value""#);
    }
}

#[test]
fn what_depends_on_settings_or_on_a_trees_shape_replays_the_same() {
    let mut server = Server::start(&aof_on_with(&["--proto-max-bulk-len", "1mb"]));
    let mut client = server.client();
    client.pipeline((0..3000).map(|number| format!("ZADD z {} m{number}", number * 7919 % 1000)));
    client.pipeline((0..1500).map(|number| format!("ZADD z {} n{number}", number % 7)));
    client.call("BGREWRITEAOF");
    client.await_snapshots();
    client.pipeline(["ZRANGESTORE part z [m2 [m7 BYLEX", "ZREMRANGEBYLEX z [m3 [m6"].map(str::to_owned));
    client.check(
        "
        CONFIG SET proto-max-bulk-len 8mb  -> OK
        SETRANGE long 2000000 x            -> 2000001
        DEBUG POPULATE 10                  -> OK
        RENAME key:1 renamed               -> OK
        ",
    );
    assert_survives_a_kill(&mut server);
}

#[test]
fn a_reload_from_another_file_starts_the_aof_again() {
    let mut server = Server::start(AOF_ON);
    let mut client = server.client();
    client.check("SET k 1 -> OK\n SAVE -> OK\n DEL k -> 1\n DEBUG RELOAD NOSAVE -> OK\n RENAME k j -> OK");
    client.await_snapshots();
    assert_survives_a_kill(&mut server);
}

#[test]
fn a_manifest_that_is_replaced_by_one_as_long_is_noticed() {
    let mut server = Server::start(AOF_ON);
    let mut client = server.client();
    client.check("SET key value -> OK");
    // Long enough for the server to have seen the manifest as it was.
    client.let_pass_ms(1200);
    let path = server.path("appendonlydir/appendonly.aof.manifest");
    std::fs::write(&path, std::fs::read_to_string(&path).unwrap().replace(".1.incr", ".7.incr")).unwrap();
    server.await_log("The AOF can be written again");
    assert_survives_a_kill(&mut server);
}
