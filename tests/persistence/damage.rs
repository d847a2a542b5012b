//! A torn tail is dropped. Anything else stops start-up, and changes no file.

use std::fs;

use crate::fixtures::*;
use crate::support::{Folder, Server};

/// 27 bytes.
const WHOLE: &str = "SET a 1";

#[track_caller]
fn assert_refused(folder: &Folder, flags: &[&str], complaint: &str) {
    folder.write("temp-1-dump.rdb", "may be all that is left");
    let files = folder.files();
    assert_contains(&Server::refusal_in(folder, flags), complaint);
    assert_eq!(folder.files(), files, "{complaint}");
}

fn torn_tails() -> [Vec<u8>; 4] {
    [b"*3\r\n$3\r\nSET\r\n$1\r\na\r\n$5\r\nab".into(), b"*".into(), resp("MULTI; INCR a; INCR a"), vec![0; 4096]]
}

#[test]
fn a_torn_tail_is_dropped_with_a_warning() {
    let base = rdb_after("");
    for tail in torn_tails() {
        let mut server = Server::start_in(&aof_of(&base, &[&[&resp(WHOLE)[..], &tail].concat()]), AOF_ON);
        assert_contains(&server.log(), &format!("{INCREMENT} was truncated"));
        assert_contains(&server.log(), &format!("Dropped its last {} bytes, from byte 27", tail.len()));
        assert_eq!(server.folder.read(&format!("{INCREMENT}.torn-at-27")), tail);
        server.client().check("INCR a -> 2");
        assert_eq!(server.folder.read(INCREMENT), resp("SET a 1; SELECT 0; INCR a"));
        assert_survives_a_kill(&mut server);
        assert!(!server.log().contains("truncated"));
    }
}

#[test]
fn a_torn_tail_is_refused_if_that_is_asked_for_or_more_follows() {
    let base = rdb_after("");
    for tail in torn_tails() {
        let torn = [resp(WHOLE), tail].concat();
        let complaint = format!("{INCREMENT}: at byte 27: Unexpected end of file");
        assert_refused(&aof_of(&base, &[&torn]), &aof_on_with(&["--aof-load-truncated", "no"]), &complaint);
        let complaint = format!("{INCREMENT}: at byte 27: the file is cut short, and it is not the last");
        assert_refused(&aof_of(&base, &[&torn, &resp(WHOLE)]), AOF_ON, &complaint);
    }
}

#[test]
fn a_bad_command_is_refused() {
    let base = rdb_after("");
    for (damage, cause) in [
        (b"garbage\r\n".to_vec(), "Bad file format reading the append only file: expected '*', got 'g'"),
        (vec![0; 100], "Bad file format reading the append only file: expected '*', got '\\x00'"),
        (b"*2\r\n$3\r\nDEL\r\n$9000\r\na\r\n".to_vec(), "Bad file format reading the append only file: a length runs"),
        (resp("EXEC"), "Bad file format reading the append only file: a transaction ends that has not begun"),
        (resp("SEX a 1"), "unknown command 'SEX'"),
        (resp("SET a"), "wrong number of arguments for 'set' command"),
        (resp("SHUTDOWN"), "'shutdown' has no place in a log"),
        (resp("LPUSH a x"), "'lpush' failed: WRONGTYPE"),
        (resp("SELECT 16"), "'select' failed: DB index is out of range"),
    ] {
        // The torn tail must stay too.
        let increment = [resp(WHOLE), damage, resp(WHOLE)].concat();
        let folder = aof_of(&base, &[&increment, b"*3\r\n"]);
        assert_refused(&folder, AOF_ON, &format!("{INCREMENT}: at byte 27: {cause}"));
    }
}

#[test]
fn a_bad_snapshot_is_refused_as_an_rdb_file_and_as_a_base() {
    let whole = rdb_after("SET key value -> OK");
    let (length, value_at) = (whole.len(), whole.windows(5).position(|bytes| bytes == b"value").unwrap());
    let with = |offset: usize, bytes: &[u8]| [&whole[..offset], bytes, &whole[offset + bytes.len()..]].concat();
    let type_at = value_at - b"\0\x03key\x05".len();
    for (file, offset, cause) in [
        (with(value_at, b"V"), length, "the checksum does not match the data"),
        (with(5, b"0099"), 9, "RDB version 99 is unknown to this release"),
        (with(5, b"oops"), 9, "this is not an RDB file"),
        (with(type_at, &[200]), type_at + 1, "type or opcode 200 is unknown"),
        (whole[..length - 9].to_vec(), length - 9, "the data ends too soon"),
    ] {
        let complaint = |name| format!("{name}: at byte {offset}: {cause}");
        assert_refused(&Folder::with_files([(RDB, &file)]), &[], &complaint(RDB));
        assert_refused(&Folder::with_files([(RDB, &file)]), AOF_ON, &complaint(RDB));
        assert_refused(&aof_of(&file, &[b""]), AOF_ON, &complaint(BASE));
    }
    assert_refused(&Folder::with_files([(RDB, "")]), &[], "dump.rdb: at byte 0: the data ends too soon");
}

#[test]
fn a_database_out_of_range_is_refused() {
    let file = rdb_after("SELECT 9 -> OK \n SET k v -> OK");
    let complaint = format!("{RDB}: before byte {}: it has keys in database 9, and 'databases' is only 9", file.len());
    assert_refused(&Folder::with_files([(RDB, file)]), &["--databases", "9"], &complaint);
}

#[test]
fn a_missing_file_or_a_bad_manifest_is_refused_though_there_is_an_rdb_file() {
    let base = rdb_after("SET k v -> OK");
    let whole = || {
        let folder = aof_of(&base, &[&resp(WHOLE)]);
        folder.write(RDB, &base);
        folder
    };
    for (name, cause) in [(BASE, "No such file"), (INCREMENT, "No such file"), (MANIFEST, "the manifest is missing")] {
        let folder = whole();
        fs::remove_file(folder.path(name)).unwrap();
        assert_refused(&folder, AOF_ON, &format!("{name}: {cause}"));
    }
    for (manifest, cause) in [("", "Found an empty AOF manifest"), ("# a\nfile b seq", "line 2: Invalid AOF manifest")]
    {
        let folder = whole();
        folder.write(MANIFEST, manifest);
        assert_refused(&folder, AOF_ON, &format!("{MANIFEST}: {cause}"));
    }
}

#[test]
fn a_damaged_single_file_stays_where_it_is() {
    let folder = Folder::with_files([("appendonly.aof", resp("SET a 1; SEX a 1"))]);
    assert_refused(&folder, AOF_ON, "appendonly.aof: at byte 27: unknown command 'SEX'");
}

#[test]
fn a_damaged_base_is_not_taken_for_a_torn_tail() {
    let base = rdb_after("SET key value -> OK");
    assert_refused(&aof_of(&vec![0; base.len()], &[b""]), AOF_ON, "this is not an RDB file");
    assert_refused(&aof_of(b"", &[b""]), AOF_ON, "the data ends too soon");
    let folder = Folder::with_files([
        ("appendonlydir/appendonly.aof.manifest", &b"file appendonly.aof.1.base.aof seq 1 type b\n"[..]),
        ("appendonlydir/appendonly.aof.1.base.aof", &resp("SET a 1; SET b 2")[..40]),
    ]);
    assert_refused(&folder, AOF_ON, "at byte 27: the AOF's base is cut short");
}

#[test]
fn a_damaged_exec_does_not_take_the_rest_of_the_file_with_it() {
    let folder = aof_of(&rdb_after(""), &[&resp("MULTI; SET a 1; EXEB; SET b 2")]);
    assert_refused(&folder, AOF_ON, "at byte 42: unknown command 'EXEB'");
}

#[test]
fn a_command_that_fails_is_skipped_if_that_is_asked_for() {
    let folder = aof_of(&rdb_after(""), &[&resp("SET a 1; LPUSH a x; INCR a")]);
    let server = Server::start_in(&folder, &aof_on_with(&["--aof-skip-failed-commands", "yes"]));
    assert_contains(&server.log(), "Skipping the AOF's command at byte 27: 'lpush' failed");
    server.client().check(r#"GET a -> "2""#);
}

#[test]
fn a_reload_that_fails_halfway_ends_the_server_before_it_can_save() {
    let mut server = Server::start(&[]);
    let mut client = server.client();
    client.check("DEBUG POPULATE 5000 -> OK\n SAVE -> OK");
    let cut = server.folder.read("dump.rdb")[..50_000].to_vec();
    server.folder.write("dump.rdb", &cut);
    client.check("DEBUG RELOAD NOSAVE -> (closed)");
    assert_eq!(server.wait().code(), Some(1));
    assert_eq!(server.folder.read("dump.rdb"), cut);
}
