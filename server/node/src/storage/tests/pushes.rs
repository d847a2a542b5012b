//! Under `appendfsync always`, nobody hears of a write before it is synced.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use tempfile::TempDir;

use super::Server;
use super::disk::{Image, SimulatedDisk};

const PATIENCE: Duration = Duration::from_secs(60);

struct Scene {
    server: Server,
    disk: SimulatedDisk,
    folder: TempDir,
}

struct Client(BufReader<UnixStream>);

impl Scene {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let path = folder.path().canonicalize().unwrap();
        let disk = SimulatedDisk::new(&path, &Image::new(), 0);
        let flags = "--appendonly yes --appendfsync always --notify-keyspace-events KA";
        Self { server: Server::start(&path, flags, &disk).unwrap(), disk, folder }
    }

    fn connect(&self) -> Client {
        let socket = UnixStream::connect(self.folder.path().join("socket")).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Client(BufReader::new(socket))
    }

    /// A client that has sent `requests`, and read their replies up to `last_line`.
    fn client(&self, requests: &str, last_line: &str) -> Client {
        let mut client = self.connect();
        client.send(requests);
        client.read_to(last_line);
        client
    }

    /// Once a later write is in the file, the loop has sent all that it would for the turn of `requests`.
    fn write_unsynced(&self, requests: &str, word: &str) -> [Client; 2] {
        let mut writers = [self.connect(), self.connect()];
        let (later_request, later_word) = (format!("SET other after-{word}"), format!("after-{word}"));
        for (writer, (requests, word)) in writers.iter_mut().zip([(requests, word), (&later_request, &later_word)]) {
            writer.send(requests);
            let start = Instant::now();
            while !self.disk.state().has_written(word) {
                assert!(start.elapsed() < PATIENCE, "{word} is not written");
                std::thread::yield_now();
            }
        }
        writers
    }

    fn allow_syncs(&self, count: Option<usize>) {
        self.disk.state().allowed_syncs = count;
    }
}

impl Client {
    fn send(&mut self, requests: &str) {
        self.0.get_mut().write_all(format!("{}\n", requests.replace("; ", "\n")).as_bytes()).unwrap();
    }

    /// The lines before the one that ends with `end`.
    fn read_to(&mut self, end: &str) -> Vec<String> {
        let lines = (&mut self.0).lines().map(Result::unwrap).chain(std::iter::from_fn(|| panic!("closed")));
        lines.take_while(|line| !line.ends_with(end)).collect()
    }

    fn has_heard_nothing(&mut self) -> bool {
        self.0.get_ref().set_nonblocking(true).unwrap();
        let outcome = self.0.read(&mut [0]).map_err(|error| error.kind());
        self.0.get_ref().set_nonblocking(false).unwrap();
        outcome == Err(ErrorKind::WouldBlock)
    }
}

#[test]
fn every_kind_of_push_waits_for_the_sync() {
    let scene = Scene::new();
    let mut listeners = [
        (scene.client("SUBSCRIBE __keyspace@0__:key", ":1"), "set"),
        (scene.client("SUBSCRIBE news", ":1"), "before-the-write"),
        (scene.client("HELLO 3; CLIENT TRACKING ON; GET key; PING", "+PONG"), "key"),
        (scene.client("HELLO 3; CLIENT TRACKING ON BCAST PREFIX key; PING", "+PONG"), "key"),
        (scene.client("MONITOR", "+OK"), "\"secret\""),
    ];
    scene.allow_syncs(Some(0));
    let _writers = scene.write_unsynced("MULTI; PUBLISH news before-the-write; SET key secret; EXEC", "secret");
    for (listener, end) in &mut listeners {
        assert!(listener.has_heard_nothing(), "{end}");
    }
    scene.allow_syncs(None);
    listeners.iter_mut().for_each(|(listener, end)| _ = listener.read_to(end));
    scene.server.stop();
}

#[test]
fn later_pushes_do_not_put_off_earlier_ones_and_replies_keep_their_place() {
    let scene = Scene::new();
    let mut listener = scene.client("SUBSCRIBE news", ":1");
    scene.allow_syncs(Some(0));
    let _writers =
        ["first", "second"].map(|word| scene.write_unsynced(&format!("SET k {word}; PUBLISH news {word}"), word));
    scene.allow_syncs(Some(1));
    listener.read_to("first");
    assert!(listener.has_heard_nothing());
    listener.send("UNSUBSCRIBE");
    let _writers = scene.write_unsynced("SET k third", "third");
    assert!(listener.has_heard_nothing());
    scene.allow_syncs(None);
    assert!(listener.read_to("unsubscribe").contains(&"second".to_owned()));
    scene.server.stop();
}

#[test]
fn held_pushes_count_against_the_output_limit() {
    let mut scene = Scene::new();
    scene.server.call("CONFIG SET client-output-buffer-limit 'pubsub 10000 0 0'");
    let mut listener = scene.client("SUBSCRIBE news", ":1");
    scene.allow_syncs(Some(0));
    let messages = format!("; PUBLISH news {}", "x".repeat(1000)).repeat(11);
    let _writers = scene.write_unsynced(&format!("SET k first{messages}"), "first");
    assert_eq!(listener.0.read(&mut [0]).unwrap(), 0);
    scene.allow_syncs(None);
    scene.server.stop();
}
