//! What `INFO` says of replication, on keelkv or a peer.

use super::{Server, eventually};

#[track_caller]
pub fn await_field(server: &Server, field: &str, value: &str) {
    let mut client = server.client();
    let line = format!("{field}:{value}");
    eventually(&line, || client.call("INFO").text().lines().any(|shown| shown == line));
}

/// Full synchronisations, and partial ones, that a primary has served.
pub fn syncs(primary: &Server) -> (i64, i64) {
    let mut client = primary.client();
    (client.info("sync_full").number(), client.info("sync_partial_ok").number())
}
