//! The formats, and retention against random histories.

use fastrand::Rng;
use jiff::{SignedDuration, Timestamp};

use crate::catalog::{Catalog, Track};
use crate::records::{Manifest, Place, Run, Segment, Snapshot, seal, unseal};
use crate::{Retention, Target};

pub fn at(seconds: i64) -> Timestamp {
    Timestamp::from_second(1_700_000_000 + seconds).unwrap()
}

pub fn manifest(seconds: i64, place: Option<Place>) -> Manifest {
    let snapshot = Snapshot { file: format!("{seconds}.rdb"), bytes: 100, checksum: "00000000000000ff".to_owned() };
    let (name, keelkv_version) = (format!("at-{seconds}"), "0.1.0".to_owned());
    Manifest {
        name,
        time: at(seconds),
        finished_at: at(seconds),
        keelkv_version,
        keys: 1,
        snapshot,
        place,
        database: 2,
        follows_gap: false,
        claim: None,
    }
}

#[test]
fn a_record_that_is_changed_in_any_byte_is_refused_or_the_same() {
    let original = manifest(5, Some(Place { stream: "s".to_owned(), offset: 12345 }));
    let sealed = seal(&original);
    assert_eq!(unseal(&sealed), Ok(original.clone()));
    for (index, bit) in (0..sealed.len()).flat_map(|index| (0..8).map(move |bit| (index, bit))) {
        let mut changed = sealed.clone();
        changed[index] ^= 1 << bit;
        assert!(unseal::<Manifest>(&changed).ok().is_none_or(|read| read == original), "byte {index}");
    }
}

#[test]
fn of_two_primaries_side_by_side_the_one_that_has_clearly_lasted_is_taken() {
    // Each is an id, the run that it follows, and its first and last second. All part from the first at offset 10.
    let route = |runs: &[(&str, Option<&str>, i64, i64)], seconds: Option<i64>| {
        let tracks = runs.iter().map(|&(id, follows, began, ended)| {
            let start = follows.map_or(0, |earlier| if earlier == "first" { 10 } else { 100 });
            let follows = follows.map(str::to_owned);
            let run =
                Run { id: id.into(), began_at: at(began), stream: id.into(), branched_from: None, start, follows };
            let mut track = Track::new(run);
            track.add(Segment { start, end: start.max(10) + 90, time: at(ended), checksum: 0 });
            track
        });
        let manifests = vec![manifest(0, Some(Place { stream: "first".to_owned(), offset: 0 }))];
        let catalog = Catalog { manifests, tracks: tracks.collect(), ..Catalog::default() };
        let route = catalog.route(&Target { time: seconds.map(at), backup: None }, None);
        route.map_or_else(
            |cause| cause[..22].to_owned(),
            |it| format!("{} {:?}", it.legs.last().unwrap().run.id, it.rivals),
        )
    };
    let cut_off = [("first", None, 0, 60), ("successor", Some("first"), 20, 50), ("next", Some("successor"), 51, 99)];
    assert_eq!([15, 30].map(|second| route(&cut_off, Some(second))), ["first []", "successor [\"first\"]"]);
    let back_briefly = [("first", None, 0, 15), ("successor", Some("first"), 20, 60), ("again", Some("first"), 30, 37)];
    assert_eq!([Some(35), None].map(|second| route(&back_briefly, second)), ["successor [\"again\"]"; 2]);
    let both = [("first", None, 0, 60), ("clone", Some("first"), 20, 58)];
    assert_eq!([Some(35), None].map(|second| route(&both, second)), ["the history has forked"; 2]);
}

#[test]
fn snapshots_that_follow_a_gap_do_not_count() {
    let manifests = [false, false, true, true]
        .into_iter()
        .zip(0..)
        .map(|(follows_gap, at)| Manifest { follows_gap, ..manifest(at, None) });
    let catalog = Catalog { manifests: manifests.collect(), ..Catalog::default() };
    let kept = Retention { count: 1, ..Retention::default() }.apply(&catalog, at(1000));
    assert_eq!(Vec::from_iter(kept.backups), ["at-1", "at-2", "at-3"]);
}

#[test]
fn only_a_segments_own_spelling_is_a_segment() {
    let name = "00000000000000000005-00000000000000000120-1700000000000000-00000000000000ab.resp";
    assert_eq!(Segment::parse(name), Some(Segment { start: 5, end: 120, time: at(0), checksum: 0xab }));
    for other in ["run.json", &name.replace("120", "005"), &name[1..], &format!("{name}#1")] {
        assert_eq!(Segment::parse(other), None);
    }
}

/// What a series would hold, with each stream's bytes as numbers that no other write has.
#[derive(Clone, Default)]
struct History {
    manifests: Vec<Manifest>,
    runs: Vec<(Run, Vec<Segment>)>,
    streams: Vec<Vec<i64>>,
}

impl History {
    /// A write and a segment each second, with snapshots, failovers that may lose writes, and crashes.
    fn random(random: &mut Rng, seconds: i64) -> Self {
        let mut history = Self::default();
        for now in 0..seconds {
            if now == 0 || random.u8(..12) == 0 {
                history.begin_run(now, random);
            }
            let (stream, (run, segments)) = (history.streams.last_mut().unwrap(), history.runs.last_mut().unwrap());
            stream.push(now);
            let (start, end) = (segments.last().map_or(run.start, |it| it.end), stream.len() as u64);
            segments.push(Segment { start, end, time: at(now), checksum: 0 });
            if random.u8(..8) == 0 {
                history.manifests.push(manifest(now, Some(Place { stream: run.stream.clone(), offset: end })));
            }
        }
        history
    }

    fn begin_run(&mut self, now: i64, random: &mut Rng) {
        let mut stream = self.streams.last().cloned().unwrap_or_default();
        stream.truncate(stream.len().saturating_sub(random.usize(..3)));
        let (id, start) = (self.runs.len().to_string(), stream.len() as u64);
        let parent = self.runs.last().filter(|_| random.u8(..4) > 0);
        let branched_from = parent.map(|(run, _)| Place { stream: run.stream.clone(), offset: start });
        let mut run = Run { id: id.clone(), began_at: at(now), stream: id, branched_from, start, follows: None };
        self.catalog(random).link(&mut run, 0);
        self.streams.push(stream);
        self.runs.push((run, Vec::new()));
    }

    fn catalog(&self, random: &mut Rng) -> Catalog {
        let tracks = self.runs.iter().cloned().map(|(run, mut segments)| {
            let mut track = Track::new(run);
            random.shuffle(&mut segments);
            segments.into_iter().for_each(|segment| track.add(segment));
            track
        });
        Catalog { manifests: self.manifests.clone(), tracks: tracks.collect(), ..Catalog::default() }
    }

    fn stream(&self, name: &str) -> &[i64] {
        &self.streams[name.parse::<usize>().unwrap()]
    }

    /// The writes that a restore would give, and the backup that it would start from.
    fn restore(&self, catalog: &Catalog, seconds: i64) -> Option<(Vec<i64>, String)> {
        let route = catalog.route(&Target { time: Some(at(seconds)), backup: None }, None).ok()?;
        let place = route.manifest.place.as_ref().unwrap();
        let log = route.legs.iter().flat_map(|leg| &self.stream(&leg.run.stream)[leg.start as usize..leg.end as usize]);
        let writes =
            self.stream(&place.stream)[..place.offset as usize].iter().chain(log.take_while(|&&it| it <= seconds));
        Some((writes.copied().collect(), route.manifest.name.clone()))
    }
}

#[test]
fn a_moment_in_a_window_gives_what_its_primary_had_and_pruning_keeps_what_is_promised() {
    const SECONDS: i64 = 120;
    let mut pruned_segments = 0;
    for seed in 0..std::env::var("KEELKV_SEEDS").map_or(200, |count| count.parse().unwrap()) {
        let random = &mut Rng::with_seed(seed);
        let history = History::random(random, SECONDS);
        let catalog = history.catalog(random);
        let retention = Retention { count: random.usize(..4), age: SignedDuration::from_secs(random.i64(1..60)) };
        let (kept, mut rest) = (retention.apply(&catalog, at(SECONDS)), history.clone());
        rest.manifests.retain(|manifest| kept.backups.contains(&*manifest.name));
        rest.runs.retain_mut(|(run, segments)| {
            pruned_segments += segments.extract_if(.., |segment| !kept.has_segment(run, *segment)).count();
            kept.has_run(run, catalog.track(&run.id).unwrap().last())
        });
        let (windows, pruned) = (catalog.windows(), rest.catalog(random));
        assert!(pruned.manifests.len() >= retention.count.max(1).min(catalog.manifests.len()));
        for now in 0..SECONDS {
            let restored = history.restore(&catalog, now);
            assert_eq!(
                restored.is_some(),
                windows.iter().any(|it| (it.from..=it.to).contains(&at(now))),
                "seed {seed}"
            );
            let Some((writes, base)) = restored else { continue };
            let (run, _) = history.runs.iter().rfind(|(run, _)| run.began_at <= at(now)).unwrap();
            assert_eq!(
                writes,
                Vec::from_iter(history.stream(&run.stream).iter().copied().filter(|&it| it <= now)),
                "seed {seed}"
            );
            if kept.backups.contains(&*base) || now >= SECONDS - retention.age.as_secs() {
                assert_eq!(rest.restore(&pruned, now).map(|it| it.0), Some(writes), "seed {seed} at {now}");
            }
        }
    }
    assert!(pruned_segments > 1000);
}
