//! When backups are due.

use croner::Cron;
use croner::parser::{CronParser, Seconds, Year};
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::Refusal;
use crate::conditions::to_the_second;
use crate::resource::Backup;

pub struct Schedule {
    cron: Cron,
    zone: TimeZone,
}

impl Schedule {
    pub fn of(backup: &Backup) -> Result<Option<Self>, Refusal> {
        let zone = backup.time_zone.as_deref().map_or(Ok(TimeZone::UTC), TimeZone::get);
        let zone = zone.map_err(|_| Refusal::of("backup.timeZone", "is no IANA time zone, such as Europe/Berlin"))?;
        let Some(text) = &backup.schedule else { return Ok(None) };
        if !text.trim_start().starts_with('@') && text.split_whitespace().count() != 5 {
            return Err(Refusal::of(
                "backup.schedule",
                "must have five fields, such as \"0 3 * * *\" for 03:00 each day",
            ));
        }
        let parser = CronParser::builder().seconds(Seconds::Disallowed).year(Year::Disallowed).build();
        let schedule = Self { cron: parser.parse(text).map_err(|cause| Refusal::of("backup.schedule", cause))?, zone };
        let ever = schedule.next_after(Timestamp::UNIX_EPOCH).map(|_| Some(schedule));
        ever.ok_or_else(|| Refusal::of("backup.schedule", "no date matches it"))
    }

    /// The latest of its times that is not after `now`.
    pub fn latest(&self, now: Timestamp) -> Option<Timestamp> {
        let now = to_the_second(now).0.to_zoned(self.zone.clone());
        Some(self.cron.find_previous_occurrence(&now, true).ok()?.timestamp())
    }

    pub fn next_after(&self, time: Timestamp) -> Option<Timestamp> {
        Some(self.cron.find_next_occurrence(&time.to_zoned(self.zone.clone()), false).ok()?.timestamp())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_days_backup_is_due_once_whatever_the_clocks_do() {
        let backup = "{url: 's3://b', schedule: '30 2 * * *', timeZone: Europe/Berlin}";
        let schedule = Schedule::of(&serde_yaml::from_str(backup).unwrap()).unwrap().unwrap();
        // Half past two is skipped on the first day, and comes twice on the second.
        for (day, expected) in [
            ("2026-03-28", ["03-28T01:30", "03-29T01:00", "03-30T00:30"]),
            ("2026-10-24", ["10-24T00:30", "10-25T00:30", "10-26T01:30"]),
        ] {
            let noon: Timestamp = format!("{day}T12:00:00.5Z").parse().unwrap();
            let minutes = (0..48 * 60).map(|minute| noon + jiff::SignedDuration::from_mins(minute));
            let mut due: Vec<_> =
                minutes.map(|now| schedule.latest(now).unwrap().strftime("%m-%dT%H:%M").to_string()).collect();
            due.dedup();
            assert_eq!(due, expected);
        }
    }
}
