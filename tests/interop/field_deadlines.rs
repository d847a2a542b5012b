//! Hash field deadlines, in the format of each peer that has them.

use crate::support::data::Data;
use crate::support::{Folder, Server};
use crate::{Program, fill, peers};

/// A writer, a reader, and keelkv's name for the peer's format.
fn directions() -> impl Iterator<Item = (Program, Program, &'static str)> {
    peers().into_iter().filter(Program::reads_ours).flat_map(|peer| {
        let format = if peer.name.starts_with("valkey") { "valkey" } else { "redis" };
        [(peer.clone(), Program::keelkv(), format), (Program::keelkv(), peer, format)]
    })
}

fn start_filled(writer: &Program, folder: &Folder, format: &str, flags: &[&str]) -> Server {
    let server = writer.start(folder, flags);
    let mut client = server.client();
    if writer.name == "keelkv" {
        client.check(&format!("CONFIG SET rdb-field-deadlines-format {format} -> OK"));
    }
    fill(&mut client);
    for key in client.call("KEYS hash:*").texts() {
        let fields = client.call(&format!("HKEYS {key}")).texts();
        let deadlines = (9_000_000_000_000u64..).step_by(9_999_999);
        let requests = fields.iter().step_by(2).zip(deadlines);
        client.pipeline(requests.map(|(field, deadline)| format!("HPEXPIREAT {key} {deadline} FIELDS 1 {field}")));
    }
    server
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn they_move_in_files_and_payloads() {
    for (writer, reader, format) in directions() {
        let (folder, context) = (Folder::new(), format!("from {} to {}", writer.name, reader.name));
        let source = start_filled(&writer, &folder, format, &[]);
        let (data, mut from) = (Data::of(&source), source.client());
        from.check("SAVE -> OK");
        let target = reader.start(&folder, &[]);
        data.assert_is_in(&target, &context);

        let mut to = target.client();
        for key in from.call("KEYS hash:*").texts() {
            to.check(&format!("RESTORE {key} 0 {} REPLACE -> OK", from.call(&format!("DUMP {key}"))));
        }
        data.assert_is_in(&target, &context);
    }
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn they_move_in_a_base_of_commands() {
    let flags = ["--appendonly", "yes", "--aof-use-rdb-preamble", "no"];
    for (writer, reader, format) in directions() {
        let folder = Folder::new();
        let mut source = start_filled(&writer, &folder, format, &flags);
        let (data, mut client) = (Data::of(&source), source.client());
        client.call("BGREWRITEAOF");
        client.await_snapshots();
        source.stop();
        data.assert_is_in(&reader.start(&folder, &flags), &format!("from {} to {}", writer.name, reader.name));
    }
}
