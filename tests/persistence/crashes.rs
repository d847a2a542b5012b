//! `kill -9` at random moments, round after round in one folder, under writes and snapshots.
//!
//! Each writer takes turns between a transaction and a plain `INCR`, so its keys follow from how many steps it has
//! taken. Every transaction also advances one shared clock, which places it in the history of all writers.
//!
//! `KEELKV_CRASH_ROUNDS` is shared out among the four tests. `KEELKV_CRASH_SEED` chooses other delays.

use std::thread;
use std::time::Duration;

use crate::fixtures::temporary_files;
use crate::support::{Client, Reply, Server, shows_no_snapshot};

const WRITERS: usize = 4;
/// Each writer's counters in database 1, which lie all along a snapshot's way.
const SLOTS: i64 = 50;
const RECENT: i64 = 5;
/// Keys that only make a snapshot last.
const BALLAST: i64 = 10_000;
/// Enough to make the first writer wait for snapshots.
const LARGE_FIELDS: i64 = 2000;

/// What one writer was told in one round.
#[derive(Default)]
struct Told {
    /// How many steps it had taken before the round, and how many by its last reply.
    first_steps: i64,
    steps: i64,
    /// The clock at each of its transactions.
    clocks: Vec<i64>,
}

fn transactions_in(steps: i64) -> i64 {
    (steps + 1) / 2
}

fn write_until_killed(mut client: Client, writer: usize, first_steps: i64) -> Told {
    let mut told = Told { first_steps, steps: first_steps, clocks: Vec::new() };
    loop {
        let number = told.steps / 2 + 1;
        let requests = match told.steps % 2 {
            0 => format!(
                "MULTI; INCR clock; INCR transactions:{writer}; RPUSH recent:{writer} {number}; \
                 LTRIM recent:{writer} -{RECENT} -1; SELECT 1; INCR slot:{writer}:{}; SELECT 0; \
                 HINCRBY hash:{writer} total 1; EXEC",
                number % SLOTS
            ),
            _ => format!("INCR plain:{writer}"),
        };
        match client.pipeline(requests.split("; ").map(String::from)).pop().unwrap() {
            Reply::Closed => return told,
            Reply::Aggregate(_, replies) => told.clocks.push(replies[0].number()),
            reply => assert_eq!(reply.number(), number),
        }
        told.steps += 1;
    }
}

/// Returns a reading of the clock that a finished snapshot has.
fn snapshot_until_killed(mut client: Client, commands: &[&str], mut random: fastrand::Rng) -> i64 {
    let mut saved_clock = 0;
    loop {
        let command = random.choice(commands).unwrap();
        let replies = client.pipeline(["GET clock", command].map(String::from));
        loop {
            match client.call("INFO persistence") {
                Reply::Closed => return saved_clock,
                info if shows_no_snapshot(&info.text()) => {
                    break assert!(!info.text().contains("status:err"), "{info}");
                }
                _ => thread::sleep(Duration::from_millis(1)),
            }
        }
        assert!(replies[1].text().ends_with("started"), "{}", replies[1]);
        saved_clock = count(&replies[0]);
    }
}

fn count(reply: &Reply) -> i64 {
    if reply.text() == "nil" { 0 } else { reply.number() }
}

/// Checks that a writer's keys are as some number of whole steps leaves them, and returns that number.
fn steps_found(client: &mut Client, writer: usize) -> i64 {
    let transactions = count(&client.call(&format!("GET transactions:{writer}")));
    let plain = count(&client.call(&format!("GET plain:{writer}")));
    assert!(transactions == plain || transactions == plain + 1, "{transactions} transactions and {plain} INCRs");
    assert_eq!(count(&client.call(&format!("HGET hash:{writer} total"))), transactions);
    let recent: Vec<_> = client.call(&format!("LRANGE recent:{writer} 0 -1")).items().iter().map(count).collect();
    assert_eq!(recent, ((transactions - RECENT).max(0) + 1..=transactions).collect::<Vec<_>>());
    client.check("SELECT 1 -> OK");
    for (slot, found) in (0..).zip(client.pipeline((0..SLOTS).map(|slot| format!("GET slot:{writer}:{slot}")))) {
        let expected = transactions / SLOTS + i64::from((1..=transactions % SLOTS).contains(&slot));
        assert_eq!(count(&found), expected, "slot {slot} after {transactions} transactions");
    }
    client.check("SELECT 0 -> OK");
    transactions + plain
}

/// Checks that the data is a prefix of what the writers did. Returns its clock, and their steps in it.
fn prefix_found(client: &mut Client, told: &[Told]) -> (i64, [i64; WRITERS]) {
    let (clock, steps) = (count(&client.call("GET clock")), std::array::from_fn(|writer| steps_found(client, writer)));
    assert_eq!(steps.map(transactions_in).iter().sum::<i64>(), clock);
    for (told, steps) in told.iter().zip(steps) {
        // The step that was under way may have been taken.
        assert!((told.first_steps..=told.steps + 1).contains(&steps), "{steps} steps of {}", told.steps);
        let kept = (transactions_in(steps) - transactions_in(told.first_steps)) as usize;
        assert_eq!(kept.min(told.clocks.len()), told.clocks.partition_point(|&at| at <= clock));
    }
    assert!(client.call("HLEN hash:0").number() >= LARGE_FIELDS);
    client.check("SELECT 1 -> OK");
    assert_eq!(client.call("KEYS ballast:*").items().len() as i64, BALLAST);
    (clock, steps)
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect(name))
}

fn prepare(flags: &[&str], command: &str) -> Server {
    let server = Server::start(flags);
    let mut client = server.client();
    let fields: String = (0..LARGE_FIELDS).map(|field| format!(" {field} {field:0>50}")).collect();
    client.check(&format!("HSET hash:0{fields} -> {LARGE_FIELDS}"));
    client
        .check(&format!("SELECT 1 -> OK \n DEBUG POPULATE {BALLAST} ballast 100 -> OK \n {command} -> Background..."));
    client.await_snapshots();
    server
}

fn crash_repeatedly(appendfsync: Option<&str>) {
    let (rounds, seed) = (setting("KEELKV_CRASH_ROUNDS", 12).div_ceil(4), setting("KEELKV_CRASH_SEED", 1));
    let name = appendfsync.unwrap_or("RDB only");
    let mut random = fastrand::Rng::with_seed(seed << 8 | name.len() as u64);
    // The limit makes a snapshot's budget small, so that writes meet keys which it has not reached.
    let mut flags = vec!["--save", "", "--maxmemory", "64mb"];
    flags.extend(appendfsync.iter().flat_map(|mode| ["--appendonly", "yes", "--appendfsync", mode]));
    let commands = if appendfsync.is_some() { &["BGREWRITEAOF", "BGSAVE"][..] } else { &["BGSAVE"] };
    let mut server = prepare(&flags, commands[0]);

    let (mut round, mut in_saves, mut in_rewrites, mut steps) = (0, 0, 0, [0; WRITERS]);
    let quota = rounds.div_ceil(5);
    while round < rounds || in_saves < quota || (appendfsync.is_some() && in_rewrites < quota) {
        round += 1;
        assert!(round < 2 * rounds + 50, "too few kills land in snapshots: {in_saves} and {in_rewrites}");
        let (told, saved_clock) = thread::scope(|scope| {
            let writers: [_; WRITERS] = std::array::from_fn(|writer| {
                let client = server.client();
                scope.spawn(move || write_until_killed(client, writer, steps[writer]))
            });
            let (client, choices) = (server.client(), random.fork());
            let saver = scope.spawn(move || snapshot_until_killed(client, commands, choices));
            thread::sleep(Duration::from_micros(random.u64(..200_000)));
            server.kill();
            (writers.map(|writer| writer.join().unwrap()), saver.join().unwrap())
        });
        let log = server.log();
        let is_unfinished = |began, ended| u64::from(log.matches(began).count() > log.matches(ended).count());
        in_saves += is_unfinished("saving started", "saving terminated");
        in_rewrites += is_unfinished("rewriting started", "rewrite finished");

        if random.u8(..4) == 0 {
            let _killed_while_starting = Server::start_loading(&server.folder, &flags);
            thread::sleep(Duration::from_micros(random.u64(..10_000)));
        }
        flags.extend(["--aof-use-rdb-preamble", if random.bool() { "yes" } else { "no" }]);
        server.restart_with(&flags);
        flags.truncate(flags.len() - 2);
        let clock;
        (clock, steps) = prefix_found(&mut server.client(), &told);
        assert!(clock >= saved_clock, "round {round}: a snapshot had {saved_clock}, and the clock is {clock}");
        let has_all = told.iter().zip(steps).all(|(told, steps)| steps >= told.steps);
        assert!(has_all || appendfsync.is_none(), "round {round}: an acknowledged write is lost");
        assert_eq!(temporary_files(&server.folder), [""; 0]);
    }
    let writes: i64 = steps.iter().sum();
    println!("{name}: {round} kills, {in_saves} in a save and {in_rewrites} in a rewrite, over {writes} kept writes");
}

#[test]
fn with_only_rdb_files() {
    crash_repeatedly(None);
}

#[test]
fn with_appendfsync_always() {
    crash_repeatedly(Some("always"));
}

#[test]
fn with_appendfsync_everysec() {
    crash_repeatedly(Some("everysec"));
}

#[test]
fn with_appendfsync_no() {
    crash_repeatedly(Some("no"));
}
