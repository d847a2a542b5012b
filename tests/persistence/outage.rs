//! What a server must do while its disk is full, however that is arranged. The privileged tests run this too.

use crate::support::{Client, Folder, Server, eventually};

/// More than a log needs, and less than these tests' data.
pub const ROOM_BYTES: u64 = 64 << 10;

pub trait Disk {
    fn folder(&self) -> Folder;

    /// Leaves the server at most [`ROOM_BYTES`] for a file.
    fn fill(&self, server: &Server);

    fn make_room(&self, server: &Server);
}

/// Returns the keys whose writes were acknowledged.
fn write_until_refused(client: &mut Client, prefix: &str) -> Vec<String> {
    let (value, mut acknowledged) = ("v".repeat(1000), Vec::new());
    for batch in 0..100 {
        let keys: Vec<_> = (0..7).map(|index| format!("{prefix}:{batch}:{index}")).collect();
        let replies =
            client.pipeline(keys.iter().flat_map(|key| [format!("SET {key} {value}"), format!("ECHO {key}")]));
        for (key, replies) in keys.into_iter().zip(replies.chunks(2)) {
            assert_eq!(replies[1].text(), key, "a refusal takes the place of its own reply only");
            match replies[0].text() {
                reply if reply == "OK" => acknowledged.push(key),
                reply => assert!(reply.starts_with("-MISCONF Errors writing to the AOF file"), "{reply}"),
            }
        }
        if acknowledged.len() < 7 * (batch + 1) {
            return acknowledged;
        }
    }
    panic!("no write was refused");
}

pub fn appending_stops_and_resumes(disk: &impl Disk, appendfsync: &str) {
    // Uncompressed, so that a rewrite does not fit either.
    let flags = ["--appendonly", "yes", "--appendfsync", appendfsync, "--rdbcompression", "no"];
    let mut server = Server::start_in(&disk.folder(), &flags);
    let mut client = server.client();
    client.check("CONFIG SET save \"\" -> OK \n SET k v -> OK \n PFADD counter a b -> 1");
    disk.fill(&server);
    let acknowledged = write_until_refused(&mut client, "first");
    server.client().check("PFCOUNT counter -> 2");
    server.client().check("GET k -> \"v\" \n PING -> PONG \n DEL k -> -MISCONF... \n EXISTS k -> 1");
    assert_eq!(client.info("aof_last_write_status").text(), "err");

    server.restart();
    let mut client = server.client();
    client.check(&format!("EXISTS {} -> {}", acknowledged.join(" "), acknowledged.len()));
    assert!(!server.log().contains("truncated"), "a failed append leaves no part of itself");
    disk.fill(&server);
    write_until_refused(&mut client, "second");
    client.check("SHUTDOWN NOSAVE -> -ERR Errors trying to SHUTDOWN. Check logs.");

    disk.make_room(&server);
    eventually("the AOF recovers", || client.info("aof_last_write_status").text() == "ok");
    client.check("SET k w -> OK");
    let digest = client.call("DEBUG DIGEST");
    server.restart();
    assert_eq!(server.client().call("DEBUG DIGEST"), digest);
}

pub fn saving_fails_and_recovers(disk: &impl Disk) {
    let mut server = Server::start_in(&disk.folder(), &["--rdbcompression", "no"]);
    let mut client = server.client();
    client.check("SET k v -> OK \n SAVE -> OK \n DEBUG POPULATE 300 key 1000 -> OK");
    disk.fill(&server);
    let files = server.folder.files();
    client.check("SAVE -> -ERR Cannot save... \n SET k w -> -MISCONF... \n GET k -> \"v\"");
    assert!(server.folder.files() == files, "{:?}", server.folder.names());

    disk.make_room(&server);
    eventually("writes are allowed", || client.call("SET k w").text() == "OK");
    server.restart();
    server.client().check("DBSIZE -> 301");
}

pub fn a_failed_rewrite_leaves_the_aof_working(disk: &impl Disk) {
    let mut server = Server::start_in(&disk.folder(), &["--appendonly", "yes", "--rdbcompression", "no"]);
    let mut client = server.client();
    client.check("SETRANGE large 300000 v -> 300001");
    let mut files = server.folder.files();
    files.retain(|name, _| !name.ends_with("manifest"));
    disk.fill(&server);
    client.check("BGREWRITEAOF -> Background append only file rewriting started");
    client.await_snapshots();
    assert_eq!(client.info("aof_last_bgrewrite_status").text(), "err");
    client.check("INCR n -> 1");
    assert!(files.iter().all(|(name, contents)| server.folder.read(name) == *contents));
    assert!(!server.folder.names().concat().contains("temp-"));
    server.restart();
    server.client().check("STRLEN large -> 300001 \n GET n -> \"1\"");
}

pub fn turning_the_aof_on_fails_and_a_shutdown_finishes_it(disk: &impl Disk) {
    let mut server = Server::start_in(&disk.folder(), &["--save", "", "--rdbcompression", "no"]);
    let mut client = server.client();
    client.check("SETRANGE large 300000 v -> 300001");
    disk.fill(&server);
    client.check("CONFIG SET appendonly yes -> OK \n INCR n -> 1");
    server.await_log("Cannot rewrite the AOF");
    client.check("INCR n -> 2 \n SHUTDOWN -> -ERR Errors trying to SHUTDOWN. Check logs.");
    disk.make_room(&server);
    server.stop();
    server.restart_with(&["--appendonly", "yes"]);
    server.client().check("STRLEN large -> 300001 \n GET n -> \"2\"");
}
