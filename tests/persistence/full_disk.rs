//! A limit on the size of the server's files stands in for a full disk.

use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use crate::fixtures::assert_survives_a_kill;
use crate::outage::{self, Disk, ROOM_BYTES};
use crate::support::{Folder, Server, eventually};

struct SizeLimit;

fn limit(server: &Server, bytes: Option<u64>) {
    let limit = Rlimit { current: bytes, ..getrlimit(Resource::Fsize) };
    prlimit(Pid::from_raw(server.process_id() as i32), Resource::Fsize, limit).unwrap();
}

impl Disk for SizeLimit {
    fn folder(&self) -> Folder {
        Folder::new()
    }

    fn fill(&self, server: &Server) {
        limit(server, Some(ROOM_BYTES));
    }

    fn make_room(&self, server: &Server) {
        limit(server, getrlimit(Resource::Fsize).current);
    }
}

#[test]
fn appending_stops_and_resumes() {
    ["always", "everysec", "no"].iter().for_each(|mode| outage::appending_stops_and_resumes(&SizeLimit, mode));
}

#[test]
fn saving_fails_and_recovers() {
    outage::saving_fails_and_recovers(&SizeLimit);
}

#[test]
fn a_failed_rewrite_leaves_the_aof_working() {
    outage::a_failed_rewrite_leaves_the_aof_working(&SizeLimit);
}

#[test]
fn turning_the_aof_on_fails_and_a_shutdown_finishes_it() {
    outage::turning_the_aof_on_fails_and_a_shutdown_finishes_it(&SizeLimit);
}

#[test]
fn a_rewrite_takes_the_place_of_an_append_that_can_never_fit() {
    let mut server = Server::start(&["--appendonly", "yes", "--appendfsync", "always"]);
    let mut client = server.client();
    SizeLimit.fill(&server);
    client.send_words(&["SET", "large", &"x".repeat(2 * ROOM_BYTES as usize)]);
    client.expect("-MISCONF Errors writing to the AOF file...");
    client.check("BGREWRITEAOF -> Background append only file rewriting started");
    eventually("writes are allowed", || client.call("SET small 1").text() == "OK");
    assert_survives_a_kill(&mut server);
}
