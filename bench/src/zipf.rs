//! Seeded draws from a Zipf distribution: item `k`, counted from zero, has weight `(k + 1)^-exponent`.

use fastrand::Rng;

pub struct Zipf {
    /// For each item, its weight and that of all before it.
    cumulative_weights: Vec<f64>,
    total_weight: f64,
    random: Rng,
}

impl Zipf {
    pub fn new(items: u64, exponent: f64, seed: u64) -> Self {
        let mut total_weight = 0.0;
        let accumulate = |rank: u64| {
            total_weight += (rank as f64).powf(-exponent);
            total_weight
        };
        let cumulative_weights = (1..=items).map(accumulate).collect();
        Self { cumulative_weights, total_weight, random: Rng::with_seed(seed) }
    }

    pub fn draw(&mut self) -> u64 {
        let point = self.random.f64() * self.total_weight;
        self.cumulative_weights.partition_point(|&weight| weight < point) as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn draws(mut zipf: Zipf, count: usize) -> Vec<u64> {
        (0..count).map(|_| zipf.draw()).collect()
    }

    #[test]
    fn frequencies_follow_the_power_law() {
        for (exponent, expected) in [(1.0, [54_545, 27_273, 18_182]), (2.0, [73_469, 18_367, 8_163])] {
            let mut counts = [0_u32; 3];
            for item in draws(Zipf::new(3, exponent, 1), 100_000) {
                counts[item as usize] += 1;
            }
            assert!(counts.iter().zip(expected).all(|(count, expected)| count.abs_diff(expected) < 600), "{counts:?}");
        }
    }

    #[test]
    fn the_seed_decides_the_draws() {
        let seeded = |seed| draws(Zipf::new(1000, 0.99, seed), 50);
        assert_eq!(seeded(1), seeded(1));
        assert_ne!(seeded(1), seeded(2));
    }
}
