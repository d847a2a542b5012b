use std::fs;
use std::io::{ErrorKind, Write};
use std::process::Command;

use crate::outage::{self, Disk, ROOM_BYTES};
use crate::support::{Folder, Server, eventually};

/// A small file system, mounted on a temporary folder.
struct Tmpfs(Folder);

impl Tmpfs {
    fn mount() -> Self {
        let folder = Folder::new();
        let mount = Command::new("mount").args(["-t", "tmpfs", "-o", "size=2m", "tmpfs"]).arg(folder.root()).output();
        assert!(mount.as_ref().unwrap().status.success(), "{mount:?}");
        Self(folder)
    }

    /// Returns the file that takes the room.
    fn fill_to_the_brim(&self) -> fs::File {
        let mut filler = fs::OpenOptions::new().create(true).append(true).open(self.0.path("filler")).unwrap();
        assert_eq!(filler.write_all(&vec![0; 4 << 20]).unwrap_err().kind(), ErrorKind::StorageFull);
        filler
    }
}

impl Drop for Tmpfs {
    fn drop(&mut self) {
        _ = Command::new("umount").arg(self.0.root()).status();
    }
}

impl Disk for Tmpfs {
    fn folder(&self) -> Folder {
        self.0.clone()
    }

    fn fill(&self, _: &Server) {
        let filler = self.fill_to_the_brim();
        filler.set_len(filler.metadata().unwrap().len() - ROOM_BYTES).unwrap();
    }

    fn make_room(&self, _: &Server) {
        fs::remove_file(self.0.path("filler")).unwrap();
    }
}

#[test]
#[ignore = "needs to mount a tmpfs"]
fn appending_stops_and_resumes() {
    ["always", "everysec", "no"].iter().for_each(|mode| outage::appending_stops_and_resumes(&Tmpfs::mount(), mode));
}

#[test]
#[ignore = "needs to mount a tmpfs"]
fn saving_fails_and_recovers() {
    outage::saving_fails_and_recovers(&Tmpfs::mount());
}

#[test]
#[ignore = "needs to mount a tmpfs"]
fn a_failed_rewrite_leaves_the_aof_working() {
    outage::a_failed_rewrite_leaves_the_aof_working(&Tmpfs::mount());
}

#[test]
#[ignore = "needs to mount a tmpfs"]
fn turning_the_aof_on_fails_and_a_shutdown_finishes_it() {
    outage::turning_the_aof_on_fails_and_a_shutdown_finishes_it(&Tmpfs::mount());
}

#[test]
#[ignore = "needs to mount a tmpfs"]
fn a_server_with_no_room_for_its_first_aof_serves_reads_until_there_is() {
    let disk = Tmpfs::mount();
    let mut server = Server::start_in(&disk.0, &[]);
    server.client().check("SET n 1 -> OK \n SAVE -> OK");
    disk.fill_to_the_brim();
    server.restart_with(&["--appendonly", "yes"]);
    let mut client = server.client();
    client.check("GET n -> \"1\" \n INCR n -> -MISCONF...");
    disk.make_room(&server);
    eventually("writes are allowed", || client.call("INCR n").text() == "2");
    server.restart();
    server.client().check("GET n -> \"2\"");
}
