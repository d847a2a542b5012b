//! Data that goes to and from real servers. The first of the peers says what the sample files hold.
//!
//! ```sh
//! KEELKV_PEERS=valkey-server:redis-server KEELKV_RDB_SAMPLES=folder KEELKV_REDISBLOOM=redisbloom.so \
//!   cargo test --test interop -- --ignored
//! ```

mod aof;
mod bloom;
mod cluster;
mod every_write;
mod field_deadlines;
mod hyperloglogs;
mod payloads;
mod rdb;
mod replication;
mod samples;
#[path = "../support/mod.rs"]
mod support;

use std::path::{Path, PathBuf};
use std::process::Command;

use support::workload::Workload;
use support::{Client, Folder, KEELKV, Server};

#[derive(Clone)]
struct Program {
    path: PathBuf,
    /// Such as `redis 8.0.6`.
    name: String,
}

impl Program {
    fn identify(path: PathBuf) -> Self {
        let server = Server::start_program(&path, &["--save", ""]);
        let mut client = server.client();
        let info = client.call("INFO server").text();
        // The others report a version of Redis too.
        let product = ["keelkv", "valkey", "redis"].into_iter().find(|name| info.contains(&format!("{name}_version:")));
        let product = product.expect("a server of a known kind");
        Self { path, name: format!("{product} {}", client.info(&format!("{product}_version"))) }
    }

    fn keelkv() -> Self {
        Self { path: KEELKV.into(), name: "keelkv".to_owned() }
    }

    /// Redis 7.0 reads no RDB version after 10.
    fn reads_ours(&self) -> bool {
        !self.name.starts_with("redis 7.0.")
    }

    fn start(&self, folder: &Folder, flags: &[&str]) -> Server {
        // A peer looks at timeouts and at its child only on a tick.
        let usual = ["--save", "", "--hz", "500"];
        Server::start_program_in(folder, &self.path, &[&usual, flags].concat())
    }

    /// Runs `check-rdb` or `check-aof`, if that is installed beside the server.
    #[track_caller]
    fn check_file(&self, kind: &str, file: &Path) {
        let product = self.name.split(' ').next().unwrap();
        let tool = self.path.with_file_name(format!("{product}-check-{kind}"));
        if tool.is_file() {
            let output = Command::new(&tool).arg(file).output().unwrap();
            assert!(output.status.success(), "{}: {}", tool.display(), String::from_utf8_lossy(&output.stdout));
        }
    }
}

fn peers() -> Vec<Program> {
    let paths = std::env::var_os("KEELKV_PEERS").expect("KEELKV_PEERS lists server binaries");
    std::env::split_paths(&paths).map(Program::identify).collect()
}

/// Each writer, with a reader of what it writes.
fn directions() -> Vec<(Program, Program)> {
    let both_ways = |peer: Program| {
        let outward = peer.reads_ours().then(|| (Program::keelkv(), peer.clone()));
        [(peer, Program::keelkv())].into_iter().chain(outward)
    };
    peers().into_iter().flat_map(both_ways).collect()
}

/// What `program` can be trusted to log, or to send to a replica.
fn usual_workload(program: &Program, seed: u64) -> Workload {
    let mut workload = Workload::new(seed);
    // A flush would hide what came before it.
    workload.left_out = vec!["FLUSHALL", "FLUSHDB"];
    if program.name != "keelkv" {
        // A peer logs this sort as it came, though its order for ties depends on its encodings and its `qsort`.
        workload.left_out.push("BY k* ALPHA");
        // And it does not log a `BITFIELD` whose writes all fail, though that pads the string.
        workload.left_out.push("OVERFLOW FAIL");
    }
    workload
}

/// Every type, at sizes and with elements on both sides of each change of encoding.
fn fill(client: &mut Client) {
    let edges = [0i64, 12, 127, 4095, 32_767, 8_388_607, 2_147_483_647, i64::MAX - 1];
    let numbers: Vec<String> =
        edges.iter().flat_map(|edge| [*edge, edge + 1, -edge - 2]).map(|n| n.to_string()).collect();
    let words = [1, 63, 64, 4095, 4096, 16_377, 16_378, 16_379].map(|length| "w".repeat(length));
    let many: Vec<String> = (0..2000).map(|number| format!("member:{number}")).collect();
    client.check("CONFIG SET list-max-listpack-size -5 hash-max-listpack-value 20000 list-compress-depth 1 -> OK");
    for (name, elements) in [("numbers", &numbers[..]), ("words", &words), ("few", &many[..3]), ("many", &many)] {
        let requests = elements.iter().enumerate().flat_map(|(index, element)| {
            [
                format!("RPUSH list:{name} {element}"),
                format!("SADD set:{name} {element}"),
                format!("HSET hash:{name} {element} {element}"),
                format!("ZADD zset:{name} {index}.25 {element}"),
                format!("SET string:{name}:{} {element}", index % 30),
            ]
        });
        assert!(client.pipeline(requests).iter().all(|reply| !reply.text().starts_with('-')));
    }
    fill_streams(client, &[&numbers[..], &words[..5], &many[..300]].concat());
}

/// Valkey and Redis cannot read each other's streams that have a value of 16,378 bytes, so `values` must have none.
fn fill_streams(client: &mut Client, values: &[String]) {
    let additions =
        values.iter().enumerate().map(|(index, value)| format!("XADD stream {index}-1 f{} {value}", index % 7 / 6));
    let changes = [
        "XGROUP CREATE stream:empty group $ MKSTREAM",
        "XGROUP CREATE stream group 0",
        "XGROUP CREATECONSUMER stream group idle",
        "XREADGROUP GROUP group first COUNT 20 STREAMS stream >",
        "XCLAIM stream group second 0 3-1 5-1",
        "XDEL stream 150-1 151-1",
    ];
    let replies = client.pipeline(additions.chain(changes.map(str::to_owned)));
    assert!(replies.iter().all(|reply| !reply.text().starts_with('-')));
}

/// The first database, the last and one between, each with deadlines on some of its keys.
fn fill_databases(server: &Server) {
    let mut client = server.client();
    for database in [0, 3, 15] {
        client.check(&format!("SELECT {database} -> OK"));
        fill(&mut client);
        for (index, key) in ["list:many", "set:numbers", "hash:few", "zset:words", "string:few:0"].iter().enumerate() {
            client.check(&format!("PEXPIREAT {key} {} -> 1", 9_000_000_000_001 + 100 * database + index));
        }
    }
}
