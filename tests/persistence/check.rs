//! `keelkv --check`

use std::process::Command;

use crate::fixtures::*;
use crate::support::{Folder, KEELKV, Server};

const SMALL_RDB: &[u8] = b"REDIS0004\xfe\x02\xfd\x01\0\0\0\0\x01k\x01v\x02\x01s\x01\x01m\xff";
const SMALL_RDB_HOLDS: &str = "db2:keys=2,expires=1,set=1,string=1";

/// The report, or the complaint.
fn check(folder: &Folder, arguments: &str) -> Result<String, String> {
    let mut command = Command::new(KEELKV);
    let output = command.arg("--check").args(arguments.split_whitespace()).current_dir(folder.root()).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap().trim_end().to_owned();
    match output.status.code() {
        Some(0) => Ok(text(output.stdout)),
        Some(1) => Err(text(output.stderr)),
        _ => panic!("{output:?}"),
    }
}

#[test]
fn it_says_what_an_rdb_file_holds_or_where_it_is_damaged() {
    let folder = Folder::with_files([("whole", SMALL_RDB), ("cut", &SMALL_RDB[..20])]);
    assert_eq!(check(&folder, "whole"), Ok(format!("whole is a whole RDB file, of version 4\n{SMALL_RDB_HOLDS}")));
    assert_eq!(check(&folder, "cut"), Err("keelkv: cut: at byte 20: the data ends too soon".into()));
    assert_contains(&check(&folder, "absent").unwrap_err(), "absent: No such file");
    assert_eq!(check(&folder, ""), Err("keelkv: usage: keelkv --check FILE [--fix]".into()));
}

#[test]
fn it_reads_an_aof_from_its_folder_its_manifest_or_one_file() {
    let increment = [&b"#TS:0\r\n"[..], &resp("SELECT 0; INCR n"), b"#TS:60\r\n", &resp("incr n")].concat();
    let folder = aof_of(SMALL_RDB, &[&increment]);
    let commands = "commands:total=3,incr=2,select=1\ntimestamps:first=1970-01-01T00:00:00Z,last=1970-01-01T00:01:00Z";
    let of_increment = format!("{INCREMENT} is a whole AOF file\n{commands}");
    let of_all = format!("{BASE} is a whole RDB file, of version 4\n{SMALL_RDB_HOLDS}\n{of_increment}");
    assert_eq!(check(&folder, "appendonlydir"), Ok(of_all.clone()));
    assert_eq!(check(&folder, MANIFEST), Ok(of_all));
    assert_eq!(check(&folder, INCREMENT), Ok(of_increment));

    folder.write("single.aof", [SMALL_RDB, &increment].concat());
    let heading = "single.aof is a whole AOF file, with an RDB preamble of version 4";
    assert_eq!(check(&folder, "single.aof"), Ok(format!("{heading}\n{SMALL_RDB_HOLDS}\n{commands}")));
    assert_contains(&check(&folder, ".").unwrap_err(), "it has 0 AOF manifests, not one");
}

#[test]
fn fix_cuts_a_torn_tail_and_keeps_a_copy_each_time() {
    let (folder, whole) = (aof_of(SMALL_RDB, &[b""]), resp("SET a 1"));
    for (number, tail) in [(1, resp("MULTI; INCR a")), (2, b"*2\r\n$4".to_vec())] {
        let torn = [&whole[..], &tail].concat();
        folder.write(INCREMENT, &torn);
        let mut files = folder.files();
        let complaint = format!("{INCREMENT}: at byte 27: its last {} bytes are an unfinished command", tail.len());
        assert_contains(&check(&folder, "appendonlydir").unwrap_err(), &complaint);
        assert_eq!(folder.files(), files);

        let copy = format!("{INCREMENT}.before-fix-{number}");
        assert_contains(&check(&folder, "appendonlydir --fix").unwrap(), &copy);
        files.extend([(copy, torn), (INCREMENT.to_owned(), whole.clone())]);
        assert_eq!(folder.files(), files);
        assert!(check(&folder, "appendonlydir --fix").is_ok() && folder.files() == files);
    }
    Server::start_in(&folder, &aof_on_with(&["--aof-load-truncated", "no"])).client().check("GET a -> \"1\"");
}

#[test]
fn fix_leaves_other_damage_alone() {
    let whole = resp("SET a 1");
    for (folder, complaint) in [
        (aof_of(SMALL_RDB, &[&[&whole[..], b"?", &whole].concat()]), "incr.aof: at byte 27: Bad file format"),
        (aof_of(SMALL_RDB, &[&resp("SET a 1; SEX a 1; MULTI")]), "incr.aof: at byte 27: unknown command 'SEX'"),
        (aof_of(SMALL_RDB, &[&whole[..20], &whole]), "1.incr.aof: at byte 0: the file is cut short"),
        (aof_of(&SMALL_RDB[..20], &[b""]), "base.rdb: at byte 20: the data ends too soon"),
    ] {
        let files = folder.files();
        assert_contains(&check(&folder, "appendonlydir --fix").unwrap_err(), complaint);
        assert_eq!(folder.files(), files);
    }
}

#[test]
fn fix_does_not_cut_a_file_that_a_server_is_writing() {
    let server = Server::start(AOF_ON);
    assert!(check(&server.folder, "appendonlydir").is_ok());
    server.folder.write(INCREMENT, "*3\r\n");
    let files = server.folder.files();
    assert_contains(&check(&server.folder, "appendonlydir --fix").unwrap_err(), "another process is writing it");
    assert_eq!(server.folder.files(), files);
}
