//! RDB files that old releases of Redis wrote.

use std::fs;
use std::process::Command;

use crate::support::data::Data;
use crate::support::{Folder, KEELKV, Server};
use crate::{Program, peers};

#[test]
#[ignore = "needs a folder of RDB files, named by KEELKV_RDB_SAMPLES, and KEELKV_PEERS"]
fn old_files_load_as_in_a_peer_or_are_refused_by_name() {
    let samples = std::env::var_os("KEELKV_RDB_SAMPLES").expect("KEELKV_RDB_SAMPLES names a folder");
    let paths = fs::read_dir(samples).unwrap().map(|file| file.unwrap().path());
    let paths: Vec<_> = paths.filter(|path| path.extension().is_some_and(|extension| extension == "rdb")).collect();
    assert!(!paths.is_empty());
    let peer = &peers()[0];
    for path in paths {
        let (name, bytes) = (path.file_name().unwrap().to_str().unwrap(), fs::read(&path).unwrap());
        let folder = Folder::with_files([("dump.rdb", &bytes)]);

        let missing = Some("module").filter(|feature| name.contains(feature));
        let checked = Command::new(KEELKV).arg("--check").arg(folder.path("dump.rdb")).output().unwrap();
        let complaint = String::from_utf8_lossy(&checked.stderr);
        assert_eq!(checked.status.success(), missing.is_none(), "{name}: {complaint}");
        if let Some(feature) = missing {
            assert_names(feature, &complaint);
            // With everything on that could write a file on the way out.
            assert_names(feature, &Server::refusal_in(&folder, &["--save", "1 0", "--appendonly", "yes"]));
        } else {
            let expected = Data::of(&peer.start(&folder, &[]));
            expected.assert_is_in(&Program::keelkv().start(&folder, &[]), name);
        }
        assert!(folder.files() == [("dump.rdb".to_owned(), bytes)].into(), "{name}: the folder has changed");
    }
}

#[track_caller]
fn assert_names(feature: &str, complaint: &str) {
    let cause = complaint.split_once("it holds").map_or("", |(_, cause)| cause);
    assert!(cause.contains(feature), "{complaint}");
    if feature == "module" {
        // Every module's type has a name of nine characters.
        let name = cause.split_once("module ").and_then(|(_, rest)| rest.split_once(','));
        assert!(name.is_some_and(|(name, _)| name.len() == 9), "{complaint}");
    }
}
