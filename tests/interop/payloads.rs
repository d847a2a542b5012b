//! `DUMP` and `RESTORE`.

use crate::support::Folder;
use crate::support::data::Data;
use crate::{directions, fill};

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn what_one_server_dumps_the_other_restores() {
    for (writer, reader) in directions() {
        let folder = Folder::new();
        let (source, target) = (writer.start(&folder, &[]), reader.start(&folder, &[]));
        let (mut from, mut to) = (source.client(), target.client());
        fill(&mut from);
        for key in from.call("KEYS *").texts() {
            let payload = from.call(&format!("DUMP {key}"));
            to.send(&format!("RESTORE {key} 0 {payload}"));
            to.expect("OK");
        }
        Data::of(&source).assert_is_in(&target, &format!("from {} to {}", writer.name, reader.name));
    }
}
