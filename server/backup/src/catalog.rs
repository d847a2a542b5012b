//! What a series holds, and which moments that can restore. Nothing here does I/O.

use std::fmt;

use jiff::{SignedDuration, Timestamp};

use crate::records::{Manifest, Run, Segment};

/// A run that has shipped this lately is taken to be going on.
pub const LIVELY: SignedDuration = SignedDuration::from_secs(60);

#[derive(Clone, Debug, Default)]
pub struct Catalog {
    /// Oldest first.
    pub manifests: Vec<Manifest>,
    /// Oldest first.
    pub(crate) tracks: Vec<Track>,
    pub faults: Vec<Fault>,
    /// Where it is under the URL that a restore was given, if that is a cluster's: `/shards/NAME`.
    pub(crate) folder: String,
}

/// A backup or a run that cannot be used.
#[derive(Clone, Debug)]
pub struct Fault {
    /// It names the object.
    pub cause: String,
    /// It held nothing later than this.
    pub time: Timestamp,
}

/// A run, and what is stored of it.
#[derive(Clone, Debug)]
pub struct Track {
    pub run: Run,
    /// In order, with holes between them. The first may be empty.
    pub stretches: Vec<Stretch>,
}

/// Segments with no hole.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stretch {
    pub start: u64,
    pub end: u64,
    /// That of its last segment.
    pub time: Timestamp,
}

/// Part of a history, which one run has.
#[derive(Clone, Copy, Debug)]
pub struct Leg<'a> {
    pub run: &'a Run,
    pub start: u64,
    pub end: u64,
}

/// A history with no gap, as far back as it goes.
#[derive(Clone, Debug)]
pub struct Lineage<'a> {
    /// Newest first. There is at least one.
    pub legs: Vec<Leg<'a>>,
    /// How far it reaches.
    pub time: Timestamp,
}

/// Any moment from one to the other can be restored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Window {
    pub from: Timestamp,
    pub to: Timestamp,
}

impl Track {
    pub fn new(run: Run) -> Self {
        Self { stretches: vec![Stretch { start: run.start, end: run.start, time: Timestamp::UNIX_EPOCH }], run }
    }

    /// They may come in any order, and overlap.
    pub fn add(&mut self, Segment { start, end, time, .. }: Segment) {
        let first = self.stretches.partition_point(|stretch| stretch.end < start);
        let after = self.stretches.partition_point(|stretch| stretch.start <= end);
        let joined = self.stretches[first..after].iter().fold(Stretch { start, end, time }, |joined, other| Stretch {
            start: joined.start.min(other.start),
            end: joined.end.max(other.end),
            time: joined.time.max(other.time),
        });
        self.stretches.splice(first..after, [joined]);
    }

    pub fn last(&self) -> Stretch {
        *self.stretches.last().expect("a track has a stretch")
    }

    fn stretch_at(&self, offset: u64) -> Option<Stretch> {
        self.stretches.iter().copied().find(|stretch| (stretch.start..=stretch.end).contains(&offset))
    }
}

impl<'a> Lineage<'a> {
    pub fn run(&self) -> &'a Run {
        self.legs[0].run
    }

    /// Whether it ends in a segment.
    pub fn has_time(&self) -> bool {
        self.time > Timestamp::UNIX_EPOCH
    }

    /// What takes a snapshot to the end of this history, oldest first. `None` if the snapshot is not on it.
    pub fn legs_after(&self, manifest: &Manifest) -> Option<Vec<Leg<'a>>> {
        let (index, offset) = self.find(manifest)?;
        let first = Leg { start: offset, ..self.legs[index] };
        Some([first].into_iter().chain(self.legs[..index].iter().rev().copied()).collect())
    }

    pub fn has(&self, manifest: &Manifest) -> bool {
        self.find(manifest).is_some()
    }

    fn find(&self, manifest: &Manifest) -> Option<(usize, u64)> {
        let place = manifest.place.as_ref()?;
        let is_on = |leg: &Leg| {
            (leg.start..=leg.end).contains(&place.offset) && leg.run.agrees_with(&place.stream) >= Some(place.offset)
        };
        Some((self.legs.iter().position(is_on)?, place.offset))
    }
}

impl Catalog {
    pub fn has_log(&self) -> bool {
        !self.tracks.is_empty()
    }

    pub(crate) fn track(&self, id: &str) -> Option<&Track> {
        self.tracks.iter().find(|track| track.run.id == id)
    }

    pub(crate) fn lineage<'a>(&'a self, track: &'a Track, stretch: Stretch) -> Lineage<'a> {
        let mut legs = vec![Leg { run: &track.run, start: stretch.start, end: stretch.end }];
        while let Some(Leg { run, start, .. }) = legs.last().copied()
            && start == run.start
            && legs.len() < self.tracks.len()
            && let Some(earlier) = run.follows.as_deref().and_then(|id| self.track(id))
            && let Some(stretch) = earlier.stretch_at(start)
        {
            legs.push(Leg { run: &earlier.run, start: stretch.start, end: start });
        }
        Lineage { legs, time: stretch.time }
    }

    /// One for each stretch of each run.
    pub(crate) fn lineages(&self) -> impl Iterator<Item = Lineage<'_>> {
        self.tracks.iter().flat_map(move |track| track.stretches.iter().map(move |&it| self.lineage(track, it)))
    }

    /// The snapshots that it goes on from, oldest first.
    pub(crate) fn bases<'a>(&'a self, lineage: &Lineage) -> impl DoubleEndedIterator<Item = &'a Manifest> {
        self.manifests.iter().filter(|manifest| lineage.has(manifest))
    }

    /// Oldest first. A snapshot with no log is a single moment.
    pub fn windows(&self) -> Vec<Window> {
        let spans = self.lineages().filter_map(|it| Some(Window { from: self.bases(&it).next()?.time, to: it.time }));
        let moments = self.manifests.iter().map(|manifest| Window { from: manifest.time, to: manifest.time });
        Window::join(spans.chain(moments))
    }

    /// Another run that has shipped lately, and since this one began.
    pub fn rival_of(&self, run: &Run, now: Timestamp) -> Option<&Run> {
        let is_rival = |time: Timestamp| time > run.began_at && now.duration_since(time) <= LIVELY;
        self.tracks.iter().find(|track| track.run.id != run.id && is_rival(track.last().time)).map(|track| &track.run)
    }

    /// The times of the oldest and the newest snapshot that a run goes on from, once all of it is shipped.
    ///
    /// It is an error if the store has lost the run, or what it had just before `shipped_offset`.
    pub fn base_times(&self, run: &Run, shipped_offset: u64) -> Result<Option<(Timestamp, Timestamp)>, &'static str> {
        let track = self.track(&run.id).ok_or("its record is gone from the store")?;
        let stretch = track.stretch_at(shipped_offset).ok_or("its last segment is gone from the store")?;
        let lineage = self.lineage(track, Stretch { end: u64::MAX, ..stretch });
        let (oldest, newest) = (self.bases(&lineage).next(), self.bases(&lineage).next_back());
        Ok(oldest.zip(newest).map(|(oldest, newest)| (oldest.time, newest.time)))
    }

    /// Makes a new run start where the stored history ends, or parts from its own, if that is not before `least_offset`.
    ///
    /// Returns what is stored of the run that it then follows.
    pub fn link(&self, run: &mut Run, least_offset: u64) -> Option<Stretch> {
        let own = [(&run.stream, u64::MAX)].into_iter();
        let streams: Vec<_> = own.chain(run.branched_from.iter().map(|it| (&it.stream, it.offset))).collect();
        let junctions = self.tracks.iter().filter_map(|track| {
            let shared = streams.iter().filter_map(|&(stream, end)| Some(track.run.agrees_with(stream)?.min(end)));
            let offset = shared.max()?.min(track.last().end);
            Some((offset, track, track.stretch_at(offset)?))
        });
        let (offset, track, stretch) = junctions.filter(|it| it.0 >= least_offset).max_by_key(|it| it.0)?;
        (run.start, run.follows) = (offset, Some(track.run.id.clone()));
        Some(stretch)
    }
}

impl Window {
    /// In order, with none that touch.
    pub fn join(windows: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let mut windows: Vec<_> = windows.into_iter().filter(|window| window.from <= window.to).collect();
        windows.sort();
        windows.dedup_by(|later, earlier| {
            let touches = later.from <= earlier.to;
            if touches {
                earlier.to = earlier.to.max(later.to);
            }
            touches
        });
        windows
    }
}

impl fmt::Display for Window {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        if self.from == self.to {
            write!(out, "the one moment {}", self.from)
        } else {
            write!(out, "{} to {}", self.from, self.to)
        }
    }
}
