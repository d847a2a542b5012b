//! The backup section of `INFO`.

use jiff::SignedDuration;
use keelkv_backup::Window;
use keelkv_commands::{BackupState, Fields, InfoValue, SeriesFacts};

use super::{Destination, Listing, Tail};
use crate::host::Node;

/// The next stamp is always later than the last, so a clock that has been this far ahead makes them useless for as long.
const MOST_CLOCK_LEAD: SignedDuration = SignedDuration::from_secs(60);

pub fn series(node: &Node) -> Option<SeriesFacts> {
    let (tail, is_continuous) = (node.backups.tail.as_ref(), node.config.backup_continuous);
    let Some(Destination { url, shard, listing, .. }) = &node.backups.destination else {
        // It is loading.
        return (!node.config.backup_url.is_empty()).then(|| SeriesFacts { is_continuous, ..SeriesFacts::default() });
    };
    let windows = Window::join(listing.windows.iter().copied().chain(tail.and_then(Tail::window)));
    Some(SeriesFacts {
        location: url.clone(),
        shard: shard.clone(),
        is_known: listing.has_ever_listed || listing.retries.failure.is_some(),
        windows: windows.into_iter().map(|window| (window.from, window.to)).collect(),
        is_continuous,
        lag_seconds: tail.map(|tail| node.now().duration_since(tail.shipped_time).as_secs_f64().max(0.0)),
        error: trouble(node, listing, tail),
    })
}

fn trouble(node: &Node, listing: &Listing, tail: Option<&Tail>) -> Option<String> {
    let latest = node.backups.stamps.latest;
    let troubles = [
        tail.and_then(|tail| tail.retries.failure.clone()),
        listing.retries.failure.clone(),
        listing.pruning_failure.clone(),
        listing.catalog.faults.last().map(|fault| fault.cause.clone()),
        tail.and_then(|tail| Some(format!("another primary writes log/{} in this series", tail.rival.as_ref()?))),
        (latest.duration_since(node.now()) > MOST_CLOCK_LEAD)
            .then(|| format!("the log is dated {latest}, so a clock is or was wrong")),
    ];
    troubles.into_iter().flatten().next()
}

pub fn describe(node: &Node, fields: &mut Fields) {
    let (backups, status) = (&node.backups, |is_ok| if is_ok { "ok" } else { "err" });
    fields.add("backup_enabled", !node.config.backup_url.is_empty());
    let (Some(series), Some(destination)) = (series(node), &backups.destination) else { return };
    fields.add("backup_location", series.location);
    series.shard.into_iter().for_each(|shard| fields.add("backup_shard", shard));
    fields.add("backup_store_status", status(series.error.is_none()));
    series.error.into_iter().for_each(|error| fields.add("backup_store_error", error));
    fields.add("backup_store_errors", backups.counts.store_errors);
    fields.add("backups_running", backups.running.len());
    fields.add("backups_completed", backups.counts.completed);
    fields.add("backups_failed", backups.counts.failed);
    fields.add("backup_last_status", status(backups.last_failure.is_none()));
    if let Some(BackupState::Failed { cause }) =
        backups.failed.front().filter(|_| backups.last_failure.is_some()).map(|it| &it.state)
    {
        fields.add("backup_last_error", cause.as_str());
    }
    if destination.listing.has_ever_listed {
        fields.add("backups_stored", destination.listing.catalog.manifests.len());
    }
    if let Some(oldest) = destination.listing.catalog.manifests.first() {
        fields.add("backup_first_time", oldest.time.as_second());
    }
    if let Some(newest) = destination.listing.catalog.manifests.last() {
        fields.add("backup_last_name", newest.name.as_str());
        fields.add("backup_last_time", newest.time.as_second());
        fields.add("backup_last_bytes", newest.snapshot.bytes);
    }
    if let Some((from, to)) = series.windows.last() {
        fields.add("backup_window_from", from.to_string());
        fields.add("backup_window_to", to.to_string());
    }
    fields.add("backup_continuous", series.is_continuous);
    if let Some(seconds) = series.lag_seconds {
        let unshipped_bytes =
            backups.needed_offset.map_or(0, |offset| node.effects.stream.offset().saturating_sub(offset));
        fields.add("backup_log_has_snapshot", backups.tail.as_ref().is_some_and(|tail| tail.window().is_some()));
        fields.add("backup_log_lag_seconds", InfoValue::Decimal(seconds, 3));
        fields.add("backup_log_lag_bytes", unshipped_bytes);
    }
    fields.add("backup_log_shipped_bytes", backups.counts.shipped_bytes);
    fields.add("backup_log_gaps", backups.counts.gaps);
}
