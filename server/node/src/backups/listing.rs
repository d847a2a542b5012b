//! Knowing what the store has, and pruning it.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::SignedDuration;
use keelkv_backup::{Catalog, Manifest, Retention, Series, Window};

use super::job::{Job, Retries};
use crate::host::Node;

/// Other members add to the series too.
const REFRESH_PERIOD: Duration = Duration::from_secs(30);
/// Only then is every segment listed.
const AUDIT_PERIOD: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub struct Listing {
    pub catalog: Arc<Catalog>,
    pub windows: Vec<Window>,
    pub has_ever_listed: bool,
    pub retries: Retries,
    /// From the last audit.
    pub pruning_failure: Option<String>,
    /// With how far the tail was shipped when it began.
    job: Option<(Job<Listed>, Option<u64>)>,
    /// For either, `None` is at once.
    refresh_at: Option<Instant>,
    audit_at: Option<Instant>,
    /// This server has added a backup since its last audit.
    has_added: bool,
}

struct Listed {
    catalog: Catalog,
    windows: Vec<Window>,
    /// The names of the backups that an audit has deleted.
    pruned: Option<io::Result<Vec<String>>>,
}

impl Listing {
    pub fn new() -> Self {
        Self { audit_at: Some(Instant::now() + REFRESH_PERIOD), ..Self::default() }
    }

    /// The next catalog will have all that the store has now.
    pub fn refresh(&mut self) {
        (self.job, self.refresh_at) = (None, None);
    }

    /// It is shown at once, and what it makes needless is deleted.
    pub fn add(&mut self, manifest: Manifest) {
        let moment = Window { from: manifest.time, to: manifest.time };
        self.windows = Window::join(self.windows.drain(..).chain([moment]));
        let manifests = &mut Arc::make_mut(&mut self.catalog).manifests;
        manifests.retain(|known| known.name != manifest.name);
        manifests.insert(manifests.partition_point(|known| known.time <= manifest.time), manifest);
        self.refresh();
        self.has_added = true;
    }
}

/// With `retention`, it is an audit.
fn list(series: &Series, known: &Catalog, retention: Option<Retention>) -> io::Result<Listed> {
    let nothing = Catalog::default();
    let mut catalog = series.read_catalog(if retention.is_some() { &nothing } else { known })?;
    let pruned = retention.map(|retention| series.prune(&catalog, retention));
    let is_unchanged = pruned.as_ref().is_none_or(|pruned| pruned.as_ref().is_ok_and(Vec::is_empty));
    if !is_unchanged {
        catalog = series.read_catalog(&catalog)?;
    }
    Ok(Listed { windows: catalog.windows(), catalog, pruned })
}

impl Node {
    pub(super) fn advance_listing(&mut self) {
        let (now, is_primary) = (self.clock.turn, self.writes_stream());
        let Some(listing) = self.backups.destination.as_mut().map(|destination| &mut destination.listing) else {
            return;
        };
        if let Some((job, shipped_offset)) = &listing.job {
            let (Some(outcome), shipped_offset) = (job.outcome(), *shipped_offset) else { return };
            listing.job = None;
            match outcome {
                Ok(listed) => self.take_listing(listed, shipped_offset),
                Err(error) => {
                    listing.retries.fail(&error, now, &self.log);
                    self.backups.counts.store_errors += 1;
                }
            }
        } else if listing.refresh_at <= Some(now) && listing.retries.may_try(now) {
            // A tail that is about to begin must not wait for an audit.
            let is_awaited = self.backups.tail.as_ref().is_some_and(|tail| tail.shipped_offset().is_none());
            let is_audit = !is_awaited && (listing.has_added || (is_primary && listing.audit_at <= Some(now)));
            let age = SignedDuration::from_secs(self.config.backup_keep_seconds.into());
            let retention = is_audit.then_some(Retention { count: self.config.backup_keep_count as usize, age });
            let (known, shipped_offset) =
                (Arc::clone(&listing.catalog), self.backups.tail.as_ref().and_then(|it| it.shipped_offset()));
            let job = self.start_job(move |series| list(series, &known, retention));
            if let Some(destination) = &mut self.backups.destination {
                destination.listing.job = job.map(|job| (job, shipped_offset));
            }
        }
    }

    fn take_listing(&mut self, Listed { catalog, windows, pruned }: Listed, shipped_offset: Option<u64>) {
        let Some(listing) = self.backups.destination.as_mut().map(|destination| &mut destination.listing) else {
            return;
        };
        listing.retries.succeed(&self.log);
        let is_new = |cause: &&String| listing.catalog.faults.iter().all(|known| known.cause != **cause);
        for cause in catalog.faults.iter().map(|fault| &fault.cause).filter(is_new) {
            self.log.warning(format_args!("Backups: {cause}. Nothing is pruned until that is mended or deleted"));
        }
        if let Some(pruned) = pruned {
            match &pruned {
                Ok(names) => {
                    names.iter().for_each(|name| self.log.notice(format_args!("The backup {name} has been pruned")))
                }
                Err(error) => self.log.warning(format_args!("Backups: {error}")),
            }
            self.backups.counts.store_errors += u64::from(pruned.is_err());
            listing.has_added = false;
            (listing.pruning_failure, listing.audit_at) =
                (pruned.err().map(|it| it.to_string()), Some(self.clock.turn + AUDIT_PERIOD));
        }
        let catalog = Arc::new(catalog);
        (listing.catalog, listing.windows, listing.has_ever_listed) = (Arc::clone(&catalog), windows, true);
        listing.refresh_at = Some(self.clock.turn + REFRESH_PERIOD);
        self.compare_tail(&catalog, shipped_offset);
    }
}
