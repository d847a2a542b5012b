//! Running many seeds, and showing the first that fails.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use crate::ledger::Counts;

pub struct Outcome {
    pub counts: Counts,
    pub violation: Option<String>,
    pub trace: Option<Vec<String>>,
}

/// Runs a share of `KEELKV_SEEDS`, or `KEELKV_SEED` alone. Panics with the trace of the first that fails.
pub fn run_share(percent: u64, run: impl Fn(u64, bool) -> Outcome + Sync) -> Counts {
    let number = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect("it is a number"));
    let seeds = number("KEELKV_SEED").map_or(0..number("KEELKV_SEEDS").unwrap_or(200) * percent / 100, |it| it..it + 1);
    let (next, outcome) = (AtomicU64::new(seeds.start), Mutex::new((Counts::default(), Vec::new())));
    let work = || {
        while let seed = next.fetch_add(1, Ordering::Relaxed)
            && seeds.contains(&seed)
        {
            let Outcome { counts: own, violation, .. } = run(seed, false);
            let (counts, failures) = &mut *outcome.lock().unwrap();
            own.0.into_iter().chain([("seeds", 1)]).for_each(|(name, count)| counts.add(name, count));
            failures.extend(violation.map(|violation| (seed, violation)));
        }
    };
    thread::scope(|scope| {
        (0..thread::available_parallelism().map_or(1, usize::from)).for_each(|_| _ = scope.spawn(work))
    });
    let (counts, mut failures) = outcome.into_inner().unwrap();
    println!("{:?}", counts.0);
    failures.sort();
    if let Some(&(first, _)) = failures.first() {
        println!("{}", run(first, true).trace.unwrap_or_default().join("\n"));
        failures.iter().for_each(|(seed, violation)| println!("KEELKV_SEED={seed}: {violation}"));
        panic!("{} seeds have failed. The trace is that of seed {first}", failures.len());
    }
    counts
}

/// Each must have happened at least once in so many seeds, or the runs have shown little.
pub fn assert_happened(counts: &Counts, expected: &[(&str, u64)]) {
    for &(name, seeds) in expected.iter().filter(|_| counts.of("seeds") > 1) {
        assert!(counts.of(name) >= counts.of("seeds").div_ceil(seeds), "too few {name}: {counts:?}");
    }
}
