//! How long a command's calls, or the loop's turns, have taken.
//!
//! Each microsecond up to 32 has a bucket, and each doubling after that has 16. A bucket includes its upper bound, so
//! every power of two ends one. Buckets are added as they are needed: a quick command has a few, on one cache line.

const STEP_BITS: u32 = 4;
/// Over an hour. Anything longer counts as this.
const MOST_US: u64 = 1 << 32;

#[derive(Clone, Default)]
pub struct Histogram {
    counts: Vec<u64>,
}

impl Histogram {
    #[inline]
    pub fn record(&mut self, duration_us: u64) {
        let bucket = bucket_of(duration_us);
        match self.counts.get_mut(bucket) {
            Some(count) => *count += 1,
            None => self.record_in_new(bucket),
        }
    }

    #[cold]
    fn record_in_new(&mut self, bucket: usize) {
        self.counts.reserve_exact(bucket + 1 - self.counts.len());
        self.counts.resize(bucket, 0);
        self.counts.push(1);
    }

    pub fn is_empty(&self) -> bool {
        self.counts.is_empty()
    }

    pub fn calls(&self) -> u64 {
        self.counts.iter().sum()
    }

    /// `bound_us` must be a power of two.
    pub fn calls_up_to(&self, bound_us: u64) -> u64 {
        self.counts.iter().take(bucket_of(bound_us) + 1).sum()
    }

    /// At most a sixteenth above the true value.
    pub fn percentile_us(&self, percent: f64) -> u64 {
        let rank = (percent * self.calls() as f64 / 100.0).ceil() as u64;
        let bounds = self.running_totals().filter(|&(_, calls)| calls >= rank).map(|(bound_us, _)| bound_us);
        bounds.min().unwrap_or_else(|| upper_bound_us(self.counts.len().saturating_sub(1)))
    }

    /// Powers of two, each with the calls that took no longer. One that would add no call is left out.
    pub fn by_doubling(&self) -> Vec<(u64, u64)> {
        let totals: Vec<_> = self.running_totals().map(|(us, calls)| (us.next_power_of_two(), calls)).collect();
        totals.chunk_by(|left, right| left.0 == right.0).map(|same| same[same.len() - 1]).collect()
    }

    /// The upper bound of each bucket in use, with the calls that took no longer.
    fn running_totals(&self) -> impl Iterator<Item = (u64, u64)> {
        self.counts.iter().enumerate().filter(|(_, count)| **count > 0).scan(0, |calls, (bucket, count)| {
            *calls += count;
            Some((upper_bound_us(bucket), *calls))
        })
    }
}

#[inline]
fn bucket_of(duration_us: u64) -> usize {
    let below = duration_us.clamp(1, MOST_US) - 1;
    let shift = (below | 1 << STEP_BITS).ilog2() - STEP_BITS;
    (shift << STEP_BITS) as usize + (below >> shift) as usize
}

fn upper_bound_us(bucket: usize) -> u64 {
    let shift = (bucket >> STEP_BITS).saturating_sub(1);
    ((bucket - (shift << STEP_BITS) + 1) as u64) << shift
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_sorted_list() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let draw = |_| (random.u64(..MOST_US) >> random.u32(..33)).max(1);
            let (mut durations, mut histogram): (Vec<_>, _) = ((0..100).map(draw).collect(), Histogram::default());
            durations.iter().for_each(|&duration_us| histogram.record(duration_us));
            durations.sort_unstable();
            for percent in 0..=100usize {
                let (exact, given) = (durations[percent.saturating_sub(1)], histogram.percentile_us(percent as f64));
                assert!((exact..=exact + exact / 16).contains(&given), "{given} for {exact}");
            }
            let mut bounds: Vec<_> = durations.iter().map(|duration_us| duration_us.next_power_of_two()).collect();
            bounds.dedup();
            let up_to = |bound| durations.partition_point(|&duration_us| duration_us <= bound) as u64;
            assert!((0..=32).all(|power| histogram.calls_up_to(1 << power) == up_to(1 << power)));
            let with_calls = |bound| (bound, up_to(bound));
            assert_eq!(histogram.by_doubling(), bounds.into_iter().map(with_calls).collect::<Vec<_>>());
        }
    }

    #[test]
    fn durations_out_of_range_count_as_the_nearest() {
        let mut histogram = Histogram::default();
        [0, u64::MAX].into_iter().for_each(|duration_us| histogram.record(duration_us));
        assert_eq!(histogram.by_doubling(), [(1, 1), (MOST_US, 2)]);
    }
}
