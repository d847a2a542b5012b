//! The 24 bits in which each key records its use.
//!
//! ```text
//! LRU:  | time of the last use, in seconds: 24                                  |   wraps after 194 days
//! LFU:  | time of the last use, in minutes: 16 | logarithm of the use count: 8  |   wraps after 45 days
//! ```

use crate::{Db, Entry, Keyspace, Settings};

const SECONDS_MASK: u32 = (1 << 24) - 1;
/// A new key starts above zero, so that it is not evicted before it has had a chance of being used.
const NEW_KEY_FREQUENCY: u8 = 5;

/// Reads and writes the access bits under the present policy, at the present time.
pub(crate) struct Usage<'a> {
    settings: &'a Settings,
    now_ms: u64,
}

impl<'a> Usage<'a> {
    #[inline]
    pub fn new(settings: &'a Settings, now_ms: u64) -> Self {
        Self { settings, now_ms }
    }

    #[inline]
    pub fn of_new_key(&self) -> u32 {
        if self.settings.policy.counts_accesses() { self.stamped(NEW_KEY_FREQUENCY) } else { self.seconds() }
    }

    /// `None` if the policy tracks the other kind.
    pub fn of(&self, popularity: Popularity) -> Option<u32> {
        match (popularity, self.settings.policy.counts_accesses()) {
            (Popularity::Frequency(frequency), true) => Some(self.stamped(frequency)),
            // Half the clock's range, so that the key does not soon wrap round to looking new.
            (Popularity::IdleSeconds(seconds), false) => {
                Some(self.seconds().wrapping_sub(seconds.min(SECONDS_MASK / 2)) & SECONDS_MASK)
            }
            _ => None,
        }
    }

    #[inline]
    pub fn after_use(&self, access: u32) -> u32 {
        if !self.settings.policy.counts_accesses() {
            return self.seconds();
        }
        let frequency = self.frequency(access);
        // Each step takes more uses than the last, so that eight bits tell a hundred uses from a million.
        let odds = u64::from(frequency.saturating_sub(NEW_KEY_FREQUENCY)) * u64::from(self.settings.lfu_log_factor);
        self.stamped(frequency.saturating_add(u8::from(fastrand::u64(..=odds) == 0)))
    }

    #[inline]
    pub fn popularity(&self, access: u32) -> Popularity {
        if self.settings.policy.counts_accesses() {
            Popularity::Frequency(self.frequency(access))
        } else {
            Popularity::IdleSeconds(self.idle_seconds(access))
        }
    }

    /// `None` if the policy has no use for it.
    #[inline]
    pub fn worth_saving(&self, access: u32) -> Option<Popularity> {
        self.settings.policy.goes_by_use().then(|| self.popularity(access))
    }

    pub fn idle_seconds(&self, access: u32) -> u32 {
        self.seconds().wrapping_sub(access) & SECONDS_MASK
    }

    /// The counter, less one for each decay period since the last use.
    pub fn frequency(&self, access: u32) -> u8 {
        let idle_minutes = u32::from(self.minutes().wrapping_sub((access >> 8) as u16));
        let periods = idle_minutes.checked_div(self.settings.lfu_decay_minutes).unwrap_or(0);
        (access & 0xff).saturating_sub(periods) as u8
    }

    #[inline]
    fn seconds(&self) -> u32 {
        (self.now_ms / 1000) as u32 & SECONDS_MASK
    }

    fn minutes(&self) -> u16 {
        (self.now_ms / 60_000) as u16
    }

    fn stamped(&self, frequency: u8) -> u32 {
        u32::from(self.minutes()) << 8 | u32::from(frequency)
    }
}

/// How much a key has been used, in the terms that the policy tracks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Popularity {
    IdleSeconds(u32),
    Frequency(u8),
}

impl Keyspace {
    pub fn popularity(&self, entry: &Entry) -> Popularity {
        Usage::new(&self.settings, self.now_ms).popularity(entry.access())
    }
}

impl Db<'_> {
    /// Counts as [`inspect`](Self::inspect) does.
    pub fn popularity(&mut self, key: &[u8]) -> Option<Popularity> {
        self.inspect(key)?;
        self.peek_stored(key).map(|entry| self.keyspace.popularity(entry))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::EvictionPolicy;

    #[test]
    fn idle_time_survives_the_clock_wrapping() {
        let settings = Settings::default();
        let access = Usage::new(&settings, u64::from(SECONDS_MASK) * 1000).of_new_key();
        assert_eq!(Usage::new(&settings, u64::from(SECONDS_MASK + 10) * 1000).idle_seconds(access), 10);
    }

    #[test]
    fn frequency_grows_logarithmically_and_decays_by_the_minute() {
        fastrand::seed(1);
        let settings = Settings { policy: EvictionPolicy::AllKeysLfu, ..Settings::default() };
        let usage = Usage::new(&settings, 0);
        let after = |uses| (0..uses).fold(usage.of_new_key(), |access, _| usage.after_use(access));
        assert!((7..=13).contains(&usage.frequency(after(100))));
        assert!((125..=165).contains(&usage.frequency(after(100_000))));
        let saturated = after(1_000_000);
        assert_eq!(usage.frequency(saturated), 255);
        assert_eq!(Usage::new(&settings, 7 * 60_000).frequency(saturated), 248);
    }
}
