//! Bloom filters beside RedisBloom's. The module is loaded into the first of the peers that is Redis 8.

use fastrand::Rng;

use crate::support::random::seed_count;
use crate::support::{Client, Folder, Reply, Server};
use crate::{Program, peers};

const KEYS: [&str; 4] = ["a", "b", "c", "d"];

struct Side {
    program: Program,
    module: Option<String>,
}

impl Side {
    fn both() -> [Self; 2] {
        let module = std::env::var("KEELKV_REDISBLOOM").expect("KEELKV_REDISBLOOM names the module's file");
        let redis = peers().into_iter().find(|peer| peer.name.starts_with("redis 8.")).expect("a peer is Redis 8");
        [Self { program: Program::keelkv(), module: None }, Self { program: redis, module: Some(module) }]
    }

    fn start(&self, folder: &Folder, flags: &[&str]) -> Server {
        let loading = self.module.iter().flat_map(|module| ["--loadmodule", module]);
        self.program.start(folder, &loading.chain(flags.iter().copied()).collect::<Vec<_>>())
    }
}

fn random_request(rng: &mut Rng) -> String {
    let mut pick = |words: &[&'static str]| *rng.choice(words).unwrap();
    let key = pick(&KEYS);
    let rate = pick(&["0.01", "0.5", "0.25", "0.999", "0.0002", "0.00001234567", "1e-30", "0", "1", "x"]);
    let capacity = pick(&["1", "2", "7", "30", "100", "1000", "0", "-1", "x"]);
    let growth = pick(&["", "", "NONSCALING", "EXPANSION 1", "expansion 3", "EXPANSION 0", "EXPANSION x", "EXPANSION"]);
    let other = pick(&["", "", "", "", "NOCREATE", "WHAT"]);
    let fixed = pick(&["", "", "", "NONSCALING"]);
    let field = pick(&["", "", "CAPACITY", "size", "FILTERS", "ITEMS", "EXPANSION", "x", "SIZE SIZE"]);
    let cursor = pick(&["0", "1", "2", "5", "9", "10", "145", "99999", "-1", "x"]);
    let count = rng.usize(..30);
    let mut item = || format!("{}{}", "x".repeat(rng.usize(..20)), rng.u8(..));
    let (item, items) = (item(), (0..count).map(|_| item()).collect::<Vec<_>>().join(" "));
    match rng.u8(..16) {
        0 | 1 => format!("DEL {key}"),
        2 | 3 => format!("BF.RESERVE {key} {rate} {capacity} {growth} {other} {fixed}"),
        4 | 5 => format!("BF.INSERT {key} ERROR {rate} CAPACITY {capacity} {growth} {other} ITEMS {items}"),
        6 => format!("BF.ADD {key} {item}"),
        7 => format!("BF.MADD {key} {items}"),
        8 => format!("BF.EXISTS {key} {item}"),
        9 => format!("BF.MEXISTS {key} {items}"),
        10 => format!("BF.INFO {key} {field}"),
        11 => format!("BF.SCANDUMP {key} {cursor}"),
        12 => format!("BF.LOADCHUNK {key} {cursor} abcd"),
        13 => format!("BF.DEBUG {key}"),
        14 if count < 5 => format!("SET {key} string"),
        _ => format!("{} {key}", ["BF.CARD", "TYPE", "OBJECT ENCODING"][count % 3]),
    }
}

#[test]
#[ignore = "needs Redis 8 in KEELKV_PEERS, and RedisBloom in KEELKV_REDISBLOOM"]
fn random_requests_get_the_same_replies() {
    let servers = Side::both().map(|side| side.start(&Folder::new(), &[]));
    for seed in 0..seed_count(4) {
        let mut rng = Rng::with_seed(seed);
        let requests: Vec<String> = (0..3000).map(|_| random_request(&mut rng)).collect();
        let [ours, theirs] = servers.each_ref().map(|server| {
            let mut client = server.client();
            client.check(&format!("FLUSHALL -> OK\n HELLO {} -> ...", 2 + seed % 2));
            requests.chunks(100).flat_map(|batch| client.pipeline(batch.to_vec())).collect::<Vec<_>>()
        });
        for ((request, ours), theirs) in requests.iter().zip(ours).zip(theirs) {
            assert!(ours == theirs, "seed {seed}: {request}\nkeelkv     {ours}\nRedisBloom {theirs}");
        }
    }
}

fn items(prefix: &str) -> String {
    (0..1000).map(|number| format!("{prefix}{number} ")).collect()
}

/// One that has grown, one that is full, one that is nearly empty, and one with the defaults.
fn fill(client: &mut Client) {
    let items = items("old");
    client.check(&format!(
        "
        BF.RESERVE a 0.001 10 EXPANSION 3                     -> OK
        BF.MADD a {items}                                     -> [1, ...
        BF.INSERT b ERROR 0.25 CAPACITY 50 NONSCALING ITEMS {items} -> [1, ...
        BF.INSERT c CAPACITY 100000 ITEMS old1                -> [1]
        BF.MADD d {items}                                     -> [1, ...
        PEXPIREAT d 9000000000000                             -> 1
        "
    ));
}

/// Each cursor and its data.
fn chunks(client: &mut Client, key: &str) -> Vec<(i64, Reply)> {
    let mut after = |cursor| match client.call(&format!("BF.SCANDUMP {key} {cursor}")).items() {
        [next, data] if next.number() != 0 => Some((next.number(), data.clone())),
        _ => None,
    };
    std::iter::successors(after(0), |&(cursor, _)| after(cursor)).collect()
}

/// Makes the filters grow further, and returns the replies and then their every byte.
fn behaviour(server: &Server) -> Vec<Reply> {
    let (mut client, mut seen) = (server.client(), Vec::new());
    for key in KEYS {
        seen.push(client.call(&format!("BF.MEXISTS {key} {} {}", items("old"), items("new"))));
        seen.push(client.call(&format!("BF.MADD {key} {}", items("new"))));
        seen.extend(chunks(&mut client, key).into_iter().map(|(_, data)| data));
    }
    seen
}

/// What `carry` leaves in the reader must behave as the writer's own filters do, in each direction.
fn check_moving(flags: &[&str], carry: impl Fn(&Server, &Side) -> Server) {
    let [ours, theirs] = Side::both();
    for (writer, reader) in [(&ours, &theirs), (&theirs, &ours)] {
        let source = writer.start(&Folder::new(), flags);
        fill(&mut source.client());
        let target = carry(&source, reader);
        assert!(behaviour(&source) == behaviour(&target), "from {}, with {flags:?}", writer.program.name);
    }
}

#[test]
#[ignore = "needs Redis 8 in KEELKV_PEERS, and RedisBloom in KEELKV_REDISBLOOM"]
fn filters_move_as_payloads_and_in_chunks() {
    let loading: [fn(&mut Client, &str) -> Vec<String>; 2] = [
        |from, key| vec![format!("RESTORE {key} 0 {}", from.call(&format!("DUMP {key}")))],
        |from, key| chunks(from, key).iter().map(|(at, data)| format!("BF.LOADCHUNK {key} {at} {data}")).collect(),
    ];
    for requests_for in loading {
        check_moving(&[], |source, reader| {
            let target = reader.start(&Folder::new(), &[]);
            let requests = KEYS.map(|key| requests_for(&mut source.client(), key)).concat();
            target.client().pipeline(requests).iter().for_each(|reply| assert_eq!(reply.text(), "OK"));
            target
        });
    }
}

#[test]
#[ignore = "needs Redis 8 in KEELKV_PEERS, and RedisBloom in KEELKV_REDISBLOOM"]
fn filters_move_in_files() {
    let commands_only = ["--appendonly", "yes", "--appendfsync", "always", "--aof-use-rdb-preamble", "no"];
    for (flags, order) in [(&[][..], "SAVE"), (&commands_only, "PING"), (&commands_only, "BGREWRITEAOF")] {
        check_moving(flags, |source, reader| {
            let mut client = source.client();
            assert!(!client.call(order).text().starts_with('-'));
            client.await_snapshots();
            let target = reader.start(&Folder::with_files(source.folder.files()), flags);
            target.client().check("PEXPIRETIME d -> 9000000000000");
            target
        });
    }
}
