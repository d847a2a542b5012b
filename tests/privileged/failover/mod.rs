//! Three members and three Sentinels under writers, through kills, freezes, partitions and switchovers.
//!
//! `KEELKV_ROUNDS=100` runs longer. With `KEELKV_PEER=valkey-server`, one test reports what that loses on the same schedule.

mod network;
mod site;

use std::collections::HashSet;
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;
use rustix::process::Signal;
use site::{HOSTS, MEMBER, SENTINEL, Site, ask, connect, primary};

use crate::support::{KEELKV, eventually};

const WRITERS: usize = 4;
const QUORUM: &str = "durability quorum\n";

#[derive(Default)]
struct Ledger {
    next: AtomicU64,
    /// In the order of their replies.
    acknowledged: Mutex<Vec<(u64, Instant)>>,
    is_closed: AtomicBool,
}

impl Ledger {
    /// As a Sentinel client does: it stays with a primary until that fails it, and then asks again.
    fn write(&self) {
        for sentinel in (0..HOSTS).cycle().take_while(|_| !self.is_closed.load(Relaxed)) {
            thread::sleep(Duration::from_millis(2));
            let Some(mut connection) = primary(sentinel).and_then(|host| connect(host, MEMBER).ok()) else { continue };
            while let number = self.next.fetch_add(1, Relaxed)
                && !self.is_closed.load(Relaxed)
                && redis::cmd("SADD").arg("numbers").arg(number).exec(&mut connection).is_ok()
            {
                self.acknowledged.lock().unwrap().push((number, Instant::now()));
                thread::sleep(Duration::from_millis(5));
            }
        }
    }

    fn count(&self) -> usize {
        self.acknowledged.lock().unwrap().len()
    }

    fn await_more(&self) {
        let enough = self.count() + 5 * WRITERS;
        eventually("writes go on", || self.count() >= enough);
    }

    /// Between two acknowledgements, from the one at `index` on.
    fn longest_gap(&self, index: usize) -> Duration {
        self.acknowledged.lock().unwrap()[index..]
            .array_windows()
            .map(|[first, second]| second.1 - first.1)
            .max()
            .unwrap()
    }
}

struct Closing<'a>(&'a Ledger);

impl Drop for Closing<'_> {
    fn drop(&mut self) {
        self.0.is_closed.store(true, Relaxed);
    }
}

/// Returns how many acknowledged writes are lost. `round` is given the primary, and may give a time to report.
fn lost_writes(
    title: &str,
    mut site: Site,
    mut round: impl FnMut(&mut Site, &Ledger, usize) -> Option<Duration>,
) -> usize {
    let (ledger, rounds) =
        (Ledger::default(), std::env::var("KEELKV_ROUNDS").map_or(6, |rounds| rounds.parse().unwrap()));
    let mut times: Vec<_> = thread::scope(|scope| {
        let _closing = Closing(&ledger);
        (0..WRITERS).for_each(|_| _ = scope.spawn(|| ledger.write()));
        let play = |_| {
            let primary = site.settle();
            ledger.await_more();
            round(&mut site, &ledger, primary)
        };
        (0..rounds).filter_map(play).collect()
    });
    let mut held = None;
    eventually("the last primary is read", || {
        let mut connection = connect(site.settle(), MEMBER).unwrap();
        connection.set_read_timeout(None).unwrap();
        held = redis::cmd("SMEMBERS").arg("numbers").query::<HashSet<u64>>(&mut connection).ok();
        held.is_some()
    });
    let (held, count) = (held.unwrap(), ledger.count());
    let lost = ledger.acknowledged.into_inner().unwrap().iter().filter(|(number, _)| !held.contains(number)).count();
    times.sort();
    let (median, longest) = (times.get(times.len() / 2), times.last());
    let [median, longest] = [median, longest].map(|time| time.map_or(0, Duration::as_millis));
    println!(
        "{title}: {rounds} rounds, {lost} of {count} acknowledged writes lost. Median {median} ms, longest {longest} ms"
    );
    lost
}

/// Reports the time from each kill of a primary until another takes a write.
fn lost_to_faults(program: &str, directives: &str) -> usize {
    let (mut random, mut kinds) = (Rng::with_seed(1), (0..3).cycle());
    lost_writes("Faults", Site::start(program, directives), |site, ledger, old| {
        let (kind, began_at) = (kinds.next().unwrap(), Instant::now());
        let victim = if random.u8(..5) == 0 { (old + random.usize(1..HOSTS)) % HOSTS } else { old };
        match kind {
            0 => site.kill(victim),
            1 => site.signal(victim, Signal::STOP),
            _ => site.network.cut_off(victim),
        }
        eventually("a primary takes writes", || {
            let named = primary((victim + 1) % HOSTS).filter(|&host| host != victim);
            named.is_some_and(|host| ask::<u64>(host, MEMBER, "INCR probes").is_ok())
        });
        let outage = began_at.elapsed();
        thread::sleep(Duration::from_millis(random.u64(..500)));
        match kind {
            0 => site.restart(victim),
            1 => site.signal(victim, Signal::CONT),
            _ => site.network.join(victim),
        }
        ledger.await_more();
        (kind == 0 && victim == old).then_some(outage)
    })
}

#[test]
#[ignore = "needs root, for network namespaces"]
fn faults_lose_no_write_under_quorum_durability() {
    assert_eq!(lost_to_faults(KEELKV, QUORUM), 0);
}

/// So the test above could fail.
#[test]
#[ignore = "needs root, for network namespaces"]
fn the_same_faults_lose_writes_without_it() {
    assert!(lost_to_faults(&std::env::var("KEELKV_PEER").unwrap_or(KEELKV.to_owned()), "") > 0);
}

/// Reports how long no writer is answered.
#[test]
#[ignore = "needs root, for network namespaces"]
fn switchovers_lose_no_write_in_either_mode() {
    for (title, directives) in [("Switchovers, async", ""), ("Switchovers, quorum", QUORUM)] {
        let lost = lost_writes(title, Site::start(KEELKV, directives), |site, ledger, old| {
            let before = ledger.count() - 1;
            eventually("it is accepted", || ask::<String>(0, SENTINEL, "SENTINEL FAILOVER main").is_ok());
            eventually("the primary changes", || site.settle() != old);
            ledger.await_more();
            Some(ledger.longest_gap(before))
        });
        assert_eq!(lost, 0);
    }
}
