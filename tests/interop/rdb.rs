//! RDB files.

use crate::support::data::Data;
use crate::support::workload::Workload;
use crate::support::{Folder, Server};
use crate::{directions, fill_databases, peers};

/// The file that `save` writes must hold the data as it was before, in each direction.
fn check(flags: &[&str], save: impl Fn(&Server)) {
    for (writer, reader) in directions() {
        let folder = Folder::new();
        let source = writer.start(&folder, flags);
        fill_databases(&source);
        let data = Data::of(&source);
        save(&source);
        reader.check_file("rdb", &folder.path("dump.rdb"));
        data.assert_is_in(&reader.start(&folder, &[]), &format!("from {} to {}", writer.name, reader.name));
    }
}

fn save(server: &Server) {
    server.client().check("SAVE -> OK");
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn a_saved_file_loads_in_the_other_server() {
    check(&["--maxmemory-policy", "allkeys-lru"], save);
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn so_does_one_with_frequencies_and_without_compression_or_a_checksum() {
    check(&["--maxmemory-policy", "allkeys-lfu", "--rdbcompression", "no", "--rdbchecksum", "no"], save);
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn a_backups_snapshot_loads_in_the_other_server() {
    let store = Folder::new();
    let source = Server::start(&["--backup-url", &format!("file://{}", store.root().display())]);
    fill_databases(&source);
    let data = Data::of(&source);
    source.client().call("BACKUP CREATE");
    source.await_log("is complete");
    let snapshot = store.read(store.names().iter().find(|name| name.ends_with(".rdb")).unwrap());
    for peer in peers().into_iter().filter(|peer| peer.reads_ours()) {
        data.assert_is_in(&peer.start(&Folder::with_files([("dump.rdb", &snapshot)]), &[]), &peer.name);
    }
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn scores_of_every_size_have_the_same_digest() {
    for (writer, reader) in directions() {
        let folder = Folder::new();
        let source = writer.start(&folder, &[]);
        let scores = (-25..23).flat_map(|power| ["1", "-1.5", "123456789"].map(|digits| format!("{digits}e{power}")));
        let scores = scores.chain(["0", "inf", "-inf", "4611686018427387904"].map(str::to_owned));
        source.client().pipeline(scores.map(|score| format!("ZADD {score} {score} member")));
        save(&source);
        Data::of(&source)
            .assert_is_in(&reader.start(&folder, &[]), &format!("from {} to {}", writer.name, reader.name));
    }
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn a_background_save_has_none_of_the_writes_that_ran_beside_it() {
    check(&["--rdb-key-save-delay", "500"], |server| {
        let mut client = server.client();
        // In one batch with the order, these run before the save can get far.
        let writes = [0, 3, 15].into_iter().flat_map(|database| {
            [
                &format!("SELECT {database}"),
                "LPOP list:many 700",
                "HSET hash:many member:7 changed",
                "SPOP set:many 100",
                "ZINCRBY zset:many 1 member:7",
                "APPEND string:words:7 more",
                "PERSIST hash:few",
                "EXPIRE set:few 1000",
                "RENAME zset:few zset:numbers",
                "UNLINK list:words",
                "MOVE set:words 7",
                "SWAPDB 0 15",
            ]
            .map(str::to_owned)
        });
        let replies = client.pipeline(["BGSAVE".to_owned()].into_iter().chain(writes));
        assert_eq!(replies[0].text(), "Background saving started");
        let mut workload = Workload::new(0);
        // It would cancel the save.
        workload.left_out.push("FLUSHALL");
        workload.run(server, 10);
        client.check("FLUSHDB -> OK");
        client.await_snapshots();
    });
}
