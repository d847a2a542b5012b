//! What the status says of backups. Nothing here does I/O.

use jiff::{SignedDuration, Timestamp};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;

use super::Survey;
use crate::conditions::Verdict;
use crate::plan::Schedule;
use crate::resource::{Backup, BackupsStatus, LEAST_SHARDS};
use crate::servers::StoreReport;

/// How long after its time a scheduled backup may end.
const GRACE: SignedDuration = SignedDuration::from_hours(1);
const MOST_LAG_SECONDS: f64 = 60.0;

/// What the primary says of its store, or what holds for those of all shards.
pub fn store(surveys: &[&Survey]) -> Option<StoreReport> {
    let of_primary = |survey: &&Survey| {
        let primary = survey.report(survey.route.ordinal)?.store.clone()?;
        // The primary sees a replica's backup only later.
        let stores = survey.members.keys().filter_map(|&ordinal| survey.report(ordinal)?.store.as_ref());
        let newest = stores.filter(|store| store.url == primary.url).filter_map(|store| store.newest.clone()).max();
        Some(StoreReport { newest, ..primary })
    };
    let mut stores = surveys.iter().map(of_primary).collect::<Option<Vec<_>>>()?.into_iter();
    let first = stores.next()?;
    Some((1..).zip(stores).fold(first, |all, (shard, store)| combine(all, store, shard >= LEAST_SHARDS)))
}

/// A shard that may have been added lacks the backups from before that, and they are whole without it.
fn combine(all: StoreReport, one: StoreReport, may_be_new: bool) -> StoreReport {
    StoreReport {
        error: all.error.or(one.error),
        is_listed: all.is_listed && one.is_listed,
        oldest: if may_be_new { all.oldest } else { all.oldest.zip(one.oldest).map(|(all, one)| all.max(one)) },
        newest: if may_be_new && one.newest.is_none() { all.newest } else { all.newest.min(one.newest) },
        window: all.window.zip(one.window).map(|(all, one)| (all.0.max(one.0), all.1.min(one.1))),
        log_has_snapshot: all.log_has_snapshot && one.log_has_snapshot,
        log_lag_seconds: all.log_lag_seconds.max(one.log_lag_seconds),
        url: all.url,
    }
}

/// What no member says now stays as it was.
pub fn describe(
    backup: &Backup,
    primary: Option<&StoreReport>,
    old: BackupsStatus,
    now: Timestamp,
) -> (BackupsStatus, Verdict) {
    let Some(primary) = primary else {
        let cause = "The primary does not answer, has not been told of the store, or has an image that is too old";
        return (old, Err(("Unknown", cause.to_owned())));
    };
    let window = primary.window.and_then(steady_part);
    let url = Some(primary.url.clone());
    let mut status = match old.url == url {
        true => old,
        false => BackupsStatus { url, last_scheduled_at: old.last_scheduled_at, ..BackupsStatus::default() },
    };
    if primary.is_listed {
        (status.last_backup_at, status.last_backup) =
            primary.newest.clone().map(|(time, name)| (Time(time), name)).unzip();
        (status.restorable_from, status.restorable_to) = window.map(|(from, to)| (Time(from), Time(to))).unzip();
    }
    let verdict = judge(backup, primary, status.last_backup_at.as_ref().map(|time| time.0), now);
    (status, verdict)
}

/// The other reasons of `BackedUp` come and go in ordinary life.
pub fn is_alarming(reason: &str) -> bool {
    ["StoreFailing", "Stale", "ScheduleFailing"].contains(&reason)
}

/// In whole seconds, with an end that moves only once a minute: otherwise every reconcile would write the status.
fn steady_part((from, to): (Timestamp, Timestamp)) -> Option<(Timestamp, Timestamp)> {
    let (first, last) = (from.as_second() + 1, to.as_second());
    let at = |second| Timestamp::from_second(second).ok().filter(|_| first <= last);
    at(first).zip(at((last - last % 60).max(first)))
}

fn judge(backup: &Backup, primary: &StoreReport, newest: Option<Timestamp>, now: Timestamp) -> Verdict {
    if let Some(error) = &primary.error {
        return Err(("StoreFailing", error.clone()));
    }
    let schedule = Schedule::of(backup).map_err(|refusal| ("ScheduleFailing", refusal.message))?;
    let newest = newest.ok_or(("NoBackup", "The store has no backup of this instance yet".to_owned()))?;
    match schedule.and_then(|schedule| schedule.next_after(newest)) {
        Some(due) if now.duration_since(due) > GRACE => {
            Err(("Stale", format!("A backup was due at {due}, and none has been taken since")))
        }
        _ if backup.continuous && !primary.log_has_snapshot => {
            Err(("LogBehind", "The log waits for a snapshot".to_owned()))
        }
        _ if primary.log_lag_seconds > MOST_LAG_SECONDS => {
            Err(("LogBehind", "The log is over a minute behind".to_owned()))
        }
        _ => Ok(("BackedUp", "Backups are current".to_owned())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shards_can_restore_only_what_all_of_them_have() {
        let at = |second| Timestamp::from_second(second).unwrap();
        let store = |oldest, newest| StoreReport {
            oldest: Some(at(oldest)),
            newest: Some((at(newest), String::new())),
            window: Some((at(oldest), at(newest + 5))),
            ..StoreReport::default()
        };
        let times = |it: StoreReport| (it.oldest, it.newest.map(|(time, _)| time), it.window);
        assert_eq!(times(combine(store(1, 8), store(2, 9), false)), (Some(at(2)), Some(at(8)), Some((at(2), at(13)))));
        assert_eq!(times(combine(store(1, 8), StoreReport::default(), false)), (None, None, None));
        assert_eq!(times(combine(store(1, 8), StoreReport::default(), true)), (Some(at(1)), Some(at(8)), None));
    }

    #[test]
    fn backups_are_stale_an_hour_after_one_was_due() {
        let backup = serde_yaml::from_str("{url: 's3://b', schedule: '0 3 * * *', continuous: true}").unwrap();
        let well = StoreReport { log_has_snapshot: true, ..StoreReport::default() };
        let at = |time: &str| format!("2026-01-{time}:00Z").parse().unwrap();
        for (store, newest, now, expected) in [
            (well.clone(), Some("01T03:00"), "02T03:59", "BackedUp"),
            (well.clone(), Some("01T03:00"), "02T04:01", "Stale"),
            (well.clone(), Some("02T03:30"), "02T04:01", "BackedUp"),
            (well.clone(), None, "02T04:01", "NoBackup"),
            (StoreReport::default(), Some("01T03:00"), "01T04:00", "LogBehind"),
            (StoreReport { log_lag_seconds: 61.0, ..well.clone() }, Some("01T03:00"), "01T04:00", "LogBehind"),
            (StoreReport { error: Some("away".into()), ..well }, Some("01T03:00"), "01T04:00", "StoreFailing"),
        ] {
            let (Ok((reason, _)) | Err((reason, _))) = judge(&backup, &store, newest.map(at), at(now));
            assert_eq!(reason, expected, "{newest:?} {now}");
        }
    }
}
